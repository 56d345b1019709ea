"""Liu, Zhang and Gu (2005): the three examples, their rival tunings, and the printed numbers."""

from dataclasses import dataclass

import numpy as np

from loopbook.analysis.loop import Loop
from loopbook.analysis.response import Scenario
from loopbook.analysis.zeros import zeros
from loopbook.methods import dynamic_detuning as method
from loopbook.model.building import delay, diag, matrix, s
from loopbook.model.pid import pid
from loopbook.model.transfer import Transfer
from loopbook.papers import plants
from loopbook.papers.ledger import Ledger

__all__ = ["EXAMPLES", "UNCERTAINTIES"]

INPUT_UNCERTAINTY = diag([(s + 0.3) / (s + 1)] * 2)
OUTPUT_UNCERTAINTY = diag([-(s + 0.2) / (2 * s + 1)] * 2)
UNCERTAINTIES = {"input": INPUT_UNCERTAINTY, "output": OUTPUT_UNCERTAINTY}


@dataclass(frozen=True)
class Example:
    plant: Transfer
    lambdas: tuple[float, float]
    scenario: Scenario
    designs: dict[str, Transfer]
    """The printed controllers, each with its decoupler if it has one."""


def _pi(kc1: float, ti1: float, kc2: float, ti2: float, decoupled: Transfer | None = None) -> Transfer:
    controller = diag([pid(kc1, ti1), pid(kc2, ti2)])
    return controller if decoupled is None else method.decoupler(decoupled) @ controller


def _scenario(gap: float, load: float) -> Scenario:
    return Scenario(3 * gap, [(0, 0, 1), (gap, 1, 1)], [(2 * gap, 0, load), (2 * gap, 1, load)])


EXAMPLES = {
    "wood-berry": Example(
        plants.WOOD_BERRY,
        (2.5, 6.0),
        _scenario(100, -0.1),
        {
            "Chen": _pi(0.436, 11.0, -0.0945, 15.5),
            "Jung": _pi(0.19, 8.51, -0.099, 8.58),
            "Jung, PID": diag(
                [pid(0.27, 6.91, 3.935, 0) / (1.81 * s + 1), pid(-0.103, 5.9, 1.88, 0) / (0.175 * s + 1)]
            ),
            "Liu": _pi(0.2448, 5.458, -0.0723, 6.278),
            "Liu, λ = 5, 3": _pi(0.1807, 6.9055, -0.091, 5.2722),
        },
    ),
    "vinante-luyben": Example(
        plants.VINANTE_LUYBEN,
        (2.0, 0.3),
        _scenario(40, -1),
        {
            "Chen, decoupled": _pi(1.21, 4.64, 3.74, 1.1, plants.VINANTE_LUYBEN),
            "Lee": _pi(-1.31, 2.26, 3.97, 2.42),
            "Liu": _pi(-1.5417, 6.2599, 4.3518, 7.4832),
            "Liu, decoupled": _pi(1.8816, 7.086, 7.7751, 8.1638, plants.VINANTE_LUYBEN),
        },
    ),
    "polymer-reactor": Example(
        plants.POLYMER_REACTOR,
        (0.3, 1.5),
        Scenario(80, [(0, 0, 1), (20, 1, 1)], disturbances=[(50, 0, 1)]),
        {
            "Chen, decoupled": _pi(6.67, 1.04, 1.67, 1.57, plants.POLYMER_REACTOR),
            "Chien": _pi(0.263, 1.42, 0.163, 1.77),
            "Liu": _pi(0.2908, 4.6962, 0.0869, 1.3518),
            "Liu, decoupled": _pi(7.7294, 3.8647, 1.2136, 2.0632, plants.POLYMER_REACTOR),
        },
    ),
}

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
