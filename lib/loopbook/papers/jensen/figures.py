"""The figures that can be computed."""

from loopbook.papers.figure import PaperFigure

FIGURES: list[PaperFigure] = []
