"""Diagonal PI settings that minimise the IAE under a bound on Ms, with stability and integrity enforced."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from loopbook.analysis.frequency import horizon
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


def standard_scenario(plant: Transfer) -> Scenario:
    """Return a unit step in each setpoint in turn, then a load of −0.1 on every input.

    The steps are four times the slowest lag plus the longest delay apart, rounded to one digit.
    """
    gap, (p, m) = horizon(plant), plant.shape
    return Scenario((p + 1) * gap, [(i * gap, i, 1.0) for i in range(p)], [(p * gap, j, -0.1) for j in range(m)])


@dataclass(frozen=True)
class Design(Result):
    settings: tuple[Settings, ...]
    iae: float
    peak_sensitivity: float
    loop: Loop


def design(
    plant: Transfer,
    scenario: Scenario | None = None,
    max_sensitivity: float = 2.0,
    progress: Callable[[int, int, float], None] | None = None,
) -> Design:
    """Return the best of several local optima; a better one may exist.

    `progress(done, total, best IAE)` is called as the searches go on. Integrity is enforced for a stable plant only,
    since any other needs its loops closed.
    """
    count = square(plant, "The optimiser").shape[0]
    if count > MAX_LOOPS or finite(max_sensitivity, "The bound on Ms") <= 1:
        raise LoopbookError(f"The optimiser takes up to {MAX_LOOPS} loops, and a bound on Ms above 1.")
    events, gains = scenario or standard_scenario(plant), np.array(stable_gains(plant))
    needs_integrity = not lasting_poles(plant)
    best: list[Design] = []

    @lru_cache(maxsize=4096)
    def evaluate(x: Sequence[float]) -> tuple[float, float]:
        settings = tuple(Settings(math.copysign(math.exp(k), g), math.exp(t)) for k, t, g in zip(x, x[count:], gains))
        loop = close(plant, settings)
        peak = loop.peak_sensitivity()
        if peak > 5 * max_sensitivity:
            return 1e9, peak
        iae = float(loop.simulate(events, [events.end], tolerance=2e-3).iae.sum())
        if peak <= max_sensitivity and (not best or iae < best[-1].iae * (1 - 1e-4)):
            if needs_integrity and not loop.integrity().holds:
                return 1e9, math.inf
            best.append(Design(settings, iae, peak, loop))
        return iae, peak

    def safe_start(x: np.ndarray) -> np.ndarray | None:
        slower = np.repeat([-0.4 * needs_integrity, 0.2 + 0.4 * (not needs_integrity)], count)
        return next((y for n in range(20) if evaluate(tuple(y := x + n * slower))[1] < 2 * max_sensitivity), None)

    middle = np.log(np.append(np.abs(gains), [reset_time(plant[i, i]) for i in range(count)]))
    # The optima differ in which loop gives way, so each start favours another.
    favoured = [np.append(2 * own - 1, 1.5 * own - 1) for own in np.eye(count)] if count > 1 else []
    starts = [middle, *(middle + shift for shift in favoured[: 3 if count < 4 else 1])]
    room = {"type": "ineq", "fun": lambda x: 1 / evaluate(tuple(x))[1] - 1 / max_sensitivity - 1e-4}
    for n, start in enumerate(starts):

        def report(_: object, n: int = n) -> None:
            if progress:
                progress(n, len(starts), best[-1].iae if best else math.inf)

        if (first := safe_start(start)) is not None:
            with contextlib.suppress(LoopbookError):  # a trial too stiff to simulate ends this search, not the others
                minimize(
                    lambda x: math.log(evaluate(tuple(x))[0] + 1e-300),
                    first,
                    method="SLSQP",
                    bounds=[(v - math.log(_REACH), v + math.log(_REACH)) for v in first],
                    constraints=room,
                    callback=report,
                    options={"eps": 2e-3, "ftol": 2e-4, "maxiter": 30},
                )
        report(None, n + 1)
    if not best:
        raise LoopbookError(
            f"Found no stable PI design with integrity and Ms at most {max_sensitivity:g}. Ms compares the outputs "
            "with each other, so scale them to like ranges, raise the bound (--max-ms), or pair differently."
        )
    found = best[-1]
    return Design(found.settings, float(found.loop.simulate(events).iae.sum()), found.peak_sensitivity, found.loop)
