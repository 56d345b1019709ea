"""One bqplot figure, drawn by naming its marks. A mark that a redraw does not name is emptied, so none goes stale."""

import html
import math
from collections.abc import Callable, Sequence
from typing import Any

import bqplot
import contourpy
import ipywidgets as widgets
import numpy as np

# After Okabe and Ito, with the blue lightened to show on a dark theme.
BLUE, ORANGE, GREEN, PINK, SKY, RED = "#2b8cd6", "#e08a00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
GREY = "#8a8a8a"

_DASHES = {"solid": "", "dashed": "5,3", "dotted": "1.5,2.5"}
_GLYPHS = {"circle": "●", "cross": "✚", "diamond": "◆", "square": "■", "triangle-up": "▲"}
Limits = tuple[float, float]


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def _ticks(low: float, high: float, log: bool, most: int) -> np.ndarray:
    if log:
        powers = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for marks in ([1, 2, 5], [1, 3], [1]):
            ticks = np.outer(powers, marks).ravel()
            if len(ticks := ticks[(ticks >= low * 0.999) & (ticks <= high * 1.001)]) <= most:
                break
        return ticks[:: math.ceil(len(ticks) / (most + 1)) or 1]
    unit = 10 ** math.floor(math.log10((high - low) / most))
    step = next(unit * k for k in (1, 2, 5, 10) if (high - low) / (unit * k) <= most)
    return step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)


def span(*values: Any, pad: float = 0.1) -> Limits:
    """Return limits that hold these values and zero."""
    flat = np.concatenate([np.ravel(value) for value in (*values, 0.0)])
    low, high = float(flat[np.isfinite(flat)].min()), float(flat[np.isfinite(flat)].max())
    room = pad * (high - low) or 1.0
    return low - room, high + room


