"""The grade sheet, and the marks that the teacher types into it for written answers."""

import hashlib
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

from loopbook.course.credit import Skipped, status_of
from loopbook.course.key import Key
from loopbook.course.marking import Outcome
from loopbook.errors import LoopbookError
from loopbook.files.gradebook import as_number
from loopbook.files.sheet import Sheet, is_number
from loopbook.files.table import read_table

Typed = dict[str, dict[str, float]]
"""The marks for written answers, by student and then by exercise."""


def points_possible(key: Key, with_written: bool) -> float:
    return sum(exercise.points for exercise in key.assignment.exercises if with_written or not exercise.written)


def _version(result: Outcome, name: str) -> str:
    """Return a short code for a written answer, by which a mark stays tied to the words that it was given for."""
    if name not in result.answers:
        return "none"
    return "v" + hashlib.sha256(repr(result.answers[name]).encode(errors="replace")).hexdigest()[:6]


def _heading(key: Key) -> list[str]:
    names = [exercise.name for exercise in key.assignment.exercises]
    return ["id", "name", *names, "total", "max", *(f"{name} version" for name in _written(key)), "status"]


def rows(key: Key, outcomes: list[Outcome], skipped: list[Skipped], with_written: bool) -> list[list[Any]]:
    """Return a row for each student, and one for each file that is nobody's."""
    exercises, most = key.assignment.exercises, points_possible(key, with_written)
    table: list[list[Any]] = [[*_heading(key)]]
    for result in outcomes:
        # A written exercise holds only what the teacher has typed, so that the sheet can be read back as marks.
        scores = [
            result.typed.get(exercise.name, "") if exercise.written else result.marks[exercise.name].score
            for exercise in exercises
        ]
        versions = [_version(result, name) for name in _written(key)]
        table.append([result.student.id, result.student.name, *scores, result.total, most, *versions, result.status])
    strays = [file.submission for file in skipped if not file.owners and not file.submission.hidden]
    before, after = [""] * (len(exercises) + 3), [""] * len(_written(key))
    return table + [[*before, most, *after, status_of(stray)] for stray in strays]


def _written(key: Key) -> dict[str, float]:
    return {exercise.name: exercise.points for exercise in key.assignment.exercises if exercise.written}


def holds_marks(path: Path, key: Key) -> bool:
    """Tell whether this is a sheet in which the teacher has marked a written answer."""
    try:
        sheet = read_table(path, ["id", "status", *_written(key)])
        return any(any(sheet.texts(name)) for name in _written(key))
    except LoopbookError:
        return False


def _students(sheet: Sheet, key: Key) -> list[str | None]:
    """Return each row's student, or None if its id names no one student."""
    # A spreadsheet saves 007 as 7.
    without_zeros = defaultdict(list)
    for student in filter(str.isdigit, key.students):
        without_zeros[student.lstrip("0") or "0"].append(student)
    spellings = {short: students[0] for short, students in without_zeros.items() if len(students) == 1}
    return [spelling if spelling in key.students else spellings.get(spelling) for spelling in sheet.texts("id")]


def _cells(sheet: Sheet, column: str, key: Key, outcomes: list[Outcome]) -> list[tuple[Outcome, str]]:
    """Return each student's outcome beside their cell in a column, if the sheet has it."""
    if not sheet.has(column):
        return []
    now = {result.student.id: result for result in outcomes}
    return [(now[student], cell) for student, cell in zip(_students(sheet, key), sheet.texts(column)) if student in now]


def other_marks(path: Path, key: Key, outcomes: list[Outcome]) -> list[str]:
    """Return the students for whom a sheet has other automatic marks than these, by an edit or by a new submission."""
    sheet, students = read_table(path, ["id"]), []
    for name in (exercise.name for exercise in key.assignment.exercises if not exercise.written):
        for result, cell in _cells(sheet, name, key, outcomes):
            if is_number(cell) and as_number(cell) != result.marks[name].score:
                students.append(result.student.id)
    return list(dict.fromkeys(students))


def outdated(path: Path, key: Key, outcomes: list[Outcome]) -> dict[str, list[str]]:
    """Return the written answers, by student, that have changed since this sheet was made."""
    sheet, changed = read_table(path, ["id"]), defaultdict(list)
    for name in _written(key):
        for result, version in _cells(sheet, f"{name} version", key, outcomes):
            if version and version != _version(result, name):
                changed[result.student.id].append(name)
    return changed


def has_own_columns(path: Path, key: Key) -> bool:
    """Tell whether the teacher has added a column to the sheet."""
    return bool(set(filter(None, read_table(path, ["id"]).header)) - set(_heading(key)))


def read_marks(path: Path, key: Key) -> Typed:
    written = _written(key)
    if not written:
        raise LoopbookError("This assignment has no written exercise. Leave out --marks.")
    sheet, typed = read_table(path, ["id", *written]), dict[str, dict[str, float]]()
    absent = [exercise.name for exercise in key.assignment.exercises if not sheet.has(exercise.name)]
    if absent and sheet.has("total") and sheet.has("status"):
        raise LoopbookError(f"{path} is the sheet of another assignment: it has no column {absent[0]}.")
    columns = {name: sheet.numbers(name, math.nan).tolist() for name in written}
    for row, (student, spelling) in enumerate(zip(_students(sheet, key), sheet.texts("id"))):
        marks = {name: column[row] for name, column in columns.items() if not math.isnan(column[row])}
        if not marks:
            continue
        if student is None:
            raise sheet.error(row, "id", f"{spelling!r} is not one student of this key. Correct the id.")
        if student in typed:
            raise sheet.error(row, "id", f"{spelling} is listed twice.")
        for name, points in marks.items():
            if not 0 <= points <= written[name]:
                raise sheet.error(row, name, f"a mark is from 0 to {written[name]:g}, not {points:g}.")
        typed[student] = marks
    return typed
