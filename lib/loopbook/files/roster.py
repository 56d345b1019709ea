"""A class list: a plain table, or the gradebook that Canvas, Moodle, Blackboard or Brightspace exports."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

from loopbook.errors import LoopbookError
from loopbook.files import storage
from loopbook.files.grids import Grid
from loopbook.files.sheet import Sheet, find, key
from loopbook.files.table import MAX_BYTES, Layout, MissingColumnError, headers, locate

MAX_STUDENTS = 5000
# The headings that tell students apart, in the order of preference. Canvas imports by its ID, Blackboard by Username,
# Brightspace by OrgDefinedId or Username, and Moodle by ID number or address.
ID_HEADINGS = (
    "id", "OrgDefinedId", "Org Defined ID", "Username", "ID number", "Student ID", "Student number", "SIS User ID",
    "SIS Login ID", "User ID", "Login", "Email address", "Email", "E-mail",
)  # fmt: skip
_WHOLE_NAMES = ("name", "Student", "Full name", "Student name")
_FIRST_NAMES = ("First name", "FirstName", "Given name")
_LAST_NAMES = ("Last name", "LastName", "Surname", "Family name")
# What a spreadsheet makes of a long number, when it saves it as it is shown.
_ROUNDED = re.compile(r"[0-9][.,][0-9]+E\+[0-9]+")
# Canvas and Moodle end an item's heading so. The item may be called Name or Email.
_ITEM = re.compile(r"\(([0-9]+|Real|Percentage|Letter|Feedback)\)$")
# How the lines begin that a report puts under its table, or between its pages.
_FOOTER = re.compile(
    r"(printed|generated|exported|created|page|total|count|number|end)[\s:]|totals?$|[0-9]+ (students?|rows?)", re.I
)
# The label of a figure under the table, as in `Count,2`. It is a whole cell, since a student may be Count Basie.
_LABEL = re.compile(r"(grand )?(totals?|count|average|median|students|number of \w+|total \w+):?", re.I)
_UNLIKE_AN_ID = re.compile(r"[\s:]|^[-=_*]+$")


@dataclass(frozen=True)
class Member:
    id: str
    name: str
    other_ids: tuple[tuple[str, str], ...]
    """The heading of each other column of ids, and what it calls this student."""
    row: int
    """The student's place among the sheet's rows, from 0."""

    @property
    def aliases(self) -> list[str]:
        """The other ids. A platform puts one of them into the names of files."""
        return [spelling for _, spelling in self.other_ids]


@dataclass(frozen=True)
class Roster:
    members: list[Member]
    id_column: str
    sheet: Sheet
    title: str
    """The sheet's name, in an xlsx file."""
    notes: tuple[str, ...]


def _columns(header: Sequence[str], names: Sequence[str]) -> list[int]:
    headings = ["" if _ITEM.search(heading) else heading for heading in header]
    return list(dict.fromkeys(column for name in names for column in find(headings, name)))


def personal_columns(header: Sequence[str]) -> list[int]:
    """Return the columns that say who a student is."""
    return _columns(header, (*ID_HEADINGS, *_WHOLE_NAMES, *_FIRST_NAMES, *_LAST_NAMES))


def _under_any(grid: Grid, headings: Sequence[str]) -> Layout | None:
    """Return the table under the row that has one of these headings, and is most like the header of a class list."""
    # Split at spaces, any title or heading with such a word in it would pass for a header.
    wanted = headings[:1] if grid.separator == " " else headings
    layouts = list(headers(grid, lambda row: bool(_columns(row, wanted))))

    def likeness(layout: Layout) -> tuple[int, bool]:
        # A title may say Email, and a student's row may hold the word ID. That row is as wide as the header above it.
        under_a_title = len(layout.header) != len(layouts[0].header)
        return len(personal_columns(layout.header)), under_a_title and bool(find(layout.header, headings[0]))

    return max(layouts, key=likeness, default=None)


def _is_canvas(sheet: Sheet) -> bool:
    return sheet.has("ID") and sheet.has("SIS Login ID") and sheet.has("Section")


