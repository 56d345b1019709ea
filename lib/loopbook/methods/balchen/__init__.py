"""Balchen (1991): multiloop stability from one locus. Start reading at `interaction_locus`."""

from loopbook.methods.balchen.interaction_locus import (
    Factors,
    Iteration,
    Tuning,
    Verdict,
    analyze,
    closed_form,
    coupling,
    design,
    factorize,
)
from loopbook.methods.balchen.locus_margins import locus

__all__ = ["analyze", "closed_form", "coupling", "design", "factorize", "locus"]
