"""Diagonal PI or PID settings that minimise the IAE under bounds on Ms and on noise, with integrity.

This is a multistart method. Its local searches run on estimates, and the best result stands only once exact checks
confirm it.
"""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, pairwise, product

import numpy as np

from loopbook.analysis import interaction
from loopbook.analysis.frequency import steady_gain
from loopbook.analysis.loop import Loop, stability_of
from loopbook.analysis.response import Scenario
from loopbook.display import Result, rounded
from loopbook.errors import LoopbookError
from loopbook.methods.single_loop import close
from loopbook.model.pid import FILTER_FRACTION, Settings
from loopbook.model.properties import modes_of
from loopbook.model.transfer import Transfer, square
from loopbook.numerics import continuous, rhp_poles, sharing_hint
from loopbook.tuning.assessment import margin_warnings
from loopbook.tuning.local_search import LocalSearch, Optimum, Trial
from loopbook.tuning.scaling import magnitudes_at, noise_limited_time_constants, time_scales
from loopbook.tuning.specification import DEFAULT_MAX_MS, DEFAULT_NOISE_GAIN, Specification, allows_integrity, specify
from loopbook.tuning.uncertainty import changes_sign

__all__ = ["design"]

MAX_LOOPS = 6
# Searches end once a step changes the IAE by less than this share: roughly at first, and closely for the winner.
_COARSE_TOLERANCE, _FINE_TOLERANCE = 2e-4, 1e-6
# A later search must gain this share to count as better. The mirror-image optima of a symmetric plant then tie.
_IMPROVEMENT = 1e-3
# A start is slowed down or sped up by these factors on its gains and its integral times, in this order.
_DETUNING_FACTORS = [(0.6**n, 1.15**n) for n in range(16)]
_WIDE_FACTORS = [(gain, time) for time in (1, 4, 16) for gain in (1, 0.5, 2, 0.25, 4, 1.4, 0.1, 10, 30, 0.03, 0.01)]
_MOST_SIGN_PATTERNS = 2
# If the usual bound is out of reach, the bound is this much above the least Ms found.
_ALLOWANCE = 1.05
_REFINEMENTS = 5

Progress = Callable[[int, int, float], None]


@dataclass(frozen=True)
class Design(Result):
    settings: tuple[Settings, ...]
    iae: float
    """The integral of absolute error in the scenario, summed over the outputs."""
    peak_sensitivity: float
    """Ms, in the plant's units."""
    loop: Loop
    scaled_iae: float
    """What was minimised: the same sum, with each output divided by its typical step."""
    bound: float
    """The bound on Ms that it meets."""


def _first_guesses(spec: Specification, dead_time: np.ndarray) -> list[np.ndarray]:
    """Return rows of |kc| and ti: an SIMC-like rule for each loop alone, and then with some loops detuned."""
    plant, count = spec.plant, len(dead_time)
    magnitudes = np.array([magnitudes_at(plant, time)[i, i] for i, time in enumerate(dead_time)])
    gains = np.minimum(0.3 / magnitudes, spec.max_gains / 2)
    response_times = [time_scales(plant, i, i).response_time for i in range(count)]
    times = np.maximum(response_times, 4 * noise_limited_time_constants(plant, spec.sizes, spec.max_noise_gain))
    alone = np.array([gains, times])
    if count == 1:
        return [alone]
    # The optima differ in which loops are detuned. Such a loop has both less gain and less integral time.
    detuned_loops = [*(1 - np.eye(count)), *(np.eye(count) if 2 < count < 5 else [])]
    return [alone, *(alone / np.exp(np.outer([2.0, 1.3], loops)) for loops in detuned_loops)]


def _sign_patterns(spec: Specification) -> Iterator[np.ndarray]:
    """Yield the signs that each loop needs by itself, and then, unless integrity forbids them, all others."""
    plant, count = spec.plant, spec.plant.shape[0]
    signs = np.sign(np.diag(steady_gain(plant))) * [(-1) ** len(rhp_poles(plant[i, i])) for i in range(count)]
    yield signs
    if not spec.needs_integrity:
        yield from (signs * flips for flips in sorted(product((1, -1), repeat=count), key=sum, reverse=True)[1:])


