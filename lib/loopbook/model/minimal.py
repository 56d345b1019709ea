"""Removing the copies of a shared unstable pole that a realisation element by element has.

No controller can move such a copy, so it would make every loop unstable.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from loopbook.model.poles import Mode, lasts
from loopbook.model.realisation import Realisation, in_parallel, powers_of_two


def _reduced(system: Realisation, order: int) -> Realisation:
    """Return the same model with just `order` states, by the method of Ho and Kalman."""
    a, b, c, d = system
    centred = a - np.trace(a) / len(a) * np.eye(len(a))
    powers = [np.linalg.matrix_power(centred / (np.abs(centred).max() or 1), k) for k in range(len(a))]
    seen, reached = np.vstack([c @ power for power in powers]), np.hstack([power @ b for power in powers])
    # Even rows and columns let no signal's unit decide what is kept.
    seen = (
        seen
        / powers_of_two(np.tile(np.abs(seen @ reached).reshape(len(a), len(c), -1).max(axis=(0, 2)), len(a)))[:, None]
    )
    reached = reached / powers_of_two(np.tile(np.abs(seen @ reached).reshape(-1, b.shape[1]).max(axis=0), len(a)))
    u, sigma, v = np.linalg.svd(seen @ reached)
    left, right = (u[:, :order] / np.sqrt(sigma[:order])).T @ seen, reached @ v[:order].T / np.sqrt(sigma[:order])
    return Realisation(left @ a @ right, left @ b, c @ right, d)


def without_spare_lasting_states(system: Realisation, modes: Sequence[Mode], sampled: bool) -> Realisation:
    """Return the system with as many states that do not decay as `modes` has."""
    places = np.array([mode.pole for mode in modes], complex)
    lasting = np.array([lasts(mode.pole, sampled) for mode in modes], bool)
    if not lasting.any():
        return system

    def is_lasting(real: float, imaginary: float) -> bool:
        return bool(lasting[np.abs(places - complex(real, imaginary)).argmin()])

    triangle, basis, count = linalg.schur(system.a, sort=is_lasting)
    needed = sum(mode.degree for mode, chosen in zip(modes, lasting) if chosen)
    if count <= needed:
        return system
    first, rest = slice(count), slice(count, None)
    b, c = basis.T @ system.b, system.c @ basis
    if count < len(triangle):  # a change of coordinates cuts the link between the two parts
        link = linalg.solve_sylvester(triangle[first, first], -triangle[rest, rest], -triangle[first, rest])
        b[first] -= link @ b[rest]
        c[:, rest] += c[:, first] @ link
    growing = _reduced(Realisation(triangle[first, first], b[first], c[:, first], system.d), needed)
    return in_parallel(growing, Realisation(triangle[rest, rest], b[rest], c[:, rest], 0 * system.d))
