"""The key steps, the written answers, and the teacher's pages."""

import csv
import inspect
import re

import numpy as np
import pytest
import tomli_w

import classroom
import loopbook as lb
from classroom import answer_cell, hand_in, records
from loopbook.analysis.transmittance import exact_loci
from loopbook.cli import ASSIGNMENTS, main
from loopbook.course import calculations, variants
from loopbook.course.panel_defaults import opening
from loopbook.methods import blt, rules
from loopbook.methods.balchen import locus_margins

G, K, W = lb.load("wood-berry"), [0.5, -0.1], 0.4


def polar(value):
    return [abs(value), np.angle(value, deg=True)]


def test_seen_plant_is_the_exact_locus_at_unit_gain():
    expected = exact_loci(lb.Loop(G, lb.diag([1, K[1]])), [W])[0, 0]
    assert calculations.seen_plant(G, W, K) == pytest.approx(polar(expected))


def test_the_ideal_controllers_give_the_desired_responses():
    g, h = G(0.1).real, [0.7, 0.45]
    loop_gain = g @ np.diag(calculations.ideal_controllers(G, 0.1, h))
    assert np.diag(np.linalg.solve(np.eye(2) + loop_gain, loop_gain)) == pytest.approx(h)


def test_the_locus_point_is_the_librarys():
    plant, gains = lb.load("ogunnaike-ray"), [1, -0.2, 2]
    expected = locus_margins.locus(lb.Loop(plant, lb.diag(gains)), [W])[0]
    assert calculations.locus_point(plant, W, gains) == pytest.approx(polar(expected))


def test_the_return_differences_multiply_to_the_determinant():
    g, (first, second) = G(1j * W), calculations.close_in_turn(G, W, K)
    assert first == pytest.approx(abs(1 + K[0] * g[0, 0]))
    assert first * second == pytest.approx(abs(np.linalg.det(np.eye(2) + g @ np.diag(K))))


def test_the_boundary_point_puts_a_root_on_the_axis():
    a, b = calculations.boundary_point(G, W)
    assert np.abs(lb.Loop(a * G[0, 0] + b * G[0, 1], 1).roots() - 1j * W).min() < 1e-8


@pytest.mark.parametrize("gains", [[[87.8, -86.4], [108.2, -109.6]], [[1e-7, 3e5], [1, 2]], [[0.7, 0], [1, 2]]])
def test_elements_with_the_same_dynamics_have_no_boundary_point(gains):
    with pytest.raises(lb.LoopbookError, match="different lags"):
        calculations.boundary_point(lb.matrix(gains) * lb.delay(1) / (75 * lb.s + 1), W)


def test_the_boundary_point_follows_the_units_of_the_inputs():
    units = np.array([1e-9, 1e3])
    assert calculations.boundary_point(G @ np.diag(units), W) * units == pytest.approx(
        calculations.boundary_point(G, W)
    )


def test_jensens_steps_converge_as_newtons_do():
    w, gains, misses = [1.6, 0.56], K, []
    for _ in range(3):
        gains = calculations.next_gains(G, w, gains, 2)
        misses.append(np.abs(np.diag(exact_loci(lb.Loop(G, lb.diag(gains)), w)).real + 1 / 2).max())
    assert misses[1] < misses[0] ** 2 * 10 and misses[2] < 1e-6


@pytest.mark.parametrize("name", ASSIGNMENTS)
def test_each_assignment_has_a_key_step_and_a_written_answer(name):
    exercises = classroom.built_in(name).exercises
    assert sum("BEGIN SOLUTION" in inspect.getsource(e.function.code) for e in exercises if e.quantity) == 1
    assert [sum(e.points for e in exercises if e.written == kind) for kind in (False, True)] == [15, 3]


@pytest.mark.slow
def test_the_written_question_of_choosing_has_its_facts_right():
    for student in "abcd":
        plant = variants.variant(classroom.built_in("choosing"), "5eed" * 16, student).plant
        simc, luyben = rules.simc(plant).loop, blt.design(plant).loop
        end = -20 / plant.poles().real.max()
        assert simc.step([end]).iae.sum() < luyben.step([end]).iae.sum()
        assert simc.peak_sensitivity() > luyben.peak_sensitivity()


