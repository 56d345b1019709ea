"""Sampled models: the zero-order hold, Tustin's rule and the w plane."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from loopbook.errors import LoopbookError, positive
from loopbook.model import term
from loopbook.model.poles import Mode
from loopbook.model.polynomial import SAME_POLE, factors_of
from loopbook.model.statespace import cascade, element_of
from loopbook.model.term import Element, Term
from loopbook.model.transfer import Transfer, as_model

MAX_DELAY_SAMPLES = 200


def _convert(
    model: Transfer, convert: Callable[[Term], Element], move: Callable[[complex], complex], period: float | None
) -> Transfer:
    """Convert every term. Modes away from the origin of z keep their degree, so that a hidden one still counts."""
    rows = tuple(tuple(term.add(t for item in e for t in convert(item)) for e in row) for row in model._rows)
    disturbance = model.disturbance and _convert(model.disturbance, convert, move, period)
    converted = replace(model, _rows=rows, period=period, disturbance=disturbance, _parts=())
    moved = [replace(mode, pole=move(mode.pole)) for mode in model._modes()]
    added = [m for m in converted._modes() if all(abs(m.pole - k.pole) > SAME_POLE * abs(m.pole) for k in moved)]
    return replace(converted, _parts=(*moved, *added))


def _continuous(model: Transfer, period: float) -> tuple[Transfer, float]:
    model = as_model(model)
    if model.period:
        raise LoopbookError("This model is sampled already.")
    return model, positive(period, "The sampling period")


def _whole_and_fraction(delay: float, period: float) -> tuple[int, float]:
    whole = math.floor(delay / period + 1e-9)
    if whole > MAX_DELAY_SAMPLES:
        raise LoopbookError(f"A delay of {whole} samples is past the limit of {MAX_DELAY_SAMPLES}. Sample more slowly.")
    fraction = delay - whole * period
    return whole, fraction if fraction > 1e-9 * period else 0.0


def sample(plant: Transfer, period: float) -> Transfer:
    """Return the plant behind a zero-order hold, as a function of z. Exact, for fractional delays too."""
    plant, period = _continuous(plant, period)

    def hold(item: Term) -> Element:
        if item.relative_degree < 0:
            raise LoopbookError("An improper plant has no sampled form: a held input would give impulses.")
        whole, fraction = _whole_and_fraction(item.delay, period)
        a, b, c, d = cascade(item.leading, item.zeros, item.poles)
        n = len(a)
        joint = np.block([[a, b], [np.zeros((1, n + 1))]])
        step = expm(joint * period)
        # A fractional delay is a whole one, with the output read that much before the next sample.
        read = np.append(c, d) @ expm(joint * (period - fraction if fraction else 0.0))
        held = element_of(step[:n, :n], step[:n, n], read[:n], read[n], np.exp(np.array(item.poles, complex) * period))
        return term.multiply(held, term.term(1.0, (), [(1.0, 0.0)] * (whole + bool(fraction))))

    return _convert(plant, hold, lambda pole: complex(np.exp(pole * period)), period)


def _substitute(item: Term, a: float, b: float, c: float, d: float) -> Element:
    """Replace the variable by (a x + b)/(c x + d)."""
    gain, sides = complex(item.leading), []
    for roots, power in ((item.zeros, 1), (item.poles, -1)):
        moved = []
        for root in roots:
            slope, offset = a - root * c, b - root * d
            lost = abs(slope) <= 1e-12 * abs(a)
            gain *= (offset if lost else slope) ** power
            moved += [] if lost else [-offset / slope]
        sides.append(moved)
    sides[0 if item.relative_degree > 0 else 1] += [complex(-d / c)] * abs(item.relative_degree)
    return term.term(gain.real * c**item.relative_degree, factors_of(sides[0]), factors_of(sides[1]))


def tustin(controller: Transfer, period: float) -> Transfer:
    """Return the sampled controller given by s = (2/T)(z − 1)/(z + 1)."""
    controller, period = _continuous(controller, period)
    if controller._bank.delay.any():
        raise LoopbookError("Tustin's rule is for models without delays. Use sample for a plant.")
    rate = 2 / period
    if (controller._bank.all_poles == rate).any():
        raise LoopbookError("Tustin's rule sends the pole at 2/T to infinity. Choose another period.")
    return _convert(controller, lambda t: _substitute(t, rate, -rate, 1, 1), lambda p: (rate + p) / (rate - p), period)


def w_plane(model: Transfer) -> Transfer:
    """Return a sampled model as a function of w = (2/T)(z − 1)/(z + 1), which turns the unit circle into the axis."""
    if not model.period:
        raise LoopbookError("Only a sampled model has a w plane. Use sample(plant, period) first.")
    rate = 2 / model.period
    if any(abs(mode.pole + 1) < SAME_POLE for mode in model._modes()):
        raise LoopbookError(
            "A pole at z = −1 has no place in the w plane. Filter the derivative, or change the period."
        )

    def move(z: complex) -> complex:
        w = rate * (z - 1) / (z + 1)
        return complex(0, w.imag) if abs(abs(z) - 1) < 1e-14 else w

    rows = tuple(
        tuple(term.add(t for i in e for t in _substitute(i, 1, rate, -1, rate)) for e in r) for r in model._rows
    )
    parts = tuple(Mode(move(mode.pole), mode.degree, mode.nearly_shared) for mode in model._modes())
    return replace(model, _rows=rows, period=None, disturbance=None, _parts=parts)
