"""Decouplers: models D that make G D diagonal, so that each loop can be tuned by itself.

Each row of G D = diagonal is solved for one input, the row's pivot. That divides the row by the pivot's element, so
this must have the row's shortest delay and lowest relative degree. Delays and lags on the inputs bring that about.

References
----------
W. L. Luyben, "Distillation decoupling", AIChE Journal 16 (1970), 198-203.
J. Garrido, F. Vázquez and F. Morilla, "An extended approach of inverted decoupling", Journal of Process Control 21
(2011), 55-68.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import linear_sum_assignment

from loopbook.analysis.diagram import Diagram
from loopbook.analysis.frequency import is_singular, steady_gain
from loopbook.display import text
from loopbook.errors import LoopbookError, positive
from loopbook.model.building import delay, diag, matrix, s
from loopbook.model.doubts import with_doubts
from loopbook.model.elements import merged
from loopbook.model.properties import elements_of, is_proper, with_notes, with_rows
from loopbook.model.sampling import sample
from loopbook.model.transfer import Transfer, as_model, square
from loopbook.numerics import features, unstable_poles

__all__ = ["inverted", "simplified", "static"]

# An added lag is this share of the plant's shortest time constant, as a derivative's filter is of td.
_LAG_FRACTION = 0.1
# Delays that differ by less than this share of the longest are equal, but for rounding.
_SAME_DELAY = 1e-9

Pivots = dict[int, int]
"""For each row that is solved, the input that it is solved for."""


def _plant(plant: Transfer) -> Transfer:
    """A decoupler is one fixed design, so it does not follow a fitted plant's plausible models."""
    plant = with_doubts(square(plant, "Decoupling"), (), ())
    if is_singular(plant):
        raise LoopbookError("The plant's determinant is zero everywhere: its outputs cannot be set independently.")
    return plant


def _labelled(decoupler: Transfer, plant: Transfer, notes: list[str]) -> Transfer:
    loops = [f"v{i + 1}" for i in range(plant.shape[0])]
    return with_notes(matrix(decoupler, time_unit=plant.time_unit, inputs=loops, outputs=plant.inputs), notes)


def _delays_and_degrees(plant: Transfer) -> np.ndarray:
    """Return each element's shortest delay and lowest relative degree. Those of a zero are infinite."""

    def least(measure: Callable[..., float]) -> list[list[float]]:
        rows = ([merged(element, bool(plant.period)) for element in row] for row in elements_of(plant))
        return [[min(map(measure, element), default=math.inf) for element in row] for row in rows]

    return np.array([least(lambda term: term.delay), least(lambda term: term.relative_degree)])


def _least_additions(orders: np.ndarray, pivots: Pivots) -> np.ndarray | None:
    """Return the least to add to each column so that each pivot is its row's smallest, or None if nothing does.

    These are difference constraints, which the Bellman-Ford algorithm solves.
    """
    added, rounding = np.zeros(len(orders)), _SAME_DELAY * orders[np.isfinite(orders)].max()
    if any(orders[row, column] == math.inf for row, column in pivots.items()):
        return None
    for _ in range(len(orders) + 1):
        needed = [orders[row, column] + added[column] - orders[row] for row, column in pivots.items()]
        least = np.max([added, *needed], axis=0)
        if (least <= added + rounding).all():
            return added
        added = np.where(least > added + rounding, least, added)
    return None


def _pivots(orders: np.ndarray, loops: list[int]) -> Pivots | None:
    """Return the diagonal if it can serve, or else the pivots with the least total delay and then the least degree."""
    diagonal = {i: i for i in loops}
    if all(_least_additions(of_kind, diagonal) is not None for of_kind in orders):
        return diagonal
    delays, degrees = orders[:, loops][:, :, loops]
    longest = delays[np.isfinite(delays)].max(initial=0) or 1
    try:
        rows, columns = linear_sum_assignment(delays / longest + 1000 * _SAME_DELAY * degrees)
    except ValueError:  # every choice has a zero in it
        return None
    return {loops[row]: loops[column] for row, column in zip(rows, columns)}


