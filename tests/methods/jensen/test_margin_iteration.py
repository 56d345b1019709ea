"""The thesis' reading of a margin and its iteration, against plain NumPy and the reference values."""

import numpy as np
import pytest

import loopbook as lb
from loopbook.methods.jensen import margin_iteration, margin_solver
from loopbook.papers import jensen
from plants import random_plant

COLUMN, START = jensen.COMPENSATED["wood-berry"], (0.45, 0.12)
W = np.geomspace(1e-3, 100, 100_000)


def loci(values, controllers):
    """Return 1/(F⁻¹)_ii − 1."""
    difference = np.eye(values.shape[-1]) + values * controllers[..., None, :]
    return 1 / np.diagonal(np.linalg.inv(difference), axis1=-2, axis2=-1) - 1


def test_the_nearest_point_of_a_double_lag():
    # For L = 4/(s + 1)², |1 + L|² = 1 + (24 − 8 ω²)/(1 + ω²)², which is least at ω² = 7.
    point = margin_iteration.nearest_points(lb.Loop(1 / (lb.s + 1) ** 2, 4))
    assert point == pytest.approx([4 / (1 + 1j * 7**0.5) ** 2], abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_thesis_reading_is_met_on_random_plants(seed):
    plant, rng = random_plant(seed, 2 + seed % 2, coupling=0.2)
    wanted = rng.uniform(2, 4, plant.shape[0])
    run = margin_iteration.iterate(plant, margin_solver.stable_gains(plant), wanted, reading="thesis", relaxation=0.8)
    values = loci(plant(1j * W), run.gains[-1])
    nearest = np.diag(values[np.abs(1 + values).argmin(axis=0)])
    assert run.converged and -1 / nearest.real == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize(
    ("margins", "expected"), [(2, (0.769848, 0.119748)), (3, (0.508158, 0.0815563)), ((4, 2), (0.354414, 0.131875))]
)
def test_reference_gains_by_the_thesis_reading(margins, expected):
    assert margin_iteration.iterate(COLUMN, START, margins, reading="thesis").gains[-1] == pytest.approx(
        expected, rel=2e-4
    )


@pytest.mark.parametrize("form", ["PI", "PD"])
def test_one_step_is_equations_4_18_to_4_24(form):
    gains, constants, alpha = np.array(START), np.array([0.05, 0.05]), 0.5

    def controllers(w):
        s = 1j * w[:, None]
        return gains * (1 + constants / s if form == "PI" else 1 + constants * s)

    w = W[np.abs(1 + loci(COLUMN(1j * W), controllers(W))).argmin(axis=0)]
    q, k = COLUMN(1j * w), controllers(w)
    c = np.diag(loci(q, k))
    a = np.transpose([(np.diag(loci(q, k + nudge)) - c) / 1e-8 for nudge in 1e-8 * np.eye(2)])
    x = np.linalg.solve(a, -1 / 3 - c)
    change = x.imag * w / x.real if form == "PI" else x.imag / (x.real * w)

    times = 1 / constants if form == "PI" else constants
    run = margin_iteration.iterate(
        COLUMN, START, 3, reading="thesis", form=form, times=times, relaxation=alpha, tolerance=0.1
    )
    assert run.gains[1] == pytest.approx(gains + alpha * x.real, rel=2e-3)
    assert run.constants[1] == pytest.approx(constants + alpha * change, rel=5e-3)


@pytest.mark.parametrize("times", [None, 20])
@pytest.mark.parametrize("alpha", [0.5, 0.8])
def test_pi_fails_as_the_thesis_reports_where_our_solver_succeeds(alpha, times):
    run = margin_iteration.iterate(
        COLUMN, START, 3, reading="thesis", form="PI", times=times, relaxation=alpha, tolerance=0.1
    )
    assert not run.stable and margin_solver.solve(COLUMN, 3, 60, "PI").met


def test_a_run_that_breaks_down_says_so():
    run = margin_iteration.iterate(COLUMN, START, 3, reading="thesis", form="PD", relaxation=0.8, tolerance=0.1)
    assert not run.converged and not run.stable and "run away" in run.reason and np.isfinite(run.gains).all()


@pytest.mark.parametrize("wrong", [{"reading": "nearest"}, {"form": "PID"}, {"times": 3}, {"tolerance": 0}])
def test_bad_options_are_refused(wrong):
    with pytest.raises(lb.LoopbookError):
        margin_iteration.iterate(COLUMN, START, 3, **wrong)
