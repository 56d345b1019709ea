"""What a notebook shows while the Tuner's designs are being found."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import ipywidgets as widgets
from IPython import get_ipython
from IPython.display import display

from loopbook.display import table
from loopbook.model.transfer import Transfer
from loopbook.tuning import trade_off_chart
from loopbook.tuning.comparison import Comparison
from loopbook.tuning.every_method import comparisons
from loopbook.tuning.specification import specify
from loopbook_widgets.board import Board
from loopbook_widgets.plot import Plot


def tune_in_view(
    plant: Transfer, methods: Sequence[str], chart: Plot, box: widgets.Box | None, **options: Any
) -> Comparison:
    """Run `tune`, and show each design in a table and on the `chart` as soon as it is found, in `box` if given."""
    bar = widgets.FloatProgress(max=1, style={"description_width": "initial"}, layout={"width": "60%"})
    rows = widgets.HTML(layout={"flex": "2 1 0", "overflow": "auto"})
    rows.add_class("jp-RenderedHTMLCommon")
    both = widgets.HBox([rows, chart.box])
    view = Board([], [bar], both).widget
    shown = display(view, display_id=True) if get_ipython() and box is None else None
    if box is not None:
        box.children = [view]

    def progress(what: str, fraction: float) -> None:
        bar.description, bar.value = what, fraction

    try:
        for so_far in comparisons(specify(plant, **options), methods, progress):
            if (shown or box) and so_far.designs:
                undecided = replace(so_far, recommended=None)
                rows.value = f'<div style="zoom:0.85">{table(undecided)._repr_html_()}</div>'  # noqa: SLF001 (Jupyter's)
                chart.begin()
                trade_off_chart.draw(chart, so_far.designs, None)
                chart.end()
        return so_far
    finally:
        if shown:
            shown.update({"text/html": "", "text/plain": ""}, raw=True)
        if box is not None:
            box.children = []
        for widget in (view, both, rows, bar):
            widget.close()
