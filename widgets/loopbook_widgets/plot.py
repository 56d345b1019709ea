"""The bqplot renderer. A mark that a redraw does not name is emptied, so none goes stale."""

import html
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
import numpy as np

from loopbook.drawing.chart import AREA_OPACITY, RED, Area, Axis, Chart, Labels, Lines, Mark, Points
from loopbook.drawing.readings import readings
from loopbook_widgets.lean_bqplot import bqplot

_DASHES = {"solid": "", "dashed": "5,3", "dotted": "1.5,2.5", "dashdot": "5,2,1.5,2"}
_GLYPHS = {"circle": "●", "cross": "✚", "diamond": "◆", "square": "■", "triangle-up": "▲"}
HANDLE = "handle"
_KINDS = {Lines: bqplot.Lines, Area: bqplot.Lines, Points: bqplot.Scatter, Labels: bqplot.Label}


def _style(mark: Mark) -> dict[str, Any]:
    """Return a mark's look in bqplot's words."""
    if isinstance(mark, Lines):
        opacities = [mark.opacity] * len(mark.colours)
        dash = mark.dash.replace("dashdot", "dash_dotted")
        return {"colors": [*mark.colours], "line_style": dash, "stroke_width": mark.width, "opacities": opacities}
    tints = [mark.colour]
    if isinstance(mark, Points):
        return {"colors": tints, "marker": mark.marker, "default_size": mark.size}
    if isinstance(mark, Area):
        return {
            "colors": tints,
            "fill": "inside",
            "fill_colors": tints,
            "fill_opacities": [AREA_OPACITY],
            "stroke_width": 0,
        }
    return {
        "colors": tints,
        "text": [*mark.words],
        "default_size": 11,
        "font_weight": "normal",
        "x_offset": 4,
        "y_offset": -7,
    }


def _layer(widget: Any) -> tuple[bool, bool, bool]:
    """Areas lie under lines, lines under points, and everything under the handle."""
    is_area = getattr(widget, "fill", "") == "inside"
    return getattr(widget, "enable_move", False), not isinstance(widget, bqplot.Lines), not is_area


def _empty(widget: Any) -> None:
    if len(widget.x):
        with widget.hold_sync():
            widget.x, widget.y = np.zeros((2, 0), np.float32)


def _sample(tint: str, kind: str) -> str:
    if kind == "band":
        return f'<svg width="15" height="8"><rect y="2" width="15" height="4.5" fill="{tint}" opacity=".4"/></svg>'
    if kind in _DASHES:
        stroke = f'stroke="{tint}" stroke-width="2" stroke-dasharray="{_DASHES[kind]}"'
        return f'<svg width="15" height="8"><line x2="15" y1="4" y2="4" {stroke}/></svg>'
    return f'<span style="color:{tint};opacity:{0.45 if kind == "area" else 1}">{_GLYPHS.get(kind, "■")}</span>'


