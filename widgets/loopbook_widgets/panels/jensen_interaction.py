"""The panel for Jensen's chapter 2: where the measures of interaction disagree."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from loopbook.analysis import interaction
from loopbook.analysis.frequency import frequency_response, horizon, step
from loopbook.analysis.survey import describe
from loopbook.display import rounded, text
from loopbook.drawing import BLUE, PINK, frequency_label, span, time_label, window_around
from loopbook.errors import LoopbookError
from loopbook.model.transfer import Transfer
from loopbook.papers import plants
from loopbook.papers.jensen import examples as paper
from loopbook_widgets import controls, drawing
from loopbook_widgets.panel import USERS_PLANT, Panel, checked_plant
from loopbook_widgets.panels.jensen_planes import add_loci
from loopbook_widgets.plot import Plot

# RGA numbers that agree to so many decimals are a tie, which rounding errors must not decide.
_TIE_DECIMALS = 9
# The loci are framed out to this multiple of their magnitude at the starting frequency.
_REACH = 1.5
# A quotient below this is the rounding error of zero, and one above its reciprocal that of infinity.
_ZERO_QUOTIENT = 1e-9


@dataclass(frozen=True)
class _Measures:
    """What stays put while the frequency is dragged."""

    response: np.ndarray
    relative_gains: np.ndarray
    quotients: np.ndarray
    t: np.ndarray
    steps: np.ndarray
    average_gains: str


class JensenInteraction(Panel):
    """The measures of interaction side by side, for one pairing and one output of the open-loop plant.

    Parameters
    ----------
    plant
        A plant of 2 to 6 loops. It joins the examples as "your plant", and is shown first.
    values
        Starting values of the controls below, by name. Each control is also an attribute, to read or to set.

    Other Parameters
    ----------------
    example
        "fast-cross", "one-way", "wood-berry", "ogunnaike-ray", "evaporator" or "your plant".
    pairing
        Each output's input, counted from 1, such as "2, 1". The menu has the diagonal pairing and the six best.
    output
        The output whose row is drawn, counted from 1.
    frequency
        Where the measures are read, in radians per time unit. Its range is that of the plots.

    Attributes
    ----------
    loop : None
        This panel closes no loop.
    verdict : str
        The text above the plots.

    References
    ----------
    Jensen (1981), chapter 2.

    Examples
    --------
    >>> from loopbook_widgets import JensenInteraction
    >>> panel = JensenInteraction(example="wood-berry", pairing="2, 1")
    >>> "Integral action is not safe." in panel.verdict
    True
    """

    def __init__(self, plant: Transfer | str | None = None, **values: Any) -> None:
        self._plants = {"fast-cross": paper.FAST_CROSS, "one-way": paper.ONE_WAY}
        self._plants |= {name: plants.PLANTS[name] for name in ("wood-berry", "ogunnaike-ray", "evaporator")}
        plant = checked_plant(plant)
        if plant is not None:
            self._plants = {USERS_PLANT: plant} | self._plants
        self._array = Plot("Direct Nyquist array, one row", height=205)
        self._gains = Plot("Relative gains", height=205, log_x=True)
        self._quotient = Plot("Interaction quotient", height=205, log_x=True, log_y=True)
        self._steps = Plot("Open-loop step responses", height=205)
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
            best = [pairing.inputs for pairing in interaction.pairings(plant)[:6]]
            orders = sorted({tuple(range(count)), *best})
            controls.offer(self.controls["pairing"], [", ".join(str(j + 1) for j in order) for order in orders])
            controls.offer(self.controls["output"], [(output, i + 1) for i, output in enumerate(plant.outputs)])
            controls.reach(self.controls["frequency"], self._w[0], self._w[-1])
            self._start = rounded(4 * self._w[0], 1)
            self._put(frequency=self._start)

    def _measure(self, plant: Transfer) -> _Measures:
        t = np.linspace(0, horizon(plant), 300)
        try:
            average = text(np.diag(interaction.average_dynamic_gains(plant)), 3)
        except LoopbookError:
            average = "none"
        response, gains = frequency_response(plant, self._w), interaction.rga(plant, self._w)
        return _Measures(response, gains, interaction.quotient(plant, self._w), t, step(plant, t), average)

    def _draw(self) -> tuple[bool | None, list[str]]:
        unpaired, i = self._plants[self.example], self.output - 1
        order = tuple(int(word) - 1 for word in self.pairing.split(","))
        plant = self._keep((self.example, order), lambda: unpaired[:, list(order)])
        measures = self._keep(plant, lambda: self._measure(plant))
        gains_here = interaction.rga(plant, self.frequency)
        # The curves go in the plant's own order of inputs, so that each keeps its colour under every pairing.
        names, inputs = list(unpaired.inputs), np.argsort(order)
        names[order[i]] += " (paired)"
        self._draw_array(plant, measures.response[:, i, inputs], names)
        self._draw_gains(plant, np.abs(measures.relative_gains[:, i, inputs]), names)
        self._draw_quotient(plant, np.abs(measures.quotients[:, i]))
        self._draw_steps(plant, measures.t, measures.steps[:, i, inputs], names)
        return self._words(order, gains_here, measures.average_gains)

    def _draw_array(self, plant: Transfer, row: np.ndarray, names: list[str]) -> None:
        # An integrator's locus comes from infinity, so the window follows it only from the starting frequency.
        reach = _REACH * np.abs(frequency_response(plant, self._start)[self.output - 1]).max()
        self._array.plane(*window_around(np.append(row[np.abs(row) <= reach], 0), 2.2))
        self._array.is_draft = False  # the loci stay as they are while the frequency is dragged
        add_loci(self._array, self._w, row, names)
        here = frequency_response(plant, self.frequency)[self.output - 1]
        self._array.points("here", here, None, PINK, "chosen ω", "diamond", 60)

    def _draw_gains(self, plant: Transfer, magnitudes: np.ndarray, names: list[str]) -> None:
        w, top = self._w, 1.15 * magnitudes.max()
        self._gains.axes((w[0], w[-1]), (0, top), frequency_label(plant.time_unit), "|λ|")
        self._gains.line("row", w, magnitudes, label=names)
        self._gains.guide("here", [self.frequency, self.frequency], [0, top])

    def _draw_quotient(self, plant: Transfer, magnitudes: np.ndarray) -> None:
        """Draw |κ| on a log scale, since it may span decades, and give its phase at ω in the legend."""
        w, seen = self._w, magnitudes[(magnitudes > _ZERO_QUOTIENT) & (magnitudes < 1 / _ZERO_QUOTIENT)]
        limits = (seen.min(initial=1) / 2, seen.max(initial=1) * 2)
        self._quotient.axes((w[0], w[-1]), limits, frequency_label(plant.time_unit), "|κ|")
        self._quotient.guide("one", w[[0, -1]], [1, 1], "|κ| = 1")
        if not len(seen):
            words = "κ is 0: no path returns." if magnitudes[0] < 1 else "κ is infinite: λ is 0 for this pair."
            self._quotient.text("note", [2 * w[0]], [1.3], [words])
            return
        self._quotient.line("κ", w, magnitudes, BLUE)
        here = interaction.quotient(plant, self.frequency)[self.output - 1]
        label = f"chosen ω: |κ| {text(abs(here), 3)}, phase {text(np.angle(here, deg=True).round() + 0.0, 3)}°"
        self._quotient.points("here", self.frequency, abs(here), PINK, label, "diamond", 60)

    def _draw_steps(self, plant: Transfer, t: np.ndarray, row: np.ndarray, names: list[str]) -> None:
        self._steps.axes((0, t[-1]), span(row), time_label(plant.time_unit), plant.outputs[self.output - 1])
        self._steps.line("row", t, row, label=names)

    def _words(self, order: tuple[int, ...], gains_here: np.ndarray, average: str) -> tuple[bool | None, list[str]]:
        plant = self._plants[self.example]
        ranked = self._keep(self.example, lambda: interaction.pairings(plant))
        chosen = next(pairing for pairing in ranked if pairing.inputs == order)
        first = f"This pairing: RGA {text(chosen.relative_gains, 3)}; "
        first += f"|RGA| at ω {text(np.abs(np.diag(gains_here)), 3)}; "
        first += f"ADGA {average}; Niederlinski {text(chosen.niederlinski, 3)}."
        if not chosen.sound:
            first += " Integral action is not safe."

        pairings_here = interaction.pairings(plant, self.frequency)
        dynamic = min(pairings_here, key=lambda pairing: round(pairing.rga_number, _TIE_DECIMALS)).inputs
        steady = ranked[0].inputs
        if dynamic == steady:
            second = f"Steady state and this frequency both favour {describe(plant, dynamic)}."
        else:
            second = f"They disagree: steady state favours {describe(plant, steady)}; "
            second += f"this frequency favours {describe(plant, dynamic)}."
        return chosen.sound, [first, second]
