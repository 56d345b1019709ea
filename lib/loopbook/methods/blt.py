"""Biggest-log-modulus tuning.

References
----------
W. L. Luyben, "Simple method for tuning SISO controllers in multivariable systems", Industrial & Engineering Chemistry
Process Design and Development 25 (1986), 654-660.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from loopbook.analysis.frequency import stable_plant
from loopbook.analysis.loop import Loop, judge, numerics_of
from loopbook.display import Result
from loopbook.errors import LoopbookError
from loopbook.methods.single_loop import close, ultimate
from loopbook.model.pid import Settings
from loopbook.model.transfer import Transfer, square
from loopbook.numerics import sweep

__all__ = ["design"]


@dataclass(frozen=True)
class Design(Result):
    factor: float
    settings: tuple[Settings, ...]
    loop: Loop


def log_modulus(loop: Loop) -> float:
    """Return the peak of |W/(1 + W)| in dB, where W = det(I + GC) − 1."""

    def size(w: np.ndarray) -> np.ndarray:
        return np.abs(1 - np.exp(-numerics_of(loop).characteristic.log_determinant(1j * w)))

    return 20 * math.log10(sweep.peak(size, numerics_of(loop).grid())[0])


def design(plant: Transfer) -> Design:
    """Detune Ziegler-Nichols PI settings by the least common factor that brings the log modulus to 2 dB a loop."""
    count = stable_plant(square(plant, "BLT"), "BLT").shape[0]
    limits = [ultimate(plant, i) for i in range(count)]
    for i, (gain, frequency) in enumerate(limits, 1):
        if not (math.isfinite(gain) and 0 < frequency < math.inf):
            raise LoopbookError(f"BLT starts from each loop's ultimate gain and period, and loop {i} never oscillates.")

    def detuned(factor: float) -> Design:
        settings = tuple(Settings(gain / 2.2 / factor, 2 * math.pi / w / 1.2 * factor) for gain, w in limits)
        return Design(factor, settings, close(plant, settings))

    def excess(factor: float) -> float:
        loop = detuned(factor).loop
        return log_modulus(loop) - 2 * count if judge(loop) else 100.0

    for n in range(32):
        if excess(1.2**n) <= 0:
            return detuned(brentq(excess, 1.2 ** (n - 1), 1.2**n, xtol=1e-6) if n else 1.0)
    raise LoopbookError("No detuning factor up to 280 gives a stable BLT design. Try another pairing.")
