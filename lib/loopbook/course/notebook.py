"""A variant as a notebook: the student's, the worked solution, or nbgrader's source."""

import copy
import json
import textwrap
from dataclasses import asdict
from functools import cache
from typing import Any

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell
from papermill.parameterize import parameterize_notebook

from loopbook.course import variants, worksheet
from loopbook.course.definition import Assignment
from loopbook.course.key import Key
from loopbook.course.panel_defaults import opening
from loopbook.course.solutions import WorkedSolution, worked_solution
from loopbook.course.task import Task, specification
from loopbook.files.plant_toml import as_toml
from loopbook.files.storage import shipped
from loopbook.model.transfer import Transfer

# The template's own instructions are for `loopbook grade`. With nbgrader the class shares a plant, and outputs count
# for nothing.
_NBGRADER_INSTRUCTIONS = (
    "Run the cells from the top. For each exercise, write your answer in the cell that asks for it, and delete the "
    "line that raises `NotImplementedError`. The cell after it tells you what you would earn.\n\n"
    "**Your notebook is run again from the top when it is graded**, so each answer must follow from the code in its "
    "cells. Before you hand it in, restart the kernel, run all cells, and check your points."
)
_OWN_PLANT = "This plant is yours alone, so a classmate's numbers will not fit it. "
_PANEL_WORDS = (
    "The panel of the workbook, on this plant. **A restart of the kernel resets its sliders**, so copy the line of "
    "code above its plots into your answer. That line stays."
)


def _nbgrader(name: str, **fields: Any) -> dict[str, Any]:
    flags = {"schema_version": 3, "task": False, "grade": False, "solution": False, "locked": False}
    return {"nbgrader": flags | {"grade_id": name} | fields}


def _nbgrader_cells(task: Task, worked: WorkedSolution) -> list[NotebookNode]:
    if task.written:
        metadata = _nbgrader(task.name, grade=True, solution=True, points=task.points)
        return [new_markdown_cell(worked.solution, metadata=metadata)]
    indent = worked.blank.removesuffix(worked.blank.lstrip())
    comments = [textwrap.fill(line, 96) for line in worked.reasoning.splitlines() if line]
    reasoning = textwrap.indent("\n".join(comments), f"{indent}# ")
    hidden = "\n".join(
        filter(None, [f"{indent}### BEGIN SOLUTION", reasoning, worked.solution, f"{indent}### END SOLUTION"])
    )
    # A cell that fails must not leave the answer to the exercise before it in place.
    reset = "answer = None\n\n\n" if worked.before else "answer = None\n"
    # nbgrader takes the value of a test cell as its partial credit.
    test = f'mark = work.check("{task.name}", answer)\ndisplay(mark)\nmark.score'
    return [
        new_code_cell(reset + worked.code(hidden), metadata=_nbgrader(f"{task.name}-answer", solution=True)),
        new_code_cell(test, metadata=_nbgrader(task.name, grade=True, locked=True, points=task.points)),
    ]


def _answer_cells(task: Task, worked: WorkedSolution, style: str) -> list[NotebookNode]:
    submit = f'work.submit("{task.name}", answer)'
    if style == "nbgrader":
        return _nbgrader_cells(task, worked)
    if style == "student":
        return [new_code_cell(f"{worked.code(worked.blank)}\n{submit}")]
    reasoning = [new_markdown_cell(f"**Solution.** {worked.reasoning}")] if worked.reasoning else []
    return [*reasoning, new_code_cell(f"{worked.code(worked.solution)}\n{submit}")]


def _prompt(number: int, task: Task, variant: variants.Variant, style: str) -> NotebookNode:
    rules = "".join(f"\n- {line}" for line in specification(task, variant.plant)) if task.form else ""
    if task.written and style != "nbgrader":
        rules = "\nWrite a few sentences between the quotation marks, and run the cell."
    points = f"{task.points:g} point" if task.points == 1 else f"{task.points:g} points"
    return new_markdown_cell(f"## {number}. {task.name} ({points})\n\n{task.prompt}\n{rules}")


