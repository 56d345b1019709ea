"""Drawings that several panels and figures share."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from loopbook.analysis.escape import escape_time
from loopbook.analysis.frequency import frequencies
from loopbook.analysis.loop import Loop, judge
from loopbook.analysis.response import Response, Scenario
from loopbook.analysis.stability import Stability
from loopbook.errors import LoopbookError
from loopbook.model.transfer import Transfer
from loopbook_widgets.panel import DRAWING_TOLERANCE
from loopbook_widgets.plot import RED, Plot, region

CIRCLE = np.exp(2j * np.pi * np.arange(61) / 60)


def time_label(plant: Transfer) -> str:
    return f"time, {plant.time_unit}" if plant.time_unit else "time"


def frequency_label(plant: Transfer) -> str:
    return f"ω, rad/{plant.time_unit}" if plant.time_unit else "frequency ω"


def band(plant: Transfer, below: float = 10, above: float = 10, points: int = 300) -> np.ndarray:
    """Return frequencies to draw, which reach this far beyond the plant's own."""
    w = frequencies(plant, 4, 1.0001)
    top = w[-1] * above if not plant.period else np.pi / plant.period
    return np.geomspace(w[0] / below, top, points)


def setpoint_steps(count: int, gap: float) -> Scenario:
    return Scenario(count * gap, [(i * gap, i, 1) for i in range(count)])


def respond(loop: Loop, scenario: Scenario, reach: float = 6.0, verdict: Stability | None = None) -> Response | None:
    """Return a response to draw, or None if it would keep a drag waiting for seconds.

    One that grows ends soon after an output passes `reach`, where it has left the plot. `verdict` is that of a
    loop with the same unstable roots, if one is at hand.
    """
    verdict = judge(loop) if verdict is None else verdict
    too_fast = not loop.plant.period and verdict._frequencies.max(initial=0) * scenario.end > 2e5
    if verdict.unstable_roots > 40 or verdict.verdict == "undecided" or (too_fast and not verdict.unstable_roots):
        return None
    try:
        end = escape_time(loop, scenario, reach) if verdict.unstable_roots else scenario.end
        return loop.simulate(scenario, _times(end), tolerance=DRAWING_TOLERANCE / (1 if verdict else reach / 2))
    except LoopbookError:
        if verdict:
            raise
        return None


@lru_cache(maxsize=16)
def _times(end: float) -> np.ndarray:
    return np.linspace(0, end, 601)


def remark(plot: Plot, run: Response | None) -> None:
    """Say why a response is missing, or ends early."""
    (left, right), (low, high) = plot.limits["x"], plot.limits["y"]
    if run is None or run.t[-1] < right:
        words = "It grows without bound." if run else "Too fast or too wild to draw."
        place = min((run.t[-1] if run else left) + 0.02 * right, 0.55 * right)
        plot.text("note", [place], [0.15 * low + 0.85 * high], [words], RED)


def outputs(
    plot: Plot, run: Response | None, names: Sequence[str], rival: Response | None = None, label: str = ""
) -> None:
    if rival:
        plot.reference("rival", rival.t, rival.y, label=label)
    if run:
        plot.guide("setpoints", run.t, run.r)
        plot.line("now", run.t, run.y, label=names)
    remark(plot, run)


def moves(
    plot: Plot, run: Response | None, names: Sequence[str], rival: Response | None = None, label: str = ""
) -> None:
    if rival:
        plot.reference("rival", rival.t, rival.u, label=label)
    if run:
        plot.line("now", run.t, run.u, label=names)
    remark(plot, run)


def regions(x: np.ndarray, y: np.ndarray, outer: np.ndarray, inner: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the outlines of the rim and of the core of two nested regions, so that their colours do not mix."""
    return region(x, y, outer & ~inner), region(x, y, inner)


def plane(plot: Plot, radius: float, centre: complex = 0, aspect: float = 2.0) -> None:
    """Give a plot the axes of a complex plane. With its width over its height as `aspect`, circles look round."""
    x, y = centre.real, centre.imag
    plot.axes((x - aspect * radius, x + aspect * radius), (y - radius, y + radius), "real part", "imaginary part")


def phase_and_db(values: np.ndarray, start: float = -180) -> np.ndarray:
    """Return phase + j·dB, with the phase followed from within half a turn of `start`."""
    phase = np.degrees(np.unwrap(np.angle(values)))
    return phase - 360 * np.round((phase[0] - start) / 360) + 20j * np.log10(np.abs(values) + 1e-30)


def circles(plot: Plot, key: str, centres: np.ndarray, radii: np.ndarray, own: str) -> None:
    rims = centres[:, None] + radii[:, None] * np.append(CIRCLE[::2], complex(np.nan, np.nan))
    plot.line(key, rims.ravel(), None, own, width=0.8, opacity=0.5)