class _Solved:
    """Rows of G N x = 0, each solved for its pivot: x = −`cross` x. N = `added` is diagonal."""

    def __init__(self, plant: Transfer, loops: list[int], lag: float | None, name: str) -> None:
        orders, count = _delays_and_degrees(plant), plant.shape[0]
        if (pivots := _pivots(orders, loops)) is None:
            raise LoopbookError(f"There is no {name}: it inverts a part of the plant that is singular. Pair otherwise.")
        delays, degrees = (_least_additions(of_kind, pivots) for of_kind in orders)
        if delays is None or degrees is None:
            raise _endless_zeros(name)
        self.plant, self.pivots, self.delays, self.degrees = plant, pivots, delays, degrees.astype(int)
        self.lag = _LAG_FRACTION / features(plant).corners[1] if lag is None else positive(lag, "The lag")
        one_lag = sample(delay(plant.period), plant.period) if plant.period else 1 / (self.lag * s + 1)
        self.added = [delay(time) * one_lag**degree for time, degree in zip(delays, self.degrees)]
        by_pivot = {pivot: self._row(i, pivot) for i, pivot in pivots.items()}
        self.cross = matrix([by_pivot.get(j, [0] * count) for j in range(count)])
        if not is_proper(self.cross):
            raise _endless_zeros(name)

    def _row(self, i: int, pivot: int) -> list[Transfer]:
        # The bare elements, so that a pole which the row shares cancels.
        elements = [with_rows(self.plant[i, j], ((element,),)) for j, element in enumerate(elements_of(self.plant)[i])]
        row = [element * added for element, added in zip(elements, self.added)]
        first, *later = merged(elements_of(row[pivot])[0][0], bool(self.plant.period))
        divisor, row[pivot] = (with_rows(row[pivot], ((tuple(terms),),)) for terms in ([first], later))
        return [element / divisor for element in row]

    def note(self, j: int, place: str) -> list[str]:
        """Say what was added at input j, if anything was."""
        parts, degree = [f"a delay of {self.delays[j]:.6g}"] if self.delays[j] else [], self.degrees[j]
        if degree and self.plant.period:
            parts.append(f"a delay of {degree * self.plant.period:.6g}")
        elif degree:
            parts.append(f"the lag 1/({self.lag:.4g} s + 1)" + (f"^{degree}" if degree > 1 else ""))
        return [f"To make it realisable, {place} gets {' and '.join(parts)}."] if parts else []


def _endless_zeros(name: str) -> LoopbookError:
    return LoopbookError(
        f"There is no stable {name}: what it inverts has infinitely many right-half-plane zeros, since a path with a "
        "longer delay is the stronger at high frequency. Use decoupling.static."
    )


def _stable_model(solved: _Solved, feed: np.ndarray, name: str, part: str) -> Transfer:
    """Return a decoupler's model from v to u, where `feed` leads from v to x; or say why it would be unstable."""
    plant = solved.plant
    try:
        diagram = Diagram({"x": {"v": feed, "x": -solved.cross}, "u": {"x": diag(solved.added)}})
    except LoopbookError as error:
        raise LoopbookError(f"The {name} cannot be built. Use decoupling.static. {error}") from None
    verdict = diagram.stability()
    if verdict.stable:
        return diagram.transfer("u", "v")
    if verdict.unstable_roots == math.inf:
        raise _endless_zeros(name)
    if verdict.verdict == "undecided":
        raise LoopbookError(f"The {name} may be unstable. Use decoupling.static. {verdict.reason}")
    (pole,) = diagram.roots(1)
    if unstable_poles(plant) and np.isclose(plant.poles(), pole, atol=1e-12).any():
        cause = f"the plant's pole at {text(pole)}, which a row's elements do not share,"
    else:
        side = "zero outside the unit circle" if plant.period else "right-half-plane zero"
        cause = f"the {side if verdict.unstable_roots else 'zero'} of {part} at {text(pole)}"
    raise LoopbookError(f"There is no stable {name}: {cause} would be a pole of it. Use decoupling.static.")


