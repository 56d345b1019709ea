"""The thesis' own iteration for the constants of P, PI and PD controllers, and its reading of a gain margin.

Frequencies are those of the w plane if the plant is sampled.

References
----------
Jensen (1981), section 4.4.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopbook.analysis.loop import Loop, numerics_of, stability_of
from loopbook.display import Result, Table
from loopbook.errors import LoopbookError, positive
from loopbook.methods.single_loop import close, per_loop
from loopbook.model.pid import Settings
from loopbook.model.transfer import Transfer, square
from loopbook.numerics import continuous, stacks, sweep

THESIS_TOLERANCE = 0.1
"""The residual under which the thesis' gains were accepted (section 5.2)."""
_MAX_STEPS = 60
# The relative change of a gain in a difference quotient: near the root of the rounding error, where it is most exact.
_DIFFERENCE_STEP = 1e-7
# A point within this angle of a ray, in radians, lies on it. The end of a sampled locus needs the slack.
_PHASE_TOLERANCE = 0.01
# The relative spacing of three frequencies whose parabola places a minimum, and the most that it may move it.
_SPACING, _LONGEST_SHIFT = 1e-4, 1e-2
# A step that multiplies a loop's controller by more than this has left the linearisation far behind.
_DIVERGENT_FACTOR = 1e3


@dataclass(frozen=True, eq=False)
class Iterations(Result):
    """The course of the thesis' iteration. `converged` and `stable` describe its last iterate."""

    converged: bool
    stable: bool
    """By the count of unstable closed-loop poles. The iteration itself never looks at it."""
    gains: np.ndarray
    """The proportional gains, one row an iterate, the start first."""
    residuals: np.ndarray
    """The vector b of eq 4.15: the target of each locus less its reading, one row an iterate. Complex for PI and PD."""
    sensitivity: np.ndarray
    """The matrix A at the last iterate. For P control, the slope of reading i against |k_j| (eq 5.16)."""
    constants: np.ndarray
    """K_I or K_D of eqs 4.22 and 4.19, one row an iterate. Zero for P control."""
    settings: tuple[Settings, ...]
    """The last iterate, as `pid` takes it."""
    loop: Loop
    """Its closed loop."""
    reason: str
    """A sentence that says why the iteration stopped."""

    def _table(self) -> Table:
        steps = range(len(self.gains))
        if not np.iscomplexobj(self.residuals):
            return Table(["step", "gains", "residuals"], zip(steps, self.gains, self.residuals))
        rows = zip(steps, self.gains, self.constants, np.abs(self.residuals))
        return Table(["step", "gains", "K_I or K_D", "|residuals|"], rows)


def _crossover_frequencies(loop: Loop, angles: np.ndarray) -> np.ndarray:
    """Return where each locus has the phase −180° + its angle. Of several, take the one of largest magnitude."""

    def rotated(w: np.ndarray) -> np.ndarray:
        return -stacks.loci(numerics_of(loop).gain(w)) * np.exp(-1j * angles)

    grid = numerics_of(loop).grid()
    w, which = sweep.crossings(lambda x: rotated(x).imag, grid)
    # A sampled locus ends on the real axis.
    w, which = np.append(w, [grid[-1]] * len(angles)), np.append(which, np.arange(len(angles)))
    values = rotated(w)[np.arange(len(w)), which]
    at_phase = np.abs(values.imag) < _PHASE_TOLERANCE * values.real
    of_locus = which == np.arange(len(angles))[:, None]
    magnitudes = np.where(at_phase & of_locus, values.real, 0)
    largest = magnitudes.max(axis=1)
    if not largest.all():
        raise LoopbookError(f"Locus {largest.argmin() + 1} never reaches the phase at which its margin is read.")
    return w[magnitudes.argmax(axis=1)]


def _nearest(loop: Loop, index: int, grid: np.ndarray) -> float:
    """Return the frequency at which one locus is nearest to −1."""

    def negative_distance(w: np.ndarray) -> np.ndarray:
        return -np.abs(1 + stacks.loci(numerics_of(loop).gain(w))[:, index])

    w = sweep.peak(negative_distance, grid)[1]
    # The distance is flat there, but the real part is not, so the place needs more digits than the search gives.
    for _ in range(2):
        before, at, after = negative_distance(w * (1 + _SPACING * np.array([-1, 0, 1])))
        slope, curvature = _SPACING * (after - before) / 2, 2 * at - before - after
        if abs(slope) < _LONGEST_SHIFT * curvature:
            w *= 1 + slope / curvature
    return w


def _nearest_frequencies(loop: Loop) -> np.ndarray:
    grid = numerics_of(loop).grid()
    return np.array([_nearest(loop, index, grid) for index in range(loop.plant.shape[0])])


