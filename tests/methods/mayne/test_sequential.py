from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import loopbook as lb
from loopbook.analysis.dominance import perron_radius
from loopbook.methods import mayne as method
from loopbook.methods.mayne.partial_loops import faulty, partial_loop
from loopbook.papers.mayne import examples as mayne
from plants import clockwise_turns, random_plant

HARD, COLUMN = lb.load("hidden-zero"), lb.load("wood-berry")
W = np.array([0.02, 0.3, 2.0])


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(2, 3), st.booleans())
def test_the_six_theorems_on_random_plants(seed, size, delays):
    plant, rng = random_plant(seed, size, delays)
    errors = mayne.theorems(plant, rng.uniform(0.3, 5, size).tolist())
    assert max(errors.values()) < 1e-4, errors


@given(st.integers(0, 10**6), st.permutations(range(4)))
def test_any_order_ends_at_the_same_closed_loop(seed, order):
    plant, rng = random_plant(seed, 4)
    gains = rng.uniform(0.1, 3, 4)
    found, difference = method.close_loops(plant, gains, W, order), np.eye(4) + plant(1j * W) * gains
    assert found.t.prod(axis=1) == pytest.approx(np.linalg.det(difference))
    assert found.seen[-1] == pytest.approx(np.linalg.solve(difference, plant(1j * W)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_encirclements_under_each_fault_match_the_sampled_loci(seed):
    plant, rng = random_plant(seed, 3)
    gains, compensator = rng.uniform(0.5, 5, 3).tolist(), method.column_operation(3, 0, 2, 0.4)
    faults = method.single_faults(3)
    verdict = method.analyze(plant, gains, compensator, faults)
    for fault, turns in zip([None, *faults], verdict.encirclements.values(), strict=True):
        t = method.close_loops(faulty(plant, fault), gains, np.linspace(0, 60, 30000), None, compensator).t
        assert turns == tuple(clockwise_turns(column) for column in t.T)


def test_reference_example():
    assert lb.Loop(HARD, 0.9).roots(3) == pytest.approx(
        np.array([-0.063859 + 1.69085j, -0.063859 - 1.69085j, -1.072283]), abs=1e-5
    )
    assert method.seen_zeros(lb.Loop(HARD, 0), 0) == pytest.approx([1])
    gains = [30 * mayne.LEAD, 10]
    assert method.close_loops(HARD @ mayne.CURE, gains, 1.0).t == pytest.approx(
        [15.694122 - 15.293882j, 2.563283 - 1.342626j]
    )
    assert not len(method.seen_zeros(partial_loop(HARD, gains, [0], mayne.CURE), 1, mayne.CURE))
    broken = partial_loop(HARD, gains, [0, 1], mayne.CURE, method.Fault("transducer", 0))
    assert broken.roots(1)[0] == pytest.approx(0.708204, abs=1e-6)


def test_tight_loops_pass_the_determinants_zero_on():
    plant = lb.matrix([[1 / (lb.s + 1), 2 / (lb.s + 3)], [1 / (lb.s + 1), 1 / (lb.s + 1)]])
    k = 1e5  # loop 2 sees the numerator (s + 1)(s + 3) + k (1 − s), with one root near 1 and one near k
    assert method.seen_zeros(lb.Loop(plant, lb.diag([k, 0])), 1) == pytest.approx(np.sort(np.roots([1, 4 - k, 3 + k])))


def test_a_zero_that_a_tight_loop_puts_far_out_is_seen():
    plant = lb.matrix([[1, 2], [1, 1]]) / (lb.s + 1)  # loop 2 sees the numerator s + 1 − k
    assert method.seen_zeros(lb.Loop(plant, lb.diag([1e6, 0])), 1) == pytest.approx([1e6 - 1])


@pytest.mark.parametrize("dynamic", [False, True])
def test_shaping_keeps_the_determinant_and_cuts_the_coupling(dynamic):
    plant, band = lb.load("ogunnaike-ray"), np.geomspace(0.002, 0.01, 8)
    compensator = method.triangularize(plant, band, dynamic=dynamic, diagonal=True)
    assert np.linalg.det(compensator(1j * W)) == pytest.approx(1)
    # The Perron radius measures coupling whatever the units, which differ widely in this plant.
    before, after = (perron_radius(plant(1j * band) @ k).max() for k in (np.eye(3), compensator(1j * band)))
    assert after < before / (100 if dynamic else 10)


def test_exchange_and_relabel():
    assert np.abs(method.exchange(2, 0, 1)(0)) == pytest.approx(np.array([[0, 1], [1, 0]]))
    assert method.relabel(COLUMN[:, [1, 0]]).inputs == ("reflux", "steam")


def test_the_design_keeps_the_margin_under_every_fault():
    plant, faults = lb.load("ogunnaike-ray"), method.single_faults(3)
    design = method.design(plant, 2.5, faults, phase_margin=0)
    margins = [partial_loop(plant, design.gains, range(3), None, f).margins()[2].gain_up for f in (None, *faults)]
    assert design.verdict.secure and min(margins) == pytest.approx(2.5)


def test_further_passes_restore_the_earlier_margins():
    found = method.design(COLUMN, 3, passes=6, phase_margin=0)
    assert found.gains == pytest.approx((0.672506, -0.0887394), rel=1e-4)


def test_a_forbidding_fault_and_failed_assumptions_are_named():
    with pytest.raises(lb.LoopbookError, match="transducer 1 failed"):
        method.design(COLUMN[:, [1, 0]], 2, method.single_faults(2), shapes=[lb.pid(1, 15)] * 2)
    assert [text[:2] for text in method.analyze(lb.load("tsay-1"), [lb.pid(0.1, 50), 0.1]).failed_assumptions] == [
        "A2",
        "A3",
    ]


def failures(transducers=(), actuators=()):
    return [method.Fault("transducer", i) for i in transducers] + [method.Fault("actuator", i) for i in actuators]


def built_by_hand(plant, gains, compensator, transducers, actuators):
    """Return the loop on a plant whose dead rows and columns are written as zeros."""
    size = range(plant.shape[0])
    broken = [[0 if i in transducers or j in actuators else plant[i, j] for j in size] for i in size]
    return lb.Loop(lb.matrix(broken), compensator @ lb.diag(list(gains)))


AT_ONCE = [((0, 1), ()), ((), (0, 2)), ((0,), (1,)), ((1,), (1,)), ((0, 2), (1,))]


def test_simultaneous_faults_match_loops_built_by_hand():
    verdicts = set()
    for seed in range(6):
        plant, rng = random_plant(seed, 3)
        gains, compensator = rng.uniform(1, 7, 3).tolist(), method.column_operation(3, 0, 2, 0.4 / (lb.s + 1))
        verdict = method.analyze(plant, gains, compensator, [failures(*case) for case in AT_ONCE])
        for case, name in zip(AT_ONCE, list(verdict.stable)[1:], strict=True):
            steps = [built_by_hand(plant, gains[:n] + [0] * (3 - n), compensator, *case).stability() for n in (1, 2, 3)]
            assert verdict.stable[name] == tuple(step.stable for step in steps)
            assert np.cumsum(verdict.encirclements[name]).tolist() == [step.unstable_roots for step in steps]
            verdicts.add(verdict.stable[name][-1])
    assert verdicts == {True, False}


@pytest.mark.slow
@pytest.mark.parametrize("case", [((0, 1), ()), ((), (0, 1)), ((0,), (1,))])
def test_faults_change_the_design_of_the_heaters(case):
    heaters, singles = mayne.EXAMPLES["three-heaters"], method.single_faults(3)
    free, single, double = (
        method.design(heaters.plant, 2.5, faults, shapes=heaters.shapes)
        for faults in ([], singles, [*singles, failures(*case)])
    )
    assert free.gains[1] > 1.2 * single.gains[1] and free.gains[2] > 1.9 * single.gains[2] > 3 * double.gains[2]
    # Alone, loop 3 is k exp(-6 s)/(10 s), which oscillates at k = 10 π/12.
    assert double.gains[2] == pytest.approx(10 * np.pi / 12 / 2.5)
    assert " and " in double.limited_by[2] and double.verdict.secure
    for design, stable in [(free, False), (single, True), (double, True)]:
        alone = built_by_hand(heaters.plant, [0, 0, design.gains[2] * heaters.shapes[2]], np.eye(3), *case)
        controllers = [k * shape for k, shape in zip(design.gains, heaters.shapes)]
        assert method.analyze(heaters.plant, controllers, faults=[failures(*case)]).secure == stable
        assert alone.stability().stable == stable


def test_a_list_of_one_fault_is_that_fault():
    fault = method.Fault("actuator", 1)
    alone, listed, twice = (
        method.analyze(COLUMN, [0.5, -0.5], faults=[case]) for case in (fault, [fault], (fault,) * 2)
    )
    assert alone == listed == twice


@pytest.mark.parametrize("case", [[], "transducer", [("transducer", 0)], failures([0, 2]), [method.Fault("pump", 0)]])
def test_a_case_that_is_no_fault_of_the_plant_is_refused(case):
    for call in (lambda: method.analyze(COLUMN, [0.5, -0.1], faults=[case]), lambda: method.design(COLUMN, 2, [case])):
        with pytest.raises(lb.LoopbookError, match="A fault"):
            call()


COUPLED = lb.matrix([[1, 1.35], [1, 1]]) / (lb.s + 1) ** 3


def outcome(function, *arguments, **options):
    try:
        return function(*arguments, **options).gains
    except lb.LoopbookError as error:
        return str(error)


@pytest.mark.parametrize("function", [method.design, method.remove_zeros])
@pytest.mark.parametrize("plant", [COUPLED, COLUMN])
def test_iterators_give_what_lists_give(function, plant):
    pairs = list(combinations(method.single_faults(2), 2))
    lists = {"gain_margin": [2.5, 3], "shapes": [1, 2], "order": [0, 1]}
    iterators = {name: iter(values) for name, values in lists.items()}
    expected = outcome(function, plant, faults=pairs, **lists)
    assert plant is COUPLED or len(expected) == 2  # two equal refusals alone would prove little
    assert outcome(function, plant, faults=map(iter, pairs), **iterators) == expected


def test_the_verdict_covers_every_fault_of_an_iterator():
    names = ["no fault", *map(str, method.single_faults(2))]
    assert list(method.design(COLUMN, 2.5, iter(method.single_faults(2))).verdict.stable) == names
    # Alone, loop 2 is 9/(s + 1)³, and 8 is its limit.
    verdict = method.analyze(COUPLED, iter([0.1, 9]), faults=method.Fault("transducer", 0), order=iter([1, 0]))
    assert verdict.stable["transducer 1 failed"] == (False, False)
    assert method.single_faults(2, "actuator") == method.single_faults(2)[2:]


@pytest.mark.parametrize("bad", [{"gains": 1}, {"gains": []}, {"order": 1}, {"order": [0, "1"]}, {"faults": 3}])
def test_an_argument_of_the_wrong_kind_is_refused(bad):
    with pytest.raises(lb.LoopbookError):
        method.analyze(COUPLED, **{"gains": [1, 1], **bad})
