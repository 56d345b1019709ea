"""The panel that sets the methods' designs side by side."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import ipywidgets as widgets
import numpy as np

from loopbook.analysis.limits import Limits, ranges_of
from loopbook.analysis.loop import Loop, stability_of
from loopbook.analysis.response import Response, Scenario
from loopbook.display import rounded, text
from loopbook.drawing import RED, span, time_label
from loopbook.errors import LoopbookError
from loopbook.methods.single_loop import close
from loopbook.model.pid import Settings
from loopbook.model.transfer import Transfer, square
from loopbook.tuning import every_method, trade_off_chart
from loopbook.tuning.assessment import Candidate, Proposal, Review, measure, missing_delays, review
from loopbook.tuning.scaling import STEP_SHARE, step_windows, time_scales
from loopbook.tuning.specification import DEFAULT_NOISE_GAIN
from loopbook_widgets import controls, drawing
from loopbook_widgets.panel import DRAWING_TOLERANCE, Panel
from loopbook_widgets.panels.tuner_parts import decoupler_words, has_derivative, limit_words, loop_sliders, plot_height
from loopbook_widgets.panels.tuner_preview import tune_in_view
from loopbook_widgets.plot import Plot
from loopbook_widgets.verdicts import PENDING, loop_verdict, settings_words

OWN = "yours"
CHANGED_BY_HAND = "Changed by hand from this design"
_WHOLE = "whole run"
_NONE, _ALL, _GIVEN = "none", "all", "as given"
_POINTS = 601
# Signals whose sizes are within this factor of each other can share an axis in their own units.
_ALIKE = 3
# A valve is held back if it is further than this share of its typical step from what it is asked for.
_HELD = 1e-3
# In a narrow window the controls and the plots go on to further lines.
_STYLE = """<style>
.loopbook.tuner > .widget-hbox {flex-wrap: wrap}
.loopbook.tuner > .widget-hbox > .number {min-width: 185px !important}
.loopbook.tuner > .widget-hbox > .widget-dropdown {min-width: min-content !important}
.loopbook.tuner > .widget-hbox > .widget-vbox {min-width: 240px !important}
</style>"""


def _shown_units(sizes: np.ndarray, is_stated: bool, what: str) -> tuple[np.ndarray, str]:
    """Return what to divide signals by, and the name of their axis."""
    if is_stated or sizes.max() > _ALIKE * sizes.min():
        return sizes / STEP_SHARE / 100, f"{what}, % of span"
    return np.ones(len(sizes)), what


class Tuner(Panel):
    """Run `loopbook.tune`, and show its designs side by side, starting with the recommended one.

    Parameters
    ----------
    plant
        A square model.
    methods
        The names of the methods to run. By default, all.
    form
        "PI", "PID" or "series".
    pairing
        The input of each output, counted from 0. By default, output i is paired with input i.
    scenario
        The steps to simulate and to measure IAE by. By default, a step in each setpoint and then on each input.
    max_sensitivity, max_scaled_sensitivity, max_noise_gain
        The bounds that `tune` takes.
    limits
        The valves' `Limits`, with the inputs in the plant's order before pairing. They change the simulation, and
        neither the designs nor the stability verdict.
    own
        A further design, called "yours": a `Proposal`, for the plant as it is paired. `Workbench` opens files by it.
    preview
        A box in which to show the designs as they are found. By default they appear under the cell.
    values
        Starting values of the controls below, by name. Each control is also an attribute, to read or to set.

    Other Parameters
    ----------------
    method
        The design to show: the name of any method that gave a stable one. It resets each loop's sliders.
    rival
        The design to draw behind it: another such name, or "none".
    window
        "whole run", or a close look at one step, such as "setpoint top" or "load reflux".
    factor
        A factor on all the gains, from 0.2 to 5.
    gain1, ti1, td1, gain2, ...
        Each loop's |kc|, ti and, for PID, td, for up to six loops. The sign of kc and the ratio td/tf stay.
    valves
        Which valves have limits: "none", "all", an input's name, or "as given" if there are `limits`.
    limit
        How far those valves can move either way, in per cent of their spans. The verdict gives it in their units.
    slow, rate
        Whether their speed is limited too, and to how many per cent of their spans in one time unit.
    anti_windup
        Whether the integrals track their valves, each with its own ti.

    Attributes
    ----------
    comparison : Comparison
        The whole result of `tune`.
    design : Candidate
        The chosen design as it now stands, with the sliders applied and with its own warnings. It may be unstable.
    loop : Loop
        Its closed loop.
    response : Response or None
        What is drawn, with any limits.
    verdict : str
        The text above the plots.
    on_change
        A function that is called whenever a control has moved.

    Examples
    --------
    >>> from loopbook_widgets import Tuner
    >>> panel = Tuner(lb.load("wood-berry"), methods=["blt"], factor=2)
    >>> [round(float(settings.kc), 2) for settings in panel.design.settings]
    [0.75, -0.15]
    """

    response: Response | None

    def __init__(
        self,
        plant: Transfer,
        *,
        methods: Sequence[str] = every_method.METHODS,
        form: str = "PI",
        pairing: Sequence[int] | None = None,
        scenario: Scenario | None = None,
        max_sensitivity: float | None = None,
        max_scaled_sensitivity: float | None = None,
        max_noise_gain: float = DEFAULT_NOISE_GAIN,
        limits: Limits | None = None,
        own: Proposal | None = None,
        preview: widgets.Box | None = None,
        **values: Any,
    ) -> None:
        self.on_change: Callable[[], None] = lambda: None
        ranges = np.array(ranges_of(limits, square(plant, "Multiloop tuning").shape[1]))
        height = plot_height(ranges.shape[1], form)
        self._outputs, self._moves = Plot("Outputs", height=height), Plot("Control moves", height=height)
        self._trade_off = Plot("Designs", height=height, log_x=True, log_y=True)
        self.comparison = tune_in_view(
            plant,
            methods,
            self._trade_off,
            preview,
            form=form,
            pairing=pairing,
            scenario=scenario,
            max_sensitivity=max_sensitivity,
            max_scaled_sensitivity=max_scaled_sensitivity,
            max_noise_gain=max_noise_gain,
        )
        self._spec = spec = self.comparison.goal
        if own:
            designs = self.comparison.designs | {OWN: self._measured(OWN, own)}
            self.comparison = replace(self.comparison, designs=designs)
        if not self.comparison.designs:
            lines = ["No method gave a stable design.", *self.comparison.remarks(), self.comparison.reason]
            raise LoopbookError(" ".join(lines))
        self._has_derivative = has_derivative(self.comparison)
        self._given = ranges[:, self.comparison.pairing]
        self._windows = {_WHOLE: (0.0, spec.scenario.end), **step_windows(spec.plant, spec.scenario)}
        rows = [self._choices(), *loop_sliders(self.comparison), self._limits(limits is not None)]
        super().__init__(rows, [[self._outputs, self._moves, self._trade_off]], values)
        self.widget.add_class("tuner")
        self.widget.children = [widgets.HTML(_STYLE, layout={"display": "none"}), *self.widget.children]

    def limit_valves(self, limits: Limits) -> None:
        """Simulate with these limits in place of those that the panel was given."""
        self._given = np.array(ranges_of(limits, len(self.comparison.pairing)))[:, self.comparison.pairing]
        self.set(valves=_GIVEN)

    def _choices(self) -> dict[str, widgets.Widget]:
        designs, recommended = self.comparison.designs, self.comparison.recommended

        def rank(name: str) -> tuple[bool, bool, float]:
            # Among fragile designs, the least fragile comes first.
            design = designs[name]
            return (
                name != recommended,
                bool(design.warnings),
                design.scaled_ms if design.warnings else design.scaled_iae,
            )

        return {
            "method": controls.menu("design", sorted(designs, key=rank)),
            "rival": controls.menu("compare", [*sorted(designs, key=lambda name: name != "blt"), _NONE]),
            "window": controls.menu("show", self._windows),
            "factor": controls.log_slider("all gains times", 1, 0.2, 5),
        }

    def _limits(self, are_given: bool) -> dict[str, widgets.Widget]:
        plant = self._spec.plant
        choices = dict.fromkeys([*([_GIVEN] if are_given else []), _NONE, _ALL, *plant.inputs])
        # A valve that makes a typical step in the quickest loop's working time just begins to hold that loop back.
        rate = rounded(100 * STEP_SHARE / min(time_scales(plant, i, i).response_time for i in range(plant.shape[0])), 1)
        return {
            "valves": controls.menu("limited valves", choices),
            "limit": controls.log_slider("± % of span", 15, 2, 200),
            "slow": controls.tick("slow"),
            "rate": controls.log_slider(f"%/{plant.time_unit or 'time'}", rate, rate / 20, rate * 20),
            "anti_windup": controls.tick("anti-windup", True),
        }

    @property
    def _chosen(self) -> Candidate:
        return self.comparison.designs[self.method]

    def _react(self, name: str) -> None:
        if name != "method" or "gain1" not in self.controls:
            return
        for i, pid in enumerate(self._chosen.settings, 1):
            self._put(**{f"gain{i}": abs(pid.kc)})
            self.controls[f"ti{i}"].disabled = pid.ti == math.inf
            if pid.ti < math.inf:
                self._put(**{f"ti{i}": abs(pid.ti)})
            if self._has_derivative:
                self._put(**{f"td{i}": pid.td})

    def _moved_settings(self, i: int, pid: Settings) -> Settings:
        """Return loop i's settings, counted from 1, as its sliders have them."""
        if f"gain{i}" not in self.controls:
            return pid
        kc = math.copysign(getattr(self, f"gain{i}"), pid.kc)
        ti = math.copysign(getattr(self, f"ti{i}"), pid.ti) if pid.ti < math.inf else math.inf
        td = getattr(self, f"td{i}") if self._has_derivative else 0.0
        return Settings(kc, ti, td, pid.tf * (td / pid.td) if pid.tf and pid.td else None)

    def proposal(self) -> Proposal:
        """Return the chosen design with the sliders applied."""
        moved = [self._moved_settings(i, pid) for i, pid in enumerate(self._chosen.settings, 1)]
        settings = tuple(replace(pid, kc=pid.kc * self.factor) for pid in moved)
        note = self._chosen.note
        if settings != self._chosen.settings:
            note = f"{CHANGED_BY_HAND}: {note}"
        return Proposal(settings, self._chosen.precompensator, note)

    def _measured(self, name: str, proposal: Proposal) -> Candidate:
        return measure(name, self._spec, close(self._spec.plant, proposal.settings, proposal.precompensator), proposal)

    @property
    def design(self) -> Candidate:
        return self._measured(self.method, self.proposal())

    def _ranges(self) -> np.ndarray:
        """Return the rows low, high and rate, with a column for each input."""
        if self.valves == _GIVEN:
            return self._given
        is_limited = [self.valves != _NONE and self.valves in (_ALL, name) for name in self._spec.plant.inputs]
        per_cent = np.where(is_limited, self._spec.sizes.inputs / STEP_SHARE / 100, math.inf)
        return np.outer([-self.limit, self.limit, self.rate if self.slow else math.inf], per_cent)

    def _respond(self, loop: Loop, **options: Any) -> Response | None:
        """Return a stable loop's response in the window, and at the end for the IAE; None if it is out of reach."""
        tolerance, scenario = self._spec.tolerance(loop, DRAWING_TOLERANCE), self._spec.scenario
        if tolerance is None:
            return None
        t = np.append(np.linspace(*self._windows[self.window], _POINTS), scenario.end)
        return loop.simulate(scenario, t, tolerance=tolerance, **options)

    def _response_as_tuned(self, name: str) -> Response | None:
        if name not in self.comparison.designs or not self.comparison.designs[name].stable:
            return None
        return self._keep((name, self.window), lambda: self._respond(self.comparison.designs[name].loop))

    def _draw(self) -> tuple[bool | None, list[str]]:
        try:
            return self._draw_design()
        finally:
            self.on_change()

    def _decoupler(self) -> list[str]:
        matrix = self._chosen.precompensator
        return [] if matrix is None else [decoupler_words(self._spec.plant, matrix)]

    def _draw_design(self) -> tuple[bool | None, list[str]]:
        has_sliders = self.valves not in (_NONE, _GIVEN)
        disabled = {"limit": not has_sliders, "slow": not has_sliders, "rate": not (has_sliders and self.slow)}
        for name, is_disabled in (disabled | {"anti_windup": self.valves == _NONE}).items():
            self.controls[name].disabled = is_disabled
        settings, precompensator, _ = self.proposal()
        controls.mark_changed(self.controls["method"], settings != self._chosen.settings)
        self.loop, self.response = close(self._spec.plant, settings, precompensator), None
        if not stability_of(self.loop):
            return self._draw_unstable(self.loop, settings)
        if self._is_moving:
            return self._draw_in_a_drag(self.loop, settings)
        checks = review(self._spec, self.loop)
        linear = self._respond(self.loop)
        iae = self._spec.scaled_iae(linear.iae if linear else self._spec.iae(self.loop))
        self._draw_trade_off((checks.scaled_ms, iae))
        lines = [
            loop_verdict(self.loop, failures=self.loop.plant.shape[0] > 1),
            f"{settings_words(settings)} Scaled IAE {text(rounded(iae, 3))}; scaled Ms {checks.scaled_ms:.3g}.",
            *self._decoupler(),
            self._advice(settings, checks),
        ]
        self.response, leaves_limits = linear, True
        if self._limit_options():
            leaves_limits, words = self._run_with_limits(self.loop, iae)
            spans = None if self.valves == _GIVEN else self._spec.sizes.inputs / STEP_SHARE
            lines.append(limit_words(self._spec.plant, self._ranges(), spans))
            lines.append(f"{words} The stability verdict is for the linear loop only.")
        self._draw_responses(self.response)
        is_sound = leaves_limits and not (checks.warnings or self.comparison.warnings)
        return is_sound or None, [*lines, *self._plant_warnings()]

    def _draw_trade_off(self, now: tuple[float, float] | None = None) -> None:
        trade_off_chart.draw(self._trade_off, self.comparison.designs, self.comparison.recommended, now)

    def _draw_in_a_drag(self, loop: Loop, settings: Sequence[Settings]) -> tuple[bool, list[str]]:
        """Draw a stable loop's response. Its measures and warnings wait for the slider to rest."""
        with contextlib.suppress(LoopbookError):  # the reason is given at rest
            self.response = self._respond(loop, **self._limit_options())
        self._draw_responses(self.response)
        self._draw_trade_off()
        first = loop_verdict(loop, is_moving=True)
        if self._limit_options():
            first += " The stability verdict is for the linear loop only."
        return True, [first, f"{settings_words(settings)} Scaled IAE and Ms {PENDING}", *self._decoupler()]

    def _limit_options(self) -> dict[str, Any]:
        """Return what `simulate` needs to know of the valves, which is nothing if none has a limit."""
        if not np.isfinite(ranges := self._ranges()).any():
            return {}
        return {"limits": Limits(*ranges), "tracking": None if self.anti_windup else math.inf}

    def _draw_unstable(self, loop: Loop, settings: Sequence[Settings]) -> tuple[bool, list[str]]:
        base = self._response_as_tuned(self.method)
        self.response = drawing.respond(loop, self._spec.scenario, 4 * (abs(base.y).max() if base else 1))
        self._draw_responses(self.response)
        self._draw_trade_off()
        words = settings_words(settings)
        if self._limit_options():
            words += " It is drawn without its limits."
        return False, [stability_of(loop).reason, words, *self._decoupler(), *self._plant_warnings()]

    def _run_with_limits(self, loop: Loop, linear_iae: float) -> tuple[bool, str]:
        """Set the response. Return whether every valve is free at the end, and what the limits do."""
        try:
            self.response = run = self._respond(loop, **self._limit_options())
        except LoopbookError as error:  # an unstable plant runs away once its valve is at a limit
            self.response = None
            return False, f"With limits: {error}"
        if run is None:
            return False, "This run is too long to simulate with limits."
        iae = self._spec.scaled_iae(run.iae)
        words = f"With limits the scaled IAE is {text(rounded(iae, 3))}, against {text(rounded(linear_iae, 3))}."
        is_held = np.abs(run.u - run.v)[-1] > _HELD * self._spec.sizes.inputs
        if is_held.any():
            words += f" Still at a limit when the run ends: {', '.join(np.array(loop.plant.inputs)[is_held])}."
        return not is_held.any(), words

    def _draw_responses(self, run: Response | None) -> None:
        plant, sizes, window = self._spec.plant, self._spec.sizes, self._windows[self.window]
        base, rival = self._response_as_tuned(self.method), self._response_as_tuned(self.rival)
        for plot, signal, names, (units, axis) in (
            (self._outputs, "y", plant.outputs, _shown_units(sizes.outputs, bool(plant.output_spans), "output")),
            (self._moves, "u", plant.inputs, _shown_units(sizes.inputs, bool(plant.input_spans), "input")),
        ):
            # The design as tuned sets the axes, so that they stay put while a slider is dragged.
            extent = getattr(base, signal)[:_POINTS] / units if base else 1
            if signal == "u" and self._has_derivative:  # the derivative's brief kicks would dwarf the rest
                extent = np.quantile(extent, [0.02, 0.98], axis=0 if base else None)
            plot.axes(window, span(extent, pad=0.25), time_label(plant.time_unit), axis)
            if rival:
                plot.reference("rival", rival.t, getattr(rival, signal) / units, label=self.rival)
            if run:
                plot.line("now", run.t, getattr(run, signal) / units, label=names)
            if run and signal == "y":
                plot.guide("setpoints", run.t, run.r / units)
            if signal == "u" and len(ends := [end for end in (self._ranges()[:2] / units).flat if math.isfinite(end)]):
                plot.line("limits", window, [ends, ends], RED, "limit", "dashed", 1.0)
            drawing.note_missing_response(plot, run)

    def _advice(self, settings: Sequence[Settings], checks: Review) -> str:
        recommended, reason = self.comparison.recommended, self.comparison.reason
        if checks.warnings:
            return " ".join(["Warning:", *checks.warnings, *([] if recommended else [reason])])
        if self.method == recommended and tuple(settings) == self._chosen.settings:
            caution = missing_delays(self._spec, settings, checks.margins)
            return f"Recommended. {reason.partition('. ')[0]}. {caution}".strip()
        return f"Sound. The recommended design is {recommended}, as it was found." if recommended else "Sound."

    def _plant_warnings(self) -> list[str]:
        return [f"Warning: {' '.join(self.comparison.warnings)}"] if self.comparison.warnings else []
