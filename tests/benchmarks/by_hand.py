"""A panel written directly on the base class, which shows what `explore` does by default."""

import numpy as np

import loopbook as lb
from loopbook.analysis.loop import stability_of
from loopbook.analysis.transmittance import exact_loci
from loopbook.drawing import CIRCLE, add_locus, colour
from loopbook_widgets import controls, drawing
from loopbook_widgets.panel import Panel
from loopbook_widgets.plot import Plot
from loopbook_widgets.verdicts import loop_verdict

COLUMN, W = lb.load("wood-berry"), np.geomspace(2e-4, 24, 500)


def loop(factor):
    return lb.Loop(COLUMN, lb.diag([lb.pid(0.96 / factor, 3.25 * factor), lb.pid(-0.19 / factor, 9.2 * factor)]))


class Detuning(Panel):
    def __init__(self):
        self._outputs, self._moves, self._loci = plots = [Plot(title, height=240) for title in ("y", "u", "loci")]
        super().__init__([{"factor": controls.slider("factor", 2.5, 1, 6)}], [plots], {})

    def _draw(self):
        self.loop = loop(self.factor)
        run = drawing.respond(self.loop, drawing.setpoint_steps(2, 100))
        self._outputs.axes((0, 200), (-0.2, 2), "time, min", "output")
        drawing.outputs(self._outputs, run, COLUMN.outputs)
        self._moves.axes((0, 200), (-0.3, 0.8), "time, min", "input")
        drawing.moves(self._moves, run, COLUMN.inputs)
        self._loci.plane(1.25, -0.4 - 0.25j, 1.15)
        self._loci.guide("circle", CIRCLE)
        self._loci.critical(-1)
        for i, locus in enumerate(exact_loci(self.loop, W).T):
            add_locus(self._loci, f"locus {i}", W, locus, colour(i), f"loop {i + 1}", most=0 if i else 4)
        words = f"{loop_verdict(self.loop, failures=False)} Ms {self.loop.peak_sensitivity():.3g}."
        return stability_of(self.loop).stable, [words]
