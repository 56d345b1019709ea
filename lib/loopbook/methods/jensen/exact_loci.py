"""Design on the Nyquist exact loci (NEL): their stability theorem, the thesis' own iteration, and its eight steps.

The exact locus of loop i is the Nyquist plot of k_i h_i, where h_i is the transfer function from input i to output i
with loop i open and all the other loops closed. It is "exact" because h_i includes the paths through those loops, which
Gershgorin bands only bound. With F = I + GK, 1 + k_i h_i = 1/(F⁻¹)_ii (eq 9.24).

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
from loopbook.analysis.loop import Loop, numerics_of
from loopbook.display import Result, Table, text
from loopbook.errors import LoopbookError, positive
from loopbook.methods.jensen.encirclements import Verdict, nyquist_test
from loopbook.methods.jensen.margin_solver import Solution, solve, stable_gains
from loopbook.model.building import delay, diag, s
from loopbook.model.properties import zpk_of
from loopbook.model.transfer import Transfer, square
from loopbook.numerics import stacks, sweep


def hold_approximation(plant: Transfer, period: float) -> Transfer:
    """Return G(s)(1 − exp(−sT))/(sT). It ignores aliasing, so it misleads near the Nyquist frequency; see `sample`.

    Parameters
    ----------
    plant
        A continuous model G.
    period
        The sampling period T, in the plant's time unit.

    Returns
    -------
    Transfer
        A continuous model of the plant behind a zero-order hold.

    Examples
    --------
    >>> from loopbook.methods import jensen
    >>> held = jensen.hold_approximation(lb.matrix([[1]]), period=2)
    >>> np.angle(held(0.1j)).round(3).tolist()  # the lag of a delay of half a period
    [[-0.1]]
    """
    return plant * ((1 - delay(positive(period, "The sampling period"))) / (period * s))


def analyze(loop: Loop) -> Verdict:
    """Test the stability of a loop with a diagonal controller by its Nyquist exact loci.

    Each locus is followed along the Nyquist contour, indented to the left of any pole on the axis, and its
    encirclements of −1 are counted. They decide stability only if the return difference is dominant all along the
    contour. The test of that is the Perron radius, which passes whatever the thesis' pairwise test does, and is all
    that the proof needs.

    Parameters
    ----------
    loop
        A square plant under a diagonal controller. Any compensator belongs in the plant: G @ K1.

    Returns
    -------
    Verdict
        The encirclements of each locus, the dominance of the return difference, and what they prove.

    References
    ----------
    Jensen (1981), theorems 3.2 and 4.1, and appendix D.

    Examples
    --------
    >>> from loopbook.methods import jensen
    >>> loop = lb.Loop(lb.load("wood-berry"), lb.diag([0.5, -0.1]))
    >>> verdict = jensen.analyze(loop)
    >>> verdict.stable, sum(verdict.encirclements) == verdict.open_loop_poles
    (True, True)
    """
    square(loop.plant, "Jensen's method")
    if (zpk_of(loop.controller).row != zpk_of(loop.controller).column).any():
        raise LoopbookError("The exact loci need a diagonal controller. Move the compensator into the plant: G @ K1.")
    return nyquist_test(loop)


@dataclass(frozen=True)
class Procedure(Result):
    """The eight steps as (name, finding), and the design at which they end."""

    steps: tuple[tuple[str, str], ...]
    solution: Solution

    def _table(self) -> Table:
        rows = [(f"{n}. {name}", finding) for n, (name, finding) in enumerate(self.steps, 1)]
        return Table(["step", "finding"], rows)


def _describe_dominance(tests: Dominance) -> str:
    if tests.diagonal:
        kind = "diagonally dominant"
    elif tests.m_matrix:
        kind = "matrix dominant"
    else:
        kind = "not dominant"
    return f"{kind}; the Perron radius peaks at {tests.perron_radius:.3g}"


def _describe_ranges(ranges: list[tuple[float, float]]) -> str:
    return " or ".join(f"{low:.3g} to {text(high, 3)}" for low, high in ranges) or "none"


def procedure(plant: Transfer, gain_margins: Any, compensator: Any = None) -> Procedure:
    """Walk through the eight steps of section 4.3, with the constant compensator K1 if one is given.

    The margins are classical, and step 6 uses `margin_solver.solve`. The thesis' own step 6 is `iterate`.

    Parameters
    ----------
    plant
        A model that is square once the compensator is attached.
    gain_margins
        The factor, above 1, by which each gain may rise: one for all loops, or one for each.
    compensator
        K1, which makes the plant Q = G K1. By default there is none.

    Returns
    -------
    Procedure
        The finding of each step, and the proportional design at which they end.

    References
    ----------
    Jensen (1981), section 4.3.

    Examples
    --------
    >>> from loopbook.methods import jensen
    >>> walk = jensen.procedure(lb.load("wood-berry"), gain_margins=3)
    >>> walk.steps[-1]
    ('Verdict', 'stable: the loci prove it')
    """
    shaped = square(plant if compensator is None else plant @ compensator, "Jensen's method")
    start = np.array(stable_gains(shaped))
    first_margins = [margins.gain_up for margins in Loop(shaped, diag(start)).margins()]
    solution = solve(shaped, gain_margins)
    verdict = analyze(solution.loop)
    with_signs = shaped @ diag(np.sign(start))
    bands = [_describe_ranges(ranges) for ranges in gain_ranges(with_signs)]
    if verdict.stable:
        proof = "the loci prove it"
    else:
        proof = f"the count of unstable closed-loop poles shows it; the loci prove nothing, since {verdict.reason}"
    steps = (
        ("Model", f"{len(start)} loops; unstable or integrating poles: {verdict.open_loop_poles or 'none'}"),
        ("Dominance of I + Q", _describe_dominance(dominance(Loop(shaped, diag(np.sign(start)))))),
        ("Gains that the Gershgorin bands allow", "; ".join(bands)),
        ("Exact loci at first gains", f"k = {text(start, 3)}: gain margins {text(first_margins, 3)}"),
        ("Margins requested", text(np.asarray(gain_margins, dtype=float))),
        ("Gains solved together", f"k = {text([settings.kc for settings in solution.settings])}. {solution.reason}"),
        ("Dominance at those gains", _describe_dominance(verdict.dominance)),
        ("Verdict", f"stable: {proof}"),
    )
    return Procedure(steps, solution)


@dataclass(frozen=True)
class Estimate(Result):
    """Horowitz's empirical correlations for one loop (eqs 4.12 to 4.14), beside the simulated values."""

    bandwidth: float
    """Where the closed loop falls to 1/√2, by default of its steady gain, in radians per time unit."""
    rise_time_range: tuple[float, float]
    """By the rule, the least and the most time from 10 to 90 %."""
    rise_time: float
    """That of the simulated step, as `Response.rise_time`. The thesis gives the rule, and no definition of its own."""
    overshoot_estimate: float
    """In percent, as is `overshoot`."""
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
        return Table(["", "by the rule", "simulated"], rows, digits=3)


