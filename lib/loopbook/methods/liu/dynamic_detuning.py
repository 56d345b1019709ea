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
from loopbook.analysis.loop import Loop
from loopbook.analysis.zeros import zero_band
from loopbook.display import Result, Table
from loopbook.errors import LoopbookError, positive
from loopbook.model import power_series, term
from loopbook.model.building import delay, diag, matrix, rational
from loopbook.model.elements import merged
from loopbook.model.pid import Settings
from loopbook.model.polynomial import factors_of
from loopbook.model.properties import elements_of, zpk_of
from loopbook.model.transfer import Transfer, as_model, size
from loopbook.numerics import stacks, sweep

FORMS = ("PI", "PID", "Pade")
MAX_ORDER = 5
# A Padé denominator whose highest coefficient, once scaled, is this small has lost a degree to rounding.
_NEGLIGIBLE = 1e-12


def _checked(plant: Transfer) -> Transfer:
    plant = as_model(plant)
    if plant.shape != (2, 2):
        raise LoopbookError(f"Liu's method needs a 2 × 2 plant, and this one is {size(plant)}.")
    if not np.diag(steady_gain(stable_plant(plant, "Liu's method"))).all():
        raise LoopbookError("Liu's method needs a steady-state gain in both diagonal elements. Swap the inputs.")
    return plant


def column_dominance(plant: Transfer) -> tuple[np.ndarray, np.ndarray]:
    """Return |g21/g11| and |g12/g22| at steady state, and their peaks. A column is dominant under 1.

    Parameters
    ----------
    plant
        A stable 2 × 2 model, with a steady-state gain in both diagonal elements.

    Returns
    -------
    steady, peaks : ndarray
        Each has one ratio for each column. The peaks are taken over frequency.

    References
    ----------
    Liu, Zhang and Gu (2005), section 2.

    Examples
    --------
    >>> from loopbook.methods import liu
    >>> steady, peaks = liu.column_dominance(lb.load("wood-berry"))
    >>> steady.round(2).tolist(), peaks.round(2).tolist()
    ([0.52, 0.97], [0.79, 0.97])
    """
    plant = _checked(plant)
    steady = dominance.ratios(plant(0))
    over_frequency = dominance.ratios(plant(1j * frequencies(plant)))
    return steady, np.nanmax(over_frequency, axis=0)


def decoupler(plant: Transfer) -> Transfer:
    """Return the static decoupler G(0)⁻¹.

    Parameters
    ----------
    plant
        A square model whose steady-state gain can be inverted.

    Returns
    -------
    Transfer
        A matrix of constants, to put in front of the plant: `plant @ decoupler(plant)` is I at steady state.

    References
    ----------
    Liu, Zhang and Gu (2005), section 2.

    Examples
    --------
    >>> from loopbook.methods import liu
    >>> liu.decoupler(lb.load("wood-berry"))(0).real.round(3).tolist()
    [[0.157, -0.153], [0.053, -0.104]]
    """
    rga(plant)  # refuses a singular plant, and says why
    return matrix(np.linalg.inv(steady_gain(plant)))


@lru_cache(maxsize=32)
def designed_for(plant: Transfer, decouple: bool) -> Transfer:
    """Return the plant that the diagonal controller is designed for."""
    if decouple:
        return _checked(as_model(plant) @ decoupler(plant))
    return _checked(plant)


@lru_cache(maxsize=32)
def _noninvertible_part(plant: Transfer, i: int) -> tuple[Transfer, int]:
    """Return the all-pass factor of g_ii, which IMC cannot invert (eq 6), and the relative degree of g_ii."""
    terms, element = merged(elements_of(plant)[i][i]), plant[i, i]
    if len(terms) == 1:
        zeros = [zero for zero in terms[0].zeros if zero.real > 0]
    else:
        # A sum of delays has endless chains of complex zeros. The paper's tables take the real ones alone.
        x = sweep.log_grid(zero_band(element)[0], 30 / (terms[1].delay - terms[0].delay), 40)
        zeros = sweep.crossings(lambda s: element(s)[:, 0].real, x)[0].tolist()
    all_pass = term.term((-1) ** len(zeros), factors_of(zeros), factors_of(-z for z in zeros))
    degree = max(1, min(t.relative_degree for t in terms))
    return Transfer(((all_pass,),)) * delay(terms[0].delay), degree


