"""What the thesis prints, beside what the library computes: the three designs of chapter 5."""

from typing import Any

import numpy as np

from loopbook.analysis import dominance, transmittance
from loopbook.analysis.frequency import steady_gain
from loopbook.analysis.loop import Loop
from loopbook.display import text
from loopbook.methods import jensen
from loopbook.methods.jensen.margin_iteration import THESIS_TOLERANCE, Iterations
from loopbook.model.building import diag
from loopbook.model.sampling import sample
from loopbook.model.transfer import Transfer
from loopbook.numerics import rhp_poles
from loopbook.papers import plants
from loopbook.papers.jensen import examples
from loopbook.papers.jensen.examples import COMPENSATED, HELD_EVAPORATOR, RELAXATION, TABLES_5_4_AND_5_6, printed_loops
from loopbook.papers.jensen.model_claims import RECONSTRUCTED
from loopbook.papers.ledger import Ledger

_INFERRED = (
    'Read at the point nearest to −1 (section 4.4), by its real part: our inference, as the text says "magnitude".'
)
_REPAIRED = "Our reactor is table 5.7 with n12 repaired, and its poles shared."
_NO_TIME_DIMENSION = "Eq 4.14 has no time dimension in our copy, so a factor is missing."
_OUR_CHOICES = f"for gain margins of 3, from the first gains of P control, with α = {RELAXATION:g}, all by our choice."
# The margins of the printed gains by that reading, row by row. The evaporator's are those of tables 5.4 and 5.6.
_EVAPORATOR_MARGINS = [
    ("2.113, 2.111, 1.903", "1.899, 1.983, 1.961"),
    ("1.949, 2.598, 2.902", "1.978, 3.099, 2.965"),
    ("1.949, 2.598, 3.894", "1.978, 3.099, 3.969"),
    ("1.883, 3.203, 3.894", "1.811, 2.950, 3.969"),
    ("1.875, 4.190, 4.913", "1.802, 3.766, 4.971"),
    ("3.021, 4.087, 4.085", "2.889, 4.040, 3.969"),
    ("2.957, 4.725, 5.204", "2.819, 4.361, 4.971"),
    ("2.478, 3.803, 4.085", "2.385, 3.496, 3.969"),
]
_WOOD_BERRY_MARGINS = ["1.782, 1.985", "2.734, 2.852", "3.559, 3.658", "2.743, 1.911", "3.532, 1.856"]
_REACTOR_MINUTES = 1000 / 60
_MISPRINTED_MARGINS = {("table 5.9", 2): (3, 4)}


def _iterate(plant: Transfer, example: str, margins: Any, **changes: Any) -> Iterations:
    """Run the iteration from the thesis' first gains, with its reading and tolerance unless they are changed."""
    options = {"reading": "thesis", "relaxation": RELAXATION, "tolerance": THESIS_TOLERANCE, **changes}
    return jensen.iterate(plant, examples.FIRST_GAINS[example], margins, **options)


def _row(ledger: Ledger, table: str, number: int, loop: Loop, wanted: tuple[float, ...], pinned: str) -> None:
    """Judge one row of gains by the thesis' reading of a margin, and by its tolerance."""
    readings = -jensen.nearest_points(loop).real

    def residual(margins: tuple[float, ...]) -> float:
        return np.abs(1 / np.array(margins) - readings).max()

    printed = _MISPRINTED_MARGINS.get((table, number), wanted)
    verdict, holds = "agrees", residual(wanted) < THESIS_TOLERANCE
    note = f"{_INFERRED} The largest residual in 1/margin is {residual(wanted):.3f}"
    note += f"; section 5.2 accepts {THESIS_TOLERANCE:g}."
    if printed != wanted:
        verdict, holds = "misprint", holds and residual(printed) > THESIS_TOLERANCE
        note = (
            f"Very probably {text(wanted)}: the next row has a margin of 4 with far less gain. {note} "
            f"For our copy's margins it is {residual(printed):.3f}."
        )
    remark = "Section 5.4 names no tolerance of its own." if table == "table 5.9" else RECONSTRUCTED
    note += f" {remark} The classical margins are {text([margins.gain_up for margins in loop.margins()], 3)}."
    what = f"row {number}, gain margins at k = {text(np.diag(steady_gain(loop.controller)))}"
    ledger.statement(verdict, table, what, text(printed), 1 / readings, holds, note, pinned=pinned)


