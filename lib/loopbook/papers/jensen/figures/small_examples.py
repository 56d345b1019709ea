"""The figures of the small examples in chapters 2 and 3."""

from functools import partial

import numpy as np

from loopbook.analysis import interaction
from loopbook.drawing import GREY
from loopbook.model.transfer import Transfer
from loopbook.papers.figure import PaperFigure, Rows
from loopbook.papers.jensen import plots
from loopbook.papers.jensen.examples import FAST_CROSS, ONE_WAY, UNBALANCED

# Chapter 2 gives no range. This one takes every curve from its steady state to near its end.
_WIDE = plots.Band(0.001, 30)
_SECTION_3_3 = plots.Band(0.1, 10)


def _quotient() -> Rows:
    quotient = interaction.quotient(ONE_WAY, _WIDE.w)[:, 0]
    chart = plots.plane("κ = g12 g21 / (g11 g22)", np.append(quotient, 0), per_row=1, radius=0.024)
    plots.add_locus(chart, _WIDE, quotient)
    chart.points("origin", 0, 0, GREY, "origin", "cross", 70)
    return [[chart]]


def _relative_gains(plant: Transfer) -> Rows:
    rows = plots.array(_WIDE, interaction.rga(plant, _WIDE.w), "μ", "array", critical=False, diagonal_holds=1)
    for i in range(2):
        rows[i][i].points("ideal", 1, 0, GREY, "1, the ideal", "cross", 70)
    return rows


def _lacking(number: str, title: str, source: str, shown: str) -> PaperFigure:
    caption = f"It needs the turbo-alternator model of {source}, which the thesis cites and does not print. {shown}"
    return PaperFigure(number, title, caption, None)


_OUR_RANGE = "The thesis gives no range of frequencies; ours is 0.001 to 30."
_AHSON, _TAIWO = "Ahson and Nicholson (1976)", "Taiwo (1978)"
_interaction = partial(PaperFigure, panel="JensenInteraction")

FIGURES = [
    _interaction(
        "2.2",
        "Rijnsdorp's interaction quotient of the nearly one-way plant (eq 2.22)",
        "The quotient is never larger than its steady value of 0.05, so it foresees no trouble for two single loops. "
        f"The arrow points to higher frequencies. {_OUR_RANGE}",
        _quotient,
        setting={"example": "one-way"},
    ),
    _interaction(
        "2.3",
        "Relative dynamic gain array of the nearly one-way plant (eq 2.22)",
        "Read the axes: these are close-ups. The diagonal stays within 0.06 of 1, and the other elements within 0.06 "
        f"of 0. Those are their values without cross paths, so this measure sees almost no interaction. {_OUR_RANGE}",
        partial(_relative_gains, ONE_WAY),
        setting={"example": "one-way"},
    ),
    _interaction(
        "2.4",
        "Direct Nyquist array of the nearly one-way plant (eq 2.22)",
        "On one scale, g12 is at most a twentieth of g11, but g21 is at least half of g22. So loop 1 disturbs loop 2 "
        f"strongly and is hardly disturbed in return, which figures 2.2 and 2.3 do not show. {_OUR_RANGE}",
        partial(plots.array, _WIDE, ONE_WAY, "g", "array", critical=False),
        setting={"example": "one-way", "output": 2},
    ),
    _interaction(
        "2.5",
        "Relative dynamic gain array of the plant with fast cross paths (eq 2.26)",
        "The diagonal starts at 2.29 and ends near 0, while the other elements go from −1.29 to near 1. So steady "
        f"state favours the diagonal pairing, and high frequencies the other one. {_OUR_RANGE}",
        partial(_relative_gains, FAST_CROSS),
        setting={"example": "fast-cross"},
    ),
    _interaction(
        "2.6",
        "Direct Nyquist array of the plant with fast cross paths (eq 2.26)",
        "The diagonal elements are the larger up to ω = 0.089, and the cross paths above it. That is the advice on "
        f"pairing of figure 2.5, read from the plant itself. {_OUR_RANGE}",
        partial(plots.array, _WIDE, FAST_CROSS, "g", "array", critical=False),
        setting={"example": "fast-cross"},
    ),
    _lacking(
        "2.7",
        "Relative dynamic gain array of a turbo-alternator",
        _AHSON,
        "By the text, the pairing that it favours changes with frequency.",
    ),
    _lacking("2.8", "Direct Nyquist array of the turbo-alternator", _AHSON, "By the text, its g11 is small."),
    _lacking(
        "2.9",
        "Relative dynamic gain array of a second model of the turbo-alternator",
        _TAIWO,
        "By the text, it looks very unlike figure 2.7, though the models differ little.",
    ),
    _lacking(
        "2.10",
        "Direct Nyquist array of the second model",
        _TAIWO,
        "By the text, it is close to figure 2.8, and shows that the models differ in g21.",
    ),
    _lacking(
        "2.11",
        "Direct Nyquist array of the turbo-alternator with diagonal compensators",
        _AHSON,
        "It is figure 2.8 with the first column multiplied by 2 and the first row by 5.",
    ),
    PaperFigure(
        "3.5",
        "Matrix dominance of I + G for eq 3.10",
        "N12 falls from 0.59 as the frequency rises. It is under 1 throughout, so the diagonal elements alone decide "
        "stability.",
        partial(plots.dominance_test, _SECTION_3_3, UNBALANCED),
        "JensenDominance",
        {"example": "unbalanced", "design": "identity", "gain": 1.0},
    ),
    PaperFigure(
        "3.6",
        "Direct Nyquist array of eq 3.10, with Gershgorin circles",
        "The band of g22 covers both the origin and −1, so neither G nor I + G is diagonally dominant by columns. Yet "
        "neither diagonal element encircles −1, which with figure 3.5 proves stability. The bands alone would allow "
        "loop 1 any gain, and loop 2 only 0.53. We take the circles by columns, since that fits the text.",
        partial(plots.array, _SECTION_3_3, UNBALANCED, "g", "array", gershgorin=True),
        "JensenDominance",
        {"example": "unbalanced", "design": "identity", "by": "columns", "gain": 1.0},
    ),
]
