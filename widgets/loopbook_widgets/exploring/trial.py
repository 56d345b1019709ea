"""A loop or a diagram at one setting: its verdict, response and loci, each computed once and only if shown."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from loopbook.analysis.diagram import Diagram
from loopbook.analysis.diagram_response import DiagramResponse
from loopbook.analysis.loop import Loop, stability_of
from loopbook.analysis.margins import Margins
from loopbook.analysis.response import Response, Scenario
from loopbook.analysis.transmittance import exact_loci
from loopbook.display import rounded, text
from loopbook.errors import LoopbookError, positive
from loopbook.model.transfer import Transfer
from loopbook.numerics import Stability
from loopbook_widgets import drawing
from loopbook_widgets.panel import DRAWING_TOLERANCE
from loopbook_widgets.verdicts import PENDING, margin_words

Steps = Mapping[str, Sequence[tuple[float, int, float]]]

_LOOP_INPUTS = ("r", "load", "d")
# A response has settled once it stays within this share of its range.
_SETTLED = 0.02
# A locus is drawn up to this multiple of its crossovers, which shows a few turns of a delay's spiral.
_PAST_CROSSOVER = 15
# Within this distance of the origin a locus is drawn in steps of this length, as far as so many parts allow.
_IN_VIEW, _LONGEST_STEP, _MOST_PARTS = 3.0, 0.15, 24
# A diagram that grows is first simulated for this many of its time constants, in which it grows 20-fold.
_GROWTH_TIMES = 3


def _are_steps(scenario: Any) -> bool:
    try:
        return {np.array(steps, float).shape[1:] for steps in scenario.values()} == {(3,)}
    except (AttributeError, TypeError, ValueError):
        return False


@dataclass(frozen=True)
class Experiment:
    """What is done to each loop, and what is watched. What is None is chosen to suit the loop."""

    signals: tuple[str, ...] = ("y",)
    """The first is the output."""
    steps: Steps | None = None
    end: float | None = None
    break_at: str | None = None
    reach: float = 6.0
    """A response that grows is followed until its output is this large."""

    @staticmethod
    def of(
        signals: Sequence[str], scenario: Scenario | Steps | None, end: float | None = None, break_at: str | None = None
    ) -> "Experiment":
        if isinstance(scenario, Scenario):
            kinds = zip(_LOOP_INPUTS, (scenario.setpoints, scenario.loads, scenario.disturbances))
            end = scenario.end if end is None else end
            scenario = {name: steps for name, steps in kinds if steps}
        if not (scenario is None or _are_steps(scenario)):
            raise LoopbookError(
                'scenario is an lb.Scenario, or for each input a list of (time, channel, size): {"r": [(0, 0, 1)]}.'
            )
        return Experiment(tuple(signals), scenario, None if end is None else positive(end, "end"), break_at)

    def suited_to(self, trials: Sequence["Trial"]) -> "Experiment":
        """Return it with steps and an end, which leave time for responses slower than these."""
        ((name, unit_steps),) = trials[0].unit_steps().items()
        count = 1 if self.steps else len(unit_steps)
        room = 2 if count == 1 else 1.3  # several steps share the plot
        gap = self.end / count if self.end else rounded(room * max(trial.settling_time() for trial in trials), 1)
        steps = self.steps or {name: [(i * gap, i, 1.0) for i in range(count)]}
        times, _, sizes = np.concatenate(list(steps.values())).T
        reach = self.reach * (np.abs(sizes).max() or 1)
        return replace(self, steps=steps, end=self.end or times.max() + gap, reach=reach)


class Trial:
    """A `Loop` under an experiment."""

    inputs: Sequence[str] = _LOOP_INPUTS
    signals: Sequence[str] = ("y", "u", "e")
    is_moving = False
    """While a slider moves, the words leave out the margins and the scores."""

    def __init__(self, system: Any, experiment: Experiment) -> None:
        self.system, self.experiment = system, experiment

    @cached_property
    def stability(self) -> Stability:
        return stability_of(self.system)

    @property
    def broken(self) -> Loop | None:
        """The loop that has the margins and the loci, if there is one."""
        return self.system

    @property
    def model(self) -> Transfer:
        """A model that has the time unit and the sampling period."""
        return self.system.plant

    @cached_property
    def run(self) -> Response | DiagramResponse | None:
        steps, end = self.experiment.steps or {}, self.experiment.end or 1.0
        scenario = Scenario(end, *(steps.get(name, ()) for name in _LOOP_INPUTS))
        return drawing.respond(self.system, scenario, self.experiment.reach)

    def values(self, signal: str) -> np.ndarray:
        """Return a signal of the run, as [time, channel]."""
        return self.values("r") - self.values("y") if signal == "e" else getattr(self.run, signal)

    def setpoints(self, signal: str) -> np.ndarray | None:
        """Return what a signal should follow, if it is the output."""
        return self.values("r") if signal == "y" else None

    def channels(self, signal: str) -> Sequence[str]:
        names = self.model.inputs if signal == "u" else self.model.outputs
        return [signal] if names == (f"{signal}1",) else names

    def unit_steps(self) -> Steps:
        """Return a unit step at time 0 in each channel of the setpoint."""
        return {"r": [(0, i, 1.0) for i in range(self.model.shape[0])]}

    @cached_property
    def margins(self) -> Sequence[Margins]:
        """Those of each loop, or none if it is not stable."""
        return self.broken.margins() if self.broken and self.stability else ()

    @cached_property
    def peak_sensitivity(self) -> float:
        return self.broken.peak_sensitivity() if self.broken else math.nan

    def frequencies(self) -> np.ndarray:
        """Return frequencies that cover the crossovers, and all that the time axis can show."""
        crossovers = [w for m in self.margins for w in (m.gain_crossover, m.phase_crossover) if 0 < w < math.inf]
        if not self.stability:  # it has no margins, and its locus passes −1 near the frequency of this pole
            crossovers = [w for w in [abs(self.rightmost_pole())] if w]
        slowest = 1 / (self.experiment.end or 1.0)
        highest = _PAST_CROSSOVER * max(crossovers, default=50 * slowest)
        if self.model.period:
            highest = min(highest, math.pi / self.model.period)
        return np.geomspace(min(slowest, highest, *crossovers) / 30, highest, 500)

    @cached_property
    def loci(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and the gain of each loop with the others closed, as [frequency, loop]."""
        w = self.frequencies()
        if not self.broken:
            return w, np.zeros((len(w), 0))
        loci = exact_loci(self.broken, w)
        # A delay winds a locus ever faster, so each long step that is in view is divided.
        is_in_view = np.abs(loci) < _IN_VIEW
        steps = np.where(is_in_view[1:] & is_in_view[:-1], np.abs(np.diff(loci, axis=0)), 0).max(axis=1)
        parts = np.clip(np.ceil(steps / _LONGEST_STEP), 1, _MOST_PARTS)
        if parts.max() == 1:
            return w, loci
        w = np.interp(np.arange(parts.sum() + 1), np.r_[0, parts.cumsum()], w)
        return w, exact_loci(self.broken, w)

    def rightmost_pole(self) -> complex:
        """Return it as a value of s, even for a sampled loop; 0 if there is none."""
        roots = self.system.roots(1)
        if self.model.period:
            roots = np.log(roots[roots != 0].astype(complex)) / self.model.period
        return complex(roots[0]) if len(roots) else 0

    def settling_time(self) -> float:
        """Return about how long the response to a step takes, or how long it takes to show that it grows."""
        pole, period = self.rightmost_pole(), self.model.period or 0
        if not pole:
            return 10 * (period or 1.0)
        if not self.stability:
            return 10 / abs(pole)
        # Delays come on top of the slowest pole's time, and that pole may hardly show. So the response decides.
        bound = 8 / max(-pole.real, abs(pole) / 50) + 10 * period
        steps = self.experiment.steps or self.unit_steps()
        at_once = {name: [(0, *step[1:]) for step in each] for name, each in steps.items()}
        for end in bound * 4.0 ** np.arange(4):
            trial = type(self)(self.system, replace(self.experiment, steps=at_once, end=end))
            if trial.run is None:
                break
            values = trial.values(self.output)
            is_moving = (np.abs(values - values[-1]) > _SETTLED * np.abs(values).max(axis=0)).any(axis=1)
            time = float(trial.run.t[is_moving].max(initial=0))
            if 0 < time < 0.75 * end:
                return time
        return bound

    @property
    def output(self) -> str:
        """The first of the watched signals that it has."""
        return next((name for name in self.experiment.signals if name in self.signals), self.signals[0])

    @property
    def score(self) -> str:
        """The IAE of the output up to the end, summed over its channels, to compare it with a rival's."""
        if self.is_moving or not (self.stability and self.run and self.output in self.experiment.signals):
            return ""
        if isinstance(self.run, Response) and self.output == "y":
            return f" IAE {text(self.run.iae.sum(), 3)}."
        setpoints = self.setpoints(self.output)
        errors = np.abs(self.values(self.output) - (0 if setpoints is None else setpoints)).sum(axis=1)
        return f" IAE {text(round(float(np.trapezoid(errors, self.run.t)), 6), 3)}."

    def margin_words(self) -> str:
        if self.is_moving:
            return f"Margins {PENDING}"
        return margin_words([m.gain_up for m in self.margins], [m.phase for m in self.margins])

    @property
    def words(self) -> str:
        """The verdict, and if it is stable the margins and Ms."""
        if not self.stability:
            return self.stability.reason
        return f"Stable. {self._robustness_words()}"

    def _robustness_words(self, where: str = "") -> str:
        if self.is_moving:
            return f"Margins and Ms {PENDING}"
        return f"{self.margin_words()} Ms {text(self.peak_sensitivity, 3)}{where}."


