"""The closed loop taken apart into paths (Jensen, 1981, section 2.2)."""

from dataclasses import dataclass
from itertools import combinations, permutations
from math import prod
from typing import Any

import numpy as np

from loopbook.analysis.frequency import frequency_response
from loopbook.analysis.loop import Loop
from loopbook.display import Result
from loopbook.errors import LoopbookError
from loopbook.numerics import stacks

__all__ = ["by_order", "exact_loci", "primary_paths", "transmittances"]

MAX_EXPANDED_LOOPS = 8


def loop_gain(loop: Loop, w: Any) -> np.ndarray:
    """Return GC at the frequencies `w`."""
    return stacks.product(frequency_response(loop.plant, w), frequency_response(loop.controller, w))


def exact_loci(loop: Loop, w: Any) -> np.ndarray:
    """Return the gain of each loop with the others closed, 1/(F⁻¹)_ii − 1, of shape (len(w), loops)."""
    return stacks.loci(loop_gain(loop, w))


@dataclass(frozen=True, eq=False)
class Transmittances(Result):
    """The closed loop from setpoints is diag(direct + parallel) + interaction (eqs 2.1 to 2.3)."""

    direct: np.ndarray
    parallel: np.ndarray
    interaction: np.ndarray
    disturbance: np.ndarray | None
    open_parallel: np.ndarray
    """With loop i open, what the other loops add to its own element (eqs 2.5 to 2.7), times its gain."""


def transmittances(loop: Loop, w: Any) -> Transmittances:
    gain = loop_gain(loop, w)
    difference = stacks.plus_identity(gain)
    sensitivity = stacks.inverse(difference)
    closed, load = sensitivity @ gain, loop.plant.disturbance
    direct = stacks.diagonal(gain) / stacks.determinant(difference)[..., None]
    return Transmittances(
        direct,
        stacks.diagonal(closed) - direct,
        closed * (1 - np.eye(gain.shape[-1])),
        None if load is None else sensitivity @ frequency_response(load, w),
        stacks.loci(gain) - stacks.diagonal(gain),
    )


def _others(loop: Loop, output: int, setpoint: int) -> list[int]:
    count = loop.plant.shape[0]
    if count > MAX_EXPANDED_LOOPS or not {output, setpoint} <= set(range(count)):
        raise LoopbookError(f"Expansions take up to {MAX_EXPANDED_LOOPS} loops, and indices from 0 to {count - 1}.")
    return [k for k in range(count) if k not in (output, setpoint)]


def by_order(loop: Loop, w: Any, output: int, setpoint: int) -> np.ndarray:
    """Return one closed-loop element as a sum of minors of GC (eq 2.4). Entry n of the last axis is order n + 1."""
    gain, others = loop_gain(loop, w), _others(loop, output, setpoint)
    sums = [
        sum(stacks.determinant(gain[..., [output, *via], :][..., [setpoint, *via]]) for via in combinations(others, n))
        for n in range(len(others) + 1)
    ]
    return np.stack(sums, axis=-1) / stacks.difference_determinant(gain)[..., None]


def primary_paths(loop: Loop, w: Any, output: int, setpoint: int) -> dict[tuple[int, ...], np.ndarray]:
    """Return each signed path from a setpoint to an output that passes no loop twice (table 2.2), by its route."""
    gain, others = loop_gain(loop, w), _others(loop, output, setpoint)
    routes = [(setpoint, *via, output) for n in range(len(others) + 1) for via in permutations(others, n)]
    return {route: (-1) ** len(route) * prod(gain[..., b, a] for a, b in zip(route, route[1:])) for route in routes}
