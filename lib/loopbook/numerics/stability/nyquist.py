"""The generalised Nyquist criterion, with delays exact. docs/numerics.md explains the contour.

The number of closed-loop poles in the right half-plane is that of the open loop, less the anticlockwise encirclements
of the origin by det(I + L). See Skogestad and Postlethwaite, Multivariable Feedback Control (2005), section 4.9.
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from loopbook.display import Result
from loopbook.model.poles import Mode
from loopbook.model.polynomial import clusters
from loopbook.numerics import stacks
from loopbook.numerics.stability import neutral, sweep
from loopbook.numerics.stability.characteristic import Characteristic

# Closer to the axis than this, relative to its frequency, a pole or root is on it.
ON_AXIS = 1e-9
# A root in a disc wider than this share of the nearest feature is not known to be on the axis.
_WIDEST_MARGINAL = 1e-3
# Discs start at this share of the nearest feature and shrink by this factor. Odd values avoid roots at round numbers.
_FIRST_RADIUS, _SHRINKING = 0.0093, 0.031
_MARGINAL = "Marginal: a closed-loop pole lies on the stability boundary, to within"
_CIRCLE = np.linspace(1, 1 + 2 * np.pi, 13)
# Where the contour is first sampled on its way round the origin: closely enough for three integrators.
_ROUND_THE_ORIGIN = np.arange(1, 9) / 9


class Indentation(NamedTuple):
    """A small disc about jω that the contour passes on the right, and the closed-loop roots in it."""

    frequency: float
    radius: float
    roots: int


class Contour(NamedTuple):
    """The path along which the roots were counted. It is empty if the verdict needed no count, or could get none."""

    discs: tuple[Indentation, ...] = ()
    """The first is about the origin."""
    frequencies: np.ndarray = np.zeros(0)
    """They follow the phase of det(I + L), up to where the loop gain stays small."""


@dataclass(frozen=True)
class Stability(Result):
    """`stable` is true only if the verdict is "stable". Poles on the axis are not among the `unstable_roots`.

    `reason` says it in words. The result itself is true or false as `stable` is.
    """

    stable: bool
    verdict: Literal["stable", "unstable", "marginal", "undecided"]
    unstable_roots: int | float
    reason: str
    _contour: Contour = field(default=Contour(), repr=False, compare=False)

    def __bool__(self) -> bool:
        return self.stable


def contour_of(verdict: Stability) -> Contour:
    return verdict._contour  # noqa: SLF001 (the one door)


class _Undecided(Exception):
    pass


class _NotStronglyStable(Exception):
    """A neutral loop may not be strongly stable. Only its poles of high frequency are in doubt."""


def left_of_axis(loop: Characteristic) -> float:
    """Return a real part left of every pole that could count as on the axis."""
    # It is rounded to a power of two, so that a plant's modes are computed once for many controllers.
    return -ON_AXIS * 2.0 ** math.ceil(math.log2(loop.corners[1]))


def _ill_conditioned_near(frequency: float) -> _Undecided:
    return _Undecided(f"the return difference is too ill-conditioned near s = {frequency:.6g}j")


def _disc(loop: Characteristic, frequency: float, poles_inside: int, radius: float) -> Indentation | None:
    """Count the closed-loop roots in a disc about jω. Return None if rounding, or a root on the rim, prevents it."""
    centre = 1j * frequency

    def logarithm(angle: np.ndarray) -> np.ndarray:
        turn = 1j * angle
        return loop.log_determinant(centre + radius * np.exp(turn)) + poles_inside * turn

    if not loop.is_phase_reliable(centre + radius * cmath.exp(1j * _CIRCLE[0])):
        return None
    circle = sweep.trace(logarithm, _CIRCLE)
    return None if len(circle.zeros) else Indentation(frequency, radius, round(circle.turn / (2 * np.pi)))


def _smallest_disc(count: Callable[[float], Indentation | None], scale: float, smallest: float) -> Indentation | None:
    """Return the first of ever smaller discs that holds no root, or else the smallest that could be counted."""
    radius, counted, misses = max(_FIRST_RADIUS * scale, smallest), None, 0
    while misses < 2:
        disc = count(radius)
        if disc is None:
            misses += 1
        else:
            counted, misses = disc, 0
        if radius <= smallest or (disc and disc.roots <= 0):
            break
        if disc and 1e-4 < radius / scale < 1e-3:
            # A root that has stayed inside so far is probably exactly there, as an open integrator's is.
            last = count(smallest)
            if last and last.roots > 0:
                return last
        radius = max(_SHRINKING * radius, smallest)
    return counted


def _indentation(loop: Characteristic, frequency: float, modes: list[Mode]) -> Indentation:
    """Return a disc about jω that holds no closed-loop root, or else one too small to tell its roots from jω."""
    centre, near = 1j * frequency, 5 * ON_AXIS * frequency
    inside = [mode for mode in modes if abs(mode.pole - centre) <= near]
    distances = [abs(p - centre) for p in (*loop.zpk.all_poles.tolist(), *(mode.pole for mode in modes))]
    clearance = min((distance for distance in distances if distance > near), default=math.inf)
    error_radius = max((mode.error_radius for mode in inside), default=0.0)
    if clearance < 1.5 * error_radius:
        raise _ill_conditioned_near(frequency)
    scale = min(frequency or loop.corners[0], clearance)
    # At the origin floating point can tell far smaller distances apart than elsewhere.
    resolution = 10 * ON_AXIS * frequency if frequency else 1e-30 * scale
    smallest, scale = max(resolution, error_radius), max(scale, error_radius)
    count = partial(_disc, loop, frequency, sum(mode.degree for mode in inside))
    disc = _smallest_disc(count, scale, smallest)
    # Beside a pole that several elements share, only a wider disc may be clear of rounding.
    radius, widest = 1.9 * _FIRST_RADIUS * scale, 0.7 * min(frequency or math.inf, clearance, loop.corners[1])
    while disc is None and radius < widest:
        disc, radius = count(radius), 1.9 * radius
    if disc is None or disc.roots < 0 or (disc.roots and disc.radius > _WIDEST_MARGINAL * scale):
        raise _ill_conditioned_near(frequency)
    return disc


def _high_frequency(loop: Characteristic) -> Stability | tuple[Callable[[np.ndarray], np.ndarray], float]:
    """Return a bound on the loop's radius and a level under 1 that it ends below, or the verdict if there is none."""
    if not neutral.is_neutral(loop):
        return loop.radius_bound, 0.7
    infinity = np.array([math.inf])
    limit = loop.radius_bound(infinity)[0]
    if limit < 1 - ON_AXIS:
        return loop.radius_bound, max(0.7, (1 + limit) / 2)
    chain = neutral.rightmost_chain(loop)
    cause = "the loop is of neutral type (its gain does not roll off, and it has a delay), which"
    if chain > ON_AXIS:
        return Stability(False, "unstable", math.inf, f"Unstable: {cause} gives infinitely many unstable poles.")
    if chain > -ON_AXIS:
        return Stability(False, "marginal", 0, f"Marginal at best: {cause} puts a chain of poles along the axis.")
    limit = loop.radius_over_phases(infinity)[0]
    # With one delay its phase does not matter. With more, the sample of phases needs room for error.
    if limit < (1 if len(neutral.chain_delays(loop)) == 1 else 0.9):
        return loop.radius_over_phases, (1 + limit) / 2
    raise _NotStronglyStable(f"{cause} may let the smallest change in a delay make the loop unstable")


