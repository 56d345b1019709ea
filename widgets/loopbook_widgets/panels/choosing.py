"""The panel that compares the methods at equal robustness."""

from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
import numpy as np

from loopbook.analysis.loop import Loop, stability_of
from loopbook.analysis.response import Scenario
from loopbook.display import rounded
from loopbook.drawing import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY, span, time_label
from loopbook.errors import LoopbookError
from loopbook.model.building import delay, matrix, s
from loopbook.model.perturbation import perturb
from loopbook.model.transfer import Transfer
from loopbook.papers.plants import PLANTS, lagged
from loopbook.progress import Progress, as_html, reporting
from loopbook.tuning.assessment import FRAGILE_MS
from loopbook.tuning.specification import Specification, specify
from loopbook.tuning.trade_off import LEAST_MS, MOST_MS, Point, TradeOff, loop_of, sweep
from loopbook_widgets import controls, drawing
from loopbook_widgets.panel import USERS_PLANT, Panel, checked_plant
from loopbook_widgets.plot import Plot
from loopbook_widgets.verdicts import PENDING, settings_words


def _example(model: Any) -> Transfer:
    """Return the model with spans that make each typical step in a setpoint 1."""
    plant = matrix(model, time_unit="min")
    return matrix(plant, output_spans=[10] * plant.shape[0])


EXAMPLES = {
    "strongly interacting": _example(PLANTS["wood-berry"]),
    "mild": _example([[lagged(2, 10, 1), lagged(0.5, 12, 3)], [lagged(0.4, 9, 3), lagged(1.5, 8, 2)]]),
    "ill-conditioned": _example(PLANTS["ill-conditioned"] * delay(1)),
    # Ms compares the outputs with each other, so each is divided by a typical step.
    "3 × 3": _example(np.diag([1, 1 / 2, 1 / 30]) @ PLANTS["ogunnaike-ray"]),
    "unstable": _example([[2 * delay(0.5) / (10 * s - 1), lagged(0.6, 8, 1)], [lagged(0.5, 6, 2), lagged(1.5, 5, 1)]]),
}
_METHODS = {
    "blt": ("BLT", RED, "solid"),
    "simc": ("SIMC", RED, "dotted"),
    "mayne": ("Mayne", BLUE, "solid"),
    "jensen": ("Jensen", SKY, "dashed"),
    "balchen": ("Balchen", GREEN, "solid"),
    "liu": ("Liu", ORANGE, "dashdot"),
    "tsay": ("Tsay", PINK, "solid"),
    "optimal": ("optimal", GREY, "solid"),
}
"""Each method's name, colour and dash."""
_ERRORS: dict[str, Callable[[Transfer, float], Transfer]] = {
    "gains and delays": lambda plant, error: perturb(plant, gain=1 + error, delay=1 + error),
    "cross gains up, direct down": lambda plant, error: perturb(
        plant, gain=1 + error - 2 * error * np.eye(*plant.shape)
    ),
    "valve 1 up, the rest down": lambda plant, error: perturb(
        plant, gain=np.where(np.indices(plant.shape)[1], 1 - error, 1 + error)
    ),
}
# The ranking shows so many per cent above the optimum. The names stand left of −100 %, where no bar can reach.
_MOST_EXCESS, _NAMES_AT = 200, -160
# The plot of the curves is high enough to show each one down to this Ms.
_LOW_MS = 1.3
# The examples' curves take seconds, so all panels share them.
_SWEPT: dict[Transfer, tuple[Specification, TradeOff]] = {}


