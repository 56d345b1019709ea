"""A tuned loop, one of whose valves has limits."""

import math
from typing import Any, NamedTuple

import numpy as np

from loopbook.analysis.frequency import horizon, is_singular, steady_gain
from loopbook.analysis.limits import Limits, integral_times
from loopbook.analysis.loop import Loop, stability_of
from loopbook.analysis.response import Response, Scenario
from loopbook.display import rounded, text
from loopbook.drawing import GREY, RED, colour, span, time_label
from loopbook.errors import LoopbookError
from loopbook.methods import blt
from loopbook.model.building import diag, matrix
from loopbook.model.pid import pid
from loopbook.model.transfer import Transfer
from loopbook.papers.liu.examples import EXAMPLES
from loopbook_widgets import controls
from loopbook_widgets.panel import DRAWING_TOLERANCE, Panel, checked_plant
from loopbook_widgets.plot import Plot
from loopbook_widgets.verdicts import loop_verdict

_COLUMN = EXAMPLES["wood-berry"].plant
_COLUMN_PI = diag([pid(0.2448, 5.458), pid(-0.0723, 6.278)])
_COLUMN_END = 200.0
_POINTS = 801
# The last point before the setpoint returns.
_BEFORE_RETURN = _POINTS // 2 - 1
# A valve is held once it is this share of its limit away from where it is asked to be.
_HELD = 1e-3
# An output that is this share of the step away from its setpoint has missed it.
_MISSED = 0.05
# A valve that is free within this share of the run after the setpoint returns is free at once.
_AT_ONCE = 0.01


class _Frame(NamedTuple):
    """The scales that the loop without limits sets. They hold still while a slider moves."""

    limit: float
    """One that falls a quarter short of what the setpoint needs."""
    peak: float
    """The valve's largest move."""
    others: tuple[float, float]
    valves: tuple[float, float]
    demand: tuple[float, float]


def _figures(values: Any) -> str:
    """Return numbers to three digits, with no exponent below a million."""
    return text([rounded(value, 3) for value in values], 6)


def _decoupler(plant: Transfer) -> Transfer:
    """Return the matrix with ones on its diagonal that makes the plant diagonal at steady state."""
    gains = steady_gain(plant)
    if is_singular(matrix(gains)) or not (inverse := np.linalg.inv(gains)).diagonal().all():
        raise LoopbookError("This plant has no steady-state decoupler for this pairing. Switch the decoupler off.")
    return matrix(inverse / inverse.diagonal())


def _limit_words(is_at_stop: np.ndarray) -> str:
    """Name what holds a valve, given for each moment that it is held whether it is at the end of its travel."""
    if is_at_stop.all():
        return "its position limit"
    return "its position or rate limit" if is_at_stop.any() else "its rate limit"


def _remark_if_off(plot: Plot, values: np.ndarray) -> None:
    (_, end), (low, high) = plot.x.limits or (0, 1), plot.y.limits or (0, 1)
    outside = values[(values < low) | (values > high)]
    if len(outside):
        worst = outside[np.abs(outside).argmax()]
        height = low + (high - low) * (0.06 if worst > high else 0.86)  # away from the curve
        plot.text("note", [0.55 * end], [height], [f"Off the plot: it reaches {_figures([worst])}."], RED)


