"""Liu, Zhang and Gu (2005): analytical PI and PID design for 2 × 2 plants. Start reading at `dynamic_detuning`."""

from loopbook.methods.liu.dynamic_detuning import (
    Design,
    Ideal,
    column_dominance,
    decoupler,
    design,
    designed_for,
    desired,
    ideal,
    maclaurin,
)
from loopbook.methods.liu.spectral_radius import radius_test

__all__ = ["column_dominance", "decoupler", "design", "desired", "ideal", "radius_test"]
