"""The panel for Mayne."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopbook.analysis.frequency import horizon, stable_plant
from loopbook.analysis.loop import Loop, judge
from loopbook.display import text
from loopbook.drawing import BLUE, GREY, colour, frequency_label, time_label
from loopbook.errors import LoopbookError
from loopbook.methods import sequential as method
from loopbook.methods.single_loop import own_gain, pi_shapes
from loopbook.model.anatomy import has_delays
from loopbook.model.transfer import Transfer
from loopbook.papers.mayne import examples as paper
from loopbook_widgets import controls, drawing
from loopbook_widgets.panel import MAX_LOOPS, OWN, Panel, own_plant
from loopbook_widgets.plot import Plot


@dataclass(frozen=True)
class _Choice:
    """One step: the size of its gain, and the multiple of a later column that is added to its own."""

    gain: float
    factor: float = 0.0
    source: int = 0


_CURED = {f"column operation, k₂ = {k}": (_Choice(30, -1, 1), _Choice(k)) for k in (10, 0.5)}


def _zeros(count: int) -> str:
    return f"{count or 'no'} zero" + "s" * (count > 1)


class Mayne(Panel):
    """Controls: `example`, `design`, `step`, `source`, `factor`, `gain`, `gain_margin`, and a flag for each fault,
    such as `transducer1` and `actuator2`. A gain takes the sign that gives negative feedback."""

    def __init__(self, plant: Transfer | None = None, **values: Any) -> None:
        self._examples, self._refusal = dict(paper.EXAMPLES), ""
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
        }
        faults = {
            f"{f.kind}{f.index + 1}": controls.tick(f"{f.kind} {f.index + 1}") for f in method.single_faults(MAX_LOOPS)
        }
        sliders = {
            "source": controls.menu("add column", [2]),
            "factor": controls.slider("times", 0, -2, 2),
            "gain": controls.log_slider("gain"),
            "gain_margin": controls.log_slider("gain margin", 2, 1.05, 30),
        }
        sliders["source"].layout.flex = "0 0 auto"
        super().__init__([choices, faults, sliders], [[self._loci, self._next], [self._outputs, self._left]], values)

    @property
    def _example(self) -> paper.Example:
        return self._examples[self.example]

    def _preset(self, name: str) -> list[_Choice]:
        return list(_CURED.get(name) or (_Choice(abs(k)) for k in self._example.gains))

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
                [(f"{j + 1} to {i + 1}", j + 1) for j in range(i + 1, count)] or [("none", 0)],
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
        self._choices[i] = _Choice(self.gain, self.factor, max(self.source - 1, 0))

    def _before(self, choices: list[_Choice], i: int) -> tuple[list[Any], Transfer | None, Loop, float]:
        """Return what step i starts from: the earlier gains, the compensator, their loop, and the gain that it sees."""
        plant, choice = self._example.plant, choices[i]
        count = plant.shape[0]

        def compute() -> tuple[list[Any], Transfer | None, Loop, float]:
            gains, compensator = self._built(choices, i) if i else ([0] * count, None)
            if choice.factor and choice.source > i:
                operation = method.column_operation(count, i, choice.source, choice.factor)
                compensator = operation if compensator is None else compensator @ operation
            loop = method.partial_loop(plant, gains, range(i), compensator)
            return gains, compensator, loop, method.seen_gain(loop, i, compensator)

        return self._keep((self.example, *choices[:i], choice.factor, choice.source), compute)

    def _built(self, choices: list[_Choice], steps: int) -> tuple[list[Any], Transfer | None]:
        """Return the controllers and the compensator after so many steps."""
        i = steps - 1
        gains, compensator, _, seen = self._before(choices, i)
        return [*gains[:i], math.copysign(choices[i].gain, seen) * self._example.shapes[i], *gains[steps:]], compensator

    def _reference(self, w: np.ndarray) -> tuple[np.ndarray, Any]:
        plant, (gains, compensator) = self._example.plant, self._built(self._preset(self.design), self.step)
        loop = method.partial_loop(plant, gains, range(self.step), compensator)
        return method.attenuation(loop, w), drawing.respond(loop, self._scenario())

    def _scenario(self) -> Any:
        plant = self._example.plant
        gap = self._keep((self.example, "gap"), lambda: horizon(plant, 4 if has_delays(plant) else 12))
        return drawing.setpoint_steps(self.step, gap)

    def _draw(self) -> tuple[bool | None, list[str]]:
        plant, i = self._example.plant, self.step - 1
        w = self._keep(self.example, lambda: drawing.band(plant, 30, 20 if has_delays(plant) else 200, 360))
        gains, compensator = self._built(self._choices, i + 1)
        self._loci.title = f"Return difference t{controls.SUBSCRIPTS[i]}"
        self._loci.plane(1.3, 1, 2.3)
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
        self.controls["gain_margin"].description = "gain margin" if good else "no margin"
        # An unstable loop has no margin to read. The slider stays, since asking for one is the way back.
        self.controls["gain_margin"].readout = good

        shown = min(i + 1, plant.shape[0] - 1)
        size = 1.1 * self._keep((self.example, "size", shown), lambda: abs(plant[shown, shown](1j * w)).max())
        self._next.title = f"What loop {shown + 1} sees"
        self._next.plane(size, 0, 2.3)
        self._next.reference("open", seen[0][:, shown, shown], None, GREY, "all loops open")
        self._next.line("now", seen[shown][:, shown, shown], None, BLUE, "earlier loops closed")
        earlier = self._before(self._choices, i)[2]
        own = self._keep((earlier, compensator), lambda: method.count_seen_zeros(earlier, i, compensator))
        zeros = f"Loop {i + 1} sees {_zeros(own)} in the right half-plane"
        if shown > i:
            zeros += f"; loop {i + 2} will see {_zeros(method.count_seen_zeros(self.loop, shown, compensator))}"

        left, rival = self._keep((self.example, self.design, i), lambda: self._reference(w))
        self._outputs.axes((0, self._scenario().end), (-1, 2), time_label(plant.time_unit), "output")
        drawing.outputs(self._outputs, drawing.respond(self.loop, self._scenario()), plant.outputs, rival, "design")
        self._left.axes((w[0], w[-1]), (0.01, 30), frequency_label(plant.time_unit), "‖T⁻¹‖")
        self._left.guide("one", w[[0, -1]], [1, 1], "no control")
        self._left.reference("rival", w, left, GREY, "design")
        self._left.line("now", w, method.attenuation(self.loop, w), BLUE, "now")
        return good, ["; ".join(words).capitalize().replace("unstable", "UNSTABLE") + ".", self._refusal or f"{zeros}."]
