"""What a simulation with limits is asked for, and what it gives back."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from loopbook.numerics.response.control_law import Law
from loopbook.numerics.response.measures import Event

OVERFLOW = "The response outgrows floating point. Simulate a shorter time."
AMBIGUOUS = (
    "The plant's feedthrough and the controller's gain form an instant loop with no single solution. "
    "Give the plant a lag or a delay."
)


class Operation(NamedTuple):
    """How the loops are run. `low`, `high` and `rate` have an entry for each valve, and `weights` for each loop."""

    law: Law
    low: np.ndarray
    high: np.ndarray
    rate: np.ndarray
    tracking_rates: np.ndarray
    """1/Tt of each loop, or 0 for none."""
    weights: np.ndarray
    events: Sequence[Event]
    manual: Sequence[tuple[float, float, int]]
    """(start, stop, loop)."""
    noise: Callable[[np.ndarray], np.ndarray] | None
    """What is added to the measurements at these times, of shape (times, outputs)."""

    def in_manual(self, t: float) -> np.ndarray:
        loops = np.zeros(len(self.weights), bool)
        for start, stop, loop in self.manual:
            loops[loop] |= start <= t < stop
        return loops

    def held(self, signals: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return what each loop holds in manual: its valve's position if it has one to itself, or else its signal."""
        links = self.law.mixing != 0
        alone = links & (links.sum(axis=0) == 1) & (links.sum(axis=1, keepdims=True) == 1)
        return np.where(alone.any(axis=0), self.law.unmixing() @ u, signals)


class Trace(NamedTuple):
    """`at(t)` has the columns y, u and v, and `mesh` holds times that resolve them."""

    at: Callable[[np.ndarray], np.ndarray]
    mesh: np.ndarray
