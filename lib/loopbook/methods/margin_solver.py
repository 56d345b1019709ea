"""All controller settings at once, for requested gain and phase margins of the exact loci.

A damped Newton search runs on loci sampled once. Its result is then corrected against `Loop.margins`, and stands only
if that exact check confirms it.

References
----------
N. Jensen, "Nyquist analysis and design of multivariable control systems", PhD thesis, University of Alberta (1981),
section 4.4.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, product
from typing import Any

import numpy as np

from loopbook.analysis.frequency import steady_gain
from loopbook.analysis.loop import Loop, judge
from loopbook.display import Result, Table, text
from loopbook.errors import LoopbookError
from loopbook.methods.single_loop import close, per_loop
from loopbook.model.anatomy import modes_of
from loopbook.model.building import diag
from loopbook.model.pid import FILTER_FRACTION, Settings
from loopbook.model.transfer import Transfer, square
from loopbook.numerics import continuous, features, growing_poles, sharing_hint, stacks, sweep

__all__ = ["solve"]

_METHOD = "Jensen's method"
# A design counts only if every margin is this close to the request, in relative terms.
ACCURACY = 1e-3
_STARTS = 24


@lru_cache(maxsize=16)
def stable_gains(plant: Transfer) -> tuple[float, ...]:
    """Return proportional gains that stabilise the plant. A search starts from them, and keeps their signs."""
    model, count = continuous(plant), plant.shape[0]
    own = features(plant)
    low = np.diag(steady_gain(plant))
    if not low.all():
        raise LoopbookError("A diagonal element has no steady-state gain. Pair the inputs differently.")
    sizes = 1 / np.abs(np.diagonal(model(1j * own.span[0] * np.array([0.93, 2.9])), axis1=1, axis2=2)).max(axis=0)
    growing = bool(growing_poles(plant))
    patterns = islice(product((1, -1), repeat=count), 32 if growing else 1)
    factors = [3, 10, 1.5, 30, 0.7, 100, 1000, 0.3] if growing else [1, 0.3, 0.1, 0.01, 0.001]
    for factor, signs in product(factors, list(patterns)):
        gains = (factor * sizes * np.sign(low) * signs).tolist()
        if judge(Loop(plant, diag(gains))):
            return tuple(gains)
    cure = sharing_hint(modes_of(model, 0.0)) or "Add a compensator, or pair differently."
    raise LoopbookError(f"Found no proportional gains that stabilise this plant. {cure}")


@lru_cache(maxsize=16)
def _sampled(plant: Transfer) -> tuple[np.ndarray, np.ndarray]:
    own = features(plant)
    longest = own.bank.delay.max(initial=0)
    diagonal = own.bank.delay[(own.bank.row == own.bank.column) & (own.bank.delay > 0)]
    high = 12 / diagonal.min() if len(diagonal) else 300 * own.span[1]
    low = own.span[0] / 30
    w = sweep.merge(
        [own.smooth_grid(low, high, 30), sweep.ripple(longest, min(high, 150 / (longest or 1)), 0.4)], low, high
    )
    return w, continuous(plant)(1j * w)


@dataclass(frozen=True)
class _Problem:
    """The unknowns are the logarithms of the gains and, if both margins are requested, of the times."""

    plant: Transfer
    form: str
    signs: np.ndarray
    times: np.ndarray | None
    gain_margins: np.ndarray | None
    phase_margins: np.ndarray | None
    downward: bool

    def unpack(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = len(self.signs)
        return self.signs * np.exp(x[..., :count]), np.exp(x[..., count:]) if self.times is None else self.times

    def settings(self, x: np.ndarray) -> tuple[Settings, ...]:
        gains, times = (part.tolist() for part in self.unpack(x))
        return tuple(
            Settings(k, t if self.form == "PI" else math.inf, t if self.form == "PD" else 0.0)
            for k, t in zip(gains, times)
        )

    def residual(self, gain: np.ndarray, phase: np.ndarray) -> np.ndarray:
        parts = [] if self.gain_margins is None else [np.log(np.clip(gain, 1e-3, 1e4) / self.gain_margins)]
        parts += [] if self.phase_margins is None else [np.minimum(phase, 200) / self.phase_margins - 1]
        return np.concatenate(parts, axis=-1)

    def rough(self, x: np.ndarray) -> np.ndarray:
        """Return the residuals for a batch of unknowns, from the sampled loci."""
        w, values = _sampled(self.plant)
        gains, times = (np.broadcast_to(part, (len(x), len(self.signs)))[..., None] for part in self.unpack(x))
        ts = 1j * w * times if self.form != "P" else np.zeros(1)
        shape = 1 + 1 / ts if self.form == "PI" else 1 + ts / (FILTER_FRACTION * ts + 1)
        gain = values.transpose(1, 2, 0)[:, :, None] * (gains * shape).swapaxes(0, 1)
        loci = stacks.loci(gain.transpose(2, 3, 0, 1)).swapaxes(1, 2)
        gain_margin, phase = np.full((2, *loci.shape[:2]), np.inf)
        with np.errstate(all="ignore"):
            if self.gain_margins is not None:
                where, at = _crossings(loci, loci.imag > 0, np.imag)
                sizes = [(where, np.where(at.real < 0, np.abs(at), 0))]
                # Both ends of the axis are real too.
                for end in (loci[..., 0], loci[..., -1]):
                    real = np.abs(end.imag) < -0.2 * end.real
                    sizes.append((np.nonzero(real), np.abs(end[real])))
                for where, size in sizes:
                    factor = size if self.downward else 1 / size
                    np.minimum.at(gain_margin, where, np.where(factor > 1, factor, np.inf))
            if self.phase_margins is not None:
                sizes_squared = loci.real**2 + loci.imag**2
                where, at = _crossings(loci, sizes_squared > 1, lambda v: np.log(np.abs(v)))
                np.minimum.at(phase, where, np.abs(np.angle(-at, deg=True)))
                # A locus with no crossover has no phase margin to follow: let its size lead the search to one.
                phase = np.where(phase < np.inf, phase, 180 - np.log(sizes_squared.max(axis=-1)))
        return self.residual(gain_margin, phase)

    def measured(self, loop: Loop) -> tuple[np.ndarray, np.ndarray]:
        found = loop.margins()
        down = [1 / m.gain_down if m.gain_down else math.inf for m in found]
        return np.array(down if self.downward else [m.gain_up for m in found]), np.array([m.phase for m in found])

    def linearise(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residuals = self.rough(x + 1e-4 * np.eye(len(x) + 1, len(x), -1))
        return residuals[0], (residuals[1:] - residuals[0]).T / 1e-4


def _crossings(loci: np.ndarray, side: np.ndarray, level: Any) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
    trial, loop, k = np.nonzero(side[..., 1:] != side[..., :-1])
    a, b = loci[trial, loop, k], loci[trial, loop, k + 1]
    return (trial, loop), a * (b / a) ** (level(a) / (level(a) - level(b)))


def _search(problem: _Problem, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Return (error, unknowns, Jacobian) after Levenberg-Marquardt steps of limited length."""
    (residual, jacobian), damping = problem.linearise(x), 1e-3
    for _ in range(25):
        if np.abs(residual).max() < 1e-4 or damping > 30:
            break
        step = -np.linalg.solve(jacobian.T @ jacobian + damping * np.eye(len(x)), jacobian.T @ residual)
        trial = x + step / max(1, np.abs(step).max() / 0.7)
        found = problem.linearise(trial)
        gain = 1 - found[0] @ found[0] / (residual @ residual)
        if gain > 0:
            x, (residual, jacobian), damping = trial, found, damping / 8
        else:
            damping = max(20 * damping, 2e-2)
        if 0 < gain < 0.02:
            break
    return float(np.abs(residual).max()), x, jacobian


