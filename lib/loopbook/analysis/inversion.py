"""Step responses by inverting the closed loop's Laplace or z transform with an FFT.

The jumps and kinks that a step causes are known from the model. They are taken out in closed form, so that the FFT
sees a smooth remainder, and an estimate of the error decides whether the result stands.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, sparse

from loopbook.analysis import stacks, sweep
from loopbook.model.bank import Bank

# The FFT's period over the horizon, and the damping over one period: later times alias in at exp(−18) = 2e-8.
_PERIOD = 1.2
_DAMPING = 18.0
# Past this many points stepping in time is faster, unless the plant is large. Memory sets the other limit.
_MOST_POINTS = 2**15
_MOST_VALUES = 2**24


@dataclass(frozen=True)
class Paths:
    """The blocks of a loop. Columns are steps in the setpoints, then, if `upsets`, in the loads and disturbances."""

    plant: Bank
    controller: Bank
    disturbance: Bank | None
    upsets: bool
    moves: bool = False
    """Whether the signals are the control moves u. Otherwise they are the outputs y."""

    @property
    def blocks(self) -> list[int]:
        """The number of columns of each kind."""
        extra = [self.plant.shape[1], *([self.disturbance.shape[1]] if self.disturbance else [])]
        return [self.plant.shape[0], *(extra if self.upsets else [])]

    @property
    def shape(self) -> tuple[int, int]:
        return self.plant.shape[self.moves], sum(self.blocks)

    def __call__(self, s: np.ndarray) -> np.ndarray:
        """Return the closed loop from the columns to the signals, shape (points, signals, columns)."""
        plant, controller = self.plant(s), self.controller(s)
        if plant.shape[1] <= plant.shape[2]:
            action = stacks.product(controller, stacks.inverse(stacks.plus_identity(stacks.product(plant, controller))))
        else:  # the same matrix, by the smaller inverse
            action = stacks.product(stacks.inverse(stacks.plus_identity(stacks.product(controller, plant))), controller)
        first = action if self.moves else stacks.product(plant, action)
        if not self.upsets:
            return first
        # An upset acts like a setpoint of the opposite sign, and also reaches the output directly.
        upsets = [plant, *([self.disturbance(s)] if self.disturbance else [])]
        parts = [(0 if self.moves else upset) - stacks.product(first, upset) for upset in upsets]
        return np.concatenate([first, *parts], axis=2)

    def sizes(self, largest: np.ndarray) -> np.ndarray:
        """Return the size against which each response's error is judged, from the largest value of each."""
        sizes, start = np.empty_like(largest), 0
        for count in self.blocks:
            part = largest[:, start : start + count]
            sizes[:, start : start + count] = np.minimum(part.max(axis=0), part.max(axis=1)[:, None])
            start += count
        return sizes + (1e-7 * largest.max() + 1e-300)


@dataclass(frozen=True)
class Steps:
    """Unit step responses: `at(t)` has shape (len(t), signals, columns), and `mesh()` gives times that resolve them."""

    at: Callable[[np.ndarray], np.ndarray]
    mesh: Callable[[], np.ndarray]


def suits(paths: Paths) -> bool:
    """Tell whether the only jumps are those of the controller at time 0."""
    through = [paths.plant, *([paths.disturbance] if paths.disturbance and paths.upsets else [])]
    return all((bank.relative_degree > 0).all() for bank in through) and not paths.controller.delay.any()


