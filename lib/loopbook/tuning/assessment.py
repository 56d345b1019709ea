"""The measures of a design, and the warnings that they lead to."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from loopbook.analysis import robustness
from loopbook.analysis.loop import MAX_INTEGRITY_LOOPS, Loop, loop_names, stability_of
from loopbook.analysis.margins import Margins
from loopbook.analysis.plausible import stable_count
from loopbook.display import Result, text
from loopbook.errors import LoopbookError
from loopbook.methods.single_loop import close
from loopbook.model.building import rational
from loopbook.model.pid import Settings
from loopbook.model.properties import has_delays
from loopbook.model.transfer import Transfer
from loopbook.numerics import features, law_of
from loopbook.tuning.scaled_ms import scaled_peak_sensitivity
from loopbook.tuning.scaling import time_between_steps
from loopbook.tuning.specification import Specification, is_decentralized

MIN_GAIN_MARGIN = 2.0
MIN_PHASE_MARGIN = 29.0
FRAGILE_MS = 2.5
"""Above this scaled Ms, small errors in several loops at once can do what no single loop's margin shows."""
# An output that covers less than this share of a step, while the plant would settle, is not under control.
_MIN_TRACKING = 0.15
# A gain above this share of what the bound on noise allows is held by that bound, given the derivative's part.
_AT_THE_BOUND = 0.5


class Proposal(NamedTuple):
    """What a method proposes."""

    settings: Sequence[Settings]
    precompensator: np.ndarray | None
    note: str


@dataclass(frozen=True, eq=False)
class Candidate(Result):
    """A design. Its controller is `precompensator` (if any) times the diagonal of `settings`.

    A controller of another form has no settings. For a loop that is not stable, the IAE and the peaks are ∞.
    """

    method: str
    settings: tuple[Settings, ...]
    precompensator: np.ndarray | None
    loop: Loop
    iae: float
    """The integral of absolute error in the comparison's scenario, summed over the outputs."""
    ms: float
    """The peak of the sensitivity, in the plant's units."""
    margins: tuple[Margins, ...]
    """Those of each loop, with the others closed."""
    disk_margin: robustness.DiskMargin
    """For changes in all the loops at once."""
    integrity: bool | None
    """None if there are too many loops to check."""
    robust_stability: float
    """The peak of μ for input errors of 20 %, rising to 200 % at high frequency. Under 1 is safe."""
    note: str
    """What the method was asked for, or what it settled on."""
    warnings: tuple[str, ...]
    """Why the design is fragile; empty if it is sound."""
    stable_models: tuple[int, int]
    """With how many of a fitted plant's plausible models it is stable, and how many there are."""
    scaled_iae: float
    """The IAE with each output divided by its typical step. It ranks the designs in any units."""
    scaled_ms: float
    """Ms without units: its least value over all scalings of the outputs."""
    noise_gain: float
    """The largest gain from fast noise to an input, in spans of the input per span of the outputs."""
    worst_ms: float
    """The highest scaled Ms with the plant or any of the other models; or Ms itself, if the bound is on that."""
    cautions: tuple[str, ...] = ()
    """What does not make it fragile, but is saved with it: doubts about the pairing, a stuck valve, or the model."""

    @property
    def stable(self) -> bool:
        return stability_of(self.loop).stable


def proposal_of(controller: Transfer) -> Proposal:
    """Return the settings and the precompensator that a controller stands for, or none if it has another form."""
    try:
        law = law_of(controller)
    except LoopbookError:
        return Proposal((), None, "")
    if law.decoupler or not law.kp.all():  # the standard form needs proportional action
        return Proposal((), None, "")
    loops = np.transpose([law.kp, law.ki, law.kd, law.tf]).tolist()
    settings = [Settings(kp, kp / ki if ki else math.inf, kd / kp + 0.0, tf or None) for kp, ki, kd, tf in loops]
    return Proposal(settings, None if is_decentralized(controller) else law.mixing, "")


def gain_margin(margins: Margins) -> float:
    """Return the smaller of the factors by which a loop's gain may rise and fall."""
    return min(margins.gain_up, 1 / margins.gain_down if margins.gain_down else np.inf)


def _digits_apart(value: float, limit: float) -> str:
    """Return a value to three digits, or to as many more as show that it is not the limit."""
    return next((text(value, digits) for digits in range(3, 9) if text(value, digits) != text(limit)), repr(value))


