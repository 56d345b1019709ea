"""Our copy has no worked example, so we chose these, with the six theorems as numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from loopbook.analysis.loop import Loop, numerics_of
from loopbook.display import Table
from loopbook.methods import mayne as method
from loopbook.model.building import delay, diag, matrix, s
from loopbook.model.pade import pade
from loopbook.model.pid import pid
from loopbook.model.transfer import Transfer, as_model
from loopbook.numerics import stacks, sweep
from loopbook.papers import plants

CURE = matrix([[-1, 0], [1, -1]])
"""The compensator, of determinant 1, that takes the zero out of element 11 of the hidden-zero plant."""
LEAD = (s + 1) / (s / 50 + 1)

# Output 3 and input 3 in units 50 times larger, so that the outputs are of like magnitude. No loop's gain changes.
_SCALED = matrix(np.diag([1, 1, 0.02]) @ plants.OGUNNAIKE_RAY @ np.diag([1, 1, 50]), name="Ogunnaike-Ray, scaled")

# Each heater warms all three zones, and the sensors are ever slower. A fast loop holds back the heat that a slower one
# sends, so the slower one sees its largest gain when the faster ones have failed.
_HEATERS = matrix(
    [[(1 if i == j else 0.85) * delay(time) / (10 * s + 1) for j in range(3)] for i, time in enumerate((0.5, 1.5, 6))],
    name="Three heaters (our example)",
    time_unit="min",
)


@dataclass(frozen=True)
class Example:
    plant: Transfer
    shapes: tuple[Transfer, ...]
    gains: tuple[float, ...]


EXAMPLES = {
    "hidden-zero": Example(plants.HIDDEN_ZERO, (LEAD, as_model(1)), (0.5, 0.5)),
    "wood-berry": Example(plants.WOOD_BERRY, (pid(1, 8), pid(1, 14.4)), (0.5, -0.08)),
    "ogunnaike-ray": Example(_SCALED, (pid(1, 6.7), pid(1, 5), pid(1, 8)), (1.2, -0.2, 2.5)),
    "three-heaters": Example(_HEATERS, (pid(1, 10),) * 3, (10, 4, 1)),
}

# How much tighter the loops are made, to show that an error falls as the theorems say.
_TIGHT = 1e4


def encirclements(plant: Transfer, gains: Sequence[Any]) -> int:
    """Return how often the tᵢ together encircle the origin clockwise, counted on their loci (eq 24)."""

    def logarithm(i: int, w: np.ndarray) -> np.ndarray:
        # Multiplying by s/(s + 1) for each integrator lets the locus start on the real axis.
        integrators = as_model(gains[i]).poles().tolist().count(0)
        return np.log(method.close_loops(plant, gains, w).t[:, i] * (1j * w / (1j * w + 1)) ** integrators)

    grid = numerics_of(Loop(plant, diag(list(gains)))).grid()
    return round(-sum(sweep.trace(partial(logarithm, i), grid).turn for i in range(len(gains))) / np.pi)


def lower_triangle(plant: Transfer) -> Transfer:
    """Return the plant with zeros above its diagonal."""
    loops = range(plant.shape[0])
    return matrix([[plant[i, j] if j <= i else 0 for j in loops] for i in loops])


def theorems(plant: Transfer, gains: Sequence[Any]) -> dict[str, float]:
    """Return, for a stable plant, the relative error of each theorem. Theorem 1 is shown on a Padé model if need be."""
    count, w = plant.shape[0], np.array([0.03, 0.2, 1.1])
    g, k = plant(1j * w), diag(list(gains))(1j * w)
    closing = method.close_loops(plant, gains, w)
    errors = {}

    def error(a: np.ndarray, b: np.ndarray) -> float:
        return float(np.abs(a - b).max() / np.abs(b).max())

    rational = Loop(pade(plant, 1), diag(list(gains)))
    poles = np.append(rational.plant.poles(), rational.controller.poles())
    ratio = np.prod((1j * w[:, None] - rational.roots(100)) / (1j * w[:, None] - poles), axis=1)
    points = np.append(1j * w, 1e12j)  # the last stands for infinity
    determinant = np.linalg.det(np.eye(count) + rational.plant(points) @ rational.controller(points))
    errors["1: det T is the closed- over the open-loop polynomial"] = error(ratio * determinant[-1], determinant[:-1])
    errors["2: det T is the product of the tᵢ"] = error(closing.t.prod(axis=1), np.linalg.det(np.eye(count) + g @ k))

    miscount = encirclements(plant, gains) - Loop(plant, diag(list(gains))).stability().unstable_roots
    errors["3: the encirclements by the tᵢ add up to the unstable roots"] = abs(miscount)
    errors["4: the updates end at T⁻¹G"] = error(closing.seen[-1], np.linalg.solve(np.eye(count) + g @ k, g))
    errors["5a: closing loop 1 divides its row by t₁"] = error(closing.seen[1][:, 0], g[:, 0] / closing.t[:, :1])
    lower = method.close_loops(lower_triangle(plant), gains, w)
    errors["5b: a triangular plant stays triangular"] = error(np.tril(lower.seen[-1]), lower.seen[-1])
    tight = method.close_loops(plant, [_TIGHT**2 * as_model(gain) for gain in gains], w).seen[-2][:, -1, -1]
    minors = stacks.determinant(g) / np.linalg.det(g[:, :-1, :-1])
    errors["6: with tight loops, the last sees a ratio of minors"] = error(tight, minors)
    return errors


def theorem_table(plant: Transfer, gains: Sequence[Any]) -> Table:
    """Check Mayne's six theorems in numbers.

    Parameters
    ----------
    plant
        A stable square plant.
    gains
        A number or a 1 × 1 model for each loop.

    References
    ----------
    Mayne (1973), theorems 1 to 6.

    Returns
    -------
    Table
        The relative error of each theorem.

    Examples
    --------
    >>> from loopbook.papers import mayne
    >>> mayne.theorem_table(lb.load("wood-berry"), [0.5, -0.05]).rows[1][0]
    '2: det T is the product of the tᵢ'
    """
    return Table(["theorem", "relative error"], theorems(plant, gains).items(), digits=2)
