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
# The phase margins to start from, in degrees, where they are not 60.
_PHASES = {"evaporator": (30, 40, 60), "unstable-reactor": (25, 60)}


class JensenLoci(Panel):
    """The exact loci of the loops, with all the gains solved at once from the margins that you ask for.

    Parameters
    ----------
    plant
        A plant of 2 to 6 loops. It joins the examples as "your plant", and is shown first.
    values
        Starting values of the controls below, by name. Each control is also an attribute, to read or to set.

    Other Parameters
    ----------------
    example
        "wood-berry", "evaporator" or "unstable-reactor", each with the thesis' compensator; or "your plant".
    form
        The controllers: "P" or "PI".
    rival
        A design of the thesis to draw behind, such as "printed for margins (3, 3)"; or "none".
    gain_margin1, gain_margin2, ...
        Each loop's gain margin with the others closed, as a factor from 1.2 to 20. It is a downward margin if
        `solution.downward` is true.
    phase_margin1, phase_margin2, ...
        Each loop's phase margin, from 20 to 90 degrees. Only "PI" uses them.

    Attributes
    ----------
    solution : margin_solver.Solution or None
        The settings and the margins that they reach, or None if the setting is impossible.
    loop : Loop or None
        Its closed loop.
    verdict : str
        The text above the plots.

    References
    ----------
    Jensen (1981), chapters 4 and 5.

    Examples
    --------
    >>> from loopbook_widgets import JensenLoci
    >>> panel = JensenLoci(gain_margin1=4, gain_margin2=2)
    >>> [round(float(margin.gain_up), 1) for margin in panel.loop.margins()]
    [4.0, 2.0]
    """

    solution: margin_solver.Solution | None

    def __init__(self, plant: Transfer | None = None, **values: Any) -> None:
        self._plants, self._starts = dict(paper.COMPENSATED), dict(_STARTS)
        plant = own_plant(plant)
        if plant is not None:
            self._plants = {OWN: plant} | self._plants
            self._starts[OWN] = ((3,) * plant.shape[0], horizon(plant))
        self._loci, self._outputs = Plot("Exact loci", height=330), Plot("Responses", height=330)
        choices = {
            "example": controls.menu(
                "example", [(f"{n} (reconstructed, sampled)" if n == "evaporator" else n, n) for n in self._plants]
            ),
            "form": controls.menu("controller", ["P", "PI"]),
            "rival": controls.menu("compare", ["none"]),
        }
        loops = range(1, MAX_LOOPS + 1)
        sliders = [(f"gain_margin{i}", controls.log_slider(f"gain margin {i}", 3, 1.2, 20)) for i in loops]
        sliders += [(f"phase_margin{i}", controls.slider(f"phase margin {i}", 60, 20, 90, 1)) for i in loops]
        rows = [dict(sliders[i : i + 3]) for i in range(0, len(sliders), 3)]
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

    def _solve(self, plant: Transfer) -> margin_solver.Solution:
        loops = range(1, plant.shape[0] + 1)
        gains = tuple(getattr(self, f"gain_margin{i}") for i in loops)
        phases = tuple(getattr(self, f"phase_margin{i}") for i in loops) if self.form == "PI" else None
        request = (gains, phases, self.form)
        return self._keep((self.example, request), lambda: margin_solver.solve(plant, *request))

    def _draw(self) -> tuple[bool | None, list[str]]:
        self.solution = None
        plant = self._plants[self.example]
        scenario = drawing.setpoint_steps(plant.shape[0], self._starts[self.example][1])
        w = self._keep(self.example, lambda: drawing.band(plant, 10, 40, 500))
        self.solution = self._solve(plant)
        self.loop = self.solution.loop
        rival_loci, rival_run = None, None
        if self.rival != "none":
            rival_loci, rival_run = self._keep((self.example, self.rival), lambda: self._printed(w, scenario))
        self._draw_loci(self.solution, w, rival_loci)
        self._draw_outputs(self.loop, scenario, rival_run)
        return self._words(self.solution)

    def _draw_loci(self, solution: margin_solver.Solution, w: np.ndarray, rival: np.ndarray | None) -> None:
        if solution.downward:
            radius, centre, power, label = 16.0, -6.0, 1, "−gain margin"
        else:
            radius, centre, power, label = 1.5, -0.1, -1, "−1/gain margin"
        self._loci.plane(radius, centre, 1.25)
        self._loci.guide("circle", CIRCLE)
        if rival is not None:
            self._loci.reference("rival", rival, label="thesis")
        names = [f"loop {i + 1}" for i in range(solution.loop.plant.shape[0])]
        self._loci.line("now", exact_loci(solution.loop, w), label=names)
        crossings = -(np.array(solution.gain_margins) ** power)
        rays = -np.exp(1j * np.radians([margin for margin in solution.phase_margins if np.isfinite(margin)]))
        self._loci.points("gain", crossings + 0j, None, GREY, label, "diamond", 60)
        self._loci.segments("phase", 0, rays, GREY, "phase margin")
        self._loci.critical(-1)

    def _draw_outputs(self, loop: Loop, scenario: Scenario, rival: Response | None) -> None:
        plant = self._plants[self.example]
        self._outputs.axes((0, scenario.end), (-0.8, 1.9), time_label(plant.time_unit), "output")
        drawing.outputs(self._outputs, drawing.respond(loop, scenario), plant.outputs, rival, "thesis")

    def _words(self, solution: margin_solver.Solution) -> tuple[bool | None, list[str]]:
        tests = dominance.dominance(solution.loop)
        if tests.m_matrix:
            proof = "dominant, so the loci prove stability"
        else:
            proof = "not dominant, so stability rests on the exact root count"
        second = f"{settings_words(solution.settings)} I + GK is {proof} (Perron radius {tests.perron_radius:.2f})."
        if not solution.met:
            return None, [f"Stable. {solution.reason}", second]
        margins = margin_words(solution.gain_margins, solution.phase_margins)
        if solution.downward:
            margins = margins.replace("Gain", "Downward gain")
        return True, [f"Stable. {margins}", second]
