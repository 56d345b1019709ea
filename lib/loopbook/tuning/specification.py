"""What `tune` asks of a design, and what it measures it by."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations

import numpy as np

from loopbook.analysis import interaction
from loopbook.analysis.frequency import probes, steady_gain
from loopbook.analysis.loop import MAX_INTEGRITY_LOOPS, TOLERANCE, Loop, stability_of
from loopbook.analysis.relative_gain import niederlinski_of
from loopbook.analysis.response import Scenario, events_of
from loopbook.errors import LoopbookError, finite, positive
from loopbook.model.pid import Settings, filter_time, series_form
from loopbook.model.properties import zpk_of
from loopbook.model.transfer import Transfer, size, square
from loopbook.numerics import continuous, contour_of, features, rhp_poles, stacks, unstable_poles
from loopbook.tuning.iae_objective import IAEObjective
from loopbook.tuning.scaled_ms import scaled_peak_sensitivity
from loopbook.tuning.scaling import StepSizes, sizes_of, standard_scenario

FORMS = ("PI", "PID", "series")
"""The last is PID with real zeros, which a controller in series form can take."""
DEFAULT_MAX_MS = 2.0
DEFAULT_NOISE_GAIN = 20.0
NO_DERIVATIVE = 0.01
"""A derivative that adds less than this share to the gain is left out."""
# The pairings of a larger plant are not all ranked, and trying each would take long.
_MOST_PAIRINGS = 24
_ROUNDING = 1e-9
# At this multiple of a controller's highest corner, its gain is within rounding of its limit.
_FAR_ABOVE = 1e8
_SHORTENING = 0.98
# One FFT can follow a loop through so many radians at its bandwidth, times the root of the tolerance.
_RADIANS_PER_ROOT_TOLERANCE, _LOOSEST = 6e4, 0.03


@dataclass(frozen=True, eq=False)
class Specification:
    """The plant has its inputs in paired order, and the scenario and the sizes follow that order."""

    plant: Transfer
    scenario: Scenario
    sizes: StepSizes
    form: str
    max_peak: float | None
    """The bound on Ms that the user gave."""
    in_units: bool
    """Whether that bound is on Ms in the plant's own units."""
    max_noise_gain: float
    needs_integrity: bool
    """Whether the plant allows integrity, with this pairing or another."""
    models: tuple[Transfer, ...]
    """Other models that the plant might be, paired as it is."""
    unpaired: Transfer
    pairing: tuple[int, ...]
    """The plant as it was given, and its input for each output."""
    shows_units: bool = False
    """Whether the table has the IAE and Ms in the plant's units, whatever the bound is on."""
    pairing_warnings: tuple[str, ...] = ()

    def loops(self, loop: Loop) -> list[Loop]:
        """Return a loop, and its controller with each of the other models."""
        return [loop, *(_closed(model, loop.controller) for model in self.models)]

    def peak(self, loop: Loop) -> float:
        """Return the Ms that the bound is on."""
        return loop.peak_sensitivity() if self.in_units else scaled_peak_sensitivity(loop)

    def tolerance(self, loop: Loop, wanted: float) -> float | None:
        """Return the tolerance nearest to `wanted` at which a stable loop's scenario can be simulated, or None.

        A long run at a tight tolerance is stepped through, with states for each element. Rounding can swamp that if
        elements share an unstable pole, so for such a plant the run should fit into one FFT.
        """
        if self.plant.period or not _shares_unstable_poles(self.plant):
            return wanted
        radians = contour_of(stability_of(loop)).frequencies.max(initial=0) * self.scenario.end
        needed = (radians / _RADIANS_PER_ROOT_TOLERANCE) ** 2
        return max(wanted, needed) if needed <= _LOOSEST else None

    def iae(self, loop: Loop) -> np.ndarray:
        """Return each output's IAE in the scenario. A tolerance is for the worst instant, and hardly changes it."""
        tolerance = self.tolerance(loop, TOLERANCE)
        if tolerance or not is_decentralized(loop.controller):
            return loop.simulate(self.scenario, [self.scenario.end], tolerance=tolerance or TOLERANCE).iae
        # It may be too long to simulate, so the search's estimate stands in. That knows diagonal controllers alone.
        objective = IAEObjective(self.plant, self.scenario, self.sizes)
        controller = stacks.diagonal(loop.controller(objective.s)) * self.sizes.outputs / self.sizes.inputs
        return objective(controller)[0] * self.sizes.outputs

    def scaled_iae(self, iae: np.ndarray) -> float:
        """Return the sum of the outputs' IAE, each divided by its typical step."""
        return float((iae / self.sizes.outputs).sum())

    def noise_gain(self, controller: Transfer) -> float:
        """Return the largest high-frequency gain from measurement noise to an input, in scaled variables."""
        gains = np.abs(continuous(controller)(1j * _FAR_ABOVE * features(controller).corners[1]))
        return float(np.linalg.norm(gains * self.sizes.outputs / self.sizes.inputs[:, None], axis=1).max())

    @property
    def has_derivative(self) -> bool:
        return self.form != "PI"

    @property
    def max_gains(self) -> np.ndarray:
        """The largest gain at high frequency that the bound on noise allows in each loop."""
        return self.max_noise_gain * self.sizes.inputs / self.sizes.outputs

    def is_noisy(self, controller: Transfer) -> bool:
        return self.noise_gain(controller) > self.max_noise_gain * (1 + _ROUNDING)

    def filtered(self, settings: Sequence[Settings]) -> list[Settings]:
        """Return the settings with each derivative's filter slowed as far as the bound on noise needs.

        For the series form, the derivative is also shortened until the zeros are real.
        """
        filtered = []
        for pid, max_gain in zip(settings, self.max_gains.tolist()):
            allowed = max_gain / abs(pid.kc) - 1
            if pid.td and allowed < NO_DERIVATIVE:
                pid = Settings(pid.kc, pid.ti)
            elif pid.td:
                pid = replace(pid, tf=pid.td / min(allowed, derivative_gain(pid)))
            while self.form == "series" and series_form(pid) is None:
                pid = replace(pid, td=_SHORTENING * pid.td, tf=_SHORTENING * filter_time(pid))
            filtered.append(pid)
        return filtered


