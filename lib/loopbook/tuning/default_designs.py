"""Each published method with its default specification. `tune` and the assignments' reference designs share them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from loopbook.analysis.frequency import steady_gain
from loopbook.display import text
from loopbook.errors import LoopbookError
from loopbook.methods import blt, rules
from loopbook.methods.balchen import interaction_locus
from loopbook.methods.jensen import margin_solver
from loopbook.methods.liu import dynamic_detuning
from loopbook.methods.mayne import sequential, single_faults
from loopbook.methods.single_loop import close, lags_and_delay, simc_integral_time
from loopbook.methods.tsay import layered
from loopbook.model.pid import Settings
from loopbook.model.properties import with_scaled_elements, zpk_of
from loopbook.model.transfer import Transfer
from loopbook.tuning.assessment import Candidate, Proposal, gain_margin
from loopbook.tuning.scaled_ms import scaled_peak_sensitivity
from loopbook.tuning.scaling import StepSizes, settling_time, time_scales
from loopbook.tuning.specification import DEFAULT_MAX_MS, Specification

MARGINS = {"balchen": (3, 30), "mayne": (3.5, 50), "jensen": (3, 60), "tsay": (3, 55)}
"""Each method's gain margin (Balchen's in dB) and phase margin. Issued assignments rest on them, so they must stay."""

# Liu's λ rises by this factor from one trial to the next, until Ms has risen for so many trials in a row.
_LAMBDA_STEP, _PATIENCE = math.sqrt(2), 4
# A lag above so many effective delays acts as an integrator. SIMC's integral time then leaves a phase margin of about
# 50° at best, and less if the bound on noise holds the gain down. So a method is asked for only this many degrees.
_LAG_DOMINANT_RATIO, _LAG_DOMINANT_PHASE_MARGIN = 20, 40
# An integral time above so many settling times is no integral action.
_MAX_INTEGRAL_TIME = 2
# Balchen starts from a gain margin of exactly 2. This factor keeps rounding from putting it just under.
_JUST_UNDER = 1 - 1e-6
# A scaled entry of a precompensator under this share of its column's largest is too small to stand for the column.
_SMALL_ENTRY = 1e-3


def first_lambdas(plant: Transfer) -> np.ndarray:
    """Return each loop's own delay, where Liu's method starts; at least a quarter of its effective dead time."""
    delays = [zpk_of(plant[i, i]).delay.min(initial=math.inf) for i in (0, 1)]
    return np.maximum(delays, [time_scales(plant, i, i).dead_time / 4 for i in (0, 1)])


def _liu(spec: Specification) -> Proposal:
    plant = spec.plant
    dynamic_detuning.column_dominance(plant)  # refuses a plant that the method does not suit
    form = "PID" if spec.has_derivative else "PI"
    lambdas = first_lambdas(plant)
    peaks: list[float] = []
    trials: list[tuple[list[Settings], np.ndarray]] = []
    while not trials or lambdas.min() < settling_time(plant):
        settings = spec.filtered(dynamic_detuning.design(plant, lambdas.tolist(), form).settings)
        loop = close(plant, settings)
        peaks.append(math.inf if spec.is_noisy(loop.controller) else scaled_peak_sensitivity(loop))
        trials.append((settings, lambdas))
        if peaks[-1] <= DEFAULT_MAX_MS or min(peaks) < min(peaks[-_PATIENCE:]):
            break
        lambdas = _LAMBDA_STEP * lambdas
    settings, lambdas = trials[np.argmin(peaks)]
    is_met = min(peaks) <= DEFAULT_MAX_MS
    why = "the fastest tried with a scaled Ms of at most 2" if is_met else "which gave the least scaled Ms"
    note = f"λ = {text(lambdas, 3)}, {why}."
    if spec.has_derivative:
        note += "".join(f" Loop {i} stays PI." for i, pid in enumerate(settings, 1) if not pid.td)
    return Proposal(settings, None, note)


def _integral_times(plant: Transfer) -> list[float]:
    """Return SIMC's integral times. Where that sets none, the default follows the plant's unit of time."""
    return [simc_integral_time(plant[i, i], time_scales(plant, i, i).response_time) for i in range(plant.shape[0])]


def unit_pi(plant: Transfer) -> list[Settings]:
    return [Settings(1.0, time) for time in _integral_times(plant)]


def _unit_pid(element: Transfer, integral_time: float) -> Settings:
    """Return the PID at unit gain whose zeros lie at the integral time, and at the second lag or half the delay."""
    _, second_lag, delay = lags_and_delay(element)
    derivative_time = max(second_lag, delay / 2)
    total = integral_time + derivative_time
    return Settings(1.0, total, integral_time * derivative_time / total)


def _controllers(settings: Sequence[Settings]) -> list[Transfer]:
    return [pid.controller for pid in settings]


def _with_gains(settings: Sequence[Settings], gains: Sequence[float]) -> list[Settings]:
    return [replace(pid, kc=float(gain)) for pid, gain in zip(settings, gains)]


def _reachable_margins(method: str, plant: Transfer) -> tuple[float, float]:
    """Return a method's default margins, with less phase margin if a loop is lag-dominant."""
    gain, phase = MARGINS[method]
    for i in range(plant.shape[0]):
        largest_lag, second_lag, delay = lags_and_delay(plant[i, i])
        if largest_lag > _LAG_DOMINANT_RATIO * (second_lag + delay) > 0:
            return gain, _LAG_DOMINANT_PHASE_MARGIN
    return gain, phase


