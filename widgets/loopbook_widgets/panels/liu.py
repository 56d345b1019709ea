"""The panel for Liu, Zhang and Gu."""

from functools import lru_cache
from typing import Any

import numpy as np

from loopbook.analysis.frequency import horizon, steady_gain
from loopbook.analysis.loop import Loop
from loopbook.analysis.response import Response, Scenario
from loopbook.display import rounded, text
from loopbook.drawing import BLUE, GREEN, GREY, PINK, frequency_label, regions, span, time_label
from loopbook.methods import dynamic_detuning as method
from loopbook.methods.comparison import starting_lambdas
from loopbook.model.transfer import Transfer
from loopbook.papers.liu import examples as paper
from loopbook_widgets import controls, drawing
from loopbook_widgets.panel import OWN, Panel, loop_verdict, own_plant, settings_words
from loopbook_widgets.plot import Plot


@lru_cache(maxsize=24)
def _regions(plant: Transfer, centre: tuple[float, float], form: str, decouple: bool) -> tuple[np.ndarray, np.ndarray]:
    x, y = (np.geomspace(value / 12, value * 12, 64) for value in centre)
    return regions(x, y, *method.lambda_map(plant, x, y, form, decouple=decouple))


def _scenario(plant: Transfer) -> Scenario:
    """Return a step in each setpoint, then loads that are sized to stay on the plot, whatever the inputs' units."""
    gap, steady = horizon(plant), steady_gain(plant)
    loads = [(2 * gap, j, -0.6 / max(steady[:, j], key=abs)) for j in range(2)]
    return Scenario(3 * gap, [(0, 0, 1), (gap, 1, 1)], loads)


class Liu(Panel):
    """Controls: `example`, `form`, `decouple`, `uncertainty`, `rival`, `lambda1`, `lambda2`. `design` is the result."""

    design: method.Design | None

    def __init__(self, plant: Transfer | None = None, **values: Any) -> None:
        self._examples = dict(paper.EXAMPLES)
        if own := own_plant(plant):
            method.column_dominance(own)
            start = tuple(rounded(2 * value, 2) for value in starting_lambdas(own))
            self._examples = {OWN: paper.Example(own, (start[0], start[1]), _scenario(own), {})} | self._examples
        self._outputs, self._moves = Plot("Outputs", height=220), Plot("Control moves", height=220)
        self._radii = Plot("Spectral radius", height=220, log_x=True)
        self._map = Plot("The λ plane", height=220, log_x=True, log_y=True)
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
                controls.reach(self.controls[key], value / 12, value * 12)
                self._put(**{key: value})

    def _disturbed(self, loop: Loop) -> Loop:
        return (
            loop
            if self.uncertainty == "none"
            else method.perturbed(loop, paper.UNCERTAINTIES[self.uncertainty], self.uncertainty)
        )

    def _run(self, loop: Loop) -> Response | None:
        return drawing.respond(self._disturbed(loop), self._examples[self.example].scenario)

    def _frame(self, example: paper.Example) -> Any:
        """Return the limits of the control moves, and the frequencies to draw."""
        run = self._run(method.design(example.plant, example.lambdas, decouple=self.decouple).loop)
        steady = np.linalg.pinv(example.plant(0).real)
        return span(
            np.clip(run.u, -9 * abs(steady).max(), 9 * abs(steady).max()) if run else steady, pad=0.35
        ), drawing.band(example.plant, 8, 60, 240)

    def _draw(self) -> tuple[bool | None, list[str]]:
        example, self.design = self._examples[self.example], None
        plant, (x, y), unit = example.plant, example.lambdas, f", {example.plant.time_unit}".rstrip(", ")
        self._map.axes((x / 12, x * 12), (y / 12, y * 12), f"λ₁{unit}", f"λ₂{unit}")
        self._map.handle(self.lambda1, self.lambda2, lambda a, b: self.set(lambda1=a, lambda2=b))
        stable, proved = _regions(plant, example.lambdas, self.form, self.decouple)
        self._map.area("stable", stable, BLUE, "stable")
        self._map.area("proved", proved, GREEN, "and ρ < 1 proves it")
        self._map.points("paper", x, y, GREY, "start" if self.example == OWN else "paper", "diamond")

        self.design = found = method.design(plant, (self.lambda1, self.lambda2), self.form, decouple=self.decouple)
        self.loop, run = found.loop, self._run(found.loop)
        limits, w = self._keep((self.example, self.decouple), lambda: self._frame(example))
        other = example.designs.get(self.rival)
        rival: Any = other and self._keep(
            (self.example, self.rival, self.uncertainty), lambda: self._run(Loop(plant, other))
        )
        self._outputs.axes((0, example.scenario.end), (-0.8, 1.8), time_label(plant.time_unit), "output")
        self._moves.axes((0, example.scenario.end), limits, time_label(plant.time_unit), "input")
        drawing.outputs(self._outputs, run, plant.outputs, rival, self.rival)
        drawing.moves(self._moves, run, plant.inputs, rival, self.rival)

        self._radii.axes((w[0], w[-1]), (0, 1.6), frequency_label(plant.time_unit), "ρ")
        self._radii.guide("one", w[[0, -1]], [1, 1], "limit")
        radii = [
            method.radius(found.paired, w),
            *(method.radius(found.loop, w, d, at) for at, d in paper.UNCERTAINTIES.items()),
        ]
        self._radii.line("now", w, np.transpose(radii), (GREEN, PINK, GREY), ["nominal", "input Δ", "output Δ"])

        nominal = self.uncertainty == "none"
        test = (
            method.radius_test(found.paired)
            if nominal
            else method.radius_test(found.loop, paper.UNCERTAINTIES[self.uncertainty], self.uncertainty)
        )
        settings = settings_words(found.settings).replace("kc", "kC").replace("ti", "τI").replace("td", "τD")
        premise = "a loop is not stable alone" if nominal else "the nominal loop is not stable"
        outcome = (
            "that proves stability" if test.proves else f"no proof, since {premise}" if test.peak < 1 else "no proof"
        )
        proof = f"ρ peaks at {text(test.peak, 3)}: {outcome}."
        first = "" if nominal else f"With {self.uncertainty} uncertainty: "
        kept_pi = [str(i + 1) for i, td in enumerate(found.derivative_times) if td < 0 and self.form == "PID"]
        note = f" τD is negative, so loop {' and '.join(kept_pi)} stays PI." * bool(kept_pi)
        return test.exact.stable, [first + loop_verdict(self._disturbed(found.loop)), f"{settings} {proof}{note}"]