def _evaporator_gains(ledger: Ledger) -> None:
    requests = [margins for margins, _, _ in TABLES_5_4_AND_5_6]
    for column, table in enumerate(("5.4", "5.6")):
        for row, loop in enumerate(printed_loops(table)):
            _row(ledger, f"table {table}", row + 1, loop, requests[row], _EVAPORATOR_MARGINS[row][column])

    runs = [_iterate(HELD_EVAPORATOR, "evaporator", wanted) for wanted in requests]
    steps = [len(run.gains) - 1 for run in runs]
    holds = max(steps) <= 5 and all(np.abs(run.residuals[-1]).max() < THESIS_TOLERANCE for run in runs)
    what, printed = "steps from gains of 1 to a residual under 0.1", "after five iterations"
    note = f"For the eight rows of table 5.4, with α = {RELAXATION:g}, which is our choice. {_INFERRED} {RECONSTRUCTED}"
    ledger.statement("agrees", "section 5.2", what, printed, steps, holds, note, pinned="3, 2, 2, 2, 2, 1, 1, 2")
    note = (
        f"We stop at the first residual under 0.1, with α = {RELAXATION:g}. The gap need not be an error: the thesis "
        f"gives no α, and leaves it to the designer when to stop. Figures 5.7 to 5.10 take four steps. {RECONSTRUCTED}"
    )
    ledger.differs("section 5.2, figure 5.10", "steps of calculation 8", "4", steps[-1], note, pinned="2")

    wanted, *rows = TABLES_5_4_AND_5_6[-1]
    printed_k3 = [examples.as_gains(row)[2] for row in rows]
    sampled = COMPENSATED["evaporator"]
    third = [_iterate(plant, "evaporator", wanted, tolerance=1e-4).gains[-1, 2] for plant in (HELD_EVAPORATOR, sampled)]
    note = (
        f"No error is needed. One model gives both of the printed {text(printed_k3)} of row 8 "
        "to a few percent, because the hold approximation ignores aliasing. Loop 3 is a lone integrator, so the "
        "ratio of the two does not depend on our reconstruction."
    )
    what, printed = "k3 with the hold approximation, and sampled", 'the gap "points to an error" in a model'
    holds = third[1] < third[0]
    ledger.statement("differs", "section 5.2", what, printed, third, holds, note, pinned="15.99, 12.30", cause="paper")

    radii = [abs(Loop(sampled, diag(examples.as_gains(gains))).roots(1)[0]) for _, gains, _ in TABLES_5_4_AND_5_6]
    what, printed = "largest |z| of table 5.4's designs, once sampled", 'the hold approximation "can safely be used"'
    note = f"It holds for these gains. It need not for higher ones, since aliasing is ignored. {RECONSTRUCTED}"
    ledger.statement("agrees", "section 5.2", what, printed, max(radii), max(radii) < 1, note, pinned="0.9035")


