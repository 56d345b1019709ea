"""Two loops, each fine alone, closed together."""

from typing import Any

import numpy as np

from loopbook.analysis.loop import Loop, judge
from loopbook.analysis.response import Scenario
from loopbook.display import text
from loopbook.model.pid import pid
from loopbook.model.transfer import matrix
from loopbook.papers.plants import lagged
from loopbook_widgets import controls, figures
from loopbook_widgets.panel import Panel
from loopbook_widgets.plot import Plot

_STEP = Scenario(120, [(0, 0, 1), (60, 1, 1)])


class Start(Panel):
    """Controls: `coupling`, and the `gain_margin` to which each loop is tuned alone."""

    def __init__(self, **values: Any) -> None:
        self._alone, self._together = Plot("Each loop alone", height=230), Plot("Both loops closed", height=230)
        row = {
            "coupling": controls.slider("coupling κ", 0.0, -3, 1.5),
            "gain_margin": controls.log_slider("gain margin of each loop alone", 3.0, 1.2, 12),
        }
        super().__init__([row], [[self._alone, self._together]], values)

    def _draw(self) -> tuple[bool | None, list[str]]:
        cross, own = abs(self.coupling) ** 0.5, lagged(1, 10, 2)
        plant = matrix([[own, cross * own], [float(np.copysign(cross, self.coupling)) * own, own]], time_unit="min")
        # With the lag cancelled, each loop is k exp(−2s)/(10 s), whose ultimate gain is 10π/4.
        controller = pid(10 * np.pi / 4 / self.gain_margin, 10)
        self.loop, alone = Loop(plant, controller), Loop(matrix([[own, 0], [0, own]]), controller)
        for plot, loop in ((self._alone, alone), (self._together, self.loop)):
            plot.axes((0, _STEP.end), (-1, 2.2), figures.time_label(plant), "output")
            figures.draw_outputs(plot, figures.respond(loop, _STEP), ["output 1", "output 2"])
        return judge(self.loop).stable, [f"Alone: {_summary(alone)}", f"Together: {_summary(self.loop)}"]


def _summary(loop: Loop) -> str:
    if not (verdict := judge(loop)):
        return verdict.reason
    margin = loop.margins()[0]
    return f"Stable, with a gain margin of {text(margin.gain_up, 3)} and a phase margin of {margin.phase:.0f}°."
