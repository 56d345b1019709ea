"""Multiloop stability from one locus, Y ∏M_i, about the critical point +1.

References
----------
J. G. Balchen, "The stability of m × m multivariable process control systems", Modeling, Identification and Control
(1991).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from loopbook.analysis.frequency import frequency_response, stable_plant
from loopbook.analysis.loop import MAX_INTEGRITY_LOOPS, Loop, loop_names, numerics_of, stability_of
from loopbook.analysis.transmittance import loop_gain
from loopbook.display import Result, Table
from loopbook.errors import LoopbookError, positive
from loopbook.methods.balchen.locus_margins import LocusMargins, locus_values, margins
from loopbook.methods.single_loop import diagonal_gain, gain_caps, largest_gain, unit_pi_controllers
from loopbook.model.building import diag
from loopbook.model.properties import elements_of
from loopbook.model.transfer import Transfer, square
from loopbook.numerics import Stability, stacks, unstable_poles

# Each step of the design divides a gain by this factor.
_DETUNING_FACTOR = 1.2
# An iterate scores up to 1 for each margin.
_FULL_SCORE = 2
# The design has stalled if its score rises by less than this.
_LEAST_PROGRESS = 1e-3
# If detuning no single loop raises the score by this much, all loops are detuned.
_LEAST_SINGLE_LOOP_PROGRESS = 0.02
# Scores this close are tied, as those of a symmetric plant are. The first loop then wins, whatever the rounding.
_TIED = 1e-9
_MAX_ITERATIONS = 80


def _row_normalised(plant: Transfer, w: Any) -> np.ndarray:
    """Return h_ij/h_ii."""
    plant = square(plant, "Balchen's method")
    for i, row in enumerate(elements_of(plant)):
        if not row[i]:
            raise LoopbookError(
                f"Element ({i + 1}, {i + 1}) is zero, and Y divides by it. Pair the inputs differently."
            )
    values = frequency_response(plant, w)
    return values / stacks.diagonal(values)[..., :, None]


def coupling(plant: Transfer, w: Any, loops: Sequence[int]) -> np.ndarray:
    """Return Y_ij, P_ijk or P_1234 for two, three or four loops. They depend on the plant alone.

    Parameters
    ----------
    plant
        A square model with no zero element on its diagonal.
    w
        Frequencies, in radians per time unit.
    loops
        Two, three or four different loops, counted from 0.

    Returns
    -------
    ndarray
        Complex, with a value for each frequency. For two loops it is h_ij h_ji/(h_ii h_jj).

    References
    ----------
    Balchen (1991), eqs 17 and 18, and eqs 22 to 25.

    Examples
    --------
    >>> from loopbook.methods import balchen
    >>> plant = lb.load("mixing")
    >>> balchen.coupling(plant, [0.1], [1, 2]).real.round(2).tolist()
    [-0.75]
    >>> balchen.coupling(plant, [0.1], [0, 1, 2]).real.round(2).tolist()
    [0.25]
    """
    n = _row_normalised(plant, w)
    if len(set(loops)) != len(loops) or len(loops) not in (2, 3, 4) or not set(loops) <= set(range(n.shape[-1])):
        raise LoopbookError(f"Name two, three or four different loops, from 0 to {n.shape[-1] - 1}.")
    # Each is the sum over the derangements of its loops (permutations with no fixed point), with the paper's sign.
    among = n[..., list(loops), :][..., list(loops)] - np.eye(len(loops))
    return stacks.determinant(among) * (-1 if len(loops) == 2 else 1)


def closed_form(plant: Transfer, m: np.ndarray, w: Any) -> np.ndarray:
    """Return Y for 2, 3 or 4 loops, from the couplings of the plant and the single-loop responses.

    Parameters
    ----------
    plant
        A square model with no zero element on its diagonal.
    m
        M_i, the closed-loop response of each loop alone, of shape (len(w), loops).
    w
        Frequencies, in radians per time unit.

    Returns
    -------
    ndarray
        Y, complex, with a value for each frequency.

    References
    ----------
    Balchen (1991), eqs 16 and 21.

    Examples
    --------
    Under integral action every M_i is 1 at steady state.

    >>> from loopbook.methods import balchen
    >>> balchen.closed_form(lb.load("mixing"), np.ones((1, 3)), [0]).real.round(2).tolist()
    [-3.0]
    """
    count = m.shape[-1]
    if count not in (2, 3, 4):
        raise LoopbookError("The closed forms are for 2, 3 and 4 loops. factorize gives Y for any number.")
    total = np.zeros(m.shape[:-1], complex)
    for group_size in range(2, count + 1):
        sign = 1 if group_size == 2 else -1
        for loops in combinations(range(count), group_size):
            rest = np.delete(m, loops, axis=-1).prod(axis=-1)
            total += sign * coupling(plant, w, loops) / rest
    return total


@dataclass(frozen=True, eq=False)
class Factors(Result):
    """det(I + GC) = ∏T_i (1 − Y ∏M_i). `t` and `m` have a column for each loop."""

    t: np.ndarray
    """T_i = 1 + h_ii h_i, the return difference of each loop alone."""
    m: np.ndarray
    """M_i = h_ii h_i/T_i, the closed-loop response of each loop alone."""
    y: np.ndarray
    """Y, which holds all the interaction."""


def factorize(loop: Loop, w: Any) -> Factors:
    """Return the factors of det(I + GC) = ∏T_i (1 − Y ∏M_i), with Y found numerically, for any number of loops.

    Parameters
    ----------
    loop
        A square plant under a diagonal controller. No diagonal element of GC may be zero.
    w
        Frequencies, in radians per time unit.

    Returns
    -------
    Factors
        `.t` and `.m`, of shape (len(w), loops), and `.y`, of shape (len(w),). All are complex.

    References
    ----------
    Balchen (1991), eqs 14, 15, 26 and 28.

    Examples
    --------
    For two loops Y is the coupling Y_12, whatever the controller.

    >>> from loopbook.methods import balchen
    >>> loop = lb.Loop(lb.load("wood-berry"), lb.diag([lb.pid(0.2448, 5.458), lb.pid(-0.0723, 6.278)]))
    >>> factors = balchen.factorize(loop, [0.1])
    >>> np.allclose(factors.y, balchen.coupling(loop.plant, [0.1], [0, 1]))
    True
    """
    _row_normalised(loop.plant @ loop.controller, 1.0)  # refuses a zero on the diagonal, which Y would divide by
    gain = loop_gain(loop, w)
    direct = stacks.diagonal(gain)
    t = 1 + direct
    m = direct / t
    return Factors(t, m, locus_values(gain) / m.prod(axis=-1))


@dataclass(frozen=True)
class Verdict(Result):
    stable: bool | None
    """What the locus shows; None if an assumption fails, so that it shows nothing."""
    encirclements: float | None
    """Clockwise, about +1."""
    margins: LocusMargins
    groups: dict[tuple[int, ...], Stability]
    """Each pair closed alone (eq 27), and each triple if there are four loops or more."""
    failed_assumptions: tuple[str, ...]
    """Why the locus shows nothing, if it does not."""

    def _table(self) -> Table:
        rows: list[tuple[str, Any]] = [("stable", self.stable), ("encirclements of +1", self.encirclements)]
        rows += [("ΔK, dB", self.margins.gain_db), ("Δψ, degrees", self.margins.phase)]
        for verdict in dict.fromkeys(group.verdict for group in self.groups.values()):
            sets = (f"({loop_names(key)})" for key, group in self.groups.items() if group.verdict == verdict)
            rows.append((f"{verdict} with only these loops closed", ", ".join(sets)))
        return Table(["", ""], rows + [("fails", text) for text in self.failed_assumptions])


def _stable_alone(loop: Loop, i: int) -> bool:
    zpk = numerics_of(loop).characteristic.zpk
    has_direct_path = ((zpk.row == i) & (zpk.column == i)).any()
    if not has_direct_path and not unstable_poles(loop.controller):
        return True  # it feeds nothing back to itself
    return stability_of(loop.only([i])).stable


def analyze(loop: Loop) -> Verdict:
    """Apply the Nyquist criterion to the locus. It assumes a stable plant, and that each loop is stable by itself.

    Parameters
    ----------
    loop
        A square plant under a diagonal controller.

    Returns
    -------
    Verdict
        `.stable` and the `.encirclements` of +1, both None if there are `.failed_assumptions`; the `.margins` ΔK in dB
        and Δψ in degrees; and `.groups`, the stability of pairs and triples of loops closed alone.

    References
    ----------
    Balchen (1991), section 3, and eq 27 for the pairs.

    Examples
    --------
    >>> from loopbook.methods import balchen
    >>> loop = lb.Loop(lb.load("wood-berry"), lb.diag([lb.pid(0.2448, 5.458), lb.pid(-0.0723, 6.278)]))
    >>> verdict = balchen.analyze(loop)
    >>> verdict.stable, round(verdict.margins.gain_db, 1)
    (True, 6.0)
    """
    count = square(loop.plant, "Balchen's method").shape[0]
    if count > MAX_INTEGRITY_LOOPS:
        raise LoopbookError(f"Pairs and triples are checked for up to {MAX_INTEGRITY_LOOPS} loops, not {count}.")
    if unstable_poles(loop.plant):
        failed = ["The plant is not stable."]
    else:
        failed = [f"Loop {i + 1} is not stable by itself." for i in range(count) if not _stable_alone(loop, i)]
    sizes = (2, 3) if count > 3 else (2,)
    groups = {among: stability_of(loop.only(among)) for n in sizes for among in combinations(range(count), n)}
    # With those assumptions ∏T_i has no right-half-plane zero, so the locus encircles +1 once for each unstable pole.
    whole = stability_of(loop)
    if whole.verdict == "undecided":
        failed.append(whole.reason)
    if failed:
        return Verdict(None, None, margins(loop), groups, tuple(failed))
    return Verdict(whole.stable, whole.unstable_roots, margins(loop), groups, ())


@dataclass(frozen=True)
class Iteration(Result):
    """One step of the design: what was done, and the gains, ΔK in dB and Δψ in degrees that it led to."""

    action: str
    gains: tuple[float, ...]
    gain_db: float
    phase: float
    stable: bool
    """All loops together, each alone, and each pair."""


@dataclass(frozen=True)
class Tuning(Result):
    met: bool
    """Whether both margins were reached. `reason` says so in words, or why not."""
    reason: str
    loop: Loop | None
    """The stable iterate with the best margins, if there was one."""
    gains: tuple[float, ...]
    """The factor on each loop's shape."""
    history: tuple[Iteration, ...]

    def _table(self) -> Table:
        rows = [(step.action, step.gains, step.gain_db, step.phase, step.stable) for step in self.history]
        return Table(["step", "gains", "ΔK, dB", "Δψ, °", "stable"], [*rows, (self.reason, "", "", "", "")])


