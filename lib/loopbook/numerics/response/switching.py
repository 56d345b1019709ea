"""A continuous loop with limits, in long polynomial steps that end where a valve switches or a kink arrives."""

import heapq
import math
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from loopbook.errors import LoopbookError
from loopbook.numerics.response.collocation import History, Rule, step_of
from loopbook.numerics.response.operation import OVERFLOW, Trace
from loopbook.numerics.response.regimes import FOLLOWING, Network, Regime
from loopbook.numerics.response.valves import Exits, Switch

MAX_STEPS = 60_000
# Times that differ by less than this share of the run are one time. No step is refused below the second share.
_SAME_TIME, _SHORTEST = 2e-13, 2e-11
# About how far a polynomial is off across a unit jump in a signal, in its slope and in its curvature.
_ROUGHNESS = np.array([1, 0.03, 0.002])
_ORDERS = np.arange(len(_ROUGHNESS))
# The kept step matrices hold about this many numbers at most.
_MOST_KEPT = 2e7
_LARGEST_SIGNAL = 1e200
# Where the mesh samples each step. Two points lie just inside its ends, to show both sides of a jump.
_MESH = np.concatenate([[0, 1e-3], np.arange(1, 8) / 8, [1 - 1e-3]])


class _Attempt(NamedTuple):
    """A step that has been computed, and not yet taken."""

    h: float
    states: np.ndarray
    values: np.ndarray
    """The state and the signals at the nodes."""
    sizes: np.ndarray
    error: float
    """As a share of what is allowed."""


