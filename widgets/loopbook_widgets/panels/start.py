"""Two loops, each fine alone, closed together."""

import math
from functools import lru_cache
from typing import Any

from loopbook.analysis.loop import Loop
from loopbook.display import rounded
from loopbook.drawing import Chart
from loopbook.model.building import matrix
from loopbook.model.pid import pid
from loopbook.model.transfer import Transfer
from loopbook.papers.plants import lagged
from loopbook_widgets import controls, drawing
from loopbook_widgets.exploring.explorer import Explorer
from loopbook_widgets.exploring.trial import Experiment, Trial
from loopbook_widgets.exploring.views import Trials, View, draw_signal
from loopbook_widgets.verdicts import PENDING

_ELEMENT = lagged(1, 10, 2)


@lru_cache(maxsize=8)
def coupled_plant(coupling: float) -> Transfer:
    """Return four like elements, the cross ones sized so that g₁₂g₂₁/(g₁₁g₂₂) is `coupling`."""
    cross = math.sqrt(abs(coupling))
    return matrix(matrix([[1, cross], [math.copysign(cross, coupling), 1]]) * _ELEMENT, time_unit="min")


def _loops(coupling: float, gain_margin: float) -> dict[str, Loop]:
    # With the lag cancelled, each loop is k exp(−2s)/(10 s), whose ultimate gain is 10π/4.
    controller = pid(10 * math.pi / 4 / gain_margin, 10)
    return {"Together": Loop(coupled_plant(coupling), controller), "Alone": Loop(coupled_plant(0), controller)}


def _view(title: str, name: str) -> View:
    def draw(chart: Chart, trials: Trials, aspect: float) -> None:
        draw_signal(chart, {name: trials[name]}, aspect, "y", (-1, 2.2))

    return View(title, draw)


def _verdict(trial: Trial) -> str:
    if trial.stability:
        return f"Stable. {trial.margin_words()}"
    if not trial.stability.unstable_roots or drawing.is_too_unstable(trial.stability):
        return trial.stability.reason
    if trial.is_moving:
        return f"{trial.stability.reason} Growth {PENDING}"
    # A pole near the axis grows so slowly that the curves look settled.
    doubling_time = rounded(math.log(2) / trial.rightmost_pole().real, 2)
    return f"{trial.stability.reason} The error doubles every {doubling_time:g} min."


def _words(trials: Trials, _: Any) -> list[str]:
    return [f"{name}: {_verdict(trial)}" for name, trial in trials.items()]


class Start(Explorer):
    """Two PI loops, each tuned alone on exp(−2s)/(10s + 1), and then closed together. Time is in minutes.

    Parameters
    ----------
    values
        Starting values of the controls below, by name. Each control is also an attribute, to read or to set.

    Other Parameters
    ----------------
    coupling
        κ = g₁₂g₂₁/(g₁₁g₂₂), from −3 to 1.5. At 0 the loops do not interact.
    gain_margin
        The gain margin to which each loop is tuned alone, as a factor from 1.2 to 12.

    Attributes
    ----------
    loop : Loop
        Both loops closed.
    verdict : str
        The text above the plots.

    Examples
    --------
    >>> from loopbook_widgets import Start
    >>> panel = Start(coupling=0.5)
    >>> panel.loop.stability().stable
    True
    >>> panel.coupling = 1.2
    >>> panel.loop.stability().stable
    False
    """

    def __init__(self, **values: Any) -> None:
        knobs = {
            "coupling": controls.slider("coupling κ", 0.0, -3, 1.5),
            "gain_margin": controls.log_slider("gain margin of each loop alone", 3.0, 1.2, 12),
        }
        views = [_view("Each loop alone", "Alone"), _view("Both loops closed", "Together")]
        steps = Experiment(steps={"r": [(0, 0, 1), (60, 1, 1)]}, end=120)
        super().__init__(_loops, knobs, views, steps, _words, values, fixed_axes=True)
