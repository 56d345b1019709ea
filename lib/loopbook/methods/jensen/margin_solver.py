"""All controller settings at once, for requested gain and phase margins of the exact loci.

A multistart Levenberg-Marquardt search runs on loci sampled once. If it fails, Newton's method follows, from other
starts and then on a denser grid. A result is corrected against `Loop.margins`, and stands only if that confirms it.

The aim is Jensen's, and the solver is ours. His own iteration reads a gain margin at the point of the locus nearest to
−1, and takes one margin a loop: see `jensen.iterate`.

References
----------
N. Jensen, "Nyquist analysis and design of multivariable control systems", PhD thesis, University of Alberta (1981),
section 4.4.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice, product
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from loopbook.analysis.frequency import steady_gain
from loopbook.analysis.loop import Loop, stability_of
from loopbook.display import Result, Table, text
from loopbook.errors import LoopbookError
from loopbook.methods.jensen.margin_equations import Problem
from loopbook.methods.single_loop import close, per_loop
from loopbook.model.building import diag
from loopbook.model.pid import Settings
from loopbook.model.properties import modes_of
from loopbook.model.transfer import Transfer, square
from loopbook.numerics import continuous, features, rhp_poles, sharing_hint

# A design counts only if every margin is this close to the request, in relative terms.
ACCURACY = 1e-3
_STARTS = 24
# The sampled loci are no more exact than this, so the search on them stops here.
_GRID_ACCURACY = 1e-4
# A search that ends further than this from the request is not worth an exact correction.
_MAX_GRID_ERROR = 0.02
# A step that takes less than this fraction off the squared error shows that the search has stalled.
_STALLED = 0.02
# The most steps, and the most that each changes an unknown: a factor of 2 in a setting, or less if none is taken back.
_DESCENT_LIMITS, _NEWTON_LIMITS = (25, 0.7), (15, 0.3)
# This keeps a step defined where a margin does not depend on the settings.
_MIN_DAMPING = 1e-9
# Newton's method starts from the best of so many random designs.
_DRAWS = 200
# The dense grid costs this many times as much, so only a few searches go on to it.
_DENSITY, _DENSE_STARTS = 10, 5
# Designs whose settings all agree to about this fraction are one design.
_SAME_DESIGN = 0.1


@lru_cache(maxsize=16)
def stable_gains(plant: Transfer) -> tuple[float, ...]:
    """Return proportional gains that stabilise the plant. A search starts from them, and keeps their signs."""
    model, count = continuous(plant), plant.shape[0]
    slowest = features(plant).corners[0]
    low = np.diag(steady_gain(plant))
    if not low.all():
        raise LoopbookError("A diagonal element has no steady-state gain. Pair the inputs differently.")
    magnitudes = 1 / np.abs(np.diagonal(model(1j * slowest * np.array([0.93, 2.9])), axis1=1, axis2=2)).max(axis=0)
    if rhp_poles(plant):  # it may need a high gain, or signs other than those of its steady state
        factors = [3, 10, 1.5, 30, 0.7, 100, 1000, 0.3]
        patterns = list(islice(product((1, -1), repeat=count), 32))
    else:
        factors, patterns = [1, 0.3, 0.1, 0.01, 0.001], [(1,) * count]
    for factor, signs in product(factors, patterns):
        gains = (factor * magnitudes * np.sign(low) * signs).tolist()
        if stability_of(Loop(plant, diag(gains))):
            return tuple(gains)
    cure = sharing_hint(modes_of(model, 0.0)) or "Add a compensator, or pair differently."
    raise LoopbookError(f"Found no proportional gains that stabilise this plant. {cure}")


class _Candidate(NamedTuple):
    error: float
    x: np.ndarray
    jacobian: np.ndarray


def _search(problem: Problem, starts: Iterable[np.ndarray], descend: bool = True) -> list[_Candidate]:
    """Take Levenberg-Marquardt steps of limited length from each start. Each search is one row of the arrays.

    Unless it must `descend`, a search takes every step, so the damping dies away and leaves Newton's method.
    """
    x = np.array(list(starts))
    residual, jacobian = problem.linearise(x)
    damping, has_stalled = np.full(len(x), 1e-3), np.zeros(len(x), bool)
    steps, max_step = _DESCENT_LIMITS if descend else _NEWTON_LIMITS
    for _ in range(steps):
        active = np.flatnonzero((np.abs(residual).max(axis=1) >= _GRID_ACCURACY) & (damping <= 30) & ~has_stalled)
        if not len(active):
            break
        slopes, damping_terms = jacobian[active], damping[active, None, None] * np.eye(x.shape[1])
        step = -np.linalg.solve(slopes.mT @ slopes + damping_terms, slopes.mT @ residual[active, :, None])[..., 0]
        trial = x[active] + step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / max_step)
        trial_residual, trial_jacobian = problem.linearise(trial)
        improvement = 1 - (trial_residual**2).sum(axis=1) / (residual[active] ** 2).sum(axis=1)
        is_taken = improvement > (0 if descend else -np.inf)
        for kept, tried in ((x, trial), (residual, trial_residual), (jacobian, trial_jacobian)):
            kept[active[is_taken]] = tried[is_taken]
        lowered, raised = np.maximum(damping[active] / 8, _MIN_DAMPING), np.maximum(20 * damping[active], 2e-2)
        damping[active] = np.where(is_taken, lowered, raised)
        has_stalled[active] = descend & is_taken & (improvement < _STALLED)
    return [_Candidate(*row) for row in zip(np.abs(residual).max(axis=1).tolist(), x, jacobian)]


def _scaled_for_size(problem: Problem, starts: int) -> int:
    """Return so many starts for up to three loops, and fewer for more, so that an unmet request takes about as long."""
    return min(starts, math.ceil(starts * (3 / len(problem.signs)) ** 4))


def _distinct_stable(problem: Problem, candidates: list[_Candidate]) -> Iterator[_Candidate]:
    """Yield the stable candidates, the best first, and each design once."""
    stable: list[_Candidate] = []
    for candidate in sorted(candidates, key=itemgetter(0)):
        is_new = all(np.abs(candidate.x - other.x).max() > _SAME_DESIGN for other in stable)
        if is_new and stability_of(close(problem.plant, problem.settings(candidate.x))):
            stable.append(candidate)
            yield candidate


def _converged(candidates: list[_Candidate]) -> list[_Candidate]:
    """Drop the Newton searches that did not converge. They end anywhere, so none may pass for the nearest design."""
    return [candidate for candidate in candidates if candidate.error < _MAX_GRID_ERROR]


def _searches(problem: Problem, thorough: bool) -> Iterator[_Candidate]:
    """Yield where each start leads. The first one usually succeeds, so the others wait for it.

    Of several solutions the first is taken. Issued assignments rest on that, so the order must stay.
    """
    starts = _starts(problem)
    yield from (first := _search(problem, [next(starts)]))
    yield from (others := _search(problem, starts))
    if not thorough:
        return
    # A margin jumps where a locus gains a pair of crossings. A descent stalls at the jump, and Newton steps over it.
    newton = _search(problem, _random_starts(problem), descend=False)
    yield from _converged(newton)
    # Near instability a locus turns sharply between two samples, and they misplace its crossings.
    best = islice(_distinct_stable(problem, first + others + newton), _scaled_for_size(problem, _DENSE_STARTS))
    if dense_starts := [candidate.x for candidate in best]:
        yield from _converged(_search(replace(problem, density=_DENSITY), dense_starts, descend=False))


@lru_cache(maxsize=16)
def _estimate(plant: Transfer, form: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the logarithms of proportional gains with margins of about 4, and of times that suit them."""
    stable, count = stable_gains(plant), plant.shape[0]
    downward = _needs_gain_reduction_margins(plant)
    problem = Problem(plant, "P", np.sign(stable), np.ones(count), np.full(count, 4.0), None, downward)
    gains = _search(problem, [np.log(np.abs(stable))])[0].x
    margins = Loop(continuous(plant), diag((problem.signs * np.exp(gains)).tolist())).margins()
    # A loop's times follow the first of these frequencies that exists.
    frequencies = [(m.phase_crossover, m.gain_crossover, features(plant).corners[0]) for m in margins]
    crossovers = [next(w for w in of_loop if 0 < w < math.inf) for of_loop in frequencies]
    return gains, np.log((8 if form == "PI" else 0.3) / np.array(crossovers))