class _March:
    """One run. `sizes` starts as a guess at each signal's size, and grows with the signal."""

    def __init__(self, network: Network, rule: Rule, horizon: float, sizes: np.ndarray, tolerance: float) -> None:
        self.network, self.rule, self.horizon, self.sizes, self.tolerance = network, rule, horizon, sizes, tolerance
        self.operation = operation = network.operation
        self.history, self.same = History(rule, len(sizes), horizon), _SAME_TIME * horizon
        self.t, self.x = 0.0, np.zeros(network.states)
        self.x[-1] = 1
        self.regime = Regime((FOLLOWING,) * len(operation.low), (False,) * len(operation.weights))
        self.nudges = np.where(rule.nodes, -self.same, self.same)[:, None]
        changes = {time for time, _, _ in operation.events} | {time for span in operation.manual for time in span[:2]}
        self.changes = sorted((time for time in changes if time <= horizon), reverse=True)
        # A heap of the times at which a step must end, each with the longest step to take after it.
        self.breaks = [(time, horizon) for time in [*self.changes[::-1], horizon * (1 + 1e-6)]]
        self.width, self.is_at_a_break = horizon / 32, True
        kept = _MOST_KEPT / (len(rule.nodes) * (network.states + len(rule.nodes) * network.outside) ** 2)
        self.step = lru_cache(maxsize=int(kept) + 4)(partial(step_of, network, rule))
        self.exits = cache(partial(Exits, operation))

    def run(self) -> Trace:
        for _ in range(MAX_STEPS):
            self._apply_changes()
            h, is_cut_short = self._next_length()
            attempt = self._attempt(h)
            growth = 0.9 * (attempt.error + 1e-9) ** (-1 / self.rule.degree)
            if not attempt.error <= 1 and h > _SHORTEST * self.horizon:
                self.width = h * max(0.1, 0.95 * growth)
                continue
            if not attempt.sizes.max() < _LARGEST_SIGNAL:
                raise LoopbookError(OVERFLOW)
            coefficients = self.rule.fit @ attempt.values
            switch = self._first_switch(coefficients, h)
            if fraction := switch.fraction if switch else 1.0:
                if self.is_at_a_break:
                    self._pass_on_kinks(coefficients, h, self.tolerance * attempt.sizes)
                    if self.breaks[0][0] < self.t + h - self.same:
                        continue  # the kink comes out of a short delay within this very step
                self._take(attempt, coefficients, fraction)
                self.width = min(self.horizon / 8, max(self.width if is_cut_short else h, h * min(4, growth)))
            if self.t > self.horizon:
                return self._trace()
            if switch:
                self._switch(switch)
        raise LoopbookError(f"The simulation needs more than {MAX_STEPS:,} steps by t = {self.t:.4g}. Stop earlier.")

    def _apply_changes(self) -> None:
        """Switch loops to manual and back, and then take the scenario's steps."""
        while self.changes and self.changes[-1] <= self.t + self.same:
            now = self.changes.pop()
            if (manual := tuple(self.operation.in_manual(now).tolist())) != self.regime.manual:
                self._hand_over(manual)
            for time, channel, size in self.operation.events:
                if time == now:
                    self.x[self.network.levels.start + channel] += size

    def _hand_over(self, manual: tuple[bool, ...]) -> None:
        """In manual a loop's integral is its whole signal. On return it makes up for the other terms."""
        network, before, after = self.network, np.array(self.regime.manual), np.array(manual)
        outside = self._outside(np.array([self.t]), -self.same)
        prompt = network.equations(self.regime).prompt @ np.append(self.x, outside)
        integrals = self.x[network.integrals]
        held = self.operation.held(integrals + prompt, self.x[network.valves])
        self.x[network.integrals] = np.where(after & ~before, held, integrals - prompt * (before & ~after))
        self.regime = self.regime._replace(manual=manual)

    def _next_length(self) -> tuple[float, bool]:
        """Return the length of the next step, and whether a break sets it."""
        while self.breaks[0][0] <= self.t + self.same:
            self.width, self.is_at_a_break = min(self.width, heapq.heappop(self.breaks)[1]), True
        h = 2.0 ** math.floor(math.log2(self.width))  # a few lengths only, so that their matrices are reused
        to_break = self.breaks[0][0] - self.t
        return (to_break, True) if to_break <= 1.1 * h else (h, False)

    def _outside(self, times: np.ndarray, nudges: np.ndarray | float) -> np.ndarray:
        """Return the delayed inputs and the noise, a row for each time."""
        past = self.history.read(times[:, None] - self.network.delay, nudges, self.network.fed)
        return np.hstack([past, self.operation.noise(times)]) if self.operation.noise else past

    def _attempt(self, h: float) -> _Attempt:
        step = self.step(self.regime, float(f"{h:.11g}"))
        outside = self._outside(self.t + h * self.rule.nodes, self.nudges)
        states, values = step.apply(self.x, outside)
        sizes = np.maximum(self.sizes, np.abs(values).max(axis=0))
        # A lag smooths what comes out of a delay, so the signals alone would not show that a step passes over it.
        fed, is_past = self.network.fed, self.network.delay >= h
        of_past = self.rule.error @ outside[:, : len(fed)] * is_past / sizes[fed]
        error = np.abs(np.concatenate([self.rule.error @ values / sizes, of_past])).max()
        return _Attempt(h, states, values, sizes, float(error) / self.tolerance)

    def _first_switch(self, coefficients: np.ndarray, h: float) -> Switch | None:
        network = self.network
        u, v, allowed = coefficients[:, network.u], coefficients[:, network.v], self.tolerance * self.sizes[network.u]
        return self.exits(self.regime.valves).first(self.rule, h, u, v, self.x[network.valves], allowed)

    def _take(self, attempt: _Attempt, coefficients: np.ndarray, fraction: float) -> None:
        """Move on by this fraction of the step."""
        self.history.add(self.t, attempt.h, coefficients)
        if fraction < 1:
            weights = self.rule.powers(fraction) @ self.rule.fit
            self.x = self.x + weights @ (attempt.states - self.x)
            signals = weights @ attempt.values
            self.sizes = np.maximum(self.sizes, np.abs(signals))
        else:
            self.x, signals, self.sizes = attempt.states[-1], attempt.values[-1], attempt.sizes
        self.x[self.network.valves] = signals[self.network.u]
        self.t += fraction * attempt.h

    def _switch(self, switch: Switch) -> None:
        valves = list(self.regime.valves)
        valves[switch.valve] = switch.doing
        self.regime, self.is_at_a_break = self.regime._replace(valves=tuple(valves)), True
        self.x[self.network.valves.start + switch.valve] = switch.position

    def _pass_on_kinks(self, coefficients: np.ndarray, h: float, allowed: np.ndarray) -> None:
        """End a later step wherever a jump or a kink at the present time comes out of a delay."""
        history, derivatives, last = self.history, self.rule.derivatives[_ORDERS], self.history.count - 1
        reach = max(h, self.width)
        at_end = self.rule.powers((self.t - history.starts[last]) / history.widths[last]) @ derivatives
        before = at_end @ history.coefficients[last].T * (reach / history.widths[last]) ** _ORDERS[:, None]
        after = self.rule.on_grid[0] @ derivatives @ coefficients * (reach / h) ** _ORDERS[:, None]
        is_rough = _ROUGHNESS @ np.abs(after - before) > allowed
        for delay in set(self.network.delay[is_rough[self.network.fed]].tolist()):
            if delay > _SHORTEST * self.horizon:
                heapq.heappush(self.breaks, (self.t + delay, reach))
        self.is_at_a_break = False

    def _trace(self) -> Trace:
        history, same, shown = self.history, self.same, self.network.v.stop
        starts = history.starts[1 : history.count]
        mesh = (starts[:, None] + np.diff(starts, append=self.t)[:, None] * _MESH).ravel()
        return Trace(lambda t: history.read_all(t, same, shown), mesh[mesh < self.horizon])


def march(network: Network, rule: Rule, horizon: float, sizes: np.ndarray, tolerance: float) -> Trace:
    """Return the run up to `horizon`. Each step may err by `tolerance` times a signal's size, `sizes` at least."""
    with np.errstate(all="ignore"):
        return _March(network, rule, horizon, sizes, tolerance).run()
