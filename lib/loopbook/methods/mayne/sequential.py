"""The sequential return difference method: close the loops one at a time, with every fault in view.

References
----------
D. Q. Mayne, "The design of linear multivariable systems", Automatica 9 (1973), 201-207.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopbook.analysis.frequency import frequency_response, is_singular, probes
from loopbook.analysis.loop import Loop, stability_of
from loopbook.analysis.transmittance import loop_gain
from loopbook.display import Result, Table
from loopbook.errors import LoopbookError
from loopbook.methods.mayne.column_operations import METHOD
from loopbook.methods.mayne.partial_loops import Case, Fault, named_cases, partial_loop
from loopbook.methods.mayne.specification import Specification, closing_order, listed
from loopbook.methods.single_loop import gain_caps
from loopbook.model.properties import elements_of, zpk_of
from loopbook.model.transfer import Transfer, as_model, square
from loopbook.numerics import continuous, stacks, unstable_poles


def close_loop(values: np.ndarray, index: int, gain: np.ndarray) -> np.ndarray:
    """Return what the other loops see once loop `index` is closed (theorem 4)."""
    column, row = values[..., :, [index]], values[..., [index], :]
    return_difference = 1 + gain * values[..., index, index]
    return values - (gain / return_difference)[..., None, None] * (column * row)


@dataclass(frozen=True, eq=False)
class Closing(Result):
    """`t[:, n]` is the return difference of the n-th loop to close. `seen[n]` is G^n, the plant with n loops closed."""

    t: np.ndarray
    seen: np.ndarray


def _gains_and_steps(gains: Iterable[Any], order: Iterable[int] | None, count: int) -> tuple[list[Any], list[int]]:
    """Return the controllers, and the loops that they close in the order of closing."""
    controllers = listed(gains, "gains")
    if not 0 < len(controllers) <= count or (order is not None and len(controllers) != count):
        raise LoopbookError(f"Give a gain for each of the {count} loops.")
    return controllers, closing_order(order, count)[: len(controllers)]


def close_loops(
    plant: Transfer, gains: Iterable[Any], w: Any, order: Iterable[int] | None = None, compensator: Any = None
) -> Closing:
    """Close as many loops as there are gains, one after another, and return what each step leaves to the next.

    Parameters
    ----------
    plant
        A square model.
    gains
        The controllers, as numbers or 1 × 1 models. With an `order` every loop needs one, and gains[i] still belongs to
        loop i.
    w
        Frequencies, in radians per time unit.
    order
        The loops in the order of closing, counted from 0. By default 0, 1, 2, …
    compensator
        G_c, a model between the controllers and the plant, such as a product of column operations. By default, none.

    Returns
    -------
    Closing
        `.t`, the return differences in the order of closing, of shape (len(w), len(gains)); and `.seen`, the plant with
        0, 1, 2, … loops closed, of shape (len(gains) + 1, len(w), outputs, inputs).

    References
    ----------
    Mayne (1973), theorem 4, eqs 25 and 26. By theorem 2, the product of the t_i is det(I + GK).

    Examples
    --------
    Closing the first loop changes the steady-state gain that the second one sees.

    >>> from loopbook.methods import mayne
    >>> closing = mayne.close_loops(lb.load("wood-berry"), [0.5], [0])
    >>> closing.t.real.round(1).tolist(), closing.seen[:, 0, 1, 1].real.round(1).tolist()
    ([[7.4]], [-19.4, -11.0])
    """
    plant = square(plant, METHOD)
    gains, steps = _gains_and_steps(gains, order, plant.shape[0])
    values = frequency_response(plant, w)
    if compensator is not None:
        values = stacks.product(values, frequency_response(compensator, w))
    seen, t = [values], []
    for i in steps:
        gain = frequency_response(gains[i], w)[..., 0, 0]
        t.append(1 + gain * seen[-1][..., i, i])
        seen.append(close_loop(seen[-1], i, gain))
    return Closing(np.moveaxis(np.array(t), 0, -1), np.array(seen))


def attenuation(loop: Loop, w: Any) -> np.ndarray:
    """Return ‖T⁻¹(jω)‖, the most that is left of a disturbance at each frequency.

    Parameters
    ----------
    loop
        The closed loop. T = I + GK is its return difference.
    w
        Frequencies, in radians per time unit.

    Returns
    -------
    ndarray
        The largest singular value of T⁻¹ at each frequency. Under 1, feedback reduces every disturbance.

    References
    ----------
    Mayne (1973), eq 11 and condition (b) of section 1.

    Examples
    --------
    >>> from loopbook.methods import mayne
    >>> loop = lb.Loop(lb.load("wood-berry"), lb.diag([0.5, -0.1]))
    >>> mayne.attenuation(loop, [0.01, 0.3, 10]).round(2).tolist()
    [0.56, 1.36, 0.99]
    """
    return stacks.largest_singular_value(stacks.sensitivity(loop_gain(loop, w)))


def failed_assumptions(plant: Transfer, gains: Sequence[Any], compensator: Any = None) -> tuple[str, ...]:
    """Return those of the paper's assumptions that do not hold."""
    failed, models = [], [as_model(gain) for gain in gains]
    if is_singular(plant) or not all(elements_of(m)[0][0] for m in models):
        failed.append("A1: det G or det K is zero.")
    if unstable_poles(plant):
        failed.append("A2: the plant is not stable.")
    if any(unstable_poles(m) or (zpk_of(continuous(m)).all_zeros.real >= 0).any() for m in models):
        failed.append("A3: a controller has a pole or zero outside the open left half-plane (an integrator is one).")
    if compensator is not None:
        compensator = as_model(compensator)
        if unstable_poles(compensator):
            failed.append("A3: the compensator is not stable.")
        if not np.allclose(stacks.determinant(compensator(probes(plant))), 1):
            failed.append("The compensator's determinant is not 1.")
    return tuple(failed)


