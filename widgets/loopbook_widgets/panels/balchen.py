"""The panel for Balchen."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from loopbook.analysis.frequency import horizon, stable_plant
from loopbook.analysis.loop import Loop, judge, loop_names
from loopbook.analysis.response import Scenario
from loopbook.display import text
from loopbook.drawing import BLUE, CIRCLE, GREEN, GREY, ORANGE, phase_and_db, time_label
from loopbook.methods import interaction_locus as method
from loopbook.methods.single_loop import largest_gain, own_gain, pi_shapes
from loopbook.model.building import diag
from loopbook.model.transfer import Transfer
from loopbook.papers.balchen import examples as paper
from loopbook.papers.plants import MIXING
from loopbook_widgets import controls, drawing
from loopbook_widgets.panel import Panel, own_plant
from loopbook_widgets.plot import Plot


class Balchen(Panel):
    """Controls: `design`, `delays` ("paper" or "exact"), `setpoint`, and `zeta1`, `zeta2`, ... for each loop.

    On your own plant each loop is PI, delays are exact, and ζ stands for the gain margin shown beside it.
    """

    def __init__(self, plant: Transfer | None = None, **values: Any) -> None:
        self._own = own_plant(plant)
        self._plant = stable_plant(self._own or MIXING, "Balchen's method")
        count = self._plant.shape[0]
        self._designs: dict[str, Sequence[float]] = dict(paper.DESIGNS)
        self._w, self._end = np.r_[np.linspace(1e-4, 0.0038, 12), np.geomspace(0.004, 2.5, 320)], 400.0
        if own := self._own:
            self._designs = {f"gain margins of {m}": [paper.damping(m)] * count for m in (2, 3, 4)}
            self._limits = [self._limit(i, shape) for i, shape in enumerate(pi_shapes(own))]
            self._w, self._end = drawing.band(own, 30, 30, 420), horizon(own, 12)
        self._plane, self._chart = (
            Plot("Y ∏M in the complex plane", height=220),
            Plot("Y ∏M in dB and phase", height=220),
        )
        self._vectors, self._outputs = Plot("∏M against 1/Y", height=220), Plot("Responses", height=220)
        choices = {
            "design": controls.menu("design", self._designs),
            "delays": controls.menu(
                "delays", [("the paper's approximate M", "paper"), ("exact", "exact")][bool(own) :]
            ),
            "setpoint": controls.menu("step in", [(name, i + 1) for i, name in enumerate(self._plant.outputs)]),
        }
        sliders = [(f"zeta{i + 1}", controls.log_slider("ζ", 1, 0.15, 3)) for i in range(count)]
        rows = [choices, *(dict(sliders[i : i + 3]) for i in range(0, count, 3))]
        super().__init__(rows, [[self._plane, self._chart], [self._vectors, self._outputs]], {"setpoint": 2} | values)

    def _limit(self, i: int, shape: Transfer) -> Transfer:
        element = self._plant[i, i]
        return (
            shape
            * largest_gain(lambda k: {"": Loop(element, k * shape)}, 0, 1 / own_gain(self._plant, i), 1.0001, 0)[0]
        )

    def _react(self, name: str) -> None:
        if name == "design":
            self._put(**{f"zeta{i + 1}": zeta for i, zeta in enumerate(self._designs[self.design])})

    def _closed(self, zetas: Sequence[float], exact: bool) -> Loop:
        if self._own:
            return Loop(self._own, diag([limit / paper.gain_margin(zeta) for limit, zeta in zip(self._limits, zetas)]))
        return paper.exact(zetas) if exact else paper.approximate(zetas)

    def _draw_response(self, zetas: Sequence[float], model: Loop) -> None:
        own, i = self._own, self.setpoint - 1
        loop = model if own else paper.simulated(zetas, self.delays == "exact")
        # The mixing process shows each output as a share of its own setpoint, since their units differ.
        scale = np.ones(model.plant.shape[0]) if own else paper.SETPOINTS[i] / paper.SETPOINTS
        run = drawing.respond(loop, Scenario(self._end, [(0, i, 1)]), 6 / scale.min(), judge(model))
        self._outputs.axes(
            (0, self._end), (-1.5, 3), time_label(self._plant.time_unit), "output" if own else "relative change"
        )
        if run:
            self._outputs.line("now", run.t, run.y[:, -len(scale) :] * scale, label=self._plant.outputs)
        drawing.remark(self._outputs, run)

    def _draw(self) -> tuple[bool | None, list[str]]:
        exact, w = self.delays == "exact", self._w
        zetas = [getattr(self, f"zeta{i + 1}") for i in range(self._plant.shape[0])]
        for i, zeta in enumerate(zetas):
            self.controls[f"zeta{i + 1}"].description = f"ζ{controls.SUBSCRIPTS[i]} (GM {paper.gain_margin(zeta):#.3g})"
        model = self._closed(zetas, exact)
        self.loop = model if exact else self._closed(zetas, True)
        verdict, locus = method.analyze(model), method.locus(model, w)
        rival = self._keep(
            (self.design, exact), lambda: method.locus(self._closed(self._designs[self.design], exact), w)
        )
        margins = verdict.margins

        self._plane.plane(2.7, -0.5 + 1j)
        self._plane.guide("circle", CIRCLE)
        self._plane.reference("rival", rival, None, GREY, "design")
        self._plane.line("now", locus, None, BLUE, "now")
        self._plane.critical(1)

        chart = phase_and_db(locus, -100)
        self._chart.axes((-600, 30 if chart[0].real > -90 else -140), (-20, 20), "phase, °", "gain, dB")
        self._chart.reference("rival", phase_and_db(rival, -100), None, GREY)
        self._chart.line("now", chart, None, BLUE)
        for key, place, own in (("ΔK", margins.phase_crossover, GREEN), ("Δψ", margins.gain_crossover, ORANGE)):
            if place >= 0:
                point = np.interp(place, w, chart)
                self._chart.segments(key, point, 360 * np.round(point.real / 360) + 0j, own, key, 3)
        self._chart.critical([0, -360], [0, 0])

        product = paper.product_of_m(model, w)
        inner = phase_and_db(product, 0)
        outer = inner - chart - 360
        self._vectors.axes((-480, 40), (-25, 20), "phase, °", "gain, dB")
        shown = slice(0, int(np.argmax(inner.imag < -25)) or None, 12)
        self._vectors.segments("vectors", inner[shown], outer[shown], GREY, "same ω", 0.6)
        self._vectors.line("m", inner, None, BLUE, "∏M")
        self._vectors.line("y", outer, None, ORANGE, "1/Y")
        self._vectors.points("start", outer[0], None, ORANGE)

        self._draw_response(zetas, model)

        whole, source = judge(model), "With exact delays" if exact else "On the paper's M"
        numbers = f"ΔK {text(margins.gain_db, 3)} dB, Δψ {text(margins.phase, 3)}°."
        first = " ".join([f"{source}:", "stable." if whole else whole.reason, numbers, *verdict.failed_assumptions])
        groups = [
            f"({loop_names(k)}) {v.verdict}" for k, v in verdict.groups.items() if len(verdict.groups) < 4 or not v
        ]
        return (all(verdict.groups.values()) or None) if whole else False, [
            first,
            f"Pairs closed alone: {'; '.join(groups) or 'all stable, and so are the triples'}.",
        ]
