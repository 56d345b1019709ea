"""From submissions to a grade sheet, the pages that go with it, and perhaps a platform's gradebook."""

import os
from contextlib import nullcontext
from itertools import count
from pathlib import Path

from tqdm import tqdm

from loopbook.course import attribution, grade_sheet, gradebook_upload, marking, pages
from loopbook.course.collection import collect
from loopbook.course.grade_sheet import MarkedSheet
from loopbook.course.key import LATE, Key, file_name
from loopbook.course.marking import Grade
from loopbook.course.outputs import Outputs
from loopbook.course.submissions import Submission
from loopbook.errors import LoopbookError
from loopbook.files import storage
from loopbook.files.gradebook import Gradebook

Files = dict[Path, bytes | str]


def _check_name(out: Path, gradebook: Gradebook | None) -> None:
    storage.writable_path(out, overwrite=True)
    if gradebook is None and out.suffix.lower() not in (".csv", ".xlsx"):
        raise LoopbookError("The grade sheet's name must end in .csv or .xlsx.")
    if gradebook and gradebook.is_xlsx != (out.suffix.lower() == ".xlsx"):
        ending = ".xlsx" if gradebook.is_xlsx else Path(gradebook.roster.sheet.name).suffix.replace(".xlsx", ".csv")
        raise LoopbookError(f"The gradebook keeps its format, so the output's name should end in {ending or '.csv'}.")


def _check_vacant(outputs: Outputs, key: Key, overwrite: bool, marks: Path | None) -> None:
    for path in outputs.files:
        storage.writable_path(path, overwrite)
    for page in outputs.feedback.glob("*.html"):
        storage.check_not_input(page)
        if not overwrite:
            raise LoopbookError(
                f"{outputs.feedback} holds feedback already. Choose another name, or replace it with --force."
            )
    with storage.protecting_inputs():  # in a block of its own, since a look at the old sheet does not make it an input
        would_lose_marks = marks is None and grade_sheet.holds_marks(outputs.sheet, key)
    if would_lose_marks:
        raise LoopbookError(
            f"{outputs.sheet} holds marks that you typed. Keep them with --marks {outputs.sheet}, or delete the file."
        )


def _read_marks(marks: Path, key: Key, sheet: Path) -> MarkedSheet:
    """Read the teacher's marks. The new sheet carries them on, so it alone may replace this input."""
    is_the_sheet = marks.exists() and sheet.exists() and marks.samefile(sheet)
    with storage.protecting_inputs() if is_the_sheet else nullcontext():
        return MarkedSheet(marks, key)


def _skipped_line(file: Submission) -> str:
    whose = f" It is probably from {' or '.join(file.submitters)}." if file.submitters else ""
    return f"Skipped {file.file}: {file.problem or 'it was not issued under this key'}.{whose}"


def _take_teachers_marks(marked: MarkedSheet, key: Key, grades: list[Grade], sheet: Path, files: Files) -> list[str]:
    """Add the written marks, and say what is not taken. If that would be lost in the new `sheet`, keep a copy."""
    for grade in grades:
        marking.add_teachers_marks(key, grade, marked.points.get(grade.student.id, {}), marked.outdated(grade))
    lines = []
    differing = ", ".join(grade.student.id for grade in grades if marked.differs(grade))
    if differing:
        lines.append(f"Only the written marks are taken from {marked.path}. Its others differ now for {differing}.")
    if sheet.exists() and sheet.samefile(marked.path) and (differing or marked.has_added_columns):
        copies = (sheet.with_stem(f"{sheet.stem}-kept-{n}") for n in count(1))
        copy = next(path for path in copies if not os.path.lexists(path))
        files[copy] = marked.path.read_bytes()
        lines.append(f"Kept the sheet as you had it in {copy}.")
    return lines


