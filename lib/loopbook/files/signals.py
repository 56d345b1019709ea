"""The values of a record's inputs and outputs: which are bad, and what takes their place."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from loopbook.errors import LoopbookError
from loopbook.files.sheet import Sheet, counted, is_number, key, listed

GOOD_MARK = re.compile(r"good.*|g|ok|valid|normal|gut", re.I)
BAD_MARK = re.compile(r"bad.*|b|u|uncertain.*|questionable|suspect|invalid|fail.*|fault|error|stale|schlecht", re.I)
# Words with digits in them that are still no numbers: a spreadsheet's errors, and a historian's numbered states.
_CODED_WORD = re.compile(r"#.*|-?1\.#.*|\[-?[0-9]+\].*|(err|bad).*", re.I)
_NINES = [10.0**digits - rest for digits in range(3, 10) for rest in (1, 0.1, 0.01, 0.001)]
_SENTINELS = [*_NINES, 999.25, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1]
# No instrument reads so much: it is the largest float, or the like.
_HUGE = 1e30
# An output that leaps by so many times its largest other step has not got there by itself.
_LEAP = 10
# OPC marks a good value with a quality in this range.
_OPC_GOOD = range(192, 220)


class Signal(NamedTuple):
    values: np.ndarray
    """NaN where there is no good value."""
    faults: dict[int, str]
    """What is wrong in each row that has a bad value. An empty cell is no fault."""
    notes: list[str]


def bad_numbers(text: str) -> list[float] | None:
    """Return the argument `bad` of `read_step_test` for what a user typed: numbers, "none" or nothing."""
    if not text.strip():
        return None
    words = [] if text.strip().casefold() == "none" else text.replace("−", "-").split(",")
    if not all(map(is_number, words)):
        raise LoopbookError(f"--bad (bad=...) takes numbers such as -1,9999, or none. It got {text[:40]!r}.")
    return [float(word) for word in words]


def is_word(cell: str) -> bool:
    """Tell whether a cell is a word in place of a value, and not a number that is mistyped."""
    return bool(cell) and (not re.search(r"\d", cell) or bool(_CODED_WORD.fullmatch(cell)))


def marked_bad(sheet: Sheet, column: int, good: Sequence[str] | None) -> tuple[np.ndarray, list[str]]:
    """Return the rows that a quality column marks as bad, and notes. An empty cell marks nothing."""
    cells, name, notes = sheet.texts(column), sheet.label(column), []
    marks = [mark for mark in dict.fromkeys(cells) if mark]
    plain = {mark: key(mark).removesuffix(".0") for mark in marks}
    known_good = {m for m in marks if GOOD_MARK.fullmatch(m) or plain[m] in map(str, _OPC_GOOD)}
    known_bad = {m for m in marks if BAD_MARK.fullmatch(m)}
    if good is not None:
        accepted = known_good | {m for m in marks if plain[m] in [key(str(word)) for word in good]}
    elif known_good:
        accepted = known_good
    else:
        accepted = set(marks) - known_bad
        varies = len(accepted) + ("" in cells) > 1
        if accepted and varies and (re.search("qual|valid|flag", name, re.I) or all(map(is_number, accepted))):
            cause = (
                f"cannot tell which of the marks {listed(marks)} mean a good value. List them with --good (good=...)."
            )
            raise sheet.error(next(k for k, cell in enumerate(cells) if cell != cells[0]), column, cause)
        if accepted:
            notes.append(f"Took {listed(sorted(accepted))} in {name} to mark good values. See --good (good=...).")
    return np.array([bool(cell) and cell not in accepted for cell in cells]), notes


def _stretches(where: np.ndarray) -> list[tuple[int, int]]:
    """Return the start of each run of True, and the place after its end."""
    edges = np.flatnonzero(np.diff(where, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2]))


def _sentinels(values: np.ndarray, is_input: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return where a number such as −9999 stands for a bad value, and where it is taken for a true one."""
    found = np.abs(values) >= _HUGE
    suspect = np.isin(np.abs(values), _SENTINELS)
    places = np.flatnonzero(~suspect & ~found & ~np.isnan(values))
    ordinary = values[places]
    if not ordinary.size:
        return found | (suspect & (values < 0)), suspect & (values > 0)
    low, high, largest_step = ordinary.min(), ordinary.max(), np.abs(np.diff(ordinary)).max(initial=0)
    for code in np.unique(values[suspect]):
        rows = np.flatnonzero(values == code)
        distance = max(low - code, code - high)
        # An input leaps by nature, and one that has a single other value may well have stepped to 999.
        may_be_step = is_input and low == high and code > 0
        if distance > max(2 * (high - low), abs(code) / 2) and not may_be_step:
            found[rows] = True
        elif not is_input:
            after = np.searchsorted(places, rows)
            neighbours = ordinary[np.clip([after - 1, after], 0, len(places) - 1)]
            leap = np.abs(neighbours - code).min(axis=0)
            found[rows] = leap > max(_LEAP * largest_step, abs(code) / 100)
    return found, suspect & ~found