def _plant_cells(plant: Transfer) -> list[NotebookNode]:
    """Return the labels and the disturbance model, which the matrix G does not show."""
    signals = f"Inputs: {', '.join(plant.inputs)}. Outputs: {', '.join(plant.outputs)}."
    cells = [new_markdown_cell(f"{signals} Unit of time: {plant.time_unit}.")]
    if plant.disturbance:
        cells[0].source += f" Disturbances, which act through the model below: {', '.join(plant.disturbance.inputs)}."
        cells.append(new_code_cell("G.disturbance"))
    return cells


def _panel_cells(course: Assignment, variant: variants.Variant) -> list[NotebookNode]:
    start = opening(course.panel, variant.plant, True) if variant.timid else None
    values = "".join(f", {name}={value:g}" for name, value in start.values.items()) if start else ""
    lines = [
        f"from loopbook_widgets import {course.panel}\n",
        f"panel = {course.panel}(G{values})",
        "panel.shows_code = True",
        "panel",
    ]
    return [new_markdown_cell(_PANEL_WORDS), new_code_cell("\n".join(lines))]


@cache
def _template() -> NotebookNode:
    """Return the first cells of every notebook, with the metadata that papermill expects."""
    template = nbformat.read(shipped() / "assignments" / "template.ipynb", 4)
    template.metadata["papermill"] = {}
    for cell in template.cells:
        cell.metadata.setdefault("tags", [])
    return template


def _as_fields(task: Task) -> dict[str, Any]:
    """Return the fields that differ from their defaults. An earlier release can read a task that needs nothing new."""
    defaults = asdict(Task("", "", 0))
    return {"prompt": ""} | {k: value for k, value in asdict(task).items() if k != "prompt" and value != defaults[k]}


def _label_cells(notebook: NotebookNode, style: str) -> None:
    """Number the cells, hide the parameters, and for nbgrader lock the code that is given."""
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata.pop("papermill", None)
        if {"parameters", "injected-parameters"} & set(cell.metadata.get("tags", [])):
            cell.metadata["jupyter"] = {"source_hidden": True}
        if style == "nbgrader" and cell.cell_type == "code" and "nbgrader" not in cell.metadata:
            # Locked cells are restored before grading, so a student cannot loosen the limits.
            cell.metadata.update(_nbgrader(cell.id, locked=True))


def notebooks(key: Key, student: str, variant: variants.Variant, styles: list[str]) -> dict[str, str]:
    """Return the text of a student's notebook in each style: "student", "solution" or "nbgrader"."""
    course = key.assignment
    tasks = variants.tasks(course, variant)
    solutions = [worked_solution(exercise, task, variant) for exercise, task in zip(course.exercises, tasks)]
    parameters = {
        "student": key.identity(student),
        "plant": as_toml(variant.plant),
        "tasks": json.dumps(list(map(_as_fields, tasks))),
    }
    texts = {}
    for style in styles:
        notebook = parameterize_notebook(copy.deepcopy(_template()), parameters, comment="The plant and the tasks")
        del notebook.metadata["papermill"]
        notebook.metadata["loopbook"] = {"format": worksheet.FORMAT, **key.identity(student)}
        own_plant = "" if course.vary == "none" else _OWN_PLANT
        instructions = _NBGRADER_INSTRUCTIONS if style == "nbgrader" else own_plant + notebook.cells[0].source
        notebook.cells[0].source = f"# {course.title}\n\n{course.introduction}\n\n{instructions}"
        notebook.cells += _plant_cells(variant.plant)
        if course.panel:
            notebook.cells += _panel_cells(course, variant)
        for number, (task, worked) in enumerate(zip(tasks, solutions), 1):
            notebook.cells += [_prompt(number, task, variant, style), *_answer_cells(task, worked, style)]
        _label_cells(notebook, style)
        texts[style] = nbformat.writes(notebook)
    return texts
