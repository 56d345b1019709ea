"""What the paper prints, beside what the library computes."""

import numpy as np

from loopbook.analysis.loop import Loop
from loopbook.analysis.zeros import zeros
from loopbook.display import text
from loopbook.methods import liu as method
from loopbook.model.building import delay, matrix, s
from loopbook.model.pid import pid
from loopbook.papers import plants
from loopbook.papers.ledger import Ledger
from loopbook.papers.liu import response_claims
from loopbook.papers.liu.examples import EXAMPLES, UNCERTAINTIES, printed_loop
from loopbook.papers.printed import ROUNDING

_TABLES = [
    ("table 1", "wood-berry", (2.5, 6), False, "0.2448 5.458 -0.0723 6.278"),
    ("example 1", "wood-berry", (5, 3), False, "0.1807 6.9055 -0.091 5.2722"),
    ("table 2", "vinante-luyben", (2, 0.3), False, "-1.5417 6.2599 4.3518 7.4832"),
    ("table 2", "vinante-luyben", (2, 0.7), True, "1.8816 7.086 7.7751 8.1638"),
    ("table 3", "polymer-reactor", (0.3, 1.5), False, "0.2908 4.6962 0.0869 1.3518"),
    ("table 3", "polymer-reactor", (0.3, 1.5), True, "7.7294 3.8647 1.2136 2.0632"),
]


def _settings(ledger: Ledger) -> None:
    for where, name, lambdas, decouple, printed in _TABLES:
        design = method.design(EXAMPLES[name].plant, lambdas, decouple=decouple)
        values = [value for settings in design.settings for value in (settings.kc, settings.ti)]
        case = f"λ = {lambdas}, decoupled" if decouple else f"λ = {lambdas}"
        for label, digits, value in zip(("kC1", "τI1", "kC2", "τI2"), printed.split(), values):
            ledger.agrees(where, f"{label}, {case}", digits, value)
    times = method.design(plants.WOOD_BERRY, (2.5, 6), "PID").derivative_times
    ledger.agrees("example 1", "τD1, τD2", "0.255, 1.0796", times)


def _method(ledger: Ledger) -> None:
    w = np.array([0.01, 0.1, 0.5])
    ideal = method.ideal(plants.WOOD_BERRY, (2.5, 6), w)
    gain = plants.WOOD_BERRY(1j * w) * ideal.controller[:, None, :]
    complementary_sensitivity = gain @ np.linalg.inv(np.eye(2) + gain)
    error = np.abs(np.diagonal(complementary_sensitivity, axis1=1, axis2=2) - ideal.desired).max()
    what = "error of the ideal controllers' diagonal responses, in example 1"
    ledger.statement("agrees", "eqs 11 to 16", what, "those of eq 6", error, True, pinned=ROUNDING)

    times = method.design(plants.VINANTE_LUYBEN, (2, 0.3)).derivative_times
    what, printed = "τD1, τD2 in example 2", "a filter of 0.01 to 0.1 τD implements the derivative"
    note = "Eq 21 can give a negative τD, and that filter is then unstable. PID on this example is our own trial."
    ledger.statement("differs", "section 4", what, printed, times, max(times) < 0, note, pinned="-0.4142, -1.237")

    test = method.radius_test(Loop(matrix([[1, 2], [-2, 1]]) * delay(0.1) / (s + 1), pid(0.5, 1)))
    what, printed = "peak of ρ in a stable system", "stable if and only if each loop is, and ρ < 1"
    note = "The test is only sufficient: [[1, 2], [−2, 1]] exp(−0.1 s)/(s + 1) under PI (0.5, 1) is stable."
    holds = test.exact.stable and test.peak > 1
    ledger.statement("differs", "corollary", what, printed, test.peak, holds, note, pinned="2.000", cause="paper")


def _plants(ledger: Ledger) -> None:
    for where, plant, column, printed, pinned in [
        ("example 2", plants.VINANTE_LUYBEN, 0, "slightly off-diagonal dominance", "1.273"),
        ("example 3", plants.POLYMER_REACTOR, 1, "apparently off-diagonal dominance", "2.007"),
    ]:
        steady, _ = method.column_dominance(plant)
        what = f"off-diagonal over diagonal gain in column {column + 1}"
        ledger.statement("agrees", where, what, printed, steady[column], steady[column] > 1, pinned=pinned)

    decoupled = plants.VINANTE_LUYBEN @ method.decoupler(plants.VINANTE_LUYBEN)
    rhp_zeros = sorted((zero for zero in zeros(decoupled[0, 0]) if zero.imag >= 0), key=abs)
    real = rhp_zeros[0].real
    ledger.agrees("example 2", "real zero of the decoupled g11, and its z", "1.3644, 0.7329", [real, 1 / real])
    what, printed = "first right-half-plane zeros of the decoupled g11", "h1, with one such zero, follows eq 6"
    note = (
        "Eq 6 keeps every such zero, and a sum of two delayed terms has an endless chain of them. "
        "The printed zero is right, and the tables follow from it alone."
    )
    first, pinned = rhp_zeros[:3], "1.3644, 1.3644 ± 8.976j, 1.3644 ± 17.95j"
    ledger.statement("differs", "example 2", what, printed, first, len(first) > 1, note, pinned=pinned, cause="paper")


def _stability(ledger: Ledger) -> None:
    loop = printed_loop("wood-berry", "Liu")
    for case, test, pinned in [
        ("nominal", method.radius_test(loop), "0.9113"),
        ("input uncertainty", method.radius_test(loop, UNCERTAINTIES["input"], "input"), "0.7206"),
        ("output uncertainty", method.radius_test(loop, UNCERTAINTIES["output"], "output"), "0.5465"),
    ]:
        holds = test.proves and test.exact.stable
        ledger.statement("agrees", "figure 5", f"peak of ρ, {case}", "under 1", test.peak, holds, pinned=pinned)

    for where, example, design in [
        ("figure 8", "wood-berry", "Liu"),
        ("example 2", "vinante-luyben", "Liu"),
        ("example 2", "vinante-luyben", "Liu, decoupled"),
        ("example 3", "polymer-reactor", "Liu"),
        ("example 3", "polymer-reactor", "Liu, decoupled"),
    ]:
        tests = [method.radius_test(printed_loop(example, design), delta, at) for at, delta in UNCERTAINTIES.items()]
        stable = [test.exact.stable for test in tests]
        note = ""
        if not tests[0].proves:
            note = f"The paper rests this on simulation. Eq 25 would not prove it: ρ peaks at {text(tests[0].peak, 3)}."
        what, printed = f"{design}: stable with input, output uncertainty", "robust stability is kept"
        ledger.statement("agrees", where, what, printed, stable, all(stable), note, pinned="yes, yes")


SECTIONS = (_settings, _method, _plants, _stability, *response_claims.SECTIONS)
