"""What was written against a release, or by it, still works. Each folder here holds one release's own files."""

import importlib
import inspect
import json
from pathlib import Path

import numpy as np
import pytest

import loopbook as lb
from loopbook.cli import main

RELEASES = sorted(path for path in Path(__file__).parent.iterdir() if path.name[0].isdigit())
FILES = [
    (release, *entry) for release in RELEASES for entry in json.loads((release / "files.json").read_text()).items()
]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_each_name_is_where_it_was_and_takes_its_arguments(release):
    for line in (release / "names.txt").read_text().splitlines():
        path, *arguments = line.split()
        module, name = path.split(":")
        public = getattr(importlib.import_module(module), name)
        if arguments:
            now = [argument for argument in inspect.signature(public).parameters if argument in arguments]
            assert now == arguments, path


@pytest.mark.parametrize("path", [p for r in RELEASES for p in sorted(r.glob("workbooks/*"))], ids=lambda p: p.stem)
def test_its_workbooks_run(path, tmp_path):
    assert main(["run", str(path), "-o", str(tmp_path / "out.ipynb")]) == 0


@pytest.mark.parametrize(("release", "name", "facts"), FILES, ids=[name for _, name, _ in FILES])
def test_its_plant_files_open_whole(release, name, facts):
    plant = lb.load(release / "files" / name)
    assert [plant.name, plant.time_unit, list(plant.inputs), list(plant.outputs), plant.period] == facts["labels"]
    real, imaginary = np.array(facts["values"])
    assert plant(0.7 + 0.4j) == pytest.approx(real + 1j * imaginary, rel=1e-10)
    assert sorted(plant.poles().real) == pytest.approx(facts["poles"], abs=1e-10)
    if facts["disturbance"]:
        assert abs(plant.disturbance(0.4j)) == pytest.approx(np.array(facts["disturbance"]))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_its_design_opens(release):
    loop = lb.load_design(release / "files" / "design.toml")
    assert loop.controller(1j) == pytest.approx(lb.diag([lb.pid(0.375, 8.29, 0.5), lb.pid(-0.075, 23.6)])(1j))
