"""The base of every panel: controls, a verdict in words, and plots that never show an earlier setting."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as widgets

import loopbook
from loopbook.analysis.loop import Loop
from loopbook.course.controller_code import as_code
from loopbook.display import text
from loopbook.errors import LoopbookError
from loopbook.model.properties import is_dynamic
from loopbook.model.transfer import Transfer, as_model, square
from loopbook_widgets import controls, later
from loopbook_widgets.board import Board
from loopbook_widgets.number import Number
from loopbook_widgets.pin import Pin, Setting
from loopbook_widgets.plot import Plot
from loopbook_widgets.verdicts import PENDING, code_html, refusal_html, verdict_html
from loopbook_widgets.verdicts import loop_verdict as loop_verdict  # release 0.2.0 has it here

USERS_PLANT = "your plant"
MAX_LOOPS = 6
# A curve is drawn to about a pixel.
DRAWING_TOLERANCE = 3e-3
# Enough results for a user to go back and forth between settings, and few enough to bound the memory.
_MAX_KEPT = 40


def checked_plant(plant: Any) -> Transfer | None:
    """Return the user's model, file or built-in name as a model that a panel can show, or None if they gave none."""
    if isinstance(plant, str | os.PathLike):
        plant = loopbook.load(plant) if plant else None
    if plant is None:
        return None
    if not 2 <= square(plant, "A panel").shape[0] <= MAX_LOOPS:
        raise LoopbookError(f"A panel shows 2 to {MAX_LOOPS} loops. The library itself takes other sizes.")
    return as_model(plant)


