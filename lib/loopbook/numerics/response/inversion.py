"""Step responses by inverting the closed loop's Laplace or z transform with an FFT.

This is the Fourier-series method for the Bromwich integral: see J. Abate and W. Whitt, "The Fourier-series method for
inverting transforms of probability distributions", Queueing Systems 10 (1992), 5-88.

The jumps and kinks that a step causes are known from the model. They are taken out in closed form, so that the FFT
sees a smooth remainder, and an estimate of the error decides whether the result stands.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, sparse

from loopbook.errors import LoopbookError
from loopbook.numerics.response.steps import ON_TIME, Columns, Discontinuities, Paths, Steps, held_between_samples

# The FFT's period over the horizon, and the damping over one period: later times alias in at exp(−18) = 2e-8.
_PERIOD = 1.2
_DAMPING = 18.0
# Past this many points stepping in time is faster, unless the plant is large. Memory sets the other limit.
_MOST_POINTS = 2**15
_MOST_VALUES = 2**24
_FIRST_PASS_VALUES = 2**21
# With a number of values between these two, a finer first pass costs less than a second pass.
_CHEAP_VALUES = (2**11, 2**14)
# For a looser tolerance than this, the first guess at the spacing is often too coarse.
_LOOSE = 1.3e-3
# Grids up to this size are kept for the next move of a slider.
_MOST_KEPT = 50_000
# Times are read in blocks of this many, which fit the processor's cache.
_BLOCK = 8192
# A time that is this share short of a jump's is that time, but for rounding.
_SAME_TIME = 1e-11


class _Grid(NamedTuple):
    """What one FFT needs that does not depend on the controller."""

    s: np.ndarray
    corner_transforms: np.ndarray
    """The transforms, times s, of each jump and of a ramp from each kink."""
    windows: np.ndarray
    t: np.ndarray
    undamp: np.ndarray
    ramps: np.ndarray
    aliases: np.ndarray


def _ramps(jump_times: tuple[float, ...], times: tuple[float, ...], t: np.ndarray) -> np.ndarray:
    return np.vstack([t >= np.array(jump_times)[:, None], np.maximum(t - np.array(times)[:, None], 0)])


def _grid(count: int, horizon: float, growth: float, jump_times: tuple[float, ...], times: tuple[float, ...]) -> _Grid:
    period = _PERIOD * horizon
    spacing, sigma = period / count, growth + _DAMPING / period
    s = sigma + (2j * np.pi / period) * np.arange(count // 2 + 1)
    t = spacing * np.arange(int(horizon / spacing) + 4)
    # A smooth low-pass window, and its top octave. A sharp cut would spread a kink's error over all times.
    power = (np.arange(len(s)) / (count // 2)) ** 8
    full = np.exp(-32 * power)
    delayed = np.exp(-np.array(times)[:, None] * s)
    return _Grid(
        s,
        np.vstack([delayed[np.searchsorted(times, jump_times)], delayed / s]),
        np.stack([full, full - np.exp(-32 * 256 * power)])[:, None] / s,
        t,
        np.exp(sigma * t) / spacing,
        _ramps(jump_times, times, t),
        # The ramps grow without bound, so their alias from the next period is not negligible.
        math.exp(-sigma * period) * _ramps(jump_times, times, t + period),
    )


def _reader(asked: bytes, times: tuple[float, ...], levels: tuple[tuple[float, float, int], ...]) -> Any:
    """Return the matrix that reads a table at the times asked for.

    The table has the samples, which are read by cubics through four neighbours. Below them it has the offset, and
    then the slope, of the straight line that the ramps add up to after each kink.
    """
    t = np.frombuffer(asked)
    starts, spacings, lengths = np.array(levels).T
    level = (t[:, None] < starts).sum(axis=1)
    position = t / spacings[level]
    k = np.maximum(position.astype(int), 1)
    x = position - k
    inner, outer = x * (x - 1) / 6, (x + 1) * (x - 2) / 2
    weights = np.stack([inner * (2 - x), outer * (x - 1), -outer * x, inner * (x + 1), np.ones(len(t)), t], axis=1)
    sample = k + (lengths.cumsum() - lengths).astype(int)[level]
    line = int(lengths.sum()) + np.searchsorted(times, t * (1 + _SAME_TIME), "right") - 1
    rows = np.stack([sample - 1, sample, sample + 1, sample + 2, line, line + len(times)], axis=1)
    shape = len(t), int(lengths.sum()) + 2 * len(times)
    return sparse.csr_array((weights.ravel(), rows.ravel(), np.arange(0, weights.size + 1, 6)), shape=shape)


# A scenario is read once for each time at which something steps, and for each of its signals and measures.
_kept_grid, _kept_reader = lru_cache(maxsize=8)(_grid), lru_cache(maxsize=40)(_reader)


class _Pass(NamedTuple):
    """The result of one FFT, and its error at each time as a multiple of what is allowed."""

    t: np.ndarray
    remainder: np.ndarray
    excess: np.ndarray


class _Inverter:
    """Runs FFTs over ever shorter horizons, and keeps track of how large each response is."""

    def __init__(self, paths: Paths, corners: Discontinuities, horizon: float, growth: float, tolerance: float) -> None:
        self.paths, self.growth, self.tolerance = paths, growth, tolerance
        self.jump_times, self.times, self.corners = corners
        self._sizes = paths.error_scales(horizon)
        self._largest: np.ndarray | None = None

    def run(self, count: int, horizon: float) -> _Pass | None:
        """Invert with `count` points, or return None if rounding would swamp the result."""
        make_grid = _kept_grid if count * (len(self.times) + 1) < _MOST_KEPT else _grid
        grid, corners = make_grid(count, horizon, self.growth, self.jump_times, self.times), self.corners
        with np.errstate(divide="ignore", invalid="ignore"):  # the line may pass through a pole of the plant
            spectrum = self.paths(grid.s).transpose(1, 2, 0).reshape(len(corners), -1)
        if self._largest is None:
            # A response that is still zero, as before a delay has passed, is judged against its later mean.
            self._largest = 1e-3 * np.abs(spectrum[:, 0])
        # Undoing the damping magnifies rounding, which swamps the response if a growing mode is hardly seen.
        energy = np.linalg.norm(spectrum * grid.windows[0], axis=1) if self.growth else 0.0
        rounding = 1e-14 * energy / count * grid.undamp[-1]

        spectrum = spectrum - corners @ grid.corner_transforms
        remainder, octave = fft.irfft(spectrum * grid.windows)[..., : len(grid.t)] * grid.undamp
        remainder += corners @ grid.aliases
        np.abs(octave, out=octave)  # what the top octave adds is the estimate of the error
        self._largest = np.maximum(self._largest, (np.abs(remainder + corners @ grid.ramps) - 3 * octave).max(axis=1))
        sizes = self._sizes(self._largest.reshape(self.paths.shape)).ravel()
        excess = (octave / (0.8 * self.tolerance * sizes[:, None])).max(axis=0)
        if not excess.max() < math.inf or (self.growth and (rounding > self.tolerance * sizes).any()):
            return None
        return _Pass(grid.t, remainder, excess)

    def steps(self, levels: list[tuple[float, float, int]], samples: list[np.ndarray]) -> Steps:
        """Return the responses, given each level's (first time, spacing, length) and all their samples."""
        times = self.times
        jumps, kinks = self.corners.T[: len(self.jump_times)], self.corners.T[len(self.jump_times) :]
        changes = -np.array(times)[:, None] * kinks
        changes[[times.index(time) for time in self.jump_times]] += jumps
        offsets = changes.cumsum(axis=0)
        table = np.concatenate([*samples, offsets, kinks.cumsum(axis=0)]).reshape(-1, *self.paths.shape)

        def at(t: np.ndarray, columns: Columns = slice(None)) -> np.ndarray:
            chosen, t = table[..., columns], np.asarray(t, dtype=float)
            flat, values = chosen.reshape(len(table), -1), np.empty((len(t), chosen[0].size))
            read = _kept_reader if len(t) <= _BLOCK else _reader
            for start in range(0, len(t), _BLOCK):
                values[start : start + _BLOCK] = read(t[start : start + _BLOCK].tobytes(), times, tuple(levels)) @ flat
            return values.reshape(-1, *chosen.shape[1:])

        def mesh() -> np.ndarray:
            before_jumps = np.array(self.jump_times[1:]) * (1 - 1e-9)
            return np.concatenate([times, before_jumps, *(h * np.arange(length) for _, h, length in levels)])

        return Steps(at, mesh, self.paths.shape[0])


