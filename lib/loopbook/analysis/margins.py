"""Gain, phase and delay margins of each loop with the others closed."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from loopbook.analysis import neutral, stacks, sweep
from loopbook.analysis.characteristic import Characteristic
from loopbook.analysis.stability import Stability
from loopbook.display import Result
from loopbook.errors import LoopbookError

# A factor further than this from 1 comes from a pole or a zero on the axis, not from a crossing.
_LARGEST_FACTOR = 1e10
# The search for a better phase crossover ends once the delays have turned this many radians.
_LONGEST_SEARCH = 3000.0
_HALF_CIRCLE = np.exp(1j * np.pi * (np.arange(8) + 0.5) / 8)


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


def _sides(gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the diagonals of T and S."""
    sensitivity = stacks.sensitivity(gain)
    return (gain * sensitivity.swapaxes(-1, -2)).sum(axis=-1), stacks.diagonal(sensitivity)


def loci(gain: np.ndarray) -> np.ndarray:
    """Return the gain of each loop with the others closed, T_ii / S_ii, from values of GC."""
    with np.errstate(all="ignore"):
        if gain.shape[-1] == 2:
            own = stacks.diagonal(gain)
            return own - (gain[..., 0, 1] * gain[..., 1, 0])[..., None] / (1 + own[..., ::-1])
        return gain[..., 0] if gain.shape[-1] == 1 else np.divide(*_sides(gain))


def at_origin(function: sweep.Function, verdict: Stability) -> np.ndarray:
    """Return a closed-loop function at s = 0, as its mean on a small circle, where an integrator is finite."""
    values = function(verdict._discs[0].radius / 8 * _HALF_CIRCLE)
    mean = values.real.sum(axis=0) / len(values)
    return np.where(abs(mean) > 1e-6 * abs(values).max(axis=0), mean, 0.0)


def frequencies(loop: Characteristic, verdict: Stability, high: float) -> np.ndarray:
    """Return a grid up to `high` that follows the closed loop's resonances and the delays' ripple."""
    if verdict.stable and not verdict._discs:
        raise LoopbookError("Rounding hides this loop's frequency response near a pole. It is stable, by its roots.")
    low = verdict._discs[0].radius if verdict._discs else loop.span[0] / 100
    known = verdict._frequencies
    rippled = min(high, _LONGEST_SEARCH / loop.total_delay) if loop.total_delay else 0.0
    if loop.total_delay and not verdict.stable:
        known = known[known < rippled]  # thousands of turns add nothing to "unstable"
    parts = [known, (known[1:] + known[:-1]) / 2, loop.smooth_grid(low, high, 20)]
    w = sweep.merge([*parts, sweep.ripple(loop.total_delay, rippled, 0.3)], low, high)
    for disc in verdict._discs[1:]:
        w = w[np.abs(w - disc.frequency) > 5e-9 * disc.frequency]
    return w


