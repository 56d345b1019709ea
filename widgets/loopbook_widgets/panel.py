"""The base of every panel: controls, a verdict in words, and plots that never show an earlier setting."""

import html
import math
import os
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as widgets

import loopbook
from loopbook.analysis.interaction import niederlinski
from loopbook.analysis.loop import Loop, loop_names, stability_of
from loopbook.course.controller_code import as_code
from loopbook.display import text
from loopbook.drawing import GREEN, ORANGE, RED
from loopbook.errors import LoopbookError
from loopbook.model.pid import Settings
from loopbook.model.properties import is_dynamic
from loopbook.model.transfer import Transfer, as_model, square
from loopbook_widgets import controls
from loopbook_widgets.board import Board
from loopbook_widgets.pin import Pin, Setting
from loopbook_widgets.plot import Plot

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
    """

    loop: Loop | None
    verdict: str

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
        super().__init__(plots, [*(widgets.HBox(list(row.values())) for row in rows), status, self._code_line], body)
        for name, control in self.controls.items():
            control.observe(lambda _, name=name: self._moved(name), "value")
        self._values = {name: control.value for name, control in self.controls.items()}
        self._heard = dict(self._values)
        self._react(next(iter(self.controls)))
        self.set(**values)

    def __getattr__(self, name: str) -> Any:
        if name not in self.__dict__.get("controls", ()):
            raise AttributeError(name)
        return self._values[name]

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
        self._quiet = True
        try:
            # In the panel's own order, since a menu resets the sliders that follow it.
            for name in self.controls:
                if values.get(name) is None:
                    continue
                before = self.controls[name].value
                controls.assign(name, self.controls[name], values[name])
                if self.controls[name].value != before:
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
            self._code_line.value = _code_html(self.code)

    def _pin_pressed(self, _: Any) -> None:
        self._pin = Pin.of(self._all_plots(), self._settings(), self.verdict) if self._pin_button.value else None
        if not self._quiet:
            self._redraw()

    def _moved(self, name: str) -> None:
        before, control = self._values[name], self.controls[name]
        heard = meant = control.value
        if not self._quiet and controls.is_from_browser(control):
            meant = controls.reading(control, before, self._heard[name])
            self._quiet = True
            controls.catch_up(control, meant)
            self._quiet = False
        self._values[name], self._heard[name] = meant, heard
        if not self._quiet and meant != before:
            self._redraw(name)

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
        plots = self._all_plots()
        self._quiet, self.loop = True, None
        good, lines = None, ["Something went wrong inside loopbook. The notebook's log has the details."]
        try:
            for plot in plots:
                plot.begin()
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
            self._status.value = _verdict_html(good, [*lines, *remarks])
            self._show_code()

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


def _verdict_html(good: bool | None, lines: Sequence[str]) -> str:
    sign, tint = {True: ("✔", GREEN), False: ("✖", RED), None: ("⚠", ORANGE)}[good]
    look = f"border-left:4px solid {tint};background:{tint}18;padding:3px 8px;line-height:17px;min-height:34px"
    return f'<div class="verdict" style="{look}">{sign} {"<br>".join(map(html.escape, lines))}</div>'


def _code_html(code: str) -> str:
    if not code:
        return "This setting has no line of code."
    # One click selects the whole line.
    line = f'<code class="design-code" style="user-select:all;-webkit-user-select:all">{html.escape(code)}</code>'
    return f'<div style="line-height:17px;padding:3px 0">Click, copy, and paste into your answer: {line}</div>'


def pairing_obstacle(plant: Transfer) -> str:
    """Return why a stable plant cannot have integral action in each loop, if its pairing rules that out."""
    index = niederlinski(plant)
    if index > 0:
        return ""
    return f"Niederlinski's index is {index:.2g}, so no design of this method is stable. Pair the inputs differently."


def settings_words(settings: Sequence[Settings]) -> str:
    """Return a sentence for each loop, with the terms that its controller has."""
    sentences = []
    for i, pid in enumerate(settings, 1):
        terms = [f"kc {pid.kc:.4g}"]
        if pid.ti < math.inf:
            terms.append(f"ti {pid.ti:.4g}")
        if pid.td:
            terms.append(f"td {pid.td:.3g}")
        sentences.append(f"Loop {i}: {', '.join(terms)}.")
    return " ".join(sentences)


def margin_words(gains: Sequence[float], phases: Sequence[float]) -> str:
    """Return the loops' gain margins and phase margins, in degrees, as a sentence."""
    noun = "margins" if len(gains) > 1 else "margin"
    angles = [f"{text(phase, 3)}°" if phase < math.inf else text(phase, 3) for phase in phases]
    return f"Gain {noun} {text(gains, 3)}; phase {noun} {', '.join(angles)}."


def loop_verdict(loop: Loop, failures: bool = True) -> str:
    """Return stability, margins, and what happens if a loop fails, in one line."""
    verdict = stability_of(loop)
    if not verdict.stable:
        return verdict.reason
    margins, count = loop.margins(), loop.plant.shape[0]
    words = f"Stable. {margin_words([m.gain_up for m in margins], [m.phase for m in margins])}"
    if not failures:
        return words
    fragile = [i for i in range(count) if not stability_of(loop.only([j for j in range(count) if j != i]))]
    if fragile:
        return f"{words} Not stable if loop {loop_names(fragile).replace(', ', ' or ')} fails."
    return f"{words} Survives the loss of any one loop."