def _highest_resonance(paths: Paths) -> float:
    poles = (pole for zpk in paths.blocks() for of_term in zpk.poles for pole in of_term)
    return max((abs(pole.imag) for pole in poles if abs(pole.real) < abs(pole.imag)), default=0.0)


def _most_points(paths: Paths, oscillates: bool) -> float:
    """Return the length of FFT beyond which stepping is the better way."""
    # Stepping has to follow every cycle of an oscillating loop, and every state of a large one.
    if not oscillates and len(paths.blocks()[0].gain) <= 36:
        return _MOST_POINTS
    signals = math.prod(paths.shape)
    return _MOST_VALUES / signals / (1 if signals > 100 else 4)


def _first_spacing(paths: Paths, horizon: float, band: float, tolerance: float) -> float:
    """Guess the spacing, from an error that falls with its square. Each pass then measures its own error."""
    signals = math.prod(paths.shape)
    values = signals * horizon * 0.55 * paths.bandwidth_share * band / math.sqrt(tolerance) / np.pi
    cheap = min(max(values * math.sqrt(tolerance / _LOOSE), _CHEAP_VALUES[0]), _CHEAP_VALUES[1])
    # A large plant starts more coarsely, to save memory.
    return horizon * signals / min(max(values, cheap), _FIRST_PASS_VALUES)


