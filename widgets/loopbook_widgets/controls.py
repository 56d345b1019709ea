"""Controls, sized so that a row of three or four fits a notebook."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import ipywidgets as widgets

from loopbook.display import rounded
from loopbook.errors import LoopbookError, finite, positive
from loopbook_widgets.number import Number, Track

SUBSCRIPTS = "₁₂₃₄₅₆"
# A range is logarithmic if its ends differ by this factor or more.
_LOG_RATIO = 10
_CHANGED = ", changed"


def _look(flex: str) -> dict[str, Any]:
    return {
        "style": {"description_width": "initial"},
        "layout": widgets.Layout(flex=flex, width="auto", min_width="0", margin="1px 8px"),
    }


def slider(label: str, value: float, low: float, high: float, step: float = 0.01) -> Number:
    return Number(label, value, Track(low, high, step))


def log_slider(label: str, value: float = 1.0, low: float = 0.1, high: float = 10.0) -> Number:
    return Number(label, value, Track(low, high))


def menu(label: str, options: Iterable[Any]) -> widgets.Dropdown:
    return widgets.Dropdown(options=list(options), description=label, **_look("1 1 auto"))


def box(label: str, value: float = 0.0) -> Number:
    return Number(label, value)


def open_slider(label: str) -> Number:
    """Return a slider whose box takes any number. `spread` gives it a range."""
    return Number(label, 0.0, Track(-1, 1, 0.02), is_bounded=False)


def tick(label: str, value: bool = False) -> widgets.Checkbox:
    return widgets.Checkbox(value, description=label, indent=False, **_look("0 0 auto"))


def _round_step(span: float) -> float:
    """Return a power of ten, of which the span holds from 30 to 300."""
    return 10.0 ** math.floor(math.log10(span / 30))


def _slider_for(name: str, label: str, knob: tuple[Any, ...]) -> widgets.Widget:
    low, high, *step = (finite(value, f"Each end of {name}") for value in knob)
    if low >= high:
        raise LoopbookError(f"{name} needs its low end first, and then a higher one, not {knob}.")
    if not step and low > 0 and high >= _LOG_RATIO * low:
        return log_slider(label, rounded(math.sqrt(low * high), 3), low, high)
    size = positive(step[0], f"The step of {name}") if step else _round_step(high - low)
    if size > (high - low) / 2:
        raise LoopbookError(f"{name}={knob} is (low, high, step). To set its start, give the function a default.")
    return slider(label, round(low + size * round((high - low) / size / 2), 12), low, high, size)


def for_knob(name: str, label: str, knob: Any, start: Any = None) -> widgets.Widget:
    """Return the control that a knob of `explore` stands for."""
    if isinstance(knob, bool):
        control = tick(label, knob)
    elif isinstance(knob, int | float):
        control = box(label, finite(knob, name))
    elif isinstance(knob, tuple) and len(knob) in (2, 3):
        control = _slider_for(name, label, knob)
    elif isinstance(knob, Mapping) and knob:
        control = menu(label, [(str(words), value) for words, value in knob.items()])
    elif isinstance(knob, list | range) and knob:
        control = menu(label, [(str(value), value) for value in knob])
    else:
        raise LoopbookError(f"{name} must be (low, high), a list of choices, True, False or a number, not {knob!r}.")
    if start is not None and not isinstance(knob, int | float):
        assign(name, control, start)
    return control


def rescale_button(pressed: Callable[[], None]) -> widgets.Button:
    layout = widgets.Layout(flex="0 0 auto", width="72px", margin="2px")
    button = widgets.Button(description="rescale", tooltip="Choose the axes anew, to suit this setting.", layout=layout)
    button.on_click(lambda _: pressed())
    return button


def pin_button() -> widgets.ToggleButton:
    words = "Keep these curves on the plots, to compare the next setting with. Point at any curve to read its values."
    layout = widgets.Layout(flex="0 0 auto", width="64px", margin="2px 8px 2px 2px")
    return widgets.ToggleButton(description="pin", icon="thumb-tack", tooltip=words, layout=layout)


def show(control: widgets.Widget, visible: bool) -> None:
    control.layout.display = "" if visible else "none"  # JupyterLite drops a None on the way


def reach(control: Number, low: float, high: float) -> None:
    """Give a slider a new range."""
    assert control.track
    control.track = replace(control.track, low=low, high=high)


def spread(control: Number, low: float, high: float) -> None:
    """Give a linear slider about this range, in round steps."""
    step = _round_step(high - low)
    control.track = Track(step * math.ceil(low / step), high, step)


def offer(control: widgets.Dropdown, options: Iterable[Any]) -> None:
    """Give a menu new options, and choose the first."""
    control.options = list(options)
    control.index = 0


def mark_changed(presets: widgets.Dropdown, is_changed: bool) -> None:
    """Have a menu say whether its preset was changed by hand. Its value stays, and the preset can be chosen again."""
    options = [option if isinstance(option, tuple) else (str(option), option) for option in presets.options]
    was_marked = options[-1][0].endswith(_CHANGED)
    if is_changed == was_marked == presets.label.endswith(_CHANGED):
        return
    options = options[:-1] if was_marked else options
    index = [value for _, value in options].index(presets.value)
    if is_changed:
        options.append((options[index][0] + _CHANGED, presets.value))
        index = len(options) - 1
    with presets.hold_sync():
        presets.options = options
        presets.index = index


def assign(name: str, control: widgets.Widget, value: Any) -> bool:
    """Set a control from code, and tell whether that changed it. A slider grows to hold the value."""
    if isinstance(control, widgets.Dropdown):
        allowed = [option[1] if isinstance(option, tuple) else option for option in control.options]
        if value not in allowed:
            choices = dict.fromkeys(map(repr, allowed))
            raise LoopbookError(f"{name} is one of {', '.join(choices)}, not {value!r}.")
        before, control.index = control.index, allowed.index(value)
        return control.index != before
    if isinstance(control, widgets.Checkbox):
        if value not in (True, False):
            raise LoopbookError(f"{name} is True or False, not {value!r}.")
        value = bool(value)
    else:
        is_logarithmic = control.track and control.track.step is None
        value = positive(value, name) if is_logarithmic else finite(value, name)
        if control.is_bounded and not control.track.holds(value):
            control.track = control.track.grown_to(value)
    before, control.value = control.value, value
    return value != before
