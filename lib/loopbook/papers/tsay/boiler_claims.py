"""What the paper prints of example 4, the boiler furnace."""

from typing import NamedTuple

import numpy as np

from loopbook.methods.tsay.layered import Stage
from loopbook.papers.ledger import Ledger
from loopbook.papers.tsay import readings
from loopbook.papers.tsay.examples import EXAMPLES

# The paper puts no number on "very small". We take a twentieth of the step.
_VERY_SMALL = 0.05
# The relative error of a value worked out from numbers printed with three to five digits.
_PRINTED_ROUNDING = 1e-3


class _Entry(NamedTuple):
    """Printed numbers. A misprint has `corrected` ones, and numbers printed with few digits have `pinned` ones."""

    printed: str
    corrected: str = ""
    note: str = ""
    pinned: str = ""


# For each step, by the number of the equation with its column: the ratios p̂ and b̂, the frequencies ωe and ωo, the
# roots, and the column's gains and zeros.
_STEPS = {
    46: (
        _Entry("31.089, -13.663, -4.813, -1.00", "31.089, -13.663, -4.813, 1.00", "Eq 46 has the right sign."),
        _Entry("1, 1.275, 1.1887, 3.0127", pinned="1.000, 1.275, 1.1887, 3.0127"),
        _Entry("0.498, 3.0833", "0.498, 3.0803", "The polynomial under eq 47 gives the corrected ωo too."),
        _Entry("-0.1735, -2.8825 ± 0.4235j"),
        _Entry("24.871, -10.93, -3.85, 0.80"),
        _Entry("2.00, 2.55, 2.277, 6.026", "2.00, 2.55, 2.377, 6.026"),
    ),
    51: (
        _Entry("1, -37.446, 10.488, 3.1136", pinned="1.000, -37.446, 10.488, 3.1136"),
        _Entry("-1.8386, -2.4114, -3.2656, -1", pinned="-1.8386, -2.4114, -3.2656, -1.000"),
        _Entry("0.3123, 3.893, 1.2738", note="Our copy calls the last one ωe1, for ωo1."),
        _Entry("-0.1694, -1.0829, -2.8 ± 0.4659j", note="Our copy has a comma for the point of the second."),
        _Entry("-0.5, 18.723, -5.244, -15.57", "-0.500, 18.723, -5.244, -1.557"),
        _Entry("1.379, 1.809, 2.449, 0.75"),
    ),
    52: (
        _Entry("-1, -1.172, 119.377, -66.851", "-1.000, -1.173, 119.377, -66.851", "Eq 52 has the corrected ratio."),
        _Entry("-1, -1.0373, -1.49, -1.862", pinned="-1.000, -1.0373, -1.490, -1.862"),
        _Entry("0.251, 1.98, 0.8287, 4.9639"),
        _Entry("-0.1701, -1, -1.273, -2.9126 ± 0.9739j", pinned="-0.1701, -1.000, -1.273, -2.9126 ± 0.9739j"),
        _Entry("-0.175, -0.2053, 20.891, -11.699"),
        _Entry("1.714, 1.778, 2.554, 3.192"),
    ),
    53: (
        _Entry(
            "1, 1.8918, 3.5261, 112.214",
            "-1.000, -1.8918, -3.5261, 112.214",
            "Eq 53 has the right signs. Our copy also labels them as column 3, for 4.",
        ),
        _Entry("-1, -1.619, -1.3691, -1.2677", "-1.000, -1.1619, -1.3691, -1.2677"),
        _Entry(
            "0.231, 1.496, 1.493, 0.6983, 0.6983",
            "0.231, 1.496, 6.930, 0.6983, 2.976",
            "Three are right. ωe3 and ωo2 repeat their neighbours, exactly or nearly.",
        ),
        _Entry(
            "-0.1737, -1.005, -1.2495, -3.375 ± 0.6531j",
            "-0.1737, -1.005, -1.2495, -2.229, -3.375 ± 0.6531j",
            "Those roots are right, and one is left out.",
        ),
        _Entry("-0.15, -0.284, -0.529, 16.832"),
        _Entry(
            "2.333, 2.711, 1.714, 2.958",
            "2.333, 2.711, 3.195, 2.958",
            "The third zero stands in the denominator, where the pole d4 belongs.",
        ),
    ),
}


def _step(ledger: Ledger, stage: Stage, equation: int) -> None:
    (a, b), (high, low) = stage.column.point, stage.directions
    step = f"example 4, step {stage.index + 1}"
    quantities = [
        (step, "ratios p̂", high),
        (step, "ratios b̂", low / high),
        (f"{step}, figure 5({'abcd'[stage.index]})", "ωe, then ωo", readings.crossings(stage, (stage.index,))),
        (step, "roots", readings.roots(stage, (stage.index,))),
        (f"{step}, eq {equation}", "gains of the column", a * high),
        (f"{step}, eq {equation}", "zeros of the column", b * low / (a * high)),
    ]
    for (where, what, computed), entry in zip(quantities, _STEPS[equation]):
        if entry.corrected:
            ledger.misprint(where, what, entry.printed, entry.corrected, computed, entry.note)
        else:
            ledger.agrees(where, what, entry.printed, computed, entry.note, pinned=entry.pinned)


