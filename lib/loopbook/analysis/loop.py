"""A plant and a controller in negative feedback."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations
from typing import Any

import numpy as np

from loopbook.analysis import inversion, margins, response, roots, stacks, stepping, sweep
from loopbook.analysis.characteristic import Characteristic, IllPosed
from loopbook.analysis.paths import Paths, Steps
from loopbook.analysis.response import Response, Scenario
from loopbook.analysis.stability import Stability, from_roots, growth_bound, stability
from loopbook.display import PerLoop, Result, Table
from loopbook.errors import LoopbookError, positive
from loopbook.model import term
from loopbook.model.sampling import w_plane
from loopbook.model.transfer import PartOf, Transfer, as_model, common_period, diag, size, states_of, with_rows

MAX_INTEGRITY_LOOPS = 12
MAX_SAMPLES = 1_000_000
TOLERANCE = 1e-4


def loop_names(closed: Sequence[int]) -> str:
    return ", ".join(str(i + 1) for i in closed)


class Integrity(Mapping[tuple[int, ...], Stability], Result):
    """The stability with just some loops closed, by the tuple of those loops."""

    def __init__(self, verdicts: dict[tuple[int, ...], Stability]) -> None:
        self._verdicts = verdicts

    def __getitem__(self, closed: tuple[int, ...]) -> Stability:
        return self._verdicts[tuple(sorted(np.atleast_1d(closed).tolist()))]

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        return iter(self._verdicts)

    def __len__(self) -> int:
        return len(self._verdicts)

    @property
    def holds(self) -> bool:
        """Whether every set of closed loops is stable."""
        return all(self.values())

    def _table(self) -> Table:
        return Table(["loops closed", "verdict"], [(loop_names(key), value.reason) for key, value in self.items()])

    def __repr__(self) -> str:
        return repr(self._table())


@dataclass(frozen=True, init=False)
class Loop(Result):
    """The loop u = C (r − y), y = G u. A number as the controller is that gain in every loop.

    Loop i is the path through output i: opening it, or scaling its gain, acts on column i of C.
    """

    plant: Transfer
    controller: Transfer

    def __init__(self, plant: Any, controller: Any) -> None:
        plant, controller = as_model(plant), as_model(controller)
        if controller.shape == (1, 1) and plant.shape[0] == plant.shape[1] > 1:
            controller = diag([controller] * plant.shape[0])
        if controller.shape != plant.shape[::-1]:
            raise LoopbookError(
                f"A {size(plant)} plant needs a {plant.shape[1]} × {plant.shape[0]} controller, not {size(controller)}."
            )
        if period := common_period([plant, controller]):
            plant, controller = replace(plant, period=period), replace(controller, period=period)
        object.__setattr__(self, "plant", plant)
        object.__setattr__(self, "controller", controller)

    @cached_property
    def _characteristic(self) -> Characteristic:
        """In s, or in w for a sampled loop."""
        if self.plant.period:
            _ = self._sampled.direct_inverse
            return Characteristic.of(w_plane(self.plant), w_plane(self.controller))
        return Characteristic.of(self.plant, self.controller)

    @cached_property
    def _sampled(self) -> Characteristic:
        return Characteristic.of(self.plant, self.controller)

    @cached_property
    def _stability(self) -> Stability:
        loop = self._characteristic
        try:
            verdict = stability(loop)
        except IllPosed:
            if not self.plant.period:
                raise
            return Stability(False, "marginal", 0, "Marginal at best: a root lies at z = −1.")
        if verdict.verdict != "undecided" or (found := self._eigenvalues) is None:
            return verdict
        return from_roots(np.log(found[found != 0]) if self.plant.period else found)

    @cached_property
    def _eigenvalues(self) -> np.ndarray | None:
        """All the roots, if the loop came in state space and has no delays."""
        if not (self.plant._states or self.controller._states):
            return None
        plant, controller = states_of(self.plant), states_of(self.controller)
        return roots.from_states(plant, controller, bool(self.plant.period)) if plant and controller else None

    def stability(self) -> Stability:
        """Count the unstable roots, with delays exact. A pole that the controller cancels still counts."""
        return self._stability

    def roots(self, count: int = 6) -> np.ndarray:
        """Return the `count` rightmost roots, or all if there are fewer; for a sampled loop, the largest in z.

        The chain of roots of a neutral loop may have no rightmost member. Those of low frequency then stand for it.
        """
        if not isinstance(count, int | np.integer) or not 1 <= count <= roots.MAX_ROOTS:
            raise LoopbookError(f"Ask for 1 to {roots.MAX_ROOTS} roots, not {count!r}.")
        self._sampled.direct_inverse  # noqa: B018 (refuses an ill-posed loop)
        if self._eigenvalues is not None:
            return self._eigenvalues[:count].copy()
        if self.plant.period:
            return roots.largest_roots(self._sampled, int(count))
        return roots.rightmost_roots(self._characteristic, int(count))

    def _scaled(self, factors: Sequence[float]) -> "Loop":
        """Return the loop with each loop's gain multiplied. A factor of 0 takes that loop's controller out."""
        rows = tuple(
            tuple(e if k == 1 else term.multiply(e, term.term(k)) if k else () for e, k in zip(row, factors))
            for row in self.controller._rows
        )
        # A hidden mode that does not decay cannot be traced to one loop, so it stays in all.
        controller = with_rows(self.controller, rows, [PartOf(self.controller, rows)] if self.controller._parts else [])
        return Loop(self.plant, controller)

    def only(self, closed: Sequence[int]) -> "Loop":
        """Return the loop with just these loops closed."""
        count = self.plant.shape[0]
        if not set(closed) <= set(range(count)):
            raise LoopbookError(f"The loops are numbered 0 to {count - 1}, so {closed!r} cannot be closed.")
        return self if len(set(closed)) == count else self._scaled([float(i in closed) for i in range(count)])

    def integrity(self) -> Integrity:
        """Return the stability of every non-empty set of closed loops."""
        count = self.plant.shape[0]
        if count > MAX_INTEGRITY_LOOPS:
            raise LoopbookError(
                f"Integrity is limited to {MAX_INTEGRITY_LOOPS} loops: {count} have {2**count - 1:,} sets. "
                "Check the sets that matter with loop.only(...).stability()."
            )
        sets = [closed for n in range(1, count + 1) for closed in combinations(range(count), n)]
        return Integrity({closed: judge(self.only(closed)) for closed in sets})

    def _true_frequency(self, v: float) -> float:
        period = self.plant.period
        return 2 / period * math.atan(v * period / 2) if period else v

    def margins(self) -> tuple[margins.Margins, ...]:
        """Return the margins of each loop with the others closed, over all crossovers."""

        def stable_with(i: int, factor: float) -> bool:
            return judge(self._scaled([factor if k == i else 1 for k in range(self.plant.shape[0])])).stable

        return PerLoop(margins.margins(self._characteristic, self._stability, stable_with, self._true_frequency))

    def _frequencies(self) -> np.ndarray:
        """Return a grid for peaks of closed-loop functions, in the variable of `_characteristic`."""
        loop, known = self._characteristic, self._stability._frequencies
        reach = known[-1] if len(known) else loop.span[1]
        w = margins.frequencies(loop, self._stability, 10 * reach)
        low, high = w[0] / 100, 1e3 * max(reach, loop.span[1])
        w = sweep.merge([w, loop.smooth_grid(low, high, 8)], low, high)
        # Deep in a disc about an undamped pole the closed loop hardly changes, and only rounding would show.
        for disc in self._stability._discs[1:]:
            w = w[np.abs(w - disc.frequency) > 1e-3 * disc.radius]
        return w

    def peak_sensitivity(self) -> float:
        """Return Ms, the peak of the largest singular value of (I + GC)⁻¹; ∞ if the loop is not stable."""
        if not self._stability.stable:
            return math.inf

        def size_at(w: np.ndarray) -> np.ndarray:
            gain = self._characteristic.loop_gain(1j * w)
            return stacks.largest_singular_value(stacks.sensitivity(gain))

        return sweep.peak(size_at, self._frequencies())[0]

    def _paths(self, channels: Sequence[int], moves: bool = False) -> Paths:
        disturbance = self.plant.disturbance if channels[-1] >= sum(self.plant.shape) else None
        for name, model in (("controller", self.controller), ("plant", self.plant), ("disturbance model", disturbance)):
            if model and min(model._bank.relative_degree.tolist(), default=0) < 0:
                raise LoopbookError(
                    f"The {name} is improper, so a step would give an impulse. Filter the derivative: pid(..., tf=...)."
                )
        return Paths(
            self.plant._bank, self.controller._bank, disturbance._bank if disturbance else None, tuple(channels), moves
        )

    def _steps(self, paths: Paths, end: float, tolerance: float) -> Steps:
        if not 1e-8 <= positive(tolerance, "The tolerance") <= 0.1:
            raise LoopbookError(f"The tolerance must lie between 1e-8 and 0.1, not {tolerance:g}.")
        period, end = self.plant.period, end or 1 / self._characteristic.span[1]
        outside = paths.disturbance.all_poles if paths.disturbance else np.zeros(0)
        if not period and not len(outside) and inversion.suits(paths):
            # A verdict that happens to be known saves the count, and cannot change the result.
            band, known = inversion.quiet_beyond(paths, 2 / end), vars(self).get("_stability")
            if band and (known or inversion.is_calm(paths, 2 / end, band) or self._stability):
                return inversion.invert(paths, end, 0.0, band, tolerance) or stepping.march(paths, end, tolerance)
        verdict = self._stability
        overflow = LoopbookError("The response outgrows floating point. Simulate a shorter time.")
        if period:
            if end / period > MAX_SAMPLES:
                raise LoopbookError(f"That is more than {MAX_SAMPLES:,} samples. Simulate a shorter time.")
            radius = np.abs(np.append(outside, 1 if verdict.stable else self.roots(1))).max(initial=1)
            if math.log(radius) * (end / period + 64) > 600:
                raise overflow
            return inversion.invert_sampled(paths, period, end, radius)
        if inversion.suits(paths) and len(verdict._frequencies):
            growth = growth_bound(self._characteristic, 2 / end) if verdict.unstable_roots else 0.0
            if growth is None or (growth := outside.real.max(initial=growth)) * end > 550:
                raise overflow
            if steps := inversion.invert(paths, end, growth, verdict._frequencies[-1], tolerance):
                return steps
        return stepping.march(paths, end, tolerance)

    def _steady(self, paths: Paths) -> np.ndarray:
        if not self._stability.stable or not self._stability._discs:
            return np.full(paths.shape, np.nan)
        half = (self.plant.period or 0) / 2
        return margins.at_origin(lambda w: paths((1 + half * w) / (1 - half * w) if half else w), self._stability)

    def step(self, t: Any, *, tolerance: float = TOLERANCE) -> Response:
        """Return the responses to a unit step in each setpoint, of shape (len(t), signals, setpoints).

        The error is at most `tolerance` times the response's size, however coarse `t` is.
        """
        t, p = response.checked_times(t), self.plant.shape[0]
        paths, end = self._paths(range(p)), float(t.max())
        steps = self._steps(paths, end, tolerance)

        def moves() -> np.ndarray:
            return self._steps(replace(paths, moves=True), end, tolerance).at(t)

        def integrate() -> np.ndarray:
            each = [response.integral_of_error(steps.column(j), [(0.0, j, 1.0)], end, p) for j in range(p)]
            return np.stack(each, axis=-1)

        def measure() -> np.ndarray:
            steady = self._steady(paths)
            each = [response.shapes(steps.column(j), [(0.0, j, 1.0)], t, steady[:, [j]]) for j in range(p)]
            return np.stack(each, axis=-1)

        return Response(t, np.broadcast_to(np.eye(p), (len(t), p, p)), steps.at(t), moves, integrate, measure)

    def simulate(self, scenario: Scenario, t: Any = None, *, tolerance: float = TOLERANCE) -> Response:
        """Return the response to a scenario, of shape (len(t), signals). By default `t` is 1,001 even times."""
        if not isinstance(scenario, Scenario):
            raise LoopbookError("simulate takes a Scenario, such as Scenario(100, setpoints=[(0, 0, 1.0)]).")
        t = response.checked_times(np.linspace(0, scenario.end, 1001) if t is None else t)
        (p, m), disturbance = self.plant.shape, self.plant.disturbance
        events = scenario._events([p, m, disturbance.shape[1] if disturbance else 0])
        paths, end = self._paths(response.channels(events)), float(t.max())
        longest = max(end - min((time for time, _, _ in events), default=0), 0)
        steps = self._steps(paths, longest, tolerance)
        return Response(
            t,
            response.setpoints(events, t, p),
            response.superpose(steps, events, t),
            lambda: response.superpose(self._steps(replace(paths, moves=True), longest, tolerance), events, t),
            lambda: response.integral_of_error(steps, events, end, p),
            lambda: response.shapes(steps, events, t, self._steady(paths)),
        )

    def _table(self) -> Table:
        rows = [("plant", self.plant.name or size(self.plant)), ("controller", self.controller)]
        return Table(["", ""], [*rows, ("verdict", judge(self).reason)])


@lru_cache(maxsize=256)
def judge(loop: Loop) -> Stability:
    """Return the stability of a loop met in a search, where loops recur and an ill-posed one is simply not stable."""
    try:
        return loop.stability()
    except IllPosed as error:
        return Stability(False, "undecided", 0, str(error))
