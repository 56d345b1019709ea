"""The compensators of Mayne (1973), made of column operations."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from loopbook.analysis.frequency import frequency_response, stable_plant, steady_gain
from loopbook.errors import LoopbookError
from loopbook.model.building import matrix, rational
from loopbook.model.transfer import Transfer, as_model, square
from loopbook.numerics import sweep

METHOD = "Mayne's method"
# Added to each gain, so that a gain of zero has a logarithm.
_TINY = 1e-300
# An element this much smaller than its row is rounding error, and cannot be divided by.
_VANISHING = 1e-12


def relabel(plant: Transfer) -> Transfer:
    """Reorder the inputs so that the product of the diagonal's steady-state gains is largest.

    That is a linear assignment problem in the logarithms of the gains.

    Parameters
    ----------
    plant
        A square model.

    Returns
    -------
    Transfer
        The plant with its columns in the new order.

    References
    ----------
    Mayne (1973), the end of section 1, and step (i) of the algorithm in section 3.

    Examples
    --------
    >>> from loopbook.methods import mayne
    >>> mayne.relabel(lb.matrix([[1, 5], [4, 2]]))(0).real.tolist()
    [[5.0, 1.0], [2.0, 4.0]]
    """
    gain = np.abs(steady_gain(square(plant, METHOD)))
    _, inputs = linear_sum_assignment(-np.log(gain + _TINY))
    return plant[:, inputs]


def column_operation(count: int, target: int, source: int, factor: Any) -> Transfer:
    """Return the compensator that adds a multiple of one column of the plant to another.

    Parameters
    ----------
    count
        The number of columns.
    target
        The column that changes, counted from 0.
    source
        The column that is added to it.
    factor
        The multiple: a number or a stable 1 × 1 model.

    Returns
    -------
    Transfer
        G_c, to use as `plant @ G_c`. Its determinant is 1.

    References
    ----------
    Mayne (1973), section 3.

    Examples
    --------
    >>> from loopbook.methods import mayne
    >>> operation = mayne.column_operation(2, target=1, source=0, factor=-2)
    >>> (lb.matrix([[1, 3], [2, 9]]) @ operation)(0).real.tolist()
    [[1.0, 1.0], [2.0, 5.0]]
    """
    if target == source or not {target, source} <= set(range(count)):
        raise LoopbookError(f"A column operation takes two different columns from 0 to {count - 1}.")
    factor = stable_plant(as_model(factor), "A column operation")
    identity = np.eye(count).tolist()
    return matrix(
        [[factor if (i, j) == (source, target) else identity[i][j] for j in range(count)] for i in range(count)]
    )


def exchange(count: int, first: int, second: int) -> Transfer:
    """Return the compensator that swaps two columns, and negates one so that its determinant stays 1.

    Parameters
    ----------
    count
        The number of columns.
    first, second
        The columns to swap, counted from 0. The one that lands in place `second` is negated.

    Returns
    -------
    Transfer
        G_c, a product of three column operations, to use as `plant @ G_c`.

    References
    ----------
    Mayne (1973), assumption A3 and section 3.

    Examples
    --------
    >>> from loopbook.methods import mayne
    >>> (lb.matrix([[1, 2], [3, 4]]) @ mayne.exchange(2, 0, 1))(0).real.tolist()
    [[2.0, -1.0], [4.0, -3.0]]
    """
    there, back = column_operation(count, first, second, 1), column_operation(count, second, first, -1)
    return there @ back @ there


def _fitted_factor(target: np.ndarray, source: np.ndarray, w: np.ndarray, dynamic: bool) -> Transfer:
    """Return the constant, or the stable lead-lag, nearest to −target/source over the band."""
    wanted, s = -target / source, 1j * w
    lags = np.zeros(1)
    if dynamic and w.max():
        lags = sweep.log_grid(0.1 / w.max(), 10 / max(w.min(), 1e-3 * w.max()), 12)
    least_error, best = np.inf, as_model(0)
    for lag in lags:
        # With the lag fixed, the real coefficients of the numerator are a linear least-squares fit.
        powers = [s, s**0] if lag else [s**0]
        basis = np.stack(powers, axis=1) / (lag * s + 1)[:, None]
        numerator = np.linalg.lstsq(np.r_[basis.real, basis.imag], np.r_[wanted.real, wanted.imag])[0]
        error = np.abs(basis @ numerator - wanted).sum()
        if error < least_error:
            least_error, best = error, rational(numerator, [lag, 1])
    return best


def triangularize(plant: Transfer, w: Any, *, dynamic: bool = False, diagonal: bool = False) -> Transfer:
    """Return a product of column operations that makes the plant nearly lower triangular over a band.

    Parameters
    ----------
    plant
        A square model.
    w
        The frequencies of the band, in radians per time unit. 0 is steady state.
    dynamic
        Whether the factors may be lead-lags. Otherwise they are constants.
    diagonal
        Whether to go on and clear the lower triangle too.

    Returns
    -------
    Transfer
        G_c, to use as `plant @ G_c`. It is stable, and its determinant is 1.

    References
    ----------
    Mayne (1973), theorem 5(b), and the comments on the algorithm in section 3.

    Examples
    --------
    >>> from loopbook.methods import mayne
    >>> plant = lb.load("wood-berry")
    >>> compensator = mayne.triangularize(plant, [0])
    >>> np.abs((plant @ compensator)(0)).round(2).tolist()
    [[12.8, 0.0], [6.6, 9.65]]
    """
    plant, w = square(plant, METHOD), np.atleast_1d(np.asarray(w, dtype=float))
    count = plant.shape[0]
    to_clear = [(i, j) for i in range(count) for j in range(i + 1, count)]
    if diagonal:
        to_clear += [(j, i) for i, j in reversed(to_clear)]
    values, compensator = frequency_response(plant, w), matrix(np.eye(count))
    for i, j in to_clear:
        if not np.abs(values[:, i, i]).min() > _VANISHING * np.abs(values[:, i]).max():
            raise LoopbookError(f"Element ({i + 1}, {i + 1}) vanishes in the band. Relabel or exchange columns first.")
        operation = column_operation(count, j, i, _fitted_factor(values[:, i, j], values[:, i, i], w, dynamic))
        values, compensator = values @ operation(1j * w), compensator @ operation
    return compensator
