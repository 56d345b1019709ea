"""The panel for Jensen's chapter 3: a constant compensator, the bands and the indices."""

from functools import partial
from typing import Any

import numpy as np

from loopbook.analysis import dominance
from loopbook.analysis.frequency import frequency_response
from loopbook.analysis.loop import Loop, judge
from loopbook.display import rounded, text
from loopbook.drawing import BLUE, GREY, colour, frequency_label
from loopbook.model.transfer import Transfer
from loopbook.numerics import stacks
from loopbook.papers import plants
from loopbook.papers.jensen import examples as paper
from loopbook_widgets import controls, drawing
from loopbook_widgets.panel import MAX_LOOPS, OWN, Panel, own_plant
from loopbook_widgets.plot import Plot

_VIEWS = [
    ("Gershgorin bands", "direct"),
    ("inverse array, Ostrowski", "inverse"),
    ("characteristic loci", "eigenvalues"),
]


class JensenDominance(Panel):
    """Controls: `example`, `design`, `by`, `view`, the common `gain`, and the compensator's `k11`, `k12`, ..."""

    def __init__(self, plant: Transfer | None = None, **values: Any) -> None:
        self._plants = {name: plants.PLANTS[name] for name in paper.COMPENSATORS} | {"unbalanced": paper.UNBALANCED}
        if own := own_plant(plant):
            self._plants = {OWN: own} | self._plants
        self._bands, self._indices = (
            Plot("Bands", height=300),
            Plot("Dominance of I + GK", height=300, log_x=True, log_y=True),
        )
        choices = {
            "example": controls.menu("example", self._plants),
            "design": controls.menu("compensator", ["identity"]),
            "by": controls.menu("by", ["columns", "rows"]),
            "view": controls.menu("view", _VIEWS),
        }
        largest = min(MAX_LOOPS, max(own.shape[0] for own in self._plants.values()))
        entries = [{f"k{i}{j}": controls.box(f"K{i}{j}") for j in range(1, largest + 1)} for i in range(1, largest + 1)]
        gain = {"gain": controls.log_slider("gain on every loop", 1, 0.003, 30)}
        super().__init__([choices, *entries, gain], [[self._bands, self._indices]], values)

    def _preset(self) -> np.ndarray:
        plant = self._plants[self.example]
        if self.design == "pseudo-diagonal":
            return dominance.pseudo_diagonalize(plant, drawing.band(plant, 20, 20, 400)[400 // 3])
        return paper.COMPENSATORS[self.example] if self.design == "thesis" else np.eye(plant.shape[0])

    def _react(self, name: str) -> None:
        plant = self._plants[self.example]
        if name == "example":
            controls.offer(
                self.controls["design"],
                ["thesis"] * (self.example in paper.COMPENSATORS) + ["identity", "pseudo-diagonal"],
            )
            for key in (key for key in self.controls if key[0] == "k"):
                controls.show(self.controls[key], max(map(int, key[1:])) <= plant.shape[0])
            self._put(gain=0.15 if self.example in ("wood-berry", "unstable-reactor") else 1.0)
        if name in ("example", "design"):
            self._put(**{f"k{i + 1}{j + 1}": rounded(value, 3) for (i, j), value in np.ndenumerate(self._preset())})

    def _array(self, plant: Transfer, controller: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return frequencies and GK there. A high gain adds decades, or the peaks that fail would be off the plot."""

        def sweep(decades: int) -> tuple[np.ndarray, np.ndarray]:
            w = drawing.band(plant, 20, 20 * 10**decades, 400 * (1 + decades))
            return w, frequency_response(plant, w)

        for decades in range(3):
            w, response = self._keep((self.example, decades), partial(sweep, decades))
            if np.abs(response[-1] @ controller).max() < 0.5 or plant.period:
                break
        return w, response @ controller

    def _draw(self) -> tuple[bool | None, list[str]]:
        plant = self._plants[self.example]
        count = plant.shape[0]
        compensator = np.array([[getattr(self, f"k{i + 1}{j + 1}") for j in range(count)] for i in range(count)])
        w, values = self._array(plant, self.gain * compensator)
        names = [f"loop {i + 1}" for i in range(count)]

        self._bands.title = self.controls["view"].label
        self._bands.plane(3, 0, 1.35)
        if self.view == "eigenvalues":
            self._bands.line(
                "loci", dominance.characteristic_loci(values), label=[f"branch {i + 1}" for i in range(count)]
            )
        else:
            inverse = self.view == "inverse"
            centres = stacks.diagonal(stacks.inverse(values) if inverse else values)
            radii = (
                dominance.ostrowski_radii(values[::8], np.ones(count))
                if inverse
                else dominance.radii(values[::8], self.by)
            )
            self._bands.line("loci", centres, label=names)
            for i in range(count):
                self._bands.circles(f"band {i}", centres[::8, i], radii[:, i], colour(i))
        self._bands.critical(-1)

        difference, pairs = stacks.plus_identity(values), np.triu_indices(count, 1)
        self._indices.axes((w[0], w[-1]), (0.001, 30), frequency_label(plant.time_unit), "index")
        self._indices.guide("one", w[[0, -1]], [1, 1], "limit")
        labels = [f"N{i + 1}{j + 1}" for i, j in zip(*pairs)]
        self._indices.line(
            "pairs",
            w,
            dominance.pairwise(difference, self.by)[:, pairs[0], pairs[1]],
            [colour(n + 2) for n in range(6)],
            labels,
        )
        self._indices.line("perron", w, dominance.perron_radius(difference), BLUE, "Perron radius")
        self._indices.line("ratio", w, dominance.ratios(difference, self.by).max(axis=1), GREY, "ratio", width=1.2)

        self.loop = Loop(plant, self.gain * compensator)
        tests, verdict = dominance.dominance(self.loop), judge(self.loop)
        found = (
            ("diagonal dominance", tests.diagonal, min(tests.row_ratio, tests.column_ratio)),
            ("pairwise test", tests.pairwise, min(tests.row_index, tests.column_index)),
            ("Perron test", tests.m_matrix, tests.perron_radius),
        )
        first = "; ".join(
            f"{name}: {'passes' if passes else 'FAILS'} (peak {text(peak, 3)})" for name, passes, peak in found
        )
        return verdict.stable, [verdict.reason, first[0].upper() + first[1:] + "."]