def calm_band(paths: Paths, rate: float) -> float | None:
    """If a quick count shows no root right of `rate`, return a frequency beyond which the loop gain is small.

    A line right of every pole needs no detours, so this costs a third of the full verdict. None means "not shown".
    The paths must suit this module.
    """
    plant, controller = paths.plant, paths.controller
    poles = [pole for bank in (plant, controller) for own in bank.poles for pole in own]
    if any(pole.real > -0.3 * abs(pole.imag) for pole in poles):
        return None
    s = rate + 1j * sweep.decades(rate, 10.0 ** math.ceil(math.log10(100 * max([rate, *map(abs, poles)]))), 8)
    envelopes = [bank.gather(np.abs(bank.rational(s))) for bank in (plant, controller)]
    loud = np.flatnonzero(stacks.radius_above(stacks.product(*envelopes)) >= 0.7)
    if len(loud) and loud[-1] > len(s) - 3:
        return None
    high = float(s[loud[-1] + 1 if len(loud) else 0].imag)
    count = math.ceil(high * max(3 / rate, plant.shape[0] * max(plant.delay.tolist(), default=0) / 0.5))
    if count > 2000:
        return None
    s = rate + 1j * high / count * np.arange(count + 1)
    small = (plant, controller) if plant.shape[0] <= plant.shape[1] else (controller, plant)
    difference = stacks.plus_identity(stacks.product(small[0](s), small[1](s)))
    values = stacks.determinant(difference)
    with np.errstate(all="ignore"):
        steps = np.log(values[1:] / values[:-1])
    turn = steps.imag.sum() - np.angle(stacks.eigenvalues(difference[-1])).sum()
    return high if abs(turn) < 0.1 and np.abs(steps).max() < 1 else None


