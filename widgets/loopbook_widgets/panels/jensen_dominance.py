"""The panel for Jensen's chapter 3: a constant compensator, the bands and the indices."""

from functools import partial
from typing import Any

import numpy as np

from loopbook.analysis import dominance
from loopbook.analysis.frequency import frequency_response
from loopbook.analysis.loop import Loop, stability_of
from loopbook.display import rounded, text
from loopbook.drawing import BLUE, GREEN, GREY, ORANGE, PINK, RED, Window, colour, frequency_label, window_around
from loopbook.model.transfer import Transfer
from loopbook.numerics import stacks
from loopbook.papers import plants
from loopbook.papers.jensen import examples as paper
from loopbook_widgets import controls, drawing
from loopbook_widgets.panel import MAX_LOOPS, USERS_PLANT, Panel, checked_plant
from loopbook_widgets.panels.jensen_planes import add_loci
from loopbook_widgets.plot import Plot

_VIEWS = [
    ("Gershgorin bands", "direct"),
    ("inverse array, Ostrowski", "inverse"),
    ("characteristic loci", "eigenvalues"),
]
# One circle of a band is drawn for so many frequencies of its locus.
_STRIDE = 8
# The window holds these surroundings of the critical point, and the loci as far as _REACH from the origin.
_SURROUNDINGS = np.array([-1.6 + 0.8j, 0.5 - 0.8j])
_REACH = 3.5
# No shade of blue, which is the Perron radius.
_PAIR_COLOURS = (GREEN, PINK, ORANGE, RED)
# A longer row of the compensator has room for boxes only.
_MOST_SLIDERS = 4


