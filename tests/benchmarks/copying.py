"""How often a classmate's design earns marks: python tests/benchmarks/copying.py."""

import itertools

from loopbook.cli.notebooks import shipped
from loopbook.course import variants
from loopbook.course.assign import read_definition
from loopbook.course.task import mark
from loopbook.papers import PAPERS

print("| assignment | copies tried | earned anything | earned full marks |\n|---|---|---|---|")
for paper in PAPERS:
    course = variants.assignment(read_definition(shipped() / "assignments" / f"{paper}.toml"))
    students = [variants.variant(course, "5eed" * 16, str(n)) for n in range(25)]
    designs = {id(own): [t for t in variants.tasks(course, own.plant, own.limits) if t.form] for own in students}
    shares = [
        mark(task, copier.plant, source.solutions[task.name][0]).score / task.points
        for copier, source in itertools.permutations(students, 2)
        for task in designs[id(copier)]
    ]
    print(f"| {paper} | {len(shares):,} | {sum(s > 0 for s in shares)} | {shares.count(1)} |", flush=True)
