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
    """Return the gain of each loop with the others closed, 1/(F⁻¹)_ii − 1, of shape (len(w), loops).

    Parameters
    ----------
    loop
        Any loop. Its return difference is F = I + GC.
    w
        Frequencies, in radians per time unit.

    Returns
    -------
    ndarray
        Complex, with the locus of a loop in each column.

    References
    ----------
    Jensen (1981), section 4.2.

    Examples
    --------
    >>> from loopbook.analysis.transmittance import exact_loci
    >>> loop = lb.Loop(lb.matrix([[2, 1], [1, 2]]), lb.diag([1, 1]))
    >>> exact_loci(loop, [0]).real.round(3).tolist()  # 2 − 1 × 1/(1 + 2)
    [[1.667, 1.667]]
    """
    return stacks.loci(loop_gain(loop, w))


@dataclass(frozen=True, eq=False)
class Transmittances(Result):
    """The closed loop from setpoints is diag(direct + parallel) + interaction (eqs 2.1 to 2.3)."""

    direct: np.ndarray
    """Through each loop's own element, (GC)_ii/det(I + GC), of shape (len(w), loops)."""
    parallel: np.ndarray
    """From each setpoint to its own output by way of the other loops, of the same shape."""
    interaction: np.ndarray
    """From each setpoint to the other outputs, of shape (len(w), loops, loops), with zeros on the diagonal."""
    disturbance: np.ndarray | None
    """From the disturbances, of shape (len(w), loops, disturbances); None if the plant has no model of them."""
    open_parallel: np.ndarray
    """With loop i open, what the other loops add to its own element (eqs 2.5 to 2.7), times its gain."""


def transmittances(loop: Loop, w: Any) -> Transmittances:
    """Split the closed loop's frequency response into direct, parallel, interaction and disturbance parts.

    Parameters
    ----------
    loop
        Any loop.
    w
        Frequencies, in radians per time unit.

    Returns
    -------
    Transmittances
        Complex arrays, with frequency along the first axis.

    References
    ----------
    Jensen (1981), eqs 2.1 to 2.3, and 2.5 to 2.7.

    Examples
    --------
    >>> from loopbook.analysis.transmittance import transmittances
    >>> loop = lb.Loop(lb.matrix([[2, 1], [1, 2]]), lb.diag([1, 1]))
    >>> parts = transmittances(loop, [0])
    >>> parts.direct.real.round(3).tolist(), parts.parallel.real.round(3).tolist()
    ([[0.25, 0.25]], [[0.375, 0.375]])
    """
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
    """Return the loops that a path from the setpoint to the output can pass through."""
    count = loop.plant.shape[0]
    if count > MAX_EXPANDED_LOOPS or not {output, setpoint} <= set(range(count)):
        raise LoopbookError(f"Expansions take up to {MAX_EXPANDED_LOOPS} loops, and indices from 0 to {count - 1}.")
    return [k for k in range(count) if k not in (output, setpoint)]


def by_order(loop: Loop, w: Any, output: int, setpoint: int) -> np.ndarray:
    """Return one closed-loop element as a sum of minors of GC (eq 2.4). Entry n of the last axis is order n + 1.

    Parameters
    ----------
    loop
        A loop with up to 8 outputs.
    w
        Frequencies, in radians per time unit.
    output, setpoint
        The row and the column of the closed-loop element, counted from 0.

    Returns
    -------
    ndarray
        Of shape (len(w), orders): the minors of each order, added up and divided by det(I + GC).

    References
    ----------
    Jensen (1981), eq 2.4.

    Examples
    --------
    >>> from loopbook.analysis.transmittance import by_order
    >>> loop = lb.Loop(lb.matrix([[2, 1], [1, 2]]), lb.diag([1, 1]))
    >>> by_order(loop, [0], output=0, setpoint=0).real.round(3).tolist()
    [[0.25, 0.375]]
    """
    gain, others = loop_gain(loop, w), _others(loop, output, setpoint)

    def minor(via: tuple[int, ...]) -> np.ndarray:
        return stacks.determinant(gain[..., [output, *via], :][..., [setpoint, *via]])

    sums = [sum(minor(via) for via in combinations(others, n)) for n in range(len(others) + 1)]
    return np.stack(sums, axis=-1) / stacks.difference_determinant(gain)[..., None]


def primary_paths(loop: Loop, w: Any, output: int, setpoint: int) -> dict[tuple[int, ...], np.ndarray]:
    """Return each signed path from a setpoint to an output that passes no loop twice (table 2.2), by its route.

    Parameters
    ----------
    loop
        A loop with up to 8 outputs.
    w
        Frequencies, in radians per time unit.
    output, setpoint
        The row and the column of the closed-loop element, counted from 0.

    Returns
    -------
    dict
        From each route (setpoint, ..., output) to the product of the elements of GC along it, at each frequency. The
        sign changes with each loop on the way.

    References
    ----------
    Jensen (1981), table 2.2.

    Examples
    --------
    >>> from loopbook.analysis.transmittance import primary_paths
    >>> loop = lb.Loop(lb.matrix([[1, 2, 3], [4, 5, 6], [7, 8, 10]]), lb.diag([1, 1, 1]))
    >>> paths = primary_paths(loop, [0], output=1, setpoint=0)
    >>> {route: float(path[0].real) for route, path in paths.items()}
    {(0, 1): 4.0, (0, 2, 1): -42.0}
    """
    gain, others = loop_gain(loop, w), _others(loop, output, setpoint)
    routes = [(setpoint, *via, output) for n in range(len(others) + 1) for via in permutations(others, n)]
    return {route: (-1) ** len(route) * prod(gain[..., b, a] for a, b in zip(route, route[1:])) for route in routes}