def margin_warnings(margins: Sequence[Margins]) -> Iterator[str]:
    """Yield a sentence on the least gain margin and one on the least phase margin, if they are too small."""
    gains, phases = [gain_margin(loop) for loop in margins], [loop.phase for loop in margins]
    if min(gains) < MIN_GAIN_MARGIN:
        i = int(np.argmin(gains))
        kind = "gain margin" if gains[i] == margins[i].gain_up else "downward gain margin"
        yield f"Loop {i + 1} has a {kind} of {_digits_apart(gains[i], MIN_GAIN_MARGIN)}, under 2."
    if min(phases) < MIN_PHASE_MARGIN:
        i = int(np.argmin(phases))
        yield f"Loop {i + 1} has a phase margin of {_digits_apart(phases[i], MIN_PHASE_MARGIN)}°, under 29°."


def _robustness_warnings(spec: Specification, loop: Loop, margins: Sequence[Margins], peak: float) -> Iterator[str]:
    """Yield a sentence on each of the margins, the scaled Ms `peak` and the integrity, if it falls short."""
    yield from margin_warnings(margins)
    if peak > FRAGILE_MS:
        yield f"Its scaled Ms is {_digits_apart(peak, FRAGILE_MS)}, above {FRAGILE_MS:g}."
    elif not is_decentralized(loop.controller):
        at_inputs = scaled_peak_sensitivity(loop, at_inputs=True)
        if at_inputs > FRAGILE_MS:
            yield f"It is sensitive to input uncertainty: at the inputs its scaled Ms is {at_inputs:.3g}."
    failing = [closed for closed, verdict in loop.integrity().items() if not verdict] if spec.needs_integrity else []
    if failing:
        manual = [i for i in range(loop.plant.shape[0]) if i not in failing[-1]]
        loops = "loops" if len(manual) > 1 else "loop"
        yield f"It has no integrity: it is not stable with {loops} {loop_names(manual)} in manual."


def _stuck_valves(loop: Loop) -> list[str]:
    """Return a sentence if the loop is not stable with some valve stuck.

    Behind a precompensator integrity does not cover that: manual holds a controller's signal, and not a valve.
    """
    count, failing = loop.plant.shape[1], []
    for j, name in enumerate(loop.plant.inputs):
        free = [other for other in range(count) if other != j]
        if free and not stability_of(Loop(loop.plant[:, free], loop.controller[free, :])):
            failing.append(name)
    return [f"It is not stable while {' or '.join(failing)} is stuck or at a limit."] if failing else []


def missing_delays(spec: Specification, settings: Sequence[Settings], margins: Sequence[Margins]) -> str:
    """Return a caution if the model has no delay to limit a loop's gain, or else ""."""
    without = [i for i in range(len(margins)) if not (spec.plant.period or has_delays(spec.plant[i, i]))]
    noise_limited = [i for i in without if settings and abs(settings[i].kc) > _AT_THE_BOUND * spec.max_gains[i]]
    loops = [i for i in without if i in noise_limited or margins[i].gain_up == math.inf]
    if not loops:
        return ""
    effect = "noise alone limits the gain" if noise_limited else "the margins are better than the real plant's"
    return (
        f"The model has no delay in loop{'s' if len(loops) > 1 else ''} {loop_names(loops)}, so {effect}: "
        "add the real delays and lags of valves and sensors, however small, before you trust these settings."
    )


def _tracking(loop: Loop, time: float) -> np.ndarray:
    """Return about how much of a step in its setpoint each output covers within this time."""
    # At a real s, the complementary sensitivity is a weighted mean of the step response over about 1/s. The factor
    # keeps s off any round pole.
    point = np.exp(loop.plant.period / time) if loop.plant.period else 1 / (1.013 * time)
    loop_gain = np.atleast_2d(loop.plant(point)) @ np.atleast_2d(loop.controller(point))
    complementary_sensitivity = np.linalg.solve(np.eye(len(loop_gain)) + loop_gain, loop_gain)
    return np.abs(np.diag(complementary_sensitivity).real)


