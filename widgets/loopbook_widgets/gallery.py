"""A paper's figures in a notebook."""

import base64
import html
from collections.abc import Sequence
from typing import Any

import ipywidgets as widgets

from loopbook.papers.figure import PaperFigure
from loopbook_widgets import controls

# More figures than this go behind a menu.
_MOST_AT_ONCE = 6


def _as_html(paper: str, figure: PaperFigure) -> str:
    parts = [f"<p><b>{html.escape(figure.heading)}</b></p>"]
    if figure.charts:
        picture = base64.b64encode(figure.plot(captioned=False).as_bytes("png")).decode()
        source = f"data:image/png;base64,{picture}"
        parts.append(f'<img alt="{html.escape(figure.title)}" src="{source}" style="max-width:100%">')
    parts.append(f"<p>{html.escape(figure.caption)}</p>")
    if figure.panel:
        parts.append(f'<p>To move it: <code>figures.panel("{paper}", "{figure.number}")</code></p>')
    return f'<div style="max-width:900px;line-height:1.4">{"".join(parts)}</div>'


class Gallery:
    """Figures with their captions. If there are many, `menu` chooses one, and each is computed when first chosen."""

    def __init__(self, paper: str, figures: Sequence[PaperFigure]) -> None:
        self._paper, self._figures, self._drawn = paper, figures, dict[str, str]()
        self.menu: widgets.Dropdown | None = None
        if len(figures) > _MOST_AT_ONCE:
            self.menu = controls.menu("figure", [(f"{f.number}  {f.title}", f.number) for f in figures])
            self.menu.layout.max_width = "880px"
            self._view = widgets.HTML(self._html())
            self.menu.observe(self._chosen, "value")
            self.widget = widgets.VBox([self.menu, self._view])

    def _chosen(self, _: Any) -> None:
        self._view.value = "Computing …"  # the last figure must not stay up under another's number
        self._view.value = self._html()

    def _html(self) -> str:
        shown = [figure for figure in self._figures if self.menu is None or figure.number == self.menu.value]
        for figure in shown:
            if figure.number not in self._drawn:
                self._drawn[figure.number] = _as_html(self._paper, figure)
        return "".join(self._drawn[figure.number] for figure in shown)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        still = {"text/plain": "\n".join(figure.heading for figure in self._figures), "text/html": self._html()}
        return still if self.menu is None else self.widget._repr_mimebundle_() | still
