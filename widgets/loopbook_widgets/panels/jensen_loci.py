"""The panel for Jensen's chapters 4 and 5: all gains at once, from the margins."""

from typing import Any

import numpy as np

from loopbook.analysis.frequency import horizon
from loopbook.analysis.loop import Loop, stability_of
from loopbook.analysis.response import Response, Scenario
from loopbook.analysis.transmittance import exact_loci
from loopbook.course.panel_defaults import JENSEN_GAIN_MARGIN
from loopbook.display import text
from loopbook.drawing import CIRCLE, GREY, Window, time_label
from loopbook.methods.jensen import analyze, iterate, margin_solver, nearest_points
from loopbook.methods.jensen.margin_iteration import THESIS_TOLERANCE, Iterations
from loopbook.methods.single_loop import close
from loopbook.model.transfer import Transfer
from loopbook.numerics import rhp_poles
from loopbook.papers.jensen import examples as paper
from loopbook_widgets import controls, drawing
from loopbook_widgets.panel import MAX_LOOPS, USERS_PLANT, Panel, checked_plant
from loopbook_widgets.panels.jensen_planes import add_loci
from loopbook_widgets.plot import Plot
from loopbook_widgets.verdicts import PENDING, margin_words, settings_words

# The margins to start from, and the time between setpoint steps.
_STARTS = {"wood-berry": ((3, 3), 80.0), "evaporator": ((2.5, 4, 4), 40.0), "unstable-reactor": ((10, 10), 5.0)}
# The phase margins to start from, in degrees, where they are not 60.
_PHASES = {"evaporator": (30, 40, 60), "unstable-reactor": (25, 60)}
_READINGS = [("classical", "classical"), ("nearest to −1 (thesis)", "thesis")]
# The thesis' tolerance would leave the gains of P control still over much of a slider's range.
_TOLERANCES = {"P": 1e-4, "PI": THESIS_TOLERANCE}
# A locus comes in from below. With a downward margin it crosses the axis far to the left, at up to −20.
_WINDOW, _WIDE_WINDOW = Window(1.25, -0.1 - 0.2j, 1.35), Window(10.0, -9 - 3j, 1.35)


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
    reading
        "classical" reads a gain margin on the negative real axis, and uses our solver. "thesis" reads it at the point
        of the locus nearest to −1, by the real part, which is our inference. It runs the thesis' own iteration, which
        may end at an unstable loop, and with "PI" usually does.
    rival
        A design of the thesis to draw behind, such as "printed for margins (3, 3)"; or "none".
    gain_margin1, gain_margin2, ...
        Each loop's gain margin with the others closed, as a factor from 1.2 to 20. It is a downward margin if
        `solution.downward` is true.
    phase_margin1, phase_margin2, ...
        Each loop's phase margin, from 20 to 90 degrees. Only "PI" with the classical reading uses them.

    Attributes
    ----------
    solution : margin_solver.Solution or None
        The settings and the margins that they reach. None if the reading is "thesis", or no stable design was found.
    iterations : exact_loci.Iterations or None
        The course of the thesis' iteration, if the reading is "thesis".
    loop : Loop or None
        The closed loop of either.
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
    >>> JensenLoci(reading="thesis").iterations.gains[-1].round(2).tolist()
    [0.51, 0.08]
    """

    solution: margin_solver.Solution | None
    iterations: Iterations | None
    _is_wide = False

    def __init__(self, plant: Transfer | str | None = None, **values: Any) -> None:
        self._plants, self._starts = dict(paper.COMPENSATED), dict(_STARTS)
        plant = checked_plant(plant)
        if plant is not None:
            self._plants = {USERS_PLANT: plant} | self._plants
            self._starts[USERS_PLANT] = ((JENSEN_GAIN_MARGIN,) * plant.shape[0], horizon(plant))
        self._loci, self._outputs = Plot("Exact loci", height=310), Plot("Responses", height=310)
        choices = {
            "example": controls.menu(
                "example", [(f"{n} (reconstructed, sampled)" if n == "evaporator" else n, n) for n in self._plants]
            ),
            "rival": controls.menu("compare", ["none"]),
        }
        method = {"form": controls.menu("controller", ["P", "PI"]), "reading": controls.menu("margin", _READINGS)}
        loops = range(1, MAX_LOOPS + 1)
        sliders = [(f"gain_margin{i}", controls.log_slider(f"gain margin {i}", 3, 1.2, 20)) for i in loops]
        sliders += [(f"phase_margin{i}", controls.slider(f"phase margin {i}", 60, 20, 90, 1)) for i in loops]
        rows = [dict(sliders[i : i + 3]) for i in range(0, len(sliders), 3)]
        super().__init__([choices, method, *rows], [[self._loci, self._outputs]], values)

    def _react(self, name: str) -> None:
        margins = self._starts[self.example][0]
        if name == "example":
            controls.offer(self.controls["rival"], [*paper.DESIGNS.get(self.example, ()), "none"])
            for i, (gain, phase) in enumerate(zip(margins, _PHASES.get(self.example, [60] * MAX_LOOPS)), 1):
                self._put(**{f"gain_margin{i}": gain, f"phase_margin{i}": phase})
        if name in ("example", "form", "reading"):
            takes_phases = self.form == "PI" and self.reading == "classical"
            for i in range(MAX_LOOPS):
                controls.show(self.controls[f"gain_margin{i + 1}"], i < len(margins))
                controls.show(self.controls[f"phase_margin{i + 1}"], i < len(margins) and takes_phases)

    def _printed(self, w: np.ndarray, scenario: Scenario) -> tuple[np.ndarray, Response | None]:
        loop = Loop(self._plants[self.example], np.diag(paper.DESIGNS[self.example][self.rival]))
        return exact_loci(loop, w), drawing.respond(loop, scenario)

    def _margins(self, kind: str, plant: Transfer) -> tuple[float, ...]:
        return tuple(getattr(self, f"{kind}_margin{i + 1}") for i in range(plant.shape[0]))

    def _request(self, plant: Transfer) -> tuple[tuple[float, ...], tuple[float, ...] | None, str]:
        return self._margins("gain", plant), self._margins("phase", plant) if self.form == "PI" else None, self.form

    def _solve(self, plant: Transfer) -> margin_solver.Solution:
        request = self._request(plant)

        def solve(thorough: bool) -> margin_solver.Solution:
            key = (self.example, request, thorough)
            return self._keep(key, lambda: margin_solver.solve(plant, *request, thorough=thorough))

        # A thorough search is too slow for a drag. It follows a quick one that failed, once the slider is at rest.
        quick = solve(thorough=False)
        return quick if quick.met or self._is_moving else solve(thorough=True)

    def _iterate(self, plant: Transfer) -> Iterations:
        margins, form = self._margins("gain", plant), self.form

        def run() -> Iterations:
            start = paper.FIRST_GAINS.get(self.example) or margin_solver.stable_gains(plant)
            alpha, tolerance = paper.RELAXATION, _TOLERANCES[form]
            return iterate(plant, start, margins, reading="thesis", form=form, relaxation=alpha, tolerance=tolerance)

        return self._keep((self.example, margins, form), run)

    def _draw(self) -> tuple[bool | None, list[str]]:
        self.solution, self.iterations = None, None
        plant = self._plants[self.example]
        if self.reading == "thesis":
            self.iterations = self._iterate(plant)
            self._draw_loop(self.iterations.loop, wide=bool(rhp_poles(plant)))
            points = nearest_points(self.iterations.loop)
            self._loci.points("nearest", points, None, GREY, "nearest to −1", "diamond", 60)
            return _iteration_words(self.iterations, self._proof(self.iterations.loop), points)
        if self._is_moving and (settings := margin_solver.unchecked_settings(plant, *self._request(plant))):
            loop = close(plant, settings)
            if stability_of(loop):
                self._draw_loop(loop, self._is_wide)
                return True, [f"Stable. Margins {PENDING}", f"{settings_words(settings)} {self._proof(loop)}"]
        self.solution = self._solve(plant)
        self._draw_loop(self.solution.loop, wide=self.solution.downward)
        self._draw_margins(self.solution)
        return _solution_words(self.solution, self._proof(self.solution.loop), is_final=not self._is_moving)

    def _proof(self, loop: Loop) -> str:
        return self._at_rest(lambda: _nyquist_words(loop), "Encirclements")

    def _draw_loop(self, loop: Loop, wide: bool) -> None:
        self.loop, self._is_wide, plant = loop, wide, self._plants[self.example]
        scenario = drawing.setpoint_steps(plant.shape[0], self._starts[self.example][1])
        w = self._keep(self.example, lambda: drawing.band(plant, 10, 40, 500))
        rival_loci, rival_run = None, None
        if self.rival != "none":
            rival_loci, rival_run = self._keep((self.example, self.rival), lambda: self._printed(w, scenario))
        self._loci.plane(*(_WIDE_WINDOW if wide else _WINDOW))
        self._loci.guide("circle", CIRCLE)
        if rival_loci is not None:
            self._loci.reference("rival", rival_loci, label="thesis")
        add_loci(self._loci, w, exact_loci(loop, w), [f"loop {i + 1}" for i in range(plant.shape[0])])
        self._loci.critical(-1)
        self._draw_outputs(loop, scenario, rival_run, (-0.4, 2.6) if wide else (-1.1, 1.9))

    def _draw_margins(self, solution: margin_solver.Solution) -> None:
        power, label = (1, "−gain margin") if solution.downward else (-1, "−1/gain margin")
        crossings = -(np.array(solution.gain_margins) ** power)
        rays = -np.exp(1j * np.radians([margin for margin in solution.phase_margins if np.isfinite(margin)]))
        self._loci.points("gain", crossings + 0j, None, GREY, label, "diamond", 60)
        self._loci.segments("phase", 0, rays, GREY, "phase margin")

    def _draw_outputs(
        self, loop: Loop, scenario: Scenario, rival: Response | None, limits: tuple[float, float]
    ) -> None:
        plant = self._plants[self.example]
        self._outputs.axes((0, scenario.end), limits, time_label(plant.time_unit), "output")
        drawing.outputs(self._outputs, drawing.respond(loop, scenario), plant.outputs, rival, "thesis")


def _nyquist_words(loop: Loop) -> str:
    """Say what theorem 4.1 makes of the loci's encirclements of −1."""
    verdict = analyze(loop)
    radius = f"Perron radius {text(verdict.dominance.perron_radius, 2)}"
    if verdict.stable is None:
        return f"The loci prove nothing, since {verdict.reason} ({radius}); the verdict is from det(I + GK)."
    proved = "stability" if verdict.stable else "instability"
    count = f"encirclements of −1: {text(verdict.encirclements)}; needed in all: {verdict.open_loop_poles}"
    return f"I + GK is dominant ({radius}), and the loci prove {proved} ({count})."


