"""The one error that loopbook raises on purpose, and the checks of plain numbers that lead to it."""

import math
import numbers
from collections.abc import Iterator
from contextlib import contextmanager


class LoopbookError(ValueError):
    """Wrong input. The message names the cause and, where there is one, the cure.

    Examples
    --------
    >>> try:
    ...     lb.delay(-1)
    ... except lb.LoopbookError as error:
    ...     print(error)
    delay(-1) would be a prediction. A delay is zero or positive.
    """


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Say in any error where it arose."""
    try:
        yield
    except LoopbookError as error:
        error.args = (f"{place}: {error}",)
        raise


def finite(value: object, what: str) -> float:
    """Return `value` as a float, or refuse it by name."""
    try:
        if isinstance(value, float | int | numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
            return float(value)
    except OverflowError:
        raise LoopbookError(f"{what} is too large.") from None
    raise LoopbookError(f"{what} must be a finite real number, not {repr(value)[:60]}.")


def positive(value: object, what: str) -> float:
    """Return `value` as a float above zero, or refuse it by name."""
    number = finite(value, what)
    if number <= 0:
        raise LoopbookError(f"{what} must be above zero, not {number:g}.")
    return number
