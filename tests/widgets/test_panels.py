import os
import subprocess
import sys
from types import SimpleNamespace

import ipywidgets
import numpy as np
import pytest
from IPython.core.events import EventManager, available_events

import loopbook as lb
import loopbook_widgets as panels
from loopbook.drawing.readings import readings
from loopbook_widgets import later
from loopbook_widgets.number import Number
from loopbook_widgets.panels.basics import TOPICS
from loopbook_widgets.verdicts import graded_verdict
from pictures import shows_data

NAMES = ["Start", "Liu", "Balchen", "Mayne", "Tsay", "JensenInteraction", "JensenDominance", "JensenLoci", "Tuner"]
ROUNDS = int(os.environ.get("LOOPBOOK_ROUNDS", 40))


def build(name):
    if name in TOPICS:
        return panels.basics(name)
    if name == "Choosing":  # the other examples take long, and the lesson's tests have them
        panel = panels.Choosing()
        panel.controls["example"].options = ["strongly interacting", "unstable"]
        return panel
    return panels.Tuner(lb.load("wood-berry"), methods=["blt", "tsay"]) if name == "Tuner" else getattr(panels, name)()


def drawn(panel):
    plots = [plot for row in panel._plots for plot in row]
    return {
        (n, key): (m.x.tobytes(), m.y.tobytes())
        for n, plot in enumerate(plots)
        for key, m in plot.shown.items()
        if m.x.size
    }


def assert_current(panel):
    """What is shown must be what an emptied panel draws for this setting."""
    shown, verdict = drawn(panel), panel.verdict
    for plot in (plot for row in panel._plots for plot in row):
        plot.begin()
        plot.end()
    assert not drawn(panel)
    if getattr(panel, "snap", "off") == "off":  # snapping again moves the last digit
        panel.set()
        assert (drawn(panel), panel.verdict) == (shown, verdict)
    assert "nan" not in verdict.replace("dominan", "") and "went wrong" not in verdict


@pytest.mark.slow
def test_the_panels_need_no_pandas():
    # None in its place makes it look absent, as it is in the live site.
    code = "import sys; sys.modules['pandas'] = None; import loopbook_widgets as w; w.Balchen(); w.Tsay().set(x=0.1)"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'pandas' not in sys.modules"], check=True)


def test_in_a_live_notebook_lius_map_follows_the_panel(monkeypatch):
    shell = SimpleNamespace(kernel=SimpleNamespace(_allow_stdin=True), events=EventManager(None, available_events))
    at_once = drawn(panels.Liu(form="PID"))
    monkeypatch.setattr(later, "get_ipython", lambda: shell)
    panel = panels.Liu()
    panel.set(form="PID")
    assert "computing" in panel._map.title and "stable" not in panel._map.marks and "Stable" in panel.verdict
    shell.events.trigger("post_execute")
    assert drawn(panel) == at_once and shell.events.callbacks["post_execute"] == []


def ends(control):
    if isinstance(control, ipywidgets.Dropdown):
        return [option[1] if isinstance(option, tuple) else option for option in control.options]
    if isinstance(control, ipywidgets.Checkbox):
        return [True, False]
    if not control.is_bounded:
        return [0, -1e4, 1e4, control.value]
    return [control.track.low, control.track.high, control.value]


def usable(panel):
    return [control for control in panel.controls.values() if control.layout.display != "none" and not control.disabled]


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", [*NAMES, *TOPICS, "Commissioning", "Choosing", "Tanks"])
def test_every_control_to_its_ends_and_at_random(name):
    panel, rng = build(name), np.random.default_rng(0)
    assert drawn(panel)
    menu, *_ = panel.controls.values()
    for first in ends(menu):
        menu.value = first
        for control in usable(panel)[1:]:
            for value in ends(control):
                control.value = value
                assert_current(panel)
    for _ in range(ROUNDS):
        control = rng.choice(usable(panel))
        values = ends(control)
        if isinstance(control, Number) and not control.is_bounded:
            control.value = (control.value or 1) * rng.normal(1, 1)
        elif isinstance(control, ipywidgets.Dropdown | ipywidgets.Checkbox):
            control.value = values[rng.integers(len(values))]
        else:
            control.value = values[0] + (values[1] - values[0]) * rng.random() ** 3
        assert_current(panel)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES[1:-1])
@pytest.mark.parametrize("plant", ["vinante-luyben", "four-zones"])
def test_every_panel_takes_the_users_plant(name, plant):
    if (name, plant) == ("Liu", "four-zones"):
        with pytest.raises(lb.LoopbookError, match="2 × 2"):
            panels.Liu(lb.load(plant))
        return
    panel = getattr(panels, name)(lb.load(plant))
    assert drawn(panel) and (name == "JensenInteraction" or panel.loop.plant(1j) == pytest.approx(lb.load(plant)(1j)))
    assert shows_data(panel._repr_mimebundle_()["image/png"])


