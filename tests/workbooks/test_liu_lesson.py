"""What `liu` says, against its panel and against the library."""

import numpy as np
import pytest
from pytest import approx

import loopbook as lb
from lessons import answer_to, prose, solution, variables
from loopbook.methods import liu as method
from loopbook.methods.liu import spectral_radius
from loopbook.papers import liu as paper
from loopbook_widgets import Liu

COLUMN = lb.load("wood-berry")
TANK = lb.delay(2) / (10 * lb.s + 1)
W = np.geomspace(1e-4, 10, 4000)


def radius(panel):
    return method.radius_test(panel.design.paired)


def tank_design(speed):
    return method.design(lb.diag([TANK, TANK]), (speed, speed))


def round_trip(loop, w):
    gain = loop.plant(1j * w) @ loop.controller(1j * w)
    return gain[:, 0, 1] * gain[:, 1, 0] / ((1 + gain[:, 0, 0]) * (1 + gain[:, 1, 1]))


def closed_loop(loop, w):
    gain = loop.plant(1j * w) @ loop.controller(1j * w)
    return np.linalg.solve(np.eye(2) + gain, gain)


@answer_to("liu", 1)
def test_each_knob_moves_both_loops(answer):
    before, after = Liu().design.settings, Liu(lambda1=0.5).design.settings
    answer.says("from −0.072 to −0.084", before[1].kc, after[1].kc)
    for moved in (after, Liu(lambda2=3).design.settings):
        changes = [abs(getattr(a, n) / getattr(b, n) - 1) for a, b in zip(before, moved) for n in ("kc", "ti")]
        answer.holds("each λ moves all four settings", min(changes) > 0.01)


@answer_to("liu", 2)
def test_the_tank(answer):
    settings, fastest = tank_design(2).settings[0], tank_design(1e-4)
    answer.says("integral time, 10.5", settings.ti)
    answer.says("or 2.625", settings.kc)
    answer.says("rises only to 5.5", fastest.settings[0].kc)
    answer.holds("still stable", fastest.loop.stability().stable)


@answer_to("liu", 3)
def test_the_quadratic_for_like_loops(answer):
    factors = []
    for kappa in (0.75, -3):
        d = min(np.roots([kappa * 0.25, -1, 1]), key=lambda root: abs(root - 1))
        gain = np.array([[1, kappa], [1, 1]]) * (d / 2) / (1 - d / 2)
        assert np.diag(np.linalg.solve(np.eye(2) + gain, gain)) == approx(0.5)
        factors.append(d)
    answer.says("The first factor is 1.33, and the second 0.67", factors)
    answer.holds("must aim high", factors[0] > 1)
    answer.holds("must aim low", factors[1] < 1)


@answer_to("liu", 4)
def test_slower_is_not_safer(answer):
    panel = Liu(lambda1=25, lambda2=60)
    answer.holds("It is unstable", panel.loop.stability().unstable_roots)
    settings = panel.design.settings
    answer.holds("gains the wrong sign", all(pi.kc * COLUMN(0).real[i, i] < 0 for i, pi in enumerate(settings)))
    answer.holds("negative integral times", all(pi.ti < 0 for pi in settings))


@answer_to("liu", 5)
def test_a_negative_derivative_time(answer):
    design = Liu(form="PID", lambda1=5, lambda2=3).design
    answer.says("comes out as −1.95", design.derivative_times[0])
    answer.holds("leaves that loop as PI", design.settings[0].td == 0 < design.settings[1].td)
    example = paper.EXAMPLES["vinante-luyben"]
    answer.holds("in its own examples", min(method.design(example.plant, example.lambdas).derivative_times) < 0)


@answer_to("liu", 6)
def test_stable_without_proof(answer):
    panel = Liu(lambda2=1)
    answer.says("gain margin of 1.17", min(margin.gain_up for margin in panel.loop.margins()))
    answer.holds("but it is stable", panel.loop.stability().stable)
    answer.holds("the locus leaves the circle", radius(panel).peak > 1)


