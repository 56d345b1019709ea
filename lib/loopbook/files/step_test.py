"""Step-test records, from any table."""

import datetime
import re
from collections.abc import Mapping, Sequence

import numpy as np

from loopbook.errors import LoopbookError, finite
from loopbook.files import storage
from loopbook.files.table import Sheet, read_table
from loopbook.methods.fitting.record import MAX_SIGNALS, StepTest

_TIME_NAMES = ("time", "t", "timestamp", "datetime", "date time", "date/time", "clock", "seconds", "minutes", "zeit")
_CLOCK = re.compile(
    r"(?:(\S{6,10})[ T]+)?(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:[.,]\d{1,9})?))? ?([ap]m)?(z|[-+]\d\d:?\d\d)?", re.I
)
_DAY = 86400.0


def _days(sheet: Sheet, column: str, dates: list[str]) -> np.ndarray:
    readings = set()
    for pattern in ("%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y"):
        try:
            known = {d: datetime.datetime.strptime(re.sub("[-.]", "/", d), pattern).toordinal() for d in set(dates)}
        except ValueError:
            continue
        readings.add(tuple(known[date] - known[dates[0]] for date in dates))
    if len(readings) != 1:
        raise sheet.error(0, column, "cannot tell the day from the month. Write dates as 2026-03-04.")
    return np.array(readings.pop())


def _minutes_ahead(zone: str | None) -> int:
    """Return how far a time zone such as +01:00 is ahead of UTC."""
    if not zone or zone.lower() == "z":
        return 0
    minutes = 60 * int(zone[1:3]) + int(zone[-2:])
    return -minutes if zone.startswith("-") else minutes


def _clock(sheet: Sheet, column: str) -> np.ndarray:
    """Return clock times as seconds from the first."""
    seconds, dates = [], []
    for k, cell in enumerate(sheet.texts(column)):
        match = _CLOCK.fullmatch(cell)
        if not match:
            raise sheet.error(k, column, f"expected a time such as 14:05:30, found {cell[:40]!r}.")
        date, hours, minutes, rest, half, zone = match.groups()
        if not (rest or date or half):
            raise sheet.error(k, column, f"{cell} could be hours:minutes or minutes:seconds. Write h:mm:ss.")
        hour = int(hours) % 12 if half else int(hours)
        if half and half.lower() == "pm":
            hour += 12
        offset = _minutes_ahead(zone)
        seconds.append(3600 * hour + 60 * (int(minutes) - offset) + float((rest or "0").replace(",", ".")))
        dates.append(date or "")
    t = np.array(seconds)
    # Without dates, a step back of more than half a day is midnight.
    days = _days(sheet, column, dates) if any(dates) else np.append(0, np.cumsum(np.diff(t) < -_DAY / 2))
    return t + _DAY * days - t[0]


def read_step_test(
    path: storage.PathLike,
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    time: str | None = None,
    before: Mapping[str, float] | None = None,
) -> StepTest:
    r"""Read the named columns of a CSV, text or xlsx file. Each input holds its value until the next row.

    Parameters
    ----------
    path
        A table with a row for each sample.
    inputs, outputs
        The names of their columns, 1 to 20 of each. Letter case, and a unit in brackets after a heading, are ignored.
    time
        The name of the time column, if it is not a usual one such as "time" or "t". It holds numbers, or clock times,
        which become seconds from the first row.
    before
        The earlier value of each input that has already moved in the first row, by name.

    Returns
    -------
    StepTest
        The record for `fit`: times `t`, and inputs `u` and outputs `y` with a row for each time.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("log.csv").write_text("time (min),valve,level\n0,40,2.0\n1,45,2.0\n2,45,2.3\n")
    >>> record = lb.read_step_test("log.csv", ["valve"], ["level"])
    >>> record.u[:, 0].tolist(), record.time_unit
    ([40.0, 45.0, 45.0], 'min')
    """
    if (
        isinstance(inputs, str)
        or isinstance(outputs, str)
        or not all(0 < len(n) <= MAX_SIGNALS for n in (inputs, outputs))
    ):
        raise LoopbookError(f"Give inputs and outputs each as a list of 1 to {MAX_SIGNALS} column names.")
    sheet = read_table(path, [*inputs, *outputs, *([time] if time else [])])
    time = time or next(filter(sheet.has, _TIME_NAMES), None)
    if time is None:
        raise LoopbookError(f"{sheet.name} has no column called time. Name the time column with --time (time=...).")
    used = [sheet.index(name) for name in (time, *inputs, *outputs)]
    if len(set(used)) < len(used):
        raise LoopbookError("One column is named twice among the time, the inputs and the outputs.")
    clock = ":" in sheet.texts(time)[0]
    t = _clock(sheet, time) if clock else sheet.numbers(time)
    backward = np.flatnonzero(t[1:] < t[:-1])
    if backward.size:
        raise sheet.error(int(backward[0]) + 1, time, "the time goes backward. Fit one record at a time.")
    u, y = (np.column_stack([sheet.numbers(name) for name in names]) for names in (inputs, outputs))
    start = u[0].copy()
    for name, value in (before or {}).items():
        if sheet.index(name) not in used[1 : len(inputs) + 1]:
            raise LoopbookError(f"{name} has an earlier value, but is not one of the inputs.")
        start[used.index(sheet.index(name)) - 1] = finite(value, f"The earlier value of {name}")
    return StepTest(t, u, y, tuple(inputs), tuple(outputs), start, "s" if clock else sheet.unit(time))
