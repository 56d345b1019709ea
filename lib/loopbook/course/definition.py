"""An assignment as its TOML file defines it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from loopbook.course import functions
from loopbook.course.functions import CALCULATIONS, Function, is_own
from loopbook.course.givens import filled_in, givens, placeholders
from loopbook.course.measures import MEASURES
from loopbook.course.panel_defaults import PANELS
from loopbook.course.task import FORMS
from loopbook.errors import LoopbookError, positive
from loopbook.files.plant import from_rows
from loopbook.model.building import matrix
from loopbook.model.transfer import Transfer, square

# Format 2 added written exercises and aims, each student's aliases, and the stricter choice of plants. Format 3 added
# the teacher's own functions, labels and limits, and variants that keep the problem.
FORMAT = 3
_NAME = re.compile(r"[A-Za-z][\w-]{0,39}", re.ASCII)
_OWN_FUNCTION = re.compile(r"[\w -][\w. -]*\.py:\w+")
_RESERVED = ("id", "name", "total", "max", "status")
_VARIATIONS = ("coefficients", "units", "none")
_KINDS = {str: "text", list: "a list", dict: "a table", bool: "true or false", float: "a number"}
_ASSIGNMENT_FIELDS: dict[str, type] = {
    **dict.fromkeys(("name", "title", "introduction", "panel", "vary", "time_unit"), str),
    **dict.fromkeys(("G", "Gd", "disturbance", "inputs", "outputs", "disturbances", "exercise"), list),
}
_EXERCISE_FIELDS = {
    **dict.fromkeys(("name", "prompt", "quantity", "form", "solved_by", "model_answer"), str),
    **dict.fromkeys(("points", "slack", "horizon", "uncertainty"), float),
    **{"measures": list, "aim": list, "limits": dict, "integrity": bool},
}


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
    """Those whose limits come from the reference design."""
    limits: tuple[tuple[str, float], ...] = ()
    slack: float = 0.1
    integrity: bool = False
    aim: tuple[float, ...] = ()
    horizon: float = 0.0
    uncertainty: float = 0.1
    model_answer: str = ""
    iae_is_added: bool = False
    """Whether the teacher did not ask for the limit on the IAE."""
    loaded: Function | None = None
    """The teacher's own function, once `assign` has loaded it."""

    @property
    def written(self) -> bool:
        return bool(self.model_answer)

    @property
    def limited(self) -> set[str]:
        """Every measure that has a limit, from the teacher or from the reference design."""
        return {*self.measures, *dict(self.limits)}

    @property
    def function(self) -> Function:
        """What works out the calculation or the reference design."""
        built_in = CALCULATIONS if self.quantity else functions.reference_designs()
        name = self.quantity or self.solved_by or "search"
        if not self.loaded and name not in built_in:
            raise functions.FunctionError(
                f"{name} is neither like questions.py:name, nor one of {', '.join(built_in)}."
            )
        return self.loaded or built_in[name]


@dataclass(frozen=True)
class Assignment:
    name: str
    title: str
    introduction: str
    panel: str
    plant: Transfer
    exercises: tuple[Exercise, ...]
    vary: str
    format: int
    """That of the release which first issued it. Late students get their plants by the same rules as their class."""

    @property
    def written_points(self) -> dict[str, float]:
        """The points of each written exercise, by its name."""
        return {exercise.name: exercise.points for exercise in self.exercises if exercise.written}

    @property
    def own_functions(self) -> list[str]:
        return [name for exercise in self.exercises if is_own(name := exercise.quantity or exercise.solved_by)]

    def notes(self) -> list[str]:
        """Return what the students will get that the teacher may not have meant."""
        notes, texts = [], {"The introduction": f"{self.title}\n{self.introduction}"}
        for exercise in self.exercises:
            what = f"Exercise {exercise.name}"
            texts[what] = f"{filled_in(exercise.prompt, self.plant)}\n{exercise.model_answer}"
            if exercise.iae_is_added:
                notes.append(
                    f"{what}: added a limit on the IAE, {100 * exercise.slack:g} % above that of {exercise.solved_by}, "
                    "so that a slow design loses marks. A limit of your own on iae or settling_time replaces it."
                )
            elif exercise.form and not _bounds_the_speed(exercise.limited):
                notes.append(f"{what}: a slow design can earn full marks. To prevent that, limit iae or settling_time.")
        for what, words in texts.items():
            for name in dict.fromkeys(placeholders(words)):
                known = ", ".join(givens(self.plant)) or "no numbers"
                notes.append(f"Warning. {what}: ${name} stays as it is typed. On this plant, prompts can name {known}.")
        return notes

    def with_functions(self, folder: Path) -> "Assignment":
        """Return the assignment with the teacher's functions, whose files lie in `folder`. This runs those files."""
        loaded = functions.load(self.own_functions, folder)
        exercises = (replace(e, loaded=loaded.get(e.quantity or e.solved_by)) for e in self.exercises)
        return replace(self, exercises=tuple(exercises))


def _bounds_the_speed(measures: Iterable[str]) -> bool:
    """Without such a measure, a loop that is tuned ever more slowly would meet all its limits."""
    return any(MEASURES[name].unit == "time" for name in measures if name in MEASURES)