def _starts(problem: Problem) -> Iterator[np.ndarray]:
    """Yield starting points, in an order that depends on the request alone."""
    if problem.form == "P":
        yield np.log(np.abs(stable_gains(problem.plant)))
    count, (gains, times) = len(problem.signs), _estimate(problem.plant, problem.form)
    rng = np.random.default_rng(0)
    for n in range(_STARTS if problem.times is None else 6):
        spread = 1.0 if n else 0.0  # the first start is the estimate itself
        # A detuned loop has both less gain and less integral time.
        amount, chosen = rng.uniform(-3.5, 1, count), rng.random(count) < 0.7
        detuning = spread * np.where(chosen, amount, 0)
        moved = gains + (-detuning / 2 if problem.downward else np.minimum(detuning, 0.5))
        if problem.times is None:
            yield np.append(moved, times + 0.8 * detuning + rng.normal(0, 0.3 * spread, count))
        else:
            yield moved


def _random_starts(problem: Problem) -> np.ndarray:
    """Return those of many random designs, with gain margins of about 1 to 130, that come nearest to the request."""
    gains, times = _estimate(problem.plant, problem.form)
    rng, shape = np.random.default_rng(0), (_scaled_for_size(problem, _DRAWS), len(gains))
    detuning = rng.uniform(-3.5, 1.4, shape)
    x = gains - detuning if problem.downward else gains + detuning
    if problem.times is None:
        x = np.hstack([x, times + rng.uniform(-3, 2, shape)])
    with np.errstate(all="ignore"):
        residuals = problem.grid_residual(x, problem.bracketing_samples(x))
    return x[(residuals**2).sum(axis=1).argsort()[: _scaled_for_size(problem, _STARTS)]]