def _crossovers(loop: Characteristic, w: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (frequency, column, locus). Column i is a phase crossover of loop i, column m + i a gain crossover."""

    def signs(x: np.ndarray) -> np.ndarray:
        values = loci(loop.loop_gain(1j * x))
        size = np.abs(values)
        return np.concatenate([np.where(values.real < 0, values.imag / size, np.sign(values.imag)), np.log(size)], 1)

    with np.errstate(all="ignore"):
        values = signs(w)
        # Hide the crossings of the positive real axis, which appear as jumps from 1 to −1.
        phases = values[:, : loop.bank.shape[0]]
        phases[1:][phases[1:] * phases[:-1] == -1] = np.nan
        places, columns = sweep.crossings(signs, w, values)
        return places, columns, loci(loop.loop_gain(1j * places))[np.arange(len(places)), columns % loop.bank.shape[0]]


def _locus_bound(loop: Characteristic, w: np.ndarray) -> np.ndarray:
    """Return a bound on each locus that holds whatever the delays' phases; ∞ where there is none."""
    envelope = loop.envelope(loop.terms(w))
    with np.errstate(all="ignore"):
        bound = -loci(-envelope)
    return np.where((stacks.spectral_radius(envelope) < 1)[:, None], bound, np.inf)


def _critical(loop: Characteristic, verdict: Stability) -> tuple[list[dict[float, float]], list[dict[float, complex]]]:
    """Return for each loop {gain factor that puts a root on the axis: frequency} and {gain crossover: locus}."""
    size = loop.bank.shape[0]
    factors: list[dict[float, float]] = [{} for _ in range(size)]
    unity: list[dict[float, complex]] = [{} for _ in range(size)]

    def note(i: int, locus: complex, frequency: float) -> None:
        if 1 / _LARGEST_FACTOR < -locus.real < _LARGEST_FACTOR and abs(locus.imag) < 1e-3 * -locus.real:
            factors[i].setdefault(-1 / locus.real, frequency)

    if verdict._discs:
        closed, sensitivity = at_origin(lambda s: np.stack(_sides(loop.loop_gain(s)), axis=1), verdict)
        for i in np.flatnonzero(sensitivity).tolist():
            note(i, closed[i] / sensitivity[i], 0.0)
    infinity = np.array([math.inf])
    if neutral.is_neutral(loop):
        single = size == 1 and not verdict.stable
        limits = -(loop.envelope(loop.terms(infinity))[0] if single else _locus_bound(loop, infinity))
    else:
        limits = loci(loop.bank.gather(loop.terms(infinity))) if loop.has_feedthrough else np.zeros((1, 0))
    for i, limit in enumerate(limits[0]):
        note(i, limit, math.inf)

    reach = verdict._frequencies[-1] if len(verdict._frequencies) else loop.span[1]
    top = 1e4 * max(reach, loop.span[1])
    high = min(top, max(6 * reach, 8 / loop.total_delay)) if loop.total_delay else top
    searched = 0.0
    while True:
        w = frequencies(loop, verdict, high)
        for place, column, locus in zip(*(a.tolist() for a in _crossovers(loop, w[w >= searched]))):
            if column < size:
                note(column, locus, place)
            elif abs(abs(locus) - 1) < 1e-3:
                unity[column - size][place] = locus
        if high >= top or high * loop.total_delay >= _LONGEST_SEARCH:
            return factors, unity
        # Go on for as long as a locus could still cross nearer to −1 than it has so far.
        best = np.array([min((k for k in own if k > 1), default=_LARGEST_FACTOR) for own in factors])
        beyond = loop.smooth_grid(high, top, 5)
        open_at = np.flatnonzero((_locus_bound(loop, beyond) * best > 1 + 1e-4).any(axis=1))
        if not len(open_at) or not verdict.stable:
            return factors, unity
        needed = beyond[min(open_at[-1] + 1, len(beyond) - 1)]
        searched, high = w[-2], min(max(needed, 2 * high), 8 * high, top)


def _stabilising(factors: list[float], stable_with: Callable[[float], bool], end: float) -> float:
    """Return the first of the factors, which lead away from 1, beyond which the loop is stable."""
    for factor, following in list(zip(factors, [*factors[1:], end]))[:8]:
        inside = math.sqrt(factor * following) if 0 < following < math.inf else factor * (2 if following else 0.5)
        if stable_with(inside):
            return factor
    return end


def margins(
    loop: Characteristic,
    verdict: Stability,
    stable_with: Callable[[int, float], bool],
    true_frequency: Callable[[float], float],
) -> list[Margins]:
    """`stable_with(i, k)` judges the loop with gain i multiplied by k. `true_frequency` undoes the w plane."""
    found = []
    for i, (factors, unity) in enumerate(zip(*_critical(loop, verdict))):
        lags = {true_frequency(w): math.degrees(np.angle(-locus)) for w, locus in unity.items()}
        crossover = min(lags, key=lambda w: abs(lags[w]), default=math.nan)
        if verdict.stable:
            up = min((k for k in factors if k > 1), default=math.inf)
            down = max((k for k in factors if k < 1), default=0.0)
            phase = abs(lags.get(crossover, math.inf))
            delay = min((math.radians(lag % 360) / w for w, lag in lags.items()), default=math.inf)
            # A loop gain of 1 or more at infinite frequency stands no delay at all.
            if true_frequency(math.inf) == math.inf and loop.direct_inverse is not None:
                own = loop.direct_inverse[i, i]
                delay = 0.0 if abs(1 - own) >= abs(own) else delay
        else:

            def judge(factor: float, i: int = i) -> bool:
                return stable_with(i, factor)

            up = min(1.0, _stabilising(sorted((k for k in factors if k < 1 + 1e-7), reverse=True), judge, 0.0))
            down = max(1.0, _stabilising(sorted(k for k in factors if k > 1 - 1e-7), judge, math.inf))
            phase, delay = -abs(lags.get(crossover, 0.0)), 0.0
        found.append(Margins(up, down, phase, delay, true_frequency(factors.get(up, math.nan)), crossover))
    return found
