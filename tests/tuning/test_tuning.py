"""`tune` in any units: its measures against independent ones, and what it promises of a design."""

import json
from functools import cache

import numpy as np
import pytest
from scipy import optimize

import loopbook as lb
import plants
from loopbook.analysis.interaction import pairings
from loopbook.cli import main
from loopbook.course.panel_defaults import liu_lambdas
from loopbook.methods import blt
from loopbook.methods.single_loop import close, unit_pi_controllers
from loopbook.model.pid import Settings, series_form
from loopbook.papers.plants import lagged
from loopbook.tuning import optimal
from loopbook.tuning.assessment import Proposal, assess
from loopbook.tuning.local_search import LocalSearch
from loopbook.tuning.scaled_ms import scaled_peak_sensitivity
from loopbook.tuning.scaling import standard_scenario
from loopbook.tuning.specification import specify
from tuning_plants import UNSTABLE_PAIR, in_other_units, settings_array, typical

s = lb.s
PLANTS = typical()
COLUMN = PLANTS["wood-berry"]


@cache
def tuned(name, form="PI"):
    return lb.tune(PLANTS[name], form=form)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("wood-berry", "PI"),
        ("wood-berry", "PID"),
        ("vinante-luyben", "PID"),
        ("ogunnaike-ray", "PI"),
        ("long lag", "PI"),
        ("twenty lags", "series"),
        ("tsay-1", "PI"),
        ("four tanks, crossed", "PI"),
        ("level and temperature", "PID"),
        ("unstable pair", "PI"),
    ],
)
def test_no_design_depends_on_the_units(name, form):
    plant, first, rng = PLANTS[name], tuned(name, form), np.random.default_rng(len(name + form))
    outputs, inputs = 10 ** rng.uniform(-4, 4, (2, plant.shape[0])) * rng.choice([-1, 1], (2, plant.shape[0]))
    time = 10 ** rng.uniform(-3, 3)
    second = lb.tune(in_other_units(plant, outputs, inputs, time), form=form)
    assert (second.recommended, list(second.designs)) == (first.recommended, list(first.designs))
    assert first.designs
    for method, design in first.designs.items():
        other = second.designs[method]
        back = settings_array(other) * np.column_stack([outputs * inputs, *[np.full(len(inputs), 1 / time)] * 3])
        assert back == pytest.approx(settings_array(design), rel=0.01), method
        controller = inputs[:, None] * other.loop.controller(0.3j / time) * outputs
        assert controller == pytest.approx(design.loop.controller(0.3j), rel=0.01), method
        assert (other.scaled_iae / time, other.scaled_ms) == pytest.approx((design.scaled_iae, design.scaled_ms), 0.01)
        assert len(other.warnings) == len(design.warnings)


def test_a_scenario_in_other_units_gives_the_same_optimum():
    first = optimal.design(COLUMN, lb.Scenario(300, [(0, 0, 1), (100, 1, 1)], [(200, 0, -0.1)]))
    other = in_other_units(COLUMN, [100, 1], [1e-3, 1], 60)
    second = optimal.design(other, lb.Scenario(18000, [(0, 0, 100), (6000, 1, 1)], [(12000, 0, -100)]))
    assert settings_array(second) * [[0.1, 1 / 60, 1, 1], [1, 1 / 60, 1, 1]] == pytest.approx(
        settings_array(first), rel=0.01
    )