@pytest.mark.slow
@pytest.mark.parametrize("student", "ab")
def test_the_written_question_of_balchen_has_its_facts_right(student):
    plant = variants.variant(classroom.built_in("balchen"), "5eed" * 16, student).plant
    g, start = plant(0).real, opening("Balchen", plant).controller
    assert all(1.5 < 1 - g[0, j] * g[j, 0] / (g[0, 0] * g[j, j]) < 2 for j in (1, 2))

    def halved(*loops):
        return lb.Loop(plant, start @ lb.diag([0.5 if i in loops else 1 for i in (1, 2, 3)]))

    assert [halved(*loops).stability().stable for loops in ([], [2], [3], [2, 3])] == [False, False, False, True]
    assert locus_margins.margins(halved(1)).gain_db < locus_margins.margins(halved()).gain_db


def test_a_worked_design_has_its_reasoning_and_rounded_settings(books):
    cell = answer_cell(books[0], "lambdas")
    reasoning = "".join(books[0]["cells"][books[0]["cells"].index(cell) - 1]["source"])
    assert "That is at λ = " in reasoning and "✓ total IAE" in reasoning
    settings = [float(number) for number in re.findall(r"-?[0-9][0-9.e+-]*", cell["source"][0])]
    assert len(settings) == 4 and settings == [float(f"{number:.3g}") for number in settings]


def type_marks(folder, marks, delimiter=","):
    """Mark the written answers in the sheet, and save it as a spreadsheet would: without leading zeros."""
    with open(folder / "grades.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    with open(folder / "grades.csv", "w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), delimiter=delimiter)
        writer.writeheader()
        for row, typed in zip(rows, marks):
            writer.writerow(row | {"id": row["id"].lstrip("0")} | typed)


def test_written_answers_are_read_on_one_page_and_marked_in_the_sheet(books, tmp_path, capsys):
    records(books[0])["why"]["answer"] = "Slower, <script>since</script> κ is 0.3."
    books[2]["cells"].remove(answer_cell(books[2], "why"))
    handed = hand_in(tmp_path, {f"{n}.ipynb": book for n, book in enumerate(books)})
    rows = classroom.grade(tmp_path, handed)
    assert [(row["why"], row["total"], row["max"]) for row in rows] == [("", "15.0", "15.0")] * 3
    page = (tmp_path / "grades-written.html").read_text(encoding="utf-8")
    assert "Ada Lovelace (007)</h3>" in page and "&lt;script&gt;since" in page and "Ben Öst (008)</h3>" in page
    assert "No answer from:</b> Cy Liu" in page

    type_marks(tmp_path, [{"why": "2,5"}, {"open": "1"}, {}], ";")
    again = ["grade", str(handed), "--key", str(tmp_path / "out/key.toml"), "-o", str(tmp_path / "grades.csv")]
    assert main([*again, "--force"]) == 2 and "marks that you typed" in capsys.readouterr().err
    for _ in range(2):  # the new sheet serves as the marks in its turn
        rows = classroom.grade(tmp_path, handed, "--force", "--marks", str(tmp_path / "grades.csv"))
        assert [(row["total"], row["max"], row["status"]) for row in rows] == [
            ("17.5", "18.0", "ok"),
            ("15.0", "18.0", "unmarked: why"),
            ("15.0", "18.0", "incomplete: no answer to why"),
        ]
    assert "Its others differ now for 008." in capsys.readouterr().out
    assert "17.5 of 18 points." in (tmp_path / "grades-feedback" / "007.html").read_text(encoding="utf-8")


def test_what_people_wrote_stays_text_on_every_page(tmp_path):
    hostile = "<script>{{ 7 * 7 }}"
    exercise = {"name": "items", "points": 1, "prompt": hostile, "model_answer": hostile}
    definition = {"name": "own", "title": hostile, "G": [["exp(-s) / (5 s + 1)"]], "exercise": [exercise]}
    (tmp_path / "own.toml").write_text(tomli_w.dumps(definition))
    assert classroom.assign(tmp_path, tmp_path / "own.toml", f"id,name\na,{hostile}\nb,{hostile}\n") == 0
    book = classroom.work_through(tmp_path / "out/solutions/a/own.ipynb")
    classroom.grade(tmp_path, hand_in(tmp_path, {"a.ipynb": book}))
    # The title counts twice. The page of written answers has the prompt twice too, two answers and two names.
    for name, count in {"feedback/a.html": 4, "summary.html": 3, "written.html": 8}.items():
        page = (tmp_path / f"grades-{name}").read_text(encoding="utf-8")
        assert "<script" not in page and page.count("&lt;script&gt;{{ 7 * 7 }}") == count