def static(plant: Transfer) -> Transfer:
    """Return the constant decoupler with ones on its diagonal that makes G(0) D diagonal.

    Parameters
    ----------
    plant
        A square model, with input i paired with output i.

    Returns
    -------
    Transfer
        D. Close `Loop(G, D @ C)`, and tune each loop of C on its element of `G @ D`.

    Examples
    --------
    >>> from loopbook.methods import decoupling
    >>> decoupling.static(lb.load("wood-berry"))
    [[1, 1.47656],
     [0.340206, 1]]
    """
    plant = _plant(plant)
    gain = steady_gain(plant)
    if is_singular(as_model(gain)):
        raise LoopbookError("G(0) is singular, so no decoupler can set the outputs independently at steady state.")
    inverse = np.linalg.inv(gain)
    if len(unpaired := np.flatnonzero(np.abs(inverse.diagonal()) <= 1e-12 * np.abs(inverse).max(axis=0))):
        raise LoopbookError(
            f"With the others closed, input {unpaired[0] + 1} does not move its output. Pair otherwise."
        )
    return _labelled(as_model(inverse / inverse.diagonal()), plant, [])


def simplified(plant: Transfer, lag: float | None = None) -> Transfer:
    """Return the decoupler with ones on its diagonal that makes G D diagonal at all frequencies.

    For two loops it is [[1, −g₁₂/g₁₁], [−g₂₁/g₂₂, 1]]. A column that would predict or differentiate gets the least
    delay, and the lowest order of lag, that make it realisable. If a right-half-plane zero would make D unstable, the
    error says so.

    Parameters
    ----------
    plant
        A square model, with input i paired with output i.
    lag
        The time constant of any lag that is added. By default a tenth of the plant's shortest.

    Returns
    -------
    Transfer
        D, whose `.notes` say what was added. With delays and over two loops it is a model like that of `feedback`.

    Examples
    --------
    >>> from loopbook.methods import decoupling
    >>> decoupling.simplified(lb.load("wood-berry"))[0, 1]
    1.47656 (16.7 s + 1) exp(-2 s) / (21 s + 1)
    """
    plant, name, notes = _plant(plant), "simplified decoupler", []
    count, columns = plant.shape[0], []
    for j, own in enumerate(np.eye(count)):
        solved = _Solved(plant, [i for i in range(count) if i != j], lag, name)
        notes += solved.note(j, f"loop {j + 1}")
        column = _stable_model(solved, own[:, None], name, f"the plant without loop {j + 1}")
        if count <= 2:  # it has no inner loop, so it has a formula
            column = matrix([[(own[i] - solved.cross[i, j]) * solved.added[i]] for i in range(count)])
        columns.append(column)
    if count <= 2:
        return _labelled(matrix([[column[i, 0] for column in columns] for i in range(count)]), plant, notes)
    sum_of_columns = {f"v{j}": column for j, column in enumerate(columns)}
    parts = {f"v{j}": {"v": own[None]} for j, own in enumerate(np.eye(count))}
    return _labelled(Diagram({**parts, "u": sum_of_columns}).transfer("u", "v"), plant, notes)


def inverted(plant: Transfer, lag: float | None = None) -> Transfer:
    """Return the decoupler uᵢ = vᵢ − Σ (gᵢⱼ/gᵢᵢ) uⱼ, with which each loop sees just its own element gᵢᵢ.

    Inputs get the least delay, and the lowest order of lag, that make it realisable. If none would, each loop drives
    the input that acts soonest. If a right-half-plane zero of the plant would make D unstable, the error says so.

    Parameters
    ----------
    plant
        A square model, with input i paired with output i.
    lag
        The time constant of any lag that is added. By default a tenth of the plant's shortest.

    Returns
    -------
    Transfer
        D, whose `.notes` say what was added or changed. It is a model like that of `feedback`.

    Examples
    --------
    >>> from loopbook.methods import decoupling
    >>> G = lb.load("wood-berry")
    >>> abs((G @ decoupling.inverted(G))(0)).round(6)
    array([[12.8,  0. ],
           [ 0. , 19.4]])
    """
    plant, name = _plant(plant), "inverted decoupler"
    count = plant.shape[0]
    solved = _Solved(plant, list(range(count)), lag, name)
    driven = [solved.pivots[i] for i in range(count)]
    notes = [f"Loop {i + 1} drives {plant.inputs[j]}, which acts sooner." for i, j in enumerate(driven) if i != j]
    notes += [note for j, label in enumerate(plant.inputs) for note in solved.note(j, label)]
    return _labelled(_stable_model(solved, np.eye(count)[:, driven], name, "the plant"), plant, notes)
