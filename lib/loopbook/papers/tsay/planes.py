"""The drawing of a stage's parameter plane, for the paper's figures and for the panel."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from loopbook.analysis.frequency import settling_scale
from loopbook.display import rounded
from loopbook.drawing import BLUE, GREEN, GREY, Chart, regions
from loopbook.methods.tsay.layered import Stage
from loopbook.methods.tsay.stability_equations import Plane
from loopbook.papers.tsay.examples import Window

Chord = tuple[complex, complex]
StableSets = Mapping[tuple[int, ...], np.ndarray]

# Stability is tested at the centres of this many cells along each side of the window.
_CELLS = 130
# The space that a label needs, as shares of the window.
_LABEL_WIDTH, _LABEL_HEIGHT = 0.17, 0.04
# A family has at most so many lines, whose midpoints are this share of the window apart.
_MAX_LINES, _LEAST_GAP = 5, 0.09
# A label's place, and points along its text, as shares of the window from that place.
_TEXT = np.append(0, np.linspace(0.01, 0.13, 13) + 0.022j)
# In placing labels, a straight piece counts as so many dots.
_DOTS = 100


class Family(NamedTuple):
    """How to draw the lines of constant "ωe", "ωo" or "X". With a `label` they get into the legend."""

    name: str
    tint: str
    dash: str = "solid"
    label: str = ""
    width: float = 0.7


@dataclass(frozen=True)
class Scene:
    """What stays put while a point moves in the plane of the loops in `closed`."""

    stage: Stage
    closed: tuple[int, ...]
    window: Window
    plane: Plane
    stable: np.ndarray
    """The outline of where these loops are stable, but some other set of loops is not."""
    intact: np.ndarray
    """The outline of where every set is stable."""
    is_only_set: bool
    """Whether no other set of loops was judged."""
    boundary: np.ndarray
    crossings: np.ndarray
    """ωe and ωo at the stage's own point, or a typical frequency if there are none."""
    lines: Mapping[str, Mapping[float, Chord]]
    """For each family, its chords under their values."""


Placing = Callable[[Sequence[Chord], Scene, list[complex]], np.ndarray]


def chord_of(line: np.ndarray | None, window: Window) -> Chord | None:
    """Return the ends of the part of c0 + c1 a + c2 b = 0 that lies in the window."""
    (left, right), (low, high) = window
    corners = np.array([left + 1j * low, right + 1j * low, right + 1j * high, left + 1j * high, left + 1j * low])
    f = np.ones(5) if line is None else line[0] + line[1] * corners.real + line[2] * corners.imag
    sides = zip(corners, corners[1:], f, f[1:])
    ends = [a + (b - a) * fa / (fa - fb) for a, b, fa, fb in sides if (fa > 0) != (fb > 0)]
    return (ends[0], ends[1]) if len(ends) == 2 else None


def boundary_of(plane: Plane, window: Window) -> np.ndarray:
    """Return where a root lies on the imaginary axis, as one curve with NaN between its pieces."""
    edges = plane.boundaries()
    pieces = [edges.complex_pair @ [1, 1j]]
    for line in (edges.zero_root, edges.infinite_root, *edges.singular.values()):
        chord = chord_of(line, window)
        if chord:
            pieces.append([np.nan, *chord])
    return np.concatenate(pieces)


def _crossings(stage: Stage, plane: Plane) -> np.ndarray:
    w = np.concatenate(plane.crossing_frequencies(*stage.column.point))
    if not len(w):
        return np.array([1 / settling_scale(stage.plant)])
    return w[:8] if plane.has_delays else w  # with delays they go on for ever


def chords_of(plane: Plane, family: str, values: Iterable[float], window: Window) -> dict[float, Chord]:
    """Return the lines of constant "ωe", "ωo" or "X" that cross the window, each under its value."""
    chords = {}
    for value in values:
        line = plane.constant_sum(value) if family == "X" else plane.constant_frequency(value)[int(family == "ωo")]
        if chord := chord_of(line, window):
            chords[value] = chord
    return chords


def _spread(chords: Mapping[float, Chord], window: Window) -> dict[float, Chord]:
    """Return the first few chords that are far enough apart to be labelled."""
    (left, right), (low, high) = window
    kept: dict[float, Chord] = {}
    for value, chord in chords.items():
        shifts = [(sum(chord) - sum(other)) / 2 for other in kept.values()]  # between midpoints
        gaps = [max(abs(shift.real) / (right - left), abs(shift.imag) / (high - low)) for shift in shifts]
        if len(kept) < _MAX_LINES and min(gaps, default=1) > _LEAST_GAP:
            kept[value] = chord
    return kept


def _levels(plane: Plane, point: tuple[float, float], w: np.ndarray) -> dict[str, list[float]]:
    """Return round values of ωe, ωo and X about those at the point."""
    frequencies = sorted({rounded(value, 1) for value in np.geomspace(w.min() / 3, w.max() * 3, 26)})
    levels = {"ωe": frequencies, "ωo": frequencies}
    if not plane.has_delays:
        total = -plane.roots(*point).real.sum()
        levels["X"] = [rounded(total * k, 2) for k in (0.6, 0.8, 1, 1.3, 1.7)]
    return levels


