"""Mayne (1973): its examples and its claims."""

from loopbook.papers.mayne.examples import CURE, EXAMPLES, LEAD, theorem_table

__all__ = ["CURE", "EXAMPLES", "LEAD", "theorem_table"]
