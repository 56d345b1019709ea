"""The commands assign and grade."""

from argparse import Namespace
from pathlib import Path

from loopbook.cli.notebooks import shipped
from loopbook.course import assign as assigning
from loopbook.course import grade as grading
from loopbook.errors import LoopbookError
from loopbook.papers import PAPERS


def assign(arguments: Namespace) -> None:
    built_in, folder = shipped() / "assignments", Path(arguments.output)
    if arguments.name not in PAPERS and not arguments.name.lower().endswith(".toml"):
        raise LoopbookError(
            f"There is no assignment {arguments.name!r}. Choose from {', '.join(PAPERS)}, or give a .toml file."
        )
    definition = assigning.read_definition(
        built_in / f"{arguments.name}.toml" if arguments.name in PAPERS else Path(arguments.name)
    )
    if arguments.nbgrader:
        path = assigning.export_nbgrader(definition, built_in / "template.ipynb", folder)
        print(f"Wrote {path}. In {folder}, go on with: nbgrader generate_assignment {path.stem}")
        print('If nbgrader is missing, install it with: pip install "nbgrader>=0.9.2,<0.10"')
        return
    count = assigning.assign(definition, built_in / "template.ipynb", arguments.roster, folder)
    print(
        f"New students: {count}. Hand out the folders in {folder / 'students'}; keep the rest of {folder} to yourself."
    )


def grade(arguments: Namespace) -> None:
    sheet = Path(arguments.output)
    rows = grading.grade(Path(arguments.submissions), Path(arguments.key), sheet, arguments.force)[1:]
    unusual = sum(row[-1] != "ok" for row in rows)
    print(
        f"Wrote {sheet} and {grading.feedback_folder(sheet)}. Rows with a status to look at: {unusual} of {len(rows)}."
    )