def _implied_point(stage: Stage, gain: float, zero: float) -> list[float]:
    """Return the point (k1, k1 k2) at which the diagonal entry of the stage has this gain and zero."""
    high, low = stage.directions[:, stage.index]
    return [gain / high, gain * zero / low]


def _plant(ledger: Ledger) -> None:
    # Step 1 chooses its ratios so that row 2 cancels at high frequency, where each element is its gain over its lag.
    p11, *others = (24.871, -10.93, -3.85, 0.80)
    lag = -0.6 * p11 / np.dot([1 / 4, 0.4 / 5, 0.35 / 5], others)
    note = "Should be 0.6/(1 + 5s): only with that lag do the gains of eq 46 cancel row 2."
    is_our_plant = np.isclose(EXAMPLES["boiler"].plant[1, 0].poles()[0], -1 / lag, rtol=_PRINTED_ROUNDING)
    ledger.statement("misprint", "eq 42", "time constant of g21", "0.6/0.6", lag, is_our_plant, note, pinned="5.00")


def _open_polynomial(stage: Stage) -> np.ndarray:
    """Return the characteristic polynomial at k1 = 0, without the stage's own factor s + d."""
    without_gain = stage.plane((stage.index,)).polynomial(0, 0)
    return np.polydiv(without_gain, [1, stage.column.pole])[0]


def _polynomials(ledger: Ledger, first: Stage, second: Stage) -> None:
    ledger.agrees("eq 44", "p0, after its first term", "0.45, 0.05", _open_polynomial(first)[1:])
    p01 = _open_polynomial(second)[1:]
    ledger.agrees("eq 49", "p01, after its first term", "1.45, 0.50, 0.05", p01)
    what = "the factor of s + d2 in the second line, after its first term"
    note = "It has p0 where the first line has p01."
    ledger.misprint("eq 50", what, "0.45, 0.05", "1.45, 0.50, 0.05", p01, note)
    column = readings.numerators(first, (0,), first.column.point)[:, 0]
    ledger.agrees("eq 47", "numerator 11", "4.488, 8.988, 1.423", column[0, 1:])
    ledger.agrees("eq 47", "numerators 21, 31 and 41, terms in s", "-1.2569, -0.4096, 0.231", column[1:, 2])
    for stage, printed in ((first, "5.9386, 9.4884, 1.4725"), (second, "6.8522, 15.2532, 11.1173, 1.4782")):
        polynomial = stage.plane((stage.index,)).polynomial(*stage.column.point)
        where = f"example 4, step {stage.index + 1}"
        ledger.agrees(where, "characteristic polynomial, after its first term", printed, polynomial[1:])


def _points(ledger: Ledger, second: Stage, fourth: Stage) -> None:
    note = "It repeats a line of step 1, and our copy repeats one in eq 36 too. Q11 and eq 51 have the right point."
    point = _implied_point(second, 18.723, 1.809)
    ledger.misprint("example 4, step 2", "the point, above eq 51", "0.8, 1.6", "-0.500, 0.375", point, note)
    note = "The diagonal entry of eq 53 gives this point, and so do his roots."
    point = _implied_point(fourth, 16.832, 2.958)
    ledger.misprint("example 4, step 4, figure 5(d)", "the point Q13", "0.15, -0.33", "0.150, -0.350", point, note)


def _interaction(ledger: Ledger) -> None:
    example = EXAMPLES["boiler"]
    outputs = example.loop().step(np.linspace(0, example.end, 1201)).y
    largest = np.abs(outputs * (1 - np.eye(4))).max()
    last = example.stages()[-1]
    ends = readings.transmittance(last, (0, 1, 2, 3), last.column.point, np.zeros(1))[0].diagonal().real
    note = (
        f"He gives no number, and we take under {_VERY_SMALL:g}. With no integral action, the outputs end at "
        f"{ends.min():.3f} to {ends.max():.3f} of their setpoints."
    )
    what, printed = "largest response to another loop's unit step", "interactions among all loops are very small"
    holds = largest < _VERY_SMALL
    ledger.statement("agrees", "example 4, figure 6", what, printed, largest, holds, note, pinned="0.03835")


def _design(ledger: Ledger) -> None:
    stages = EXAMPLES["boiler"].stages()
    for stage, equation in zip(stages, _STEPS):
        _step(ledger, stage, equation)
    _polynomials(ledger, stages[0], stages[1])
    _points(ledger, stages[1], stages[3])


SECTIONS = (_plant, _design, _interaction)