def _bandwidth_and_shape(loop: Loop, index: int, relative: bool) -> tuple[float, float]:
    """Return the bandwidth ω_b, and the factor F = (ω_b/ω_x) M of eqs 4.13 and 4.14.

    The closed loop falls to 1/√2 at ω_b and to 1/2 at ω_x, and peaks at M. If `relative`, its steady gain is the unit.
    """

    def magnitude(w: np.ndarray) -> np.ndarray:
        locus = stacks.loci(numerics_of(loop).gain(w))[:, index]
        return np.abs(locus / (1 + locus))

    grid = numerics_of(loop).grid()
    steady = float(magnitude(grid[:1])[0])
    unit = steady if relative else 1.0
    if steady / unit < 0.5**0.5:
        raise LoopbookError(f"The response of loop {index + 1} starts under 0.707, so it needs relative=True.")
    w, level = sweep.crossings(lambda x: magnitude(x)[:, None] / unit - [0.5**0.5, 0.5], grid)
    if len(set(level.tolist())) < 2:
        raise LoopbookError(f"The response of loop {index + 1} never falls to half, so it has no bandwidth.")
    bandwidth, half = (numerics_of(loop).true_frequency(float(w[level == n][0])) for n in (0, 1))
    resonant_peak = sweep.peak(magnitude, grid)[0] / unit
    return bandwidth, bandwidth / half * resonant_peak


def estimate(loop: Loop, index: int, *, relative: bool = True) -> Estimate:
    """Estimate rise time (10 to 90 %), overshoot (%) and settling time from the closed loop's frequency response.

    Parameters
    ----------
    loop
        A stable loop.
    index
        The loop to estimate, counted from 0. The others stay closed.
    relative
        Whether the closed loop's gain is measured against its steady value. The thesis reads 0.707, 0.5 and the peak
        as they are, which is `relative=False`. The two agree for a loop without offset.

    Returns
    -------
    Estimate
        The rules' values beside the simulated ones. Times are in the plant's time unit. A sampled loop's output is held
        between samples, so its simulated times are whole periods.

    References
    ----------
    Jensen (1981), eqs 4.12 to 4.14, after Horowitz.

    Examples
    --------
    >>> from loopbook.methods import jensen
    >>> rules = jensen.estimate(lb.Loop(1 / lb.s, 1), 0)
    >>> np.round(rules.rise_time_range, 1).tolist(), round(rules.rise_time, 1)
    ([1.9, 2.8], 2.2)
    """
    if not loop.stability().stable:
        raise LoopbookError("Rise time and overshoot belong to a stable loop, and this one is not.")
    bandwidth, shape = _bandwidth_and_shape(loop, index, relative)
    period, slowest_pole = loop.plant.period, loop.roots(1)[0]
    decay_rate = -math.log(abs(slowest_pole)) / period if period else abs(slowest_pole.real)
    response = loop.step([0, 8 / decay_rate + 20 / bandwidth])  # long enough to settle
    return Estimate(
        bandwidth,
        rise_time_range=(2 * math.pi * 0.3 / bandwidth, 2 * math.pi * 0.45 / bandwidth),
        rise_time=float(response.rise_time[index, index]),
        overshoot_estimate=58 * shape - 39,
        overshoot=float(response.overshoot[index, index]),
        settling_estimate=7.4 / (7 * shape - 3),
        settling_time=float(response.settling_time[index, index]),
    )
