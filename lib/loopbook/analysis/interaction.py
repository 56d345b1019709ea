"""Measures of interaction in the open-loop plant, and the pairings that they favour.

References
----------
Jensen (1981), section 2.4, reviews them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from loopbook.analysis.frequency import SINGULAR, frequency_response, settling_scale, steady_gain, step
from loopbook.analysis.loop import Loop
from loopbook.analysis.response import Scenario
from loopbook.display import Result
from loopbook.errors import LoopbookError
from loopbook.model.anatomy import terms_of
from loopbook.model.transfer import Transfer, as_model, square
from loopbook.numerics import continuous, features, stacks

__all__ = ["average_dynamic_gains", "contributions", "error_coefficients", "pairings", "quotient", "transient_ratios"]

# Above this size the pairings are too many to list, and only the best assignments are ranked.
_MOST_LISTED = 6


def relative_gains(gain: np.ndarray) -> np.ndarray:
    """Return G ∘ (G⁻¹)ᵀ for a matrix or a stack, with the pseudo-inverse if it is not square."""
    if not np.isfinite(gain).all():
        raise LoopbookError("The plant has a pole at that frequency, so it has no relative gains there.")
    is_square = gain.shape[-1] == gain.shape[-2]
    for axis in (-1, -2) * 2 if is_square else (int(np.argmax(gain.shape[-2:])) - 2,):
        scale = np.abs(gain).max(axis=axis, keepdims=True)
        gain = gain / np.where(scale > 0, scale, 1)
    if (np.linalg.matrix_rank(gain, rtol=SINGULAR) < min(gain.shape[-2:])).any():
        raise LoopbookError(
            "The gain matrix is singular: the outputs cannot be set independently, and there is no RGA."
        )
    return gain * (np.linalg.inv(gain) if is_square else np.linalg.pinv(gain)).swapaxes(-1, -2) + 0.0


def _steady_relative_gains(plant: Transfer) -> np.ndarray:
    """Return the limit at s = 0. An integrating plant's may be infinite, and then grows as s shrinks."""
    model = continuous(plant)
    if np.isfinite(model(0.0)).all():
        return relative_gains(steady_gain(plant))
    slowest = features(model).span[0]
    try:
        far, near = (relative_gains(model(share * slowest).real) for share in (1e-6, 1e-8))
    except LoopbookError:  # a gain that grows faster than 1/s is lost in rounding so near the origin
        far, near = (relative_gains(model(share * slowest).real) for share in (1e-3, 1e-5))
    grows = np.abs(near) > 30 * np.maximum(np.abs(far), 0.1)
    return np.where(grows, np.copysign(np.inf, near), near)


def rga(plant: Transfer, w: Any = None) -> np.ndarray:
    """Return the relative gain array, G ∘ (G⁻¹)ᵀ.

    Parameters
    ----------
    plant
        Any model. If it is not square, the pseudo-inverse is used.
    w
        Frequencies, in radians per time unit. By default, steady state. There, and at w = 0, an integrating plant
        gives its limit, which may be infinite.

    Returns
    -------
    ndarray
        Real at steady state; else complex, of shape (*w.shape, outputs, inputs).

    Examples
    --------
    >>> lb.rga(lb.load("wood-berry")).round(2)
    array([[ 2.01, -1.01],
           [-1.01,  2.01]])
    """
    plant = as_model(plant)
    if w is None:
        return _steady_relative_gains(plant)
    values, steady = frequency_response(plant, w), np.asarray(w, dtype=float) == 0
    gains = np.empty_like(values)
    if steady.any():
        gains[steady] = _steady_relative_gains(plant)
    if not steady.all():
        gains[~steady] = relative_gains(values[~steady])
    return gains