@dataclass(frozen=True)
class Solution(Result):
    """A stable design, always. If `met` is false it is the nearest found, and its margins can be requested."""

    met: bool
    reason: str
    """A sentence that says whether the request was met, and what came nearest if not."""
    settings: tuple[Settings, ...]
    gain_margins: tuple[float, ...]
    """The exact margin of each loop, with the others closed."""
    phase_margins: tuple[float, ...]
    """Likewise, in degrees."""
    downward: bool
    """Whether the gain margins are factors by which the gains may fall, as an unstable plant needs."""
    loop: Loop

    def _table(self) -> Table:
        rows = [
            (i + 1, settings.kc, settings.ti, settings.td, gain, phase)
            for i, (settings, gain, phase) in enumerate(zip(self.settings, self.gain_margins, self.phase_margins))
        ]
        note = [] if self.met else [(self.reason, "", "", "", "", "")]
        gain_heading = "gain margin (down)" if self.downward else "gain margin"
        return Table(["loop", "kc", "ti", "td", gain_heading, "phase margin, °"], rows + note)


def _solution(problem: Problem, x: np.ndarray, loop: Loop, gain: np.ndarray, phase: np.ndarray, met: bool) -> Solution:
    gain_margins, phase_margins = tuple(gain.tolist()), tuple(phase.tolist())
    reason = "The margins are met."
    if not met:
        nearest = []
        if problem.gain_margins is not None:
            nearest.append(f"gain margins {text(gain_margins, 3)}")
        if problem.phase_margins is not None:
            nearest.append(f"phase margins {text(phase_margins, 3)}")
        reason = (
            "The search found no stable design with those margins, though one may exist. "
            f"The nearest that it found has {' and '.join(nearest)}."
        )
    return Solution(met, reason, problem.settings(x), gain_margins, phase_margins, problem.downward, loop)


def _refine(problem: Problem, x: np.ndarray, jacobian: np.ndarray, steps: int) -> tuple[float, Solution] | None:
    """Return (error, design) after Newton steps against the exact margins, or None if the start is not stable."""
    best: tuple[float, Solution] | None = None
    for _ in range(steps):
        loop = close(problem.plant, problem.settings(x))
        if not stability_of(loop):
            break
        gain, phase = problem.exact_margins(loop)
        residual = problem.residual(gain, phase)
        error = float(np.abs(residual).max())
        if best and error >= best[0]:
            break
        best = error, _solution(problem, x, loop, gain, phase, met=error < 0.99 * ACCURACY)
        if error < ACCURACY / 100:
            break
        x = x - np.clip(np.linalg.lstsq(jacobian, residual)[0], -0.3, 0.3)
    return best


