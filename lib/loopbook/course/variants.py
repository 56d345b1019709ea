"""Assignment definitions, and each student's own variant of one."""

import hmac
import itertools
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from string import Template
from typing import Any

import numpy as np

from loopbook.analysis.frequency import stable_plant
from loopbook.analysis.loop import Loop
from loopbook.course.catalogue import MEASURES, QUANTITIES, givens, horizon
from loopbook.course.task import FORMS, Task, as_data, mark
from loopbook.display import rounded
from loopbook.errors import LoopbookError, positive
from loopbook.files.plant import from_rows
from loopbook.methods import comparison, margin_solver
from loopbook.methods.single_loop import close
from loopbook.model.anatomy import elements_of
from loopbook.model.building import matrix
from loopbook.model.transfer import Transfer, square

_ATTEMPTS = 20
_NAME = re.compile(r"[A-Za-z][\w-]{0,39}", re.ASCII)
_RESERVED = ("id", "name", "total", "max", "status")
_SOLVERS = (*comparison.RECIPES, "proportional")


@dataclass(frozen=True)
class Exercise:
    """One [[exercise]] of a definition. docs/teaching.md explains the fields."""

    name: str
    prompt: str
    points: float
    quantity: str = ""
    form: str = ""
    solved_by: str = ""
    measures: tuple[str, ...] = ()
    slack: float = 0.1
    integrity: bool = False


@dataclass(frozen=True)
class Assignment:
    name: str
    title: str
    introduction: str
    panel: str
    plant: Transfer
    exercises: tuple[Exercise, ...]


def _exercise(fields: Any) -> Exercise:
    try:
        exercise = Exercise(**fields)
        exercise = replace(exercise, measures=tuple(exercise.measures), points=positive(exercise.points, "points"))
        checks = {
            "name must be a short word, and not a column of the grade sheet": _NAME.fullmatch(exercise.name)
            and exercise.name not in _RESERVED,
            "prompt must be text": isinstance(exercise.prompt, str),
            "give either a quantity or a form": bool(exercise.quantity) != bool(exercise.form),
            f"quantity is one of {', '.join(QUANTITIES)}": exercise.form or exercise.quantity in QUANTITIES,
            f"form is one of {', '.join(FORMS)}": exercise.quantity or exercise.form in FORMS,
            f"solved_by is one of {', '.join(_SOLVERS)}": exercise.quantity or exercise.solved_by in _SOLVERS,
            f"measures must hold iae, and may hold {', '.join(MEASURES)}": exercise.quantity
            or {"iae"} <= set(exercise.measures) <= set(MEASURES),
            "slack must be between 0.01 and 0.5": 0.01 <= exercise.slack <= 0.5,
        }
    except TypeError as error:
        raise LoopbookError(f"An exercise has a wrong or missing field: {str(error).split('() ')[-1]}.") from None
    for cause, fine in checks.items():
        if not fine:
            raise LoopbookError(f"Exercise {exercise.name}: {cause}.")
    return exercise


def assignment(document: Any) -> Assignment:
    """Return the assignment that a definition describes."""
    texts = ("name", "title", "introduction", "panel")
    if not isinstance(document, dict) or not {"name", "G", "exercise"} <= set(document) <= {*texts, "G", "exercise"}:
        raise LoopbookError(
            "An assignment has a name, G and [[exercise]] tables, and may have title, introduction and panel."
        )
    name, title, introduction, panel = (document.get(key, "") for key in texts)
    if not all(isinstance(t, str) for t in (name, title, introduction, panel)) or not _NAME.fullmatch(name):
        raise LoopbookError("An assignment's name must be a short word, and its title and introduction text.")
    if panel not in ("", "Liu", "Balchen", "Mayne", "Tsay", "JensenLoci"):
        raise LoopbookError("panel is one of Liu, Balchen, Mayne, Tsay and JensenLoci.")
    exercises = tuple(map(_exercise, document["exercise"] if isinstance(document["exercise"], list) else []))
    if not exercises or len({exercise.name for exercise in exercises}) < len(exercises):
        raise LoopbookError("An assignment needs [[exercise]] tables, each with a name of its own.")
    plant = stable_plant(square(from_rows(document["G"], "G"), "An assignment"), "An assignment")
    return Assignment(name, title or name, introduction, panel, plant, exercises)


def signature(secret: str, *parts: Any) -> bytes:
    return hmac.digest(secret.encode(), json.dumps(parts).encode(), "sha256")