def _lambdas(lambdas: Sequence[float]) -> list[float]:
    if np.shape(lambdas) != (2,):
        raise LoopbookError("Give two values of λ, one for each loop.")
    return [positive(value, f"λ{i + 1}") for i, value in enumerate(lambdas)]


def desired(plant: Transfer, lambdas: Sequence[float]) -> tuple[Transfer, Transfer]:
    """Return the desired closed-loop responses h1 and h2.

    Each keeps what no controller can undo, the delay and the right-half-plane zeros of its diagonal element. It has
    a lag 1/(λs + 1) for each relative degree of that element, and at least one.

    Parameters
    ----------
    plant
        A stable 2 × 2 model, with a steady-state gain in both diagonal elements.
    lambdas
        λ1 and λ2, the time constants of the desired responses, in time units. A larger λ makes its loop slower.

    Returns
    -------
    h1, h2 : Transfer
        From each setpoint to its own output. Both are 1 × 1, with a steady-state gain of 1.

    References
    ----------
    Liu, Zhang and Gu (2005), eq 6.

    Examples
    --------
    Here g11 is a lag with a delay of 1. The delay stays, and λ1 takes the place of the lag.

    >>> from loopbook.methods import liu
    >>> h1, h2 = liu.desired(lb.load("wood-berry"), [2.5, 6])
    >>> bool(np.isclose(h1(0.3j), (lb.delay(1) / (2.5 * lb.s + 1))(0.3j)).all())
    True
    """
    plant = _checked(plant)
    responses = []
    for i, lam in enumerate(_lambdas(lambdas)):
        all_pass, degree = _noninvertible_part(plant, i)
        responses.append(all_pass * rational([1], [lam, 1]) ** degree)
    return responses[0], responses[1]


@dataclass(frozen=True, eq=False)
class Ideal(Result):
    """Frequency responses of shape (len(w), 2)."""

    desired: np.ndarray
    """h1 and h2."""
    detuning: np.ndarray
    """d1 and d2, which are 1 at steady state, and everywhere if the loops do not interact."""
    controller: np.ndarray
    """c1 and c2, which would give the desired responses exactly."""


