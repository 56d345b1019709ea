"""The panel for Jensen's chapters 4 and 5: all gains at once, from the margins."""

from typing import Any

import numpy as np

from loopbook.analysis import dominance
from loopbook.analysis.frequency import horizon
from loopbook.analysis.loop import Loop
from loopbook.analysis.response import Response, Scenario
from loopbook.analysis.transmittance import exact_loci
from loopbook.drawing import CIRCLE, GREY, time_label
from loopbook.methods import margin_solver
from loopbook.model.transfer import Transfer
from loopbook.papers.jensen import examples as paper
from loopbook_widgets import controls, drawing
from loopbook_widgets.panel import MAX_LOOPS, OWN, Panel, margin_words, own_plant, settings_words
from loopbook_widgets.plot import Plot

# The margins to start from, and the time between setpoint steps.
_STARTS = {"wood-berry": ((3, 3), 80.0), "evaporator": ((2.5, 4, 4), 40.0), "unstable-reactor": ((10, 10), 5.0)}

_PHASES = {"evaporator": (30, 40, 60), "unstable-reactor": (25, 60)}


class JensenLoci(Panel):
    """Controls: `example`, `form`, `rival`, and for each loop `gain_margin1`, ... and `phase_margin1`, ...

    `solution` is the result.
    """

    solution: margin_solver.Solution | None

    def __init__(self, plant: Transfer | None = None, **values: Any) -> None:
        self._plants, self._starts = dict(paper.COMPENSATED), dict(_STARTS)
        if own := own_plant(plant):
            self._plants = {OWN: own} | self._plants
            self._starts[OWN] = ((3,) * own.shape[0], horizon(own))
        self._loci, self._outputs = Plot("Exact loci", height=330), Plot("Responses", height=330)
        choices = {
            "example": controls.menu(
                "example", [(f"{n} (reconstructed, sampled)" if n == "evaporator" else n, n) for n in self._plants]
            ),
            "form": controls.menu("controller", ["P", "PI"]),
            "rival": controls.menu("compare", ["none"]),
        }
        rows = [
            {f"{kind}_margin{i + 1}": make(i + 1) for i in range(first, first + 3)}
            for kind, make in (
                ("gain", lambda i: controls.log_slider(f"gain margin {i}", 3, 1.2, 20)),
                ("phase", lambda i: controls.slider(f"phase margin {i}", 60, 20, 90, 1)),
            )
            for first in range(0, MAX_LOOPS, 3)
        ]
        super().__init__([choices, *rows], [[self._loci, self._outputs]], values)

    def _react(self, name: str) -> None:
        margins = self._starts[self.example][0]
        if name == "example":
            controls.offer(self.controls["rival"], [*paper.DESIGNS.get(self.example, ()), "none"])
            for i, (gain, phase) in enumerate(zip(margins, _PHASES.get(self.example, [60] * MAX_LOOPS)), 1):
                self._put(**{f"gain_margin{i}": gain, f"phase_margin{i}": phase})
        if name in ("example", "form"):
            for i in range(MAX_LOOPS):
                controls.show(self.controls[f"gain_margin{i + 1}"], i < len(margins))
                controls.show(self.controls[f"phase_margin{i + 1}"], i < len(margins) and self.form == "PI")

    def _printed(self, w: np.ndarray, scenario: Scenario) -> tuple[np.ndarray, Response | None]:
        loop = Loop(self._plants[self.example], np.diag(paper.DESIGNS[self.example][self.rival]))
        return exact_loci(loop, w), drawing.respond(loop, scenario)

    def _draw(self) -> tuple[bool | None, list[str]]:
        plant, self.solution = self._plants[self.example], None
        count = plant.shape[0]
        scenario = drawing.setpoint_steps(count, self._starts[self.example][1])
        w = self._keep(self.example, lambda: drawing.band(plant, 10, 40, 500))
        gains, phases = ([getattr(self, f"{kind}_margin{i + 1}") for i in range(count)] for kind in ("gain", "phase"))
        request = (tuple(gains), tuple(phases) if self.form == "PI" else None, self.form)
        self.solution = found = self._keep((self.example, request), lambda: margin_solver.solve(plant, *request))
        self.loop, rival = found.loop, None

        radius, centre = (16, -6.0) if found.downward else (1.5, -0.1)
        self._loci.plane(radius, centre, 1.25)
        self._loci.guide("circle", CIRCLE)
        if self.rival != "none":
            loci, rival = self._keep((self.example, self.rival), lambda: self._printed(w, scenario))
            self._loci.reference("rival", loci, label="thesis")
        self._loci.line("now", exact_loci(found.loop, w), label=[f"loop {i + 1}" for i in range(count)])
        crossings = -(np.array(found.gain_margins) ** (1 if found.downward else -1))
        rays = -np.exp(1j * np.radians([m for m in found.phase_margins if np.isfinite(m)]))
        label = "−gain margin" if found.downward else "−1/gain margin"
        self._loci.points("gain", crossings + 0j, None, GREY, label, "diamond", 60)
        self._loci.segments("phase", 0, rays, GREY, "phase margin")
        self._loci.critical(-1)
        self._outputs.axes((0, scenario.end), (-0.8, 1.9), time_label(plant.time_unit), "output")
        drawing.outputs(self._outputs, drawing.respond(found.loop, scenario), plant.outputs, rival, "thesis")

        tests = dominance.dominance(found.loop)
        proof = (
            "dominant, so the loci prove stability"
            if tests.m_matrix
            else "not dominant, so stability rests on the exact root count"
        )
        margins = margin_words(found.gain_margins, found.phase_margins)
        margins = margins.replace("Gain", "Downward gain") if found.downward else margins
        first = f"Stable. {margins if found.met else found.reason}"
        return found.met or None, [
            first,
            f"{settings_words(found.settings)} I + GK is {proof} (Perron radius {tests.perron_radius:.2f}).",
        ]