def _evaporator_dominance(ledger: Ledger) -> None:
    continuous = [dominance.dominance(loop) for loop in printed_loops("5.4")]
    discrete = [dominance.dominance(loop) for loop in printed_loops("5.6")]
    printed_column = [True, True, True, False, False, True, True, True]

    def record(verdict: str, where: str, tests: list[dominance.Dominance], rows: slice, pinned: str) -> None:
        tests, printed, numbers = tests[rows], printed_column[rows], range(1, 9)[rows]
        indices = [min(test.row_index, test.column_index) for test in tests]
        as_printed = [test.pairwise for test in tests] == printed
        note = (
            f"By the thesis' own test, eq 3.7, which passes under 1. {RECONSTRUCTED} The Perron radius, a more lenient "
            f"test, is at most {max(test.perron_radius for test in tests):.2f}."
        )
        what = f"peak of N in row {numbers[0]}" if len(tests) == 1 else f"peaks of N in rows {numbers[0]} to 8"
        holds = as_printed if verdict == "agrees" else not as_printed
        ledger.statement(verdict, where, what, f"dominant: {text(printed)}", indices, holds, note, pinned=pinned)

    peaks = "0.857, 0.446, 0.636, 1.016, 2.003, 0.340, 0.578, 0.543"
    record("agrees", "table 5.4, figure 5.3", continuous, slice(0, 8), peaks)
    record("differs", "table 5.6", discrete, slice(0, 1), "1.132")
    record("agrees", "table 5.6", discrete, slice(1, 8), "0.700, 0.834, 1.405, 2.578, 0.441, 0.704, 0.674")

    index = dominance.dominance(Loop(plants.EVAPORATOR, diag([0.33, 0.33, 1]))).row_index
    what = "peak of row N without K1, at k = .33, .33, 1"
    ledger.statement("agrees", "section 5.2", what, "dominant", index, index < 1, RECONSTRUCTED, pinned="0.4747")
    for where, signs, printed in (("eq 5.2", [1, -1, -1], "0, 0, 0"), ("eq 5.3, figure 5.2", [1, 1, 1], "0, 1, 1")):
        turns = jensen.analyze(Loop(HELD_EVAPORATOR, diag(signs))).encirclements
        ledger.agrees(where, "encirclements of the exact loci", printed, turns, RECONSTRUCTED)


def _evaporator_responses(ledger: Ledger) -> None:
    where = "table 5.5, figure 5.6"
    estimates = [jensen.estimate(printed_loops("5.4")[-1], i, relative=False) for i in range(3)]
    overshoots = [estimate.overshoot_estimate for estimate in estimates]
    note = (
        "Eq 4.13 is a small difference of large terms: a tenth off in the reading moves it by 4 or 5 points, which "
        f"is about the largest gap here. The order agrees. {RECONSTRUCTED}"
    )
    ledger.from_graph(where, "overshoots, %", "11, 5, 3", overshoots, note, pinned="9.554, 5.543, -1.271")
    first, second, third = (estimate.rise_time_range for estimate in estimates)
    what, pinned = "ranges of the rise times of loops 1 and 2, min", "3.313, 4.969, 3.262, 4.893"
    holds = first[0] < 4.7 < first[1] and second[0] < 3.4 < second[1]
    note = f"Eq 4.12 gives a range, and each printed time is inside its own. {RECONSTRUCTED}"
    ledger.statement("agrees", where, what, "4.7, 3.4", [first, second], holds, note, pinned=pinned)
    note = f"The least that eq 4.12 gives; the most is {third[1]:.3g}. {RECONSTRUCTED}"
    ledger.from_graph(where, "rise time of loop 3, min", "1.9", third[0], note, pinned="2.115")
    ledger.unverifiable("table 5.5", "settling times, min", "12.5, 8.7, 4.5", _NO_TIME_DIMENSION)

    model = sample(plants.EVAPORATOR, examples.PERIOD)
    for name, margin, gains in (
        ("eq 5.5", "5.0", [[5.6, -3.1, 0], [-2.2, -3.7, 0], [-9.8, -4.9, -9.8]]),
        ("eq 5.6", "3.3", [[8.3, -4.7, 0], [-3.3, -5.5, 0], [-14.8, -7.3, -14.8]]),
    ):
        low, high = 1.0, 10.0
        for _ in range(14):  # bisection
            middle = (low + high) / 2
            low, high = (middle, high) if Loop(model, middle * np.array(gains)).stability() else (low, middle)
        ledger.agrees(name, "common gain margin of Kuon's controller", margin, low, RECONSTRUCTED)


