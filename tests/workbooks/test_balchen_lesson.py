"""What `balchen` says, against its panel and against the library."""

from itertools import combinations, permutations

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import loopbook as lb
from lessons import answer_to, prose, solution, variables
from loopbook.methods import balchen as method
from loopbook.papers import balchen as paper
from loopbook.papers.balchen.examples import simulated
from loopbook_widgets import Balchen

MIXING = lb.load("mixing")
NOMINAL = [paper.NOMINAL] * 3
FINAL = "ζ₂ = ζ₃ = 1 (figure 7)"
W = np.geomspace(1e-4, 3, 8000)


def zetas(panel):
    return [panel.zeta1, panel.zeta2, panel.zeta3]


def margins(panel):
    """Return the margins that the panel's verdict shows."""
    found = method.analyze(panel.loop if panel.delays == "exact" else paper.approximate(zetas(panel))).margins
    assert f"ΔK {found.gain_db:.3g} dB, Δψ {found.phase:.3g}°" in panel.verdict
    return found


def late_swing(panel):
    """Return how far the temperature still moves, 200 s after a unit step in its setpoint."""
    return np.ptp(simulated(zetas(panel), False).step(np.linspace(200, 400, 400)).y[:, -2, 1])


def resonances(zeta):
    m = 1 / (1 + 2 * zeta * lb.s + lb.s**2)
    return lb.Loop(lb.matrix([[1, -0.75], [1, 1]]), m / (1 - m))


def curves_of_the_third_plot(panel):
    marks = panel._vectors.marks
    return marks["m"].w, marks["m"].x + 1j * marks["m"].y - (marks["y"].x + 1j * marks["y"].y)


@answer_to("balchen", 1)
def test_detuning_one_loop(answer):
    panel = Balchen(zeta3=2)
    before, after = margins(Balchen()), margins(panel)
    answer.says("Δψ rises from 0.2° to 8°", before.phase, after.phase)
    answer.says("ΔK *falls*, from 1.60 to 0.51 dB", before.gain_db, after.gain_db)
    nearest = [W[np.abs(1 - method.locus(paper.approximate(own), W)).argmin()] for own in (NOMINAL, zetas(panel))]
    answer.holds("now at a higher frequency", nearest[1] > 1.2 * nearest[0])
    answer.holds("the temperature still oscillates", late_swing(panel) > 0.3)


@answer_to("balchen", 2)
def test_damping_and_gain_margin(answer):
    def alone(zeta):
        return lb.Loop(MIXING[1, 1], paper.exact([zeta] * 3).controller[1, 1])

    def constant(zeta):
        return (10 * 1e-9 * (MIXING[1, 1] * alone(zeta).controller)(1e-9)).real.item()

    half = brentq(lambda zeta: alone(zeta).margins()[0].gain_up - 2, 0.3, 1)
    answer.holds(r"$k = \pi/4$", constant(half) == approx(np.pi / 4))
    answer.says("ζ is 0.485", half)
    answer.says("= 0.343, which is a gain margin of 4.58", constant(1), alone(1).margins()[0].gain_up)


@answer_to("balchen", 3)
def test_two_plain_resonances(answer):
    crossings = [method.locus(resonances(zeta), 1.0) for zeta in (0.6, 0.35)]
    assert np.imag(crossings) == approx(0, abs=1e-9)
    answer.says("At 0.52 and at 1.53", np.real(crossings))
    answer.holds("the second pair is unstable", not resonances(0.35).stability() and resonances(0.6).stability())
    answer.holds("stable alone", all(resonances(0.35).only([i]).stability() for i in (0, 1)))
    answer.says("a damping of 0.433", brentq(lambda zeta: resonances(zeta).roots(1)[0].real, 0.35, 0.6))


@answer_to("balchen", 4)
def test_the_start_of_the_locus(answer):
    starts = [method.locus(paper.exact(own), 1e-8) for own in (NOMINAL, (2, 0.3, 1))]
    answer.says("which is −3", starts[0].real)
    answer.holds("No tuning moves it", starts == approx([1 - lb.niederlinski(MIXING)] * 2, abs=1e-4))


@answer_to("balchen", 5)
def test_detuning_both_slow_loops(answer):
    panel = Balchen(zeta2=1, zeta3=1)
    answer.says("ΔK is 6.65 dB and Δψ is 49°", margins(panel).gain_db, margins(panel).phase)
    answer.holds("the oscillation is gone", late_swing(panel) < 0.01)


@answer_to("balchen", 6)
def test_detuning_the_fast_loop(answer):
    panel = Balchen(zeta1=2)
    answer.holds("goes unstable", "Unstable" in panel.verdict)
    lags = [-np.angle(method.factorize(own.loop, 0.1).m[0], deg=True) for own in (Balchen(), panel)]
    answer.holds("it lags at the very frequencies", lags[0] < 10 and lags[1] > 40)


@answer_to("balchen", 7)
def test_exact_delays(answer):
    panel = Balchen(delays="exact")
    answer.holds("It is unstable", "Unstable" in panel.verdict)
    answer.says("ΔK of −0.35 dB", margins(panel).gain_db)
    exact = np.abs(method.factorize(panel.loop, W).m).max(axis=0)
    approximate = np.abs(paper.approximate(NOMINAL).controller(1j * W)).max(axis=0).diagonal()
    answer.holds("a little better damped", (0.85 * exact < approximate).all() and (approximate < exact).all())


