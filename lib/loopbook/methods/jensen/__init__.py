"""Jensen (1981): Nyquist design on the exact loci. Start reading at `exact_loci`."""

from loopbook.methods.jensen.exact_loci import analyze, estimate, hold_approximation, procedure
from loopbook.methods.jensen.margin_iteration import iterate, nearest_points
from loopbook.methods.jensen.margin_solver import solve

__all__ = ["analyze", "estimate", "hold_approximation", "iterate", "nearest_points", "procedure", "solve"]
