"""A design that the user has pinned: its curves stay behind the present ones, to compare with."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from loopbook.drawing import GREY
from loopbook.drawing.chart import Lines, Mark, Points
from loopbook_widgets.plot import HANDLE, Plot


class Setting(NamedTuple):
    """What a control shows."""

    label: str
    value: str


def _subject(plot: Plot) -> tuple[str, str, str]:
    return plot.title, plot.x.label, plot.y.label


@dataclass(frozen=True)
class Pin:
    settings: dict[str, Setting]
    verdict: str
    marks: dict[tuple[Plot, tuple[str, str, str]], dict[str, Mark]]
    """By plot and by what it showed, since a plot that turns to something else must not keep the old curves."""

    @staticmethod
    def of(plots: Sequence[Plot], settings: dict[str, Setting], verdict: str) -> "Pin":
        return Pin(settings, verdict, {(plot, _subject(plot)): dict(plot.marks) for plot in plots})

    def draw(self, plot: Plot) -> None:
        """Add the faint traces to a plot that has been drawn."""
        for key, mark in self.marks.get((plot, _subject(plot)), {}).items():
            if isinstance(mark, Lines) and mark.is_result:
                names = [f"pinned {name}" for name in mark.names] or ["pinned"]
                plot.marks[f"pinned {key}"] = mark._replace(dash="solid", width=4.5, opacity=0.25, names=tuple(names))
                plot.explain("pinned", [GREY], "band")
            elif isinstance(mark, Points) and key == HANDLE:
                plot.points("pinned handle", mark.x, mark.y, GREY, "pinned", "square", 60)

    def words(self, settings: dict[str, Setting]) -> str:
        """Return how the pinned design differs from these settings, and the first line of its verdict."""
        changed = [" ".join(setting) for name, setting in self.settings.items() if settings.get(name) != setting]
        if not changed:
            return "Pinned. Now move a control."
        return f"Pinned, with {', '.join(changed)}: {self.verdict.splitlines()[0]}"
