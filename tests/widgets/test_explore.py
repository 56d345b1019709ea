import math

import ipywidgets
import numpy as np
import pytest
from pytest import approx

import loopbook as lb
from loopbook_widgets import explore
from loopbook_widgets.number import Track
from pictures import shows_data

LAG = lb.delay(2) / (10 * lb.s + 1)
COLUMN = lb.load("wood-berry")


def pi_loop(kc=2.5, ti=10):
    return lb.Loop(LAG, lb.pid(kc, ti))


def plots(panel):
    return panel._all_plots()


def axes(panel):
    return [(plot.x, plot.y) for plot in plots(panel)]


def test_each_kind_of_knob_gets_its_control_and_its_start():
    def loop(kc, sign, bias, derivative, order, plant, form="PI"):
        return pi_loop(kc)

    knobs = {"sign": (-1, 1), "bias": 0.5, "derivative": True, "order": (1, 50, 1), "plant": {"a": LAG, "b": COLUMN}}
    panel = explore(loop, kc=(0.01, 100), form=["P", "PI"], labels={"kc": "gain"}, **knobs)
    tracks = [panel.controls[name].track for name in ("kc", "sign", "bias", "order")]
    assert tracks == [Track(0.01, 100), Track(-1, 1, 0.01), None, Track(1, 50, 1)]
    kinds = [type(panel.controls[name]) for name in ("form", "plant", "derivative")]
    assert kinds == [ipywidgets.Dropdown, ipywidgets.Dropdown, ipywidgets.Checkbox]
    assert (panel.kc, panel.form, panel.sign, panel.plant) == (1, "PI", 0, LAG)
    assert panel.controls["kc"].description == "gain"


def test_the_plots_and_the_verdict_are_those_of_the_closed_form():
    panel = explore(lambda k: lb.Loop(1 / lb.s, k), k=(0.1, 10))
    panel.k = 2
    outputs, moves, nyquist = (plot.marks[" 0"] for plot in plots(panel))
    assert outputs.y == approx(1 - np.exp(-2 * outputs.x), abs=5e-3)
    assert moves.y[1:] == approx(2 * np.exp(-2 * moves.x[1:]), abs=1e-2)
    assert nyquist.y == approx(-2 / nyquist.w)
    assert panel.verdict == "Stable. Gain margin ∞; phase margin 90°. Ms 1."


def test_the_axes_hold_still_until_a_menu_changes_or_they_are_rescaled():
    panel = explore(
        lambda kc, lag: lb.Loop(lb.delay(2) / (lag * lb.s + 1), lb.pid(kc, lag)), kc=(0.1, 10), lag=[10, 50]
    )
    first = axes(panel)
    for kc in (10, 0.1):
        panel.controls["kc"].value = kc
        assert axes(panel) == first
    panel.rescale()
    rescaled = plots(panel)[0].x.limits[1]
    assert rescaled > 5 * first[0][0].limits[1] and plots(panel)[0].marks[" 0"].y[-1] == approx(1, abs=0.02)
    panel.lag = 50
    assert plots(panel)[0].x.limits[1] > 3 * rescaled


@pytest.mark.parametrize("scale", [1e-3, 1e4])
@pytest.mark.parametrize("gain", [1, 20])
def test_the_time_axis_follows_the_plant_whether_or_not_it_starts_stable(scale, gain):
    panel = explore(lambda k=gain: lb.Loop(lb.delay(scale) / (scale * lb.s), k / 2), k=(0.1, 30))
    assert 5 < plots(panel)[0].x.limits[1] / scale < 50 and len(plots(panel)[0].marks[" 0"].y)


def test_a_refusal_is_a_message_and_any_other_error_propagates():
    panel = explore(lambda theta: lb.Loop(lb.delay(theta) / lb.s, 0.5 / (theta - 3) ** 2), theta=(-1, 4))
    panel.theta = -1
    assert "prediction" in panel.verdict and panel.loop is None and not any(plot.marks for plot in plots(panel))
    with pytest.raises(ZeroDivisionError):
        panel.controls["theta"].value = 3


@pytest.mark.parametrize(
    ("function", "arguments", "words"),
    [
        (pi_loop, {}, "its knobs"),
        (pi_loop, {"gain": (1, 2)}, "gain"),
        (pi_loop, {"kc": (2, 1)}, "low end first"),
        (pi_loop, {"kc": (1, math.inf)}, "finite"),
        (pi_loop, {"kc": (0.1, 10, 6)}, "a default"),
        (pi_loop, {"kc": "high"}, "list of choices"),
        (pi_loop, {"kc": (1, 9), "show": ["level"]}, "no signal 'level'"),
        (pi_loop, {"kc": (1, 9), "scenario": {"w": [(0, 0, 1)]}}, "no input 'w'"),
        (pi_loop, {"kc": (1, 9), "scenario": {"r": (0, 0, 1)}}, "list of"),
        (lambda kc: kc * LAG, {"kc": (1, 9)}, "returned a Transfer"),
        (lambda loop: pi_loop(), {"loop": (1, 9)}, "another name"),
    ],
)
def test_a_mistake_in_the_call_is_refused(function, arguments, words):
    with pytest.raises(lb.LoopbookError, match=words):
        explore(function, **arguments)


