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
# A log slider's steps are this fine, in decades, since the browser snaps a typed value to them.
_LOG_STEP = 0.0001
# An arrow key moves it by one step. A pointer cannot move it by so few, and neither can a change in the third digit.
_KEY_STEPS = 3.5
# So the kernel knows a key by its tiny move, and makes it this share of the track.
_KEY_SHARE = 1 / 40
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
    limits = {"min": math.log10(low), "max": math.log10(high), "step": _LOG_STEP}
    return widgets.FloatLogSlider(value, description=label, readout_format=".3g", **limits, **_look("1 1 auto"))


def menu(label: str, options: Iterable[Any]) -> widgets.Dropdown:
    return widgets.Dropdown(options=list(options), description=label, **_look("1 1 auto"))


def box(label: str, value: float = 0.0) -> widgets.FloatText:
    return widgets.FloatText(value, description=label, **_look())


def tick(label: str, value: bool = False) -> widgets.Checkbox:
    return widgets.Checkbox(value, description=label, indent=False, **_look("0 0 auto"))


def pin_button() -> widgets.ToggleButton:
    words = "Keep these curves on the plots, to compare the next setting with. Point at any curve to read its values."
    layout = widgets.Layout(flex="0 0 auto", width="64px", margin="2px 8px 2px 2px")
    return widgets.ToggleButton(description="pin", icon="thumb-tack", tooltip=words, layout=layout)


def show(control: widgets.Widget, visible: bool) -> None:
    control.layout.display = "" if visible else "none"  # JupyterLite drops a None on the way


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


def is_from_browser(control: widgets.Widget) -> bool:
    """Tell whether the change that is being handled came from the user's side."""
    return "value" in control._property_lock  # noqa: SLF001 (ipywidgets has no other way to tell)


def _after_key(control: widgets.FloatLogSlider, before: float, direction: float) -> float:
    """Return the value one visible step on, to two digits if that is still a move."""
    exact = before * 10 ** (direction * _KEY_SHARE * (control.max - control.min))
    value = rounded(exact, 2) if (rounded(exact, 2) - before) * direction > 0 else rounded(exact, 3)
    return min(max(value, 10**control.min), 10**control.max)


def reading(control: widgets.Widget, before: Any, heard: Any) -> Any:
    """Return what a control means that the browser has just changed. `heard` is the browser's last value.

    The browser snaps a slider to its steps, even one that code has set, and sends that back. Such an echo keeps the
    exact value from `before`. A real move counts to the three digits that the readout shows.
    """
    if not isinstance(control, widgets.FloatLogSlider | widgets.FloatSlider):
        return control.value
    if isinstance(control, widgets.FloatSlider):
        return before if abs(control.value - before) < _ECHO_STEPS * control.step else rounded(control.value, 3)
    # The handle may not be at `before`: that is rounded, and a key that is held down runs ahead of the kernel.
    from_heard, from_before = (math.log10(control.value / start) / _LOG_STEP for start in (heard, before))
    is_whole_steps = math.isclose(from_heard, round(from_heard), abs_tol=1e-3)
    if is_whole_steps and _ECHO_STEPS < abs(from_heard) < _KEY_STEPS:
        return _after_key(control, before, math.copysign(1, from_heard))
    if abs(from_before) < _ECHO_STEPS:
        return before
    if heard == before and abs(from_before) < _KEY_STEPS:
        return _after_key(control, before, math.copysign(1, from_before))
    return rounded(control.value, 3)


def catch_up(control: widgets.Widget, value: Any) -> None:
    """Move a log slider to the value that a key press stands for."""
    if isinstance(control, widgets.FloatLogSlider) and rounded(control.value, 3) != rounded(value, 3):
        control.value = value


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
