"""Every method that suits a plant, side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from loopbook.analysis import interaction, robustness
from loopbook.analysis.frequency import settling_scale, steady_gain
from loopbook.analysis.loop import MAX_INTEGRITY_LOOPS, Loop, judge
from loopbook.analysis.margins import Margins
from loopbook.analysis.plausible import favoured_pairing, stable_count
from loopbook.analysis.response import Scenario, events_of
from loopbook.analysis.survey import describe
from loopbook.display import Result, Table, text
from loopbook.errors import LoopbookError, finite
from loopbook.methods import blt, dynamic_detuning, interaction_locus, layered, margin_solver, optimal, sequential
from loopbook.methods.single_loop import close, pi_shapes, reset_time
from loopbook.model.anatomy import terms_of
from loopbook.model.building import rational
from loopbook.model.pid import Settings
from loopbook.model.transfer import Transfer, square
from loopbook.numerics import features

METHODS = ("liu", "balchen", "mayne", "jensen", "tsay", "blt", "optimal")
# The searches grow fast with the number of loops. BLT has no such limit.
MAX_SEARCHED_LOOPS = 8

Progress = Callable[[str, float], None]
# What a method proposes: its settings, any precompensator, and a note on what it was asked for.
_Proposal = tuple[Sequence[Settings], np.ndarray | None, str]


@dataclass(frozen=True, eq=False)
class Candidate(Result):
    """A stable design. Its controller is `precompensator` (if any) times the diagonal of `settings`."""

    method: str
    settings: tuple[Settings, ...]
    precompensator: np.ndarray | None
    loop: Loop
    iae: float
    """The integral of absolute error in the comparison's scenario, summed over the outputs."""
    ms: float
    """The peak of the sensitivity."""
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
    warnings: tuple[str, ...] = ()
    """Why the design is fragile; empty if it is sound."""
    stable_models: tuple[int, int] = (0, 0)
    """With how many of a fitted plant's plausible models it is stable, and how many there are."""


def _least_gain_margin(margins: Sequence[Margins]) -> float:
    """Return the smallest factor, up or down, by which any loop's gain may change."""
    return min(min(margin.gain_up, 1 / margin.gain_down if margin.gain_down else np.inf) for margin in margins)


@dataclass(frozen=True, eq=False)
class Comparison(Result):
    """The `designs` and the `skipped` methods, by name; the `scenario` and `pairing` used; and any `warnings`."""

    designs: dict[str, Candidate]
    """The stable designs, by the name of their method."""
    skipped: dict[str, str]
    """Why each of the other methods gave no design."""
    scenario: Scenario
    pairing: tuple[int, ...]
    """The input paired with each output. The designs are for the plant with its inputs in this order."""
    warnings: tuple[str, ...]

    def _table(self) -> Table:
        rows = [
            (
                design.method,
                [pi.kc for pi in design.settings],
                [pi.ti for pi in design.settings],
                design.iae,
                design.ms,
                _least_gain_margin(design.margins),
                min(margin.phase for margin in design.margins),
                design.disk_margin.gain,
                design.integrity,
                design.robust_stability,
            )
            for design in self.designs.values()
        ]
        return Table(["method", "kc", "ti", "IAE", "Ms", "GM", "PM, °", "disk GM", "integrity", "μ"], rows, digits=3)

    def remarks(self) -> list[str]:
        """Return the warnings, what each design was asked for, and why the other methods gave none.

        Returns
        -------
        list of str
            One line for each, in that order.

        Examples
        --------
        >>> lb.tune(lb.load("wood-berry"), ["balchen"]).remarks()
        ['balchen: ΔK of 3 dB and Δψ of 30°.']
        """
        notes = [f"{design.method}: {design.note}" for design in self.designs.values()]
        for design in self.designs.values():
            stable, plausible = design.stable_models
            if plausible and stable == plausible:
                notes.append(f"{design.method}: stable with all {plausible} plausible models.")
            notes += [f"{design.method}: {warning}" for warning in design.warnings]
        refusals = [f"{name} does not apply: {why}" for name, why in self.skipped.items()]
        return [*self.warnings, *notes, *refusals]

    def _repr_html_(self) -> str:
        return self._table()._repr_html_() + Table([""], [[line] for line in self.remarks()])._repr_html_()


def starting_lambdas(plant: Transfer) -> np.ndarray:
    """Return each loop's own delay, where Liu's method starts; at least a tenth of its lag."""
    return np.array(
        [max(terms_of(plant[i, i]).delay.min(initial=np.inf), settling_scale(plant[i, i]) / 10) for i in (0, 1)]
    )


