"""Diagonal PI settings that minimise the IAE under a bound on Ms, with stability and integrity enforced."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from scipy.optimize import minimize

from loopbook.analysis.frequency import frequency_response, horizon
from loopbook.analysis.loop import Loop
from loopbook.analysis.response import Scenario
from loopbook.display import Result
from loopbook.errors import LoopbookError, finite
from loopbook.methods.margin_solver import stable_gains
from loopbook.methods.single_loop import close, reset_time
from loopbook.model.pid import Settings
from loopbook.model.transfer import Transfer, square
from loopbook.numerics import lasting_poles

__all__ = ["design"]

MAX_LOOPS = 6
# The search may move a setting by this factor, so that a plant without delay cannot send the gain to infinity.
_REACH = 30.0
# The cost of a trial that is unstable, nearly so, or without integrity. The optimiser needs a finite number.
_REJECTED = 1e9
# Trials are simulated loosely, for speed. The winner is simulated again in full.
_TRIAL_TOLERANCE = 2e-3
# A trial must lower the IAE by this share to be worth a check of its integrity.
_IMPROVEMENT = 1e-4
# The optimiser aims this far inside the bound on 1/Ms, since it may end a little outside its constraint.
_CLEARANCE = 1e-4
# Added to the IAE, so that zero has a logarithm.
_TINY = 1e-300

# The IAE and Ms of a trial x, which holds the logarithms of every |kc| and then of every ti.
_Evaluate = Callable[[Sequence[float]], tuple[float, float]]


def standard_scenario(plant: Transfer) -> Scenario:
    """Return a unit step in each setpoint in turn, then a load of −0.1 on every input.

    The steps are four times the slowest lag plus the longest delay apart, rounded to one digit.
    """
    gap = horizon(plant)
    outputs, inputs = plant.shape
    setpoints = [(i * gap, i, 1.0) for i in range(outputs)]
    loads = [(outputs * gap, j, -0.1) for j in range(inputs)]
    return Scenario((outputs + 1) * gap, setpoints, loads)


@dataclass(frozen=True)
class Design(Result):
    settings: tuple[Settings, ...]
    iae: float
    """The integral of absolute error in the scenario, summed over the outputs."""
    peak_sensitivity: float
    """Ms."""
    loop: Loop


def _evaluator(
    plant: Transfer, scenario: Scenario, gains: np.ndarray, max_sensitivity: float, needs_integrity: bool
) -> tuple[_Evaluate, list[Design]]:
    """Return the function that measures a trial, and the list to which it adds each best design so far.

    Every trial has the signs of `gains`.
    """
    best: list[Design] = []

    @lru_cache(maxsize=4096)
    def evaluate(x: Sequence[float]) -> tuple[float, float]:
        log_gains, log_times = x[: len(gains)], x[len(gains) :]
        settings = tuple(
            Settings(math.copysign(math.exp(log_gain), gain), math.exp(log_time))
            for log_gain, log_time, gain in zip(log_gains, log_times, gains)
        )
        loop = close(plant, settings)
        peak = loop.peak_sensitivity()
        if peak > 5 * max_sensitivity:
            return _REJECTED, peak
        iae = float(loop.simulate(scenario, [scenario.end], tolerance=_TRIAL_TOLERANCE).iae.sum())
        improves = not best or iae < best[-1].iae * (1 - _IMPROVEMENT)
        if peak <= max_sensitivity and improves:
            if needs_integrity and not loop.integrity().holds:
                return _REJECTED, math.inf
            best.append(Design(settings, iae, peak, loop))
        return iae, peak

    return evaluate, best


def _starts(plant: Transfer, gains: np.ndarray) -> list[np.ndarray]:
    """Return the trials from which the searches start."""
    count = len(gains)
    middle = np.log(np.append(np.abs(gains), [reset_time(plant[i, i]) for i in range(count)]))
    starts = [middle]
    if count > 1:
        # The optima differ in which loop gives way, so each start favours another. Large plants get just one more.
        favoured = count if count < 4 else 1
        for unit_vector in np.eye(count)[:favoured]:
            starts.append(middle + np.append(2 * unit_vector - 1, 1.5 * unit_vector - 1))
    return starts


def _faster_start(plant: Transfer, first: np.ndarray, best: Design) -> np.ndarray | None:
    """Return a start for a plant with a long lag and little delay, if the best design ran into the first's reach."""
    count = plant.shape[0]
    if all(math.log(abs(loop.kc)) < start + 0.9 * math.log(_REACH) for loop, start in zip(best.settings, first)):
        return None
    # Each loop crosses over at four times its integral rate, as is usual for such a plant.
    times = np.exp(first[count:])
    sizes = [abs(frequency_response(plant[i, i], 4 / time)[0, 0]) for i, time in enumerate(times)]
    log_gains = -np.log(np.maximum(sizes, _TINY))
    return np.append(log_gains, first[count:]) if (log_gains - first[:count]).max() > math.log(4) else None


