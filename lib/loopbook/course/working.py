"""The answer to each exercise as a notebook has it: left blank for the student, and worked for the teacher."""

import ast
import inspect
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from loopbook.course.catalogue import QUANTITIES, desired_responses, each_loop
from loopbook.course.code import as_code, as_pasted
from loopbook.course.definition import Exercise
from loopbook.course.task import Task, as_data, mark
from loopbook.course.variants import filled, solve
from loopbook.display import rounded
from loopbook.methods.single_loop import ultimate
from loopbook.model.transfer import Transfer

# Settings are rounded to the fewest of these digits with which they still meet every limit.
_DIGITS = (3, 4, 6)
_SHAPES = {
    "P": "lb.diag([kc1, kc2])",
    "PI": "lb.diag([lb.pid(kc1, ti1), lb.pid(kc2, ti2)])",
    "full PI": "lb.matrix([[1, p12], [p21, 1]]) @ lb.diag([lb.pid(kc1, ti1), lb.pid(kc2, ti2)])",
}


@dataclass(frozen=True)
class Working:
    """The `reasoning` in Markdown, and the code that sets `answer`: `before`, then the student's part, then `after`."""

    reasoning: str
    solution: str
    blank: str
    before: str = ""
    after: str = ""

    def code(self, middle: str) -> str:
        return self.before + middle + self.after


def _numbers(task: Task, plant: Transfer) -> dict[str, str]:
    """Return the givens, the lists $k and $omega, the desired responses $h, and the ultimate frequencies $swing."""
    numbers = {name: f"{value:g}" for name, value in task.given.items()}
    numbers |= {symbol: str(each_loop(task.given, symbol)) for symbol in ("k", "omega")}
    if task.quantity == "ultimate_gains":  # the givens' three digits could put the gain off by more than 1 %
        numbers["swing"] = str([rounded(ultimate(plant, i)[1], 5) for i in range(plant.shape[0])])
    if "s0" in task.given:
        numbers["h"] = str(desired_responses(plant, task.given))
    return numbers


def _parts(step: Callable[..., Any]) -> tuple[str, str]:
    """Return the source of a function up to the end of its docstring, and the rest."""
    source = inspect.getsource(step)
    function = ast.parse(source).body[0]
    assert isinstance(function, ast.FunctionDef)
    lines, end = source.splitlines(keepends=True), function.body[0].end_lineno
    return "".join(lines[:end]), "".join(lines[end:]).strip("\n")


def _calculation(task: Task, plant: Transfer) -> Working:
    quantity, numbers = QUANTITIES[task.quantity], _numbers(task, plant)
    reasoning, code = filled(quantity.how, numbers), filled(quantity.code, numbers)
    if quantity.step is None:
        return Working(reasoning, code, "answer = None  # a number, or a list of numbers")
    heading, body = _parts(quantity.step)
    return Working(reasoning, body, "    return None  # write the step here", heading, f"\n\n\n{code}")


def _design(exercise: Exercise, task: Task, plant: Transfer) -> Working:
    reference = solve(exercise, plant)
    for digits in _DIGITS:
        earned = mark(task, plant, as_data(task, as_pasted(reference.loop.controller, digits)))
        if earned.score == task.points:
            break
    checks = "".join(f"\n- {line}" for line in earned.lines)
    reasoning = f"{reference.reasoning}\n\nThis is one of many good designs. With its settings rounded:\n{checks}"
    hint = "replace this line with the panel's line of code" if task.panel else f"such as {_SHAPES[task.form]}"
    return Working(reasoning, f"answer = {as_code(reference.loop.controller, digits)}", f"answer = None  # {hint}")


def working(exercise: Exercise, task: Task, plant: Transfer) -> Working:
    if task.written:
        # The model answer is the teacher's text, and must not be able to end the string that holds it.
        words = textwrap.fill(exercise.model_answer, 96).replace('"""', '" " "')
        return Working("", words, "", 'answer = r"""\n', '\n"""')
    return _design(exercise, task, plant) if task.form else _calculation(task, plant)
