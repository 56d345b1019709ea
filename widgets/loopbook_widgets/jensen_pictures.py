"""Pictures for the lesson on Jensen's thesis."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from loopbook.analysis import dominance
from loopbook.drawing import BLUE, CIRCLE, GREEN, GREY, ORANGE, RED, Chart, colour, window_around
from loopbook_widgets.board import Board
from loopbook_widgets.plot import Plot
from loopbook_widgets.svg import Diagram, block, text, wire

__all__ = ["aliases", "discs", "evaporator"]


def discs(named: Mapping[str, Any]) -> Board:
    """Plot Gershgorin's discs, by rows, and the eigenvalues of two matrices.

    Parameters
    ----------
    named
        Two square matrices of numbers, by title. For the discs by columns, give the transpose.

    Returns
    -------
    Board
        A plot for each matrix, which a notebook shows. Both have the same window.

    Examples
    --------
    >>> from loopbook_widgets import jensen_pictures
    >>> F = np.array([[4, 1], [2, 3]])
    >>> board = jensen_pictures.discs({"by rows": F, "by columns": F.T})
    """
    rims = {
        title: np.diag(matrix) + dominance.radii(np.asarray(matrix), "rows") * CIRCLE[:, None]
        for title, matrix in named.items()
    }
    window = window_around(np.concatenate([[0], *(rim.ravel() for rim in rims.values())]), 1.8)
    plots = []
    for title, matrix in named.items():
        chart = Chart(title, 240)
        chart.plane(*window)
        for i, rim in enumerate(rims[title].T):
            chart.area(f"disc {i}", np.column_stack([rim.real, rim.imag]), colour(i), f"disc {i + 1}")
        chart.points("eigenvalues", np.linalg.eigvals(matrix), None, GREEN, "eigenvalues", "diamond", 60)
        chart.points("origin", 0, 0, RED, "origin", "cross", 70)
        plots.append(Plot.of(chart))
    return Board([plots])


def aliases() -> Board:
    """Plot a slow wave and a fast one that have the same samples.

    Returns
    -------
    Board
        One plot, which a notebook shows.

    Examples
    --------
    >>> from loopbook_widgets import jensen_pictures
    >>> board = jensen_pictures.aliases()
    """
    t, instants, slow = np.linspace(0, 8, 600), np.arange(9), np.pi / 4
    chart = Chart("Two waves, one set of samples", 180)
    chart.axes((0, 8), (-1.2, 1.2), "time, in sampling periods", "signal")
    chart.line("slow", t, np.cos(slow * t), BLUE, "ω")
    chart.line("fast", t, np.cos((slow + 2 * np.pi) * t), ORANGE, "ω + 2π/Tₛ", width=1.2)
    chart.points("samples", instants, np.cos(slow * instants), GREY, "samples", size=70)
    return Board([[Plot.of(chart)]])


def _effect(x: float, name: str, holdup: str) -> str:
    """Return a vessel, with liquid in its lower half."""
    vessel = f'<rect x="{x - 60}" y="55" width="120" height="110" rx="5" fill="none" stroke="currentColor"/>'
    return vessel + text(x, 78, name) + block(x, 135, f"holdup {holdup}", GREEN, 120, 60)


def evaporator() -> Diagram:
    """Draw the double-effect evaporator, with its inputs in blue and its outputs in green.

    Returns
    -------
    Diagram
        A drawing, which a notebook shows. As text it is a description.

    Examples
    --------
    >>> from loopbook_widgets import jensen_pictures
    >>> jensen_pictures.evaporator()
    Steam boils the feed in a first vessel. Its vapour heats a second vessel, in which its liquid boils again.
    """
    parts = [
        _effect(210, "first effect", "W1"), _effect(460, "second effect", "W2"),
        text(52, 85, "thin feed"), wire((90, 85), (150, 85)),
        block(52, 135, "steam", BLUE, 76), wire((90, 135), (150, 135)), text(119, 122, "heat"),
        wire((210, 55), (210, 28), (335, 28), (335, 120), (400, 120)), text(272, 15, "vapour"),
        text(367, 107, "heat"),
        wire((460, 55), (460, 28), (580, 28)), text(650, 28, "vapour, removed"),
        wire((210, 165), (210, 205), (245, 205)), block(290, 205, "bottoms 1", BLUE, 90),
        wire((335, 205), (365, 205), (365, 150), (400, 150)),
        wire((460, 165), (460, 205), (490, 205)), block(535, 205, "bottoms 2", BLUE, 90),
        wire((580, 205), (650, 205)), text(684, 205, "product"),
        wire((615, 205), (615, 166)), block(630, 150, "concentration C2", GREEN, 136),
    ]  # fmt: skip
    return Diagram(
        "Steam boils the feed in a first vessel. Its vapour heats a second vessel, in which its liquid boils again.",
        "".join(parts),
        230,
    )