def test_a_mark_does_not_outlive_its_answer_and_edits_are_kept(books, tmp_path):
    classroom.grade(tmp_path, hand_in(tmp_path, {f"{n}.ipynb": book for n, book in enumerate(books)}))
    type_marks(tmp_path, [{"why": "3"}, {"why": "2", "open": "1"}, {"why": "1"}])
    typed = (tmp_path / "grades.csv").read_bytes()
    records(books[0])["why"]["answer"] = "No idea."
    handed = hand_in(tmp_path, {"0.ipynb": books[0]})
    first, second, _ = classroom.grade(tmp_path, handed, "--force", "--marks", str(tmp_path / "grades.csv"))
    assert (first["total"], first["status"]) == ("15.0", "unmarked: why has changed since you gave it 3")
    assert second["total"] == "17.0" and (tmp_path / "grades-kept-1.csv").read_bytes() == typed


def test_students_007_and_7_each_keep_their_own_written_mark(tmp_path):
    assert classroom.assign(tmp_path, "basics", "id\n007\n7\n") == 0
    pair = {f"{n}.ipynb": classroom.work_through(tmp_path / f"out/solutions/{n}/basics.ipynb") for n in ("007", "7")}
    records(pair["7.ipynb"])["why"]["answer"] = "Other words."
    classroom.grade(tmp_path, handed := hand_in(tmp_path, pair))
    type_marks(tmp_path, [{"id": "007", "why": "3"}, {"why": "1"}])
    rows = classroom.grade(tmp_path, handed, "--force", "--marks", str(tmp_path / "grades.csv"))
    assert [(row["total"], row["status"]) for row in rows] == [("18.0", "ok"), ("16.0", "ok")]


def test_the_sheet_of_another_assignment_is_refused(books, tmp_path, capsys):
    (tmp_path / "other.csv").write_text("id,pairing,why,total,status\n007,2,3,5,ok\n")
    words = ["--key", str(tmp_path / "out/key.toml"), "--marks", str(tmp_path / "other.csv")]
    assert main(["grade", str(hand_in(tmp_path, {})), *words, "-o", str(tmp_path / "new.csv")]) == 2
    assert "another assignment" in capsys.readouterr().err


@pytest.mark.parametrize("typed", [{"why": "4"}, {"why": "-1"}, {"why": "good"}, {"why": "1", "id": "9"}])
def test_a_wrong_mark_is_refused_by_its_row(books, tmp_path, capsys, typed):
    classroom.grade(tmp_path, handed := hand_in(tmp_path, {}))
    type_marks(tmp_path, [{}, typed, {}])
    words = ["--key", str(tmp_path / "out/key.toml"), "--marks", str(tmp_path / "grades.csv")]
    assert main(["grade", str(handed), *words, "-o", str(tmp_path / "new.csv")]) == 2
    assert "grades.csv, row 3" in capsys.readouterr().err and not (tmp_path / "new.csv").exists()


def test_the_summary_has_the_spread_and_the_limits_most_often_missed(books, tmp_path):
    for book in books[:2]:  # a tenth of the gain is far too slow, and misses nothing else
        record = records(book)["lambdas"]
        record["answer"] = [[f"0.1 ({cell})" for cell in row] for row in record["answer"]]
    records(books[1])["open"]["answer"] = [["1e9", "0"], ["0", "1e9"]]
    classroom.grade(tmp_path, hand_in(tmp_path, {f"{n}.ipynb": book for n, book in enumerate(books)}))
    words = " ".join(re.sub("<[^>]*>", " ", (tmp_path / "grades-summary.html").read_text(encoding="utf-8")).split())
    assert "mean is 10.7 and their median 11." in words and "the lowest 6 and the highest 15" in words
    assert "missed by lambdas total IAE 2 of 3 open stability 1 of 3 To look at" in words
