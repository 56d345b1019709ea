"""An integrator's images of the indented Nyquist contours in the s, z and w planes (appendix D).

Each contour runs up the axis, and has the region of instability on its right. `side` is +1 for D1, which passes to the
right of the pole, and −1 for D2, which passes to its left.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from loopbook.drawing import BLUE, GREEN, GREY, ORANGE, add_arrow
from loopbook.model.building import s
from loopbook.model.sampling import sample, w_plane
from loopbook.papers.figure import PaperFigure, Rows
from loopbook.papers.jensen import plots

_PERIOD = 1.0
# The radii that stand for nothing and for infinity are modest, so that the image of each arc can be seen.
_INDENT, _LARGE = 0.5, 8.0
# The quarter circles of the w plane stand for the single point z = −1.
_HUGE = 1e3
_POINTS = 200

# The pieces of a contour in their order, each with its colour and dash.
_PIECES = {
    "ω < 0": (BLUE, "dashed"),
    "indentation": (ORANGE, "dotted"),
    "ω > 0": (BLUE, "solid"),
    "closing path": (GREEN, "solid"),
}


def _arc(radius: float, start: float, turn: float) -> np.ndarray:
    return radius * np.exp(1j * (start + np.linspace(0, turn, _POINTS)))


def _indented_axis(indent: float, end: float, side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the imaginary axis below the origin, the half circle round it, and the axis above."""
    upper = 1j * np.geomspace(indent, end, _POINTS)
    return -upper[::-1], _arc(indent, -np.pi / 2, side * np.pi), upper


def _images_from_s(side: int) -> list[np.ndarray]:
    contour = (*_indented_axis(_INDENT, _LARGE, side), _arc(_LARGE, np.pi / 2, -np.pi))
    return [(1 / s)(piece)[:, 0, 0] for piece in contour]


def _images_from_z(side: int) -> list[np.ndarray]:
    circle = [np.exp(piece * _PERIOD) for piece in _indented_axis(_INDENT, np.pi / _PERIOD, side)]
    cut = -np.geomspace(1, _LARGE, _POINTS)
    closing = np.r_[cut, _arc(_LARGE, np.pi, -2 * np.pi), cut[::-1]]
    integrator = sample(1 / s, _PERIOD)
    return [integrator(piece)[:, 0, 0] for piece in (*circle, closing)]


def _images_from_w(side: int) -> list[np.ndarray]:
    # Here w = (z − 1)/(z + 1), without the factor 2/T of eq 4.5. So z = ∞ is w = 1, and the cut ends just short of it.
    gap = 2 / _LARGE
    cut = np.geomspace(_HUGE, 1 + gap, _POINTS)
    quarters = _arc(_HUGE, np.pi / 2, -np.pi / 2), _arc(_HUGE, 0, -np.pi / 2)
    closing = np.r_[quarters[0], cut, 1 + _arc(gap, 0, 2 * np.pi), cut[::-1], quarters[1]]
    contour = (*_indented_axis(_INDENT * _PERIOD / 2, _HUGE, side), closing)
    integrator = w_plane(sample(1 / s, _PERIOD))
    return [integrator(2 / _PERIOD * piece)[:, 0, 0] for piece in contour]


def _mappings(images: Callable[[int], list[np.ndarray]], primes: str) -> Rows:
    charts = []
    for name, side, passing in (("D1", 1, "leaves the pole out"), ("D2", -1, "takes the pole in")):
        chart = plots.plane(f"Image of {name}{primes}, which {passing}", np.array([-1 - 1j, 1 + 1j]) / _INDENT, 2)
        for (piece, (tint, dash)), image in zip(_PIECES.items(), images(side)):
            chart.line(piece, image, None, tint, piece, dash)
            if piece != "closing path":
                add_arrow(chart, f"arrow on {piece}", image, tint)
        chart.points("origin", 0, 0, GREY, "origin", size=12)
        chart.critical(-1)
        charts.append(chart)
    return [charts]


FIGURES = [
    PaperFigure(
        "9.6",
        "Images of the contours D1 and D2 under G(s) = 1/s",
        "The half circle round the pole becomes a large arc. For D1 it closes to the right, and encircles neither −1 "
        "nor the origin; for D2 it closes to the left, and encircles both once anticlockwise. We give the contours' "
        "half circles radii of 0.5 and 8, so that both images can be seen.",
        partial(_mappings, _images_from_s, ""),
    ),
    PaperFigure(
        "9.7",
        "Images of the contours D1′ and D2′ under G(z) = T/(z − 1)",
        "The unit circle becomes the line at −T/2, and the cut and the large circle become a spur from there round the "
        "origin. With that spur the counts are those of figure 9.6: none for D1′, and one of both points for D2′. We "
        "take T = 1, and the radii of figure 9.6.",
        partial(_mappings, _images_from_z, "′"),
    ),
    PaperFigure(
        "9.8",
        "Images of the contours D1″ and D2″ under G(w) = −T/2 + T/(2w)",
        "The images are those of figure 9.7, because the contour has a cut along the real axis that leaves out w = 1. "
        "Without the cut the count round the origin would be wrong by one, as the text warns; the count round −1 "
        "would not change. We take T = 1, and radii to match figure 9.7.",
        partial(_mappings, _images_from_w, "″"),
    ),
]
