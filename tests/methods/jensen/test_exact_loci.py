import numpy as np
import pytest

import loopbook as lb
from loopbook.analysis.transmittance import exact_loci
from loopbook.methods import jensen as method
from loopbook.methods.jensen.margin_solver import solve
from loopbook.papers import jensen, plants
from plants import random_plant

COLUMN, EVAPORATOR, REACTOR = (jensen.COMPENSATED[name] for name in ("wood-berry", "evaporator", "unstable-reactor"))


def gains(solution):
    return [own.kc for own in solution.settings]


@pytest.mark.parametrize(
    ("plant", "margins", "expected"),
    [
        (COLUMN, (2, 2), (0.993887, 0.127106)),
        (COLUMN, (3, 4), (0.678738, 0.0664453)),
        (COLUMN, (4, 2), (0.494087, 0.142881)),
        (lb.load("wood-berry"), 3, (0.672506, -0.0887394)),
        (EVAPORATOR, 2, (15.4437, 12.1223, 24.6063)),
        (EVAPORATOR, (2.5, 4, 4), (13.7271, 6.05565, 12.3031)),
        (
            method.hold_approximation(plants.EVAPORATOR @ jensen.COMPENSATORS["evaporator"], jensen.PERIOD),
            2,
            (18.1961, 27.3615, 60.7136),
        ),
    ],
)
def test_reference_gains(plant, margins, expected):
    assert gains(solve(plant, margins)) == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize(
    ("gain", "phase", "expected"),
    [
        (2, 45, (1.00130, 27.1083, 0.0682987, 2.79856)),
        (3, 60, (0.661916, 11.4280, 0.0432766, 2.91899)),
        (3, (45, 60), (0.622913, 4.35151, 0.0349663, 2.48905)),
        (4, 60, (0.497518, 9.17306, 0.0133656, 1.34820)),
        (3, 45, (0.0123318, 0.502448, 0.139441, 21.4858)),
    ],
)
def test_reference_pi(gain, phase, expected):
    found = solve(COLUMN, gain, phase, "PI")
    assert found.met and [v for own in found.settings for v in (own.kc, own.ti)] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(("gain", "phase"), [(2, 60), (3, 80)])
def test_an_unmet_request_gives_the_nearest_that_can_be_met(gain, phase):
    nearest = solve(COLUMN, gain, phase, "PI")
    assert not nearest.met and "nearest" in nearest.reason and nearest.loop.stability().stable
    assert solve(COLUMN, nearest.gain_margins, nearest.phase_margins, "PI").met


@pytest.mark.parametrize("seed", range(8))
def test_gain_margins_are_true_on_random_plants(seed):
    plant, rng = random_plant(seed, 2 + seed % 3, coupling=0.3)
    wanted = rng.uniform(2, 5, plant.shape[0])
    found = solve(plant, wanted)
    assert found.met
    for i, margin in enumerate(wanted):
        raised = [np.where(np.arange(len(wanted)) == i, margin * k, 1) * gains(found) for k in (0.999, 1.001)]
        assert [lb.Loop(plant, lb.diag(k)).stability().stable for k in raised] == [True, False]


@pytest.mark.parametrize(
    ("arguments", "options"),
    [((None, 50), {}), ((3, None, "PD"), {"times": 0.4}), ((None, 50, "PI"), {"times": 20})],
)
def test_other_forms(arguments, options):
    found = solve(lb.load("vinante-luyben"), *arguments, **options)
    margins = found.loop.margins()
    assert found.met
    assert arguments[0] is None or [m.gain_up for m in margins] == pytest.approx([arguments[0]] * 2, rel=1e-3)
    assert arguments[1] is None or [m.phase for m in margins] == pytest.approx(
        np.broadcast_to(arguments[1], 2), rel=1e-3
    )


def test_pd_for_both_margins_finds_a_known_design_again():
    plant = lb.load("vinante-luyben")
    margins = lb.Loop(plant, lb.diag([lb.pid(-2, td=0.2), lb.pid(4, td=0.05)])).margins()
    assert solve(plant, [m.gain_up for m in margins], [m.phase for m in margins], "PD").met


def test_an_unstable_plant_gets_downward_margins():
    # The reference reads these margins off the printed polynomials, which sharing the poles changes by under 1 %.
    found = solve(REACTOR, (1.90594, 1.69399))
    assert found.downward and gains(found) == pytest.approx([0.15, 0.15], rel=0.01)