@answer_to("liu", 7)
def test_a_small_radius_is_not_enough(answer):
    panel = Liu(form="PID", lambda1=0.5, lambda2=10)
    answer.says("peaks at 0.78", radius(panel).peak)
    answer.holds("it is unstable", panel.loop.stability().unstable_roots)
    answer.says("derivative time of 10.1", panel.design.settings[0].td)
    answer.holds("unstable alone", panel.loop.only([0]).stability().unstable_roots)
    assert Liu(lambda1=0.5, lambda2=10).loop.only([0]).stability().stable


@answer_to("liu", 8)
def test_stronger_valves(answer):
    panel = Liu(uncertainty="input")
    answer.says("a peak of 0.72", method.radius_test(panel.loop, paper.UNCERTAINTIES["input"]).peak)
    answer.holds("At first it does", "proves stability" in panel.verdict)
    panel.lambda2 = 1
    answer.holds("The faster design is unstable", "Unstable" in panel.verdict)


@answer_to("liu", 9)
def test_the_decoupler(answer):
    panels = [Liu(example="vinante-luyben", lambda2=0.7, decouple=decouple) for decouple in (False, True)]
    low = [spectral_radius.radius(panel.design.paired, 1e-5)[0] for panel in panels]
    answer.holds("now goes to zero", low[0] > 0.5 and low[1] < 1e-3)
    answer.says("falls from 0.62 to 0.46", [radius(panel).peak for panel in panels])
    bumps = [np.abs(panel.loop.step(np.linspace(0, 40, 2000)).y[:, [0, 1], [1, 0]]).max() for panel in panels]
    answer.says("from 0.38 to 0.34", bumps)


def test_the_numbers_in_the_text():
    text, design, gains = prose("liu"), method.design(COLUMN, (2.5, 6)), COLUMN(0).real
    kappa = gains[0, 1] * gains[1, 0] / (gains[0, 0] * gains[1, 1])
    tank_gain = np.abs((TANK * tank_design(2).settings[0].controller)(1j * W)[:, 0, 0])
    text.says("near 0.26 radians a minute", W[np.argmax(tank_gain < 1)])
    pi = design.settings[0]
    text.says(r"12.8 \times 0.498 \times 3.5} = 0.045", gains[0, 0], 1 - kappa, 2.5 + 1, pi.kc / pi.ti)
    assert pi.kc / pi.ti == approx(1 / (gains[0, 0] * (1 - kappa) * 3.5))
    text.says("= 0.502", round_trip(design.loop, W)[0].real)
    text.says("it is 0.911", method.radius_test(design.paired).peak)
    ratios = method.column_dominance(COLUMN)[0]
    text.says("6.6/12.8 = 0.52 and 18.9/19.4 = 0.97", abs(gains[::-1, 0]), ratios[0], abs(gains[:, 1]), ratios[1])
    text.holds("fails the test", method.column_dominance(lb.load("vinante-luyben"))[0].max() > 1)
    at_input, at_output = (100 * delta(np.array([0, 1e9]))[:, 0, 0].real for delta in paper.UNCERTAINTIES.values())
    text.says("too strong, by 30 % at low frequency and 100 % at high", at_input)
    text.says("read low, by 20 % and 50 %", -at_output)


def test_the_formulas_for_the_closed_loop():
    loop = method.design(COLUMN, (2.5, 6)).loop
    gain, h = COLUMN(1j * W) @ loop.controller(1j * W), closed_loop(loop, W)
    assert h[:, 1, 0] == approx(gain[:, 1, 0] / np.linalg.det(np.eye(2) + gain))
    assert 1 - h[:, 0, 0] == approx(1 / (1 + gain[:, 0, 0]) / (1 - round_trip(loop, W)))
    assert spectral_radius.radius(loop, W) == approx(np.sqrt(np.abs(round_trip(loop, W))))


