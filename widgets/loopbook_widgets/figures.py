"""Drawings that several panels share, and the same as single figures for a lesson."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from loopbook.analysis import dominance
from loopbook.analysis.frequency import frequencies, frequency_response
from loopbook.analysis.loop import Loop
from loopbook.analysis.maps import StabilityMap
from loopbook.analysis.response import Response, Scenario
from loopbook.errors import LoopbookError
from loopbook.methods.fitting import Fit
from loopbook.model.transfer import Transfer
from loopbook_widgets.panel import DRAWING_TOLERANCE, Board
from loopbook_widgets.plot import BLUE, COLOURS, GREEN, GREY, RED, Limits, Plot, colour, region, span

CIRCLE = np.exp(2j * np.pi * np.arange(61) / 60)


def time_label(plant: Transfer) -> str:
    return f"time, {plant.time_unit}" if plant.time_unit else "time"


def frequency_label(plant: Transfer) -> str:
    return f"ω, rad/{plant.time_unit or 'time unit'}"


def band(plant: Transfer, below: float = 10, above: float = 10, points: int = 300) -> np.ndarray:
    """Return frequencies to draw, which reach this far beyond the plant's own."""
    w = frequencies(plant, 4, 1.0001)
    top = w[-1] * above if not plant.period else np.pi / plant.period
    return np.geomspace(w[0] / below, top, points)


def setpoint_steps(count: int, gap: float) -> Scenario:
    return Scenario(count * gap, [(i * gap, i, 1) for i in range(count)])


def respond(loop: Loop, scenario: Scenario) -> Response | None:
    """Return a response to draw, or None if the loop is too wild to simulate."""
    verdict = loop.stability()
    # Either limit would keep a drag waiting for seconds.
    too_fast = not loop.plant.period and verdict._frequencies.max(initial=0) * scenario.end > 2e5
    if verdict.unstable_roots > 12 or verdict.verdict == "undecided" or too_fast:
        return None
    t = np.linspace(0, scenario.end, 601)
    try:
        return loop.simulate(scenario, t, tolerance=DRAWING_TOLERANCE)
    except LoopbookError:
        if loop.stability().stable:
            raise
        return None


def no_response(plot: Plot) -> None:
    (left, right), (low, high) = plot._limits["x"], plot._limits["y"]
    plot.text(
        "note", [left + 0.05 * (right - left)], [(low + high) / 2], ["The response is too fast or too wild to draw."]
    )


def draw_outputs(
    plot: Plot, run: Response | None, names: Sequence[str], rival: Response | None = None, label: str = ""
) -> None:
    if rival:
        plot.reference("rival", rival.t, rival.y, label=label)
    if run is None:
        return no_response(plot)
    plot.guide("setpoints", run.t, run.r)
    return plot.line("now", run.t, run.y, label=names)


def plane_limits(radius: float, centre: float = 0.0, aspect: float = 2.0, lift: float = 0.0) -> tuple[Limits, Limits]:
    """Return the limits of a complex plane whose circles look about round."""
    return (centre - aspect * radius, centre + aspect * radius), (lift - radius, lift + radius)


def phase_and_db(values: np.ndarray, start: float = -180) -> np.ndarray:
    """Return phase + j·dB, with the phase followed from within half a turn of `start`."""
    phase = np.degrees(np.unwrap(np.angle(values)))
    return phase - 360 * np.round((phase[0] - start) / 360) + 20j * np.log10(np.abs(values) + 1e-30)


def draw_band(plot: Plot, key: str, centres: np.ndarray, radii: np.ndarray, own: str) -> None:
    circles = centres[:, None] + radii[:, None] * np.append(CIRCLE[::2], complex(np.nan, np.nan))
    plot.line(key, circles.ravel(), None, own, width=0.8, opacity=0.5)


def _board(*plots: Plot, per_row: int = 3) -> Board:
    for plot in plots:
        plot.end()
    return Board([plots[i : i + per_row] for i in range(0, len(plots), per_row)])


def curves(
    x: Any,
    named: Mapping[str, Any],
    title: str,
    x_label: str,
    y_label: str,
    *,
    log_x: bool = True,
    log_y: bool = False,
    level: float | None = None,
    limits: Limits | None = None,
) -> Board:
    """Plot named curves against x, with a dotted line at `level`."""
    plot, values = Plot(title, height=220, log_x=log_x, log_y=log_y), np.array(list(named.values()), dtype=float)
    whole = (
        (max(np.nanmin(values), 1e-5 * np.nanmax(values)) / 1.5, np.nanmax(values) * 1.5)
        if log_y
        else span(values, level or 0)
    )
    plot.axes((min(x), max(x)), limits or whole, x_label, y_label)
    if level is not None:
        plot.guide("level", [min(x), max(x)], [level] * 2)
    plot.line("curves", x, values.T, label=list(named))
    return _board(plot)


