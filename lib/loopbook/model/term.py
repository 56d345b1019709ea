"""The algebra of one element: a sum of rational terms, each with its own delay.

Factors are kept as they were typed, so that repeated poles stay repeated and a saved model reads back unchanged.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loopbook.errors import LoopbookError
from loopbook.model import series
from loopbook.model.polynomial import ROUNDING, SAME_POLE, Factor, expand, roots_of


@dataclass(frozen=True)
class Term:
    """gain · ∏ numerator / ∏ denominator · exp(−delay·s)."""

    gain: float
    numerator: tuple[Factor, ...] = ()
    denominator: tuple[Factor, ...] = ()
    delay: float = 0.0

    @cached_property
    def zeros(self) -> tuple[complex, ...]:
        return tuple(root for factor in self.numerator for root in roots_of(factor))

    @cached_property
    def poles(self) -> tuple[complex, ...]:
        return tuple(root for factor in self.denominator for root in roots_of(factor))

    @cached_property
    def leading(self) -> float:
        """The gain in front of monic factors."""
        return self.gain * math.prod(f[0] for f in self.numerator) / math.prod(f[0] for f in self.denominator)

    @property
    def relative_degree(self) -> int:
        return len(self.poles) - len(self.zeros)

    def laurent(self, point: complex, length: int) -> tuple[int, np.ndarray]:
        """Return (n, c) such that the term is (c0 + c1 x + ...) / x**n, with x = s − point."""
        order, reach = 0, SAME_POLE * abs(point)
        top = series.exponential(-self.delay, length) * self.leading * np.exp(-self.delay * complex(point))
        bottom = series.constant(1.0 + 0j, length)
        for zero in self.zeros:
            if abs(zero - point) <= reach:
                order -= 1
            else:
                top = np.convolve(top, [point - zero, 1])[:length]
        for pole in self.poles:
            if abs(pole - point) <= reach:
                order += 1
            else:
                bottom = np.convolve(bottom, [point - pole, 1])[:length]
        return order, series.divide(top, bottom)


Element = tuple[Term, ...]
"""Terms with distinct delays, shortest first. The empty tuple is zero."""


def _ratio(a: Factor, b: Factor) -> float | None:
    """Return a/b if the factors differ by a constant only."""
    if len(a) != len(b):
        return None
    ratio = a[0] / b[0]
    return ratio if all(abs(x - ratio * y) <= ROUNDING * abs(x) for x, y in zip(a[1:], b[1:])) else None


def _cancel(top: Sequence[Factor], bottom: Sequence[Factor]) -> tuple[float, list[Factor], list[Factor]]:
    """Return (k, a, b) with ∏top/∏bottom = k ∏a/∏b and no factor common to a and b."""
    gain, kept, left = 1.0, [], list(bottom)
    for factor in top:
        for index, other in enumerate(left):
            if (ratio := _ratio(factor, other)) is not None:
                gain *= ratio
                del left[index]
                break
        else:
            kept.append(factor)
    return gain, kept, left


def term(gain: float, top: Sequence[Factor] = (), bottom: Sequence[Factor] = (), delay: float = 0.0) -> Element:
    """Return the element with this one term, common factors cancelled."""
    ratio, top, bottom = _cancel(top, bottom)
    gain *= ratio
    if not math.isfinite(gain) or not math.isfinite(delay):
        raise LoopbookError("A coefficient overflows. Choose units that bring the numbers nearer to 1.")
    return (Term(float(gain), tuple(top), tuple(bottom), delay),) if gain else ()


def split(coefficients: Iterable[float]) -> tuple[float, list[Factor]]:
    """Return a polynomial as a gain and factors, with powers of s apart."""
    kept = [float(c) for c in coefficients]
    if not all(map(math.isfinite, kept)):
        raise LoopbookError("A coefficient overflows. Choose units that bring the numbers nearer to 1.")
    while kept and kept[0] == 0:
        del kept[0]
    factors: list[Factor] = []
    while kept and kept[-1] == 0:
        factors.append((1.0, 0.0))
        kept.pop()
    if len(kept) > 1:
        return 1.0, [*factors, tuple(kept)]
    return (kept[0], factors) if kept else (0.0, [])


def rational(numerator: Iterable[float], denominator: Iterable[float], delay: float = 0.0) -> Element:
    """Return the element with these polynomial coefficients, highest power first."""
    (up, top), (down, bottom) = split(numerator), split(denominator)
    if down == 0:
        raise LoopbookError("The denominator is zero.")
    return term(up / down, top, bottom, delay)


def _add_terms(a: Term, b: Term) -> Element:
    """Add two terms of equal delay over their least common denominator."""
    scale, only_a, only_b = _cancel(a.denominator, b.denominator)
    ratio, top_a, top_b = _cancel(a.numerator, b.numerator)
    shared_scale, shared, _ = _cancel(b.numerator, top_b)
    parts = [([*top_a, *only_b], a.gain * ratio), ([*top_b, *only_a], b.gain * scale)]
    with np.errstate(over="ignore", invalid="ignore"):
        first, second = (expand(factors, gain * shared_scale) for factors, gain in parts)
        total, size = np.polyadd(first, second), np.polyadd(np.abs(first), np.abs(second))
        # A coefficient that cancels must vanish, or it would stand for a zero near infinity or near the origin.
        gain, factors = split(np.where(np.abs(total) < ROUNDING * size, 0.0, total))
    return term(gain, [*shared, *factors], [*a.denominator, *only_b], a.delay)


def add(terms: Iterable[Term]) -> Element:
    total: list[Term] = []
    for item in sorted(terms, key=lambda t: t.delay):
        if total and item.delay - total[-1].delay <= ROUNDING * abs(item.delay):
            total.extend(_add_terms(total.pop(), item))
        else:
            total.append(item)
    return tuple(total)


def multiply(a: Element, b: Element) -> Element:
    return add(
        product
        for x in a
        for y in b
        for product in term(
            x.gain * y.gain, x.numerator + y.numerator, x.denominator + y.denominator, x.delay + y.delay
        )
    )


def divide(a: Element, b: Element) -> Element:
    if not b:
        raise LoopbookError("Division by zero.")
    if len(b) > 1:
        raise LoopbookError(
            "Cannot divide by a sum of terms with different delays: that is a feedback loop. Build it with Loop."
        )
    (y,) = b
    quotient: list[Term] = []
    for x in a:
        delay = 0.0 if abs(x.delay - y.delay) <= ROUNDING * y.delay else x.delay - y.delay
        if delay < 0:
            raise LoopbookError(f"Dividing by this delay would be a prediction of {-delay:g} time units.")
        quotient += term(x.gain / y.gain, x.numerator + y.denominator, x.denominator + y.numerator, delay)
    return tuple(quotient)


def laurent(element: Element, point: complex, order: int, length: int) -> np.ndarray:
    """Return `length` coefficients of the element about `point`, from the power −`order` upward.

    `order` must be at least the order of the pole there. Coefficients that cancel between terms are exactly zero.
    """
    total, size = np.zeros(length, complex), np.zeros(length)
    for item in element:
        own, coefficients = item.laurent(point, length)
        shift = order - own
        if shift < length:
            total[shift:] += coefficients[: length - shift]
            size[shift:] += np.abs(coefficients[: length - shift])
    return np.where(np.abs(total) < 100 * ROUNDING * size, 0, total)
