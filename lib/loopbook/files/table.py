"""The one reader and writer of tables: CSV, text and xlsx, as people really save them.

A file offers grids of cells (grids.py). Here one is chosen and its header found, which gives a `Layout`.
Reading that gives a `Sheet` (sheet.py), which holds the wanted columns only.
"""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from loopbook.errors import LoopbookError
from loopbook.files import storage
from loopbook.files.grids import MAX_ROWS, Grid, grids, too_long
from loopbook.files.sheet import FORMULA, Sheet, decimal_marks, find, listed, packed

MAX_BYTES = 200 * storage.MEGABYTE
# How far down the header may be.
TITLE_ROWS = 100
# So many rows are gathered as separate strings before they are packed, which bounds the memory that those take.
_BATCH_ROWS = 5000
_COMMAS = " Quote text that holds a comma; with decimal commas, separate by semicolons."
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


class MissingColumnError(LoopbookError):
    """No row of a file has all the required headings. A reader may catch it, to add a cure of its own."""


@dataclass(frozen=True)
class Layout:
    """Where the table is in a grid."""

    grid: Grid
    header: list[str]
    """Its cells are empty if the file has no header."""
    start: int
    """How many of the grid's rows lie above the body, the header included."""
    notes: tuple[str, ...] = ()

    @property
    def sample(self) -> list[list[str]]:
        """The first rows of the body."""
        return [cells for _, cells in self.grid.head[self.start :]]

    def _body(self, columns: Sequence[int], short: dict[int, int]) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's number, and its cells in these columns. A row with too few is entered in `short`."""
        grid, count = self.grid, len(self.header)
        width = max((i + 1 for i, cell in enumerate(self.header) if cell), default=count)
        for number, cells in islice(grid.rows(), self.start, None):
            if len(cells) > count:
                cells = grid.rejoined(cells)
            if grid.separator and len(cells) > count and "".join(cells[width:]).strip():
                cure = _COMMAS if grid.separator == "," else ""
                raise LoopbookError(f"{grid.name}, row {number}: {len(cells)} cells under {width} headings.{cure}")
            if grid.separator and len(cells) < width:
                short[number] = len(cells)
            yield number, [cells[column] if column < len(cells) else "" for column in columns]

    def read(self, wanted: Iterable[int] | None = None) -> Sheet:
        """Go through the file once, and keep the wanted columns. By default that is all."""
        columns = range(len(self.header)) if wanted is None else sorted(set(wanted))
        batches: dict[int, list[str]] = {column: [] for column in columns}
        numbers, short = list[int](), dict[int, int]()
        rows = self._body(columns, short)
        while batch := dict(islice(rows, _BATCH_ROWS)):
            numbers += batch.keys()
            if len(numbers) > MAX_ROWS:
                raise too_long(self.grid.name)
            for column, cells in zip(columns, zip(*batch.values())):
                batches[column].append(packed(cells))
        if not numbers:
            raise LoopbookError(f"{self.grid.name} has a header, but no rows under it.")
        kept = {column: packed(batches.pop(column)) for column in columns}
        marks = decimal_marks(self.sample, kept.values())
        return Sheet(self.grid.name, self.header, numbers, kept, self.grid.separator, marks, short, self.notes)


def headers(grid: Grid, is_header: Callable[[list[str]], bool]) -> Iterator[Layout]:
    """Yield the table under each row that could be the header. Of a header in several levels, that is the lowest."""
    rows = [[cell.strip() for cell in cells] for _, cells in grid.head[: TITLE_ROWS + 1]]
    for place, (row, below) in enumerate(zip(rows[:TITLE_ROWS], [*rows[1:], []]), 1):
        merged_down = [] if grid.separator else [cell for cell, lower in zip(row, below) if cell == lower]
        if is_header(row) and not is_header(merged_down):
            yield Layout(grid, row, place)


def under_names(grid: Grid, required: Sequence[str]) -> Layout | None:
    """Return the table under the first row that has the required columns, if there is such a row."""
    return next(headers(grid, lambda row: all(find(row, column) for column in required)), None)


def _no_table(offered: Sequence[Grid], name: str, required: Sequence[str]) -> LoopbookError:
    """Return an error that quotes the row with the most required columns, and of those the widest."""
    if offered and offered[0].fault:
        return offered[0].fault
    if not required:
        return LoopbookError(f"{name} has no rows of numbers among its first {TITLE_ROWS}.")

    def likeness(cells: list[str], separator: str) -> tuple[int, int]:
        return sum(bool(find(cells, column)) for column in required), 0 if separator == " " else len(cells)

    rows = [(cells, grid.separator) for grid in offered for _, cells in grid.head[:TITLE_ROWS]]
    nearest, _ = max([([], ""), *rows], key=lambda row: likeness(*row))
    lacking = [column for column in required if not find(nearest, column)]
    seen = f" It has {', '.join(filter(None, map(str.strip, nearest)))[:300]}." if any(nearest) else ""
    return MissingColumnError(f"{name} has no column {', '.join(map(repr, lacking))}.{seen}")


