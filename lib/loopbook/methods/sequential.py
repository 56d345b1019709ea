"""The sequential return difference method: close the loops one at a time, with every fault in view.

References
----------
D. Q. Mayne, "The design of linear multivariable systems", Automatica 9 (1973), 201-207.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from loopbook.analysis import zeros
from loopbook.analysis.frequency import frequency_response, is_singular, probes, stable_plant, steady_gain
from loopbook.analysis.loop import Loop, judge
from loopbook.analysis.transmittance import loop_gain
from loopbook.display import Result, Table
from loopbook.errors import LoopbookError
from loopbook.methods.single_loop import largest_gain, per_loop
from loopbook.model.anatomy import elements_of, terms_of
from loopbook.model.building import diag, matrix, rational
from loopbook.model.transfer import Transfer, as_model, square
from loopbook.numerics import continuous, features, lasting_poles, stacks, sweep, zeros_on_the_right

__all__ = [
    "Fault", "analyze", "attenuation", "close_loops", "column_operation", "design", "exchange", "relabel",
    "seen_zeros", "single_faults", "triangularize",
]  # fmt: skip

_METHOD = "Mayne's method"


@dataclass(frozen=True)
class Fault:
    """A dead "transducer" (a zero row of the plant) or "actuator" (a zero column)."""

    kind: str
    index: int

    def __str__(self) -> str:
        return f"{self.kind} {self.index + 1} failed"


def single_faults(count: int, kinds: Sequence[str] = ("transducer", "actuator")) -> list[Fault]:
    return [Fault(kind, i) for kind in kinds for i in range(count)]


def _name(fault: Fault | None) -> str:
    return str(fault or "no fault")


@lru_cache(maxsize=256)
def faulty(plant: Transfer, fault: Fault | None) -> Transfer:
    """Return the plant G_p^α. It keeps its poles."""
    if fault is None:
        return plant
    if fault.kind not in ("transducer", "actuator") or fault.index not in range(plant.shape[0]):
        raise LoopbookError(f'A fault is a "transducer" or an "actuator", numbered 0 to {plant.shape[0] - 1}.')
    alive = np.diag(np.arange(plant.shape[0]) != fault.index).astype(float)
    return alive @ plant if fault.kind == "transducer" else plant @ alive


def _order(order: Sequence[int] | None, count: int) -> list[int]:
    if order is not None and sorted(order) != list(range(count)):
        raise LoopbookError(f"The closing order names each loop from 0 to {count - 1} once.")
    return list(range(count) if order is None else order)


def relabel(plant: Transfer) -> Transfer:
    """Reorder the inputs so that the product of the diagonal's steady-state gains is largest."""
    gain = np.abs(steady_gain(square(plant, _METHOD)))
    return plant[:, linear_sum_assignment(-np.log(gain + 1e-300))[1]]


def close_loop(values: np.ndarray, index: int, gain: np.ndarray) -> np.ndarray:
    """Return what the other loops see once loop `index` is closed (theorem 4)."""
    column, row = values[..., :, [index]], values[..., [index], :]
    return values - (gain / (1 + gain * values[..., index, index]))[..., None, None] * (column * row)


@dataclass(frozen=True, eq=False)
class Closing(Result):
    """`t[:, n]` is the return difference of the n-th loop to close. `seen[n]` is G^n, the plant with n loops closed."""

    t: np.ndarray
    seen: np.ndarray


def close_loops(
    plant: Transfer, gains: Sequence[Any], w: Any, order: Sequence[int] | None = None, compensator: Any = None
) -> Closing:
    """Close as many loops as there are `gains`. With an `order`, gains[i] still belongs to loop i."""
    plant = square(plant, _METHOD)
    if len(gains) > plant.shape[0] or (order is not None and len(gains) != plant.shape[0]):
        raise LoopbookError(f"Give a gain for each of the {plant.shape[0]} loops.")
    values = frequency_response(plant, w)
    seen, t = [values if compensator is None else stacks.product(values, frequency_response(compensator, w))], []
    for i in _order(order, plant.shape[0])[: len(gains)]:
        gain = frequency_response(gains[i], w)[..., 0, 0]
        t.append(1 + gain * seen[-1][..., i, i])
        seen.append(close_loop(seen[-1], i, gain))
    return Closing(np.moveaxis(np.array(t), 0, -1), np.array(seen))


