"""The panel for Liu, Zhang and Gu."""

from functools import lru_cache
from typing import Any

import numpy as np

from loopbook.analysis.frequency import horizon, steady_gain
from loopbook.analysis.loop import Loop
from loopbook.analysis.response import Response, Scenario
from loopbook.course.panel_defaults import liu_lambdas
from loopbook.display import text, with_unit
from loopbook.drawing import BLUE, GREEN, GREY, PINK, as_outline, frequency_label, span, time_label
from loopbook.methods import liu as method
from loopbook.methods.liu import lambda_plane
from loopbook.methods.liu.dynamic_detuning import Design
from loopbook.methods.liu.spectral_radius import perturbed, radius
from loopbook.model.transfer import Transfer
from loopbook.papers.liu import examples as paper
from loopbook_widgets import controls, drawing
from loopbook_widgets.later import after_this_cell, is_awaited
from loopbook_widgets.panel import USERS_PLANT, Panel, checked_plant
from loopbook_widgets.plot import Plot
from loopbook_widgets.verdicts import graded_verdict, pairing_obstacle, settings_words


def _reach(value: float) -> tuple[float, float]:
    """Return the range of a λ about the example's value, for its slider and for the plane."""
    return value / 12, value * 12


@lru_cache(maxsize=24)
def _regions(plant: Transfer, centre: tuple[float, float], form: str, decouple: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the outlines of the rim that is stable without proof, and of the core that the test proves."""
    stable, proved = lambda_plane.boundaries(plant, _reach(centre[0]), _reach(centre[1]), form, decouple=decouple)
    holes = [ring[::-1] for ring in proved]
    return as_outline(stable + holes), as_outline(proved)


def _scenario(plant: Transfer) -> Scenario:
    """Return a step in each setpoint, then loads that are sized to stay on the plot, whatever the inputs' units."""
    gap, steady = horizon(plant), steady_gain(plant)
    loads = [(2 * gap, j, -0.6 / max(steady[:, j], key=abs)) for j in range(2)]
    return Scenario(3 * gap, [(0, 0, 1), (gap, 1, 1)], loads)


def _example_for(plant: Transfer) -> paper.Example:
    method.column_dominance(plant)  # refuses a plant that the method cannot take
    return paper.Example(plant, liu_lambdas(plant), _scenario(plant), {})


class Liu(Panel):
    """Liu, Zhang and Gu's analytical design for two loops, with one time constant λ to tune in each.

    Parameters
    ----------
    plant
        A 2 × 2 plant. It joins the examples as "your plant", and is shown first.
    values
        Starting values of the controls below, by name. Each control is also an attribute, to read or to set.

    Other Parameters
    ----------------
    example
        "wood-berry", "vinante-luyben", "polymer-reactor" or "your plant".
    form
        The controllers: "PI" or "PID". A loop whose derivative time would be negative stays PI.
    decouple
        Whether a static decoupler precedes the plant: True or False.
    uncertainty
        Where the paper's model error perturbs the responses and the verdict: "none", "input" or "output".
    rival
        A published design to draw behind, such as "Chen" for "wood-berry"; or "none".
    lambda1, lambda2
        The time constant of each loop's desired response, in the plant's time unit, from 1/12 to 12 times the
        example's. Dragging the point in the λ plane sets both.

    Attributes
    ----------
    design : dynamic_detuning.Design or None
        The design for these λ, or None if the setting is impossible.
    loop : Loop or None
        Its closed loop, without the uncertainty.
    scenario : Scenario
        The steps whose responses are drawn.
    verdict : str
        The text above the plots.

    References
    ----------
    Liu, Zhang and Gu (2005).

    Examples
    --------
    >>> from loopbook_widgets import Liu
    >>> panel = Liu(lambda1=2.5, lambda2=6)
    >>> [round(float(settings.kc), 4) for settings in panel.design.settings]
    [0.2448, -0.0723]
    """

    design: Design | None

    def __init__(self, plant: Transfer | str | None = None, **values: Any) -> None:
        self._examples = dict(paper.EXAMPLES)
        self._mapped: tuple[str, str, bool] | None = None
        plant = checked_plant(plant)
        if plant is not None:
            self._examples = {USERS_PLANT: _example_for(plant)} | self._examples
            self._users_obstacle = pairing_obstacle(plant)
        self._outputs, self._moves = Plot("Outputs", height=198), Plot("Control moves", height=198)
        self._radii = Plot("Spectral radius", height=198, log_x=True)
        self._map = Plot("The λ plane", height=198, log_x=True, log_y=True)
        choices = {
            "example": controls.menu("example", self._examples),
            "form": controls.menu("controller", ["PI", "PID"]),
            "decouple": controls.tick("decoupler"),
            "uncertainty": controls.menu("uncertainty", ["none", "input", "output"]),
            "rival": controls.menu("compare", ["none"]),
        }
        sliders = {"lambda1": controls.log_slider("λ₁"), "lambda2": controls.log_slider("λ₂")}
        super().__init__([choices, sliders], [[self._outputs, self._moves], [self._radii, self._map]], values)

    def _react(self, name: str) -> None:
        if name == "example":
            example = self._examples[self.example]
            controls.offer(self.controls["rival"], [*example.designs, "none"])
            for key, value in zip(("lambda1", "lambda2"), example.lambdas):
                controls.reach(self.controls[key], *_reach(value))
                self._put(**{key: value})

    @property
    def scenario(self) -> Scenario:
        return self._examples[self.example].scenario

    def _obstacle(self) -> str:
        return self._users_obstacle if self.example == USERS_PLANT and not self.decouple else ""

    def _disturbed(self, loop: Loop) -> Loop:
        if self.uncertainty == "none":
            return loop
        return perturbed(loop, paper.UNCERTAINTIES[self.uncertainty], self.uncertainty)

    def _run(self, loop: Loop) -> Response | None:
        return drawing.respond(self._disturbed(loop), self.scenario)

    def _frame(self, example: paper.Example) -> tuple[tuple[float, float], np.ndarray]:
        """Return the limits of the control moves, and the frequencies to draw."""
        run = self._run(method.design(example.plant, example.lambdas, decouple=self.decouple).loop)
        steady = np.linalg.pinv(example.plant(0).real)
        largest = 9 * abs(steady).max()
        moves = np.clip(run.u, -largest, largest) if run else steady
        return span(moves, pad=0.35), drawing.band(example.plant, 8, 60, 240)

    def _rival_run(self, example: paper.Example) -> Response | None:
        if self.rival not in example.designs:
            return None
        key = (self.example, self.rival, self.uncertainty)
        return self._keep(key, lambda: self._run(Loop(example.plant, example.designs[self.rival])))

    def _map_setting(self) -> tuple[str, str, bool]:
        return self.example, self.form, self.decouple

    def _redraw(self, moved: str | None = None) -> None:
        """A new map is slow, so the curves are sent first, beside an empty plane."""
        super()._redraw(moved)
        if self._mapped is None and is_awaited():  # the panel itself is not on screen yet
            after_this_cell(self._follow_with_map)
        else:
            self._follow_with_map()

    def _follow_with_map(self) -> None:
        if self._mapped != self._map_setting():
            self._mapped = self._map_setting()
            super()._redraw()

    def _draw(self) -> tuple[bool | None, list[str]]:
        self.design = None
        example = self._examples[self.example]
        self._draw_map(example)  # first, so that the point can be dragged back from an impossible design
        self.design = method.design(example.plant, (self.lambda1, self.lambda2), self.form, decouple=self.decouple)
        self.loop = self.design.loop
        run = self._run(self.loop)
        move_limits, w = self._keep((self.example, self.decouple), lambda: self._frame(example))
        self._draw_responses(example, run, move_limits)
        self._draw_radii(self.design, w, example.plant.time_unit)
        return self._words(self.design)

    def _draw_map(self, example: paper.Example) -> None:
        x, y = example.lambdas
        unit = example.plant.time_unit
        self._map.axes(_reach(x), _reach(y), with_unit("λ₁", unit), with_unit("λ₂", unit))
        self._map.handle(self.lambda1, self.lambda2, lambda a, b: self._point_moved(lambda1=a, lambda2=b))
        self._map.title = "The λ plane (computing…)"
        if self._mapped == self._map_setting():
            self._map.title = "The λ plane"
            stable, proved = _regions(example.plant, example.lambdas, self.form, self.decouple)
            self._map.area("stable", stable, BLUE, "stable")
            self._map.area("proved", proved, GREEN, "and ρ < 1 proves it")
        self._map.points("paper", x, y, GREY, "start" if self.example == USERS_PLANT else "paper", "diamond")

    def _draw_responses(self, example: paper.Example, run: Response | None, move_limits: tuple[float, float]) -> None:
        plant, rival = example.plant, self._rival_run(example)
        self._outputs.axes((0, example.scenario.end), (-0.8, 1.8), time_label(plant.time_unit), "output")
        self._moves.axes((0, example.scenario.end), move_limits, time_label(plant.time_unit), "input")
        drawing.outputs(self._outputs, run, plant.outputs, rival, self.rival)
        drawing.moves(self._moves, run, plant.inputs, rival, self.rival)

    def _draw_radii(self, design: Design, w: np.ndarray, time_unit: str) -> None:
        self._radii.axes((w[0], w[-1]), (0, 1.6), frequency_label(time_unit), "ρ")
        self._radii.guide("one", w[[0, -1]], [1, 1], "limit")
        radii = [radius(design.paired, w)]
        radii += [radius(design.loop, w, error, at) for at, error in paper.UNCERTAINTIES.items()]
        self._radii.line("now", w, np.transpose(radii), (GREEN, PINK, GREY), ["nominal", "input Δ", "output Δ"])

    def _words(self, design: Design) -> tuple[bool | None, list[str]]:
        opening = "" if self.uncertainty == "none" else f"With {self.uncertainty} uncertainty: "
        settings = settings_words(design.settings).replace("kc", "kC").replace("ti", "τI").replace("td", "τD")
        second = f"{settings} {self._at_rest(lambda: self._radius_words(design), 'Peak of ρ')}"
        kept_pi = {str(i + 1): td for i, td in enumerate(design.derivative_times) if td < 0}
        if kept_pi and self.form == "PID":
            second += f" τD is negative ({text(list(kept_pi.values()), 3)}), so loop {' and '.join(kept_pi)} stays PI."
        good, first = graded_verdict(self._disturbed(design.loop), self._is_moving)
        return good, [opening + first, second]

    def _radius_words(self, design: Design) -> str:
        if self.uncertainty == "none":
            test = method.radius_test(design.paired)
            obstacle = "a loop is not stable alone"
        else:
            test = method.radius_test(design.loop, paper.UNCERTAINTIES[self.uncertainty], self.uncertainty)
            obstacle = "the nominal loop is not stable"
        if test.proves:
            outcome = "that proves stability"
        elif test.peak < 1:
            outcome = f"no proof, since {obstacle}"
        else:
            outcome = "no proof"
        return f"ρ peaks at {text(test.peak, 3)}: {outcome}."