def nearest_points(loop: Loop) -> np.ndarray:
    """Return the point of each exact locus that is nearest to −1, where the thesis reads a gain margin.

    We take that margin to be −1 over the point's real part. The text says "magnitude", so the real part is our
    inference: with it all 58 gains of tables 5.4, 5.6 and 5.9 meet the thesis' tolerance, and with the magnitude 40.
    That count reads row 2 of table 5.9 as margins of 3 and 3, and rests on our reconstruction of the evaporator.

    Unlike the classical margin, it is not the factor by which the gain may rise, and it says nothing of stability.

    Parameters
    ----------
    loop
        Any loop, continuous or sampled.

    Returns
    -------
    ndarray
        One complex number for each loop.

    References
    ----------
    Jensen (1981), section 4.4.

    Examples
    --------
    >>> from loopbook.methods import jensen
    >>> loop = lb.Loop(lb.load("wood-berry"), lb.diag([0.508, -0.0816]))
    >>> (-1 / jensen.nearest_points(loop).real).round(1).tolist()
    [3.0, 3.0]
    """
    return np.diag(stacks.loci(numerics_of(loop).gain(_nearest_frequencies(loop)))).copy()


class _Specification:
    """What the iteration is to reach, and how it reads a locus. Each is to pass through −magnitude · exp(j angle)."""

    def __init__(self, plant: Transfer, gain_margins: Any, phase_margins: Any, reading: str, form: str) -> None:
        count = square(plant, "Jensen's method").shape[0]
        if (gain_margins is None) == (phase_margins is None):
            raise LoopbookError("The iteration takes gain margins or phase margins, not both.")
        if reading not in ("classical", "thesis"):
            raise LoopbookError(f'The reading is "classical" or "thesis", not {reading!r}.')
        if form not in ("P", "PI", "PD"):
            raise LoopbookError(f'The form is "P", "PI" or "PD", not {form!r}.')
        self.plant, self.form = plant, form
        self.at_nearest = reading == "thesis" and phase_margins is None
        self.magnitudes, self.angles = np.ones(count), np.zeros(count)
        if phase_margins is None:
            self.magnitudes = 1 / per_loop(gain_margins, count, "gain margin", 1)
        else:
            self.angles = np.radians(per_loop(phase_margins, count, "phase margin", 0, 180))

    def settings(self, gains: np.ndarray, constants: np.ndarray) -> tuple[Settings, ...]:
        pairs = zip(gains.tolist(), constants.tolist())
        if self.form == "PD":
            return tuple(Settings(k_p, td=k_d, tf=0.0) for k_p, k_d in pairs)
        return tuple(Settings(k_p, 1 / k_i if k_i else math.inf) for k_p, k_i in pairs)

    def controllers(self, gains: np.ndarray, constants: np.ndarray, w: np.ndarray) -> np.ndarray:
        """Return k_j(jω_i) in row i and column j (eqs 4.19 and 4.22)."""
        s = 1j * w[:, None]
        return gains * (1 + (constants * s if self.form == "PD" else constants / s))

    def reading(self, points: np.ndarray) -> np.ndarray:
        """Return the c_i of section 4.4: the points themselves for PI and PD, and a real measure of them for P."""
        if self.form != "P":
            return points
        return -points.real if self.at_nearest else np.abs(points)

    def linearise(self, loop: Loop, gains: np.ndarray, constants: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the frequencies at which the loci are read, and b and A of eq 4.15 with those held still."""
        w = _nearest_frequencies(loop) if self.at_nearest else _crossover_frequencies(loop, self.angles)
        q, k = continuous(self.plant)(1j * w), self.controllers(gains, constants, w)

        def read(controllers: np.ndarray) -> np.ndarray:
            return self.reading(np.diag(stacks.loci(q * controllers[:, None, :])))

        unperturbed = read(k)
        changes = np.array([read(k * factors) - unperturbed for factors in 1 + _DIFFERENCE_STEP * np.eye(len(w))]).T
        if not np.isfinite(changes).all():
            raise LoopbookError("A locus is infinite where its margin is read.")
        if self.form == "P":
            return w, self.magnitudes - unperturbed, changes / (_DIFFERENCE_STEP * np.abs(gains))  # eq 4.16
        return w, -self.magnitudes * np.exp(1j * self.angles) - unperturbed, changes / (_DIFFERENCE_STEP * k)  # eq 4.18


def _updated(
    form: str, gains: np.ndarray, constants: np.ndarray, x: np.ndarray, w: np.ndarray, alpha: float, repaired: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the next gains and constants, from the solution x of eq 4.15."""
    if form == "P":
        return gains + alpha * np.sign(gains) * x, constants  # eq 4.17
    new_gains = gains + alpha * x.real  # eqs 4.20 and 4.23
    with np.errstate(all="ignore"):
        if repaired:  # the imaginary part of the controller is K_P K_D ω, or −K_P K_I/ω
            change = x.imag / w if form == "PD" else -x.imag * w
            return new_gains, (gains * constants + alpha * change) / new_gains
        change = x.imag / (x.real * w) if form == "PD" else x.imag * w / x.real  # eqs 4.21 and 4.24
    return new_gains, constants + alpha * change


def _start(form: str, count: int, start: Any, times: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the first gains, and the first K_I or K_D."""
    gains = per_loop(start, count, "starting gain", -math.inf)
    if not gains.all():
        raise LoopbookError("A starting gain of 0 leaves its loop without a locus. Start from a small one.")
    if times is None:
        return gains, np.zeros(count)
    if form == "P":
        raise LoopbookError('Starting times belong to the forms "PI" and "PD".')
    times = per_loop(times, count, "starting time", 0)
    return gains, 1 / times if form == "PI" else times


def iterate(
    plant: Transfer,
    start: Any,
    gain_margins: Any = None,
    phase_margins: Any = None,
    *,
    relaxation: float = 1.0,
    reading: str = "classical",
    tolerance: float = 1e-6,
    form: str = "P",
    times: Any = None,
    repaired: bool = False,
) -> Iterations:
    """Run the thesis' simultaneous gain calculation (eqs 4.15 to 4.24), a relaxed Newton iteration, for up to 60 steps.

    Each step reads every locus at one frequency, linearises it there in all the controllers, and solves for their
    changes. Nothing keeps the loop stable, so look at `stable`; `margin_solver.solve` has that safeguard.

    By default it meets classical gain margins closely. The thesis' own setting is `reading="thesis", tolerance=0.1`
    with a relaxation under 1. In that setting its PI form fails on Wood-Berry, as the thesis reports,
    and its PD form is erratic. Either may converge to an unstable loop.

    Parameters
    ----------
    plant
        A square model.
    start
        The first gains, whose signs set the direction of each step: one for all loops, or one for each.
    gain_margins
        Factors above 1: one for all loops, or one for each.
    phase_margins
        In degrees, between 0 and 180: one for all loops, or one for each. Give these or the gain margins, not both.
    relaxation
        The factor α on each step. The thesis has it under 1, and gives no value.
    reading
        Where a gain margin is read. "classical": where the locus crosses the negative real axis. "thesis": at its
        point nearest to −1, for P control by the real part, which is our inference (see `nearest_points`).
    tolerance
        The iteration stops once every residual is smaller. For P control a residual is 1/(margin asked for) less
        1/(margin read), so the thesis' 0.1 lets anything from 2.9 to 6.7 pass for 4.
    form
        "P"; "PI" for K_P (1 + K_I/s); or "PD" for K_P (1 + K_D s), without a filter.
    times
        The first integral times 1/K_I or derivative times K_D. By default PI and PD start from P control.
    repaired
        Eqs 4.21 and 4.24 divide by the change in K_P, and 4.24 has the wrong sign. If true, K_D or K_I is instead set
        so that the controller changes by just the step that was solved for. Either way we read eq 4.18 without its
        modulus, and eq 4.23 as the update of K_P.

    Returns
    -------
    Iterations
        Every iterate, and whether the last has converged and is stable. A run that breaks down ends at the last
        iterate that could be read, and `reason` says why.

    References
    ----------
    Jensen (1981), sections 4.4, 5.2 and 5.4.

    Examples
    --------
    >>> from loopbook.methods import jensen
    >>> run = jensen.iterate(lb.load("wood-berry"), start=[0.5, -0.1], gain_margins=3)
    >>> run.converged, run.stable, run.gains[-1].round(2).tolist()
    (True, True, [0.67, -0.09])
    >>> run = jensen.iterate(lb.load("wood-berry"), start=[0.5, -0.1], gain_margins=3, reading="thesis")
    >>> run.gains[-1].round(2).tolist()
    [0.51, -0.08]
    """
    specification = _Specification(plant, gain_margins, phase_margins, reading, form)
    alpha, tolerance = positive(relaxation, "The relaxation"), positive(tolerance, "The tolerance")
    gains, constants = _start(form, len(specification.magnitudes), start, times)
    loop = close(plant, specification.settings(gains, constants))
    w, b, a = specification.linearise(loop, gains, constants)
    iterates = [(gains, constants, b)]
    reason = f"After {_MAX_STEPS} steps a residual is still above {tolerance:g}."
    while np.abs(b).max() >= tolerance and len(iterates) <= _MAX_STEPS:
        proposed = _updated(form, gains, constants, np.linalg.lstsq(a, b)[0], w, alpha, repaired)
        try:
            growth = np.abs(specification.controllers(*proposed, w) / specification.controllers(gains, constants, w))
            if not (growth < _DIVERGENT_FACTOR).all():
                raise LoopbookError("The constants run away.")
            next_loop = close(plant, specification.settings(*proposed))
            w, b, a = specification.linearise(next_loop, *proposed)
        except LoopbookError as error:
            reason = f"The iteration broke down in step {len(iterates)}. {error}"
            break
        loop, (gains, constants) = next_loop, proposed
        iterates.append((gains, constants, b))
    converged = bool(np.abs(b).max() < tolerance)
    if converged:
        reason = f"At step {len(iterates) - 1} every residual is under {tolerance:g}."
    all_gains, all_constants, residuals = map(np.array, zip(*iterates))
    stable = stability_of(loop).stable
    settings = specification.settings(gains, constants)
    return Iterations(converged, stable, all_gains, residuals, a, all_constants, settings, loop, reason)
