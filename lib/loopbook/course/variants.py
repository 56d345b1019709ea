"""Each student's own variant of an assignment: a plant on which it is fair, and its limits and answers there."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from loopbook.analysis.loop import Loop
from loopbook.course import plants
from loopbook.course.definition import Assignment, Exercise
from loopbook.course.digests import digest
from loopbook.course.functions import FunctionError, is_own
from loopbook.course.givens import filled_in, givens
from loopbook.course.measures import MEASURES
from loopbook.course.panel_defaults import menu_designs, opening
from loopbook.course.plants import Scales
from loopbook.course.task import OWN, ZERO_CREDIT_MISS, Mark, Task, as_data, controller_of, mark
from loopbook.display import rounded
from loopbook.errors import LoopbookError, naming
from loopbook.model.transfer import Transfer, as_model

_ATTEMPTS = 40
# After so many plants on which the panel's usual opening earns marks, it is opened at a timid setting.
_USUAL_OPENINGS = 20
# A step test must last so many times the limit on the settling time, or a near miss would seem never to settle.
_LEAST_HORIZON = 1.5

Limits = dict[str, dict[str, float]]


@dataclass(frozen=True)
class Variant:
    plant: Transfer
    scales: Scales
    attempt: int = 0
    draw: int = 0
    limits: Limits = field(default_factory=dict)
    answers: dict[str, list[float]] = field(default_factory=dict)
    """What the teacher's own calculations gave."""
    timid: bool = False
    """Whether the notebook opens the panel at a timid setting."""


@dataclass(frozen=True)
class Reference:
    loop: Loop
    reasoning: str


def unvaried(course: Assignment) -> Variant:
    return Variant(course.plant, Scales(1, (1,) * course.plant.shape[1]))


def rebuilt(course: Assignment, secret: str, student: str, attempt: int, draw: int) -> Variant:
    """Return a student's variant, as yet without limits or answers."""
    variant = replace(unvaried(course), attempt=attempt, draw=draw)
    if course.format < 3:
        return replace(variant, plant=plants.vary(course.plant, secret, student, attempt))
    if course.vary == "none":
        return variant
    scales = plants.round_scales(course.plant, secret, student, attempt)
    return replace(variant, scales=scales, plant=plants.drawn(course.plant, scales, secret, student, attempt, draw))


def _candidate(course: Assignment, secret: str, student: str, attempt: int) -> Variant:
    """Return the first draw of an attempt that keeps the problem."""
    if course.format >= 3 and course.vary == "coefficients":
        for draw in range(plants.UNITS_ONLY):
            candidate = rebuilt(course, secret, student, attempt, draw)
            if plants.keeps_the_problem(course.plant, candidate.plant):
                return candidate
    return rebuilt(course, secret, student, attempt, plants.UNITS_ONLY)


def _design_task(exercise: Exercise, scales: Scales) -> Task:
    """Return a design with the teacher's own limits and horizon, in the units of a student's plant."""
    largest = max(map(abs, scales.gains))
    factors = {"": 1, "time": scales.time, "input": 1 / largest}
    weights = tuple(rounded(abs(gain) / largest, 3) for gain in scales.gains)
    return Task(
        exercise.name,
        "",
        exercise.points,
        form=exercise.form,
        limits={key: rounded(limit * factors[MEASURES[key].unit], 4) for key, limit in exercise.limits},
        integrity=exercise.integrity,
        horizon=rounded(exercise.horizon * scales.time, 4),
        weights=weights if "total_variation" in exercise.limited and min(weights) < 1 else (),
        uncertainty=exercise.uncertainty if "worst_ms" in exercise.limited else 0.0,
    )


def tasks(course: Assignment, variant: Variant) -> list[Task]:
    return [
        replace(
            _design_task(exercise, variant.scales),
            prompt=filled_in(exercise.prompt, variant.plant),
            quantity=OWN if is_own(exercise.quantity) else exercise.quantity,
            digests=tuple(map(digest, variant.answers.get(exercise.name, []))),
            given=givens(variant.plant) if exercise.quantity and course.format < 3 else {},
            limits=variant.limits.get(exercise.name, {}),
            written=exercise.written,
            panel=course.panel,
            timid=variant.timid,
        )
        for exercise in course.exercises
    ]


def _marked(task: Task, plant: Transfer, answer: Any) -> Mark:
    return mark(task, plant, as_data(task, answer))


@lru_cache(maxsize=32)
def solve(exercise: Exercise, plant: Transfer, scales: Scales) -> Reference:
    """Return the reference design. A function may give a controller, or a result with a loop, and words beside it."""
    task, function = _design_task(exercise, scales), exercise.function
    with function.blamed(plant):
        if exercise.solved_by:
            result = function(plant, exercise.aim)
        else:
            result = function.code(
                plant, task.form, task.limits, lambda design: _marked(task, plant, design).score / task.points
            )
        has_words = isinstance(result, tuple) and isinstance(result[-1], str)
        design, reasoning = result if has_words else (result, function.code.__doc__ or "")
        design = getattr(design, "loop", design)
        loop = Loop(plant, design.controller if isinstance(design, Loop) else as_model(design))
        if is_own(function.name):
            controller_of(task, plant, as_data(task, loop))
            if not loop.stability():
                raise LoopbookError("Its design is not stable.")
    return Reference(loop, " ".join(reasoning.split()))