def test_ms_without_units_has_the_reference_values():
    loops = [
        close(COLUMN, [Settings(0.375, 8.29), Settings(-0.075, 23.6)]),
        close(COLUMN, [Settings(0.2448, 5.458), Settings(-0.0723, 6.278)]),
        blt.design(PLANTS["ogunnaike-ray"]).loop,
    ]
    assert [scaled_peak_sensitivity(loop) for loop in loops] == pytest.approx([1.949, 2.495, 2.322], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wood-berry", "wood-berry, sampled", "ogunnaike-ray", "long lag", "tsay-1"])
def test_the_estimated_iae_is_that_of_a_full_simulation(name):
    spec, design = tuned(name).goal, tuned(name).designs["optimal"]
    search = LocalSearch(spec)
    cost, _ = search.cost(search.trial(design.settings, with_derivative=False))
    assert np.exp(cost) * search.dead_time[0] == pytest.approx(design.scaled_iae, rel=5e-3)


def test_the_gradients_are_those_of_differences():
    search = LocalSearch(specify(PLANTS["ogunnaike-ray"], form="series"))
    trial = search.trial([Settings(1.5, 9, 1, 0.3), Settings(-0.3, 8, 1, 0.2), Settings(3, 6, 0.4, 0.1)], True)

    def values(x):
        moved = trial._replace(x=x)
        return np.append(search.cost(moved)[0], search.constraints(moved, 2).slack)

    slopes = np.vstack([search.cost(trial)[1], search.constraints(trial, 2).jacobian])
    assert slopes == pytest.approx(optimize.approx_fprime(trial.x, values, 1e-7), abs=1e-4)


def test_no_setting_on_a_grid_beats_the_optimum_of_one_loop():
    comparison = tuned("lag and delay")
    loops = [
        lb.Loop(PLANTS["lag and delay"], lb.pid(k, t)) for k in np.linspace(1.3, 1.8, 11) for t in (2.8, 3.3, 4, 5)
    ]
    least = min(loop.simulate(comparison.scenario).iae[0] for loop in loops if loop.peak_sensitivity() <= 2)
    assert 0.97 * least < comparison.designs["optimal"].iae <= least


SOUND = [
    "wood-berry", "ogunnaike-ray", "long lag", "long delay", "twenty lags", "integrator", "unstable, short delay",
    "tsay-1", "unstable-reactor", "hidden-zero", "ill-conditioned", "wood-berry, sampled", "unstable pair",
]  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("name", SOUND)
def test_the_recommended_design_stands_half_and_twice_the_gain_in_each_loop(name):
    comparison = tuned(name)
    design, count = comparison.designs[comparison.recommended], PLANTS[name].shape[0]
    assert not design.warnings and min(margins.phase for margins in design.margins) >= 29
    for factors in [*(1 + np.eye(count)), *(1 - np.eye(count) / 2)]:
        assert lb.Loop(PLANTS[name], design.loop.controller @ np.diag(factors)).stability().stable
    assert design.loop.integrity().holds or not lb.analyze(PLANTS[name]).stable


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["wood-berry", "long lag", "long delay", "twenty lags", "integrator", "ill-conditioned", "wood-berry, sampled"],
)
def test_no_diagonal_design_within_the_bounds_beats_the_optimum(name):
    others = dict(tuned(name).designs)
    optimum = others.pop("optimal")
    feasible = [d for d in others.values() if d.precompensator is None and d.scaled_ms <= 2 and not d.warnings]
    assert feasible and all(optimum.scaled_iae <= design.scaled_iae for design in feasible)


def test_another_methods_design_takes_over_from_a_failed_search(monkeypatch):
    jensen = tuned("wood-berry").designs["jensen"]  # before the search is spoilt, since other tests share the result
    monkeypatch.setattr(optimal, "_multistart", lambda *_: None)
    assert optimal.optimise(specify(COLUMN), [jensen.settings]).scaled_iae < jensen.scaled_iae


@pytest.mark.slow
def test_the_optimum_does_not_depend_on_the_other_methods_asked_for():
    assert lb.tune(COLUMN, "optimal").designs["optimal"].settings == tuned("wood-berry").designs["optimal"].settings


def test_a_decoupled_design_says_which_stuck_valve_it_cannot_stand():
    comparison = tuned("wood-berry")
    tsay = comparison.designs["tsay"]
    assert tsay.integrity and tsay.cautions == ("It is not stable while reflux is stuck or at a limit.",)
    assert f"tsay: {tsay.cautions[0]}" in comparison.remarks() and not comparison.designs["blt"].cautions
    # With one valve left, the integrals move it at a rate whose sign decides.
    integral_gains = (1e-9 * tsay.loop.controller(1e-9)).real
    assert np.sign(np.diag(integral_gains @ COLUMN(0).real)).tolist() == [1, -1]