@lru_cache(maxsize=64)
def _closed(model: Transfer, controller: Transfer) -> Loop:
    """Return the same loop each time, since a loop keeps what it has worked out."""
    return Loop(model, controller)


def _shares_unstable_poles(plant: Transfer) -> bool:
    in_terms = sum(pole.real > 0 for poles in zpk_of(plant).poles for pole in poles)
    return 0 < len(rhp_poles(plant)) < in_terms


def is_decentralized(controller: Transfer) -> bool:
    """Tell whether each loop moves its own input alone."""
    return not (controller(probes(controller)) * (1 - np.eye(controller.shape[0]))).any()


def derivative_gain(pid: Settings) -> float:
    """Return td/tf, which the derivative adds to the gain at high frequency."""
    return pid.td / filter_time(pid) if pid.td else 0.0


def allows_integrity(gain: np.ndarray) -> bool:
    """Tell whether integral action can hold every set of loops of a stable plant with this steady-state gain.

    That needs a positive Niederlinski index for every set (Niederlinski, Automatica 7, 1971).
    """
    count = len(gain)
    sets = (list(loops) for size in range(1, count + 1) for loops in combinations(range(count), size))
    return all(niederlinski_of(gain[loops][:, loops]) > 0 for loops in sets)


def _some_pairing_allows_integrity(plant: Transfer) -> bool:
    """Tell whether integrity is possible. It is not for an unstable plant, which needs its loops closed."""
    if unstable_poles(plant) or plant.shape[0] > MAX_INTEGRITY_LOOPS:
        return False
    try:
        ranked = interaction.pairings(plant)[:_MOST_PAIRINGS]
    except LoopbookError:  # a singular plant has no ranking
        return False
    gain = steady_gain(plant)
    return allows_integrity(gain) or any(allows_integrity(gain[:, other.inputs]) for other in ranked)