class DiagramTrial(Trial):
    """A `Diagram` under an experiment."""

    def __init__(self, system: Diagram, experiment: Experiment) -> None:
        super().__init__(system, experiment)
        self.inputs, self.signals = system.inputs, (*system.signals, *system.inputs)
        if not self.inputs:
            raise LoopbookError('The diagram has no input to step. Add a setpoint, such as "r".')
        self.break_at = experiment.break_at or ("y" if "y" in system.signals else self.output)
        require([self.break_at], self.signals, "signal to break at")

    @cached_property
    def stability(self) -> Stability:
        return self.system.stability()

    @cached_property
    def broken(self) -> Loop | None:
        try:
            return self.system.loop(self.break_at)
        except LoopbookError:  # the signal is on no feedback loop, and the verdict says so
            return None

    @cached_property
    def model(self) -> Transfer:
        return self.broken.plant if self.broken else self.system.transfer(self.output, self.inputs[0])

    def _simulate(self, end: float) -> DiagramResponse:
        steps = {name: list(map(tuple, each)) for name, each in (self.experiment.steps or {}).items()}
        return self.system.simulate(steps, np.linspace(0, end, 601), tolerance=DRAWING_TOLERANCE)

    @cached_property
    def run(self) -> DiagramResponse | None:
        end = self.experiment.end or 1.0
        if self.stability:
            return self._simulate(end)
        if drawing.is_too_unstable(self.stability):
            return None
        # Followed to the end, it could overflow. But limits may hold it, so it is followed while it stays in view.
        time = _GROWTH_TIMES / max(self.rightmost_pole().real, _GROWTH_TIMES / end)
        try:
            while time < end and np.abs((run := self._simulate(time))[self.output]).max() < self.experiment.reach:
                time *= 1.5
            run = run if time < end else self._simulate(end)
            return run if all(run[name].size for name in self.experiment.signals if name in run) else None
        except LoopbookError:
            return None

    def values(self, signal: str) -> np.ndarray:
        assert isinstance(self.run, DiagramResponse)
        return self.run[signal]

    def setpoints(self, signal: str) -> np.ndarray | None:
        if signal != self.output or "r" not in self.inputs or self.values("r").shape != self.values(signal).shape:
            return None
        return self.values("r")

    def channels(self, signal: str) -> Sequence[str]:
        count = self.values(signal).shape[1]
        return [f"{signal}{i + 1}" for i in range(count)] if count > 1 else [signal]

    def unit_steps(self) -> Steps:
        name = "r" if "r" in self.inputs else self.inputs[0]
        return {name: [(0, i, 1.0) for i in range(self.system.transfer(name, name).shape[1])]}

    @property
    def words(self) -> str:
        if not self.stability:
            return self.stability.reason
        caveat = self.stability.reason.partition(". ")[2]  # such as that of limits
        if not self.broken:
            return f"Stable. Signal {self.break_at} is on no feedback loop, so it has no margins. {caveat}".strip()
        return f"Stable. {self._robustness_words(f', at {self.break_at}')} {caveat}".strip()


