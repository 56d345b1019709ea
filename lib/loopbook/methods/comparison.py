"""Every method that suits a plant, side by side."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from loopbook.analysis import interaction, robustness
from loopbook.analysis.frequency import settling_scale, steady_gain
from loopbook.analysis.loop import MAX_INTEGRITY_LOOPS, Loop, judge
from loopbook.analysis.margins import Margins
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
_Found = tuple[Sequence[Settings], np.ndarray | None, str]


@dataclass(frozen=True, eq=False)
class Candidate(Result):
    """A stable design. Its controller is `precompensator` (if any) times the diagonal of `settings`."""

    method: str
    settings: tuple[Settings, ...]
    precompensator: np.ndarray | None
    loop: Loop
    iae: float
    ms: float
    margins: tuple[Margins, ...]
    disk_margin: robustness.DiskMargin
    integrity: bool | None
    """None if there are too many loops to check."""
    robust_stability: float
    """The peak of μ for input errors of 20 %, rising to 200 % at high frequency. Under 1 is safe."""
    note: str


@dataclass(frozen=True, eq=False)
class Comparison(Result):
    designs: dict[str, Candidate]
    skipped: dict[str, str]
    """Why each of the other methods gave no design."""
    scenario: Scenario
    pairing: tuple[int, ...]
    warnings: tuple[str, ...]

    def _table(self) -> Table:
        rows = [
            (
                d.method,
                [own.kc for own in d.settings],
                [own.ti for own in d.settings],
                d.iae,
                d.ms,
                min(min(m.gain_up, 1 / m.gain_down if m.gain_down else np.inf) for m in d.margins),
                min(m.phase for m in d.margins),
                d.disk_margin.gain,
                d.integrity,
                d.robust_stability,
            )
            for d in self.designs.values()
        ]
        return Table(["method", "kc", "ti", "IAE", "Ms", "GM", "PM, °", "disk GM", "integrity", "μ"], rows, digits=3)

    def remarks(self) -> list[str]:
        """Return the warnings, what each design was asked for, and why the other methods gave none."""
        notes = [f"{d.method}: {d.note}" for d in self.designs.values()]
        return [*self.warnings, *notes, *(f"{name} does not apply: {why}" for name, why in self.skipped.items())]

    def _repr_html_(self) -> str:
        return self._table()._repr_html_() + Table([""], [[line] for line in self.remarks()])._repr_html_()


def starting_lambdas(plant: Transfer) -> np.ndarray:
    """Return each loop's own delay, where Liu's method starts; at least a tenth of its lag."""
    return np.array(
        [max(terms_of(plant[i, i]).delay.min(initial=np.inf), settling_scale(plant[i, i]) / 10) for i in (0, 1)]
    )


def _liu(plant: Transfer) -> _Found:
    dynamic_detuning.column_dominance(plant)
    trials = []
    for factor in (1, 1.4, 2, 2.8, 4, 5.6, 8, 16, 32):
        lambdas = factor * starting_lambdas(plant)
        found = dynamic_detuning.design(plant, lambdas.tolist())
        trials.append((max(found.loop.peak_sensitivity(), 2), factor, found.settings, lambdas))
    _, _, settings, lambdas = min(trials, key=lambda trial: trial[:2])
    return settings, None, f"λ = {text(lambdas, 3)}, the fastest tried with Ms at most 2, or else the one of least Ms."


def _pi(plant: Transfer, gains: Sequence[float]) -> list[Settings]:
    return [Settings(float(k), reset_time(plant[i, i])) for i, k in enumerate(gains)]


def _balchen(plant: Transfer) -> _Found:
    found = interaction_locus.design(plant, 3, 30)
    if found.loop is None:
        raise LoopbookError(found.reason)
    return _pi(plant, found.gains), None, "ΔK of 3 dB and Δψ of 30°." if found.met else found.reason


def _mayne(plant: Transfer) -> _Found:
    faults = sequential.single_faults(plant.shape[0], ["transducer"])
    found = sequential.design(plant, 3.5, faults, shapes=pi_shapes(plant), phase_margin=50)
    return _pi(plant, found.gains), None, "Margins of 3.5 and 50° at each step, with any one transducer failed."


def _jensen(plant: Transfer) -> _Found:
    found = margin_solver.solve(plant, 3, 60, "PI")
    if found.met:
        return found.settings, None, "Margins of 3 and 60° in every loop."
    found = margin_solver.solve(plant, 3, form="PI", times=[own.ti for own in _pi(plant, [1] * plant.shape[0])])
    return (
        found.settings,
        None,
        f"Gain margins of 3 at fixed integral times, since 60° was not reached too. {found.reason}",
    )


def _tsay(plant: Transfer) -> _Found:
    gain = steady_gain(layered.design(plant).precompensator)
    scale = gain[np.abs(gain).argmax(axis=0), np.arange(len(gain))]
    return _pi(plant, scale), gain / scale, f"With the precompensator {text((gain / scale).tolist(), 3)}."


def _blt(plant: Transfer) -> _Found:
    found = blt.design(plant)
    return found.settings, None, f"Detuning factor {found.factor:.4g}."


RECIPES = {"liu": _liu, "balchen": _balchen, "mayne": _mayne, "jensen": _jensen, "tsay": _tsay, "blt": _blt}
"""Each method with the specification that it gets when nobody gives one."""


def _uncertainty(plant: Transfer) -> Transfer:
    """Return the weight that reaches 100 % near the inverse of the shortest delay, or of a tenth of the fastest lag."""
    own = features(plant)
    time = float(min(filter(None, own.bank.delay), default=0.1 / own.span[1]))
    return rational([time, 0.2], [time / 2, 1])


def assess(method: str, plant: Transfer, scenario: Scenario, found: _Found) -> Candidate:
    """Measure a design, or refuse it if it is not stable."""
    settings, precompensator, note = found
    loop = close(plant, settings, precompensator)
    if not (verdict := judge(loop)):
        raise LoopbookError(f"Its design is not stable. {verdict.reason}")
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
    )


def tune(
    plant: Transfer,
    methods: Sequence[str] = METHODS,
    *,
    pairing: Sequence[int] | None = None,
    scenario: Scenario | None = None,
    max_sensitivity: float | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run the methods, and measure each stable design in the same way.

    Output i is paired with input i, or with `pairing[i]`. `max_sensitivity` bounds Ms for "optimal": by
    default at 2, or at BLT's value if 2 is out of reach.
    `progress(what, fraction done)` is called along the way.
    """
    methods = [methods] if isinstance(methods, str) else list(methods)
    if unknown := [name for name in methods if name not in METHODS]:
        raise LoopbookError(f"There is no method {unknown[0]!r}. Choose from {', '.join(METHODS)}.")
    if max_sensitivity is not None and finite(max_sensitivity, "The bound on Ms") <= 1:
        raise LoopbookError("The bound on Ms must be above 1.")
    count, warnings = square(plant, "Multiloop tuning").shape[0], []
    order = tuple(interaction.checked_pairing(plant, range(count) if pairing is None else pairing))
    with contextlib.suppress(LoopbookError):  # a singular plant has no ranking, and each method says so
        best = interaction.pairings(plant)[0]
        if best.inputs != order:
            option = ",".join(str(j + 1) for j in best.inputs)
            warnings.append(
                f"Another pairing looks better at steady state: {describe(plant, best.inputs)} (--pairing {option})."
            )
    events = scenario or optimal.standard_scenario(plant)
    events_of(events, plant)  # refuses a scenario that does not fit, before any long work
    paired = plant if order == tuple(range(count)) else plant[:, list(order)]
    moved = replace(events, loads=[(time, order.index(j), size) for time, j, size in events.loads])
    report = progress or (lambda what, fraction: None)

    def optimise(model: Transfer) -> _Found:
        def relay(done: int, total: int, iae: float) -> None:
            report(f"optimal: best IAE so far {text(iae)}", (methods.index("optimal") + done / total) / len(methods))

        try:
            bound = max_sensitivity or 2.0
            return optimal.design(model, moved, bound, relay).settings, None, f"Ms at most {bound:g}."
        except LoopbookError as error:
            if max_sensitivity is not None:
                raise
            try:
                bound = blt.design(model).loop.peak_sensitivity()
            except LoopbookError:
                raise error from None
        note = f"Ms at most BLT's {bound:.3g}. No design reached 2; Ms depends on the outputs' units."
        return optimal.design(model, moved, bound, relay).settings, None, note

    runners: dict[str, Any] = RECIPES | {"optimal": optimise}
    designs, skipped = {}, {}
    for n, name in enumerate(methods):
        report(name, n / len(methods))
        try:
            if count > MAX_SEARCHED_LOOPS and name not in ("blt", "liu"):
                raise LoopbookError(f"Its automatic search is limited to {MAX_SEARCHED_LOOPS} loops.")
            designs[name] = assess(name, paired, moved, runners[name](paired))
        except LoopbookError as error:
            skipped[name] = str(error)
    report("done", 1.0)
    return Comparison(designs, skipped, events, order, tuple(warnings))
