"""Diagonal and matrix dominance, and the classical arrays beside them (Jensen, 1981, chapter 3).

Functions of `values` take one complex matrix or a stack, such as G(1j * w). `by` is "rows" or "columns".
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize

from loopbook.analysis.frequency import frequencies, frequency_response
from loopbook.analysis.loop import Loop, numerics_of
from loopbook.display import Result, Table
from loopbook.errors import LoopbookError
from loopbook.model.transfer import Transfer, square
from loopbook.numerics import continuous, stacks, sweep

__all__ = [
    "characteristic_loci", "dominance", "gain_ranges", "ostrowski_radii", "pairwise", "peaks", "perron_radius",
    "perron_scaling", "pseudo_diagonalize", "ratios", "scaled", "transfer_dominance", "weighted_radii",
]  # fmt: skip


def _off_diagonal(values: Any) -> np.ndarray:
    sizes = np.abs(np.asarray(values))
    if sizes.ndim < 2 or sizes.shape[-1] != sizes.shape[-2]:
        raise LoopbookError("Dominance is a property of square matrices.")
    return sizes * (1 - np.eye(sizes.shape[-1]))


def radii(values: Any, by: str = "columns") -> np.ndarray:
    """Return the radii of the Gershgorin circles."""
    if by not in ("rows", "columns"):
        raise LoopbookError(f'by is "rows" or "columns", not {by!r}.')
    return _off_diagonal(values).sum(axis=-1 if by == "rows" else -2)


def ratios(values: Any, by: str = "columns") -> np.ndarray:
    """Return each radius over its diagonal element. All under 1 is diagonal dominance."""
    with np.errstate(all="ignore"):
        return radii(values, by) / np.abs(stacks.diagonal(np.asarray(values)))


def pairwise(values: Any, by: str = "columns") -> np.ndarray:
    """Return the indices N_ij of eq 3.7. All under 1, by rows or else by columns, is the thesis' matrix dominance."""
    own = ratios(values, by)
    with np.errstate(invalid="ignore"):
        return np.where(np.eye(own.shape[-1], dtype=bool), 0, own[..., :, None] * own[..., None, :])


def comparison_matrix(values: Any) -> np.ndarray:
    """Return |diagonal| − |off-diagonal| (eq 3.1)."""
    return np.abs(values) - 2 * _off_diagonal(values)


def _normalised(values: Any) -> np.ndarray:
    return _off_diagonal(values) / np.maximum(np.abs(stacks.diagonal(np.asarray(values))), 1e-150)[..., :, None]


def perron_radius(values: Any) -> np.ndarray:
    """Return the smallest ratio that scaling can give every row at once. Under 1 is the exact M-matrix test.

    Times |q_ii| it is the radius of Kantor and Andres (eq 3.4).
    """
    return stacks.spectral_radius(_normalised(values))


def weighted_radii(values: Any, weights: Any) -> np.ndarray:
    """Return Araki and Nwokah's bound λ(C W⁻¹) w_i on |h_i − q_ii| (eq 3.3), for positive weights w."""
    weights = np.asarray(weights, dtype=float)
    return stacks.spectral_radius(_off_diagonal(values) / weights[..., None, :])[..., None] * weights


def scaled(values: Any, scaling: Any) -> np.ndarray:
    """Return D⁻¹ Q D, which has the same diagonal and the same closed-loop roots."""
    d = np.asarray(scaling)
    return np.asarray(values) * d[..., None, :] / d[..., :, None]


def perron_scaling(values: Any) -> np.ndarray:
    """Return the diagonal of the D that gives every row of D⁻¹ Q D the ratio `perron_radius`."""
    # A triangular matrix has no positive eigenvector; a trace of coupling gives one as good to rounding.
    roots, vectors = np.linalg.eig(_normalised(values) + 1e-14)
    vector = np.abs(np.take_along_axis(vectors, roots.real.argmax(axis=-1)[..., None, None], -1)[..., 0])
    return vector / vector.max(axis=-1, keepdims=True)


def transfer_dominance(values: Any, weights: Any = 1.0) -> tuple[np.ndarray, float]:
    """Return the scaling d, and the margin δ, that share row dominance in the ratio of `weights` (eqs 3.11 to 3.14).

    One scaling serves every matrix of a stack, such as those over a band of frequencies.
    """
    count = _off_diagonal(values).shape[-1]
    rows = comparison_matrix(values).reshape(-1, count)
    if np.size(weights) not in (1, count) or not (np.asarray(weights) > 0).all():
        raise LoopbookError(f"Give {count} positive weights, one for each row.")
    shares = np.tile(np.broadcast_to(weights, count), len(rows) // count)
    best = optimize.linprog(
        -np.eye(count + 1)[-1], np.c_[-rows, shares], np.zeros(len(rows)), bounds=[(0, 1)] * count + [(0, None)]
    )
    if not best.success or best.x[-1] <= 1e-12 * np.abs(rows).max():
        raise LoopbookError("No one scaling makes this diagonally dominant. Narrow the band, or add a compensator.")
    return best.x[:-1], float(best.x[-1])


def gain_ranges(plant: Transfer, by: str = "columns", scaling: Any = None) -> list[list[tuple[float, float]]]:
    """Return for each loop the ranges of positive gain k that keep −1/k outside its Gershgorin band (eqs 4.9, 4.10).

    Within them I + QK is diagonally dominant, and the diagonal's encirclements decide stability.
    """
    plant = continuous(square(plant, "A Gershgorin band"))
    w = frequencies(plant, 400, 1e4)
    w = np.sort(np.append(w, sweep.crossings(lambda x: stacks.diagonal(plant(1j * x)).imag, w)[0]))
    values = scaled(plant(1j * w), np.ones(plant.shape[0]) if scaling is None else scaling)
    found = []
    for centre, radius in zip(stacks.diagonal(values).T, radii(values, by).T):
        inside = np.flatnonzero(np.abs(centre.imag) <= radius + 1e-7 * np.abs(centre))
        half = np.sqrt(np.maximum(radius**2 - centre.imag**2, 0))
        runs = np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1) if len(inside) else []
        covered = [((-centre.real - half)[run].min(), (-centre.real + half)[run].max()) for run in runs]
        free, edge = [], 0.0
        for low, high in sorted((1 / far, 1 / near if near > 0 else math.inf) for near, far in covered if far > 0):
            free += [(float(edge), float(low))] * bool(low > edge)
            edge = max(edge, high)
        found.append(free + [(float(edge), math.inf)] * bool(edge < math.inf))
    return found


