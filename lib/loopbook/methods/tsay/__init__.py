"""Tsay: a precompensator designed by stability equations in a parameter plane. Start reading at `layered`."""

from loopbook.methods.tsay.layered import Design, design, design_with, stages
from loopbook.methods.tsay.stability_equations import Boundaries, Equations, Plane, equations
from loopbook.methods.tsay.stage import Column

__all__ = ["Column", "design", "equations", "stages"]
