"""Design on the exact loci: their stability theorem, the thesis' own iteration, and its eight steps.

References
----------
N. Jensen, "Nyquist analysis and design of multivariable control systems", PhD thesis, University of Alberta (1981),
chapter 4.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopbook.analysis.dominance import Dominance, dominance, gain_ranges
from loopbook.analysis.loop import Loop, judge, numerics_of
from loopbook.analysis.transmittance import exact_loci
from loopbook.display import Result, Table, text
from loopbook.errors import LoopbookError, positive
from loopbook.methods.margin_solver import Solution, solve, stable_gains
from loopbook.methods.single_loop import per_loop
from loopbook.model.anatomy import terms_of
from loopbook.model.building import delay, diag, s
from loopbook.model.transfer import Transfer, square
from loopbook.numerics import Stability, contour_of, lasting_poles, stacks, sweep

__all__ = ["analyze", "estimate", "hold_approximation", "iterate", "procedure"]


def hold_approximation(plant: Transfer, period: float) -> Transfer:
    """Return G(s)(1 − exp(−sT))/(sT). It ignores aliasing, so it misleads near the Nyquist frequency; see `sample`."""
    return plant * ((1 - delay(positive(period, "The sampling period"))) / (period * s))


def _enclosed(verdict: Stability) -> float:
    """Return the roots inside the thesis' contour, which passes left of whatever lies on the axis."""
    if not contour_of(verdict).discs:
        return math.nan
    return verdict.unstable_roots + sum(disc.roots * (2 if disc.frequency else 1) for disc in contour_of(verdict).discs)


@dataclass(frozen=True)
class Verdict(Result):
    """Encirclements of −1 are anticlockwise, and integrators count among the open-loop poles (appendix D)."""

    stable: bool | None
    """By theorem 4.1; None if the return difference is not dominant, so that the loci prove nothing."""
    encirclements: tuple[float, ...]
    diagonal_encirclements: tuple[float, ...]
    """Those of the diagonal elements, which serve theorem 3.2 in the same way."""
    open_loop_poles: int
    dominance: Dominance


def analyze(loop: Loop) -> Verdict:
    """Judge a loop with a diagonal controller by its exact loci."""
    count = square(loop.plant, "Jensen's method").shape[0]
    if (terms_of(loop.controller).row != terms_of(loop.controller).column).any():
        raise LoopbookError("The exact loci need a diagonal controller. Move the compensator into the plant: G @ K1.")
    exact, diagonal = [], []
    for i in range(count):
        # 1 + L_i is the ratio of det F with loop i closed and open, so its turns are a difference of root counts.
        own, opened = loop.controller[i, i], loop.only([j for j in range(count) if j != i])
        exact.append(_enclosed(judge(opened)) + len(lasting_poles(own)) - _enclosed(judge(loop)))
        diagonal.append(len(lasting_poles(loop.plant[i, i] @ own)) - _enclosed(judge(Loop(loop.plant[i, i], own))))
    poles, tests = len(lasting_poles(loop.plant)) + len(lasting_poles(loop.controller)), dominance(loop)
    # Dominance on the axis says nothing of unstable poles off the diagonal, so the count must also be the true one.
    decided = tests.m_matrix and (sum(exact) == poles) == judge(loop).stable and math.isfinite(sum(exact))
    return Verdict(sum(exact) == poles if decided else None, tuple(exact), tuple(diagonal), poles, tests)


@dataclass(frozen=True, eq=False)
class Iterations(Result):
    converged: bool
    stable: bool
    gains: np.ndarray
    """One row an iterate, the start first."""
    residuals: np.ndarray
    sensitivity: np.ndarray
    """∂|L_i|/∂|k_j| at the last iterate (eq 5.16)."""

    def _table(self) -> Table:
        return Table(["step", "gains", "residuals"], zip(range(len(self.gains)), self.gains, self.residuals))


