"""Analytical PI and PID design for 2 × 2 plants with delays, through dynamic detuning factors.

References
----------
T. Liu, W. Zhang and D. Gu, "Analytical multiloop PI/PID controller design for two-by-two processes with time delays",
Industrial & Engineering Chemistry Research 44 (2005), doi:10.1021/ie0493715.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from loopbook.analysis import dominance
from loopbook.analysis.frequency import frequencies, stable_plant, steady_gain
from loopbook.analysis.interaction import rga
from loopbook.analysis.loop import Loop, judge, numerics_of
from loopbook.analysis.zeros import zero_band
from loopbook.display import Result, Table
from loopbook.errors import LoopbookError, positive
from loopbook.model import series, term
from loopbook.model.anatomy import elements_of, terms_of
from loopbook.model.building import delay, diag, matrix, rational
from loopbook.model.elements import merged
from loopbook.model.pid import FILTER_FRACTION, Settings
from loopbook.model.polynomial import factors_of
from loopbook.model.transfer import Transfer, as_model, size
from loopbook.numerics import Stability, features, stacks, sweep

__all__ = ["column_dominance", "decoupler", "design", "desired", "ideal", "radius_test"]

FORMS = ("PI", "PID", "Pade")
MAX_ORDER = 5


def _checked(plant: Transfer) -> Transfer:
    plant = as_model(plant)
    if plant.shape != (2, 2):
        raise LoopbookError(f"Liu's method needs a 2 × 2 plant, and this one is {size(plant)}.")
    if not np.diag(steady_gain(stable_plant(plant, "Liu's method"))).all():
        raise LoopbookError("Liu's method needs a steady-state gain in both diagonal elements. Swap the inputs.")
    return plant


def column_dominance(plant: Transfer) -> tuple[np.ndarray, np.ndarray]:
    """Return |g21/g11| and |g12/g22| at steady state, and their peaks. A column is dominant under 1 (section 2)."""
    plant = _checked(plant)
    return dominance.ratios(plant(0)), np.nanmax(dominance.ratios(plant(1j * frequencies(plant))), axis=0)


def decoupler(plant: Transfer) -> Transfer:
    """Return the static decoupler G(0)⁻¹."""
    rga(plant)
    return matrix(np.linalg.inv(steady_gain(plant)))


@lru_cache(maxsize=32)
def _target(plant: Transfer, decouple: bool) -> Transfer:
    return _checked(as_model(plant) @ decoupler(plant) if decouple else plant)


@lru_cache(maxsize=32)
def _unavoidable(plant: Transfer, i: int) -> tuple[Transfer, int]:
    """Return the part of g_ii that no controller can invert, as an all-pass, and the relative degree."""
    element, own = merged(elements_of(plant)[i][i]), plant[i, i]
    if len(element) == 1:
        zeros = [zero for zero in element[0].zeros if zero.real > 0]
    else:
        # A sum of delays has endless chains of complex zeros. The paper's tables take the real ones alone.
        x = sweep.decades(zero_band(own)[0], 30 / (element[1].delay - element[0].delay), 40)
        zeros = sweep.crossings(lambda s: own(s)[:, 0].real, x)[0].tolist()
    all_pass = term.term((-1) ** len(zeros), factors_of(zeros), factors_of(-z for z in zeros))
    return Transfer(((all_pass,),)) * delay(element[0].delay), max(1, min(t.relative_degree for t in element))


def _lambdas(lambdas: Sequence[float]) -> list[float]:
    if np.shape(lambdas) != (2,):
        raise LoopbookError("Give two values of λ, one for each loop.")
    return [positive(value, f"λ{i + 1}") for i, value in enumerate(lambdas)]


def desired(plant: Transfer, lambdas: Sequence[float]) -> tuple[Transfer, Transfer]:
    """Return the desired closed-loop responses h1 and h2 (eq 6)."""
    parts = [_unavoidable(_checked(plant), i) for i in (0, 1)]
    first, second = (fixed * rational([1], [lam, 1]) ** n for (fixed, n), lam in zip(parts, _lambdas(lambdas)))
    return first, second


@dataclass(frozen=True, eq=False)
class Ideal(Result):
    """Frequency responses of shape (len(w), 2)."""

    desired: np.ndarray
    detuning: np.ndarray
    controller: np.ndarray


def ideal(plant: Transfer, lambdas: Sequence[float], w: Any) -> Ideal:
    """Return the detuning factors (eqs 12 to 14) and the ideal controllers (eq 16) at positive frequencies."""
    h1, h2 = desired(plant, lambdas)
    w = np.atleast_1d(np.asarray(w, dtype=float))
    if not (w > 0).all():
        raise LoopbookError("The ideal controller has an integrator, so the frequencies must be above zero.")

    def parts(x: np.ndarray) -> tuple[np.ndarray, ...]:
        g, h = plant(1j * x), np.stack([h1(1j * x)[:, 0, 0], h2(1j * x)[:, 0, 0]], axis=1)
        direct, cross = g[:, 0, 0] * g[:, 1, 1], g[:, 0, 1] * g[:, 1, 0]
        gap = (h[:, 0] - h[:, 1]) * cross
        return g, h, direct, gap, (gap - direct) ** 2 - 4 * direct * cross * (1 - h[:, 0]) * h[:, 1]

    # The square root must follow one branch all the way from steady state.
    grid = sweep.merge([frequencies(plant), sweep.ripple(4 * terms_of(plant).delay.max(), w.max())], 0, w.max())
    x = np.union1d(sweep.trace(lambda x: np.log(parts(x)[-1]), grid).x, w)
    g, h, direct, gap, square = parts(x)
    root = np.sign(direct[0].real) * np.sqrt(np.abs(square)) * np.exp(0.5j * np.unwrap(np.angle(square)))
    at = np.searchsorted(x, w)
    d = np.stack([2 * direct / (sign * gap + direct + root) for sign in (1, -1)], axis=1)[at]
    return Ideal(h[at], d, d * h[at] / (stacks.diagonal(g)[at] * (1 - d * h[at])))


@lru_cache(maxsize=32)
def _expansions(plant: Transfer, length: int) -> tuple[np.ndarray, ...]:
    """Return the series of g11, g22, g11 g22, g12 g21 and the two all-passes."""

    def expand(element: term.Element) -> np.ndarray:
        order = max((t.poles.count(0) for t in element), default=0)
        return term.laurent(element, 0, order, length + order)[order:].real

    g11, g12, g21, g22 = (expand(element) for row in elements_of(plant) for element in row)
    fixed = [expand(elements_of(_unavoidable(plant, i)[0])[0][0]) for i in (0, 1)]
    return g11, g22, series.multiply(g11, g22), series.multiply(g12, g21), *fixed


def _maclaurin(plant: Transfer, lambda1: Any, lambda2: Any, length: int) -> list[np.ndarray]:
    """Return `length` coefficients of M_i(s) = s c_i(s) for both loops (eq 17). The λs may be arrays."""
    n, mul = length + 1, series.multiply
    *own, direct, cross, fixed1, fixed2 = _expansions(plant, n)
    one, h = series.constant(1.0, n), [fixed1, fixed2]
    for i, lam in enumerate(np.broadcast_arrays(lambda1, lambda2)):
        for _ in range(_unavoidable(plant, i)[1]):
            h[i] = mul(h[i], (-lam[..., None]) ** np.arange(n))
    gap = mul(h[0] - h[1], cross)
    square = mul(gap - direct, gap - direct) - 4 * mul(mul(direct, cross), mul(one - h[0], h[1]))
    root = np.sign(direct[0]) * series.square_root(square)
    found = []
    for sign, target, g in zip((1, -1), h, own):
        # d h/(1 − d h), with d = 2 direct/(±gap + direct + root), over a common denominator that vanishes at s = 0.
        top = 2 * mul(direct, target)
        bottom = mul(g, sign * gap + direct + root - top)[..., 1:]
        with np.errstate(all="ignore"):
            found.append(series.divide(top[..., :-1], bottom))
    return found


def _pade(m: np.ndarray, order: int) -> Transfer | None:
    """Return the proper controller M(s)/s with M's Padé approximant of degree (order + 1, order), if it is stable."""
    scale = abs(m[1] / m[0]) or 1.0
    c = m / scale ** np.arange(len(m))
    rows = np.arange(order + 2, 2 * order + 2)
    bottom = np.append(1, np.linalg.lstsq(c[rows[:, None] - np.arange(1, order + 1)], -c[rows])[0])
    top, powers = np.convolve(c, bottom)[: order + 2], scale ** np.arange(order + 2)
    if not (np.roots(bottom[::-1]).real < 0).all() or abs(bottom[-1]) < 1e-12:
        return None
    return rational((top * powers)[::-1], np.append((bottom * powers[:-1])[::-1], 0))


