"""Liu, Zhang and Gu (2005): its examples and its claims."""

from loopbook.papers.liu.examples import EXAMPLES, UNCERTAINTIES

__all__ = ["EXAMPLES", "UNCERTAINTIES"]
