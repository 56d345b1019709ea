"""The picture that a saved notebook keeps of each panel, for readers without a kernel.

JupyterLab shows an error for a widget that the kernel no longer has, and passes over any picture in the same output.
So the picture is an output of its own, straight after the widget's, with a style sheet that shows one of the two.
An untrusted notebook loses both the widget and the style sheet, which leaves the picture.
"""

import base64
import html
import os
import pickle
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import ipywidgets as widgets
from IPython.display import display

from loopbook.drawing import Chart, can_draw_stills, figure
from loopbook.errors import LoopbookError
from loopbook.files import storage
from loopbook_widgets.later import after_this_cell, is_awaited

Bundle = dict[str, Any]
"""An output's contents, by MIME type."""

HOW_TO_RUN = "To bring it to life, choose <b>Run ▸ Run All Cells</b>."

_OUTPUT = ".jp-OutputArea-child"
_WIDGET = ".jp-OutputArea-output.lm-Panel"  # it has the class jupyter-widgets while it shows an error
_STILL = ".jp-OutputArea-output > .loopbook-still"
# The rules, in order:
# 1, 2. Only JupyterLab's kind of page shows a still. Elsewhere it would stand under the live panel.
# 3. A widget without a view, which is an error or a wait, gives way to its still.
# 4. A still gives way to a live view.
# 5. After a restart the view stays, with the user's last setting. Of the still, only its advice is shown.
# 6. While a widget may yet load, the advice is held back for a few seconds.
# No rule has a *, which would make the browser check them all whenever a curve changes.
_STYLE = f"""<style>
.loopbook-still {{display: none}}
{_OUTPUT} .loopbook-still {{display: block}}
{_OUTPUT}:has(> {_WIDGET}):not(:has(> {_WIDGET} > .lm-Widget)):has(+ {_OUTPUT} > {_STILL}) {{display: none}}
{_OUTPUT}:has(> {_WIDGET} > .lm-Widget:not(.jupyter-widgets-disconnected)) + {_OUTPUT}:has(> {_STILL}) {{
  display: none
}}
{_OUTPUT}:has(> {_WIDGET} > .lm-Widget) + {_OUTPUT} .loopbook-saved {{display: none}}
{_OUTPUT}:has(> {_WIDGET}:not(.jupyter-widgets)) + {_OUTPUT} .loopbook-advice {{animation: loopbook-wait 4s}}
@keyframes loopbook-wait {{from, to {{visibility: hidden}}}}
</style>"""

# The last picture of each set of plots, under the first of them, with what it was drawn from.
_drawn: WeakKeyDictionary[Chart, tuple[int, str]] = WeakKeyDictionary()


def is_served() -> bool:
    """Tell whether this is an app of `loopbook serve`, which is live and is never saved."""
    return os.environ.get("SERVER_SOFTWARE", "").startswith("voila")


def is_in_notebook() -> bool:
    """Tell whether a person has this notebook open, in JupyterLab or in the live book."""
    return not is_served() and (is_awaited() or sys.platform == "emscripten")


def save_picture(picture: Any, path: storage.PathLike, overwrite: bool) -> None:
    kind = Path(path).suffix.lower()[1:]
    if kind not in ("png", "svg", "pdf"):
        raise LoopbookError(f"End the name of a picture in .png, .svg or .pdf, unlike {Path(path).name!r}.")
    storage.write(path, picture.as_bytes(kind), overwrite)


def still_picture(plots: Sequence[Sequence[Chart]], caption: str = "") -> Bundle:
    """Return the plots as a picture, if Matplotlib is there. They are drawn again only if they have changed."""
    if not (plots and can_draw_stills()):
        return {}
    charts = [chart for row in plots for chart in row]
    contents = [(chart.title, chart.x, chart.y, chart.marks) for chart in charts]
    fingerprint = hash(pickle.dumps((contents, caption)))
    if charts[0] not in _drawn or _drawn[charts[0]][0] != fingerprint:
        _drawn[charts[0]] = fingerprint, base64.b64encode(figure(plots, caption).as_bytes("png")).decode()
    return {"image/png": _drawn[charts[0]][1]}


def as_html(still: Bundle) -> str:
    if "text/html" in still:
        return still["text/html"]
    words = html.escape(still["text/plain"])
    if "image/png" in still:
        return f'<img alt="{words}" src="data:image/png;base64,{still["image/png"]}" style="max-width:100%">'
    return "".join(f"<div>{line}</div>" for line in words.splitlines())


class Still:
    """Display a widget, and after it the output that takes its place once the kernel has gone.

    `advice` is a line of HTML for the reader of that output.
    """

    def __init__(self, widget: widgets.Widget, advice: str) -> None:
        self._advice = advice
        display(widget._repr_mimebundle_() | {"text/plain": ""}, raw=True)  # noqa: SLF001 (Jupyter's name)
        self._output = display(self._bundle({"text/plain": ""}, advice), raw=True, display_id=True)

    def fill(self, still: Bundle, is_whole: bool = False) -> None:
        """Put this into the output. If it `is_whole`, it lacks nothing that the widget has, and needs no advice."""
        self._output.update(self._bundle(still, "" if is_whole else self._advice), raw=True)

    @staticmethod
    def _bundle(still: Bundle, advice: str) -> Bundle:
        look = "border-left:4px solid #8a8a8a;padding:3px 8px;margin:4px 0"
        line = f'<div class="loopbook-advice" style="{look}">{advice}</div>' if advice else ""
        saved = f'<div class="loopbook-saved">{as_html(still)}</div>'
        # A picture stays under its own type too, for an export that has no HTML, such as PDF.
        return still | {"text/html": f'<div class="loopbook-still">{_STYLE}{line}{saved}</div>'}


class Shown:
    """What a notebook shows as a live `widget`, and keeps as a still."""

    widget: widgets.Widget

    def _still(self) -> Bundle:
        """Return what is on show now, as text and perhaps as a picture or HTML."""
        raise NotImplementedError

    def _has_controls(self) -> bool:
        return True

    def _repr_mimebundle_(self, **_: Any) -> Bundle:
        return self.widget._repr_mimebundle_() | self._still()

    def _ipython_display_(self) -> None:
        if is_served():
            display(self.widget)
        elif is_in_notebook():
            output = Still(self.widget, f"This is a saved view, and is not live. {HOW_TO_RUN}")
            after_this_cell(lambda: self._fill_still(output))  # a picture is slow to draw, and the widget must not wait
        else:
            raise NotImplementedError  # IPython then asks for `_repr_mimebundle_`

    def _fill_still(self, output: Still) -> None:
        still = self._still()
        output.fill(still, is_whole="image/png" in still and not self._has_controls())
