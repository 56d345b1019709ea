"""From a roster to a notebook for each student, worked solutions, and the key."""

import copy
import json
import secrets
import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell
from papermill.parameterize import parameterize_notebook
from tqdm import tqdm

from loopbook.course import key as keys
from loopbook.course import variants, worksheet
from loopbook.course.task import Task, specification
from loopbook.errors import LoopbookError
from loopbook.files import storage
from loopbook.files.plant_toml import as_toml


def read_definition(path: Path) -> dict[str, Any]:
    return storage.parse_toml(storage.read(path, storage.MEGABYTE), path.name, keys.FORMAT)


def _solution(task: Task, data: Any, how: str) -> str:
    words = how if task.quantity else f"One of many good designs, from {how}"
    comment = textwrap.fill(words, 96, initial_indent="# ", subsequent_indent="# ")
    if task.quantity:
        return f"{comment}\nanswer = [{', '.join(f'{value:.5g}' for value in data)}]"
    rows = "".join(f"    [{', '.join(f'lb.parse({json.dumps(cell)})' for cell in row)}],\n" for row in data)
    return f"{comment}\nanswer = lb.matrix([\n{rows}])"


def _answer_cells(task: Task, solution: str, style: str) -> list[NotebookNode]:
    submit = f'work.submit("{task.name}", answer)'
    if style == "student":
        hint = "a number, or a list of numbers" if task.quantity else "a controller, such as panel.loop.controller"
        return [new_code_cell(f"answer = None  # {hint}\n{submit}")]
    if style == "solution":
        return [new_code_cell(f"{solution}\n{submit}")]
    flags = {"schema_version": 3, "task": False}
    written = flags | {"grade": False, "solution": True, "locked": False, "grade_id": f"{task.name}-answer"}
    tested = flags | {"grade": True, "solution": False, "locked": True, "grade_id": task.name, "points": task.points}
    return [
        new_code_cell(
            f"answer = None\n### BEGIN SOLUTION\n{solution}\n### END SOLUTION", metadata={"nbgrader": written}
        ),
        # nbgrader takes the value of a test cell as its partial credit.
        new_code_cell(
            f'mark = work.check("{task.name}", answer)\ndisplay(mark._table())\nmark.score',
            metadata={"nbgrader": tested},
        ),
    ]


def _with_parameters(template: NotebookNode, parameters: dict[str, Any]) -> NotebookNode:
    blank = copy.deepcopy(template)
    blank.metadata["papermill"] = {}
    for cell in blank.cells:
        cell.metadata.setdefault("tags", [])
    notebook = parameterize_notebook(blank, parameters, comment="Your own plant and tasks")
    notebook.metadata.pop("papermill")
    return notebook


def _label_cells(notebook: NotebookNode, style: str) -> None:
    """Number the cells, hide the parameters, and for nbgrader lock the code that is given."""
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata.pop("papermill", None)
        if {"parameters", "injected-parameters"} & set(cell.metadata.get("tags", [])):
            cell.metadata["jupyter"] = {"source_hidden": True}
        if style == "nbgrader" and cell.cell_type == "code" and "nbgrader" not in cell.metadata:
            # Locked cells are restored before grading, so a student cannot loosen the limits.
            cell.metadata["nbgrader"] = {
                "schema_version": 3,
                "grade": False,
                "solution": False,
                "locked": True,
                "task": False,
                "grade_id": cell.id,
            }