def _along_axis(loop: Characteristic, discs: list[Indentation], high: float) -> sweep.Trace:
    def logarithm(w: np.ndarray) -> np.ndarray:
        s = 1j * w
        for disc in discs:
            s.real += np.maximum(0, disc.radius - abs(w - disc.frequency))
        return loop.log_determinant(s)

    low = discs[0].radius
    parts = [
        low * _ROUND_THE_ORIGIN,
        sweep.log_grid(low, high, 16),
        sweep.ripple(loop.total_delay, high, 0.4),
        *sweep.resonances(loop.zpk.all_poles.tolist()),
        *loop.phase_grids(low, high),
        *(sweep.around(disc.frequency, disc.radius) for disc in discs[1:]),
    ]
    return sweep.trace(logarithm, sweep.merge(parts, 0.0, high))


def _end_of_sweep(loop: Characteristic, radius: sweep.Function, level: float, low: float) -> float:
    """Return a frequency beyond which the bound `radius` on the loop gain stays under 1."""
    high = loop.rolloff(radius, level, low)
    if high * loop.total_delay <= 1e4:
        return high
    # A stiff plant can hold its gain just under 1 for millions of turns. A finer look at the bound saves them.
    smooth = not (loop.zpk.all_poles.imag.any() or loop.zpk.all_zeros.imag.any())
    return loop.rolloff(radius, max(level, 0.999 if smooth else 0.97), low)