def loci(
    named: Mapping[str, Any], title: str, critical: float | None = -1.0, radius: float = 1.6, radii: Any = None
) -> Board:
    """Plot named curves in the complex plane, each with a band of circles if `radii` (a column a curve) is given."""
    plot = Plot(title, height=260)
    plot.axes(*plane_limits(radius, aspect=3.6), "real part", "imaginary part")
    plot.guide("circle", CIRCLE)
    for i, (name, values) in enumerate(named.items()):
        plot.line(name, values, None, colour(i), name)
        if radii is not None:
            draw_band(plot, f"band {i}", values[::8], radii[::8, i], colour(i))
    if critical is not None:
        plot.critical(critical)
    return _board(plot)


def charts(families: Mapping[str, Mapping[str, np.ndarray]]) -> Board:
    """Plot each family of named loci as gain against phase, about the critical point +1."""
    plots = [Plot(title, height=240) for title in families]
    for plot, named in zip(plots, families.values()):
        plot.axes((-480, -160), (-15, 22), "phase, °", "gain, dB")
        for i, (name, values) in enumerate(named.items()):
            plot.line(name, phase_and_db(values), None, colour(i), name, width=1.6)
        plot.points("critical", -360, 0, RED, marker="cross")
    return _board(*plots)


def responses(loops: Mapping[str, Loop], scenario: Scenario) -> Board:
    """Plot each output in a figure of its own, under each of the named loops."""
    plant = next(iter(loops.values())).plant
    runs = {name: run for name, loop in loops.items() if (run := respond(loop, scenario))}
    calm = [run for name, run in runs.items() if loops[name].stability()]
    plots = [Plot(name) for name in plant.outputs]
    for i, plot in enumerate(plots):
        limits = span(1, *(run.y[:, i] for run in calm)) if len(calm) == len(loops) else (-1.5, 2.5)
        plot.axes((0, scenario.end), limits, time_label(plant), "output")
        for n, (name, run) in enumerate(runs.items()):
            plot.guide("setpoint", run.t, run.r[:, i])
            plot.line(name, run.t, run.y[:, i], colour(n), name, width=1.6)
    return _board(*plots, per_row=2 if len(plots) == 4 else 3)


def nyquist_array(plant: Transfer, w: Any = None) -> Board:
    """Plot the direct Nyquist array, with Gershgorin's circles (by columns) on the diagonal."""
    values = frequency_response(plant, band(plant) if w is None else w)
    plots = []
    for i, j in np.ndindex(plant.shape):
        plots.append(plot := Plot(f"{plant.outputs[i]} from {plant.inputs[j]}", height=170))
        plot.axes(
            *plane_limits(1.1 * np.abs(values[:, :, j]).max(), aspect=5.4 / plant.shape[1]),
            "real part",
            "imaginary part",
        )
        plot.line("locus", values[:, i, j], None, colour(j))
        if i == j and plant.shape[0] == plant.shape[1]:
            draw_band(plot, "band", values[::12, i, i], dominance.radii(values[::12])[:, i], colour(j))
    return _board(*plots, per_row=plant.shape[1])


def stability_plane(found: StabilityMap, x_label: str, y_label: str, rates: Sequence[float] = ()) -> Board:
    """Plot a stability map, shaded deeper where every root decays at each of the `rates`."""
    plot = Plot("Stability map", height=280)
    plot.axes((found.x[0], found.x[-1]), (found.y[0], found.y[-1]), x_label, y_label)
    plot.area("stable", region(found.x, found.y, found.stable), BLUE, "stable")
    for rate in rates:
        label = f"decay rate above {', then '.join(f'{r:g}' for r in rates)}"
        plot.area(f"rate {rate}", region(found.x, found.y, found.decays_at(rate)), GREEN, label)
    return _board(plot)


def fit(found: Fit) -> Board:
    """Plot a fitted model over its data, and the inputs."""
    data, label = found.data, time_label(found.plant)
    keep = slice(None, None, len(data.t) // 2000 + 1)
    plots, t = [], data.t[keep]
    for title, parts in (
        *((n, (y, f)) for n, y, f in zip(data.outputs, data.y.T, found.fitted.T)),
        ("Inputs", (data.u,)),
    ):
        plots.append(plot := Plot(title))
        room = 0.1 * np.ptp(parts[0]) or 1
        plot.axes((t[0], t[-1]), (parts[0].min() - room, parts[0].max() + room), label, "value")
        plot.line(
            "data", t, parts[0][keep], GREY if parts[1:] else COLOURS, "data" if parts[1:] else data.inputs, width=1.2
        )
        if parts[1:]:
            plot.line("fit", t, parts[-1][keep], BLUE, "fit")
    return _board(*plots)


def remember(store: dict[Any, Any], key: Any, compute: Callable[[], Any]) -> Any:
    """Keep what a slider does not change out of its path."""
    store[key] = store.pop(key) if key in store else compute()
    if len(store) > 40:
        del store[next(iter(store))]  # the one that has gone unused longest
    return store[key]
