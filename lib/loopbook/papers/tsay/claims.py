"""What the paper prints, beside what the library computes."""

from dataclasses import replace
from functools import partial

import numpy as np

from loopbook.display import text
from loopbook.methods.tsay.layered import Column, Stage, stages
from loopbook.methods.tsay.stability_equations import equations
from loopbook.model.building import matrix, rational
from loopbook.model.elements import coefficients
from loopbook.model.properties import elements_of
from loopbook.model.transfer import Transfer
from loopbook.papers import plants
from loopbook.papers.ledger import Ledger
from loopbook.papers.printed import ROUNDING, is_pinned, largest_gap, upper
from loopbook.papers.tsay import boiler_claims, readings
from loopbook.papers.tsay.examples import EXAMPLES

# Dominance is asked for at all frequencies. These reach far beyond the dynamics of every example, at both ends.
_FREQUENCIES = np.geomspace(1e-6, 1e5, 11001)
# The paper puts no number on good damping. At this ratio each swing is a quarter of the one before.
_QUARTER_DECAY = 0.215
# Eq 37 as printed, lowest power first.
_PRINTED_NUMERATORS = (
    ((0.088, 165, 4083.2, 24420), (0.1825, 353.138, 28835, 253218.75)),
    ((0.282, 28.984, 8641.61, 229054.5), (0.412, 332.484, 23593.44, 223098)),
)
_PRINTED_DENOMINATOR = (1, 26272, 1.5949e6, 1.3879e8, 2.7337e9, 1.503e10)


def _peak_ratio(stage: Stage) -> float:
    """Return the right side of eq 21 or 22 over its left side, where that is largest."""
    return float(stage.dominance(*stage.column.point, _FREQUENCIES).max())


def _criterion(ledger: Ledger) -> None:
    polynomial = [1, -2, 3, -1]
    test, unstable = equations(polynomial), int((np.roots(polynomial).real > 0).sum())
    note = (
        f"s³ − 2s² + 3s − 1 has real and alternating ωe, ωo, and {unstable} unstable roots. The coefficients must "
        "share one sign too, as they do in all his designs."
    )
    what, printed = "criterion: ωe and ωo of a counterexample", "stable if all real and alternating"
    holds = test.even[0] < test.odd[0] and unstable > 0
    roots = [*test.even, *test.odd]
    ledger.statement("differs", "section 2", what, printed, roots, holds, note, pinned="0.7071, 1.732", cause="paper")


def _second_return_difference(ledger: Ledger) -> None:
    two, s = EXAMPLES["tsay-1"].stages()[1], np.array([0.5j, 3j, 40j])
    (p12, p22), p21 = two.column.point, EXAMPLES["tsay-1"].columns[0].point[1]
    (k1, k2), (g21, g22) = (k(s)[:, 0, 0] for k in two.compensators), two.seen(s)[:, 1].T
    sensitivity = 1 - readings.transmittance(two, (1,), two.column.point, s)[:, 1, 1]
    as_printed = np.abs((1 + k1 * (g21 * p12 + g22 * p21)) * sensitivity - 1).max()
    corrected = np.abs((1 + k2 * (g21 * p12 + g22 * p22)) * sensitivity - 1).max()
    what = "denominator: its error on example 1, once corrected"
    note = "Should have K2 and P22, as eq 19 does."
    holds = not is_pinned(ROUNDING, as_printed)
    ledger.statement("misprint", "eq 15", what, "K1 and P21", corrected, holds, note, pinned=ROUNDING)


