"""A plant and a controller in negative feedback."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations
from typing import Any

import numpy as np

from loopbook.analysis.margins import Margins, margins
from loopbook.analysis.response import Response, Scenario, checked_times, events_of
from loopbook.display import PerLoop, Result, Table
from loopbook.errors import LoopbookError
from loopbook.model.anatomy import with_scaled_columns
from loopbook.model.building import diag
from loopbook.model.transfer import Transfer, as_model, common_period, size
from loopbook.numerics import ClosedLoop, IllPosed, ScenarioRun, Stability, StepRun, stacks, sweep

MAX_INTEGRITY_LOOPS = 12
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
    def _closed(self) -> ClosedLoop:
        return ClosedLoop(self.plant, self.controller)

    def stability(self) -> Stability:
        """Count the unstable roots, with delays exact. A pole that the controller cancels still counts."""
        return self._closed.verdict

    def roots(self, count: int = 6) -> np.ndarray:
        """Return the `count` rightmost roots, or all if there are fewer; for a sampled loop, the largest in z.

        The chain of roots of a neutral loop may have no rightmost member. Those of low frequency then stand for it.
        """
        return self._closed.roots(count)

    def _scaled(self, factors: Sequence[float]) -> "Loop":
        """Return the loop with each loop's gain multiplied. A factor of 0 takes that loop's controller out."""
        return Loop(self.plant, with_scaled_columns(self.controller, factors))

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

    def margins(self) -> tuple[Margins, ...]:
        """Return the margins of each loop with the others closed, over all crossovers."""

        def stable_with(i: int, factor: float) -> bool:
            return judge(self._scaled([factor if k == i else 1 for k in range(self.plant.shape[0])])).stable

        return PerLoop(margins(self._closed, stable_with))

    def peak_sensitivity(self) -> float:
        """Return Ms, the peak of the largest singular value of (I + GC)⁻¹; ∞ if the loop is not stable."""
        if not self.stability().stable:
            return math.inf

        def size_at(w: np.ndarray) -> np.ndarray:
            return stacks.largest_singular_value(stacks.sensitivity(self._closed.gain(w)))

        return sweep.peak(size_at, self._closed.grid())[0]

    def step(self, t: Any, *, tolerance: float = TOLERANCE) -> Response:
        """Return the responses to a unit step in each setpoint, of shape (len(t), signals, setpoints).

        The error is at most `tolerance` times the response's size, however coarse `t` is.
        """
        run = StepRun(self._closed, checked_times(t), tolerance)
        return Response(run.t, run.setpoints(), run.outputs(), run)

    def simulate(self, scenario: Scenario, t: Any = None, *, tolerance: float = TOLERANCE) -> Response:
        """Return the response to a scenario, of shape (len(t), signals). By default `t` is 1,001 even times."""
        if not isinstance(scenario, Scenario):
            raise LoopbookError("simulate takes a Scenario, such as Scenario(100, setpoints=[(0, 0, 1.0)]).")
        t = checked_times(np.linspace(0, scenario.end, 1001) if t is None else t)
        run = ScenarioRun(self._closed, events_of(scenario, self.plant), t, tolerance)
        return Response(run.t, run.setpoints(), run.outputs(), run)

    def _table(self) -> Table:
        rows = [("plant", self.plant.name or size(self.plant)), ("controller", self.controller)]
        return Table(["", ""], [*rows, ("verdict", judge(self).reason)])


def numerics_of(loop: Loop) -> ClosedLoop:
    """Return a loop's numerics, for the analyses and methods that need more than its own methods give."""
    return loop._closed  # noqa: SLF001 (the one door)


@lru_cache(maxsize=256)
def judge(loop: Loop) -> Stability:
    """Return the stability of a loop met in a search, where loops recur and an ill-posed one is simply not stable."""
    try:
        return loop.stability()
    except IllPosed as error:
        return Stability(False, "undecided", 0, str(error))
