import numpy as np
import pytest

import loopbook as lb
from loopbook import delay, s
from loopbook.methods import liu as method
from loopbook.papers import liu
from plants import random_plant

COLUMN = lb.load("wood-berry")


@pytest.mark.parametrize(
    ("name", "lambdas", "decouple", "expected", "peak"),
    [
        ("wood-berry", (2.5, 6), False, (0.24480, 5.45801, 0.25501, -0.07225, 6.27800, 1.07961), 0.91134),
        ("wood-berry", (5, 3), False, (0.18067, 6.90549, -1.94579, -0.09101, 5.27216, 3.02675), 0.95428),
        ("vinante-luyben", (2, 0.3), False, (-1.54166, 6.25986, -0.41419, 4.35185, 7.48320, -1.23671), 0.62306),
        ("vinante-luyben", (2, 0.7), True, (1.88165, 7.08598, -0.08727, 7.77508, 8.16383, -0.84952), 0.45635),
        ("polymer-reactor", (0.3, 1.5), False, (0.29079, 4.69623, 0.53974, 0.08693, 1.35178, 0.95423), 0.70745),
        ("polymer-reactor", (0.3, 1.5), True, (7.72943, 3.86472, -0.25971, 1.21363, 2.06317, 0.18339), 0.21346),
    ],
)
def test_reference_settings(name, lambdas, decouple, expected, peak):
    design = method.design(lb.load(name), lambdas, decouple=decouple)
    found = [v for own, td in zip(design.settings, design.derivative_times) for v in (own.kc, own.ti, td)]
    assert found == pytest.approx(expected, abs=1e-5)
    test = method.radius_test(design.paired)
    assert test.peak == pytest.approx(peak, abs=3e-4) and test.proves and design.loop.integrity().holds


def test_reference_responses_and_roots():
    example = liu.EXAMPLES["wood-berry"]
    loop = lb.Loop(COLUMN, example.designs["Liu"])
    expected = np.array([[1.154794, 0.437906], [0.879934, 0.176197], [1.001052, -0.042482]])
    assert loop.step([10, 20, 50]).y[:, :, 0] == pytest.approx(expected, abs=2e-5)
    roots = [-0.038017579, -0.056593605 + 0.051147941j, -0.085801756 + 0.27478407j, -0.10606282]
    assert loop.roots(6)[[0, 1, 3, 5]] == pytest.approx(np.array(roots), abs=1e-8)
    for name, iae, ms in (
        ("Liu", (12.372, 26.074), 2.606),
        ("Chen", (10.613, 40.5), 2.391),
        ("Jung", (18.309, 22.892), 2.329),
    ):
        loop = lb.Loop(COLUMN, example.designs[name])
        assert loop.simulate(example.scenario).iae == pytest.approx(iae, rel=2e-4)
        assert loop.peak_sensitivity() == pytest.approx(ms, abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_the_ideal_controller_gives_the_desired_responses(seed):
    plant, rng = random_plant(seed, 2)
    plant = plant @ lb.diag([(1 - s) / (3 * s + 1) ** 2, -1])
    lambdas, w = rng.uniform(1, 6, 2), np.geomspace(1e-4, 5, 40)
    ideal = method.ideal(plant, lambdas, w)
    gain = plant(1j * w) * ideal.controller[:, None, :]
    assert np.diagonal(np.linalg.solve(np.eye(2) + gain, gain), axis1=1, axis2=2) == pytest.approx(ideal.desired)
    pi = method.design(plant, lambdas).loop.controller(1j * w[0])
    assert np.diag(pi).real == pytest.approx(ideal.controller[0].real, rel=1e-3)


def test_without_interaction_it_is_the_imc_rule():
    design = method.design(lb.diag([2 * delay(3) / (10 * s + 1)] * 2), (4, 4))
    ti = 10 + 3**2 / (2 * (4 + 3))
    assert (design.settings[0].kc, design.settings[0].ti) == pytest.approx((ti / (2 * 7), ti))


def test_a_negative_derivative_time_builds_no_filter():
    design = method.design(COLUMN, (5, 3), "PID")
    assert design.settings[0].td == 0 and "negative" in design.notes[0]
    assert design.loop.controller.poles().real.max() <= 0


def test_pade_controllers_are_stable_and_closer_to_the_ideal():
    w = np.array([0.01])
    ideal = method.ideal(COLUMN, (2.5, 6), w).controller[0]
    errors = []
    for form, order in (("PI", 1), ("Pade", 1), ("Pade", 2), ("Pade", 3)):
        controller = method.design(COLUMN, (2.5, 6), form, order=order).loop.controller
        assert controller.poles().real.max() <= 0
        errors.append(np.abs(np.diag(controller(1j * w)[0]) / ideal - 1).max())
    assert errors == sorted(errors, reverse=True) and errors[-1] < 1e-6
    assert "unstable" in method.design(COLUMN, (2.5, 6), "Pade", order=4).notes[0]


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (lb.load("boiler"), "2 × 2"),
        (lb.load("tsay-1"), "stable plant"),
        (lb.matrix([[0, 1], [1, 1]]), "Swap the inputs"),
    ],
)
def test_unsuited_plants_are_refused(plant, words):
    with pytest.raises(lb.LoopbookError, match=words):
        method.design(plant, (1, 1))
