import copy
import json
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from dataclasses import replace
from pathlib import Path

import nbformat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import classroom
import loopbook as lb
from classroom import records
from loopbook.cli import ASSIGNMENTS, main
from loopbook.course import attribution, submissions, variants
from loopbook.course.key import read_key
from loopbook.course.task import as_data, mark
from loopbook.papers import PAPERS, liu

ROSTER = "ID;Name\n007;Ada\n008;=cmd()\n009;<b>Cy</b>\n../../up;Di\n" + "".join(f"s{n};\n" for n in range(6))


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    folder = tmp_path_factory.mktemp("course")
    assert classroom.assign(folder, "liu", ROSTER) == 0
    return folder


@pytest.fixture(scope="module")
def solved(course):
    books = [classroom.work_through(path) for path in sorted((course / "out" / "solutions").glob("*/liu.ipynb"))]
    return {book["metadata"]["loopbook"]["id"]: book for book in books}


@pytest.mark.slow
@pytest.mark.parametrize("paper", ASSIGNMENTS)
def test_worked_solutions_earn_everything_and_a_classmates_design_nothing(tmp_path, paper):
    assert classroom.assign(tmp_path, paper, "id\na\nb\nc\nd\n") == 0
    books = {s: classroom.work_through(tmp_path / "out" / "solutions" / s / f"{paper}.ipynb") for s in "abcd"}
    for copier, source in ("ca", "db"):
        for name, record in records(books[copier]).items():
            record["answer"] = records(books[source])[name]["answer"]
    (tmp_path / "in").mkdir()
    for student, book in books.items():
        (tmp_path / "in" / f"{student}.ipynb").write_text(json.dumps(book))
    rows = classroom.grade(tmp_path, tmp_path / "in")
    designs = [own.name for own in read_key(tmp_path / "out" / "key.toml").assignment.exercises if own.form]
    assert [row["total"] for row in rows[:2]] == ["15.0", "15.0"] and len(designs) == 2
    for book in books.values():
        code = "".join(line for cell in book["cells"] for line in cell["source"])
        assert set(re.findall(r"from loopbook.methods import (\w+)", code)) <= {*PAPERS, "rules"}
    assert {float(row[name]) for row in rows[2:] for name in designs} == {0}
    assert [row["status"][:11] for row in rows] == ["ok", "ok", "same design", "same design"]


def test_a_copy_earns_nothing_even_on_a_like_plant(tmp_path, monkeypatch):
    rebuilt = variants.rebuilt

    def like_as(course, secret, student, *draw):
        variant = rebuilt(course, secret, "a", *draw)
        return replace(variant, plant=variant.plant * (1 if student == "a" else 0.8))

    monkeypatch.setattr(variants, "rebuilt", like_as)
    classroom.assign(tmp_path, "liu", "id\na\nb\n")
    (tmp_path / "in").mkdir()
    a, b = (classroom.work_through(tmp_path / "out" / "solutions" / s / "liu.ipynb") for s in "ab")
    records(b)["open"]["answer"] = records(a)["open"]["answer"]
    (tmp_path / "in" / "b.ipynb").write_text(json.dumps(b))
    assert 0 < float(classroom.grade(tmp_path, tmp_path / "in")[1]["open"]) < 5
    (tmp_path / "in" / "a.ipynb").write_text(json.dumps(a))
    assert [float(row["open"]) for row in classroom.grade(tmp_path, tmp_path / "in", "--force")] == [5, 0]


@pytest.mark.slow
def test_students_get_no_secret_and_no_solution(course, solved):
    secret = tomllib.loads((course / "out" / "key.toml").read_text())["secret"]
    paths = list((course / "out" / "students").glob("*/*"))
    assert len(paths) == 10 and not (course / "up").exists()
    for path in paths:
        nbformat.validate(book := nbformat.read(path, 4))
        worked, given = json.dumps(solved[book.metadata.loopbook.id]), path.read_text()
        for giveaway in ("lb.pid(", "kappa", "slow tail"):
            assert giveaway in worked and giveaway not in given
        assert secret not in given and not records(classroom.work_through(path))


