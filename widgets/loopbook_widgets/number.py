"""The control for a number: a box whose text the kernel reads, and a slider that counts steps.

A browser's own boxes drop a comma or a typographic minus sign, and its sliders round and clip what they are given.
Here the browser holds only text and a step's index, so it cannot change a value that it was not asked to.
"""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import ipywidgets as widgets
import traitlets

from loopbook.display import rounded, text
from loopbook.errors import LoopbookError
from loopbook_widgets import later

# So many steps make a drag look smooth, while one press of an arrow key still makes a visible change.
_LOG_STEPS = 100
# A box without a range stops here, well before products of such numbers overflow.
_LARGEST = 1e9
# A box has room for so many digits. A value that has more was computed, and is shown to fewer.
_MOST_DIGITS, _COMPUTED_DIGITS = 6, 4
_DASHES = str.maketrans("−–", "--")
_DECIMAL = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def read_number(typed: str) -> float:
    """Return the number in a box. It may have a decimal comma, or the minus sign of a printed page."""
    plain = typed.strip().translate(_DASHES)
    if _THOUSANDS.fullmatch(plain):
        raise LoopbookError(f"“{typed}” could be {plain.replace(',', '')} or {plain.replace(',', '.')}. Type one.")
    if not _DECIMAL.fullmatch(plain):
        raise LoopbookError(f"“{typed}” is not a number. Type one such as 2.5 or -1e-3.")
    return float(plain.replace(",", "."))


def _as_text(value: float) -> str:
    if math.isnan(value):
        return "none"
    is_short = rounded(value, _MOST_DIGITS) == rounded(value, 12)
    return text(value if is_short else rounded(value, _COMPUTED_DIGITS), _MOST_DIGITS)


@dataclass(frozen=True)
class Track:
    """The values at which a slider stops: `step` apart, or without a step, round ones on a logarithmic scale."""

    low: float
    high: float
    step: float | None = None

    @property
    def last(self) -> int:
        """The index of the last stop. The first is 0."""
        return _LOG_STEPS if self.step is None else math.floor(round((self.high - self.low) / self.step, 6))

    def _place(self, value: float) -> float:
        if self.step is None:
            return _LOG_STEPS * math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / self.step

    def index_of(self, value: float) -> int:
        """Return the nearest stop."""
        if not value > self.low:
            return 0
        return min(round(self._place(min(value, self.high))), self.last)

    def value_at(self, index: int) -> float:
        if self.step is not None:
            digits = 9 - math.floor(math.log10(self.step))  # or 0 would come out as 4e-16
            return round(self.low + index * self.step, digits) + 0.0
        exact = self.low * (self.high / self.low) ** (index / _LOG_STEPS)
        for digits in range(1, 12):
            for value in (rounded(exact, digits), rounded(2 * exact, digits) / 2):  # 2.5 is rounder than 2.4
                if self.holds(value) and self.index_of(value) == index:
                    return value
        return exact

    def holds(self, value: float) -> bool:
        return rounded(self.low, 12) <= value <= rounded(self.high, 12)

    def grown_to(self, value: float) -> "Track":
        """Return a track that holds the value. A linear one keeps its stops."""
        low, high = min(self.low, value), max(self.high, value)
        if self.step is not None:
            low = self.value_at(math.floor(round(self._place(low), 6)))
        return replace(self, low=low, high=high)


class Number(widgets.HBox):
    """A labelled box, with a slider if it has a `track`. If it `is_bounded`, the box refuses a value off the track.

    `value` is exact. The handle stands at the nearest stop. `refusal` says why the last text was not taken.
    """

    value = traitlets.CFloat()
    description = traitlets.Unicode()
    disabled = traitlets.Bool()
    refusal = traitlets.Unicode()

    def __init__(self, label: str, value: float, track: Track | None = None, is_bounded: bool = True) -> None:
        self._track, self.is_bounded, self._is_showing = track, is_bounded and track is not None, False
        self.box = widgets.Text(_as_text(value), description=label, continuous_update=False)
        self.box.observe(self._typed, "value")
        self._sliders: dict[int, widgets.IntSlider] = {}
        self.slider = self._slider_for(track, value) if track else None
        parts = [self.box, self.slider] if self.slider else [self.box]
        layout = {"flex": "1 1 auto" if track else "0 1 auto", "min_width": "0", "margin": "1px 8px"}
        super().__init__(parts, value=value, description=label, layout=layout, _dom_classes=["number"])
        self.observe(self._show, ["value", "description", "disabled"])

    @property
    def label(self) -> str:
        """What the box shows."""
        return self.box.value

    @property
    def track(self) -> Track | None:
        return self._track

    @track.setter
    def track(self, track: Track) -> None:
        self._track = track
        self._show()

    def _slider_for(self, track: Track, value: float) -> widgets.IntSlider:
        """Return a slider with the track's stops. If its range changed, a browser would answer with the old index."""
        if track.last not in self._sliders:
            self._sliders[track.last] = widgets.IntSlider(track.index_of(value), max=track.last, readout=False)
            self._sliders[track.last].observe(self._slid, "value")
        return self._sliders[track.last]

    def _show(self, _: Any = None) -> None:
        with later.TURN:
            self._is_showing = True
            try:
                self.box.value = _as_text(self.value)
                self.box.description, self.box.disabled = self.description, self.disabled
                if self._track:
                    self.slider = self._slider_for(self._track, self.value)
                    self.slider.value, self.slider.disabled = self._track.index_of(self.value), self.disabled
                    self.children = (self.box, self.slider)
            finally:
                self._is_showing = False

    def _slid(self, change: Any) -> None:
        with later.TURN:
            if self._track and change.owner is self.slider and not self._is_showing:
                self.value = self._track.value_at(change.new)

    def _typed(self, change: Any) -> None:
        with later.TURN:
            if self._is_showing:
                return
            self.refusal = ""
            try:
                value = self._in_range(read_number(change.new))
            except LoopbookError as error:
                self.refusal = f"{error} For now {self.description} stays at {_as_text(self.value)}."
            else:
                self.value = value
            self._show()

    def _in_range(self, value: float) -> float:
        track = self._track if self._track and self.is_bounded else Track(-_LARGEST, _LARGEST, 1)
        low, high = _as_text(track.low), _as_text(track.high)
        if not (track.holds(value) or value in (float(low), float(high))):
            raise LoopbookError(f"{text(value, 12)} is out of range. Type a number from {low} to {high}.")
        return value
