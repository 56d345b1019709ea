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
from loopbook.model.poles import modes
from loopbook.model.polynomial import roots_of
from loopbook.model.properties import elements_of, has_delays, is_proper
from loopbook.model.transfer import Transfer
from loopbook.numerics import features, numerator_polynomial, stacks, sweep

# Two roots this close are taken as common to both equations: a root of the polynomial on the axis.
_COMMON = 1e-10
# A root whose imaginary part is under this share of its real part is real, but for rounding.
_REAL = 1e-9
# A difference under this share of its terms is rounding.
_CANCELLED = 1e-11
# F0, F1 and F2 are parallel within this angle, in radians, which allows for the error of the frequency.
_PARALLEL = 1e-6
# A part under this share of the largest is zero, and has no angle.
_NEGLIGIBLE = 1e-12
# A point, in units of the plane's scale, at which nothing is likely to cancel by chance.
_TYPICAL = np.array([0.731, 0.417])


@dataclass(frozen=True, eq=False)
class Equations(Result):
    """F(jω) = f_e(ω) + jω f_o(ω). `even` and `odd` are their real positive roots ω_e and ω_o."""

    even: np.ndarray
    odd: np.ndarray
    stable: bool
    reason: str


def _positive_roots(ascending: np.ndarray) -> np.ndarray:
    """Return the real ω > 0 at which c0 − c1 ω² + c2 ω⁴ − ... vanishes."""
    signed = np.trim_zeros(ascending * (-1.0) ** np.arange(len(ascending)))  # ω = 0 is no positive root
    squares = np.array(roots_of(tuple(signed[::-1].tolist())) if len(signed) > 1 else [], complex)
    return np.sqrt(np.sort(squares.real[(squares.real > 0) & (np.abs(squares.imag) < _REAL * squares.real)]))


def equations(coefficients: Any) -> Equations:
    """Test a polynomial, highest power first, by whether the roots of its even and odd parts alternate.

    This is the stability-equation method, whose criterion is the Hermite-Biehler (interlacing) theorem.

    Parameters
    ----------
    coefficients
        Those of F(s): real, finite and not all zero.

    Returns
    -------
    Equations
        The roots ω_e and ω_o in rising order, whether F is `stable`, and the `reason`.

    References
    ----------
    Tsay, eqs 1 to 3.

    Examples
    --------
    >>> from loopbook.methods.tsay import equations
    >>> verdict = equations([1, 2, 4, 2])
    >>> verdict.even.round(2).tolist(), verdict.odd.round(2).tolist(), verdict.stable
    ([1.0], [2.0], True)
    """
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
    """In radians per time unit."""
    complex_pair: np.ndarray
    """The point (a, b) that has roots ±jω, for each frequency; NaN where the curve jumps through infinity."""
    zero_root: np.ndarray | None
    """The line with a root at s = 0; None if the parameters cannot put one there."""
    infinite_root: np.ndarray | None
    """The line on which the highest power drops out; None if there is none, or the loop has delays."""
    singular: dict[float, np.ndarray]
    """Whole lines with roots ±jω, at the frequencies where the two equations coincide."""


def _line(coefficients: np.ndarray) -> np.ndarray | None:
    """Return the line c0 + c1 a + c2 b = 0, or None if neither parameter is in it."""
    return coefficients if coefficients[1:].any() else None


def _cross(values: np.ndarray, i: int, j: int) -> np.ndarray:
    """Return the cross product of columns i and j, as vectors in the complex plane. It is 0 where they are parallel."""
    return (values[:, i].conj() * values[:, j]).imag