def _reactor_stability(ledger: Ledger) -> None:
    plant = COMPENSATED["unstable-reactor"]
    poles = sorted(p.real for p in rhp_poles(plant))
    ledger.agrees("section 5.3", "unstable poles", ".0974, 1.77", poles)
    n11, n21, n22 = (
        np.polyval(n, poles[1]) for n in ([-2.11, -11.11, -2.63], [0.943, 1.515], [5.68, 43.83, -58.25, -96.5])
    )
    constant = n11 * n22 / n21 - 29.2 * poles[1]
    note = f"Should be 233.5. The computed value gives the numerator rank one at the pole {poles[1]:.3g}."
    holds = abs(constant / 233.5 - 1) < 0.01
    ledger.statement("misprint", "table 5.7", "constant of n12", "2.335", constant, holds, note, pinned="232.8")

    as_printed = Loop(plants.UNSTABLE_REACTOR @ np.array([[0, 0], [-1.6, 1]]), 1)
    roots = [loop.stability().unstable_roots for loop in (as_printed, Loop(plant, 1))]
    what = "K1(1, 1): unstable roots before and after correction"
    note = "Should be −100, as in eq 5.11 and the text, which calls this loop stable."
    ledger.statement("misprint", "eq 5.8", what, "0.0", roots, roots[0] > roots[1], note, pinned="1, 0")

    what = "encirclements of the diagonal"
    for where, name, loop, printed in (
        ("figure 5.15", "G", Loop(plants.UNSTABLE_REACTOR, 1), "1"),
        ("figure 5.18", "G K1", Loop(plant, 1), "2"),
    ):
        turns = sum(jensen.analyze(loop).diagonal_encirclements)
        ledger.agrees(f"section 5.3, {where}", f"{what} of {name}", printed, turns)
    verdict = jensen.analyze(Loop(plants.UNSTABLE_REACTOR, diag([-100, 1])))
    note = (
        f"The two elements make {text(verdict.diagonal_encirclements)}. Nothing rests on it: the thesis rightly finds "
        f"this matrix not dominant, as N12 peaks at {verdict.dominance.row_index:.3g}. {_REPAIRED}"
    )
    turns = sum(verdict.diagonal_encirclements)
    ledger.differs("section 5.3, figure 5.16", f"{what}, column 1 times −100", "2", turns, note, pinned="3")
    verdict = jensen.analyze(Loop(plant, 0.15))
    where, what = "section 5.3, figure 5.20", "encirclements of the exact loci at k = .15"
    holds = verdict.stable and verdict.dominance.pairwise
    ledger.statement("agrees", where, what, "two, so stable", sum(verdict.encirclements), holds, pinned="2")

    inside = Loop(plant, diag([0.065, 0.6])).stability()
    note = f"The point k = (.065, .6) is inside both limits, and gives this verdict. {_REPAIRED}"
    where, printed = "eqs 5.9, 5.10, figure 5.19", "stable for k1 > .06, k2 > .58"
    ledger.statement("differs", where, "lower limits", printed, inside.verdict, not inside, note, pinned="unstable")


