"""The panel that sets the methods' designs side by side."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import ipywidgets as widgets
from IPython import get_ipython
from IPython.display import display

from loopbook.analysis.loop import Loop
from loopbook.analysis.response import Response, Scenario
from loopbook.drawing import span, time_label
from loopbook.errors import LoopbookError
from loopbook.methods import comparison
from loopbook.methods.single_loop import close
from loopbook.model.pid import Settings
from loopbook.model.transfer import Transfer
from loopbook_widgets import controls, drawing
from loopbook_widgets.panel import Panel, loop_verdict, settings_words
from loopbook_widgets.plot import Plot


def _tune_with_progress_bar(plant: Transfer, methods: Sequence[str], **options: Any) -> comparison.Comparison:
    bar = widgets.FloatProgress(max=1, style={"description_width": "initial"}, layout={"width": "60%"})
    shown = display(bar, display_id=True) if get_ipython() else None

    def progress(what: str, fraction: float) -> None:
        bar.description, bar.value = what, fraction

    try:
        return comparison.tune(plant, methods, progress=progress, **options)
    finally:
        bar.close()
        if shown:
            shown.update({"text/html": "", "text/plain": ""}, raw=True)


class Tuner(Panel):
    """Run `loopbook.tune`, and show its designs side by side.

    Parameters
    ----------
    plant
        A square model.
    methods
        The names of the methods to run. By default, all.
    pairing
        The input of each output, counted from 0. By default, output i is paired with input i.
    scenario
        The steps to simulate and to measure IAE by. By default, a step in each setpoint and then a load.
    max_sensitivity
        The bound on Ms for "optimal". By default 2, or BLT's value if 2 is out of reach.
    values
        Starting values of the controls below, by name. Each control is also an attribute, to read or to set.

    Other Parameters
    ----------------
    method
        The design to show: the name of any method that gave a stable one.
    rival
        The design to draw behind it: another such name, or "none".
    factor
        A factor on all the gains, from 0.2 to 5.

    Attributes
    ----------
    comparison : Comparison
        The whole result of `tune`.
    design : Candidate
        The chosen design as it now stands, with `factor` applied.
    loop : Loop
        Its closed loop.
    verdict : str
        The text above the plots.

    Examples
    --------
    >>> from loopbook_widgets import Tuner
    >>> panel = Tuner(lb.load("wood-berry"), methods=["blt"], factor=2)
    >>> [round(float(settings.kc), 2) for settings in panel.design.settings]
    [0.75, -0.15]
    """

    def __init__(
        self,
        plant: Transfer,
        *,
        methods: Sequence[str] = comparison.METHODS,
        pairing: Sequence[int] | None = None,
        scenario: Scenario | None = None,
        max_sensitivity: float | None = None,
        **values: Any,
    ) -> None:
        self.comparison = _tune_with_progress_bar(
            plant, methods, pairing=pairing, scenario=scenario, max_sensitivity=max_sensitivity
        )
        designs, steps = self.comparison.designs, self.comparison.scenario
        if not designs:
            raise LoopbookError(" ".join(["No method gave a stable design.", *self.comparison.remarks()]))
        # A design's plant has its inputs in paired order, and each load must follow its input there.
        loads = [(t, self.comparison.pairing.index(j), size) for t, j, size in steps.loads]
        self._scenario = replace(steps, loads=loads)
        self._outputs, self._moves = Plot("Outputs", height=260), Plot("Control moves", height=260)
        row = {
            "method": controls.menu("design", list(designs)[::-1]),
            "rival": controls.menu("compare", [*sorted(designs, key=lambda name: name != "blt"), "none"]),
        }
        super().__init__(
            [row, {"factor": controls.log_slider("all gains times", 1, 0.2, 5)}], [[self._outputs, self._moves]], values
        )

    def _scaled(self) -> Any:
        """Return the chosen design's settings with `factor` applied, its precompensator, and its note."""
        chosen = self.comparison.designs[self.method]
        settings = [replace(pid, kc=pid.kc * self.factor) for pid in chosen.settings]
        return settings, chosen.precompensator, chosen.note

    @property
    def design(self) -> comparison.Candidate:
        return comparison.assess(
            self.method, self.comparison.designs[self.method].loop.plant, self._scenario, self._scaled()
        )

    def _response_as_tuned(self, name: str) -> Response | None:
        if name not in self.comparison.designs:
            return None
        return self._keep(name, lambda: drawing.respond(self.comparison.designs[name].loop, self._scenario))

    def _draw(self) -> tuple[bool | None, list[str]]:
        plant = self.comparison.designs[self.method].loop.plant
        settings, precompensator, _ = self._scaled()
        self.loop = close(plant, settings, precompensator)
        # The design as tuned sets the axes, so that they stay put while the factor is dragged.
        base, rival = self._response_as_tuned(self.method), self._response_as_tuned(self.rival)
        reach = 4 * (abs(base.y).max() if base else 1)
        run = drawing.respond(self.loop, self._scenario, reach)
        self._draw_responses(plant, run, base, rival)
        return self._words(self.loop, settings, run)

    def _draw_responses(
        self, plant: Transfer, run: Response | None, base: Response | None, rival: Response | None
    ) -> None:
        label = time_label(plant.time_unit)
        self._outputs.axes((0, self._scenario.end), span(base.y if base else 1, pad=0.25), label, "output")
        self._moves.axes((0, self._scenario.end), span(base.u if base else 1, pad=0.25), label, "input")
        drawing.outputs(self._outputs, run, plant.outputs, rival, self.rival)
        drawing.moves(self._moves, run, plant.inputs, rival, self.rival)

    def _words(self, loop: Loop, settings: Sequence[Settings], run: Response | None) -> tuple[bool | None, list[str]]:
        stable = loop.stability().stable
        second = settings_words(settings)
        if run and stable:
            second += f" Total IAE {run.iae.sum():.3g}; Ms {loop.peak_sensitivity():.3g}."
        return stable, [loop_verdict(loop), second]
