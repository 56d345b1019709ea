import numpy as np
import pytest

import loopbook as lb
from loopbook.methods import balchen as method
from loopbook.methods.balchen import locus_margins
from loopbook.papers.balchen import examples as balchen
from plants import clockwise_turns, random_plant

W = np.array([0.01, 0.2, 1.3])


def plain_locus(gain):
    """Return 1 − det(I + GC)/∏T_i, without the library."""
    difference = np.eye(gain.shape[-1]) + gain
    return 1 - np.linalg.det(difference) / np.diagonal(difference, axis1=1, axis2=2).prod(axis=1)


@pytest.mark.parametrize("size", [2, 3, 4])
@pytest.mark.parametrize("seed", range(4))
def test_closed_forms_equal_the_numerical_y(seed, size):
    plant, _ = random_plant(seed, size)
    loop = lb.Loop(plant, lb.pid(0.7, 5))
    factors = method.factorize(loop, W)
    assert method.closed_form(plant, factors.m, W) == pytest.approx(factors.y)
    determinant = np.linalg.det(np.eye(size) + plant(1j * W) @ loop.controller(1j * W))
    assert factors.t.prod(axis=1) * (1 - factors.y * factors.m.prod(axis=1)) == pytest.approx(determinant)


def test_p1234_is_equation_25():
    h = np.pad(np.random.default_rng(1).normal(size=(4, 4)), ((1, 0), (1, 0)))
    z = (
        (h[1, 2] * h[2, 1] * h[3, 4] - h[1, 4] * h[2, 1] * h[3, 2] - h[1, 2] * h[2, 4] * h[3, 1]) * h[4, 3]
        + (h[1, 3] * h[3, 1] * h[2, 4] - h[1, 4] * h[3, 1] * h[2, 3] - h[1, 3] * h[2, 1] * h[3, 4]) * h[4, 2]
        + (h[1, 4] * h[2, 3] * h[3, 2] - h[1, 3] * h[2, 4] * h[3, 2] - h[1, 2] * h[2, 3] * h[3, 4]) * h[4, 1]
    )
    assert method.coupling(lb.matrix(h[1:, 1:]), 0.0, range(4)) == pytest.approx(z / np.diag(h)[1:].prod())


def test_the_verdict_is_the_winding_of_the_locus():
    w, verdicts = np.linspace(0, 30, 5000), []
    for seed in range(12):
        plant, _ = random_plant(seed, 2 + seed % 4, coupling=3)
        loop, locus = lb.Loop(plant, 0.7), plain_locus(0.7 * plant(1j * w))
        verdict, turns = method.analyze(loop), clockwise_turns(1 - locus)
        assert not verdict.failed_assumptions and verdict.encirclements == turns
        assert np.allclose(method.locus(loop, w), locus)
        assert verdict.stable == (turns == 0) == (verdict.margins.gain_db > 0)
        assert len(verdict.groups) == {2: 1, 3: 3, 4: 10, 5: 20}[plant.shape[0]]
        verdicts.append(verdict.stable)
    assert min(verdicts.count(True), verdicts.count(False)) >= 3


@pytest.mark.parametrize(
    ("loop", "gain", "phase"),
    [
        (balchen.approximate([0.485, 1, 1]), 6.645, 49.3),
        (balchen.approximate([0.485, 0.8, 0.8]), 4.307, 30.8),
        (balchen.exact([balchen.damping(m) for m in (2, 3, 3)]), 3.250, 20.5),
        (balchen.exact([balchen.damping(m) for m in (2, 5, 5)]), 7.179, 53.2),
    ],
)
def test_reference_margins(loop, gain, phase):
    found = locus_margins.margins(loop)
    assert found.gain_db == pytest.approx(gain, abs=2e-3) and found.phase == pytest.approx(phase, abs=0.06)


def test_the_gain_margin_is_at_the_nearest_crossing_even_if_that_is_very_slow():
    plant, rng = random_plant(386, 4)
    loop, s = lb.Loop(plant, lb.pid(10 ** rng.uniform(-2, 0.3), rng.uniform(3, 30))), 1j * np.geomspace(1e-6, 30, 20000)
    locus = plain_locus(plant(s) @ loop.controller(s))
    crossings = locus.real[1:][locus.imag[1:] * locus.imag[:-1] < 0]
    assert locus_margins.margins(loop).gain_db == pytest.approx(-20 * np.log10(crossings.max()), abs=0.01)


def test_the_nominal_design_is_unstable_with_exact_delays():
    loop = balchen.exact([balchen.NOMINAL] * 3)
    assert loop.roots(1)[0] == pytest.approx(0.00337313 + 0.10808585j, abs=1e-8)
    assert not method.analyze(loop).groups[1, 2].stable


def test_responses_of_both_models_agree_when_the_loops_are_gentle():
    t = np.linspace(0, 300, 50)
    step = lb.Scenario(300, [(0, 1, 1)])
    exact, approximate = (balchen.simulated([3, 3, 3], flag).simulate(step, t).y[:, -3:] for flag in (True, False))
    assert np.abs(exact - approximate).max(axis=0) == pytest.approx(0 * exact[0], abs=0.02 * np.abs(exact).max())
    whole = balchen.exact([3, 3, 3])
    assert exact == pytest.approx(
        lb.Loop(whole.plant @ whole.controller, 1).step(t).y[:, :, 1], abs=1e-4 * np.abs(exact).max()
    )


def test_failed_assumptions_are_named():
    assert "Loop 1" in method.analyze(lb.Loop(lb.load("wood-berry"), lb.diag([3, -0.1]))).failed_assumptions[0]
    verdict = method.analyze(lb.Loop(lb.load("unstable-reactor"), 1))
    assert verdict.stable is None and "plant" in verdict.failed_assumptions[0]
    with pytest.raises(lb.LoopbookError, match=r"\(1, 1\) is zero"):
        method.factorize(lb.Loop(lb.matrix([[0, 1], [1, 1]]), 1), W)


def test_tuning_meets_the_margins_or_says_why_not():
    found = method.design(lb.load("mixing"), 6, 45)
    margins = locus_margins.margins(found.loop)
    assert found.met and margins.gain_db >= 6 and margins.phase >= 45 and len(found.history) > 1
    # The locus starts at 1 − 1/2.01, so ΔK cannot pass 6 dB.
    short = method.design(lb.load("wood-berry"), 12, 45)
    assert not short.met and "Cannot reach" in short.reason and short.loop.stability().stable
    assert method.design(lb.load("wood-berry")[:, [1, 0]]).loop is None