def read_signal(
    sheet: Sheet, column: int, marks: dict[str, np.ndarray], bad: Sequence[float] | None, is_input: bool
) -> Signal:
    """Return a column's good values. `marks` has the rows that each of its quality columns, by name, calls bad."""
    cells, notes = sheet.texts(column), []
    faults = {k: f"marked bad in {name}" for name, rows in marks.items() for k in np.flatnonzero(rows).tolist()}
    words = set(filter(is_word, set(cells)))
    faults |= {k: repr(cell[:40]) for k, cell in enumerate(cells) if cell in words}
    values = sheet.numbers(column, np.nan, ["" if k in faults else cell for k, cell in enumerate(cells)])
    if bad is None:
        coded, spared = _sentinels(values, is_input)
        if coded.any():
            notes.append(
                f"If {values[coded][0]:.10g} is a true value of {sheet.label(column)}, set --bad (bad=...) to none."
            )
        if spared.any():
            numbers = listed(cells[k] for k in np.flatnonzero(spared))
            notes.append(f"Took {numbers} in {sheet.label(column)} for a true value. If not, use --bad (bad=...).")
    else:
        coded = np.isin(values, bad)
    faults |= {k: f"the code {values[k]:.10g}" for k in np.flatnonzero(coded).tolist()}
    values[coded] = np.nan
    return Signal(values, faults, notes)


def _causes(faults: Sequence[str]) -> str:
    counts = Counter(faults)
    causes = [f"{cause} in {counted(count, 'row')}" for cause, count in counts.most_common(4)]
    return ", ".join(causes) + (", and others" if len(counts) > 4 else "")


def _check_not_empty(sheet: Sheet, name: str, values: np.ndarray, faults: Sequence[str]) -> None:
    if np.isnan(values).all():
        found = f"It has {_causes(faults)}" if faults else "It is empty"
        raise LoopbookError(f"{sheet.name}: {name} has no good number. {found}. Choose another column or window.")


def measured(sheet: Sheet, name: str, signal: Signal, first: int) -> tuple[np.ndarray, list[str]]:
    """Return an output from the row `first` on, and notes on what is left out."""
    values = signal.values[first:]
    faults = [cause for row, cause in signal.faults.items() if row >= first]
    _check_not_empty(sheet, name, values, faults)
    causes = [*faults, *["empty"] * (int(np.isnan(values).sum()) - len(faults))]
    notes = [f"Left out {counted(len(causes), 'value')} of {name}: {_causes(causes)}."] if causes else []
    return values, [*notes, *signal.notes]


def _unknown(signal: Signal, values: np.ndarray, first: int) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """Return the stretches from each bad value of an input to its next good one, and those in which it moved."""
    rows = np.arange(len(values))
    is_fault = np.isin(rows, list(signal.faults))
    last_entry = np.maximum.accumulate(np.where(is_fault | ~np.isnan(signal.values), rows, 0))
    stretches = [(start, stop) for start, stop in _stretches(is_fault[last_entry]) if stop > first]
    return stretches, [(start, stop) for start, stop in stretches if stop < len(rows) and values[stop] != values[start]]


def longest_unseen_move(signal: Signal, values: np.ndarray, t: np.ndarray, first: int) -> float:
    """Return by how much time a move of an input may have come before the row that shows it."""
    return max((float(t[stop] - t[start]) for start, stop in _unknown(signal, values, first)[1]), default=0.0)


def _unknown_stretches(name: str, signal: Signal, values: np.ndarray, t: np.ndarray, first: int) -> list[str]:
    """Return a note on the rows in which an input is not known."""
    stretches, moved = _unknown(signal, values, first)
    if not stretches:
        return []
    start, stop = max(moved or stretches, key=lambda stretch: stretch[1] - stretch[0])
    span = f"from t = {t[start]:.10g} to {t[min(stop, len(t) - 1)]:.10g}"
    causes = _causes([cause for row, cause in signal.faults.items() if row >= stretches[0][0]])
    if moved:
        doubt = f"It moved at some unknown time {span}, so its delays are in doubt."
    else:
        doubt = f"The longest stretch is {span}. If it moved meanwhile, the fit is in doubt."
    return [
        f"The input {name} is unknown at times ({causes}), and was held at its last good value. {doubt}",
    ]


def held(
    sheet: Sheet, name: str, signal: Signal, t: np.ndarray, first: int, earlier: float | None
) -> tuple[np.ndarray, list[str]]:
    """Return an input in every row, each gap filled with the value before it, and notes on the rows from `first` on."""
    _check_not_empty(sheet, name, signal.values, list(signal.faults.values()))
    known = ~np.isnan(signal.values)
    start = int(known.argmax())
    values = signal.values[np.maximum.accumulate(np.where(known, np.arange(len(known)), start))]
    notes = []
    if start > first:
        values[:start] = values[start] if earlier is None else earlier
        notes.append(
            f"The input {name} is unknown until t = {t[start]:.10g}, and was taken to be {values[0]:g}. "
            "If it was not, the fit is in doubt: give its value with --before (before=...)."
        )
    empty = sum(row not in signal.faults for row in np.flatnonzero(~known).tolist() if row >= max(first, start))
    if empty:
        notes.append(f"Held {name} at its last value through {counted(empty, 'empty cell')}.")
    return values, [*notes, *_unknown_stretches(name, signal, values, t, first), *signal.notes]