def _frozen(loop: Loop, angles: np.ndarray) -> np.ndarray:
    """Return the frequency at which each locus crosses its ray from the origin furthest out."""

    def turned(w: np.ndarray) -> np.ndarray:
        return -stacks.loci(numerics_of(loop).gain(w)) * np.exp(-1j * angles)

    grid = numerics_of(loop).grid()
    w, which = sweep.crossings(lambda x: turned(x).imag, grid)
    # A sampled locus ends on the real axis.
    w, which = np.append(w, [grid[-1]] * len(angles)), np.append(which, np.arange(len(angles)))
    values = turned(w)[np.arange(len(w)), which]
    reach = np.where(np.abs(values.imag) < 0.01 * values.real, values.real, 0) * (
        which == np.arange(len(angles))[:, None]
    )
    if not reach.max(axis=1).all():
        raise LoopbookError(
            f"Locus {reach.max(axis=1).argmin() + 1} never reaches the phase at which its margin is read."
        )
    return np.array([numerics_of(loop).true_frequency(x) for x in w[reach.argmax(axis=1)]])


def iterate(
    plant: Transfer, start: Any, gain_margins: Any = None, phase_margins: Any = None, *, relaxation: float = 1.0
) -> Iterations:
    """Run the thesis' iteration for proportional gains (eqs 4.15 to 4.17), to a residual of 1e-6 or 60 steps.

    It differentiates at frozen frequencies and has no safeguard, so it can end at an unstable design. `solve` cannot.
    """
    count = square(plant, "Jensen's method").shape[0]
    if (gain_margins is None) == (phase_margins is None):
        raise LoopbookError("The iteration takes gain margins or phase margins, not both.")
    target = np.ones(count) if gain_margins is None else 1 / per_loop(gain_margins, count, "gain margin", 1)
    angles = (
        np.zeros(count) if phase_margins is None else np.radians(per_loop(phase_margins, count, "phase margin", 0, 180))
    )
    gains, residuals = [per_loop(start, count, "starting gain", -math.inf)], []
    while True:
        k = gains[-1]
        loop = Loop(plant, diag(k))
        w = _frozen(loop, angles)
        sizes = [
            np.abs(np.diag(exact_loci(Loop(plant, diag(k * f)), w))) for f in 1 + 1e-7 * np.eye(count + 1, count, -1)
        ]
        sensitivity = (np.array(sizes[1:]) - sizes[0]).T / (1e-7 * np.abs(k))
        residuals.append(target - sizes[0])
        converged = bool(np.abs(residuals[-1]).max() < 1e-6)
        if converged or len(gains) > 60:
            return Iterations(converged, judge(loop).stable, np.array(gains), np.array(residuals), sensitivity)
        gains.append(
            k + positive(relaxation, "The relaxation") * np.sign(k) * np.linalg.lstsq(sensitivity, residuals[-1])[0]
        )


@dataclass(frozen=True)
class Procedure(Result):
    steps: tuple[tuple[str, str], ...]
    solution: Solution

    def _table(self) -> Table:
        return Table(["step", "finding"], [(f"{n}. {name}", found) for n, (name, found) in enumerate(self.steps, 1)])