def _grid(window: Window) -> list[np.ndarray]:
    return [np.linspace(low, high, 2 * _CELLS + 1)[1::2] for low, high in window]


def stable_sets(stage: Stage, window: Window) -> StableSets:
    """Return where in the window each of the stage's sets of loops is stable. This is the slow part of a scene."""
    return stage.regions(*_grid(window))


def scene_of(stage: Stage, closed: tuple[int, ...], window: Window, stable: StableSets) -> Scene:
    """Return the plane of the loops in `closed`. `stable` is what `stable_sets` gives for this stage and window."""
    x, y = _grid(window)
    stable_now = stable.get(closed, np.ones((len(y), len(x)), bool))
    stable_always = np.all(list(stable.values()), axis=0)
    rim, core = regions(x, y, stable_now, stable_always)
    plane = stage.plane(closed)
    w = _crossings(stage, plane)
    levels = _levels(plane, stage.column.point, w)
    lines = {name: _spread(chords_of(plane, name, values, window), window) for name, values in levels.items()}
    return Scene(stage, closed, window, plane, rim, core, len(stable) == 1, boundary_of(plane, window), w, lines)


def places_near_ends(chords: Sequence[Chord], scene: Scene, taken: list[complex]) -> np.ndarray:
    """Return a point on each chord where its label is inside the window, and clear of the others and those `taken`."""
    (left, right), (low, high) = scene.window
    width, height = _LABEL_WIDTH * (right - left), _LABEL_HEIGHT * (high - low)
    places: list[complex] = []

    def is_free(z: complex) -> bool:
        is_clear = all(abs((z - other).real) > width or abs((z - other).imag) > height for other in taken + places)
        return is_clear and z.real < right - width and z.imag < high - height

    for start, end in np.sort(chords).tolist():
        trials = [start + (end - start) * share for share in (0.08, 0.8, 0.2, 0.68, 0.32, 0.56, 0.44)]
        places.append(next(filter(is_free, trials), trials[0]))
    return np.array(places)


def _normalised(points: np.ndarray, window: Window) -> np.ndarray:
    """Return points as shares of the window, from its centre."""
    (left, right), (low, high) = window
    return ((points.real - left) / (right - left) - 0.5) + 1j * ((points.imag - low) / (high - low) - 0.5)


def _distances(points: np.ndarray, obstacles: np.ndarray) -> np.ndarray:
    """Return how far each point is from the nearest obstacle. Both are shares of the window."""
    near = obstacles[np.abs(obstacles) < 1]  # NaN goes too
    return KDTree(np.c_[near.real, near.imag]).query(np.dstack([points.real, points.imag]))[0]


def places_in_the_open(chords: Sequence[Chord], scene: Scene, taken: list[complex]) -> np.ndarray:
    """Return the point on each chord that is furthest from all other lines and labels. It suits lines that cross."""
    every_chord = [chord for family in scene.lines.values() for chord in family.values()]
    edges = np.linspace(scene.boundary[:-1], scene.boundary[1:], _DOTS).ravel()
    places: list[complex] = []
    for chord in chords:
        lines = np.concatenate([edges, *(np.linspace(*other, _DOTS) for other in every_chord if other != chord)])
        labels = _normalised(np.array(taken + places), scene.window)[:, None] + _TEXT
        trials = np.linspace(*chord, _DOTS)
        covered = _normalised(trials, scene.window)[:, None] + _TEXT
        to_lines = _distances(covered, _normalised(lines, scene.window))
        # A line through a label is a nuisance, but another label or the frame hides it.
        to_labels = _distances(covered, labels) - _LABEL_HEIGHT
        to_frame = 0.5 - np.maximum(np.abs(covered.real), np.abs(covered.imag)) - _LABEL_HEIGHT / 2
        clearance = np.min([to_lines, to_labels, to_frame], axis=(0, 2))
        places.append(trials[clearance.argmax()])
    return np.array(places)


def draw_regions(chart: Chart, scene: Scene, intact_label: str = "also with any loop open") -> None:
    """Shade where the loops are stable, and draw where a root is on the imaginary axis."""
    if not scene.is_only_set and scene.stage.index in scene.closed:
        chart.area("stable", scene.stable, BLUE, "stable")
    chart.area("intact", scene.intact, GREEN, "stable" if scene.is_only_set else intact_label)
    chart.line("boundary", scene.boundary, None, GREY, "pole on the axis", width=1.5)


def draw_families(chart: Chart, scene: Scene, families: Sequence[Family], place: Placing = places_near_ends) -> None:
    """Draw lines of constant ωe, ωo or X, with their values clear of each other and of the stage's point."""
    taken = [complex(*scene.stage.column.point)]
    for name, tint, dash, label, width in families:
        chords = scene.lines.get(name)
        if not chords:
            continue
        starts, ends = np.sort(list(chords.values())).T
        gaps = np.full(len(chords), complex(np.nan, np.nan))
        chart.line(name, np.column_stack([starts, ends, gaps]).ravel(), None, tint, label, dash, width)
        places = place(list(chords.values()), scene, taken)
        taken.extend(places.tolist())
        chart.text(f"{name} labels", places.real, places.imag, [f"{name} {value:g}" for value in chords], tint)