def _nearest(problem: Problem, misses: list[_Candidate]) -> Solution:
    """Return the best design, by its exact margins, among the three nearest misses that are stable."""
    checked = (_refine(problem, x, jacobian, 1) for _, x, jacobian in sorted(misses, key=itemgetter(0)))
    stable = list(islice(filter(None, checked), 3))
    if not stable:
        raise LoopbookError(
            f"The search found no stable {problem.form} design near those margins. Ask for others, or pair differently."
        )
    _, solution = min(stable, key=itemgetter(0))
    return solution


@lru_cache(maxsize=16)
def _needs_gain_reduction_margins(plant: Transfer) -> bool:
    """Tell whether the plant is unstable and its gains have no upper limit, so that the margins are downward."""
    if not rhp_poles(plant):
        return False
    return all(m.gain_up == math.inf for m in Loop(plant, diag(stable_gains(plant))).margins())


def _problem(plant: Transfer, gain_margins: Any, phase_margins: Any, form: str, times: Any = None) -> Problem:
    count = square(plant, "Jensen's method").shape[0]
    given = sum(value is not None for value in (gain_margins, phase_margins))
    if form == "P":
        well_posed = given == 1 and times is None
    else:
        well_posed = form in ("PI", "PD") and given == (2 if times is None else 1)
    if not well_posed:
        raise LoopbookError(
            'Form "P" takes gain margins or phase margins. "PI" and "PD" take both, or one of them and times.'
        )
    return Problem(
        plant,
        form,
        np.sign(stable_gains(plant)),
        None if given == 2 else per_loop(1 if times is None else times, count, "time", 0),
        None if gain_margins is None else per_loop(gain_margins, count, "gain margin", 1, 1000),
        None if phase_margins is None else per_loop(phase_margins, count, "phase margin", 0, 180),
        _needs_gain_reduction_margins(plant),
    )


def unchecked_settings(plant: Transfer, gain_margins: Any, phase_margins: Any, form: str) -> tuple[Settings, ...]:
    """Return what `solve` first finds on the sampled loci, before any exact check; or nothing if that search fails."""
    problem = _problem(plant, gain_margins, phase_margins, form)
    first = next(_searches(problem, thorough=False))
    return problem.settings(first.x) if first.error < _GRID_ACCURACY else ()


def solve(
    plant: Transfer,
    gain_margins: Any = None,
    phase_margins: Any = None,
    form: str = "P",
    *,
    times: Any = None,
    thorough: bool = True,
) -> Solution:
    """Return a diagonal "P", "PI" or "PD" controller that gives each loop, with the others closed, its margins.

    P takes gain margins or phase margins (degrees). PI and PD take both, or one of them and the integral or derivative
    `times`. A gain margin is the classical factor by which the gain may rise. For an unstable plant whose gains have no
    upper limit, it is the factor by which they may fall. The thesis reads its margins otherwise, so its tables have
    other gains: see `jensen.iterate`.

    Parameters
    ----------
    plant
        A square model, continuous or sampled, with a steady-state gain in each diagonal element.
    gain_margins
        Factors between 1 and 1000: one for all loops, or one for each.
    phase_margins
        In degrees, between 0 and 180: one for all loops, or one for each.
    form
        "P", "PI" or "PD".
    times
        Fixed integral or derivative times, in the plant's time unit: one for all loops, or one for each.
    thorough
        If false, give up sooner. That misses more, above all near instability. What it meets has the same settings.

    Returns
    -------
    Solution
        A stable design. It has `met` the request if every margin is within 0.1 % of it, and is otherwise the nearest
        found. The search is local and keeps the sign of each gain, so it may miss a design that exists.

    References
    ----------
    Jensen (1981), section 4.4.

    Examples
    --------
    >>> from loopbook.methods import jensen
    >>> solution = jensen.solve(lb.load("wood-berry"), gain_margins=3, phase_margins=60, form="PI")
    >>> solution.met, [round(settings.kc, 2) for settings in solution.settings]
    (True, [0.66, -0.04])
    """
    problem = _problem(plant, gain_margins, phase_margins, form, times)
    misses = []
    for candidate in _searches(problem, thorough):
        refined = _refine(problem, candidate.x, candidate.jacobian, 8) if candidate.error < _MAX_GRID_ERROR else None
        if refined and refined[1].met:
            return refined[1]
        misses.append(candidate)
    return _nearest(problem, misses)
