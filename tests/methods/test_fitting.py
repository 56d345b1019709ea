from dataclasses import replace

import numpy as np
import pytest

import loopbook as lb
from loopbook import delay, s
from loopbook.methods.fitting import simulated_test

COLUMN = lb.load("wood-berry")
TRUE = np.array([(12.8, 16.7, 1), (-18.9, 21, 3), (6.6, 10.9, 7), (-19.4, 14.4, 3)])


def test_clean_data_give_the_plant_back():
    found = lb.fit(simulated_test(COLUMN, 400, noise=0))
    assert np.array([own.values for own in found.elements]) == pytest.approx(TRUE, rel=1e-4)
    assert found.plant(0.1j) == pytest.approx(COLUMN(0.1j), rel=1e-4) and not any(own.doubt for own in found.elements)


def test_the_standard_errors_match_the_scatter():
    fits = [lb.fit(simulated_test(COLUMN, 400, noise=0.02, seed=seed)).elements for seed in range(8)]
    scores = np.array([(np.array([e.values for e in own]) - TRUE) / [e.errors for e in own] for own in fits])
    assert 0.7 < scores.std() < 1.4


def test_second_order():
    found = lb.fit(simulated_test(3 * delay(2) / ((10 * s + 1) * (4 * s + 1)), 200, noise=0), order=2)
    assert found.elements[0].values == pytest.approx((3, 10, 4, 2), rel=1e-3)


def test_what_the_data_cannot_show_is_flagged():
    data = simulated_test(lb.matrix([[2 * delay(3) / (9 * s + 1), 0]]), 300)
    assert [bool(own.doubt) for own in lb.fit(data).elements] == [False, True]
    still = replace(data, u=np.c_[data.u[:, 0], np.full(len(data.t), 40.0)])
    assert "never moves" in lb.fit(still).elements[1].doubt
    together = replace(data, u=data.u[:, [0, 0]])
    assert all("together" in own.doubt for own in lb.fit(together).elements)
    assert "settles" in lb.fit(simulated_test(1 / (900 * s + 1), 100, noise=0.001)).elements[0].doubt
    with pytest.raises(lb.LoopbookError, match="--before"):
        lb.fit(replace(data, u=0 * data.u + 40))
