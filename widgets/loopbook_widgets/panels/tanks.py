"""The panel of the quadruple tank."""

from typing import Any

import ipywidgets as widgets
import numpy as np

from loopbook.analysis.interaction import rga
from loopbook.analysis.loop import Loop
from loopbook.analysis.response import Scenario
from loopbook.analysis.zeros import zeros
from loopbook.display import text
from loopbook.drawing import BLUE, GREEN, GREY, ORANGE, RED
from loopbook.errors import LoopbookError
from loopbook.model.pid import pid
from loopbook.model.transfer import Transfer
from loopbook.papers import quadruple_tank
from loopbook_widgets import apparatus, controls, drawing
from loopbook_widgets.panel import Panel
from loopbook_widgets.plot import Plot
from loopbook_widgets.verdicts import graded_verdict

_PAIRINGS = {"diagonal": [0, 1], "crossed": [1, 0]}
_SHARES = (0.2, 0.8)
_STEP = Scenario(800, [(0, 0, 1)])
# Shares that add up to 1 within this do so but for rounding.
_SINGULAR = 1e-9


class Tanks(Panel):
    """The quadruple tank under two PI loops: its valves, its zeros, and the response to a step in setpoint 1.

    Parameters
    ----------
    values
        Starting values of the controls below, by name. Each control is also an attribute, to read or to set.

    Other Parameters
    ----------------
    gamma1, gamma2
        The share of each pump's flow that goes to its own lower tank, between 0 and 1.
    pairing
        "diagonal", in which pump 1 holds level 1, or "crossed".
    kc, ti
        The PI settings of both loops.

    Attributes
    ----------
    plant : Transfer
        The linearised model, before pairing.
    loop : Loop
        The closed loop.

    Examples
    --------
    >>> from loopbook_widgets import Tanks
    >>> lb.rga(Tanks(gamma1=0.43, gamma2=0.34).plant)[0, 0].round(3).item()
    -0.636
    """

    plant: Transfer

    def __init__(self, **values: Any) -> None:
        self._picture = widgets.HTML(layout={"flex": "3 1 0", "min_width": "0", "margin": "4px 8px"})
        self._shares = Plot("The valves", height=200)
        self._zeros, self._outputs = (
            Plot("Poles and zeros of the plant", height=180),
            Plot("Step in setpoint 1", height=180),
        )
        self._shares.box.layout.flex = "2 1 0"
        rows = [
            {"gamma1": controls.slider("γ₁", 0.7, *_SHARES), "gamma2": controls.slider("γ₂", 0.6, *_SHARES)},
            {
                "pairing": controls.menu("pairing", _PAIRINGS),
                "kc": controls.log_slider("kc", 3, 0.1, 30),
                "ti": controls.log_slider("ti, s", 30, 5, 500),
            },
        ]
        above = widgets.HBox([self._picture, self._shares.box], layout={"align_items": "center"})
        body = widgets.VBox([above, widgets.HBox([self._zeros.box, self._outputs.box])])
        super().__init__(rows, [[self._shares, self._zeros, self._outputs]], values, body)

    def _draw(self) -> tuple[bool | None, list[str]]:
        self._picture.value = ""
        if not (0 < self.gamma1 < 1 and 0 < self.gamma2 < 1):
            raise LoopbookError("A share lies between 0 and 1.")
        self.plant = quadruple_tank.linearised(self.gamma1, self.gamma2)
        self.loop = Loop(self.plant[:, _PAIRINGS[self.pairing]], pid(self.kc, self.ti))
        self._picture.value = apparatus.tanks(self.gamma1, self.gamma2)._repr_html_()  # noqa: SLF001 (Jupyter's name)
        plant_zeros = np.sort(zeros(self.plant).real)
        self._draw_shares()
        self._draw_zeros(plant_zeros)
        self._outputs.axes((0, _STEP.end), (-1, 2), "time, s", "sensor, V")
        drawing.outputs(self._outputs, drawing.respond(self.loop, _STEP), self.plant.outputs)
        good, words = graded_verdict(self.loop, self._is_moving)
        return good, [self._plant_words(plant_zeros), words]

    def _draw_shares(self) -> None:
        (low, high), plot = _SHARES, self._shares
        plot.axes(_SHARES, _SHARES, "γ₁", "γ₂")
        plot.area("minimum phase", np.array([[low, high], [high, high], [high, low]]), GREEN)
        plot.area("zero on the right", np.array([[low, high], [low, low], [high, low]]), ORANGE)
        plot.line("border", [low, high], [high, low], GREY, "γ₁ + γ₂ = 1", "dashed", 1.2)
        plot.text("regions", [0.46, 0.21], [0.73, 0.22], ["minimum phase", "right-half-plane zero"])
        plot.handle(self.gamma1, self.gamma2, lambda x, y: self._point_moved(gamma1=round(x, 2), gamma2=round(y, 2)))

    def _draw_zeros(self, plant_zeros: np.ndarray) -> None:
        plot, right = self._zeros, 0.08
        plot.axes((-0.14, right), (-1, 1), "real part, 1/s", "", y_ticks=False)
        plot.area("right", np.array([[0, -1], [right, -1], [right, 1], [0, 1]]), ORANGE, "right half-plane")
        plot.guide("real axis", [-0.14, right], [0, 0])
        plot.points("poles", self.plant.poles(), None, GREY, "poles", "cross", 50)
        plot.points("zeros", plant_zeros + 0j, None, RED if plant_zeros[-1] > 0 else BLUE, "zeros", "circle", 90)

    def _plant_words(self, plant_zeros: np.ndarray) -> str:
        total = self.gamma1 + self.gamma2
        if abs(total - 1) < _SINGULAR:
            return "γ₁ + γ₂ = 1: a zero lies at the origin, and G(0) is singular. No pairing can set both levels."
        where, pairing = ("both on the left", "diagonal") if total > 1 else ("one on the RIGHT", "crossed")
        return (
            f"γ₁ + γ₂ = {total:.2f}. Zeros {text(plant_zeros, 3)}: {where}. "
            f"λ₁₁ = {rga(self.plant)[0, 0]:.3g}: the pairing should be {pairing}."
        )
