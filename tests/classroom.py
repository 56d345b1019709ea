"""A class that has been given an assignment, for the course tests and the benchmark."""

import contextlib
import csv
import io
import json
from unittest import mock

from loopbook.cli import main


def assign(folder, name, roster):
    """Run the command with a fixed secret, so that the plants are the same in every run."""
    folder.mkdir(exist_ok=True, parents=True)
    (folder / "roster.csv").write_text(roster)
    with mock.patch("secrets.token_hex", return_value="5eed" * 16):
        return main(["assign", str(name), "--roster", str(folder / "roster.csv"), "-o", str(folder / "out")])


def work_through(path):
    """Return a notebook as if its cells had been run, without a kernel and without the panel."""
    notebook, scope = json.loads(path.read_text()), {}
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "code" and "loopbook_widgets" not in source:
            with mock.patch("IPython.display.display") as display, contextlib.redirect_stdout(io.StringIO()):
                exec(source, scope)
            shown = [call.args[0]._repr_mimebundle_() for call in display.call_args_list]
            cell["outputs"] = [{"output_type": "display_data", "data": data, "metadata": {}} for data in shown]
    return notebook


def grade(folder, submissions, *options):
    """Run the command, and return the sheet's rows."""
    sheet = folder / "grades.csv"
    assert main(["grade", str(submissions), "--key", str(folder / "out" / "key.toml"), "-o", str(sheet), *options]) == 0
    with open(sheet, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