@pytest.mark.slow
def test_the_released_fields_keep_their_meaning():
    comparison = tuned("ogunnaike-ray")
    t, w = np.linspace(0, comparison.scenario.end, 20_001), np.geomspace(1e-3, 30, 4000)
    for design in comparison.designs.values():
        run = design.loop.simulate(comparison.scenario, t)
        assert design.iae == pytest.approx(np.trapezoid(np.abs(run.r - run.y), t, axis=0).sum(), rel=5e-3)
        sensitivity = np.linalg.inv(np.eye(3) + design.loop.plant(1j * w) @ design.loop.controller(1j * w))
        assert design.ms == pytest.approx(np.linalg.norm(sensitivity, 2, axis=(1, 2)).max(), rel=5e-3)
    assert comparison.designs["optimal"].scaled_iae < 0.6 * comparison.designs["blt"].scaled_iae


@pytest.mark.slow
def test_long_lags_and_integrators_get_useful_gains():
    # The usual rule for a lag of 1000 delays gives kc = 500, and for the integrator ti = 8 delays.
    for method in ("balchen", "mayne", "jensen", "tsay", "optimal"):
        assert 300 < tuned("long lag").designs[method].settings[0].kc < 800, method
    assert [3 < design.settings[0].ti / 7.4 < 20 for design in tuned("integrator").designs.values()] == [True] * 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "times"),
    [("wood-berry", [8, 14.4]), ("vinante-luyben", [7, 2.8]), ("polymer-reactor", [1.6, 1.801]), ("long lag", [8])],
)
def test_tune_and_the_methods_take_the_same_integral_times_from_simc(name, times):
    """SIMC gives min(τ, 8θ) for a lag τ behind a delay θ."""
    for method in ("balchen", "mayne", "tsay"):
        assert [pid.ti for pid in tuned(name).designs[method].settings] == pytest.approx(times), method
    assert [1 / (shape(1).item().real - 1) for shape in unit_pi_controllers(PLANTS[name])] == pytest.approx(times)


def test_a_lag_dominant_column_keeps_both_loops_at_work():
    column = PLANTS["umist-column"][:, [1, 0]]
    tsay = lb.tune(column, "tsay").designs["tsay"]
    assert not tsay.warnings and "40°" in tsay.note and min(abs(pid.kc) for pid in tsay.settings) > 100


@pytest.mark.parametrize("name", ["twenty lags", "long lag", "resonance", "Shell fractionator"])
def test_the_plant_settles_between_the_steps(name):
    plant = PLANTS[name]
    gap = standard_scenario(plant).loads[0][0] / plant.shape[0]
    assert lb.step(plant, [gap])[0] == pytest.approx(plant(0).real, rel=0.01)


def test_liu_starts_fast_enough_on_a_column_without_delays():
    assert max(liu_lambdas(PLANTS["column A"])) < 8  # the textbook's loops answer in a few minutes
    assert liu_lambdas(COLUMN) == (3.5, 6)  # twice (16.7 + 1)/10, and twice the delay of 3


def test_each_kind_of_fragility_is_named():
    def warnings(plant, *settings, precompensator=None):
        return " ".join(assess("", specify(plant), Proposal(settings, precompensator, "")).warnings)

    assert "gain margin of 1.57" in warnings(lb.delay(1) / s, Settings(1))  # π/2
    assert "downward gain margin of 1.5" in warnings(1 / (s - 1), Settings(1.5))
    assert "phase margin of 18" in warnings(1 / (s * (s + 1)), Settings(10))
    assert "Noise" in warnings(1 / (s + 1), Settings(1000, 1))
    assert "scaled Ms is 5.06" in " ".join(tuned("wood-berry").designs["balchen"].warnings)
    # Loop 2 alone has a limit of 8 on its gain, and loop 1 takes most of that gain away.
    coupled = lb.matrix([[1, 1], [0.9, 1]]) @ lb.diag([1 / (s + 1), 1 / (s + 1) ** 3])
    assert "with loop 1 in manual" in warnings(coupled, Settings(100), Settings(10))
    column = lb.matrix([[87.8, -86.4], [108.2, -109.6]]) * lagged(1, 75, 1)
    inverse = np.linalg.inv(column(0).real)
    shifted = warnings(column, Settings(30, 75), Settings(0.3, 75), precompensator=inverse)
    assert "at the inputs" in shifted and "margin" not in shifted


def test_nothing_is_recommended_if_nothing_is_sound():
    comparison = tuned("unstable, long delay")
    assert comparison.recommended is None and "PID" in comparison.reason and "FRAGILE" in comparison._repr_html_()
    assert comparison.designs["optimal"].warnings and "No design reached" in comparison.designs["optimal"].note
    assert "pairing=[0, 1]" in lb.tune(COLUMN, ["blt", "optimal"], pairing=[1, 0]).reason