@dataclass(frozen=True)
class Design(Result):
    settings: tuple[Settings, ...]
    """What was built, or the PI part of a Padé controller."""
    derivative_times: tuple[float, ...]
    """τD of eq 21, even where it is negative and was left out."""
    loop: Loop
    """The plant under the whole controller, decoupler included."""
    paired: Loop
    """The same loop with the decoupler moved to the plant, as the paper's tests need it."""
    notes: tuple[str, ...]

    def _table(self) -> Table:
        rows = [(i + 1, own.kc, own.ti, own.td or None) for i, own in enumerate(self.settings)]
        return Table(["loop", "kC", "τI", "τD"], [*rows, *(("note", note, "", "") for note in self.notes)], digits=5)


def design(
    plant: Transfer, lambdas: Sequence[float], form: str = "PI", *, decouple: bool = False, order: int = 2
) -> Design:
    """Return the PI or PID controller of eqs 19 to 21, or the "Pade" controller of the given order (section 4).

    The result need not be stable: ask its `loop`. A part that would be unstable in itself is left out, with a note.
    """
    if form not in FORMS or order not in range(1, MAX_ORDER + 1):
        raise LoopbookError(f"form is one of {', '.join(FORMS)}, and order runs from 1 to {MAX_ORDER}.")
    plant = as_model(plant)
    target, (lambda1, lambda2) = _target(plant, decouple), _lambdas(lambdas)
    settings, derivatives, controllers, notes = [], [], [], []
    for i, m in enumerate(_maclaurin(target, lambda1, lambda2, 2 * order + 2 if form == "Pade" else 3), 1):
        if not np.isfinite(m).all() or not m[1]:
            raise LoopbookError(f"At these λ the series of loop {i} has no PI part. Change λ a little.")
        kc, ti, td = float(m[1]), float(m[1] / m[0]), float(m[2] / m[1])
        if form == "PID" and td < 0:
            notes.append(f"Loop {i} stays PI: τD = {td:.3g} is negative, and its filter would be unstable.")
        settings.append(Settings(kc, ti, max(td, 0.0) if form == "PID" else 0.0))
        derivatives.append(td)
        built = settings[-1].controller
        if form == "Pade":
            reached, built = next(((n, c) for n in range(order, 0, -1) if (c := _pade(m, n))), (0, built))
            if reached < order:
                notes.append(
                    f"Loop {i} has {f'order {reached}' if reached else 'PI'}: higher Padé orders are unstable."
                )
        controllers.append(built)
    paired = Loop(target, diag(controllers))
    whole = Loop(plant, decoupler(plant) @ paired.controller) if decouple else paired
    return Design(tuple(settings), tuple(derivatives), whole, paired, tuple(notes))


