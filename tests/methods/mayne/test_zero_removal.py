"""`remove_zeros`, against zeros that python-control finds from matrices, or from polynomials by hand."""

import control
import numpy as np
import pytest
from scipy import linalg

import loopbook as lb
from loopbook.methods import mayne as method
from loopbook.methods.mayne.triangular_form import triangular_steps
from loopbook.methods.single_loop import unit_pi_controllers
from loopbook.model.elements import coefficients
from loopbook.model.properties import elements_of
from loopbook_widgets import Mayne
from plants import clockwise_turns

s = lb.s
POINTS = np.array([0.01j, 0.4j, 1 + 3j, 50j])
AUTOMATIC = "automatic column operations"


def realised(model):
    """Return a system with its own states for each element. The spare ones bring zeros on stable poles only."""
    size = model.shape[0]
    parts = [control.tf2ss(*coefficients(element)) for row in elements_of(model) for element in row]
    return np.kron(np.eye(size), np.ones(size)) * control.append(*parts) * np.tile(np.eye(size), (size, 1))


def on_the_right(system):
    size = system.nstates
    pencil = np.block([[system.A, system.B], [system.C, system.D]])
    zeros = linalg.eigvals(pencil, np.diag([1.0] * size + [0.0] * system.ninputs))
    return np.sort_complex(zeros[(np.abs(zeros) < 1e6) & (zeros.real > 1e-7)].round(6))


def independent_zeros(plant, compensator, gains, order=None):
    """Return each loop's zeros on the right under proportional control of the earlier ones."""
    shaped, closed, zeros = realised(plant) * realised(compensator), np.zeros(len(gains)), {}
    for i in order or range(len(gains)):
        zeros[i] = on_the_right(control.feedback(shaped, np.diag(closed))[i, i])
        closed[i] = gains[i]
    return [zeros[i] for i in range(len(gains))]


def drawn_plant(seed, size, minimum_phase):
    """Return a plant with zeros on either side in its elements, and the zeros of its determinant on the right."""
    rng = np.random.default_rng([seed, size])

    def element():
        top = rng.normal() * (rng.normal(0, 2) * s + 1)
        return top / ((rng.uniform(1, 8) * s + 1) * (rng.uniform(0.2, 1) * s + 1))

    while True:
        plant = lb.matrix([[element() for _ in range(size)] for _ in range(size)])
        if bool(len(zeros := on_the_right(realised(plant)))) != minimum_phase:
            return plant, zeros


def with_first_row(a, b):
    """Return a plant with these quadratics above its first row, whose determinant has no zero but at −1."""
    sylvester = np.array([[*a, 0], [0, *a], [*b, 0], [0, *b]]).T
    x1, x0, y1, y0 = np.linalg.solve(sylvester, [1, 3, 3, 1]).tolist()
    first = [(p[0] * s**2 + p[1] * s + p[2]) / (s + 1) ** 3 for p in (a, b)]
    return lb.matrix([first, [-(y1 * s + y0) / (s + 1) ** 2, (x1 * s + x0) / (s + 1) ** 2]])


def assert_allowed(compensator):
    assert np.linalg.det(compensator(POINTS)) == pytest.approx(1, abs=1e-6)
    assert (realised(compensator).poles().real < 0).all()


def assert_removed(plant, removal, order=None):
    assert removal.removed and "no loop sees" in removal.reason
    assert not any(map(len, independent_zeros(plant, removal.compensator, removal.gains, order)))
    assert_allowed(removal.compensator)


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 3])
def test_random_plants_that_allow_it_lose_every_zero(size):
    needed = 0
    for seed in range(15):
        plant, _ = drawn_plant(seed, size, minimum_phase=True)
        order = np.random.default_rng(seed).permutation(size).tolist()
        removal = method.remove_zeros(plant, order=order)
        assert_removed(plant, removal, order)
        needed += any(map(len, independent_zeros(plant, lb.matrix(np.eye(size)), removal.gains, order)))
    assert needed >= 5


