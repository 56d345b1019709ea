"""Print the benchmark's rows for valves with limits: python tests/benchmarks/limits.py."""

import run  # isort: skip (it comes first, since it sets the threads and the path)

from math import inf

import control
import numpy as np
import peer

import loopbook as lb
from loopbook_widgets import Commissioning

T = np.linspace(0, 200, 2001)
SCENARIO = lb.Scenario(200, [(0, 0, 1), (100, 0, -1)])
KC, TI, REACH = np.array([0.2448, -0.0723]), np.array([5.458, 6.278]), np.array([0.12, inf])


def ours(factor, tracking):
    return run.loop(factor).simulate(SCENARIO, T, limits=lb.Limits(-REACH, REACH), tracking=tracking).y


def theirs(factor, tracking, method):
    """One system holds the whole loop, which is far quicker than `interconnect`. Its setpoint steps exactly."""
    a, b, c, kc = run.PADE.A, run.PADE.B, run.PADE.C, KC * [factor, 1]

    def slopes(t, x, *_):
        error = np.array([t < 100, 0]) - c @ x[:-2]
        v = kc * error + x[-2:]
        u = np.minimum(np.maximum(v, -REACH), REACH)
        return np.concatenate([a @ x[:-2] + b @ u, kc / TI * error + (u - v) / tracking])

    system = control.nlsys(slopes, lambda t, x, *_: c @ x[:-2], inputs=0, outputs=2, states=len(a) + 2)
    return control.input_output_response(system, T, solve_ivp_method=method).outputs.T


def small_steps(tracking, h):
    gain, lag, delay = np.moveaxis(peer.WOOD_BERRY, -1, 0)
    count, late = round(200 / h), np.rint(delay / h).astype(int)
    x, integral, y, u = np.zeros((2, 2)), np.zeros(2), np.zeros((count + 1, 2)), np.zeros((2 * count, 2))
    for k in range(count + 1):
        y[k] = x.sum(axis=1)
        error = np.array([k < count // 2, 0]) - y[k]
        v = KC * error + integral
        u[k] = np.clip(v, -REACH, REACH)
        integral = integral + h * (KC / TI * error + (u[k] - v) / tracking)
        x = x + h * (gain * u[k - late, [0, 1]] - x) / lag
    return y[:: count // (len(T) - 1)]


def runs():
    for name, tracking in (("with anti-windup", TI), ("wound up", inf)):
        exact = 2 * small_steps(tracking, 0.0025) - small_steps(tracking, 0.005)
        for solver, method, goal in (("its default solver", "RK45", 30), ("LSODA", "LSODA", "")):
            works = (lambda k, tt=tracking: ours(k, tt), lambda k, tt=tracking, m=method: theirs(k, tt, m))
            errors = [np.abs(work(1) - exact).max() / np.abs(exact).max() for work in works]
            times, note = run.seconds(*works, repeat=7), "errors {:.0e}, {:.0e}".format(*errors)
            run.row(f"saturating run, {name}; the peer uses {solver}", *times, goal, note)


def sliders():
    for name, values in (
        ("wound up", {}),
        ("with anti-windup", {"anti_windup": "every loop"}),
        ("with a decoupler", {"anti_windup": "its own loop", "decouple": True}),
        ("with a rate limit and anti-windup", {"anti_windup": "every loop", "slow": True}),
        ("with a rate limit, swinging", {"limit": 0.35, "slow": True}),
    ):
        slider = Commissioning(**values).controls["limit"]

        def move(factor, slider=slider, start=slider.value):
            slider.value = start * factor

        run.row(f"slider move, {name}", *run.seconds(move, peer.slider(run.PADE, run.T)), 3)


if __name__ == "__main__":
    print("| work | loopbook | peer | times faster | goal | notes (loopbook first) |\n|---|---|---|---|---|---|")
    runs()
    sliders()