@answer_to("balchen", 8)
def test_the_flow_loop_in_manual(answer):
    answer.holds("loops 2 and 3 alone are unstable", "(2, 3) unstable" in Balchen().verdict)
    answer.says("coupling is −0.75", method.coupling(MIXING, 0.1, (1, 2)).real)
    peaks = np.abs(paper.approximate(NOMINAL).controller(1j * W)).max(axis=0).diagonal()
    plain = np.abs(1 / (1 + 2j * paper.NOMINAL * W - W**2)).max()
    answer.holds("resonant peaks higher than those", (peaks > plain).all())


@answer_to("balchen", 9)
def test_the_lines_of_the_third_plot(answer):
    panel = Balchen(design=FINAL)
    green = panel._vectors.marks["ΔK"]
    assert green.x[0] == approx(green.x[1], abs=0.1)
    answer.says("6.65 dB", green.y[1] - green.y[0])
    panel.design = "nominal (figure 5)"
    w, gaps = curves_of_the_third_plot(panel)
    sizes = np.hypot(np.radians(gaps.real), gaps.imag * np.log(10) / 20)
    answer.says("near 0.12 radians a second", w[sizes.argmin()])
    answer.holds("almost to nothing", sizes.min() < 0.03)


def test_the_lines_turn_clockwise_if_it_is_stable():
    for panel, upright in ((Balchen(design=FINAL), -1), (Balchen(zeta3=0.2), 1)):
        _, gaps = curves_of_the_third_plot(panel)
        prose("balchen").holds("The first points up and to the right", gaps[0].real > 0 and gaps[0].imag > 0)
        assert np.sign(gaps[np.argmax(gaps.real < 0)].imag) == upright


def test_the_numbers_in_the_text():
    text, gains = prose("balchen"), MIXING(0).real
    text.says("/10 = 4$ °C", 10, gains[1, 0])
    text.says("/10 = -0.05$", 10, gains[2, 0])
    text.says("and 9.5 dB", 20 * np.log10(abs(method.locus(paper.exact(NOMINAL), 1e-8))))
    text.says("(0.75 + 0.25)", -method.coupling(MIXING, 0, (1, 2)).real, method.coupling(MIXING, 0, (0, 1, 2)).real)
    actions = {step.action for step in method.design(MIXING, 6, 45).history[3:]}
    text.holds("settle on the two slow loops", actions == {"detune loop 2", "detune loop 3"})


def test_a_tight_flow_loop_leaves_two_loops_with_twice_their_gain():
    controller = paper.exact((1, 0.6, 0.8)).controller
    tight = lb.Loop(MIXING, lb.diag([1e9, controller[1, 1], controller[2, 2]]))
    factors = method.factorize(tight, W[::100])
    t, m = factors.t[:, 1:], factors.m[:, 1:]
    assert 1 - method.locus(tight, W[::100]) == approx((1 + m).prod(axis=1), rel=1e-5)
    assert t * (1 + m) == approx(1 + 2 * (t - 1))


def test_the_ultimate_gain_of_a_lag_and_a_delay():
    frequency = brentq(lambda w: 2 * w + np.arctan(6 * w) - np.pi, 0, 2)
    margin = lb.Loop(-3 * lb.delay(2) / (6 * lb.s + 1), -0.1).margins()[0].gain_up
    assert -0.1 * margin == approx(np.hypot(1, 6 * frequency) / -3)


def test_the_formula_for_four_loops():
    random = np.random.default_rng(4)
    g, c = random.normal(size=(4, 4)), random.normal(size=4)
    f = 1 + np.diag(g) * c
    m, n = 1 - 1 / f, g / np.diag(g)[:, None]
    pairs = {(i, j): n[i, j] * n[j, i] for i, j in combinations(range(4), 2)}
    threes = {
        (i, j, k): n[i, j] * n[j, k] * n[k, i] + n[i, k] * n[k, j] * n[j, i] for i, j, k in combinations(range(4), 3)
    }
    four = pairs[0, 1] * pairs[2, 3] + pairs[0, 2] * pairs[1, 3] + pairs[0, 3] * pairs[1, 2]
    four -= sum(n[0, i] * n[i, j] * n[j, k] * n[k, 0] for i, j, k in permutations((1, 2, 3)))
    sums = [sum(y * m[list(loops)].prod() for loops, y in group.items()) for group in (pairs, threes)]
    assert np.linalg.det(np.eye(4) + g * c) == approx(f.prod() * (1 - (sums[0] - sums[1] - four * m.prod())))


def test_the_start_of_the_ovens_locus():
    oven, text = lb.load("four-zones"), prose("balchen")
    sums = [sum(method.coupling(oven, 0, loops).real for loops in combinations(range(4), n)) for n in (2, 3, 4)]
    text.says("$1.118 - 0.477 - (-0.019)$", sums)
    text.says("starts at 0.661", 1 - (1 - 0.55**2) ** 3)


@pytest.mark.slow
def test_the_solution_passes_the_check_and_gives_the_librarys_margins():
    cells, solved, w = variables("balchen"), solution("balchen", "interaction_locus"), np.geomspace(1e-5, 3, 80_000)
    assert cells["check"](solved).startswith("Right")
    assert cells["check"](lambda *arguments: 1 - solved(*arguments)).startswith("Not yet")
    assert cells["check"](cells["interaction_locus"]) == "Not written yet."
    for loop in (cells["detuned"], lb.Loop(cells["oven"], lb.diag([lb.pid(1.2, 10)] * 4))):
        expected = method.analyze(loop).margins
        ours = cells["margins_of"](solved(loop.plant, loop.controller, w))
        assert ours == approx([expected.gain_db, expected.phase], abs=0.02)