def _liu(plant: Transfer) -> _Proposal:
    dynamic_detuning.column_dominance(plant)  # refuses a plant that the method does not suit
    trials = []
    for factor in (1, 1.4, 2, 2.8, 4, 5.6, 8, 16, 32):
        lambdas = factor * starting_lambdas(plant)
        design = dynamic_detuning.design(plant, lambdas.tolist())
        trials.append((max(design.loop.peak_sensitivity(), 2), design.settings, lambdas))
    # All the trials with Ms at most 2 tie, and the first of them is the fastest.
    _, settings, lambdas = min(trials, key=lambda trial: trial[0])
    return settings, None, f"λ = {text(lambdas, 3)}, the fastest tried with Ms at most 2, or else the one of least Ms."


def _pi(plant: Transfer, gains: Sequence[float]) -> list[Settings]:
    """Return PI settings with these gains and the usual integral times."""
    return [Settings(float(k), reset_time(plant[i, i])) for i, k in enumerate(gains)]


def _balchen(plant: Transfer) -> _Proposal:
    design = interaction_locus.design(plant, 3, 30)
    if design.loop is None:
        raise LoopbookError(design.reason)
    return _pi(plant, design.gains), None, "ΔK of 3 dB and Δψ of 30°." if design.met else design.reason


def _mayne(plant: Transfer) -> _Proposal:
    faults = sequential.single_faults(plant.shape[0], ["transducer"])
    design = sequential.design(plant, 3.5, faults, shapes=pi_shapes(plant), phase_margin=50)
    return _pi(plant, design.gains), None, "Margins of 3.5 and 50° at each step, with any one transducer failed."


def _jensen(plant: Transfer) -> _Proposal:
    solution = margin_solver.solve(plant, 3, 60, "PI")
    if solution.met:
        return solution.settings, None, "Margins of 3 and 60° in every loop."
    times = [reset_time(plant[i, i]) for i in range(plant.shape[0])]
    solution = margin_solver.solve(plant, 3, form="PI", times=times)
    note = f"Gain margins of 3 at fixed integral times, since 60° was not reached too. {solution.reason}"
    return solution.settings, None, note


def _tsay(plant: Transfer) -> _Proposal:
    gain = steady_gain(layered.design(plant).precompensator)
    # The largest entry of each column becomes the gain of its loop, and leaves a 1 in the precompensator.
    scale = gain[np.abs(gain).argmax(axis=0), np.arange(len(gain))]
    return _pi(plant, scale), gain / scale, f"With the precompensator {text((gain / scale).tolist(), 3)}."


def _blt(plant: Transfer) -> _Proposal:
    design = blt.design(plant)
    return design.settings, None, f"Detuning factor {design.factor:.4g}."


RECIPES = {"liu": _liu, "balchen": _balchen, "mayne": _mayne, "jensen": _jensen, "tsay": _tsay, "blt": _blt}
"""Each method with the specification that it gets when nobody gives one."""


def _optimal(
    plant: Transfer, scenario: Scenario, max_sensitivity: float | None, progress: Callable[[int, int, float], None]
) -> _Proposal:
    """Optimise under the bound given; without one, under 2, or else under the Ms of the BLT design."""
    try:
        bound = max_sensitivity or 2.0
        return optimal.design(plant, scenario, bound, progress).settings, None, f"Ms at most {bound:g}."
    except LoopbookError as error:
        if max_sensitivity is not None:
            raise
        try:
            bound = blt.design(plant).loop.peak_sensitivity()
        except LoopbookError:
            raise error from None
    note = f"Ms at most BLT's {bound:.3g}. No design reached 2; Ms depends on the outputs' units."
    return optimal.design(plant, scenario, bound, progress).settings, None, note


def _uncertainty(plant: Transfer) -> Transfer:
    """Return the weight that reaches 100 % near the inverse of the shortest delay, or of a tenth of the fastest lag."""
    dynamics = features(plant)
    delays = [delay for delay in dynamics.bank.delay if delay]
    time = float(min(delays, default=0.1 / dynamics.span[1]))
    return rational([time, 0.2], [time / 2, 1])


def assess(method: str, plant: Transfer, scenario: Scenario, proposal: _Proposal) -> Candidate:
    """Measure a design, or refuse it if it is not stable."""
    settings, precompensator, note = proposal
    loop = close(plant, settings, precompensator)
    verdict = judge(loop)
    if not verdict:
        raise LoopbookError(f"Its design is not stable. {verdict.reason}")
    stable, plausible = stable_count(loop)
    warnings = []
    if stable < plausible:
        warnings.append(f"It is stable with only {stable} of the {plausible} models that the record allows.")
    return Candidate(
        method,
        tuple(settings),
        precompensator,
        loop,
        float(loop.simulate(scenario, [scenario.end]).iae.sum()),
        loop.peak_sensitivity(),
        loop.margins(),
        robustness.joint_disk_margin(loop),
        loop.integrity().holds if plant.shape[0] <= MAX_INTEGRITY_LOOPS else None,
        robustness.robustness(loop, _uncertainty(plant)).robust_stability,
        note,
        tuple(warnings),
        (stable, plausible),
    )