def _gain_alone(plant: Transfer, i: int, shape: Transfer, cap: float | None) -> float:
    """Return the largest gain on `shape` that leaves loop i, alone, margins of 2 and 30°."""
    element, unit = plant[i, i], 1 / diagonal_gain(plant, i)
    gain, _ = largest_gain(lambda k: {"its own element": Loop(element, k * shape)}, 0, unit, 2, 30, cap)
    return gain


def _detune(gains: np.ndarray, score: Callable[[np.ndarray], float], to_beat: float) -> tuple[np.ndarray, str]:
    """Lower the one gain that most improves on the score `to_beat`, or else all. Return the gains and the action."""
    trials = np.where(np.eye(len(gains)), gains / _DETUNING_FACTOR, gains)  # row i has loop i detuned
    scores = np.array([score(trial) for trial in trials])
    best = int(np.argmax(scores >= scores.max() - _TIED))
    if scores[best] > max(to_beat + _LEAST_SINGLE_LOOP_PROGRESS, 0):
        return trials[best], f"detune loop {best + 1}"
    return gains / _DETUNING_FACTOR, "detune all loops"


def _iterate(build: Callable[[np.ndarray], Loop], gains: np.ndarray, gain_db: float, phase: float) -> Tuning:
    """Detune from `gains` until the loop that `build` makes of them has both margins, or they stop improving."""

    def score_of(reached: LocusMargins) -> float:
        return float(min(reached.gain_db / gain_db, 1) + min(reached.phase / phase, 1))

    best_score, best_loop, best_gains = -math.inf, None, gains
    action, history, stalled = "tune each loop alone", [], 0
    while True:
        loop = build(gains)
        verdict = analyze(loop)
        score = score_of(verdict.margins)
        stable = bool(verdict.stable) and all(verdict.groups.values())
        history.append(Iteration(action, tuple(gains.tolist()), verdict.margins.gain_db, verdict.margins.phase, stable))
        if stable and score >= _FULL_SCORE:
            return Tuning(True, "The margins are met.", loop, tuple(gains.tolist()), tuple(history))
        if stable and score > best_score + _LEAST_PROGRESS:
            best_score, best_loop, best_gains, stalled = score, loop, gains, 0
        else:
            stalled += 1
        patience = 30 if best_loop is None else 8
        if stalled > patience or len(history) >= _MAX_ITERATIONS:
            break
        gains, action = _detune(gains, lambda trial: score_of(margins(build(trial))), score)
    cause = "no iterate was stable with all its pairs" if best_loop is None else "the margins stopped improving"
    reason = f"Cannot reach {gain_db:g} dB and {phase:g}° by detuning: {cause}. Try another pairing, or ask less."
    return Tuning(False, reason, best_loop, tuple(best_gains.tolist()), tuple(history))


