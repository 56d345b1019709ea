"""The grade sheet, and the marks that the teacher types into it for written answers."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

from loopbook.course.credit import Skipped, status_of
from loopbook.course.key import Key
from loopbook.course.marking import Outcome
from loopbook.errors import LoopbookError
from loopbook.files.gradebook import as_number
from loopbook.files.sheet import is_number
from loopbook.files.table import read_table

Typed = dict[str, dict[str, float]]
"""The marks for written answers, by student and then by exercise."""


def points_possible(key: Key, with_written: bool) -> float:
    return sum(exercise.points for exercise in key.assignment.exercises if with_written or not exercise.written)


def rows(key: Key, outcomes: list[Outcome], skipped: list[Skipped], with_written: bool) -> list[list[Any]]:
    """Return a row for each student, and one for each file that is nobody's."""
    exercises, most = key.assignment.exercises, points_possible(key, with_written)
    table: list[list[Any]] = [["id", "name", *(exercise.name for exercise in exercises), "total", "max", "status"]]
    for result in outcomes:
        # A written exercise holds only what the teacher has typed, so that the sheet can be read back as marks.
        scores = [
            result.typed.get(exercise.name, "") if exercise.written else result.marks[exercise.name].score
            for exercise in exercises
        ]
        table.append([result.student.id, result.student.name, *scores, result.total, most, result.status])
    strays = [file.submission for file in skipped if not file.owners and not file.submission.hidden]
    return table + [["", "", *[""] * len(exercises), "", most, status_of(stray)] for stray in strays]


def _written(key: Key) -> dict[str, float]:
    return {exercise.name: exercise.points for exercise in key.assignment.exercises if exercise.written}


def holds_marks(path: Path, key: Key) -> bool:
    """Tell whether this is a sheet in which the teacher has marked a written answer."""
    try:
        sheet = read_table(path, ["id", "status", *_written(key)])
        return any(any(sheet.texts(name)) for name in _written(key))
    except LoopbookError:
        return False


def other_marks(path: Path, key: Key, outcomes: list[Outcome]) -> list[str]:
    """Return the students for whom a sheet has other automatic marks than these, by an edit or by a new submission."""
    sheet, now = read_table(path, ["id"]), {result.student.id.lstrip("0"): result for result in outcomes}
    students = []
    for name in (e.name for e in key.assignment.exercises if not e.written and sheet.has(e.name)):
        for spelling, cell in zip(sheet.texts("id"), sheet.texts(name)):
            result = now.get(spelling.lstrip("0")) if spelling else None
            if result and is_number(cell) and as_number(cell) != result.marks[name].score:
                students.append(result.student.id)
    return list(dict.fromkeys(students))


def read_marks(path: Path, key: Key) -> Typed:
    written = _written(key)
    if not written:
        raise LoopbookError("This assignment has no written exercise. Leave out --marks.")
    sheet, typed = read_table(path, ["id", *written]), dict[str, dict[str, float]]()
    columns = {name: sheet.numbers(name, math.nan).tolist() for name in written}
    # A spreadsheet saves 007 as 7.
    without_zeros = defaultdict(list)
    for student in filter(str.isdigit, key.students):
        without_zeros[student.lstrip("0")].append(student)
    for row, spelling in enumerate(sheet.texts("id")):
        marks = {name: column[row] for name, column in columns.items() if not math.isnan(column[row])}
        if not marks:
            continue
        students = [spelling] if spelling in key.students else without_zeros[spelling] if spelling else []
        if len(students) != 1:
            raise sheet.error(row, "id", f"{spelling!r} is not one student of this key. Correct the id.")
        if students[0] in typed:
            raise sheet.error(row, "id", f"{spelling} is listed twice.")
        for name, points in marks.items():
            if not 0 <= points <= written[name]:
                raise sheet.error(row, name, f"a mark is from 0 to {written[name]:g}, not {points:g}.")
        typed[students[0]] = marks
    return typed
