"""The locus of Balchen (1991), and its margins ΔK and Δψ."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopbook.analysis.loop import Loop, numerics_of, stability_of
from loopbook.analysis.transmittance import loop_gain
from loopbook.display import Result
from loopbook.numerics import contour_of, stacks, sweep

# Nearer to the origin than this, the locus is 60 dB from +1, and its crossings of the real axis are of no interest.
_NEAR_ORIGIN = 1e-3


def locus_values(gain: np.ndarray) -> np.ndarray:
    """Return Y ∏M_i = 1 − det(I + GC)/∏T_i (eq 26), from values of the loop gain GC."""
    difference = stacks.plus_identity(gain)
    normalised = difference / stacks.diagonal(difference)[..., None, :]
    return 1 - stacks.determinant(normalised)


def locus(loop: Loop, w: Any) -> np.ndarray:
    """Return the locus Y ∏M_i = 1 − det(I + GC)/∏T_i, which must not encircle +1.

    Parameters
    ----------
    loop
        A square plant under a diagonal controller.
    w
        Frequencies, in radians per time unit.

    Returns
    -------
    ndarray
        Complex, with a value for each frequency.

    References
    ----------
    Balchen (1991), eq 26 and section 3.

    Examples
    --------
    >>> from loopbook.methods import balchen
    >>> loop = lb.Loop(lb.load("wood-berry"), lb.diag([lb.pid(0.2448, 5.458), lb.pid(-0.0723, 6.278)]))
    >>> np.abs(balchen.locus(loop, [0.001, 0.1, 1])).round(2).tolist()
    [0.5, 0.76, 0.01]
    """
    return locus_values(loop_gain(loop, w))


@dataclass(frozen=True)
class LocusMargins(Result):
    """ΔK in dB and Δψ in degrees, with their frequencies. Neither is positive for a loop that is not stable."""

    gain_db: float
    phase: float
    phase_crossover: float
    """Where ΔK is measured, in radians per time unit; NaN if the locus never meets the positive real axis."""
    gain_crossover: float
    """Where Δψ is measured; NaN if the locus never meets the unit circle."""


def margins(loop: Loop) -> LocusMargins:
    """Return how far the locus passes from +1: along the real axis (ΔK), and along the unit circle (Δψ)."""
    verdict, numerics = stability_of(loop), numerics_of(loop)

    def locus_at(s: np.ndarray) -> np.ndarray:
        return locus_values(numerics.characteristic.loop_gain(s))

    def offsets(w: np.ndarray) -> np.ndarray:
        values = locus_at(1j * w)
        from_axis = np.where(np.abs(values) > _NEAR_ORIGIN, values.imag, np.nan)
        from_circle = np.abs(values) - 1
        return np.stack([from_axis, from_circle], axis=1)

    w, column = sweep.crossings(offsets, numerics.grid())
    values, on_axis, on_circle = locus_at(1j * w), column == 0, column == 1
    # Each of these two maps a margin to its frequency.
    gains = {-20 * math.log10(v.real): x for x, v in zip(w[on_axis], values[on_axis]) if v.real > 0}
    phases = dict(zip(np.abs(np.angle(values[on_circle], deg=True)).tolist(), w[on_circle]))
    if contour_of(verdict).discs:
        start = numerics.at_origin(locus_at)
        if start > 0:
            gains[-20 * math.log10(start)] = 0.0
    sign = 1 if verdict.stable else -1
    without_crossing = math.inf if verdict.stable else 0.0
    gain = min(gains, key=abs, default=without_crossing)
    phase = min(phases, default=without_crossing)
    phase_crossover = numerics.true_frequency(float(gains.get(gain, math.nan)))
    gain_crossover = numerics.true_frequency(float(phases.get(phase, math.nan)))
    return LocusMargins(sign * abs(gain), sign * phase, phase_crossover, gain_crossover)