def _solution_words(solution: margin_solver.Solution, proof: str, is_final: bool) -> tuple[bool | None, list[str]]:
    second = f"{settings_words(solution.settings)} {proof}"
    margins = margin_words(solution.gain_margins, solution.phase_margins)
    if solution.downward:
        margins = margins.replace("Gain", "Downward gain")
    if solution.met:
        return True, [f"Stable. {margins}", second]
    if is_final:
        return None, [f"{solution.reason} It is stable, and is drawn here.", second]
    return None, [
        f"Still searching for those margins {PENDING}. The nearest stable design so far is drawn here. {margins}",
        second,
    ]


def _iteration_words(run: Iterations, proof: str, points: np.ndarray) -> tuple[bool | None, list[str]]:
    second = f"{settings_words(run.settings)} {proof}"
    if not run.stable:
        return False, [
            f"{stability_of(run.loop).reason} The thesis' iteration has failed. {run.reason}",
            second,
        ]
    if not run.converged:
        return None, [f"Stable, but the margins are not met. {run.reason}", second]
    read, classical = text(-1 / points.real, 3), text([margins.gain_up for margins in run.loop.margins()], 3)
    reading = "at the points nearest to −1, by the real part (our inference)"
    return True, [f"Stable. Gain margins {read} {reading}; classically {classical}.", second]