def invert(paths: Paths, horizon: float, growth: float, band: float, tolerance: float) -> Steps | None:
    """Return the step responses up to `horizon`, or None if the tolerance is out of this method's reach.

    No closed-loop pole is right of `growth`, and the loop gain is small above the frequency `band`.
    """
    if not (corners := paths.discontinuities(horizon, _PERIOD * horizon)):
        return None
    inverter, resonance = _Inverter(paths, corners, horizon, growth, tolerance), _highest_resonance(paths)
    spacing = _first_spacing(paths, horizon, band, tolerance)
    # It is never so coarse that an oscillation could hide.
    spacing = min(spacing, np.pi / (5 * max(band, resonance)))
    most = _most_points(paths, oscillates=bool(resonance or growth))
    # Fast transients die out early, so each pass keeps its late times and the next looks closer at the rest.
    levels: list[tuple[float, float, int]] = []
    samples = []
    while horizon / spacing <= most:
        count = 2 * fft.next_fast_len(max(128, int(_PERIOD * horizon / spacing / 2)), real=True)
        if (result := inverter.run(count, horizon)) is None:
            return None
        spacing, worst = float(result.t[1]), result.excess.max()
        good_from = 0.0 if worst <= 1 else result.t[np.flatnonzero(result.excess > 0.5)[-1]] + 4 * spacing
        if good_from < horizon / 2:
            levels.append((good_from, spacing, len(result.t)))
            samples.append(result.remainder.T)
            horizon = good_from
        elif count * worst**0.5 > most:
            return None
        if worst <= 1:
            return inverter.steps(levels, samples)
        spacing /= min(2 ** math.ceil(math.log2(1.2 * worst**0.5)), 8)
    return None


def invert_sampled(paths: Paths, period: float, horizon: float, radius: float) -> Steps:
    """Return the step responses of a sampled loop, held between samples. No pole lies outside `radius`."""
    samples = int(horizon / period + ON_TIME) + 1
    count = 2 * fft.next_fast_len(2 * samples + 32, real=True)
    radius *= math.exp(28 / count)
    z = radius * np.exp(2j * np.pi * np.arange(count // 2 + 1) / count)
    with np.errstate(all="ignore"):
        values = paths(z)
    if not np.isfinite(values).all():
        raise LoopbookError("An inner algebraic loop has a gain of 1. Solve its equation for another signal.")
    pulses = fft.irfft(values, axis=0)[:samples] * (radius ** np.arange(samples))[:, None, None]
    return held_between_samples(pulses.cumsum(axis=0), period)