def _starts(problem: _Problem) -> Iterator[np.ndarray]:
    """Yield starting points, in an order that depends on the request alone."""
    count, gains = len(problem.signs), np.log(np.abs(stable_gains(problem.plant)))
    if problem.form == "P":
        yield gains
    own = _Problem(problem.plant, "P", problem.signs, np.ones(count), np.full(count, 4.0), None, problem.downward)
    gains = _search(own, gains)[1]
    found = Loop(continuous(problem.plant), diag((problem.signs * np.exp(gains)).tolist())).margins()
    speeds = [next((w for w in (m.phase_crossover, m.gain_crossover) if 0 < w < math.inf), 1.0) for m in found]
    times = np.log((8 if problem.form == "PI" else 0.3) / np.array(speeds))
    rng = np.random.default_rng(0)
    for n in range(_STARTS if problem.times is None else 6):
        # A loop that gives way has both less gain and less integral time.
        giving = rng.uniform(-3.5, 1, count) * (rng.random(count) < 0.7) * bool(n)
        moved = gains + (-giving / 2 if problem.downward else np.minimum(giving, 0.5))
        yield (
            moved
            if problem.times is not None
            else np.append(moved, times + 0.8 * giving + rng.normal(0, 0.3 * bool(n), count))
        )


@dataclass(frozen=True)
class Solution(Result):
    """A stable design, always. If `met` is false it is the nearest found, and its margins can be requested."""

    met: bool
    reason: str
    settings: tuple[Settings, ...]
    gain_margins: tuple[float, ...]
    phase_margins: tuple[float, ...]
    downward: bool
    """Whether the gain margins are factors by which the gains may fall, as an unstable plant needs."""
    loop: Loop

    def _table(self) -> Table:
        rows = [
            (i + 1, own.kc, own.ti, own.td, gain, phase)
            for i, (own, gain, phase) in enumerate(zip(self.settings, self.gain_margins, self.phase_margins))
        ]
        note = [] if self.met else [(self.reason, *[""] * 5)]
        return Table(
            ["loop", "kc", "ti", "td", "gain margin" + " (down)" * self.downward, "phase margin, °"], rows + note
        )