def _inherited_dominance(ledger: Ledger) -> None:
    coupling, gain = 0.05, 7.8
    plant = matrix([[1, coupling], [coupling, 1]]) * rational([1], [1, 3, 3, 1])
    one, two = stages(plant, [Column((1, 0)), Column((0, gain))])
    ratios = [_peak_ratio(one), _peak_ratio(two), readings.overall_dominance(two, _FREQUENCIES)[0]]
    note = (
        f"Take G = [[1, {coupling}], [{coupling}, 1]]/(s + 1)³ with the gains 1 and {gain}, which is stable with any "
        "loops closed. Closing loop 2 leaves the numerator of T21 alone, as he says, but changes that of T11. "
        "Where loop 2 resonates, T21 is the larger."
    )
    what = "counterexample: peak of off-diagonal over diagonal, in T′, T″ and the whole"
    printed = "if T′ and T″ are dominant, so is the whole"
    holds = all(readings.verdicts([one, two])) and ratios[2] > 1
    pinned = "0.05000, 0.05000, 3.530"
    ledger.statement("differs", "section 3", what, printed, ratios, holds, note, pinned=pinned, cause="paper")


def _slopes(stage: Stage) -> list[np.ndarray]:
    """Return the numerators of the stage's column of T with its loop alone closed, for a unit of each parameter."""
    return [readings.numerators(stage, (stage.index,), point)[:, stage.index] for point in ((1, 0), (0, 1))]


def _first_step(ledger: Ledger) -> None:
    one, _ = EXAMPLES["tsay-1"].stages()
    where, high = "example 1, step 1", one.ratios("high")
    p11, p21 = _slopes(one)
    ledger.agrees("eq 24", "numerator 11: P11, then P21 in s and 1", "1000, -100, -200", [p11[0, -1], *p21[0, -2:]])
    note = "The ratio 600/−350 in the text has the right factor."
    ledger.misprint("eq 24", "numerator 21: P11, in s and 1", "250, 250", "350, 350", p11[1, -2:], note)
    ledger.agrees("eq 24", "numerator 21: P21, in s and 1", "600, 1200", p21[1, -2:])
    fixed, first, second = one.plane().coefficients.T
    what = "terms in s² and s, then P11, then P21 in s and 1"
    ledger.agrees("eqs 25 to 27", what, "102, 200, 1000, -100, -200", [*fixed[1:3], first[-1], *second[-2:]])
    [bare] = stages(one.plant, [one.column])
    before, after = (-stage.plane().roots(*one.column.point).real.sum() for stage in (bare, one))
    cancelled = EXAMPLES["tsay-1"].compensators[0][1]
    note = f"Both leave out the pole that K1 cancels. With it they are {before:.4g} and {after + cancelled:.4g}."
    what = "minus the sum of the roots, without and with K1"
    ledger.agrees(where, what, "2, 102", [before - cancelled, after], note, pinned="2.000, 102.0")
    ledger.agrees(where, "P11 : P21 at high frequency", "600, -350", high * 600 / high[0])
    note = "Step 3 and eq 35 have the sign."
    ledger.misprint(f"{where}, figure 2(a)", "P21 at Q1", "52.5", "-52.5", 90 * high[1] / high[0], note)
    ledger.misprint(where, "the ratio in the text", "90, -2.5", "90, -52.5", 90 * high / high[0])
    roots = readings.roots(one, (0,))
    ledger.misprint(where, "roots", "-30.891, -25.554 ± 44.601j", "-30.891, -35.554 ± 44.601j", roots)
    ledger.from_graph(f"{where}, figure 2(a)", "ωe, ωo", "31, 74", readings.crossings(one, (0,)), pinned="31.39, 73.82")
    what = "peak of off-diagonal over diagonal"
    ratio = _peak_ratio(one)
    note = "Eq 21 puts no number on its ≫. The ratio is under 1 at every frequency."
    ledger.statement("agrees", where, what, "dominant, by eq 21", ratio, ratio < 1, note, pinned="0.3134")


