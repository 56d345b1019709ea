"""Tsay: its examples and its claims."""

from loopbook.papers.tsay.examples import EXAMPLES

__all__ = ["EXAMPLES"]
