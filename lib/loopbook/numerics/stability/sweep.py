"""Following a function along a line: grids taken from the model, refinement, crossings and peaks."""

import cmath
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from loopbook.errors import LoopbookError

Function = Callable[[np.ndarray], np.ndarray]

# The most that a logarithm may change between neighbours. A zero hidden between them would change it by about 2.
_LARGEST_STEP = 0.8
# An interval this short, relative to its place, that still changes fast has a zero on it.
_SHORTEST_INTERVAL = 1e-10
MAX_POINTS = 400_000
# A pole or zero with less damping than this gets grid points of its own.
_LIGHT_DAMPING = 0.3


class TooManyFrequencies(LoopbookError):
    def __init__(self) -> None:
        super().__init__(f"The gain is so high that following its phase would take over {MAX_POINTS:,} frequencies.")


class Trace(NamedTuple):
    x: np.ndarray
    turn: float
    """The whole change of phase, in radians."""
    last: complex
    """The logarithm at the end."""
    zeros: np.ndarray
    """Places where the function vanishes, as far as rounding can tell."""


def wrap(angle: np.ndarray) -> np.ndarray:
    return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))


def phase_change(phase: np.ndarray, axis: int = -1) -> np.ndarray:
    """Return the whole change of a sampled phase, in radians. Every count of encirclements is this over 2π.

    Neighbours must differ by less than π. `trace` refines a grid until they do.
    """
    return wrap(np.diff(phase, axis=axis)).sum(axis=axis)


def log_grid(low: float, high: float, density: float) -> np.ndarray:
    """Return a logarithmic grid from `low` to `high`, with at least `density` points a decade."""
    count = max(2, math.ceil(density * math.log10(high / low)) + 1)
    return low * np.exp(np.arange(count) * (math.log(high / low) / (count - 1)))


def around(centre: float, width: float) -> np.ndarray:
    """Return frequencies that close in on a resonance of this half-width."""
    steps = np.append(width / 2, log_grid(width, max(_LIGHT_DAMPING * centre, 2 * width), 5))
    return np.concatenate([centre - steps, [centre], centre + steps])


def resonances(roots: Iterable[complex]) -> list[np.ndarray]:
    return [
        around(root.imag, abs(root.real))
        for root in roots
        if _SHORTEST_INTERVAL * root.imag < abs(root.real) < _LIGHT_DAMPING * root.imag
    ]


def ripple(delay: float, high: float, step: float = 0.6) -> np.ndarray:
    """Return frequencies up to `high`, between which a delay turns by `step` radians."""
    if delay * high / step > MAX_POINTS:
        raise TooManyFrequencies
    return np.arange(1, delay * high / step) * (step / delay) if delay else np.zeros(0)


def merge(parts: Iterable[np.ndarray], low: float, high: float) -> np.ndarray:
    """Return one rising grid from `low` to `high`."""
    x = np.concatenate([*parts, [low, high]])
    x = x[(x >= low) & (x <= high)]
    x.sort()
    return x[np.concatenate([[True], x[1:] - x[:-1] > _SHORTEST_INTERVAL * x[1:]])]


@np.errstate(invalid="ignore")
def trace(logarithm: Function, x: np.ndarray, values: np.ndarray | None = None) -> Trace:
    """Refine a grid until it follows the phase of a function, which is given by its complex logarithm."""
    values = logarithm(x) if values is None else values
    while True:
        width, change = x[1:] - x[:-1], values[1:] - values[:-1]
        change.imag = wrap(change.imag)
        turn, slope = change.sum(), abs(change) / width
        if not cmath.isfinite(turn):
            return Trace(x, 0.0, 0j, x[~np.isfinite(values)])
        # Two zeros inside one interval can leave its ends alike, but they steepen its neighbours.
        padded = np.concatenate((slope[:1], slope, slope[-1:]))
        coarse = (np.maximum(np.maximum(padded[:-2], padded[2:]), slope) * width > _LARGEST_STEP).nonzero()[0]
        split = coarse[width[coarse] > _SHORTEST_INTERVAL * x[coarse + 1]] if len(coarse) else coarse
        if not len(split):
            return Trace(x, float(turn.imag), complex(values[-1]), x[coarse])
        if len(x) > MAX_POINTS:
            raise TooManyFrequencies
        pieces = 10 if len(split) < 10 else 4  # a few more points cost less than another round
        added = (x[split, None] + width[split, None] * (np.arange(1, pieces) / pieces)).ravel()
        x, values = np.concatenate([x, added]), np.concatenate([values, logarithm(added)])
        order = x.argsort()
        x, values = x[order], values[order]