def procedure(plant: Transfer, gain_margins: Any, compensator: Any = None) -> Procedure:
    """Walk through the eight steps of section 4.3, with the constant compensator K1 if one is given."""
    shaped = square(plant if compensator is None else plant @ compensator, "Jensen's method")
    start = np.array(stable_gains(shaped))
    first, solution = Loop(shaped, diag(start)), solve(shaped, gain_margins)
    verdict = analyze(solution.loop)

    def describe(tests: Dominance) -> str:
        kind = "diagonally dominant" if tests.diagonal else "matrix dominant" if tests.m_matrix else "not dominant"
        return f"{kind}; the Perron radius peaks at {tests.perron_radius:.3g}"

    bands = [
        " or ".join(f"{a:.3g} to {text(b, 3)}" for a, b in own) or "none"
        for own in gain_ranges(shaped @ diag(np.sign(start)))
    ]
    proof = "the loci prove it" if verdict.stable else "the loci cannot prove it, but the exact root count does"
    steps = (
        ("Model", f"{len(start)} loops; unstable or integrating poles: {verdict.open_loop_poles or 'none'}"),
        ("Dominance of I + Q", describe(dominance(Loop(shaped, diag(np.sign(start)))))),
        ("Gains that the Gershgorin bands allow", "; ".join(bands)),
        (
            "Exact loci at first gains",
            f"k = {text(start, 3)}: gain margins {text([m.gain_up for m in first.margins()], 3)}",
        ),
        ("Margins requested", text(np.asarray(gain_margins, dtype=float))),
        ("Gains solved together", f"k = {text([own.kc for own in solution.settings])}. {solution.reason}"),
        ("Dominance at those gains", describe(verdict.dominance)),
        ("Verdict", f"stable: {proof}"),
    )
    return Procedure(steps, solution)


@dataclass(frozen=True)
class Estimate(Result):
    """Horowitz's rules of thumb for one loop (eqs 4.12 to 4.14), beside the simulated values."""

    bandwidth: float
    rise_time_range: tuple[float, float]
    rise_time: float
    overshoot_estimate: float
    overshoot: float
    settling_estimate: float
    """Eq 4.14 as our copy has it, 7.4/(7 F − 3). It has no time dimension, so it cannot be right as it stands."""
    settling_time: float

    def _table(self) -> Table:
        rows = [
            ("bandwidth", None, self.bandwidth),
            ("rise time", "{:.3g} to {:.3g}".format(*self.rise_time_range), self.rise_time),
            ("overshoot, %", self.overshoot_estimate, self.overshoot),
            ("settling time", f"{self.settling_estimate:.3g} (the rule is garbled in our copy)", self.settling_time),
        ]
        return Table(["", "by the rule", "true"], rows, digits=3)


def estimate(loop: Loop, index: int) -> Estimate:
    """Estimate rise time (10 to 90 %), overshoot (%) and settling time from the closed loop's frequency response."""
    if not loop.stability().stable:
        raise LoopbookError("Rise time and overshoot belong to a stable loop, and this one is not.")

    def size(w: np.ndarray) -> np.ndarray:
        locus = stacks.loci(numerics_of(loop).gain(w))[:, index]
        return np.abs(locus / (1 + locus))

    grid = numerics_of(loop).grid()
    w, level = sweep.crossings(lambda x: size(x)[:, None] / size(grid[:1]) - [0.5**0.5, 0.5], grid)
    if len(set(level.tolist())) < 2:
        raise LoopbookError(f"The response of loop {index + 1} never falls to half, so it has no bandwidth.")
    bandwidth, half = (numerics_of(loop).true_frequency(float(w[level == n][0])) for n in (0, 1))
    shape = bandwidth / half * sweep.peak(size, grid)[0] / float(size(grid[:1])[0])
    slowest = (
        abs(loop.roots(1)[0].real) if not loop.plant.period else -math.log(abs(loop.roots(1)[0])) / loop.plant.period
    )
    end = 8 / slowest + 20 / bandwidth
    run = loop.step(np.union1d(np.linspace(0, 20 / bandwidth, 2001), [end]))
    t, y = run.t, run.y[:, index, index] / run.y[-1, index, index]
    if period := loop.plant.period:  # join the samples, or the rise would be a whole number of periods
        t = np.arange(0, end, period)
        y = loop.step(t).y[:, index, index] / run.y[-1, index, index]
    start, stop = (np.interp(part, np.maximum.accumulate(y), t) for part in (0.1, 0.9))
    return Estimate(
        bandwidth,
        (2 * math.pi * 0.3 / bandwidth, 2 * math.pi * 0.45 / bandwidth),
        float(stop - start),
        58 * shape - 39,
        float(run.overshoot[index, index]),
        7.4 / (7 * shape - 3),
        float(run.settling_time[index, index]),
    )
