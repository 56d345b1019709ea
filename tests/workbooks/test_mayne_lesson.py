"""What Mayne's lesson says, against its panel and against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import loopbook as lb
from lessons import answer_to, prose, solution, variables
from loopbook.methods import mayne as method
from loopbook.papers.mayne import EXAMPLES
from loopbook_widgets import Mayne

s = lb.s
COLUMN, HIDDEN, OVEN = lb.load("wood-berry"), lb.load("hidden-zero"), EXAMPLES["three-heaters"]
POINTS = np.array([0.3j, 0.5 + 2j, 4.0])


def sees_a_zero(**values):
    return "Loop 1 sees no zero" not in Mayne(**values).verdict


def seen_by_loop_2(panel, w):
    plant, controller = panel.loop.plant(1j * w), panel.loop.controller(1j * w)
    return np.linalg.solve(np.eye(2) + plant @ controller, plant)[:, 1, 1]


@pytest.mark.slow
@answer_to("mayne", 1)
def test_an_integrator_is_tight(answer):
    w = np.r_[1e-7, np.linspace(0.6, 3, 200)]
    loci = [seen_by_loop_2(Mayne(example="wood-berry", gain=gain), w) for gain in (0.2, 0.7, 1.5)]
    for locus in loci:
        answer.says("it is −9.65 for every gain", locus[0].real)
    answer.holds("$k_1/t_1$ is $1/g_{11}$", loci[0][0] == approx(np.linalg.det(COLUMN(0)) / COLUMN(0)[0, 0], rel=1e-4))
    answer.holds("curls more widely", (np.diff([np.abs(locus[1:]).max() for locus in loci]) > 0).all())


@answer_to("mayne", 2)
def test_tight_loops_shrink_the_plant(answer):
    g, gains = COLUMN(0).real, np.diag([0.5, -0.1])
    loose, tight = (np.linalg.solve(np.eye(2) + alpha * g @ gains, g) for alpha in (10, 100))
    factors = (loose / tight)[0]
    answer.holds("By nearly 10 and 100, as (7) says", factors == approx([10, 100], rel=0.12))
    answer.says("the factors are 9.7 and 89", factors)
    answer.holds("would be unstable", not lb.Loop(COLUMN, lb.diag([5, -1])).stability().stable)


@pytest.mark.slow
@answer_to("mayne", 3)
def test_the_zero_limits_the_gain(answer):
    answer.says("Only to 1.02", brentq(lambda gain: Mayne(gain=gain).loop.roots(1)[0].real, 0.9, 1.1, xtol=1e-4))
    answer.says("the zero at $s = 1$", method.seen_zeros(lb.Loop(HIDDEN, 0), 0).real)
    early, late = Mayne().loop.step([0.05, 10]).y[:, 0, 0]
    answer.holds("first moves the wrong way", early < 0 < late)


@answer_to("mayne", 4)
def test_a_constant_operation(answer):
    shaped = {f: HIDDEN @ method.column_operation(2, 0, 1, f) for f in (-0.8, 0.3)}
    answer.holds("$(1+2f)/(1+f)$", all(abs(g((1 + 2 * f) / (1 + f))[0, 0]) < 1e-9 for f, g in shaped.items()))
    found = [sees_a_zero(factor=f) for f in (-1.05, -0.95, -0.55, -0.45)]
    answer.holds("between −1 and −0.5", found == [True, False, False, True])
    tight = Mayne(factor=-1, gain=50)
    answer.holds("At −1 there is no zero at all", "stable, gain margin ∞.\nLoop 1 sees no zero" in tight.verdict)
    answer.holds("no zero for loop 2 either", "loop 2 will see no zero" in tight.verdict)


@pytest.mark.slow
@answer_to("mayne", 5)
def test_a_lead_lag_operation(answer):
    def numerator(a):
        return [1.5 * a - 1, 1.5 - 3 * a, -2]

    def unstable_zeros(a):
        return int((np.roots(numerator(a)).real > 0).sum())

    mixed = Mayne(factor=-1.5, lead_ratio=0.6, lag=1).loop
    s, column = 0.7j, mixed.controller(0.7j)[:, 0]
    seen = mixed.plant(s)[0] @ column / column[0] * (s + 1) ** 3
    answer.holds("$(1.5a - 1)s^2 + (1.5 - 3a)s - 2$", np.isclose(seen, np.polyval(numerator(0.6), s)))
    assert sees_a_zero(factor=-1.5) and Mayne().lag == 1
    answer.holds("Yes, at 0.6", not sees_a_zero(factor=-1.5, lead_ratio=0.6))
    clear = [a for a in np.arange(0.0005, 2, 0.001) if not unstable_zeros(a)]
    answer.says("between 0.5 and 0.67", min(clear), max(clear))
    answer.holds("At 0.7 one zero is back", "Loop 1 sees 1 zero" in Mayne(factor=-1.5, lead_ratio=0.7).verdict)
    answer.holds("at 0.4 there are two", "Loop 1 sees 2 zeros" in Mayne(factor=-1.5, lead_ratio=0.4).verdict)


@pytest.mark.slow
@answer_to("mayne", 6)
def test_the_price_of_security(answer):
    def panel(gain):
        return Mayne(design="column operation, k₂ = 10", step=2, gain=gain, transducer1=True)

    bold = panel(10)
    assert "No fault: stable" in bold.verdict and "transducer 1: UNSTABLE" in bold.verdict
    answer.says("At 10 it is unstable, with a closed-loop pole at 0.71", 10, bold.loop.only([1]).roots(1)[0].real)
    answer.holds("must be under 1", "UNSTABLE" in panel(1.01).verdict and "UNSTABLE" not in panel(0.99).verdict)
    answer.says("With 10, feedback cut the worst slow disturbance to 0.35", 10, method.attenuation(bold.loop, [0.01]))
    answer.says("With 0.5 it leaves 1.04", 0.5, method.attenuation(panel(0.5).loop, [0.01]))


@pytest.mark.slow
@answer_to("mayne", 7)
def test_the_dual_design(answer):
    def survived(controller):
        """Make rows and then columns of the plant zero, where the lesson does so to the controller."""
        working = lb.diag([0, 1]), lb.diag([1, 0])
        plants = [HIDDEN, *(rest @ HIDDEN for rest in working), *(HIDDEN @ rest for rest in working)]
        return [lb.Loop(plant, controller).stability().stable for plant in plants]

    by_column, by_row = map(survived, variables("mayne")["designs"].values())
    answer.holds("either transducer, and neither actuator", by_column == [True, True, True, False, False])
    answer.holds("either actuator, and neither transducer", by_row == [True, False, False, True, True])
    first_row = HIDDEN(POINTS)[:, 0] - HIDDEN(POINTS)[:, 1]
    prose("mayne").holds(r"\tfrac23/(s+1)^2", first_row[:, 0] == approx(2 / 3 / (POINTS + 1) ** 2))


@answer_to("mayne", 8)
def test_two_faults_at_once(answer):
    panel = Mayne(example="three-heaters", step=3, gain_margin=2.5)
    before = panel.gain
    panel.set(transducer1=True, transducer2=True)
    answer.holds("Each fault alone is stable", "UNSTABLE" not in panel.verdict)
    panel.together = True
    answer.holds("the two at once are not", "all at once: UNSTABLE" in panel.verdict)
    panel.gain_margin = 2.5
    answer.says("from 3.5 to 1.05", before, panel.gain)
    answer.holds(r"$5\pi/(k_c\theta)$ gives the same gain", 5 * np.pi / (panel.gain * 6) == approx(2.5))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("check", "name", "wrong"),
    [
        ("check", "close_in_turn", lambda g, k: (1 + k * np.diag(g), g)),
        (
            "check_design",
            "design_in_turn",
            lambda cases, margin: solution("mayne", "design_in_turn")(cases[:1], margin),
        ),
    ],
)
def test_build_it_yourself(check, name, wrong):
    scope = variables("mayne")
    assert scope[check](scope[name]) == "Not written yet."
    assert scope[check](wrong).startswith("Not yet")
    assert scope[check](solution("mayne", name)).startswith("Right")


def test_the_orders_of_theorem_5a():
    plant = EXAMPLES["ogunnaike-ray"].plant
    loose, tight = (method.close_loops(plant, [alpha, -alpha], [0.1]).seen[2, 0] for alpha in (1e5, 1e6))
    assert np.log10(np.abs(loose / tight)) == approx(np.array([[1, 2, 1], [2, 1, 1], [1, 1, 0]]), abs=0.01)


def test_how_the_zero_of_rosenbrocks_plant_arrives():
    text, plant = prose("mayne"), lb.matrix([[1 / (s + 1), 2 / (s + 3)], [1 / (s + 1), 1 / (s + 1)]])

    def zeros(gain):
        return np.sort_complex(method.seen_zeros(lb.Loop(plant, lb.diag([gain, 0])), 1))

    text.holds(r"s^2 + (4-k_1)\,s + (3+k_1)", np.poly(zeros(7)) == approx([1, -3, 10]))
    text.holds("Below $k_1 = 4$", (len(zeros(3.99)), len(zeros(4.01))) == (0, 2))
    text.holds(r"$3 \pm 2j$", zeros(10) == approx([3 - 2j, 3 + 2j]))
    text.holds("Above $k_1 = 11.7$", abs(zeros(11.6)[0].imag) > 0.1 and zeros(11.7).imag == approx([0, 0], abs=1e-6))
    text.says("they are 1.09 and 94.9", zeros(100).real)


def test_the_column_by_hand():
    text, g = prose("mayne"), COLUMN(0).real
    closing = method.close_loops(COLUMN, [0.5], [0])
    closed = closing.seen[1, 0].real
    text.says(r"$7.4\,y_1 = -18.9\,u_2$, so $u_1 = 1.277\,u_2$", closing.t[0].real, g[0, 1], -0.5 * closed[0, 1])
    text.says(r"$y_2 = -10.97\,u_2$", closed[1, 1])
    text.says("the −18.9 falls to −2.55", g[0, 1], closed[0, 1])
    text.says("18.9/12.8 = 1.48", -g[0, 1], g[0, 0], method.triangularize(COLUMN, [0])(0).real[0, 1])


def test_the_zeros_by_hand():
    text, x = prose("mayne"), POINTS
    plant = lb.matrix([[1 / (s + 1), 2 / (s + 3)], [1 / (s + 1), 1 / (s + 1)]])
    tight = method.close_loops(plant, [1e9], [2.0]).seen[1, 0, 1, 1]
    text.holds(r"\frac{1-s}{(s+1)(s+3)}", tight == approx((1 - 2j) / ((1 + 2j) * (3 + 2j))))
    text.holds("the search says so", method.remove_zeros(plant).plant_zeros == approx([1]))
    near, far = np.transpose([np.sort(method.seen_zeros(lb.Loop(plant, lb.diag([k, 0])), 1).real) for k in (100, 300)])
    text.holds("recedes as loop 1 gets tighter", near == approx([1, 1], abs=0.1) and far[1] > far[0] > 50)
    text.holds(r"\det G_p = \frac{1}{3(s+1)^3}", np.linalg.det(HIDDEN(x)) == approx(1 / (3 * (x + 1) ** 3)))
    cured = (HIDDEN @ method.column_operation(2, 0, 1, -1))(x)
    text.holds("-1/(3(s+1))", np.linalg.det(cured) / cured[:, 0, 0] == approx(-1 / (3 * (x + 1))))
    text.holds(r"s^2 + (2+k)\,s + (1-k)", (1 - 7 * cured[:, 1, 1]) * (x + 1) ** 2 == approx(x**2 + 9 * x - 6))


def test_the_plant_that_needs_a_lead_lag():
    text, x = prose("mayne"), POINTS
    plant = lb.matrix([[s**2 - s + 1, 1 - s], [-s, 1]]) / (s + 1) ** 3
    text.holds("whose determinant has no zero", np.linalg.det(plant(x)) == approx((x + 1) ** -6))
    shaped = plant @ method.column_operation(2, 0, 1, (s - 3) / (s + 4))
    text.holds("s^3 + 2s^2 + s + 1", shaped(x)[:, 0, 0] * (x + 1) ** 3 * (x + 4) == approx(np.polyval([1, 2, 1, 1], x)))
    text.holds("whose zeros are all on the left", not len(method.seen_zeros(lb.Loop(shaped, 0), 0)))
    removal = method.remove_zeros(plant)
    text.holds("It found another lead-lag", removal.removed and removal.operations[0].addition.lead_ratio != 1)


@pytest.mark.slow
def test_the_oven():
    text, g = prose("mayne"), OVEN.plant(0).real
    text.says(r"\Delta_3/\Delta_2 = 0.22", np.linalg.det(g) / np.linalg.det(g[:2, :2]))
    text.says("1 - 0.85^2 = 0.28", g[2, 2], g[1, 2], np.linalg.det(g[1:, 1:]))
    singles = method.single_faults(3)
    cases = ([], singles, [*singles, singles[:2]])
    plain, careful, secure = (method.design(OVEN.plant, 2.5, faults, shapes=OVEN.shapes) for faults in cases)
    alone = careful.loop.only([2])
    text.holds("with less than its margin", alone.stability().stable and alone.margins()[2].gain_up < 2.5)
    text.says("about 70 %", 100 * (1 - secure.gains[2] / plain.gains[2]))


@pytest.mark.slow
def test_later_loops_eat_into_earlier_margins():
    three = EXAMPLES["ogunnaike-ray"]
    designs = [method.design(three.plant, 2.5, method.single_faults(3), shapes=three.shapes, passes=n) for n in (1, 2)]
    once, twice = (min(margin.gain_up for margin in design.loop.margins()) for design in designs)
    prose("mayne").holds("a later loop may then eat into it", once < 2.4 < twice)


def test_the_cross_response():
    shapes, faults = EXAMPLES["wood-berry"].shapes, method.single_faults(2, ["transducer"])
    peaks = []
    for compensator in (None, method.triangularize(COLUMN, [0], diagonal=True)):
        loop = method.design(COLUMN, 4, faults, shapes=shapes, compensator=compensator).loop
        peaks.append(np.abs(loop.step(np.linspace(0, 100, 1000)).y * (1 - np.eye(2))).max())
    prose("mayne").says("falls from 0.76 to 0.52", peaks)