def ideal(plant: Transfer, lambdas: Sequence[float], w: Any) -> Ideal:
    """Return the dynamic detuning factors and the ideal controllers, which PI and PID only approximate.

    Parameters
    ----------
    plant
        A stable 2 × 2 model, with a steady-state gain in both diagonal elements.
    lambdas
        λ1 and λ2, the time constants of the desired responses, in time units. A larger λ makes its loop slower.
    w
        Frequencies, in radians per time unit. They must be positive, since the controllers integrate.

    Returns
    -------
    Ideal
        `.desired`, `.detuning` and `.controller`: complex, of shape (len(w), 2), with a column for each loop.

    References
    ----------
    Liu, Zhang and Gu (2005), eqs 12 to 14 for the factors and eq 16 for the controllers.

    Examples
    --------
    >>> from loopbook.methods import liu
    >>> ideal = liu.ideal(lb.load("wood-berry"), [2.5, 6], [0.001, 0.1])
    >>> np.abs(ideal.detuning).round(2).tolist()
    [[1.0, 1.0], [1.46, 2.17]]
    """
    h1, h2 = desired(plant, lambdas)
    w = np.atleast_1d(np.asarray(w, dtype=float))
    if not (w > 0).all():
        raise LoopbookError("The ideal controller has an integrator, so the frequencies must be above zero.")

    def parts(x: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return G, h, g11 g22, (h1 − h2) g12 g21, and what stands under the square root of eqs 12 and 13."""
        g = plant(1j * x)
        h = np.stack([h1(1j * x)[:, 0, 0], h2(1j * x)[:, 0, 0]], axis=1)
        direct, cross = g[:, 0, 0] * g[:, 1, 1], g[:, 0, 1] * g[:, 1, 0]
        gap = (h[:, 0] - h[:, 1]) * cross
        return g, h, direct, gap, (gap - direct) ** 2 - 4 * direct * cross * (1 - h[:, 0]) * h[:, 1]

    # The square root must follow one branch all the way from steady state.
    grid = sweep.merge([frequencies(plant), sweep.ripple(4 * zpk_of(plant).delay.max(), w.max())], 0, w.max())
    x = np.union1d(sweep.trace(lambda x: np.log(parts(x)[-1]), grid).x, w)
    g, h, direct, gap, discriminant = parts(x)
    root = np.sign(direct[0].real) * np.sqrt(np.abs(discriminant)) * np.exp(0.5j * np.unwrap(np.angle(discriminant)))
    at = np.searchsorted(x, w)
    d = np.stack([2 * direct / (sign * gap + direct + root) for sign in (1, -1)], axis=1)[at]
    controller = d * h[at] / (stacks.diagonal(g)[at] * (1 - d * h[at]))
    return Ideal(h[at], d, controller)


@lru_cache(maxsize=32)
def _plant_series(plant: Transfer, length: int) -> tuple[np.ndarray, ...]:
    """Return the series of g11, g22, g11 g22, g12 g21 and the two all-passes."""

    def expand(element: term.Element) -> np.ndarray:
        order = max((t.poles.count(0) for t in element), default=0)
        return term.laurent(element, 0, order, length + order)[order:].real

    g11, g12, g21, g22 = (expand(element) for row in elements_of(plant) for element in row)
    all_passes = [_noninvertible_part(plant, i)[0] for i in (0, 1)]
    all_pass1, all_pass2 = (expand(elements_of(model)[0][0]) for model in all_passes)
    return g11, g22, power_series.multiply(g11, g22), power_series.multiply(g12, g21), all_pass1, all_pass2


def maclaurin(plant: Transfer, lambda1: Any, lambda2: Any, length: int) -> list[np.ndarray]:
    """Return `length` coefficients of M_i(s) = s c_i(s) for both loops (eqs 18 and 19). The λs may be arrays."""
    n, mul = length + 1, power_series.multiply
    g11, g22, direct, cross, all_pass1, all_pass2 = _plant_series(plant, n)
    one, h = power_series.constant(1.0, n), [all_pass1, all_pass2]
    for i, lam in enumerate(np.broadcast_arrays(lambda1, lambda2)):
        lag = (-lam[..., None]) ** np.arange(n)  # the series of 1/(λs + 1)
        _, degree = _noninvertible_part(plant, i)
        for _ in range(degree):
            h[i] = mul(h[i], lag)
    gap = mul(h[0] - h[1], cross)
    discriminant = mul(gap - direct, gap - direct) - 4 * mul(mul(direct, cross), mul(one - h[0], h[1]))
    root = np.sign(direct[0]) * power_series.square_root(discriminant)
    coefficients = []
    for sign, target, g in zip((1, -1), h, (g11, g22)):
        # d h/(1 − d h), with d = 2 direct/(±gap + direct + root), over a common denominator that vanishes at s = 0.
        numerator = 2 * mul(direct, target)
        denominator = mul(g, sign * gap + direct + root - numerator)[..., 1:]
        with np.errstate(all="ignore"):
            coefficients.append(power_series.divide(numerator[..., :-1], denominator))
    return coefficients


def _stable_pade(m: np.ndarray, highest: int, pi: Transfer) -> tuple[int, Transfer]:
    """Return the highest order n up to `highest` whose controller M(s)/s is stable, with it; or else 0 and `pi`.

    M is replaced by its Padé approximant of degree (n + 1, n), which makes the controller proper.
    """
    scale = abs(m[1] / m[0]) or 1.0
    c = m / scale ** np.arange(len(m))
    for n in range(highest, 0, -1):
        rows = np.arange(n + 2, 2 * n + 2)
        denominator = np.append(1, np.linalg.lstsq(c[rows[:, None] - np.arange(1, n + 1)], -c[rows])[0])
        if (np.roots(denominator[::-1]).real < 0).all() and abs(denominator[-1]) >= _NEGLIGIBLE:
            numerator = np.convolve(c, denominator)[: n + 2]
            powers = scale ** np.arange(n + 2)
            return n, rational((numerator * powers)[::-1], np.append((denominator * powers[:-1])[::-1], 0))
    return 0, pi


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
    """What was left out of a controller, and why."""

    def _table(self) -> Table:
        rows = [(i + 1, pid.kc, pid.ti, pid.td or None) for i, pid in enumerate(self.settings)]
        notes = [("note", note, "", "") for note in self.notes]
        return Table(["loop", "kC", "τI", "τD"], [*rows, *notes], digits=5)


def design(
    plant: Transfer, lambdas: Sequence[float], form: str = "PI", *, decouple: bool = False, order: int = 2
) -> Design:
    """Return the controller that matches the first terms of the ideal controller's Maclaurin series.

    The result need not be stable: ask its `loop`. A part that would be unstable in itself is left out, with a note.

    Parameters
    ----------
    plant
        A stable 2 × 2 model, with a steady-state gain in both diagonal elements.
    lambdas
        λ1 and λ2, the time constants of the desired responses, in time units. A larger λ makes its loop slower. The
        paper starts from each loop's own delay.
    form
        "PI", "PID", or "Pade" for a rational controller of higher order.
    decouple
        Whether to design for the plant with its static `decoupler` in front.
    order
        The order of a "Pade" controller, from 1 to 5. A lower one is taken if this one is unstable.

    Returns
    -------
    Design
        `.settings` for each loop, the closed `.loop`, and any `.notes`. `.paired` is the loop for `radius_test`.

    References
    ----------
    Liu, Zhang and Gu (2005), section 4: eq 19 is the series, eq 20 the PI and eq 21 the PID controller.

    Examples
    --------
    >>> from loopbook.methods import liu
    >>> design = liu.design(lb.load("wood-berry"), [2.5, 6])
    >>> [(round(pi.kc, 4), round(pi.ti, 2)) for pi in design.settings]
    [(0.2448, 5.46), (-0.0723, 6.28)]
    >>> design.loop.stability().stable
    True
    """
    if form not in FORMS or order not in range(1, MAX_ORDER + 1):
        raise LoopbookError(f"form is one of {', '.join(FORMS)}, and order runs from 1 to {MAX_ORDER}.")
    plant = as_model(plant)
    target = designed_for(plant, decouple)
    lambda1, lambda2 = _lambdas(lambdas)
    length = 2 * order + 2 if form == "Pade" else 3
    settings, derivatives, controllers, notes = [], [], [], []
    for i, m in enumerate(maclaurin(target, lambda1, lambda2, length), 1):
        if not np.isfinite(m).all() or not m[1]:
            raise LoopbookError(f"At these λ the series of loop {i} has no PI part. Change λ a little.")
        kc, ti, td = float(m[1]), float(m[1] / m[0]), float(m[2] / m[1])
        if form == "PID" and td < 0:
            notes.append(f"Loop {i} stays PI: τD = {td:.3g} is negative, and its filter would be unstable.")
        settings.append(Settings(kc, ti, max(td, 0.0) if form == "PID" else 0.0))
        derivatives.append(td)
        controller = settings[-1].controller
        if form == "Pade":
            reached, controller = _stable_pade(m, order, controller)
            if reached < order:
                kept = f"order {reached}" if reached else "PI"
                notes.append(f"Loop {i} has {kept}: higher Padé orders are unstable.")
        controllers.append(controller)
    paired = Loop(target, diag(controllers))
    whole = Loop(plant, decoupler(plant) @ paired.controller) if decouple else paired
    return Design(tuple(settings), tuple(derivatives), whole, paired, tuple(notes))
