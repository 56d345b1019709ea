"""Closed-loop time responses and their measures."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from loopbook.analysis import sweep
from loopbook.analysis.paths import Steps
from loopbook.display import Result, Table
from loopbook.errors import LoopbookError, finite, positive

Event = tuple[float, int, float]
"""(time, channel, size) of a step."""

SETTLING_BAND = 0.02
RISE_LEVELS = (0.1, 0.9)
# A dip below the start that is smaller than this share of the step may be the simulation's own error.
_NO_UNDERSHOOT = 1e-4


@dataclass(frozen=True)
class Scenario(Result):
    """Steps in the setpoints, in loads at the plant's inputs and in its disturbances, each as (time, channel, size)."""

    end: float
    setpoints: Sequence[Event] = ()
    loads: Sequence[Event] = ()
    disturbances: Sequence[Event] = ()

    def __post_init__(self) -> None:
        positive(self.end, "The end of a scenario")

    def _events(self, counts: Sequence[int]) -> list[Event]:
        """Return all the steps, with channels counted through setpoints, loads and disturbances in turn."""
        events, offset = [], 0
        for kind, count in zip(("setpoints", "loads", "disturbances"), counts):
            for event in getattr(self, kind):
                if not isinstance(event, tuple | list) or len(event) != 3:
                    raise LoopbookError(f"Give {kind} as a list of (time, channel, size), such as [(0, 0, 1.0)].")
                time, channel, size = (finite(value, f"Each entry of {kind}") for value in event)
                if not count:
                    raise LoopbookError("The plant has no disturbance model. Add one with matrix(G, disturbance=Gd).")
                if time < 0 or channel not in range(count):
                    raise LoopbookError(f"{kind}: {event} needs a time from 0 on and a channel from 0 to {count - 1}.")
                events.append((time, offset + int(channel), size))
            offset += count
        return events