def _confirm(problem: _Problem, x: np.ndarray, jacobian: np.ndarray, steps: int) -> tuple[float, Solution] | None:
    best = None
    for _ in range(steps):
        loop = close(problem.plant, problem.settings(x))
        if not judge(loop):
            break
        gain, phase = problem.measured(loop)
        residual = problem.residual(gain, phase)
        error = float(np.abs(residual).max())
        if best and error >= best[0]:
            break
        best = error, (problem.settings(x), tuple(gain.tolist()), tuple(phase.tolist()), problem.downward, loop)
        if error < ACCURACY / 100:
            break
        x = x - np.clip(np.linalg.lstsq(jacobian, residual)[0], -0.3, 0.3)
    if best is None:
        return None
    error, found = best
    if error < 0.99 * ACCURACY:
        return error, Solution(True, "The margins are met.", *found)
    asked = [("gain margins", problem.gain_margins, found[1]), ("phase margins", problem.phase_margins, found[2])]
    nearest = " and ".join(f"{name} {text(values, 3)}" for name, wanted, values in asked if wanted is not None)
    return error, Solution(False, f"Found no stable design with those margins. The nearest has {nearest}.", *found)


@lru_cache(maxsize=16)
def _downward(plant: Transfer) -> bool:
    if not growing_poles(plant):
        return False
    return all(m.gain_up == math.inf for m in Loop(plant, diag(stable_gains(plant))).margins())


def solve(
    plant: Transfer, gain_margins: Any = None, phase_margins: Any = None, form: str = "P", *, times: Any = None
) -> Solution:
    """Return a diagonal "P", "PI" or "PD" controller that gives each loop, with the others closed, its margins.

    P takes gain margins or phase margins (degrees). PI and PD take both, or one of them and the integral or derivative
    `times`. A gain margin is the classical factor by which the gain may rise. For an unstable plant whose gains have
    no upper limit, it is the factor by which they may fall.
    """
    count = square(plant, _METHOD).shape[0]
    given = sum(value is not None for value in (gain_margins, phase_margins))
    if (form, given, times is None) not in {("P", 1, True), *((f, n, n == 2) for f in ("PI", "PD") for n in (1, 2))}:
        raise LoopbookError(
            'Form "P" takes gain margins or phase margins. "PI" and "PD" take both, or one of them and times.'
        )
    problem = _Problem(
        plant,
        form,
        np.sign(stable_gains(plant)),
        None if given == 2 else per_loop(1 if times is None else times, count, "time", 0),
        None if gain_margins is None else per_loop(gain_margins, count, "gain margin", 1, 1000),
        None if phase_margins is None else per_loop(phase_margins, count, "phase margin", 0, 180),
        _downward(plant),
    )
    misses = []
    for start in _starts(problem):
        error, x, jacobian = _search(problem, start)
        if error < 0.02 and (found := _confirm(problem, x, jacobian, 8)) and found[1].met:
            return found[1]
        misses.append((error, x, jacobian))
    ranked = sorted(misses, key=lambda miss: miss[0])
    stable = list(islice(filter(None, (_confirm(problem, x, jacobian, 1) for _, x, jacobian in ranked)), 3))
    if not stable:
        raise LoopbookError(f"Found no stable {form} design near those margins. Ask for others, or pair differently.")
    return min(stable, key=lambda found: found[0])[1]
