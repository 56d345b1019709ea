"""The panel for Jensen's chapter 2: where the measures of interaction disagree."""

from typing import Any

import numpy as np

from loopbook.analysis import interaction
from loopbook.analysis.frequency import frequency_response, horizon, step
from loopbook.analysis.survey import describe
from loopbook.display import rounded, text
from loopbook.drawing import BLUE, CIRCLE, GREY, ORANGE, frequency_label, span, time_label
from loopbook.errors import LoopbookError
from loopbook.model.transfer import Transfer
from loopbook.papers import plants
from loopbook.papers.jensen import examples as paper
from loopbook_widgets import controls, drawing
from loopbook_widgets.panel import OWN, Panel, own_plant
from loopbook_widgets.plot import Plot


class JensenInteraction(Panel):
    """Controls: `example`, `pairing` (each output's input, such as "2, 1"), `output`, `frequency`."""

    def __init__(self, plant: Transfer | None = None, **values: Any) -> None:
        self._plants = {"fast-cross": paper.FAST_CROSS, "one-way": paper.ONE_WAY}
        self._plants |= {name: plants.PLANTS[name] for name in ("wood-berry", "ogunnaike-ray", "evaporator")}
        if own := own_plant(plant):
            self._plants = {OWN: own} | self._plants
        self._array, self._gains = (
            Plot("Direct Nyquist array, one row", height=215),
            Plot("Relative gains", height=215, log_x=True),
        )
        self._quotient, self._steps = (
            Plot("Interaction quotient κ", height=215),
            Plot("Open-loop step responses", height=215),
        )
        row = {
            "example": controls.menu("example", self._plants),
            "pairing": controls.menu("inputs paired", ["1, 2"]),
            "output": controls.menu("output", [1]),
        }
        super().__init__(
            [row, {"frequency": controls.log_slider("frequency ω")}],
            [[self._array, self._gains], [self._quotient, self._steps]],
            values,
        )

    def _react(self, name: str) -> None:
        if name == "example":
            plant = self._plants[self.example]
            self._w, count = drawing.band(plant, 20, 10), plant.shape[0]
            orders = sorted({tuple(range(count)), *(own.inputs for own in interaction.pairings(plant)[:6])})
            controls.offer(self.controls["pairing"], [", ".join(str(j + 1) for j in order) for order in orders])
            controls.offer(self.controls["output"], [(own, i + 1) for i, own in enumerate(plant.outputs)])
            controls.reach(self.controls["frequency"], self._w[0], self._w[-1])
            self._put(frequency=rounded(4 * self._w[0], 1))

    def _fixed(self, plant: Transfer) -> tuple[Any, ...]:
        t = np.linspace(0, horizon(plant), 300)
        try:
            average = text(np.diag(interaction.average_dynamic_gains(plant)), 3)
        except LoopbookError:
            average = "none"
        return frequency_response(plant, self._w), interaction.rga(plant, self._w), t, step(plant, t), average

    def _draw(self) -> tuple[bool | None, list[str]]:
        whole, w, i, here = self._plants[self.example], self._w, self.output - 1, self.frequency
        order = tuple(int(word) - 1 for word in self.pairing.split(","))
        plant = self._keep((self.example, order), lambda: whole[:, list(order)])
        values, gains, t, steps, average = self._keep(plant, lambda: self._fixed(plant))
        names = [f"{name}{' (paired)' * (j == i)}" for j, name in enumerate(plant.inputs)]
        now = interaction.rga(plant, here)

        self._array.plane(1.15 * np.abs(values[len(w) // 5 :, i]).max(), 0, 2.05)
        self._array.line("row", values[:, i], label=names)
        self._array.points("here", frequency_response(plant, here)[i], None, GREY, "at ω")
        top = min(1.15 * np.abs(gains[:, i]).max(), 8)
        self._gains.axes((w[0], w[-1]), (0, top), frequency_label(plant.time_unit), "|μ|")
        self._gains.line("row", w, np.abs(gains[:, i]), label=names)
        self._gains.guide("here", [here, here], [0, top])
        self._quotient.plane(2, 0, 2.05)
        self._quotient.guide("circle", CIRCLE, label="|κ| = 1")
        quotients = self._keep((plant, "κ"), lambda: interaction.quotient(plant, w))
        self._quotient.line("κ", quotients[:, i], None, BLUE)
        self._quotient.points("here", interaction.quotient(plant, here)[i], None, ORANGE, "at ω")
        self._steps.axes((0, t[-1]), span(steps[:, i]), time_label(plant.time_unit), plant.outputs[i])
        self._steps.line("row", t, steps[:, i], label=names)

        ranked = self._keep(self.example, lambda: interaction.pairings(whole))
        own = next(p for p in ranked if p.inputs == order)
        dynamic = min(interaction.pairings(whole, here), key=lambda p: round(p.rga_number, 9)).inputs
        first = f"This pairing: RGA {text(own.relative_gains, 3)}; |RGA| at ω {text(np.abs(np.diag(now)), 3)}; "
        first += f"ADGA {average}; Niederlinski {text(own.niederlinski, 3)}."
        if dynamic == ranked[0].inputs:
            second = f"Steady state and this frequency both favour {describe(whole, dynamic)}."
        else:
            second = f"They disagree: steady state favours {describe(whole, ranked[0].inputs)}; "
            second += f"this frequency favours {describe(whole, dynamic)}."
        return own.sound, [first + " Integral action is not safe." * (not own.sound), second]