def _stable_start(search: LocalSearch, guess: np.ndarray, bound: float, is_pid: bool) -> Trial | None:
    """Return the first trial near a guess at kc and ti whose Ms is near the bound, or the stable one of least Ms."""
    # A start lies just within the bound on noise. For PID it has td = ti/4, as Ziegler and Nichols do.
    max_gains = search.spec.max_gains / (1.01 + (1 / FILTER_FRACTION if is_pid else 0))
    factors = _DETUNING_FACTORS if search.spec.needs_integrity else _WIDE_FACTORS + _DETUNING_FACTORS
    stable = []
    for gain_factor, time_factor in factors:
        gains, times = np.clip(gain_factor * guess[0], -max_gains, max_gains), time_factor * guess[1]
        trial = search.trial([Settings(kc, ti, ti / 4 if is_pid else 0.0) for kc, ti in zip(gains, times)], is_pid)
        if search.is_stable(trial):
            stable.append((search.constraints(trial, math.inf).peak, trial))
            if stable[-1][0] < 1.5 * bound:
                break
    return min(stable, key=lambda start: start[0])[1] if stable else None


def _starts(search: LocalSearch, bound: float, is_pid: bool) -> list[Trial]:
    """Return the stable starts of the first few patterns of signs that have any."""
    guesses = _first_guesses(search.spec, search.dead_time)

    def with_signs(signs: np.ndarray) -> list[Trial]:
        tried = [_stable_start(search, np.array([signs * gains, times]), bound, is_pid) for gains, times in guesses]
        return [start for start in tried if start]

    by_pattern = filter(None, map(with_signs, _sign_patterns(search.spec)))
    return list(chain(*islice(by_pattern, _MOST_SIGN_PATTERNS)))


def _optima(
    search: LocalSearch, starts: Sequence[Trial], bound: float, report: Callable[[float], None]
) -> list[Optimum]:
    """Return the local optima from these starts, the best first."""
    optima: list[Optimum] = []
    for start in starts:
        if optimum := search.minimise_iae(start, bound, _COARSE_TOLERANCE):
            rank = sum(other.cost < optimum.cost + _IMPROVEMENT for other in optima)
            optima.insert(rank, optimum)
        report(optima[0].cost if optima else math.inf)
    return optima


def _measured(spec: Specification, settings: Sequence[Settings], loop: Loop, bound: float) -> Design:
    iae = spec.iae(loop)
    return Design(tuple(settings), float(iae.sum()), loop.peak_sensitivity(), loop, spec.scaled_iae(iae), bound)


def _has_margins(spec: Specification, loop: Loop, bound: float) -> bool:
    """Tell whether each model has the gain and phase margins of a sound design, unless the bound on Ms was relaxed."""
    warnings = (warning for each in spec.loops(loop) for warning in margin_warnings(each.margins()))
    return bound > DEFAULT_MAX_MS or not any(warnings)


def _is_stable(spec: Specification, loop: Loop) -> bool:
    return all(map(stability_of, spec.loops(loop)))


def _has_integrity(spec: Specification, loop: Loop) -> bool:
    return not spec.needs_integrity or all(each.integrity().holds for each in spec.loops(loop))


def _verified(search: LocalSearch, trial: Trial, bound: float) -> Design | None:
    """Finish a search on a finer grid, and check its result exactly. If the grid missed a peak, tighten the bound."""
    spec, tightened = search.spec, bound
    loop = close(spec.plant, search.settings(trial))
    for _ in range(_REFINEMENTS):
        if _is_stable(spec, loop):
            search.refine(trial, loop)
        optimum = search.minimise_iae(trial, tightened, _FINE_TOLERANCE)
        if not optimum:
            return None
        trial = optimum.trial
        settings = search.settings(trial)
        loop = close(spec.plant, settings)
        if not _is_stable(spec, loop):
            return None
        peak = max(map(spec.peak, spec.loops(loop)))
        if peak <= bound and _has_margins(spec, loop, bound):
            return _measured(spec, settings, loop, bound) if _has_integrity(spec, loop) else None
        factor = float(np.clip(bound / peak, 0.99, 1))
        tightened = rounded(tightened * factor * (1 - _COARSE_TOLERANCE), 5)
    return None


