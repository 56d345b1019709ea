"""The stability equations of a polynomial, and the plane of two parameters that enter it linearly.

References
----------
T.-S. Tsay, "A sequential design method for multivariable feedback control systems", section 2.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from loopbook.analysis.frequency import frequencies
from loopbook.display import Result
from loopbook.errors import LoopbookError
from loopbook.model.anatomy import elements_of, has_delays, terms_of
from loopbook.model.poles import modes
from loopbook.model.transfer import Transfer, square
from loopbook.numerics import features, numerator_polynomial, stacks, sweep

__all__ = ["equations"]

# Two roots this close are taken as common to both equations: a root of the polynomial on the axis.
_COMMON = 1e-10


@dataclass(frozen=True, eq=False)
class Equations(Result):
    """F(jω) = f_e(ω) + jω f_o(ω). `even` and `odd` are their real positive roots ω_e and ω_o."""

    even: np.ndarray
    odd: np.ndarray
    stable: bool
    reason: str


def _positive_roots(ascending: np.ndarray) -> np.ndarray:
    """Return the real ω > 0 at which c0 − c1 ω² + c2 ω⁴ − ... vanishes."""
    signed = (ascending * (-1.0) ** np.arange(len(ascending)))[::-1]
    squares = np.roots(signed)
    with np.errstate(all="ignore"):  # a Newton step restores the small roots of a badly scaled polynomial
        step = np.polyval(signed, squares) / np.polyval(np.polyder(signed), squares) if len(squares) else squares
    squares = np.where(np.abs(step) < 0.1 * np.abs(squares), squares - step, squares)
    return np.sqrt(np.sort(squares.real[(squares.real > 0) & (np.abs(squares.imag) < 1e-9 * squares.real)]))


def equations(coefficients: Any) -> Equations:
    """Judge a polynomial, highest power first, by whether the roots of its even and odd parts alternate."""
    try:
        c = np.trim_zeros(np.asarray(coefficients, dtype=float), "f")[::-1]
    except (TypeError, ValueError):
        c = np.zeros(0)
    if c.ndim != 1 or not len(c) or not np.isfinite(c).all():
        raise LoopbookError("A polynomial is a list of finite coefficients, highest power first, not all zero.")
    even, odd, degree = _positive_roots(c[::2]), _positive_roots(c[1::2]), len(c) - 1
    # Alternation alone cannot tell F(s) from its mirror image F(−s); the signs do.
    if not (np.sign(c) == np.sign(c[-1])).all():
        return Equations(even, odd, False, "The coefficients do not all have one sign.")
    if (len(even), len(odd)) != (degree // 2, max(degree - 1, 0) // 2):
        return Equations(even, odd, False, "Some roots of the stability equations are not real.")
    merged = np.empty(len(even) + len(odd))
    merged[::2], merged[1::2] = even, odd
    if not (merged[1:] > merged[:-1] * (1 + _COMMON)).all():
        return Equations(even, odd, False, "The roots ωe and ωo do not alternate.")
    return Equations(even, odd, True, "The roots ωe and ωo are real and alternate.")


@dataclass(frozen=True, eq=False)
class Boundaries(Result):
    """Where a root is on the axis. A line is (c0, c1, c2), for c0 + c1 a + c2 b = 0."""

    frequencies: np.ndarray
    complex_pair: np.ndarray
    """The point (a, b) that has roots ±jω, for each frequency; NaN where the curve jumps through infinity."""
    zero_root: np.ndarray | None
    infinite_root: np.ndarray | None
    singular: dict[float, np.ndarray]
    """Whole lines with roots ±jω, at the frequencies where the two equations coincide."""


def _line(coefficients: np.ndarray) -> np.ndarray | None:
    return coefficients if coefficients[1:].any() else None


class Plane:
    """The characteristic function F0(s) + a F1(s) + b F2(s) of a family of loop gains `gain(a, b)`.

    The parameters must enter one column, or one row, linearly. Without delays F is a polynomial, from which the
    modes that cancel for every (a, b) are left out.
    """

    def __init__(self, gain: Callable[[float, float], Transfer], scale: Sequence[float] = (1.0, 1.0)) -> None:
        self._scale = np.array(scale, dtype=float)
        a, b = self._scale
        self._corners = [square(gain(*point), "A parameter plane") for point in ((0, 0), (a, 0), (0, b))]
        self._typical = gain(0.731 * a, 0.417 * b)
        if self._typical.period:
            raise LoopbookError("The stability equations are for continuous loops. stability_map takes sampled ones.")
        self._poles = np.array(
            [m.pole for m in modes(elements_of(self._typical), -np.inf) for _ in range(m.degree)], complex
        )
        self.has_delays = bool(has_delays(self._typical))
        s = np.array(features(self._typical).span) * (0.3 + 0.9j)
        parts, weights = self._parts(s), np.array([1, 0.731 * a, 0.417 * b])
        if (
            np.abs(parts @ weights - stacks.difference_determinant(self._typical(s)))
            > 1e-7 * np.abs(parts) @ np.abs(weights)
        ).any():
            raise LoopbookError("The two parameters must enter one column of the loop gain linearly.")

    def _parts(self, s: np.ndarray) -> np.ndarray:
        origin, *others = (stacks.difference_determinant(corner(s)) for corner in self._corners)
        return np.stack([origin, *((other - origin) / k for other, k in zip(others, self._scale))], axis=-1)

    def __call__(self, s: Any) -> np.ndarray:
        """Return (F0, F1, F2) at each s."""
        s = np.atleast_1d(np.asarray(s, dtype=complex))
        if self.has_delays:
            return self._parts(s) * np.prod(s[:, None] - self._poles, axis=1)[:, None]
        return np.vander(s, len(self.coefficients)) @ self.coefficients

    @cached_property
    def coefficients(self) -> np.ndarray:
        """The polynomials F0, F1 and F2 as columns, highest power first."""
        if self.has_delays:
            raise LoopbookError(
                "With delays there is no characteristic polynomial. The boundaries and curves still exist."
            )
        if (terms_of(self._typical).relative_degree < 0).any():
            raise LoopbookError("The loop is improper. Add the lag that the model leaves out.")
        found = numerator_polynomial(
            lambda s: np.stack([stacks.difference_determinant(c(s)) for c in self._corners], axis=-1),
            self._poles,
            features(self._typical).span,
        )
        change = found[:, 1:] - found[:, :1]
        return np.c_[found[:, 0], np.where(np.abs(change) > 1e-11 * np.abs(found[:, :1]), change, 0) / self._scale]

    def polynomial(self, a: float, b: float) -> np.ndarray:
        return self.coefficients @ [1, a, b]

    def roots(self, a: float, b: float) -> np.ndarray:
        found = np.roots(self.polynomial(a, b)).astype(complex)
        return found[np.argsort(-found.real, kind="stable")]

    def crossing_frequencies(self, a: float, b: float) -> tuple[np.ndarray, np.ndarray]:
        """Return ω_e and ω_o at a point. With delays they never end, and those in the model's own band are given."""
        if not self.has_delays:
            found = equations(self.polynomial(a, b))
            return found.even, found.odd
        w, part = sweep.crossings(
            lambda x: (self(1j * x) @ [1, a, b])[:, None].view(float), frequencies(self._typical, 40, 10)
        )
        return w[part == 0], w[part == 1]

    def constant_frequency(self, w: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the lines on which ω is a root of the even equation, and of the odd one."""
        values = self(1j * w)[0]
        return values.real, values.imag / w

    def constant_sum(self, x: float) -> np.ndarray | None:
        """Return the line on which the roots add up to −x, or None if the parameters cannot move that sum."""
        return _line(self.coefficients[1] - x * self.coefficients[0])

    def boundaries(self) -> Boundaries:
        w = frequencies(self._typical, 120)

        def cross(values: np.ndarray, i: int, j: int) -> np.ndarray:
            return (values[:, i].conj() * values[:, j]).imag

        values = self(1j * w)
        values /= np.abs(values).max(axis=1, keepdims=True)
        with np.errstate(all="ignore"):  # Cramer's rule on the even and odd equations
            pair = np.stack([cross(values, 2, 0), cross(values, 0, 1)], axis=1) / cross(values, 1, 2)[:, None]
        regular = np.abs(cross(values, 1, 2)) > 1e-11 * np.abs(values[:, 1] * values[:, 2])
        pair[~regular | np.append(np.diff(np.sign(cross(values, 1, 2))) != 0, False)] = np.nan
        # Where F1 and F2 are parallel the curve goes to infinity, unless F0 is parallel to them too.
        first = (1, 2) if regular.any() else (0, 1 + int(np.abs(values[:, 2]).sum() > np.abs(values[:, 1]).sum()))
        singular = {}
        for place in sweep.crossings(lambda x: cross(self(1j * x), *first)[:, None], w)[0]:
            at = self(1j * place)[0]
            turned = at / at[np.abs(at * [1, *self._scale]).argmax()]
            if (np.abs(turned.imag) <= 1e-6 * np.abs(turned) + 1e-12).all() and turned.real[1:].any():
                singular[float(place)] = turned.real
        if self.has_delays:
            return Boundaries(w, pair, _line(self(1e-7 * w[0])[0].real), None, singular)
        return Boundaries(w, pair, _line(self.coefficients[-1]), _line(self.coefficients[0]), singular)
