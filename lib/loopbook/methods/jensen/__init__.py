"""Jensen (1981): Nyquist design on the exact loci. Start reading at `exact_loci`."""

from loopbook.methods.jensen.encirclements import Verdict
from loopbook.methods.jensen.exact_loci import Estimate, Procedure, analyze, estimate, hold_approximation, procedure
from loopbook.methods.jensen.margin_iteration import iterate, nearest_points
from loopbook.methods.jensen.margin_solver import Solution, solve, stable_gains

__all__ = ["analyze", "estimate", "hold_approximation", "iterate", "nearest_points", "procedure", "solve"]