class JensenDominance(Panel):
    """Three tests of the dominance of I + GK, for a constant compensator K that you type.

    Parameters
    ----------
    plant
        A plant of 2 to 6 loops. It joins the examples as "your plant", and is shown first.
    values
        Starting values of the controls below, by name. Each control is also an attribute, to read or to set.

    Other Parameters
    ----------------
    example
        "wood-berry", "evaporator", "unstable-reactor", "unbalanced" or "your plant".
    design
        A preset for K: "identity", "pseudo-diagonal", or "thesis" where the thesis has one.
    by
        Whether Gershgorin's bands and the indices go by "columns" or by "rows".
    view
        "direct" for Gershgorin's bands, "inverse" for the inverse array with Ostrowski's, or "eigenvalues" for the
        characteristic loci.
    k11, k12, ...
        The entries of K, by row and column from 1: any numbers, in units of input per unit of output.
    gain
        A factor common to every loop, from 0.003 to 30.

    Attributes
    ----------
    loop : Loop or None
        The plant under the controller `gain` × K, or None if the setting is impossible.
    verdict : str
        The text above the plots.

    References
    ----------
    Jensen (1981), chapter 3.

    Examples
    --------
    >>> from loopbook_widgets import JensenDominance
    >>> panel = JensenDominance(example="wood-berry", gain=0.05)
    >>> "Perron test: passes" in panel.verdict
    True
    """

    def __init__(self, plant: Transfer | str | None = None, **values: Any) -> None:
        self._plants = {name: plants.PLANTS[name] for name in paper.COMPENSATORS} | {"unbalanced": paper.UNBALANCED}
        plant = checked_plant(plant)
        if plant is not None:
            self._plants = {USERS_PLANT: plant} | self._plants
        self._bands = Plot("Bands", height=275)
        self._indices = Plot("Dominance of I + GK", height=275, log_x=True, log_y=True)
        choices = {
            "example": controls.menu("example", self._plants),
            "design": controls.menu("compensator", ["identity"]),
            "by": controls.menu("by", ["columns", "rows"]),
            "view": controls.menu("view", _VIEWS),
        }
        largest = min(MAX_LOOPS, max(example.shape[0] for example in self._plants.values()))
        indices = range(1, largest + 1)
        entry = controls.open_slider if largest <= _MOST_SLIDERS else controls.box
        entries = [{f"k{i}{j}": entry(f"K{i}{j}") for j in indices} for i in indices]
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
            designs = ["identity", "pseudo-diagonal"]
            if self.example in paper.COMPENSATORS:
                designs.insert(0, "thesis")
            controls.offer(self.controls["design"], designs)
            for key, control in self.controls.items():
                if key.startswith("k"):
                    row, column = int(key[1]), int(key[2])
                    controls.show(control, max(row, column) <= plant.shape[0])
            self._put(gain=self._first_gain())
        if name in ("example", "design"):
            self._put_compensator(self._preset())

    def _first_gain(self) -> float:
        return 0.15 if self.example in ("wood-berry", "unstable-reactor") else 1.0

    def _put_compensator(self, compensator: np.ndarray) -> None:
        """Fill the boxes. A row has the units of one input, so its sliders share a range."""
        for (i, j), value in np.ndenumerate(compensator):
            name, magnitude = f"k{i + 1}{j + 1}", np.abs(compensator[i]).max() or 1.0
            controls.spread(self.controls[name], -2 * magnitude, 2 * magnitude)
            self._put(**{name: rounded(value, 3)})
        self._as_preset = self._compensator()

    def _compensator(self) -> np.ndarray:
        indices = range(1, self._plants[self.example].shape[0] + 1)
        return np.array([[getattr(self, f"k{i}{j}") for j in indices] for i in indices])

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
        compensator = self._compensator()
        controls.mark_changed(self.controls["design"], not np.array_equal(compensator, self._as_preset))
        w, values = self._array(plant, self.gain * compensator)
        self._draw_bands(w, values)
        self._draw_indices(w, stacks.plus_identity(values), plant.time_unit)
        self.loop = Loop(plant, self.gain * compensator)
        return self._words(self.loop)

    def _centres(self, values: np.ndarray) -> np.ndarray:
        """Return the loci of the chosen view."""
        if self.view == "eigenvalues":
            return dominance.characteristic_loci(values)
        return stacks.diagonal(stacks.inverse(values) if self.view == "inverse" else values)

    def _window(self) -> Window:
        """Frame the preset at its first gain, so that the axes hold still while K and the gain change."""
        _, values = self._array(self._plants[self.example], self._first_gain() * self._preset())
        centres = self._centres(values)
        magnitudes = np.abs(centres)
        reach = max(
            _REACH, 2 * np.where(np.isfinite(magnitudes), magnitudes, np.inf).min(axis=0).max()
        )  # some of every locus
        return window_around(np.append(centres[magnitudes < reach], _SURROUNDINGS), 1.55)

    def _draw_bands(self, w: np.ndarray, values: np.ndarray) -> None:
        count, centres = values.shape[-1], self._centres(values)
        self._bands.title = self.controls["view"].label
        self._bands.plane(*self._keep((self.example, self.design, self.view), self._window))
        if self.view != "eigenvalues":
            if self.view == "inverse":
                radii = dominance.ostrowski_radii(values[::_STRIDE], np.ones(count))
            else:
                radii = dominance.radii(values[::_STRIDE], self.by)
            for i in range(count):
                self._bands.circles(f"band {i}", centres[::_STRIDE, i], radii[:, i], colour(i))
        noun = "branch" if self.view == "eigenvalues" else "loop"
        add_loci(self._bands, w, centres, [f"{noun} {i + 1}" for i in range(count)])
        self._bands.critical(-1)

    def _draw_indices(self, w: np.ndarray, return_difference: np.ndarray, time_unit: str) -> None:
        self._indices.axes((w[0], w[-1]), (0.001, 30), frequency_label(time_unit), "index")
        self._indices.guide("one", w[[0, -1]], [1, 1], "limit")
        rows, columns = np.triu_indices(return_difference.shape[-1], 1)
        pairs = dominance.pairwise(return_difference, self.by)[:, rows, columns]
        labels = [f"N{i + 1}{j + 1}" for i, j in zip(rows, columns)]
        self._indices.line("pairs", w, pairs, _PAIR_COLOURS, labels)
        self._indices.line("perron", w, dominance.perron_radius(return_difference), BLUE, "Perron radius")
        worst_ratio = dominance.ratios(return_difference, self.by).max(axis=1)
        self._indices.line("ratio", w, worst_ratio, GREY, "ratio", width=1.2)

    def _words(self, loop: Loop) -> tuple[bool | None, list[str]]:
        verdict = stability_of(loop)
        return verdict.stable, [verdict.reason, self._at_rest(lambda: self._test_words(loop), "Dominance tests")]

    def _test_words(self, loop: Loop) -> str:
        tests = dominance.dominance(loop)
        outcomes = (
            ("Diagonal dominance", tests.diagonal, min(tests.row_ratio, tests.column_ratio)),
            ("pairwise test", tests.pairwise, min(tests.row_index, tests.column_index)),
            ("Perron test", tests.m_matrix, tests.perron_radius),
        )
        clauses = [
            f"{name}: {'passes' if passes else 'FAILS'} (peak {text(peak, 3)})" for name, passes, peak in outcomes
        ]
        return "; ".join(clauses) + "."