def vary(base: Transfer, secret: str, student: str, attempt: int) -> Transfer:
    """Return a student's plant. Grading rebuilds it, so this recipe is part of the key's format.

    The time scale, and each input's gain and sign, vary widely: that moves every good design without making it harder
    to find. Each gain, lag and delay then moves by up to 12 %.
    """
    # Six bytes of each signature make a number between -1 and 1.
    draws: Iterator[float] = (
        int.from_bytes(signature(secret, student, attempt, n)[:6]) / 2**47 - 1 for n in itertools.count()
    )
    pace = 2 * 15 ** next(draws)
    gains = [math.copysign(100 ** next(draws), next(draws)) for _ in base.inputs]

    def near(value: float) -> float:
        return rounded(value * 1.12 ** next(draws), 3)

    def stretched(factors: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
        scales = [near(pace) for _ in factors]
        return tuple(
            tuple(rounded(c * k ** (len(f) - 1 - n), 3) for n, c in enumerate(f)) for f, k in zip(factors, scales)
        )

    rows = tuple(
        tuple(
            tuple(
                replace(
                    t,
                    gain=near(t.gain * gain),
                    numerator=stretched(t.numerator),
                    denominator=stretched(t.denominator),
                    delay=near(t.delay * pace),
                )
                for t in element
            )
            for element, gain in zip(row, gains)
        )
        for row in elements_of(base)
    )
    return matrix(Transfer(rows), name="Your plant", time_unit="min")


def solve(exercise: Exercise, plant: Transfer) -> tuple[Loop, str]:
    """Return a reference design, and how it was found."""
    if exercise.solved_by == "proportional":
        return margin_solver.solve(plant, 2.5).loop, "margin_solver.solve(G, 2.5): gain margins of 2.5."
    settings, precompensator, note = comparison.RECIPES[exercise.solved_by](plant)
    return close(plant, settings, precompensator), f'lb.tune(G, "{exercise.solved_by}"). {note}'


@dataclass(frozen=True)
class Variant:
    attempt: int
    plant: Transfer
    limits: dict[str, dict[str, float]]
    solutions: dict[str, tuple[Any, str]]
    """Each exercise's answer as data, and its working."""


def tasks(course: Assignment, plant: Transfer, limits: dict[str, dict[str, float]]) -> list[Task]:
    given = givens(plant)
    return [
        Task(
            exercise.name,
            Template(exercise.prompt.replace("$$", "$$$$")).safe_substitute(
                {key: f"{value:g}" for key, value in given.items()}
            ),
            exercise.points,
            exercise.quantity,
            given if exercise.quantity else {},
            exercise.form,
            limits.get(exercise.name, {}),
            exercise.integrity,
        )
        for exercise in course.exercises
    ]


def _limits(exercise: Exercise, reference: Loop, plant: Transfer) -> dict[str, float]:
    """Return the measures of the reference design, each loosened by the exercise's slack."""
    if not reference.stability():
        raise LoopbookError(f"Exercise {exercise.name}: the design by {exercise.solved_by} is not stable.")
    values = {key: MEASURES[key].compute(reference, horizon(plant)) for key in exercise.measures}
    if not all(0 < value < math.inf for value in values.values()):
        raise LoopbookError(f"Exercise {exercise.name}: a measure is zero or infinite for this plant. Choose another.")
    limits = {}
    for key, value in values.items():
        direction = 1 if MEASURES[key].at_most else -1
        limits[key] = rounded(value * (1 + exercise.slack) ** direction, 3)
    return limits


def _attempt(course: Assignment, plant: Transfer, attempt: int) -> Variant:
    """Solve every exercise for this plant, and raise if one of them would be unfair or could be copied."""
    limits, references, given = dict[str, dict[str, float]](), dict[str, tuple[Any, str]](), givens(plant)
    for exercise in course.exercises:
        if exercise.quantity:
            quantity = QUANTITIES[exercise.quantity]
            if exercise.quantity.startswith("liu") and plant.shape != (2, 2):
                raise LoopbookError(f"{exercise.quantity} needs a 2 × 2 plant.")
            references[exercise.name] = np.ravel(quantity.compute(plant, given)), quantity.how
        else:
            loop, how = solve(exercise, plant)
            limits[exercise.name] = _limits(exercise, loop, plant)
            references[exercise.name] = loop, how
    solved = {}
    for task, exercise in zip(tasks(course, plant, limits), course.exercises):
        answer, how = references[task.name]
        data = as_data(task, answer)
        earned = mark(task, plant, data)
        if earned.score < task.points:
            raise LoopbookError(f"Exercise {task.name} is not solved by its own reference: {' '.join(earned.lines)}")
        if task.form and mark(task, plant, as_data(task, _textbook(exercise, course.plant))).score:
            raise LoopbookError(f"Exercise {task.name}: the design for the unvaried plant earns marks.")
        solved[task.name] = data, how
    return Variant(attempt, plant, limits, solved)


@lru_cache(maxsize=32)
def _textbook(exercise: Exercise, plant: Transfer) -> Loop:
    return solve(exercise, plant)[0]


def solutions(course: Assignment, plant: Transfer) -> dict[str, tuple[Any, str]]:
    return _attempt(course, plant, 0).solutions


def variant(course: Assignment, secret: str, student: str) -> Variant:
    """Return the student's first plant for which every exercise is solved, and the unvaried design earns nothing."""
    for attempt in range(_ATTEMPTS):
        try:
            return _attempt(course, vary(course.plant, secret, student, attempt), attempt)
        except LoopbookError as error:
            cause = error
    raise LoopbookError(f"Found no solvable variant for {student} in {_ATTEMPTS} tries. {cause}")
