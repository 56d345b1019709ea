"""An element as lists of factors, for those that are too long or too delicate for an expression."""

from itertools import groupby
from typing import Any

from loopbook.errors import LoopbookError, finite
from loopbook.files import expression
from loopbook.model.elements import MAX_STATES
from loopbook.model.polynomial import Factor, Pair, order_of
from loopbook.model.sampling import MAX_DELAY_SAMPLES
from loopbook.model.term import Element, Term

MAX_TERMS = 400
MAX_ORDER = 2 * MAX_STATES + 2 * MAX_DELAY_SAMPLES
_MAX_EXPONENT = 1_000_000
_KEYS = ("gain", "exponent", "delay", "numerator", "denominator")


def _factor_text(factor: Factor, power: int) -> str:
    if isinstance(factor, Pair):
        return f"{{ pair = {[factor.root.real, factor.root.imag]}, power = {power} }}"
    coefficients = [float(c) for c in factor]
    return f"{coefficients}" if power == 1 else f"{{ factor = {coefficients}, power = {power} }}"


def as_toml(element: Element) -> str:
    """Return the element as an array of inline tables, one a term."""
    tables = []
    for item in element:
        top, bottom = (
            ", ".join(_factor_text(factor, len(list(repeats))) for factor, repeats in groupby(side))
            for side in (item.numerator, item.denominator)
        )
        numbers = f"gain = {float(item.gain)!r}, exponent = {item.exponent}, delay = {float(item.delay)!r}"
        tables.append(f"{{ {numbers}, numerator = [{top}], denominator = [{bottom}] }}")
    return f"[{', '.join(tables)}]"


def _whole(value: Any, what: str, low: int, high: int) -> int:
    if type(value) is not int or not low <= value <= high:
        raise LoopbookError(f"{what} must be a whole number from {low:,} to {high:,}.")
    return value


def _factor(entry: Any) -> tuple[Factor, int]:
    table = entry if isinstance(entry, dict) else {"factor": entry}
    kinds = set(table) - {"power"}
    numbers = table.get("factor", table.get("pair"))
    if kinds not in ({"factor"}, {"pair"}) or not isinstance(numbers, list):
        raise LoopbookError("A factor is a list of coefficients, or a table with factor or pair, and power.")
    numbers = [finite(number, "A coefficient") for number in numbers]
    power = _whole(table.get("power", 1), "power", 1, MAX_ORDER)
    if "pair" in table:
        if len(numbers) != 2 or not 0 < numbers[1] < 1e60 or abs(numbers[0]) > 1e60:
            raise LoopbookError("A pair is [real part, imaginary part], the second above zero.")
        return Pair(complex(*numbers)), power
    if not 2 <= len(numbers) <= expression.MAX_ORDER + 1 or not numbers[0]:
        raise LoopbookError(f"A factor has 2 to {expression.MAX_ORDER + 1} coefficients, and the first is not zero.")
    expression.in_range((Term(1.0, (tuple(numbers),)),))
    return tuple(numbers), power


def _side(entries: Any) -> tuple[Factor, ...]:
    if not isinstance(entries, list):
        raise LoopbookError("numerator and denominator are lists of factors.")
    powers = [_factor(entry) for entry in entries[: MAX_ORDER + 1]]
    if sum(order_of([factor]) * power for factor, power in powers) > MAX_ORDER:
        raise LoopbookError(f"A term's order is limited to {MAX_ORDER:,}.")
    return tuple(factor for factor, power in powers for _ in range(power))


def _term(table: Any) -> Term:
    if not isinstance(table, dict) or "gain" not in table or not set(table) <= set(_KEYS):
        raise LoopbookError(f"A term is a table with a gain, and any of {', '.join(_KEYS[1:])}.")
    gain, delay = finite(table["gain"], "gain"), finite(table.get("delay", 0), "delay")
    if not gain or delay < 0:
        raise LoopbookError("A term's gain is not zero, and its delay is not negative.")
    exponent = _whole(table.get("exponent", 0), "exponent", -_MAX_EXPONENT, _MAX_EXPONENT)
    return Term(gain, _side(table.get("numerator", [])), _side(table.get("denominator", [])), delay, exponent)


def element(tables: list[Any], sampled: bool) -> Element:
    """Return the element that `as_toml` wrote."""
    if len(tables) > MAX_TERMS:
        raise LoopbookError(f"An element may have up to {MAX_TERMS} terms.")
    terms = sorted(map(_term, tables), key=lambda t: t.delay)
    if sampled and any(t.delay for t in terms):
        raise LoopbookError("In a sampled plant a delay is a power of z.")
    return tuple(terms)