def test_the_thesis_iteration():
    quick, slow = (method.iterate(COLUMN, (0.45, 0.12), 3, relaxation=alpha) for alpha in (1, 0.5))
    assert quick.gains[-1] == pytest.approx((0.672506, 0.0887394), rel=1e-5)
    assert len(quick.gains) - 1 in (3, 4) and 17 <= len(slow.gains) - 1 <= 20
    printed = method.iterate(COLUMN, (0.56, 0.085), (3.60817, 3.25468)).sensitivity
    assert printed == pytest.approx(np.array([[0.494908, 0.101312], [0.161057, 3.61470]]), rel=1e-3)
    by_phase = method.iterate(lb.load("vinante-luyben"), (-2, 4), phase_margins=50)
    assert [
        m.phase for m in lb.Loop(lb.load("vinante-luyben"), lb.diag(by_phase.gains[-1])).margins()
    ] == pytest.approx([50, 50], abs=0.01)


def test_the_locus_of_two_loops_is_equation_5_12():
    q, (k1, k2) = COLUMN(0.3j), (0.5, 0.1)
    expected = k1 * (q[0, 0] - k2 * q[0, 1] * q[1, 0] / (1 + k2 * q[1, 1]))
    assert exact_loci(lb.Loop(COLUMN, lb.diag([k1, k2])), 0.3)[0] == pytest.approx(expected)


def test_theorem_4_1_on_the_reactor():
    verdict = method.analyze(lb.Loop(REACTOR, 1))
    assert (verdict.stable, verdict.encirclements, verdict.open_loop_poles) == (True, (1, 1), 2)
    verdict = method.analyze(lb.Loop(plants.UNSTABLE_REACTOR @ lb.diag([-100, 1]), 1))
    assert (verdict.stable, verdict.encirclements, verdict.diagonal_encirclements) == (None, (1, 0), (2, 1))
    assert method.analyze(lb.Loop(plants.UNSTABLE_REACTOR, 1)).stable is False


def test_the_printed_reactor_warns_of_its_nearly_shared_poles():
    compensator = jensen.COMPENSATORS["unstable-reactor"]
    verdict = lb.Loop(plants.PRINTED_REACTOR, compensator).stability()
    assert verdict.unstable_roots == 2 and "share_poles" in verdict.reason
    assert "share_poles" in " ".join(lb.analyze(plants.PRINTED_REACTOR).notes)
    with pytest.raises(lb.LoopbookError, match="share_poles"):
        solve(plants.PRINTED_REACTOR @ compensator, 2)
    roots = lb.Loop(plants.UNSTABLE_REACTOR, compensator).roots(4)
    assert roots == pytest.approx(np.array([-0.567, -3.415 + 13.519j, -3.415 - 13.519j, -10.169]), rel=2e-3)


def test_the_sampled_evaporator():
    loop = lb.Loop(lb.sample(plants.EVAPORATOR, jensen.PERIOD), [[7.2, -2.6, 0], [0, -3.6, 0], [0, 0, -15.6]])
    assert abs(loop.roots(1)[0]) == pytest.approx(0.899273, abs=1e-5)
    assert np.abs(0.2 * loop.step(np.arange(200) * jensen.PERIOD).y[:, 0, 1]).max() == pytest.approx(0.0281, abs=1e-4)
    assert abs(lb.Loop(EVAPORATOR, lb.diag([18.1961, 27.3615, 60.7136])).roots(1)[0]) == pytest.approx(1.467, abs=1e-3)


def test_correlations_on_a_first_order_loop():
    found = method.estimate(lb.Loop(1 / lb.s, 2), 0)
    assert (found.bandwidth, found.rise_time) == pytest.approx((2, np.log(9) / 2), rel=1e-3)
    assert found.rise_time_range[0] < found.rise_time < found.rise_time_range[1]
    assert found.overshoot_estimate == pytest.approx(58 / 3**0.5 - 39, abs=0.01)


def test_the_estimate_has_the_rise_time_of_a_response():
    # The closed loop is 0.25/(z − 0.75), whose step 1 − 0.75ⁿ passes 10 % at sample 1 and 90 % at sample 9.
    loop = lb.Loop(lb.sample(1 / lb.s, 1), 0.25)
    assert method.estimate(loop, 0).rise_time == pytest.approx(8, abs=1e-4)
    assert loop.step([0, 50]).rise_time[0, 0] == pytest.approx(8, abs=1e-4)


def test_the_procedure_has_eight_steps():
    found = method.procedure(lb.load("wood-berry"), 3)
    assert len(found.steps) == 8 and "0 to 0.975; 0 to 0.226" in found.steps[2][1] and found.solution.met


def test_the_thesis_reads_the_bandwidth_without_scaling():
    # The closed loop is 4/(s + 5), whose size is 1/√2 at ω² = 7, and 1/√2 of its steady value at ω = 5.
    loop = lb.Loop(1 / (lb.s + 1), 4)
    assert method.estimate(loop, 0, relative=False).bandwidth == pytest.approx(7**0.5, rel=1e-3)
    assert method.estimate(loop, 0).bandwidth == pytest.approx(5, rel=1e-3)
    with pytest.raises(lb.LoopbookError, match="starts under"):
        method.estimate(lb.Loop(1 / (lb.s + 1), 2), 0, relative=False)