class Plot:
    def __init__(self, title: str, *, height: int = 200, log_x: bool = False, log_y: bool = False) -> None:
        self.title, self.height = title, height
        self.legend: dict[str, tuple[str, str]] = {}
        self.marks: dict[str, Any] = {}
        self.scales = {
            key: (bqplot.LogScale if log else bqplot.LinearScale)(allow_padding=False)
            for key, log in zip("xy", (log_x, log_y))
        }
        style = {"tick_format": "~r", "grid_color": "rgba(128,128,128,0.18)", "tick_style": {"font-size": 11}}
        self.axis = {
            "x": bqplot.Axis(scale=self.scales["x"], label_offset="29px", **style),
            "y": bqplot.Axis(scale=self.scales["y"], side="left", label_offset="40px", **style),
        }
        self.figure = bqplot.Figure(
            axes=list(self.axis.values()),
            fig_margin={"top": 8, "bottom": 35, "left": 54, "right": 14},
            padding_y=0,
            display_toolbar=False,
            layout=widgets.Layout(width="100%", height=f"{height}px", margin="0"),
        )
        self._header = widgets.HTML(layout=widgets.Layout(margin="0 0 0 8px"))
        self.box = widgets.VBox(
            [self._header, self.figure], layout=widgets.Layout(flex="1 1 0", min_width="0", overflow="hidden")
        )
        self.limits: dict[str, Limits] = {}
        self._sent: dict[str, tuple[Any, ...]] = {}
        self._drawn: set[str] = set()
        self._drawing, self._heading = True, tuple[Any, ...]()

    def axes(self, x: Limits, y: Limits, x_label: str, y_label: str, y_ticks: bool = True) -> None:
        for key, limits, label, most in (("x", x, x_label, 7), ("y", y, y_label, max(4, self.height // 32))):
            if self.limits.get(key) != limits:
                self.limits[key], scale = limits, self.scales[key]
                with scale.hold_sync():
                    scale.min, scale.max = map(float, limits)
                self.axis[key].tick_values = _ticks(*limits, isinstance(scale, bqplot.LogScale), most)
            self.axis[key].label = label
        self.axis["y"].visible = y_ticks

    def _near(self, key: str, values: Any) -> np.ndarray:
        """Return data for the browser. Far outside the window its size only slows the drawing, or overflows."""
        (low, high), values = self.limits[key], np.asarray(values, dtype=float)
        reach = (
            (low / 1e3, high * 1e3)
            if isinstance(self.scales[key], bqplot.LogScale)
            else (low - 50 * (high - low), high + 50 * (high - low))
        )
        return np.minimum(np.maximum(values, reach[0]), reach[1]).astype(np.float32)

    def _put(self, key: str, kind: type, x: Any, y: Any, **style: Any) -> Any:
        self._drawn.add(key)
        x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        state = ((x.shape, x.tobytes(), self.limits["x"]), (y.shape, y.tobytes(), self.limits["y"]), style)
        if key not in self.marks:
            self.marks[key] = kind(
                x=self._near("x", x), y=self._near("y", y), scales=self.scales, apply_clip=key != "handle", **style
            )
            # Areas lie under lines, and lines under points.
            self.figure.marks = sorted(
                self.marks.values(),
                key=lambda m: (
                    getattr(m, "enable_move", False),
                    not isinstance(m, bqplot.Lines),
                    getattr(m, "fill", "") != "inside",
                ),
            )
        elif state != (sent := self._sent[key]):
            mark = self.marks[key]
            with mark.hold_sync():
                for name, value, new, old in (("x", x, state[0], sent[0]), ("y", y, state[1], sent[1])):
                    if new != old:
                        setattr(mark, name, self._near(name, value))
                for name, value in style.items() if style != sent[2] else ():
                    setattr(mark, name, value)
        self._sent[key] = state
        return self.marks[key]

    def _key(self, labels: str | Sequence[str], colours: Sequence[str], sample: str) -> None:
        for label, own in zip([labels] if isinstance(labels, str) else labels, colours):
            if label:
                self.legend[label] = own, sample

    def line(
        self,
        key: str,
        x: Any,
        y: Any = None,
        colours: str | Sequence[str] = COLOURS,
        label: str | Sequence[str] = "",
        dash: str = "solid",
        width: float = 2.0,
        opacity: float = 1.0,
    ) -> None:
        """Draw y against x, or complex x in its plane. Each column is one curve."""
        x, y = (np.real(x), np.imag(x)) if y is None else (x, y)
        x, y = np.asarray(x).T, np.asarray(y).T
        if x.shape == y.shape:
            y = np.where(np.isnan(x), np.nan, y)  # bqplot breaks a line only where y is missing
        count = len(y) if y.ndim > 1 else 1
        listed = [colours] * count if isinstance(colours, str) else [colours[i % len(colours)] for i in range(count)]
        self._put(
            key, bqplot.Lines, x, y, colors=listed, line_style=dash, stroke_width=width, opacities=[opacity] * count
        )
        self._key(label, [GREY] if isinstance(label, str) and len(set(listed)) > 1 else listed, dash)

    def reference(
        self, key: str, x: Any, y: Any = None, colours: str | Sequence[str] = COLOURS, label: str = ""
    ) -> None:
        """Draw the faint trace of a design to compare against."""
        self.line(key, x, y, colours, label, "dashed", 1.3, 0.6)

    def guide(self, key: str, x: Any, y: Any = None, label: str = "") -> None:
        self.line(key, x, y, GREY, label, "dotted", 1.2)

    def segments(self, key: str, starts: Any, ends: Any, own: str = GREY, label: str = "", width: float = 1.0) -> None:
        """Draw straight pieces between points of the plane, given as complex numbers."""
        path = np.stack(np.broadcast_arrays(starts, ends, complex(np.nan, np.nan)), axis=-1).ravel()
        self.line(key, path, None, own, label, width=width)

    def points(
        self, key: str, x: Any, y: Any = None, own: str = GREY, label: str = "", marker: str = "circle", size: int = 45
    ) -> None:
        x, y = (np.atleast_1d(part) for part in ((np.real(x), np.imag(x)) if y is None else (x, y)))
        keep = np.isfinite(x + y)
        self._put(key, bqplot.Scatter, x[keep], y[keep], colors=[own], marker=marker, default_size=size)
        self._key(label, [own], marker)

    def critical(self, x: Any, y: Any = None) -> None:
        self.points("critical", x, y, RED, "critical point", "cross", 70)

    def text(self, key: str, x: Any, y: Any, words: Sequence[str], own: str = GREY) -> None:
        self._put(
            key,
            bqplot.Label,
            x,
            y,
            text=list(words),
            colors=[own],
            default_size=11,
            font_weight="normal",
            x_offset=4,
            y_offset=-7,
        )

    def area(self, key: str, outline: np.ndarray, own: str, label: str = "") -> None:
        """Fill an outline from `region`."""
        style = {"fill": "inside", "fill_colors": [own], "fill_opacities": [0.28], "stroke_width": 0.0, "colors": [own]}
        self._put(key, bqplot.Lines, *outline.T, **style)
        self._key(label, [own], "area")

    def handle(self, x: float, y: float, moved: Callable[[float, float], None]) -> None:
        """Draw a point that the user can drag."""
        new = "handle" not in self.marks
        if not new:
            self._sent["handle"] = (None, None, self._sent["handle"][2])  # the browser moves it too
        mark = self._put(
            "handle", bqplot.Scatter, [x], [y], colors=[RED], default_size=170, enable_move=True, stroke="white"
        )
        self._key("drag me", [RED], "circle")
        if new:
            mark.update_on_move = True
            mark.observe(lambda _: self._follow(mark, moved), ["x", "y"])

    def _follow(self, mark: Any, moved: Callable[[float, float], None]) -> None:
        # Changes of state merge while the kernel is busy, where drag events would queue up.
        if not self._drawing and len(mark.x) and len(mark.y):
            moved(float(np.clip(mark.x[0], *self.limits["x"])), float(np.clip(mark.y[0], *self.limits["y"])))

    def begin(self) -> None:
        self._drawn, self.legend, self._drawing = set(), {}, True

    def end(self) -> None:
        for key in self.marks.keys() - self._drawn:
            if len((mark := self.marks[key]).x):
                with mark.hold_sync():
                    mark.x, mark.y = np.zeros((2, 0), np.float32)
                self._sent[key] = (None, None, self._sent[key][2])
        self._drawing = False
        if (heading := (self.title, *self.legend.items())) == self._heading:
            return
        self._heading = heading
        keys = "".join(
            f'<span style="white-space:nowrap;margin-left:.7em">{_sample(own, kind)} {html.escape(label)}</span> '
            for label, (own, kind) in self.legend.items()
        )
        look = "line-height:15px;font-size:11.5px;min-height:30px;display:flex;align-items:end"
        self._header.value = f'<div style="{look}"><div><b>{html.escape(self.title)}</b> {keys}</div></div>'


def _sample(own: str, kind: str) -> str:
    if kind in _DASHES:
        stroke = f'stroke="{own}" stroke-width="2" stroke-dasharray="{_DASHES[kind]}"'
        return f'<svg width="15" height="8"><line x2="15" y1="4" y2="4" {stroke}/></svg>'
    return f'<span style="color:{own};opacity:{0.45 if kind == "area" else 1}">{_GLYPHS.get(kind, "■")}</span>'


def region(x: np.ndarray, y: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return one closed outline, of shape (points, 2), around the cells where `inside[j, i]` holds."""
    padded = np.pad(inside.astype(float), 1, mode="edge")
    # This rounds the staircase of the grid, and cannot change the side of any grid point.
    soft = 0.52 * inside + 0.12 * (padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:])
    pieces = contourpy.contour_generator(x, y, soft, fill_type="OuterOffset").filled(0.5, 2)
    rings = [points[a:b] for points, offsets in zip(*pieces) for a, b in zip(offsets, offsets[1:])]
    # Going out to each ring and back along the same line adds no area.
    return np.concatenate([part for ring in rings for part in (ring, rings[0][:1])] or [np.zeros((0, 2))])