def test_code_sets_and_reads_a_panel():
    panel = panels.Liu(lambda1=5)
    panel.lambda2 = 3
    assert panel.loop.controller(1e9j)[0, 0].real == pytest.approx(0.18067, abs=1e-5)
    run = panel.loop.simulate(lb.Scenario(100, [(0, 0, 1)]), np.arange(0, 100, 0.5))
    assert panel._outputs.shown["now"].y[:, :200] == pytest.approx(run.y.T, abs=5e-3)
    panel.set(lambda1=100, lambda2=100)
    assert panel.lambda1 == 100 and "Unstable" in panel.verdict
    for wrong in ({"lambda3": 1}, {"form": "PD"}, {"lambda1": -1}, {"decouple": "yes"}):
        with pytest.raises(lb.LoopbookError):
            panel.set(**wrong)


@pytest.mark.parametrize("name", [*NAMES, *TOPICS, "Commissioning", "Tanks"])
def test_an_arrow_key_moves_every_slider_visibly(name):
    for key, control in build(name).controls.items():
        if track := getattr(control, "track", None):
            stops = [track.value_at(index) for index in range(track.last + 1)]
            assert 20 <= track.last <= 500 and [*map(track.index_of, stops)] == [*range(len(stops))], key


def test_a_pin_keeps_the_curves_until_the_example_changes():
    panel = panels.Liu()
    first = panel._outputs.shown["now"].y.copy()
    panel.pinned = True
    panel.lambda1 = 5
    assert (panel._outputs.shown["pinned now"].y == first).all() and (panel._outputs.shown["now"].y != first).any()
    assert "Pinned, with λ₁ 2.5: Stable" in panel._status.value and "Pinned" not in panel.verdict
    panel.example = "vinante-luyben"
    assert not panel.pinned and not panel._outputs.shown["pinned now"].y.size


def test_a_reading_gives_the_frequency_of_its_point():
    points = list(readings(panels.basics("one loop", gain=2.5, delay=2)._all_plots()[1]))
    w = np.array([float(words.split()[1].rstrip(",")) for *_, words in points])
    true = 0.25 * np.exp(-2j * w) / (1j * w)
    assert len(w) > 30 and [complex(x, y) for x, y, _ in points] == pytest.approx(true, abs=0.01)


def test_an_impossible_setting_empties_the_plots():
    panel = panels.Tsay(fail1=True)
    assert panel.loop is None and "no loop is closed" in panel.verdict and {n for n, _ in drawn(panel)} == {0}


def test_an_earlier_stage_moves_the_later_plane():
    panel = panels.Tsay(stage=2)
    before = drawn(panel)[0, "boundary"]
    panel.set(stage=1, x=60, y=-80)
    panel.stage = 2
    assert drawn(panel)[0, "boundary"] != before
    panel.snap = "high"
    assert panel.y / panel.x == pytest.approx(80)  # row 1 of GP leads with 80 P12 − P22


def test_the_same_request_gives_the_same_design():
    dragged = panels.JensenLoci(form="PI")
    for margin in (1.3, 9, 2, 3):
        dragged.gain_margin1 = margin
    assert dragged.solution.settings == panels.JensenLoci(form="PI").solution.settings


@pytest.mark.parametrize("gain", [0.15, 3, 30])
def test_the_dominance_plot_shows_the_peak_that_fails(gain):
    panel = panels.JensenDominance(gain=gain)
    assert (panel._indices.shown["perron"].y.max() > 1) == ("Perron test: FAILS" in panel.verdict)


def test_lius_outputs_do_not_depend_on_the_units_of_the_inputs():
    plants = [lb.load("wood-berry") @ lb.diag(units) for units in ([1, 1], [100, -0.03])]
    first, second = (panels.Liu(plant)._outputs.shown["now"].y for plant in plants)
    assert first == pytest.approx(second, abs=0.01) and first.min() > -0.8 and first.max() < 1.8


def test_the_editor():
    editor = panels.PlantEditor()
    editor.cells[0][1].value = "1/(s+1)(s+2)"
    with pytest.raises(lb.LoopbookError, match="row 1, column 2"):
        _ = editor.plant
    editor.cells[0][1].value = "2e^-3s/(4s+1)"
    assert editor.plant(0)[0, 1] == 2 and editor.plant.inputs == ("reflux", "steam")
    editor.menu.value = "boiler"
    editor._sizes[1].value = 5
    assert editor.plant.shape == (4, 5)


def test_the_editor_keeps_long_elements_and_hidden_modes():
    a = np.diag([1.0, *-np.arange(1, 31)])
    plant = lb.ss(a, np.vstack([[0, 0], np.ones((30, 2))]), np.ones((2, 31)))
    editor = panels.PlantEditor(plant)
    assert editor.plant is plant and editor.cells[0][0].value.startswith("⟨order 30")
    editor.cells[0][1].value = "0"
    assert editor.plant(1j)[:, 1].tolist() == [0, plant(1j)[1, 1]]
    assert lb.Loop(editor.plant, 1).stability().verdict == "unstable"


def test_a_loop_that_is_barely_stable_or_lacks_integrity_gets_no_tick():
    assert "✔" in panels.Liu()._status.value
    barely = panels.Liu(lambda2=0.5)
    assert "⚠ Stable" in barely._status.value and "nearly unstable" in barely.verdict
    # Loop 2 has the wrong sign by itself, and the right one only while loop 1 is closed.
    good, words = graded_verdict(lb.Loop(lb.matrix([[1, 2], [-2, -1]]) / (lb.s + 1), lb.diag([10, 2])), False)
    assert good is None and "Not stable if loop 1 fails" in words
