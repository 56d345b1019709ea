"""The ratios in a column of Tsay's precompensator that remove interaction at one end of the frequency axis."""

import numpy as np
from scipy import linalg

from loopbook.errors import LoopbookError
from loopbook.model import term
from loopbook.model.properties import elements_of
from loopbook.model.transfer import Transfer, square

METHOD = "Tsay's method"
# An entry of a unit vector under this is the rounding of a zero.
_NO_ENTRY = 1e-12


def _leading_term(element: term.Element, at: str) -> tuple[float, float]:
    """Return (order, coefficient) of the leading term of an element at one end of the frequency axis."""
    if not element:
        return np.inf, 0.0
    if at == "high":
        order = min(t.relative_degree for t in element)
        return order, sum(t.leading for t in element if t.relative_degree == order)
    poles = max(t.poles.count(0) for t in element)
    values = term.laurent(element, 0, poles, poles + 4).real
    for k, value in enumerate(values):
        if value:
            return k - poles, value
    return np.inf, 0.0


def decoupling_column(plant: Transfer, index: int, at: str) -> np.ndarray:
    """Return the column p for which G p has only entry `index`, as s → ∞ (`at` "high") or at s = 0 ("low").

    Its smallest entry is ±1, and G p is positive. At high frequency the delays are left aside.
    """
    if at not in ("high", "low"):
        raise LoopbookError(f'at is "high" or "low", not {at!r}.')
    leading = np.array([[_leading_term(element, at) for element in row] for row in elements_of(square(plant, METHOD))])
    orders, values = leading[..., 0], leading[..., 1]
    # In the limit a row keeps only its largest elements.
    limit = values * (orders == orders.min(axis=1, keepdims=True))
    limit /= np.maximum(np.abs(limit).max(axis=1, keepdims=True), 1e-300)
    null_space = linalg.null_space(np.delete(limit, index, axis=0)) if len(limit) > 1 else np.ones((1, 1))
    if null_space.shape[1] != 1:
        raise LoopbookError(f"No single column removes the interaction of stage {index + 1} at {at} frequency.")
    column = np.where(np.abs(null_space[:, 0]) > _NO_ENTRY, null_space[:, 0], 0)
    sign = np.sign(limit[index] @ column) or 1
    return column / np.abs(column[column != 0]).min() * sign + 0.0  # adding zero turns −0.0 into 0.0
