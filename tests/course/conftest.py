import copy
import shutil

import pytest

import classroom

ROSTER = "id,name,email\n007,Ada Lovelace,ada@example.edu\n008,Ben Öst,bost@example.edu\nliu,Cy Liu,cy@example.edu\n"


@pytest.fixture(scope="session")
def _three_students(tmp_path_factory):
    folder = tmp_path_factory.mktemp("three")
    assert classroom.assign(folder, "liu", ROSTER) == 0
    paths = [folder / "out" / "solutions" / student / "liu.ipynb" for student in ("007", "008", "liu")]
    return folder, [classroom.work_through(path) for path in paths]


@pytest.fixture
def books(_three_students, tmp_path):
    """The solved notebooks of Ada, Ben and Cy. Their assignment is in tmp_path."""
    folder, solved = _three_students
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    return copy.deepcopy(solved)