def _write_results(
    outputs: Outputs, key: Key, grades: list[Grade], skipped: list[Submission], possible: float, files: Files
) -> str:
    """Write the pages, the other `files` and the sheet, and return a line that says so."""
    heading, *rows = grade_sheet.rows(key, grades, skipped, possible)
    html = Files({outputs.summary: pages.summary(key.assignment, grades, skipped, possible)})
    if outputs.written:
        html[outputs.written] = pages.written(key.assignment, grades)
    for grade in grades:
        html[outputs.feedback / f"{file_name(grade.student.id)}.html"] = pages.feedback(key.assignment, grade, possible)
    outputs.write([heading, *rows], html | files)
    flagged = sum(row[-1] != "ok" for row in rows)
    names = ", ".join(map(os.fspath, outputs.files))
    return f"Wrote {names} and {outputs.feedback}. Rows with a status to look at: {flagged} of {len(rows)}."


def _warnings(key: Key, outputs: Outputs, gradebook: Gradebook | None, possible: float, marked: bool) -> list[str]:
    lines = []
    if key.unfinished:
        lines.append("Warning: assign was stopped before the end of its roster. Run it again, to enter the rest.")
    if outputs.written and not marked:
        lines.append(
            f"The totals are out of {possible:g}, without the written answers. Read those in {outputs.written}, type "
            f"their marks into the sheet, and grade again with --marks {outputs.sheet} --force."
        )
    out_of = gradebook.points_possible() if gradebook else None
    if out_of is not None and round(out_of, 2) != round(possible, 2):
        lines.append(f"Warning: the gradebook's column is out of {out_of:g}, and these marks are out of {possible:g}.")
    return lines


def grade_class(
    source: Path, key: Key, out: Path, overwrite: bool, marks: Path | None, gradebook: Gradebook | None
) -> list[str]:
    """Write the grade sheet and the pages, and return what to tell the teacher."""
    _check_name(out, gradebook)
    outputs = Outputs(out, bool(gradebook), bool(key.assignment.written_points))
    outputs.recover()
    teachers_files = [*outputs.files, outputs.feedback, key.path, key.path.with_name(LATE)]
    files = list(tqdm(collect(source, teachers_files), "read", unit="file"))
    unlisted = [student for student in attribution.authenticated_ids(key, files) if student not in key.students]
    # Their limits could only come from the teacher's functions, which grading never runs.
    lost = unlisted if key.assignment.own_functions else []
    for student in [] if lost else unlisted:
        key.enrol(student)
    marked = _read_marks(marks, key, outputs.sheet) if marks else None
    _check_vacant(outputs, key, overwrite, marks)  # now that every input is known
    if gradebook:
        gradebook_upload.match(key, gradebook.roster)  # refuses another class's gradebook, before the long work

    by_student, skipped = attribution.attribute_files(key, files)
    students = tqdm(key.students.values(), "grade", unit="student")
    grades = [marking.grade_student(key, student, by_student[student.id]) for student in students]
    marking.disallow_copies(key, grades)
    lines = [_skipped_line(file) for file in skipped]
    if lost:
        lines.append(f"Warning: not graded, as the key lacks them: {', '.join(lost)}. Put {LATE} beside the key.")
    to_write = Files()
    if marked:
        lines += _take_teachers_marks(marked, key, grades, outputs.sheet, to_write)
    for grade in grades:
        if grade.student.id in unlisted:
            grade.notes.append(f"not in the key: the limits were worked out again. Put {LATE} beside the key")
    missing = [grade.student.id for grade in grades if "missing" in grade.notes]
    if missing and any(not file.submitters and not file.hidden for file in skipped):
        lines.append(f"Warning: some skipped files have no known owner, and {', '.join(missing)} count as missing.")

    if gradebook:
        to_write[out], notes = gradebook_upload.fill(key, gradebook, grades)
        lines += [*gradebook.roster.notes, *notes]
    possible = grade_sheet.points_possible(key, with_written=bool(marked))
    lines.append(_write_results(outputs, key, grades, skipped, possible, to_write))
    return lines + _warnings(key, outputs, gradebook, possible, bool(marked))
