"""How long the response of an unstable loop stays in view."""

import math
from collections.abc import Sequence

import numpy as np

from loopbook.numerics.response.measures import Event
from loopbook.numerics.response.run import ScenarioRun
from loopbook.numerics.stability.closed_loop import ClosedLoop

# A mode that starts a thousand times smaller than the view has left it after about this many time constants.
_GROWTH = 14.0


def escape_time(closed: ClosedLoop, events: Sequence[Event], end: float, reach: float) -> float:
    """Return a time just after an output first passes `reach`, or `end` if none does.

    A response's error is relative to its size, so its start can be trusted only if the simulation stops about there.
    """
    if closed.period:
        rate, dead_time = math.log(abs(closed.roots(1)[0])) / closed.period, 3 * closed.period
    else:
        rate, dead_time = closed.growth_bound(4 / end, 0.3) or math.inf, closed.characteristic.total_delay
    first = min((time for time, _, _ in events), default=0)
    t = np.linspace(0, min(end, first + dead_time + _GROWTH / rate), 200)
    outside = np.flatnonzero(np.abs(ScenarioRun(closed, events, t, 1e-3).outputs()).max(axis=1) > reach)
    return float(t[min(outside[0] + 1, len(t) - 1)] if len(outside) else t[-1])