def _balchen(spec: Specification) -> Proposal:
    plant = spec.plant

    def detuned(shapes: Sequence[Settings]) -> tuple[list[Settings], str]:
        design = interaction_locus.design(plant, *MARGINS["balchen"], _controllers(shapes), max_gains=spec.max_gains)
        if design.loop is None:
            raise LoopbookError(design.reason)
        return _with_gains(shapes, design.gains), "ΔK of 3 dB and Δψ of 30°." if design.met else design.reason

    shapes = unit_pi(plant)
    if spec.has_derivative:
        shapes = [_unit_pid(plant[i, i], pi.ti) for i, pi in enumerate(shapes)]
    settings, note = detuned(shapes)
    # A slower filter changes the margins, so the gains are then chosen again.
    if spec.is_noisy(close(plant, settings).controller):
        settings, note = detuned([replace(pid, kc=1.0) for pid in spec.filtered(settings)])
    settings = [replace(pid, kc=pid.kc * _JUST_UNDER) for pid in settings]
    return Proposal(spec.filtered(settings), None, note)


def mayne(
    plant: Transfer, margins: Sequence[float], shapes: Sequence[Transfer], max_gains: np.ndarray | None = None
) -> sequential.Design:
    """Return the sequential design that keeps the gain and phase `margins` with any one transducer failed."""
    faults = single_faults(plant.shape[0], ["transducer"])
    return sequential.design(plant, margins[0], faults, shapes=shapes, phase_margin=margins[1], max_gains=max_gains)


def _mayne(spec: Specification) -> Proposal:
    margins, shapes = _reachable_margins("mayne", spec.plant), unit_pi(spec.plant)
    design = mayne(spec.plant, margins, _controllers(shapes), spec.max_gains)
    note = f"Margins of {margins[0]:g} and {margins[1]:g}° at each step, with any one transducer failed."
    return Proposal(_with_gains(shapes, design.gains), None, note)


def jensen(
    plant: Transfer, margins: Sequence[float], times: Sequence[float], longest: float = math.inf, thorough: bool = False
) -> tuple[margin_solver.Solution, bool]:
    """Return the PI design with both `margins`, and True; or else that with the gain margins alone, and False.

    The first has no integral time above `longest`, and the second has the integral `times`.
    The limits of issued assignments rest on which of the two it is, so their search must not be `thorough`.
    """
    solution = margin_solver.solve(plant, margins[0], margins[1], "PI", thorough=thorough)
    if solution.met and max(pid.ti for pid in solution.settings) <= longest:
        return solution, True
    return margin_solver.solve(plant, margins[0], form="PI", times=times, thorough=thorough), False


def _jensen(spec: Specification) -> Proposal:
    longest, times = _MAX_INTEGRAL_TIME * settling_time(spec.plant), _integral_times(spec.plant)
    solution, has_both_margins = jensen(spec.plant, MARGINS["jensen"], times, longest, thorough=True)
    if has_both_margins:
        return Proposal(solution.settings, None, "Margins of 3 and 60° in every loop.")
    note = "Asked for gain margins of 3 at fixed integral times, since no design with 60° as well was found."
    return Proposal(solution.settings, None, note)