def _coupling(gain: np.ndarray) -> np.ndarray:
    return np.sqrt(np.abs(gain[..., 0, 1] * gain[..., 1, 0] / ((1 + gain[..., 0, 0]) * (1 + gain[..., 1, 1]))))


@dataclass(frozen=True, eq=False)
class RadiusTest(Result):
    """A sufficient test. `proves` is what it shows; `exact` is the true verdict on the same loop."""

    peak: float
    frequency: float
    proves: bool
    exact: Stability

    def _table(self) -> Table:
        row = (self.peak, self.frequency, self.proves, self.exact.verdict)
        return Table(["peak of ρ", "at ω", "the test proves stability", "exact verdict"], [row])


def perturbed(loop: Loop, uncertainty: Transfer, at: str) -> Loop:
    """Return the loop around G (I + Δ) if `at` is "input", or (I + Δ) G if it is "output"."""
    if at not in ("input", "output"):
        raise LoopbookError(f'Uncertainty acts at the "input" or the "output", not {at!r}.')
    factor = stable_plant(as_model(uncertainty), "The uncertainty") + np.eye(2)
    changed = loop.plant @ factor if at == "input" else factor @ loop.plant
    return Loop(matrix(changed, outputs=loop.plant.outputs, disturbance=loop.plant.disturbance), loop.controller)


