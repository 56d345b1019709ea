"""From submissions to a grade sheet and a feedback page for each student."""

import html
from collections import defaultdict
from pathlib import Path
from typing import Any

from tqdm import tqdm

from loopbook.course import submissions, variants
from loopbook.course.key import Key, Student, file_name, read_key
from loopbook.course.submissions import Submission
from loopbook.course.task import Mark, mark
from loopbook.errors import LoopbookError
from loopbook.files import storage
from loopbook.files.table import write_table

_STYLE = "body{font-family:sans-serif;max-width:45em;margin:2em auto;line-height:1.5}td,th{padding:0 .5em}"


def _owner(key: Key, issued: dict[str, str], submission: Submission) -> str | None:
    """Return the student whose notebook this is. A late student missing from the lists proves it by the token."""
    if submission.student and key.token(submission.student) in submission.tokens:
        return submission.student
    owners = {issued[token] for token in submission.tokens if token in issued}
    return owners.pop() if len(owners) == 1 else None


def _latest(handed: list[Submission]) -> Submission:
    return max(handed, key=lambda submission: (not submission.problem, submission.time, submission.file))


def _void_copies(key: Key, handed: dict[str, list[Submission]], results: dict[str, tuple[list[Mark], str]]) -> None:
    """Where students hand in the very same design, leave its marks only with those whose plant it suits best."""
    for n, exercise in enumerate(key.assignment.exercises):
        groups = defaultdict(list)
        for student, (marks, _) in results.items():
            answer = _latest(handed[student]).answers.get(exercise.name) if handed[student] else None
            if exercise.form and answer is not None and marks[n].readable:
                groups[str(answer)].append(student)
        for group in groups.values():
            scores = sorted(results[student][0][n].score for student in group)
            if len(group) == 1 or not scores[-1]:
                continue
            # The one who alone does best with it is taken as its author, and is not flagged.
            for student in group:
                marks, status = results[student]
                if marks[n].score < scores[-1]:
                    marks[n] = Mark(0.0, exercise.points, ("✗ This very design was made for a classmate's plant.",))
                elif scores[-2] < scores[-1]:
                    continue
                note = f"same design as a classmate in {exercise.name}"
                results[student] = marks, note if status == "ok" else f"{status}; {note}"


def _marks(key: Key, student: Student, handed: list[Submission]) -> tuple[list[Mark], str]:
    course = key.assignment
    none = [Mark(0.0, exercise.points, ("No answer was found.",)) for exercise in course.exercises]
    if not handed:
        return none, "missing"
    latest = _latest(handed)
    notes = [f"duplicate: {len(handed)} files, graded {latest.file}"] if len(handed) > 1 else []
    if latest.problem:
        return none, "; ".join([f"unreadable: {latest.problem}", *notes])
    if not latest.answers:
        return none, "; ".join(["no answers: none was submitted, or the outputs were cleared", *notes])
    plant = variants.vary(course.plant, key.secret, student.id, student.attempt)
    tasks = variants.tasks(course, plant, student.limits)
    marks = [
        mark(t, plant, latest.answers[t.name]) if t.name in latest.answers else blank for t, blank in zip(tasks, none)
    ]
    absent = [task.name for task in tasks if task.name not in latest.answers]
    if absent:
        notes.append(f"incomplete: no answer to {', '.join(absent)}")
    invalid = [task.name for task, earned in zip(tasks, marks) if not earned.readable]
    if invalid:
        notes.append(f"invalid answer to {', '.join(invalid)}")
    return marks, "; ".join(notes) or "ok"


def _page(key: Key, student: Student, marks: list[Mark], status: str) -> str:
    title = html.escape(f"{key.assignment.title}: {student.name} ({student.id})")
    total = f"{sum(earned.score for earned in marks):g} of {sum(earned.points for earned in marks):g} points"
    parts = [
        f"<h2>{html.escape(e.name)}</h2>{earned._repr_html_()}" for e, earned in zip(key.assignment.exercises, marks)
    ]
    head = f'<!doctype html><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>'
    return f"{head}<h1>{title}</h1><p><b>{total}.</b> Status: {html.escape(status)}.</p>{''.join(parts)}\n"


def feedback_folder(sheet: Path) -> Path:
    return sheet.with_name(f"{sheet.stem}-feedback")


def _collect(key: Key, source: Path) -> tuple[dict[str, list[Submission]], list[str]]:
    """Return each student's submissions, and the status of each file that is nobody's. Late students join the key."""
    issued = {key.token(student): student for student in key.students}
    handed, strays = defaultdict(list), []
    for name, data in tqdm(submissions.find(source), "read", unit="file"):
        submission = submissions.read(name, data)
        student = _owner(key, issued, submission)
        if student is None:
            cause = f"unreadable: {submission.problem}" if submission.problem else "unknown: not issued under this key"
            strays.append(f"{cause} ({name})")
            continue
        handed[student].append(submission)
        if student not in key.students:
            variant = variants.variant(key.assignment, key.secret, student)
            key.students[student] = Student(student, "", variant.attempt, variant.limits)
    return handed, strays


def grade(source: Path, key_path: Path, sheet: Path, overwrite: bool = False) -> list[list[Any]]:
    """Write the grade sheet and the feedback pages, and return the sheet's rows."""
    key, folder = read_key(key_path), feedback_folder(sheet)
    storage.vacant(sheet, overwrite)
    if sheet.suffix.lower() not in (".csv", ".xlsx"):
        raise LoopbookError("The grade sheet's name must end in .csv or .xlsx.")
    if not overwrite and any(folder.glob("*.html")):
        raise LoopbookError(f"{folder} holds feedback already. Choose another name, or replace it with --force.")
    handed, strays = _collect(key, source)
    students = key.students.values()
    results = {
        student.id: _marks(key, student, handed[student.id]) for student in tqdm(students, "grade", unit="student")
    }
    _void_copies(key, handed, results)
    names = [exercise.name for exercise in key.assignment.exercises]
    most = sum(exercise.points for exercise in key.assignment.exercises)
    rows: list[list[Any]] = [["id", "name", *names, "total", "max", "status"]]
    for student in students:
        marks, status = results[student.id]
        scores = [earned.score for earned in marks]
        rows.append([student.id, student.name, *scores, round(sum(scores), 2), most, status])
        storage.write(folder / f"{file_name(student.id)}.html", _page(key, student, marks, status), overwrite)
    no_scores = [""] * len(names)
    rows += [["", "", *no_scores, "", most, status] for status in strays]
    write_table(sheet, rows, overwrite)
    return rows
