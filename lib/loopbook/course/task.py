"""One exercise as one student gets it, and the marking of an answer."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from loopbook.analysis.frequency import settling_scale
from loopbook.analysis.loop import Loop, loop_names, stability_of
from loopbook.course.controller_code import is_diagonal, is_pid
from loopbook.course.digests import answer_near
from loopbook.course.functions import CALCULATIONS
from loopbook.course.measures import MEASURES, Trial
from loopbook.display import Result, Table, rounded, text
from loopbook.errors import LoopbookError, finite
from loopbook.files.plant import from_rows
from loopbook.model import notation
from loopbook.model.properties import elements_of
from loopbook.model.transfer import Transfer, as_model

FORMS = {
    "P": "a diagonal proportional controller",
    "PI": "a diagonal PI controller",
    "PID": "a diagonal PID controller",
    "full PI": "a matrix of PI elements, such as a constant precompensator times diagonal PI",
    "any": "a controller whose elements may have lags, leads and delays, such as a decoupler times diagonal PI",
}
OWN = "own"
"""The quantity of a teacher's own calculation. Even its function's name could be a hint."""
# A calculation is right within 1 %, and earns half within 5 %.
_FULL_CREDIT_ERROR, _HALF_CREDIT_ERROR = 0.01, 0.05
# A design that misses a limit keeps at most this fraction, and nothing once it misses by ZERO_CREDIT_MISS.
_MISSED_LIMIT_FACTOR, ZERO_CREDIT_MISS = 0.8, 0.4
# A controller under which no output ever moves by this fraction of the step does nothing.
_LEAST_RESPONSE = 0.05
MAX_WRITTEN = 5000


@dataclass(frozen=True)
class Task:
    """A calculation of `quantity`, a design of `form` within `limits`, or a `written` answer. It holds no solution."""

    name: str
    prompt: str
    points: float
    quantity: str = ""
    given: dict[str, float] = field(default_factory=dict)
    """Only earlier releases read it, in the notebook of a late student."""
    form: str = ""
    limits: dict[str, float] = field(default_factory=dict)
    integrity: bool = False
    written: bool = False
    panel: str | None = None
    """The notebook's panel, or "" for none. Notebooks of release 0.1.0 do not say."""
    timid: bool = False
    """Whether the notebook opens the panel at a timid setting, since its usual one would earn marks."""
    digests: tuple[str, ...] = ()
    horizon: float = 0.0
    weights: tuple[float, ...] = ()
    uncertainty: float = 0.0

    def end(self, plant: Transfer) -> float:
        """Return the length of a step test. By default it goes well past any limit on the settling time."""
        return self.horizon or rounded(max(4 * settling_scale(plant), 2 * self.limits.get("settling_time", 0)), 3)

    def trial(self, loop: Loop) -> Trial:
        return Trial(loop, self.end(loop.plant), tuple(self.weights), self.uncertainty)

    def form_words(self, plant: Transfer) -> str:
        return FORMS[self.form].replace("a diagonal", "a") if plant.shape == (1, 1) else FORMS[self.form]


@dataclass(frozen=True)
class Mark(Result):
    """A `score` out of `points`, with `lines` of feedback."""

    score: float
    points: float
    lines: tuple[str, ...]
    readable: bool = True
    """False if the answer could not be measured, such as a controller of the wrong form."""
    missed: tuple[str, ...] = ()
    """What a design fell short in: stability, integrity, or the labels of measures."""
    waiting: bool = False
    """True for a written answer that the teacher has yet to mark."""

    def _table(self) -> Table:
        heading = f"Up to {self.points:g} points" if self.waiting else f"{self.score:g} of {self.points:g} points"
        return Table([heading], [[line] for line in self.lines])


def specification(task: Task, plant: Transfer) -> list[str]:
    stability = "It must be stable, also with any loops open." if task.integrity else "It must be stable."
    lines = [f"Submit {task.form_words(plant)}.", stability]
    for key, limit in task.limits.items():
        measure = MEASURES[key]
        lines.append(f"{measure.label}: at {'most' if measure.at_most else 'least'} {limit:g}")
    steps = "setpoint or disturbance" if "disturbance_iae" in task.limits else "setpoint"
    lines.append(
        f"Responses are to a unit step in each {steps} by itself, up to t = {task.end(plant):g} {plant.time_unit}."
    )
    if task.weights:
        lines.append(f"The inputs' total variations are added with the weights {text(list(task.weights))}.")
    if task.uncertainty:
        lines.append(
            f"The worst case is `lb.worst_case`'s, with ±{100 * task.uncertainty:g} % in each gain, lag and delay."
        )
    return lines


def as_data(task: Task, answer: Any) -> Any:
    """Return an answer as JSON can hold it: words, numbers, or the rows of a controller as text."""
    if task.written:
        if not isinstance(answer, str) or len(answer) > MAX_WRITTEN:
            raise LoopbookError(f"The answer must be text in quotation marks, of up to {MAX_WRITTEN:,} characters.")
        return answer.strip()
    if isinstance(answer, str):
        raise LoopbookError("The answer is text here. Leave out the quotation marks around it.")
    if task.quantity:
        try:
            return [finite(v, "An answer") for v in np.real_if_close(np.ravel(answer)).tolist()]
        except (TypeError, ValueError):
            raise LoopbookError("The answer must be a finite real number, or a list of them.") from None
    model = answer.controller if isinstance(answer, Loop) else as_model(answer)
    return [[notation.as_text(element, exact=True) for element in row] for row in elements_of(model)]


