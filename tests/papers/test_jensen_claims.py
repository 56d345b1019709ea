"""Jensen's ledger judges him by his own definitions, and fails when a method does."""

from dataclasses import replace

import numpy as np
import pytest

import loopbook as lb
from loopbook.methods import jensen
from loopbook.papers import plants
from loopbook.papers.jensen import examples


def gain_rows(ledger):
    return [claim for claim in ledger if claim.where.startswith("table") and "gain margins at" in claim.quantity]


@pytest.mark.slow
def test_the_21_rows_meet_his_tolerance_and_say_what_we_assumed():
    rows = gain_rows(lb.reproduce("jensen"))
    assert len(rows) == 21 and sum(len(row.computed) for row in rows) == 58 and all(row.holds for row in rows)
    assert [(row.where, row.printed) for row in rows if row.verdict != "agrees"] == [("table 5.9", "3, 4")]
    for row in rows:
        assert "our inference" in row.note and "classical margins" in row.note
        assert ("reconstruction" in row.note) == (row.where != "table 5.9")


def test_the_real_part_fits_58_printed_gains_and_the_magnitude_40():
    held = jensen.hold_approximation(plants.EVAPORATOR @ examples.COMPENSATORS["evaporator"], examples.PERIOD)
    rows = [(examples.COMPENSATED["wood-berry"], *row) for row in examples.TABLE_5_9]
    for margins, continuous, discrete in examples.TABLES_5_4_AND_5_6:
        rows += [(held, margins, continuous), (examples.COMPENSATED["evaporator"], margins, discrete)]
    loops = [lb.Loop(plant, lb.diag(examples.as_gains(gains))) for plant, _, gains in rows]
    points = np.hstack([jensen.nearest_points(loop) for loop in loops])
    wanted = 1 / np.hstack([margins for _, margins, _ in rows])
    assert [sum(np.abs(wanted - reading) < 0.1) for reading in (-points.real, np.abs(points))] == [58, 40]


@pytest.mark.slow
def test_his_pairwise_test_gives_15_of_his_16_entries():
    records = [claim for claim in lb.reproduce("jensen") if claim.printed.startswith("dominant: ")]
    printed = [word == "yes" for claim in records for word in claim.printed.removeprefix("dominant: ").split(", ")]
    passes = np.hstack([claim.computed for claim in records]) < 1
    assert (len(printed), printed.count(False), sum(passes == printed)) == (16, 4, 15)


@pytest.mark.slow
def test_every_record_pins_its_value():
    assert all(claim.pinned for claim in lb.reproduce("jensen") if claim.verdict != "unverifiable")


def lose_settings(solution):
    return replace(solution, settings=tuple(replace(settings, kc=np.nan) for settings in solution.settings))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "name", "spoil", "words"),
    [
        (jensen, "solve", lose_settings, "PI by our solver"),
        (
            jensen,
            "iterate",
            lambda run: replace(run, constants=run.constants * np.nan),
            "PI by the thesis' iteration",
        ),
        (jensen, "nearest_points", lambda points: points * np.nan, "table 5.9, row 5"),
        (jensen, "analyze", lambda verdict: replace(verdict, stable=None), "figure 5.27"),
    ],
)
def test_the_ledger_fails_if_a_method_returns_nothing_of_use(module, name, spoil, words, monkeypatch):
    method = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments, **options: spoil(method(*arguments, **options)))
    with pytest.raises(lb.LoopbookError, match=words):
        lb.reproduce("jensen").check()
