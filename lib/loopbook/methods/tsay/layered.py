"""The layer-wrapped precompensator: one column a stage, each chosen as a point in a parameter plane.

References
----------
T.-S. Tsay, "A sequential design method for multivariable feedback control systems", section 3.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from loopbook.analysis.frequency import stable_plant
from loopbook.analysis.loop import Loop, loop_names
from loopbook.display import Result
from loopbook.errors import LoopbookError
from loopbook.methods.single_loop import diagonal_gain, largest_gain, unit_pi_controllers
from loopbook.methods.tsay.low_interaction import METHOD
from loopbook.methods.tsay.stage import Column, Stage
from loopbook.model.building import diag, matrix
from loopbook.model.transfer import Transfer, square

MAX_LOOPS = 8


def stages(plant: Transfer, columns: Sequence[Column], compensators: Sequence[Any] | None = None) -> list[Stage]:
    """Return a stage for each column, each built on those before it.

    Parameters
    ----------
    plant
        A square, continuous model of up to 8 loops.
    columns
        The choice for each stage, from the first. There may be fewer than loops.
    compensators
        The diagonal of K: a number or a 1 × 1 model for every loop. By default all are 1.

    Returns
    -------
    list of Stage
        In the order of the columns.

    References
    ----------
    Tsay, eqs 10 and 13, and example 1.

    Examples
    --------
    >>> from loopbook.methods.tsay import Column, stages
    >>> K = [100 * (lb.s + 1) / (lb.s + 100), 50 * (lb.s + 1) / (lb.s + 50)]
    >>> first, second = stages(lb.load("tsay-1"), [Column((90, -52.5)), Column((0.3, 15.75))], K)
    >>> second.loop(*second.column.point).stability().stable
    True
    """
    count = square(plant, METHOD).shape[0]
    compensators = [1] * count if compensators is None else compensators
    if plant.period or count > MAX_LOOPS:
        raise LoopbookError(f"{METHOD} takes continuous plants of up to {MAX_LOOPS} loops.")
    if not 1 <= len(columns) <= count or len(compensators) != count:
        raise LoopbookError(f"Give 1 to {count} columns, and {count} diagonal compensators.")
    built: list[Stage] = []
    for index, column in enumerate(columns):
        earlier = built[-1].precompensator(*built[-1].column.point) if built else matrix(np.eye(count))
        built.append(Stage(plant, compensators, earlier, index, column))
    return built


@dataclass(frozen=True)
class Design(Result):
    """A whole design. The controller of `loop` is `precompensator @ diag(compensators)`."""

    columns: tuple[Column, ...]
    compensators: tuple[Transfer, ...]
    precompensator: Transfer
    loop: Loop


def _closed_sets(stage: Stage, a: float, b: float, k: float) -> dict[str, Loop]:
    """Return, by name, each set of loops that the stage affects, at the point k (a, b)."""
    whole = Loop(stage.plant, stage.controller(k * a, k * b))
    return {f"loops {loop_names(closed)} closed": whole.only(closed) for closed in stage.sets()}


def design(plant: Transfer, gain_margin: float = 3.0, phase_margin: float = 55.0) -> Design:
    """Go out along each stage's steady-state low-interaction line for as long as every set of loops keeps its margins.

    The columns are constant, and the diagonal compensators are PI.

    Parameters
    ----------
    plant
        A stable, square, continuous model of up to 8 loops.
    gain_margin
        The least factor by which the gain must be able to rise.
    phase_margin
        The least phase margin, in degrees.

    Returns
    -------
    Design
        The columns, the precompensator P that they make, the compensators K, and the loop under P K.

    References
    ----------
    Tsay, section 3, for the structure. The paper picks each point by eye.

    Examples
    --------
    >>> from loopbook.methods import tsay
    >>> design = tsay.design(lb.load("wood-berry"))
    >>> design.loop.integrity().holds
    True
    """
    return design_with(plant, unit_pi_controllers(square(plant, METHOD)), gain_margin, phase_margin)


def design_with(
    plant: Transfer,
    compensators: Sequence[Transfer],
    gain_margin: float,
    phase_margin: float,
    max_entries: np.ndarray | None = None,
) -> Design:
    """Return what `design` does, for these diagonal compensators and any caps on the precompensator's entries."""
    plant = stable_plant(square(plant, METHOD), "The automatic design of Tsay's method")
    count = plant.shape[0]
    columns: list[Column] = []
    for index in range(count):
        stage = stages(plant, [*columns, Column((1.0, 1.0))], compensators)[-1]
        a, b = stage.low_interaction("low").tolist()
        so_far = stage.precompensator(a, b)
        unit = 1 / diagonal_gain(plant @ so_far, index)
        cap = None if max_entries is None else 1 / float((np.abs(so_far(0)) / max_entries)[:, index].max())
        gain = largest_gain(partial(_closed_sets, stage, a, b), index, unit, gain_margin, phase_margin, cap)[0]
        columns.append(Column((float(gain * a), float(gain * b))))
    whole = stage.precompensator(*columns[-1].point)
    return Design(tuple(columns), tuple(compensators), whole, Loop(plant, whole @ diag(compensators)))
