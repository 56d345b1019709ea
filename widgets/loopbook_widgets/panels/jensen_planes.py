"""What Jensen's panels share: a complex plane that fits its contents, and several loci in one plane."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from loopbook.drawing import Chart, add_locus, colour

# The window is this much larger than its contents, to leave room for the labels.
_ROOM = 1.25
# Labels on more loci than these would crowd the plane, and slow a drag.
_LABELLED_LOCI = 2


class Window(NamedTuple):
    """The arguments of `Chart.plane`."""

    radius: float
    centre: complex
    aspect: float


def window_round(points: np.ndarray, aspect: float) -> Window:
    """Return the window of this shape that just holds the finite points."""
    points = points[np.isfinite(points)]
    low, high = complex(points.real.min(), points.imag.min()), complex(points.real.max(), points.imag.max())
    size = high - low
    radius = _ROOM * max(size.real / aspect, size.imag) / 2
    return Window(radius or 1.0, (low + high) / 2, aspect)


def add_loci(chart: Chart, w: np.ndarray, loci: np.ndarray, names: Sequence[str]) -> None:
    """Draw each column as a locus with its arrow, and label some frequencies on the first ones."""
    for i, name in enumerate(names):
        add_locus(chart, f"locus {i}", w, loci[:, i], colour(i), name, most=3 if i < _LABELLED_LOCI else 0)
