"""Simulation with limits, against reference values, the linear simulation, and small Euler steps."""

from math import inf

import numpy as np
import pytest
from pytest import approx

import loopbook as lb

s = lb.s
PI = lb.diag([lb.pid(0.2448, 5.458), lb.pid(-0.0723, 6.278)])
COLUMN = lb.Loop(lb.load("wood-berry"), PI)
THERE_AND_BACK = lb.Scenario(200, [(0, 0, 1), (100, 0, -1)])
REFLUX = lb.Limits([-0.12, -inf], [0.12, inf])


@pytest.mark.parametrize(
    ("options", "y", "iae"),
    [
        ({"limits": lb.Limits()}, [0.8799, 0.1762, 0.1197, -0.1754, -0.0011, 0.0426], [12.709, 14.570]),
        ({"limits": REFLUX, "tracking": inf}, [0.8327, 0.2567, 0.7658, 0.0001, 0.0527, -0.2277], [57.175, 9.984]),
        ({"limits": REFLUX}, [0.8327, 0.2567, 0.0919, -0.1348, -0.0009, 0.0327], [33.331, 11.179]),
        ({"limits": lb.Limits(rate=0.01)}, [0.9114, 0.2676, 0.0860, -0.2672, -0.0147, -0.0003], [28.967, 12.412]),
        ({"setpoint_weights": 0}, [0.9559, 0.3746, 0.0436, -0.3736, 0.0014, 0.0271], [18.629, 11.641]),
    ],
)
def test_wood_berry(options, y, iae):
    run = COLUMN.simulate(THERE_AND_BACK, [20, 120, 150, 200], **options)
    assert run.y[:3].ravel() == approx(y, abs=4e-4) and run.iae == approx(iae, rel=5e-4)


@pytest.mark.parametrize("period", [None, 0.25])
@pytest.mark.parametrize(
    ("plant", "controller"),
    [
        (lb.delay(0.73) / s, lb.pid(0.5, 8, 0.3)),
        (lb.delay(0.2) / (s - 0.5), lb.pid(1.5, 4)),
        (lb.delay(1.1) / (1e-4 * s + 1) / (5 * s + 1), lb.pid(2, 5, 0.4)),
        (lb.delay(0.77) * (s + 1) / (2 * s + 1), lb.pid(0.6, 2)),
        ((s + 1) / (2 * s + 1), lb.pid(3)),
        (lb.ss([[-1, 0], [1, -2]], [1, 0], [0, 4]), lb.pid(1, 2)),
    ],
)
def test_limits_out_of_reach_change_nothing(plant, controller, period):
    plant = lb.matrix([[plant]], disturbance=[[lb.delay(0.4) / (3 * s + 1)]])
    loop = lb.Loop(lb.sample(plant, period), lb.tustin(controller, period)) if period else lb.Loop(plant, controller)
    scenario, t = lb.Scenario(30, [(0, 0, 1)], [(10, 0, 0.3)], [(20, 0, -1)]), np.linspace(0.013, 29.9, 300)
    linear, run = loop.simulate(scenario, t), loop.simulate(scenario, t, limits=lb.Limits(-1e3, 1e3))
    assert run.y == approx(linear.y, abs=1e-3) and run.u == approx(linear.u, abs=2e-3)
    assert run.iae == approx(linear.iae, rel=2e-3) and run.overshoot == approx(linear.overshoot, abs=0.2)


