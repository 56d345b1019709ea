"""The panel for Tsay."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import ipywidgets as widgets
import numpy as np

from loopbook.analysis.frequency import settling_scale
from loopbook.analysis.loop import Loop, loop_names, stability_of
from loopbook.display import rounded, text
from loopbook.drawing import BLUE, GREY, ORANGE, PINK, RED, frequency_label, time_label
from loopbook.errors import LoopbookError
from loopbook.methods.single_loop import simc_integral_time
from loopbook.methods.tsay import layered
from loopbook.methods.tsay.stability_equations import Plane, equations
from loopbook.model.transfer import Transfer
from loopbook.numerics import Stability
from loopbook.papers.tsay import examples as paper
from loopbook.papers.tsay import planes
from loopbook_widgets import controls, drawing
from loopbook_widgets.panel import MAX_LOOPS, USERS_PLANT, Panel, checked_plant
from loopbook_widgets.plot import Plot
from loopbook_widgets.verdicts import PENDING, loop_verdict, pole_words

# The families of lines, for each choice of `curves`.
_FAMILIES = {
    "omega": (planes.Family("ωe", BLUE), planes.Family("ωo", ORANGE)),
    "sum": (planes.Family("X", ORANGE),),
    "none": (),
}
# The verdict has room for so many real poles or pairs.
_POLES_NAMED = 3
# A response that swings through more radians than this takes seconds to simulate, and is a blur.
_MAX_RADIANS = 1e4


def _example_for(plant: Transfer) -> paper.Example:
    count = plant.shape[0]
    try:
        columns, end = layered.design(plant).columns, 3 * settling_scale(plant)
    except LoopbookError:  # no automatic start; the plane still shows where to go
        columns = tuple(layered.Column((1.0, 0.0) if count > 2 or not i else (0.0, 1.0)) for i in range(count))
        end = 10 * settling_scale(plant)
    compensators = tuple((1.0, 1 / simc_integral_time(plant[i, i]), 0.0) for i in range(count))
    windows = tuple(_window_around(column.point) for column in columns)
    return paper.Example(plant, compensators, columns, windows, rounded(end, 1))


def _window_around(point: tuple[float, float]) -> paper.Window:
    """Return a window about the origin that holds the point well inside, even if it lies on an axis."""
    least = 0.1 * max(abs(point[0]), abs(point[1]))
    width, height = (rounded(4 * max(abs(value), least), 1) for value in point)
    return (-width, width), (-height, height)


def _is_inside(point: tuple[float, float], window: paper.Window) -> bool:
    return all(low <= value <= high for value, (low, high) in zip(point, window))


def _unstable_sets(stage: layered.Stage, controller: Transfer, sets: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """Return those sets of loops that are not stable with the others open."""
    return [loops for loops in sets if not stability_of(stage.part(controller, loops))]


def _lowest_words(name: str, frequencies: np.ndarray) -> str:
    """Return an entry of the legend, with the lowest two roots of a stability equation."""
    more = ", …" if len(frequencies) > 2 else ""
    return f"{name} {text(np.sort(frequencies)[:2], 3)}{more}"


def _poles_words(roots: np.ndarray) -> str:
    """Return the rightmost closed-loop poles, and the damping ratio of the least damped pair."""
    upper = sorted(roots[roots.imag >= 0], key=lambda root: -root.real)
    if not upper:
        return ""
    noun = "Poles" if len(upper) <= _POLES_NAMED else "Rightmost poles"
    words = f"{noun} {', '.join(map(pole_words, upper[:_POLES_NAMED]))}"
    ratios = [-root.real / abs(root) for root in upper if root.imag]
    return f"{words}; damping ratio {text(round(min(ratios), 6), 2)}." if ratios else f"{words}."


def _reach(scene: planes.Scene) -> float:
    """Return how far the plot of the roots extends. It follows the starting point, so it holds still in a drag."""
    w = scene.crossings
    typical = w[:2] if scene.plane.has_delays else scene.plane.roots(*scene.stage.column.point)
    return 1.6 * float(np.abs(typical).max(initial=w[0]))


@dataclass
class _Solution:
    """The stability equations at the point: their roots ωe and ωo, the closed-loop poles, and the verdict."""

    even: np.ndarray
    odd: np.ndarray
    roots: np.ndarray
    account: str


class Tsay(Panel):
    """Tsay's layered design: each stage closes one more loop, and chooses a column of P as a point in a plane.

    The point and the diagonal compensator belong to the current stage, and each stage remembers its own.

    Parameters
    ----------
    plant
        A plant of 2 to 6 loops. It joins the examples as "your plant", and is shown first.
    values
        Starting values of the controls below, by name. Each control is also an attribute, to read or to set.

    Other Parameters
    ----------------
    example
        "tsay-1", "umist-column", "gas-turbine", "boiler" or "your plant".
    stage
        The column being chosen, counted from 1.
    snap
        "high" or "low" holds the point on the line of no interaction at high or low frequency; "off" frees it. Set
        `x` or `y` alone, and the other follows. It has no effect on a column with a pole, as the boiler's are.
    curves
        The lines across the plane: "omega" for constant ωe and ωo, "sum" for constant X (minus the sum of the poles,
        for a plant without delays), or "none".
    gain, zero, pole
        The stage's diagonal compensator, gain (s + zero)/(s + pole). The gain is not 0, and the other two are in
        radians per time unit.
    x, y
        The point: any numbers. With two loops they are the column's entries, and with more its diagonal entry and
        the magnitude of the rest. For a column with a pole they are k₁ and k₁k₂. Dragging the point sets both.
    fail1, fail2, ...
        True to open that loop, as a failed transducer does.

    Attributes
    ----------
    loop : Loop or None
        The loops up to this stage closed, but for those that have failed. None if the setting is impossible.
    verdict : str
        The text above the plots.

    Examples
    --------
    >>> from loopbook_widgets import Tsay
    >>> panel = Tsay(example="tsay-1", stage=2)
    >>> panel.x, panel.y, panel.loop.stability().stable
    (0.3, 15.75, True)
    """

    def __init__(self, plant: Transfer | str | None = None, **values: Any) -> None:
        self._examples = dict(paper.EXAMPLES)
        self._edited: set[str] = set()  # the controls that were changed since the last drawing
        plant = checked_plant(plant)
        if plant is not None:
            self._examples = {USERS_PLANT: _example_for(plant)} | self._examples
        self._plane = Plot("Parameter plane", height=420)
        self._equations = Plot("Stability equations", height=92, log_x=True)
        self._roots, self._outputs = Plot("Closed-loop poles", height=125), Plot("Responses", height=141)
        choices = {
            "example": controls.menu("example", self._examples),
            "stage": controls.menu("stage", [1]),
            "snap": controls.menu("snap", ["off", "high", "low"]),
            "curves": controls.menu("curves", [("constant ω", "omega"), ("constant X", "sum"), ("none", "none")]),
        }
        choices["stage"].layout.flex = choices["snap"].layout.flex = "0 0 auto"
        faults = {f"fail{i + 1}": controls.tick(f"fail {i + 1}") for i in range(MAX_LOOPS)}
        compensator = {"gain": controls.box("K: gain"), "zero": controls.box("zero"), "pole": controls.box("pole")}
        point = {"x": controls.open_slider("x"), "y": controls.open_slider("y")}
        right = widgets.VBox(
            [self._equations.box, self._roots.box, self._outputs.box], layout={"flex": "1 1 0", "min_width": "0"}
        )
        for plot in (self._equations, self._roots, self._outputs):
            plot.box.layout.flex = "0 0 auto"
        body = widgets.HBox([self._plane.box, right], layout={"align_items": "flex-end"})
        plots = [[self._plane, self._equations], [self._roots, self._outputs]]
        super().__init__([choices | faults, compensator | point], plots, values, body)

    def _react(self, name: str) -> None:
        example = self._examples[self.example]
        self._edited.add(name)
        if name == "example":
            self._columns, self._compensators = list(example.columns), list(example.compensators)
            controls.offer(self.controls["stage"], range(1, len(example.columns) + 1))
        j = self.stage - 1
        if name in ("example", "stage"):
            self._offer_stage(j)
        self._compensators[j] = (self.gain, self.zero, self.pole)
        self._columns[j] = replace(self._columns[j], point=(self.x, self.y))

    def _offer_stage(self, j: int) -> None:
        column, subscript = self._columns[j], controls.SUBSCRIPTS[j]
        if column.pole is not None:
            labels = ("k₁", "k₁k₂")
        elif len(self._columns) == 2:
            labels = (f"P₁{subscript}", f"P₂{subscript}")
        else:
            labels = (f"P{subscript}{subscript}", "rest")
        self.controls["x"].description, self.controls["y"].description = labels
        self.controls["snap"].disabled = column.pole is not None
        for i in range(MAX_LOOPS):
            controls.show(self.controls[f"fail{i + 1}"], i <= j)
            self._put(**{f"fail{i + 1}": False})
        x, y = column.point
        gain, zero, pole = self._compensators[j]
        self._put(x=x, y=y, gain=gain, zero=zero, pole=pole)
        for name, (low, high) in zip("xy", self._examples[self.example].windows[j]):
            controls.spread(self.controls[name], low, high)

    def _stage(self) -> layered.Stage:
        example, j = self._examples[self.example], self.stage - 1
        for i, (gain, _, _) in enumerate(self._compensators[: j + 1], 1):
            if not gain:
                raise LoopbookError(f"With a gain of 0 at stage {i}, no point closes loop {i}. Give K another gain.")
        columns = [*self._columns[:j], example.columns[j]]
        compensators = [paper.compensator(gain, zero, pole) for gain, zero, pole in self._compensators]
        return layered.stages(example.plant, columns, compensators)[-1]

    def _scene(self, stage: layered.Stage, closed: tuple[int, ...], window: paper.Window) -> planes.Scene:
        stable = self._keep(stage, lambda: planes.stable_sets(stage, window))
        return planes.scene_of(stage, closed, window, stable)

    def _drag(self, x: float, y: float) -> None:
        self._edited |= {"x", "y"}
        self._point_moved(x=rounded(x, 4), y=rounded(y, 4))

    def _snap(self, stage: layered.Stage, window: paper.Window, edited: set[str]) -> None:
        """Draw the low-interaction lines, and move the point on to the chosen one."""
        if stage.column.pole is not None:
            return
        size = np.array([high - low for low, high in window])
        for at, dash in (("high", "dashed"), ("low", "dotted")):
            direction = self._keep((stage, at), partial(stage.low_interaction, at))
            chord = planes.chord_of(np.array([0, direction[1], -direction[0]]), window)
            if chord:
                self._plane.line(at, np.array(chord), None, PINK, f"no interaction at {at} ω", dash, width=1.4)
            if self.snap == at:
                # A coordinate that was set alone is kept. Otherwise it is the nearest point as the eye sees it.
                weights = np.array([name in edited for name in "xy"]) * direction / size**2
                if not weights.any():
                    weights = direction / size**2
                x, y = direction * (weights @ [self.x, self.y]) / (weights @ direction)
                self._put(x=rounded(x, 12), y=rounded(y, 12))  # or a box would show 90 as 90.00000000000001
                self._columns[self.stage - 1] = replace(self._columns[self.stage - 1], point=(self.x, self.y))

    def _draw_point(self, window: paper.Window) -> None:
        """Draw the point. One that is off the plot waits at the edge, from where it can be dragged back."""
        (left, right), (low, high) = window
        self._plane.handle(min(max(self.x, left), right), min(max(self.y, low), high), self._drag)
        if not _is_inside((self.x, self.y), window):
            words = f"The point ({text([self.x, self.y])}) is off the plot."
            self._plane.text("note", [0.75 * left + 0.25 * right], [0.1 * low + 0.9 * high], [words], RED)

    @property
    def _start_label(self) -> str:
        return "start" if self.example == USERS_PLANT else "paper"

    def _draw(self) -> tuple[bool | None, list[str]]:
        example, j = self._examples[self.example], self.stage - 1
        window = example.windows[j]
        self._plane.axes(window[0], window[1], self.controls["x"].description, self.controls["y"].description)
        state = (self.example, tuple(self._columns[:j]), tuple(self._compensators[: j + 1]))
        edited, self._edited = self._edited, set()
        try:
            stage = self._keep(state, self._stage)
            self._snap(stage, window, edited)
        finally:
            self._draw_point(window)  # even if the stage is impossible
        closed = tuple(i for i in range(j + 1) if not getattr(self, f"fail{i + 1}"))
        if not closed:
            raise LoopbookError("Every transducer has failed, so no loop is closed.")
        scene = self._keep((state, closed), lambda: self._scene(stage, closed, window))
        self._draw_plane(scene)

        whole = Loop(example.plant, stage.controller(self.x, self.y))
        self.loop = whole.only([*closed, *range(j + 1, len(self._columns))])
        part = stage.part(whole.controller, closed)
        verdict = stability_of(part)
        solution = self._solve(scene.plane, part, verdict)
        self._draw_equations(solution, scene, example.plant.time_unit)
        self._draw_roots(solution.roots, _reach(scene))
        self._draw_outputs(example, self.loop, verdict, solution.roots)
        earlier = [loops for size in range(1, j + 1) for loops in combinations(range(j), size)]
        broken = self._keep((state, "earlier"), lambda: _unstable_sets(stage, whole.controller, earlier))
        broken = broken + _unstable_sets(stage, whole.controller, stage.sets() if j and not self._is_moving else [])
        first = f"Loops closed: {loop_names(closed)}. {loop_verdict(part, False, self._is_moving)}"
        lines = [f"{first} {self._integrity_words(broken)}", f"{solution.account} {_poles_words(solution.roots)}"]
        return None if verdict and broken else verdict.stable, [line.strip() for line in lines]

    def _solve(self, plane: Plane, part: Loop, verdict: Stability) -> _Solution:
        if plane.has_delays:
            even, odd = plane.crossing_frequencies(self.x, self.y)
            roots = part.roots(6) if verdict.unstable_roots < 8 else np.zeros(0)
            return _Solution(even, odd, roots, "")
        test = equations(plane.polynomial(self.x, self.y))
        roots = plane.roots(self.x, self.y)
        return _Solution(test.even, test.odd, roots, f"{test.reason} X = {text(-roots.real.sum(), 3)}.")

    def _draw_plane(self, scene: planes.Scene) -> None:
        planes.draw_regions(self._plane, scene)
        planes.draw_families(self._plane, scene, _FAMILIES[self.curves])
        self._plane.points("paper", complex(*scene.stage.column.point), None, GREY, self._start_label, "diamond", 60)

    def _draw_equations(self, solution: _Solution, scene: planes.Scene, time_unit: str) -> None:
        """Draw the real and imaginary parts of F(jω) over its magnitude, and mark where they are zero."""
        w = np.geomspace(scene.crossings.min() / 6, scene.crossings.max() * 6, 600)
        phase = np.angle(self._keep((scene.plane, "parts"), lambda: scene.plane(1j * w)) @ [1, self.x, self.y])
        self._equations.axes((w[0], w[-1]), (-1.2, 1.2), frequency_label(time_unit), "F/|F|", y_ticks=False)
        self._equations.guide("zero", w[[0, -1]], [0, 0])
        self._equations.line("even part", w, np.cos(phase), BLUE, "even", width=1.3)
        self._equations.line("odd part", w, np.sin(phase), ORANGE, "odd", "dashed", width=1.3)
        self._equations.points("even", solution.even, 0 * solution.even, BLUE, _lowest_words("ωe", solution.even))
        self._equations.points(
            "odd", solution.odd, 0 * solution.odd, ORANGE, _lowest_words("ωo", solution.odd), "diamond"
        )

    def _draw_roots(self, roots: np.ndarray, reach: float) -> None:
        self._roots.axes((-reach, reach / 4), (-reach, reach), "real part", "imag. part")
        self._roots.guide("axis", [0, 0], [-reach, reach], "stability limit")
        self._roots.points("now", roots, None, BLUE, "", "cross")
        window = (-reach, reach / 4), (-reach, reach)
        outside = np.array([root for root in roots if not _is_inside((root.real, root.imag), window)], complex)
        if len(outside):
            x, y = np.clip(outside.real, -0.98 * reach, 0.23 * reach), np.clip(outside.imag, -0.9 * reach, 0.9 * reach)
            self._roots.points("outside", x, y, RED, f"{len(outside)} off the plot, this way", "diamond", 30)

    def _draw_outputs(self, example: paper.Example, loop: Loop, verdict: Stability, roots: np.ndarray) -> None:
        scenario = drawing.setpoint_steps(self.stage, example.end)
        self._outputs.axes((0, scenario.end), (-0.5, 1.7), time_label(example.plant.time_unit), "output")
        rival = self._keep(
            (self.example, self.stage, "paper"), lambda: drawing.respond(example.loop(self.stage), scenario)
        )
        is_too_fast = verdict.stable and roots.imag.max(initial=0) * scenario.end > _MAX_RADIANS
        run = None if is_too_fast else drawing.respond(loop, scenario, verdict=verdict)
        drawing.outputs(self._outputs, run, example.plant.outputs, rival, self._start_label)

    def _integrity_words(self, broken: list[tuple[int, ...]]) -> str:
        if self._is_moving and self.stage > 1:
            return f"Integrity {PENDING}"
        if broken:
            return f"Not stable with only loops {' or '.join(f'({loop_names(loops)})' for loops in broken[:4])} closed."
        return "Stable with any of the loops open." if self.stage > 1 else ""