class Plot(Chart):
    """A chart that is on screen. Draw between `begin` and `end`, which sends the browser what has changed."""

    def __init__(self, title: str, *, height: int = 200, log_x: bool = False, log_y: bool = False) -> None:
        super().__init__(title, height, Axis(log=log_x), Axis(log=log_y))
        self.shown: dict[str, Any] = {}
        """The bqplot mark of each of the chart's marks."""
        self._scales = {
            name: (bqplot.LogScale if axis.log else bqplot.LinearScale)(allow_padding=False)
            for name, axis in zip("xy", (self.x, self.y))
        }
        style = {"tick_format": "~r", "grid_color": "rgba(128,128,128,0.18)"}
        # The numbers move out a little, since the stroke at each end of an axis would cross them.
        below, beside = ({"font-size": 11, "translate": shift} for shift in ("0 3px", "-3px 0"))
        self.figure = bqplot.Figure(
            axes=[
                bqplot.Axis(scale=self._scales["x"], label_offset="30px", tick_style=below, **style),
                bqplot.Axis(scale=self._scales["y"], side="left", label_offset="42px", tick_style=beside, **style),
            ],
            fig_margin={"top": 8, "bottom": 35, "left": 54, "right": 14},
            padding_y=0,
            display_toolbar=False,
            layout=widgets.Layout(width="100%", height=f"{height}px", margin="0"),
        )
        self._header = widgets.HTML(layout=widgets.Layout(margin="0 0 0 8px"))
        layout = widgets.Layout(flex="1 1 0", min_width="0", overflow="hidden")
        self.box = widgets.VBox([self._header, self.figure], layout=layout)
        self._sent: dict[tuple[str, str], Any] = {}
        self._dragged: Callable[[float, float], None] | None = None
        self._probe: bqplot.Scatter | None = None
        self._drawing = True

    @staticmethod
    def of(chart: Chart) -> "Plot":
        """Return a finished chart, ready to show."""
        plot = Plot(chart.title, height=chart.height, log_x=chart.x.log, log_y=chart.y.log)
        plot.x, plot.y, plot.is_plane = chart.x, chart.y, chart.is_plane
        plot.marks, plot.legend = chart.marks, chart.legend
        plot.end()
        return plot

    def handle(self, x: float, y: float, dragged: Callable[[float, float], None]) -> None:
        """Draw a point that the user can drag."""
        self.points(HANDLE, x, y, RED, "drag me", "circle", 170)
        self._dragged = dragged
        for name in "xy":  # the browser moves it too, so what was sent is no guide
            self._sent.pop((HANDLE, name), None)

    def _follow(self, _: Any) -> None:
        # Changes of state merge while the kernel is busy, where drag events would queue up.
        mark = self.shown[HANDLE]
        if self._drawing or not (len(mark.x) and len(mark.y)):
            return
        if self._dragged and self.x.limits and self.y.limits:
            self._dragged(float(np.clip(mark.x[0], *self.x.limits)), float(np.clip(mark.y[0], *self.y.limits)))

    def _probe_mark(self) -> bqplot.Scatter:
        if self._probe is None:
            tooltip = bqplot.Tooltip(fields=["name"], show_labels=False)
            look = {"colors": [RED], "default_size": 130, "opacities": [0], "hovered_style": {"opacity": 0.6}}
            self._probe = bqplot.Scatter(
                scales=self._scales, tooltip=tooltip, display_names=False, names_unique=False, **look
            )
            self._stack()
        return self._probe

    def _offer_readings(self, *_: Any) -> None:
        """Lay unseen dots along the curves, each with its values as a tooltip.

        They are laid only once the pointer touches a curve, since hundreds of dots would slow every drag.
        """
        probe = self._probe_mark()
        if not len(probe.x) and (points := list(readings(self))):
            with probe.hold_sync():
                probe.x, probe.y, probe.names = map(np.array, zip(*points))

    def _stack(self) -> None:
        marks = [*self.shown.values(), *([] if self._probe is None else [self._probe])]
        self.figure.marks = sorted(marks, key=_layer)

    def begin(self, is_draft: bool = False) -> None:
        self.marks, self.legend, self.is_draft, self._drawing = {}, {}, is_draft, True

    def end(self) -> None:
        if self._probe is not None:
            _empty(self._probe)
        if self.x.limits and self._is_news("", "axes", (self.x, self.y)):
            self._send_axes()
        for key, mark in self.marks.items():
            self._send_mark(key, mark)
        for key in self.shown.keys() - self.marks.keys():
            _empty(self.shown[key])
            self._sent[key, "x"] = self._sent[key, "y"] = None
        if self._is_news("", "header", (self.title, *self.legend.items())):
            self._send_header()
        self._drawing = False

    def _is_news(self, key: str, part: str, value: Any) -> bool:
        """Note what is about to be sent, and tell whether the browser lacks it. Sending is the slow part."""
        before = self._sent.get((key, part))
        self._sent[key, part] = value
        return before != value

    def _send_axes(self) -> None:
        for axis, widget, ticks in zip((self.x, self.y), self.figure.axes, self.ticks()):
            with widget.scale.hold_sync():
                widget.scale.min, widget.scale.max = map(float, axis.limits or ())
            widget.tick_values, widget.label, widget.visible = ticks, axis.label, axis.visible
        if self.is_plane:  # on a phone its height follows its width, less the margins, so that circles stay round
            margin, aspect = self.figure.fig_margin, self.size.real / self.size.imag
            inner = f"(100cqw - {margin['left'] + margin['right']}px) / {aspect:.3f}"
            change = f"{inner} + {margin['top'] + margin['bottom']}px - {self.height}px"
            self.figure.layout.height = f"calc({self.height}px + var(--is-phone, 0) * ({change}))"

    def _send_mark(self, key: str, mark: Mark) -> None:
        style = _style(mark)
        changes = dict(style) if self._is_news(key, "style", style) else {}
        for name, axis, values in (("x", self.x, mark.x), ("y", self.y, mark.y)):
            if self._is_news(key, name, (values.shape, values.tobytes(), axis.limits)):
                changes[name] = axis.near(values).astype(np.float32)
        if key not in self.shown:
            self._add(key, _KINDS[type(mark)], changes)
        elif changes:
            with self.shown[key].hold_sync():
                for name, value in changes.items():
                    setattr(self.shown[key], name, value)

    def _add(self, key: str, kind: type, traits: dict[str, Any]) -> None:
        if key == HANDLE:
            traits |= {"enable_move": True, "update_on_move": True, "stroke": "white", "apply_clip": False}
        self.shown[key] = kind(scales=self._scales, **traits)
        if key == HANDLE:
            self.shown[key].observe(self._follow, ["x", "y"])
            self._probe_mark()  # a mark that came later would have the handle drawn anew, and end a drag
        if kind is bqplot.Lines:
            self.shown[key].on_hover(self._offer_readings)
        self._stack()

    def _send_header(self) -> None:
        keys = "".join(
            f'<span style="white-space:nowrap;margin-left:.7em">{_sample(*key)} {html.escape(label)}</span> '
            for label, key in self.legend.items()
        )
        look = "line-height:15px;font-size:11.5px;min-height:30px;display:flex;align-items:end"
        self._header.value = f'<div style="{look}"><div><b>{html.escape(self.title)}</b> {keys}</div></div>'
