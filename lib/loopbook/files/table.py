"""The one reader and writer of tables: CSV, text and xlsx, as people really save them."""

import csv
import datetime
import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from loopbook.errors import LoopbookError
from loopbook.files import storage

MAX_ROWS = 1_000_000
MAX_COLUMNS = 1000
MAX_BYTES = 200 * storage.MEGABYTE
# How far down the header may be.
_TITLE_ROWS = 100
# A file has titles and blank lines besides its rows.
_MAX_LINES = MAX_ROWS + 50_000
# Blanks, unless a unit follows. A long run of them is tried once, from its start.
_GAP = re.compile(r"(?<!\s)\s++(?![(\[])")
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def _key(name: str) -> str:
    return " ".join(name.replace("_", " ").lstrip("#").casefold().split())


def _find(header: Sequence[str], name: str) -> list[int]:
    """Return the columns of this name; failing that, those that have it before a unit in brackets."""
    exact = [i for i, cell in enumerate(header) if _key(cell) == _key(name)]
    return exact or [i for i, cell in enumerate(header) if _key(_UNIT.sub("", cell[:200])) == _key(name)]


@dataclass(frozen=True)
class Sheet:
    name: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    """The number that each row has in the file."""
    delimiter: str

    def has(self, column: str) -> bool:
        return bool(_find(self.header, column))

    def index(self, column: str) -> int:
        matches = _find(self.header, column)
        if len(matches) != 1:
            raise LoopbookError(
                f"{self.name} has {len(matches) or 'no'} columns named {column!r}. It needs exactly one."
            )
        return matches[0]

    def unit(self, column: str) -> str:
        match = _UNIT.search(self.header[self.index(column)][:200])
        return match[1].strip() if match else ""

    def error(self, row: int, column: str, cause: str) -> LoopbookError:
        return LoopbookError(f"{self.name}, row {self.lines[row]}, column {column}: {cause}")

    def texts(self, column: str) -> list[str]:
        index = self.index(column)
        cells = [row[index].strip() if index < len(row) else "" for row in self.rows]
        return [cell[1:] if cell[:1] == "'" and self.delimiter and _FORMULA.match(cell, 1) else cell for cell in cells]

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the file shows beyond doubt."""
        cells = (cell.strip() for row in islice(self.rows, 5000) for cell in row if len(cell) < 40)
        plain = (cell for cell in cells if _NUMBER.fullmatch(cell.replace(",", ".")) and not _GROUPED.fullmatch(cell))
        return {mark for cell in plain for mark in ".," if mark in cell}

    def numbers(self, column: str, empty: float | None = None) -> np.ndarray:
        """Return a column as finite numbers. An empty cell is `empty`, or an error if that is None."""
        cells = self.texts(column)
        if "," not in self._marks and "_" not in "".join(cells):
            try:
                values = np.array(cells, dtype=float)
                if np.isfinite(values).all():
                    return values
            except ValueError:
                pass
        return np.array([self._number(k, column, cell, empty) for k, cell in enumerate(cells)])

    def _number(self, row: int, column: str, cell: str, empty: float | None) -> float:
        if not cell and empty is not None:
            return empty
        text = cell.replace("−", "-")
        commas = self._marks == {","} or (not self._marks and self.delimiter == ";")
        if _GROUPED.fullmatch(text) and ("," in text) != commas and ("," in text or "," in self._marks):
            decimal, whole = text.replace(",", "."), re.sub("[.,]", "", text)
            raise self.error(
                row, column, f"{cell} could be {decimal} or {whole}. Use one decimal mark and no grouping."
            )
        if commas and re.fullmatch(r"[-+]?[0-9]{1,3}([. \xa0\u202f][0-9]{3})+,[0-9]+", text):
            text = re.sub(r"[.\s]", "", text)
        if re.fullmatch(r"[-+]?[0-9]{1,3}(,[0-9]{3})+\.[0-9]+", text):
            text = text.replace(",", "")
        text = text.replace(",", ".")
        if len(text) > 400 or not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise self.error(row, column, f"expected a number, found {repr(cell[:40]) if cell else 'an empty cell'}.")
        return float(text)


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if type(value) is int and re.fullmatch("0{2,30}", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # an id that the spreadsheet shows with leading zeros
    return "" if value is None else storage.composed(str(value))


def _worksheets(data: bytes, name: str) -> Iterator[tuple[str, Iterator[list[str]]]]:
    import openpyxl  # slow to import, and rarely needed

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(item.file_size for item in archive.infolist()) > 2 * MAX_BYTES:
            raise LoopbookError(f"{name} unpacks to more than {2 * MAX_BYTES // storage.MEGABYTE} MB.")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
        sheet.reset_dimensions()
        yield "", ([_cell_text(cell) for cell in row] for row in sheet.iter_rows())


def _splittings(text: str) -> Iterator[tuple[str, Iterator[list[str]]]]:
    for delimiter in "\t;,|":
        yield delimiter, csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    yield " ", (_GAP.split(line.strip().lstrip("# ")) for line in io.StringIO(text))


class _Header(NamedTuple):
    cells: list[str]
    line: int
    delimiter: str
    rows_below: Iterator[list[str]]


def _preference(header: _Header) -> int:
    # Splitting at spaces is the last resort: it would also split a title, or names of two words.
    if header.delimiter == " ":
        return 0
    return 2 if len(header.cells) > 1 else 1


def _header(sources: Iterable[tuple[str, Iterator[list[str]]]], name: str, required: Sequence[str]) -> _Header:
    """Return the first row that has the required columns, in the best of the ways to read the file."""
    candidates = []
    best_likeness, nearest, lacking = 0, list[str](), list(required)
    for delimiter, rows in sources:
        for line, row in enumerate(islice(rows, _TITLE_ROWS), 1):
            if len(row) > MAX_COLUMNS and any(row[MAX_COLUMNS:]):
                raise LoopbookError(f"{name} has more than {MAX_COLUMNS:,} columns.")
            cells = [cell.strip() for cell in row[:MAX_COLUMNS]]
            missing = [column for column in required if not _find(cells, column)]
            if not missing:
                candidates.append(_Header(cells, line, delimiter, rows))
                break
            # An error quotes the row with the most required columns, and of those the widest.
            width = 0 if delimiter == " " else len(cells)
            likeness = (len(required) - len(missing)) * MAX_COLUMNS + width
            if likeness > best_likeness:
                best_likeness, nearest, lacking = likeness, cells, missing
    if not candidates:
        seen = f" It has {', '.join(filter(None, nearest))[:300]}." if any(nearest) else ""
        raise LoopbookError(f"{name} has no column {', '.join(map(repr, lacking))}.{seen}")
    return max(candidates, key=_preference)


def _sheet(sources: Iterable[tuple[str, Iterator[list[str]]]], name: str, required: Sequence[str]) -> Sheet:
    header, line, delimiter, rows = _header(sources, name, required)
    width = max(i + 1 for i, cell in enumerate(header) if cell)
    body, lines = list[list[str]](), list[int]()
    for number, row in enumerate(rows, line + 1):
        if number > _MAX_LINES or len(body) > MAX_ROWS:
            raise LoopbookError(f"{name} has more than {MAX_ROWS:,} rows.")
        if delimiter and len(row) > len(header) and "".join(row[width:]).strip():
            message = f"{name}, row {number}: {len(row)} cells under {width} headings."
            if delimiter == ",":
                message += " Quote text that holds a comma; with decimal commas, separate by semicolons."
            raise LoopbookError(message)
        if delimiter and any("\n" in cell for cell in row) and max(map(len, row)) > 1 and len(row) < width:
            raise LoopbookError(f"{name}, row {number}: a quotation mark is never closed.")
        if "".join(row).strip():
            body.append(row)
            lines.append(number)
    if not body:
        raise LoopbookError(f"{name} has a header, but no rows under it.")
    return Sheet(name, header, body, lines, delimiter)


def parse_table(data: bytes, name: str, required: Sequence[str]) -> Sheet:
    """Return the table under the first row that has the required columns, in any letter case."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise LoopbookError(f"{name} is an old or protected Excel file. Save it as plain xlsx or CSV.")
    if not data.startswith(b"PK\x03\x04"):
        text = storage.decode(data, name)
        if text.count("\n") > _MAX_LINES:
            raise LoopbookError(f"{name} has more than {MAX_ROWS:,} rows.")
        try:
            return _sheet(_splittings(text), name, required)
        except csv.Error as error:
            raise LoopbookError(f"{name} is not a readable table: {error}.") from None
    try:
        with warnings.catch_warnings(action="ignore"):
            return _sheet(_worksheets(data, name), name, required)
    except LoopbookError:
        raise
    except Exception as error:  # openpyxl has no one error for a damaged file
        raise LoopbookError(f"{name} is not a readable xlsx file ({type(error).__name__}). Save it again.") from None


