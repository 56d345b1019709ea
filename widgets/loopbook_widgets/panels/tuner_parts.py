"""The Tuner's sliders, its words on decouplers and valves, and its reading of a user's own controller."""

import math
from dataclasses import replace

import ipywidgets as widgets
import numpy as np

from loopbook.analysis.loop import Loop
from loopbook.display import rounded, text
from loopbook.errors import LoopbookError
from loopbook.model.transfer import Transfer
from loopbook.tuning.assessment import Proposal, proposal_of
from loopbook.tuning.comparison import Comparison
from loopbook.tuning.scaling import time_scales
from loopbook_widgets import controls
from loopbook_widgets.panel import MAX_LOOPS

# A loop's sliders reach this factor beyond the designs.
_REACH = 4
# Settings that are read off a controller's coefficients are right to so many digits. The rest is rounding.
_TRUE_DIGITS = 12


def has_derivative(result: Comparison) -> bool:
    return result.goal.has_derivative or any(pid.td for design in result.designs.values() for pid in design.settings)


def plot_height(loops: int, form: str) -> int:
    """Return the plots' height, in pixels. They give up room to each further row of sliders."""
    rows = math.ceil(loops / 2) if form == "PI" else loops
    return max(170, 250 - 32 * (rows - 1))


def loop_sliders(result: Comparison) -> list[dict[str, widgets.Widget]]:
    """Return the rows of sliders for the loops' settings. More loops than a panel has room for get none.

    Their ranges hold every design, since a browser answers a change of range with the value that it had before.
    """
    plant = result.goal.plant
    sliders: list[tuple[str, widgets.Widget]] = []
    for i, mark in enumerate(controls.SUBSCRIPTS[: plant.shape[0]] if plant.shape[0] <= MAX_LOOPS else ""):
        settings = [design.settings[i] for design in result.designs.values()]
        gains, times, derivatives = np.abs([(pid.kc, pid.ti, pid.td) for pid in settings]).T.tolist()
        times = [time for time in times if time < math.inf] or [time_scales(plant, i, i).response_time]
        for name, label, values in (("gain", f"|kc{mark}|", gains), ("ti", f"ti{mark}", times)):
            slider = controls.log_slider(label, values[0], min(values) / _REACH, max(values) * _REACH)
            sliders.append((f"{name}{i + 1}", slider))
        if has_derivative(result):
            longest = rounded(2 * max(*derivatives, time_scales(plant, i, i).dead_time / 2), 1)
            sliders.append((f"td{i + 1}", controls.slider(f"td{mark}", 0, 0, longest, longest / 100)))
    width = 3 if has_derivative(result) else 4
    for _, slider in sliders:
        slider.layout.flex, slider.layout.max_width = "1 1 0", f"calc({100 / min(width, len(sliders))}% - 16px)"
    return [dict(sliders[k : k + width]) for k in range(0, len(sliders), width)]


def own_proposal(plant: Transfer, controller: Transfer) -> Proposal:
    """Return the settings of a user's controller, with any decoupler scaled to have ones on its diagonal."""
    settings, decoupler, _ = proposal_of(Loop(plant, controller).controller)
    if not settings:
        raise LoopbookError(
            "The sliders take P, PI or PID loops, alone or behind a static decoupler, and this controller has another "
            "form. Study it with lb.load_design and lb.compare."
        )
    scales = np.ones(len(settings))
    if decoupler is not None:
        scales = np.where(np.diag(decoupler), np.diag(decoupler), 1)
        decoupler = decoupler / scales
    scaled = [replace(pid, kc=pid.kc * scale) for pid, scale in zip(settings, scales)]
    tidy = [
        replace(pid, **{term: rounded(getattr(pid, term), _TRUE_DIGITS) for term in ("kc", "ti", "td")})
        for pid in scaled
    ]
    return Proposal(tuple(tidy), decoupler, "Your own settings.")


def decoupler_words(plant: Transfer, decoupler: np.ndarray) -> str:
    """Return each input as the sum of the controllers' outputs that it is."""
    equations = []
    for name, row in zip(plant.inputs, decoupler.tolist()):
        terms = [f"{gain:.4g} v{i}" for i, gain in enumerate(row, 1) if gain]
        equations.append(f"{name} = {' + '.join(terms).replace('+ -', '− ') or '0'}")
    return f"These settings need a decoupler. With v1, v2, … the controllers' outputs: {'; '.join(equations)}."


def limit_words(plant: Transfer, ranges: np.ndarray, spans: np.ndarray | None) -> str:
    """Return the limits in the valves' own units, and the `spans` if the limits are shares of them."""
    phrases = []
    for j, (name, (low, high, rate)) in enumerate(zip(plant.inputs, ranges.T.tolist())):
        parts = []
        if math.isfinite(low) or math.isfinite(high):
            parts.append(f"±{text(high, 3)}" if low == -high else f"{text(low, 3)} to +{text(high, 3)}")
        if math.isfinite(rate):
            parts.append(f"at {text(rate, 3)} per {plant.time_unit or 'time unit'}")
        if parts and spans is not None:
            parts.append(f"(span {text(float(spans[j]), 3)})")
        if parts:
            phrases.append(" ".join([name, *parts]))
    words = f"From its operating point a valve can move: {', '.join(phrases)}."
    if spans is not None and not plant.input_spans:
        words += " The plant states no input spans, so these are estimated from its gains."
    return words
