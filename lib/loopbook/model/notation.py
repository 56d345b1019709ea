"""Elements as text that a plant file accepts, and as LaTeX."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from itertools import groupby

import numpy as np

from loopbook.errors import LoopbookError
from loopbook.model.polynomial import Factor, order_of
from loopbook.model.term import Element, Term
from loopbook.model.zpk import ZPK

# An element that takes more numbers than this to write is shown in words.
_MOST_NUMBERS = 20


@cache
def numbered(letter: str, count: int) -> tuple[str, ...]:
    """Return the default names of signals, such as y1 and y2."""
    return tuple(f"{letter}{i + 1}" for i in range(count))


def _signed_sum(parts: list[str]) -> str:
    return (parts[0] + "".join(f" - {p[1:]}" if p[0] == "-" else f" + {p}" for p in parts[1:])) if parts else "0"


def _power(base: str, exponent: int, latex: bool) -> str:
    return base if exponent == 1 else f"{base}^{{{exponent}}}" if latex else f"{base}^{exponent}"


def _scaled(coefficient: float, symbol: str, number: Callable[[float], str]) -> str:
    if not symbol:
        return number(coefficient)
    written = number(coefficient)
    return {"1": "", "-1": "-"}.get(written, f"{written} ") + symbol


def _factors(factors: tuple[Factor, ...], variable: str, number: Callable[[float], str], latex: bool) -> list[str]:
    written = []
    for factor, repeats in groupby(factors):
        powers = range(len(factor) - 1, -1, -1)
        parts = [_scaled(c, _power(variable, n, latex) if n else "", number) for c, n in zip(factor, powers) if c]
        body = _signed_sum(parts)
        written.append(_power(body if body == variable else f"({body})", len(list(repeats)), latex))
    return written


def _term(term: Term, variable: str, number: Callable[[float], str], latex: bool) -> str:
    top = _factors(term.numerator, variable, number, latex)
    bottom = _factors(term.denominator, variable, number, latex)
    if term.delay:
        exponent = _scaled(-term.delay, variable, number)
        top.append(f"e^{{{exponent}}}" if latex else f"exp({exponent})")
    sign, above = "-" if term.gain < 0 else "", _scaled(abs(term.gain), " ".join(top), number)
    alone = len(top) == 1 and above == top[0] and above.endswith(")")
    if not bottom:
        return above[1:-1] if latex and alone and not sign else sign + above
    below = " ".join(bottom)
    if latex:
        bare = len(bottom) == 1 and below.endswith(")")
        return rf"{sign}\dfrac{{{above[1:-1] if alone else above}}}{{{below[1:-1] if bare else below}}}"
    return f"{sign}{above} / " + (below if len(bottom) == 1 else f"({below})")


def _numbers(element: Element) -> int:
    sides = [side for t in element for side in (t.numerator, t.denominator)]
    return sum(len(factor) - 1 for side in sides for factor, _ in groupby(side))


def is_long(element: Element) -> bool:
    """Tell whether an element is too long to read as a formula."""
    return _numbers(element) > _MOST_NUMBERS or any(t.exponent for t in element)


def in_words(element: Element, variable: str) -> str:
    """Sum up an element by its order, its steady-state gain and its delays."""
    parts = ["order " + " + ".join(str(order_of(t.denominator)) for t in element)]
    if len(element) > 4:
        parts = [f"{len(element)} terms"]
    with np.errstate(all="ignore"):
        gain = ZPK.of([[element]])(np.array([complex(variable == "z")]))[0, 0, 0].real
    parts.append(f"gain {gain + 0.0:.5g}" if np.isfinite(gain) else "integrating")
    shortest, longest = element[0].delay, element[-1].delay
    if longest:
        parts.append(f"delay {longest:.5g}" if shortest == longest else f"delays {shortest:.5g} to {longest:.5g}")
    return ", ".join(parts)


def as_text(element: Element, variable: str = "s", exact: bool = False) -> str:
    """Write an element to six digits, or in words if it is long. If `exact`, write every digit."""
    if exact and any(t.exponent for t in element):
        raise LoopbookError("This element's order is too high to write it as an expression.")
    if not exact and is_long(element):
        return f"⟨{in_words(element, variable)}⟩"

    def number(value: float) -> str:
        written = repr(float(value)).removesuffix(".0") if exact else f"{value:.6g}"
        # Before a variable, "1e-05 s" could be read as a delay.
        return f"({written})".replace("(-", "-(") if "e" in written else written

    return _signed_sum([_term(term, variable, number, False) for term in element])


def as_latex(element: Element, variable: str = "s", digits: int = 5) -> str:
    if is_long(element):
        return rf"\langle\text{{{in_words(element, variable)}}}\rangle"

    def number(value: float) -> str:
        return re.sub(r"e\+?(-?)0*(\d+)", r"\\cdot 10^{\1\2}", f"{float(f'{value:.{digits}g}'):.{max(digits, 5)}g}")

    return _signed_sum([_term(term, variable, number, True) for term in element])


def matrix_as_latex(rows: Sequence[Sequence[Element]], variable: str, digits: int) -> str:
    if not isinstance(digits, int) or not 1 <= digits <= 17:
        raise LoopbookError(f"digits is a whole number from 1 to 17, not {digits!r}.")
    lines = [" & ".join(as_latex(element, variable, digits) for element in row) for row in rows]
    if len(rows) == len(rows[0]) == 1:
        return lines[0]
    return r"\begin{bmatrix}" + r" \\[2ex] ".join(lines) + r"\end{bmatrix}"