def _reactor_responses(ledger: Ledger) -> None:
    loop, where = Loop(COMPENSATED["unstable-reactor"], 0.15), "section 5.3, figure 5.20"
    margins, readings = loop.margins(), -jensen.nearest_points(loop).real
    falls = text([1 / m.gain_down for m in margins], 3)
    note = (
        "Our copy loses many points, as in table 5.4, so 23 is probably 2.3. Some gap remains even then. "
        f"{_INFERRED} Classically the gains may rise without limit, and fall by factors of {falls}."
    )
    what = "gain margins at k = .15"
    ledger.from_graph(where, what, "23, 3", 1 / readings, note, pinned="1.778, 0.594", cause="copy")
    phases = [m.phase for m in margins]
    note = f"By the exact loci. {_REPAIRED}"
    ledger.from_graph(where, "phase margins at k = .15", "60, 90", phases, note, pinned="39.83, 58.73")

    where, final = "section 5.3, figure 5.22", Loop(loop.plant, 1)
    first, second = (jensen.estimate(final, i, relative=False) for i in (0, 1))
    minutes = np.array(first.rise_time_range) * _REACTOR_MINUTES
    note = "By eq 4.12 the right way up, 2πK/ω_b for K from .3 to .45. The printed time is inside that range."
    holds = minutes[0] < 2 < minutes[1]
    ledger.statement("agrees", where, "rise time of loop 1, min", "2", minutes, holds, note, pinned="1.473, 2.209")
    # K ω_b/2π is K² over 2πK/ω_b.
    upside_down = np.array([0.3, 0.45]) ** 2 / first.rise_time_range * _REACTOR_MINUTES
    note = (
        "Should be 2πK/ω_b: our copy's is a frequency, and a faster loop would rise more slowly. His own 2 min "
        "fits the corrected formula, which we use for every rise time."
    )
    what = "our copy's formula, for the reactor's loop 1, min"
    holds = not upside_down[0] < 2 < upside_down[1]
    ledger.statement("misprint", "eq 4.12", what, "K ω_b/2π", upside_down, holds, note, pinned="16.97, 25.46")

    scaled = "The thesis may have measured the curve against its steady value, although section 4.3.7 does not:"
    overshoot = jensen.estimate(final, 0).overshoot_estimate
    note = f"By eq 4.13. {scaled} that gives {overshoot:.3g}. The simulation gives {first.overshoot:.0f}."
    ledger.from_graph(where, "overshoot of loop 1, %", "65", first.overshoot_estimate, note, pinned="78.11")
    longest = second.rise_time_range[1] * _REACTOR_MINUTES
    longest_if_scaled = jensen.estimate(final, 1).rise_time_range[1] * _REACTOR_MINUTES
    note = f"The most that eq 4.12 gives. {scaled} that gives {longest_if_scaled:.3g}."
    ledger.from_graph(where, "rise time of loop 2, min", "59", longest, note, pinned="44.41")
    ledger.unverifiable("section 5.3", "settling time of loop 1, min", "20", _NO_TIME_DIMENSION)


def _wood_berry_dominance(ledger: Ledger) -> None:
    loop = Loop(plants.WOOD_BERRY, 1)
    plotted = dominance.peaks(np.eye(2) + transmittance.loop_gain(loop, np.geomspace(0.005, 1, 400)))
    where, everywhere = "section 5.4, figure 5.23", dominance.dominance(loop)
    note = (
        "True up to 1 rad/min, where figures 5.24 and 5.27 end, and this figure may end there too. But the text names "
        "no range, and N12 peaks near 1.6 rad/min. The designs of table 5.9 have lower gains, and pass everywhere."
    )
    what = "peak of N12 for I + G, up to 1 rad/min and at any frequency"
    peaks = [plotted.row_index, everywhere.row_index]
    holds = plotted.pairwise and not everywhere.pairwise
    ledger.statement("differs", where, what, "matrix dominant", peaks, holds, note, pinned="0.4996, 2.88")
    magnitudes = np.abs(np.eye(2) + steady_gain(plants.WOOD_BERRY))
    ratios = [magnitudes[0, 1] / magnitudes[0, 0], magnitudes[0, 1] / magnitudes[1, 1]]
    what = "element 12 of I + G over the diagonal of its row and of its column, at steady state"
    printed = "not diagonally dominant at low frequencies"
    ledger.statement("agrees", "section 5.4", what, printed, ratios, min(ratios) > 1, pinned="1.370, 1.027")

    limits = [ranges[0][1] for ranges in dominance.gain_ranges(COMPENSATED["wood-berry"])]
    where = "eqs 5.14, 5.15, figure 5.24"
    ledger.from_graph(where, "limits from the bands", ".89, .25", limits, pinned="0.9749, 0.2260")
    verdicts = [jensen.analyze(loop) for loop in printed_loops("5.9")]
    indices = [verdict.dominance.row_index for verdict in verdicts]
    pinned = "0.338, 0.274, 0.242, 0.328, 0.317"
    ledger.statement("agrees", "table 5.9", "peak of N12", "dominant", indices, max(indices) < 1, pinned=pinned)
    where, what = "section 5.4, figure 5.27", "encirclements of the exact loci, row 2"
    second = verdicts[1]
    ledger.statement("agrees", where, what, "none, so stable", second.encirclements, second.stable, pinned="0, 0")


