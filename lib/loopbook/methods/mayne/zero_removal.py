"""Column operations that leave each loop no right-half-plane zero (Mayne, 1973)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from loopbook.analysis import zeros
from loopbook.analysis.frequency import frequencies
from loopbook.analysis.loop import Loop
from loopbook.display import Result, Table, text
from loopbook.errors import LoopbookError
from loopbook.methods.mayne.column_operations import exchange
from loopbook.methods.mayne.factor_search import Addition, additions
from loopbook.methods.mayne.partial_loops import (
    Case,
    Fault,
    count_seen_zeros,
    partial_loop,
    seen_gain_or_zero,
    seen_zeros,
)
from loopbook.methods.mayne.specification import Specification
from loopbook.methods.mayne.triangular_form import triangular_steps
from loopbook.model.building import matrix
from loopbook.model.properties import has_delays, is_proper
from loopbook.model.transfer import Transfer
from loopbook.numerics import stacks, unstable_poles

# A zero with less damping than this is on the axis, and `seen_zeros` does not count it either.
_ON_THE_AXIS = 1e-7
# How far rounding may leave the determinant of a compensator of high order from 1.
_DETERMINANT_ERROR = 1e-6


@dataclass(frozen=True)
class Operation:
    """G_c^i, the compensator of one step, in words too. `addition` has its numbers if it is a single addition."""

    words: str
    compensator: Transfer = field(repr=False)
    addition: Addition | None = None


@dataclass(frozen=True, eq=False)
class Removal(Result):
    compensator: Transfer
    operations: tuple[Operation, ...]
    """For each loop, what was done to the columns before it was closed."""
    gains: tuple[float, ...]
    """The factor on each loop's shape."""
    zeros: tuple[np.ndarray, ...]
    """For each loop, its `seen_zeros` with the earlier loops closed."""
    plant_zeros: np.ndarray
    """The right-half-plane zeros of det G_p."""
    reason: str

    @property
    def removed(self) -> bool:
        """Whether no loop sees a right-half-plane zero, and det G_p has none that tighter loops would bring out."""
        return not len(self.plant_zeros) and not any(map(len, self.zeros))

    def _table(self) -> Table:
        rows = [(i + 1, step.words, self.gains[i], self.zeros[i]) for i, step in enumerate(self.operations)]
        return Table(["loop", "column operation", "gain", "right-half-plane zeros"], [*rows, ("", self.reason, "", "")])


class _Problem(Specification):
    @cached_property
    def plant_zeros(self) -> np.ndarray:
        """The right-half-plane zeros of det G_p."""
        roots = zeros.zeros(self.plant)
        return roots[roots.real > _ON_THE_AXIS * np.abs(roots)]

    @property
    def minimum_phase_loops(self) -> list[int]:
        """The loops to free of zeros. A zero of det G_p must stay somewhere, and is left to the last loop."""
        return self.steps[:-1] if len(self.plant_zeros) else self.steps


def _exchanges(count: int, index: int, others: Sequence[int]) -> list[Operation]:
    return [Operation(f"exchange columns {index + 1} and {j + 1}", exchange(count, index, j)) for j in others]


def _adding(addition: Addition, count: int) -> Operation:
    return Operation(str(addition), addition.as_compensator(count), addition)


def _candidates(loop: Loop, steps: list[int], index: int, compensator: Transfer) -> Iterator[Operation]:
    """Yield operations for loop `index`, simplest first. None of them changes the column of a closed loop."""
    count, place = len(steps), steps.index(index)
    earlier, later = steps[:place], steps[place + 1 :]

    def added(sources: list[int], dynamic: bool) -> Iterator[Operation]:
        return (_adding(addition, count) for addition in additions(loop, index, compensator, sources, dynamic))

    swaps = _exchanges(count, index, later)
    if has_delays(loop.plant) or not seen_gain_or_zero(loop, index, compensator):
        # A sum of unequal delays has endless zeros, of which only the first are counted. An exchange makes no such sum.
        # And a small addition would move a zero only just off the origin, which leaves the loop next to no gain.
        yield from swaps
    yield from added(later, dynamic=False)
    yield from added(earlier, dynamic=False)
    yield from swaps
    yield from added(later + earlier, dynamic=True)


def _simplest(loop: Loop, problem: _Problem, index: int, compensator: Transfer) -> Operation:
    """Return the simplest operation after which loop `index` sees a gain and no zero or, failing that, just a gain."""

    def has_gain(operation: Operation) -> bool:
        return bool(seen_gain_or_zero(loop, index, compensator @ operation.compensator))

    def is_minimum_phase(operation: Operation) -> bool:
        return has_gain(operation) and not count_seen_zeros(loop, index, compensator @ operation.compensator)

    count, place = problem.count, problem.steps.index(index)
    nothing = Operation("none", matrix(np.eye(count)))
    if index in problem.minimum_phase_loops:
        for operation in chain([nothing], _candidates(loop, problem.steps, index, compensator)):
            if is_minimum_phase(operation):
                return operation
    # These lend the loop the steady-state gain of another column, whatever its zeros.
    from_earlier = (_adding(Addition(index, source, 1.0), count) for source in problem.steps[:place])
    for operation in chain([nothing], _exchanges(count, index, problem.steps[place + 1 :]), from_earlier):
        if has_gain(operation):
            return operation
    raise LoopbookError(f"Loop {index + 1} sees no steady-state gain through any column. Measure another output.")


