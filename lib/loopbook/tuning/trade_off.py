"""The trade-off between performance and robustness: each method's IAE against Ms, as its one knob is turned.

All the designs are PI. Ms is in the plant's units, so its outputs should be scaled alike.
"""

import contextlib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from loopbook.analysis.frequency import stable_plant
from loopbook.analysis.loop import Loop
from loopbook.errors import LoopbookError
from loopbook.methods import rules
from loopbook.methods.jensen import margin_solver
from loopbook.methods.liu import dynamic_detuning
from loopbook.methods.single_loop import close, ultimate, ultimate_cycle
from loopbook.model.building import diag
from loopbook.model.pid import Settings
from loopbook.model.transfer import Transfer
from loopbook.papers.balchen import examples as balchen
from loopbook.progress import Progress
from loopbook.tuning import default_designs, optimal
from loopbook.tuning.assessment import Proposal
from loopbook.tuning.specification import Specification

LEAST_MS, MOST_MS = 1.2, 3.0
# The optimiser is run for these bounds. They are closer where the IAE changes fast.
_BOUNDS = (LEAST_MS, 1.3, 1.4, 1.6, 1.8, 2.0, 2.4, MOST_MS)
# So many values of a knob are tried, at equal ratios.
_VALUES = 14
# Mayne's gain margin is the knob, so the phase margin, in degrees, must not bind.
_ANY_PHASE_MARGIN = 1.0
# The other methods' knobs know no bound on noise, so Tsay's gets one that does not bind.
_ANY_NOISE = 1e4
# A design between two on a curve has the Ms that was asked for if it is within this share of it.
_SAME_MS, _REFINEMENTS = 2e-3, 6


class Point(NamedTuple):
    knob: float
    proposal: Proposal
    ms: float
    iae: float


def _pi(settings: Iterable[Settings], precompensator: np.ndarray | None = None) -> Proposal:
    return Proposal(tuple(settings), precompensator, "")


def _liu(spec: Specification, ratio: float) -> Proposal:
    dynamic_detuning.column_dominance(spec.plant)  # refuses a plant that the method does not suit
    lambdas = ratio * default_designs.first_lambdas(spec.plant)
    return _pi(dynamic_detuning.design(spec.plant, lambdas.tolist()).settings)


def _balchen(spec: Specification, zeta: float) -> Proposal:
    """Every loop alone gets the same damping ratio ζ, by Balchen's rule for its gain margin."""
    shapes = default_designs.unit_pi(stable_plant(spec.plant, "Balchen's method"))
    shaped = spec.plant @ diag([pi.controller for pi in shapes])
    limits = [ultimate(shaped, i)[0] for i in range(len(shapes))]
    if not np.isfinite(limits).all():
        raise LoopbookError("A loop is stable at any gain, so it has no damping ratio to set.")
    return _pi(Settings(limit / balchen.gain_margin(zeta), pi.ti) for limit, pi in zip(limits, shapes))


def _mayne(spec: Specification, gain_margin: float) -> Proposal:
    shapes = default_designs.unit_pi(spec.plant)
    design = default_designs.mayne(spec.plant, (gain_margin, _ANY_PHASE_MARGIN), [pi.controller for pi in shapes])
    return _pi(Settings(gain, pi.ti) for gain, pi in zip(design.gains, shapes))


def _jensen(spec: Specification, gain_margin: float) -> Proposal:
    times = [pi.ti for pi in default_designs.unit_pi(spec.plant)]
    solution = margin_solver.solve(spec.plant, gain_margin, form="PI", times=times, thorough=False)
    if not solution.met:
        raise LoopbookError(solution.reason)
    return _pi(solution.settings)


@lru_cache(maxsize=1)
def _tsay_default(spec: Specification) -> Proposal:
    return default_designs.propose("tsay", replace(spec, max_noise_gain=_ANY_NOISE))


def _tsay(spec: Specification, divisor: float) -> Proposal:
    """A common factor on the P_ij moves each column along its line of low interaction."""
    settings, precompensator, _ = _tsay_default(spec)
    return _pi((replace(pi, kc=pi.kc / divisor) for pi in settings), precompensator)


def _blt(spec: Specification, factor: float) -> Proposal:
    cycles = [ultimate_cycle(stable_plant(spec.plant, "BLT"), i) for i in range(spec.plant.shape[0])]
    return _pi(Settings(gain / 2.2 / factor, period / 1.2 * factor) for gain, period in cycles)


def _simc(spec: Specification, ratio: float) -> Proposal:
    return _pi(rules.simc(spec.plant, ratio * np.array(default_designs.simc_times(spec))).settings)


KNOBS: dict[str, tuple[str, float, float, Callable[[Specification, float], Proposal]]] = {
    "mayne": ("gain margin", 1.4, 40, _mayne),
    "jensen": ("gain margin", 1.4, 40, _jensen),
    "balchen": ("ζ", 0.3, 3.5, _balchen),
    "liu": ("λ/θ", 0.3, 30, _liu),
    "tsay": ("divisor of the Pᵢⱼ", 0.4, 12, _tsay),
    "blt": ("F", 1, 12, _blt),
    "simc": ("τc/θ", 0.3, 40, _simc),
}
"""For each method: its knob's name, its tightest and its gentlest value, and the design for a value."""