def column_operation(count: int, target: int, source: int, factor: Any) -> Transfer:
    """Return the compensator that adds `factor`, a number or a stable model, times one column to another."""
    if target == source or not {target, source} <= set(range(count)):
        raise LoopbookError(f"A column operation takes two different columns from 0 to {count - 1}.")
    factor = stable_plant(as_model(factor), "A column operation")
    return matrix(
        [[factor if (i, j) == (source, target) else float(i == j) for j in range(count)] for i in range(count)]
    )


def exchange(count: int, first: int, second: int) -> Transfer:
    """Return the compensator that swaps two columns, and negates one so that its determinant stays 1."""
    there, back = column_operation(count, first, second, 1), column_operation(count, second, first, -1)
    return there @ back @ there


def _ratio(target: np.ndarray, source: np.ndarray, w: np.ndarray, dynamic: bool) -> Transfer:
    """Return the constant, or the stable lead-lag, nearest to −target/source over the band."""
    wanted, s, best = -target / source, 1j * w, (np.inf, as_model(0))
    for lag in sweep.decades(0.1 / w.max(), 10 / max(w.min(), 1e-3 * w.max()), 12) if dynamic and w.max() else [0.0]:
        basis = np.stack([s, s**0] if lag else [s**0], axis=1) / (lag * s + 1)[:, None]
        top = np.linalg.lstsq(np.r_[basis.real, basis.imag], np.r_[wanted.real, wanted.imag])[0]
        if (error := np.abs(basis @ top - wanted).sum()) < best[0]:
            best = error, rational(top, [lag, 1])
    return best[1]


def triangularize(plant: Transfer, w: Any, *, dynamic: bool = False, diagonal: bool = False) -> Transfer:
    """Return a product of column operations that makes the plant nearly lower triangular over the frequencies `w`.

    With `diagonal` it goes on to clear the lower triangle too. `dynamic` allows lead-lag factors.
    """
    plant, w = square(plant, _METHOD), np.atleast_1d(np.asarray(w, dtype=float))
    count = plant.shape[0]
    above = [(i, j) for i in range(count) for j in range(i + 1, count)]
    values, compensator = frequency_response(plant, w), matrix(np.eye(count))
    for i, j in above + ([(j, i) for i, j in reversed(above)] if diagonal else []):
        if not np.abs(values[:, i, i]).min() > 1e-12 * np.abs(values[:, i]).max():
            raise LoopbookError(f"Element ({i + 1}, {i + 1}) vanishes in the band. Relabel or exchange columns first.")
        operation = column_operation(count, j, i, _ratio(values[:, i, j], values[:, i, i], w, dynamic))
        values, compensator = values @ operation(1j * w), compensator @ operation
    return compensator


def partial_loop(
    plant: Transfer, gains: Sequence[Any], closed: Sequence[int], compensator: Any = None, fault: Fault | None = None
) -> Loop:
    """Return the system with some loops closed. A loop that the fault cuts off entirely is taken as switched off."""
    count = plant.shape[0]
    shaped = as_model(np.eye(count) if compensator is None else compensator)
    live = set(closed)
    if fault and fault.kind == "transducer":
        return partial_loop(plant, gains, sorted(live - {fault.index}), compensator)
    if fault:
        live = {j for j in live if any(row[j] for i, row in enumerate(elements_of(shaped)) if i != fault.index)}
    controller = diag([gains[i] if i in live else 0 for i in range(count)])
    return Loop(faulty(plant, fault), controller if compensator is None else shaped @ controller)


