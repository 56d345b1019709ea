"""A panel changes in one step, and leaves its slow part until the slider rests."""

import sys
import threading

import pytest

from loopbook.methods.liu.dynamic_detuning import design as liu_design
from loopbook_widgets import Liu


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