@dataclass(frozen=True)
class Verdict(Result):
    encirclements: dict[str, tuple[float, ...]]
    """For each fault, how often each t_i encircles the origin clockwise."""
    stable: dict[str, tuple[bool, ...]]
    """For each fault, the stability after each step."""
    failed_assumptions: tuple[str, ...]
    """Those of the paper's A1 to A3 that do not hold. `stable` does not rest on them."""

    @property
    def secure(self) -> bool:
        """Whether every step is stable under every fault."""
        return all(all(steps) for steps in self.stable.values())

    def _table(self) -> Table:
        rows = [(name, encirclements, self.stable[name]) for name, encirclements in self.encirclements.items()]
        notes = [(text, "", "") for text in self.failed_assumptions]
        return Table(["case", "encirclements by t₁, t₂, …", "stable after each step"], [*rows, *notes])


def analyze(
    plant: Transfer,
    gains: Iterable[Any],
    compensator: Any = None,
    faults: Fault | Iterable[Case] = (),
    order: Iterable[int] | None = None,
) -> Verdict:
    """Test the stability of each step of the sequence under each fault, for as many loops as there are gains.

    Parameters
    ----------
    plant
        A square model.
    gains
        The controllers, as numbers or 1 × 1 models. With an `order` every loop needs one, and gains[i] belongs to loop
        i.
    compensator
        G_c, a model between the controllers and the plant, such as a product of column operations. By default, none.
    faults
        The cases to test besides the plant without faults. Each is a `Fault`, or a list of faults that happen at once.
        A `Fault` on its own is one case.
    order
        The loops in the order of closing, counted from 0. By default 0, 1, 2, …

    Returns
    -------
    Verdict
        `.stable` and `.encirclements` map "no fault" and the name of each case to a value for each step. `.secure`
        says whether all are stable, and `.failed_assumptions` which of the paper's assumptions do not hold.

    References
    ----------
    Mayne (1973), theorems 1 to 3.

    Examples
    --------
    >>> from loopbook.methods import mayne
    >>> verdict = mayne.analyze(lb.load("wood-berry"), [0.5, -0.5], faults=[mayne.Fault("transducer", 1)])
    >>> verdict.stable
    {'no fault': (True, False), 'transducer 2 failed': (True, True)}
    >>> verdict.secure
    False
    >>> both = [mayne.Fault("transducer", 0), mayne.Fault("actuator", 1)]
    >>> list(mayne.analyze(lb.load("wood-berry"), [0.5, -0.1], faults=[both]).stable)
    ['no fault', 'transducer 1 and actuator 2 failed']
    """
    plant = square(plant, METHOD)
    gains, steps = _gains_and_steps(gains, order, plant.shape[0])
    close_loops(plant, gains, 1.0)  # refuses a gain that is no controller
    encirclements, stable = {}, {}
    for name, fault in {"no fault": None, **named_cases(faults, plant.shape[0])}.items():
        loops = [partial_loop(plant, gains, steps[:n], compensator, fault) for n in range(len(steps) + 1)]
        verdicts = [stability_of(loop) for loop in loops]
        # t_i is the ratio of two successive characteristic functions (theorem 2), so their counts of zeros subtract.
        encirclements[name] = tuple(b.unstable_roots - a.unstable_roots for a, b in zip(verdicts, verdicts[1:]))
        stable[name] = tuple(verdict.stable for verdict in verdicts[1:])
    return Verdict(encirclements, stable, failed_assumptions(plant, gains, compensator))


