"""Single figures for a lesson. Each can be saved with `.savefig(path)`, or drawn by Matplotlib with `.plot(ax)`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from loopbook.analysis import dominance
from loopbook.analysis.bode import bode_charts, singular_value_chart
from loopbook.analysis.frequency import frequency_response
from loopbook.analysis.loop import Loop
from loopbook.analysis.maps import StabilityMap, map_chart
from loopbook.analysis.response import Response, Scenario
from loopbook.drawing import (
    CIRCLE,
    Chart,
    add_locus,
    colour,
    in_rows,
    kinds,
    span,
    time_label,
    window_around,
)
from loopbook.identification import Fit, fit_charts
from loopbook.model.transfer import Transfer
from loopbook_widgets import drawing
from loopbook_widgets.board import Board
from loopbook_widgets.gallery import panel, paper
from loopbook_widgets.plot import Plot

__all__ = [
    "band", "bode", "charts", "curves", "fit", "loci", "nyquist_array", "panel", "paper", "responses", "run",
    "singular_values", "stability_plane",
]  # fmt: skip


def band(plant: Transfer) -> np.ndarray:
    """Return frequencies that show all of a plant's dynamics.

    Parameters
    ----------
    plant
        Any model. For a sampled one the frequencies end at π/period.

    Returns
    -------
    ndarray
        600 frequencies, in radians per time unit, evenly spaced on a logarithmic axis.

    Examples
    --------
    >>> from loopbook_widgets import figures
    >>> w = figures.band(1 / (lb.s + 1))
    >>> round(float(w[0]), 2), round(float(w[-1]))
    (0.05, 20)
    """
    return drawing.band(plant, 20, 20, 600)


def _board(charts: Sequence[Chart], per_row: int = 3) -> Board:
    return Board([[Plot.of(chart) for chart in row] for row in in_rows(charts, per_row)])


def curves(
    w: Any, named: Mapping[str, Any], title: str, *, unit: str = "", log: bool = False, level: float | None = None
) -> Board:
    """Plot the magnitudes of named curves against frequency.

    Parameters
    ----------
    w
        Frequencies, in radians per `unit`.
    named
        The curves by name, each with a real or complex value for every frequency.
    title
        The plot's title.
    unit
        The time unit, for the label of the frequency axis.
    log
        Whether the magnitude axis is logarithmic.
    level
        A magnitude at which to draw a dotted line.

    Returns
    -------
    Board
        One plot, which a notebook shows.

    Examples
    --------
    >>> from loopbook_widgets import figures
    >>> G = lb.load("wood-berry")
    >>> w = figures.band(G)
    >>> board = figures.curves(w, {"λ₁₁": lb.rga(G, w)[:, 0, 0]}, "Relative gain", unit="min", level=1)
    """
    return _board([kinds.magnitudes(w, named, title, unit, log, level)])


def bode(models: Transfer | Mapping[str, Transfer] | Loop, w: Any = None) -> Board:
    """Plot the magnitude and the phase of every element that is not zero, against frequency.

    The magnitude is a ratio on a log scale. The phase starts at −90° for each integrator, and −180° lower for a
    negative gain. Curves that fall without end leave the plot.

    Parameters
    ----------
    models
        A model, several by name, or a loop, for which it is the loop gain GC.
    w
        Frequencies, in radians per time unit. By default they cover the models' dynamics.

    Returns
    -------
    Board
        Two plots side by side, which a notebook shows.

    Examples
    --------
    >>> from loopbook_widgets import figures
    >>> board = figures.bode({"exact": lb.delay(2) / (lb.s + 1), "Padé": lb.pade(lb.delay(2) / (lb.s + 1), 1)})
    """
    return _board(bode_charts(models, w))


def singular_values(system: Transfer | Loop, w: Any = None) -> Board:
    """Plot the singular values against frequency: the most and the least that any direction is amplified.

    Parameters
    ----------
    system
        A model, or a loop. For a loop they are those of its sensitivity S = (I + GC)⁻¹, whose peak is Ms
        if the loop is stable. The title says so if it is not.
    w
        Frequencies, in radians per time unit. By default they cover the dynamics.

    Returns
    -------
    Board
        One plot, which a notebook shows.

    Examples
    --------
    >>> from loopbook_widgets import figures
    >>> board = figures.singular_values(lb.load("wood-berry"))
    """
    return _board([singular_value_chart(system, w)])


def loci(named: Mapping[str, Any], critical: float = -1.0, reach: float = 6.0, *, w: Any = None) -> Board:
    """Plot each named curve in a complex plane of its own, with an arrow that points along it.

    Parameters
    ----------
    named
        The curves by name, each an array of complex values.
    critical
        The critical point, on the real axis.
    reach
        How far from the critical point a curve is followed. All the planes show the same window.
    w
        The rising frequencies of the values. If they are given, a few are labelled on each curve.

    Returns
    -------
    Board
        A plot for each curve, which a notebook shows.

    Examples
    --------
    >>> from loopbook_widgets import figures
    >>> g = lb.delay(1) / (lb.s + 1)
    >>> values = g(1j * figures.band(g))[:, 0, 0]
    >>> board = figures.loci({"k = 1": values, "k = 3": 3 * values})
    """
    per_row = 2 if len(named) in (2, 4) else min(len(named), 3)
    return _board(kinds.loci(named, critical, reach, 3.3 / per_row - 0.1, w), per_row)


def charts(families: Mapping[str, Mapping[str, np.ndarray]], *, w: Any = None) -> Board:
    """Plot each family of named loci as gain against phase, about the critical point +1.

    Parameters
    ----------
    families
        For each plot's title, its loci by name. A locus is an array of complex values, in order of frequency.
    w
        Those frequencies. If they are given, a few are labelled on each plot's first locus.

    Returns
    -------
    Board
        A plot for each family, in dB and degrees, which a notebook shows.

    Examples
    --------
    >>> from loopbook_widgets import figures
    >>> from loopbook.methods import interaction_locus
    >>> G = lb.load("wood-berry")
    >>> locus = interaction_locus.locus(lb.Loop(G, lb.diag([0.5, -0.1])), figures.band(G))
    >>> board = figures.charts({"Wood and Berry": {"P control": locus}})
    """
    return _board([kinds.nichols_chart(named, title, w) for title, named in families.items()])


def responses(loops: Mapping[str, Loop], scenario: Scenario) -> Board:
    """Plot each output in a figure of its own, under each of the named loops.

    Parameters
    ----------
    loops
        The closed loops by name. The outputs and the time unit are those of the first one's plant.
    scenario
        The steps that every loop meets, and the time to simulate.

    Returns
    -------
    Board
        A plot for each output, which a notebook shows. A response that grows ends soon after it leaves the plot.

    Examples
    --------
    >>> from loopbook_widgets import figures
    >>> g = lb.delay(1) / (5 * lb.s + 1)
    >>> loops = {"gentle": lb.Loop(g, lb.pid(1, 5)), "tight": lb.Loop(g, lb.pid(4, 5))}
    >>> board = figures.responses(loops, lb.Scenario(30, setpoints=[(0, 0, 1)]))
    """
    plant = next(iter(loops.values())).plant
    runs = {name: drawing.respond(loop, scenario) for name, loop in loops.items()}
    stable_runs = [run for name, run in runs.items() if run and loops[name].stability()]
    plots = [Chart(name) for name in plant.outputs]
    for i, plot in enumerate(plots):
        limits = span(1, *(run.y[:, i] for run in stable_runs)) if len(stable_runs) == len(loops) else (-1.5, 2.5)
        plot.axes((0, scenario.end), limits, time_label(plant.time_unit), "output")
        for n, (name, run) in enumerate(runs.items()):
            if run:
                plot.guide(f"setpoint {n}", run.t, run.r[:, i])
                plot.line(f"output {n}", run.t, run.y[:, i], colour(n), name, width=1.6)
            drawing.note_missing_response(plot, run)
    return _board(plots, 2 if len(plots) == 4 else 3)


def run(response: Response) -> Board:
    """Plot a simulation: its outputs, and its control moves beside them.

    Parameters
    ----------
    response
        The result of `Loop.simulate` or `Loop.step`.

    Returns
    -------
    Board
        What `response.plot()` draws, but with values to read, and without Matplotlib.

    Examples
    --------
    >>> from loopbook_widgets import figures
    >>> board = figures.run(lb.Loop(lb.delay(1) / lb.s, 0.5).step(np.linspace(0, 20, 201)))
    """
    return _board([chart for row in response.charts() for chart in row], 2)


def nyquist_array(plant: Transfer) -> Board:
    """Plot the direct Nyquist array, with Gershgorin's circles (by columns) on the diagonal.

    Parameters
    ----------
    plant
        Any model. Only a square one gets the circles.

    Returns
    -------
    Board
        A plot for each element, which a notebook shows. The plots of a column share a scale.

    Examples
    --------
    >>> from loopbook_widgets import figures
    >>> board = figures.nyquist_array(lb.load("wood-berry"))
    """
    w = drawing.band(plant)
    values, plots, aspect = frequency_response(plant, w), [], 4.4 / plant.shape[1]
    radii = dominance.radii(values) if plant.shape[0] == plant.shape[1] else None
    windows = []
    for j in range(plant.shape[1]):
        rims = [] if radii is None else values[:, [j], j] + radii[:, [j]] * CIRCLE
        windows.append(window_around(np.r_[0, values[:, :, j].ravel(), np.ravel(rims)], aspect, zoom_out=1.1))
    for i, j in np.ndindex(plant.shape):
        plot = Chart(f"{plant.outputs[i]} from {plant.inputs[j]}", height=200)
        plots.append(plot)
        plot.plane(*windows[j])
        add_locus(plot, "locus", w, values[:, i, j], colour(j), most=3)
        if i == j and radii is not None:
            plot.circles("band", values[::12, i, i], radii[::12, i], colour(j))
    return _board(plots, plant.shape[1])


def stability_plane(found: StabilityMap, x_label: str, y_label: str, rates: Sequence[float] = ()) -> Board:
    """Plot a stability map, with a colour for where every closed-loop pole decays at each of the `rates`.

    Parameters
    ----------
    found
        The result of `loopbook.stability_map`.
    x_label, y_label
        The names of its two parameters.
    rates
        Rates of decay, per time unit.

    Returns
    -------
    Board
        One plot, which a notebook shows.

    Examples
    --------
    >>> from loopbook_widgets import figures
    >>> k1, k2 = np.linspace(0, 2.5, 30), np.linspace(-0.5, 0, 30)
    >>> plane = lb.stability_map(lb.load("wood-berry"), lambda a, b: lb.diag([a, b]), k1, k2)
    >>> board = figures.stability_plane(plane, "k₁", "k₂", rates=[0.05])
    """
    return _board([map_chart(found, x_label, y_label, rates)])


def fit(found: Fit) -> Board:
    """Plot a fitted model over its data, and the inputs.

    Parameters
    ----------
    found
        The result of `loopbook.fit`.

    Returns
    -------
    Board
        The plots of the outputs and of the inputs, which a notebook shows.

    Examples
    --------
    >>> from loopbook_widgets import figures
    >>> from loopbook.identification import simulated_test
    >>> record = simulated_test(2 * lb.delay(1) / (5 * lb.s + 1), end=60)
    >>> board = figures.fit(lb.fit(record))
    """
    return _board(fit_charts(found))
