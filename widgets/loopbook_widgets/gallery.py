"""A paper's figures in a notebook."""

import base64
import html
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import ipywidgets as widgets
from IPython.display import display

from loopbook.drawing import can_draw_stills
from loopbook.errors import LoopbookError
from loopbook.files.storage import PathLike
from loopbook.papers import figure_of, figures_of
from loopbook.papers.figure import PaperFigure
from loopbook_widgets import controls
from loopbook_widgets.board import Board
from loopbook_widgets.panel import Panel
from loopbook_widgets.plot import Plot
from loopbook_widgets.stills import Bundle, Shown, save_picture

# More figures than this go behind a menu.
_MOST_AT_ONCE = 6


def _words(paper: str, figure: PaperFigure) -> tuple[str, str]:
    """Return what stands above a figure, and what stands below it."""
    below = f"<p>{html.escape(figure.caption)}</p>"
    if figure.panel:
        below += f'<p>To move it: <code>figures.panel("{paper}", "{figure.number}")</code></p>'
    return f"<p><b>{html.escape(figure.heading)}</b></p>", below


def _block(markup: str) -> str:
    return f'<div style="max-width:900px;line-height:1.4">{markup}</div>'


def _as_html(paper: str, figure: PaperFigure) -> str:
    (above, below), image = _words(paper, figure), ""
    if figure.charts:
        picture = base64.b64encode(figure.plot(captioned=False).as_bytes("png")).decode()
        image = f'<img alt="{html.escape(figure.title)}" src="data:image/png;base64,{picture}" style="max-width:100%">'
    return _block(above + image + below)


def _as_widgets(paper: str, figure: PaperFigure) -> list[widgets.Widget]:
    """Return the figure drawn by bqplot, for a kernel without Matplotlib."""
    above, below = (widgets.HTML(_block(words)) for words in _words(paper, figure))
    rows = figure.charts() if figure.charts else []
    return [above, Board([[Plot.of(chart) for chart in row] for row in rows]).widget, below]


class Gallery(Shown):
    """Figures with their captions. If there are many, `menu` chooses one, and each is computed when first chosen."""

    def __init__(self, paper: str, figures: Sequence[PaperFigure]) -> None:
        self._paper, self._figures, self._drawn = paper, figures, dict[str, str]()
        self.menu: widgets.Dropdown | None = None
        self._has_pictures = can_draw_stills()
        if len(figures) > (_MOST_AT_ONCE if self._has_pictures else 1):
            self.menu = controls.menu("figure", [(f"{f.number}  {f.title}", f.number) for f in figures])
            self.menu.layout.max_width = "880px"
            self.menu.observe(self._chosen, "value")
        self._view = widgets.HTML()
        self._above = [self.menu] if self.menu else []
        self.widget = widgets.VBox([*self._above, self._view])
        if self.menu or not self._has_pictures:
            self._chosen()

    def _shown(self) -> list[PaperFigure]:
        return [figure for figure in self._figures if self.menu is None or figure.number == self.menu.value]

    def plot(self, ax: Any = None) -> Any:
        """Return the figure on show as a Matplotlib figure, or draw it into the axes `ax`, one for each sub-plot."""
        if len(shown := self._shown()) > 1:
            raise LoopbookError(
                f'Choose one figure first, such as figures.paper("{self._paper}", "{shown[0].number}").'
            )
        return shown[0].plot(ax=ax)

    def savefig(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the figure on show to a .png, .svg or .pdf file."""
        save_picture(self.plot(), path, overwrite)

    def _chosen(self, _: Any = None) -> None:
        self._view.value = "Computing …"  # the last figure must not stay up under another's number
        self.widget.children = [*self._above, self._view]
        if self._has_pictures:
            self._view.value = self._html()
        else:
            parts = [part for figure in self._shown() for part in _as_widgets(self._paper, figure)]
            self.widget.children = [*self._above, *parts]

    def _html(self) -> str:
        shown = self._shown()
        for figure in shown:
            if figure.number not in self._drawn:
                self._drawn[figure.number] = _as_html(self._paper, figure)
        return "".join(self._drawn[figure.number] for figure in shown)

    def _is_html(self) -> bool:
        """Tell whether it needs no widget."""
        return self._has_pictures and self.menu is None

    def _still(self) -> Bundle:
        headings = {"text/plain": "\n".join(figure.heading for figure in self._figures)}
        return headings | {"text/html": self._html()} if self._has_pictures else headings

    def _repr_mimebundle_(self, **_: Any) -> Bundle:
        return self._still() if self._is_html() else super()._repr_mimebundle_()

    def _ipython_display_(self) -> None:
        if self._is_html():
            display(self._still(), raw=True)
        else:
            super()._ipython_display_()


def paper(name: str, number: str | int | None = None) -> Gallery:
    """Show a paper's own figures, redrawn, each with a caption that says what to see and what was assumed.

    Parameters
    ----------
    name
        "liu", "balchen", "tsay" or "jensen".
    number
        The paper's number for one figure, such as 6 or "5.27". By default all, behind a menu if they are many.

    Returns
    -------
    Gallery
        A notebook shows it.

    Examples
    --------
    >>> from loopbook_widgets import figures
    >>> gallery = figures.paper("liu", 6)
    """
    if not figures_of(name):
        raise LoopbookError(f"Our copy of {name.capitalize()}'s paper has no figure that could be computed.")
    return Gallery(name, figures_of(name) if number is None else [figure_of(name, number)])


def panel(name: str, number: str | int) -> Panel:
    """Open a live panel at the setting of one of a paper's figures.

    Parameters
    ----------
    name
        "liu", "balchen", "tsay" or "jensen".
    number
        The paper's number for the figure, such as 6 or "5.27".

    Returns
    -------
    Panel

    Examples
    --------
    >>> from loopbook_widgets import figures
    >>> figures.panel("liu", 6).lambda2
    6.0
    """
    figure = figure_of(name, number)
    if not figure.panel:
        movable = ", ".join(other.number for other in figures_of(name) if other.panel)
        raise LoopbookError(f"No panel shows figure {number}. These have one: {movable}.")
    return getattr(import_module("loopbook_widgets"), figure.panel)(**figure.setting)
