import math

import numpy as np
import pytest

import loopbook as lb
from loopbook_widgets import Balchen, Mayne, Start, Tsay, controls
from loopbook_widgets.number import Track, read_number


@pytest.mark.parametrize(
    ("typed", "value"),
    [("0", 0), ("−0.5", -0.5), ("2,5", 2.5), ("0,125", 0.125), (" +.5 ", 0.5), ("1E−3", 0.001), ("–7.", -7)],
)
def test_a_number_is_read_as_a_person_would(typed, value):
    assert read_number(typed) == value


@pytest.mark.parametrize("typed", ["", "1,000", "1,000.5", "1.2.3", "1 000", "1_0", "2x", "1/2", "nan", "inf", "--1"])
def test_any_other_text_is_refused(typed):
    with pytest.raises(lb.LoopbookError, match="Type one"):
        read_number(typed)


@pytest.mark.parametrize("control", [controls.box("k", 1), controls.slider("k", 1, 0, 2), controls.open_slider("k")])
def test_a_number_that_overflows_is_refused(control):
    before, control.box.value = control.value, "1e999"
    assert control.value == float(control.box.value) == before and "out of range" in control.refusal


def test_a_logarithmic_track_rises_through_round_values():
    rng = np.random.default_rng(0)
    for low, ratio in zip(10 ** rng.uniform(-6, 6, 20), 10 ** rng.uniform(0.3, 4, 20)):
        track = Track(low, low * ratio)
        stops = np.array([track.value_at(index) for index in range(track.last + 1)])
        assert (np.diff(stops) > 0).all() and low <= stops[0] and stops[-1] <= low * ratio
    assert {0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 10, 12} < {Track(0.5, 12).value_at(index) for index in range(101)}


def test_a_slider_that_code_has_widened_still_stops_at_zero():
    panel = Start(coupling=-3.3333)
    control = panel.controls["coupling"]
    assert panel.coupling == -3.3333
    control.slider.value = control.track.index_of(0)
    assert (panel.coupling, control.box.value) == (0, "0")


def test_code_restores_a_changed_preset():
    panel = Balchen(zeta1=2)
    assert panel.design == panel.controls["design"].value == "nominal (figure 5)"
    panel.design = "nominal (figure 5)"
    assert panel.zeta1 == Balchen().zeta1 and "changed" not in panel.controls["design"].label


def test_maynes_margin_is_the_loops_own():
    panel = Mayne(gain=0.026)
    assert panel.gain_margin == panel.loop.margins()[0].gain_up > 39
    panel.gain = 2
    assert math.isnan(panel.gain_margin)


def test_tsay_warns_if_an_earlier_loop_is_not_stable_alone():
    panel = Tsay(y=0)
    panel.set(stage=2, fail1=True)
    assert "only loops (1) closed" in panel.verdict and "⚠" in panel._status.value


@pytest.mark.slow
def test_tsay_takes_a_stage_that_an_earlier_one_has_left_without_dynamics():
    panel = Tsay(example="boiler", x=0, y=0)
    panel.stage = 2
    assert "went wrong" not in panel.verdict