def _other_warnings(spec: Specification, loop: Loop) -> Iterator[str]:
    """Yield a sentence on each of the noise, the tracking and the plausible models, if it falls short."""
    if spec.is_noisy(loop.controller):
        gain = _digits_apart(spec.noise_gain(loop.controller), spec.max_noise_gain)
        yield f"Noise reaches a valve with a gain of {gain}, above {spec.max_noise_gain:g}."
    time = time_between_steps(spec.plant, spec.sizes, spec.max_noise_gain)
    tracking = _tracking(loop, time)
    if tracking.min() < _MIN_TRACKING:  # a short scenario can make such a loop look like a bargain
        i = int(tracking.argmin())
        yield f"Loop {i + 1} is all but switched off: its output has hardly followed a setpoint after {text(time, 2)}."
    stable, plausible = stable_count(loop)
    if stable < plausible:
        yield f"It is stable with only {stable} of the {plausible} models that the record allows."


def _input_uncertainty_weight(plant: Transfer) -> Transfer:
    """Return the weight that reaches 100 % near the inverse of the shortest delay, or of a tenth of the fastest lag."""
    dynamics = features(plant)
    delays = [delay for delay in dynamics.zpk.delay if delay]
    time = float(min(delays, default=0.1 / dynamics.corners[1]))
    return rational([time, 0.2], [time / 2, 1])


class Review(NamedTuple):
    """The measures of a loop that decide whether it is sound."""

    margins: tuple[Margins, ...]
    scaled_ms: float
    warnings: tuple[str, ...]


def _robustness_review(spec: Specification, loop: Loop) -> Review:
    """Review what depends on the model: stability, margins, Ms and integrity."""
    if not (verdict := stability_of(loop)):
        return Review((), math.inf, (f"It is not stable. {verdict.reason}",))
    margins, peak = loop.margins(), scaled_peak_sensitivity(loop)
    return Review(margins, peak, tuple(_robustness_warnings(spec, loop, margins, peak)))


def review(spec: Specification, loop: Loop) -> Review:
    """Review a loop with the plant, and with the plausible models of a fitted one."""
    checks = _robustness_review(spec, loop)
    if not stability_of(loop):
        return checks
    return checks._replace(warnings=(*checks.warnings, *_other_warnings(spec, loop)))


def measure(name: str, spec: Specification, loop: Loop, proposal: Proposal) -> Candidate:
    """Measure a loop, whose controller the proposal describes."""
    plant, is_stable = spec.plant, stability_of(loop).stable
    iae = spec.iae(loop) if is_stable else np.full(plant.shape[0], math.inf)
    checks = review(spec, loop)
    others = [_robustness_review(spec, other) for other in spec.loops(loop)[1:]] if is_stable else []
    with_others = [f"With model {n}: {' '.join(other.warnings)}" for n, other in enumerate(others, 1) if other.warnings]
    peaks = map(spec.peak, spec.loops(loop)) if spec.in_units else (each.scaled_ms for each in (checks, *others))
    may_stick = is_stable and spec.needs_integrity and not is_decentralized(loop.controller)
    cautions = [*(_stuck_valves(loop) if may_stick else []), missing_delays(spec, proposal.settings, checks.margins)]
    return Candidate(
        method=name,
        settings=tuple(proposal.settings),
        precompensator=proposal.precompensator,
        loop=loop,
        iae=float(iae.sum()),
        ms=loop.peak_sensitivity(),
        margins=checks.margins,
        disk_margin=robustness.joint_disk_margin(loop),
        integrity=is_stable and (loop.integrity().holds if plant.shape[0] <= MAX_INTEGRITY_LOOPS else None),
        robust_stability=robustness.robustness(loop, _input_uncertainty_weight(plant)).robust_stability,
        note=proposal.note,
        warnings=(*checks.warnings, *with_others),
        stable_models=stable_count(loop),
        scaled_iae=spec.scaled_iae(iae),
        scaled_ms=checks.scaled_ms,
        noise_gain=spec.noise_gain(loop.controller),
        worst_ms=max(peaks),
        cautions=(*spec.pairing_warnings, *filter(None, cautions)),
    )


def assess(method: str, spec: Specification, proposal: Proposal) -> Candidate:
    """Measure a method's design, or refuse it if it is not stable."""
    loop = close(spec.plant, proposal.settings, proposal.precompensator)
    if not (verdict := stability_of(loop)):
        raise LoopbookError(f"Its design is not stable. {verdict.reason}")
    return measure(method, spec, loop, proposal)
