"""Our copy ends before any example, and its figures are block diagrams, so there is none to compute."""

from loopbook.papers.figure import PaperFigure

FIGURES: list[PaperFigure] = []
