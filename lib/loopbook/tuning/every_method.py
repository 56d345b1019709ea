"""Every method that suits a plant, side by side."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

from loopbook.analysis.plausible import favoured_pairing
from loopbook.analysis.response import Scenario
from loopbook.analysis.survey import describe
from loopbook.display import text
from loopbook.errors import LoopbookError
from loopbook.model.transfer import Transfer
from loopbook.numerics import rhp_poles
from loopbook.progress import Progress, reporting
from loopbook.tuning import default_designs, optimal
from loopbook.tuning.assessment import Candidate, Proposal, assess
from loopbook.tuning.comparison import Comparison, tabulate
from loopbook.tuning.specification import DEFAULT_MAX_MS, DEFAULT_NOISE_GAIN, Specification, specify

METHODS = (*default_designs.PUBLISHED, "optimal")
# The searches grow fast with the number of loops. BLT has no such limit.
MAX_SEARCHED_LOOPS = 8
# Outputs whose sizes differ by more than this factor make Ms in their units a poor measure.
_MAX_SCALE_RATIO = 5


def _checked_methods(methods: Sequence[str]) -> list[str]:
    names = [methods] if isinstance(methods, str) else list(methods)
    for name in names:
        if name not in METHODS:
            raise LoopbookError(f"There is no method {name!r}. Choose from {', '.join(METHODS)}.")
    return names


def _pairing_advice(plant: Transfer, order: tuple[int, ...]) -> tuple[str, tuple[str, ...]]:
    """Return a pairing that ranks above this one in words, or "" if none does; and the warnings about the pairing."""
    try:
        best, doubt = favoured_pairing(plant)
    except LoopbookError:  # a singular plant has no ranking, and each method says so
        return "", ()
    if best == order:
        return "", (doubt,) if doubt else ()
    option = f"pairing {','.join(str(j + 1) for j in best)} counted from 1, or pairing={list(best)} in Python"
    why = "for its unstable poles" if rhp_poles(plant) else "at steady state"
    advice = f"Another pairing looks better {why}: {describe(plant, best)} ({option})."
    return option, (f"{advice} {doubt}".strip(),)


def _optimal_note(spec: Specification, design: optimal.Design) -> str:
    peak = "an Ms, in the plant's units," if spec.in_units else "a scaled Ms"
    note = f"The least scaled IAE with {peak} of at most {design.bound:g}"
    note += f" and a noise gain of at most {spec.max_noise_gain:g}."
    if spec.models:
        note += " It keeps these bounds with each of the models."
    if design.bound != (spec.max_peak or DEFAULT_MAX_MS):
        note += " No design reached an Ms of 2."
    if spec.in_units and spec.sizes.outputs.max() > _MAX_SCALE_RATIO * spec.sizes.outputs.min():
        note += " The outputs differ much in scale, so that bound slows the loops: bound the scaled Ms instead."
    return note


def _proposer(spec: Specification, progress: optimal.Progress) -> Callable[[str], Proposal | LoopbookError]:
    """Return the function that gives each method's proposal or its refusal, and works none out twice."""

    @cache
    def propose(name: str) -> Proposal | LoopbookError:
        try:
            if spec.plant.shape[0] > MAX_SEARCHED_LOOPS and name not in default_designs.WITHOUT_SEARCH:
                raise LoopbookError(f"Its automatic search is limited to {MAX_SEARCHED_LOOPS} loops.")
            return optimum() if name == "optimal" else default_designs.propose(name, spec)
        except LoopbookError as error:
            return error

    def optimum() -> Proposal:
        # The others are run even if they were not asked for, so that the optimum does not depend on what else was.
        others = (other.settings for other in map(propose, default_designs.DIAGONAL) if isinstance(other, Proposal))
        design = optimal.optimise(spec, others, progress)
        return Proposal(design.settings, None, _optimal_note(spec, design))

    return propose