def specify(
    plant: Transfer,
    scenario: Scenario | None = None,
    form: str = "PI",
    max_sensitivity: float | None = None,
    max_scaled_sensitivity: float | None = None,
    max_noise_gain: float = DEFAULT_NOISE_GAIN,
    models: Sequence[Transfer] = (),
    pairing: Sequence[int] | None = None,
) -> Specification:
    """Check a request for a square plant, and fill in what it leaves open."""
    plant = square(plant, "Multiloop tuning")
    if form not in FORMS:
        raise LoopbookError(f'The form is "PI", "PID" or "series", not {form!r}.')
    if max_sensitivity is not None and max_scaled_sensitivity is not None:
        raise LoopbookError("Bound either Ms or the scaled Ms, not both.")
    bound = max_scaled_sensitivity if max_sensitivity is None else max_sensitivity
    if bound is not None and finite(bound, "The bound on Ms") <= 1:
        raise LoopbookError("The bound on Ms must be above 1.")
    max_noise_gain = positive(max_noise_gain, "The bound on the noise gain")
    diagonal = range(plant.shape[0])
    order = interaction.checked_pairing(plant, diagonal if pairing is None else pairing)
    if scenario is not None:
        _check_scenario(scenario, plant)
        scenario = with_loads_on(scenario, [order.index(j) for j in diagonal])
    _check_models(models, plant)
    paired, *models = (model if order == list(diagonal) else model[:, order] for model in (plant, *models))
    return Specification(
        paired,
        scenario or standard_scenario(paired, max_noise_gain),
        sizes_of(paired, scenario),
        form,
        None if bound is None else float(bound),
        max_sensitivity is not None,
        max_noise_gain,
        _some_pairing_allows_integrity(paired) and not any(map(unstable_poles, models)),
        tuple(models),
        plant,
        tuple(order),
    )


def with_loads_on(scenario: Scenario, inputs: Sequence[int]) -> Scenario:
    """Return the scenario with the load on input j moved to `inputs[j]`."""
    return replace(scenario, loads=[(time, inputs[int(j)], size) for time, j, size in scenario.loads])


def _check_models(models: Sequence[Transfer], plant: Transfer) -> None:
    """Refuse other models of a plant unless they share its size, period, unit of time and order of signals."""
    if not isinstance(models, list | tuple) or not all(isinstance(model, Transfer) for model in models):
        raise LoopbookError("models is a list of models, such as [lb.perturb(G, gain=0.8), lb.perturb(G, gain=1.2)].")
    for n, model in enumerate(models, 1):
        if model.shape != plant.shape:
            raise LoopbookError(f"Model {n} is {size(model)}, and the plant is {size(plant)}. Give models of one size.")
        if model.period != plant.period:
            periods = [f"sampled every {each.period:g}" if each.period else "continuous" for each in (model, plant)]
            raise LoopbookError("Model {} is {}, and the plant is {}. Give them one period.".format(n, *periods))
        if model.time_unit and plant.time_unit and model.time_unit != plant.time_unit:
            raise LoopbookError(
                f"Model {n} has the time unit {model.time_unit!r}, and the plant {plant.time_unit!r}. "
                "Nothing is converted, so write them in one unit."
            )
        for own, plants in ((model.inputs, plant.inputs), (model.outputs, plant.outputs)):
            if own != plants and set(own) == set(plants):
                raise LoopbookError(f"Model {n} has its signals in another order. Reorder them as {', '.join(plants)}.")


def _check_scenario(scenario: Scenario, plant: Transfer) -> None:
    if not isinstance(scenario, Scenario):
        raise LoopbookError("The scenario must be a Scenario, such as Scenario(100, setpoints=[(0, 0, 1.0)]).")
    if not any(step and time < scenario.end for time, _, step in events_of(scenario, plant)):
        raise LoopbookError("The scenario has no step, so every IAE is 0. Add one, such as setpoints=[(0, 0, 1.0)].")
