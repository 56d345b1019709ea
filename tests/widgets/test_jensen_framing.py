import numpy as np
import pytest

from loopbook_widgets import JensenDominance, JensenInteraction, JensenLoci


def shares(plot, key):
    """Return where a mark's points lie in the window, from 0 to 1 along each axis."""
    mark = plot.marks[key]
    return plot.x.share(mark.x), plot.y.share(mark.y)


def inside(plot, key):
    x, y = shares(plot, key)
    assert x.size  # or else all() would hold for an empty mark
    return (np.abs(x - 0.5) <= 0.5 + 1e-9) & (np.abs(y - 0.5) <= 0.5)


@pytest.mark.parametrize("example", ["fast-cross", "one-way", "wood-berry", "ogunnaike-ray"])
def test_the_interaction_plots_hold_their_curves_and_are_filled(example):
    panel = JensenInteraction(example=example)
    pairings, outputs = panel.controls["pairing"].options, panel.controls["output"].options
    for pairing in pairings:
        for _, output in outputs:
            panel.set(pairing=pairing, output=output)
            assert inside(panel._quotient, "κ").all() and inside(panel._gains, "row").all()
            loci = [key for key in panel._array.marks if key[:-1] == "locus "]
            x, y = np.hstack([shares(panel._array, key) for key in loci])
            assert all(inside(panel._array, key).all() for key in loci) and max(np.ptp(x), np.ptp(y)) > 0.7


def test_an_input_keeps_its_colour_under_every_pairing():
    first, second = (JensenInteraction(example="ogunnaike-ray", pairing=order) for order in ("1, 2, 3", "2, 3, 1"))
    assert second._gains.marks["row"].y == pytest.approx(first._gains.marks["row"].y)
    assert second._gains.marks["row"].names == ("u1", "u2 (paired)", "u3")


@pytest.mark.parametrize(("pairing", "words"), [("1, 2, 3", "κ is 0"), ("1, 3, 2", "κ is infinite")])
def test_a_quotient_that_a_log_scale_cannot_show_is_put_in_words(pairing, words):
    panel = JensenInteraction(example="evaporator", pairing=pairing, output=3)
    assert panel._quotient.marks["note"].words[0].startswith(words)


@pytest.mark.parametrize("view", ["direct", "inverse", "eigenvalues"])
@pytest.mark.parametrize("example", ["wood-berry", "evaporator", "unstable-reactor", "unbalanced"])
def test_the_bands_show_every_locus_and_hold_still(example, view):
    panel = JensenDominance(example=example, view=view)
    assert all(inside(panel._bands, key).any() for key in ("locus 0", "locus 1", "critical"))
    window = panel._bands.x, panel._bands.y
    panel.set(gain=3, k12=0.5)
    assert (panel._bands.x, panel._bands.y) == window


def test_a_key_step_suits_the_row_of_the_compensator():
    boxes = JensenDominance(example="unstable-reactor").controls
    assert [boxes[name].track.step for name in ("k11", "k12", "k21", "k22")] == pytest.approx([10, 10, 0.1, 0.1])


@pytest.mark.parametrize("margin", [1.2, 20])
@pytest.mark.parametrize("example", ["wood-berry", "evaporator", "unstable-reactor"])
def test_the_points_where_margins_are_read_are_in_view(example, margin):
    panel = JensenLoci(example=example, gain_margin1=margin, gain_margin2=margin)
    assert inside(panel._loci, "gain").all() and inside(panel._loci, "critical").all()