def _count(loop: Characteristic, modes: list[Mode], sampled: bool) -> Stability:
    bound = _high_frequency(loop)
    if isinstance(bound, Stability):
        return bound
    poles = [*loop.zpk.all_poles.tolist(), *(mode.pole for mode in modes)]
    on_axis = [p.imag for p in poles if abs(p.real) <= ON_AXIS * p.imag and p.imag > 0]
    discs = [_indentation(loop, group[0].real, modes) for group in clusters([0.0, *on_axis], 4 * ON_AXIS)]
    high = _end_of_sweep(loop, *bound, discs[0].radius)
    for _ in range(4):
        high = max(high, *(disc.frequency + 2 * disc.radius for disc in discs))
        path = _along_axis(loop, discs, high)
        if not len(path.zeros):
            break
        discs += [_indentation(loop, group[0].real, modes) for group in clusters(path.zeros.tolist(), 1e-4)]
    else:
        raise _ill_conditioned_near(path.zeros[0])
    # Beyond `high` every eigenvalue of E stays inside the unit circle, so each 1 + λ unwinds without a turn.
    if loop.direct_inverse is None and loop.zpk.shape[0] <= 2:
        rest = path.last.imag  # two angles under 90° add up to the determinant's own
    else:
        rest = np.angle(1 + stacks.eigenvalues(loop.remainder(np.array([1j * high])))).sum()
    unstable = [mode for mode in modes if mode.pole.real > ON_AXIS * abs(mode.pole.imag)]
    roots = sum(mode.degree for mode in unstable) - (path.turn - rest) / np.pi
    if abs(roots - round(roots)) > 0.01 or roots < -0.5:
        raise _Undecided("the count of encirclements does not come out as a whole number")
    return _describe(round(roots), unstable, Contour(tuple(discs), path.x), sampled)


def sharing_hint(modes: list[Mode]) -> str:
    """Return advice if any of these unstable modes looks split by rounded coefficients, or else nothing."""
    doubtful = [f"{mode.pole.real:.4g}" for mode in modes if mode.nearly_shared and mode.pole.imag >= 0]
    if not doubtful:
        return ""
    return (
        f"The unstable poles at {', '.join(doubtful)} are nearly, but not exactly, shared between elements, so each "
        "counts more than once. If rounded coefficients caused that, use share_poles(plant) or give it in state space."
    )


def _describe(roots: int, unstable: list[Mode], contour: Contour, sampled: bool) -> Stability:
    if roots:
        poles = "1 closed-loop pole is" if roots == 1 else f"{roots} closed-loop poles are"
        region = "outside the unit circle" if sampled else "in the right half-plane"
        reason = f"Unstable: {poles} {region}. {sharing_hint(unstable)}"
        return Stability(False, "unstable", roots, reason.strip(), contour)
    if marginal := [disc for disc in contour.discs if disc.roots]:
        return Stability(False, "marginal", 0, f"{_MARGINAL} {marginal[0].radius:.0e}.", contour)
    region = "inside the unit circle" if sampled else "in the left half-plane"
    return Stability(True, "stable", 0, f"Stable: all closed-loop poles are {region}.", contour)


def from_roots(roots: np.ndarray, sampled: bool) -> Stability:
    """Return the verdict on a loop whose roots in s are all known."""
    reach = ON_AXIS * np.abs(roots)
    if not (roots.real > reach).any() and (roots.real >= -reach).any():
        return Stability(False, "marginal", 0, f"{_MARGINAL} rounding.")
    return _describe(int((roots.real > reach).sum()), [], Contour(), sampled)


def stability(loop: Characteristic, sampled: bool = False) -> Stability:
    """Count the closed-loop poles in the right half-plane. If the loop is `sampled`, that is the plane of w."""
    loop.check_well_posed()
    try:
        return _count(loop.closed_part(), loop.modes(left_of_axis(loop)), sampled)
    except _Undecided as cause:
        return Stability(False, "undecided", 0, f"Cannot decide: {cause}.")
    except _NotStronglyStable as cause:
        limit = str(cause)
    except sweep.TooManyFrequencies:
        limit = f"following the loop's phase would take more than {sweep.MAX_POINTS:,} frequencies"
    if (roots := _low_frequency_count(loop)) > 0:
        reason = f"Unstable: at least {roots} closed-loop poles are unstable. The count is cut short, since {limit}."
        return Stability(False, "unstable", roots, reason)
    return Stability(False, "undecided", 0, f"Cannot decide: {limit}.")


def _low_frequency_count(loop: Characteristic) -> int:
    """Return the number of unstable roots within the first hundred radians of the delays' phase."""
    high = 100 / (loop.total_delay or 1 / loop.corners[1])
    low, modes = 1e-4 * min(loop.corners[0], high), loop.modes(0.0)

    def logarithm(s: np.ndarray) -> np.ndarray:
        return loop.log_determinant(s) + sum(mode.degree * np.log(s - mode.pole) for mode in modes)

    try:
        return sweep.count_rhp_zeros(logarithm, loop.grid(low, high))
    except sweep.TooManyFrequencies:
        return 0
