"""The time of each row of a record, from numbers, clock times and dates."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from loopbook.errors import LoopbookError, finite
from loopbook.files.sheet import Sheet, is_number, listed
from loopbook.files.stamps import ORDERS, Stamp, day_number, seconds_ahead, stamp

_DAY = 86400.0
_UNITS = {
    "ms": "ms msec millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
}
_EXCEL_EPOCH = datetime.date(1899, 12, 30).toordinal()
# A spreadsheet's day numbers for the years 1982 to 2064.
_SERIAL_DAYS = (30_000, 60_000)
# A change of date is continuous if it takes no more than so many usual steps, or than a short break in logging.
_USUAL_STEPS = 10
_SHORT_BREAK = 3600.0
# No test pauses for so long. A reading that does has taken the day for the year.
_ABOUT_A_YEAR = 300 * _DAY

Bound = float | str | datetime.datetime | datetime.time
"""One end of a window."""


def short_unit(unit: str) -> str:
    """Return one spelling for each unit of time, and any other text as it is."""
    return next((short for short, names in _UNITS.items() if unit.casefold() in names.split()), unit)


def is_time_unit(unit: str) -> bool:
    return short_unit(unit) in _UNITS


@dataclass(frozen=True)
class Times:
    t: np.ndarray
    unit: str
    notes: list[str] = field(default_factory=list)
    origins: Mapping[str, float] = field(default_factory=dict)
    """The first row's clock, in seconds since year 1, for each order of dates that gives `t`; under "" if undated."""
    ahead: np.ndarray | None = None
    """How far each row's clock is ahead of UTC, if the file says."""

    def _local(self, origin: float) -> np.ndarray:
        """Return what the file's clock shows in each row."""
        return origin + self.t + (0 if self.ahead is None else self.ahead - self.ahead[0])

    def _moments(self, moment: Stamp, order: str, is_end: bool) -> list[float]:
        """Return the values of `t` that a date or a clock time may stand for, if the file's dates are in this order."""
        local = self._local(self.origins[order])
        whole_day = np.nextafter(_DAY, 0) - 1e-3 if is_end else 0
        seconds = whole_day if moment.seconds is None else moment.seconds
        if moment.date:
            own_order = "ymd" if re.match("[0-9]{4}", moment.date) else order
            day = day_number(moment.date, own_order) if order else None
            shown = [] if day is None else [day * _DAY + seconds]
        else:
            first_day = local.min() // _DAY
            every = (first_day + np.arange(local.max() // _DAY - first_day + 1)) * _DAY + seconds
            outside = np.maximum(0, np.maximum(local.min() - every, every - local.max()))
            shown = every[outside == outside.min()][:2].tolist()
        found = []
        for clock in shown:
            row, own_zone = np.abs(local - clock).argmin(), seconds_ahead(moment.zone)
            shift = 0 if own_zone is None or self.ahead is None else self.ahead[row] - own_zone
            found.append(round(float(self.t[row] + (clock - local[row]) + shift), 4))
        return found

    def at(self, bound: Bound, is_end: bool) -> float:
        """Return one end of a window as a value of `t`."""
        what = "The window's end" if is_end else "The window's start"
        if not isinstance(bound, str | datetime.date | datetime.time):
            return finite(bound, what)
        text = str(bound).strip()
        if is_number(text):
            return finite(float(text.replace(",", ".").replace("−", "-")), what)
        moment = stamp(text)
        if moment is None or not self.origins:
            kinds = "a number, a clock time or a date such as 2026-03-04 14:05" if self.origins else "a number"
            raise LoopbookError(f"{what} must be {kinds} for this record, not {text[:40]!r}.")
        found = {t for order in self.origins for t in self._moments(moment, order, is_end)}
        near = {t for t in found if self.t.min() - _DAY <= t <= self.t.max() + _DAY} or found
        if len(near) != 1:
            cause = "could be several moments of the record" if near else "does not match the record's dates"
            raise LoopbookError(f"{what}, {text}, {cause}. Give its date as 2026-03-04, or seconds from the first row.")
        return near.pop()


def _usual_step(t: np.ndarray) -> float:
    steps = np.abs(np.diff(t))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def _is_one_way(t: np.ndarray) -> bool:
    return bool((np.diff(t) >= 0).all() or (np.diff(t) <= 0).all())


def _is_continuous(t: np.ndarray, new_day: np.ndarray) -> bool:
    steps = np.abs(np.diff(t))
    longest = max(_SHORT_BREAK, _USUAL_STEPS * _usual_step(t), steps[~new_day].max(initial=0))
    return bool((steps[new_day] <= longest).all())


def _days(sheet: Sheet, column: int, dates: list[str], order: str | None) -> dict[str, np.ndarray]:
    """Return each row's day, for each order in which all the dates can be read."""
    readings, distinct, furthest = {}, dict.fromkeys(dates), 0
    for candidate in [order] if order else ORDERS:
        known = {date: day_number(date, candidate) for date in distinct}
        unread = next((date for date, day in known.items() if day is None), None)
        if unread is None:
            readings[candidate] = np.array([known[date] for date in dates], float)
        else:
            furthest = max(furthest, dates.index(unread))
    if not readings:
        how = f"as {ORDERS[order]}" if order else "in the same way as the others"
        cause = f"cannot read the date {dates[furthest][:40]!r} {how}. Write dates as 2026-03-04."
        raise sheet.error(furthest, column, cause)
    return readings


def _dated(
    sheet: Sheet, column: int, dates: list[str], seconds: np.ndarray, order: str | None
) -> tuple[np.ndarray, dict[str, float], list[str]]:
    """Return the seconds from the first row, the first row's day in each order that gives them, and notes."""
    days = _days(sheet, column, dates, order)
    times = {name: (day - day[0]) * _DAY + (seconds - seconds[0]) for name, day in days.items()}
    new_day = np.diff(next(iter(days.values()))) != 0
    for is_likely in (
        lambda t: _is_continuous(t, new_day),
        lambda t: np.abs(np.diff(t)).max(initial=0) < _ABOUT_A_YEAR,
        _is_one_way,
    ):
        times = {name: t for name, t in times.items() if is_likely(t)} or times
    t, *others = times.values()
    if not all(np.array_equal(t, other) for other in others):
        row = int(np.argmax(new_day)) + 1
        cause = (
            f"cannot tell the day from the month in {dates[row]}. Choose {' or '.join(times)} with --dates (dates=...)."
        )
        raise sheet.error(row, column, cause)
    notes = []
    if len(times) < len(days):
        notes.append(f"Read the dates as {ORDERS[next(iter(times))]}, since another order makes the time jump.")
    return t, {name: days[name][0] * _DAY for name in times}, notes


def _zones(sheet: Sheet, column: int, stamps: list[Stamp]) -> np.ndarray | None:
    known = {zone: seconds_ahead(zone) for zone in dict.fromkeys(each.zone for each in stamps)}
    if None not in known.values():
        return np.array([known[each.zone] for each in stamps], float)
    if len(known) > 1:
        row = next(k for k, each in enumerate(stamps) if each.zone != stamps[0].zone)
        raise sheet.error(row, column, f"the time zones differ ({listed(known)}). Give each an offset, such as +01:00.")
    return None


def _stamps(sheet: Sheet, column: int) -> list[Stamp]:
    stamps = []
    for row, cell in enumerate(sheet.texts(column)):
        found = stamp(cell)
        if found is None:
            raise sheet.error(row, column, f"expected a time such as 14:05:30, found {cell[:40]!r}.")
        stamps.append(found)
    return stamps


def _dates_beside(sheet: Sheet, column: int) -> list[str]:
    """Return a column of dates, in which an empty cell repeats the one above."""
    dates, known = [""], {"": ""}
    for cell in sheet.texts(column):
        if cell not in known:
            found = stamp(cell)
            known[cell] = found.date if found and found.date else cell
            if re.fullmatch(r"[0-9]{5}(\.0*)?", cell):
                known[cell] = datetime.date.fromordinal(_EXCEL_EPOCH + int(cell[:5])).isoformat()
        dates.append(known[cell] or dates[-1])
    return dates[1:]


def _undated(seconds: np.ndarray) -> tuple[np.ndarray, list[str]]:
    # A step back of more than half a day is midnight.
    days = np.append(0, np.cumsum(np.diff(seconds) < -_DAY / 2))
    notes = ["The clock passes midnight, and the file has no dates: took that for the next day."] if days[-1] else []
    return seconds - seconds[0] + _DAY * days, notes


def _from_clock(sheet: Sheet, column: int, date_column: int | None, unit: str, order: str | None) -> Times:
    stamps = _stamps(sheet, column)
    seconds = np.array([each.seconds or 0.0 for each in stamps])
    dates, dated_by = [each.date for each in stamps], column
    # A spreadsheet gives a time that has no date of its own the first days of its calendar.
    if all(not date or date.startswith(("1899-12-3", "1900-01-0")) for date in dates):
        if date_column is not None:
            dates, dated_by = _dates_beside(sheet, date_column), date_column
        elif not all(dates):
            seconds += _DAY * np.array([int(date[-1]) if date.startswith("1900") else 0 for date in dates])
            dates = [""] * len(dates)
    if not any(dates) and all(each.two_parts for each in stamps):
        if re.fullmatch("m+(in)?:s+(ec)?", unit, re.I):
            seconds /= 60
        elif not re.fullmatch("h+:m+(in)?", unit, re.I):
            cause = f"{sheet.texts(column)[0]} could be hours:minutes or minutes:seconds."
            cure = "Add (hh:mm) or (mm:ss) to the heading, or give the time between rows with --period (period=...)."
            raise sheet.error(0, column, f"{cause} {cure}")
    ahead = _zones(sheet, column, stamps)
    universal = seconds if ahead is None else seconds - ahead
    if any(dates):
        t, days, notes = _dated(sheet, dated_by, dates, universal, order)
    else:
        (t, notes), days = _undated(universal), {"": 0.0}
    if dated_by != column:
        notes.append(f"Joined the dates in {sheet.label(dated_by)} to the times in {sheet.label(column)}.")
    if ahead is not None and np.ptp(ahead):
        notes.append("The time zone's offset changes during the record, and was allowed for.")
    return Times(t.round(9), "s", notes, {name: day + seconds[0] for name, day in days.items()}, ahead)


def _is_in_days(values: np.ndarray) -> bool:
    """Tell whether the steps are odd fractions as they stand, but plain seconds or minutes as parts of a day."""
    step = _usual_step(values)
    if not 0 < step < 1 or np.allclose(values, values.round(3), rtol=0, atol=1e-9):
        return False
    # Five decimals of a day are good to a second. No logger that counts seconds gets to 30,000 in steps under 1 ms.
    return step < 1e-3 or abs(step * _DAY - 60 * round(step * _DAY / 60)) < 1


def _as_packed_clock(values: np.ndarray) -> np.ndarray | None:
    """Return the seconds, if numbers such as 100050 and 100100 are evenly spaced as hhmmss and not as they stand."""
    hours, minutes, seconds = values // 10_000, values // 100 % 100, values % 100
    if values.min() < 0 or hours.max() > 23 or max(minutes.max(), seconds.max()) >= 60 or len(values) < 3:
        return None
    clock = 3600 * hours + 60 * minutes + seconds
    longest = 1.5 * _usual_step(clock)
    is_even = (np.diff(clock) % _DAY).max() <= longest
    return clock if is_even and np.abs(np.diff(values)).max() > 1.5 * _usual_step(values) else None


def _from_numbers(sheet: Sheet, column: int, date_column: int | None, unit: str, order: str | None) -> Times:
    values, name = sheet.numbers(column), sheet.label(column)
    if np.abs(values).max() > 1e50:
        raise sheet.error(int(np.abs(values).argmax()), column, "this time is too large to compute with.")
    if not is_time_unit(unit) and (clock := _as_packed_clock(values)) is not None:
        t, notes = _undated(clock)
        note = f"Read {name} as hhmmss. If it is not, put its unit in the heading, such as (s)."
        return Times(t, "s", [note, *notes], {"": clock[0]})
    may_be_days = not is_time_unit(unit) and _is_in_days(values)
    if _SERIAL_DAYS[0] < values.min() and values.max() < _SERIAL_DAYS[1] and not is_time_unit(unit):
        if may_be_days or re.search("date|datum", name, re.I):
            note = (
                f"Read {name} as a spreadsheet's serial dates. If it is not, put its unit in the heading, such as (s)."
            )
            origin = round((_EXCEL_EPOCH + values[0]) * _DAY, 3)
            return Times(((values - values[0]) * _DAY).round(3), "s", [note], {"ymd": origin})
        if 0 < _usual_step(values) < 1:
            return Times(values, unit, [f"Read {name} as plain numbers. If it holds serial dates, times are in days."])
    if date_column is None:
        return Times(values, unit)
    dates = _dates_beside(sheet, date_column)
    is_fraction = may_be_days and values.min() >= 0 and values.max() <= 1
    restarts = (np.diff(values) < 0).any() and len(set(dates)) > 1 and short_unit(unit) in ("s", "min", "h")
    if not (is_fraction or restarts):
        return Times(values, unit, [f"Did not use {sheet.label(date_column)}, since {name} holds numbers."])
    seconds = (values * {"s": 1, "min": 60, "h": 3600}.get(short_unit(unit), _DAY)).round(3)
    t, days, notes = _dated(sheet, date_column, dates, seconds, order)
    notes.append(f"Read {name} as the time of day, on the dates in {sheet.label(date_column)}.")
    return Times(t, "s", notes, {each: day + seconds[0] for each, day in days.items()})


def read_times(sheet: Sheet, column: int, date_column: int | None, unit: str, order: str | None) -> Times:
    """Return a column's numbers as they are, or its clock times and dates as seconds from the first row."""
    first = sheet.texts(column)[0]
    read = _from_clock if ":" in first or stamp(first) else _from_numbers
    return read(sheet, column, date_column, unit, order)