def _seen_numerator(loop: Loop, index: int, compensator: Any) -> tuple[sweep.Function, np.ndarray]:
    """Return the logarithm of the numerator that the open loop `index` sees, and the band of its zeros."""
    count = loop.plant.shape[0]
    plant, controller = continuous(loop.plant), continuous(loop.controller)
    column = continuous(as_model(np.eye(count) if compensator is None else compensator))[:, index]
    poles = lasting_poles(plant) + lasting_poles(controller)

    def logarithm(s: np.ndarray) -> np.ndarray:
        # Cramer's rule: the numerator of (T⁻¹ G)_ii.
        g = plant(s)
        bordered = stacks.plus_identity(stacks.product(g, controller(s)))
        bordered[:, :, index] = stacks.product(g, column(s))[:, :, 0]
        return stacks.log_determinant(bordered) + sum(np.log(s - pole) for pole in poles)

    return logarithm, zeros.zero_band(plant)


def seen_zeros(loop: Loop, index: int, compensator: Any = None) -> np.ndarray:
    """Return the right-half-plane zeros of what the open loop `index` sees.

    With delays they are sought out to |s| = 20/θ, where θ is the sum of each row's longest delay.
    """
    return zeros_on_the_right(*_seen_numerator(loop, index, compensator))


def count_seen_zeros(loop: Loop, index: int, compensator: Any = None) -> int:
    """Return the number of `seen_zeros`, at a small part of their cost."""
    return sweep.count_right(*_seen_numerator(loop, index, compensator))


def attenuation(loop: Loop, w: Any) -> np.ndarray:
    """Return ‖T⁻¹(jω)‖, the most that is left of a disturbance at each frequency."""
    return stacks.largest_singular_value(stacks.sensitivity(loop_gain(loop, w)))


def failed_assumptions(plant: Transfer, gains: Sequence[Any], compensator: Any = None) -> tuple[str, ...]:
    """Return those of the paper's assumptions that do not hold."""
    failed, models = [], [as_model(gain) for gain in gains]
    if is_singular(plant) or not all(elements_of(m)[0][0] for m in models):
        failed.append("A1: det G or det K is zero.")
    if lasting_poles(plant):
        failed.append("A2: the plant is not stable.")
    if any(lasting_poles(m) or (terms_of(continuous(m)).all_zeros.real >= 0).any() for m in models):
        failed.append("A3: a controller has a pole or zero outside the open left half-plane (an integrator is one).")
    if compensator is not None and lasting_poles(as_model(compensator)):
        failed.append("A3: the compensator is not stable.")
    if compensator is not None and not np.allclose(stacks.determinant(as_model(compensator)(probes(plant))), 1):
        failed.append("The compensator's determinant is not 1.")
    return tuple(failed)


@dataclass(frozen=True)
class Verdict(Result):
    encirclements: dict[str, tuple[float, ...]]
    """For each fault, how often each t_i circles the origin clockwise."""
    stable: dict[str, tuple[bool, ...]]
    """For each fault, the stability after each step."""
    failed_assumptions: tuple[str, ...]

    @property
    def secure(self) -> bool:
        """Whether every step is stable under every fault."""
        return all(all(steps) for steps in self.stable.values())

    def _table(self) -> Table:
        rows = [(name, turns, self.stable[name]) for name, turns in self.encirclements.items()]
        notes = [(text, "", "") for text in self.failed_assumptions]
        return Table(["case", "encirclements by t₁, t₂, …", "stable after each step"], [*rows, *notes])


def analyze(
    plant: Transfer,
    gains: Sequence[Any],
    compensator: Any = None,
    faults: Sequence[Fault] = (),
    order: Sequence[int] | None = None,
) -> Verdict:
    """Judge each step of the sequence under each fault (theorems 1 to 3), for as many loops as there are gains."""
    plant = square(plant, _METHOD)
    close_loops(plant, gains, 1.0, order)
    steps = _order(order, plant.shape[0])[: len(gains)]
    turns, stable = {}, {}
    for fault in (None, *faults):
        faulty(plant, fault)
        verdicts = [judge(partial_loop(plant, gains, steps[:n], compensator, fault)) for n in range(len(steps) + 1)]
        # t_i is the ratio of two successive characteristic functions (theorem 2), so its turns are their difference.
        turns[_name(fault)] = tuple(b.unstable_roots - a.unstable_roots for a, b in zip(verdicts, verdicts[1:]))
        stable[_name(fault)] = tuple(verdict.stable for verdict in verdicts[1:])
    return Verdict(turns, stable, failed_assumptions(plant, gains, compensator))


