"""The poles of a transfer matrix, each counted by its McMillan degree.

That is the rank of the Hankel matrix of its principal part: see T. Kailath, Linear Systems (1980), chapter 6.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import svdvals
from scipy.optimize import linear_sum_assignment

from loopbook.model.polynomial import ROUNDING, SAME_POLE
from loopbook.model.term import Element, laurent

# A singular value below this, after scaling, is rounding. One that is larger counts as a state of its own.
RANK_TOLERANCE = 1e-10
# However badly conditioned a numerator is, no larger singular value is put down to rounding.
_MOST_ROUNDING = 1e-6
# A singular value below this suggests coefficients that were rounded from a model with fewer states.
_NEARLY_SHARED = 2e-2
# Past this order a pole's series means little in floating point, and only the pattern of the elements is used.
_HIGHEST_SERIES = 24


@dataclass(frozen=True)
class Mode:
    pole: complex
    degree: int
    nearly_shared: bool = False
    error_radius: float = 0.0
    """For a pole on the stability boundary: how far from it rounding in the model's source hides what happens."""

    def moved(self, move: Callable[[complex], complex]) -> "Mode":
        """Return the mode after a change of variable."""
        pole = move(self.pole)
        return replace(
            self, pole=pole, error_radius=self.error_radius and abs(move(self.pole + self.error_radius) - pole)
        )


def principal_part(rows: Sequence[Sequence[Element]], pole: complex) -> np.ndarray:
    """Return the matrices R1, R2, ... of R1/(s − pole) + R2/(s − pole)² + ..., shape (order, outputs, inputs)."""
    reach = SAME_POLE * abs(pole)
    orders = {
        (i, j): max((sum(abs(p - pole) <= reach for p in term.poles) for term in element), default=0)
        for i, row in enumerate(rows)
        for j, element in enumerate(row)
    }
    part = np.zeros((max(orders.values()), len(rows), len(rows[0])), complex)
    for (i, j), order in orders.items():
        if order:
            part[:order, i, j] = laurent(rows[i][j], pole, order, order)[::-1]
    return part


def hankel(part: np.ndarray) -> np.ndarray:
    """Return the block Hankel matrix of a principal part. Its rank is the number of states that the pole needs."""
    padded = np.concatenate([part, np.zeros_like(part)])
    return np.block([[padded[i + j] for j in range(len(part))] for i in range(len(part))])


def _rounding(element: Element, pole: complex) -> float:
    """Return the relative error that rounded coefficients cause in an element's residue. A zero nearby magnifies it."""
    conditions = [
        float(np.polyval(np.abs(factor), abs(pole)) / size)
        for term in element
        for factor in term.numerator
        if len(factor) > 2 and (size := abs(np.polyval(factor, pole)))
    ]
    return min(ROUNDING * max(conditions, default=0.0), _MOST_ROUNDING)


def _degree(part: np.ndarray, rounding: np.ndarray) -> tuple[int, bool] | None:
    """Return the rank of a principal part and whether it is nearly less, or None if its numbers overflow."""
    while len(part) and not part[-1].any():
        part = part[:-1]
    if not len(part):
        return 0, False
    sizes = np.abs(part).max(axis=(1, 2))
    # Choose the time unit in which no lower coefficient outweighs the highest.
    rate = max(((sizes[k] / sizes[-1]) ** (1 / (len(part) - 1 - k)) for k in range(len(part) - 1)), default=0) or 1.0
    matrix = hankel(part * (rate ** np.arange(len(part)))[:, None, None])
    for axis in (0, 1) * 2:
        scale = np.abs(matrix).max(axis=axis, keepdims=True)
        matrix = matrix / np.where(scale > 0, scale, 1)
    if not np.isfinite(matrix).all():
        return None
    values = svdvals(matrix)
    noise = np.linalg.norm(matrix * np.tile(rounding, (len(part), len(part))))
    kept = values[values > max(RANK_TOLERANCE * values[0], noise)]
    return max(len(kept), len(part)), bool(len(part) == 1 and kept[-1] < _NEARLY_SHARED * kept[0])


def _net_order(element: Element, pole: complex) -> int:
    reach = SAME_POLE * abs(pole)
    counts = [[sum(abs(r - pole) <= reach for r in roots) for roots in (t.poles, t.zeros)] for t in element]
    return max([0, *(below - above for below, above in counts)])


def mode_at(rows: Sequence[Sequence[Element]], pole: complex) -> Mode:
    """Return the mode at one place. Its degree is 0 if the elements have no pole there."""
    if max((t.poles.count(pole) for row in rows for element in row for t in element), default=0) <= _HIGHEST_SERIES:
        rounding = np.array([[_rounding(element, pole) for element in row] for row in rows])
        with np.errstate(all="ignore"):
            if (rank := _degree(principal_part(rows, pole), rounding)) is not None:
                return Mode(pole, *rank)
    # Unless elements cancel in a minor, the degree is the largest sum of orders with no row or column used twice.
    orders = np.array([[_net_order(element, pole) for element in row] for row in rows])
    return Mode(pole, int(orders[linear_sum_assignment(-orders)].sum()))


def modes(rows: Sequence[Sequence[Element]], right_of: float) -> list[Mode]:
    """Return the poles whose real part is at least `right_of`."""
    places: dict[complex, list[tuple[int, int, int, bool]]] = {}
    for i, row in enumerate(rows):
        for j, element in enumerate(row):
            for term in element:
                for pole in dict.fromkeys([p for p in term.poles if p.real >= right_of]):
                    reach = SAME_POLE * abs(pole)
                    known = pole if pole in places else next((p for p in places if abs(p - pole) <= reach), pole)
                    plain = len(element) == 1 and all(abs(z - pole) > reach for z in term.zeros)
                    places.setdefault(known, []).append((i, j, term.poles.count(pole), plain))
    counted = []
    for pole, uses in places.items():
        in_rows, in_columns, orders, are_plain = zip(*uses)
        spread = len(set(in_rows)), len(set(in_columns))
        if all(are_plain) and min(spread) == len(set(zip(in_rows, in_columns))):  # no two elements are in one line
            counted.append(Mode(pole, sum(orders)))
        elif all(are_plain) and min(spread) == 1 and len(uses) == max(spread):  # all are in one line
            counted.append(Mode(pole, max(orders)))
        else:
            counted.append(mode_at(rows, pole))
    return [mode for mode in counted if mode.degree]


def without(these: Iterable[Mode], those: Iterable[Mode]) -> list[Mode]:
    """Return what is left of `these` modes once each of `those` has taken its degree from them."""
    others = list(those)
    places, degrees = np.array([mode.pole for mode in others], complex), [mode.degree for mode in others]
    left = []
    for mode in these:
        degree = mode.degree
        for k in np.flatnonzero(np.abs(places - mode.pole) <= SAME_POLE * abs(mode.pole)):
            taken = min(degree, degrees[k])
            degree, degrees[k] = degree - taken, degrees[k] - taken
        if degree:
            left.append(replace(mode, degree=degree))
    return left


def is_unstable(pole: complex, sampled: bool) -> bool:
    """Tell whether a pole is on the stability boundary or beyond it, as far as rounding can tell."""
    return abs(pole) >= 1 - ROUNDING if sampled else pole.real >= -SAME_POLE * abs(pole)