def require(names: Iterable[str], known: Sequence[str], kind: str) -> None:
    for name in names:
        if name not in known:
            raise LoopbookError(f"There is no {kind} {name!r}. There are {', '.join(map(repr, dict.fromkeys(known)))}.")


def systems_in(returned: Any) -> dict[str, Loop | Diagram]:
    """Return by name what the user's function returned. A lone loop has no name."""
    systems = returned if isinstance(returned, Mapping) and returned else {"": returned}
    for system in systems.values():
        if not isinstance(system, Loop | Diagram):
            raise LoopbookError(
                f"The function returned a {type(system).__name__}. It must return a Loop or a Diagram, "
                "or a dict of them by name."
            )
    return {str(name): system for name, system in systems.items()}


def trials_of(systems: Mapping[str, Loop | Diagram], experiment: Experiment) -> dict[str, Trial]:
    """Return a trial of each. All must have the inputs that step, and one at least each signal that is watched."""
    trials = {
        name: DiagramTrial(system, experiment) if isinstance(system, Diagram) else Trial(system, experiment)
        for name, system in systems.items()
    }
    for trial in trials.values():
        require(experiment.steps or (), trial.inputs, "input")
    require(experiment.signals, [signal for trial in trials.values() for signal in trial.signals], "signal")
    return trials
