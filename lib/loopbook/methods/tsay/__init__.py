"""Tsay: a precompensator designed by stability equations in a parameter plane. Start reading at `layered`."""

from loopbook.methods.tsay.layered import design, stages
from loopbook.methods.tsay.stability_equations import equations
from loopbook.methods.tsay.stage import Column

__all__ = ["Column", "design", "equations", "stages"]
