"""The rightmost closed-loop roots.

Eigenvalues of a rational stand-in say where to look. Contour integrals of the exact characteristic function then
place each root and discard false ones, and a count along a vertical line shows that none is missing.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg

from loopbook.analysis import sweep
from loopbook.analysis.characteristic import Characteristic
from loopbook.analysis.stability import stability
from loopbook.errors import LoopbookError
from loopbook.model.polynomial import SAME_POLE, clusters, rejoin
from loopbook.model.statespace import cascade, pade_poles, side_by_side

MAX_ROOTS = 100
_MAX_STATES = 3000
_ANGLES = 2 * np.pi * (np.arange(48) + 0.3) / 48
# The stand-in's order for the longest delay, as (Padé order, sections).
_STAND_INS = ((6, 1), (10, 2), (10, 6), (10, 20), (10, 70), (10, 200))


def _candidates(loop: Characteristic, order: int, sections: int) -> np.ndarray | None:
    bank, blocks = loop.bank, []
    for gain, zeros, poles, delay in zip(bank.gain, bank.zeros, bank.poles, bank.delay):
        count = math.ceil(sections * delay / bank.delay.max()) if delay else 0
        extra = np.tile(pade_poles(delay / count, order), count) if count else np.zeros(0)
        blocks.append(cascade(gain, [*zeros, *-extra], [*poles, *extra]))
    if sections > 1 and sum(len(block.a) for block in blocks) > _MAX_STATES:
        return None
    a, b, c, d = side_by_side(blocks)
    identity = np.eye(bank.shape[0])
    source, target = identity[bank.column], identity[:, bank.row]
    closed = a - b @ source @ linalg.pinv(identity + target @ d @ source, rtol=1e-15) @ target @ c
    found = linalg.eigvals(closed) if closed.size else np.zeros(0)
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
    for mode in loop.modes(-math.inf):
        logarithm += mode.degree * np.log(s - mode.pole)
    found = []
    for centre, radius, rim, log_size, values in zip(centres, radii, s, log_sizes, logarithm):
        steps = sweep.wrap(np.roll(values.imag, -1) - values.imag) if np.isfinite(values).all() else np.zeros(1)
        count = round(steps.sum() / (2 * np.pi))
        if count <= 0 or not loop.trusted(rim[0], log_size):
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


def _polish(loop: Characteristic, candidates: np.ndarray, wanted: int) -> np.ndarray:
    """Return the true roots near the rightmost `wanted` groups of candidates."""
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
    chosen = upper[np.argsort(-places[upper].real)][:wanted]
    if not len(chosen):
        return np.zeros(0, complex)
    distance = np.abs(places[chosen, None] - places)
    distance[np.arange(len(chosen)), chosen] = size or 1.0
    radii = np.minimum(0.4 * distance.min(axis=1), 1 / loop.total_delay if loop.total_delay else math.inf)
    # Many roots outside a disc turn the phase on its rim as fast as one that is near.
    radii = np.minimum(radii, 3 / (1 / distance).sum(axis=1))
    first = [(roots, radius) for roots, radius in zip(_inside(loop, places[chosen], radii), radii) if len(roots)]
    if not first:
        return np.zeros(0, complex)
    centres = np.array([roots.mean() for roots, _ in first])
    spread = np.array([np.abs(roots - roots.mean()).max() for roots, _ in first])
    radii = np.array([radius for _, radius in first])
    tighter = np.minimum(radii / 2, np.maximum(0.1 * np.abs(centres) + 4 * spread, 1e-4 * radii))
    found = []
    for (rough, radius), fine in zip(first, _inside(loop, centres, tighter)):
        for root in fine if len(fine) == len(rough) else rough:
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


def _found_without_delays(loop: Characteristic, enough: Callable[[np.ndarray], bool]) -> np.ndarray:
    """Return every root, or else fewer if they are `enough`."""
    loop.direct_inverse  # noqa: B018 (refuses an ill-posed loop)
    candidates = _candidates(loop, 0, 0)
    assert candidates is not None
    for places in (candidates, _gathered(loop, candidates)):
        found = _polish(loop, places, len(places))
        if len(found) == sum(mode.degree for mode in loop.modes(-math.inf)) or enough(found):
            return found
    raise LoopbookError("Rounding hides some roots of this loop. Its stability verdict does not depend on them.")


def largest_roots(loop: Characteristic, count: int) -> np.ndarray:
    """Return the largest roots of a loop in z. Rounding may hide those that delays crowd about the origin."""
    modes = loop.modes(-math.inf)

    def none_is_missing(found: np.ndarray) -> bool:
        if len(found) < count or not (last := np.sort(np.abs(found))[-count]):
            return False
        # The count is made on a circle just inside the last root, as far as can be from the roots and the poles.
        sizes = np.abs([*found, *(mode.pole for mode in modes)])
        edges = np.unique([0.9 * last, last, *sizes[(0.9 * last < sizes) & (sizes < last)]])
        radius = edges[np.diff(edges).argmax() :][:2].mean()
        angles = np.linspace(1, 1 + 2 * np.pi, 16 * sum(mode.degree for mode in modes) + 64)
        circle = sweep.trace(lambda angle: loop.log_determinant(radius * np.exp(1j * angle)), angles)
        outside = sum(mode.degree for mode in modes if abs(mode.pole) > radius) - round(circle.turn / (2 * np.pi))
        trusted = not len(circle.zeros) and loop.trusted(radius * np.exp(1j), circle.last.real)
        return trusted and outside == (np.abs(found) > radius).sum()

    found = _found_without_delays(loop, none_is_missing)
    return found[np.argsort(-np.abs(found), kind="stable")][:count]


def rightmost_roots(loop: Characteristic, count: int) -> np.ndarray:
    if not loop.total_delay:
        return _found_without_delays(loop, lambda _: False)[:count]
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
        last = roots[min(count, len(roots)) - 1].real
        further = roots.real[roots.real < last - 1e-6 * abs(last)]
        line = last - 0.37 * min(last - further[0] if len(further) else math.inf, 0.1 / loop.total_delay)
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
    if complete is None:
        raise LoopbookError(
            f"Cannot be sure of the rightmost roots of this loop.{' Try asking for fewer.' * (count > 1)} "
            "Its stability verdict does not depend on them."
        )
    return complete
