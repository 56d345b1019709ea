"""The panel that sets the methods' designs side by side."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import ipywidgets as widgets
from IPython import get_ipython
from IPython.display import display

from loopbook.analysis.response import Scenario
from loopbook.drawing import span, time_label
from loopbook.errors import LoopbookError
from loopbook.methods import comparison
from loopbook.methods.single_loop import close
from loopbook.model.transfer import Transfer
from loopbook_widgets import controls, drawing
from loopbook_widgets.panel import Panel, loop_verdict, settings_words
from loopbook_widgets.plot import Plot


class Tuner(Panel):
    """Runs `loopbook.tune`, with the options of that name, and shows its designs.

    Controls: `method`, `rival`, and `factor` on all gains. `comparison` is the whole result, and `design` the chosen
    design as it now stands.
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
        bar = widgets.FloatProgress(max=1, style={"description_width": "initial"}, layout={"width": "60%"})
        shown = display(bar, display_id=True) if get_ipython() else None

        def progress(what: str, fraction: float) -> None:
            bar.description, bar.value = what, fraction

        try:
            self.comparison = found = comparison.tune(
                plant, methods, pairing=pairing, scenario=scenario, max_sensitivity=max_sensitivity, progress=progress
            )
        finally:
            bar.close()
            if shown:
                shown.update({"text/html": "", "text/plain": ""}, raw=True)
        if not found.designs:
            raise LoopbookError(" ".join(["No method gave a stable design.", *found.remarks()]))
        self._scenario = replace(
            found.scenario, loads=[(t, found.pairing.index(j), size) for t, j, size in found.scenario.loads]
        )
        self._outputs, self._moves = Plot("Outputs", height=260), Plot("Control moves", height=260)
        row = {
            "method": controls.menu("design", list(found.designs)[::-1]),
            "rival": controls.menu("compare", [*sorted(found.designs, key=lambda name: name != "blt"), "none"]),
        }
        super().__init__(
            [row, {"factor": controls.log_slider("all gains times", 1, 0.2, 5)}], [[self._outputs, self._moves]], values
        )

    def _found(self) -> Any:
        chosen = self.comparison.designs[self.method]
        return [replace(own, kc=own.kc * self.factor) for own in chosen.settings], chosen.precompensator, chosen.note

    @property
    def design(self) -> comparison.Candidate:
        return comparison.assess(
            self.method, self.comparison.designs[self.method].loop.plant, self._scenario, self._found()
        )

    def _saved(self, name: str) -> Any:
        design = self.comparison.designs.get(name)
        return design and self._keep(name, lambda: drawing.respond(design.loop, self._scenario))

    def _draw(self) -> tuple[bool | None, list[str]]:
        plant, (settings, precompensator, _) = self.comparison.designs[self.method].loop.plant, self._found()
        self.loop = close(plant, settings, precompensator)
        base, rival = self._saved(self.method), self._saved(self.rival)
        reach, label = 4 * (abs(base.y).max() if base else 1), time_label(plant.time_unit)
        run = drawing.respond(self.loop, self._scenario, reach)
        self._outputs.axes((0, self._scenario.end), span(base.y if base else 1, pad=0.25), label, "output")
        self._moves.axes((0, self._scenario.end), span(base.u if base else 1, pad=0.25), label, "input")
        drawing.outputs(self._outputs, run, plant.outputs, rival, self.rival)
        drawing.moves(self._moves, run, plant.inputs, rival, self.rival)
        stable = self.loop.stability().stable
        second = settings_words(settings)
        if run and stable:
            second += f" Total IAE {run.iae.sum():.3g}; Ms {self.loop.peak_sensitivity():.3g}."
        return stable, [loop_verdict(self.loop), second]