class Choosing(Panel):
    """Every method's IAE against Ms, and the designs that have one Ms, tried on a plant that differs from the model.

    Parameters
    ----------
    plant
        A square model of your own, which joins the examples. Ms is in its units, so scale its outputs alike.
    values
        Starting values of the controls below, by name. Each control is also an attribute, to read or to set.

    Other Parameters
    ----------------
    example
        "strongly interacting", "mild", "ill-conditioned", "3 × 3", "unstable", or "your plant".
    method
        The design to try: "blt", "simc", "mayne", "jensen", "balchen", "liu", "tsay" or "optimal".
    ms
        The peak sensitivity that is asked for, from 1.2 to 3.
    error_in
        "gains and delays", "cross gains up, direct down", or "valve 1 up, the rest down".
    error
        By how many per cent the plant differs from the model in that way.

    Attributes
    ----------
    plant : Transfer
        The model.
    scenario : Scenario
        The steps for which the IAE is measured.
    controllers : dict
        By method, the PI controller of least IAE with at most that Ms, as `compare` takes them.
    loop : Loop or None
        The chosen design on the plant with its error.

    Examples
    --------
    >>> from loopbook_widgets import Choosing
    >>> panel = Choosing(example="unstable", method="jensen", ms=2)
    >>> list(panel.controllers), round(panel.loop.peak_sensitivity(), 1)
    (['jensen', 'optimal'], 2.0)
    """

    def __init__(self, plant: Transfer | None = None, **values: Any) -> None:
        own = checked_plant(plant)
        self._plants = ({} if own is None else {USERS_PLANT: own}) | EXAMPLES
        self._is_open = False
        self._curves = Plot("Performance against robustness", height=415, log_y=True)
        self._ranking, self._outputs = Plot("At this Ms", height=200), Plot("Responses", height=185)
        rows = [
            {
                "example": controls.menu("plant", self._plants),
                "method": controls.menu("try", [(look[0], method) for method, look in _METHODS.items()]),
                "ms": controls.slider("Ms asked for", 2, LEAST_MS, MOST_MS, 0.02),
            },
            {"error_in": controls.menu("model error in", _ERRORS), "error": controls.slider("error, %", 0, -40, 40, 1)},
        ]
        beside = widgets.VBox([self._ranking.box, self._outputs.box], layout={"flex": "1 1 0", "min_width": "0"})
        self._ranking.box.layout.flex = self._outputs.box.layout.flex = "0 0 auto"
        body = widgets.HBox([self._curves.box, beside], layout={"align_items": "flex-end"})
        super().__init__(rows, [[self._curves], [self._ranking, self._outputs]], values, body)
        self._is_open = True

    @property
    def plant(self) -> Transfer:
        return self._plants[self.example]

    @property
    def scenario(self) -> Scenario:
        return self._swept()[0].scenario

    @property
    def controllers(self) -> dict[str, Transfer]:
        designs = {method: curve.design(self.ms) for method, curve in self._swept()[1].curves.items()}
        return {method: design[1].controller for method, design in designs.items() if design}

    def _show_progress(self, what: str, fraction: float) -> None:
        bar = as_html(f"Computing the curves: {what}", fraction)
        self._status.value = f'<div style="min-height:40px">{bar}</div>'

    def _swept(self) -> tuple[Specification, TradeOff]:
        if self.plant not in _SWEPT:
            for plot in self._all_plots():  # the last plant's curves must not stay up meanwhile
                plot.end()
                plot.begin()
            spec = specify(self.plant, max_sensitivity=MOST_MS)
            shown: Progress | None = self._show_progress if self._is_open else None
            with reporting(shown) as progress:
                _SWEPT[self.plant] = spec, sweep(spec, progress)
        return _SWEPT[self.plant]

    def _draw(self) -> tuple[bool | None, list[str]]:
        spec, (curves, skipped) = self._swept()
        if not curves:
            raise LoopbookError(f"No method gives a stable design. {skipped['optimal']}")
        readings = {method: curve.read(self.ms) for method, curve in curves.items()}
        self._draw_curves()
        self._draw_ranking(readings)
        self._outputs.axes((0, spec.scenario.end), self._output_limits(), time_label(self.plant.time_unit), "output")
        name = _METHODS[self.method][0]
        if self.method in skipped:
            return None, [f"{name} does not apply. {skipped[self.method]}"]
        design = self._design(self.method)
        if design is None:
            lowest = min(point.ms for point in curves[self.method].points)
            return None, [f"{name} cannot reach an Ms of {self.ms:.3g} here. The least on its curve is {lowest:.2f}."]
        point, nominal = design
        knob = f"{curves[self.method].knob} = {point.knob:.3g}"
        return self._try(point, nominal, f"{name}, with {knob}. {settings_words(point.proposal.settings)}")

    def _design(self, method: str) -> tuple[Point, Loop] | None:
        curve = self._swept()[1].curves.get(method)
        if curve and self._is_moving and (self.example, method, self.ms) not in self._kept:
            point = curve.read(self.ms)  # at rest, it is corrected by the exact Ms
            return point and (point, loop_of(self.plant, point))
        return self._keep((self.example, method, self.ms), lambda: curve.design(self.ms)) if curve else None

    def _real_plant(self) -> Transfer:
        if not self.error:
            return self.plant
        key = (self.example, self.error_in, self.error)
        return self._keep(key, lambda: _ERRORS[self.error_in](self.plant, self.error / 100))

    def _try(self, point: Point, nominal: Loop, title: str) -> tuple[bool | None, list[str]]:
        """Try a design on the plant with its error, beside the optimum."""
        spec, real = self._swept()[0], self._real_plant()
        self.loop = Loop(real, nominal.controller) if self.error else nominal
        run = drawing.respond(self.loop, spec.scenario)
        optimum = None if self._is_moving else self._design("optimal")
        rival = drawing.respond(Loop(real, optimum[1].controller), spec.scenario) if optimum else None
        drawing.outputs(self._outputs, run, self.plant.outputs, rival if self.method != "optimal" else None, "optimal")
        self._curves.points("model", point.ms, point.iae, _METHODS[self.method][1], "as designed", "circle", 110)
        words = f"With the error of {self.error:+g} %" if self.error else "With the model"
        if not (verdict := stability_of(self.loop)):
            return False, [title, f"{words}: {verdict.reason}"]
        if self._is_moving:
            return True, [title, f"{words}: stable. Ms, IAE and the optimum's response {PENDING}"]
        ms, iae = self.loop.peak_sensitivity(), spec.scaled_iae(run.iae if run else spec.iae(self.loop))
        if self.error:
            chart = self._curves
            x, y = min(ms, MOST_MS + 0.25), min(iae, 0.95 * max(chart.y.limits or ()))  # it stays in view
            chart.line("moved", [point.ms, x], [point.iae, y], GREY, width=1.2)
            chart.points("real", x, y, _METHODS[self.method][1], "with the error", "diamond", 110)
        is_fragile = ms > max(FRAGILE_MS, 1.01 * self.ms)
        return None if is_fragile else True, [title, f"{words}: stable, with Ms {ms:.3g} and IAE {rounded(iae, 3):g}."]

    def _output_limits(self) -> tuple[float, float]:
        steps = np.array([size for _, _, size in self.scenario.setpoints])
        return span(1.7 * steps, -0.7 * steps)

    def _draw_curves(self) -> None:
        plot, curves = self._curves, self._swept()[1].curves
        lowest = min(point.iae for curve in curves.values() for point in curve.points)
        highest = max((curve.read(_LOW_MS) or min(curve.points, key=lambda p: p.ms)).iae for curve in curves.values())
        across, up = (1.1, MOST_MS + 0.3), (lowest / 1.3, highest * 1.2)
        plot.axes(across, up, "Ms: less robust to the right", "IAE")
        plot.guide("asked", [self.ms] * 2, up)
        for method, curve in curves.items():
            name, tint, dash = _METHODS[method]
            x, y = np.array([(point.ms, point.iae) for point in curve.points]).T
            plot.line(method, x, y, tint, name, dash, 4 if method == "optimal" else 1.8)
            if method == "optimal":
                plot.area("beyond", np.column_stack([[*x, x[-1], x[0]], [*y, up[0], up[0]]]), GREY)
                plot.text("beyond words", [x[0]], [1.06 * up[0]], ["no decentralized PI found"])

    def _draw_ranking(self, readings: dict[str, Point | None]) -> None:
        plot, methods = self._ranking, [method for method in _METHODS if method != "optimal"]
        plot.axes(
            (_NAMES_AT, _MOST_EXCESS + 40), (-len(methods) + 0.3, 0.9), "IAE above the optimum, %", "", y_ticks=False
        )
        plot.guide("optimum", [0, 0], [-len(methods), 1])
        if (optimum := readings.get("optimal")) is None:
            plot.text("names", [_NAMES_AT], [0], ["The optimiser has no design with this Ms."])
            return
        heights, places, words = -np.arange(len(methods)) - 0.3, [], []
        for row, method in enumerate(methods):
            point = readings.get(method)
            excess = 100 * (point.iae / optimum.iae - 1) if point else 0.0
            places.append(float(np.clip(excess, 0, _MOST_EXCESS)))
            if point:
                plot.line(method, [0, min(excess, _MOST_EXCESS)], [-row, -row], _METHODS[method][1], width=9)
            words.append(f"{excess:+.0f}" if point else "out of reach" if method in readings else "does not apply")
        plot.text("names", [_NAMES_AT] * len(methods), heights, [_METHODS[method][0] for method in methods])
        plot.text("values", places, heights, words)
