"""The layer-wrapped precompensator: one column a stage, each chosen as a point in a parameter plane.

References
----------
T.-S. Tsay, "A sequential design method for multivariable feedback control systems", section 3.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg

from loopbook.analysis.frequency import stable_plant
from loopbook.analysis.loop import Loop, loop_names
from loopbook.analysis.maps import stability_map
from loopbook.display import Result
from loopbook.errors import LoopbookError, finite, positive
from loopbook.methods.single_loop import largest_gain, own_gain, pi_shapes
from loopbook.methods.stability_equations import Plane
from loopbook.model import term
from loopbook.model.anatomy import elements_of, with_rows
from loopbook.model.building import diag, matrix, rational
from loopbook.model.transfer import Transfer, as_model, square
from loopbook.numerics import growing_poles

__all__ = ["Column", "design", "stages"]

_METHOD = "Tsay's method"
MAX_LOOPS = 8


def _leading(element: term.Element, at: str) -> tuple[float, float]:
    """Return (order of smallness, coefficient) of an element at one end of the frequency axis."""
    if not element:
        return np.inf, 0.0
    if at == "high":
        order = min(t.relative_degree for t in element)
        return order, sum(t.leading for t in element if t.relative_degree == order)
    poles = max(t.poles.count(0) for t in element)
    values = term.laurent(element, 0, poles, poles + 4).real
    return next(((k - poles, value) for k, value in enumerate(values) if value), (np.inf, 0.0))


def decoupling_column(plant: Transfer, index: int, at: str) -> np.ndarray:
    """Return the column p for which G p has only entry `index`, as s → ∞ (`at` "high") or at s = 0 ("low").

    Its smallest entry is ±1, and G p is positive. At high frequency the delays are left aside.
    """
    if at not in ("high", "low"):
        raise LoopbookError(f'at is "high" or "low", not {at!r}.')
    orders, values = np.array(
        [[_leading(e, at) for e in row] for row in elements_of(square(plant, _METHOD))]
    ).transpose(2, 0, 1)
    limit = values * (orders == orders.min(axis=1, keepdims=True))
    limit /= np.maximum(np.abs(limit).max(axis=1, keepdims=True), 1e-300)
    free = linalg.null_space(np.delete(limit, index, axis=0)) if len(limit) > 1 else np.ones((1, 1))
    if free.shape[1] != 1:
        raise LoopbookError(f"No single column removes the interaction of stage {index + 1} at {at} frequency.")
    column = np.where(np.abs(free[:, 0]) > 1e-12, free[:, 0], 0)
    return column / np.abs(column[column != 0]).min() * (np.sign(limit[index] @ column) or 1) + 0.0


@dataclass(frozen=True)
class Column(Result):
    """One stage's choice: a `point` in its plane.

    A constant column of a 2 × 2 plant is the point itself, (P_1j, P_2j). With more loops the point is (diagonal
    entry, size of the rest), and the rest keeps the ratios that remove interaction at steady state.
    With a `pole` d, entry i is p_i (s + b_i)/(s + d), where p = k1 p̂ and b = k2 b̂, and the point is (k1, k1 k2).
    `signs` flip p̂ and p̂ b̂, whose signs are a matter of convention.
    """

    point: tuple[float, float]
    pole: float | None = None
    signs: tuple[int, int] = (1, 1)


class Stage:
    """Stage `index` of the design, with the `earlier` stages attached to the plant and diagonal `compensators` K."""

    def __init__(self, plant: Transfer, compensators: Sequence[Any], earlier: Transfer, index: int, column: Column):
        self.plant, self.earlier, self.index, self.column = plant, earlier, index, column
        self.compensators = [as_model(k) for k in compensators]
        self.seen = plant @ earlier
        self._rows = cache(self._select)
        count = plant.shape[0]
        if column.pole is not None:
            high, low = self.ratios("high"), self.ratios("low")
            smallest = np.abs(low[high * low != 0] / high[high * low != 0]).min(initial=np.inf)
            self.directions = np.array([high, low / (smallest if smallest < np.inf else 1)]) * np.c_[list(column.signs)]
        elif count == 2:
            self.directions = np.eye(2)
        else:
            rest = self.ratios("low") * (np.arange(count) != index)
            self.directions = np.array([np.eye(count)[index], rest / (np.abs(rest).max() or 1)])

    def ratios(self, at: str) -> np.ndarray:
        """Return the column that removes this stage's interaction at "high" or "low" frequency."""
        return decoupling_column(self.seen, self.index, at)

    def low_interaction(self, at: str) -> np.ndarray:
        """Return the direction in the plane nearest to those ratios. A lead/lag column has both at every point."""
        if self.column.pole is not None:
            raise LoopbookError("A lead/lag column removes interaction at both ends, wherever its point is.")
        return np.linalg.lstsq(self.directions.T, self.ratios(at))[0]

    def entries(self, a: float, b: float) -> list[Transfer]:
        """Return the stage's column at a point."""
        high, low = finite(a, "A point") * self.directions[0], finite(b, "A point") * self.directions[1]
        if self.column.pole is None:
            return [as_model(value) for value in (high + low).tolist()]
        return [rational([p, q], [1, positive(self.column.pole, "A column's pole")]) for p, q in zip(high, low)]

    def precompensator(self, a: float, b: float) -> Transfer:
        """Return the product of the stages so far (eq 10)."""
        own, count = self.entries(a, b), self.plant.shape[0]
        layer = [[own[i] if j == self.index else float(i == j) for j in range(count)] for i in range(count)]
        return self.earlier @ matrix(layer)

    @cached_property
    def _before(self) -> Transfer:
        return self.earlier @ diag([k if i < self.index else 0 for i, k in enumerate(self.compensators)])

    def controller(self, a: float, b: float) -> Transfer:
        """Return P K, with the later loops open."""
        own = self.earlier @ matrix([[entry] for entry in self.entries(a, b)]) @ self.compensators[self.index]
        rows = tuple(
            (*row[: self.index], new[0], *row[self.index + 1 :])
            for row, new in zip(elements_of(self._before), elements_of(own))
        )
        return Transfer(rows)

    def sets(self) -> list[tuple[int, ...]]:
        """Return the sets of closed loops that this stage affects: its own alone first, all so far last."""
        return [(*others, self.index) for n in range(self.index + 1) for others in combinations(range(self.index), n)]

    def _select(self, closed: tuple[int, ...]) -> Transfer:
        """Return the plant's rows for these loops. An open loop's integrator is left out; a growing mode is not."""
        if not set(closed) <= set(range(self.index + 1)) or not closed:
            raise LoopbookError(f"At this stage the loops 0 to {self.index} can be closed.")
        part = self.plant[list(closed), :]
        return (
            with_rows(part, elements_of(part), [self.plant])
            if len(growing_poles(part)) < len(growing_poles(self.plant))
            else part
        )

    def loop(self, a: float, b: float, closed: Sequence[int] | None = None) -> Loop:
        """Return the loop through the outputs in `closed`; by default through all so far."""
        return self.part(self.controller(a, b), range(self.index + 1) if closed is None else closed)

    def part(self, controller: Transfer, closed: Sequence[int]) -> Loop:
        """Return that loop for a `controller` that this stage has built already."""
        return Loop(self._rows(tuple(closed)), controller[:, list(closed)])

    def plane(self, closed: Sequence[int] | None = None) -> Plane:
        """Return the characteristic function over this stage's plane, for those loops."""

        def gain(a: float, b: float) -> Transfer:
            loop = self.loop(a, b, closed)
            return loop.plant @ loop.controller

        return Plane(gain, [abs(value) or 1.0 for value in self.column.point])

    def regions(self, x: Any, y: Any) -> dict[tuple[int, ...], np.ndarray]:
        """Return where each of `sets` is stable. Integrity holds where they all are."""
        known: dict[tuple[float, float], Transfer] = {}

        def columns(closed: tuple[int, ...], a: float, b: float) -> Transfer:
            if (a, b) not in known:
                known[a, b] = self.controller(a, b)
            return known[a, b][:, list(closed)]

        return {c: stability_map(self._rows(c), partial(columns, c), x, y).stable for c in self.sets()}

    def dominance(self, a: float, b: float, w: Any) -> np.ndarray:
        """Return the stage's largest off-diagonal response over its own. Eqs 21 and 22 ask that this be small."""
        s = 1j * np.asarray(w, dtype=float)
        sizes = np.abs(self.seen(s) @ matrix([[entry] for entry in self.entries(a, b)])(s))[..., 0]
        with np.errstate(all="ignore"):
            return np.delete(sizes, self.index, axis=-1).max(axis=-1, initial=0) / sizes[..., self.index]