def _limits(exercise: Exercise, variant: Variant) -> dict[str, float]:
    """Return the teacher's limits, and the other measures of the reference design, loosened by the slack."""
    task, reference = _design_task(exercise, variant.scales), solve(exercise, variant.plant, variant.scales).loop
    if not reference.stability():
        raise LoopbookError(f"The design by {exercise.solved_by} is not stable.")
    limits, trial = {}, task.trial(reference)
    for key in sorted(exercise.measures, key=lambda key: key != "settling_time"):
        measure, value = MEASURES[key], float(MEASURES[key].compute(trial))
        limit = value * (1 + exercise.slack) ** (1 if measure.at_most else -1)
        if value < measure.least_scale:
            limit = value + exercise.slack * measure.least_scale
        if not 0 < limit < math.inf:
            raise LoopbookError(f"Its reference's {key} is {value:g}. Choose another measure, or a longer horizon.")
        limits[key] = rounded(limit, 3)
        if key == "settling_time":  # it comes first, since it may lengthen the step tests
            trial = replace(task, limits=limits).trial(reference)
    task = replace(task, limits=limits | task.limits)
    least_horizon = _LEAST_HORIZON * task.limits.get("settling_time", 0)
    if 0 < task.horizon < least_horizon:
        raise LoopbookError(f"For its limit on the settling time, the horizon must be at least {least_horizon:g}.")
    earned = _marked(task, variant.plant, reference)
    if earned.score < task.points:
        misses = " ".join(line for line in earned.lines if not line.startswith("✓"))
        raise LoopbookError(f"No design that is known meets its limits. The one by {exercise.solved_by} has: {misses}")
    return task.limits


def calculate(exercise: Exercise, plant: Transfer) -> list[float]:
    with exercise.function.blamed(plant), np.errstate(all="ignore"):
        answer = as_data(Task(exercise.name, "", 1, OWN), exercise.function(plant))
        if not answer:
            raise LoopbookError("It gave no number.")
        return answer


def solved(course: Assignment, variant: Variant) -> Variant:
    """Return a variant with its limits and answers, or raise if an exercise cannot be solved on it."""
    limits, answers = {}, {}
    for exercise in course.exercises:
        with naming(f"Exercise {exercise.name}"):
            if exercise.form:
                limits[exercise.name] = _limits(exercise, variant)
            elif exercise.quantity:
                answers[exercise.name] = calculate(exercise, variant.plant)
    own = {e.name: answers[e.name] for e in course.exercises if is_own(e.quantity)}
    return replace(variant, limits=limits, answers=own)


def _refuse_marks_for_no_work(course: Assignment, variant: Variant, strict: bool) -> None:
    """Raise if a design that takes no work earns marks; and if `strict`, also if one of next to no gain could."""
    plant, base = variant.plant, unvaried(course)
    for exercise, task in zip(course.exercises, tasks(course, variant)):
        if not task.form:
            continue
        free = []
        if course.vary != "none":
            free.append(("the design for the unvaried plant", solve(exercise, base.plant, base.scales).loop.controller))
        if course.format >= 2 and (start := opening(course.panel, plant, variant.timid)):
            free.append(("the untouched panel", start.controller))
        if course.format >= 3 and strict:
            free += [("a choice from the panel's menus", design) for design in menu_designs(course.panel, plant)]
        for what, controller in free:
            if _marked(task, plant, controller).score:
                raise LoopbookError(f"Exercise {task.name}: {what} earns marks. Change its aim or its limits.")
        # Without control, each step leaves an error of 1 in one output until the end.
        uncontrolled_iae = plant.shape[0] * task.end(plant)
        if strict and uncontrolled_iae < (1 + ZERO_CREDIT_MISS) * task.limits.get("iae", 0):
            raise LoopbookError(f"Exercise {task.name}: no control at all comes near the limit on the IAE.")


def variant(course: Assignment, secret: str, student: str) -> Variant:
    """Return the student's first variant on which every exercise is solved, and no design earns marks without work."""
    for attempt in range(_ATTEMPTS):
        usual = attempt < _USUAL_OPENINGS
        try:
            candidate = solved(course, replace(_candidate(course, secret, student, attempt), timid=not usual))
            # If every plant has a loose limit, marking still gives nothing to a controller that does nothing.
            _refuse_marks_for_no_work(course, candidate, strict=usual and course.format >= 2)
            return candidate
        except FunctionError as error:
            raise FunctionError(f"Student {student}. {error}") from None
        except LoopbookError as error:
            cause = error
    raise LoopbookError(f"Found no solvable variant for {student} in {_ATTEMPTS} tries. {cause}")
