"""Single figures for a lesson."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from loopbook.analysis import dominance
from loopbook.analysis.frequency import frequency_response
from loopbook.analysis.loop import Loop
from loopbook.analysis.maps import StabilityMap
from loopbook.analysis.response import Scenario
from loopbook.methods.fitting import Fit
from loopbook.model.transfer import Transfer
from loopbook_widgets import drawing
from loopbook_widgets.panel import Board
from loopbook_widgets.plot import BLUE, COLOURS, GREEN, GREY, ORANGE, PINK, RED, Plot, colour, region, span

__all__ = ["band", "charts", "curves", "fit", "loci", "nyquist_array", "responses", "stability_plane"]


def band(plant: Transfer) -> np.ndarray:
    """Return frequencies that show all of a plant's dynamics."""
    return drawing.band(plant, 20, 20, 600)


def _board(*plots: Plot, per_row: int = 3) -> Board:
    for plot in plots:
        plot.end()
    return Board([plots[i : i + per_row] for i in range(0, len(plots), per_row)])


def curves(
    w: Any, named: Mapping[str, Any], title: str, *, unit: str = "", log: bool = False, level: float | None = None
) -> Board:
    """Plot the magnitudes of named curves against frequency, in radians per `unit`, with a dotted line at `level`."""
    plot, values = Plot(title, height=220, log_x=True, log_y=log), np.abs(np.array(list(named.values())))
    top = np.max(values, where=np.isfinite(values), initial=level or 0) or 1.0
    limits = (max(np.nanmin(values), 1e-5 * top) / 1.5, top * 1.5) if log else (0, top * 1.1)
    plot.axes((min(w), max(w)), limits, f"ω, rad/{unit}" if unit else "frequency ω", "magnitude")
    if level is not None:
        plot.guide("level", [min(w), max(w)], [level] * 2)
    plot.line("curves", w, values.T, label=list(named))
    return _board(plot)


def loci(named: Mapping[str, Any], critical: float = -1.0, reach: float = 6.0) -> Board:
    """Plot each named curve in a complex plane of its own, as far as `reach` from the critical point."""
    points = np.concatenate([[critical], *named.values()]).astype(complex)
    points = points[np.abs(points - critical) <= reach]
    low, high = (complex(end(points.real), end(points.imag)) for end in (np.min, np.max))
    per_row = 2 if len(named) in (2, 4) else min(len(named), 3)
    aspect = 3.3 / per_row - 0.1
    plots = [Plot(name, height=280) for name in named]
    for i, (plot, values) in enumerate(zip(plots, named.values())):
        drawing.plane(plot, 0.58 * max((high - low).real / aspect, (high - low).imag) or 1, (low + high) / 2, aspect)
        plot.guide("circle", drawing.CIRCLE, label="unit circle")
        plot.line("locus", values, None, colour(i))
        plot.critical(critical)
    return _board(*plots, per_row=per_row)


def charts(families: Mapping[str, Mapping[str, np.ndarray]]) -> Board:
    """Plot each family of named loci as gain against phase, about the critical point +1."""
    plots = [Plot(title, height=240) for title in families]
    for plot, named in zip(plots, families.values()):
        plot.axes((-520, -160), (-15, 22), "phase, °", "gain, dB")
        for i, (name, values) in enumerate(named.items()):
            plot.line(name, drawing.phase_and_db(values), None, colour(i), name, width=1.6)
        plot.points("critical", -360, 0, RED, marker="cross")
    return _board(*plots)


def responses(loops: Mapping[str, Loop], scenario: Scenario) -> Board:
    """Plot each output in a figure of its own, under each of the named loops."""
    plant = next(iter(loops.values())).plant
    runs = {name: drawing.respond(loop, scenario) for name, loop in loops.items()}
    calm = [run for name, run in runs.items() if run and loops[name].stability()]
    plots = [Plot(name) for name in plant.outputs]
    for i, plot in enumerate(plots):
        limits = span(1, *(run.y[:, i] for run in calm)) if len(calm) == len(loops) else (-1.5, 2.5)
        plot.axes((0, scenario.end), limits, drawing.time_label(plant), "output")
        for n, (name, run) in enumerate(runs.items()):
            if run:
                plot.guide(f"setpoint {n}", run.t, run.r[:, i])
                plot.line(f"output {n}", run.t, run.y[:, i], colour(n), name, width=1.6)
            drawing.remark(plot, run)
    return _board(*plots, per_row=2 if len(plots) == 4 else 3)


def nyquist_array(plant: Transfer) -> Board:
    """Plot the direct Nyquist array, with Gershgorin's circles (by columns) on the diagonal."""
    values, plots = frequency_response(plant, drawing.band(plant)), []
    for i, j in np.ndindex(plant.shape):
        plots.append(plot := Plot(f"{plant.outputs[i]} from {plant.inputs[j]}", height=170))
        drawing.plane(plot, 1.1 * np.abs(values[:, :, j]).max() or 1, 0, 5.4 / plant.shape[1])
        plot.line("locus", values[:, i, j], None, colour(j))
        if i == j and plant.shape[0] == plant.shape[1]:
            drawing.circles(plot, "band", values[::12, i, i], dominance.radii(values[::12])[:, i], colour(j))
    return _board(*plots, per_row=plant.shape[1])


def stability_plane(found: StabilityMap, x_label: str, y_label: str, rates: Sequence[float] = ()) -> Board:
    """Plot a stability map, with a colour for where every root decays at each of the `rates`."""
    plot, rates = Plot("Stability map", height=280), sorted(rates)
    plot.axes((found.x[0], found.x[-1]), (found.y[0], found.y[-1]), x_label, y_label)
    masks = [found.stable, *map(found.decays_at, rates), np.zeros_like(found.stable)]
    for n, label in enumerate(["stable", *(f"decay rate above {rate:g}" for rate in rates)]):
        plot.area(label, region(found.x, found.y, masks[n] & ~masks[n + 1]), (BLUE, GREEN, ORANGE, PINK)[n % 4], label)
    return _board(plot)


def fit(found: Fit) -> Board:
    """Plot a fitted model over its data, and the inputs."""
    data, keep = found.data, slice(None, None, len(found.data.t) // 2000 + 1)
    plots, t = [Plot(title) for title in (*data.outputs, "Inputs")], data.t[keep]
    for plot, values, label in zip(plots, (*data.y.T, data.u), ["output"] * len(data.outputs) + ["input"]):
        room = 0.1 * np.ptp(values) or 1
        plot.axes((t[0], t[-1]), (values.min() - room, values.max() + room), drawing.time_label(found.plant), label)
    for plot, measured, fitted in zip(plots, data.y.T, found.fitted.T):
        plot.line("data", t, measured[keep], GREY, "data", width=1)
        plot.line("fit", t, fitted[keep], GREEN, "fit", width=1.8)
    plots[-1].line("inputs", t, data.u[keep], COLOURS, data.inputs, width=1.3)
    return _board(*plots)