def _reason(problem: _Problem, seen: Sequence[np.ndarray]) -> str:
    sentences = []
    if len(problem.plant_zeros):
        sentences.append(
            f"det G has right-half-plane zeros ({text(problem.plant_zeros, 3)}), which no column operation removes: "
            f"loop {problem.steps[-1] + 1} meets them once the others are tight."
        )
    for i in problem.minimum_phase_loops:
        if len(seen[i]):
            sentences.append(f"No operation was found that frees loop {i + 1} of its zeros. Try another order.")
    if not sentences:
        sentences.append("At these gains no loop sees a right-half-plane zero.")
    if has_delays(problem.plant):
        limit = zeros.zero_band(problem.plant)[-1]
        sentences.append(f"Delays bring endless chains of zeros, and only those with |s| < {limit:.3g} are counted.")
    return " ".join(sentences)


def _close_in_turn(problem: _Problem, given: Sequence[Operation] = ()) -> Removal:
    """Choose an operation, unless they are given, and then a gain, for one loop after another (section 3)."""
    plant, count = problem.plant, problem.count
    compensator, gains = matrix(np.eye(count)), [0.0] * count
    operations, seen = {}, {}
    for n, i in enumerate(problem.steps):
        closed, controllers = problem.steps[:n], problem.controllers(gains)
        loop = partial_loop(plant, controllers, closed, compensator)
        operations[i] = given[n] if given else _simplest(loop, problem, i, compensator)
        compensator = compensator @ operations[i].compensator
        seen[i] = seen_zeros(loop, i, compensator)
        gains[i] = float(problem.choose_gain(controllers, closed, i, compensator)[0])
    each_seen = tuple(seen[i] for i in range(count))
    each_operation = tuple(operations[i] for i in range(count))
    reason = _reason(problem, each_seen)
    return Removal(compensator, each_operation, tuple(gains), each_seen, problem.plant_zeros, reason)


def _by_triangularisation(problem: _Problem) -> Removal | None:
    """Return the design on an exactly triangular plant, or None if rounding or a fault spoils it."""
    try:
        *steps, last = triangular_steps(problem.plant, problem.steps)
        given = [
            Operation(f"clear the rest of row {i + 1} exactly, with factors of higher order", step)
            for i, step in zip(problem.steps, steps)
        ]
        removal = _close_in_turn(problem, [*given, Operation("none", last)])
    except (LoopbookError, np.linalg.LinAlgError):
        return None
    compensator = removal.compensator
    error = np.abs(stacks.determinant(compensator(1j * frequencies(problem.plant))) - 1).max()
    is_allowed = error < _DETERMINANT_ERROR and is_proper(compensator) and not unstable_poles(compensator)
    return removal if is_allowed else None


def remove_zeros(
    plant: Transfer,
    gain_margin: Any = 2.5,
    faults: Fault | Iterable[Case] = (),
    *,
    shapes: Iterable[Any] | None = None,
    order: Iterable[int] | None = None,
    phase_margin: float = 30.0,
) -> Removal:
    """Choose column operations so that each loop, with the earlier ones closed, sees no right-half-plane zero.

    Each step takes the simplest operation that works: none, a constant multiple of another column, an exchange, or a
    lead-lag multiple. If these fail and the plant has no delays, it is made exactly triangular, with factors of higher
    order. What a loop sees depends on the earlier gains, so each step also picks its gain, just as `design` does.
    A loop that sees no steady-state gain, as with an empty element or a zero at the origin, gets an operation too.
    A zero of det G_p cannot be removed, and is left to the last loop. The column that is added may be an earlier
    loop's: that leaves the closed loops as they are, and it is the last loop's only way to shed a zero.

    Parameters
    ----------
    plant
        A stable square model.
    gain_margin, faults, shapes, order, phase_margin
        As in `design`. Given the same values and this compensator, `design` picks the same gains. The zeros are those
        of the plant without faults.

    Returns
    -------
    Removal
        The `.compensator` G_c, which is stable and has determinant 1. For each loop, the `.operations`, the `.gains`
        and the `.zeros` that `seen_zeros` still finds. The right-half-plane `.plant_zeros` of det G_p. `.removed`
        says whether there are none of either kind, and `.reason` says it in words. With delays, zeros are counted only
        as far out as `seen_zeros` looks.

    References
    ----------
    Mayne (1973), the algorithm of section 3 and the comments on it.

    Examples
    --------
    >>> from loopbook.methods import mayne
    >>> removal = mayne.remove_zeros(lb.load("hidden-zero"))
    >>> removal.removed, removal.operations[0].words
    (True, 'add -0.706 times column 2 to column 1')
    """
    problem = _Problem(plant, gain_margin, faults, shapes, order, phase_margin)

    def zeros_left(removal: Removal) -> int:
        return sum(len(removal.zeros[i]) for i in problem.minimum_phase_loops)

    simple = _close_in_turn(problem)
    if not zeros_left(simple) or has_delays(problem.plant):
        return simple
    exact = _by_triangularisation(problem)
    return exact if exact and zeros_left(exact) < zeros_left(simple) else simple