def comparisons(spec: Specification, methods: Sequence[str], progress: Progress) -> Iterator[Comparison]:
    """Yield the comparison so far: before the first method, and after each."""
    methods = _checked_methods(methods)
    better_pairing, pairing_warnings = _pairing_advice(spec.unpaired, spec.pairing)
    spec = replace(spec, pairing_warnings=pairing_warnings)
    designs: dict[str, Candidate] = {}
    skipped: dict[str, str] = {}
    so_far = partial(tabulate, spec, designs, skipped, better_pairing, "optimal" in methods)

    def relay(done: int, total: int, iae: float) -> None:
        progress(f"optimal: best IAE so far {text(iae)}", (methods.index("optimal") + done / total) / len(methods))

    propose = _proposer(spec, relay)
    yield so_far()
    for n, name in enumerate(methods):
        progress(name, n / len(methods))
        try:
            proposal = propose(name)
            if isinstance(proposal, LoopbookError):
                raise proposal
            designs[name] = default_designs.with_missed_margins(assess(name, spec, proposal))
        except LoopbookError as error:
            skipped[name] = str(error)
        yield so_far()
    progress("done", 1.0)


def tune(
    plant: Transfer,
    methods: Sequence[str] = METHODS,
    *,
    form: str = "PI",
    pairing: Sequence[int] | None = None,
    scenario: Scenario | None = None,
    max_sensitivity: float | None = None,
    max_scaled_sensitivity: float | None = None,
    max_noise_gain: float = DEFAULT_NOISE_GAIN,
    models: Sequence[Transfer] = (),
    progress: Progress | None = None,
) -> Comparison:
    """Run the design methods, measure each stable design as `compare` does, and recommend one.

    Each method has a fixed specification. Liu: the fastest λ with a scaled Ms ≤ 2. Balchen: ΔK of 3 dB and Δψ of 30°.
    Mayne: margins of 3.5 and 50° with any one transducer failed. Jensen: margins of 3 and 60°. Tsay: steady-state
    decoupling with margins of 3 and 55°. BLT: 2 dB a loop. SIMC: τc = θ. Optimal: the least scaled IAE with a scaled
    Ms ≤ 2. Mayne and Tsay get 40° if a loop is lag-dominant. So their robustness differs: the workbook `choosing`
    compares them at one Ms. No design depends on the plant's units, unless you bound Ms in them.

    Parameters
    ----------
    plant
        A square model. If it states the spans of its signals, they weigh the outputs and size the scenario.
    methods
        Any of "liu", "balchen", "mayne", "jensen", "tsay", "blt", "simc", "ziegler-nichols" and "optimal".
        By default, all.
    form
        "PI", "PID", or "series" for PID with real zeros, which a controller in series form can take. Mayne, Jensen,
        Tsay and BLT stay PI.
    pairing
        Output i is paired with input `pairing[i]`, counted from 0. By default, with input i.
    scenario
        The steps for which the IAE is measured. By default, a step in each setpoint in turn and then a load on each
        input in turn, each a tenth of its span. Loads name the plant's inputs as they are before pairing.
    max_sensitivity
        A bound above 1 for "optimal" on Ms in the plant's own units, in place of the bound on the scaled Ms.
    max_scaled_sensitivity
        The bound for "optimal" on Ms without units, above 1. By default 2, or 5 % above the least found if 2 is out
        of reach.
    max_noise_gain
        The bound on each controller's gain at high frequency, kc (1 + td/tf), in spans of the input per span of the
        output. It sets the derivative's filter, and a design above it gets a warning.
    models
        Other models that the plant might be, such as those from `perturb`. A design is sound only if its stability,
        margins, Ms and integrity hold with each of them too, and "optimal" keeps its bounds with each. The IAE is
        that with `plant`.
    progress
        Called along the way, as `progress(what, fraction done)`. By default, long work shows a bar.

    Returns
    -------
    Comparison
        `.recommended` names the design to commission, or is None if none is sound, and `.reason` says why. `.designs`
        maps each method to its `.settings`, `.loop`, `.warnings`, `.scaled_iae`, `.scaled_ms`, `.margins` and other
        measures. `.skipped` says why a method gave no design. A notebook shows it all as one table.

    Examples
    --------
    >>> comparison = lb.tune(lb.load("wood-berry"), ["balchen", "blt"])
    >>> comparison.recommended
    'blt'
    >>> comparison.designs["balchen"].warnings[0]
    'Loop 2 has a gain margin of 1.35, under 2.'
    """
    spec = specify(plant, scenario, form, max_sensitivity, max_scaled_sensitivity, max_noise_gain, models, pairing)
    with reporting(progress) as report:
        *_, last = comparisons(spec, methods, report)
    return last
