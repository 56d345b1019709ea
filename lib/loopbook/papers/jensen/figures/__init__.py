"""The figures that can be computed, and the five that lack a model, in the thesis' order."""

from loopbook.papers.jensen.figures import column, contours, evaporator, reactor, small_examples

FIGURES = [figure for module in (small_examples, evaporator, reactor, column, contours) for figure in module.FIGURES]
FIGURES.sort(key=lambda figure: [int(part) for part in figure.number.split(".")])
