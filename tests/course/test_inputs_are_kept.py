import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import classroom
from loopbook import LoopbookError
from loopbook.cli import main
from loopbook.course.key import read_key, write_key

GRADE = "grade in --key out/key.toml --force"
GRADEBOOK = "--gradebook book.csv --column week"


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        f"{GRADE} {GRADEBOOK} -o book.csv",
        f"{GRADE} {GRADEBOOK} -o out/key.toml",
        f"{GRADE} {GRADEBOOK} -o in/ada.ipynb",
        f"{GRADE} --gradebook up-sheet.csv --column week -o up.csv",
        "grade g-feedback --key out/key.toml --force -o g.csv",
    ],
)
def test_grade_replaces_no_input(books, tmp_path, monkeypatch, capsys, words):
    monkeypatch.chdir(tmp_path)
    classroom.hand_in(tmp_path, {"ada.ipynb": books[0], "007.html": "my report"})
    shutil.copytree("in", "g-feedback")
    for name in ("book.csv", "up-sheet.csv"):
        Path(name).write_text("id,week\n007,\n008,\nliu,\n")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert main(words.split()) == 2 and "is an input" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


@pytest.mark.slow
def test_a_sheet_among_the_submissions_is_no_input(books, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    classroom.hand_in(tmp_path, {"ada.ipynb": books[0]})
    assert [main(f"{GRADE} -o in/g.csv".split()) for _ in range(2)] == [0, 0]


def test_a_key_never_replaces_another(books, tmp_path):
    key = read_key(tmp_path / "out" / "key.toml")
    before = key.path.read_bytes()
    with pytest.raises(LoopbookError, match="exists already"):  # as when two runs of assign share a folder
        write_key(replace(key, secret="ab" * 32))
    write_key(key)
    assert key.path.read_bytes() == before