def stages(plant: Transfer, columns: Sequence[Column], compensators: Sequence[Any] | None = None) -> list[Stage]:
    """Return a stage for each column, each built on those before it."""
    count = square(plant, _METHOD).shape[0]
    compensators = [1] * count if compensators is None else compensators
    if plant.period or count > MAX_LOOPS:
        raise LoopbookError(f"{_METHOD} takes continuous plants of up to {MAX_LOOPS} loops.")
    if not 1 <= len(columns) <= count or len(compensators) != count:
        raise LoopbookError(f"Give 1 to {count} columns, and {count} diagonal compensators.")
    found: list[Stage] = []
    for index, column in enumerate(columns):
        earlier = found[-1].precompensator(*found[-1].column.point) if found else matrix(np.eye(count))
        found.append(Stage(plant, compensators, earlier, index, column))
    return found


@dataclass(frozen=True)
class Design(Result):
    columns: tuple[Column, ...]
    compensators: tuple[Transfer, ...]
    precompensator: Transfer
    loop: Loop


def design(plant: Transfer, gain_margin: float = 3.0, phase_margin: float = 55.0) -> Design:
    """Go out along each stage's steady-state low-interaction line for as long as every set of loops keeps its margins.

    The columns are constant, and the diagonal compensators are PI.
    """
    plant = stable_plant(square(plant, _METHOD), "The automatic design of Tsay's method")
    count, columns = plant.shape[0], list[Column]()
    compensators = pi_shapes(plant)
    for index in range(count):
        stage = stages(plant, [*columns, Column((1.0, 1.0))], compensators)[-1]
        a, b = stage.low_interaction("low").tolist()

        def cases(k: float, stage: Stage = stage, a: float = a, b: float = b) -> dict[str, Loop]:
            whole = Loop(plant, stage.controller(k * a, k * b))
            return {f"loops {loop_names(closed)} closed": whole.only(closed) for closed in stage.sets()}

        unit = 1 / own_gain(plant @ stage.precompensator(a, b), index)
        gain = largest_gain(cases, index, unit, gain_margin, phase_margin)[0]
        columns.append(Column((float(gain * a), float(gain * b))))
    whole = stage.precompensator(*columns[-1].point)
    return Design(tuple(columns), tuple(compensators), whole, Loop(plant, whole @ diag(compensators)))
