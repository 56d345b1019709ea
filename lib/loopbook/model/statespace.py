"""From state space to transfer matrices, and back."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from loopbook.errors import LoopbookError, positive
from loopbook.model import term
from loopbook.model.poles import Mode
from loopbook.model.polynomial import ROUNDING, SAME_POLE, expand, factors_of, rejoin
from loopbook.model.term import Element
from loopbook.model.transfer import Transfer


class Realisation(NamedTuple):
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray


def _array(value: Any, name: str) -> np.ndarray:
    try:
        array = np.atleast_2d(np.asarray(value))
        if array.ndim == 2 and array.dtype.kind in "fiu" and np.isfinite(array).all():
            return array.astype(float)
    except ValueError:
        pass
    raise LoopbookError(f"{name} must be a matrix of finite real numbers.")


def _eigenvalues(a: np.ndarray) -> np.ndarray:
    """Return the eigenvalues, with repeated ones and those at the origin restored."""
    if not a.size:
        return np.zeros(0, complex)
    values = linalg.eigvals(a)
    if np.array_equal(a, np.triu(a)) or np.array_equal(a, np.tril(a)):
        return values
    scale = float(np.abs(linalg.matrix_balance(a)[0]).max())
    near_origin = rejoin(values, floor=scale)
    zeros = int((near_origin == 0).sum())
    return np.concatenate([np.zeros(zeros), rejoin(values[np.argsort(np.abs(values))][zeros:])])


def element_of(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: float, poles: np.ndarray) -> Element:
    """Return c (sI − a)⁻¹ b + d, with `poles` the eigenvalues of a."""
    gain, row, size = d, c, np.abs(c)
    seen: list[np.ndarray] = []
    while not gain:
        if len(seen) == len(a):
            return ()
        seen.append(row / (np.linalg.norm(row) or 1))
        gain = float(row @ b) if abs(row @ b) > 10 * ROUNDING * (size @ np.abs(b)) else 0.0
        row, size = row @ a, size @ np.abs(a)
    # The zeros are the modes left when the input holds the output at zero.
    basis = linalg.svd(np.array(seen))[2][len(seen) :].T if seen else np.eye(len(a))
    zeros = _eigenvalues(basis.T @ (a - np.outer(b, row) / gain) @ basis)
    noise = 100 * ROUNDING * np.abs(poles).max(initial=0)
    kept, left = [], poles.tolist()
    for zero in zeros:
        match = next((p for p in left if abs(p - zero) <= SAME_POLE * abs(p) / 10 + noise), None)
        if match is None:
            kept.append(zero)
        else:
            left.remove(match)
    return term.term(gain, factors_of(kept), factors_of(left))


def ss(A: Any, B: Any, C: Any, D: Any = 0, *, period: float | None = None) -> Transfer:
    """Return the model dx/dt = A x + B u, y = C x + D u, or its sampled form if `period` is given.

    Every eigenvalue of A counts as a pole, even one that no input reaches or no output shows.
    """
    a, b, c, d = (_array(value, name) for value, name in zip((A, B, C, D), "ABCD"))
    b = b.T if np.ndim(B) == 1 and b.shape[1] == len(a) else b
    if not a.shape[0] == a.shape[1] == b.shape[0] == c.shape[1]:
        raise LoopbookError(f"A is {a.shape}, B is {b.shape}, C is {c.shape}. They must be (n, n), (n, m), (p, n).")
    shape = (len(c), b.shape[1])
    if d.shape != shape and (d.size > 1 or d.any()):
        raise LoopbookError(f"D is {d.shape} and must be {shape}: outputs by inputs.")
    d, poles = np.broadcast_to(d, shape), _eigenvalues(a)
    if period is not None:
        period = positive(period, "The sampling period")
        poles = np.where(np.abs(poles - 1) < 100 * ROUNDING, 1, poles)
    rows = tuple(tuple(element_of(a, b[:, j], c[i], d[i, j], poles) for j in range(shape[1])) for i in range(shape[0]))
    return Transfer(rows, period=period, _parts=tuple(Mode(complex(pole), 1) for pole in poles))


def cascade(gain: float, zeros: Sequence[complex], poles: Sequence[complex]) -> Realisation:
    """Realise a proper term as a chain of sections of order one or two, each scaled to a gain near 1."""
    tops = sorted(factors_of(zeros), key=len, reverse=True)
    bottoms = sorted(factors_of(poles), key=len, reverse=True)
    a, b, c, d = np.zeros((0, 0)), np.zeros(0), np.zeros(0), 1.0
    while bottoms:
        bottom, top = np.array(bottoms.pop(0)), np.ones(1)
        if tops and len(tops[0]) > len(bottom):
            bottom = np.convolve(bottom, bottoms.pop(0))
        while tops and len(top) + len(tops[0]) - 1 <= len(bottom):
            top = np.convolve(top, tops.pop(0))
        order = len(bottom) - 1
        rate = abs(bottom[-1]) ** (1 / order) or abs(bottom[1]) or 1.0
        powers = rate ** np.arange(order + 1)
        top, bottom = np.pad(top, (order + 1 - len(top), 0)) / powers, bottom / powers
        scale = np.abs(top).max()
        gain, top = gain * scale, top / scale
        own = rate * np.eye(order, k=-1)
        own[0] = -rate * bottom[1:]
        entry = rate * np.eye(order)[0]
        a = np.block([[a, np.zeros((len(a), order))], [np.outer(entry, c), own]])
        b, c, d = np.append(b, entry * d), np.append(top[0] * c, top[1:] - top[0] * bottom[1:]), top[0] * d
    return Realisation(a, b[:, None], gain * c[None], np.array([[gain * d]]))


def side_by_side(blocks: Sequence[Realisation]) -> Realisation:
    """Return one realisation with an input and an output for each block."""
    if not blocks:
        return Realisation(*[np.zeros((0, 0))] * 4)
    return Realisation(*(linalg.block_diag(*matrices) for matrices in zip(*blocks)))


def pade_poles(time: float, order: int) -> np.ndarray:
    """Return the poles of the all-pass Padé approximant of a delay."""
    weights = [math.comb(order, k) / math.perm(2 * order, k) for k in range(order, -1, -1)]
    return np.roots(weights) / time


def pade(model: Transfer, order: int) -> Transfer:
    """Return the model with each delay replaced by its Padé approximant, for tools that have no delays."""
    if not isinstance(order, int) or not 1 <= order <= 20:
        raise LoopbookError(f"The Padé order must be a whole number from 1 to 20, not {order!r}.")

    def approximate(item: term.Term) -> Element:
        if not item.delay:
            return (item,)
        poles = pade_poles(item.delay, order)
        return term.multiply(
            (replace(item, delay=0.0),), term.term((-1) ** order, factors_of(-poles), factors_of(poles))
        )

    rows = tuple(tuple(term.add(t for item in e for t in approximate(item)) for e in row) for row in model._rows)
    return replace(model, _rows=rows, _parts=(), disturbance=model.disturbance and pade(model.disturbance, order))


def coefficients(element: Element) -> tuple[np.ndarray, np.ndarray]:
    """Return the numerator and denominator of an element without delay, highest power first."""
    if not element:
        return np.zeros(1), np.ones(1)
    return expand(element[0].numerator, element[0].gain), expand(element[0].denominator)
