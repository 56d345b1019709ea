"""The values of a chart's curves in words, at points close enough together for a pointer to find one anywhere."""

from collections.abc import Iterator

import numpy as np

from loopbook.display import text
from loopbook.drawing.chart import Axis, Chart, Lines

_PIXELS_APART = 5


def _value(axis: Axis, value: float) -> str:
    """Return "time 2.5 min" for the axis "time, min"."""
    name, _, unit = axis.label.partition(", ")
    return f"{name} {text(value, 3)} {unit}".strip().replace(" °", "°")


def _spread(chart: Chart, curve: np.ndarray) -> np.ndarray:
    """Return the indices of the curve's points that are in view, thinned to one in each small square."""
    with np.errstate(invalid="ignore", divide="ignore"):
        places, size = chart.to_pixels(curve), chart.size
    across, up = places.real, places.imag
    in_view = np.flatnonzero((across >= 0) & (across <= size.real) & (up >= 0) & (up <= size.imag))
    _, firsts = np.unique(np.round(places[in_view] / _PIXELS_APART), return_index=True)
    return in_view[np.sort(firsts)]


def _is_faint_result(mark: Lines) -> bool:
    """Tell a design to compare with from a guide, which is dotted or thin and solid."""
    return mark.opacity < 1 or mark.dash in ("dashed", "dashdot")


def readings(chart: Chart) -> Iterator[tuple[float, float, str]]:
    """Yield x, y and the words for points along each curve but the guides. The present results come last."""
    lines = [mark for mark in chart.marks.values() if isinstance(mark, Lines)]
    others = [mark for mark in lines if mark.names and not mark.is_result and _is_faint_result(mark)]
    for mark in [*others, *(mark for mark in lines if mark.is_result)]:
        for n, (x, y) in enumerate(zip(*np.broadcast_arrays(*np.atleast_2d(mark.x, mark.y)))):
            name = f"{mark.names[n % len(mark.names)]}: " if mark.names else ""
            for at in _spread(chart, x + 1j * y):
                frequency = [] if mark.w is None else [f"ω {text(mark.w[at], 3)}"]
                yield x[at], y[at], name + ", ".join([*frequency, _value(chart.x, x[at]), _value(chart.y, y[at])])
