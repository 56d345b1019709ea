"""The columns of a table that has been read, as texts or as numbers."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from loopbook.errors import LoopbookError

FORMULA = re.compile(r"'*[=+\-@\t\r]")
UNCOMPUTED = "\uffff"
"""Followed by the cell's address, it stands for a formula without a value. No xlsx file can hold this character."""
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# So many rows are searched for the decimal mark.
_MARK_ROWS = 5000

Column = str | int
"""A heading, or a place counted from 0."""


def key(name: str) -> str:
    """Return a heading in the form in which it is compared."""
    return " ".join(name.replace("_", " ").strip().lstrip("#").casefold().split())


def without_unit(heading: str) -> str:
    return _UNIT.sub("", heading[:200].strip()).strip()


def find(header: Sequence[str], name: str) -> list[int]:
    """Return the columns of this name; failing that, those that have it before a unit in brackets."""
    exact = [i for i, cell in enumerate(header) if key(cell) == key(name)]
    return exact or [i for i, cell in enumerate(header) if key(without_unit(cell)) == key(name)]


def label(header: Sequence[str], column: int) -> str:
    """Return what to call a column."""
    return without_unit(header[column]) or f"column {column + 1}"


def listed(words: Iterable[str], most: int = 4) -> str:
    """Return the first few different words in quotation marks, for a message."""
    distinct = list(dict.fromkeys(words))
    return ", ".join(repr(word[:40]) for word in distinct[:most]) + (" and others" if len(distinct) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number, with either decimal mark."""
    return len(cell) < 40 and bool(_NUMBER.fullmatch(cell.strip().replace(",", ".").replace("−", "-")))


def as_number(cell: str) -> float:
    """Return a cell of which `is_number` holds. A comma is taken for the decimal mark."""
    return float(cell.replace(",", ".").replace("−", "-"))


def packed(cells: Iterable[str]) -> str:
    """Return cells as one string, which takes an eighth of the memory of a list. No table holds the character NUL."""
    return "\0".join(cells)


def decimal_marks(rows: Iterable[Sequence[str]], columns: Iterable[str]) -> set[str]:
    """Return the decimal marks that some rows, and the starts of packed columns, show beyond doubt."""
    starts = (column.split("\0", _MARK_ROWS)[:_MARK_ROWS] for column in columns)
    cells = (cell.strip() for cell in chain.from_iterable(chain(rows, starts)))
    plain = (cell for cell in cells if is_number(cell) and not _GROUPED.fullmatch(cell))
    return {mark for cell in plain for mark in ".," if mark in cell}


@dataclass(frozen=True)
class Sheet:
    name: str
    header: list[str]
    rows: list[int]
    """The number that each row has in the file."""
    columns: Mapping[int, str]
    """The packed cells of the columns that were kept."""
    separator: str
    """Empty for xlsx."""
    marks: set[str]
    """The decimal marks that the file shows beyond doubt."""
    short: Mapping[int, int]
    """How many cells each row of text has that ends before the header does, by its number in the file."""
    notes: tuple[str, ...]
    """Which other sheets were not read."""

    def has(self, column: str) -> bool:
        return bool(find(self.header, column))

    def index(self, column: Column) -> int:
        if isinstance(column, int):
            return column
        matches = find(self.header, column)
        if len(matches) != 1:
            count = len(matches) or "no"
            raise LoopbookError(f"{self.name} has {count} columns named {column!r}. It needs exactly one.")
        return matches[0]

    def label(self, column: Column) -> str:
        return label(self.header, column) if isinstance(column, int) else column

    def unit(self, column: Column) -> str:
        match = _UNIT.search(self.header[self.index(column)][:200])
        return match[1].strip() if match else ""

    def place(self, row: int, column: Column) -> str:
        return f"{self.name}, row {self.rows[row]}, column {self.label(column).removeprefix('column ')}"

    def error(self, row: int, column: Column, cause: str) -> LoopbookError:
        return LoopbookError(f"{self.place(row, column)}: {cause}")

    def only(self, rows: Sequence[int]) -> "Sheet":
        """Return the sheet of these rows, counted from 0. There must be at least one."""
        if list(rows) == list(range(len(self.rows))):
            return self
        columns = {}
        for index, column in self.columns.items():
            cells = column.split("\0")
            columns[index] = packed(cells[k] for k in rows)
        return replace(self, rows=[self.rows[k] for k in rows], columns=columns)

    def texts(self, column: Column) -> list[str]:
        """Return a column's cells, without blanks at their ends and without an apostrophe that guards a formula."""
        whole = self.columns[self.index(column)]
        cells = [cell.strip() for cell in whole.split("\0")]
        if not self.separator and UNCOMPUTED in whole:
            row = whole.count("\0", 0, whole.index(UNCOMPUTED))
            cure = "Open the file in a spreadsheet, and save it."
            raise self.error(row, column, f"the formula in {cells[row][1:]} has no stored value. {cure}")
        if not self.separator or "'" not in whole:
            return cells
        return [cell[1:] if cell[:1] == "'" and FORMULA.match(cell, 1) else cell for cell in cells]

    def optional_texts(self, heading: str) -> list[str]:
        """Return a column's cells, which are all empty if there is no such column."""
        return self.texts(heading) if self.has(heading) else [""] * len(self.rows)

    def numbers(self, column: Column, empty: float | None = None, cells: list[str] | None = None) -> np.ndarray:
        """Return a column, or `cells` in its place, as finite numbers. An empty cell is `empty`, or else an error."""
        cells = self.texts(column) if cells is None else cells
        self._check_thousands(column, cells)
        filled = np.array([bool(cell) or empty is None for cell in cells])
        values = np.full(len(cells), empty, float)
        plain = self._plain_numbers([cell for cell in cells if cell or empty is None])
        if plain is None:
            plain = np.array([self._number(k, column, cells[k]) for k in np.flatnonzero(filled).tolist()])
        values[filled] = plain
        return values

    def _check_thousands(self, column: Column, cells: list[str]) -> None:
        """Refuse 1.002 or 1,002 next to 999, unless the file shows elsewhere that this mark is the decimal one."""
        if self.marks or not self.separator:
            return
        for k, pair in enumerate(zip(cells, cells[1:])):
            grouped, plain = sorted(pair, key=len, reverse=True)
            if len(plain) == 3 and plain.isdecimal() and _GROUPED.fullmatch(grouped):
                cause = f"the mark in {grouped}, next to {plain}, may group thousands. Write numbers without grouping."
                raise self.error(k + pair.index(grouped), column, cause)

    def _plain_numbers(self, cells: list[str]) -> np.ndarray | None:
        """Return the numbers all at once, which is quicker, or None if some cell needs a closer look."""
        whole = packed(cells)
        if "_" in whole or ("," in self.marks and "." in whole):
            return None
        try:
            values = np.array(whole.replace(",", ".").split("\0") if self.marks == {","} else cells, dtype=float)
        except ValueError:
            return None
        return values if np.isfinite(values).all() else None

    def _number(self, row: int, column: Column, cell: str) -> float:
        text = cell.replace("−", "-")
        # If the numbers do not show the decimal mark, semicolons between the cells do.
        commas = self.marks == {","} or (not self.marks and self.separator == ";")
        if _GROUPED.fullmatch(text) and ("," in text) != commas and ("," in text or "," in self.marks):
            decimal, whole = text.replace(",", "."), re.sub("[.,]", "", text)
            cause = f"{cell} could be {decimal} or {whole}. Use one decimal mark and no grouping."
            raise self.error(row, column, cause)
        if commas and re.fullmatch(r"[-+]?[0-9]{1,3}([. \xa0\u202f][0-9]{3})+,[0-9]+", text):
            text = re.sub(r"[.\s]", "", text)
        if re.fullmatch(r"[-+]?[0-9]{1,3}(,[0-9]{3})+\.[0-9]+", text):
            text = text.replace(",", "")
        text = text.replace(",", ".")
        if len(text) > 400 or not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
            raise self.error(row, column, f"expected a number, found {repr(cell[:40]) if cell else 'an empty cell'}.")
        return float(text)
