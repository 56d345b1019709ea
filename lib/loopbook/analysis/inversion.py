"""Step responses by inverting the closed loop's Laplace or z transform with an FFT.

The jumps and kinks that a step causes are known from the model. They are taken out in closed form, so that the FFT
sees a smooth remainder, and an estimate of the error decides whether the result stands.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from loopbook.analysis import stacks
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

    @property
    def blocks(self) -> list[int]:
        """The number of columns of each kind."""
        extra = [self.plant.shape[1], *([self.disturbance.shape[1]] if self.disturbance else [])]
        return [self.plant.shape[0], *(extra if self.upsets else [])]

    def __call__(self, s: np.ndarray) -> np.ndarray:
        """Return the closed loop from the columns to [y; u], shape (points, signals, columns)."""
        plant, controller = self.plant(s), self.controller(s)
        p, m = self.plant.shape
        gain = stacks.product(plant, controller)
        sensitivity = stacks.inverse(stacks.plus_identity(gain))
        values = np.empty((p + m, sum(self.blocks), len(s)), complex).transpose(2, 0, 1)
        values[:, :p, :p] = stacks.product(gain, sensitivity)
        values[:, p:, :p] = stacks.product(controller, sensitivity)
        if self.upsets:
            values[:, :p, p : p + m] = stacks.product(sensitivity, plant)
            if self.disturbance:
                values[:, :p, p + m :] = stacks.product(sensitivity, self.disturbance(s))
            values[:, p:, p:] = -stacks.product(controller, values[:, :p, p:])
        return values

    def sizes(self, largest: np.ndarray) -> np.ndarray:
        """Return the size against which each response's error is judged, from the largest value of each."""
        p, sizes, start = self.plant.shape[0], np.empty_like(largest), 0
        for count in self.blocks:
            for rows in (slice(None, p), slice(p, None)):
                part = largest[rows, start : start + count]
                sizes[rows, start : start + count] = np.minimum(part.max(axis=0), part.max(axis=1)[:, None])
            start += count
        return sizes + 1e-7 * largest.max() + 1e-300


@dataclass(frozen=True)
class Steps:
    """Unit step responses: `at(t)` has shape (len(t), signals, columns), and `mesh()` gives times that resolve them."""

    at: Callable[[np.ndarray], np.ndarray]
    mesh: Callable[[], np.ndarray]


def suits(paths: Paths) -> bool:
    """Tell whether the only jumps are those of the controller at time 0."""
    through = [paths.plant, *([paths.disturbance] if paths.disturbance and paths.upsets else [])]
    return all((bank.relative_degree > 0).all() for bank in through) and not paths.controller.delay.any()


def _corners(paths: Paths) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the jump at time 0, the times of the kinks, and the change of slope at each."""
    (p, m), bank = paths.plant.shape, paths.controller
    drift = [sum(poles).real - sum(zeros).real for zeros, poles in zip(bank.zeros, bank.poles)]
    slope = bank.feedthrough * drift + bank.gain * (bank.relative_degree == 1)
    direct, rate = bank.gather(np.stack([bank.feedthrough, slope], axis=1))
    columns = sum(paths.blocks)
    jump, start = np.zeros((2, p + m, columns))
    jump[p:, :p], start[p:, :p] = direct, rate
    response = np.concatenate([np.eye(p), -direct])
    sources = [(paths.plant, jump[p:] + np.eye(m, columns, p))]
    if paths.disturbance and paths.upsets:
        sources.append((paths.disturbance, np.eye(paths.disturbance.shape[1], columns, p + m)))
    kinks = {0.0: start}
    for source, drive in sources:
        for k in np.flatnonzero(source.relative_degree == 1).tolist():
            change = source.gain[k] * response[:, source.row[k], None] * drive[source.column[k]]
            kinks[source.delay[k]] = kinks.get(source.delay[k], 0) + change
    return jump.ravel(), np.array(list(kinks)), np.array(list(kinks.values())).reshape(len(kinks), -1)


@lru_cache(maxsize=32)
def _windows(count: int) -> np.ndarray:
    """Return a smooth low-pass window, and its top octave. A sharp cut would spread a kink's error over all times."""
    power = (np.arange(count // 2 + 1) / (count // 2)) ** 8
    full = np.exp(-32 * power)
    return np.stack([full, full - np.exp(-32 * 256 * power)])[:, None]


def _interpolate(samples: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Return the cubic through four neighbours; `samples` has shape (signals, times)."""
    k = np.maximum(position.astype(int), 1)
    x = position - k
    inner, outer = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
    values = samples.take(k - 1, axis=1) * (inner * (2 - x))
    for shift, weight in ((0, outer * (x - 1)), (1, -outer * x), (2, inner * (x + 1))):
        values += samples.take(k + shift, axis=1) * weight
    return values


def invert(paths: Paths, horizon: float, growth: float, band: float, tolerance: float) -> Steps | None:
    """Return the step responses up to `horizon`, or None if the tolerance is out of this method's reach.

    No root grows faster than `growth`, and the loop gain is small above the frequency `band`.
    """
    jump, times, slopes = _corners(paths)
    shape = (sum(paths.plant.shape), sum(paths.blocks))
    ringing = [
        abs(pole.imag)
        for bank in (paths.plant, paths.controller, paths.disturbance)
        for pole in (bank.all_poles.tolist() if bank else [])
        if abs(pole.real) < abs(pole.imag)
    ]
    spacing = np.pi / max(0.5 * band / math.sqrt(tolerance), 5 * band, 5 * max(ringing, default=0))

    def corners(t: np.ndarray) -> np.ndarray:
        return jump[:, None] + slopes.T @ np.maximum(t - times[:, None], 0)

    # Fast transients die out early, so each pass keeps its late times and the next looks closer at the rest.
    levels: list[tuple[float, float, np.ndarray]] = []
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
        values, end = corners(t), math.inf
        for start, spacing, remainder in levels:
            within = slice(None) if len(levels) == 1 else (t >= start) & (t < end)
            values[:, within] += _interpolate(remainder, t[within] / spacing)
            end = start
        return values.reshape(*shape, -1).transpose(2, 0, 1)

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
