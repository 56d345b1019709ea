"""The panel for Tsay."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import ipywidgets as widgets
import numpy as np

from loopbook.analysis.frequency import settling_scale
from loopbook.analysis.loop import Loop, judge, loop_names
from loopbook.display import rounded, text
from loopbook.drawing import BLUE, GREEN, GREY, ORANGE, PINK, frequency_label, regions, time_label
from loopbook.errors import LoopbookError
from loopbook.methods import layered
from loopbook.methods.single_loop import reset_time
from loopbook.methods.stability_equations import Plane, equations
from loopbook.model.transfer import Transfer
from loopbook.papers.tsay import examples as paper
from loopbook_widgets import controls, drawing
from loopbook_widgets.panel import MAX_LOOPS, OWN, Panel, loop_verdict, own_plant
from loopbook_widgets.plot import Plot


def _own_example(plant: Transfer) -> paper.Example:
    count = plant.shape[0]
    try:
        columns, end = layered.design(plant).columns, 3 * settling_scale(plant)
    except LoopbookError:  # no automatic start; the plane still shows where to go
        columns = tuple(layered.Column((1.0, 0.0) if count > 2 or not i else (0.0, 1.0)) for i in range(count))
        end = 10 * settling_scale(plant)
    sizes = [[rounded(4 * max(abs(v), 0.1 * max(map(abs, c.point))), 1) for v in c.point] for c in columns]
    compensators = tuple((1.0, 1 / reset_time(plant[i, i]), 0.0) for i in range(count))
    return paper.Example(plant, compensators, columns, tuple(((-a, a), (-b, b)) for a, b in sizes), rounded(end, 1))


def _chord(line: np.ndarray | None, window: paper.Window) -> tuple[complex, complex] | None:
    """Return the ends of the part of c0 + c1 a + c2 b = 0 that lies in the window."""
    (left, right), (low, high) = window
    corners = np.array([left + 1j * low, right + 1j * low, right + 1j * high, left + 1j * high, left + 1j * low])
    f = np.ones(5) if line is None else line[0] + line[1] * corners.real + line[2] * corners.imag
    ends = [
        a + (b - a) * fa / (fa - fb) for a, b, fa, fb in zip(corners, corners[1:], f, f[1:]) if (fa > 0) != (fb > 0)
    ]
    return (ends[0], ends[1]) if len(ends) == 2 else None


@dataclass
class _Scene:
    """What stays put while the point is dragged."""

    plane: Plane
    stable: np.ndarray
    intact: np.ndarray
    boundary: np.ndarray
    lines: dict[str, dict[str, tuple[complex, complex]]]
    frequencies: tuple[float, float]
    reach: float


class Tsay(Panel):
    """Controls: `example`, `stage`, `snap`, `curves`, the point `x` and `y`, the stage's diagonal compensator
    `gain` (s + `zero`)/(s + `pole`), and `fail1`, `fail2`, ... `loop` has the loops up to this stage closed."""

    def __init__(self, plant: Transfer | None = None, **values: Any) -> None:
        self._examples = dict(paper.EXAMPLES)
        if own := own_plant(plant):
            self._examples = {OWN: _own_example(own)} | self._examples
        self._plane, self._turns = (
            Plot("Parameter plane", height=440),
            Plot("Stability equations", height=68, log_x=True),
        )
        self._roots, self._outputs = Plot("Roots", height=145), Plot("Responses", height=175)
        choices = {
            "example": controls.menu("example", self._examples),
            "stage": controls.menu("stage", [1]),
            "snap": controls.menu("snap to line", ["off", "high", "low"]),
            "curves": controls.menu("curves", [("constant ω", "omega"), ("constant X", "sum"), ("none", "none")]),
        }
        faults = {f"fail{i + 1}": controls.tick(f"fail {i + 1}") for i in range(MAX_LOOPS)}
        boxes = {
            name: controls.box(label)
            for name, label in zip(("gain", "zero", "pole", "x", "y"), ("K: gain", "zero", "pole", "x", "y"))
        }
        right = widgets.VBox(
            [self._turns.box, self._roots.box, self._outputs.box], layout={"flex": "1 1 0", "min_width": "0"}
        )
        for plot in (self._turns, self._roots, self._outputs):
            plot.box.layout.flex = "0 0 auto"
        body = widgets.HBox([self._plane.box, right], layout={"align_items": "flex-end"})
        super().__init__(
            [choices, boxes | faults], [[self._plane, self._turns], [self._roots, self._outputs]], values, body
        )

    def _react(self, name: str) -> None:
        example = self._examples[self.example]
        if name == "example":
            self._columns, self._compensators = list(example.columns), list(example.compensators)
            controls.offer(self.controls["stage"], range(1, len(example.columns) + 1))
        j = self.stage - 1
        if name in ("example", "stage"):
            labels = (
                [f"P{i}{controls.SUBSCRIPTS[j]}" for i in "₁₂"]
                if len(self._columns) == 2
                else [f"P{controls.SUBSCRIPTS[j] * 2}", "rest"]
            )
            lead = self._columns[j].pole is not None
            self.controls["x"].description, self.controls["y"].description = ("k₁", "k₁k₂") if lead else labels
            self.controls["snap"].disabled = lead
            for i in range(MAX_LOOPS):
                controls.show(self.controls[f"fail{i + 1}"], i <= j)
                self._put(**{f"fail{i + 1}": False})
            self._put(
                **dict(zip(("x", "y", "gain", "zero", "pole"), (*self._columns[j].point, *self._compensators[j])))
            )
        self._compensators[j] = (self.gain, self.zero, self.pole)
        self._columns[j] = replace(self._columns[j], point=(self.x, self.y))

    def _stage(self) -> layered.Stage:
        example, j = self._examples[self.example], self.stage - 1
        columns = [*self._columns[:j], example.columns[j]]
        return layered.stages(example.plant, columns, [paper.compensator(*own) for own in self._compensators])[-1]

    def _scene(self, stage: layered.Stage, closed: tuple[int, ...], window: paper.Window) -> _Scene:
        x, y = (np.linspace(low, high, 2 * 130 + 1)[1::2] for low, high in window)
        stable_sets = self._keep(stage, lambda: stage.regions(x, y))
        plane, point = stage.plane(closed), stage.column.point
        edges = plane.boundaries()
        pieces = [edges.complex_pair @ [1, 1j]]
        pieces += [
            [np.nan, *chord]
            for line in (edges.zero_root, edges.infinite_root, *edges.singular.values())
            if (chord := _chord(line, window))
        ]
        w = np.concatenate(plane.crossing_frequencies(*point))[: None if not plane.has_delays else 8]
        w = w if len(w) else np.array([1 / settling_scale(stage.plant)])
        candidates = sorted({rounded(value, 1) for value in np.geomspace(w.min() / 3, w.max() * 3, 26)})
        lines: dict[str, Any] = {
            name: {f"{value:g}": plane.constant_frequency(value)[n] for value in candidates}
            for n, name in enumerate(("ωe", "ωo"))
        }
        if not plane.has_delays:
            total = -plane.roots(*point).real.sum()
            lines["X"] = {
                f"{total * k:.2g}": plane.constant_sum(rounded(total * k, 2)) for k in (0.6, 0.8, 1, 1.3, 1.7)
            }
        chords = {
            name: _spread({k: c for k, line in own.items() if (c := _chord(line, window))}, window)
            for name, own in lines.items()
        }
        reach = 1.6 * np.abs(plane.roots(*point) if not plane.has_delays else w[:2]).max(initial=w[0])
        masks = (stable_sets.get(closed, np.ones((len(y), len(x)), bool)), np.all(list(stable_sets.values()), axis=0))
        stable, intact = regions(x, y, *masks)
        return _Scene(plane, stable, intact, np.concatenate(pieces), chords, (w.min() / 6, w.max() * 6), float(reach))

    def _drag(self, x: float, y: float) -> None:
        self.set(x=rounded(x, 4), y=rounded(y, 4))

    def _snap(self, stage: layered.Stage, window: paper.Window) -> None:
        """Draw the low-interaction lines, and move the point on to the chosen one."""
        size = np.array([high - low for low, high in window])
        for at, dash in (("high", "dashed"), ("low", "dotted")) if stage.column.pole is None else ():
            direction = self._keep((stage, at), partial(stage.low_interaction, at))
            if chord := _chord(np.array([0, direction[1], -direction[0]]), window):
                self._plane.line(at, np.array(chord), None, PINK, f"no interaction at {at} ω", dash)
            if self.snap == at:
                along = direction / size
                self._put(**dict(zip("xy", direction * (along @ ([self.x, self.y] / size)) / (along @ along))))
                self._react("x")
                self._plane.handle(self.x, self.y, self._drag)

    def _draw(self) -> tuple[bool | None, list[str]]:
        example, j = self._examples[self.example], self.stage - 1
        window, state = example.windows[j], (self.example, tuple(self._columns[:j]), tuple(self._compensators[: j + 1]))
        self._plane.axes(window[0], window[1], self.controls["x"].description, self.controls["y"].description)
        self._plane.handle(self.x, self.y, self._drag)  # even if the stage is impossible
        stage = self._keep(state, self._stage)
        self._snap(stage, window)
        closed = tuple(i for i in range(j + 1) if not getattr(self, f"fail{i + 1}"))
        if not closed:
            raise LoopbookError("Every transducer has failed, so no loop is closed.")
        scene = self._keep((state, closed), lambda: self._scene(stage, closed, window))
        if j and j in closed:
            self._plane.area("stable", scene.stable, BLUE, "stable")
        self._plane.area("intact", scene.intact, GREEN, "also with any loop open" if j else "stable")
        self._plane.line("boundary", scene.boundary, None, GREY, "root on the axis", width=1.5)
        taken = [complex(*example.columns[j].point)]
        for name, own in {"omega": (("ωe", BLUE), ("ωo", ORANGE)), "sum": (("X", ORANGE),), "none": ()}[self.curves]:
            if chords := scene.lines.get(name):
                starts, ends = np.sort(list(chords.values())).T
                self._plane.segments(name, starts, ends, own, width=0.7)
                places = _label_places(starts, ends, window, taken)
                self._plane.text(
                    f"{name} labels", places.real, places.imag, [f"{name} {value}" for value in chords], own
                )
        self._plane.points(
            "paper",
            complex(*example.columns[j].point),
            None,
            GREY,
            "start" if self.example == OWN else "paper",
            "diamond",
            110,
        )

        whole = Loop(example.plant, stage.controller(self.x, self.y))
        self.loop, part = whole.only([*closed, *range(j + 1, len(self._columns))]), stage.part(whole.controller, closed)
        verdict, polynomial = judge(part), None if scene.plane.has_delays else scene.plane.polynomial(self.x, self.y)
        if polynomial is None:
            even, odd = scene.plane.crossing_frequencies(self.x, self.y)
            roots, account = part.roots(6) if verdict.unstable_roots < 8 else np.zeros(0), ""
        else:
            found, roots = equations(polynomial), scene.plane.roots(self.x, self.y)
            even, odd, account = found.even, found.odd, f"{found.reason} X = {text(-roots.real.sum(), 3)}."
        self._turns.axes(scene.frequencies, (-1, 1), frequency_label(example.plant.time_unit), "", y_ticks=False)
        self._turns.points("even", even, 0 * even, BLUE, "ωe")
        self._turns.points("odd", odd, 0 * odd, ORANGE, "ωo", "diamond")
        self._roots.axes((-scene.reach, scene.reach / 4), (-scene.reach, scene.reach), "real part", "imag. part")
        self._roots.guide("axis", [0, 0], [-scene.reach, scene.reach], "stability limit")
        self._roots.points("now", roots, None, BLUE, "", "cross")

        scenario = drawing.setpoint_steps(j + 1, example.end)
        self._outputs.axes((0, scenario.end), (-0.5, 1.7), time_label(example.plant.time_unit), "output")
        rival = self._keep((self.example, j, "paper"), lambda: drawing.respond(example.loop(j + 1), scenario))
        drawing.outputs(
            self._outputs,
            drawing.respond(self.loop, scenario, verdict=verdict),
            example.plant.outputs,
            rival,
            "start" if self.example == OWN else "paper",
        )

        broken = [loop_names(c) for c in stage.sets() if not judge(stage.part(whole.controller, c))]
        first = f"Loops closed: {loop_names(closed)}. {loop_verdict(part, failures=False)}"
        second = (
            f"Not stable with only loops {' or '.join(f'({c})' for c in broken[:4])} closed."
            if broken
            else "Stable with any of the loops open." * bool(j)
        )
        return verdict.stable, [first, f"{second} {account}".strip()]


def _label_places(starts: np.ndarray, ends: np.ndarray, window: paper.Window, taken: list[complex]) -> np.ndarray:
    """Return a point on each chord where its label is inside the window, and clear of those `taken` so far."""
    (left, right), (low, high) = window
    for start, end in zip(starts.tolist(), ends.tolist()):
        trials = [start + (end - start) * share for share in (0.08, 0.8, 0.2, 0.68, 0.32, 0.56, 0.44)]
        inside = [z for z in trials if z.real < right - 0.17 * (right - left) and z.imag < high - 0.04 * (high - low)]
        clear = (
            z
            for z in inside
            if all(abs((z - o).real) > 0.17 * (right - left) or abs((z - o).imag) > 0.04 * (high - low) for o in taken)
        )
        taken.append(next(clear, trials[0]))
    return np.array(taken[-len(starts) :])


def _spread(chords: dict[str, tuple[complex, complex]], window: paper.Window) -> dict[str, tuple[complex, complex]]:
    """Keep at most five chords, far enough apart to be labelled."""
    size = np.array([high - low for low, high in window])
    kept: dict[str, tuple[complex, complex]] = {}
    for name, chord in chords.items():
        gaps = [np.abs(np.array([sum(chord) - sum(other)]).view(float) / size).max() / 2 for other in kept.values()]
        if len(kept) < 5 and min(gaps, default=1) > 0.09:
            kept[name] = chord
    return kept
