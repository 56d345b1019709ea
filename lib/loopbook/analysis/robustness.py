"""Disk margins and the structured singular value."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from loopbook.analysis.loop import Loop, numerics_of
from loopbook.display import PerLoop, Result
from loopbook.errors import LoopbookError
from loopbook.model.anatomy import terms_of
from loopbook.model.transfer import as_model
from loopbook.numerics import continuous, stacks, sweep

__all__ = ["disk_margins", "joint_disk_margin", "robustness"]

# The logarithm of a squared scale stays within this, so that nothing overflows.
_WIDEST = 200.0


def _balance(matrices: np.ndarray, member: np.ndarray) -> np.ndarray:
    """Return the logarithm of each block's scale that minimises the Frobenius norm (Osborne's iteration)."""
    count = member.shape[1]
    energy = member.T @ np.abs(matrices) ** 2 @ member
    if count == 1:
        return np.zeros(energy.shape[:2])
    # The start makes the entries most alike, by least squares on their logarithms, so it takes out any units.
    linked = (energy > 0) & ~np.eye(count, dtype=bool)
    level = np.log(stacks.diagonal(energy).max(axis=1) + 1e-300)[:, None, None]
    excess = linked * (np.log(np.where(linked, energy, 1)) - level)
    links = linked.astype(float) + linked.swapaxes(1, 2)
    laplacian = (links.sum(axis=2, keepdims=True) + 1e-12) * np.eye(count) - links
    start = np.linalg.solve(laplacian, (excess.sum(axis=1) - excess.sum(axis=2))[..., None])[..., 0]
    start = np.clip(start - start.mean(axis=1, keepdims=True), -_WIDEST, _WIDEST)
    energy = energy * np.exp(start[:, :, None] - start[:, None, :])
    # A trace of coupling everywhere keeps the scales finite if the matrix is triangular.
    energy = (energy + 1e-24 * energy.max(axis=(1, 2), keepdims=True) + 1e-300) * (1 - np.eye(count))
    squares = np.ones(energy.shape[:2])
    for i in list(range(count)) * 12:
        squares[:, i] = np.sqrt((energy[:, :, i] * squares).sum(axis=1) / (energy[:, i] / squares).sum(axis=1))
    return (start + np.log(squares)) / 2


def _optimal(matrix: np.ndarray, member: np.ndarray) -> float:
    """Return the least norm over all scalings, of a matrix that is balanced already."""

    def log_norm(x: np.ndarray) -> tuple[float, np.ndarray]:
        d = np.exp(member @ np.clip(x, -60, 60))
        u, sigma, v = np.linalg.svd(matrix * d[:, None] / d)
        return math.log(sigma[0] + 1e-300), (np.abs(u[:, 0]) ** 2 - np.abs(v[0]) ** 2) @ member

    start = np.zeros(member.shape[1])
    return math.exp(optimize.minimize(log_norm, start, jac=True, method="BFGS", options={"maxiter": 40}).fun)


def mu_bound(matrices: np.ndarray, blocks: Sequence[int], floor: float | None = 0.0) -> np.ndarray:
    """Return min σ̄(D M D⁻¹), the upper bound of μ for full complex blocks of these sizes, for a stack of matrices.

    It equals μ for up to three blocks. With `floor` None, only the peak is tight and the rest are looser bounds.
    """
    member = np.repeat(np.eye(len(blocks)), blocks, axis=0)
    d = np.exp(_balance(matrices, member) @ member.T)
    balanced = matrices * d[:, :, None] / d[:, None, :]
    bounds, best = stacks.largest_singular_value(balanced), 0.0
    for k in np.argsort(-bounds) if len(member) > 2 else []:
        if bounds[k] <= (best * (1 + 1e-6) if floor is None else floor):
            break
        bounds[k] = min(bounds[k], _optimal(balanced[k], member))
        best = max(best, bounds[k])
    return bounds


def _peak_mu(matrices: Callable[[np.ndarray], np.ndarray], blocks: Sequence[int], w: np.ndarray) -> float:
    bounds = mu_bound(matrices(w), blocks, None)
    k = int(bounds.argmax())
    near = np.linspace(w[max(k - 1, 0)], w[min(k + 1, len(w) - 1)], 21)
    return float(max(bounds[k], mu_bound(matrices(near), blocks, None).max()))


@dataclass(frozen=True)
class DiskMargin(Result):
    """The loop stays stable for any gain within a factor `gain` of 1, or any phase shift under `phase` degrees, or a
    mix of both inside the disk of this `size`."""

    size: float
    gain: float
    phase: float


def _disk(peak: float) -> DiskMargin:
    size = 1 / peak if peak else math.inf
    return DiskMargin(size, (2 + size) / (2 - size) if size < 2 else math.inf, math.degrees(2 * math.atan(size / 2)))


def _balanced(loop: Loop, w: np.ndarray) -> np.ndarray:
    gain = numerics_of(loop).gain(w)
    return stacks.sensitivity(gain) - np.eye(gain.shape[-1]) / 2


def disk_margins(loop: Loop) -> tuple[DiskMargin, ...]:
    """Return the symmetric disk margin of each loop, the others held as they are."""

    def own(i: int) -> DiskMargin:
        return _disk(sweep.peak(lambda w: np.abs(_balanced(loop, w)[:, i, i]), numerics_of(loop).grid())[0])

    return PerLoop(own(i) if loop.stability().stable else _disk(math.inf) for i in range(loop.plant.shape[0]))


def joint_disk_margin(loop: Loop) -> DiskMargin:
    """Return the disk margin for independent changes in all loops at once."""
    if not loop.stability().stable:
        return _disk(math.inf)
    return _disk(_peak_mu(lambda w: _balanced(loop, w), [1] * loop.plant.shape[0], numerics_of(loop).grid()))


@dataclass(frozen=True)
class Robustness(Result):
    """Peaks of the upper bound of μ. A peak under 1 proves its property; all are ∞ for an unstable loop."""

    robust_stability: float
    nominal_performance: float | None
    robust_performance: float | None


def robustness(loop: Loop, uncertainty: Any, performance: Any = None) -> Robustness:
    """Judge the plants G (I + w_I Δ), Δ diagonal and at most 1 in size, and the goal σ̄(w_P S) < 1.

    The weights are numbers or 1 × 1 models; for a sampled loop a continuous weight is read as a function of w.

    References
    ----------
    Skogestad and Postlethwaite (2005), sections 8.10 and 8.11.
    """
    weights = [continuous(as_model(weight)) for weight in (uncertainty, 0 if performance is None else performance)]
    if any(weight.shape != (1, 1) for weight in weights):
        raise LoopbookError("A weight is a number or a 1 × 1 model.")
    if not loop.stability().stable:
        return Robustness(math.inf, *[None if performance is None else math.inf] * 2)
    plant, controller, (p, m) = continuous(loop.plant), continuous(loop.controller), loop.plant.shape

    def interconnection(w: np.ndarray) -> np.ndarray:
        g, c = plant(1j * w), controller(1j * w)
        upset = np.concatenate([g, np.broadcast_to(np.eye(p), (len(w), p, p))], axis=2)
        error = stacks.sensitivity(g @ c) @ upset
        return np.concatenate([-weights[0](1j * w) * (c @ error), weights[1](1j * w) * error], axis=1)

    w = numerics_of(loop).grid()
    w = sweep.merge(
        [w, *(part for weight in weights for part in sweep.resonances(terms_of(weight).all_poles))], w[0], w[-1]
    )
    stable = _peak_mu(lambda x: interconnection(x)[:, :m, :m], [1] * m, w)
    if performance is None:
        return Robustness(stable, None, None)
    nominal = _peak_mu(lambda x: interconnection(x)[:, m:, m:], [p], w)
    return Robustness(stable, nominal, _peak_mu(interconnection, [1] * m + [p], w))
