"""The Matplotlib renderer. Importing it is slow, so `loopbook.drawing.figure` does that when it is first needed."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon

from loopbook.drawing.chart import AREA_OPACITY, Area, Chart, Labels, Lines, Mark, Points
from loopbook.errors import LoopbookError

_MARKERS: dict[str, Any] = {"circle": "o", "cross": "P", "diamond": "D", "square": "s", "triangle-up": "^", "area": "s"}
# A user's names are text, never mathematics.
_STYLE: Any = {"font.size": 8, "text.parse_math": False}
# Sizes in inches.
_WIDTH, _LEFT, _RIGHT, _BELOW, _TEXT_LINE, _CHARACTER, _SAMPLE = 9.0, 0.68, 0.18, 0.5, 0.18, 0.062, 0.42
_PIXELS_AN_INCH = 110


class Picture(Figure):
    """A figure that shows itself in a notebook, whether or not pyplot has been used there."""

    def _repr_png_(self) -> bytes:
        return self.as_bytes("png")

    def as_bytes(self, kind: str) -> bytes:
        """Return the figure as a "png", "svg" or "pdf" file."""
        out = io.BytesIO()
        with rc_context(_STYLE), warnings.catch_warnings(action="ignore"):  # glyphs that the font lacks
            self.savefig(out, format=kind)
        return out.getvalue()


def _draw_mark(axes: Axes, mark: Mark, x: np.ndarray, y: np.ndarray) -> None:
    if isinstance(mark, Lines):
        style = {"linestyle": mark.dash, "linewidth": 0.7 * mark.width, "alpha": mark.opacity}
        for across, up, tint in zip(*np.broadcast_arrays(*np.atleast_2d(x, y)), mark.colours):
            axes.add_line(Line2D(across, up, color=tint, **style))  # type: ignore[arg-type]
    elif isinstance(mark, Points):
        axes.scatter(x, y, mark.size / 2, mark.colour, marker=_MARKERS[mark.marker], zorder=3)
    elif isinstance(mark, Area):
        axes.add_artist(Polygon(np.c_[x, y], color=mark.colour, alpha=AREA_OPACITY, linewidth=0))
    elif isinstance(mark, Labels):
        for place, words in zip(zip(x, y), mark.words):
            axes.annotate(words, place, (3, 3), textcoords="offset points", color=mark.colour, clip_on=True)


def _tick_label(value: float) -> str:
    """Return a number in few enough characters to leave room for the axis' label."""
    written = f"{value:g}"
    if len(written) > 6 and float(f"{value:.1e}") == float(written):
        written = f"{value:.1e}".replace(".0e", "e")
    return written.replace("e+0", "e").replace("e-0", "e-").replace("-", "−")


def _shortened(label: str, width: float) -> str:
    most = int((width - _SAMPLE) / _CHARACTER) + 6
    return label if len(label) <= most else f"{label[: most // 2]}…{label[-most // 2 :]}"


def _draw_axes(axes: Axes, chart: Chart) -> None:
    for name, axis, scale, ticks in zip("xy", (chart.x, chart.y), (axes.xaxis, axes.yaxis), chart.ticks()):
        axes.set(**{f"{name}scale": "log" if axis.log else "linear"})
        scale.set_ticks(ticks, [_tick_label(tick) for tick in ticks])
        scale.set_ticks([], minor=True)
        scale.set_visible(axis.visible)
        axes.set(**{f"{name}lim": axis.limits, f"{name}label": axis.label})
    axes.grid(alpha=0.25)
    if chart.is_plane:
        axes.set_aspect("equal", anchor="NW")


def _legend_columns(chart: Chart, width: float) -> int:
    widest = _SAMPLE + _CHARACTER * max(map(len, chart.legend), default=0)
    return max(1, min(len(chart.legend), int(width / widest)))


def _title_lines(chart: Chart, width: float) -> list[str]:
    return textwrap.wrap(chart.title, max(1, int(width / (1.15 * _CHARACTER))))


def _header_height(chart: Chart, width: float) -> float:
    rows = -(-len(chart.legend) // _legend_columns(chart, width))
    return _TEXT_LINE * (len(_title_lines(chart, width)) + rows + 0.8)


def _draw_header(axes: Axes, chart: Chart, width: float) -> None:
    handles = []
    for tint, sample in chart.legend.values():
        if sample in _MARKERS:
            opacity = 0.4 if sample == "area" else 1
            handles.append(Line2D([], [], color=tint, linestyle="", marker=_MARKERS[sample], alpha=opacity))
        elif sample == "band":
            handles.append(Line2D([], [], color=tint, linewidth=3, alpha=0.35))
        else:
            handles.append(Line2D([], [], color=tint, linestyle=sample))  # type: ignore[arg-type]
    axes.legend(
        handles,
        [_shortened(label, width) for label in chart.legend],
        title="\n".join(_title_lines(chart, width)),
        title_fontproperties={"weight": "bold"},
        ncols=_legend_columns(chart, width),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        alignment="left",
        frameon=False,
        borderaxespad=0,
        columnspacing=1,
        handlelength=1.8,
        labelspacing=0.3,
    )


def _draw(axes: Axes, chart: Chart, width: float) -> None:
    if chart.x.limits:
        for mark in chart.marks.values():
            _draw_mark(axes, mark, chart.x.near(mark.x), chart.y.near(mark.y))
        _draw_axes(axes, chart)
    _draw_header(axes, chart, width)


def render_into(ax: Any, charts: Sequence[Chart]) -> Any:
    """Draw each chart into one of a user's axes, in the user's fonts, and return their figure."""
    given = np.ravel(ax).tolist()
    if len(given) != len(charts) or not all(isinstance(axes, Axes) for axes in given):
        raise LoopbookError(f"This plot needs {len(charts)} Matplotlib axes, such as plt.subplots({len(charts)})[1].")
    with rc_context({"text.parse_math": False}):
        for axes, chart in zip(given, charts):
            _draw(axes, chart, axes.bbox.width / axes.figure.dpi * _STYLE["font.size"] / rcParams["font.size"])
    return given[0].figure


def render(rows: Sequence[Sequence[Chart]], caption: str = "") -> Picture:
    """Lay the charts out in rows above a caption. The places are computed, since a layout engine is slow."""
    lines = [line for part in caption.splitlines() for line in textwrap.wrap(part, 135)]
    cell = _WIDTH / max(map(len, rows))
    width = cell - _LEFT - _RIGHT
    headers = [max(_header_height(chart, width) for chart in row) for row in rows]
    heights = [max(chart.height for chart in row) / _PIXELS_AN_INCH for row in rows]
    total = _TEXT_LINE * len(lines) + sum(headers) + sum(heights) + _BELOW * len(rows)
    with rc_context(_STYLE):
        figure = Picture(figsize=(_WIDTH, total), dpi=100)
        figure.text(0.01, _TEXT_LINE * len(lines) / total, "\n".join(lines), verticalalignment="top", fontsize=8.5)
        bottom = total
        for row, header, height in zip(rows, headers, heights):
            bottom -= header + height
            for j, chart in enumerate(row):
                place = ((j * cell + _LEFT) / _WIDTH, bottom / total, width / _WIDTH, height / total)
                _draw(figure.add_axes(place), chart, width)
            bottom -= _BELOW
    return figure
