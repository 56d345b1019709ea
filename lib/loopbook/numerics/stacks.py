"""Linear algebra on stacks of matrices. LAPACK's cost per call dwarfs the work on a 2 × 2, so that has formulas."""

from collections.abc import Callable
from functools import cache

import numpy as np

# A batch holds about this many entries, so that memory does not grow with the number of large matrices.
_BATCH = 2**20
_identity = cache(np.eye)


def in_batches(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray, size: int) -> np.ndarray:
    """Return the values of a function that needs a `size` × `size` matrix for each point."""
    count = _BATCH // size**2 + 1
    if len(points) <= count:
        return function(points)
    return np.concatenate([function(batch) for batch in np.array_split(points, len(points) // count + 1)])


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if a.shape[-2] * a.shape[-1] * b.shape[-1] > 60:
        return a @ b
    total = a[..., :, :1] * b[..., :1, :]
    for k in range(1, a.shape[-1]):
        total += a[..., :, k : k + 1] * b[..., k : k + 1, :]
    return total


def plus_identity(a: np.ndarray) -> np.ndarray:
    return a + _identity(a.shape[-1])


def diagonal(a: np.ndarray) -> np.ndarray:
    return a.diagonal(0, -2, -1)


def determinant(a: np.ndarray) -> np.ndarray:
    if a.shape[-1] == 1:
        return a[..., 0, 0]
    if a.shape[-1] == 2:
        return a[..., 0, 0] * a[..., 1, 1] - a[..., 0, 1] * a[..., 1, 0]
    return np.linalg.det(a)


@np.errstate(all="ignore")
def log_determinant(a: np.ndarray) -> np.ndarray:
    """Return the complex logarithm, which cannot overflow as the determinant of a large matrix can."""
    value, log_magnitude = (determinant(a), 0) if a.shape[-1] <= 2 else np.linalg.slogdet(a)
    result = np.empty(value.shape, complex)
    # Near 1, this is several times faster than NumPy's complex logarithm.
    result.real, result.imag = log_magnitude + np.log(abs(value)), np.arctan2(value.imag, value.real)
    return result


@np.errstate(all="ignore")
def inverse(a: np.ndarray) -> np.ndarray:
    """Return the inverses. That of a singular matrix is not finite."""
    if a.shape[-1] == 1:
        return 1 / a
    if a.shape[-1] == 2:
        scale, result = 1 / determinant(a), np.empty_like(a)
        result[..., 0, 0], result[..., 1, 1] = a[..., 1, 1] * scale, a[..., 0, 0] * scale
        result[..., 0, 1], result[..., 1, 0] = -a[..., 0, 1] * scale, -a[..., 1, 0] * scale
        return result
    try:
        return np.linalg.inv(a)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(a)[0] == 0)[..., None, None]
        return np.where(singular, np.nan, np.linalg.inv(np.where(singular, np.eye(a.shape[-1]), a)))


def sensitivity(gain: np.ndarray) -> np.ndarray:
    """Return the sensitivity S = (I + L)⁻¹ for loop gains L."""
    return inverse(plus_identity(gain))


def difference_determinant(gain: np.ndarray) -> np.ndarray:
    """Return the determinant of the return difference I + L, for loop gains L."""
    return determinant(plus_identity(gain))


def with_others_closed(gain: np.ndarray, count: int) -> np.ndarray:
    """Return the loop gain of the first `count` loops with the others closed, which is a Schur complement."""
    first, others = slice(count), slice(count, None)
    if count == gain.shape[-1]:
        return gain
    with np.errstate(all="ignore"):
        returning = gain[:, first, others] @ sensitivity(gain[:, others, others]) @ gain[:, others, first]
    return gain[:, first, first] - returning


def eigenvalues(a: np.ndarray) -> np.ndarray:
    if a.shape[-1] == 1:
        return a[..., 0]
    if a.shape[-1] == 2:
        mean, half_gap = (a[..., 0, 0] + a[..., 1, 1]) / 2, (a[..., 0, 0] - a[..., 1, 1]) / 2
        root = np.sqrt(half_gap**2 + a[..., 0, 1] * a[..., 1, 0] + 0j)
        return np.stack([mean + root, mean - root], axis=-1)
    return np.linalg.eigvals(a)


def spectral_radius(a: np.ndarray) -> np.ndarray:
    if a.shape[-1] == 2 and a.dtype == float and a.min(initial=0) >= 0:
        half_gap = (a[..., 0, 0] - a[..., 1, 1]) / 2
        return a[..., 1, 1] + half_gap + np.sqrt(half_gap**2 + a[..., 0, 1] * a[..., 1, 0])
    return np.abs(eigenvalues(a)).max(axis=-1)


def radius_above(a: np.ndarray) -> np.ndarray:
    """Return a close upper bound on the spectral radius of non-negative matrices, at a fraction of its cost."""
    if a.shape[-1] <= 2:
        return spectral_radius(a)
    # Any positive vector gives a bound (Collatz and Wielandt), and power steps improve it.
    a, vector = np.ascontiguousarray(a), np.ones((*a.shape[:-1], 1))
    for _ in range(4):
        vector = a @ vector + 0.1 * vector
    return (a @ vector / vector).max(axis=(-2, -1))


def largest_singular_value(a: np.ndarray) -> np.ndarray:
    if a.shape[-2:] == (2, 2):
        half = (abs(a) ** 2).sum(axis=(-2, -1)) / 2
        return np.sqrt(half + np.sqrt(np.maximum(half**2 - np.abs(determinant(a)) ** 2, 0)))
    return np.linalg.norm(a, 2, axis=(-2, -1))


def closed_loop_diagonals(gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the diagonals of the complementary sensitivity T and of the sensitivity S."""
    inverse_difference = sensitivity(gain)
    return (gain * inverse_difference.swapaxes(-1, -2)).sum(axis=-1), diagonal(inverse_difference)


def _locus_of_three(gain: np.ndarray, i: int) -> np.ndarray:
    """Return L_ii − row (I + L of the other two)⁻¹ column, by Cramer's rule. That is much faster than an inverse."""
    j, k = (i + 1) % 3, (i + 2) % 3
    a, b, c, d = 1 + gain[..., j, j], gain[..., j, k], gain[..., k, j], 1 + gain[..., k, k]
    to_j, to_k = gain[..., j, i], gain[..., k, i]
    returning = gain[..., i, j] * (d * to_j - b * to_k) + gain[..., i, k] * (a * to_k - c * to_j)
    return gain[..., i, i] - returning / (a * d - b * c)


def loci(gain: np.ndarray) -> np.ndarray:
    """Return each effective loop gain, with the other loops closed: T_ii / S_ii, from values of GC."""
    with np.errstate(all="ignore"):
        if gain.shape[-1] == 2:
            direct = diagonal(gain)
            return direct - (gain[..., 0, 1] * gain[..., 1, 0])[..., None] / (1 + direct[..., ::-1])
        if gain.shape[-1] == 3:
            return np.stack([_locus_of_three(gain, i) for i in range(3)], axis=-1)
        return gain[..., 0] if gain.shape[-1] == 1 else np.divide(*closed_loop_diagonals(gain))
