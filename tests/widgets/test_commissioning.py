import numpy as np
import pytest
from pytest import approx

import loopbook as lb
from loopbook_widgets import Commissioning
from pictures import shows_data


@pytest.mark.parametrize(
    ("values", "sign", "words"),
    [
        ({}, "✖", "until 28 min after the setpoint returns"),
        ({"anti_windup": "every loop"}, "⚠", "top gets to 0.767, not 1"),
        ({"anti_windup": "every loop", "limit": 0.2}, "✔", "at its position limit for 7 min in all"),
        ({"anti_windup": "every loop", "limit": 0.155}, "⚠", "top gets to 0.99"),  # it needs 0.157
        ({"anti_windup": "every loop", "limit": 0.35, "slow": True}, "⚠", "at its rate limit"),
        ({"limit": 0.35}, "✔", "never meets a limit"),
        ({"decouple": True}, "✖", "still at its position limit when the run ends"),
    ],
)
def test_the_verdict(values, sign, words):
    panel = Commissioning(**values)
    assert words in panel.verdict and "linear loop only" in panel.verdict and sign in panel._status.value


def test_the_point_sets_the_limit_and_stays_in_range():
    panel = Commissioning()
    for height, limit in ((0.2, 0.2), (-0.1, 0.04)):
        panel._valves.shown["handle"].y = np.array([height])
        assert panel.limit == approx(limit) and panel._valves.shown["now"].y[0].max() == approx(limit)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["vinante-luyben", "ogunnaike-ray", "four-zones"])
def test_a_plant_of_ones_own_opens_on_windup(name):
    plant = lb.load(name)
    panel = Commissioning(plant, valve=plant.inputs[1])
    assert np.abs(panel.response.u[:, 1]).max() == approx(panel.limit)
    wound_up = panel.response.iae[1]
    panel.anti_windup = "every loop"
    assert panel.response.iae[1] < 0.9 * wound_up and shows_data(panel._repr_mimebundle_()["image/png"])


def test_a_sampled_loop():
    controller = lb.tustin(lb.diag([lb.pid(0.2448, 5.458), lb.pid(-0.0723, 6.278)]), 0.5)
    panel = Commissioning(lb.sample(lb.load("wood-berry"), 0.5), controller, limit=0.12, decouple=True)
    assert panel.response.y[:, 0].min() < -10


def test_an_unstable_loop_is_refused():
    with pytest.raises(lb.LoopbookError, match="Tune the loop"):
        Commissioning(controller=lb.diag([5, -1]))


def test_a_still_gives_its_verdict_first_and_only_the_controls_that_act():
    panel = Commissioning(limit=0.2, decouple=True)
    (caption,) = panel.plot().texts
    *verdict, setting = panel._repr_mimebundle_()["text/plain"].splitlines()
    assert verdict == panel.verdict.splitlines()
    assert "limit ± = 0.2" in setting and "decoupler" in setting
    assert "slow valve" not in setting and "rate" not in setting
    assert caption.get_position()[1] < min(axes.get_position().y0 for axes in caption.figure.axes)