def radius(loop: Loop, w: Any, uncertainty: Transfer | None = None, at: str = "input") -> np.ndarray:
    """Return the spectral radius of the corollary or, given an uncertainty Δ, of eq 25 (input) or eq 26 (output)."""
    if uncertainty is None:
        return _coupling(numerics_of(loop).characteristic.loop_gain(1j * np.atleast_1d(w)))
    g, c = loop.plant(1j * w), loop.controller(1j * w)
    gain = stacks.product(c, g) if at == "input" else stacks.product(g, c)
    closed = stacks.product(gain, stacks.sensitivity(gain))
    return stacks.spectral_radius(stacks.product(closed, uncertainty(1j * w)))


def radius_test(loop: Loop, uncertainty: Transfer | None = None, at: str = "input") -> RadiusTest:
    """Apply the nominal test, which also needs each loop stable alone, or a robust one, which needs a stable loop."""
    if loop.plant.shape[0] != 2:
        raise LoopbookError(f"The spectral-radius tests are for two loops, and this plant is {size(loop.plant)}.")
    stable_plant(loop.plant, "The spectral-radius test")
    value, place = sweep.peak(lambda w: radius(loop, w, uncertainty, at), numerics_of(loop).grid())
    if uncertainty is None:
        return RadiusTest(value, place, value < 1 and all(judge(loop.only([i])) for i in (0, 1)), loop.stability())
    return RadiusTest(value, place, value < 1 and loop.stability().stable, judge(perturbed(loop, uncertainty, at)))


def lambda_map(
    plant: Transfer, lambda1: np.ndarray, lambda2: np.ndarray, form: str = "PI", *, decouple: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return where the design is stable, and where the nominal test proves it. Entry [j, i] is at λ1[i], λ2[j]."""
    target = _target(as_model(plant), decouple)
    stable, proved, doubt = np.zeros((3, len(lambda2), len(lambda1)), bool)
    if form == "Pade" or (terms_of(target).relative_degree < 1).any():
        doubt[:] = True
    else:
        s = 1j * frequencies(target, 16, 100)
        s = np.concatenate([s[0] * sweep.decades(1e-4, 0.8, 6), s])
        beyond = (s.imag * features(target).total_delay > 150) | (s == s[-1])
        g, series_of = target(s), _maclaurin(target, lambda1, lambda2[:, None], 3)
        for j in range(len(lambda2)):
            m = np.stack([own[j] for own in series_of], axis=-1)[:, None]
            td = np.maximum(m[..., 2, :] / m[..., 1, :], 0) * (form == "PID")
            x = s[:, None]
            gain = g * (m[..., 0, :] / x + m[..., 1, :] * (1 + td * x / (FILTER_FRACTION * td * x + 1)))[..., None, :]
            washout = s / (s + abs(s[0]) * 1e4)
            alone = (1 + stacks.diagonal(gain)) * washout[:, None]
            both = stacks.difference_determinant(gain) * washout**2
            curves = np.concatenate([both[..., None], alone], axis=-1)
            turns = np.angle(curves[:, 1:] / curves[:, :-1])
            settled = np.abs(turns.sum(axis=1) - np.angle(curves[:, -1])) < 1
            stable[j], proved[j] = settled[:, 0], settled[:, 1:].all(axis=1) & (_coupling(gain).max(axis=1) < 1)
            # Count exactly where a curve passes too near the origin for this grid, or the ripple is not followed.
            loud = stacks.spectral_radius(np.abs(gain[:, beyond])).max(axis=1) > 0.7
            doubt[j] = loud | (np.abs(turns[..., 0]).max(axis=1) > 2.4)
            # A curve that has already made many turns needs no exact count.
            doubt[j] &= turns[:, ~beyond[1:], 0].sum(axis=1) > -6 * np.pi
    for j, i in np.argwhere(doubt):
        loop = design(plant, (lambda1[i], lambda2[j]), form, decouple=decouple).paired
        stable[j, i] = judge(loop).stable
        proved[j, i] = stable[j, i] and radius_test(loop).proves
    return stable, proved & stable