def _index(gain: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        return float(np.linalg.det(gain / np.diag(gain))) if np.diag(gain).all() else np.nan


def niederlinski(plant: Transfer) -> float:
    """Return det G(0) / ∏ g_ii(0). If it is negative, integral action in all loops of a stable plant must fail."""
    gain = steady_gain(square(plant, "Niederlinski's index"))
    if not np.diag(gain).all():
        raise LoopbookError(
            "Niederlinski's index needs a steady-state gain in every loop. Pair the inputs differently."
        )
    return _index(gain)


def quotient(plant: Transfer, w: Any) -> np.ndarray:
    """Return κ_i = 1 − 1/μ_ii for each loop (eq 2.16). For two loops this is Rijnsdorp's g12 g21/(g11 g22)."""
    with np.errstate(all="ignore"):
        return 1 - 1 / stacks.diagonal(rga(square(plant, "The interaction quotient"), w))


def average_dynamic_gains(plant: Transfer) -> np.ndarray:
    """Return the relative gains of the step responses, averaged over the largest time constant (eq 2.18).

    The average starts once the delays have let enough elements move for the matrix to be regular.
    """
    plant = square(plant, "The average dynamic gain array")
    bank = terms_of(plant)
    length = settling_scale(plant) - bank.delay.max(initial=0) or 1.0
    for start in np.unique(bank.delay):
        moving = np.zeros(plant.shape)
        moving[bank.row[bank.delay <= start], bank.column[bank.delay <= start]] = 1
        if moving[linear_sum_assignment(-moving)].all():
            t = start + length * (np.arange(2000) + 0.5) / 2000
            return relative_gains(step(plant, t).mean(axis=0))
    raise LoopbookError("The plant's determinant is zero everywhere: its outputs cannot be set independently.")


def contributions(plant: Transfer, t: Any) -> np.ndarray:
    """Return Tung and Edgar's array: what input j adds to output i when all inputs step to move just that output."""
    plant = square(plant, "Tung and Edgar's array")
    rga(plant)
    return step(plant, t) * np.linalg.inv(steady_gain(plant)).T


def transient_ratios(a: np.ndarray, b: np.ndarray, c: np.ndarray, samples: int) -> np.ndarray:
    """Return Jaaksoo's ratios for x⁺ = A x + B u, y = C x (eq 2.20), of shape (samples, outputs, inputs).

    Each is the step response of y_i to u_j with the other loops open, over that with the other outputs held at zero.
    It is NaN where the other inputs cannot hold them within one sample.
    """
    if b.shape[1] != len(c):
        raise LoopbookError("Jaaksoo's ratios need as many inputs as outputs.")
    ratios = np.full((samples, len(c), len(c)), np.nan)
    for i, j in np.ndindex(len(c), len(c)):
        others, held = np.delete(b, j, axis=1), np.delete(c, i, axis=0)
        if len(c) > 1 and np.linalg.matrix_rank(held @ others) < len(held):
            continue
        project = np.eye(len(a)) - others @ np.linalg.solve(held @ others, held)
        free, bound = np.zeros((2, len(a)))
        for k in range(samples):
            free, bound = a @ free + b[:, j], project @ (a @ bound + b[:, j])
            ratios[k, i, j] = c[i] @ free / (c[i] @ bound) if c[i] @ bound else np.nan
    return ratios


def error_coefficients(loop: Loop, end: float) -> np.ndarray:
    """Return Suchanti and Fournier's (IE_all − IE_alone)/IE_alone for a setpoint step in each loop (eq 2.21)."""
    coefficients = []
    for i in range(loop.plant.shape[0]):
        integrals = []
        for case in (loop, loop.only([i])):
            if not case.stability().stable:
                raise LoopbookError("Suchanti and Fournier's coefficient needs stable loops, together and alone.")
            run = case.simulate(Scenario(end, [(0, i, 1)]), np.linspace(0, end, 4001))
            integrals.append(np.trapezoid(1 - run.y[:, i], run.t))
        coefficients.append(integrals[0] / integrals[1] - 1)
    return np.array(coefficients)


@dataclass(frozen=True)
class Pairing(Result):
    inputs: tuple[int, ...]
    """The input paired with each output."""
    relative_gains: tuple[float, ...]
    niederlinski: float
    rga_number: float
    """The sum of |RGA − pairing matrix|: 0 without interaction."""

    @property
    def sound(self) -> bool:
        """Whether the steady state allows integral action in all loops, and with any one of them open."""
        return min(self.relative_gains) > 0 and self.niederlinski > 0


def checked_pairing(plant: Transfer, inputs: Sequence[int]) -> list[int]:
    if sorted(inputs) != list(range(plant.shape[1])):
        raise LoopbookError(f"A pairing names each of the {plant.shape[1]} inputs once, in the order of the outputs.")
    return list(inputs)


def pairings(plant: Transfer, w: float | None = None) -> list[Pairing]:
    """Rank the pairings: sound ones first, then by RGA number, at steady state or at the frequency `w`."""
    plant = square(plant, "Pairing")
    count, gain, static = plant.shape[0], steady_gain(plant), rga(plant)
    array, rows = static if w is None else rga(plant, w), np.arange(count)
    if count <= _MOST_LISTED:
        orders = set(permutations(range(count)))
    else:
        bounded = np.nan_to_num(array, posinf=1e9, neginf=-1e9)
        cost = np.abs(bounded - 1) - np.abs(bounded) + 1e6 * (static <= 0)
        best = linear_sum_assignment(cost)[1]
        banned = [cost + 1e9 * np.outer(rows == i, rows == best[i]) for i in rows]
        orders = {tuple(o.tolist()) for o in (rows, best, *(linear_sum_assignment(c)[1] for c in banned))}
    found = [
        Pairing(
            order,
            tuple(static[rows, order].tolist()),
            _index(gain[:, order]),
            float(np.abs(array[:, order] - np.eye(count)).sum()),
        )
        for order in sorted(orders)
    ]
    return sorted(found, key=lambda pairing: (not pairing.sound, round(pairing.rga_number, 9)))
