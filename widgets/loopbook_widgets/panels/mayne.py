"""The panel for Mayne."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from loopbook.analysis.frequency import horizon, settling_scale, stable_plant
from loopbook.analysis.loop import Loop, stability_of
from loopbook.analysis.response import Response, Scenario
from loopbook.course.panel_defaults import mayne_gain
from loopbook.display import rounded, text
from loopbook.drawing import BLUE, COLOURS, GREY, add_locus, colour, frequency_label, time_label, window_around
from loopbook.errors import LoopbookError
from loopbook.methods import mayne as method
from loopbook.methods.mayne.partial_loops import Case, count_seen_zeros, faulty, partial_loop, seen_gain_or_zero
from loopbook.methods.mayne.sequential import Closing
from loopbook.methods.mayne.specification import Specification
from loopbook.methods.mayne.zero_removal import Removal
from loopbook.methods.single_loop import unit_pi_controllers
from loopbook.model.properties import has_delays
from loopbook.model.transfer import Transfer
from loopbook.papers.mayne import examples as paper
from loopbook_widgets import controls, drawing
from loopbook_widgets.panel import MAX_LOOPS, USERS_PLANT, Panel, checked_plant
from loopbook_widgets.panels.mayne_steps import Choice, OpenStep, open_step
from loopbook_widgets.panels.mayne_verdict import Trial, trials_words, zeros_words
from loopbook_widgets.plot import Plot

_CURED = {f"column operation, k₂ = {k}": (Choice(30, -1, 1), Choice(k)) for k in (10, 0.5)}
_AUTOMATIC = "automatic column operations"
# Four rows of controls and two of plots must fit a window 720 pixels high.
_HEIGHT = 168
_ASPECT = 2.8
# Where a return difference is off the plot, its direction is drawn this far from the origin.
_RIM = 1.2


def _example_for(plant: Transfer) -> paper.Example:
    stable = stable_plant(plant, "Mayne's method")
    gains = tuple(mayne_gain(stable, i) for i in range(plant.shape[0]))
    return paper.Example(plant, tuple(unit_pi_controllers(plant)), gains)


def _control_name(fault: method.Fault) -> str:
    return f"{fault.kind}{fault.index + 1}"


def _label(fault: method.Fault) -> str:
    return f"{fault.kind} {fault.index + 1}"


class Mayne(Panel):
    """Mayne's sequential design: close one loop a step, and see what that leaves for the next.

    `source`, `factor`, `lead_ratio`, `lag` and `gain` belong to the current step, and each step remembers its own.

    Parameters
    ----------
    plant
        A stable plant of 2 to 6 loops, all under PI. It joins the examples as "your plant", and is shown first.
    values
        Starting values of the controls below, by name. Each control is also an attribute, to read or to set.

    Other Parameters
    ----------------
    example
        "hidden-zero", "wood-berry", "ogunnaike-ray", "three-heaters" or "your plant".
    design
        A preset for every step, which stays drawn for comparison: "no column operation"; "automatic column
        operations", which has the operations and gains of `sequential.remove_zeros`; and for "hidden-zero" also
        "column operation, k₂ = 10" and "column operation, k₂ = 0.5". An automatic operation that the controls cannot
        hold is named in the verdict, and comes before the one that they set.
    step
        The loop being closed, counted from 1. The earlier ones are closed, and the later ones open.
    transducer1, actuator1, transducer2, ...
        True to test the design with that one part failed as well.
    together
        True to test it also with all the ticked parts failed at once.
    source
        The later column, counted from 1, of which a multiple is added to this step's. It is 0 at the last step.
    factor
        That multiple at steady state, from −2 to 2.
    lead_ratio, lag
        They make the multiple a lead-lag: factor (lead_ratio lag s + 1)/(lag s + 1). The ratio is from −5 to 5, and
        at 1 the multiple is a constant. The lag is in the plant's time unit.
    gain
        This loop's |gain|, from 1/30 to 100 times the example's. It takes the sign that gives negative
        feedback.
    gain_margin
        This loop's least gain margin, with no fault or any ticked one, or NaN if a case is not stable. Setting
        it, to a factor from 1.05 to 30, chooses `gain`.

    Attributes
    ----------
    loop : Loop or None
        The loops up to this step closed, with no fault. None if the setting is impossible.
    shapes : tuple of Transfer
        Each loop's controller at unit gain.
    verdict : str
        The text above the plots.

    References
    ----------
    Mayne (1973).

    Examples
    --------
    >>> from loopbook_widgets import Mayne
    >>> panel = Mayne(example="wood-berry", gain_margin=4)
    >>> round(float(panel.loop.margins()[0].gain_up), 1)
    4.0
    """

    def __init__(self, plant: Transfer | str | None = None, **values: Any) -> None:
        self._examples, self._refusal = dict(paper.EXAMPLES), ""
        plant = checked_plant(plant)
        if plant is not None:
            self._examples = {USERS_PLANT: _example_for(plant)} | self._examples
        self._loci, self._next = (
            Plot("Return difference", height=_HEIGHT),
            Plot("What the next loop sees", height=_HEIGHT),
        )
        self._outputs = Plot("Responses so far", height=_HEIGHT)
        self._left = Plot("Sensitivity", height=_HEIGHT, log_x=True, log_y=True)
        choices = {
            "example": controls.menu("example", self._examples),
            "design": controls.menu("design", ["start"]),
            "step": controls.menu("step", [1]),
        }
        faults = {_control_name(fault): controls.tick(_label(fault)) for fault in method.single_faults(MAX_LOOPS)}
        faults["together"] = controls.tick("also all at once")
        operation = {
            "source": controls.menu("add column", [2]),
            "factor": controls.slider("times", 0, -2, 2, 0.05),
            "lead_ratio": controls.slider("lead ÷ lag", 1, -5, 5, 0.1),
            "lag": controls.log_slider("lag"),
        }
        operation["source"].layout.flex = "0 0 auto"
        gains = {"gain": controls.log_slider("gain"), "gain_margin": controls.log_slider("gain margin", 2, 1.05, 30)}
        plots = [[self._loci, self._next], [self._outputs, self._left]]
        super().__init__([choices, faults, operation, gains], plots, values)
        self.widget.children[2].layout.flex_flow = "row wrap"  # the ticks of four loops or more need two lines

    @property
    def _example(self) -> paper.Example:
        return self._examples[self.example]

    @property
    def shapes(self) -> tuple[Transfer, ...]:
        return self._example.shapes

    def _removal(self) -> Removal:
        plant, shapes = self._example.plant, self._example.shapes
        return self._keep((self.example, _AUTOMATIC), lambda: method.remove_zeros(plant, shapes=shapes))

    def _preset(self, name: str) -> list[Choice]:
        if name == _AUTOMATIC:
            removal = self._removal()
            return [Choice.of(gain, operation) for gain, operation in zip(removal.gains, removal.operations)]
        if name in _CURED:
            return list(_CURED[name])
        return [Choice(abs(gain)) for gain in self._example.gains]

    def _cases(self) -> dict[str, Case]:
        """Return the fault cases that are ticked, by name."""
        faults = method.single_faults(self._example.plant.shape[0])
        ticked = [fault for fault in faults if getattr(self, _control_name(fault))]
        cases: dict[str, Case] = {_label(fault): fault for fault in ticked}
        if self.together and len(ticked) > 1:
            cases["all at once"] = ticked
        return cases

    def _react(self, name: str) -> None:
        self._refusal = ""
        if name == "example":
            self._offer_example()
        if name in ("example", "design"):
            self._choices = self._preset(self.design)
        if name in ("example", "design", "step"):
            self._offer_step()
        if name == "gain_margin":
            self._meet_gain_margin()
        source, first = max(self.source - 1, 0), self._choices[self.step - 1].first
        self._choices[self.step - 1] = Choice(self.gain, self.factor, source, self.lead_ratio, self.lag, first)
        self._disable_idle_controls()

    def _disable_idle_controls(self) -> None:
        """Grey out the parts of the column operation that would change nothing."""
        has_source = self.source > 0
        has_multiple = has_source and self.factor != 0
        self.controls["source"].disabled = self.controls["factor"].disabled = not has_source
        self.controls["lead_ratio"].disabled = not has_multiple
        self.controls["lag"].disabled = not has_multiple or self.lead_ratio == 1

    def _offer_example(self) -> None:
        count, designs = self._example.plant.shape[0], ["no column operation"]
        if self.example == "hidden-zero":
            designs.extend(_CURED)
        controls.offer(self.controls["design"], [*designs, _AUTOMATIC])
        controls.offer(self.controls["step"], [(f"close loop {i}", i) for i in range(1, count + 1)])
        for fault in method.single_faults(MAX_LOOPS):
            tick = self.controls[_control_name(fault)]
            controls.show(tick, fault.index < count)
            tick.description = f"{_label(fault)} fails" if count < 3 else _label(fault)

    def _offer_step(self) -> None:
        count, i = self._example.plant.shape[0], self.step - 1
        choice, magnitude = self._choices[i], abs(self._example.gains[i])
        later_columns = [(f"{j + 1} to {i + 1}", j + 1) for j in range(i + 1, count)]
        controls.offer(self.controls["source"], later_columns or [("none", 0)])
        for name, value, usual in (("factor", choice.factor, 2), ("lead_ratio", choice.lead_ratio, 5)):
            end = max(usual, math.ceil(abs(value)))  # a whole number, so that 0 and 1 stay on the slider's steps
            controls.reach(self.controls[name], -end, end)
        time_scale = rounded(settling_scale(self._example.plant), 2)
        controls.reach(self.controls["lag"], time_scale / 100, time_scale * 10)
        self._put(lead_ratio=choice.lead_ratio, lag=choice.lag or time_scale)
        controls.reach(self.controls["gain"], magnitude / 30, magnitude * 100)
        self._put(gain=choice.gain, factor=choice.factor, source=choice.source + 1 if choice.source else self.source)

    def _meet_gain_margin(self) -> None:
        i = self.step - 1
        try:
            gains, compensator = self._built(self._choices, i + 1)
            faults = list(self._cases().values())
            spec = Specification(self._example.plant, self.gain_margin, faults, self._example.shapes, None, 0)
            gain, _ = spec.choose_gain(gains, range(i), i, compensator)
            self._put(gain=abs(gain))
        except LoopbookError as error:
            self._refusal = str(error)

    def _before(self, choices: list[Choice], i: int) -> OpenStep:
        plant = self._example.plant

        def compute() -> OpenStep:
            gains, compensator = self._built(choices, i) if i else ([0] * plant.shape[0], None)
            return open_step(plant, gains, compensator, i, choices[i])

        return self._keep((self.example, *choices[:i], replace(choices[i], gain=0)), compute)

    def _built(self, choices: list[Choice], steps: int) -> tuple[list[Any], Transfer | None]:
        """Return the controllers and the compensator after so many steps."""
        i = steps - 1
        before = self._before(choices, i)
        return before.closed(i, choices[i].gain, self.shapes[i]), before.compensator

    def _reference(self, w: np.ndarray) -> tuple[np.ndarray, Response | None]:
        """Return the attenuation and the response of the preset design, at this step."""
        plant = self._example.plant
        gains, compensator = self._built(self._preset(self.design), self.step)
        loop = partial_loop(plant, gains, range(self.step), compensator)
        return method.attenuation(loop, w), drawing.respond(loop, self._scenario())

    def _scenario(self) -> Scenario:
        plant = self._example.plant
        gap = self._keep((self.example, "gap"), lambda: horizon(plant, 4 if has_delays(plant) else 12))
        return drawing.setpoint_steps(self.step, gap)

    def _draw(self) -> tuple[bool | None, list[str]]:
        plant = self._example.plant
        w = self._keep(self.example, lambda: drawing.band(plant, 30, 40 if has_delays(plant) else 200, 360))
        is_changed = any(now.effect() != was.effect() for now, was in zip(self._choices, self._preset(self.design)))
        controls.mark_changed(self.controls["design"], is_changed)
        least_margin = math.nan
        try:
            gains, compensator = self._built(self._choices, self.step)
            trials = self._try_and_draw_loci(gains, compensator, w)
            least_margin = np.min([trial.gain_margin for trial in trials])
        finally:
            self.controls["gain_margin"].value = least_margin
        healthy = trials[0]
        self._draw_next(healthy.closing, w)
        zeros = self._zeros_words(healthy.loop, compensator)
        rival_left, rival_run = self._keep((self.example, self.design, self.step - 1), lambda: self._reference(w))
        self._draw_outputs(healthy.loop, rival_run)
        self._draw_left(healthy.loop, w, rival_left)
        lines = [trials_words(trials, self._is_moving), self._refusal or zeros]
        return all(trial.stability.stable for trial in trials), lines

    def _try_and_draw_loci(self, gains: list[Any], compensator: Transfer | None, w: np.ndarray) -> list[Trial]:
        """Try no fault and then each ticked one. Each locus is drawn at once, and stays if a later step fails."""
        plant, i = self._example.plant, self.step - 1
        self._loci.title = f"Return difference t{controls.SUBSCRIPTS[i]}"
        self._loci.plane(1.3, 1, _ASPECT)
        trials = []
        for n, (name, fault) in enumerate({"no fault": None, **self._cases()}.items()):
            loop = partial_loop(plant, gains, range(i + 1), compensator, fault)
            closing = method.close_loops(faulty(plant, fault), gains[: i + 1], w, compensator=compensator)
            add_locus(self._loci, f"t {n}", w, closing.t[:, i], colour(n), name, most=0 if fault else 3)
            if n >= len(COLOURS):
                self._loci.line(f"t {n}", closing.t[:, i], None, colour(n), name, "dashed", w=w)
            stability = stability_of(loop)
            margin = loop.margins()[i].gain_up if stability.stable else math.nan
            trials.append(Trial(name, loop, closing, stability, margin))
            if fault is None:
                self.loop = loop
        self._draw_directions(np.column_stack([trial.closing.t[:, i] for trial in trials]))
        self._loci.critical(0)
        return trials

    def _draw_directions(self, loci: np.ndarray) -> None:
        """Show which way each locus lies while it is off the plot, so that a wide encirclement can be seen."""
        places, size = self._loci.to_pixels(loci), self._loci.size
        is_off = (places.real < 0) | (places.real > size.real) | (places.imag < 0) | (places.imag > size.imag)
        if is_off.any():
            rim = np.where(is_off, _RIM * np.exp(1j * np.angle(loci)), complex(np.nan, np.nan))
            self._loci.line("directions", rim, None, COLOURS, "far off", "dotted", 1.4)

    def _draw_next(self, closing: Closing, w: np.ndarray) -> None:
        plant = self._example.plant
        j = min(self.step, plant.shape[0] - 1)  # the next loop, or the last one if all are closed
        alone, seen = closing.seen[0][:, j, j], closing.seen[j][:, j, j]
        # Near a limit of stability the locus grows without bound, and the view does not follow it there.
        self._next.plane(*window_around(np.r_[alone, seen[np.abs(seen) <= 1.5 * np.abs(alone).max()]], _ASPECT))
        self._next.title = f"What loop {j + 1} sees"
        self._next.reference("open", alone, None, GREY, "all loops open")
        add_locus(self._next, "now", w, seen, BLUE, "earlier loops closed", legend="", most=3)

    def _draw_outputs(self, loop: Loop, rival: Response | None) -> None:
        plant, scenario = self._example.plant, self._scenario()
        self._outputs.axes((0, scenario.end), (-1, 2), time_label(plant.time_unit), "output")
        drawing.outputs(self._outputs, drawing.respond(loop, scenario), plant.outputs, rival, "design")

    def _draw_left(self, loop: Loop, w: np.ndarray, rival: np.ndarray) -> None:
        self._left.axes((w[0], w[-1]), (0.01, 30), frequency_label(self._example.plant.time_unit), "‖S‖")
        self._left.guide("one", w[[0, -1]], [1, 1], "no control")
        self._left.reference("rival", w, rival, GREY, "design")
        self._left.line("now", w, method.attenuation(loop, w), BLUE, "now")

    def _zeros_words(self, loop: Loop, compensator: Transfer | None) -> str:
        i = self.step - 1
        earlier = self._before(self._choices, i).loop
        count = self._keep((earlier, compensator), lambda: count_seen_zeros(earlier, i, compensator))
        words = f"Loop {i + 1} sees {zeros_words(count)} in the right half-plane"
        if i + 1 < self._example.plant.shape[0]:
            next_zeros = self._at_rest(lambda: zeros_words(count_seen_zeros(loop, i + 1, compensator)), "zeros")
            next_gain = text(seen_gain_or_zero(loop, i + 1, compensator), 3)
            words += f"; loop {i + 2} will see {next_zeros}, and a steady-state gain of {next_gain}"
        sentences = [f"{words}."]
        if first := self._choices[i].first:
            sentences.append(f"Before any operation of yours, this step does one of its own: {first.words}.")
        if self.design == _AUTOMATIC and not self._removal().removed:
            sentences.append(self._removal().reason)
        return " ".join(sentences)