def _at_ms(a: Point, b: Point, ms: float) -> Point:
    """Interpolate between two designs, on logarithmic scales. For Ms it is 1/Ms that is nearly linear."""
    if a is b:
        return a
    share = (1 / ms - 1 / a.ms) / (1 / b.ms - 1 / a.ms)

    def mean(x: float, y: float) -> float:
        return x * abs(y / x) ** share

    pairs = zip(a.proposal.settings, b.proposal.settings)
    proposal = _pi((Settings(mean(x.kc, y.kc), mean(x.ti, y.ti)) for x, y in pairs), a.proposal.precompensator)
    return Point(mean(a.knob, b.knob), proposal, ms, mean(a.iae, b.iae))


def loop_of(plant: Transfer, point: Point) -> Loop:
    return close(plant, point.proposal.settings, point.proposal.precompensator)


@dataclass(frozen=True, eq=False)
class Curve:
    """A method's stable designs, in the order of its knob."""

    plant: Transfer
    knob: str
    points: list[Point]

    def _bracket(self, ms: float) -> tuple[Point, Point] | None:
        """Return the two points about the least IAE with at most this Ms, the lower Ms first; or one point twice."""
        neighbours = [(a, b) if a.ms < b.ms else (b, a) for a, b in pairwise(self.points)]
        brackets = [(a, a) for a in self.points if a.ms <= ms] + [(a, b) for a, b in neighbours if a.ms < ms < b.ms]
        return min(brackets, key=lambda bracket: _at_ms(bracket[0], bracket[1], ms).iae, default=None)

    def read(self, ms: float) -> Point | None:
        """Read the design of least IAE with at most this Ms off the curve. Return None if the method has none."""
        bracket = self._bracket(ms)
        return _at_ms(*bracket, ms) if bracket else None

    def design(self, ms: float) -> tuple[Point, Loop] | None:
        """Return what `read` does and its loop, after regula falsi on the exact Ms."""
        if not (bracket := self._bracket(ms)):
            return None
        below, above = bracket
        for _ in range(0 if below is above else _REFINEMENTS):
            point = _at_ms(below, above, ms)
            loop = loop_of(self.plant, point)
            point = point._replace(ms=loop.peak_sensitivity())
            if abs(point.ms / ms - 1) < _SAME_MS:
                return point, loop
            below, above = (point, above) if point.ms < ms else (below, point)
        return below, loop_of(self.plant, below)


def _swept(spec: Specification, method: str) -> Curve:
    knob, tightest, gentlest, design = KNOBS[method]
    points, refusal = [], "None of its designs is stable."
    for value in np.geomspace(tightest, gentlest, _VALUES).tolist():
        try:
            point = Point(value, design(spec, value), math.inf, math.inf)
            loop = loop_of(spec.plant, point)
            if (ms := loop.peak_sensitivity()) < math.inf:
                points.append(point._replace(ms=ms, iae=spec.scaled_iae(spec.iae(loop))))
        except LoopbookError as error:
            refusal = str(error)
    if not points:
        raise LoopbookError(refusal)
    return Curve(spec.plant, knob, points)


def _frontier(spec: Specification, curves: Iterable[Curve], progress: Callable[[float], None]) -> Curve:
    """Return the optimiser's designs. Each search also starts from the last optimum, and from the other methods."""
    diagonal = [curve for curve in curves if curve.points[0].proposal.precompensator is None]
    points: list[Point] = []
    for n, bound in enumerate(_BOUNDS):
        progress(n / len(_BOUNDS))
        others = [*points[-1:], *filter(None, (curve.read(bound * (1 - _SAME_MS)) for curve in diagonal))]
        with contextlib.suppress(LoopbookError):  # this bound is out of reach
            best = optimal.optimise(replace(spec, max_peak=bound), [point.proposal.settings for point in others])
            points.append(Point(bound, _pi(best.settings), best.peak_sensitivity, best.scaled_iae))
    if not points:
        raise LoopbookError(f"It found no design with an Ms of at most {MOST_MS:g}.")
    return Curve(spec.plant, "bound on Ms", points)


class TradeOff(NamedTuple):
    curves: dict[str, Curve]
    skipped: dict[str, str]
    """Why each of the other methods has no curve."""


def sweep(spec: Specification, progress: Progress) -> TradeOff:
    """Return the curve of each method, and last that of "optimal". `spec` must bound Ms in the plant's units."""
    curves: dict[str, Curve] = {}
    skipped = {}
    for n, method in enumerate([*KNOBS, "optimal"]):
        progress(method, n / len(KNOBS) / 2)
        try:
            if method in KNOBS:
                curves[method] = _swept(spec, method)
            else:
                curves[method] = _frontier(spec, curves.values(), lambda done: progress("optimal", (1 + done) / 2))
        except LoopbookError as error:
            skipped[method] = str(error)
    return TradeOff(curves, skipped)
