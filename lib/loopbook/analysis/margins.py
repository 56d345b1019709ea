"""Gain, phase and delay margins of each loop with the others closed."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from loopbook.display import Result
from loopbook.numerics import ClosedLoop

# A marginal loop has a critical factor of 1, to about this. It is then tried in both directions.
_AT_THE_LIMIT = 1e-7


@dataclass(frozen=True)
class Margins(Result):
    """The loop stays stable for gain factors between `gain_down` and `gain_up`, for a phase shift under `phase`
    degrees, and for an added delay under `delay`.

    If it is not stable, `phase` is at most 0 and `delay` is 0. `gain_up` is then the nearest factor under 1 that
    stabilises it (0 if none is found), and `gain_down` the nearest above 1 (∞ if none is found).
    """

    gain_up: float
    gain_down: float
    phase: float
    delay: float
    phase_crossover: float = math.nan
    """The frequency that sets `gain_up`."""
    gain_crossover: float = math.nan
    """The frequency that sets `phase`."""


def _stabilising(factors: list[float], stable_with: Callable[[float], bool], end: float) -> float:
    """Return the first of the factors, which lead away from 1, beyond which the loop is stable."""
    for factor, following in list(zip(factors, [*factors[1:], end]))[:8]:
        inside = math.sqrt(factor * following) if 0 < following < math.inf else factor * (2 if following else 0.5)
        if stable_with(inside):
            return factor
    return end


def _phase_lags(closed: ClosedLoop, loci: dict[float, complex]) -> tuple[dict[float, float], float]:
    """Return the lag, in degrees, that would put each gain crossover on −1, and the frequency of the least."""
    lags = {closed.true_frequency(w): math.degrees(np.angle(-locus)) for w, locus in loci.items()}
    return lags, min(lags, key=lambda w: abs(lags[w]), default=math.nan)


def _of_stable_loop(closed: ClosedLoop, i: int, factors: dict[float, float], loci: dict[float, complex]) -> Margins:
    lags, crossover = _phase_lags(closed, loci)
    up = min((k for k in factors if k > 1), default=math.inf)
    down = max((k for k in factors if k < 1), default=0.0)
    delay = min((math.radians(lag % 360) / w for w, lag in lags.items()), default=math.inf)
    if not closed.period and closed.characteristic.direct_inverse is not None:
        sensitivity = closed.characteristic.direct_inverse[i, i]
        if abs(1 - sensitivity) >= abs(sensitivity):
            delay = 0.0  # a loop gain of 1 or more at infinite frequency stands no delay at all
    phase = abs(lags.get(crossover, math.inf))
    return Margins(up, down, phase, delay, closed.true_frequency(factors.get(up, math.nan)), crossover)


def _of_unstable_loop(
    closed: ClosedLoop, stable_with: Callable[[float], bool], factors: dict[float, float], loci: dict[float, complex]
) -> Margins:
    lags, crossover = _phase_lags(closed, loci)
    lower = sorted((k for k in factors if k < 1 + _AT_THE_LIMIT), reverse=True)
    higher = sorted(k for k in factors if k > 1 - _AT_THE_LIMIT)
    up = min(1.0, _stabilising(lower, stable_with, 0.0))
    down = max(1.0, _stabilising(higher, stable_with, math.inf))
    phase = -abs(lags.get(crossover, 0.0))
    return Margins(up, down, phase, 0.0, closed.true_frequency(factors.get(up, math.nan)), crossover)


def margins(closed: ClosedLoop, stable_with: Callable[[int, float], bool]) -> list[Margins]:
    """Return the margins of each loop. `stable_with(i, k)` judges the loop with gain i multiplied by k."""
    crossings = enumerate(zip(*closed.critical_points()))
    if closed.verdict.stable:
        return [_of_stable_loop(closed, i, factors, loci) for i, (factors, loci) in crossings]
    return [_of_unstable_loop(closed, partial(stable_with, i), factors, loci) for i, (factors, loci) in crossings]