@dataclass(frozen=True)
class Dominance(Result):
    """The peaks over frequency of each test on the return difference F = I + GC. A test passes under 1."""

    row_ratio: float
    column_ratio: float
    row_index: float
    column_index: float
    perron_radius: float

    def _table(self) -> Table:
        rows = [
            ("diagonal dominance", self.row_ratio, self.column_ratio, self.diagonal),
            ("pairwise test", self.row_index, self.column_index, self.pairwise),
            ("Perron radius", self.perron_radius, self.perron_radius, self.m_matrix),
        ]
        return Table(["test", "peak by rows", "peak by columns", "passes"], rows, digits=3)

    @property
    def diagonal(self) -> bool:
        return min(self.row_ratio, self.column_ratio) < 1

    @property
    def pairwise(self) -> bool:
        return min(self.row_index, self.column_index) < 1

    @property
    def m_matrix(self) -> bool:
        return self.perron_radius < 1


def peaks(values: np.ndarray) -> Dominance:
    """Return the peak of each test over a stack of matrices."""
    sizes = abs(np.asarray(values))
    # A zero on the diagonal fails every test.
    rows, columns = (np.fmin(ratios(sizes, by), np.inf).reshape(-1, sizes.shape[-1]) for by in ("rows", "columns"))
    with np.errstate(invalid="ignore"):
        pairs = [np.sort(own)[:, -2:].prod(axis=1) if own.shape[1] > 1 else np.zeros(1) for own in (rows, columns)]
    return Dominance(*(float(np.fmin(test, np.inf).max()) for test in (rows, columns, *pairs, perron_radius(sizes))))


def dominance(loop: Loop) -> Dominance:
    """Test the return difference over all frequencies."""

    def difference(w: np.ndarray) -> np.ndarray:
        return stacks.plus_identity(numerics_of(loop).gain(w))

    # The tests peak where a diagonal element passes near zero, which the closed loop's own grid need not resolve.
    w = numerics_of(loop).grid()
    rippled = w[w * numerics_of(loop).characteristic.total_delay < 3000]
    w = np.union1d(w, sweep.trace(lambda x: np.log(stacks.diagonal(difference(x))).sum(axis=1), rippled).x)
    return peaks(difference(np.interp(np.arange(2 * len(w) - 1) / 2, np.arange(len(w)), w)))


def ostrowski_radii(values: Any, gains: Any) -> np.ndarray:
    """Return the radii, about the diagonal of the inverse array Q⁻¹, that hold 1/h_i with the other loops closed."""
    inverse = stacks.inverse(np.asarray(values, dtype=complex))
    own = radii(inverse, "rows")
    with np.errstate(all="ignore"):
        shrink = own / np.abs(np.asarray(gains) + stacks.diagonal(inverse))
    return own * (shrink[..., None, :] * (1 - np.eye(own.shape[-1]))).max(axis=-1)


def characteristic_loci(values: np.ndarray) -> np.ndarray:
    """Return the eigenvalues of a stack, sorted into continuous branches."""
    branches = stacks.eigenvalues(values).copy()
    for k in range(1, len(branches)):
        branches[k] = branches[k, optimize.linear_sum_assignment(np.abs(branches[k - 1, :, None] - branches[k]))[1]]
    return branches


def pseudo_diagonalize(plant: Transfer, w: Any) -> np.ndarray:
    """Return the real K whose columns make each column of G K as nearly diagonal as they can be over `w`."""
    values = frequency_response(square(plant, "Pseudo-diagonalisation"), np.atleast_1d(w))
    values = values / np.abs(values).max(axis=(1, 2), keepdims=True)
    energy = np.einsum("wij,wik->ijk", values.conj(), values).real
    try:
        columns = [linalg.eigh(own, energy.sum(axis=0))[1][:, -1] for own in energy]
    except (linalg.LinAlgError, ValueError):
        raise LoopbookError(
            "The plant is singular over these frequencies, so no compensator diagonalises it."
        ) from None
    signs = [np.sign((values[0] @ column)[j].real) or 1 for j, column in enumerate(columns)]
    return np.array([sign * column / np.abs(column).max() for sign, column in zip(signs, columns)]).T