@pytest.mark.slow
@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_a_zero_of_the_determinant_is_named_and_left_to_the_last_loop(size, seed):
    plant, of_determinant = drawn_plant(seed, size, minimum_phase=False)
    removal = method.remove_zeros(plant)
    *earlier, last = independent_zeros(plant, removal.compensator, removal.gains)
    assert not removal.removed and f"loop {size} meets them" in removal.reason and not any(map(len, earlier))
    assert np.sort_complex(removal.plant_zeros.round(6)) == pytest.approx(of_determinant, rel=1e-4)
    assert np.sort_complex(removal.zeros[-1].round(6)) == pytest.approx(last, rel=1e-4)
    assert_allowed(removal.compensator)


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize("seed", range(5))
def test_the_exact_triangle_has_no_zero_on_its_diagonal(size, seed):
    plant, _ = drawn_plant(seed, size, minimum_phase=True)
    compensator, *others = triangular_steps(plant, range(size))
    for step in others:
        compensator = compensator @ step
    values = plant(POINTS) @ compensator(POINTS)
    assert np.abs(np.triu(values, 1)).max() < 1e-6 * np.abs(values).max()
    assert not any(map(len, independent_zeros(plant, compensator, [0] * size)))
    assert_allowed(compensator)


def test_a_constant_is_used_where_one_will_do():
    plant = lb.load("hidden-zero")
    removal = method.remove_zeros(plant)
    assert_removed(plant, removal)
    # Loop 1 sees (1 + 2 f) − (1 + f) s, whose zero is on the left for f from −1 to −1/2.
    assert not len(removal.compensator.poles()) and -1 < removal.compensator(0)[1, 0].real < -0.5


# No f gives the coefficients of a + f b one sign: 1 + f and −1 − 3 f agree only where 1 + 9 f does not.
NEEDS_A_LEAD_LAG = with_first_row([1, -1, 1], [1, -3, 9])


def test_a_lead_lag_is_used_where_no_constant_will_do():
    removal = method.remove_zeros(NEEDS_A_LEAD_LAG)
    assert_removed(NEEDS_A_LEAD_LAG, removal)
    assert removal.operations[0].addition.lead_ratio != 1


# At the zeros of b, a + f b equals a whatever f is. It changes sign between them, so no single operation will do.
INTERLACED = with_first_row(np.poly([1, 3]).tolist(), np.poly([2, 6]).tolist())


def test_interlaced_zeros_take_the_exact_triangle():
    removal = method.remove_zeros(INTERLACED)
    assert_removed(INTERLACED, removal)
    assert "exactly" in removal.operations[0].words


def test_a_zero_that_a_whole_row_shares_needs_another_order():
    plant = lb.matrix([[(1 - s) / (s + 1) ** 2, (1 - s) / (s + 1) ** 2], [1 / (s + 2), 3 / (s + 2)]])
    stuck, turned = method.remove_zeros(plant), method.remove_zeros(plant, order=[1, 0])
    assert stuck.zeros[0] == pytest.approx([1]) and "frees loop 1" in stuck.reason and not stuck.removed
    assert not len(turned.zeros[1]) and "frees" not in turned.reason and not turned.removed


def test_with_delays_the_result_says_how_far_it_looked():
    plant = lb.diag([lb.delay(0.2), lb.delay(0.5)]) @ lb.load("hidden-zero")
    removal = method.remove_zeros(plant)
    assert "|s| < 28.6" in removal.reason and not len(removal.zeros[0])
    assert -1 < removal.compensator(0)[1, 0].real < -0.5  # a delay of a whole row moves no zero of that row
    # Loop 2 sees g22 + k1 det G over t1. Count that numerator's turns on a dense half circle of the same radius.
    path = 28.6 * np.concatenate([1j * np.linspace(0, 1, 20000), np.exp(1j * np.linspace(np.pi / 2, 0, 20000))])
    bare, shaped = plant(path), plant(path) @ removal.compensator(path)
    before, after = (g[:, 1, 1] + removal.gains[0] * np.linalg.det(g) for g in (bare, shaped))
    assert clockwise_turns(before) > 0 and clockwise_turns(after) == 0 and removal.removed


def test_a_chain_of_the_determinant_is_not_called_removed():
    # det G is (1 − 2 exp(−s))/(s + 1)², which is zero at ln 2 + 2πjn.
    removal = method.remove_zeros(lb.matrix([[1, 2 * lb.delay(1)], [1, 1]]) / (s + 1))
    assert not removal.removed and "chains" in removal.reason
    assert len(removal.plant_zeros) == 7 and removal.plant_zeros.real == pytest.approx(np.log(2))