def _named_sheet(offered: Sequence[Grid], name: str, sheet: str) -> list[Grid]:
    titles = [grid.title for grid in offered if grid.title]
    if not titles:
        raise LoopbookError(f"{name} is text, and has no sheets. Leave out --sheet (sheet=...).")
    wanted = storage.composed(str(sheet))
    exact = [grid for grid in offered if grid.title == wanted]
    alike = [grid for grid in offered if grid.title.strip().casefold() == wanted.strip().casefold()]
    if not alike:
        raise LoopbookError(f"{name} has no sheet {wanted!r}. It has {listed(titles, 20)}.")
    return exact or alike


def _one_sheet(layouts: Sequence[Layout], offered: Sequence[Grid], name: str) -> Layout:
    """Return the only visible sheet that suits, with a note on the others."""
    visible = [layout for layout in layouts if not layout.grid.hidden]
    titles = listed([layout.grid.title for layout in visible or layouts], 20)
    option = "--sheet (sheet=...)"
    if not visible:
        raise LoopbookError(f"{name} has such a table only on a hidden sheet: {titles}. Name it with {option}.")
    if len(visible) > 1:
        raise LoopbookError(f"{name} has such a table on several sheets: {titles}. Choose one with {option}.")
    (chosen,) = visible
    others = [grid.title for grid in offered if grid is not chosen.grid and grid.head]
    if not others:
        return chosen
    return replace(chosen, notes=(f"Read the sheet {chosen.grid.title!r}, and not {listed(others)}.",))


def locate(
    file: BinaryIO,
    name: str,
    required: Sequence[str],
    sheet: str | None = None,
    finder: Callable[[Grid, Sequence[str]], Layout | None] = under_names,
) -> Layout:
    """Return the one table of a file that has the required columns. `finder` looks for it in a grid."""
    offered = grids(file, name)
    if sheet is not None:
        offered = _named_sheet(offered, name, sheet)
    layouts = [layout for grid in offered if (layout := finder(grid, required))]
    if not layouts:
        raise _no_table(offered, name, required)
    if sheet is None and layouts[0].grid.title:
        return _one_sheet(layouts, offered, name)
    # Splitting at spaces is the last resort, and any separator that the file lacks gives a table of one column.
    return max(layouts, key=lambda layout: (layout.grid.separator != " ", len(layout.header) > 1))


def parse_table(data: bytes, name: str, required: Sequence[str], sheet: str | None = None) -> Sheet:
    """Return the table under the first row that has the required columns, in any letter case."""
    return locate(io.BytesIO(data), name, required, sheet).read()


def read_table(path: storage.PathLike, required: Sequence[str], sheet: str | None = None) -> Sheet:
    return parse_table(storage.read(path, MAX_BYTES), Path(path).name, required, sheet)


def _as_xlsx(rows: Sequence[Sequence[Any]]) -> bytes:
    import openpyxl

    book, binary = openpyxl.Workbook(), io.BytesIO()
    for i, row in enumerate(rows, 1):
        for j, value in enumerate(row, 1):
            text = _NOT_IN_XML.sub(" ", value) if isinstance(value, str) else repr(value)
            # Given as text with a numeric type, a number keeps all its digits.
            book.worksheets[0].cell(i, j, text or None).data_type = "s" if isinstance(value, str) and value else "n"
    book.save(binary)
    return binary.getvalue()


def as_csv(rows: Sequence[Sequence[Any]]) -> str:
    out = io.StringIO()
    csv.writer(out).writerows(["'" + v if isinstance(v, str) and FORMULA.match(v) else v for v in row] for row in rows)
    text = out.getvalue()
    # Excel needs the byte-order mark to read letters beyond ASCII.
    return text if text.isascii() else "\ufeff" + text


def write_table(
    path: storage.PathLike, rows: Sequence[Sequence[Any]], overwrite: bool = False, *, private: bool = False
) -> None:
    """Write xlsx or CSV, by the suffix. Text stays text: a spreadsheet will not take it for a formula."""
    with storage.writing(path):  # openpyxl goes through temporary files
        data = _as_xlsx(rows) if Path(path).suffix.lower() == ".xlsx" else as_csv(rows)
    storage.write(path, data, overwrite, private=private)
