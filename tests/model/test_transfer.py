import dataclasses

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import loopbook as lb
from loopbook import delay, s

POINTS = np.array([0.3j, 0.2 + 1j, 7j])
coefficient = st.floats(0.1, 10)


@given(coefficient, coefficient, coefficient, coefficient)
def test_arithmetic_follows_complex_arithmetic(a, b, c, d):
    def expression(x, lag):
        g, h = a * lag(b) / (c * x + 1), (x - d) / (x**2 + a * x + b)
        return (g - 2 * h) ** 2 / (x + c) + 1 / h - (3 - g) * lag(d) + g / lag(b / 2)

    assert expression(s, delay)(POINTS)[:, 0, 0] == pytest.approx(expression(POINTS, lambda t: np.exp(-t * POINTS)))


def test_series_connection_is_the_matrix_product():
    a = lb.matrix([[1 / (s + 1), delay(2)], [0, s / (s + 3)], [2, -1]])
    b = np.array([[1.0, 2.0], [3.0, 4.0]])
    assert (a @ b)(POINTS) == pytest.approx(a(POINTS) @ b)
    assert (b @ a[:2, :])(POINTS) == pytest.approx(b @ a(POINTS)[:, :2])


def test_a_scalar_model_spreads_over_a_constant_matrix():
    gains = np.array([[1.0, 2.0], [3.0, 6.0]])
    for model in (lb.matrix(gains) / (s + 1), gains / (s + 1), 1 / (s + 1) * lb.matrix(gains)):
        assert model(1) == pytest.approx(gains / 2)


def test_a_removable_singularity_evaluates_to_its_limit():
    assert ((1 - delay(2)) / s)(0)[0, 0] == pytest.approx(2)
    assert np.isinf((1 / s)(0)).all()


@pytest.mark.parametrize(
    ("rows", "poles"),
    [
        ([[1 / (s - 1), 2 / (s - 1)], [3 / (s - 1), 6 / (s - 1)]], [1]),
        ([[1 / (s - 1), 2 / (s - 1)], [3 / (s - 1), 5 / (s - 1)]], [1, 1]),
        ([[1 / s**2, 1 / s], [0, 1 / s]], [0, 0, 0]),
        ([[(s**2 - 1) / (s**2 + 3 * s + 2)]], [-2]),
        ([[1 / (s**3 + 3 * s**2 + 3 * s + 1), 1 / (s + 1)]], [-1, -1, -1]),
        ([[(1 - delay(1)) / s]], []),
    ],
)
def test_poles_count_by_mcmillan_degree(rows, poles):
    assert lb.matrix(rows).poles() == pytest.approx(np.array(poles))


@pytest.mark.parametrize("seed", range(10))
def test_state_space_matches_the_resolvent(seed):
    rng = np.random.default_rng(seed)
    n = 2 + 2 * seed
    a, b, c, d = rng.normal(size=(n, n)), rng.normal(size=(n, 2)), rng.normal(size=(3, n)), rng.normal(size=(3, 2))
    d *= seed % 2
    expected = [c @ np.linalg.solve(x * np.eye(n) - a, b) + d for x in POINTS]
    assert lb.ss(a, b, c, d)(POINTS) == pytest.approx(np.array(expected), rel=1e-8)


def test_pid_is_the_standard_form():
    x = POINTS
    assert lb.pid(2, 5, 3, 0.5)(x)[:, 0, 0] == pytest.approx(2 * (1 + 1 / (5 * x) + 3 * x / (0.5 * x + 1)))
    assert lb.pid(2, td=3)(x)[:, 0, 0] == pytest.approx(2 * (1 + 3 * x / (0.3 * x + 1)))


def test_pade_and_sampling_match_python_control():
    peer = control.tf([1, 2], [3, 4, 1, 0])
    g, z = (s + 2) / (3 * s**3 + 4 * s**2 + s), np.exp(POINTS * 0.2)
    assert lb.pade(delay(2), 5)(POINTS)[:, 0, 0] == pytest.approx(control.tf(*control.pade(2, 5))(POINTS))
    assert lb.sample(g, 0.2)(z)[:, 0, 0] == pytest.approx(peer.sample(0.2)(z))
    assert lb.tustin(g, 0.2)(z)[:, 0, 0] == pytest.approx(peer.sample(0.2, "bilinear")(z))
    assert lb.w_plane(lb.sample(g, 0.2))(10 * (z - 1) / (z + 1))[:, 0, 0] == pytest.approx(peer.sample(0.2)(z))


def test_a_fractional_delay_is_sampled_exactly():
    a, b, z = np.exp(-1 / 2), np.exp(-0.7 / 2), np.exp(POINTS)
    expected = ((1 - b) * z + b - a) / (z - a) / z**2
    assert lb.sample(delay(1.3) / (2 * s + 1), 1)(z)[:, 0, 0] == pytest.approx(expected)


def test_models_are_immutable_and_show_as_latex():
    g = 12.8 * delay(1) / (16.7 * s + 1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        g.name = "other"
    assert r"\dfrac{12.8 e^{-s}}{16.7 s + 1}" in g._repr_latex_()


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: delay(-1), "prediction"),
        (lambda: 1 / delay(1), "prediction"),
        (lambda: 1 / (1 + delay(1)), "feedback loop"),
        (lambda: s / 0, "zero"),
        (lambda: s**0.5, "whole"),
        (lambda: s * np.nan, "finite"),
        (lambda: s * 1j, "real"),
        (lambda: lb.matrix([[1, 2], [3]]), "rows have"),
        (lambda: lb.matrix([[1, 2]]) @ lb.matrix([[1, 2]]), "Cannot connect"),
        (lambda: lb.diag([1, 2]) * lb.diag([1, 2]), "@"),
        (lambda: lb.pid(1, 2, -0.3), "unstable pole"),
        (lambda: lb.pid(1, 0), "ti = 0"),
        (lambda: lb.ss([[1, 2]], [[1]], [[1]]), "must be"),
        (lambda: lb.Loop(lb.sample(1 / s, 1), lb.pid(1, 2)), "tustin"),
    ],
)
def test_wrong_input_is_named(build, words):
    with pytest.raises(lb.LoopbookError, match=words):
        build()


def test_a_pairing_selects_as_a_list_does():
    G = lb.load("wood-berry")
    assert G[:, (1, 0)] == G[:, [1, 0]]


@pytest.mark.parametrize("transposed", [False, True])
def test_a_pole_that_one_row_or_column_shares_counts_to_its_highest_order(transposed):
    lag = 1 / (lb.s + 2)
    rows = [[lag, 3 * lag**2 * lb.delay(1), lag * (lb.s + 5) / (lb.s + 1)], [0, 0, 1]]
    model = lb.matrix([list(column) for column in zip(*rows)] if transposed else rows)
    assert model.poles().tolist() == [-1, -2, -2]