def checked_times(t: Any) -> np.ndarray:
    try:
        times = np.array(t, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        times = np.zeros(0)
    if times.ndim != 1 or not len(times) or not 0 <= times.min() <= times.max() < math.inf:
        raise LoopbookError("The times must be a list of finite numbers from 0 on, such as np.linspace(0, 100, 501).")
    return times


def channels(events: Sequence[Event]) -> tuple[int, ...]:
    return tuple(sorted({channel for _, channel, _ in events})) or (0,)


def superpose(steps: Steps, events: Sequence[Event], t: np.ndarray) -> np.ndarray:
    """Return the signals at the times `t`. The steps have a column for each of the events' `channels`."""
    starts, columns = sorted({time for time, _, _ in events}) or [0.0], channels(events)
    sizes = np.zeros((len(starts), len(columns)))
    for time, channel, size in events:
        sizes[starts.index(time), columns.index(channel)] += size
    rising = (t[1:] >= t[:-1]).all()
    after = [slice(t.searchsorted(start), None) if rising else t >= start for start in starts]
    since = [t[rows] - start for rows, start in zip(after, starts)]
    responses = steps.at(np.concatenate(since))
    total = np.zeros((len(t), responses.shape[1]))
    for rows, times, own in zip(after, since, sizes):
        part, responses = responses[: len(times)], responses[len(times) :]
        total[rows] += (part.reshape(-1, len(own)) @ own).reshape(part.shape[:2])
    return total


def setpoints(events: Sequence[Event], t: np.ndarray, outputs: int) -> np.ndarray:
    total = np.zeros((len(t), outputs))
    for time, column, size in events:
        if column < outputs:
            total[:, column] += size * (t >= time)
    return total


def _mesh(steps: Steps, events: Sequence[Event], end: float) -> np.ndarray:
    """Return times that resolve the whole response, with both sides of each event."""
    starts = sorted({time for time, _, _ in events if time < end})
    own = steps.mesh()
    edges = np.array([0.0, *starts, *(np.nextafter(starts, 0)), end])
    return np.unique(np.concatenate([edges, *(own[own < end - start] + start for start in starts)]))


def integral_of_error(steps: Steps, events: Sequence[Event], end: float, outputs: int) -> np.ndarray:
    """Return each output's IAE, on the simulation's own mesh."""
    t = _mesh(steps, events, end)
    return np.trapezoid(np.abs(setpoints(events, t, outputs) - superpose(steps, events, t)), t, axis=0)


def _first_passing(t: np.ndarray, progress: np.ndarray, level: float) -> float:
    k = int((progress >= level).argmax())
    if progress[k] < level:
        return math.inf
    return float(np.interp(level, progress[k - 1 : k + 1], t[k - 1 : k + 1]) if k else t[0])


def _shape(progress: sweep.Function, t: np.ndarray, asked: np.ndarray) -> tuple[float, float, float, float]:
    """Return the overshoot, settling time, rise time and undershoot of a response that is to go from 0 to 1."""
    values, shown = progress(t), progress(asked) if len(asked) else np.zeros(0)
    # A peak lies between the points of the mesh, and is never below a value that the caller can see.
    highest = shown.max(initial=sweep.peak(progress, t)[0])
    lowest = shown.min(initial=-sweep.peak(lambda x: -progress(x), t)[0])
    excess = np.abs(values - 1) - SETTLING_BAND
    k = np.flatnonzero(excess > 0).max(initial=-1)
    if k == len(t) - 1:
        settling = math.inf
    else:
        settling = float(np.interp(0, -excess[k : k + 2], t[k : k + 2]) - t[0]) if k >= 0 else 0.0
    begun, risen = (_first_passing(t, values, level) for level in RISE_LEVELS)
    rise = risen - begun if risen < math.inf else math.inf
    return 100 * max(highest - 1, 0), settling, rise, 100 * -lowest if -lowest > _NO_UNDERSHOOT else 0.0


def shapes(steps: Steps, events: Sequence[Event], asked: np.ndarray, steady: np.ndarray) -> np.ndarray:
    """Return each output's overshoot, settling time, rise time and undershoot: the worst over its setpoint steps.

    `steps` and the final values `steady` have a column for each of the events' `channels`.
    """
    end, outputs = float(asked.max()), len(steady)
    finals = dict(zip(channels(events), steady.T))
    starts, t = sorted({time for time, _, _ in events if time < end}), _mesh(steps, events, end)
    measures = np.full((4, outputs), np.nan)
    for start, stop in zip(starts, [*starts[1:], math.inf]):
        for i in {column for time, column, _ in events if time == start and column < outputs}:
            before = sum(size * finals[column][i] for time, column, size in events if time < start)
            change = sum(size * finals[column][i] for time, column, size in events if time == start)

            def progress(times: np.ndarray, i: int = i, before: float = before, change: float = change) -> np.ndarray:
                return (superpose(steps, events, times)[:, i] - before) / change

            if abs(change) > 0:
                windows = (times[(times >= start) & (times < stop)] for times in (t, asked))
                measures[:, i] = np.fmax(measures[:, i], _shape(progress, *windows))
    return measures


@dataclass(frozen=True, eq=False)
class Response(Result):
    """Setpoints `r`, outputs `y` and controller outputs `u` at the times `t`.

    The measures do not depend on how coarse `t` is. All but the IAE belong to an output's own setpoint steps, each up
    to the next event. They give the worst of those, and are NaN where there is none or the loop is not stable.
    """

    t: np.ndarray
    r: np.ndarray
    y: np.ndarray
    _moves: Callable[[], np.ndarray] = field(repr=False)
    _integrate: Callable[[], np.ndarray] = field(repr=False)
    _measure: Callable[[], np.ndarray] = field(repr=False)

    @cached_property
    def u(self) -> np.ndarray:
        """Computed when first asked for, since it costs as much again."""
        return self._moves()

    @cached_property
    def _shapes(self) -> np.ndarray:
        return self._measure()

    @cached_property
    def iae(self) -> np.ndarray:
        """The integral of |r − y| from 0 to the last time."""
        return self._integrate()

    @property
    def overshoot(self) -> np.ndarray:
        """In percent of the change in the final value."""
        return self._shapes[0]

    @property
    def settling_time(self) -> np.ndarray:
        """The time to stay within 2 % of that change; ∞ if it has not settled."""
        return self._shapes[1]

    @property
    def rise_time(self) -> np.ndarray:
        """The time from first passing 10 % of the change to first passing 90 %; ∞ if it has not risen that far.

        Examples
        --------
        >>> lb.Loop(1 / lb.s, 1).step([0, 10]).rise_time.round(2)
        array([[2.2]])
        """
        return self._shapes[2]

    @property
    def undershoot(self) -> np.ndarray:
        """How far the output goes the wrong way from its start, in percent of the change. Under 0.01 counts as none.

        Examples
        --------
        >>> plant = (1 - 2 * lb.s) / (lb.s + 1) ** 2
        >>> lb.Loop(plant, lb.pid(0.3, 2)).step([0, 40]).undershoot.round()
        array([[25.]])
        """
        return self._shapes[3]

    def _table(self) -> Table:
        measures = (self.iae, self.rise_time, self.overshoot, self.undershoot, self.settling_time)
        rows = [(i + 1, *(measure[i] for measure in measures)) for i in range(self.y.shape[1])]
        return Table(["output", "IAE", "rise time", "overshoot, %", "undershoot, %", "settling time"], rows)