def count_rhp_zeros(logarithm: Function, w: np.ndarray) -> int:
    """Return zeros minus poles in the right half of the ring that `w` spans, by the argument principle."""
    low, high = w[0], w[-1]
    # The path leans right by 1e-7 radians, so that a zero on the axis is outside.
    corner = np.pi / 2 - 1e-7
    quarter = np.linspace(1, 1 + corner, 33)
    turn = (
        trace(lambda a: logarithm(high * np.exp(1j * (a - 1))), quarter).turn
        - trace(lambda x: logarithm(x * np.exp(1j * corner)), w).turn
        - trace(lambda a: logarithm(low * np.exp(1j * (a - 1))), quarter).turn
    )
    return round(turn / np.pi)


def _vertices(x: np.ndarray, f: np.ndarray) -> np.ndarray:
    """Return where a parabola through three neighbours turns, if that could hide two crossings."""
    rise, middle = f[1:] - f[:-1], f[1:-1]
    slope = rise / (x[1:] - x[:-1])[:, None]
    is_extremum = (slope[:-1] * slope[1:] < 0) & (slope[1:] * middle > 0)
    k, column = (is_extremum & (abs(middle) < abs(rise[:-1]) + abs(rise[1:]))).nonzero()
    if not len(k):
        return x[:0]
    before, after = slope[k, column], slope[k + 1, column]
    return (x[k] + x[k + 1]) / 2 + (x[k + 2] - x[k]) / 2 * before / (before - after)


def crossings(function: Function, x: np.ndarray, values: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return (place, column) of each change of sign of a real function with values of shape (points, columns)."""
    with np.errstate(all="ignore"):
        f = function(x) if values is None else values
        for _ in range(2):
            if not len(added := _vertices(x, f)):
                break
            x, order = np.unique(np.concatenate([x, added]), return_index=True)
            f = np.concatenate([f, function(added)])[order]
        k, column = np.nonzero(((f[:-1] > 0) != (f[1:] > 0)) & np.isfinite(f[:-1] + f[1:]))
        a, b, fa, fb = x[k], x[k + 1], f[k, column], f[k + 1, column]
        close = np.maximum(np.minimum(1e-6 * np.abs(b), 1e-5 * (b - a)), 1e-14 * np.abs(b))
        for _ in range(40):  # regula falsi, as modified by Anderson and Björck (1973), on all brackets at once
            c = np.where((fb != fa) & np.isfinite(fb), b - fb * (b - a) / (fb - fa), b)
            if (np.abs(c - b) <= close).all():  # convergence is fast, so c is far closer still
                return c, column
            fc = function(c)[np.arange(len(c)), column]
            flipped, weight = fc * fb < 0, 1 - fc / fb
            a, fa = np.where(flipped, b, a), np.where(flipped, fb, fa * np.where(weight > 0, weight, 0.5))
            b, fb = c, fc
    return b, column


def peak(function: Function, x: np.ndarray) -> tuple[float, float]:
    """Return (value, place) of the maximum of a real function, closing in on the grid's three highest local maxima."""
    f = np.fmax(function(x), -np.inf)  # NaN is no peak
    padded = np.concatenate([[-np.inf], f, [-np.inf]])
    maxima = np.flatnonzero((f >= padded[:-2]) & (f >= padded[2:]))
    maxima = maxima[np.argsort(f[maxima])[-3:]]
    low, high = x[np.maximum(maxima - 1, 0)], x[np.minimum(maxima + 1, len(x) - 1)]
    best, rows = (float(f.max()), float(x[f.argmax()])), np.arange(len(maxima))
    for _ in range(2):
        points = low[:, None] + (high - low)[:, None] * (np.arange(33) / 32)
        f = np.fmax(function(points.ravel()), -np.inf).reshape(points.shape)
        top = f.argmax(axis=1)
        best = max(best, (float(f.max()), float(points.flat[f.argmax()])))
        low, high = points[rows, np.maximum(top - 1, 0)], points[rows, np.minimum(top + 1, 32)]
    return best
