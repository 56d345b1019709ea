"""The panel for Mayne."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopbook.analysis.frequency import settling_scale, stable_plant
from loopbook.analysis.loop import judge
from loopbook.display import text
from loopbook.errors import LoopbookError
from loopbook.methods import sequential as method
from loopbook.methods.interaction_locus import pi_shapes
from loopbook.methods.single_loop import own_gain
from loopbook.model.transfer import Transfer, matrix
from loopbook.papers import mayne as paper
from loopbook_widgets import controls, figures
from loopbook_widgets.panel import MAX_LOOPS, OWN, Panel, own_plant
from loopbook_widgets.plot import BLUE, GREY, Plot, colour


@dataclass
class _Choice:
    """One step: the size of its gain, and the multiple of a later column that is added to its own."""

    gain: float
    factor: float = 0.0
    source: int = 0


_CURED = {"column operation, k₂ = 10": [(30, -1, 1), (10,)], "column operation, k₂ = 0.5": [(30, -1, 1), (0.5,)]}


class Mayne(Panel):
    """Controls: `example`, `design`, `step`, `source`, `factor`, `gain`, `gain_margin`, and a flag for each fault,
    such as `transducer1` and `actuator2`. A gain takes the sign that gives negative feedback."""

    def __init__(self, plant: Transfer | None = None, **values: Any) -> None:
        self._examples, self._kept, self._refusal = dict(paper.EXAMPLES), dict[Any, Any](), ""
        if own := own_plant(plant):
            gains = tuple(0.3 / own_gain(stable_plant(own, "Mayne's method"), i) for i in range(own.shape[0]))
            self._examples = {OWN: paper.Example(own, tuple(pi_shapes(own)), gains)} | self._examples
        self._loci, self._next = Plot("Return difference", height=200), Plot("What the next loop sees", height=200)
        self._outputs = Plot("Responses so far", height=200)
        self._left = Plot("What is left of a disturbance", height=200, log_x=True, log_y=True)
        choices = {
            "example": controls.menu("example", self._examples),
            "design": controls.menu("design", ["start"]),
            "step": controls.menu("step", [1]),
            "source": controls.menu("add column", [2]),
        }
        faults = {
            f"{f.kind}{f.index + 1}": controls.tick(f"{f.kind} {f.index + 1}") for f in method.single_faults(MAX_LOOPS)
        }
        sliders = {
            "factor": controls.slider("times", 0, -2, 2),
            "gain": controls.log_slider("gain"),
            "gain_margin": controls.log_slider("gain margin", 2, 1.05, 30),
        }
        super().__init__([choices, faults, sliders], [[self._loci, self._next], [self._outputs, self._left]], values)

    @property
    def _example(self) -> paper.Example:
        return self._examples[self.example]

    def _preset(self, name: str) -> list[_Choice]:
        return [_Choice(*own) for own in _CURED.get(name) or [(abs(k),) for k in self._example.gains]]  # type: ignore[attr-defined]

    def _faults(self) -> list[method.Fault]:
        return [
            f for f in method.single_faults(self._example.plant.shape[0]) if getattr(self, f"{f.kind}{f.index + 1}")
        ]

    def _react(self, name: str) -> None:
        count, self._refusal = self._example.plant.shape[0], ""
        if name == "example":
            controls.offer(
                self.controls["design"], ["no column operation", *(_CURED if self.example == "hidden-zero" else ())]
            )
            controls.offer(self.controls["step"], [(f"close loop {i}", i) for i in range(1, count + 1)])
            for fault in method.single_faults(MAX_LOOPS):
                controls.show(self.controls[f"{fault.kind}{fault.index + 1}"], fault.index < count)
                self.controls[f"{fault.kind}{fault.index + 1}"].description = (
                    f"{fault.kind} {fault.index + 1}" + " fails" * (count < 3)
                )
        if name in ("example", "design"):
            self._choices = self._preset(self.design)
        i, choice = self.step - 1, self._choices[self.step - 1]
        if name in ("example", "design", "step"):
            controls.offer(
                self.controls["source"],
                [(f"{j + 1} to column {i + 1}", j + 1) for j in range(i + 1, count)] or [("none is left", 0)],
            )
            self.controls["source"].disabled = self.controls["factor"].disabled = i + 1 == count
            controls.reach(self.controls["gain"], abs(self._example.gains[i]) / 30, abs(self._example.gains[i]) * 100)
            self._put(
                gain=choice.gain, factor=choice.factor, source=choice.source + 1 if choice.source else self.source
            )
        if name == "gain_margin":
            try:
                gains, compensator = self._built(self._choices, i + 1)
                shape, plant = self._example.shapes[i], self._example.plant
                found = method.choose_gain(
                    plant, gains, range(i), i, shape, self.gain_margin, compensator, self._faults()
                )
                self._put(gain=abs(found[0]))
            except LoopbookError as error:
                self._refusal = str(error)
        choice.gain, choice.factor, choice.source = self.gain, self.factor, max(self.source - 1, 0)

    def _built(self, choices: list[_Choice], steps: int) -> tuple[list[Any], Transfer | None]:
        """Return the controllers and the compensator after so many steps."""
        plant, count = self._example.plant, self._example.plant.shape[0]
        gains: list[Any] = [0] * count
        operations = np.eye(count)
        for i, choice in enumerate(choices[:steps]):
            if choice.factor and choice.source > i:
                operations = operations @ method.column_operation(count, i, choice.source, choice.factor)(0).real
            compensator = None if np.array_equal(operations, np.eye(count)) else matrix(operations)
            seen = method.seen_gain(method.partial_loop(plant, gains, range(i), compensator), i, compensator)
            gains[i] = math.copysign(choice.gain, seen) * self._example.shapes[i]
        return gains, compensator

    def _reference(self, w: np.ndarray) -> tuple[np.ndarray, Any]:
        plant, (gains, compensator) = self._example.plant, self._built(self._preset(self.design), self.step)
        loop = method.partial_loop(plant, gains, range(self.step), compensator)
        return method.attenuation(loop, w), figures.respond(loop, self._scenario())

    def _scenario(self) -> Any:
        return figures.setpoint_steps(
            self.step,
            float(f"{(4 if self._example.plant._bank.delay.any() else 12) * settling_scale(self._example.plant):.1g}"),
        )

    def _draw(self) -> tuple[bool | None, list[str]]:
        plant, i = self._example.plant, self.step - 1
        w = figures.remember(
            self._kept, self.example, lambda: figures.band(plant, 30, 20 if plant._bank.delay.any() else 200, 360)
        )
        gains, compensator = self._built(self._choices, i + 1)
        self._loci.title = f"Return difference t{'₁₂₃₄₅₆'[i]}"
        self._loci.axes(*figures.plane_limits(1.3, 1, 2.3), "real part", "imaginary part")
        words, margins, good = [], [], True
        for n, fault in enumerate([None, *self._faults()]):
            loop = method.partial_loop(plant, gains, range(i + 1), compensator, fault)
            closing = method.close_loops(method.faulty(plant, fault), gains[: i + 1], w, compensator=compensator)
            name = f"{fault.kind} {fault.index + 1}" if fault else "no fault"
            self._loci.line(f"t {n}", closing.t[:, i], None, colour(n), name, "dashed" if n > 5 else "solid")
            verdict = judge(loop)
            margins.append(loop.margins()[i].gain_up if verdict else 1.0)
            words.append(
                f"{name}: " + (f"stable, gain margin {text(margins[-1], 3)}" if verdict else verdict.verdict.upper())
            )
            good &= verdict.stable
            if fault is None:
                self.loop, seen = loop, closing.seen
        assert self.loop is not None
        self._loci.critical(0)
        self.controls["gain_margin"].value = min(margins)

        shown = min(i + 1, plant.shape[0] - 1)
        before = self.loop if shown > i else method.partial_loop(plant, gains, range(i), compensator)
        size = 1.1 * np.abs(plant(1j * w)[:, shown, shown]).max()
        self._next.title = f"What loop {shown + 1} sees"
        self._next.axes(*figures.plane_limits(size, 0, 2.3), "real part", "imaginary part")
        self._next.reference("open", seen[0][:, shown, shown], None, GREY, "all loops open")
        self._next.line("now", seen[shown][:, shown, shown], None, BLUE, "earlier loops closed")
        earlier = method.partial_loop(plant, gains, range(i), compensator)
        own = figures.remember(
            self._kept, (earlier, compensator), lambda: method.seen_zeros(earlier, i, compensator, locate=False)
        )
        zeros = f"Right-half-plane zeros in what loop {i + 1} sees: {own}"
        if shown > i:
            zeros += f"; in what loop {i + 2} will see: {method.seen_zeros(before, shown, compensator, locate=False)}"

        left, rival = figures.remember(self._kept, (self.example, self.design, i), lambda: self._reference(w))
        self._outputs.axes((0, self._scenario().end), (-1, 2), figures.time_label(plant), "output")
        figures.draw_outputs(
            self._outputs, figures.respond(self.loop, self._scenario()), plant.outputs, rival, "design"
        )
        self._left.axes((w[0], w[-1]), (0.01, 30), figures.frequency_label(plant), "‖T⁻¹‖")
        self._left.guide("one", w[[0, -1]], [1, 1], "no control")
        self._left.reference("rival", w, left, GREY, "design")
        self._left.line("now", w, method.attenuation(self.loop, w), BLUE, "now")
        return good, ["; ".join(words).capitalize().replace("unstable", "UNSTABLE") + ".", self._refusal or f"{zeros}."]