def with_missed_margins(design: Candidate) -> Candidate:
    """Return the design, with a warning if it is Jensen's and lacks even the gain margins that were asked for."""
    if design.method != "jensen":
        return design
    wanted = MARGINS["jensen"][0]
    for i, margins in enumerate(design.margins, 1):
        ratios = margins.gain_up / wanted, margins.gain_down * wanted  # an unstable plant's margin may be downward
        if not any(math.isclose(ratio, 1, rel_tol=margin_solver.ACCURACY) for ratio in ratios):
            reached = text(gain_margin(margins), 4)
            warning = f"It missed its margins: loop {i} has a gain margin of {reached}, not {wanted}."
            return replace(design, warnings=(*design.warnings, warning))
    return design


def _tsay(spec: Specification) -> Proposal:
    plant, count = spec.plant, spec.plant.shape[0]
    margins, shapes = _reachable_margins("tsay", plant), unit_pi(plant)
    # The noise of all the loops reaches each valve, so each loop gets its share of the bound.
    max_entries = np.full((count, count), spec.max_noise_gain / math.sqrt(count))
    gain = steady_gain(layered.design_with(plant, _controllers(shapes), *margins, max_entries).precompensator)
    # The diagonal entry of each column becomes the gain of its loop, and leaves a 1 in the precompensator.
    magnitudes, loops = np.abs(gain), np.arange(count)
    rows = np.where(np.diag(magnitudes) > _SMALL_ENTRY * magnitudes.max(axis=0), loops, magnitudes.argmax(axis=0))
    loop_gains = gain[rows, loops]
    note = f"Margins of {margins[0]:g} and {margins[1]:g}° for every set of loops."
    return Proposal(_with_gains(shapes, loop_gains.tolist()), gain / loop_gains, note)


def _blt(spec: Specification) -> Proposal:
    design = blt.design(spec.plant)
    return Proposal(design.settings, None, f"Detuning factor {design.factor:.4g}.")


def simc_times(spec: Specification) -> list[float]:
    """Return SIMC's usual τc for each loop: its effective delay, or its response time if it has none."""
    plant, order = spec.plant, 2 if spec.has_derivative else 1
    delays = [float(zpk_of(rules.half_rule(plant[i, i], order)).delay[0]) for i in range(plant.shape[0])]
    return [delay or time_scales(plant, i, i).response_time for i, delay in enumerate(delays)]


def _simc(spec: Specification) -> Proposal:
    times = simc_times(spec)
    design = rules.simc(spec.plant, times, "PID" if spec.has_derivative else "PI")
    return Proposal(spec.filtered(design.settings), None, f"Each loop alone, with τc = {text(times, 3)}.")


def _ziegler_nichols(spec: Specification) -> Proposal:
    design = rules.ziegler_nichols(spec.plant, "PID" if spec.has_derivative else "PI")
    return Proposal(spec.filtered(design.settings), None, "Each loop alone, from its ultimate gain and period.")


# Each takes a specification in scaled variables.
_DESIGNS: dict[str, Callable[[Specification], Proposal]] = {
    "liu": _liu,
    "balchen": _balchen,
    "mayne": _mayne,
    "jensen": _jensen,
    "tsay": _tsay,
    "blt": _blt,
    "simc": _simc,
    "ziegler-nichols": _ziegler_nichols,
}
PUBLISHED = tuple(_DESIGNS)
DIAGONAL = tuple(method for method in PUBLISHED if method != "tsay")
WITHOUT_SEARCH = ("liu", "blt", "simc", "ziegler-nichols")
_WITH_PID = ("liu", "balchen", "simc", "ziegler-nichols")


@lru_cache(maxsize=4)
def _in_scaled_variables(spec: Specification) -> Specification:
    """Divide every signal by its typical step, so that no method's thresholds see the units."""
    outputs, inputs = spec.sizes.outputs, spec.sizes.inputs
    plant = with_scaled_elements(spec.plant, np.outer(1 / outputs, inputs).tolist())
    return replace(spec, plant=plant, sizes=StepSizes(np.ones(len(outputs)), np.ones(len(inputs))))


def propose(method: str, spec: Specification) -> Proposal:
    """Return a published method's design, in the specified form if the method has it."""
    settings, precompensator, note = _DESIGNS[method](_in_scaled_variables(spec))
    outputs, inputs = spec.sizes.outputs, spec.sizes.inputs
    settings = [replace(pid, kc=float(pid.kc * unit)) for pid, unit in zip(settings, inputs / outputs)]
    if precompensator is not None:
        precompensator = precompensator * (inputs[:, None] / inputs)
        note = f"With the precompensator {text(precompensator.tolist(), 3)}. {note}"
    if spec.has_derivative and method not in _WITH_PID:
        note = f"PI, since the method has no PID form. {note}"
    return Proposal(settings, precompensator, note)
