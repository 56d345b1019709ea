"""The choice between the ways to compute step responses."""

import math

import numpy as np

from loopbook.errors import LoopbookError, positive
from loopbook.numerics.response import inversion
from loopbook.numerics.response.network import OVERFLOW, Inputs, Network
from loopbook.numerics.response.stepping import integrate
from loopbook.numerics.response.steps import Paths, Steps

MAX_SAMPLES = 1_000_000
# Floating point ends near exp(709), and the inversion's own damping needs some of that.
_MOST_GROWTH, _MOST_SAMPLED_GROWTH = 550, 600
# A pole whose real part is under this share of its imaginary part needs a grid of its own.
_WELL_DAMPED = 0.3
_MAX_QUICK_POINTS = 2000


def _sampled(paths: Paths, end: float, period: float) -> Steps:
    radius = 1 if paths.closed.verdict.stable else np.abs(paths.closed.roots(1)).max(initial=1)
    if end / period > MAX_SAMPLES:
        raise LoopbookError(f"That is more than {MAX_SAMPLES:,} samples. Simulate a shorter time.")
    if math.log(radius) * (end / period + 64) > _MOST_SAMPLED_GROWTH:
        raise LoopbookError(OVERFLOW)
    return inversion.invert_sampled(paths, period, end, radius)


@np.errstate(all="ignore")
def _passes_nyquist_test(paths: Paths, rate: float, high: float) -> bool:
    """Tell whether a Nyquist test on a plain grid, up to `high`, shows that no closed-loop pole is right of `rate`.

    A line right of every pole needs no indentations, so this costs a fraction of the full verdict.
    """
    count = math.ceil(high * max(3 / rate, paths.total_delay / 0.5))
    if count > _MAX_QUICK_POINTS:
        return False
    values, rest = paths.return_difference(rate + 1j * high / count * np.arange(count + 1))
    steps = np.log(values[1:] / values[:-1])
    is_resolved = abs(steps).max() < 1
    return bool(is_resolved and abs(steps.imag.sum() - rest) < 0.1)


def _bandwidth_if_stable(paths: Paths, rate: float) -> float | None:
    """Return the loop's bandwidth if it is easy to see that no closed-loop pole is right of `rate`, or else None."""
    poles = (pole for zpk in paths.blocks() for of_term in zpk.poles for pole in of_term)
    if any(pole.real > -_WELL_DAMPED * abs(pole.imag) for pole in poles):
        return None
    band = paths.rolloff(rate)
    if not band:
        return None
    if paths.closed.known_verdict:  # it saves the count, and cannot change the result
        return band
    if _passes_nyquist_test(paths, rate, band):
        return band
    return band if paths.closed.verdict.stable else None


def _by_inversion(paths: Paths, end: float, tolerance: float) -> Steps | None:
    """Return the responses, or None if they are out of this method's reach."""
    closed, slow = paths.closed, 2 / end
    if band := _bandwidth_if_stable(paths, slow):
        return inversion.invert(paths, end, 0.0, band, tolerance)
    counted = closed.contour.frequencies
    if not len(counted):
        return None
    growth = closed.growth_bound(slow) if closed.verdict.unstable_roots else 0.0
    if growth is None or growth * end > _MOST_GROWTH:
        raise LoopbookError(OVERFLOW)
    return inversion.invert(paths, end, growth, counted[-1], tolerance)


def _by_stepping(paths: Paths, end: float, tolerance: float) -> Steps:
    graph, added_to, shown = paths.wiring()
    steps = [(0.0, k, sizes) for k, sizes in enumerate(np.eye(len(added_to)))]
    return integrate(Network(graph, shown), Inputs(added_to, steps, len(steps)), end, tolerance)[0]


def step_responses(paths: Paths, end: float, tolerance: float) -> Steps:
    """Return the unit step responses along `paths`, from time 0 to `end`."""
    if not 1e-8 <= positive(tolerance, "The tolerance") <= 0.1:
        raise LoopbookError(f"The tolerance must lie between 1e-8 and 0.1, not {tolerance:g}.")
    end = end or 1 / paths.closed.characteristic.corners[1]
    if paths.closed.period:
        return _sampled(paths, end, paths.closed.period)
    return _by_inversion(paths, end, tolerance) or _by_stepping(paths, end, tolerance)