def _checked_methods(methods: Sequence[str]) -> list[str]:
    names = [methods] if isinstance(methods, str) else list(methods)
    for name in names:
        if name not in METHODS:
            raise LoopbookError(f"There is no method {name!r}. Choose from {', '.join(METHODS)}.")
    return names


def _pairing_warnings(plant: Transfer, order: tuple[int, ...]) -> tuple[str, ...]:
    """Return a warning if another pairing ranks above this one, and one if the data cannot rank them."""
    try:
        best, doubt = favoured_pairing(plant)
    except LoopbookError:  # a singular plant has no ranking, and each method says so
        return ()
    if best == order:
        return (doubt,) if doubt else ()
    option = ",".join(str(j + 1) for j in best)
    advice = f"Another pairing looks better at steady state: {describe(plant, best)} (--pairing {option})."
    return (f"{advice} {doubt}".strip(),)


def tune(
    plant: Transfer,
    methods: Sequence[str] = METHODS,
    *,
    pairing: Sequence[int] | None = None,
    scenario: Scenario | None = None,
    max_sensitivity: float | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run the design methods, and measure each stable design in the same way.

    Each method gives PI settings for a fixed specification. Liu: the fastest λ with Ms ≤ 2. Balchen: ΔK of 3 dB and
    Δψ of 30°. Mayne: margins of 3.5 and 50° with any one transducer failed. Jensen: margins of 3 and 60°. Tsay:
    steady-state decoupling with margins of 3 and 55°. BLT: 2 dB a loop. Optimal: the least IAE with Ms ≤ 2.

    Parameters
    ----------
    plant
        A square model. IAE and Ms compare its outputs, so scale them to like ranges.
    methods
        Any of "liu", "balchen", "mayne", "jensen", "tsay", "blt" and "optimal". By default, all.
    pairing
        Output i is paired with input `pairing[i]`, counted from 0. By default, with input i.
    scenario
        The steps for which the IAE is measured. By default, a unit step in each setpoint in turn, then a load of −0.1
        on every input. Loads name the plant's inputs as they are before pairing.
    max_sensitivity
        The bound on Ms for "optimal", above 1. By default 2, or BLT's value if 2 is out of reach.
    progress
        Called along the way, as `progress(what, fraction done)`.

    Returns
    -------
    Comparison
        `.designs` maps each method to its `.settings`, `.loop`, `.iae`, `.ms`, `.margins` and other measures.
        `.skipped` says why a method gave no design. A notebook shows it all as one table.

    Examples
    --------
    >>> comparison = lb.tune(lb.load("wood-berry"), ["liu", "blt"])
    >>> {name: round(design.iae) for name, design in comparison.designs.items()}
    {'liu': 53, 'blt': 74}
    """
    methods = _checked_methods(methods)
    if max_sensitivity is not None and finite(max_sensitivity, "The bound on Ms") <= 1:
        raise LoopbookError("The bound on Ms must be above 1.")
    count = square(plant, "Multiloop tuning").shape[0]
    order = tuple(interaction.checked_pairing(plant, range(count) if pairing is None else pairing))
    warnings = (*plant.doubts, *_pairing_warnings(plant, order))
    events = scenario or optimal.standard_scenario(plant)
    events_of(events, plant)  # refuses a scenario that does not fit, before any long work
    paired = plant if order == tuple(range(count)) else plant[:, list(order)]
    moved = replace(events, loads=[(time, order.index(j), size) for time, j, size in events.loads])
    report = progress or (lambda what, fraction: None)

    def relay(done: int, total: int, iae: float) -> None:
        report(f"optimal: best IAE so far {text(iae)}", (methods.index("optimal") + done / total) / len(methods))

    designs, skipped = {}, {}
    for n, name in enumerate(methods):
        report(name, n / len(methods))
        try:
            if count > MAX_SEARCHED_LOOPS and name not in ("blt", "liu"):
                raise LoopbookError(f"Its automatic search is limited to {MAX_SEARCHED_LOOPS} loops.")
            proposal = _optimal(paired, moved, max_sensitivity, relay) if name == "optimal" else RECIPES[name](paired)
            designs[name] = assess(name, paired, moved, proposal)
        except LoopbookError as error:
            skipped[name] = str(error)
    report("done", 1.0)
    return Comparison(designs, skipped, events, order, warnings)
