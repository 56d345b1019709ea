"""A locus with its sense of direction: an arrow towards the higher frequencies, and a few of them labelled.

Places are worked out in pixels, as complex numbers, so that the two axes may have any scales.
"""

from typing import Any

import numpy as np

from loopbook.drawing.chart import BLUE, GREY, Chart, Labels

# Lengths in pixels.
_BARB, _EDGE, _CHARACTER, _LINE_HEIGHT, _LABEL_GAP = 10, 6, 7, 11, 4
_BARB_ANGLE = 0.45
# Labelled frequencies lie at least this share of the chart's height apart.
_SPACING = 0.27
# Both renderers write a label this far up and to the right of its place.
_LABEL_OFFSET = 4 + 3j


def _is_inside(chart: Chart, places: np.ndarray, margin: complex | np.ndarray) -> np.ndarray:
    """Tell which places lie at least this far from each edge."""
    size = chart.size
    offset = places - size / 2
    return (np.abs(offset.real) < size.real / 2 - margin.real) & (np.abs(offset.imag) < size.imag / 2 - margin.imag)


def add_arrow(chart: Chart, key: str, path: np.ndarray, tint: str, avoided: Any = ()) -> None:
    """Put an arrowhead on a path, as far as can be from its ends and from the points to be avoided, if it has room."""
    places = chart.to_pixels(path)
    obstacles = np.r_[places[0], places[-1], chart.to_pixels(np.asarray(avoided, complex))]
    clearance = np.fmin.reduce(np.abs(places[:, None] - obstacles), axis=1)
    is_free = _is_inside(chart, places, 1.5 * _BARB * (1 + 1j)) & np.isfinite(np.roll(places, 1))
    at = np.where(is_free, clearance, 0).argmax()
    if is_free[at] and clearance[at] > 1.5 * _BARB:
        heading = np.angle(places[at] - places[at - 1])
        left, right = places[at] - _BARB * np.exp(1j * (heading + np.array([_BARB_ANGLE, -_BARB_ANGLE])))
        chart.line(key, chart.from_pixels(np.array([left, places[at], right])), None, tint, width=1.4)


def round_frequencies(low: float, high: float) -> np.ndarray:
    """Return the round frequencies between two others, the roundest first."""
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)))
    values = np.outer([1, 3, 5, 2], powers).ravel()
    return values[(low < values) & (values < high)]


def _label_middles(points: np.ndarray, ahead: np.ndarray, behind: np.ndarray, half_sizes: np.ndarray) -> np.ndarray:
    """Return where each label goes: beside its point, on the outer side of the bend."""
    normal = 1j * np.exp(1j * np.angle(ahead - behind))
    bend = ahead + behind - 2 * points
    outward = np.where((bend * normal.conj()).real > 0, -normal, normal)
    clearance = np.abs(outward.real) * half_sizes.real + np.abs(outward.imag) * half_sizes.imag
    return points + outward * (clearance + _LABEL_GAP)


def _add_frequencies(chart: Chart, key: str, w: np.ndarray, locus: np.ndarray, legend: str, most: int) -> np.ndarray:
    """Mark and label frequencies that lie well apart, and return their points."""
    ends = [end for end in (w[0], w[-1]) if float(f"{end:.2g}") == end]
    wanted = np.r_[ends[:1], round_frequencies(w[0], w[-1]), ends[1:]]
    points, ahead, behind = (chart.to_pixels(np.interp(wanted * k, w, locus)) for k in (1, 1.1, 1 / 1.1))
    words = [f"{frequency:g}" for frequency in wanted]
    half_sizes = np.array([complex(_CHARACTER * len(word), _LINE_HEIGHT) / 2 for word in words])
    middles = _label_middles(points, ahead, behind, half_sizes)
    fits = _is_inside(chart, points, _EDGE * (1 + 1j)) & _is_inside(chart, middles, half_sizes)

    others = [mark.x + 1j * mark.y for mark in chart.marks.values() if isinstance(mark, Labels)]
    other_labels = chart.to_pixels(np.concatenate([[], *others])).tolist()
    chosen: list[int] = []
    for n in np.flatnonzero(fits).tolist():
        is_apart = all(abs(points[n] - points[other]) > _SPACING * chart.height for other in chosen)
        is_clear = all(abs(middles[n] - other) > 5 * _CHARACTER for other in other_labels)
        if is_apart and is_clear and len(chosen) < most:
            chosen.append(n)

    marked = chart.from_pixels(points[chosen])
    chart.points(f"{key} frequencies", marked, None, GREY, legend, size=18)
    corners = chart.from_pixels(middles[chosen] - half_sizes[chosen] - _LABEL_OFFSET)
    chart.text(f"{key} labels", corners, None, [words[n] for n in chosen])
    return marked


def add_locus(
    chart: Chart,
    key: str,
    w: np.ndarray,
    locus: np.ndarray,
    tint: str = BLUE,
    label: str = "",
    legend: str = "ω",
    most: int = 4,
) -> None:
    """Draw complex values at the rising frequencies `w`, on a chart that has its axes already.

    At most `most` frequencies are labelled, and `legend` names their dots. Each arrow and label is one more mark for a
    panel to send, so where several loci share a chart, `most=0` gives the lesser ones an arrow alone.
    """
    chart.line(key, locus, None, tint, label, w=w)
    if chart.is_draft:
        chart.explain(legend if most else "", [GREY], "circle")  # the legend holds still
        return
    with np.errstate(invalid="ignore"):  # a locus may pass through infinity
        marked = _add_frequencies(chart, key, w, locus, legend, most) if most else ()
        add_arrow(chart, f"{key} arrow", locus, tint, marked)
