"""From submissions to a grade sheet, the pages that go with it, and perhaps a platform's gradebook."""

import os
from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm

from loopbook.course import credit, finding, grade_sheet, marking, pages, submissions, upload, variants
from loopbook.course.key import LATE, Key, Student, file_name
from loopbook.errors import LoopbookError
from loopbook.files import storage
from loopbook.files.gradebook import Gradebook
from loopbook.files.table import write_table


@dataclass(frozen=True)
class Outputs:
    """Where grading writes. With a gradebook, OUT is that, and the sheet lies beside it."""

    sheet: Path
    summary: Path
    feedback: Path
    written: Path | None
    gradebook: Path | None

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.gradebook, self.sheet, self.summary, self.written) if path]


def _outputs(out: Path, key: Key, gradebook: Gradebook | None) -> Outputs:
    storage.vacant(out, overwrite=True)
    if gradebook is None and out.suffix.lower() not in (".csv", ".xlsx"):
        raise LoopbookError("The grade sheet's name must end in .csv or .xlsx.")
    if gradebook and gradebook.is_xlsx != (out.suffix.lower() == ".xlsx"):
        ending = ".xlsx" if gradebook.is_xlsx else Path(gradebook.roster.sheet.name).suffix.replace(".xlsx", ".csv")
        raise LoopbookError(f"The gradebook keeps its format, so the output's name should end in {ending or '.csv'}.")

    def beside(ending: str) -> Path:
        return out.with_name(f"{out.stem}-{ending}")

    has_written = any(exercise.written for exercise in key.assignment.exercises)
    return Outputs(
        beside("sheet.csv") if gradebook else out,
        beside("summary.html"),
        beside("feedback"),
        beside("written.html") if has_written else None,
        out if gradebook else None,
    )


def _check_vacant(outputs: Outputs, key: Key, overwrite: bool, marks: Path | None) -> None:
    for path in outputs.files:
        storage.vacant(path, overwrite)
    if not overwrite and any(outputs.feedback.glob("*.html")):
        raise LoopbookError(
            f"{outputs.feedback} holds feedback already. Choose another name, or replace it with --force."
        )
    if marks is None and grade_sheet.holds_marks(outputs.sheet, key):
        raise LoopbookError(
            f"{outputs.sheet} holds marks that you typed. Keep them with --marks {outputs.sheet}, or delete the file."
        )


def _admit_late(key: Key, files: list[submissions.Submission]) -> list[str]:
    """Add the students whose notebooks were issued under this key, but who are not on its lists."""
    late = [student for student in credit.proven_ids(key, files) if student not in key.students]
    for student in late:
        variant = variants.variant(key.assignment, key.secret, student, key.format)
        key.students[student] = Student(student, "", variant.attempt, variant.limits, variant.timid)
    return late


def _write_pages(
    outputs: Outputs, key: Key, outcomes: list[marking.Outcome], skipped: list[credit.Skipped], most: float, force: bool
) -> None:
    # The folder is private, and not its pages, so that a page can be copied to its student as it is.
    outputs.feedback.mkdir(mode=0o700, parents=True, exist_ok=True)
    for result in outcomes:
        page = outputs.feedback / f"{file_name(result.student.id)}.html"
        storage.write(page, pages.feedback(key, result, most), force)
    storage.write(outputs.summary, pages.summary(key, outcomes, skipped, most), force, private=True)
    if outputs.written:
        storage.write(outputs.written, pages.written(key, outcomes), force, private=True)


def _skipped_line(file: credit.Skipped) -> str:
    whose = f" It is probably from {' or '.join(file.owners)}." if file.owners else ""
    return f"Skipped {file.submission.file}: {file.submission.problem or 'it was not issued under this key'}.{whose}"


def _warnings(key: Key, outputs: Outputs, gradebook: Gradebook | None, most: float, marked: bool) -> list[str]:
    lines = []
    if key.unfinished:
        lines.append("Warning: assign was stopped before the end of its roster. Run it again, to enter the rest.")
    if outputs.written and not marked:
        lines.append(
            f"The totals are out of {most:g}, without the written answers. Read those in {outputs.written}, type their "
            f"marks into the sheet, and grade again with --marks {outputs.sheet} --force."
        )
    possible = gradebook.points_possible() if gradebook else None
    if possible is not None and possible != most:
        lines.append(f"Warning: the gradebook's column is out of {possible:g}, and these marks are out of {most:g}.")
    return lines


def grade(
    source: Path,
    key: Key,
    key_path: Path,
    out: Path,
    overwrite: bool = False,
    *,
    marks: Path | None = None,
    gradebook: Gradebook | None = None,
) -> list[str]:
    """Write the grade sheet and the pages, and return what to tell the teacher."""
    outputs = _outputs(out, key, gradebook)
    _check_vacant(outputs, key, overwrite, marks)
    ours = [*outputs.files, outputs.feedback, key_path, key_path.with_name(LATE)]
    files = [submissions.read(found) for found in tqdm(finding.find(source, ours), "read", unit="file")]
    late = _admit_late(key, files)
    typed = grade_sheet.read_marks(marks, key) if marks else None
    if gradebook:
        upload.match(key, gradebook.roster)  # refuses another class's gradebook, before the long work

    piles, skipped = credit.sort_files(key, files)
    students = tqdm(key.students.values(), "grade", unit="student")
    outcomes = [marking.outcome(key, student, piles[student.id]) for student in students]
    marking.void_copies(key, outcomes)
    for result in outcomes:
        if typed is not None:
            marking.add_teachers_marks(key, result, typed.get(result.student.id, {}))
        if result.student.id in late:
            result.notes.append(f"not in the key: the limits were worked out again. Put {LATE} beside the key")

    lines = [_skipped_line(file) for file in skipped]
    if marks and (others := grade_sheet.other_marks(marks, key, outcomes)):
        lines.append(f"Only the written marks are taken from {marks}. Its others differ now for {', '.join(others)}.")
    if gradebook:
        data, notes = upload.fill(key, gradebook, outcomes)
        storage.write(out, data, overwrite, private=True)
        lines += notes
    most = grade_sheet.points_possible(key, with_written=typed is not None)
    rows = grade_sheet.rows(key, outcomes, skipped, with_written=typed is not None)
    write_table(outputs.sheet, rows, overwrite, private=True)
    _write_pages(outputs, key, outcomes, skipped, most, overwrite)
    unusual = sum(row[-1] != "ok" for row in rows[1:])
    written = ", ".join(map(os.fspath, outputs.files))
    lines.append(
        f"Wrote {written} and {outputs.feedback}. Rows with a status to look at: {unusual} of {len(rows) - 1}."
    )
    return lines + _warnings(key, outputs, gradebook, most, typed is not None)
