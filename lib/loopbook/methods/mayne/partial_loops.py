"""A plant with some loops closed, perhaps under a fault, and what an open loop sees of it (Mayne, 1973)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from loopbook.analysis import zeros
from loopbook.analysis.loop import Loop
from loopbook.errors import LoopbookError
from loopbook.model.building import diag
from loopbook.model.properties import elements_of, has_delays
from loopbook.model.transfer import Transfer, as_model
from loopbook.numerics import continuous, features, rhp_zeros, stacks, sweep, unstable_poles

# Steady state is probed just off s = 0, where a gain that is truly zero still shows, but under this share of its row.
_NO_GAIN = 1e-6
# Zeros are sought this far past the frequency at which the closed loops' gain falls under 1.
_PAST_CROSSOVER = 1e3
# A gain that never falls off must not widen the search until rounding takes over.
_MAX_WIDENING = 1e4


@dataclass(frozen=True)
class Fault:
    """A dead transducer or actuator. Where a fault is asked for, a list of them means that they happen at once.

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
    >>> from loopbook.methods import mayne
    >>> print(mayne.Fault("actuator", 0))
    actuator 1 failed
    """

    kind: str
    index: int

    def __str__(self) -> str:
        return f"{self.kind} {self.index + 1} failed"


def single_faults(count: int, kinds: Iterable[str] = ("transducer", "actuator")) -> list[Fault]:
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
    >>> from loopbook.methods import mayne
    >>> [str(fault) for fault in mayne.single_faults(2, ["transducer"])]
    ['transducer 1 failed', 'transducer 2 failed']
    """
    if isinstance(kinds, str):
        kinds = [kinds]
    return [Fault(kind, i) for kind in kinds for i in range(count)]


Case = Fault | Sequence[Fault]
"""One fault, or several at once."""


def faults_of(case: Case | None, count: int) -> tuple[Fault, ...]:
    """Return the faults of a case, each once, or refuse one that a plant of `count` loops cannot have."""
    if case is None:
        return ()
    faults = list(case) if isinstance(case, Iterable) else [case]
    if not faults or not all(isinstance(fault, Fault) for fault in faults):
        raise LoopbookError(f"A fault case is a Fault, or a list of Faults that happen at once, not {case!r}.")
    if any(fault.kind not in ("transducer", "actuator") or fault.index not in range(count) for fault in faults):
        raise LoopbookError(f'A fault is a "transducer" or an "actuator", numbered 0 to {count - 1}.')
    return tuple(dict.fromkeys(faults))


def named_cases(cases: Fault | Iterable[Case], count: int) -> dict[str, tuple[Fault, ...]]:
    """Return the faults of each case under a name such as "transducer 1 and actuator 2 failed"."""
    if isinstance(cases, str) or not isinstance(cases, Iterable):
        cases = [cases]
    named = {}
    for case in cases:
        if faults := faults_of(case, count):
            parts = " and ".join(f"{fault.kind} {fault.index + 1}" for fault in faults)
            named[f"{parts} failed"] = faults
    return named


@lru_cache(maxsize=256)
def _with_faults(plant: Transfer, faults: tuple[Fault, ...]) -> Transfer:
    for fault in faults:
        working = np.diag([0.0 if i == fault.index else 1.0 for i in range(plant.shape[0])])
        plant = working @ plant if fault.kind == "transducer" else plant @ working
    return plant


def faulty(plant: Transfer, case: Case | None) -> Transfer:
    """Return the plant G_p^α. It keeps its poles."""
    return _with_faults(plant, faults_of(case, plant.shape[0]))


def _or_identity(compensator: Any, count: int) -> Transfer:
    return as_model(np.eye(count) if compensator is None else compensator)


