"""The figures of the unstable reactor (section 5.3)."""

from functools import partial
from typing import Any

import numpy as np

from loopbook.analysis import dominance
from loopbook.analysis.frequency import frequency_response
from loopbook.analysis.loop import Loop
from loopbook.papers.figure import PaperFigure, Rows
from loopbook.papers.jensen import plots
from loopbook.papers.jensen.examples import COMPENSATORS, PRINTED_REACTOR

_BAND = plots.Band(0.002, 30.5, "1000 s")
# The printed polynomials hold the smallest elements better than their realisation does.
_COMPENSATED = PRINTED_REACTOR @ COMPENSATORS["unstable-reactor"]
_LOW_GAIN = 0.15
_COLUMN_WEIGHTS = (3, 1)
# The linear programme is solved at every so many frequencies, since its answer changes slowly.
_PROGRAMME_STRIDE = 8


def _transferred_array() -> Rows:
    values, log_w = frequency_response(_COMPENSATED, _BAND.w), np.log(_BAND.w)
    solved = np.r_[: len(values) - 1 : _PROGRAMME_STRIDE, len(values) - 1]
    # The programme shares dominance among rows. Columns are the rows of the transpose, with the inverse scaling.
    scalings = np.array([1 / dominance.transfer_dominance(value.T, _COLUMN_WEIGHTS)[0] for value in values[solved]])
    everywhere = np.transpose([np.interp(log_w, log_w[solved], scale) for scale in scalings.T])
    scaled = dominance.scaled(values, everywhere)
    close_ups = [
        plots.close_up(_BAND, scaled, 0, 0.06, [-17 - 2j, -12 + 1j]),
        plots.close_up(_BAND, scaled, 1, 0.58, [-2.2 - 0.8j, 0.4 + 0.8j]),
    ]
    return [*plots.array(_BAND, scaled, "scaled q", "element", gershgorin=True, critical=False), close_ups]


def _in_panel(design: str, gain: float) -> dict[str, Any]:
    """Return the arguments with which a figure opens in the panel on dominance."""
    setting = {"example": "unstable-reactor", "design": design, "by": "columns", "gain": gain}
    return {"panel": "JensenDominance", "setting": setting}


_RANGE = "We take the range of frequencies from figure 5.15."

FIGURES = [
    PaperFigure(
        "5.14",
        "Matrix dominance of the reactor's I + G",
        "N12 is at most 0.81, so the diagonal elements decide stability. In all the reactor's figures we read the "
        f"constant of n12 as 233.5, where our copy of table 5.7 has 2.335. {_RANGE}",
        partial(plots.dominance_test, _BAND, PRINTED_REACTOR),
        **_in_panel("identity", 1.0),
    ),
    PaperFigure(
        "5.15",
        "Direct Nyquist array of the reactor",
        "With its mirror image, g22 encircles −1 once anticlockwise, and g11 not at all. Two unstable poles need two "
        "encirclements, so gains of 1 do not stabilise the plant. Each plot has its own scale: the first column is "
        "60 to 90 times smaller than the second.",
        partial(plots.array, _BAND, PRINTED_REACTOR, "g", "element"),
    ),
    PaperFigure(
        "5.16",
        "Direct Nyquist array of the reactor, with column 1 multiplied by −100",
        "The columns are now of like size, and q21 starts at 1.6 times q22, which suggests eq 5.7. With their mirror "
        "images q11 encircles −1 twice and q22 once, where the text has two in all. Neither count proves anything, "
        "since I + Q is no longer matrix dominant, as the text says. Each plot has its own scale.",
        partial(plots.array, _BAND, PRINTED_REACTOR @ np.diag([-100, 1]), "q", "element"),
    ),
    PaperFigure(
        "5.17",
        "Matrix dominance of the compensated reactor's I + G K1",
        "N12 is now at most 0.078. We take K1 from eq 5.11, since our copy of eq 5.8 has 0.0 in place of −100. "
        f"{_RANGE}",
        partial(plots.dominance_test, _BAND, _COMPENSATED),
        **_in_panel("thesis", 1.0),
    ),
    PaperFigure(
        "5.18",
        "Direct Nyquist array of the compensated reactor, with Gershgorin circles by columns",
        "With its mirror image each diagonal element encircles −1 once, which with figure 5.17 proves stability. The "
        "band of q22 covers the origin, so G K1 is not diagonally dominant. Each plot has its own scale.",
        partial(plots.array, _BAND, _COMPENSATED, "q", "element", gershgorin=True),
        **_in_panel("thesis", 1.0),
    ),
    PaperFigure(
        "5.19",
        "The compensated reactor after a transfer of dominance, with column weights 3 and 1",
        "A scaling at each frequency (section 3.5) moves both bands off the origin; each plot has its own scale. The "
        "point −1/k must lie right of the band's start, as it does from k1 = 0.074 and k2 = 0.61. The close-ups "
        "mark the thesis' limits, 0.06 and 0.58; on our model gains of 0.065 and 0.6 are unstable. Past k1 = 1.7 the "
        "point meets circles too small to see, but the loop stays stable, as the text says.",
        _transferred_array,
    ),
    PaperFigure(
        "5.20",
        "Exact loci of the compensated reactor, at gains of 0.15",
        "With its mirror image each locus encircles −1 once anticlockwise, which with figure 5.21 proves stability. "
        "Our phase margins are 40° and 59°, where the text has 60 and 90. Either gain may fall, by a factor of 1.9 or "
        "1.7, or rise without limit. Our copy has gain margins of 23 and 3, probably for 2.3 and 3, and we cannot "
        "recover them.",
        lambda: [plots.loci(_BAND, Loop(_COMPENSATED, _LOW_GAIN))],
        "JensenLoci",
        {"example": "unstable-reactor", "rival": "printed, k = 0.15"},
    ),
    PaperFigure(
        "5.21",
        "Matrix dominance of the compensated reactor, at gains of 0.15",
        "N12 is at most 0.24. So the loci of figure 5.20 prove stability, though k2 is below the range that the bands "
        f"of figure 5.19 allow. {_RANGE}",
        partial(plots.dominance_test, _BAND, _LOW_GAIN * _COMPENSATED),
        **_in_panel("thesis", _LOW_GAIN),
    ),
    PaperFigure(
        "5.22",
        "Closed-loop gains of the compensated reactor, at gains of 1",
        "Loop 1 resonates, with a peak of 2.3 at 13 rad/1000 s, which fits the large overshoot that the text reports. "
        "Loop 2 has no resonance, and a twentieth of the bandwidth.",
        partial(plots.closed_loop_gains, _BAND, Loop(_COMPENSATED, 1)),
    ),
]
