"""Step responses by inverting the closed loop's Laplace or z transform with an FFT.

The jumps and kinks that a step causes are known from the model. They are taken out in closed form, so that the FFT
sees a smooth remainder, and an estimate of the error decides whether the result stands.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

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
# Grids up to this size are kept for the next move of a slider.
_MOST_KEPT = 50_000


@dataclass(frozen=True)
class Paths:
    """The blocks of a loop. Columns are steps in the setpoints, then, if `upsets`, in the loads and disturbances."""

    plant: Bank
    controller: Bank
    disturbance: Bank | None
    upsets: bool
    moves: bool = False
    """Whether the signals are the control moves u. Otherwise they are the outputs y."""
    setpoint: int | None = None
    """The one column wanted, of a loop without upsets."""

    @cached_property
    def chosen(self) -> slice:
        return slice(None) if self.setpoint is None else slice(self.setpoint, self.setpoint + 1)

    @cached_property
    def blocks(self) -> list[int]:
        """The number of columns of each kind."""
        extra = [self.plant.shape[1], *([self.disturbance.shape[1]] if self.disturbance else [])]
        return [self.plant.shape[0] if self.setpoint is None else 1, *(extra if self.upsets else [])]

    @cached_property
    def shape(self) -> tuple[int, int]:
        return self.plant.shape[self.moves], sum(self.blocks)

    def __call__(self, s: np.ndarray) -> np.ndarray:
        """Return the closed loop from the columns to the signals, shape (points, signals, columns)."""
        plant, controller = self.plant(s), self.controller(s)
        if plant.shape[1] <= plant.shape[2]:
            action = stacks.product(controller, stacks.inverse(stacks.plus_identity(stacks.product(plant, controller))))
        else:  # the same matrix, by the smaller inverse
            action = stacks.product(stacks.inverse(stacks.plus_identity(stacks.product(controller, plant))), controller)
        action = action[..., self.chosen]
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


def _corners(paths: Paths) -> tuple[tuple[float, ...], np.ndarray]:
    """Return the times of the kinks, and for each signal its jump at time 0, then its change of slope at each."""
    (p, m), columns, bank = paths.plant.shape, paths.plant.shape[0] + sum(paths.blocks[1:]), paths.controller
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
    jump = direct if paths.moves else np.zeros((p, columns))
    return tuple(kinks), np.array([jump, *kinks.values()])[..., paths.chosen].reshape(len(kinks) + 1, -1).T


class _Grid(NamedTuple):
    """What one FFT needs that does not depend on the controller."""

    s: np.ndarray
    corners: np.ndarray
    """The transforms, times s, of a jump at 0 and of a ramp from each kink."""
    windows: np.ndarray
    t: np.ndarray
    undamp: np.ndarray
    ramps: np.ndarray
    aliases: np.ndarray


def _ramps(times: tuple[float, ...], t: np.ndarray) -> np.ndarray:
    return np.vstack([np.ones(len(t)), np.maximum(t - np.array(times)[:, None], 0)])


@lru_cache(maxsize=8)
def _grid(count: int, horizon: float, growth: float, times: tuple[float, ...]) -> _Grid:
    period = _PERIOD * horizon
    spacing, sigma = period / count, growth + _DAMPING / period
    s = sigma + (2j * np.pi / period) * np.arange(count // 2 + 1)
    t = spacing * np.arange(int(horizon / spacing) + 4)
    # A smooth low-pass window, and its top octave. A sharp cut would spread a kink's error over all times.
    power = (np.arange(len(s)) / (count // 2)) ** 8
    full = np.exp(-32 * power)
    return _Grid(
        s,
        np.vstack([np.ones(len(s)), np.exp(-np.array(times)[:, None] * s) / s]),
        np.stack([full, full - np.exp(-32 * 256 * power)])[:, None] / s,
        t,
        np.exp(sigma * t) / spacing,
        _ramps(times, t),
        # The ramps grow without bound, so their alias from the next period is not negligible.
        math.exp(-sigma * period) * _ramps(times, t + period),
    )


@lru_cache(maxsize=8)
def _reader(
    asked: bytes, times: tuple[float, ...], levels: tuple[tuple[float, float, int], ...]
) -> tuple[Any, np.ndarray]:
    """Return the matrices that read samples, by cubics through four neighbours, and ramps at the times asked for."""
    t = np.frombuffer(asked)
    starts, spacings, lengths = np.array(levels).T
    level = (t[:, None] < starts).sum(axis=1)
    position = t / spacings[level]
    k = np.maximum(position.astype(int), 1)
    x = position - k
    inner, outer = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
    weights = np.stack([inner * (2 - x), outer * (x - 1), -outer * x, inner * (x + 1)], axis=1).ravel()
    columns = (k + (lengths.cumsum() - lengths).astype(int)[level])[:, None] + np.arange(-1, 3)
    rows = np.arange(0, len(weights) + 1, 4)
    return sparse.csr_array((weights, columns.ravel(), rows), shape=(len(t), int(lengths.sum()))), _ramps(times, t).T


def invert(paths: Paths, horizon: float, growth: float, band: float, tolerance: float) -> Steps | None:
    """Return the step responses up to `horizon`, or None if the tolerance is out of this method's reach.

    No root grows faster than `growth`, and the loop gain is small above the frequency `band`.
    """
    times, corners = _corners(paths)
    ringing = [
        abs(pole.imag)
        for bank in (paths.plant, paths.controller, paths.disturbance)
        for pole in (bank.all_poles.tolist() if bank else [])
        if abs(pole.real) < abs(pole.imag)
    ]
    spacing = np.pi / max(0.55 * band / math.sqrt(tolerance), 5 * band, 5 * max(ringing, default=0))

    # Stepping has to follow every swing of a ringing loop, and every state of a large one.
    slow_to_step, signals = ringing or growth or len(paths.plant.gain) > 36, len(corners)
    most = _MOST_VALUES / signals / (1 if signals > 100 else 4) if slow_to_step else _MOST_POINTS
    # Fast transients die out early, so each pass keeps its late times and the next looks closer at the rest.
    levels: list[tuple[float, float, int]] = []
    samples, largest = [], None
    while True:
        if horizon / spacing > most:
            return None
        count = 2 * fft.next_fast_len(max(128, int(_PERIOD * horizon / spacing / 2)), real=True)
        grid = (_grid if count * (len(times) + 1) < _MOST_KEPT else _grid.__wrapped__)(count, horizon, growth, times)
        spacing, spectrum = grid.t[1], paths(grid.s).transpose(1, 2, 0).reshape(signals, -1)
        if largest is None:
            # A response that is still zero, as before a delay has passed, is judged against its later mean.
            largest = 1e-3 * np.abs(spectrum[:, 0])
        spectrum = spectrum - corners @ grid.corners
        remainder, octave = fft.irfft(spectrum * grid.windows)[..., : len(grid.t)] * grid.undamp
        remainder += corners @ grid.aliases
        np.abs(octave, out=octave)
        largest = np.maximum(largest, (np.abs(remainder + corners @ grid.ramps) - 3 * octave).max(axis=1))
        excess = (octave / (0.8 * tolerance * paths.sizes(largest.reshape(paths.shape)).reshape(-1, 1))).max(axis=0)
        if not (worst := excess.max()) < math.inf:
            return None
        last = 0.0 if worst <= 1 else grid.t[np.flatnonzero(excess > 0.5)[-1]] + 4 * spacing
        if last < horizon / 2:
            levels.append((last, spacing, len(grid.t)))
            samples.append(remainder.T)
            horizon = last
        elif count * worst**0.5 > most:
            return None
        if worst <= 1:
            break
        spacing /= min(2 ** math.ceil(math.log2(1.2 * worst**0.5)), 8)
    joined = np.concatenate(samples)

    def at(t: np.ndarray) -> np.ndarray:
        read = _reader if len(t) * (len(times) + 1) < _MOST_KEPT else _reader.__wrapped__
        cubics, ramps = read(np.asarray(t, dtype=float).tobytes(), times, tuple(levels))
        return (cubics @ joined + ramps @ corners.T).reshape(-1, *paths.shape)

    return Steps(at, lambda: np.concatenate([times, *(h * np.arange(length) for _, h, length in levels)]))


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