def test_several_loops_get_a_line_and_a_curve_each():
    panel = explore(
        lambda kc: {"mine": pi_loop(kc), "gentle": pi_loop(1)},
        kc=(0.1, 10),
        scenario=lb.Scenario(80, loads=[(0, 0, 1)]),
        note=lambda kc: f"kc is {kc:g}.",
    )
    panel.pinned = True
    panel.kc = 9
    mine, gentle, note = panel.verdict.splitlines()
    assert mine.startswith("mine: Unstable") and gentle.startswith("gentle: Stable. Gain margin 7.85")
    assert note == "kc is 9." and list(panel.loops) == ["mine", "gentle"] and panel.loop is panel.loops["mine"]
    assert {"mine", "gentle", "pinned"} <= set(plots(panel)[0].legend)


@pytest.mark.slow
@pytest.mark.parametrize("period", [0, 1])
def test_two_loops_have_a_picture_with_their_poles(period):
    def loop(factor=2.55):
        controller = lb.diag([lb.pid(0.96 / factor, 3.25 * factor), lb.pid(-0.19 / factor, 9.2 * factor)])
        return (
            lb.Loop(lb.sample(COLUMN, period), lb.tustin(controller, period)) if period else lb.Loop(COLUMN, controller)
        )

    panel = explore(loop, factor=(1, 6), show=["y", "u", "loci", "poles"])
    assert "Stable" in panel.verdict and shows_data(panel._repr_mimebundle_()["image/png"])


def smith(kc=2, delay=10):
    model = 1 / (5 * lb.s + 1)
    return lb.Diagram({
        "e": {"r": 1, "y": -1, "p": -1},
        "u": {"e": lb.pid(kc, 5)},
        "y": {"u": model * lb.delay(delay)},
        "p": {"u": model - model * lb.delay(10)},
    })  # fmt: skip


def test_a_smith_predictor_beside_a_plain_loop():
    def both(kc=2):
        return {"Smith": smith(kc), "PI": lb.Loop(lb.delay(10) / (5 * lb.s + 1), lb.pid(kc, 5))}

    panel = explore(both, kc=(0.1, 10), show=["y", "p", "loci"], break_at="u")
    curve = plots(panel)[0].marks["Smith 0"]
    assert curve.y == approx(1 - np.exp(-0.4 * np.maximum(curve.x - 10, 0)), abs=0.01) and curve.x[-1] > 25
    assert panel.verdict.startswith(
        "Smith: Stable. Gain margin ∞; phase margin 90°. Ms 1, at u. IAE 12.5.\nPI: Unstable"
    )
    assert list(plots(panel)[1].legend) == ["Smith"] and panel.code == ""


def test_a_diagram_that_grows_ends_early_unless_a_limit_holds_it():
    def loop(limit, gain=0.5):
        return lb.Diagram(
            {"v": {"w": gain, "level": -gain}, "flow": {"v": limit}, "level": {"flow": lb.delay(1) / lb.s}}
        )

    panel = explore(loop, limit={"none": 1, "valve": lb.Limits(-1, 1)}, gain=(0.1, 10), end=200)
    assert [plot.title for plot in plots(panel)] == ["Signal level", "Signal flow", "Nyquist plot"]
    panel.gain = 10
    free = plots(panel)[0].marks[" 0"]
    assert free.x[-1] < 20 and abs(free.y).max() > 3
    panel.limit = panel.controls["limit"].options[1][1]
    held = plots(panel)[0].marks[" 0"]
    assert held.x[-1] == 200 and abs(held.y).max() < 3
    panel.gain = 0.5
    assert panel.verdict.startswith("Stable") and "need not hold at a limit" in panel.verdict


def test_a_diagram_without_feedback_says_so_and_shows_its_delay():
    panel = explore(lambda k: lb.Diagram({"y": {"d": k * lb.delay(100) / (lb.s + 1)}}), k=(0.1, 10))
    assert "on no feedback loop" in panel.verdict and plots(panel)[0].marks[" 0"].y[-1] == approx(1, abs=0.01)


def test_a_panel_that_starts_at_a_refusal_recovers():
    panel = explore(lambda theta=-1: lb.Loop(lb.delay(theta) / lb.s, 0.5), theta=(-1, 2))
    assert "prediction" in panel._repr_mimebundle_()["text/plain"]
    with pytest.raises(lb.LoopbookError, match="prediction"):
        panel.checked_loop()
    panel.theta = 1
    assert "Gain margin 3.14" in panel.verdict and all(plot.marks for plot in plots(panel))