def _names(sheet: Sheet) -> list[str]:
    whole, first, last = (_columns(sheet.header, names)[:1] for names in (_WHOLE_NAMES, _FIRST_NAMES, _LAST_NAMES))
    parts = [sheet.texts(column) for column in whole or first + last]
    return [" ".join(part[row] for part in parts).strip() for row in range(len(sheet.rows))]


def _is_test_student(sheet: Sheet, row: int, name: str) -> bool:
    """Tell whether this is the account in which a teacher sees the course as a student."""
    if not re.search("test|preview", name, re.I):
        return False
    if _is_canvas(sheet):
        return key(name) in ("student, test", "test student") and not sheet.optional_texts("SIS User ID")[row]
    return sheet.optional_texts("Username")[row].endswith("_previewuser")


def _student_rows(sheet: Sheet, names: list[str]) -> tuple[list[int], list[str]]:
    """Return the rows that hold students, and a note on each account that is left out."""
    rows = list(range(len(sheet.rows)))
    if _is_canvas(sheet):  # under its header are the points possible, and perhaps the posting policy
        ids = sheet.texts("ID")
        rows = [row for row in rows if ids[row] or key(names[row]) not in ("", "points possible")]
    left_out = [row for row in rows if _is_test_student(sheet, row, names[row])]
    notes = [f"Left out row {sheet.rows[row]}, the platform's test student." for row in left_out]
    return [row for row in rows if row not in left_out], notes


def _remarks(sheet: Sheet, rows: list[int], ids: list[str], names: list[str]) -> list[int]:
    """Return the rows that hold a report's own words, such as "Total: 2 students"."""
    odd = {row for row in rows if _UNLIKE_AN_ID.search(ids[row])}
    if len(odd) > len(rows) / 2:  # then that is what this list's ids look like
        odd = set()
    nameless = {row for row in odd if not names[row] or re.search("[0-9]", names[row])}
    labelled = {row for row in rows if _FOOTER.match(ids[row] or names[row]) or _LABEL.fullmatch(names[row])}
    return sorted(nameless | labelled)


def _unlike_those_above(sheet: Sheet, column: int, ids: list[str], rows: list[int]) -> list[int]:
    """Return the last rows, such as `Average,` or `Count,2`, if they name nobody and their ids have another form.

    Such a row lacks two of the traits that all rows above it share.
    """
    others = [sheet.texts(i) for i in personal_columns(sheet.header) if i != column]

    def traits(row: int) -> set[str]:
        has = {
            "a digit or @": re.search("[0-9@]", ids[row]),
            "no capitals": ids[row] == ids[row].lower(),
            "a name": any(letter.isalpha() for cells in others for letter in cells[row]),
        }
        return {trait for trait in has if has[trait]}

    forms = [traits(row) for row in rows]
    for count, shared in enumerate(accumulate(forms, lambda above, form: above & form), 1):
        if all("a name" not in form and len(shared - form) >= 2 for form in forms[count:]):
            return rows[count:]
    return []


def _check_commas(sheet: Sheet, column: int, ids: list[str], rows: list[int]) -> None:
    """Refuse a row such as `Lovelace, Ada,007`, in which a name's comma has put the given name among the ids."""
    follows_the_name = column - 1 in _columns(sheet.header, _WHOLE_NAMES)
    if sheet.separator != "," or not follows_the_name or column + 1 == len(sheet.header):
        return
    next_cells, next_is_address = sheet.texts(column + 1), "mail" in key(sheet.header[column + 1])
    for row in rows:
        could_be_a_name = not re.search("[0-9@]", ids[row])
        is_no_address = next_is_address and "@" not in next_cells[row]
        if could_be_a_name and next_cells[row] and (ids[row].istitle() or is_no_address):
            cure = "Quote a name that holds a comma, or put the ids in the first column."
            raise sheet.error(row, column, f"{ids[row]} seems to be part of a name. {cure}")