class Commissioning(Panel):
    """One valve has limits. Its loop's setpoint steps to 1, and half way through the run it steps back.

    Parameters
    ----------
    plant
        A plant of 2 to 6 loops. By default Wood and Berry's column, under the PI settings of Liu, Zhang and Gu.
    controller
        Its P, PI or PID loops, which must be stable. By default those of the BLT method.
    values
        Starting values of the controls below, by name. Each control is also an attribute, to read or to set.

    Other Parameters
    ----------------
    valve
        The name of the input that has limits.
    anti_windup
        Which loops track that valve: "off", "every loop" or "its own loop". The last two differ behind a decoupler.
    decouple
        Whether a steady-state decoupler precedes the valves: True or False.
    limit
        How far the valve can move either way. Dragging the red point sets it too.
    slow, rate
        Whether the valve also has a rate limit, and the most that it then moves in one time unit.
    tracking
        The anti-windup time Tt, as a multiple of each loop's ti.
    weight
        The setpoint weight b, from 0 to 1.

    Attributes
    ----------
    loop : Loop or None
        The linear loop, with the decoupler if there is one.
    response : Response or None
        The run with limits that is on show, or None if there is none.
    verdict : str
        The text above the plots.

    Examples
    --------
    >>> from loopbook_widgets import Commissioning
    >>> panel = Commissioning(limit=0.12)
    >>> round(panel.response.iae[0])
    57
    >>> panel.anti_windup = "every loop"
    >>> round(panel.response.iae[0])
    33
    """

    response: Response | None

    def __init__(self, plant: Transfer | None = None, controller: Transfer | None = None, **values: Any) -> None:
        plant = checked_plant(plant)
        if plant is None:
            self._plain, self._end = Loop(_COLUMN, _COLUMN_PI if controller is None else controller), _COLUMN_END
        else:
            self._plain = blt.design(plant).loop if controller is None else Loop(plant, controller)
            self._end = 2 * horizon(plant, 6)
        if not stability_of(self._plain):
            raise LoopbookError(f"Tune the loop before you give it limits. {stability_of(self._plain).reason}")
        self._ti = integral_times(self._plain.controller)
        self._stepped, self._others = Plot("", height=175), Plot("", height=175)
        self._valves, self._demand = Plot("Valves u", height=190), Plot("Windup", height=190)
        choices = {
            "valve": controls.menu("limited valve", self._plain.plant.inputs),
            "anti_windup": controls.menu("anti-windup", ["off", "every loop", "its own loop"]),
            "decouple": controls.tick("decoupler"),
        }
        limits = {
            "limit": controls.log_slider("limit ±"),
            "slow": controls.tick("slow valve"),
            "rate": controls.log_slider("rate"),
        }
        cures = {
            "tracking": controls.log_slider("tracking time Tt/ti", 1, 0.03, 30),
            "weight": controls.slider("setpoint weight b", 1, 0, 1, 0.05),
        }
        plots = [[self._stepped, self._others], [self._valves, self._demand]]
        super().__init__([choices, limits, cures], plots, values)

    @property
    def _index(self) -> int:
        return self._plain.plant.inputs.index(self.valve)

    def _react(self, name: str) -> None:
        if name == "valve":
            self.pinned = False
            frame = self._frame()
            rate = rounded(13 * frame.limit / self._end, 1)
            controls.reach(self.controls["limit"], frame.limit / 3, 1.3 * frame.peak)
            controls.reach(self.controls["rate"], rate / 4, rate * 12.5)
            self._put(limit=frame.limit, rate=rate)

    def _simulate(self, loop: Loop, **options: Any) -> Response:
        scenario = Scenario(self._end, [(0, self._index, 1), (self._end / 2, self._index, -1)])
        return loop.simulate(scenario, np.linspace(0, self._end, _POINTS), tolerance=DRAWING_TOLERANCE, **options)

    def _unlimited(self, loop: Loop) -> Response:
        return self._keep((loop.controller, self.valve), lambda: self._simulate(loop))

    def _frame(self) -> _Frame:
        def measure() -> _Frame:
            run = self._unlimited(self._plain)
            moves = np.abs(run.u[:, self._index])
            peak, needed = moves.max(), moves[_BEFORE_RETURN]
            if not peak:
                raise LoopbookError(f"Its own setpoint does not move {self.valve}. Put each pair on the diagonal.")
            limit = rounded(0.75 * max(needed, peak / 4), 2)
            others = np.delete(run.y, self._index, axis=1)
            valves = span(run.u, 1.3 * peak, -0.6 * peak, pad=0.05)
            demand = span(np.copysign(peak, run.u[_BEFORE_RETURN, self._index]) * np.array([-2, 5.5]), pad=0.02)
            return _Frame(limit, peak, span(others, -others), valves, demand)

        return self._keep(("frame", self.valve), measure)

    def _linear(self) -> tuple[Loop, str]:
        plant, controller = self._plain.plant, self._plain.controller
        loop = Loop(plant, _decoupler(plant) @ controller) if self.decouple else self._plain
        return loop, loop_verdict(loop, failures=False)

    def _options(self) -> dict[str, Any]:
        is_limited = np.arange(len(self._ti)) == self._index
        limit = np.where(is_limited, self.limit, math.inf)
        rate = np.where(is_limited & self.slow, self.rate, math.inf)
        tracks = {"off": False, "every loop": True, "its own loop": is_limited}[self.anti_windup]
        tracking = np.where(tracks, self.tracking * self._ti, math.inf)
        return {"limits": Limits(-limit, limit, rate), "tracking": tracking, "setpoint_weights": self.weight}

    def _draw(self) -> tuple[bool | None, list[str]]:
        self.response = None
        self.controls["rate"].disabled = not self.slow
        self.controls["tracking"].disabled = self.anti_windup == "off"
        self._draw_frames(self._frame())  # first, so that the limit can be dragged back from a run that is refused
        self.loop, linear_words = self._keep(("loop", self.decouple), self._linear)
        if not stability_of(self.loop):
            return False, [f"Even without limits: {linear_words}"]
        self.response = run = self._simulate(self.loop, **self._options())
        unlimited = self._unlimited(self.loop)
        self._draw_outputs(run, unlimited)
        self._draw_valves(run)
        good, words = self._outcome(run)
        overshoot = max(run.y[: _BEFORE_RETURN + 1, self._index].max() - 1, 0)
        score = f"Overshoot {100 * overshoot:.0f} %. IAE {_figures(run.iae)}; as designed {_figures(unlimited.iae)}."
        return good, [f"{words} {score}", f"Verdict for the linear loop only: {linear_words}"]

    def _draw_frames(self, frame: _Frame) -> None:
        plant, times = self._plain.plant, (0, self._end)
        label = time_label(plant.time_unit)
        self._stepped.title = f"Loop {self._index + 1}"
        self._others.title = "The other loop" if len(self._ti) == 2 else "The other loops"
        self._stepped.axes(times, (-0.8, 1.9), label, "output")
        self._others.axes(times, frame.others, label, "output")
        self._valves.axes(times, frame.valves, label, "input")
        self._demand.axes(times, frame.demand, label, self.valve)
        self._valves.line("limits", times, [[self.limit, -self.limit]] * 2, RED, "limit", "dashed", 1.0)
        self._valves.handle(0.92 * self._end, self.limit, self._dragged)

    def _dragged(self, _: float, height: float) -> None:
        track = self.controls["limit"].track
        self._point_moved(limit=min(max(rounded(height, 3), track.low), track.high))

    def _draw_outputs(self, run: Response, unlimited: Response) -> None:
        others = [i for i in range(len(self._ti)) if i != self._index]
        for plot, shown in ((self._stepped, [self._index]), (self._others, others)):
            tints, names = [colour(i) for i in shown], [self._plain.plant.outputs[i] for i in shown]
            plot.line("now", run.t, run.y[:, shown], tints, names)
            plot.reference("linear", run.t, unlimited.y[:, shown], tints, "as designed")
            plot.guide("setpoint", run.t, run.r[:, shown[0]], "setpoint")
            _remark_if_off(plot, run.y[:, shown])

    def _draw_valves(self, run: Response) -> None:
        self._valves.line("now", run.t, run.u, label=self._plain.plant.inputs)
        u, v = run.u[:, self._index], run.v[:, self._index]
        self._demand.line("asked", run.t, v, GREY, "asked for, v", width=1.5)
        self._demand.line("given", run.t, u, colour(self._index), "given, u")
        gap = np.column_stack([np.append(run.t, run.t[::-1]), np.append(v, u[::-1])])
        width = round(abs(v - u)[_BEFORE_RETURN] / self.limit, 4) * self.limit  # without the solver's noise
        self._demand.area("gap", gap, RED, f"the gap: {_figures([width])} as the setpoint returns")
        _remark_if_off(self._demand, v)

    def _outcome(self, run: Response) -> tuple[bool | None, str]:
        """Return whether the loop copes, and what the valve does."""
        is_held = np.abs(run.u - run.v)[:, self._index] > _HELD * self.limit
        if not is_held.any():
            return True, f"{self.valve} never meets a limit."
        is_at_stop = np.abs(run.u[:, self._index]) > (1 - _HELD) * self.limit
        plant, reached = self._plain.plant, run.y[_BEFORE_RETURN, self._index]
        unit, late = plant.time_unit or "time units", run.t[is_held][-1] - self._end / 2
        # A valve that is still at its stop cannot close the last of the error, however small that is.
        has_missed = abs(reached - 1) > _MISSED or is_at_stop[_BEFORE_RETURN]
        missed = f"{plant.outputs[self._index]} gets to {_figures([reached])}, not 1"
        opening = f"{missed}, and {self.valve}" if has_missed else self.valve
        if is_held[-1]:
            words = f"{opening} is still at {_limit_words(is_at_stop[-1:])} when the run ends."
            return False if abs(run.y[-1, self._index]) > _MISSED else None, words
        if late > _AT_ONCE * self._end:
            limit = _limit_words(is_at_stop[is_held & (run.t > self._end / 2)])
            words = f"{opening} is at {limit} until {text(rounded(late, 2))} {unit} after the setpoint returns."
            return None if self.slow else False, words
        if has_missed:
            return None, f"{missed}, but {self.valve} is free as soon as the setpoint returns."
        duration = text(rounded(is_held.mean() * self._end, 2))
        return True, f"{self.valve} is at {_limit_words(is_at_stop[is_held])} for {duration} {unit} in all."
