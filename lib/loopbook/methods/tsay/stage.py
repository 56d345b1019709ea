"""One stage of Tsay's layer-wrapped precompensator: its column, its plane, and the loops that it affects.

`layered` chains the stages.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np

from loopbook.analysis.loop import Loop
from loopbook.analysis.maps import stability_map
from loopbook.display import Result
from loopbook.errors import LoopbookError, finite, positive
from loopbook.methods.tsay.low_interaction import decoupling_column
from loopbook.methods.tsay.stability_equations import Plane
from loopbook.model.building import diag, matrix, rational
from loopbook.model.properties import elements_of, with_rows
from loopbook.model.transfer import Transfer, as_model
from loopbook.numerics import rhp_poles


@dataclass(frozen=True)
class Column(Result):
    """One stage's choice: a `point` in its plane.

    A constant column of a 2 × 2 plant is the point itself, (P_1j, P_2j). With more loops the point is (diagonal entry,
    scale of the rest), and the rest keeps the ratios that remove interaction at steady state. With a `pole` d, entry i
    is p_i (s + b_i)/(s + d), where p = k1 p̂ and b = k2 b̂, and the point is (k1, k1 k2). `signs` flip p̂ and p̂ b̂,
    whose signs are a matter of convention.

    Parameters
    ----------
    point
        The two coordinates (a, b) in the stage's plane.
    pole
        The positive d of a lead/lag column, per time unit. By default the column is constant.
    signs
        ±1 for each of p̂ and p̂ b̂, the ratios that remove interaction at high and at low frequency.

    References
    ----------
    Tsay, eq 10 for constant columns, and eq 43 for lead/lag ones.

    Examples
    --------
    >>> from loopbook.methods.tsay import Column, stages
    >>> [stage] = stages(lb.load("tsay-1"), [Column((90, -52.5))])
    >>> stage.precompensator(*stage.column.point)(0).real.tolist()
    [[90.0, 0.0], [-52.5, 1.0]]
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
        self._rows = cache(self._plant_rows)
        self.directions = self._directions()

    def _directions(self) -> np.ndarray:
        """Return two rows: the columns that the coordinates a and b of a point multiply."""
        count = self.plant.shape[0]
        if self.column.pole is not None:
            high, low = self.ratios("high"), self.ratios("low")
            both = high * low != 0
            smallest = np.abs(low[both] / high[both]).min(initial=np.inf)
            if smallest < np.inf:
                low = low / smallest
            return np.array([high, low]) * np.array(self.column.signs)[:, None]
        if count == 2:
            return np.eye(2)
        rest = self.ratios("low") * (1 - np.eye(count)[self.index])
        return np.array([np.eye(count)[self.index], rest / (np.abs(rest).max() or 1)])

    def ratios(self, at: str) -> np.ndarray:
        """Return the column that removes this stage's interaction at "high" or "low" frequency.

        Parameters
        ----------
        at
            "high" for s → ∞, or "low" for s = 0.

        Returns
        -------
        ndarray
            One entry for each input. The smallest that is not zero is ±1.

        Examples
        --------
        >>> from loopbook.papers.tsay import EXAMPLES
        >>> first, second = EXAMPLES["tsay-1"].stages()
        >>> first.ratios("high").round(3).tolist()
        [1.714, -1.0]
        """
        return decoupling_column(self.seen, self.index, at)

    def low_interaction(self, at: str) -> np.ndarray:
        """Return the direction in the plane nearest to those ratios. A lead/lag column has both at every point.

        Parameters
        ----------
        at
            "high" for s → ∞, or "low" for s = 0.

        Returns
        -------
        ndarray
            A point (a, b), whose multiples make the line of low interaction.

        Examples
        --------
        >>> from loopbook.papers.tsay import EXAMPLES
        >>> first, second = EXAMPLES["tsay-1"].stages()
        >>> a, b = first.low_interaction("high")
        >>> round(float(90 * b / a), 1)  # the paper's point (90, −52.5) is on this line
        -52.5
        """
        if self.column.pole is not None:
            raise LoopbookError("A lead/lag column removes interaction at both ends, wherever its point is.")
        return np.linalg.lstsq(self.directions.T, self.ratios(at))[0]

    def entries(self, a: float, b: float) -> list[Transfer]:
        """Return the stage's column at a point.

        Parameters
        ----------
        a, b
            A point in the stage's plane; see `Column`.

        Returns
        -------
        list of Transfer
            One 1 × 1 model for each input.

        Examples
        --------
        >>> from loopbook.papers.tsay import EXAMPLES
        >>> first, second = EXAMPLES["tsay-1"].stages()
        >>> [entry(0).real.item() for entry in first.entries(90, -52.5)]
        [90.0, -52.5]
        """
        high, low = finite(a, "A point") * self.directions[0], finite(b, "A point") * self.directions[1]
        if self.column.pole is None:
            return [as_model(value) for value in (high + low).tolist()]
        return [rational([p, q], [1, positive(self.column.pole, "A column's pole")]) for p, q in zip(high, low)]

    def precompensator(self, a: float, b: float) -> Transfer:
        """Return the product of the stages so far (eq 10).

        Parameters
        ----------
        a, b
            A point in the stage's plane; see `Column`.

        Returns
        -------
        Transfer
            The square model P, with this stage at the point.

        References
        ----------
        Tsay, eq 10.

        Examples
        --------
        >>> from loopbook.papers.tsay import EXAMPLES
        >>> first, second = EXAMPLES["tsay-1"].stages()
        >>> second.precompensator(0.3, 20)(0).real.round(2).tolist()
        [[90.0, 27.0], [-52.5, 4.25]]
        """
        entries, count = self.entries(a, b), self.plant.shape[0]
        layer = [[entries[i] if j == self.index else float(i == j) for j in range(count)] for i in range(count)]
        return self.earlier @ matrix(layer)

    @cached_property
    def _before(self) -> Transfer:
        return self.earlier @ diag([k if i < self.index else 0 for i, k in enumerate(self.compensators)])

    def controller(self, a: float, b: float) -> Transfer:
        """Return P K, with the later loops open.

        Parameters
        ----------
        a, b
            A point in the stage's plane; see `Column`.

        Returns
        -------
        Transfer
            A square model, whose columns after this stage are zero.

        Examples
        --------
        >>> from loopbook.papers.tsay import EXAMPLES
        >>> first, second = EXAMPLES["tsay-1"].stages()
        >>> lb.Loop(second.plant, second.controller(0.3, 15.75)).stability().stable
        True
        """
        # The whole product P K would keep the poles of a compensator whose column is zero, as at a plane's origin.
        column = self.earlier @ matrix([[entry] for entry in self.entries(a, b)]) @ self.compensators[self.index]
        rows = tuple(
            (*row[: self.index], new[0], *row[self.index + 1 :])
            for row, new in zip(elements_of(self._before), elements_of(column))
        )
        return Transfer(rows)

    def sets(self) -> list[tuple[int, ...]]:
        """Return the sets of closed loops that this stage affects: its own alone first, all so far last.

        Returns
        -------
        list of tuple
            The loops of each set, counted from 0.

        Examples
        --------
        >>> from loopbook.papers.tsay import EXAMPLES
        >>> first, second = EXAMPLES["tsay-1"].stages()
        >>> second.sets()
        [(1,), (0, 1)]
        """
        return [(*others, self.index) for n in range(self.index + 1) for others in combinations(range(self.index), n)]

    def _plant_rows(self, closed: tuple[int, ...]) -> Transfer:
        """Return the plant's rows for these loops. An open loop's integrator is left out; an unstable mode is not."""
        if not set(closed) <= set(range(self.index + 1)) or not closed:
            raise LoopbookError(f"At this stage the loops 0 to {self.index} can be closed.")
        part = self.plant[list(closed), :]
        if len(rhp_poles(part)) < len(rhp_poles(self.plant)):
            return with_rows(part, elements_of(part), [self.plant])
        return part

    def loop(self, a: float, b: float, closed: Sequence[int] | None = None) -> Loop:
        """Return the loop through the outputs in `closed`; by default through all so far.

        Parameters
        ----------
        a, b
            A point in the stage's plane; see `Column`.
        closed
            The closed loops, counted from 0, none of them after this stage.

        Returns
        -------
        Loop
            With only those outputs, and all the inputs.

        References
        ----------
        Tsay, eqs 14 to 16.

        Examples
        --------
        >>> from loopbook.papers.tsay import EXAMPLES
        >>> first, second = EXAMPLES["tsay-1"].stages()
        >>> second.loop(0.3, 15.75, closed=[1]).stability().stable  # the first transducer has failed
        True
        """
        return self.part(self.controller(a, b), range(self.index + 1) if closed is None else closed)

    def part(self, controller: Transfer, closed: Sequence[int]) -> Loop:
        """Return the loop through the outputs in `closed`, for a `controller` that this stage has built already.

        Parameters
        ----------
        controller
            What the method `controller` returned for some point.
        closed
            The closed loops, counted from 0, none of them after this stage.

        Returns
        -------
        Loop
            The same as `loop` gives at that point.

        Examples
        --------
        >>> from loopbook.papers.tsay import EXAMPLES
        >>> first, second = EXAMPLES["tsay-1"].stages()
        >>> controller = second.controller(0.3, 15.75)
        >>> [second.part(controller, closed).stability().stable for closed in second.sets()]
        [True, True]
        """
        return Loop(self._rows(tuple(closed)), controller[:, list(closed)])

    def plane(self, closed: Sequence[int] | None = None) -> Plane:
        """Return the characteristic function over this stage's plane, for the loops in `closed`.

        Parameters
        ----------
        closed
            The closed loops, counted from 0, none of them after this stage. By default, all so far.

        Returns
        -------
        Plane
            It gives the polynomial, its roots and the stability boundaries.

        References
        ----------
        Tsay, eqs 18 to 20.

        Examples
        --------
        >>> from loopbook.papers.tsay import EXAMPLES
        >>> first, second = EXAMPLES["tsay-1"].stages()
        >>> first.plane().polynomial(90, -52.5).round().tolist()
        [1.0, 102.0, 5450.0, 100500.0]
        """

        def gain(a: float, b: float) -> Transfer:
            loop = self.loop(a, b, closed)
            return loop.plant @ loop.controller

        return Plane(gain, [abs(value) or 1.0 for value in self.column.point])

    def regions(self, x: Any, y: Any) -> dict[tuple[int, ...], np.ndarray]:
        """Return where each of `sets` is stable. Integrity holds where they all are.

        Parameters
        ----------
        x, y
            The values of a and of b on the grid.

        Returns
        -------
        dict
            From each set to a boolean array, as `stable` of a `stability_map`.

        Examples
        --------
        >>> from loopbook.papers.tsay import EXAMPLES
        >>> first, second = EXAMPLES["tsay-1"].stages()
        >>> regions = second.regions([0.3, 2], [10, 15.75])
        >>> {closed: int(stable.sum()) for closed, stable in regions.items()}  # stable points, of four
        {(1,): 2, (0, 1): 4}
        """
        controller = cache(self.controller)  # every set asks for the same points

        def columns(closed: tuple[int, ...], a: float, b: float) -> Transfer:
            return controller(a, b)[:, list(closed)]

        return {loops: stability_map(self._rows(loops), partial(columns, loops), x, y).stable for loops in self.sets()}

    def dominance(self, a: float, b: float, w: Any) -> np.ndarray:
        """Return the stage's largest off-diagonal response over its own. Eqs 21 and 22 ask that this be small.

        Parameters
        ----------
        a, b
            A point in the stage's plane; see `Column`.
        w
            Frequencies, in radians per time unit.

        Returns
        -------
        ndarray
            One ratio for each frequency.

        References
        ----------
        Tsay, eqs 21 and 22.

        Examples
        --------
        >>> from loopbook.papers.tsay import EXAMPLES
        >>> first, second = EXAMPLES["tsay-1"].stages()
        >>> first.dominance(90, -52.5, [1, 100]).round(2).tolist()
        [0.31, 0.06]
        """
        s = 1j * np.asarray(w, dtype=float)
        magnitudes = np.abs(self.seen(s) @ matrix([[entry] for entry in self.entries(a, b)])(s))[..., 0]
        with np.errstate(all="ignore"):
            return np.delete(magnitudes, self.index, axis=-1).max(axis=-1, initial=0) / magnitudes[..., self.index]
