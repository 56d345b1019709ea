"""The chart of IAE against robustness, with every design of a comparison on it."""

from collections.abc import Mapping

import numpy as np

from loopbook.drawing import BLUE, GREEN, GREY, ORANGE, RED, SKY, Chart
from loopbook.tuning.assessment import Candidate
from loopbook.tuning.specification import DEFAULT_MAX_MS

# In pixels: the plot's width in a panel on a small screen, and the room that a label takes.
_WIDTH, _LETTER_WIDTH, _LABEL_HEIGHT = 190, 6.3, 14
# A design with a higher scaled Ms is all but unstable. It stays at the edge, or it would squeeze the rest together.
_MOST_MS = 6.0


def _label_places(chart: Chart, x: np.ndarray, y: np.ndarray, names: list[str]) -> np.ndarray:
    """Return where the points' labels start, as x + jy. Each ends inside the chart, and is clear of those below it."""
    (_, right), (low, high) = chart.x.limits or (1.0, 10.0), chart.y.limits or (1.0, 10.0)
    widths, beside = _LETTER_WIDTH * np.array([len(name) + 1 for name in names]), chart.x.share(1.03 * x) * _WIDTH
    across = np.clip(_WIDTH - widths, 0, beside)
    up = chart.y.share(y) * chart.height + np.where(across < beside, _LABEL_HEIGHT / 2, 0)  # over its own point
    upwards = np.argsort(up)
    for n, k in enumerate(upwards):
        beneath = [up[j] for j in upwards[:n] if -widths[j] < across[j] - across[k] < widths[k]]
        up[k] = max(up[k], max(beneath, default=-np.inf) + _LABEL_HEIGHT)
    return right ** (across / _WIDTH) + 1j * low * (high / low) ** (up / chart.height)


def draw(
    chart: Chart, named: Mapping[str, Candidate], recommended: str | None, now: tuple[float, float] | None = None
) -> None:
    """Draw the designs on logarithmic axes, and `now`, a scaled Ms and IAE. The designs alone set the axes."""
    designs = [design for design in named.values() if design.stable and design.scaled_iae > 0]
    if not designs:
        return
    x, y = np.array([(design.scaled_ms, design.scaled_iae) for design in designs]).T
    names = [design.method if ms <= _MOST_MS else f"Ms {ms:.3g}: {design.method}" for design, ms in zip(designs, x)]
    x = np.minimum(x, _MOST_MS)
    across, up = (1.0, 1.7 * max(x.max(), DEFAULT_MAX_MS)), (y.min() / 1.5, 1.8 * y.max())
    chart.axes(across, up, "scaled Ms: more is more fragile", "scaled IAE")
    chart.guide("bound", [DEFAULT_MAX_MS] * 2, up)
    by_ms = np.argsort(x)
    front = by_ms[y[by_ms] == np.minimum.accumulate(y[by_ms])]  # no other design has both less Ms and less IAE
    chart.line("front", x[front], y[front], SKY, "Pareto front", width=1.2)
    chart.points("now", [], [], ORANGE)  # marks are stacked as they first appear, and this one must not hide a design
    if now and now[1] > 0:  # one that is off the chart stays at its edge
        chart.points("now", np.clip(now[0], *across), np.clip(now[1], *up), ORANGE, "now", "square", 170)
    is_fragile = np.array([bool(design.warnings) for design in designs])
    is_recommended = np.array([design.method == recommended for design in designs])
    for label, chosen, tint, marker in (
        ("sound", ~is_fragile & ~is_recommended, BLUE, "circle"),
        ("fragile", is_fragile, RED, "cross"),
        ("recommended", is_recommended, GREEN, "diamond"),
    ):
        if chosen.any():
            chart.points(label, x[chosen], y[chosen], tint, label, marker, 80)
    places = _label_places(chart, x, y, names)
    chart.segments("pointers", x + 1j * y, places, width=0.6)
    chart.text("names", places, None, names, GREY)