def _second_step(ledger: Ledger) -> None:
    _, two = EXAMPLES["tsay-1"].stages()
    where, high = "example 1, step 2", two.ratios("high")
    p12, p22 = _slopes(two)
    ledger.misprint("eq 28", "numerator 12: P12, in s and 1", "2625, 505250", "2625, 50250", p12[0, -2:])
    ledger.agrees("eq 28", "numerator 12: P22, in s and 1", "-50, -100", p22[0, -2:])
    what = "numerator 22: P12, then P22 in s and 1"
    note = "The denominator has the right sign."
    ledger.misprint("eq 28", what, "-15750, 300, -600", "-15750, 300, 600", [p12[1, -1], *p22[1, -2:]], note)
    fixed, first, second = two.plane((1,)).coefficients.T
    what = "terms in s² and s, then P12, then P22 in s and 1"
    ledger.agrees("eqs 29 to 31", what, "52, 100, -15750, 300, 600", [*fixed[1:3], first[-1], *second[-2:]])
    note = f"He claims no more. At low frequency, off-diagonal over diagonal is {_peak_ratio(two):.3g} in this step."
    ledger.agrees(where, "P12 : P22 at high frequency", "50, 2625", high * 50 / high[0], note)
    ledger.agrees(where, "roots", "-0.9896, -25.5052 ± 64.2184j", readings.roots(two, (1,)))
    ledger.from_graph(f"{where}, figure 2(b)", "ωe, ωo", "10, 70", readings.crossings(two, (1,)), pinned="9.532, 69.46")


def _third_step(ledger: Ledger) -> None:
    _, two = EXAMPLES["tsay-1"].stages()
    where, point = "example 1, step 3", two.column.point
    fixed, first, second = two.plane().coefficients.T
    printed, corrected = "152, 10550, 37300, 5025000", "152, 10550, 373000, 5025000"
    ledger.misprint("eqs 32 to 34", "terms without a parameter, s⁴ to s", printed, corrected, fixed[1:5])
    ledger.agrees("eqs 32 to 34", "terms in P12, s² and s", "-15750, -1575000", first[3:5])
    ledger.agrees("eqs 32 to 34", "terms in P22", "300, 30600, 1635000, 28575000", second[2:])
    w, pinned = readings.crossings(two, (0, 1)), "24.33, 70.72, 48.41, 113.7"
    ledger.from_graph(f"{where}, figure 2(c)", "ωe, then ωo", "24, 70, 48.5, 113", w, pinned=pinned)
    numerators = readings.numerators(two, (0, 1), point)
    printed, corrected = "5250, 363000, 28931250, 450056250", "5250, 363000, 29831250, 450056250"
    ledger.misprint("eq 36", "numerator 11", printed, corrected, numerators[0, 0, 2:])
    ledger.misprint("eq 36", "numerator 12, in s² and s", "13500, 13500", "13500, 1350000", numerators[0, 1, 3:5])
    ledger.agrees("eq 36", "numerator 21, in s² and s", "-31500, -1575000", numerators[1, 0, 3:5])
    printed, corrected = "477225, 477225, 25278750, 450056250", "4725, 477225, 25278750, 450056250"
    ledger.misprint("eq 36", "numerator 22", printed, corrected, numerators[1, 1, 2:])
    printed, corrected = "152, 15275, 850225, 30303750, 4500566250", "152, 15275, 850225, 30303750, 450056250"
    ledger.misprint("eq 36", "Δ, after its first term", printed, corrected, two.plane().polynomial(*point)[1:])
    ledger.unverifiable(where, "closed-loop roots", "–", "They are missing from our copy.")
    damping = readings.least_damping(two, point)
    overshoots = EXAMPLES["tsay-1"].loop().step([0, EXAMPLES["tsay-1"].end]).overshoot.diagonal()
    note = (
        f"He gives no number, and we take a quarter decay, or {_QUARTER_DECAY}. The outputs overshoot by "
        f"{overshoots[0]:.0f} % and {overshoots[1]:.0f} %."
    )
    figure = f"{where}, figure 2(d)"
    holds = damping > _QUARTER_DECAY
    ledger.statement("agrees", figure, "least damping ratio", "nice damping", damping, holds, note, pinned="0.3687")


