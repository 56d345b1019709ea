"""Balchen (1991): its examples and its claims."""

from loopbook.papers.balchen.examples import NOMINAL, approximate, exact

__all__ = ["NOMINAL", "approximate", "exact"]
