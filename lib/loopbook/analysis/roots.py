"""The rightmost closed-loop roots.

Eigenvalues of a rational stand-in say where to look. Contour integrals of the exact characteristic function then
place each root and discard false ones, and a count along a vertical line shows that none is missing.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg

from loopbook.analysis import sweep
from loopbook.analysis.characteristic import Characteristic
from loopbook.analysis.stability import stability
from loopbook.errors import LoopbookError
from loopbook.model.cascade import cascade, connect
from loopbook.model.elements import Probed
from loopbook.model.pade import pade_poles
from loopbook.model.polynomial import SAME_POLE, clusters, rejoin
from loopbook.model.realisation import Realisation, closed_loop, in_series

MAX_ROOTS = 100
_MAX_STATES = 3000
# Long terms repeat their shared poles in a stand-in. Past this many states, a search is quicker.
_MAX_LONG_STATES = 500
_NEWTON_STEPS = 60
# So many more candidates are examined than roots are wanted, since many are false.
_SPARE = 100
Enough = Callable[[np.ndarray], bool]
_ANGLES = 2 * np.pi * (np.arange(48) + 0.3) / 48
# If the phase turns more unevenly than this between two points of a rim, whole turns may have gone unseen.
_STEEPEST = 1.5
# More poles than this about one disc would turn the phase by over half a turn between two points.
_LARGEST_CROWD = 22
# The stand-in's order for the longest delay, as (Padé order, sections).
_STAND_INS = ((6, 1), (10, 2), (10, 6), (10, 20), (10, 70), (10, 200))


def from_states(plant: Realisation, controller: Realisation, sampled: bool) -> np.ndarray:
    """Return all the roots of a loop whose matrices are known, as the eigenvalues of the closed loop."""
    closed = closed_loop(in_series(plant, controller))
    if not len(closed.a):
        return np.zeros(0, complex)
    found = Probed.of(closed, sampled).poles + sampled
    return found[np.lexsort((-found.imag, np.abs(found.imag), -(np.abs(found) if sampled else found.real)))]


def _stand_in_roots(loop: Characteristic, order: int, sections: int) -> np.ndarray | None:
    """Return the eigenvalues of the loop with Padé delays and states for each term, or None if those are too many."""
    bank = loop.bank
    counts = [math.ceil(sections * delay / bank.delay.max()) if delay else 0 for delay in bank.delay]
    states = sum(map(len, bank.poles)) + order * sum(counts)
    if states > (_MAX_STATES if sections > 1 or not bank.long else _MAX_LONG_STATES):
        return None
    blocks = []
    for gain, zeros, poles, delay, exponent, count in zip(
        bank.gain, bank.zeros, bank.poles, bank.delay, bank.exponent, counts
    ):
        extra = np.tile(pade_poles(delay / count, order), count) if count else np.zeros(0)
        blocks.append(cascade(gain, [*zeros, *-extra], [*poles, *extra], exponent))
    try:
        return linalg.eigvals(closed_loop(connect(bank, blocks)).a) if states else np.zeros(0)
    except np.linalg.LinAlgError:  # the stand-in of a neutral loop may be ill-posed
        return np.zeros(0)


def _by_newton(loop: Characteristic, starts: np.ndarray) -> np.ndarray:
    """Return the zeros of det(I + L) that Newton's method reaches from these points, and their mirror images."""
    poles, found, s = loop.bank.all_poles, [], starts
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            reach = np.abs(s[:, None] - poles).min(axis=1) if len(poles) else np.abs(s)
            h = 1e-6 * np.minimum(reach, np.abs(s)) + 1e-14 * np.abs(s)
            here = loop.log_determinant(s)
            step = np.where(here.real == -np.inf, 0, h / np.expm1(loop.log_determinant(s + h) - here))
            s = s - step / np.maximum(1, np.abs(step) / (0.7 * reach + 0.02 * np.abs(s)))
            settled = np.abs(step) < 1e-7 * np.minimum(np.abs(s), 1e3 * reach)
            found += s[settled].tolist()
            if not len(s := s[np.isfinite(s) & ~settled]):
                break
    upper = np.array([group[0] for group in clusters([complex(z.real, abs(z.imag)) for z in found], 1e-6)], complex)
    real = upper.imag < 1e-6 * np.abs(upper)
    return np.concatenate([upper[real].real, upper[~real], upper[~real].conj()])


