"""Figures 2, 3 and 5 to 8. Figures 1 and 4 are diagrams."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from loopbook.drawing import BLUE, CIRCLE, GREY, ORANGE, Chart, colour, phase_and_db
from loopbook.drawing.chart import Key
from loopbook.methods import balchen as method
from loopbook.methods.balchen import locus_margins
from loopbook.papers.balchen.examples import NOMINAL, STABLE, UNSTABLE, approximate, product_of_m, retuned
from loopbook.papers.figure import PaperFigure, Rows

# In rad/s. By the last, every locus has fallen far under 0 dB for good.
_W = np.r_[0, np.geomspace(1e-4, 5, 2400)]
_MARKED = (0.03, 0.06, 0.09, 0.12, 0.15)
_MARKERS = {0: "diamond", 0.03: "circle", 0.12: "square"}
_DASHES = ("dotted", "solid", "dashed", "dashdot")
# In degrees and dB, for each marked frequency: these keep the labels off the unstable locus where it curls.
_OFF_THE_CURL = np.array([0.3j, 0.3j, 0.3j, -2.2j, -2.6j])
# The same for its ∏M, from ω = 0 on.
_OFF_THE_ARCH = np.array([0.4j, 0.4j, 0.4j, 0.4j, -60 + 0.4j, -70 + 0j])
# The ends of an arrowhead's two strokes, in pixels from its tip.
_BARBS = np.array([[15 + 6j], [15 - 6j]])
_ILLUSTRATIONS = {"stable: ζ₂ = ζ₃ = 1": (STABLE, BLUE, "solid"), "unstable: ζ₃ = 0.2": (UNSTABLE, ORANGE, "dashed")}


def _locus(zetas: Sequence[float]) -> np.ndarray:
    return method.locus(approximate(zetas), _W)


def _mark(
    chart: Chart, name: str, curve: np.ndarray, tint: str, frequencies: Sequence[float], shift: complex | np.ndarray = 0
) -> None:
    """Put a dot on the curve at each frequency, and write that frequency beside it, moved by `shift`."""
    places = np.interp(frequencies, _W, curve)
    chart.points(f"{name} dots", places, None, tint, size=28)
    chart.text(f"{name} frequencies", places + shift, None, [f"{w:g}" for w in frequencies], tint)


def _amplitude_chart(title: str) -> Chart:
    chart = Chart(title, 340)
    chart.axes((-540, -150), (-20, 20), "phase, °", "magnitude, dB")
    chart.guide("0 dB", [-540, -150], [0, 0])
    chart.guide("−360°", [-360, -360], [-20, 20])
    chart.critical(-360, 0)
    return chart


def _plane() -> Rows:
    chart = Chart("Y ∏M in the complex plane, with ω in rad/s at the dots", 440)
    chart.plane(4.1, 1.3 + 1.4j, 1.9)
    chart.guide("circle", CIRCLE, label="unit circle")
    for name, (zetas, tint, dash) in _ILLUSTRATIONS.items():
        locus = _locus(zetas)
        chart.line(name, locus, None, tint, name, dash)
        _mark(chart, name, locus, tint, (0, 0.03, 0.06) if zetas == STABLE else (0.06, 0.08, 0.09, 0.1, 0.11, 0.12))
    chart.critical(1)
    return [[chart]]


def _draw_margins(chart: Chart, zetas: Sequence[float]) -> None:
    margins = locus_margins.margins(approximate(zetas))
    chart.segments("ΔK", -360 + 0j, -360 - 1j * margins.gain_db, GREY, width=3)
    chart.segments("Δψ", -360 + 0j, -360 + margins.phase + 0j, GREY, width=3)
    places = np.array([-373 - 0.8j * margins.gain_db, -360 + 0.3 * margins.phase])
    chart.text("margins", places, None, ["ΔK", "Δψ"])


def _amplitude_and_phase() -> Rows:
    chart = _amplitude_chart("Y ∏M on a Nichols chart, with ω in rad/s at the dots")
    for name, (zetas, tint, dash) in _ILLUSTRATIONS.items():
        curve = phase_and_db(_locus(zetas))
        chart.line(name, curve, None, tint, name, dash)
        _mark(chart, name, curve, tint, _MARKED, -2.4j if zetas == STABLE else _OFF_THE_CURL)
    _draw_margins(chart, STABLE)
    return [[chart]]


def _family(symbol: str, loops: Sequence[int], dampings: Sequence[float]) -> Chart:
    """Return a locus for each damping of these loops, with the other loops nominal."""
    chart = _amplitude_chart(f"Y M₁M₂M₃ as {symbol} changes")
    for n, zeta in enumerate(dampings):
        name, curve = f"{symbol} = {zeta:.3g}", phase_and_db(_locus(retuned(zeta, *loops)))
        chart.line(name, curve, None, colour(n), name, _DASHES[n])
        for w, marker in _MARKERS.items():
            chart.points(f"{name} at {w}", np.interp(w, _W, curve), None, colour(n), marker=marker, size=34)
    for w, marker in _MARKERS.items():
        chart.legend[f"ω = {w:g} rad/s"] = Key(GREY, marker)
    return chart


def _one_retuned(symbol: str, loop: int) -> Rows:
    """Return the loci, and a close-up that shows on which side of the critical point each passes."""
    whole = _family(symbol, (loop,), (0.2, NOMINAL, 1, 2))
    close_up = Chart("Close to the critical point", whole.height, marks=whole.marks)
    close_up.axes((-380, -340), (-3, 3), whole.x.label, whole.y.label)
    return [[whole, close_up]]


def _both_detuned() -> Rows:
    chart = _family("ζ₂ = ζ₃", (1, 2), (NOMINAL, 0.8, 1, 2))
    _draw_margins(chart, STABLE)
    return [[chart]]


def _vectors(title: str, zetas: Sequence[float]) -> Chart:
    product = phase_and_db(product_of_m(approximate(zetas), _W), 0)
    # In dB and degrees a quotient is a difference. With a turn taken off, the loci meet where Y ∏M is critical.
    inverse_y = product - phase_and_db(_locus(zetas)) - 360
    chart = Chart(title, 340)
    chart.axes((-480, 50), (-30, 15), "phase, °", "magnitude, dB")
    frequencies = (0, *_MARKED)
    starts, ends = np.interp(frequencies, _W, inverse_y), np.interp(frequencies, _W, product)
    chart.segments("vectors", starts, ends, GREY, "vector")
    tips = chart.to_pixels(ends)
    backwards = np.exp(1j * np.angle(chart.to_pixels(starts) - tips))
    chart.segments("heads", chart.from_pixels(tips + backwards * _BARBS), ends, GREY, width=1.6)
    chart.line("∏M", product, None, BLUE, "∏M")
    chart.line("1/Y", inverse_y, None, ORANGE, "1/Y", "dashed")
    _mark(chart, "∏M", product, BLUE, frequencies, -2.6j if zetas == STABLE else _OFF_THE_ARCH)
    chart.points("1/Y dots", starts, None, ORANGE, size=28)
    return chart


def _two_loci() -> Rows:
    return [[_vectors(f"{name} (ω in rad/s at the dots)", zetas) for name, (zetas, _, _) in _ILLUSTRATIONS.items()]]


_BOTH_TUNINGS = {"design": "ζ₂ = ζ₃ = 1 (figure 7)", "zeta2": NOMINAL, "zeta3": 0.2}


_figure = partial(PaperFigure, panel="Balchen")

FIGURES = [
    _figure(
        "2",
        "A stable and an unstable locus in the complex plane",
        "The stable locus crosses the positive real axis short of +1, and the unstable one goes round it. The paper "
        "names no system for this figure, so we take two tunings of its mixing process, on its approximate M. Loops "
        "that the legend does not name have ζ = 0.485, and only positive frequencies are drawn.",
        _plane,
        setting=_BOTH_TUNINGS,
    ),
    _figure(
        "3",
        "A stable and an unstable locus on a Nichols chart",
        "The critical point +1 now lies at (−360°, 0 dB). The stable locus passes under it and the unstable one above "
        "it. The grey bars are the gain margin ΔK and the phase margin Δψ of the stable one. The two tunings are our "
        "choice, as in figure 2.",
        _amplitude_and_phase,
        setting=_BOTH_TUNINGS,
    ),
    _figure(
        "5",
        "Retuning the concentration loop alone",
        "With ζ₁ = ζ₂ = 0.485, the system is unstable at ζ₃ = 0.2 and on the limit at the nominal 0.485. At 1 and 2 "
        "it has less than 1 dB of gain margin. Every locus starts at (−180°, 9.54 dB). We use the paper's approximate "
        "M and change ζ through the loop's gain, so that ω₀ moves too. The curve for ζ₃ = 1 and the close-up are ours.",
        lambda: _one_retuned("ζ₃", 2),
        setting={"design": "nominal (figure 5)", "zeta3": 2.0},
    ),
    _figure(
        "6",
        "Retuning the temperature loop alone",
        "With ζ₁ = ζ₃ = 0.485, the system is unstable at ζ₂ = 0.2. The other loci graze the critical point: ζ₂ = 1 "
        "passes 0.5 dB above it, just unstable, and ζ₂ = 2 passes 0.5 dB under it. Our copy lacks this figure's "
        "caption, so we take the dampings, the close-up and the assumptions of figure 5.",
        lambda: _one_retuned("ζ₂", 1),
        setting={"design": "nominal (figure 5)", "zeta2": 2.0},
    ),
    _figure(
        "7",
        "Retuning the temperature and concentration loops together",
        "With ζ₁ = 0.485, damping both slow loops pulls the locus well clear of the critical point. At ζ₂ = ζ₃ = 1 the "
        "margins are ΔK = 6.6 dB and Δψ = 49°, where the paper reads about 7 dB and 50°. The text names 0.8 and 1; "
        "the other two dampings and the assumptions are those of figure 5.",
        _both_detuned,
        setting={"design": "nominal (figure 5)", "zeta2": 1.0, "zeta3": 1.0},
    ),
    _figure(
        "8",
        "The locus of ∏M against that of 1/Y",
        "A vector points from 1/Y to ∏M at each frequency. As ω rises it turns clockwise for the stable tuning, and "
        "counter-clockwise for the unstable one. Our copy lacks this figure's caption, so we take the tunings of "
        "figure 2, and draw a Nichols chart, where the paper's rule for the rotation holds.",
        _two_loci,
        setting={"design": "ζ₂ = ζ₃ = 1 (figure 7)"},
    ),
]
