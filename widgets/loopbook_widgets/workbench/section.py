"""A part of the page, which stays in its place while its contents change."""

from collections.abc import Callable, Iterable
from typing import Any

import ipywidgets as widgets
from IPython.display import display

from loopbook_widgets.panels.forms import status_html
from loopbook_widgets.stills import HOW_TO_RUN, Shown, Still, as_html, is_in_notebook

# A page that was reloaded takes no more updates of its outputs, so a still can be older than the work.
_ADVICE = f"This is a saved view, and may lack your last changes. {HOW_TO_RUN}"

_retired: list[widgets.Widget] = []


class Note:
    """Lines of status: good, bad, or for None a warning."""

    def __init__(self, good: bool | None, *lines: str) -> None:
        self.good, self.lines = good, lines

    def _repr_html_(self) -> str:
        return status_html(self.good, self.lines)

    def __repr__(self) -> str:
        return "\n".join(self.lines)


def retire(widget: widgets.Widget) -> None:
    """Have a widget freed later. The browser may yet send it a move, and the kernel would log that as a fault."""
    _retired.append(widget)


def free_retired() -> None:
    while _retired:
        _close_all(_retired.pop())


def _close_all(widget: widgets.Widget) -> None:
    """Free a widget and those inside it. Until then both the kernel and the browser hold on to them."""
    inside = [each for name in ("children", "marks", "axes") for each in getattr(widget, name, ())]
    scales = list(getattr(widget, "scales", {}).values())
    widget.close()
    for each in (*inside, *scales):
        _close_all(each)


def _html_of(result: Any) -> str:
    return as_html(result._still()) if isinstance(result, Shown) else result._repr_html_()  # noqa: SLF001


class Section:
    """Its `controls` stay. Its results are panels, tables and notes, which `show` replaces.

    `catch_up` brings the results up to date. Where nobody is watching, they are displayed one by one, without controls.
    """

    def __init__(self, name: str, is_watched: bool, catch_up: Callable[[], None]) -> None:
        self._is_watched, self._catch_up = is_watched, catch_up
        self.results: list[Any] = []
        self.body = widgets.VBox()
        self.widget = widgets.VBox(layout={"max_width": "1100px"})
        self.widget.add_class("workbench")
        self.widget.add_class(f"workbench-{name}")
        self._tables: list[widgets.HTML] = []
        self.stills: list[Still] = []
        """One for each cell that shows the section."""

    def lay_out(self, above: Iterable[widgets.Widget] = (), below: Iterable[widgets.Widget] = ()) -> None:
        self.widget.children = [*above, self.body, *below]

    def show(self, *results: Any) -> None:
        old, self._tables = self._tables, []
        self.results = list(results)
        self.body.children = [self._widget_of(result) for result in results]
        for table in old:
            table.close()

    def _widget_of(self, result: Any) -> widgets.Widget:
        if hasattr(result, "widget"):
            return result.widget
        table = widgets.HTML(result._repr_html_(), layout={"overflow": "auto"})  # noqa: SLF001 (Jupyter's name)
        table.add_class("workbench-note" if isinstance(result, Note) else "jp-RenderedHTMLCommon")
        self._tables.append(table)
        return table

    def fill_stills(self) -> None:
        """Put the present results into the notebook's outputs, so that they are saved with it."""
        for still in self.stills:
            still.fill({"text/plain": "", "text/html": "".join(map(_html_of, self.results))})

    def _ipython_display_(self) -> None:
        if is_in_notebook():
            self.stills.append(Still(self.widget, _ADVICE))
        elif self._is_watched:
            display(self.widget)
        self._catch_up()
        if not self._is_watched:
            display(*self.results)