def _column_plant(numerators: np.ndarray, denominator: np.ndarray) -> Transfer:
    """Return eq 37 with these coefficients, lowest power first."""
    return matrix([[rational(numerator[::-1], denominator[::-1]) for numerator in row] for row in numerators])


def _repaired_coefficients() -> tuple[np.ndarray, np.ndarray]:
    """Return the numerators of the repaired column over its common denominator, and that, lowest power first."""
    elements = [element for row in elements_of(plants.UMIST_COLUMN) for element in row]
    common = np.poly(sorted({pole.real for [term] in elements for pole in term.poles}))
    common = common / common[-1]
    numerators = [np.polydiv(np.polymul(n, common), d)[0][::-1] for n, d in map(coefficients, elements)]
    return np.reshape(numerators, (2, 2, -1)), common[::-1]


def _column_model(ledger: Ledger) -> None:
    numerators, denominator = _repaired_coefficients()
    note = "The repair is ours: each element is a gain and two lags, which give all the other coefficients."
    repaired = partial(ledger.misprint, "eq 37", note=note, cause="reconstruction")
    repaired("Δ, term in s", "26272", "2672", denominator[1])
    repaired("n21, terms in s and s²", "28.984, 8641.61", "228.984, 18641.61", numerators[1, 0, 1:3])
    repaired("n22, term in s²", "23593.44", "25593.44", numerators[1, 1, 2])
    what = "n11 and n12, then the other terms of n21 and n22"
    printed = "0.088, 165, 4083.2, 24420, 0.1825, 353.138, 28835, 253218.75, 0.282, 229054.5, 0.412, 332.484, 223098"
    intact = [*numerators[0].ravel(), *numerators[1, 0, [0, 3]], *numerators[1, 1, [0, 1, 3]]]
    ledger.agrees("eq 37", what, printed, intact)
    what = "Δ, terms in s² to s⁵, over 10⁶, 10⁸, 10⁹ and 10¹⁰"
    ledger.agrees("eq 37", what, "1.5949, 1.3879, 2.7337, 1.503", denominator[2:] / [1e6, 1e8, 1e9, 1e10])
    as_printed = _column_plant(np.array(_PRINTED_NUMERATORS), np.array(_PRINTED_DENOMINATOR))
    unstable = replace(EXAMPLES["umist-column"], plant=as_printed).loop().stability().unstable_roots
    where, what = "eq 37, figure 3", "unstable roots with the plant as we read it"
    note = "His own roots are stable, so our eq 37 is not his plant."
    holds = unstable > 0
    ledger.statement("misprint", where, what, "stable roots", unstable, holds, note, pinned="2", cause="reconstruction")


def _column_roots(ledger: Ledger) -> None:
    example, (numerators, denominator) = EXAMPLES["umist-column"], _repaired_coefficients()
    # He counts each pole of the plant once for each loop, so five of his twelve roots are the poles themselves.
    roots = np.append(example.stages()[1].plane().roots(*example.columns[1].point), np.roots(denominator[::-1]))
    pairs, real = upper(roots[roots.imag != 0]), upper(roots[roots.imag == 0])
    printed = "-0.003081 ± 0.006183j, -0.006369 ± 0.008972j"
    note = (
        f"Off by up to {100 * largest_gap(printed, pairs):.2g} %, with our repair of eq 37, which may not be his plant."
    )
    pinned = "-0.002777 ± 0.005651j, -0.005933 ± 0.009990j"
    ledger.differs("example 2", "complex roots", printed, pairs, note, pinned=pinned)
    numerators[1, 1] = _PRINTED_NUMERATORS[1][1]
    with_slip = replace(example, plant=_column_plant(numerators, denominator)).stages()[1]
    moved = min(readings.roots(with_slip, (0, 1)), key=lambda root: abs(root - real[1]))
    printed = "-0.0005406, -0.001438, -0.005222, -0.013, -0.0651, -0.0664, -0.09415, -0.0991"
    note = (
        f"Off by up to {100 * largest_gap(printed, real):.2g} %. Five are poles of the plant, which cancel. With n22 "
        f"as in our copy, the second moves to {text(moved)}, so he may have computed with that slip."
    )
    pinned = "-0.0005405, -0.001385, -0.005796, -0.01333, -0.06075, -0.06667, -0.09796, -0.1000"
    ledger.differs("example 2", "real roots", printed, real, note, pinned=pinned)


