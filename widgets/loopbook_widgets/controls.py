"""Controls, sized so that a row of three or four fits a notebook."""

import math
from collections.abc import Iterable
from typing import Any

import ipywidgets as widgets

from loopbook.display import rounded
from loopbook.errors import LoopbookError, finite, positive

SUBSCRIPTS = "₁₂₃₄₅₆"
# Snapping moves a slider by half a step at most, and a user moves it by a whole step at least.
_ECHO_STEPS = 0.6
# A slider that grows goes a little past its value, so that rounding in the logarithm cannot clip it.
_HEADROOM = 1e-9


def _look(flex: str = "1 1 0") -> dict[str, Any]:
    return {
        "style": {"description_width": "initial"},
        "layout": widgets.Layout(flex=flex, width="auto", min_width="0", margin="1px 8px"),
    }


def slider(label: str, value: float, low: float, high: float, step: float = 0.01) -> widgets.FloatSlider:
    return widgets.FloatSlider(
        value, min=low, max=high, step=step, description=label, readout_format=".3g", **_look("1 1 auto")
    )


def log_slider(label: str, value: float = 1.0, low: float = 0.1, high: float = 10.0) -> widgets.FloatLogSlider:
    limits = {"min": math.log10(low), "max": math.log10(high), "step": 0.0001}
    return widgets.FloatLogSlider(value, description=label, readout_format=".3g", **limits, **_look("1 1 auto"))


def menu(label: str, options: Iterable[Any]) -> widgets.Dropdown:
    return widgets.Dropdown(options=list(options), description=label, **_look("1 1 auto"))


def box(label: str, value: float = 0.0) -> widgets.FloatText:
    return widgets.FloatText(value, description=label, **_look())


def tick(label: str, value: bool = False) -> widgets.Checkbox:
    return widgets.Checkbox(value, description=label, indent=False, **_look("0 0 auto"))


def show(control: widgets.Widget, visible: bool) -> None:
    control.layout.display = None if visible else "none"


def reach(control: widgets.Widget, low: float, high: float) -> None:
    """Give a slider a new range."""
    if isinstance(control, widgets.FloatLogSlider):
        low, high = math.log10(low), math.log10(high)
    with control.hold_sync():
        # Widen first, since a slider refuses a minimum above its maximum.
        control.min, control.max = min(low, control.min), max(high, control.max)
        control.min, control.max = low, high


def offer(control: widgets.Dropdown, options: Iterable[Any]) -> None:
    """Give a menu new options, and choose the first."""
    control.options = list(options)
    control.index = 0


def reading(control: widgets.Widget, before: Any) -> Any:
    """Return what a control that has just changed means.

    The browser snaps a slider to its steps, even one that code has set, and sends that back. Such an echo keeps the
    exact value from `before`. A real move counts to the three digits that the readout shows.
    """
    from_browser = "value" in control._property_lock  # noqa: SLF001 (ipywidgets has no other way to tell)
    if not isinstance(control, widgets.FloatLogSlider | widgets.FloatSlider) or not from_browser:
        return control.value
    log = isinstance(control, widgets.FloatLogSlider)
    moved = math.log10(control.value / before) if log else control.value - before
    return before if abs(moved) < _ECHO_STEPS * control.step else rounded(control.value, 3)


def assign(name: str, control: widgets.Widget, value: Any) -> None:
    """Set a control from code. A slider grows to hold the value, where it would otherwise clip it silently."""
    if isinstance(control, widgets.Dropdown):
        allowed = [option[1] if isinstance(option, tuple) else option for option in control.options]
        if value not in allowed:
            raise LoopbookError(f"{name} is one of {', '.join(map(repr, allowed))}, not {value!r}.")
    elif isinstance(control, widgets.Checkbox):
        if value not in (True, False):
            raise LoopbookError(f"{name} is True or False, not {value!r}.")
        value = bool(value)
    elif isinstance(control, widgets.FloatLogSlider | widgets.FloatSlider):
        log = isinstance(control, widgets.FloatLogSlider)
        place = math.log10(positive(value, name)) if log else finite(value, name)
        if not control.min <= place <= control.max:
            control.min, control.max = min(control.min, place - _HEADROOM), max(control.max, place + _HEADROOM)
    else:
        value = finite(value, name)
    control.value = value
