"""A controller as a line of code. Unlike a slider, that survives a restart of the kernel."""

import json
import math

import numpy as np

from loopbook.display import rounded
from loopbook.model import notation
from loopbook.model.building import matrix, s
from loopbook.model.pid import Gains, parallel_form, pid
from loopbook.model.properties import elements_of, zpk_of
from loopbook.model.term import Element
from loopbook.model.transfer import Transfer

# A pasted design then differs from the panel's by less than any feedback shows.
DIGITS = 4


def _gains(controller: Transfer) -> list[Gains | None]:
    return [parallel_form(element) for row in elements_of(controller) for element in row]


def is_pid(controller: Transfer, integral: bool = True, derivative: bool = True) -> bool:
    """Tell whether every element is a gain, with at most these actions. A derivative may have a first-order filter."""
    return all(
        gains and (integral or not gains.ki) and (derivative or not (gains.kd or gains.tf))
        for gains in _gains(controller)
    )


def _element(element: Element, digits: int) -> tuple[str, Transfer]:
    """Return an element's code, and the element that this code builds."""
    kc, ki, kd, tf = parallel_form(element) or (0, 0, math.nan, 0)
    if kd and not (kc and ki):
        return f"lb.parse({json.dumps(notation.as_text(element, exact=True))})", Transfer(((element,),))
    if not (kc and ki):
        code = f"{ki:.{digits}g} / lb.s" if ki else f"{kc + 0.0:.{digits}g}"
        return code, rounded(kc, digits) + rounded(ki, digits) / s
    settings = [rounded(value, digits) for value in ((kc, kc / ki, kd / kc, tf) if kd else (kc, kc / ki))]
    return f"lb.pid({', '.join(f'{value + 0.0:.{digits}g}' for value in settings)})", pid(*settings)


def as_pasted(controller: Transfer, digits: int = DIGITS) -> Transfer:
    """Return the controller that its line of code builds."""
    return matrix([[_element(element, digits)[1] for element in row] for row in elements_of(controller)])


def same_settings(first: Transfer, second: Transfer, tolerance: float) -> bool:
    """Tell whether two controllers of P, PI or PID elements have the same gains, to a relative tolerance."""
    if first.shape != second.shape or not (is_pid(first) and is_pid(second)):
        return False
    return np.allclose(np.array(_gains(first)), np.array(_gains(second)), rtol=tolerance, atol=0)


def is_diagonal(controller: Transfer) -> bool:
    terms = zpk_of(controller)
    return controller.shape[0] == controller.shape[1] and bool((terms.row == terms.column).all())


def as_code(controller: Transfer, digits: int = DIGITS) -> str:
    """Return the expression that builds a continuous controller, with P, PI and PID settings rounded."""
    rows = [[_element(element, digits)[0] for element in row] for row in elements_of(controller)]
    if is_diagonal(controller):
        return f"lb.diag([{', '.join(row[i] for i, row in enumerate(rows))}])"
    written = ", ".join(f"[{', '.join(row)}]" for row in rows)
    return f"lb.matrix([{written}])"
