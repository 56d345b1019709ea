import json
import threading
from pathlib import Path

import numpy as np
import pytest

import loopbook as lb
from loopbook.cli import main
from loopbook.identification import simulated_test
from loopbook_widgets import PlantEditor, Workbench, later
from loopbook_widgets.workbench import flow

pytestmark = pytest.mark.slow
TANK = lb.matrix(2 * lb.delay(1) / (5 * lb.s + 1), time_unit="min")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("JPY_SESSION_NAME", raising=False)
    monkeypatch.setattr(Workbench, "_on_the_page", None)


@pytest.fixture
def live(monkeypatch):
    monkeypatch.setattr(flow, "is_in_notebook", lambda: True)


def gain(bench):
    return bench.loop.plant(0).real.item()


def test_undo_brings_back_settings_that_a_look_at_another_design_replaced(live):
    bench = Workbench(TANK)
    bench.tuner.set(ti1=18)
    bench.save("tank")
    assert "as changed by hand" in bench._bar.status.value
    assert "no unsaved changes" in Workbench(TANK)._bar.status.value
    bench = Workbench._on_the_page
    bench.tuner.set(ti1=19)
    bench.tuner.set(method="blt")
    assert bench.method == "blt" and "by hand" in bench._bar.status.value
    assert "Not yet saved" in Workbench(TANK)._bar.status.value
    bench = Workbench._on_the_page
    bench._bar.undo.click()
    assert (bench.method, bench.design.settings[0].ti) == ("yours", 19)


def test_settings_made_by_hand_outlast_an_edit_and_a_restart(live):
    bench = Workbench(TANK)
    bench.tuner.set(gain1=0.7, ti1=9)
    bench.editor.cells[0][0].value = "3 exp(-s) / (5 s + 1)"
    again = Workbench(TANK)
    assert (gain(again), again.method) == (3, "yours")
    assert again.loop.controller(1j) == pytest.approx(lb.pid(0.7, 9)(1j))
    assert bench.section("tuning").widget.children == (again.section("tuning").widget,)


def test_an_edit_that_is_still_in_the_queue_reaches_the_next_workbench(live):
    cell = Workbench(TANK).editor.cells[0][0]
    with later.TURN:  # as during a search, behind which the edit waits
        thread = threading.Thread(target=Workbench, args=[TANK])
        thread.start()
        thread.join(2)
        cell.value = "3 exp(-s) / (5 s + 1)"
    thread.join()
    assert gain(Workbench._on_the_page) == 3


def test_a_draft_gives_way_to_other_parameters_and_is_not_read_headless(live, monkeypatch):
    Workbench(TANK).editor.cells[0][0].value = "3 exp(-s) / (5 s + 1)"
    other = Workbench(2 * TANK)
    assert other.plant(0).real == 4 and "Undo" in other._bar.status.value
    other._bar.undo.click()
    assert gain(other) == 3
    monkeypatch.setattr(flow, "is_in_notebook", lambda: False)
    assert Workbench(2 * TANK).plant(0).real == 4


@pytest.mark.parametrize("text", ["{", "[]", json.dumps({"format": 2})])
def test_a_draft_that_cannot_be_read_is_left_alone(live, text):
    Path(".my-plant.draft.json").write_text(text)
    bench = Workbench(TANK)
    bench.editor.cells[0][0].value = "1/(s+"
    assert Path(".my-plant.draft.json").read_text() == text and "work is lost if" in bench._bar.status.value


@pytest.mark.parametrize("controller", [lb.pid(0.5), lb.pid(0.5, 4, 0.3), lb.pid(9, 1)], ids=["P", "PID", "unstable"])
def test_a_controller_from_elsewhere_opens_as_it_is(controller):
    lb.save(lb.Loop(TANK, controller), "theirs.toml")
    bench = Workbench("theirs.toml")
    assert bench.method == "yours" and bench.loop.controller(1j) == pytest.approx(controller(1j))


def test_a_sampled_design_opens_as_it_was_saved():
    bench = Workbench(lb.sample(TANK, 0.5))
    bench.tuner.set(ti1=9)
    bench.save("sampled")
    assert Workbench("sampled.toml").design.settings[0].ti == pytest.approx(9)


def test_a_controller_that_is_no_pid_is_not_dropped_in_silence():
    lb.save(lb.Loop(TANK, 1 / (lb.s + 1) ** 3), "theirs.toml")
    assert "controller was NOT opened" in repr(Workbench("theirs.toml").section("top").results)


def test_limits_and_weights_are_saved_with_a_design():
    bench = Workbench(TANK)
    bench._valves.fill([["0", "30", "100", "5"]])
    bench._weights.fill(["0.25", ""])
    bench.save("tank")
    again = Workbench("tank.toml")
    assert "-30 to +70 at 5 per min" in again.tuner.verdict
    # For one loop, μ is the peak of the weight times the complementary sensitivity.
    loop_gain = (again.loop.plant @ again.loop.controller)(1j * np.geomspace(0.01, 10, 2000))
    peak = float(again.section("robustness").results[0].rows[0][1][2:])
    assert peak == pytest.approx(0.25 * abs(loop_gain / (1 + loop_gain)).max(), rel=0.01)


def test_saving_writes_both_files_or_neither():
    Path("tank.csv").write_text("mine")
    bench = Workbench(TANK)
    with pytest.raises(lb.LoopbookError, match=r"tank\.csv exists already"):
        bench.save("tank")
    assert not Path("tank.toml").exists() and Path("tank.csv").read_text() == "mine"
    bench.editor.cells[0][0].value = "1/(s+"
    with pytest.raises(lb.LoopbookError, match="row 1, column 1"):
        bench.save("other")


@pytest.mark.parametrize("pairing", [[0, 0], [0], [1, 2], "1,0", 1])
def test_a_wrong_pairing_is_refused(pairing):
    with pytest.raises(lb.LoopbookError, match="is no pairing of a 2 × 2"):
        Workbench(pairing=pairing)


def test_a_record_among_the_parameters_keeps_the_order_of_its_columns():
    record = simulated_test(lb.matrix([[TANK, -2 * TANK]]), end=120, noise=0.002)
    table = np.column_stack([record.t, record.u, record.y])
    np.savetxt("log.csv", table, "%.4f", ",", header="time,a,b,y", comments="")
    bench = Workbench(data="log.csv", inputs="b,a", outputs="y", pairing=[0])
    assert bench.plant.inputs == ("b", "a") and gain(bench) == pytest.approx(-4, rel=0.02)


def test_the_simulated_record_is_ready_to_fit():
    bench = Workbench(TANK)
    bench.section("record").widget.children[0].click()
    record = bench.picker.record
    assert (record.inputs, record.outputs, record.time_unit) == (("reflux", "steam"), ("top", "bottom"), "min")


def test_a_smaller_grid_loses_nothing_of_a_file():
    plant = lb.matrix(lb.load("wood-berry"), input_spans=[100, 20], disturbance=lb.matrix([[1], [2]]))
    editor = PlantEditor(plant)
    editor._sizes[1].value = 1
    assert editor.plant.input_spans == (100,) and "disturbance model is left out" in editor._status.value
    editor._sizes[1].value = 2
    assert editor.plant is plant


def test_only_the_command_advises_force(capsys):
    lb.save(TANK, "tank.toml")
    with pytest.raises(lb.LoopbookError, match=r"replace it with overwrite=True\.$"):
        lb.save(TANK, "tank.toml")
    assert main(["tune", "wood-berry", "-o", "tank.toml"]) == 2
    assert "replace it with --force." in capsys.readouterr().err
