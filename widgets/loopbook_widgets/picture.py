"""The one converter from live figures to a still picture, for pages that have no kernel behind them."""

import base64
import io
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import bqplot
import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from loopbook_widgets.plot import Plot

_MARKERS: dict[str, Any] = {"circle": "o", "cross": "P", "diamond": "D", "square": "s", "triangle-up": "^", "area": "s"}


def _draw(axes: Any, plot: Plot) -> None:
    for mark in (mark for mark in plot.figure.marks if np.size(mark.x) and np.size(mark.y)):
        if isinstance(mark, bqplot.Label):
            for x, y, words in zip(mark.x, mark.y, mark.text):
                axes.text(x, y, words, color=mark.colors[0], clip_on=True)
        elif isinstance(mark, bqplot.Scatter):
            axes.scatter(mark.x, mark.y, mark.default_size / 2, mark.colors[0], marker=_MARKERS[mark.marker], zorder=3)
        elif mark.fill == "inside":
            axes.fill(mark.x, mark.y, color=mark.colors[0], alpha=mark.fill_opacities[0], linewidth=0)
        else:
            for x, y, own in zip(*np.broadcast_arrays(*np.atleast_2d(mark.x, mark.y)), mark.colors):
                axes.plot(
                    x,
                    y,
                    color=own,
                    linestyle=mark.line_style,
                    linewidth=0.7 * mark.stroke_width,
                    alpha=mark.opacities[0],
                )
    for key, scale in plot.scales.items():
        if scale.min is not None:
            kind = "log" if isinstance(scale, bqplot.LogScale) else "linear"
            axes.set(**{f"{key}scale": kind, f"{key}lim": (scale.min, scale.max), f"{key}label": plot.axis[key].label})
            own = getattr(axes, f"{key}axis")
            own.set_ticks(plot.axis[key].tick_values, [f"{tick:g}" for tick in plot.axis[key].tick_values])
            own.set_ticks([], minor=True)
            own.set_visible(plot.axis[key].visible)
    axes.grid(alpha=0.25)
    keys: Any = plot.legend.values()
    handles = [
        Line2D(
            [],
            [],
            color=own,
            linestyle="" if kind in _MARKERS else kind,
            marker=_MARKERS.get(kind, ""),
            alpha=0.4 if kind == "area" else 1,
        )
        for own, kind in keys
    ]
    style = {"frameon": False, "borderaxespad": 0, "columnspacing": 1, "handlelength": 1.5, "alignment": "left"}
    axes.legend(handles, list(plot.legend), title=plot.title, ncols=3, loc="lower left", bbox_to_anchor=(0, 1), **style)


def picture(rows: Sequence[Sequence[Plot]], caption: str) -> str:
    """Return the plots as a PNG in base 64."""
    lines = [line for part in caption.splitlines() for line in textwrap.wrap(part, 135)]
    top, height = 0.2 * len(lines), 2.9 * len(rows)
    with (
        rc_context({"font.size": 8, "text.parse_math": False}),
        warnings.catch_warnings(action="ignore"),
    ):  # missing glyphs
        figure = Figure(figsize=(9, height + top), dpi=100)
        figure.text(0.01, 0.995, "\n".join(lines), verticalalignment="top", fontsize=8.5)
        for i, row in enumerate(rows):
            for j, plot in enumerate(row):
                bottom = (2.9 * (len(rows) - 1 - i) + 0.45) / (height + top)
                _draw(figure.add_axes((j / len(row) + 0.075, bottom, 1 / len(row) - 0.095, 1.8 / (height + top))), plot)
        figure.savefig(out := io.BytesIO(), format="png")
    return base64.b64encode(out.getvalue()).decode()
