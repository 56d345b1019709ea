"""The λ plane, against `Loop.stability` and `radius_test` on one design at a time."""

import numpy as np
import pytest
from matplotlib.path import Path

import loopbook as lb
from loopbook import delay, s
from loopbook.methods import liu as method
from loopbook.methods.liu import lambda_plane
from loopbook.methods.liu.lambda_plane import PROVED, STABLE, UNSTABLE
from loopbook.papers.liu import EXAMPLES
from plants import random_plant

REACH = 12
# In the logarithm of λ: 0.1 % of the plane's width, which is under half a pixel of the panel.
ASIDE = 0.005


def true_grade(plant, lambdas, form, decouple=False):
    design = method.design(plant, list(lambdas), form, decouple=decouple)
    if not design.loop.stability().stable:
        return UNSTABLE
    return PROVED if method.radius_test(design.paired).proves else STABLE


def regions(name, form, decouple):
    ranges = [(value / REACH, value * REACH) for value in EXAMPLES[name].lambdas]
    return lambda_plane.boundaries(EXAMPLES[name].plant, *ranges, form, decouple=decouple)


def drawn_grade(stable_and_proved, lambdas):
    return sum(
        sum(Path(np.log(ring)).contains_point(np.log(lambdas)) for ring in rings) % 2 for rings in stable_and_proved
    )


def either_side(ring, centre, most=25):
    """Yield a λ just inside and a λ just outside the middles of some edges that are not on the plane's frame."""
    corners = np.log(ring / centre) @ [1, 1j]
    middles, headings = (corners[1:] + corners[:-1]) / 2, np.diff(corners)
    edges = np.flatnonzero(np.maximum(abs(middles.real), abs(middles.imag)) < np.log(REACH) - ASIDE)
    for k in edges[:: len(edges) // most + 1]:
        left = 1j * headings[k] / abs(headings[k])
        yield [centre * np.exp([z.real, z.imag]) for z in (middles[k] + ASIDE * left, middles[k] - ASIDE * left)]


@pytest.mark.slow
@pytest.mark.parametrize("decouple", [False, True])
@pytest.mark.parametrize("form", ["PI", "PID"])
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_verdict_changes_at_each_boundary_and_holds_between_them(name, form, decouple):
    plant, centre = EXAMPLES[name].plant, np.array(EXAMPLES[name].lambdas)
    drawn = regions(name, form, decouple)
    edges = [
        (grade, pair)
        for grade, rings in zip((STABLE, PROVED), drawn, strict=True)
        for ring in rings
        for pair in either_side(ring, centre)
    ]
    # This one design is proved everywhere but in a corner, which the next test finds.
    assert edges or (name, form, decouple) == ("polymer-reactor", "PI", False)
    for grade, (inside, outside) in edges:
        assert true_grade(plant, inside, form, decouple) >= grade > true_grade(plant, outside, form, decouple)
    for lambdas in centre * REACH ** np.random.default_rng(0).uniform(-1, 1, (40, 2)):
        assert drawn_grade(drawn, lambdas) == true_grade(plant, lambdas, form, decouple)


@pytest.mark.parametrize(
    ("name", "form", "lambdas", "grade"),
    [
        ("wood-berry", "PID", (0.5, 10), UNSTABLE),  # a bay, where τD of loop 1 is large
        ("wood-berry", "PID", (11, 12), STABLE),  # a small patch inside the proved region
        ("polymer-reactor", "PI", (0.0251, 17.98), STABLE),  # the very corner
    ],
)
def test_the_small_features_are_real(name, form, lambdas, grade):
    assert drawn_grade(regions(name, form, False), lambdas) == true_grade(EXAMPLES[name].plant, lambdas, form) == grade


LAG = 1 / (5 * s + 1)
OTHER_PLANTS = {
    "no delay": lb.matrix([[LAG, 2 * LAG**2], [-LAG, LAG**2]]),
    "no interaction": lb.diag([delay(2) * LAG, -delay(1) * LAG]),
    "wrong pairing": lb.matrix([[1, 2], [1, 1]]) * delay(1) * LAG,
    "no lag": lb.matrix([[delay(1), 0.5 * delay(2)], [0.4 * delay(3), delay(2) * (4 * s + 1) * LAG]]),
    "resonant": lb.matrix([[delay(1) * LAG, 0.3 / (s**2 + 0.04 * s + 1)], [0.5 * LAG, delay(2) * LAG]]),
    "long cross delay": lb.matrix([[delay(0.1) * LAG, 0.6 * delay(60) * LAG], [0.7 * LAG, delay(0.1) * LAG]]),
} | {f"random {seed}": random_plant(seed, 2)[0] for seed in range(4)}


@pytest.mark.slow
@pytest.mark.parametrize("form", ["PI", "PID"])
@pytest.mark.parametrize("name", OTHER_PLANTS)
def test_other_plants_are_graded_as_each_design_is(name, form):
    plant, lambdas = OTHER_PLANTS[name], 3 * REACH ** np.random.default_rng(1).uniform(-1, 1, (30, 2))
    assert lambda_plane.grades(plant, lambdas, form).tolist() == [true_grade(plant, pair, form) for pair in lambdas]
