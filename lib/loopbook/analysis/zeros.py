"""Zeros: all of a rational model's, and those in the right half-plane of any other."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from loopbook.analysis import stacks, sweep
from loopbook.analysis.frequency import features, is_singular, lasting_poles
from loopbook.errors import LoopbookError
from loopbook.model.elements import merged, system_zeros
from loopbook.model.poles import Mode, without
from loopbook.model.polynomial import clusters, rejoin
from loopbook.model.realisation import Realisation
from loopbook.model.transfer import Transfer, square, states_of

# A polynomial's roots are ill-conditioned at high orders. It is the first choice up to one order, and a last resort
# up to the other.
_MOST_BY_POLYNOMIAL = 8
_MOST_STATES = 60


def polynomial(
    function: sweep.Function, poles: Sequence[complex] | np.ndarray, span: tuple[float, float]
) -> np.ndarray:
    """Return the coefficients, highest power first, of ∏(s − poles) times a proper function with just those poles.

    Each comes from the FFT on the circle where its own term weighs most, so bad scaling costs no digits.
    `function` may give several values a point, on a last axis.
    """
    count = 2 * len(poles) + 4
    radii = sweep.decades(span[0] / 290, span[1] * 310, 3)
    s = radii[:, None] * np.exp(2j * np.pi * (np.arange(count) + 0.3) / count)
    powers = np.arange(len(poles) + 1)
    with np.errstate(all="ignore"):
        values = (
            function(s.ravel()).reshape(*s.shape, -1) * np.prod(s[..., None] - np.asarray(poles), axis=-1)[..., None]
        )
        spectrum = np.fft.fft(values, axis=1) / count
        # The bins above the degree hold nothing but error.
        noise = np.abs(spectrum[:, len(powers) :]).max(axis=1) + 1e-15 * np.abs(values).max(axis=1)
        scale = (s[:, :1] ** -powers)[..., None]
        error = np.nan_to_num(noise[:, None] * np.abs(scale), nan=np.inf)
        best = error.argmin(axis=0)[None]
        found = np.take_along_axis(spectrum[:, : len(powers)] * scale, best, 0)[0].real
    return np.where(np.abs(found) > 30 * error.min(axis=0), found, 0.0)[::-1]


def locate_right(logarithm: sweep.Function, w: np.ndarray) -> np.ndarray:
    """Return the zeros in the right half of the ring that `w` spans, smallest first, of a function without poles."""
    count, found = sweep.count_right(logarithm, w), np.zeros(0, complex)
    for density in (6, 30, 150):
        if len(found) >= count:
            break
        s = np.outer(sweep.decades(w[0], w[-1], density), np.exp(1j * np.array([0, 0.6, 1.1, 1.4, 1.55]))).ravel()
        with np.errstate(all="ignore"):
            for _ in range(60):
                here = logarithm(s)
                step = 2e-7 * s / (np.exp(logarithm(s * (1 + 1e-7)) - here) - np.exp(logarithm(s * (1 - 1e-7)) - here))
                step = np.where(np.isfinite(step), step, np.where(here.real == -np.inf, 0, np.nan))
                s = s - step / np.maximum(1, 3 * np.abs(step / s))
        s = s[
            (np.abs(step) < 1e-7 * np.abs(s)) & (s.real > 1e-7 * np.abs(s)) & (np.abs(s) < w[-1]) & (np.abs(s) > w[0])
        ]
        roots = []
        for zero, *_ in clusters((s.real + 1j * np.abs(s.imag)).tolist(), 1e-4):
            rim = logarithm(zero * (1 + 1e-4 * np.exp(2j * np.pi * np.arange(33) / 32))).imag
            pair = [zero, zero.conjugate()] if zero.imag > 1e-5 * abs(zero) else [zero.real]
            roots += pair * round(sweep.wrap(np.diff(rim)).sum() / (2 * np.pi))
        found = np.array(sorted(roots, key=abs), complex)
    if len(found) != max(count, 0):
        raise LoopbookError(f"Counted {count} zeros in the right half-plane, but could place only {len(found)}.")
    return found


def zero_band(model: Transfer) -> np.ndarray:
    """Return the frequencies within which zeros are sought. Delays bring endless chains, cut at 20 radians of lag."""
    own = features(model)
    longest = own.total_delay
    low, high = own.span[0] / 1e4, 20 / longest if longest else 1e4 * own.span[1]
    return sweep.merge([own.smooth_grid(low, high), sweep.ripple(own.total_delay, high if longest else 0)], low, high)


def _from_states(plant: Transfer, system: Realisation) -> np.ndarray:
    """Return the zeros of a square model from its matrices, which may have more states than it has modes."""
    found, poles = system_zeros(system, bool(plant.period))
    # Each state that is no mode of the model brings a zero on its own pole.
    spare = (
        without([Mode(pole, 1) for pole in poles.tolist()], plant._modes()) if len(poles) > len(plant.poles()) else []
    )
    gaps = np.abs(np.array([mode.pole for mode in spare])[:, None] - found)
    return np.delete(found, linear_sum_assignment(gaps)[1])


def _rational_zeros(plant: Transfer) -> np.ndarray:
    if plant.shape == (1, 1):
        (fraction,) = merged(plant._rows[0][0], bool(plant.period))
        shown = [Mode(pole, 1) for pole in fraction.poles]
        # A mode that the fraction lacks has a zero on it. A pole of the fraction that is no mode has cancelled one.
        hidden = [mode.pole for mode in without(plant._modes(), shown) for _ in range(mode.degree)]
        kept = without([Mode(zero, 1) for zero in fraction.zeros], without(shown, plant._modes()))
        return np.array([*(mode.pole for mode in kept), *hidden], complex)
    if plant._states:
        return _from_states(plant, plant._states)
    poles = plant.poles()
    if len(poles) > _MOST_BY_POLYNOMIAL and (system := states_of(plant)):
        return _from_states(plant, system)
    if len(poles) < _MOST_STATES:
        sizes = [abs(r) for r in (*plant._bank.all_poles, *plant._bank.all_zeros) if r] or [1.0]
        top = polynomial(lambda s: stacks.determinant(plant(s)), poles, (min(sizes), max(sizes)))[:, 0]
        if math.isfinite(top.sum()) and _are_zeros(plant, found := rejoin(np.roots(top)), poles):
            return found
    raise LoopbookError(
        f"The zeros of these {len(poles)} states cannot be placed surely. Give the plant in state space."
    )


def _are_zeros(plant: Transfer, found: np.ndarray, poles: np.ndarray) -> bool:
    """Tell whether these zeros and poles give back the determinant, up to a constant, at points beside each zero."""
    if not len(found):
        return True
    gaps = np.abs(found[:, None] - np.concatenate([found, poles]))
    gaps = np.where(gaps > 1e-3 * np.abs(found[:, None]), gaps, np.inf).min(axis=1)
    s = found + (0.18 + 0.24j) * np.minimum(gaps, np.abs(found) + features(plant).span[0])
    shape = np.log(s[:, None] - found).sum(axis=1) - np.log(s[:, None] - poles).sum(axis=1)
    gains = stacks.log_determinant(plant(s)) - shape
    return bool(np.abs(np.expm1(gains - gains[np.abs(found).argmin()])).max() < 1e-2)


def zeros(plant: Transfer) -> np.ndarray:
    """Return the zeros of a square plant, rightmost first.

    With delays there are infinitely many: this returns those in the right half-plane with |s| under 20/θ, where θ is
    the sum of each row's longest delay.
    """
    plant = square(plant, "Finding zeros")
    if is_singular(plant):
        raise LoopbookError("The plant's determinant is zero everywhere: its outputs cannot be set independently.")
    if plant._bank.delay.any():
        poles = lasting_poles(plant)
        found = locate_right(
            lambda s: stacks.log_determinant(plant(s)) + sum(np.log(s - p) for p in poles), zero_band(plant)
        )
    elif (plant._bank.relative_degree < 0).any():
        raise LoopbookError("The plant is improper. Add the lag that the model leaves out.")
    else:
        found = _rational_zeros(plant)
    return found[np.argsort(-found.real, kind="stable")]