def design(
    plant: Transfer,
    gain_db: float = 6.0,
    phase: float = 45.0,
    shapes: Sequence[Transfer] | None = None,
    *,
    max_gains: Any = None,
) -> Tuning:
    """Tune each loop alone to a gain margin of 2, then detune loop after loop until ΔK and Δψ are met.

    Parameters
    ----------
    plant
        A stable square model, with a steady-state gain in every diagonal element.
    gain_db
        ΔK, the least distance of the locus from +1 along the real axis, in dB.
    phase
        Δψ, its least distance from +1 along the unit circle, in degrees.
    shapes
        The controllers at unit gain, one for each loop. By default they are PI, with the largest lag as integral time.
    max_gains
        The largest magnitude of each gain: one for all loops, or one for each. By default a loop gain of about 100.

    Returns
    -------
    Tuning
        Whether the margins are `.met` and the `.reason`, the `.gains` on the shapes, the `.loop` (None if no iterate
        was stable), and the `.history` of the steps.

    References
    ----------
    Balchen (1991), the iteration that ends section 2, and the margins of sections 3 and 4.

    Examples
    --------
    >>> from loopbook.methods import balchen
    >>> tuning = balchen.design(lb.load("wood-berry"), gain_db=3, phase=30)
    >>> tuning.met, np.round(tuning.gains, 2).tolist()
    (True, [0.99, -0.16])
    """
    plant = stable_plant(square(plant, "Balchen's method"), "Balchen's method")
    gain_db, phase, count = positive(gain_db, "ΔK"), positive(phase, "Δψ"), plant.shape[0]
    shapes = unit_pi_controllers(plant) if shapes is None else list(shapes)
    if len(shapes) != count:
        raise LoopbookError(f"Give {count} shapes, one for each loop.")

    def build(gains: np.ndarray) -> Loop:
        return Loop(plant, diag([k * shape for k, shape in zip(gains, shapes)]))

    caps = gain_caps(max_gains, count)
    alone = np.array([_gain_alone(plant, i, shape, caps[i]) for i, shape in enumerate(shapes)])
    return _iterate(build, alone, gain_db, phase)