def test_design_picks_the_same_gains_and_sees_the_same_zeros():
    plant, _ = drawn_plant(2, 3, minimum_phase=True)
    asked = {"gain_margin": [2, 3, 4], "shapes": [lb.pid(1, 5)] * 3, "order": [2, 0, 1], "phase_margin": 40}
    removal = method.remove_zeros(plant, **asked)
    design = method.design(plant, compensator=removal.compensator, **asked)
    assert removal.removed and design.verdict.secure and design.gains == pytest.approx(removal.gains)
    assert not len(method.seen_zeros(design.loop.only([2, 0]), 1, removal.compensator))


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        (lb.load("unstable-reactor"), "stable plant"),
        (lb.matrix([[1, 2], [2, 4]]) / (s + 1), "determinant is zero"),
        (lb.matrix([[1, 2]]), "square"),
    ],
)
def test_a_plant_that_the_method_does_not_suit_is_refused(plant, cause):
    with pytest.raises(lb.LoopbookError, match=cause):
        method.remove_zeros(plant)


def test_the_panel_makes_a_lead_lag_operation_and_each_step_keeps_its_own():
    panel = Mayne(example="ogunnaike-ray", source=3, factor=0.2, lead_ratio=-0.5, lag=4)
    panel.step = 2
    assert panel.lead_ratio == 1
    panel.step = 1
    controller = panel.loop.controller(POINTS)
    assert controller[:, 2, 0] / controller[:, 0, 0] == pytest.approx(0.2 * (1 - 2 * POINTS) / (4 * POINTS + 1))


@pytest.mark.slow
@pytest.mark.parametrize("plant", [NEEDS_A_LEAD_LAG, INTERLACED, drawn_plant(2, 3, True)[0]], ids=["lag", "exact", "3"])
def test_the_panel_offers_the_routines_choice(plant):
    shapes, panel = unit_pi_controllers(plant), Mayne(plant, design=AUTOMATIC)
    removal = method.remove_zeros(plant, shapes=shapes)
    for step in range(1, len(shapes) + 1):
        panel.step = step
        assert f"Loop {step} sees no zero" in panel.verdict and "No fault: stable" in panel.verdict
    controller = removal.compensator @ lb.diag([k * shape for k, shape in zip(removal.gains, shapes)])
    assert panel.loop.controller(POINTS) == pytest.approx(controller(POINTS))


def test_the_panel_says_when_the_plant_does_not_allow_it():
    plant = lb.matrix([[1 / (s + 1), 2 / (s + 3)], [1 / (s + 1), 1 / (s + 1)]])
    assert "no column operation removes" in Mayne(plant, design=AUTOMATIC).verdict


@pytest.mark.parametrize(
    "rows",
    [
        [[0, 1 / (s + 1) ** 3], [1 / (s + 2) ** 3, 0]],
        [[s / (s + 1) ** 2, 1 / (s + 1)], [-1 / (s + 2), 1 / (s + 3)]],
        [[0, 1 / (s + 1), 0], [0, 0, 1 / (s + 2)], [1 / (s + 3), 0, 0]],
    ],
)
def test_a_loop_with_no_steady_gain_gets_another_column(rows):
    plant = lb.matrix(rows)
    removal = method.remove_zeros(plant)
    assert removal.removed and abs((plant @ removal.compensator)(0)[0, 0]) > 0.01
    closed = control.feedback(realised(plant) * realised(removal.compensator), np.diag(removal.gains))
    assert (closed.poles().real < 0).all()
    assert_allowed(removal.compensator)


def test_a_gain_is_found_even_where_the_zero_must_stay():
    removal = method.remove_zeros(lb.matrix([[0, (1 - s) / (s + 1) ** 2], [1 / (s + 2), 0]]))
    assert not removal.removed and removal.zeros[0] == pytest.approx([1])


def test_a_row_with_no_steady_gain_is_refused():
    with pytest.raises(lb.LoopbookError, match="Loop 1 sees no steady-state gain through any column"):
        method.remove_zeros(lb.matrix([[s / (s + 1) ** 2, s / (s + 3) ** 2], [1 / (s + 2), 3 / (s + 1)]]))