class Plane:
    """The characteristic function F0(s) + a F1(s) + b F2(s) of a family of loop gains `gain(a, b)`.

    The parameters must enter one column, or one row, linearly. Without delays F is a polynomial, from which the modes
    that cancel for every (a, b) are left out.

    Parameters
    ----------
    gain
        Gives the square, continuous loop gain GC at a point (a, b).
    scale
        Typical magnitudes of a and b, neither of them zero.

    References
    ----------
    Tsay, eqs 4 to 9.
    """

    def __init__(self, gain: Callable[[float, float], Transfer], scale: Sequence[float] = (1.0, 1.0)) -> None:
        self._scale = np.array(scale, dtype=float)
        a, b = self._scale
        self._corners = [gain(0, 0), gain(a, 0), gain(0, b)]
        self._typical = gain(*(_TYPICAL * self._scale))
        open_loop_modes = modes(elements_of(self._typical), -np.inf)
        self._poles = np.array([mode.pole for mode in open_loop_modes for _ in range(mode.degree)], complex)
        self.has_delays = has_delays(self._typical)

    def _parts(self, s: np.ndarray) -> np.ndarray:
        """Return det(I + gain) at the origin of the plane, and its slopes along a and b."""
        origin, at_a, at_b = [stacks.difference_determinant(corner(s)) for corner in self._corners]
        a, b = self._scale
        return np.stack([origin, (at_a - origin) / a, (at_b - origin) / b], axis=-1)

    def __call__(self, s: Any) -> np.ndarray:
        """Return (F0, F1, F2) at each s.

        Parameters
        ----------
        s
            One complex frequency or a list, in radians per time unit.

        Returns
        -------
        ndarray
            Complex, of shape (len(s), 3).
        """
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
        if not is_proper(self._typical):
            raise LoopbookError("The loop is improper. Add the lag that the model leaves out.")
        corners = numerator_polynomial(
            lambda s: np.stack([stacks.difference_determinant(c(s)) for c in self._corners], axis=-1),
            self._poles,
            features(self._typical).corners,
        )
        change = corners[:, 1:] - corners[:, :1]
        slopes = np.where(np.abs(change) > _CANCELLED * np.abs(corners[:, :1]), change, 0) / self._scale
        return np.c_[corners[:, 0], slopes]

    def polynomial(self, a: float, b: float) -> np.ndarray:
        """Return the characteristic polynomial at a point. A loop with delays has none.

        Parameters
        ----------
        a, b
            The point in the plane.

        Returns
        -------
        ndarray
            Its coefficients, highest power first.

        Examples
        --------
        >>> from loopbook.methods.tsay.stability_equations import Plane
        >>> plane = Plane(lambda a, b: (a + b * lb.s) / (lb.s + 1) ** 3)
        >>> plane.polynomial(2, 1).round(6).tolist()  # (s + 1)³ + 2 + s
        [1.0, 3.0, 4.0, 3.0]
        """
        return self.coefficients @ [1, a, b]

    def roots(self, a: float, b: float) -> np.ndarray:
        """Return the roots of the characteristic polynomial at a point. A loop with delays has no such polynomial.

        Parameters
        ----------
        a, b
            The point in the plane.

        Returns
        -------
        ndarray
            Complex, the rightmost first.

        Examples
        --------
        >>> from loopbook.methods.tsay.stability_equations import Plane
        >>> plane = Plane(lambda a, b: (a + b * lb.s) / (lb.s + 1) ** 3)
        >>> plane.roots(1, 0).real.round(3).tolist()
        [-0.5, -0.5, -2.0]
        """
        roots = np.roots(self.polynomial(a, b)).astype(complex)
        return roots[np.argsort(-roots.real, kind="stable")]

    def crossing_frequencies(self, a: float, b: float) -> tuple[np.ndarray, np.ndarray]:
        """Return ω_e and ω_o at a point. With delays they never end, and those in the model's own band are given.

        Parameters
        ----------
        a, b
            The point in the plane.

        Returns
        -------
        tuple of ndarray
            The positive roots of the even equation and of the odd one, in radians per time unit.

        References
        ----------
        Tsay, eqs 2 and 3.

        Examples
        --------
        >>> from loopbook.methods.tsay.stability_equations import Plane
        >>> plane = Plane(lambda a, b: (a + b * lb.s) / (lb.s + 1) ** 3)
        >>> even, odd = plane.crossing_frequencies(2, 1)
        >>> even.round(3).tolist(), odd.round(3).tolist()
        ([1.0], [2.0])
        """
        if not self.has_delays:
            verdict = equations(self.polynomial(a, b))
            return verdict.even, verdict.odd

        def even_and_odd(w: np.ndarray) -> np.ndarray:
            values = self(1j * w) @ [1, a, b]
            return np.stack([values.real, values.imag], axis=-1)

        w, part = sweep.crossings(even_and_odd, frequencies(self._typical, 40, 10))
        return w[part == 0], w[part == 1]

    def constant_frequency(self, w: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the lines on which ω is a root of the even equation, and of the odd one.

        Parameters
        ----------
        w
            A positive frequency, in radians per time unit.

        Returns
        -------
        tuple of ndarray
            Two lines, each as (c0, c1, c2) for c0 + c1 a + c2 b = 0.

        References
        ----------
        Tsay, eqs 8 and 9.

        Examples
        --------
        >>> from loopbook.methods.tsay.stability_equations import Plane
        >>> plane = Plane(lambda a, b: (a + b * lb.s) / (lb.s + 1) ** 3)
        >>> even, odd = plane.constant_frequency(2)
        >>> round(float(-even[0] / even[1]), 3), round(float(-odd[0] / odd[2]), 3)  # the lines a = 11 and b = 1
        (11.0, 1.0)
        """
        values = self(1j * w)[0]
        return values.real, values.imag / w

    def constant_sum(self, x: float) -> np.ndarray | None:
        """Return the line on which the roots add up to −x, or None if the parameters cannot move that sum.

        Parameters
        ----------
        x
            The negative of the sum, per time unit.

        Returns
        -------
        ndarray or None
            (c0, c1, c2), for c0 + c1 a + c2 b = 0.

        Examples
        --------
        >>> from loopbook.methods.tsay.stability_equations import Plane
        >>> plane = Plane(lambda a, b: (a + b * lb.s) / (lb.s + 1) ** 2)
        >>> line = plane.constant_sum(5)
        >>> round(float(-line[0] / line[2]), 3)  # s² + (2 + b) s + 1 + a needs b = 3
        3.0
        """
        return _line(self.coefficients[1] - x * self.coefficients[0]) if len(self.coefficients) > 1 else None

    def _singular_lines(self, w: np.ndarray, i: int, j: int) -> dict[float, np.ndarray]:
        """Return a line for each frequency at which parts i and j turn parallel, if the third is parallel too."""
        lines = {}
        for place in sweep.crossings(lambda x: _cross(self(1j * x), i, j)[:, None], w)[0]:
            parts = self(1j * place)[0]
            rotated = parts / parts[np.abs(parts * [1, *self._scale]).argmax()]
            parallel = (np.abs(rotated.imag) <= _PARALLEL * np.abs(rotated) + _NEGLIGIBLE).all()
            if parallel and rotated.real[1:].any():
                lines[float(place)] = rotated.real
        return lines

    def boundaries(self) -> Boundaries:
        """Return the places in the plane at which stability can change (D-decomposition).

        Returns
        -------
        Boundaries
            The curve of roots ±jω, and the lines of a root at zero, a root at infinity and singular frequencies.

        References
        ----------
        Tsay, eqs 8 and 9, solved together.

        Examples
        --------
        >>> from loopbook.methods.tsay.stability_equations import Plane
        >>> plane = Plane(lambda a, b: (a + b * lb.s) / (lb.s + 1) ** 3)
        >>> line = plane.boundaries().zero_root
        >>> round(float(-line[0] / line[1]), 3)  # a root crosses the origin at a = −1
        -1.0
        """
        w = frequencies(self._typical, 120)
        values = self(1j * w)
        values /= np.abs(values).max(axis=1, keepdims=True)
        determinant = _cross(values, 1, 2)
        with np.errstate(all="ignore"):  # Cramer's rule on the even and odd equations
            pair = np.stack([_cross(values, 2, 0), _cross(values, 0, 1)], axis=1) / determinant[:, None]
        regular = np.abs(determinant) > _CANCELLED * np.abs(values[:, 1] * values[:, 2])
        jumps = np.append(np.diff(np.sign(determinant)) != 0, False)
        pair[~regular | jumps] = np.nan
        # Where F1 and F2 are parallel the curve goes to infinity, unless F0 is parallel to them too.
        if regular.any():
            singular = self._singular_lines(w, 1, 2)
        else:
            larger = 2 if np.abs(values[:, 2]).sum() > np.abs(values[:, 1]).sum() else 1
            singular = self._singular_lines(w, 0, larger)
        if self.has_delays:
            return Boundaries(w, pair, _line(self(1e-7 * w[0])[0].real), None, singular)
        return Boundaries(w, pair, _line(self.coefficients[-1]), _line(self.coefficients[0]), singular)