def _safe_start(evaluate: _Evaluate, x: np.ndarray, max_sensitivity: float, stable: bool) -> np.ndarray | None:
    """Slow the trial `x` down until its Ms is under twice the bound. Return None if it never is."""
    gain_step, time_step = -0.4, 0.2
    if not stable:  # such a plant needs its gains, so the integral times take the whole step
        gain_step, time_step = 0.0, time_step - gain_step
    slower = np.repeat([gain_step, time_step], len(x) // 2)
    for n in range(20):
        trial = x + n * slower
        _, peak = evaluate(tuple(trial))
        if peak < 2 * max_sensitivity:
            return trial
    return None


def _descend(evaluate: _Evaluate, start: np.ndarray, max_sensitivity: float, report: Callable[[], None]) -> None:
    """Search for a local optimum. `evaluate` keeps the best design that it meets on the way."""

    def cost(x: np.ndarray) -> float:
        iae, _ = evaluate(tuple(x))
        return math.log(iae + _TINY)

    def room(x: np.ndarray) -> float:
        _, peak = evaluate(tuple(x))
        return 1 / peak - 1 / max_sensitivity - _CLEARANCE

    with contextlib.suppress(LoopbookError):  # a trial too stiff to simulate ends this search, not the others
        minimize(
            cost,
            start,
            method="SLSQP",
            bounds=[(value - math.log(_REACH), value + math.log(_REACH)) for value in start],
            constraints={"type": "ineq", "fun": room},
            callback=lambda _: report(),
            options={"eps": 2e-3, "ftol": 2e-4, "maxiter": 30},
        )


def design(
    plant: Transfer,
    scenario: Scenario | None = None,
    max_sensitivity: float = 2.0,
    progress: Callable[[int, int, float], None] | None = None,
) -> Design:
    """Return the diagonal PI settings of least IAE under a bound on Ms.

    This is the best of several local optima; a better one may exist. Integrity is enforced for a stable plant only,
    since any other needs its loops closed.

    Parameters
    ----------
    plant
        A square model with up to 6 loops. IAE and Ms compare its outputs, so scale them to like ranges.
    scenario
        The steps for which the IAE is measured. By default, a unit step in each setpoint in turn, then a load of −0.1
        on every input.
    max_sensitivity
        The bound on Ms, above 1.
    progress
        Called as the searches go on, as `progress(searches done, searches in all, best IAE)`.

    Returns
    -------
    Design
        The PI `.settings` of each loop, their `.iae` and `.peak_sensitivity`, and the closed `.loop`.

    Examples
    --------
    >>> from loopbook.methods import optimal
    >>> design = optimal.design(lb.delay(1) / (5 * lb.s + 1), max_sensitivity=1.6)
    >>> round(design.settings[0].kc, 1), round(design.peak_sensitivity, 1)
    (2.5, 1.6)
    """
    count = square(plant, "The optimiser").shape[0]
    if count > MAX_LOOPS or finite(max_sensitivity, "The bound on Ms") <= 1:
        raise LoopbookError(f"The optimiser takes up to {MAX_LOOPS} loops, and a bound on Ms above 1.")
    events = scenario or standard_scenario(plant)
    gains = np.array(stable_gains(plant))
    stable = not lasting_poles(plant)
    evaluate, best = _evaluator(plant, events, gains, max_sensitivity, needs_integrity=stable)
    starts = _starts(plant, gains)

    def report(done: int) -> None:
        if progress:
            progress(done, len(starts), best[-1].iae if best else math.inf)

    def search(start: np.ndarray, done: int) -> None:
        safe = _safe_start(evaluate, start, max_sensitivity, stable)
        if safe is not None:
            _descend(evaluate, safe, max_sensitivity, partial(report, done))

    for n, start in enumerate(starts):
        search(start, n)
        report(n + 1)
    faster = _faster_start(plant, starts[0], best[-1]) if best else None
    if faster is not None:
        search(faster, len(starts))
    if not best:
        raise LoopbookError(
            f"Found no stable PI design with integrity and Ms at most {max_sensitivity:g}. Ms compares the outputs "
            "with each other, so scale them to like ranges, raise the bound (--max-ms), or pair differently."
        )
    winner = best[-1]
    return replace(winner, iae=float(winner.loop.simulate(events).iae.sum()))
