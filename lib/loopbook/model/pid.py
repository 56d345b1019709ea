"""PID controllers in standard form."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from loopbook.display import Result
from loopbook.errors import LoopbookError, finite
from loopbook.model import term
from loopbook.model.elements import coefficients
from loopbook.model.transfer import Transfer

# The customary filter, and the upper end of the range in Liu, Zhang and Gu (2005).
FILTER_FRACTION = 0.1
# A difference that is smaller than this share of its terms is zero, but for rounding.
_ROUNDING = 1e-10


def pid(kc: float, ti: float | None = math.inf, td: float = 0.0, tf: float | None = None) -> Transfer:
    """Return the controller kc (1 + 1/(ti s) + td s/(tf s + 1)).

    Parameters
    ----------
    kc
        The gain, in units of the plant's input per unit of its output.
    ti
        The integral time. Leave it out for no integral action.
    td
        The derivative time.
    tf
        The time constant of the derivative's filter: td/10 unless given. 0 gives the ideal derivative.

    Returns
    -------
    Transfer

    Examples
    --------
    >>> lb.pid(2, 4)
    0.5 (4 s + 1) / s
    """
    kc, td = finite(kc, "kc"), finite(td, "td")
    if ti == 0:
        raise LoopbookError("ti = 0 would be infinite integral action. Leave ti out for none.")
    if tf is None and td < 0:
        raise LoopbookError(
            f"td = {td:.4g} is negative, so the usual filter td/10 would be an unstable pole. "
            "Use PI, or give a positive filter time tf."
        )
    tf = FILTER_FRACTION * td if tf is None else finite(tf, "tf")
    if tf < 0:
        raise LoopbookError(f"tf = {tf:.4g} would be an unstable pole. The filter time is zero or positive.")
    tf = tf if td else 0.0
    if ti is None or ti == math.inf:
        gain, top, bottom = kc, [td + tf, 1.0], [tf, 1.0]
    else:
        ti = finite(ti, "ti")
        gain, top, bottom = kc / ti, [ti * (td + tf), ti + tf, 1.0], [tf, 1.0, 0.0]
    (up, above), (down, below) = term.split(top), term.split(bottom)
    return Transfer(((term.term(gain * up / down, above, below),),))


@dataclass(frozen=True)
class Settings(Result):
    """One loop's settings, as `pid` takes them."""

    kc: float
    ti: float = math.inf
    td: float = 0.0
    tf: float | None = None

    @property
    def controller(self) -> Transfer:
        """These settings as a model. For several loops: `diag([loop.controller for loop in settings])`."""
        return pid(self.kc, self.ti, self.td, self.tf)


def filter_time(settings: Settings) -> float:
    """Return the time constant of the derivative's filter, which is 0 without a derivative."""
    if not settings.td:
        return 0.0
    return FILTER_FRACTION * settings.td if settings.tf is None else settings.tf


class Gains(NamedTuple):
    """The parallel form, kp + ki/s + kd s/(tf s + 1)."""

    kp: float
    ki: float
    kd: float
    tf: float


def _difference(a: float, b: float) -> float:
    return a - b if abs(a - b) > _ROUNDING * abs(a) else 0.0


def parallel_form(element: term.Element) -> Gains | None:
    """Return an element's gains, which are its partial fractions; None if it is no PID."""
    if any(item.delay or len(item.poles) > 2 for item in element):
        return None
    top, bottom = (side.tolist() for side in coefficients(element))
    if bottom[-1]:  # without an integrator, multiply above and below by s
        top, bottom = [*top, 0], [*bottom, 0]
    if max(len(top), len(bottom)) > 3 or not bottom[-2] or bottom[0] / bottom[-2] < 0:
        return None
    # The PID is ((kp tf + kd) s² + (kp + ki tf) s + ki) / (tf s² + s).
    second, first, ki = (coefficient / bottom[-2] for coefficient in [0, 0, *top][-3:])
    tf = [0, *bottom][-3] / bottom[-2]
    kp = _difference(first, ki * tf)
    return Gains(kp, ki, _difference(second, kp * tf), tf)


def series_form(settings: Settings) -> tuple[float, float, float] | None:
    """Return kc, ti and td of the same controller as kc (1 + 1/(ti s)) (td s + 1)/(tf s + 1), with the same tf.

    Return None if its zeros are complex, since that form has real ones only.
    """
    kc, ti, td, tf = settings.kc, settings.ti, settings.td, filter_time(settings)
    if not td or ti == math.inf:
        return kc, ti, td + tf
    # The two times are the roots of x² − (ti + tf) x + ti (td + tf).
    half_sum, product = (ti + tf) / 2, ti * (td + tf)
    if half_sum**2 < product:
        return None
    longer = half_sum + math.sqrt(half_sum**2 - product)
    return kc * longer / ti, longer, product / longer