@pytest.mark.slow
def test_a_plant_that_allows_no_integrity_still_gets_a_design():
    # With these gains every pairing has a negative relative gain or a negative minor.
    plant = lb.matrix([[1, 1, -0.1], [0.1, 2, -1], [-2, -3, 1]]) * lagged(1, 10, 1)
    comparison = lb.tune(plant, "optimal")
    assert not any(pairing.sound for pairing in pairings(plant))
    assert comparison.designs["optimal"].integrity is False and "integrity" not in " ".join(
        comparison.designs["optimal"].warnings
    )


def test_the_pairing_holds_the_unstable_poles():
    assert lb.analyze(UNSTABLE_PAIR).pairing == (0, 1) and lb.analyze(UNSTABLE_PAIR[:, [1, 0]]).pairing == (1, 0)
    assert lb.analyze(PLANTS["unstable-reactor"]).pairing == (0, 1)
    assert not tuned("unstable pair").warnings and not lb.tune(UNSTABLE_PAIR, "optimal", pairing=[1, 0]).designs


def test_a_long_run_of_a_shared_unstable_pole_is_measured():
    plant = lb.matrix([[1 / (2 * s - 1), 0.2 / (2 * s - 1)], [0.1 / (s + 1), 1 / (s + 1)]])
    loop, steps = lb.Loop(plant, lb.pid(20, 0.3)), [(0, 0, 1), (0, 1, 1)]
    short = loop.simulate(lb.Scenario(10, steps)).iae
    for end in (200, 50_000):
        assert specify(plant, lb.Scenario(end, steps)).iae(loop) == pytest.approx(short, rel=0.01)


def test_a_long_run_behind_a_precompensator_is_not_measured_as_a_diagonal_one():
    plant, steps = PLANTS["unstable-reactor"], [(0, 0, 1), (0, 1, 1)]
    loop = lb.Loop(plant, lb.matrix([[-100, 0], [-1.6, 1]]) * lb.pid(1, 1))
    short = loop.simulate(lb.Scenario(100, steps)).iae
    assert specify(plant, lb.Scenario(5000, steps)).iae(loop) == pytest.approx(short, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("bound", [8, 20])
def test_pid_keeps_the_noise_under_its_bound(bound):
    plant = lb.matrix(COLUMN, input_spans=[2, 1], output_spans=[10, 10])
    comparison = lb.tune(plant, ["liu", "balchen", "optimal"], form="PID", max_noise_gain=bound)
    assert len(comparison.designs) == 3
    for design in comparison.designs.values():
        at_high_frequency = np.abs(np.diag(design.loop.controller(1e9j))) * 10 / [2, 1]
        assert at_high_frequency.max() == pytest.approx(design.noise_gain) and design.noise_gain < bound * (1 + 1e-9)
        assert any(pid.td for pid in design.settings)
    assert comparison.designs["optimal"].noise_gain > 0.99 * bound


@pytest.mark.slow
def test_pid_beats_pi_and_the_series_form_lies_between():
    pi, series, pid = (tuned("wood-berry", form).designs["optimal"] for form in ("PI", "series", "PID"))
    assert pid.scaled_iae < series.scaled_iae < 0.85 * pi.scaled_iae
    for design in tuned("wood-berry", "series").designs.values():
        assert all(series_form(settings) for settings in design.settings)


@pytest.mark.parametrize("plant", [lb.delay(0.1) / s**2, 1 / (s**2 + 1)])
def test_pid_holds_what_pi_cannot(plant):
    assert not lb.tune(plant, "optimal").designs and lb.tune(plant, "optimal", form="PID").recommended == "optimal"


@pytest.mark.slow
def test_stated_spans_size_the_steps_and_weigh_the_outputs():
    def optimum(spans):
        plant = lb.matrix(COLUMN, input_spans=[2, 3], output_spans=spans)
        comparison = lb.tune(plant, "optimal")
        assert [
            abs(size) for *_, size in (*comparison.scenario.setpoints, *comparison.scenario.loads)
        ] == pytest.approx(np.array([*spans, 2, 3]) / 10)
        return comparison.designs["optimal"].loop.simulate(lb.Scenario(200, loads=[(0, 0, 1), (100, 1, 1)])).iae

    tight_top, tight_bottom = optimum([2, 20]), optimum([20, 2])
    assert tight_top[0] < tight_bottom[0] and tight_bottom[1] < tight_top[1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"form": "PD"}, "PID"),
        ({"max_sensitivity": 2, "max_scaled_sensitivity": 2}, "not both"),
        ({"max_scaled_sensitivity": 1}, "above 1"),
        ({"max_noise_gain": 0}, "above zero"),
        ({"scenario": 100}, "Scenario"),
        ({"scenario": lb.Scenario(9, loads=[(0, 2, 1)])}, "channel"),
    ],
)
def test_a_wrong_request_is_refused(options, words):
    with pytest.raises(lb.LoopbookError, match=words):
        lb.tune(COLUMN, **options)