@dataclass(frozen=True)
class Design(Result):
    gains: tuple[float, ...]
    """The factor on each loop's shape."""
    limited_by: tuple[str, ...]
    """For each loop, the case that allows no larger gain."""
    loop: Loop
    verdict: Verdict

    def _table(self) -> Table:
        margins = self.loop.margins()
        rows = [(i + 1, gain, self.limited_by[i], margins[i].gain_up) for i, gain in enumerate(self.gains)]
        return Table(["loop", "gain", "limited by", "final gain margin"], rows)


def design(
    plant: Transfer,
    gain_margin: Any = 2.5,
    faults: Fault | Iterable[Case] = (),
    *,
    compensator: Any = None,
    shapes: Iterable[Any] | None = None,
    order: Iterable[int] | None = None,
    phase_margin: float = 30.0,
    passes: int = 1,
    max_gains: Any = None,
) -> Design:
    """Pick each gain in turn, as large as its margins allow under every fault, or name the fault that forbids it.

    Parameters
    ----------
    plant
        A stable square model.
    gain_margin
        The factor, above 1, that each loop keeps in hand when it is closed: one for all loops, or one for each.
    faults
        The cases in which the margins must hold too. Each is a `Fault`, or a list of faults that happen at once.
        A `Fault` on its own is one case.
    compensator
        G_c, a model between the controllers and the plant, such as a product of column operations. By default, none.
    shapes
        The controllers at unit gain, one for each loop. By default they are proportional.
    order
        The loops in the order of closing, counted from 0. By default 0, 1, 2, …
    phase_margin
        The least phase margin of each loop when it is closed, in degrees.
    passes
        From 1 to 20. Closing a later loop changes the margins of an earlier one, so each further pass picks every gain
        again with all the other loops closed.
    max_gains
        The largest magnitude of each gain: one for all loops, or one for each. By default a loop gain of about 100.

    Returns
    -------
    Design
        The `.gains` on the shapes, the case that each is `.limited_by`, the closed `.loop`, and the `.verdict` of
        `analyze`.

    References
    ----------
    Mayne (1973), the algorithm of section 3.

    Examples
    --------
    >>> from loopbook.methods import mayne
    >>> design = mayne.design(lb.load("wood-berry"), 2.5, mayne.single_faults(2))
    >>> np.round(design.gains, 2).tolist(), design.verdict.secure
    ([0.84, -0.1], True)
    """
    spec = Specification(plant, gain_margin, faults, shapes, order, phase_margin)
    if passes not in range(1, 21):
        raise LoopbookError("Give 1 to 20 passes.")
    gains, limits, caps = [0.0] * spec.count, [""] * spec.count, gain_caps(max_gains, spec.count)
    for i in spec.steps * passes:  # the whole order, once for each pass
        closed = [j for j in spec.steps if gains[j] and j != i]
        gains[i], limits[i] = spec.choose_gain(spec.controllers(gains), closed, i, compensator, caps[i])
    final = spec.controllers(gains)
    verdict = analyze(spec.plant, final, compensator, spec.faults, spec.steps)
    for case, stable in verdict.stable.items():
        if not stable[-1]:
            raise LoopbookError(f"The finished design is not stable with {case}. Ask for a larger margin.")
    return Design(tuple(gains), tuple(limits), partial_loop(spec.plant, final, spec.steps, compensator), verdict)
