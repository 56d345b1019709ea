"""Closed-loop time responses and their measures."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from loopbook.analysis.paths import Steps
from loopbook.display import Result, Table
from loopbook.errors import LoopbookError, finite, positive

Event = tuple[float, int, float]
"""(time, channel, size) of a step."""

SETTLING_BAND = 0.02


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


def measure(steps: Steps, events: Sequence[Event], end: float, outputs: int, steady: np.ndarray) -> np.ndarray:
    """Return the IAE, overshoot and settling time of each output, on the simulation's own mesh.

    `steps` and the final values `steady` have a column for each of the events' `channels`.
    """
    finals = dict(zip(channels(events), steady.T))
    starts = sorted({time for time, _, _ in events if time < end})
    own = steps.mesh()
    edges = np.array([0.0, *starts, *(np.nextafter(starts, 0)), end])
    t = np.unique(np.concatenate([edges, *(own[own < end - start] + start for start in starts)]))
    y = superpose(steps, events, t)
    iae = np.trapezoid(np.abs(setpoints(events, t, outputs) - y), t, axis=0)
    overshoot, settling = np.full((2, outputs), np.nan)
    for start, stop in zip(starts, [*starts[1:], math.inf]):
        window = (t >= start) & (t < stop)
        for i in {column for time, column, _ in events if time == start and column < outputs}:
            final = sum(size * finals[column][i] for time, column, size in events if time <= start)
            change = sum(size * finals[column][i] for time, column, size in events if time == start)
            if not abs(change) > 0:
                continue
            gap, times = (y[window, i] - final) / change, t[window] - start
            overshoot[i] = np.fmax(overshoot[i], 100 * max(gap.max(), 0))
            excess = np.abs(gap) - SETTLING_BAND
            k = np.flatnonzero(excess > 0).max(initial=-1)
            settled = (
                math.inf if k == len(gap) - 1 else np.interp(0, -excess[k : k + 2], times[k : k + 2]) if k >= 0 else 0
            )
            settling[i] = np.fmax(settling[i], settled)
    return np.array([iae, overshoot, settling])


@dataclass(frozen=True, eq=False)
class Response(Result):
    """Setpoints `r`, outputs `y` and controller outputs `u` at the times `t`.

    The measures do not depend on how coarse `t` is. Overshoot and settling time belong to an output's own setpoint
    steps, each up to the next event, and are NaN where there is none or the loop is not stable.
    """

    t: np.ndarray
    r: np.ndarray
    y: np.ndarray
    _moves: Callable[[], np.ndarray] = field(repr=False)
    _measure: Callable[[], np.ndarray] = field(repr=False)

    @cached_property
    def u(self) -> np.ndarray:
        """Computed when first asked for, since it costs as much again."""
        return self._moves()

    @cached_property
    def _measures(self) -> np.ndarray:
        return self._measure()

    @property
    def iae(self) -> np.ndarray:
        """The integral of |r − y| from 0 to the last time."""
        return self._measures[0]

    @property
    def overshoot(self) -> np.ndarray:
        """In percent of the change in the final value."""
        return self._measures[1]

    @property
    def settling_time(self) -> np.ndarray:
        """The time to stay within 2 % of that change; ∞ if it has not settled."""
        return self._measures[2]

    def _table(self) -> Table:
        rows = [(i + 1, *self._measures[:, i]) for i in range(self.y.shape[1])]
        return Table(["output", "IAE", "overshoot, %", "settling time"], rows)
