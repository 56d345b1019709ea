"""Multiloop stability from one locus, Y ∏M_i, about the critical point +1.

References
----------
J. G. Balchen, "The stability of m × m multivariable process control systems", Modeling, Identification and Control
(1991).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from loopbook.analysis.frequency import frequency_response, stable_plant
from loopbook.analysis.loop import MAX_INTEGRITY_LOOPS, Loop, judge, loop_names, numerics_of
from loopbook.analysis.transmittance import loop_gain
from loopbook.display import Result, Table
from loopbook.errors import LoopbookError, positive
from loopbook.methods.single_loop import largest_gain, own_gain, pi_shapes
from loopbook.model.anatomy import elements_of
from loopbook.model.building import diag
from loopbook.model.transfer import Transfer, square
from loopbook.numerics import Stability, contour_of, lasting_poles, stacks, sweep

__all__ = ["analyze", "closed_form", "coupling", "design", "factorize", "locus"]

_RETUNE = 1.2


def _normalised(plant: Transfer, w: Any) -> np.ndarray:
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
    """Return Y_ij, P_ijk or P_1234 (eq 25) for two, three or four loops. They depend on the plant alone."""
    n = _normalised(plant, w)
    if len(set(loops)) != len(loops) or len(loops) not in (2, 3, 4) or not set(loops) <= set(range(n.shape[-1])):
        raise LoopbookError(f"Name two, three or four different loops, from 0 to {n.shape[-1] - 1}.")
    # Each is the sum over the rearrangements of its loops that leave none in place, with the paper's sign.
    among = n[..., list(loops), :][..., list(loops)] - np.eye(len(loops))
    return stacks.determinant(among) * (-1 if len(loops) == 2 else 1)


def closed_form(plant: Transfer, m: np.ndarray, w: Any) -> np.ndarray:
    """Return Y for 2, 3 or 4 loops (eqs 16 and 21), from the single-loop responses `m` of shape (len(w), loops)."""
    count = m.shape[-1]
    if count not in (2, 3, 4):
        raise LoopbookError("The closed forms are for 2, 3 and 4 loops. factorize gives Y for any number.")
    total = np.zeros(m.shape[:-1], complex)
    for loops in (among for n in range(2, count + 1) for among in combinations(range(count), n)):
        rest = np.delete(m, loops, axis=-1).prod(axis=-1)
        total += (1 if len(loops) == 2 else -1) * coupling(plant, w, loops) / rest
    return total


def _locus(gain: np.ndarray) -> np.ndarray:
    difference = stacks.plus_identity(gain)
    n = difference / stacks.diagonal(difference)[..., None, :]
    if n.shape[-1] == 3:  # eq 16, which is several times faster than LAPACK
        pairs = sum(n[..., i, j] * n[..., j, i] for i, j in ((0, 1), (0, 2), (1, 2)))
        return pairs - n[..., 0, 1] * n[..., 1, 2] * n[..., 2, 0] - n[..., 1, 0] * n[..., 2, 1] * n[..., 0, 2]
    return 1 - stacks.determinant(n)


def locus(loop: Loop, w: Any) -> np.ndarray:
    """Return Y ∏M_i = 1 − det(I + GC)/∏T_i (eq 26)."""
    return _locus(loop_gain(loop, w))


@dataclass(frozen=True, eq=False)
class Factors(Result):
    """det(I + GC) = ∏T_i (1 − Y ∏M_i). `t` and `m` have a column for each loop."""

    t: np.ndarray
    m: np.ndarray
    y: np.ndarray


def factorize(loop: Loop, w: Any) -> Factors:
    """Return T_i, M_i and the numerical Y of eq 28, for any number of loops."""
    _normalised(loop.plant @ loop.controller, 1.0)
    gain = loop_gain(loop, w)
    own = stacks.diagonal(gain)
    m = own / (1 + own)
    return Factors(1 + own, m, _locus(gain) / m.prod(axis=-1))


@dataclass(frozen=True)
class LocusMargins(Result):
    """ΔK in dB and Δψ in degrees, with their frequencies. Neither is positive for a loop that is not stable."""

    gain_db: float
    phase: float
    phase_crossover: float
    gain_crossover: float


def _grid(loop: Loop, verdict: Stability) -> np.ndarray:
    """Return frequencies up to where a bound shows that the locus can cross no nearer to +1 than it has."""
    own, near = numerics_of(loop).characteristic, contour_of(verdict).frequencies[1:]
    if not verdict.stable:
        return numerics_of(loop).grid()
    with np.errstate(all="ignore"):
        values = _locus(own.loop_gain(1j * near))
        k = np.flatnonzero((values.imag[1:] * values.imag[:-1] < 0) & (values.real[1:] > 0) & (values.real[:-1] > 0))
        ends = np.abs([values[k], values[k + 1]])
        nearest = 0.8 * np.minimum(ends, 1 / ends).min(axis=0).max(initial=0)
        w = own.smooth_grid(near[-1], 1e3 * max(near[-1], own.span[1]))
        sizes = own.envelope(own.terms(w))
        direct = stacks.diagonal(sizes)
        # Every term of the locus takes one off-diagonal ratio from each of at least two rows.
        rows = ((sizes * (1 - np.eye(sizes.shape[-1]))) / np.maximum(1 - direct, 0)[:, None, :]).sum(axis=-1)
        loud = np.flatnonzero(~((1 + rows).prod(axis=-1) - 1 - rows.sum(axis=-1) < nearest)).max(initial=0)
    return numerics_of(loop).grid() if loud > len(w) - 3 else numerics_of(loop).grid_up_to(w[loud + 1])


def margins(loop: Loop) -> LocusMargins:
    """Return how far the locus passes from +1: along the real axis (ΔK), and along the unit circle (Δψ)."""
    verdict, own = judge(loop), numerics_of(loop).characteristic

    def signs(w: np.ndarray) -> np.ndarray:
        values = _locus(own.loop_gain(1j * w))
        return np.stack([np.where(np.abs(values) > 1e-3, values.imag, np.nan), np.abs(values) - 1], axis=1)

    w, column = sweep.crossings(signs, _grid(loop, verdict))
    values = _locus(own.loop_gain(1j * w))
    gains = {-20 * math.log10(v.real): x for x, v in zip(w[column == 0], values[column == 0]) if v.real > 0}
    if contour_of(verdict).discs and (start := numerics_of(loop).at_origin(lambda s: _locus(own.loop_gain(s)))) > 0:
        gains[-20 * math.log10(start)] = 0.0
    phases = dict(zip(np.abs(np.angle(values[column == 1], deg=True)).tolist(), w[column == 1]))
    sign, none = (1, math.inf) if verdict.stable else (-1, 0.0)
    gain, phase = min(gains, key=abs, default=none), min(phases, default=none)
    places = (
        numerics_of(loop).true_frequency(float(x)) for x in (gains.get(gain, math.nan), phases.get(phase, math.nan))
    )
    return LocusMargins(sign * abs(gain), sign * phase, *places)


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

    def _table(self) -> Table:
        rows: list[tuple[str, Any]] = [("stable", self.stable), ("encirclements of +1", self.encirclements)]
        rows += [("ΔK, dB", self.margins.gain_db), ("Δψ, degrees", self.margins.phase)]
        for verdict in dict.fromkeys(own.verdict for own in self.groups.values()):
            sets = (f"({loop_names(key)})" for key, own in self.groups.items() if own.verdict == verdict)
            rows.append((f"{verdict} with only these loops closed", ", ".join(sets)))
        return Table(["", ""], rows + [("fails", text) for text in self.failed_assumptions])


def _stable_alone(loop: Loop, i: int) -> bool:
    bank = numerics_of(loop).characteristic.bank
    if not ((bank.row == i) & (bank.column == i)).any() and not lasting_poles(loop.controller):
        return True  # it feeds nothing back to itself
    return judge(loop.only([i])).stable


def analyze(loop: Loop) -> Verdict:
    """Judge a loop by its locus. The method assumes a stable plant, and that each loop is stable by itself."""
    count = square(loop.plant, "Balchen's method").shape[0]
    if count > MAX_INTEGRITY_LOOPS:
        raise LoopbookError(f"Pairs and triples are checked for up to {MAX_INTEGRITY_LOOPS} loops, not {count}.")
    failed = ["The plant is not stable."] * bool(lasting_poles(loop.plant))
    failed = failed or [f"Loop {i + 1} is not stable by itself." for i in range(count) if not _stable_alone(loop, i)]
    sizes = (2, 3) if count > 3 else (2,)
    groups = {among: judge(loop.only(among)) for n in sizes for among in combinations(range(count), n)}
    # With those assumptions ∏T_i has no zero on the right, so the locus circles +1 once for each unstable root.
    whole = judge(loop)
    if whole.verdict == "undecided":
        failed.append(whole.reason)
    stable, turns = (None, None) if failed else (whole.stable, whole.unstable_roots)
    return Verdict(stable, turns, margins(loop), groups, tuple(failed))


@dataclass(frozen=True)
class Iteration(Result):
    action: str
    gains: tuple[float, ...]
    gain_db: float
    phase: float
    stable: bool
    """All loops together, each alone, and each pair."""


@dataclass(frozen=True)
class Tuning(Result):
    met: bool
    reason: str
    loop: Loop | None
    """The last stable iterate, if there was one."""
    gains: tuple[float, ...]
    history: tuple[Iteration, ...]

    def _table(self) -> Table:
        rows = [(step.action, step.gains, step.gain_db, step.phase, step.stable) for step in self.history]
        return Table(["step", "gains", "ΔK, dB", "Δψ, °", "stable"], [*rows, (self.reason, "", "", "", "")])


def design(
    plant: Transfer, gain_db: float = 6.0, phase: float = 45.0, shapes: Sequence[Transfer] | None = None
) -> Tuning:
    """Tune each loop alone to a gain margin of 2, then detune loop after loop until ΔK and Δψ are met.

    `shapes` are the controllers at unit gain. By default they are PI, with the largest lag as integral time.
    """
    plant = stable_plant(square(plant, "Balchen's method"), "Balchen's method")
    goal, count = np.array([positive(gain_db, "ΔK"), positive(phase, "Δψ")]), plant.shape[0]
    forms = pi_shapes(plant) if shapes is None else list(shapes)
    if len(forms) != count:
        raise LoopbookError(f"Give {count} shapes, one for each loop.")

    def alone(i: int) -> float:
        element, form = plant[i, i], forms[i]
        return largest_gain(lambda k: {"its own element": Loop(element, k * form)}, 0, 1 / own_gain(plant, i), 2, 30)[0]

    def build(gains: np.ndarray) -> Loop:
        return Loop(plant, diag([k * form for k, form in zip(gains, forms)]))

    def score(gains: np.ndarray) -> float:
        found = margins(build(gains))
        return float(np.minimum(np.array([found.gain_db, found.phase]) / goal, 1).sum())

    gains, action, history, stalled = np.array([alone(i) for i in range(count)]), "tune each loop alone", [], 0
    best: tuple[float, Loop | None, np.ndarray] = (-math.inf, None, gains)
    while True:
        loop, now = build(gains), score(gains)
        verdict = analyze(loop)
        safe = bool(verdict.stable) and all(verdict.groups.values())
        history.append(Iteration(action, tuple(gains.tolist()), verdict.margins.gain_db, verdict.margins.phase, safe))
        if safe and now >= 2:
            return Tuning(True, "The margins are met.", loop, tuple(gains.tolist()), tuple(history))
        stalled = 0 if safe and now > best[0] + 1e-3 else stalled + 1
        best = (now, loop, gains) if not stalled else best
        if stalled > (8 if best[1] else 30) or len(history) >= 80:
            cause = "the margins stopped improving" if best[1] else "no iterate was stable with all its pairs"
            reason = (
                f"Cannot reach {gain_db:g} dB and {phase:g}° by detuning: {cause}. Try another pairing, or ask less."
            )
            return Tuning(False, reason, best[1], tuple(best[2].tolist()), tuple(history))
        trials = [gains / np.where(np.arange(count) == i, _RETUNE, 1) for i in range(count)]
        scores = [score(trial) for trial in trials]
        i = int(np.argmax(scores))
        if scores[i] > max(now + 0.02, 0):
            gains, action = trials[i], f"detune loop {i + 1}"
        else:
            gains, action = gains / _RETUNE, "detune all loops"
