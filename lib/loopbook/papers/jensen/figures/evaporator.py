"""The figures of the double-effect evaporator (sections 3.2.4 and 5.2)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from loopbook.analysis.loop import Loop
from loopbook.analysis.response import Scenario
from loopbook.drawing import CIRCLE, GREY, PINK, Chart, add_arrow, colour, span, time_label
from loopbook.methods.jensen import iterate, nearest_points
from loopbook.model.building import diag
from loopbook.model.sampling import sample, w_plane
from loopbook.papers.figure import PaperFigure, Rows
from loopbook.papers.jensen import examples, plots
from loopbook.papers.jensen.examples import COMPENSATED, COMPENSATORS, HELD_EVAPORATOR, PERIOD, RELAXATION
from loopbook.papers.plants import EVAPORATOR

_BAND = plots.Band(0.0038, 7.73, "min")
_W_PLANE_BAND = plots.Band(0.01, 2.8, "min", "v")
# Eq 5.2 is the compensator of eq 5.3 with these signs on its columns.
_SIGNS_OF_EQ_5_2 = diag([1, -1, -1])
_WITH_EQ_5_2 = EVAPORATOR @ (COMPENSATORS["evaporator"] @ _SIGNS_OF_EQ_5_2)
_CALCULATIONS = dict(enumerate(examples.printed_loops("5.4"), 1))
_FINAL_MARGINS, _FINAL_GAINS, _ = examples.TABLES_5_4_AND_5_6[-1]
_SIMULATED_PERIODS = 38
_OUTPUTS = ("product concentration", "first hold-up", "second hold-up")
# The radius at which an arc at infinity is drawn.
_LARGE = 1.7


def _array_with_cancellation() -> Rows:
    rows = plots.array(_BAND, EVAPORATOR, "g", "row", critical=False)
    rows[0][1].line("blend", -0.73 * EVAPORATOR(1j * _BAND.w)[:, 0, 0], None, PINK, "−0.73 g11", "dashed")
    return rows


def _array_with_hold() -> Rows:
    sampled, w = w_plane(sample(EVAPORATOR, PERIOD)), _W_PLANE_BAND.w
    rows = plots.array(_W_PLANE_BAND, sampled, "g", "row", critical=False, framed_from=0.6)
    for i, j in zip(*np.nonzero(EVAPORATOR(1j))):
        rows[i][j].line("continuous", EVAPORATOR(1j * w)[:, i, j], None, PINK, "not sampled", "dashed")
    return rows


def _closed_loci(equation: str, signs: Any, side: int) -> list[Chart]:
    """Return the loci at gains of 1, closed by their mirror images and by an arc on this `side`: −1 for the left."""
    charts = plots.loci(_BAND, Loop(HELD_EVAPORATOR, signs), [-1.4 - 1.4j, 1.4 + 1.4j])
    for i, chart in enumerate(charts):
        chart.title += f", with eq {equation}"
        locus = chart.marks["locus"].x + 1j * chart.marks["locus"].y
        chart.reference("mirror", locus[abs(locus) < _LARGE].conj(), None, colour(i), "ω < 0")
        if i > 0:
            arc = side * _LARGE * np.exp(0.5j * np.pi * np.linspace(-1, 1, 61))
            chart.line("arc", arc, None, PINK, "arc at ∞")
            add_arrow(chart, "arc's arrow", arc, PINK)
    return charts


def _loci_after(iterations: int) -> Rows:
    """Return the loci after so many steps of calculation 8."""
    run = iterate(HELD_EVAPORATOR, 1, _FINAL_MARGINS, reading="thesis", relaxation=RELAXATION, tolerance=1e-4)
    gains = run.gains[iterations]
    loop = Loop(HELD_EVAPORATOR, diag(gains))
    nearest = nearest_points(loop)
    charts = plots.loci(_BAND, loop, [-1 - 0.75j, 0.22j])
    for i, (chart, margin) in enumerate(zip(charts, _FINAL_MARGINS)):
        chart.title += f", with k{i + 1} = {gains[i]:.3g}"
        chart.line("target", [-1 / margin] * 2, chart.y.limits, GREY, f"−1/{margin:g}", "dashed", 1.2)
        chart.guide("touching", -1 + abs(1 + nearest[i]) * CIRCLE)
        chart.points("nearest", nearest[i], None, PINK, "nearest to −1", "diamond")
    return [charts]


def _setpoint_step(output: int, percent: float) -> Rows:
    loop = Loop(COMPENSATED["evaporator"], diag(examples.as_gains(_FINAL_GAINS)))
    t = PERIOD * np.arange(_SIMULATED_PERIODS + 1)
    run = loop.simulate(Scenario(t[-1], setpoints=[(0, output, percent)]), t)
    chart = Chart(f"Outputs after a step of {percent:g} % in the setpoint of the {_OUTPUTS[output]}", 280)
    chart.axes((0, t[-1]), span(run.y, percent), time_label("min"), "deviation, %")
    for i, name in enumerate(_OUTPUTS):
        chart.line(f"output {i + 1}", t, run.y[:, i], colour(i), name, plots.DASHES[i])
    chart.line("setpoint", t, run.r[:, output], GREY, "setpoint", width=0.8)
    return [[chart]]


def _figure(number: str, title: str, caption: str, charts: Callable[[], Rows], **setting: Any) -> PaperFigure:
    """Return a figure whose caption says what the model is. With a setting, it opens in the panel on dominance."""
    caption += " The evaporator's model is our reconstruction."
    if not setting:
        return PaperFigure(number, title, caption, charts)
    setting = {"example": "evaporator", "design": "identity", **setting}
    return PaperFigure(number, title, caption, charts, "JensenDominance", setting)


def _calculation(number: str, row: int, caption: str) -> PaperFigure:
    title = f"Closed-loop gains of the evaporator, calculation {row} of table 5.4"
    return _figure(number, title, caption, partial(plots.closed_loop_gains, _BAND, _CALCULATIONS[row]))


def _iteration(number: str, count: int, caption: str) -> PaperFigure:
    steps = ("one iteration", "two iterations", "three iterations", "four iterations")[count - 1]
    title = f"Exact loci of the evaporator after {steps} of calculation 8"
    caption += (
        " We rerun the iteration from gains of 1, with a relaxation of 0.8 (the thesis gives no value), and read each "
        "locus by its real part at the point nearest to −1 (the real part is our inference)."
    )
    return _figure(number, title, caption, partial(_loci_after, count))


FIGURES = [
    _figure(
        "3.1",
        "Matrix dominance of the evaporator's I + G, by columns",
        "N13 and N23 are zero, and N12 is above 1 at low frequencies, so the test fails. N12 crosses 1 at 0.063 "
        "rad/min, where the thesis has 0.08. We put frequency across, as its text suggests, though its caption calls "
        "frequency the ordinate.",
        partial(plots.dominance_test, _BAND, EVAPORATOR, "columns"),
        by="columns",
    ),
    _figure(
        "3.2",
        "Matrix dominance of the evaporator's I + G, by rows",
        "N12 stays under 1, but N13 and N23 are above it at low frequencies, which points to row 3. They cross 1 at "
        "0.035 and 0.033 rad/min, where the thesis has 0.08.",
        partial(plots.dominance_test, _BAND, EVAPORATOR, "rows"),
        by="rows",
    ),
    _figure(
        "3.3",
        "Direct Nyquist array of the evaporator",
        "At low frequencies g12 is −0.72 times g11, and lies on the dashed curve. So adding 0.73 of column 1 to column "
        "2 nearly cancels it (eq 3.8). The hold-ups integrate, so rows 2 and 3 run along the imaginary axis. Each row "
        "has one scale.",
        _array_with_cancellation,
    ),
    _figure(
        "3.4",
        "Matrix dominance by rows, after the column operation of eq 3.8",
        "All three indices are now under 1. The largest is N23, which reaches 0.81 at the lowest frequency.",
        partial(plots.dominance_test, _BAND, _WITH_EQ_5_2, "rows"),
        by="rows",
        k12=0.73,
    ),
    _figure(
        "5.1",
        "Direct Nyquist array of the evaporator with the compensator of eq 5.2",
        "Beside figure 3.3, q12 has shrunk, q22 has grown and q32 is smaller; each row has one scale. The text calls "
        "this array lower triangular, which holds near steady state, where q12 is 2 % of q11. At 0.1 rad/min it is "
        "28 %, and at 1 rad/min, where both are small, it is the larger.",
        partial(plots.array, _BAND, _WITH_EQ_5_2, "q", "row"),
    ),
    _figure(
        "5.2",
        "Exact loci of the evaporator with a hold, at gains of 1",
        "The contour passes left of the integrators, as in figure 9.6, which closes loci 2 and 3 by an arc at "
        "infinity. With eq 5.3 (top) each arc encircles −1, as stability needs. With eq 5.2 (bottom) neither does. "
        "The thesis' caption names the first, and its text describes the second.",
        lambda: [_closed_loci("5.3", 1, side=-1), _closed_loci("5.2", _SIGNS_OF_EQ_5_2, side=1)],
    ),
    _figure(
        "5.3",
        "Matrix dominance by rows, with the gains of calculation 4 of table 5.4",
        "Only N23 fails, and barely: it reaches 1.016 at low frequencies. As the text says, a slightly larger k3 mends "
        "that; 17 in place of 16.5 is enough.",
        partial(plots.dominance_test, _BAND, HELD_EVAPORATOR @ _CALCULATIONS[4].controller),
    ),
    _calculation(
        "5.4",
        6,
        "The printed gains for margins of 3, 4 and 4 give bandwidths of 0.44, 0.62 and 0.89 rad/min. The "
        "concentration, loop 1, is the slowest, though it is the one to hold tightly.",
    ),
    _calculation(
        "5.5",
        7,
        "The printed gains for margins of 3, 5 and 5 give bandwidths of 0.45, 0.46 and 0.60 rad/min. Beside figure "
        "5.4 the two levels are looser, and the concentration is much the same.",
    ),
    _calculation(
        "5.6",
        8,
        "The printed gains for margins of 2.5, 4 and 4 give bandwidths of 0.57, 0.58 and 0.89 rad/min. Of the three "
        "designs this holds the concentration most tightly, and the thesis chooses it.",
    ),
    _iteration("5.7", 1, "The first step takes each locus to within 0.12 of its dashed target."),
    _iteration("5.8", 2, "The loci keep their shape, and each is now within 0.05 of its dashed target."),
    _iteration("5.9", 3, "Little moves any more: each locus is within 0.02 of its dashed target."),
    _iteration(
        "5.10",
        4,
        "Each locus touches its dotted circle about −1 on the dashed target. Read so, the margins of 2.5, 4 and 4 are "
        "met to 3 %, with gains within 4 % of the printed 7.2, 3.6 and 15.6. The loci cross the real axis nearer to "
        "the origin, so the classical margins are larger. This is the thesis' last step.",
    ),
    _figure(
        "5.11",
        "Direct Nyquist array of the sampled evaporator in the w plane",
        "From afar it looks like figure 3.3, so these are close-ups of the origin, with one scale a row. The hold's "
        "lag turns each locus clockwise from the dashed one. By eq 4.5, v = 2.8 is ω = 1.84 rad/min. The text's 7.73 "
        "rad/min is an alias of that, beyond the Nyquist frequency of 2.95.",
        _array_with_hold,
    ),
    _figure(
        "5.12",
        "The sampled evaporator after a step of 10 % in the concentration's setpoint",
        "The concentration peaks at 10.5 % and settles near 9.2 %, and both hold-ups dip by about 4 %. We use the "
        "controller of eq 5.4, as the text says; the thesis' caption names eq 5.3, which lacks the gains. The length "
        "of the run is ours, and straight lines join the samples.",
        partial(_setpoint_step, 0, 10.0),
    ),
    _figure(
        "5.13",
        "The sampled evaporator after a step of 20 % in the first hold-up's setpoint",
        "The hold-up reaches its setpoint with 2 % overshoot. The aim of sparing the concentration is met in the end, "
        "but on the way it moves by 2.8 %, since the compensator cancels g12 only near steady state. The controller "
        "is that of eq 5.4, as in figure 5.12.",
        partial(_setpoint_step, 1, 20.0),
    ),
]
