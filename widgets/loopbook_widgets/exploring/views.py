"""The plots that `explore` offers. Each draws every trial, and keeps the axes that its chart has."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from loopbook.analysis.transmittance import loop_gain
from loopbook.display import with_unit
from loopbook.drawing import BLUE, CIRCLE, GREEN, GREY, PINK, RED, Chart, add_locus, colour, span, time_label
from loopbook.drawing.chart import Limits
from loopbook_widgets import drawing
from loopbook_widgets.exploring.trial import Trial
from loopbook_widgets.verdicts import pole_words

Trials = Mapping[str, Trial]

_TITLES = {"y": "Outputs", "u": "Control moves", "e": "Errors"}
_AXES = {"y": "output", "u": "input", "e": "error"}
_DASHES = ("solid", "dashed", "dashdot", "dotted")
# The axes hold curves this many times as large as the first, for the settings to come.
_ROOM = 1.6
_POLES_SHOWN = 10


class View(NamedTuple):
    """One plot. `draw` is told its width over its height, and chooses the axes only if the chart has none."""

    title: str
    draw: Callable[[Chart, Trials, float], None]
    log_x: bool = False


def view_of(name: str, title: str = "", limits: Limits | None = None) -> View:
    if name == "loci":
        return View(title or "Nyquist plot", draw_loci)
    if name == "poles":
        return View(title or "Rightmost closed-loop poles", draw_poles)
    return View(title or _TITLES.get(name, f"Signal {name}"), partial(draw_signal, signal=name, limits=limits))


def _looks(trials: Trials, name: str, channels: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    """Yield each channel's label, colour and dash. Colours tell the trials apart, or else the channels."""
    for i, channel in enumerate(channels):
        if len(trials) == 1:
            yield channel, colour(i), "solid"
        else:
            label = f"{name}: {channel}" if len(channels) > 1 else name
            yield label, colour(list(trials).index(name)), _DASHES[i % len(_DASHES)]


def _signal_limits(trials: Trials, signal: str) -> Limits:
    """Return limits that hold the stable responses, or if there are none, the start of the others."""
    drawn = [trial for trial in trials.values() if trial.run and signal in trial.signals]
    curves = [trial.values(signal) for trial in drawn if trial.stability]
    if not curves:
        curves = [np.array_split(trial.values(signal), 2)[0] for trial in drawn]
    setpoints = [trial.setpoints(signal) for trial in drawn]
    return span(*(_ROOM * values for values in (*curves, *setpoints) if values is not None))


def draw_signal(chart: Chart, trials: Trials, aspect: float, signal: str = "y", limits: Limits | None = None) -> None:
    if not chart.x.limits:
        first = next(iter(trials.values()))
        times = (0.0, first.experiment.end or 1.0)
        chart.axes(
            times,
            limits or _signal_limits(trials, signal),
            time_label(first.model.time_unit),
            _AXES.get(signal, signal),
        )
    for name, trial in trials.items():
        if signal not in trial.signals:
            continue
        drawing.note_missing_response(chart, trial.run, latest=1 - 0.8 / aspect)
        if not trial.run:
            continue
        if (setpoints := trial.setpoints(signal)) is not None:
            chart.guide(f"setpoints {name}", trial.run.t, setpoints)
        values, channels = trial.values(signal), trial.channels(signal)
        if len(trials) == 1 and len(channels) > 1:  # one mark is quicker to send than several
            chart.curves(name, trial.run.t, values, channels)
            continue
        for i, (label, tint, dash) in enumerate(_looks(trials, name, channels)):
            chart.line(f"{name} {i}", trial.run.t, values[:, i], tint, label, dash)


def draw_loci(chart: Chart, trials: Trials, aspect: float, with_margins: bool = True) -> None:
    chart.plane(1.25, -0.4 - 0.25j, aspect)
    chart.guide("circle", CIRCLE)
    chart.critical(-1)
    labelled = 4  # frequencies, on the first locus alone
    for name, trial in trials.items():
        w, loci = trial.loci
        loops = [""] if loci.shape[1] == 1 else [f"loop {i + 1}" for i in range(loci.shape[1])]
        for i, (label, tint, dash) in enumerate(_looks(trials, name, loops)):
            add_locus(chart, f"{name} {i}", w, loci[:, i], tint, label, most=labelled)
            if dash != "solid":
                chart.line(f"{name} {i}", loci[:, i], None, tint, label, dash, w=w)
            labelled = 0
        if with_margins and len(trials) == len(trial.margins) == 1:
            _mark_margins(chart, trial)


def _mark_margins(chart: Chart, trial: Trial) -> None:
    (margins,) = trial.margins
    if np.isfinite(margins.gain_up):
        chart.points("gain margin", -1 / margins.gain_up, 0, GREEN, "−1/GM", "diamond")
    if trial.broken and margins.gain_crossover > 0:
        on_circle = loop_gain(trial.broken, [margins.gain_crossover])[0, 0, 0]
        chart.segments("phase margin", 0, [-1, on_circle], PINK, "PM")


def draw_poles(chart: Chart, trials: Trials, aspect: float) -> None:
    poles = {name: trial.system.roots(_POLES_SHOWN) for name, trial in trials.items()}
    first = next(iter(trials.values())).model
    if first.period:
        chart.plane(1.3, 0, aspect)
        chart.guide("edge", CIRCLE)
    else:
        if not chart.x.limits:
            every = np.concatenate(list(poles.values()))
            left, right = span(every.real, pad=0.3)
            unit = first.time_unit
            names = with_unit("real part", unit and f"1/{unit}"), with_unit("imaginary part", unit and f"rad/{unit}")
            chart.axes((left, right), span(_ROOM * every.imag), *names)
        chart.line("edge", [0, 0], chart.y.limits, GREY, width=1)
    for n, (name, roots) in enumerate(poles.items()):
        is_stable = np.abs(roots) < 1 if first.period else roots.real < 0
        tints = (BLUE, RED) if len(trials) == 1 else (colour(n), colour(n))
        labels = [name, ""] if name else ["stable", "unstable"]
        if len(roots):  # the first decides the verdict, so the legend gives its value
            labels[0 if name or is_stable[0] else 1] += f": {pole_words(roots[0])}"
        chart.points(f"{name} stable", roots[is_stable], None, tints[0], labels[0])
        chart.points(f"{name} unstable", roots[~is_stable], None, tints[1], labels[1], "diamond")
