import numpy as np
import pytest

import loopbook as lb
from loopbook.papers.tsay import EXAMPLES
from loopbook_widgets import Mayne, Tsay


def test_one_fault_is_not_also_a_case_of_several():
    assert "all at once" not in Mayne(transducer1=True, together=True).verdict


def test_an_encirclement_beyond_the_plot_shows_on_the_rim():
    rim = Mayne(design="column operation, k₂ = 10", step=2, transducer1=True)._loci.marks["directions"]
    # With transducer 1 dead, t₂(0) = 1 − 10 lies far to the left.
    assert np.nanmin(rim.x[1]) == pytest.approx(-1.2, abs=0.01)
    assert "directions" not in Mayne()._loci.marks


@pytest.mark.parametrize(
    ("values", "idle"),
    [
        ({}, {"lead_ratio", "lag"}),
        ({"factor": -1}, {"lag"}),
        ({"factor": -1, "lead_ratio": 0.8}, set()),
        ({"step": 2}, {"source", "factor", "lead_ratio", "lag"}),
    ],
)
def test_a_control_that_would_change_nothing_is_greyed_out(values, idle):
    assert {name for name, control in Mayne(**values).controls.items() if control.disabled} == idle


def test_a_wide_automatic_operation_keeps_the_slider_on_round_steps():
    s = lb.s
    plant = lb.matrix([[s**2 - s + 1, 1 - s], [-s, 1]]) / (s + 1) ** 3
    slider = Mayne(plant, design="automatic column operations").controls["lead_ratio"]
    assert slider.track.low < slider.value < -5 and slider.track.low == round(slider.track.low)


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES)
def test_an_arrow_key_moves_the_point_visibly_but_not_far(example):
    panel = Tsay(example=example)
    for stage, window in enumerate(EXAMPLES[example].windows, 1):
        panel.stage = stage
        for name, (low, high) in zip("xy", window):
            assert 1 / 301 <= panel.controls[name].track.step / (high - low) <= 1 / 30
