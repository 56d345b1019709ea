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
        own = Exercise(**fields)
        own = replace(own, measures=tuple(own.measures), points=positive(own.points, "points"))
        checks = {
            "name must be a short word, and not a column of the grade sheet": _NAME.fullmatch(own.name)
            and own.name not in _RESERVED,
            "prompt must be text": isinstance(own.prompt, str),
            "give either a quantity or a form": bool(own.quantity) != bool(own.form),
            f"quantity is one of {', '.join(QUANTITIES)}": own.form or own.quantity in QUANTITIES,
            f"form is one of {', '.join(FORMS)}": own.quantity or own.form in FORMS,
            f"solved_by is one of {', '.join(_SOLVERS)}": own.quantity or own.solved_by in _SOLVERS,
            f"measures must hold iae, and may hold {', '.join(MEASURES)}": own.quantity
            or {"iae"} <= set(own.measures) <= set(MEASURES),
            "slack must be between 0.01 and 0.5": 0.01 <= own.slack <= 0.5,
        }
    except TypeError as error:
        raise LoopbookError(f"An exercise has a wrong or missing field: {str(error).split('() ')[-1]}.") from None
    for cause in (cause for cause, fine in checks.items() if not fine):
        raise LoopbookError(f"Exercise {own.name}: {cause}.")
    return own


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
    if not exercises or len({own.name for own in exercises}) < len(exercises):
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
            own.name,
            Template(own.prompt.replace("$$", "$$$$")).safe_substitute(
                {key: f"{value:g}" for key, value in given.items()}
            ),
            own.points,
            own.quantity,
            given if own.quantity else {},
            own.form,
            limits.get(own.name, {}),
            own.integrity,
        )
        for own in course.exercises
    ]


def _attempt(course: Assignment, plant: Transfer, attempt: int) -> Variant:
    limits, solutions, given = dict[str, dict[str, float]](), dict[str, tuple[Any, str]](), givens(plant)
    for own in course.exercises:
        if own.quantity:
            quantity = QUANTITIES[own.quantity]
            if own.quantity.startswith("liu") and plant.shape != (2, 2):
                raise LoopbookError(f"{own.quantity} needs a 2 × 2 plant.")
            solutions[own.name] = np.ravel(quantity.compute(plant, given)), quantity.how
            continue
        loop, how = solve(own, plant)
        if not loop.stability():
            raise LoopbookError(f"Exercise {own.name}: the design by {own.solved_by} is not stable.")
        values = {key: MEASURES[key].compute(loop, horizon(plant)) for key in own.measures}
        if not all(0 < value < math.inf for value in values.values()):
            raise LoopbookError(f"Exercise {own.name}: a measure is zero or infinite for this plant. Choose another.")
        limits[own.name] = {
            k: rounded(v * (1 + own.slack) ** (1 if MEASURES[k].at_most else -1), 3) for k, v in values.items()
        }
        solutions[own.name] = loop, how
    found = {}
    for task, own in zip(tasks(course, plant, limits), course.exercises):
        found[task.name] = as_data(task, solutions[task.name][0]), solutions[task.name][1]
        if (earned := mark(task, plant, found[task.name][0])).score < task.points:
            raise LoopbookError(f"Exercise {task.name} is not solved by its own reference: {' '.join(earned.lines)}")
        if task.form and mark(task, plant, as_data(task, _textbook(own, course.plant))).score:
            raise LoopbookError(f"Exercise {task.name}: the design for the unvaried plant earns marks.")
    return Variant(attempt, plant, limits, found)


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
