"""What was written against a release, or by it, still works. Each folder here holds one release's own files.

names.txt has its public names with their arguments, and flags.txt its commands' flags. results.txt and controls.txt
have lines "expression -> names": the fields and methods of a result, after prelude.txt has run, and a panel's controls.
"""

import importlib
import inspect
import json
import re
from pathlib import Path

import nbformat
import numpy as np
import pytest

import loopbook as lb
import loopbook_widgets
from loopbook.cli import main
from loopbook.display import Result

HERE = Path(__file__).parent
RELEASES = sorted(path for path in HERE.iterdir() if path.name[0].isdigit())
FILES = [
    (release, *entry) for release in RELEASES for entry in json.loads((release / "files.json").read_text()).items()
]


def short(path):
    return path.relative_to(HERE).as_posix()


def expressions(path):
    lines = (line.split(" -> ") for line in path.read_text().splitlines())
    return {expression: names.split() for expression, names in lines}


def takes(function, arguments):
    return [argument for argument in inspect.signature(function).parameters if argument in arguments] == arguments


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_each_name_is_where_it_was_and_takes_its_arguments(release):
    for line in (release / "names.txt").read_text().splitlines():
        path, *arguments = line.split()
        module, name = path.split(":")
        public = getattr(importlib.import_module(module), name)
        assert not arguments or takes(public, arguments), path


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(HERE.glob("*/results.txt")), ids=short)
def test_each_result_has_its_fields_and_methods(path):
    scope = {}
    exec(path.with_name("prelude.txt").read_text(), scope)
    for expression, members in expressions(path).items():
        result = eval(expression, scope)
        for member in members:
            name, *arguments = re.findall(r"\w+", member)
            assert hasattr(result, name), f"{expression}.{name}"
            if member.endswith(")"):
                assert takes(getattr(result, name), arguments), f"{expression}.{member}"


@pytest.mark.parametrize("path", sorted(HERE.glob("*/controls.txt")), ids=short)
def test_each_panel_has_its_controls(path):
    for expression, controls in expressions(path).items():
        panel = eval(expression, {"lb": lb, **vars(loopbook_widgets)})
        assert set(controls) <= set(panel.controls), expression


@pytest.mark.parametrize("path", sorted(HERE.glob("*/flags.txt")), ids=short)
def test_each_command_has_its_flags(path, capsys):
    for command, *flags in map(str.split, path.read_text().splitlines()):
        with pytest.raises(SystemExit):
            main([command, "--help"])
        assert set(flags) <= set(re.findall(r"(?:^  |, )(-[\w-]+)", capsys.readouterr().out, re.M)), command


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(HERE.glob("*/workbooks/*")), ids=short)
def test_its_workbooks_run(path, tmp_path, monkeypatch):
    """One goes through the command. The rest run here, which spares a kernel and the pictures for each."""
    monkeypatch.chdir(tmp_path)
    if path.stem == "start":
        assert main(["run", str(path), "-o", "out.ipynb"]) == 0
        return
    scope = {"display": repr}
    for cell in nbformat.read(path, 4).cells:
        if cell.cell_type == "code":
            exec(cell.source, scope)
    assert scope["panel"].verdict


@pytest.mark.parametrize(("release", "name", "facts"), FILES, ids=[f"{r.name}/{name}" for r, name, _ in FILES])
def test_its_plant_files_open_whole(release, name, facts):
    plant = lb.load(release / "files" / name)
    assert [plant.name, plant.time_unit, list(plant.inputs), list(plant.outputs), plant.period] == facts["labels"]
    real, imaginary = np.array(facts["values"])
    assert plant(0.7 + 0.4j) == pytest.approx(real + 1j * imaginary, rel=1e-10)
    assert sorted(plant.poles().real) == pytest.approx(facts["poles"], abs=1e-10)
    if facts["disturbance"]:
        assert abs(plant.disturbance(0.4j)) == pytest.approx(np.array(facts["disturbance"]))
    assert [list(plant.input_spans), list(plant.output_spans)] == facts.get("spans", [[], []])
    assert list(plant.doubts) == facts.get("doubts", [])
    assert [model(0).real[0, 0] for model in plant.plausible] == pytest.approx(facts.get("plausible", []), abs=1e-6)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_its_design_opens(release):
    loop = lb.load_design(release / "files" / "design.toml")
    assert loop.controller(1j) == pytest.approx(lb.diag([lb.pid(0.375, 8.29, 0.5), lb.pid(-0.075, 23.6)])(1j))


@pytest.mark.slow
def test_each_result_prints_in_a_few_lines():
    path, scope = sorted(HERE.glob("*/results.txt"))[-1], {}
    exec(path.with_name("prelude.txt").read_text(), scope)
    results = {expression: eval(expression, scope) for expression in expressions(path)}
    texts = {name: str(result) for name, result in results.items() if isinstance(result, Result)}
    assert len(texts) > 25 and {name: len(text) for name, text in texts.items() if len(text) > 2500} == {}