def test_a_design_that_ignores_the_other_loop_doubles_slow_errors():
    uncoupled = lb.diag([COLUMN[0, 0], COLUMN[1, 1]])
    naive = method.design(uncoupled, (2.5, 6)).loop.controller
    real, wanted = (1 - closed_loop(lb.Loop(plant, naive), W)[0].diagonal() for plant in (COLUMN, uncoupled))
    prose("liu").holds("slow errors are twice what we asked for", real / wanted == approx(2, abs=0.02))


def test_the_factors_solve_the_quadratic():
    g, ideal = COLUMN(1j * W), method.ideal(COLUMN, (2.5, 6), W)
    kappa = g[:, 0, 1] * g[:, 1, 0] / (g[:, 0, 0] * g[:, 1, 1])
    for d, own, other in zip(ideal.detuning.T, ideal.desired.T, ideal.desired.T[::-1]):
        assert kappa * own * (1 - other) * d**2 - (1 + kappa * (own - other)) * d == approx(-1)
    text, sizes = prose("liu"), np.abs(ideal.detuning)
    text.holds("They start at 1", sizes[0] == approx(1, abs=1e-3))
    text.says("largest correction is near 0.1 radians", W[sizes.max(axis=1).argmax()])
    text.holds("which die away", sizes[W > 8] == approx(1, abs=0.08))


def test_the_three_round_trips():
    text, loops = prose("liu"), [method.design(COLUMN, lambdas).loop for lambdas in ((2.5, 6), (15, 15), (0.5, 0.5))]
    first, second, third = (round_trip(loop, W) for loop in loops)
    text.holds("both loops are stable alone", all(loop.only([i]).stability() for loop in loops for i in (0, 1)))
    text.holds("The first stays inside", np.abs(first).max() < 1)
    farthest = second[np.abs(second).argmax()]
    text.holds("on the side away from $+1$, so it is stable too", farthest.real < -1.5 and loops[1].stability())
    half_turns = -np.unwrap(np.angle(1 - third))[-1] / np.pi
    text.holds("The third encircles $+1$", round(half_turns) == loops[2].stability().unstable_roots == 2)


def test_the_m_delta_structures():
    loop = method.design(COLUMN, (2.5, 6)).loop
    g, c, t = COLUMN(1j * W), loop.controller(1j * W), closed_loop(loop, W)
    diagonal, s = g * np.eye(2), 1j * W[:, None, None]
    trips = [
        -c @ np.linalg.inv(np.eye(2) + diagonal @ c) @ (g - diagonal),
        -c @ np.linalg.inv(np.eye(2) + g @ c) @ g * (s + 0.3) / (s + 1),
        t * (s + 0.2) / (2 * s + 1),
    ]
    radii = [
        spectral_radius.radius(loop, W),
        *(spectral_radius.radius(loop, W, error, at) for at, error in paper.UNCERTAINTIES.items()),
    ]
    assert np.abs(np.linalg.eigvals(trips)).max(axis=-1) == approx(np.array(radii))


@pytest.mark.slow
def test_the_solution_passes_the_check_and_suits_the_other_examples():
    cells, solved = variables("liu"), solution("liu", "ideal_controller")
    assert cells["check"](solved).startswith("Right")
    assert cells["check"](lambda g, kappa, own, other: solved(g, 0, own, other)).startswith("Not yet")
    assert cells["check"](cells["ideal_controller"]) == "Not written yet."
    for name, delays in (("wood-berry", (1, 3)), ("vinante-luyben", (1, 0.35)), ("polymer-reactor", (0.2, 0.4))):
        example = paper.EXAMPLES[name]
        design = method.design(example.plant, example.lambdas)
        expected = [(pi.kc, pi.ti, td) for pi, td in zip(design.settings, design.derivative_times)]
        settings = cells["pid_settings"](example.plant, delays, example.lambdas, solved)
        assert settings == approx(np.array(expected), rel=1e-5)
