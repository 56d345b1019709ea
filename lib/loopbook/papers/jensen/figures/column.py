"""The figures of Wood and Berry's distillation column (section 5.4)."""

from functools import partial

from loopbook.drawing import BLUE, ORANGE
from loopbook.papers.figure import PaperFigure, Rows
from loopbook.papers.jensen import plots
from loopbook.papers.jensen.examples import COMPENSATED, printed_loops
from loopbook.papers.plants import WOOD_BERRY

_BAND = plots.Band(0.005, 1.0, "min")
_PAST_THE_PEAK = plots.Band(0.005, 3.0, "min")
_CALCULATIONS = dict(enumerate(printed_loops("5.9"), 1))


def _dominance_test() -> Rows:
    w = _PAST_THE_PEAK.w
    [[chart]] = plots.dominance_test(_PAST_THE_PEAK, WOOD_BERRY)
    index = chart.marks["index"].y
    within, beyond = w <= _BAND.high, w >= _BAND.high
    chart.line("index", w[within], index[within], BLUE, "N12")
    chart.line("beyond", w[beyond], index[beyond], ORANGE, "N12 beyond the thesis' range", "dashed")
    return [[chart]]


def _bands() -> Rows:
    values = COMPENSATED["wood-berry"](1j * _BAND.w)
    close_ups = [
        plots.close_up(_BAND, values, 0, 0.89, [-1.6 - 0.6j, 0.6j]),
        plots.close_up(_BAND, values, 1, 0.25, [-6 - 2j, 2j]),
    ]
    return [*plots.array(_BAND, values, "q", "element", gershgorin=True, critical=False), close_ups]


FIGURES = [
    PaperFigure(
        "5.23",
        "Matrix dominance of the distillation column's I + G",
        "Up to 1 rad/min, where the thesis' other plots of the column end, N12 is about 0.5 at most, and I + G is "
        "matrix dominant as the text says. The text names no range, and the dashed part is our addition: "
        "there N12 reaches 2.9 at 1.6 rad/min. The designs of table 5.9 have lower gains, and pass at "
        "every frequency.",
        _dominance_test,
        "JensenDominance",
        {"example": "wood-berry", "design": "identity", "gain": 1.0},
    ),
    PaperFigure(
        "5.24",
        "Direct Nyquist array of the compensated column, with Gershgorin circles by columns",
        "Over this range of frequencies, −1/k lies left of its band for k1 up to 0.98 and k2 up to 0.23. The thesis "
        "reads 0.89 and 0.25 from its graph, which the close-ups mark. Each plot has its own scale. The thesis' "
        "caption has rad/s, which we read as rad/min, as in figure 5.27.",
        _bands,
        "JensenDominance",
        {"example": "wood-berry", "design": "thesis", "by": "columns", "gain": 1.0},
    ),
    PaperFigure(
        "5.25",
        "Closed-loop gains of the column, calculation 2 of table 5.9",
        "With the printed gains of 0.56 and 0.085, loop 1 has two mild peaks, 0.98 and 0.74, and loop 2 peaks at 0.61. "
        "Calculations 1, 4 and 5, which the text rejects for their resonances, all peak above 1. Loop 2 never reaches "
        "0.707, so eqs 4.12 to 4.14 cannot be used. We take the range of frequencies from figure 5.27.",
        partial(plots.closed_loop_gains, _BAND, _CALCULATIONS[2]),
    ),
    PaperFigure(
        "5.26",
        "Closed-loop gains of the column, calculation 3 of table 5.9",
        "With the printed gains of 0.43 and 0.068 the peaks fall to 0.87 and 0.46, and loop 1 has only one. At low "
        "frequencies the outputs follow only 80 % and 43 % of their setpoints, so control is loose, as the text says. "
        "We take the range of frequencies from figure 5.27.",
        partial(plots.closed_loop_gains, _BAND, _CALCULATIONS[3]),
    ),
    PaperFigure(
        "5.27",
        "Exact loci of the column, calculation 2 of table 5.9",
        "Neither locus encircles −1, and the return difference is matrix dominant, so the loop is stable by theorem "
        "4.1. The thesis' range ends at 1 rad/min, before locus 1 crosses the negative real axis at 1.6 rad/min.",
        lambda: [plots.loci(_BAND, _CALCULATIONS[2])],
        "JensenLoci",
        {"example": "wood-berry", "rival": "printed for margins (3, 3)"},
    ),
]
