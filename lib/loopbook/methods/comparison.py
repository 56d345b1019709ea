"""Every method that suits a plant, side by side."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from loopbook.analysis import interaction, robustness
from loopbook.analysis.frequency import features, settling_scale, steady_gain
from loopbook.analysis.loop import MAX_INTEGRITY_LOOPS, Loop, judge
from loopbook.analysis.margins import Margins
from loopbook.analysis.response import Scenario
from loopbook.analysis.survey import describe
from loopbook.display import Result, Table, text
from loopbook.errors import LoopbookError
from loopbook.methods import blt, dynamic_detuning, interaction_locus, layered, margin_solver, optimal, sequential
from loopbook.methods.single_loop import reset_time
from loopbook.model.pid import Settings
from loopbook.model.transfer import Transfer, diag, rational, square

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
                min(min(m.gain_up, 1 / (m.gain_down or 1e-300)) for m in d.margins),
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
    return np.array([max(plant[i, i]._bank.delay.min(initial=np.inf), settling_scale(plant[i, i]) / 10) for i in (0, 1)])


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
    found = interaction_locus.tune(plant, 3, 30)
    if found.loop is None:
        raise LoopbookError(found.reason)
    return _pi(plant, found.gains), None, "ΔK of 3 dB and Δψ of 30°." if found.met else found.reason


def _mayne(plant: Transfer) -> _Found:
    faults = sequential.single_faults(plant.shape[0], ["transducer"])
    found = sequential.design(plant, 3.5, faults, shapes=interaction_locus.pi_shapes(plant), phase_margin=50)
    return _pi(plant, found.gains), None, "Margins of 3.5 and 50° at each step, with any one transducer failed."


def _jensen(plant: Transfer) -> _Found:
    found = margin_solver.solve(plant, 3, 60, "PI")
    return found.settings, None, "Margins of 3 and 60° in every loop." if found.met else f"Asked for 3 and 60°. {found.reason}"


def _tsay(plant: Transfer) -> _Found:
    gain = steady_gain(layered.design(plant).precompensator)
    scale = gain[np.abs(gain).argmax(axis=0), np.arange(len(gain))]
    return _pi(plant, scale), gain / scale, f"With the precompensator {text((gain / scale).tolist(), 3)}."


def _blt(plant: Transfer) -> _Found:
    found = blt.design(plant)
    return found.settings, None, f"Detuning factor {found.factor:.4g}."


def _uncertainty(plant: Transfer) -> Transfer:
    """Return the weight that reaches 100 % near the inverse of the longest delay, or of the fastest lag."""
    own = features(plant)
    time = float(own.bank.delay.max(initial=0) or 1 / own.span[1])
    return rational([time, 0.2], [time / 2, 1])


def assess(method: str, plant: Transfer, scenario: Scenario, found: _Found) -> Candidate:
    """Measure a design, or refuse it if it is not stable."""
    settings, precompensator, note = found
    loop = margin_solver.close(plant, tuple(settings))
    if precompensator is not None:
        loop = Loop(plant, precompensator @ diag([own.controller for own in settings]))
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
    max_sensitivity: float = 2.0,
    progress: Progress | None = None,
) -> Comparison:
    """Run the methods, and measure each stable design in the same way.

    Output i is paired with input i, or with `pairing[i]`. `max_sensitivity` bounds Ms for "optimal".
    `progress(what, fraction done)` is called along the way.
    """
    methods = [methods] if isinstance(methods, str) else list(methods)
    if unknown := [name for name in methods if name not in METHODS]:
        raise LoopbookError(f"There is no method {unknown[0]!r}. Choose from {', '.join(METHODS)}.")
    count, warnings = square(plant, "Multiloop tuning").shape[0], []
    order = tuple(interaction.checked_pairing(plant, range(count) if pairing is None else pairing))
    with contextlib.suppress(LoopbookError):  # a singular plant has no ranking, and each method says so
        best = interaction.pairings(plant)[0]
        if best.inputs != order:
            option = ",".join(str(j + 1) for j in best.inputs)
            warnings.append(f"Another pairing looks better at steady state: {describe(plant, best.inputs)} (--pairing {option}).")
    events = scenario or optimal.standard_scenario(plant)
    events._events([count, count, plant.disturbance.shape[1] if plant.disturbance else 0])
    paired = plant if order == tuple(range(count)) else plant[:, list(order)]
    moved = replace(events, loads=[(time, order.index(j), size) for time, j, size in events.loads])
    report = progress or (lambda what, fraction: None)

    def optimise(model: Transfer) -> _Found:
        def relay(done: int, total: int, iae: float) -> None:
            report(f"optimal: best IAE so far {text(iae)}", (methods.index("optimal") + done / total) / len(methods))

        return optimal.design(model, moved, max_sensitivity, relay).settings, None, f"Ms at most {max_sensitivity:g}."

    runners: dict[str, Any] = dict(zip(METHODS, (_liu, _balchen, _mayne, _jensen, _tsay, _blt, optimise)))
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