def _notebook(template: NotebookNode, key: keys.Key, student: str, variant: variants.Variant, style: str) -> str:
    course, tasks = key.assignment, variants.tasks(key.assignment, variant.plant, variant.limits)
    parameters = {
        "student": key.identity(student),
        "plant": as_toml(variant.plant),
        "tasks": json.dumps([asdict(task) | {"prompt": ""} for task in tasks]),
    }
    notebook = _with_parameters(template, parameters)
    notebook.metadata["loopbook"] = {"format": worksheet.FORMAT, **key.identity(student)}
    notebook.cells[0].source = f"# {course.title}\n\n{course.introduction}\n\n{notebook.cells[0].source}"
    if course.panel:
        code = f"from loopbook_widgets import {course.panel}\n\npanel = {course.panel}(G)\npanel"
        notebook.cells += [new_markdown_cell("The panel of the workbook, on your plant:"), new_code_cell(code)]
    for number, task in enumerate(tasks, 1):
        rules = "".join(f"\n- {line}" for line in specification(task, variant.plant)) if task.form else ""
        notebook.cells.append(
            new_markdown_cell(f"## {number}. {task.name} ({task.points:g} points)\n\n{task.prompt}\n{rules}")
        )
        notebook.cells += _answer_cells(task, _solution(task, *variant.solutions[task.name]), style)
    _label_cells(notebook, style)
    return nbformat.writes(notebook)


def _new_key(definition: dict[str, Any]) -> keys.Key:
    return keys.Key(secrets.token_hex(32), definition, variants.assignment(definition), {})


def _check_roster(key: keys.Key, names: dict[str, str]) -> None:
    known = {student.casefold(): student for student in key.students}
    for student in names:
        spelling = known.get(student.casefold(), student)
        if spelling != student:
            raise LoopbookError(f"The roster has {student}, and the key has {spelling}. Spell them alike.")


def _variant(key: keys.Key, student: str) -> variants.Variant:
    """Return a student's variant. For one who is in the key, the stored attempt and limits prevail."""
    variant = variants.variant(key.assignment, key.secret, student)
    stored = key.students.get(student)
    if stored is None or (stored.attempt, stored.limits) == (variant.attempt, variant.limits):
        return variant
    plant = variants.vary(key.assignment.plant, key.secret, student, stored.attempt)
    return variants.Variant(stored.attempt, plant, stored.limits, variants.solutions(key.assignment, plant))


def assign(definition: dict[str, Any], template: Path, roster: storage.PathLike, folder: Path) -> int:
    """Write what is missing for the students on the roster, and return how many are new. Nothing is overwritten."""
    names, key_path = keys.read_roster(roster), folder / "key.toml"
    first, blank = not key_path.exists(), nbformat.read(template, 4)
    if first and (folder / "students").exists():
        raise LoopbookError(
            f"{folder} has students' notebooks but no key.toml. Put the key back, or use another folder."
        )
    key = _new_key(definition) if first else keys.read_key(key_path)
    if definition.get("name") != key.assignment.name:
        raise LoopbookError(f"{folder} belongs to the assignment {key.assignment.name}. Use another folder.")
    _check_roster(key, names)
    files, new = dict[Path, str](), list[keys.Student]()
    for student in tqdm(names, "assign", unit="student"):
        name = f"{key.assignment.name}.ipynb"
        paths = {style: folder / f"{style}s" / keys.file_name(student) / name for style in ("student", "solution")}
        if student in key.students and all(path.exists() for path in paths.values()):
            continue
        variant = _variant(key, student)
        if student not in key.students:
            new.append(keys.Student(student, names[student], variant.attempt, variant.limits))
        for style, path in paths.items():
            if not path.exists():
                files[path] = _notebook(blank, key, student, variant, style)
    # The key comes first: notebooks without it could never be graded.
    if first:
        key.students.update({entry.id: entry for entry in new})
        keys.write_key(key_path, key)
    elif new:
        keys.add_late(key_path, key, new)
    for path, text in files.items():
        storage.write(path, text)
    return len(new)


def export_nbgrader(definition: dict[str, Any], template: Path, course: Path) -> Path:
    """Write the assignment in nbgrader's source format, with one plant for the whole class."""
    key = _new_key(definition)
    path = storage.vacant(course / "source" / key.assignment.name / f"{key.assignment.name}.ipynb", False)
    variant = variants.variant(key.assignment, key.secret, "class")
    storage.write(path, _notebook(nbformat.read(template, 4), key, "class", variant, "nbgrader"))
    return path
