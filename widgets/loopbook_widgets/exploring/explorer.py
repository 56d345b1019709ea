"""The panel that `explore` returns, on which the small built-in panels stand too."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import ipywidgets as widgets

from loopbook.drawing import Axis, in_rows
from loopbook.errors import LoopbookError
from loopbook_widgets import controls
from loopbook_widgets.exploring.trial import Experiment, Trial, systems_in, trials_of
from loopbook_widgets.exploring.views import Trials, View
from loopbook_widgets.panel import Panel
from loopbook_widgets.plot import Plot

# The width over the height of a plot's inside, by the number of plots in a row.
_ASPECTS = {1: 3.6, 2: 1.8, 3: 1.15}
_OWN_ATTRIBUTES = ("loop", "loops", "verdict", "controls", "widget")


class Explorer(Panel):
    """`loops` has the present loops by name, and `loop` is the first of them.

    `words` turns the trials into the verdict's lines. With `fixed_axes`, the experiment and the views choose the axes.
    """

    loop: Any

    def __init__(
        self,
        function: Callable[..., Any],
        knobs: Mapping[str, widgets.Widget],
        views: Sequence[View],
        experiment: Experiment,
        words: Callable[[Trials, Mapping[str, Any]], list[str]],
        values: Mapping[str, Any] | None = None,
        fixed_axes: bool = False,
    ) -> None:
        for name in knobs:
            if name in _OWN_ATTRIBUTES or name.startswith("_") or hasattr(Explorer, name):
                raise LoopbookError(f"A panel has its own .{name}, so give that knob another name.")
        self._function, self._words, self._asked = function, words, experiment
        self._experiment, self._is_scaled = experiment, fixed_axes
        self._trials: dict[str, Trial] = {}
        self.loops: dict[str, Any] = {}
        self._moved_to: dict[str, Any] | None = None
        per_row = 2 if len(views) == 4 else min(len(views), 3)
        height = 240 if len(views) <= 3 else 190
        self._aspect = _ASPECTS[per_row] * 240 / height
        self._views = {Plot(view.title, height=height, log_x=view.log_x): view for view in views}
        rows = [dict(row) for row in in_rows(list(knobs.items()), 2 if len(knobs) == 4 else 3)]
        buttons = [] if fixed_axes else [controls.rescale_button(self.rescale)]
        super().__init__(rows, in_rows(list(self._views), per_row), dict(values or {}), buttons=buttons)

    def rescale(self) -> None:
        """Choose the axes anew, to suit the present setting."""
        self._clear_axes()
        self._redraw()

    def _react(self, name: str) -> None:
        if isinstance(self.controls[name], widgets.Dropdown):
            self._clear_axes()

    def _clear_axes(self) -> None:
        self._is_scaled = False
        for plot in self._views:
            plot.x, plot.y = Axis(log=plot.x.log), Axis()

    def _scale(self, systems: Mapping[str, Any]) -> None:
        """Choose the experiment. The axes of an unstable setting serve only until a stable one comes."""
        trials = list(trials_of(systems, self._asked).values())
        stable = [trial for trial in trials if trial.stability]
        if stable or not all(plot.x.limits for plot in self._views):
            self._clear_axes()
            self._experiment, self._is_scaled = self._asked.suited_to(stable or trials), bool(stable)

    def _draw(self) -> tuple[bool | None, list[str]]:
        # The user's function may be slow, so the drawing at rest takes the loops of the last move.
        if self._is_moving or self._moved_to != self._values:
            self.loops, self._moved_to = {}, None
            self.loops = systems_in(self._function(**self._values))
        self._moved_to = dict(self._values) if self._is_moving else None
        self.loop = next(iter(self.loops.values()))
        if not self._is_scaled:
            self._scale(self.loops)
        trials = trials_of(self.loops, self._experiment)
        for name, before in self._trials.items():  # a loop that this move has not changed keeps its results
            if before.experiment is self._experiment and before.system == self.loops.get(name):
                trials[name] = before
        self._trials = trials
        for trial in trials.values():
            trial.is_moving = self._is_moving
        for plot, view in self._views.items():
            view.draw(plot, trials, self._aspect)
        self._follow_past_the_edge()
        return all(trial.stability for trial in trials.values()), self._words(trials, self._values)

    def _follow_past_the_edge(self) -> None:
        """Have a response that grows followed until it is well outside the first plot."""
        limits = next(iter(self._views)).y.limits or (0, 0)
        reach = 2 * max(map(abs, limits))
        if self._is_scaled and reach > self._experiment.reach:
            self._experiment = replace(self._experiment, reach=reach)