def partial_loop(
    plant: Transfer, gains: Sequence[Any], closed: Sequence[int], compensator: Any = None, fault: Case | None = None
) -> Loop:
    """Return the system with some loops closed. A loop that the faults cut off entirely is taken as switched off."""
    count = plant.shape[0]
    shaped, faults = _or_identity(compensator, count), faults_of(fault or None, count)
    live = set(closed) - {failed.index for failed in faults if failed.kind == "transducer"}
    actuators = tuple(failed for failed in faults if failed.kind == "actuator")
    if actuators:
        working_rows = [row for i, row in enumerate(elements_of(shaped)) if Fault("actuator", i) not in actuators]
        live = {j for j in live if any(row[j] for row in working_rows)}
    controller = diag([gains[i] if i in live else 0 for i in range(count)])
    return Loop(_with_faults(plant, actuators), controller if compensator is None else shaped @ controller)


def _zero_search_band(plant: Transfer, controller: Transfer) -> np.ndarray:
    """Return the frequencies within which seen zeros are sought. Tight loops put some far beyond the plant's own."""
    w = zeros.zero_band(plant)
    if has_delays(plant) or has_delays(controller):
        return w
    high = w[-1]
    while high < _MAX_WIDENING * w[-1]:
        s = 1j * high / _PAST_CROSSOVER
        if np.abs(plant(s) @ controller(s)).max() < 1:
            break
        high *= 10
    return w if high == w[-1] else np.append(w, sweep.log_grid(w[-1], high, 10)[1:])


def seen_numerator(loop: Loop, index: int, compensator: Any) -> tuple[sweep.Function, np.ndarray]:
    """Return the logarithm of the numerator that the open loop `index` sees, and the band of its zeros."""
    count = loop.plant.shape[0]
    plant, controller = continuous(loop.plant), continuous(loop.controller)
    column = continuous(_or_identity(compensator, count))[:, index]
    poles = unstable_poles(plant) + unstable_poles(controller)

    def logarithm(s: np.ndarray) -> np.ndarray:
        # Cramer's rule: the numerator of (T⁻¹ G)_ii.
        g = plant(s)
        bordered = stacks.plus_identity(stacks.product(g, controller(s)))
        bordered[:, :, index] = stacks.product(g, column(s))[:, :, 0]
        return stacks.log_determinant(bordered) + sum(np.log(s - pole) for pole in poles)

    return logarithm, _zero_search_band(plant, controller)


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
    No element of this plant has a zero, but closing the first loop gives the second loop a right-half-plane pair.

    >>> from loopbook.methods import mayne
    >>> s = lb.s
    >>> plant = lb.matrix([[1 / (s + 1), 2 / (s + 3)], [1 / (s + 1), 1 / (s + 1)]])
    >>> zeros = mayne.seen_zeros(lb.Loop(plant, lb.diag([10, 0])), 1)
    >>> np.sort(zeros.round(2)).tolist()
    [(3-2j), (3+2j)]
    """
    return rhp_zeros(*seen_numerator(loop, index, compensator))


def count_seen_zeros(loop: Loop, index: int, compensator: Any = None) -> int:
    """Return the number of `seen_zeros`, at a small part of their cost."""
    return sweep.count_rhp_zeros(*seen_numerator(loop, index, compensator))


def seen_gain_or_zero(loop: Loop, index: int, compensator: Any = None) -> float:
    """Return the steady-state gain that the open loop `index` sees, which is exactly 0 if it sees none."""
    slow = 1e-8 * features(loop.plant).corners[0]
    identity = np.eye(loop.plant.shape[0])

    def probe(s: float) -> float:
        driven = loop.plant(s) @ (identity if compensator is None else as_model(compensator)(s))
        difference = identity + loop.plant(s) @ loop.controller(s)
        seen = float((stacks.inverse(difference) @ driven)[index, index].real)
        return seen if abs(seen) > _NO_GAIN * np.abs(driven[index]).max() else 0.0

    # A zero at the origin that the whole row shares shows only as a gain that falls in step with s.
    gain = probe(slow)
    return gain if abs(gain) > abs(probe(10 * slow)) / 2 else 0.0


def seen_gain(loop: Loop, index: int, compensator: Any = None) -> float:
    """Return the steady-state gain that the open loop `index` sees, or refuse a loop that sees none."""
    seen = seen_gain_or_zero(loop, index, compensator)
    if not seen:
        raise LoopbookError(f"Loop {index + 1} sees no steady-state gain. Relabel, or change the column operation.")
    return seen