def euler(gain, lag, delay, mixing, kc, ti, td, b, limits, h):
    """Return y at the whole times up to 20, after a unit step in setpoint 1 and a load of 0.3 on input 2 at t = 10."""
    count, late = round(20 / h), np.rint(delay / h).astype(int)
    inputs, x, ys = np.zeros((2 * count, 2)), np.zeros((2, 2)), []
    integral, filtered, u = np.zeros((3, 2))
    r, back = np.array([1, 0]), np.linalg.inv(mixing)
    for k in range(count + 1):
        ys.append(y := x.sum(axis=1))
        slope = (b * r - y - filtered) / 0.2
        v = mixing @ (kc * (b * r - y + td * slope) + integral)
        u = np.clip(np.clip(v, u - h * limits.rate, u + h * limits.rate), limits.low, limits.high)
        inputs[k] = u + [0, 0.3 * (k >= count // 2)]
        x = x + h * (gain * inputs[k - late, [0, 1]] - x) / lag
        integral, filtered = integral + h * (kc * (r - y) + back @ (u - v)) / ti, filtered + h * slope
    return np.array(ys)[:: round(1 / h)]


@pytest.mark.parametrize("seed", range(6))
def test_random_plants_against_small_steps(seed):
    rng = np.random.default_rng(seed)
    gain, lag = np.eye(2) + rng.uniform(-0.4, 0.4, (2, 2)), rng.uniform(2, 6, (2, 2))
    delay, mixing = rng.integers(0, 150, (2, 2)) / 100, np.eye(2) + rng.uniform(-0.3, 0.3, (2, 2))
    kc, ti, td, b = rng.uniform([[0.5], [2], [0.1], [0.3]], [[2], [5], [0.5], [1]], (4, 2))
    limits = lb.Limits(-0.4, rng.uniform(0.7, 1.3), [inf, 0.2, 1][seed % 3])
    plant = lb.matrix([[k * lb.delay(d) / (t * s + 1) for k, t, d in zip(*row)] for row in zip(gain, lag, delay)])
    loop = lb.Loop(plant, mixing @ lb.diag([lb.pid(*own, 0.2) for own in zip(kc, ti, td)]))
    scenario = lb.Scenario(20, [(0, 0, 1)], [(10, 1, 0.3)])
    run = loop.simulate(scenario, np.arange(21), limits=limits, setpoint_weights=b)
    coarse, fine = (euler(gain, lag, delay, mixing, kc, ti, td, b, limits, h) for h in (0.005, 0.0025))
    assert run.y == approx(2 * fine - coarse, abs=1e-3 * np.abs(fine).max())


@pytest.mark.parametrize("limits", [REFLUX, lb.Limits(rate=0.01)])
def test_fast_sampling_approaches_the_continuous_run(limits):
    sampled = lb.Loop(lb.sample(COLUMN.plant, 0.05), lb.tustin(PI, 0.05))
    runs = [loop.simulate(THERE_AND_BACK, limits=limits, manual=[(110, 130, 1)]) for loop in (sampled, COLUMN)]
    assert runs[0].y == approx(runs[1].y, abs=0.01)


def test_manual_holds_and_resumes_without_a_bump():
    t = [5 - 1e-6, 5, 20, 40 - 1e-6, 40 + 1e-6, 200]
    run = COLUMN.simulate(lb.Scenario(200, [(0, 0, 1), (20, 0, 1)]), t, manual=[(5, 40, 0)])
    assert run.u[:5, 0] == approx(run.u[0, 0], abs=1e-5) and run.y[-1, 0] == approx(2, abs=0.01)


def test_noise_has_its_size_and_its_seed():
    loop = lb.Loop(1e-6 / (s + 1), 3)
    first, again, other = (loop.simulate(lb.Scenario(50), noise=0.1, seed=seed).u for seed in (1, 1, 2))
    assert first.std() == approx(0.3, rel=0.1) and (first == again).all() and np.abs(first - other).max() > 0.3


def test_the_notes():
    notes = " ".join(COLUMN.simulate(lb.Scenario(100, [(0, 0, 1)]), limits=REFLUX).notes)
    assert "for the linear loop" in notes and "reflux is still at its upper limit" in notes


@pytest.mark.parametrize("controller", [1 / s**2, lb.pid(1, 2) * lb.delay(1), lb.pid(1, 2, 1, 0), 1 / (s**2 + s + 1)])
def test_another_controller_is_refused(controller):
    with pytest.raises(lb.LoopbookError, match="not P, PI or PID"):
        lb.Loop(1 / (s + 1) ** 2, controller).simulate(lb.Scenario(5, [(0, 0, 1)]), limits=lb.Limits(-1, 1))


@pytest.mark.parametrize(
    "options",
    [{"limits": (0, 1)}, {"tracking": 0}, {"tracking": [1]}, {"manual": [(5, 2, 0)]}, {"noise": -1}, {"noise": "a"}],
)
def test_bad_options_are_refused(options):
    with pytest.raises(lb.LoopbookError):
        COLUMN.simulate(THERE_AND_BACK, **options)
