"""The base of every panel: controls, a verdict in words, and plots that never show an earlier setting."""

import base64
import html
import math
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as widgets

from loopbook.analysis.loop import Loop, judge, loop_names
from loopbook.display import text
from loopbook.drawing import GREEN, ORANGE, RED, figure
from loopbook.errors import LoopbookError
from loopbook.model.pid import Settings
from loopbook.model.transfer import Transfer, as_model, square
from loopbook_widgets import controls
from loopbook_widgets.plot import Plot

OWN = "your plant"
MAX_LOOPS = 6
# A curve is drawn to about a pixel.
DRAWING_TOLERANCE = 3e-3

_STYLE = """<style>
.loopbook .widget-readout {min-width: 48px; max-width: 62px; box-shadow: 0 0 0 1px var(--jp-border-color2)}
.loopbook .slider-container {min-width: 40px; flex: 1 1 0}
.loopbook .widget-text input {min-width: 0; width: 70px}
.loopbook .widget-dropdown > select {min-width: 0; width: auto; flex: 1 1 auto}
.loopbook .bqplot text.axislabel {font-size: 12px !important; fill: var(--jp-ui-font-color1) !important}
.loopbook .bqplot text.label {paint-order: stroke; stroke: var(--jp-layout-color0) !important; stroke-width: 3px}
.loopbook path[style*="dasharray: 2"] {stroke-dasharray: 2 3 !important}
.loopbook path[style*="dasharray: 10"] {stroke-dasharray: 6 3 !important}
</style>"""


def own_plant(plant: Any) -> Transfer | None:
    if plant is not None and not 2 <= square(plant, "A panel").shape[0] <= MAX_LOOPS:
        raise LoopbookError(f"A panel shows 2 to {MAX_LOOPS} loops. The library itself takes other sizes.")
    return None if plant is None else as_model(plant)


class Board:
    """Plots in rows. A notebook shows them live, and keeps a picture for readers without a kernel."""

    def __init__(self, plots: Sequence[Sequence[Plot]], above: Sequence[widgets.Widget] = (), body: Any = None) -> None:
        self._plots = plots
        rows = (
            [body]
            if body
            else [widgets.HBox([plot.box for plot in row], layout={"align_items": "flex-end"}) for row in plots]
        )
        style = widgets.HTML(_STYLE, layout={"display": "none"})
        self.widget = widgets.VBox([style, *above, *rows], layout={"max_width": "1100px"})
        self.widget.add_class("loopbook")

    def _caption(self) -> str:
        return ""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        summary = self._caption() or "; ".join(plot.title for row in self._plots for plot in row)
        return self.widget._repr_mimebundle_() | {
            "text/plain": summary,
            "image/png": base64.b64encode(figure(self._plots, self._caption()).as_bytes("png")).decode(),
        }


