"""A plant with some loops closed, perhaps under a fault, and what an open loop sees of it (Mayne, 1973).

Users reach these through `sequential`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from loopbook.analysis import zeros
from loopbook.analysis.loop import Loop
from loopbook.errors import LoopbookError
from loopbook.model.anatomy import elements_of
from loopbook.model.building import diag
from loopbook.model.transfer import Transfer, as_model
from loopbook.numerics import continuous, features, lasting_poles, stacks, sweep, zeros_on_the_right

# Steady state is probed just off s = 0, where a gain that is truly zero still shows, but under this share of its row.
_NO_GAIN = 1e-6


@dataclass(frozen=True)
class Fault:
    """A dead transducer or actuator.

    Parameters
    ----------
    kind
        "transducer" (a zero row of the plant) or "actuator" (a zero column).
    index
        The output or input that fails, counted from 0. It is printed counting from 1.

    References
    ----------
    Mayne (1973), section 1, eq 17.

    Examples
    --------
    >>> from loopbook.methods import sequential
    >>> print(sequential.Fault("actuator", 0))
    actuator 1 failed
    """

    kind: str
    index: int

    def __str__(self) -> str:
        return f"{self.kind} {self.index + 1} failed"


def single_faults(count: int, kinds: Sequence[str] = ("transducer", "actuator")) -> list[Fault]:
    """Return every fault in which just one transducer or actuator fails.

    Parameters
    ----------
    count
        The number of loops.
    kinds
        What may fail: "transducer", "actuator" or both.

    Returns
    -------
    list of Fault
        One for each kind and loop, kind after kind.

    Examples
    --------
    >>> from loopbook.methods import sequential
    >>> [str(fault) for fault in sequential.single_faults(2, ["transducer"])]
    ['transducer 1 failed', 'transducer 2 failed']
    """
    return [Fault(kind, i) for kind in kinds for i in range(count)]


@lru_cache(maxsize=256)
def faulty(plant: Transfer, fault: Fault | None) -> Transfer:
    """Return the plant G_p^α. It keeps its poles."""
    if fault is None:
        return plant
    if fault.kind not in ("transducer", "actuator") or fault.index not in range(plant.shape[0]):
        raise LoopbookError(f'A fault is a "transducer" or an "actuator", numbered 0 to {plant.shape[0] - 1}.')
    alive = np.diag([0.0 if i == fault.index else 1.0 for i in range(plant.shape[0])])
    return alive @ plant if fault.kind == "transducer" else plant @ alive


def _or_identity(compensator: Any, count: int) -> Transfer:
    return as_model(np.eye(count) if compensator is None else compensator)


def partial_loop(
    plant: Transfer, gains: Sequence[Any], closed: Sequence[int], compensator: Any = None, fault: Fault | None = None
) -> Loop:
    """Return the system with some loops closed. A loop that the fault cuts off entirely is taken as switched off."""
    count = plant.shape[0]
    shaped = _or_identity(compensator, count)
    live = set(closed)
    if fault and fault.kind == "transducer":
        return partial_loop(plant, gains, sorted(live - {fault.index}), compensator)
    if fault:
        sound_rows = [row for i, row in enumerate(elements_of(shaped)) if i != fault.index]
        live = {j for j in live if any(row[j] for row in sound_rows)}
    controller = diag([gains[i] if i in live else 0 for i in range(count)])
    return Loop(faulty(plant, fault), controller if compensator is None else shaped @ controller)


def _seen_numerator(loop: Loop, index: int, compensator: Any) -> tuple[sweep.Function, np.ndarray]:
    """Return the logarithm of the numerator that the open loop `index` sees, and the band of its zeros."""
    count = loop.plant.shape[0]
    plant, controller = continuous(loop.plant), continuous(loop.controller)
    column = continuous(_or_identity(compensator, count))[:, index]
    poles = lasting_poles(plant) + lasting_poles(controller)

    def logarithm(s: np.ndarray) -> np.ndarray:
        # Cramer's rule: the numerator of (T⁻¹ G)_ii.
        g = plant(s)
        bordered = stacks.plus_identity(stacks.product(g, controller(s)))
        bordered[:, :, index] = stacks.product(g, column(s))[:, :, 0]
        return stacks.log_determinant(bordered) + sum(np.log(s - pole) for pole in poles)

    return logarithm, zeros.zero_band(plant)


def seen_zeros(loop: Loop, index: int, compensator: Any = None) -> np.ndarray:
    """Return the right-half-plane zeros of what an open loop sees while others are closed.

    With delays they are sought out to |s| = 20/θ, where θ is the sum of each row's longest delay.

    Parameters
    ----------
    loop
        The plant under the loops closed so far, with a gain of 0 in the others. Its controller includes any
        compensator.
    index
        The open loop, counted from 0.
    compensator
        The G_c through which that loop will drive the plant. By default, none.

    Returns
    -------
    ndarray
        The zeros, in inverse time units. It is empty if there are none.

    References
    ----------
    Mayne (1973), eq 15 and theorem 6.

    Examples
    --------
    No element of this plant has a zero, but closing the first loop gives the second loop a pair on the right.

    >>> from loopbook.methods import sequential
    >>> s = lb.s
    >>> plant = lb.matrix([[1 / (s + 1), 2 / (s + 3)], [1 / (s + 1), 1 / (s + 1)]])
    >>> zeros = sequential.seen_zeros(lb.Loop(plant, lb.diag([10, 0])), 1)
    >>> np.sort(zeros.round(2)).tolist()
    [(3-2j), (3+2j)]
    """
    return zeros_on_the_right(*_seen_numerator(loop, index, compensator))


def count_seen_zeros(loop: Loop, index: int, compensator: Any = None) -> int:
    """Return the number of `seen_zeros`, at a small part of their cost."""
    return sweep.count_right(*_seen_numerator(loop, index, compensator))


def seen_gain(loop: Loop, index: int, compensator: Any = None) -> float:
    """Return the steady-state gain that the open loop `index` sees."""
    s, identity = 1e-8 * features(loop.plant).span[0], np.eye(loop.plant.shape[0])
    driven = loop.plant(s) @ (identity if compensator is None else as_model(compensator)(s))
    difference = identity + loop.plant(s) @ loop.controller(s)
    seen = float((stacks.inverse(difference) @ driven)[index, index].real)
    if not abs(seen) > _NO_GAIN * np.abs(driven[index]).max():
        raise LoopbookError(f"Loop {index + 1} sees no steady-state gain. Relabel, or change the column operation.")
    return seen