@pytest.mark.parametrize("seed", range(3))
def test_a_random_plant_gets_a_sound_design_under_a_tighter_bound(seed):
    plant, _ = plants.random_plant(seed, 2, coupling=0.4)
    design = optimal.design(plant, max_scaled_sensitivity=1.5)
    assert 1.45 < scaled_peak_sensitivity(design.loop) <= 1.5 and design.loop.integrity().holds


def test_the_command_recommends_warns_and_saves(capsys, tmp_path):
    command = ["tune", "wood-berry", "--form", "PID", "--method", "balchen"]
    assert main([*command, "--method", "liu", "--json", "-o", str(tmp_path / "best.toml")]) == 0
    printed = json.loads(capsys.readouterr().out)
    balchen, liu = printed["designs"]
    assert printed["recommended"] == "liu" and balchen["warnings"] and not liu["warnings"]
    saved = lb.diag([lb.pid(*(loop[key] for key in ("kc", "ti", "td", "tf"))) for loop in liu["loops"]])
    assert lb.load_design(tmp_path / "best.toml").controller(1j) == pytest.approx(saved(1j))
    for name in ("fragile.toml", "fragile.csv"):
        assert main([*command, "-o", str(tmp_path / name)]) == 0
        assert balchen["warnings"][0] in (tmp_path / name).read_text(encoding="utf-8")
    assert "FRAGILE" in capsys.readouterr().out and lb.load_design(tmp_path / "fragile.toml").stability()
    lb.save(PLANTS["unstable, long delay"], tmp_path / "hard.toml")
    assert main(["tune", str(tmp_path / "hard.toml"), "-o", str(tmp_path / "none.csv")]) == 2
    assert not (tmp_path / "none.csv").exists()


def test_a_design_that_gives_up_an_output_is_not_recommended():
    g = lb.delay(1) / (10 * lb.s + 1)
    comparison = lb.tune(lb.matrix([[g, 0.99 * g], [0.99 * g, g]]), ["blt", "optimal"])
    assert "switched off" in " ".join(comparison.designs["optimal"].warnings)
    for design in comparison.designs.values():
        reached = np.diag(design.loop.step([comparison.scenario.end]).y[0]).min()
        assert any("switched off" in warning for warning in design.warnings) == (reached < 0.3)
    assert comparison.recommended != "optimal"


@pytest.mark.parametrize("gain", [1e-4, 1e-5])
def test_a_large_tank_gets_a_design_and_time_to_settle(gain):
    tank = lb.matrix(gain * lb.delay(2) / lb.s, input_spans=[100], output_spans=[100])
    comparison = lb.tune(tank, ["optimal"])
    before_the_load = 0.999 * comparison.scenario.loads[0][0]
    assert comparison.designs[comparison.recommended].loop.step([before_the_load]).y.item() == pytest.approx(
        1, abs=0.05
    )


def test_a_zero_at_the_origin_needs_another_input():
    assert "cannot set every output" in lb.tune(lb.s * lb.delay(1) / (lb.s + 1) ** 2).reason


def test_the_advice_names_no_flag_of_the_command():
    unstable = PLANTS["unstable, long delay"]
    advice = [
        lb.tune(unstable, "optimal", max_noise_gain=0.5).reason,
        lb.tune(unstable, "optimal", max_sensitivity=1.2).skipped["optimal"],
    ]
    for words, remedy in zip(advice, ("maximum noise gain", "bound the scaled Ms")):
        assert remedy in words and "--" not in words
