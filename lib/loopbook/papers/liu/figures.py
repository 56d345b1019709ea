"""Figures 5 to 10. The first four figures of the paper are block diagrams."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from loopbook.analysis.loop import Loop
from loopbook.drawing import Axis, Chart, colour, frequency_label, span, time_label
from loopbook.methods.liu.spectral_radius import radius
from loopbook.papers.figure import PaperFigure, Rows
from loopbook.papers.liu.examples import EXAMPLES, UNCERTAINTIES, pid_loop, printed_loop

_DASHES = ("solid", "dashed", "dashdot", "dotted")
_TIMES = 1501


def _radii() -> Rows:
    loop, w = printed_loop("wood-berry", "Liu"), np.geomspace(1e-3, 100, 1000)
    radii = {
        "nominal (the corollary)": radius(loop, w),
        "input uncertainty (eq 25)": radius(loop, w, UNCERTAINTIES["input"], "input"),
        "output uncertainty (eq 26)": radius(loop, w, UNCERTAINTIES["output"], "output"),
    }
    chart = Chart("Wood-Berry under the proposed PI controllers", 280, Axis(log=True))
    chart.axes((w[0], w[-1]), (0, 1.1), frequency_label(loop.plant.time_unit), "spectral radius ρ")
    for n, (name, curve) in enumerate(radii.items()):
        chart.line(name, w, curve, colour(n), name, _DASHES[n])
    chart.guide("limit", w[[0, -1]], [1, 1], "limit")
    return [[chart]]


def _outputs(example: str, loops: Mapping[str, Loop]) -> Rows:
    """Return a chart for each output, with a curve for each loop under the example's steps."""
    plant, scenario = EXAMPLES[example].plant, EXAMPLES[example].scenario
    t = np.linspace(0, scenario.end, _TIMES)
    responses = {name: loop.simulate(scenario, t) for name, loop in loops.items()}
    setpoints = next(iter(responses.values())).r
    rows = []
    for i, symbol in enumerate(("y₁", "y₂")):
        chart = Chart(f"Output {symbol}", 220)
        limits = span(*(response.y[:, i] for response in responses.values()), pad=0.06)
        chart.axes((0, scenario.end), limits, time_label(plant.time_unit), symbol)
        chart.guide("setpoint", t, setpoints[:, i], "setpoint")
        for n, (name, response) in enumerate(responses.items()):
            chart.line(name, t, response.y[:, i], colour(n), name, _DASHES[n])
        rows.append([chart])
    return rows


def _printed(example: str, *designs: str) -> Rows:
    return _outputs(example, {design: printed_loop(example, design) for design in designs})


def _with_pid() -> Rows:
    return _outputs("wood-berry", {"Liu, PID": pid_loop(), "Jung, PID": printed_loop("wood-berry", "Jung, PID")})


def _perturbed() -> Rows:
    loops = {
        "input Δ": printed_loop("wood-berry", "Liu", "input"),
        "output Δ": printed_loop("wood-berry", "Liu", "output"),
        "output Δ, λ = 5, 3": printed_loop("wood-berry", "Liu, λ = 5, 3", "output"),
    }
    return _outputs("wood-berry", loops)


_COLUMN = {"example": "wood-berry", "lambda1": 2.5, "lambda2": 6.0}

_figure = partial(PaperFigure, panel="Liu")

FIGURES = [
    _figure(
        "5",
        "Spectral radii for example 1",
        "Each loop is stable alone and all three radii stay under 1, which proves the design with λ = 2.5, 6 stable "
        "as modelled and with either uncertainty. The nominal radius comes closest: 0.91, at 0.13 rad/min. The "
        "frequency range is our choice.",
        _radii,
        setting=_COLUMN,
    ),
    _figure(
        "6",
        "Nominal responses for example 1, under PI control",
        "The setpoints step at 0 and 100 min, and a load of −0.1 meets both inputs at 200 min. The three tunings of "
        "table 1 are comparable, as the paper says: Liu's overshoots the first step most, and Chen's is slowest to "
        "settle after the second. We end the run at 300 min.",
        lambda: _printed("wood-berry", "Liu", "Chen", "Jung"),
        setting=_COLUMN | {"rival": "Chen"},
    ),
    _figure(
        "7",
        "Nominal responses for example 1, under PID control",
        "The steps are those of figure 6. Each PID design has a smaller total IAE than any PI design there, and "
        "Jung's has the smallest. The paper allows a derivative filter of 0.01 to 0.1 τD, and we take 0.1 τD.",
        _with_pid,
        setting=_COLUMN | {"form": "PID", "rival": "Jung, PID"},
    ),
    _figure(
        "8",
        "Perturbed responses for example 1",
        "The PI design of figure 6 stays stable with either uncertainty Δ. With the one at the output, moving λ from "
        "2.5, 6 to 5, 3 cuts the first overshoot of y₁ and speeds up y₂, at the price of a deeper dip in y₁ after the "
        "load. We assume the steps of figure 6, and draw the outputs as the perturbed sensors report them.",
        _perturbed,
        setting=_COLUMN | {"uncertainty": "output", "rival": "Liu, λ = 5, 3"},
    ),
    _figure(
        "9",
        "Responses for example 2, the Vinante-Luyben column",
        "The setpoints step at 0 and 40 min, and a load of −1 meets both inputs at 80 min. Compare Liu with Lee, and "
        "the two decoupled designs with each other: Liu's designs overshoot less, and the load moves their outputs "
        "less far, though Lee's returns sooner. We add the load after the decoupler, and end the run at 120 min.",
        lambda: _printed("vinante-luyben", "Liu", "Liu, decoupled", "Lee", "Chen, decoupled"),
        setting={"example": "vinante-luyben", "lambda1": 2.0, "lambda2": 0.3, "rival": "Lee"},
    ),
    _figure(
        "10",
        "Responses for example 3, the polymerization reactor",
        "The setpoints step at 0 and 20 h, and the disturbance d steps by 1 at 50 h. Compare Liu with Chien, and the "
        "two decoupled designs with each other: Liu's designs overshoot less, and return from the disturbance "
        "more slowly. Chien's settings act here as ordinary PI controllers, and we end the run at 80 h.",
        lambda: _printed("polymer-reactor", "Liu", "Liu, decoupled", "Chien", "Chen, decoupled"),
        setting={"example": "polymer-reactor", "lambda1": 0.3, "lambda2": 1.5, "rival": "Chien"},
    ),
]
