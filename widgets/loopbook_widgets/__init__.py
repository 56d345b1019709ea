"""The live panels of the workbooks. Each takes a plant of your own as its first argument."""

from loopbook_widgets import diagrams, figures
from loopbook_widgets.balchen import Balchen
from loopbook_widgets.editor import PlantEditor
from loopbook_widgets.jensen_dominance import JensenDominance
from loopbook_widgets.jensen_interaction import JensenInteraction
from loopbook_widgets.jensen_loci import JensenLoci
from loopbook_widgets.liu import Liu
from loopbook_widgets.mayne import Mayne
from loopbook_widgets.start import Start
from loopbook_widgets.tsay import Tsay
from loopbook_widgets.tuner import Tuner

__all__ = [
    "Balchen", "JensenDominance", "JensenInteraction", "JensenLoci", "Liu", "Mayne", "PlantEditor", "Start", "Tsay",
    "Tuner", "diagrams", "figures",
]  # fmt: skip
