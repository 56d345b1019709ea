import numpy as np
from pytest import approx

from loopbook.analysis.boundaries import nested_rings
from loopbook.drawing import as_outline


def area(outline):
    x, y = outline.T
    return (x * np.roll(y, -1) - y * np.roll(x, -1)).sum() / 2


def test_circles_come_out_round_and_a_hole_takes_its_area_away():
    def depth(points):
        distance = np.hypot(*(points - 0.47).T)
        return (distance < 0.4).astype(int) + ((distance > 0.1) & (distance < 0.3))

    (disc,), ring = nested_rings(depth, 2)
    assert np.hypot(*(disc - 0.47).T) == approx(0.4, abs=2.5e-4)
    assert len(ring) == 2 and area(as_outline(ring)) == approx(np.pi * (0.3**2 - 0.1**2), rel=1e-3)


def test_a_tongue_is_followed_between_the_points_of_the_first_grid():
    def depth(points):
        x, y = points.T
        return ((x < 0.1) | ((abs(y - 0.515) < 0.006) & (x < 0.9))).astype(int)

    ((ring,),) = nested_rings(depth, 1)
    assert ring[:, 0].max() == approx(0.9, abs=2.5e-4)


def test_a_region_may_be_everything_or_nothing():
    everything, nothing = nested_rings(lambda points: np.ones(len(points), int), 2)
    assert area(as_outline(everything)) == approx(1) and as_outline(nothing).shape == (0, 2)