def read_table(path: storage.PathLike, required: Sequence[str]) -> Sheet:
    return parse_table(storage.read(path, MAX_BYTES), Path(path).name, required)


def _as_xlsx(rows: Sequence[Sequence[Any]]) -> bytes:
    import openpyxl

    book, binary = openpyxl.Workbook(), io.BytesIO()
    for i, row in enumerate(rows, 1):
        for j, value in enumerate(row, 1):
            text = re.sub(r"[\x00-\x08\x0b-\x1f]", " ", value) if isinstance(value, str) else repr(value)
            # Given as text with a numeric type, a number keeps all its digits.
            book.worksheets[0].cell(i, j, text or None).data_type = "s" if isinstance(value, str) and value else "n"
    book.save(binary)
    return binary.getvalue()


def _as_csv(rows: Sequence[Sequence[Any]]) -> str:
    out = io.StringIO()
    csv.writer(out).writerows(["'" + v if isinstance(v, str) and _FORMULA.match(v) else v for v in row] for row in rows)
    text = out.getvalue()
    # Excel needs the byte-order mark to read letters beyond ASCII.
    return text if text.isascii() else "\ufeff" + text


def write_table(path: storage.PathLike, rows: Sequence[Sequence[Any]], overwrite: bool = False) -> None:
    """Write xlsx or CSV, by the suffix. Text stays text: a spreadsheet will not take it for a formula."""
    data = _as_xlsx(rows) if Path(path).suffix.lower() == ".xlsx" else _as_csv(rows)
    storage.write(path, data, overwrite)
