"""The commands assign and grade."""

from argparse import Namespace
from pathlib import Path

from loopbook.cli import ASSIGNMENTS
from loopbook.course import assign as assigning
from loopbook.course import grade as grading
from loopbook.course.key import Key, read_key
from loopbook.errors import LoopbookError
from loopbook.files.gradebook import Gradebook, open_gradebook
from loopbook.files.roster import read_roster
from loopbook.files.storage import shipped


def assign(arguments: Namespace) -> None:
    folder, built_in = Path(arguments.output), arguments.name in ASSIGNMENTS
    if not built_in and not arguments.name.lower().endswith(".toml"):
        raise LoopbookError(
            f"There is no assignment {arguments.name!r}. Choose from {', '.join(ASSIGNMENTS)}, or give a .toml file."
        )
    path = shipped() / "assignments" / f"{arguments.name}.toml" if built_in else Path(arguments.name)
    if arguments.nbgrader:
        if arguments.id_column or arguments.sheet:
            raise LoopbookError("--id-column and --sheet go with --roster. nbgrader keeps its own list of students.")
        path, notes = assigning.export_nbgrader(path, folder)
        for note in notes:
            print(note)
        print(f"Wrote {path}. In {folder}, go on with: nbgrader generate_assignment {path.stem}")
        print('If nbgrader is missing, install it with: pip install "nbgrader>=0.9.2,<0.10"')
        return
    lines = assigning.assign(path, Path(arguments.roster), folder, built_in, arguments.id_column, arguments.sheet)
    print(*lines, sep="\n")
    print(f"Hand out the folders in {folder / 'students'}; keep the rest of {folder} to yourself.")


def _gradebook(arguments: Namespace, key: Key) -> Gradebook | None:
    if arguments.gradebook is None:
        if arguments.column or arguments.id_column or arguments.sheet:
            raise LoopbookError("--column, --id-column and --sheet go with --gradebook FILE.")
        return None
    if arguments.column is None:
        raise LoopbookError("Name the gradebook's column for these marks with --column.")
    roster = read_roster(arguments.gradebook, arguments.id_column, arguments.sheet, key.id_column)
    return open_gradebook(Path(arguments.gradebook), roster, arguments.column)


def grade(arguments: Namespace) -> None:
    source, out, key = Path(arguments.submissions), Path(arguments.output), read_key(Path(arguments.key))
    marks = Path(arguments.marks) if arguments.marks else None
    print(*grading.grade_class(source, key, out, arguments.force, marks, _gradebook(arguments, key)), sep="\n")
