"""How long the response of an unstable loop stays in view."""

import math

import numpy as np

from loopbook.analysis.loop import Loop
from loopbook.analysis.response import Scenario
from loopbook.analysis.stability import growth_bound

# A mode that starts a thousand times smaller than the view has left it after about this many time constants.
_GROWTH = 14.0


def escape_time(loop: Loop, scenario: Scenario, reach: float) -> float:
    """Return a time just after an output first passes `reach`, or the scenario's end if none does.

    A response's error is relative to its size, so its start can be trusted only if the simulation stops about there.
    """
    if period := loop.plant.period:
        rate, dead_time = math.log(abs(loop.roots(1)[0])) / period, 3 * period
    else:
        own = loop._characteristic
        rate, dead_time = growth_bound(own, 4 / scenario.end, 0.3) or math.inf, own.total_delay
    first = min((time for time, _, _ in (*scenario.setpoints, *scenario.loads, *scenario.disturbances)), default=0)
    t = np.linspace(0, min(scenario.end, first + dead_time + _GROWTH / rate), 200)
    outside = np.flatnonzero(np.abs(loop.simulate(scenario, t, tolerance=1e-3).y).max(axis=1) > reach)
    return float(t[min(outside[0] + 1, len(t) - 1) if len(outside) else -1])