def _best(search: LocalSearch, optima: Sequence[Optimum], bound: float) -> Design | None:
    for optimum in optima:
        with contextlib.suppress(LoopbookError):  # a design too stiff to simulate gives way to the next
            if confirmed := _verified(search, optimum.trial, bound):
                return confirmed
    return None


def _with_derivative(search: LocalSearch, trial: Trial) -> Trial:
    return search.with_best_scales(search.trial(search.settings(trial), with_derivative=True))


def _multistart(search: LocalSearch, starts: Sequence[Trial], bound: float, progress: Progress | None) -> Design | None:
    """Return the best design under this bound. The PI optima are the starts for PID."""
    is_pid, done = search.spec.has_derivative, 0
    total = len(starts) * (2 if is_pid else 1)

    def report(cost: float, steps: int = 1) -> None:
        nonlocal done
        done += steps
        if progress and total:
            progress(done, total, search.scaled_iae(cost))

    optima = _optima(search, starts, bound, report)
    if is_pid:
        distinct = optima[:1] + [this for last, this in pairwise(optima) if this.cost > last.cost + _COARSE_TOLERANCE]
        pid_starts = [_with_derivative(search, trial) for trial in [this.trial for this in distinct] or starts]
        optima = _optima(search, pid_starts, bound, report) or optima
        report(optima[0].cost if optima else math.inf, total - done)
    return _best(search, optima, bound)


def _least_ms(search: LocalSearch, starts: Sequence[Trial]) -> Optimum:
    if search.spec.has_derivative:
        starts = [_with_derivative(search, start) for start in starts]
    return min(map(search.minimise_ms, starts), key=lambda optimum: rounded(optimum.cost, 3))


def _is_feasible(spec: Specification, loop: Loop, bound: float) -> bool:
    """Tell whether another method's design meets the constraints."""
    if not _is_stable(spec, loop) or spec.is_noisy(loop.controller) or max(map(spec.peak, spec.loops(loop))) > bound:
        return False
    return _has_margins(spec, loop, bound) and _has_integrity(spec, loop)


def _warm_started(
    search: LocalSearch, best: Design | None, others: Sequence[Sequence[Settings]], bound: float
) -> Design | None:
    """Search on from any other method's design that meets the constraints and beats the best so far."""
    spec = search.spec
    for settings in others:
        if not all(0 < pid.ti < math.inf for pid in settings):
            continue
        trial = search.trial(settings, with_derivative=spec.has_derivative)
        # The estimate of the IAE is good to far less than 3 %, so it safely spares most designs the exact checks.
        if best and search.scaled_iae(search.cost(trial)[0]) > 1.03 * best.scaled_iae:
            continue
        loop = close(spec.plant, settings)
        with contextlib.suppress(LoopbookError):
            if not _is_feasible(spec, loop, bound):
                continue
            other = _measured(spec, settings, loop, bound)
            if best and best.scaled_iae <= other.scaled_iae:
                continue
            best = other
            improved = _verified(search, search.with_best_scales(trial), bound)
            if improved and improved.scaled_iae < best.scaled_iae:
                best = improved
    return best


def _check(spec: Specification) -> None:
    """Refuse a specification that no search could meet."""
    if spec.plant.shape[0] > MAX_LOOPS:
        raise LoopbookError(f"The optimiser takes up to {MAX_LOOPS} loops.")
    gain = steady_gain(spec.plant)
    if not np.diag(gain).all():
        raise LoopbookError("A diagonal element has no steady-state gain. Pair the inputs differently.")
    interaction.rga(spec.plant)  # refuses a singular plant, and says why
    if spec.needs_integrity and not allows_integrity(gain):
        raise LoopbookError("No design with integral action has integrity with this pairing. Pair differently.")
    for n, model in enumerate(spec.models, 1):
        if changes_sign(spec.plant, model):
            raise LoopbookError(
                f"det G(0) of model {n} has the other sign, so no integral action can hold both plants."
            )