def _searched(loop: Characteristic, line: np.ndarray, fineness: int) -> np.ndarray:
    """Return candidates without any matrix: Newton's method starts on the stability boundary and beside each pole.

    Every pole is a candidate too, since a mode that the loop barely moves has a root that no search would hit.
    """
    with np.errstate(all="ignore"):
        sizes = np.nan_to_num(loop.log_determinant(line).real, nan=np.inf)
    dips = np.flatnonzero((sizes[1:-1] < sizes[:-2]) & (sizes[1:-1] < sizes[2:])) + 1
    starts = [line[dips[np.argsort(sizes[dips])[: 200 * fineness]]], line[:: len(line) // (100 * fineness) + 1]]
    poles = np.array(list({mode.pole for mode in loop.modes(-math.inf)}), complex)
    gaps = np.sort(np.abs(poles[:, None] - [*poles, 0, loop.span[0]]), axis=1)
    gaps = np.where(gaps > 0, gaps, np.inf).min(axis=1)
    turns = np.exp(2j * np.pi * (np.arange(3 * fineness) + 0.07) / (3 * fineness))
    for share in (0.5, 0.03):
        starts.append((poles[:, None] + share * gaps[:, None] * turns)[poles.imag >= 0].ravel())
    rays = np.exp(1j * np.array([0.01, 0.8, 2.2, 2.8, 3.13]))
    starts.append(np.outer(sweep.decades(loop.span[0] / 1e3, loop.span[1] * 1e2, 3 * fineness), rays).ravel())
    found = _by_newton(loop, np.concatenate(starts))
    taken = (np.abs(poles[:, None] - found) < 1e-3 * gaps[:, None]).any(axis=1)
    return np.concatenate([found, poles[~taken]])


def _candidates(loop: Characteristic, order: int, sections: int) -> np.ndarray | None:
    if (found := _stand_in_roots(loop, order, sections)) is None:
        return None
    bank = loop.bank
    modes = loop.modes(-math.inf)
    places = np.array([mode.pole for mode in modes], complex)
    outside_the_loop = (np.abs(places[:, None] - bank.all_poles) > SAME_POLE * np.abs(places[:, None])).all(axis=1)
    # A mode may be hidden once and shown once. Such a pole is always a candidate; a simple one in the loop is not.
    repeated = np.array([mode.degree > 1 or (places == mode.pole).sum() > 1 for mode in modes], bool)
    return np.concatenate([found, places[outside_the_loop | repeated]])


def _inside(loop: Characteristic, centres: np.ndarray, radii: np.ndarray) -> list[np.ndarray]:
    """Return the roots in each disc, from the Fourier coefficients of the logarithm on its rim."""
    s = centres[:, None] + radii[:, None] * np.exp(1j * _ANGLES)
    logarithm = loop.log_determinant(s.ravel()).reshape(s.shape)
    log_sizes = logarithm[:, 0].real.copy()
    crowd = np.zeros(len(centres))
    for mode in loop.modes(-math.inf):
        near = np.abs(centres - mode.pole) < 3 * radii  # a pole further off leaves the rim smooth
        logarithm[near] += mode.degree * np.log(s[near] - mode.pole)
        crowd[near] += mode.degree
    logarithm[crowd > _LARGEST_CROWD] = np.nan
    found = []
    for centre, radius, rim, log_size, values in zip(centres, radii, s, log_sizes, logarithm):
        steps = sweep.wrap(np.roll(values.imag, -1) - values.imag) if np.isfinite(values).all() else np.zeros(1)
        count = round(steps.sum() / (2 * np.pi))
        if count <= 0 or np.abs(steps - steps.mean()).max() > _STEEPEST or not loop.trusted(rim[0], log_size):
            found.append(np.zeros(0, complex))
            continue
        smooth = values.real + 1j * (np.cumsum(steps) - steps - count * _ANGLES)
        powers = np.arange(1, count + 1)
        sums = -powers * (np.exp(1j * powers[:, None] * _ANGLES) @ smooth) / len(_ANGLES)
        coefficients = [1.0 + 0j]
        for k in powers:  # Newton's identities
            coefficients.append(-np.dot(coefficients[::-1], sums[:k]) / k)
        found.append(centre + radius * rejoin(np.roots(coefficients), floor=1.0))
    return found


def _confirmed(loop: Characteristic, rough: np.ndarray, radius: float) -> np.ndarray:
    """Return the roots that a small disc about each of these estimates holds."""
    centres = np.unique(rough)
    gaps = np.abs(centres[:, None] - centres) + np.diag(np.full(len(centres), radius))
    return np.concatenate(_inside(loop, centres, 0.4 * gaps.min(axis=1)))


def _polish(loop: Characteristic, candidates: np.ndarray, wanted: int, rank: sweep.Function = np.real) -> np.ndarray:
    """Return the true roots near the `wanted` groups of candidates that `rank` puts highest."""
    size = np.abs(candidates).max(initial=0.0)
    groups = clusters(candidates.tolist(), 2e-3, 1e-11 * size)
    centres = np.array([sum(group) / len(group) for group in groups], complex)
    # A group is one repeated root, scattered by rounding, only if it stands well apart from the rest.
    apart = [
        len(groups) == 1 or np.abs(np.array(group) - centre).max() < 0.1 * np.partition(np.abs(centres - centre), 1)[1]
        for group, centre in zip(groups, centres)
    ]
    crowded = [value for group, alone in zip(groups, apart) if not alone for value in group]
    places = np.append(centres[apart], [sum(group) / len(group) for group in clusters(crowded, 1e-8, 1e-6 * size)])
    upper = np.flatnonzero(places.imag >= -1e-3 * np.abs(places) - 1e-14 * size)
    chosen = upper[np.argsort(-rank(places[upper]))][:wanted]
    if not len(chosen):
        return np.zeros(0, complex)
    distance = np.abs(places[chosen, None] - places)
    distance[np.arange(len(chosen)), chosen] = size or 1.0
    radii = np.minimum(0.4 * distance.min(axis=1), 1 / loop.total_delay if loop.total_delay else math.inf)
    # Many roots outside a disc turn the phase on its rim as fast as one that is near.
    radii = np.minimum(radii, 3 / (1 / distance).sum(axis=1))
    poles = np.array([mode.pole for mode in loop.modes(-math.inf) for _ in range(min(mode.degree, _LARGEST_CROWD + 1))])
    if len(poles) > _LARGEST_CROWD:
        crowded_from = np.partition(np.abs(places[chosen, None] - poles), _LARGEST_CROWD, axis=1)[:, _LARGEST_CROWD]
        radii = np.minimum(radii, np.where(crowded_from > 0, 0.3 * crowded_from, np.inf))
    if loop.bank.long:  # a long sampled delay turns the phase too
        for _, root, power in loop.bank.long.powers:
            radii = np.minimum(radii, (np.abs(places[chosen] - root) + 1e-3) / abs(power))
    first = [(roots, radius) for roots, radius in zip(_inside(loop, places[chosen], radii), radii) if len(roots)]
    if not first:
        return np.zeros(0, complex)
    centres = np.array([roots.mean() for roots, _ in first])
    spread = np.array([np.abs(roots - roots.mean()).max() for roots, _ in first])
    radii = np.array([radius for _, radius in first])
    tighter = np.minimum(radii / 2, np.maximum(0.1 * np.abs(centres) + 4 * spread, 1e-4 * radii))
    found = []
    for (rough, radius), fine in zip(first, _inside(loop, centres, tighter)):
        for root in fine if len(fine) == len(rough) else _confirmed(loop, rough, radius):
            noise = 1e-11 * abs(root) + 1e-14 * radius
            real = root.real if abs(root.real) > noise / 100 else 0.0
            # A lone root this near the real axis is real, or its conjugate would be in the disc too.
            if abs(root.imag) <= 100 * noise or (len(rough) == 1 and abs(root.imag) < radius / 10):
                found.append(complex(real))
            elif root.imag > 0:
                found += [complex(real, root.imag), complex(real, -root.imag)]
    # Real parts that agree to rounding, as in a chain, go by frequency.
    return np.array(sorted(found, key=lambda r: (-float(f"{r.real:.9e}"), abs(r.imag), -r.imag)), complex)


def _gathered(loop: Characteristic, candidates: np.ndarray) -> np.ndarray:
    """Return the candidates with the innermost put at the origin, since rounding scatters a shared integrator's."""
    sizes = np.sort(np.abs(candidates))
    gaps = np.flatnonzero((sizes[1:] > 5 * sizes[:-1]) & (sizes[:-1] < loop.span[0] / 10))
    return np.where(np.abs(candidates) <= sizes[gaps[-1]], 0, candidates) if len(gaps) else candidates


def _guesses(loop: Characteristic, line: Callable[[], np.ndarray]) -> Iterator[np.ndarray]:
    """Yield lists of candidates for a loop without delays, the cheapest first."""
    loop.direct_inverse  # noqa: B018 (refuses an ill-posed loop)
    if (candidates := _candidates(loop, 0, 0)) is not None:
        yield candidates
        yield _gathered(loop, candidates)
    yield _searched(loop, line(), 1)
    yield _searched(loop, line(), 4)


def _found_without_delays(
    loop: Characteristic, line: Callable[[], np.ndarray], polish: Callable[[np.ndarray], np.ndarray], enough: Enough
) -> np.ndarray:
    """Return every root, or else fewer if they are `enough`."""
    for candidates in _guesses(loop, line):
        found = polish(candidates)
        if len(found) == sum(mode.degree for mode in loop.modes(-math.inf)) or enough(found):
            return found
    raise LoopbookError("Rounding hides some roots of this loop. Its stability verdict does not depend on them.")


def _half_circle(loop: Characteristic, radius: float, features: np.ndarray) -> np.ndarray:
    """Return angles from 0 to π that follow a loop in z − 1 round the circle |z| = radius, and pass these roots."""
    rates = np.log((1 + features[features != -1]) / radius)
    lowest = 1e-3 * np.abs(rates[rates != 0]).min(initial=1)
    even = np.linspace(0, np.pi, 8 * sum(mode.degree for mode in loop.modes(-math.inf)) + 32)
    return sweep.merge([even, sweep.decades(lowest, np.pi, 16), *sweep.resonances(rates.tolist())], 0.0, np.pi)


def largest_roots(loop: Characteristic, count: int) -> np.ndarray:
    """Return the largest roots of a loop in z. Rounding may hide those that delays crowd about the origin."""
    # Fast sampling crowds the roots about z = 1, where only z − 1 tells them apart.
    loop = loop.shifted(1.0)
    modes = loop.modes(-math.inf)
    poles = np.array([mode.pole for mode in modes], complex)

    def none_is_missing(found: np.ndarray) -> bool:
        if len(found) < count or not (last := np.sort(np.abs(1 + found))[-count]):
            return False
        # The count is made on a circle just inside the last root, as far as can be from the roots and the poles.
        sizes = np.abs(1 + np.append(found, poles))
        inner = last * (1 - min(0.1, 0.5 * abs(math.log(last)) + 1e-3 * loop.span[0], 3 / max(loop.bank.order, 1)))
        edges = np.unique([inner, last, *sizes[(inner < sizes) & (sizes < last)]])
        radius = edges[np.diff(edges).argmax() :][:2].mean()
        angles = _half_circle(loop, radius, np.append(found, poles))
        circle = sweep.trace(lambda angle: loop.log_determinant(radius * np.expm1(1j * angle) + (radius - 1)), angles)
        outside = sum(mode.degree for mode in modes if abs(1 + mode.pole) > radius) - round(circle.turn / np.pi)
        trusted = not len(circle.zeros) and loop.trusted(-radius - 1 + 0j, circle.last.real)
        return trusted and outside == (np.abs(1 + found) > radius).sum()

    def polish(candidates: np.ndarray) -> np.ndarray:
        return _polish(loop, candidates, 3 * count + _SPARE, lambda places: np.abs(1 + places))

    found = 1 + _found_without_delays(
        loop, lambda: np.expm1(1j * _half_circle(loop, 1, poles)), polish, none_is_missing
    )
    return found[np.argsort(-np.abs(found), kind="stable")][:count]


def _axis(loop: Characteristic) -> np.ndarray:
    low, high = loop.span[0] / 100, loop.span[1] * 100
    rippled = min(high, 600 / loop.total_delay) if loop.total_delay else 0.0
    return 1j * sweep.merge([loop.smooth_grid(low, high, 30), sweep.ripple(loop.total_delay, rippled)], low, high)


def _line_beyond(loop: Characteristic, roots: np.ndarray, count: int) -> float:
    """Return a real part a little left of the first `count` roots, and right of the others."""
    last = roots[min(count, len(roots)) - 1].real
    further = roots.real[roots.real < last - 1e-6 * abs(last)]
    room = 0.1 / loop.total_delay if loop.total_delay else 0.1 * abs(last) + 0.01 * loop.span[0]
    return last - 0.37 * min(last - further[0] if len(further) else math.inf, room)


def _counted(loop: Characteristic, roots: np.ndarray, count: int) -> bool:
    """Tell whether a count along a vertical line shows that the first `count` roots are the rightmost."""
    if len(roots) < count or (line := _line_beyond(loop, roots, count)) * loop.total_delay < -600:
        return False
    verdict = stability(loop.shifted(line))
    return verdict.verdict in ("stable", "unstable") and verdict.unstable_roots == (roots.real > line).sum()


def _with_stand_ins(loop: Characteristic, count: int) -> np.ndarray | None:
    complete = None
    for order, sections in _STAND_INS:
        candidates = _candidates(loop, order, sections)
        if candidates is None:
            break
        candidates = _gathered(loop, candidates) if sections == 2 else candidates
        faithful = np.abs(candidates) * loop.bank.delay.max() < 1.3 * order * sections
        roots = _polish(loop, candidates[faithful], count + 30 * sections + len(loop.bank.gain))
        if not len(roots):
            complete = roots if sections > 1 and not loop.bank.all_poles.size else None
            continue
        last, line = roots[min(count, len(roots)) - 1].real, _line_beyond(loop, roots, count)
        if line * loop.total_delay < -600:
            continue
        verdict = stability(loop.shifted(line))
        if verdict.verdict in ("stable", "unstable") and verdict.unstable_roots == (roots.real > line).sum():
            # Fewer than were asked for: the delays may drop out of the determinant. Look once more.
            if len(roots) >= count or (complete is not None and len(complete) == len(roots)):
                return roots[:count]
            complete = roots
        elif not len(verdict._frequencies) and sections > 1 and len(roots) >= count:
            # The line met a chain too long to count. It must do that nothing is missing a little further right.
            line = last + 0.037 / loop.total_delay
            verdict = stability(loop.shifted(line))
            if len(verdict._frequencies) and verdict.unstable_roots == (roots.real > line).sum():
                return roots[:count]
    return complete


def _with_searches(loop: Characteristic, count: int) -> np.ndarray | None:
    for fineness in (1, 4):
        roots = _polish(loop, _searched(loop, _axis(loop), fineness), 3 * count + _SPARE)
        if _counted(loop, roots, count):
            return roots[:count]
    return None


def rightmost_roots(loop: Characteristic, count: int) -> np.ndarray:
    if not loop.total_delay:
        return _found_without_delays(
            loop,
            lambda: _axis(loop),
            lambda candidates: _polish(loop, candidates, 3 * count + _SPARE),
            lambda found: _counted(loop, found, count),
        )[:count]
    for method in (_with_searches, _with_stand_ins) if loop.bank.long else (_with_stand_ins, _with_searches):
        if (roots := method(loop, count)) is not None:
            return roots
    raise LoopbookError(
        f"Cannot be sure of the rightmost roots of this loop.{' Try asking for fewer.' * (count > 1)} "
        "Its stability verdict does not depend on them."
    )