class Panel(Board):
    """Read a control as an attribute, such as `panel.lambda1`. Set one likewise, or several at once with `set`.

    `loop` is the current closed loop, or None if the setting is impossible. `verdict` is the text above the plots.
    """

    loop: Loop | None
    verdict: str

    def __init__(
        self,
        rows: Sequence[dict[str, widgets.Widget]],
        plots: Sequence[Sequence[Plot]],
        values: dict[str, Any],
        body: Any = None,
    ) -> None:
        self.controls = {name: control for row in rows for name, control in row.items()}
        self._status, self._quiet = widgets.HTML(), True
        self.loop, self.verdict, self._kept = None, "", dict[Any, Any]()
        super().__init__(plots, [*(widgets.HBox(list(row.values())) for row in rows), self._status], body)
        for name, control in self.controls.items():
            control.observe(lambda _, name=name: self._moved(name), "value")
        self._values = {name: control.value for name, control in self.controls.items()}
        self._react(next(iter(self.controls)))
        self.set(**values)

    def __getattr__(self, name: str) -> Any:
        if name not in self.__dict__.get("controls", ()):
            raise AttributeError(name)
        return self._values[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__.get("controls", ()):
            self.set(**{name: value})
        else:
            super().__setattr__(name, value)

    def set(self, **values: Any) -> None:
        """Set controls by name, and redraw once. None leaves a control as it is."""
        if unknown := values.keys() - self.controls.keys():
            raise LoopbookError(f"There is no control {min(unknown)}. There are {', '.join(self.controls)}.")
        self._quiet = True
        try:
            # In the panel's own order, since a menu resets the sliders that follow it.
            for name in (name for name in self.controls if values.get(name) is not None):
                before = self.controls[name].value
                controls.assign(name, self.controls[name], values[name])
                if self.controls[name].value != before:
                    self._react(name)
        finally:
            self._redraw()

    def _moved(self, name: str) -> None:
        before, control = self._values[name], self.controls[name]
        self._values[name] = control.value if self._quiet else controls.reading(control, before)
        if not self._quiet and self._values[name] != before:
            self._redraw(name)

    def _put(self, **values: Any) -> None:
        """Set controls from inside a reaction or a redraw."""
        for name, value in values.items():
            controls.assign(name, self.controls[name], value)

    def _keep(self, key: Any, compute: Callable[[], Any]) -> Any:
        """Keep what a slider does not change out of its path."""
        kept = self._kept
        kept[key] = kept.pop(key) if key in kept else compute()
        if len(kept) > 40:
            del kept[next(iter(kept))]  # the one that has gone unused longest
        return kept[key]

    def _redraw(self, moved: str | None = None) -> None:
        plots = [plot for row in self._plots for plot in row]
        self._quiet, self.loop = True, None
        good, lines = None, ["Something went wrong inside loopbook. The notebook's log has the details."]
        try:
            for plot in plots:
                plot.begin()
            if moved:
                self._react(moved)
            good, lines = self._draw()
        except LoopbookError as error:  # any other error is a fault, and must reach the notebook
            lines = [str(error)]
        finally:
            for plot in plots:
                plot.end()
            self._quiet, self.verdict = False, "\n".join(lines)
            sign, tint = {True: ("✔", GREEN), False: ("✖", RED), None: ("⚠", ORANGE)}[good]
            look = f"border-left:4px solid {tint};background:{tint}18;padding:3px 8px;line-height:17px;min-height:34px"
            self._status.value = (
                f'<div class="verdict" style="{look}">{sign} {"<br>".join(map(html.escape, lines))}</div>'
            )

    def _caption(self) -> str:
        shown = [c for c in self.controls.values() if c.layout.display != "none"]
        return (
            "; ".join(f"{c.description}: {getattr(c, 'label', None) or text(c.value, 3)}" for c in shown)
            + "\n"
            + self.verdict
        )

    def _react(self, name: str) -> None:
        """Bring the other controls in line with the one that changed."""

    def _draw(self) -> tuple[bool | None, list[str]]:
        """Draw the current setting. Return whether it is good, and the verdict's lines."""
        raise NotImplementedError


def settings_words(settings: Sequence[Settings]) -> str:
    return " ".join(
        f"Loop {i}: kc {own.kc:.4g}"
        + f", ti {own.ti:.4g}" * (own.ti < math.inf)
        + f", td {own.td:.3g}" * bool(own.td)
        + "."
        for i, own in enumerate(settings, 1)
    )


def margin_words(gains: Sequence[float], phases: Sequence[float]) -> str:
    plural, angles = "s" * (len(gains) > 1), ", ".join(text(phase, 3) + "°" * (phase < math.inf) for phase in phases)
    return f"Gain margin{plural} {text(gains, 3)}; phase margin{plural} {angles}."


def loop_verdict(loop: Loop, failures: bool = True) -> str:
    """Return stability, margins, and what happens if a loop fails, in one line."""
    if not (verdict := judge(loop)):
        return verdict.reason
    margins, count = loop.margins(), loop.plant.shape[0]
    words = f"Stable. {margin_words([m.gain_up for m in margins], [m.phase for m in margins])}"
    if not failures:
        return words
    fragile = [i for i in range(count) if not judge(loop.only([j for j in range(count) if j != i]))]
    return f"{words} " + (
        f"Not stable if loop {loop_names(fragile).replace(', ', ' or ')} fails."
        if fragile
        else "Survives the loss of any one loop."
    )