def _ids(sheet: Sheet, column: int) -> list[str]:
    if sheet.has("End-of-Line Indicator"):  # Brightspace puts # before an id, to keep its leading zeros
        return [cell.removeprefix("#") for cell in sheet.texts(column)]
    return sheet.texts(column)


def _id_column(sheet: Sheet, rows: list[int], wanted: str | None, preferred: str) -> int:
    for heading in filter(None, (wanted, preferred, "id")):
        if heading == wanted or _columns(sheet.header, [heading]):
            return sheet.index(heading)
    columns = _columns(sheet.header, ID_HEADINGS)
    cells = {column: _ids(sheet, column) for column in columns}
    # Moodle's ID number is optional, and often empty for some students.
    students = [row for row in rows if any(cells[column][row] for column in columns)]
    return next((column for column in columns if all(cells[column][row] for row in students)), columns[0])


def _check_ids(sheet: Sheet, column: int, ids: list[str], rows: list[int]) -> None:
    seen = set()
    for row in rows:
        student = ids[row]
        if not 0 < len(student) <= 100 or not student.isprintable():
            raise sheet.error(row, column, "an id must have 1 to 100 printable characters.")
        if _ROUNDED.fullmatch(student):
            raise sheet.error(row, column, f"a spreadsheet has rounded this id to {student}. Export the list again.")
        if student.casefold() in seen:
            raise sheet.error(row, column, f"{student} is listed twice.")
        seen.add(student.casefold())


def _read(path: Path, headings: Sequence[str], title: str | None) -> tuple[Sheet, str]:
    with storage.opened(path, MAX_BYTES) as file:
        first_line = file.readline(4096).decode("utf-8-sig", errors="ignore").splitlines()[:1]
        if any(len(personal_columns(cells)) > 1 for cells in csv.reader(first_line, delimiter=":")):
            raise LoopbookError(f"{path.name} has colons between its columns. Export it with commas or tabs.")
        file.seek(0)
        try:
            layout = locate(file, path.name, headings[:1], title, lambda grid, _: _under_any(grid, headings))
        except MissingColumnError as error:
            raise LoopbookError(f"{error} Name the column of ids with --id-column.") from None
        return layout.read(), layout.grid.title


def read_roster(
    path: storage.PathLike, id_column: str | None = None, title: str | None = None, preferred: str = ""
) -> Roster:
    """Return a class. Its ids come from `id_column`; or from `preferred`, if it is there; or from a usual column."""
    headings = [id_column] if id_column else list(filter(None, (preferred, *ID_HEADINGS)))
    sheet, title = _read(Path(path), headings, title)
    if len(sheet.rows) > MAX_STUDENTS:
        raise LoopbookError(f"{sheet.name} has more than {MAX_STUDENTS:,} students.")
    names = _names(sheet)
    rows, notes = _student_rows(sheet, names)
    column = _id_column(sheet, rows, id_column, preferred)
    ids = _ids(sheet, column)
    repeated_headers = [row for row in rows if key(ids[row]) == key(sheet.header[column])]
    remarks = {*repeated_headers, *_remarks(sheet, rows, ids, names)}
    remarks.update(_unlike_those_above(sheet, column, ids, [row for row in rows if ids[row] and row not in remarks]))
    for row in sorted(remarks):
        rows.remove(row)
        notes.append(f"Left out row {sheet.rows[row]}, which is no student: {(ids[row] or names[row])[:60]!r}.")
    if not rows:
        raise LoopbookError(f"{sheet.name} lists no students.")
    _check_commas(sheet, column, ids, rows)
    _check_ids(sheet, column, ids, rows)
    others = [(sheet.header[i], _ids(sheet, i)) for i in _columns(sheet.header, ID_HEADINGS) if i != column]
    members = []
    for row in rows:
        other_ids = tuple((heading, cells[row]) for heading, cells in others if cells[row])
        members.append(Member(ids[row], names[row], other_ids, row))
    return Roster(members, sheet.header[column], sheet, title, (*sheet.notes, *notes))
