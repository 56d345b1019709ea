"""Which of several designs to commission, or what to change if none will do."""

from collections.abc import Mapping

from loopbook.analysis.frequency import steady_gain
from loopbook.analysis.interaction import rga
from loopbook.errors import LoopbookError
from loopbook.model.transfer import Transfer
from loopbook.numerics import rhp_poles, unstable_poles
from loopbook.tuning.assessment import Candidate, gain_margin, missing_delays
from loopbook.tuning.specification import DEFAULT_MAX_MS, Specification, is_decentralized

# A precompensator is more to build, and fails when a valve saturates. It must take this share off the IAE.
_WORTH_A_PRECOMPENSATOR = 0.25
# Designs whose IAE differs by less than this share tie, and the optimiser's is then taken.
_TIE = 1e-4


def _score(design: Candidate) -> float:
    if not is_decentralized(design.loop.controller):
        return design.scaled_iae / (1 - _WORTH_A_PRECOMPENSATOR)
    return design.scaled_iae * (1 - _TIE if design.method == "optimal" else 1)


def _robustness_summary(design: Candidate, spec: Specification) -> str:
    gain, phase = min(map(gain_margin, design.margins)), min(margins.phase for margins in design.margins)
    gain_words = f"a gain margin of at least {gain:.3g}" if gain < float("inf") else "an unlimited gain margin"
    phase_words = f"a phase margin of at least {phase:.3g}°" if phase < float("inf") else "no gain crossover"
    if len(design.margins) == 1:
        return f"It has {gain_words} and {phase_words}.".replace("at least ", "")
    summary = f"Every loop has {gain_words} and {phase_words}."
    if design.integrity:
        return f"{summary} Any loops may be switched to manual."
    if design.integrity is None:
        return f"{summary} There are too many loops to check its integrity."
    cause = "is not stable by itself" if unstable_poles(spec.plant) else "allows it with no pairing"
    return f"{summary} It has no integrity, since the plant {cause}: check before you switch a loop to manual."


def _is_singular(plant: Transfer) -> bool:
    try:
        rga(plant)
    except LoopbookError:
        return True
    return not steady_gain(plant).any()


def _remedies(
    designs: Mapping[str, Candidate], spec: Specification, better_pairing: str, has_tried_all: bool
) -> list[str]:
    """Return what could give a sound design, the most promising first."""
    if not designs and _is_singular(spec.plant):
        return ["choose other inputs or outputs: at steady state these inputs cannot set every output"]
    remedies = [f"pair differently ({better_pairing})"] if better_pairing else []
    if any(stable < plausible for stable, plausible in (design.stable_models for design in designs.values())):
        remedies.append("repeat the step test with larger or longer steps, to narrow the model down")
    if spec.models:
        remedies.append("give models that differ less")
    if not has_tried_all:
        return [*remedies, 'run the method "optimal"']
    if spec.max_peak is not None and ("optimal" not in designs or spec.max_peak > DEFAULT_MAX_MS):
        remedies.append("leave the bound on Ms at its default")
    if spec.form == "PI":
        remedies.append('try the form "PID"')
    if any(design.noise_gain > 0.99 * spec.max_noise_gain for design in designs.values()) or not designs:
        remedies.append("raise the maximum noise gain")
    if rhp_poles(spec.plant):
        remedies.append("shorten the delays and lags about the unstable pole")
    if spec.plant.shape[0] > 1:
        if not better_pairing and unstable_poles(spec.plant):  # the advice on such a plant's pairing is less sure
            remedies.append("try the other pairings")
        remedies.append("add a compensator or choose other inputs and outputs")
    return remedies or ["choose another input or output"]


def recommend(
    designs: Mapping[str, Candidate], spec: Specification, better_pairing: str, has_tried_all: bool
) -> tuple[str | None, str]:
    """Return the name of the design to commission and why, or None and what to change."""
    sound = [design for design in designs.values() if not design.warnings]
    if not sound:
        *others, last = _remedies(designs, spec, better_pairing, has_tried_all)
        remedies = f"{'; '.join(others)}; or {last}" if others else last
        lacking = "sound" if any(design.stable for design in designs.values()) else "stable"
        return None, f"No design is {lacking}. To get one, {remedies}."
    bound = spec.max_peak or DEFAULT_MAX_MS
    within = [design for design in sound if design.worst_ms <= bound]
    best = min(within or sound, key=_score)
    among = "the sound designs"
    if within and len(within) < len(sound):
        among += f" with {'an' if spec.in_units else 'a scaled'} Ms of at most {bound:g}"
    lower_iae = [design for design in within or sound if design.scaled_iae < best.scaled_iae * (1 - _TIE)]
    if len(sound) == 1:
        reason = "It is the only sound design."
    elif lower_iae:
        reason = f"Of {among}, only {lower_iae[0].method} has less scaled IAE: too little to be worth a precompensator."
    else:
        reason = f"It has the least scaled IAE of {among}."
    reason += f" {_robustness_summary(best, spec)} {missing_delays(spec, best.settings, best.margins)}".rstrip()
    if spec.models:
        reason += f" It is sound with {'each other model' if len(spec.models) > 1 else 'the other model'} too."
    if spec.plant.doubts:
        reason += " All this rests on a model that is in doubt."
    return best.method, reason