def _check_fields(table: Any, kinds: dict[str, type], required: tuple[str, ...], what: str) -> None:
    if not isinstance(table, dict) or not set(required) <= set(table):
        raise LoopbookError(f"{what} needs the fields {', '.join(required)}.")
    for name, value in table.items():
        if name not in kinds:
            raise LoopbookError(f"{what} has no field {name!r}. It may have {', '.join(kinds)}.")
        if not isinstance(value, int | kinds[name] if kinds[name] in (float, bool) else kinds[name]):
            raise LoopbookError(f"{what}: {name} must be {_KINDS[kinds[name]]}.")


def _design_checks(exercise: Exercise, plant: Transfer) -> dict[str, Any]:
    measures = exercise.limited
    return {
        f"form is one of {', '.join(FORMS)}": exercise.form in FORMS,
        "give solved_by, or limits, or both": exercise.solved_by or exercise.limits,
        f"measures and limits are among {', '.join(MEASURES)}": measures <= set(MEASURES),
        "disturbance_iae needs the disturbance model Gd": plant.disturbance or "disturbance_iae" not in measures,
        "slack must be between 0.01 and 0.5": 0.01 <= exercise.slack <= 0.5,
        "uncertainty must be between 0 and 1, such as 0.2 for ±20 %": 0 < exercise.uncertainty < 1,
        "aim goes with solved_by": exercise.solved_by or not exercise.aim,
    }


def _exercise(table: Any, plant: Transfer) -> Exercise:
    what = f"Exercise {table['name']}" if isinstance(table, dict) and "name" in table else "An exercise"
    _check_fields(table, _EXERCISE_FIELDS, ("name", "prompt", "points"), what)
    limits = {name: positive(limit, f"{what}: the limit on {name}") for name, limit in table.get("limits", {}).items()}
    measures = [str(name) for name in table.get("measures", []) if str(name) not in limits]
    iae_is_added = bool(table.get("form") and table.get("solved_by")) and not _bounds_the_speed([*measures, *limits])
    if iae_is_added:
        measures.insert(0, "iae")
    exercise = replace(
        Exercise(**table),
        measures=tuple(measures),
        iae_is_added=iae_is_added,
        limits=tuple(limits.items()),
        points=positive(table["points"], f"{what}: points"),
        horizon=positive(table["horizon"], f"{what}: horizon") if "horizon" in table else 0.0,
        aim=tuple(positive(margin, "A margin in aim") for margin in table.get("aim", [])),
    )
    kinds = [kind for kind in (exercise.quantity, exercise.form, exercise.model_answer) if kind]
    good_name = _NAME.fullmatch(exercise.name) and exercise.name not in _RESERVED
    function = exercise.quantity or exercise.solved_by
    checks = {
        "name must be a short word, and not a column of the grade sheet": good_name,
        "give either a quantity, a form or a model_answer": len(kinds) == 1,
        "limits go with a form": exercise.form or not limits,
        "name a function as questions.py:name, in a file beside this one": not is_own(function)
        or _OWN_FUNCTION.fullmatch(function),
    }
    if exercise.form:
        checks |= _design_checks(exercise, plant)
    for cause, fine in checks.items():
        if not fine:
            raise LoopbookError(f"{what}: {cause}.")
    return exercise


def _plant(document: dict[str, Any]) -> Transfer:
    rows = document.get("Gd", document.get("disturbance"))
    disturbance = None if rows is None else matrix(from_rows(rows, "Gd"), inputs=document.get("disturbances"))
    return matrix(
        square(from_rows(document["G"], "G"), "An assignment"),
        name="Your plant",
        time_unit=document.get("time_unit", "min"),
        inputs=document.get("inputs"),
        outputs=document.get("outputs"),
        disturbance=disturbance,
    )


def assignment(document: Any, key_format: int = FORMAT) -> Assignment:
    """Return the assignment that a definition describes. No function is loaded or run."""
    _check_fields(document, _ASSIGNMENT_FIELDS, ("name", "G", "exercise"), "An assignment")
    name, panel, vary = document["name"], document.get("panel", ""), document.get("vary", _VARIATIONS[0])
    if not _NAME.fullmatch(name):
        raise LoopbookError("An assignment's name must be a short word.")
    if panel not in ("", *PANELS):
        raise LoopbookError(f"panel is one of {', '.join(PANELS)}.")
    if vary not in _VARIATIONS:
        raise LoopbookError(f"vary is one of {', '.join(_VARIATIONS)}.")
    plant = _plant(document)
    exercises = tuple(_exercise(table, plant) for table in document["exercise"])
    if not exercises or len({exercise.name for exercise in exercises}) < len(exercises):
        raise LoopbookError("An assignment needs [[exercise]] tables, each with a name of its own.")
    title, introduction = document.get("title") or name, document.get("introduction", "")
    return Assignment(name, title, introduction, panel, plant, exercises, vary, key_format)


def differences(issued: dict[str, Any], edited: dict[str, Any]) -> list[str]:
    """Return the parts in which two valid definitions differ."""
    parts = [part for part in _ASSIGNMENT_FIELDS if part != "exercise" and issued.get(part, "") != edited.get(part, "")]
    before, after = ({e.name: e for e in assignment(document).exercises} for document in (issued, edited))
    changed = [f"the exercise {name}" for name in before | after if before.get(name) != after.get(name)]
    if not changed and list(before) != list(after):
        changed = ["the order of the exercises"]
    return parts + changed