class Panel(Board):
    """Read a control as an attribute, such as `panel.lambda1`. Set one likewise, or several at once with `set`.

    `loop` is the current closed loop, or None if the setting is impossible. `verdict` is the text above the plots.
    While `pinned` is True, the curves that were on show when it was set stay behind the present ones.
    `code` is the current controller as a line of code, and while `shows_code` is True it is shown above the plots.

    While a slider moves, `_is_moving` is True, and `_draw` may leave out what is slow and say that it is `PENDING`.
    The panel is drawn again once the slider is at rest, or as soon as code reads it. Code never meets it half changed.
    """

    loop: Loop | None
    verdict: str
    _is_moving, _room = False, ""

    def __init__(
        self,
        rows: Sequence[dict[str, widgets.Widget]],
        plots: Sequence[Sequence[Plot]],
        values: dict[str, Any],
        body: Any = None,
        buttons: Sequence[widgets.Widget] = (),
    ) -> None:
        self.controls = {name: control for row in rows for name, control in row.items()}
        self._status, self._quiet = widgets.HTML(layout={"flex": "1 1 0"}), True
        self.loop, self.verdict, self._kept = None, "", dict[Any, Any]()
        self._pin: Pin | None = None
        self._pin_button = controls.pin_button()
        self._pin_button.observe(self._pin_pressed, "value")
        status = widgets.HBox([self._status, *buttons, self._pin_button], layout={"align_items": "center"})
        self._code_line = widgets.HTML(layout={"display": "none"})
        self._refusal_line = widgets.HTML(layout={"display": "none"})
        above = [*(widgets.HBox(list(row.values())) for row in rows), self._refusal_line, status, self._code_line]
        super().__init__(plots, above, body)
        for name, control in self.controls.items():
            # A changed preset and the preset itself are two entries of a menu, with one value.
            trait = "index" if isinstance(control, widgets.Dropdown) else "value"
            control.observe(lambda _, name=name: self._moved(name), trait)
            if isinstance(control, Number):
                control.observe(lambda change: self._show_refusal(change.new), "refusal")
        self._values = {name: control.value for name, control in self.controls.items()}
        self._react(next(iter(self.controls)))
        self.set(**values)

    def __getattribute__(self, name: str) -> Any:
        if name[0] == "_" or name in ("controls", "widget"):
            return super().__getattribute__(name)
        with later.TURN:
            if name in self.__dict__.get("_values", ()):
                return self._values[name]
            later.finish(self._redraw)
            return super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__dict__.get("controls", ()):
            self.set(**{name: value})
        else:
            super().__setattr__(name, value)

    def set(self, **values: Any) -> None:
        """Set controls by name, and redraw once.

        Parameters
        ----------
        values
            New values of the controls that the panel's docstring lists. None leaves a control as it is. A slider grows
            to hold a value outside its range.

        Examples
        --------
        >>> from loopbook_widgets import Start
        >>> panel = Start()
        >>> panel.set(coupling=0.5, gain_margin=4)
        >>> panel.coupling, panel.loop.stability().stable
        (0.5, True)
        """
        unknown = {name for name, value in values.items() if value is not None} - self.controls.keys()
        if unknown:
            raise LoopbookError(f"There is no control {min(unknown)}. There are {', '.join(self.controls)}.")
        self._change(values, is_moving=False)

    def _point_moved(self, **values: Any) -> None:
        """Set controls from a point that is being dragged."""
        self._change(values, later.can_wait())

    def _change(self, values: dict[str, Any], is_moving: bool) -> None:
        with later.TURN:
            later.cancel(self._redraw)
            self._quiet, self._is_moving = True, is_moving
            try:
                # In the panel's own order, since a menu resets the sliders that follow it.
                for name, control in self.controls.items():
                    if values.get(name) is not None and controls.assign(name, control, values[name]):
                        self._react(name)
            finally:
                self._redraw()

    def checked_loop(self) -> Loop:
        """Return `loop`, or raise the verdict as a `LoopbookError` if the setting or the plant rules a loop out.

        Returns
        -------
        Loop

        Examples
        --------
        >>> from loopbook_widgets import Start
        >>> Start().checked_loop().stability().stable
        True
        """
        if self.loop is None or self._obstacle():
            raise LoopbookError(self._obstacle() or self.verdict)
        return self.loop

    @property
    def pinned(self) -> bool:
        """Whether a design is pinned. Set it to True to pin the present one. Another example takes the pin away."""
        return self._pin is not None

    @pinned.setter
    def pinned(self, wanted: bool) -> None:
        self._pin_button.value = False
        self._pin_button.value = bool(wanted)

    @property
    def code(self) -> str:
        """The line `answer = ...` that builds the present controller, with its settings to four digits.

        A restart of the kernel resets the controls, but not a line that was pasted into a cell. It is empty if the
        setting is impossible, or the controller is sampled.
        """
        if not isinstance(self.loop, Loop) or (self.loop.controller.period and is_dynamic(self.loop.controller)):
            return ""
        return f"answer = {as_code(self.loop.controller)}"

    @property
    def shows_code(self) -> bool:
        """Whether `code` is shown above the plots, ready to copy."""
        return self._code_line.layout.display != "none"

    @shows_code.setter
    def shows_code(self, wanted: bool) -> None:
        controls.show(self._code_line, wanted)
        self._show_code()

    def _show_code(self) -> None:
        if self.shows_code:
            self._code_line.value = code_html(self.code)

    def _pin_pressed(self, _: Any) -> None:
        with later.TURN:
            verdict = self.verdict  # first, since it completes the plots
            self._pin = Pin.of(self._all_plots(), self._settings(), verdict) if self._pin_button.value else None
            if not self._quiet:
                self._redraw()

    def _moved(self, name: str) -> None:
        with later.TURN:
            self._values[name] = self.controls[name].value
            self._show_refusal("")
            if not self._quiet:
                self._is_moving = later.can_wait() and isinstance(self.controls[name], Number)
                self._redraw(name)

    def _show_refusal(self, words: str) -> None:
        """Say why a typed text was not taken, until a control moves."""
        self._refusal_line.value = words and refusal_html(words)
        controls.show(self._refusal_line, bool(words))

    def _put(self, **values: Any) -> None:
        """Set controls from inside a reaction or a redraw."""
        for name, value in values.items():
            controls.assign(name, self.controls[name], value)

    def _keep(self, key: Any, compute: Callable[[], Any]) -> Any:
        """Keep what a slider does not change out of its path."""
        kept = self._kept
        kept[key] = kept.pop(key) if key in kept else compute()
        if len(kept) > _MAX_KEPT:
            del kept[next(iter(kept))]  # the one that has gone unused longest
        return kept[key]

    def _redraw(self, moved: str | None = None) -> None:
        later.cancel(self._redraw)
        plots = self._all_plots()
        self._quiet, self.loop = True, None
        good, lines = None, ["Something went wrong inside loopbook. The notebook's log has the details."]
        try:
            for plot in plots:
                plot.begin(self._is_moving)
            if moved:
                self._react(moved)
            good, lines = self._draw()
        except LoopbookError as error:  # any other error is a fault, and must reach the notebook
            lines = [str(error)]
        finally:
            lines = [*lines, *filter(None, [self._obstacle()])]
            remarks = self._show_pin(plots)
            for plot in plots:
                plot.end()
            self._quiet, self.verdict = False, "\n".join(lines)
            lines += remarks
            # In a drag the verdict keeps the most room that it has needed, so that the plots do not jump.
            words = "\n".join(lines)
            self._room = max(self._room, words, key=len) if self._is_moving else words
            self._status.value = verdict_html(good, lines, self._room if self._is_moving else "")
            self._show_code()
            if self._is_moving:
                later.after_a_pause(self._redraw)
            self._is_moving = False

    def _at_rest(self, words: Callable[[], str], what: str) -> str:
        """Return words that are slow to compute, or say that `what` is pending while a slider moves."""
        return f"{what} {PENDING}" if self._is_moving else words()

    def _show_pin(self, plots: Sequence[Plot]) -> list[str]:
        """Draw the pinned design, if there is one for this example, and return a line about it."""
        settings = self._settings()
        if self._pin and self._pin.settings.get("example") != settings.get("example"):
            self._pin_button.value = False
        if not self._pin:
            return []
        for plot in plots:
            self._pin.draw(plot)
        return [self._pin.words(settings)]

    def _settings(self) -> dict[str, Setting]:
        """Return what each visible control shows."""
        return {
            name: Setting(control.description, getattr(control, "label", None) or text(control.value, 3))
            for name, control in self.controls.items()
            if control.layout.display != "none"
        }

    def _caption(self) -> str:
        """Return the verdict, and then the setting that it is for. A control that adds nothing is left out."""
        phrases = []
        for name, (label, value) in self._settings().items():
            control = self.controls[name]
            if getattr(control, "disabled", False):
                continue
            if isinstance(control.value, bool):
                phrases.append(label if control.value else "")
            elif isinstance(control, widgets.Dropdown):
                phrases.append("" if value == "none" else f"{label} “{value}”".strip())
            else:
                phrases.append(f"{label} = {value}")
        setting = "; ".join(filter(None, phrases))
        return f"{self.verdict}\nDrawn for {setting}." if setting else self.verdict

    def _obstacle(self) -> str:
        """Return why no setting can suit the present plant, if that is known."""
        return ""

    def _react(self, name: str) -> None:
        """Bring the other controls in line with the one that changed."""

    def _draw(self) -> tuple[bool | None, list[str]]:
        """Draw the current setting. Return whether it is good (None for a warning), and the verdict's lines."""
        raise NotImplementedError
