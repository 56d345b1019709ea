"""How often a classmate's design earns marks: python tests/benchmarks/copying.py."""

import itertools

from loopbook.cli import ASSIGNMENTS
from loopbook.cli.notebooks import shipped
from loopbook.course import variants
from loopbook.course.assign import read_definition
from loopbook.course.definition import assignment
from loopbook.course.task import as_data, mark

print("| assignment | copies tried | earned anything | earned full marks |\n|---|---|---|---|")
for paper in ASSIGNMENTS:
    course = assignment(read_definition(shipped() / "assignments" / f"{paper}.toml"))
    students = [variants.variant(course, "5eed" * 16, str(n)) for n in range(25)]
    designs = {id(own): [t for t in variants.tasks(course, own.plant, own.limits) if t.form] for own in students}
    exercises = [exercise for exercise in course.exercises if exercise.form]
    solved = {(id(own), e.name): variants.solve(e, own.plant).loop for own in students for e in exercises}
    shares = [
        mark(task, copier.plant, as_data(task, solved[id(source), task.name])).score / task.points
        for copier, source in itertools.permutations(students, 2)
        for task in designs[id(copier)]
    ]
    print(f"| {paper} | {len(shares):,} | {sum(s > 0 for s in shares)} | {shares.count(1)} |", flush=True)