@pytest.mark.slow
def test_a_late_student_changes_nothing_else(course, solved, tmp_path):
    shutil.copytree(course / "out", tmp_path / "out")
    before = {path: path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()}
    assert classroom.assign(tmp_path, "liu", ROSTER + "late;Eve\n") == 0
    assert all(path.read_bytes() == data for path, data in before.items())
    (tmp_path / "late.ipynb").write_text(json.dumps(classroom.work_through(tmp_path / "out/solutions/late/liu.ipynb")))
    row = classroom.grade(tmp_path, tmp_path / "late.ipynb")[-1]
    assert (row["name"], row["total"]) == ("Eve", row["max"])
    (tmp_path / "out" / "late.toml").unlink()
    assert classroom.grade(tmp_path, tmp_path / "late.ipynb", "--force")[-1]["total"] == row["max"]
    lost = tmp_path / "out/students/007/liu.ipynb"
    lost.unlink()
    assert classroom.assign(tmp_path, "liu", ROSTER) == 0 and lost.read_bytes() == before[lost]
    assert classroom.assign(tmp_path, "mayne", ROSTER) == 2


@pytest.mark.slow
def test_a_messy_class(course, solved, tmp_path):
    shutil.copytree(course / "out", tmp_path / "out")
    books, marker = copy.deepcopy(solved), tmp_path / "ran"
    earlier = copy.deepcopy(books["008"])
    for record in records(earlier).values():
        record |= {"time": "2000", "answer": [0]}
    books["007"]["cells"].append({"cell_type": "code", "source": f"open({str(marker)!r}, 'w')", "outputs": []})
    for cell in books["009"]["cells"]:
        cell["outputs"] = []
    books["s0"]["cells"].remove(classroom.answer_cell(books["s0"], "open"))
    records(books["s1"])["open"] |= {"answer": [["1e55", "0"], ["0", "__import__('os')"]], "score": 5}
    records(books["s1"])["lambdas"]["answer"] = [["1e30 + 1/s", "0"], ["0", "1e30"]]
    del books["s4"]["metadata"]["loopbook"]
    books["s5"] = json.loads(json.dumps(books["s5"]).replace(books["s5"]["metadata"]["loopbook"]["token"], "0" * 24))
    with zipfile.ZipFile(tmp_path / "platform.zip", "w") as archive:
        for n, student in enumerate(["007", "008", "009", "../../up", "s0", "s1", "s4", "s5"]):
            archive.writestr(f"week 3/{n}/Untitled ({n}).ipynb" + ".txt" * (n == 3), json.dumps(books[student]))
        archive.writestr("z/old.ipynb", json.dumps(earlier))
        archive.writestr("cut.ipynb", json.dumps(books["s2"])[:-300])
        archive.writestr("junk.ipynb", b"\x00\xff")
        archive.writestr("__MACOSX/._a.ipynb", b"\x00")
        archive.writestr("inner.zip", b"not a zip")
    rows = classroom.grade(tmp_path, tmp_path / "platform.zip")
    status = [row["status"].split(":")[0].split(" to ")[0] for row in rows]
    assert status[:10] == [
        "ok",
        "duplicate",
        "no answers",
        "ok",
        "incomplete",
        "invalid answer",
        "unreadable",
        "missing",
        "ok",
        "missing",
    ]
    assert sorted(status[10:]) == ["unknown", "unreadable", "unreadable"]
    assert [float(row["total"]) for row in rows[:6]] == [15, 15, 0, 15, 10, 6] and not marker.exists()
    assert (rows[0]["id"], rows[1]["name"]) == ("007", "'=cmd()")
    pages = tmp_path / "grades-feedback"
    assert len(list(pages.iterdir())) == 10 and "&lt;b&gt;Cy" in (pages / "009.html").read_text()
    assert (pages / "009.html").read_text().count("No answer was found.") == 7
    assert (
        main(["grade", str(tmp_path), "--key", str(tmp_path / "out/key.toml"), "-o", str(tmp_path / "grades.csv")]) == 2
    )


@pytest.mark.slow
def test_feedback_and_partial_credit(course, solved):
    key = read_key(course / "out" / "key.toml")
    plant = key.variant("007").plant
    first, *_, design, _ = variants.tasks(key.assignment, key.variant("007"))
    right = records(solved["007"])
    near = mark(first, plant, [right["dominance"]["answer"][0], 1.03 * right["dominance"]["answer"][1]])
    assert near.score == 0.75 and "too high by about 3 %" in near.lines[1]
    controller = lb.matrix([[lb.parse(cell) for cell in row] for row in right["open"]["answer"]])
    scores = [mark(design, plant, as_data(design, k * controller)) for k in (1, 1.03, 0.75, 0.01, 10)]
    assert (
        [m.score for m in scores[:2]] == [5, 5] and 0 < scores[2].score < 4 and scores[3].score == scores[4].score == 0
    )
    assert "above the limit" in " ".join(scores[2].lines)
    for printed in liu.EXAMPLES["wood-berry"].designs.values():
        assert mark(design, plant, as_data(design, printed)).score == 0


JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.sampled_from(["", "1/s", "1e40", "s", "1+1/s", "0", "(1e-50)/s"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["id", "token", "time", "data"]), inner, max_size=2)
    ),
)


def places(value, path=()):
    yield path
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        if key not in ("source", "text/html"):
            yield from places(inner, (*path, key))


@pytest.mark.slow
@settings(max_examples=250)
@given(st.data(), JSON)
def test_any_damage_to_a_submission_gives_marks(course, solved, data, junk):
    book = parent = copy.deepcopy(solved["007"])
    *route, last = data.draw(
        st.sampled_from([p for p in places(book) if "outputs" in p or "loopbook" in p or len(p) == 1])
    )
    for step in route:
        parent = parent[step]
    parent[last] = junk
    found, key = submissions.read("a.ipynb", json.dumps(book).encode()), read_key(course / "out" / "key.toml")
    plant = key.variant("007").plant
    answers = {record.exercise: record.answer for record in found.records}
    for task in variants.tasks(key.assignment, key.variant("007")):
        if answers.get(task.name) != records(solved["007"])[task.name]["answer"]:
            assert 0 <= mark(task, plant, answers.get(task.name)).score <= task.points
    assert attribution.attribute_files(key, [found]) != attribution.attribute_files(key, [])
    assert set(attribution.authenticated_ids(key, [found])) <= {"007"}


def test_a_key_and_a_submission_of_format_1_still_grade(tmp_path):
    shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "out")
    (row,) = classroom.grade(tmp_path, tmp_path / "out" / "submission.json")
    assert (row["total"], row["status"]) == (row["max"], "ok")


@pytest.mark.parametrize("roster", ["name\nAda\n", "id\na\nA\n", "id,name\n,Ada\n"])
def test_a_wrong_roster_writes_nothing(tmp_path, roster):
    assert classroom.assign(tmp_path, "liu", roster) == 2 and not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("paper", ASSIGNMENTS)
def test_a_solution_runs_in_a_real_kernel(tmp_path, paper):
    classroom.assign(tmp_path, paper, "id\na\n")
    assert (
        main(["run", str(tmp_path / "out" / "solutions" / "a" / f"{paper}.ipynb"), "-o", str(tmp_path / "a.ipynb")])
        == 0
    )
    (row,) = classroom.grade(tmp_path, tmp_path / "a.ipynb")
    assert row["total"] == "15.0"


@pytest.mark.slow
def test_nbgrader_from_generate_to_autograde(tmp_path):
    from nbgrader.api import Gradebook

    def nbgrader(*words):
        subprocess.run([sys.executable, "-m", "nbgrader", *words], cwd=tmp_path, check=True, capture_output=True)

    assert main(["assign", "liu", "--nbgrader", "-o", str(tmp_path)]) == 0
    nbgrader("generate_assignment", "liu")
    released, source = (nbformat.read(tmp_path / kind / "liu" / "liu.ipynb", 4) for kind in ("release", "source"))
    for giveaway in ("lb.pid(", "kappa", "slow tail"):
        assert giveaway in nbformat.writes(source) and giveaway not in nbformat.writes(released)
    for only_ours in ("yours alone", "stored in the outputs", "last try", "work.submit", "Your own plant"):
        assert only_ours not in nbformat.writes(released)
    answers = {cell.metadata.nbgrader.grade_id: cell.source for cell in source.cells if "SOLUTION" in cell.source}
    for cell in released.cells:
        if cell.metadata.get("nbgrader", {}).get("grade_id") in answers.keys() - {"radius-answer"}:
            cell.source = answers[cell.metadata.nbgrader.grade_id]
    (folder := tmp_path / "submitted" / "a" / "liu").mkdir(parents=True)
    nbformat.write(released, folder / "liu.ipynb")
    nbgrader("autograde", "liu")
    with Gradebook(f"sqlite:///{tmp_path}/gradebook.db") as book:
        submission = book.find_submission("liu", "a")
        assert (submission.score, submission.max_code_score, submission.max_written_score) == (14, 15, 3)
