"""Single-loop steps that the multiloop methods share."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from loopbook.analysis.frequency import steady_gain
from loopbook.analysis.loop import Loop, stability_of
from loopbook.errors import LoopbookError, finite
from loopbook.model.building import diag
from loopbook.model.pid import Settings, pid
from loopbook.model.properties import is_dynamic
from loopbook.model.sampling import tustin
from loopbook.model.transfer import Transfer
from loopbook.numerics import features

# At this share of a typical gain, a loop that can be closed at all is stable, so its gain margin gives the limit.
_SMALL_GAIN = 1e-3
# A gain is divided by this factor until the phase margin holds, at most so many times.
_GAIN_STEP, _MAX_GAIN_STEPS = 1.2, 60


def per_loop(values: Any, count: int, what: str, low: float, high: float = math.inf) -> np.ndarray:
    """Return one number for each loop, strictly between the limits, from one for all or a list."""
    is_list = isinstance(values, Sequence | np.ndarray) and np.ndim(values) > 0
    listed = list(values) if is_list else [values] * count
    if len(listed) != count:
        raise LoopbookError(f"Give one {what} for all loops, or one for each of the {count}.")
    numbers = np.array([finite(value, f"A {what}") for value in listed])
    if not ((numbers > low) & (numbers < high)).all():
        limits = f"above {low:g} and below {high:g}" if high < math.inf else f"above {low:g}"
        raise LoopbookError(f"A {what} must be {limits}.")
    return numbers


def gain_caps(max_gains: Any, count: int) -> list[float | None]:
    """Return the cap on each loop's gain, or None for each if there are no `max_gains`."""
    return [None] * count if max_gains is None else per_loop(max_gains, count, "largest gain", 0).tolist()


def diagonal_gain(plant: Transfer, i: int) -> float:
    """Return the steady-state gain of diagonal element i, or refuse it if it is zero."""
    gain = float(steady_gain(plant[i, i])[0, 0])
    if not gain:
        raise LoopbookError(f"Element ({i + 1}, {i + 1}) has no steady-state gain. Pair the inputs differently.")
    return gain


@lru_cache(maxsize=16)
def ultimate(plant: Transfer, i: int) -> tuple[float, float]:
    """Return the ultimate gain and frequency of a stable or integrating loop i, with the other loops open."""
    element, sign = plant[i, i], math.copysign(1, diagonal_gain(plant, i))
    dynamics = features(element)
    w = dynamics.smooth_grid(dynamics.corners[0] / 3, dynamics.corners[1] * 10)
    small = sign * _SMALL_GAIN / np.abs(dynamics.zpk(1j * w)).max()
    loop = Loop(element, small)
    if not stability_of(loop):
        raise LoopbookError("A loop is unstable even at a small gain, so it has no ultimate gain to tune from.")
    margin = loop.margins()[0]
    return float(small * margin.gain_up), margin.phase_crossover


def ultimate_cycle(plant: Transfer, i: int) -> tuple[float, float]:
    """Return the ultimate gain and period of loop i alone, or refuse a loop that has none."""
    gain, frequency = ultimate(plant, i)
    if not (math.isfinite(gain) and 0 < frequency < math.inf):
        raise LoopbookError(f"It starts from each loop's ultimate gain and period, and loop {i + 1} never oscillates.")
    return gain, 2 * math.pi / frequency


def lags_and_delay(element: Transfer) -> tuple[float, float, float]:
    """Return the largest lag, the second one, and the delay. An integrator is an infinite lag."""
    zpk = features(element).zpk
    lags = sorted((1 / abs(pole) if pole else math.inf for pole in zpk.all_poles), reverse=True)
    largest_lag, second_lag, *_ = *lags, 0.0, 0.0
    delay = zpk.delay.min() if len(zpk.delay) else 0.0
    return float(largest_lag), float(second_lag), float(delay)


def simc_integral_time(element: Transfer, default: float = 1.0) -> float:
    """Return the integral time by the SIMC rule, min(τ₁, 4(τc + θ)), with τc = θ.

    The effective delay θ is the delay plus the whole second lag, of which the half rule would take half. The result is
    at least θ/3, since the rule would leave a pure delay with integral action alone. It is `default` for an element
    that sets no time, such as a pure integrator.

    The reference designs of issued assignments rest on this rule, so its results must not change.

    References
    ----------
    S. Skogestad, "Simple analytic rules for model reduction and PID controller tuning", Journal of Process Control 13
    (2003), 291-309.
    """
    largest_lag, second_lag, delay = lags_and_delay(element)
    effective_delay = second_lag + delay
    time = min(largest_lag, 8 * effective_delay) if effective_delay else largest_lag
    time = max(time, effective_delay / 3)
    return time if 0 < time < math.inf else default


def unit_pi_controllers(plant: Transfer) -> list[Transfer]:
    """Return each loop's PI controller at unit gain."""
    return [pid(1, simc_integral_time(plant[i, i])) for i in range(plant.shape[0])]


def close(plant: Transfer, settings: Sequence[Settings], precompensator: np.ndarray | None = None) -> Loop:
    """Return the plant under these settings, sampled by Tustin's rule if the plant is."""
    controller = diag([loop_settings.controller for loop_settings in settings])
    if plant.period and is_dynamic(controller):
        controller = tustin(controller, plant.period)
    return Loop(plant, controller if precompensator is None else precompensator @ controller)


def largest_gain(
    cases: Callable[[float], Mapping[str, Loop]],
    index: int,
    unit: float,
    gain_margin: float,
    phase_margin: float,
    cap: float | None = None,
) -> tuple[float, str]:
    """Return the largest gain of loop `index` that leaves every case these margins, and the case that limits it.

    `cases(gain)` names the loops to satisfy. `unit` is a gain of the right sign and of about the right magnitude.
    The gain's magnitude stays within `cap`, or else within 100 units.
    """
    small = _SMALL_GAIN * unit
    limits = {"the cap of 100 on the loop gain": 100 * gain_margin * unit}
    if cap is not None:
        limits = {"the cap on the gain": math.copysign(cap * gain_margin, unit)}
    for name, loop in cases(small).items():
        if not stability_of(loop):
            raise LoopbookError(f"Loop {index + 1} cannot be closed for {name}: it is not stable even at a small gain.")
        limits[name] = small * loop.margins()[index].gain_up
    limiting = min(limits, key=lambda name: abs(limits[name]))
    gain = limits[limiting] / gain_margin
    for _ in range(_MAX_GAIN_STEPS):
        violated = [name for name, loop in cases(gain).items() if loop.margins()[index].phase < phase_margin]
        if not violated:
            return gain, limiting
        gain, limiting = gain / _GAIN_STEP, violated[0]
    raise LoopbookError(f"Loop {index + 1} cannot have a phase margin of {phase_margin:g}° for {limiting}.")
