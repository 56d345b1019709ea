"""What the paper prints, beside what the library computes."""

import numpy as np

from loopbook.analysis.loop import Loop
from loopbook.analysis.zeros import zeros
from loopbook.methods import dynamic_detuning as method
from loopbook.model.building import delay, matrix, s
from loopbook.model.pid import pid
from loopbook.model.transfer import Transfer
from loopbook.papers import plants
from loopbook.papers.ledger import Ledger
from loopbook.papers.liu.examples import EXAMPLES, UNCERTAINTIES, Example

_TABLES = [
    ("table 1", "wood-berry", (2.5, 6), False, "0.2448 5.458 -0.0723 6.278"),
    ("example 1", "wood-berry", (5, 3), False, "0.1807 6.9055 -0.091 5.2722"),
    ("table 2", "vinante-luyben", (2, 0.3), False, "-1.5417 6.2599 4.3518 7.4832"),
    ("table 2", "vinante-luyben", (2, 0.7), True, "1.8816 7.086 7.7751 8.1638"),
    ("table 3", "polymer-reactor", (0.3, 1.5), False, "0.2908 4.6962 0.0869 1.3518"),
    ("table 3", "polymer-reactor", (0.3, 1.5), True, "7.7294 3.8647 1.2136 2.0632"),
]


def _iae(example: Example, controller: Transfer) -> float:
    return float(Loop(example.plant, controller).simulate(example.scenario).iae.sum())


def claims() -> Ledger:
    ledger, column = Ledger("liu"), EXAMPLES["wood-berry"]
    for where, name, lambdas, decouple, printed in _TABLES:
        found = method.design(EXAMPLES[name].plant, lambdas, decouple=decouple)
        values = [value for own in found.settings for value in (own.kc, own.ti)]
        for label, digits, value in zip(("kC1", "τI1", "kC2", "τI2"), printed.split(), values):
            ledger.agrees(where, f"{label}, λ = {lambdas}" + ", decoupled" * decouple, digits, value)
    pid_design = method.design(column.plant, column.lambdas, "PID")
    ledger.agrees("example 1", "τD1, τD2", "0.255, 1.0796", pid_design.derivative_times)

    for number, (name, expected) in enumerate(zip(EXAMPLES, ([True, True], [False, True], [True, False])), 1):
        ratios = method.column_dominance(EXAMPLES[name].plant)[0 if number == 2 else 1]
        printed = ", ".join("dominant" if own else "not dominant" for own in expected)
        ledger.statement(
            "agrees", f"example {number}", "column dominance", printed, ratios, list(ratios < 1) == expected
        )
    decoupled = plants.VINANTE_LUYBEN @ method.decoupler(plants.VINANTE_LUYBEN)
    right = zeros(decoupled[0, 0])
    ledger.agrees("example 2", "real zero of the decoupled g11", "1.3644", right[right.imag == 0].real)
    note = "A sum of two delays has a whole chain of them. The tables use the real one alone."
    ledger.statement(
        "differs", "example 2", "right-half-plane zeros", "one", right[right.imag >= 0], len(right) > 1, note
    )

    loop = Loop(column.plant, column.designs["Liu"])
    for what, test in [("nominal", method.radius_test(loop))] + [
        (f"{at} uncertainty", method.radius_test(loop, delta, at)) for at, delta in UNCERTAINTIES.items()
    ]:
        ledger.statement("agrees", "figure 5", f"peak of ρ, {what}", "under 1", test.peak, test.proves and test.exact)
    counter = method.radius_test(Loop(matrix([[1, 2], [-2, 1]]) * delay(0.1) / (s + 1), pid(0.5, 1)))
    note = (
        "The test is only sufficient: [[1, 2], [−2, 1]] exp(−0.1 s)/(s + 1) under PI (0.5, 1) is stable with this peak."
    )
    ledger.statement(
        "differs", "corollary", "ρ < 1", "if and only if", counter.peak, counter.exact and counter.peak > 1, note
    )
    times = method.design(plants.VINANTE_LUYBEN, (2, 0.3)).derivative_times
    note = "For example 2, eq 21 gives negative τD, so that filter would be unstable."
    ledger.statement("differs", "section 4", "derivative filter", "0.01 to 0.1 τD", times, max(times) < 0, note)

    for figure, example in zip((6, 9, 10), EXAMPLES.values()):
        rivals = {
            name: _iae(example, c) for name, c in example.designs.items() if "Liu" not in name and "PID" not in name
        }
        own = _iae(example, example.designs["Liu"])
        note = "By total IAE, a measure that the paper does not use. Rivals: " + ", ".join(
            f"{name} {value:.4g}" for name, value in rivals.items()
        )
        verdict = "agrees" if figure == 6 else "differs"
        holds = (own < min(rivals.values())) == (verdict == "agrees")
        ledger.statement(verdict, f"figure {figure}", "performance", "improved on the rivals", own, holds, note + ".")
    errors = [_iae(column, c) for c in (pid_design.loop.controller, column.designs["Liu"])]
    ledger.statement("agrees", "figure 7", "total IAE of PID, PI", "PID is better", errors, errors[0] < errors[1])
    for where, example in zip(("figure 8", "example 2", "example 3"), EXAMPLES.values()):
        loop = Loop(example.plant, example.designs["Liu"])
        stable = [method.perturbed(loop, delta, at).stability().stable for at, delta in UNCERTAINTIES.items()]
        ledger.statement("agrees", where, "with input, output uncertainty", "stable", stable, np.all(stable))
    return ledger