def _column_design(ledger: Ledger) -> None:
    one, two = EXAMPLES["umist-column"].stages()
    ratios, overall = [_peak_ratio(one), _peak_ratio(two)], readings.overall_dominance(two, _FREQUENCIES)
    note = "Eqs 21 and 22 put no number on their ≫. Both ratios stay under 1, the second narrowly."
    what, printed = "peak of off-diagonal over diagonal, in steps 1 and 2", "dominant, by eqs 21 and 22"
    ledger.statement("agrees", "example 2", what, printed, ratios, max(ratios) < 1, note, pinned="0.5134, 0.9215")
    note = (
        "Steps 1 and 2 pass. Step 3 closes both loops, and section 3 asks for column dominance there too, but one "
        "column exceeds 1. This is with our repair of eq 37, which may not be his plant."
    )
    what, printed = "peak of off-diagonal over diagonal in each column", "dominance is achieved in each step"
    holds = max(overall) > 1
    ledger.statement("differs", "example 2, step 3", what, printed, overall, holds, note, pinned="0.5134, 1.133")
    note = "Stojic's design is not in the paper."
    ledger.unverifiable("example 2", "the choice of P, against Stojic's", "more straightforward", note)


def _gas_turbine(ledger: Ledger) -> None:
    zero = min(root.real for root in elements_of(plants.GAS_TURBINE)[0][1][0].zeros)
    constant = -np.polyval([124000, 1492588, 0], zero)
    note = f"Our inference: with that constant, n22 has the root {zero:.4g} that n12 has."
    ledger.misprint("eq 39, figure 4", "constant of n22", "252880", "2525880", constant, note)
    two = EXAMPLES["gas-turbine"].stages()[1]
    dampings = [readings.least_damping(two, (p12, 40)) for p12 in (-1.5, 1.5)]
    where, what = "example 3, figure 4(b)", "P12 at Q8: least damping ratio at −1.5, +1.5"
    note = "Eq 41 has −1.5. Both are stable, and we take the better damped."
    holds = dampings[0] > dampings[1] > 0
    ledger.statement("misprint", where, what, "1.5", dampings, holds, note, pinned="0.5097, 0.1534")
    ledger.unverifiable("example 3", "closed-loop roots", "–", "They are missing from our copy.")
    note = "Chuang's design and its responses are not in the paper."
    ledger.unverifiable("example 3, figure 4(d)", "the responses, against Chuang's", "similar results", note)


def _integrity(ledger: Ledger) -> None:
    notes = {1: "The output of an open loop may drift, since the plant integrates."}
    for number, (example, pinned) in enumerate(zip(EXAMPLES.values(), ("3", "3", "3", "15")), 1):
        verdicts = readings.verdicts(example.stages())
        where, printed = f"section 3, example {number}", "stable whether the loops are closed or opened"
        what, note = f"stable sets of closed loops, of {len(verdicts)}", notes.get(number, "")
        ledger.statement("agrees", where, what, printed, sum(verdicts), all(verdicts), note, pinned=pinned)


_METHOD = (_criterion, _second_return_difference, _inherited_dominance)
_EXAMPLES = (_first_step, _second_step, _third_step, _column_model, _column_roots, _column_design, _gas_turbine)
SECTIONS = (*_METHOD, *_EXAMPLES, *boiler_claims.SECTIONS, _integrity)
