"""Plots in rows, as a notebook shows them."""

from collections.abc import Sequence
from typing import Any

import ipywidgets as widgets

from loopbook.drawing import figure
from loopbook.files.storage import PathLike
from loopbook_widgets.plot import Plot
from loopbook_widgets.stills import Bundle, Shown, save_picture, still_picture

_STYLE = """<style>
.loopbook .number {overflow: visible}
.loopbook .number > .widget-text {flex: 0 0 auto; width: auto; margin: 0}
.loopbook .number .widget-label {width: auto}
.loopbook .number .widget-text input {flex: 0 0 62px; width: 62px; padding: 0 2px; text-align: center}
.loopbook .number > .widget-hslider {flex: 1 1 60px; width: 60px; min-width: 44px; margin: 0 0 0 4px}
.loopbook .refusal {line-height: 17px; padding: 3px 12px; color: var(--jp-error-color1)}
.loopbook .widget-text input {min-width: 0; width: 70px}
.loopbook .widget-dropdown > select {min-width: 0; width: auto; flex: 1 1 auto}
.loopbook .bqplot text.axislabel {font-size: 12px !important; fill: var(--jp-ui-font-color1) !important}
.loopbook .bqplot text.label {paint-order: stroke; stroke: var(--jp-layout-color0) !important; stroke-width: 3px}
.loopbook path[style*="dasharray: 2"] {stroke-dasharray: 2 3 !important}
.loopbook path[style*="dasharray: 10"] {stroke-dasharray: 6 3 !important}
.loopbook .verdict[data-room] {display: grid}
.loopbook .verdict[data-room] > div {grid-area: 1 / 1}
.loopbook .verdict[data-room]::after {
  content: attr(data-room); grid-area: 1 / 1; visibility: hidden; white-space: pre-line
}
.loopbook .noUi-handle:focus-visible {outline: 2px solid var(--jp-brand-color1); outline-offset: 2px}
@media (max-width: 640px) {
.loopbook {--is-phone: 1}
.loopbook .widget-vbox:has(> .bqplot) {container-type: inline-size}
.loopbook .number > .widget-text:not(:only-child) {height: auto; min-height: 28px; max-width: 60%; align-items: center}
.loopbook .number .widget-label {flex: 0 1 auto; height: auto; white-space: normal; line-height: 14px}
.loopbook .widget-hbox:not(.number) {flex-wrap: wrap}
.loopbook .widget-hbox > :is(.widget-vbox, .widget-html, .widget-dropdown, .number:has(.widget-hslider)) {
  flex: 1 1 90% !important; max-width: none !important
}
.loopbook .widget-hbox:not(.number) > .widget-text {flex: 1 1 40% !important}
}
</style>"""


class Board(Shown):
    """Plots in rows. A notebook shows them live, and keeps a picture for readers without a kernel."""

    def __init__(self, plots: Sequence[Sequence[Plot]], above: Sequence[widgets.Widget] = (), body: Any = None) -> None:
        self._plots = plots
        if body:
            rows = [body]
        else:
            rows = [widgets.HBox([plot.box for plot in row], layout={"align_items": "flex-end"}) for row in plots]
        style = widgets.HTML(_STYLE, layout={"display": "none"})
        self.widget = widgets.VBox([style, *above, *rows], layout={"max_width": "1100px"})
        self.widget.add_class("loopbook")

    def _all_plots(self) -> list[Plot]:
        return [plot for row in self._plots for plot in row]

    def plot(self, ax: Any = None) -> Any:
        """Return the plots as a Matplotlib figure, or draw them into the axes `ax`, one for each plot."""
        return figure(self._plots, self._caption(), ax)

    def savefig(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the plots to a .png, .svg or .pdf file."""
        save_picture(self.plot(), path, overwrite)

    def _caption(self) -> str:
        return ""

    def _has_controls(self) -> bool:
        return bool(self._caption())

    def _still(self) -> Bundle:
        summary = self._caption() or "; ".join(plot.title for plot in self._all_plots())
        return {"text/plain": summary} | still_picture(self._plots, self._caption())
