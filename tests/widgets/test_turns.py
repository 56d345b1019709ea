"""A panel changes in one step, and leaves its slow part until the slider rests."""

import asyncio
import html
import re
import sys
import threading

import pytest

import loopbook as lb
import loopbook_widgets
from loopbook.methods.liu.dynamic_detuning import design as liu_design
from loopbook_widgets import JensenLoci, Liu
from loopbook_widgets.verdicts import PENDING


def gain_of(loop):
    return loop.controller(1j)[1, 1]


@pytest.mark.slow
def test_another_thread_never_reads_a_panel_that_is_half_changed():
    values = [4 + k / 10 for k in range(25)]
    panel = Liu(lambda2=values[0])
    expected = {value: gain_of(liu_design(panel.loop.plant, (2.5, value)).loop) for value in values}

    def drag():
        for value in values:
            panel.controls["lambda2"].value = value

    interval, seen = sys.getswitchinterval(), set()
    sys.setswitchinterval(1e-5)
    (mover := threading.Thread(target=drag)).start()
    try:
        while mover.is_alive():
            before, loop, design, after = panel.lambda2, panel.loop, panel.design, panel.lambda2
            assert loop is not None and design is not None
            if before == after:
                assert gain_of(loop) == pytest.approx(expected[before])
                seen.add(before)
    finally:
        mover.join()
        sys.setswitchinterval(interval)
    assert seen and panel.lambda2 == values[-1]


def shown(panel):
    """Return the verdict's words and every mark, without asking the panel for anything that would complete it."""
    marks = {
        (n, key): (mark.x.tolist(), mark.y.tolist())
        for n, plot in enumerate(panel._all_plots())
        for key, mark in plot.shown.items()
        if len(mark.x)
    }
    return html.unescape(re.sub("<[^>]*>", " ", panel._status.value)), marks


MOVES = [
    ("Start", {"coupling": 0.3}, "gain_margin", 4.0),
    ("Liu", {}, "lambda1", 4.0),
    ("Balchen", {"zeta2": 1, "zeta3": 1}, "zeta2", 0.9),
    ("Mayne", {"example": "wood-berry"}, "gain", 0.3),
    ("Tsay", {"stage": 2}, "y", 14.0),
    ("JensenDominance", {}, "gain", 0.1),
    ("JensenLoci", {}, "gain_margin1", 5.0),
    ("Tuner", {"plant": lb.load("wood-berry"), "methods": ["blt"]}, "factor", 0.8),
    ("Tanks", {}, "gamma1", 0.65),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "options", "slider", "value"), MOVES, ids=[move[0] for move in MOVES])
def test_a_drag_shows_nothing_stale_and_ends_as_if_code_had_set_the_slider(monkeypatch, name, options, slider, value):
    monkeypatch.setattr("loopbook_widgets.later._PAUSE", 0)
    panel = getattr(loopbook_widgets, name)(**options)
    _, before = shown(panel)

    async def drag():
        panel.controls[slider].value = value
        moving = shown(panel)
        await asyncio.sleep(0.01)
        return moving

    words, moving = asyncio.run(drag())
    final_words, final = shown(panel)
    assert PENDING in words and "✔" not in words and "table" in words.lower()
    assert PENDING not in final_words
    changed = [key for key in final if str(final[key]) != str(before.get(key))]
    assert any(key in moving for key in changed)
    assert not [key for key in changed if key in moving and str(moving[key]) == str(before.get(key))]
    panel.set()
    assert str(shown(panel)) == str((final_words, final))


def test_code_that_reads_a_moving_panel_gets_the_whole_result():
    panel = JensenLoci()

    async def drag():
        panel.controls["gain_margin1"].value = 5
        assert PENDING in shown(panel)[0]
        return panel.solution.gain_margins

    assert asyncio.run(drag()) == pytest.approx((5, 3), rel=1e-3)
    assert PENDING not in shown(panel)[0]