def _corners(paths: Paths) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the jump at time 0, the times of the kinks, and the change of slope at each."""
    (p, m), columns, bank = paths.plant.shape, paths.shape[1], paths.controller
    direct, rate = np.zeros((2, m, columns))
    for i, j, gain, zeros, poles in zip(bank.row, bank.column, bank.gain, bank.zeros, bank.poles):
        if len(poles) == len(zeros):
            direct[i, j] += gain
            rate[i, j] += gain * (sum(poles) - sum(zeros)).real
        elif len(poles) == len(zeros) + 1:
            rate[i, j] += gain
    sources = [(paths.plant, direct + np.eye(m, columns, p))]
    if paths.disturbance and paths.upsets:
        sources.append((paths.disturbance, np.eye(paths.disturbance.shape[1], columns, p + m)))
    response, kinks = (-direct[:, :p], {0.0: rate}) if paths.moves else (np.eye(p), {})
    for source, drive in sources:
        for i, j, gain, delay, degree in zip(
            source.row, source.column, source.gain, source.delay, source.relative_degree
        ):
            if degree == 1:
                kinks[delay] = kinks.get(delay, 0) + response[:, i, None] * (gain * drive[j])
    jump = direct.ravel() if paths.moves else np.zeros(p * columns)
    return jump, np.array(list(kinks)), np.array(list(kinks.values())).reshape(len(kinks), len(jump))


@lru_cache(maxsize=32)
def _windows(count: int) -> np.ndarray:
    """Return a smooth low-pass window, and its top octave. A sharp cut would spread a kink's error over all times."""
    power = (np.arange(count // 2 + 1) / (count // 2)) ** 8
    full = np.exp(-32 * power)
    return np.stack([full, full - np.exp(-32 * 256 * power)])[:, None]


def _interpolate(samples: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Return the cubic through four neighbours; `samples` has shape (times, signals)."""
    k = np.maximum(position.astype(np.int32), 1)
    x = position - k
    inner, outer = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
    weights = np.stack([inner * (2 - x), outer * (x - 1), -outer * x, inner * (x + 1)], axis=1).ravel()
    columns = np.stack([k - 1, k, k + 1, k + 2], axis=1).ravel()
    starts = np.arange(0, len(weights) + 1, 4, dtype=np.int32)
    return sparse.csr_array((weights, columns, starts), shape=(len(k), len(samples))) @ samples


def invert(paths: Paths, horizon: float, growth: float, band: float, tolerance: float) -> Steps | None:
    """Return the step responses up to `horizon`, or None if the tolerance is out of this method's reach.

    No root grows faster than `growth`, and the loop gain is small above the frequency `band`.
    """
    jump, times, slopes = _corners(paths)
    shape = paths.shape
    ringing = [
        abs(pole.imag)
        for bank in (paths.plant, paths.controller, paths.disturbance)
        for pole in (bank.all_poles.tolist() if bank else [])
        if abs(pole.real) < abs(pole.imag)
    ]
    spacing = np.pi / max(0.55 * band / math.sqrt(tolerance), 5 * band, 5 * max(ringing, default=0))

    def corners(t: np.ndarray) -> np.ndarray:
        return jump[:, None] + slopes.T @ np.maximum(t - times[:, None], 0)

    # Fast transients die out early, so each pass keeps its late times and the next looks closer at the rest.
    levels: list[tuple[float, float, np.ndarray]] = []
    # A response that is zero so far, as before a delay has passed, is judged against its weighted mean over all time.
    largest = np.zeros(len(jump))
    # Stepping has to follow every swing of a ringing loop, and every state of a large one.
    slow_to_step = ringing or growth or len(paths.plant.gain) > 36
    most = _MOST_VALUES / len(jump) / (1 if len(jump) > 100 else 4) if slow_to_step else _MOST_POINTS
    while True:
        if horizon / spacing > most:
            return None
        count = 2 * fft.next_fast_len(max(128, int(_PERIOD * horizon / spacing / 2)), real=True)
        period = _PERIOD * horizon
        spacing, sigma = period / count, growth + _DAMPING / period
        s = sigma + (2j * np.pi / period) * np.arange(count // 2 + 1)
        spectrum = paths(s).transpose(1, 2, 0).reshape(len(jump), -1)
        largest = largest if largest.any() else 1e-3 * np.abs(spectrum[:, 0])
        inverse = 1 / s
        spectrum -= jump[:, None] + slopes.T @ (np.exp(-times[:, None] * s) * inverse)
        spectrum *= inverse
        t = spacing * np.arange(int(horizon / spacing) + 4)
        remainder, octave = fft.irfft(spectrum * _windows(count))[..., : len(t)] * (np.exp(sigma * t) / spacing)
        # The ramps that were taken out grow without bound, so their alias from the next period is not negligible.
        remainder += math.exp(-sigma * period) * corners(t + period)
        np.abs(octave, out=octave)
        seen = (np.abs(remainder + corners(t)) - 3 * octave).max(axis=1)
        largest = np.maximum(largest, seen)
        excess = (octave / paths.sizes(largest.reshape(shape)).reshape(-1, 1)).max(axis=0) / (0.8 * tolerance)
        if not np.isfinite(excess).all():
            return None
        if excess.max() <= 1:
            levels.append((0.0, spacing, remainder))
            break
        last = t[np.flatnonzero(excess > 0.5)[-1]] + 4 * spacing
        if last < horizon / 2:
            levels.append((last, spacing, remainder))
            horizon = last
        elif count * excess.max() ** 0.5 > most:
            return None
        spacing /= min(max(1.5, 1.2 * math.sqrt(excess.max())), 8)

    def at(t: np.ndarray) -> np.ndarray:
        values, end = corners(t).T, math.inf
        for start, spacing, remainder in levels:
            within = slice(None) if len(levels) == 1 else (t >= start) & (t < end)
            values[within] += _interpolate(remainder.T, t[within] / spacing)
            end = start
        return values.reshape(-1, *shape)

    return Steps(at, lambda: np.concatenate([times, *(h * np.arange(r.shape[1]) for _, h, r in levels)]))


def invert_sampled(paths: Paths, period: float, horizon: float, radius: float) -> Steps:
    """Return the step responses of a sampled loop, held between samples. No root lies outside `radius`."""
    samples = int(horizon / period + 1e-9) + 1
    count = 2 * fft.next_fast_len(2 * samples + 32, real=True)
    radius *= math.exp(28 / count)
    z = radius * np.exp(2j * np.pi * np.arange(count // 2 + 1) / count)
    pulses = fft.irfft(paths(z), axis=0)[:samples] * (radius ** np.arange(samples))[:, None, None]
    values, times = pulses.cumsum(axis=0), period * np.arange(samples)
    return Steps(
        lambda t: values[np.minimum((t / period + 1e-9).astype(int), samples - 1)],
        lambda: np.concatenate([times, times[1:] - 1e-6 * period]),
    )