def _failure(spec: Specification, bound: float, least: float) -> str:
    if least == math.inf:
        cure = sharing_hint(modes_of(continuous(spec.plant), 0.0)) or "Add a compensator, or pair differently."
        return f"Found no stable {spec.form} design with a noise gain of at most {spec.max_noise_gain:g}. {cure}"
    if least <= bound:
        return f"Found no {spec.form} design that the exact checks confirm. Add the model's missing lags."
    failed = f"Found no {spec.form} design with Ms at most {bound:g}; the least found is {least:.3g}."
    if spec.in_units:
        return f"{failed} Ms depends on the outputs' units, so bound the scaled Ms instead."
    return f"{failed} Raise the bound, or pair differently."


def optimise(
    spec: Specification, others: Iterable[Sequence[Settings]] = (), progress: Progress | None = None
) -> Design:
    """Return the best design. It is no worse than any of the `others` that meets the constraints."""
    _check(spec)
    others = list(others)
    search, bound = LocalSearch(spec), spec.max_peak or DEFAULT_MAX_MS
    starts = _starts(search, bound, is_pid=False)
    if spec.has_derivative and not starts:  # some plants cannot be held without a derivative
        starts = _starts(search, bound, is_pid=True)
    best = _warm_started(search, _multistart(search, starts, bound, progress), others, bound)
    if best:
        return best
    if not starts:
        raise LoopbookError(_failure(spec, bound, math.inf))
    most_robust = _least_ms(search, starts)
    least = most_robust.cost
    if spec.max_peak is None and least > bound:
        bound = rounded(_ALLOWANCE * least, 3)
    best = _warm_started(search, _best(search, [most_robust], bound), others, bound)
    if not best:
        raise LoopbookError(_failure(spec, bound, least))
    return best


def design(
    plant: Transfer,
    scenario: Scenario | None = None,
    max_sensitivity: float | None = None,
    progress: Progress | None = None,
    *,
    form: str = "PI",
    max_scaled_sensitivity: float | None = None,
    max_noise_gain: float = DEFAULT_NOISE_GAIN,
) -> Design:
    """Return the diagonal PI or PID settings of least IAE under bounds on Ms and on noise.

    Each output's IAE is divided by its typical step, so units do not matter. This is the best of several
    local optima; a better one may exist. Integrity is enforced if the plant allows it.

    Parameters
    ----------
    plant
        A square model with up to 6 loops.
    scenario
        The steps for which the IAE is measured. By default, a step in each setpoint in turn, and then a load on each
        input in turn, sized for the plant.
    max_sensitivity
        A bound above 1 on Ms in the plant's own units, in place of the bound on the scaled Ms.
    progress
        Called as the searches go on, as `progress(searches done, searches in all, best scaled IAE)`.
    form
        "PI", or "PID" with a filter time that is optimised too, from td/10 up. "series" is PID with real zeros.
    max_scaled_sensitivity
        The bound on Ms without units, above 1. By default 2, or 5 % above the least found if 2 is out of reach.
    max_noise_gain
        The bound on each controller's gain at high frequency, kc (1 + td/tf), in spans of the input per span of the
        output.

    Returns
    -------
    Design
        The `.settings` of each loop, their `.iae`, `.scaled_iae` and `.peak_sensitivity`, the closed `.loop`, and the
        `.bound` on Ms that it meets.

    Examples
    --------
    >>> from loopbook.tuning import optimal
    >>> design = optimal.design(lb.delay(1) / (5 * lb.s + 1), max_sensitivity=1.6)
    >>> round(design.settings[0].kc, 1), round(design.peak_sensitivity, 1)
    (2.3, 1.6)
    """
    plant = square(plant, "The optimiser")
    spec = specify(plant, scenario, form, max_sensitivity, max_scaled_sensitivity, max_noise_gain)
    return optimise(spec, progress=progress)