def seen_gain(loop: Loop, index: int, compensator: Any = None) -> float:
    """Return the steady-state gain that the open loop `index` sees."""
    s, identity = 1e-8 * features(loop.plant).span[0], np.eye(loop.plant.shape[0])
    driven = loop.plant(s) @ (identity if compensator is None else as_model(compensator)(s))
    difference = identity + loop.plant(s) @ loop.controller(s)
    seen = float((stacks.inverse(difference) @ driven)[index, index].real)
    if not abs(seen) > 1e-6 * np.abs(driven[index]).max():
        raise LoopbookError(f"Loop {index + 1} sees no steady-state gain. Relabel, or change the column operation.")
    return seen


def choose_gain(
    plant: Transfer,
    gains: Sequence[Any],
    closed: Sequence[int],
    index: int,
    shape: Any,
    gain_margin: float,
    compensator: Any = None,
    faults: Sequence[Fault] = (),
    phase_margin: float = 0.0,
) -> tuple[float, str]:
    """Return the largest gain on `shape` for one more loop, under all faults, and the case that limits it."""
    count = plant.shape[0]
    seen = seen_gain(partial_loop(plant, gains, closed, compensator), index, compensator)

    def cases(fault_set: Sequence[Fault | None], gain: float) -> dict[str, Loop]:
        trial = [gain * as_model(shape) if i == index else gains[i] if i in closed else 0 for i in range(count)]
        named = {f"the plant with {fault}" if fault else "the sound plant": fault for fault in fault_set}
        return {name: partial_loop(plant, trial, [*closed, index], compensator, f) for name, f in named.items()}

    unit = 1 / seen / min(abs(as_model(shape)(1j * features(plant).span[0])[0, 0]), 1e3)
    return largest_gain(partial(cases, (None, *faults)), index, unit, gain_margin, phase_margin)


@dataclass(frozen=True)
class Design(Result):
    gains: tuple[float, ...]
    limited_by: tuple[str, ...]
    loop: Loop
    verdict: Verdict

    def _table(self) -> Table:
        rows = zip(range(1, len(self.gains) + 1), self.gains, self.limited_by, self.loop.margins())
        return Table(["loop", "gain", "limited by", "final gain margin"], [(*row, m.gain_up) for *row, m in rows])


def design(
    plant: Transfer,
    gain_margin: Any = 2.5,
    faults: Sequence[Fault] = (),
    *,
    compensator: Any = None,
    shapes: Sequence[Any] | None = None,
    order: Sequence[int] | None = None,
    phase_margin: float = 30.0,
    passes: int = 1,
) -> Design:
    """Pick each gain in turn, as large as its margins allow under every fault, or name the fault that forbids it.

    `shapes` are the controllers at unit gain, proportional by default. Closing a later loop changes the margins of
    an earlier one, so each further pass picks every gain again with all the other loops closed.
    """
    plant = stable_plant(square(plant, _METHOD), _METHOD)
    count = plant.shape[0]
    wanted, steps = per_loop(gain_margin, count, "gain margin", 1), _order(order, count)
    forms = [as_model(shape) for shape in ([1] * count if shapes is None else shapes)]
    if len(forms) != count or passes not in range(1, 21):
        raise LoopbookError(f"Give {count} shapes, and 1 to 20 passes.")
    gains, limits = [0.0] * count, [""] * count
    for i in steps * passes:
        closed, now = [j for j in steps if gains[j] and j != i], [k * form for k, form in zip(gains, forms)]
        gains[i], limits[i] = choose_gain(plant, now, closed, i, forms[i], wanted[i], compensator, faults, phase_margin)
    final = [k * form for k, form in zip(gains, forms)]
    verdict = analyze(plant, final, compensator, faults, steps)
    if broken := [name for name, stable in verdict.stable.items() if not stable[-1]]:
        raise LoopbookError(f"The finished design is not stable with {broken[0]}. Ask for a larger margin.")
    return Design(tuple(gains), tuple(limits), partial_loop(plant, final, steps, compensator), verdict)
