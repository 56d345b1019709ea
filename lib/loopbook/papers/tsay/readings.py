"""The library's results, in the forms in which the paper prints them."""

import numpy as np

from loopbook.methods.tsay.layered import Stage
from loopbook.papers.printed import upper

Point = tuple[float, float]
Loops = tuple[int, ...]

# Numerators are interpolated on a circle of this radius, on which no example has a pole.
_RADIUS = 3.0


def roots(stage: Stage, closed: Loops) -> list[complex]:
    """Return the real roots and one of each pair at the stage's point, the slowest first."""
    return upper(stage.plane(closed).roots(*stage.column.point))


def crossings(stage: Stage, closed: Loops) -> np.ndarray:
    """Return all ωe and then all ωo at the stage's point."""
    return np.concatenate(stage.plane(closed).crossing_frequencies(*stage.column.point))


def least_damping(stage: Stage, point: Point) -> float:
    """Return the smallest damping ratio of any root, with all the loops so far closed."""
    return float(min(-root.real / abs(root) for root in stage.plane().roots(*point)))


def transmittance(stage: Stage, closed: Loops, point: Point, s: np.ndarray) -> np.ndarray:
    """Return T(s), from the setpoints to all the outputs, with only the loops in `closed` closed (eqs 14 to 16)."""
    count = stage.plant.shape[0]
    gain = stage.plant(s) @ stage.controller(*point)(s) * np.isin(range(count), closed)
    return np.linalg.solve(np.eye(count) + gain, gain)


def numerators(stage: Stage, closed: Loops, point: Point) -> np.ndarray:
    """Return the numerators of T over the characteristic polynomial. [i, j] has element ij, highest power first."""
    denominator = stage.plane(closed).polynomial(*point)
    count = len(denominator)
    s = _RADIUS * np.exp(2j * np.pi * (np.arange(count) + 0.25) / count)
    values = transmittance(stage, closed, point, s) * np.polyval(denominator, s)[:, None, None]
    return np.einsum("nk,kij->ijn", np.linalg.inv(np.vander(s)), values).real


def overall_dominance(last: Stage, w: np.ndarray) -> np.ndarray:
    """Return for each column of a 2 × 2 T, with both loops closed, the peak of its other element over its diagonal."""
    magnitudes = np.abs(transmittance(last, (0, 1), last.column.point, 1j * w))
    return np.array([(magnitudes[:, 1 - j, j] / magnitudes[:, j, j]).max() for j in (0, 1)])


def verdicts(stages: list[Stage]) -> list[bool]:
    """Tell for each set of loops of each stage whether it is stable at that stage's point."""
    return [stage.loop(*stage.column.point, closed).stability().stable for stage in stages for closed in stage.sets()]