def _score(fraction: float, points: float) -> float:
    """Return a share of the points, to two decimals. Rounding never changes full marks, nor goes past them."""
    return float(points if fraction == 1 else min(round(fraction * points, 2), points))


def _calculation(task: Task, plant: Transfer, data: Any) -> Mark:
    if not task.digests and task.quantity not in CALCULATIONS:
        raise LoopbookError(f"There is no quantity {task.quantity!r}. Upgrade loopbook.")
    right: list[Any] = list(task.digests) or np.ravel(CALCULATIONS[task.quantity](plant)).tolist()
    if not isinstance(data, list) or len(data) != len(right):
        raise LoopbookError(f"Expected {len(right)} {'numbers' if len(right) > 1 else 'number'}.")
    fractions, lines = [], []
    for value, true in zip((finite(v, "An answer") for v in data), right):
        if task.digests and (true := answer_near(value, true, _HALF_CREDIT_ERROR)) is None:
            fractions.append(0.0)
            lines.append(f"✗ {text(value)} is off by more than {100 * _HALF_CREDIT_ERROR:g} %.")
            continue
        error = (value - true) / (abs(true) or 1)
        partial_credit = 0.5 if abs(error) <= _HALF_CREDIT_ERROR else 0.0
        fractions.append(1.0 if abs(error) <= _FULL_CREDIT_ERROR else partial_credit)
        # One digit says how far off it is without giving the answer away.
        amount = f"about {rounded(100 * abs(error), 1):.0f} %" if abs(error) < 10 else "a factor of 10 or more"
        off = "has the wrong sign" if value * true < 0 else f"is too {'high' if error > 0 else 'low'} by {amount}"
        lines.append(f"✓ {text(value)} is right." if fractions[-1] == 1 else f"✗ {text(value)} {off}.")
    return Mark(_score(float(np.mean(fractions)), task.points), task.points, tuple(lines))


def controller_of(task: Task, plant: Transfer, data: Any) -> Transfer:
    """Return the controller that an answer holds, or refuse it if it has not the task's form."""
    count = plant.shape[0]
    fits = isinstance(data, list) and len(data) == count and all(isinstance(r, list) and len(r) == count for r in data)
    if not fits or any(len(str(cell)) > 300 for row in data for cell in row):
        raise LoopbookError(f"Expected {task.form_words(plant)}, of size {count} × {count}.")
    controller = from_rows(data, "The controller")
    has_its_actions = is_pid(controller, integral=task.form != "P", derivative=task.form == "PID")
    if task.form != "any" and not (has_its_actions and (is_diagonal(controller) or task.form == "full PI")):
        raise LoopbookError(f"This is not {task.form_words(plant)}.")
    return controller


def _does_nothing(trial: Trial) -> bool:
    outputs = trial.loop.step(np.linspace(0, trial.end, 200), tolerance=1e-3).y
    return bool(np.abs(outputs).max() < _LEAST_RESPONSE)


def _design(task: Task, plant: Transfer, data: Any) -> Mark:
    loop = Loop(plant, controller_of(task, plant, data))
    verdict = stability_of(loop)
    if not verdict:
        return Mark(0.0, task.points, (f"✗ {verdict.reason}",), missed=("stability",))
    fraction, trial = 1.0, task.trial(loop)
    lines, missed = ["✓ The loop is stable."], []
    if task.integrity:
        broken = [loop_names(closed) for closed, stable in loop.integrity().items() if not stable]
        lines.append(f"✗ It is not stable with only loop {broken[0]} closed." if broken else "✓ It has integrity.")
        if broken:
            fraction *= 0.5
            missed.append("integrity")
    for key, limit in task.limits.items():
        measure = MEASURES[key]
        value = float(measure.compute(trial))
        miss = value - limit if measure.at_most else limit - value
        if miss <= 0:
            lines.append(f"✓ {measure.label}: {text(value)}.")
            continue
        # The fractions multiply, so that a timid design cannot collect marks for its margins alone.
        fraction *= _MISSED_LIMIT_FACTOR * max(0.0, 1 - miss / max(limit, measure.least_scale) / ZERO_CREDIT_MISS)
        side = "above" if measure.at_most else "below"
        amount = f"{100 * miss / limit:.3g} % " if miss < limit * 10 and not measure.least_scale else ""
        lines.append(f"✗ {measure.label}: {text(value)}, {amount}{side} the limit of {limit:g}.")
        missed.append(measure.label)
    # Keys of format 1 hold some limits so loose that no control at all comes near them.
    if fraction > 0 and (fraction < 1 or "iae" not in task.limits) and _does_nothing(trial):
        fraction = 0.0
        lines.append("✗ The outputs hardly move. A controller that does nothing earns nothing.")
    return Mark(_score(fraction, task.points), task.points, tuple(lines), missed=tuple(missed))


def _written(task: Task, data: Any) -> Mark:
    words = len(as_data(task, data).split())
    return Mark(0.0, task.points, (f"Words written: {words}. Your teacher reads and marks this answer.",), waiting=True)


def mark(task: Task, plant: Transfer, data: Any) -> Mark:
    """Measure an answer, given as data. Whatever it holds, the result is a mark. A written one waits at 0."""
    try:
        with np.errstate(all="ignore"):
            if task.written:
                return _written(task, data)
            return _calculation(task, plant, data) if task.quantity else _design(task, plant, data)
    except LoopbookError as error:
        return Mark(0.0, task.points, (f"✗ {error}",), readable=False)
