"""What an exercise can ask for: quantities to calculate, and measures of a design."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from loopbook.analysis import dominance, interaction
from loopbook.analysis.frequency import settling_scale, steady_gain
from loopbook.analysis.loop import Loop
from loopbook.display import rounded
from loopbook.methods import dynamic_detuning, interaction_locus, layered, sequential
from loopbook.methods.comparison import starting_lambdas
from loopbook.methods.single_loop import own_gain, ultimate
from loopbook.model.building import diag
from loopbook.model.transfer import Transfer


def _ultimate_gains(plant: Transfer) -> list[float]:
    return [ultimate(plant, i)[0] for i in range(plant.shape[0])]


@lru_cache(maxsize=4)
def givens(plant: Transfer) -> dict[str, float]:
    """Return the numbers that a prompt may name: each loop's $k1, $k2, ..., and for two loops $lambda1 and $lambda2."""
    gains = [k / 3 if math.isfinite(k) else 3 / own_gain(plant, i) for i, k in enumerate(_ultimate_gains(plant))]
    numbers = {f"k{i + 1}": k for i, k in enumerate(gains)}
    if plant.shape == (2, 2):
        numbers |= {f"lambda{i + 1}": 2 * value for i, value in enumerate(starting_lambdas(plant))}
    return {name: rounded(value, 3) for name, value in numbers.items()}


def _proportional(plant: Transfer, given: dict[str, float]) -> Loop:
    return Loop(plant, diag([given[f"k{i + 1}"] for i in range(plant.shape[0])]))


def _liu(plant: Transfer, given: dict[str, float]) -> dynamic_detuning.Design:
    return dynamic_detuning.design(plant, (given["lambda1"], given["lambda2"]))


def _ratio(plant: Transfer, at: str) -> float:
    column = layered.decoupling_column(plant, 0, at)
    return float(column[1] / column[0])


@dataclass(frozen=True)
class Quantity:
    compute: Callable[[Transfer, dict[str, float]], Any]
    how: str
    """The working, for the teacher's solutions."""


QUANTITIES = {
    "relative_gain": Quantity(
        lambda g, _: interaction.rga(g)[0, 0], "Element 11 of G(0) times element 11 of its inverse."
    ),
    "niederlinski": Quantity(lambda g, _: interaction.niederlinski(g), "det G(0) over the product of its diagonal."),
    "column_ratios": Quantity(
        lambda g, _: dominance.ratios(steady_gain(g)),
        "In each column of |G(0)|, the other entries' sum over the diagonal one.",
    ),
    "ultimate_gains": Quantity(
        lambda g, _: _ultimate_gains(g), "Find where the phase of g_ii has fallen by 180°; take −1/g_ii."
    ),
    "liu_gains": Quantity(
        lambda g, given: [pid.kc for pid in _liu(g, given).settings], "dynamic_detuning.design(G, (λ1, λ2)).settings."
    ),
    "liu_radius": Quantity(
        lambda g, given: dynamic_detuning.radius_test(_liu(g, given).loop).peak,
        "dynamic_detuning.radius_test(design.loop).peak.",
    ),
    "pair_coupling": Quantity(
        lambda g, _: interaction_locus.coupling(g, 0.0, (0, 1)).real, "g12 g21/(g11 g22) at s = 0."
    ),
    "locus_start": Quantity(
        lambda g, _: 1 - interaction.niederlinski(g), "Every M_i(0) is 1, so Y(0) = 1 − det G(0)/∏g_ii(0)."
    ),
    "seen_gain": Quantity(
        lambda g, given: sequential.seen_gain(_proportional(g, given).only([0]), 1),
        "g22 − k1 g21 g12/(1 + k1 g11) at s = 0.",
    ),
    "high_frequency_ratio": Quantity(
        lambda g, _: _ratio(g, "high"), "Set g21 P11 + g22 P21 to zero as s grows, with the delays left aside."
    ),
    "low_frequency_ratio": Quantity(lambda g, _: _ratio(g, "low"), "Set g21 P11 + g22 P21 to zero at s = 0."),
    "gain_margins": Quantity(
        lambda g, given: [m.gain_up for m in _proportional(g, given).margins()],
        "lb.Loop(G, lb.diag([k1, k2])).margins(), field gain_up.",
    ),
}


def horizon(plant: Transfer) -> float:
    return rounded(4 * settling_scale(plant), 3)


def _cross(loop: Loop, end: float) -> float:
    y = loop.step(np.linspace(0, end, 1500), tolerance=1e-3).y
    return float(np.abs(y * (1 - np.eye(y.shape[1]))).max())


@dataclass(frozen=True)
class Measure:
    """`compute` takes a stable loop and the length of a step test."""

    label: str
    at_most: bool
    compute: Callable[[Loop, float], float]


MEASURES = {
    "iae": Measure("total IAE", True, lambda loop, end: float(loop.step([end], tolerance=1e-3).iae.sum())),
    "ms": Measure("Ms", True, lambda loop, _: loop.peak_sensitivity()),
    "cross_response": Measure("largest cross response", True, _cross),
    "gain_margin": Measure("smallest gain margin", False, lambda loop, _: min(m.gain_up for m in loop.margins())),
    "phase_margin": Measure("smallest phase margin, °", False, lambda loop, _: min(m.phase for m in loop.margins())),
    "locus_gain": Measure("ΔK, dB", False, lambda loop, _: interaction_locus.margins(loop).gain_db),
    "locus_phase": Measure("Δψ, °", False, lambda loop, _: interaction_locus.margins(loop).phase),
}