def _wood_berry_gains(ledger: Ledger) -> None:
    for row, loop in enumerate(printed_loops("5.9")):
        _row(ledger, "table 5.9", row + 1, loop, examples.TABLE_5_9[row][0], _WOOD_BERRY_MARGINS[row])
    plant, printed_gains = COMPENSATED["wood-berry"], examples.as_gains(examples.TABLE_5_9[1][1])
    slopes = jensen.iterate(plant, printed_gains, 3, reading="thesis", tolerance=THESIS_TOLERANCE).sensitivity
    note = (
        f"At the gains of row 2. {_INFERRED} The magnitudes agree, and the gap need not be an error: the "
        "thesis gives neither its frequency grid, nor its difference step, nor the iterate at which it took this."
    )
    ledger.differs("eq 5.16", "sensitivity", ".72, .25; .20, 4.51", slopes, note, pinned="0.653, 0.221, 0.100, 4.125")


def _wood_berry_pi(ledger: Ledger) -> None:
    plant = COMPENSATED["wood-berry"]
    run = _iterate(plant, "wood-berry", 3, form="PI")
    repaired = _iterate(plant, "wood-berry", 3, form="PI", repaired=True)
    note = (
        f"Eqs 4.22 to 4.24 {_OUR_CHOICES} {run.reason} But the loop is {run.loop.stability().verdict}. With eq 4.24 "
        f"repaired it is {repaired.loop.stability().verdict}, but K_P has the wrong sign: "
        f"{text(repaired.gains[-1], 2)}."
    )
    what = "PI by the thesis' iteration: K_P, then K_I, after two steps"
    early = [run.gains[2], run.constants[2]]
    pinned = "0.3463, -0.0554, -19.03, 0.4377"
    ledger.statement("agrees", "section 5.4", what, 'the attempt "failed"', early, not run.stable, note, pinned=pinned)

    solution = jensen.solve(plant, 3, 60, "PI")
    values = [(settings.kc, settings.ti) for settings in solution.settings]
    note = (
        "Our solver is not the modification that the thesis outlines, but it does use the gain crossover, by asking "
        "for a phase margin too. These settings give both loops classical margins of 3 and 60°."
    )
    what = "PI by our solver: kc and ti of each loop"
    printed = "the algorithm should be modified to use the crossover frequency"
    pinned = "0.6619, 11.43, 0.04328, 2.919"
    ledger.statement("agrees", "section 5.4", what, printed, values, solution.met, note, pinned=pinned)


def _wood_berry_pd(ledger: Ledger) -> None:
    plant = COMPENSATED["wood-berry"]
    run = _iterate(plant, "wood-berry", 3, form="PD")
    cautious = _iterate(plant, "wood-berry", 3, form="PD", relaxation=0.3)
    note = (
        f"The thesis shows no PD run. This is eqs 4.19 to 4.21 {_OUR_CHOICES} {run.reason} The outcome depends on α: "
        f"with 0.3 the loop ends {cautious.loop.stability().verdict}, at a residual of "
        f"{np.abs(cautious.residuals[-1]).max():.2g}."
    )
    what = "PD by the thesis' iteration: K_P, then K_D, after two steps"
    early = [run.gains[2], run.constants[2]]
    printed, pinned = 'the PI and PD algorithms "need to be modified"', "0.2370, 0.0957, 3.015, -2.047"
    ledger.statement("agrees", "section 5.5", what, printed, early, not run.stable, note, pinned=pinned)


SECTIONS = (
    _evaporator_gains, _evaporator_dominance, _evaporator_responses, _reactor_stability,
    _reactor_responses, _wood_berry_dominance, _wood_berry_gains, _wood_berry_pi, _wood_berry_pd,
)  # fmt: skip
