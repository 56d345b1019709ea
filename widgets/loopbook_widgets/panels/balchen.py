"""The panel for Balchen."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from loopbook.analysis.frequency import horizon, stable_plant
from loopbook.analysis.loop import Loop, loop_names, stability_of
from loopbook.analysis.response import Scenario
from loopbook.course.panel_defaults import BALCHEN_GAIN_MARGIN, ultimate_controllers
from loopbook.display import text
from loopbook.drawing import (
    BLUE,
    CIRCLE,
    GREEN,
    GREY,
    ORANGE,
    Window,
    add_locus,
    phase_and_db,
    time_label,
    window_around,
)
from loopbook.methods import balchen as method
from loopbook.methods.balchen.interaction_locus import Verdict
from loopbook.methods.balchen.locus_margins import LocusMargins
from loopbook.model.building import diag
from loopbook.model.transfer import Transfer
from loopbook.papers.balchen import examples as paper
from loopbook.papers.plants import MIXING
from loopbook_widgets import controls, drawing
from loopbook_widgets.panel import Panel, checked_plant
from loopbook_widgets.plot import Plot
from loopbook_widgets.verdicts import PENDING, pairing_obstacle

# A locus that goes further than this from the origin may leave the plot, so that +1 stays easy to see.
_FARTHEST_SHOWN = 6.0
_NO_MARGINS = LocusMargins(*[np.nan] * 4)
# Notebooks written for release 0.1.0 give the nominal design this name.
_RELEASED_NOMINAL = "nominal (figure 3)"


class Balchen(Panel):
    """Balchen's interaction locus Y ∏M, as the damping of each single loop is changed.

    Parameters
    ----------
    plant
        A stable plant of 2 to 6 loops. By default, the paper's mixing process. On your own plant each loop is PI,
        delays are exact, and ζ stands for the gain margin shown beside it.
    values
        Starting values of the controls below, by name. Each control is also an attribute, to read or to set.

    Other Parameters
    ----------------
    design
        A preset for every ζ, which stays drawn for comparison once a ζ is changed: "nominal (figure 5)",
        "ζ₃ = 2 (figure 5)", "ζ₂ = 2 (figure 6)", "ζ₂ = ζ₃ = 0.8 (figure 7)" or "ζ₂ = ζ₃ = 1 (figure 7)". On your own
        plant, "gain margins of 2", of 3 or of 4. "nominal (figure 3)" is accepted as another name for the first.
    delays
        "paper" for the paper's approximate M, or "exact".
    setpoint
        The output whose setpoint steps, counted from 1.
    zeta1, zeta2, ...
        The damping ratio ζ of each loop alone, from 0.15 to 3.

    Attributes
    ----------
    loop : Loop or None
        The closed loop with exact delays, whatever `delays` is. None if the setting is impossible.
    verdict : str
        The text above the plots.

    References
    ----------
    Balchen (1991).

    Examples
    --------
    >>> from loopbook_widgets import Balchen
    >>> panel = Balchen(delays="exact", zeta2=2)
    >>> panel.loop.stability().stable
    False
    >>> panel.set(zeta1=2, zeta3=2)
    >>> panel.loop.stability().stable
    True
    """

    def __init__(self, plant: Transfer | str | None = None, **values: Any) -> None:
        self._users_plant = checked_plant(plant)
        self._plant = stable_plant(self._users_plant or MIXING, "Balchen's method")
        count = self._plant.shape[0]
        self._designs: dict[str, Sequence[float]] = dict(paper.DESIGNS)
        self._w, self._end = np.r_[np.linspace(1e-4, 0.0038, 12), np.geomspace(0.004, 2.5, 320)], 400.0
        if self._users_plant is not None:
            self._designs = {f"gain margins of {m}": [paper.damping(m)] * count for m in (BALCHEN_GAIN_MARGIN, 3, 4)}
            self._ultimate = ultimate_controllers(self._plant)
            self._w, self._end = drawing.band(self._plant, 30, 30, 420), horizon(self._plant, 12)
        self._plane = Plot("Y ∏M in the complex plane", height=200)
        self._chart = Plot("Y ∏M on a Nichols chart", height=200)
        self._vectors, self._outputs = Plot("∏M against 1/Y", height=200), Plot("Responses", height=200)
        delays = [("exact", "exact")]
        if self._users_plant is None:
            delays.insert(0, ("the paper's approximate M", "paper"))
        choices = {
            "design": controls.menu("design", self._designs),
            "delays": controls.menu("delays", delays),
            "setpoint": controls.menu("step in", [(name, i + 1) for i, name in enumerate(self._plant.outputs)]),
        }
        sliders = [(f"zeta{i + 1}", controls.log_slider("ζ", 1, 0.15, 3)) for i in range(count)]
        rows = [choices, *(dict(sliders[i : i + 3]) for i in range(0, count, 3))]
        super().__init__(rows, [[self._plane, self._chart], [self._vectors, self._outputs]], {"setpoint": 2} | values)

    def set(self, **values: Any) -> None:
        if self._users_plant is None and values.get("design") == _RELEASED_NOMINAL:
            values["design"] = "nominal (figure 5)"
        super().set(**values)

    def _react(self, name: str) -> None:
        if name == "design":
            self._put(**{f"zeta{i + 1}": zeta for i, zeta in enumerate(self._designs[self.design])})

    def _obstacle(self) -> str:
        return self._keep("obstacle", lambda: pairing_obstacle(self._plant))

    def _closed(self, zetas: Sequence[float], exact: bool) -> Loop:
        if self._users_plant:
            controllers = [ultimate / paper.gain_margin(zeta) for ultimate, zeta in zip(self._ultimate, zetas)]
            return Loop(self._users_plant, diag(controllers))
        return paper.exact(zetas) if exact else paper.approximate(zetas)

    def _draw(self) -> tuple[bool | None, list[str]]:
        exact, w = self.delays == "exact", self._w
        zetas = [getattr(self, f"zeta{i + 1}") for i in range(self._plant.shape[0])]
        for i, zeta in enumerate(zetas):
            self.controls[f"zeta{i + 1}"].description = f"ζ{controls.SUBSCRIPTS[i]} (GM {paper.gain_margin(zeta):#.3g})"
        controls.mark_changed(self.controls["design"], zetas != list(self._designs[self.design]))
        model = self._closed(zetas, exact)
        self.loop = model if exact else self._closed(zetas, True)
        verdict, locus = None if self._is_moving else method.analyze(model), method.locus(model, w)
        margins = verdict.margins if verdict else _NO_MARGINS
        rival = self._keep(
            (self.design, exact), lambda: method.locus(self._closed(self._designs[self.design], exact), w)
        )
        chart = phase_and_db(locus, -100)
        self._draw_plane(locus, rival)
        self._draw_chart(chart, phase_and_db(rival, -100), margins)
        self._draw_vectors(model, chart, margins)
        self._draw_response(zetas, model)
        return self._words(model, verdict)

    def _window(self) -> Window:
        """Return a view that holds the unit circle and the least damped preset's locus."""
        least_damped = next(iter(self._designs.values()))
        locus = method.locus(self._closed(least_damped, True), self._w)
        return window_around(np.r_[CIRCLE, locus[np.abs(locus) < _FARTHEST_SHOWN]], 2.2, zoom_out=1.2)

    def _draw_plane(self, locus: np.ndarray, rival: np.ndarray) -> None:
        self._plane.plane(*self._keep("window", self._window))
        self._plane.guide("circle", CIRCLE)
        self._plane.reference("rival", rival, None, GREY, "design")
        add_locus(self._plane, "now", self._w, locus, BLUE, most=3)
        self._plane.critical(1)

    def _draw_chart(self, chart: np.ndarray, rival: np.ndarray, margins: LocusMargins) -> None:
        """Draw the loci, whose points are given as phase + j dB, and the margins."""
        self._chart.axes((-600, 30 if chart[0].real > -90 else -140), (-20, 20), "phase, °", "magnitude, dB")
        self._chart.reference("rival", rival, None, GREY)
        add_locus(self._chart, "now", self._w, chart, BLUE, most=3)
        for key, crossover, tint in (("ΔK", margins.phase_crossover, GREEN), ("Δψ", margins.gain_crossover, ORANGE)):
            if crossover >= 0:
                point = np.interp(crossover, self._w, chart)
                nearest_critical = 360 * np.round(point.real / 360) + 0j
                self._chart.segments(key, point, nearest_critical, tint, key, 3)
        self._chart.critical([0, -360], [0, 0])

    def _draw_vectors(self, model: Loop, chart: np.ndarray, margins: LocusMargins) -> None:
        product = phase_and_db(paper.product_of_m(model, self._w), 0)
        inverse_y = product - chart - 360  # in dB and degrees, a quotient is a difference
        self._vectors.axes((-480, 40), (-25, 20), "phase, °", "magnitude, dB")
        first_off_plot = int(np.argmax(product.imag < -25))
        shown = slice(0, first_off_plot or None, 12)
        self._vectors.segments("vectors", product[shown], inverse_y[shown], GREY, "same ω", 0.6)
        if margins.phase_crossover >= 0:
            start, end = (np.interp(margins.phase_crossover, self._w, curve) for curve in (product, inverse_y))
            if abs((start - end).real) < 180:  # at another turn of the phase, the line is not upright
                self._vectors.segments("ΔK", start, end, GREEN, "ΔK", 3)
        add_locus(self._vectors, "m", self._w, product, BLUE, "∏M", most=3)
        add_locus(self._vectors, "y", self._w, inverse_y, ORANGE, "1/Y", most=0)
        self._vectors.points("start", inverse_y[0], None, ORANGE)

    def _draw_response(self, zetas: Sequence[float], model: Loop) -> None:
        i = self.setpoint - 1
        if self._users_plant:
            loop, scale, label = model, np.ones(model.plant.shape[0]), "output"
        else:
            loop = paper.simulated(zetas, self.delays == "exact")
            # The mixing process shows each output as a share of its own setpoint, since their units differ.
            scale, label = paper.SETPOINTS[i] / paper.SETPOINTS, "relative change"
        run = drawing.respond(loop, Scenario(self._end, [(0, i, 1)]), 6 / scale.min(), stability_of(model))
        self._outputs.axes((0, self._end), (-1.5, 3), time_label(self._plant.time_unit), label)
        if run:
            self._outputs.line("now", run.t, run.y[:, -len(scale) :] * scale, label=self._plant.outputs)
        drawing.note_missing_response(self._outputs, run)

    def _words(self, model: Loop, verdict: Verdict | None) -> tuple[bool | None, list[str]]:
        whole = stability_of(model)
        source = "With exact delays" if self.delays == "exact" else "On the paper's M"
        opening = f"{source}: {'stable.' if whole else whole.reason}"
        if verdict is None:
            return whole.stable, [f"{opening} ΔK and Δψ {PENDING}", f"Pairs closed alone {PENDING}"]
        numbers = f"ΔK {text(verdict.margins.gain_db, 3)} dB, Δψ {text(verdict.margins.phase, 3)}°."
        first = " ".join([opening, numbers, *verdict.failed_assumptions])
        groups = [
            f"({loop_names(loops)}) {stability.verdict}"
            for loops, stability in verdict.groups.items()
            if len(verdict.groups) < 4 or not stability
        ]
        lines = [first, f"Pairs closed alone: {'; '.join(groups) or 'all stable, and so are the triples'}."]
        if not whole.stable:
            return False, lines
        return (True if all(verdict.groups.values()) else None), lines
