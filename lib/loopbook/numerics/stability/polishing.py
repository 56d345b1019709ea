"""From rough candidates to roots, by contour integrals of the exact characteristic function."""

import math

import numpy as np

from loopbook.model.polynomial import clusters, rejoin
from loopbook.numerics.stability import sweep
from loopbook.numerics.stability.characteristic import Characteristic

_ANGLES = 2 * np.pi * (np.arange(48) + 0.3) / 48
# If the phase turns more unevenly than this between two points of a rim, whole turns may have gone unseen.
_STEEPEST = 1.5
# More poles than this about one disc would turn the phase by over half a turn between two points.
_LARGEST_CROWD = 22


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


def polish(loop: Characteristic, candidates: np.ndarray, wanted: int, rank: sweep.Function = np.real) -> np.ndarray:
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
