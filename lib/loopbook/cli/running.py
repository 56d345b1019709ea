"""Run a notebook without a browser: the command run, and what reproduce needs of it."""

import ast
import logging
import os
import sys
import tempfile
from argparse import Namespace
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nbformat
import papermill
from traitlets.config import Config

from loopbook.cli import options
from loopbook.cli.notebooks import own_kernel, workbook_path
from loopbook.cli.output import check_output, print_json
from loopbook.cli.report import notebook_page
from loopbook.cli.sweep import sweep
from loopbook.errors import LoopbookError
from loopbook.files import storage
from loopbook.papers.results import results_in

NO_RESULTS = "records no results. Add a cell such as lb.results(ms=loop.peak_sensitivity())."


@dataclass(frozen=True)
class Execution:
    """A notebook that has run, as far as it got."""

    notebook: Any
    error: str = ""
    is_refusal: bool = False
    """Whether the error was a `LoopbookError`, which means wrong input."""

    def outputs(self) -> Iterator[dict[str, Any]]:
        """Yield the data of each output, by MIME type."""
        return (output.get("data", {}) for cell in self.notebook.cells for output in cell.get("outputs", []))

    def report_error(self, command: str) -> int:
        """Raise a refusal. Print any other error, and return the exit status."""
        if self.is_refusal:
            raise LoopbookError(self.error)
        print(f"loopbook {command}: {self.error}", file=sys.stderr)
        return 1


def _as_python(source: str) -> str:
    """Return a cell as plain Python: IPython's magics become calls, and a cell magic such as %%time leaves its body."""
    from IPython.core.inputtransformer2 import TransformerManager

    body = source.lstrip().partition("\n")[2] if source.lstrip().startswith("%%") else source
    return TransformerManager().transform_cell(body)


class Workbook:
    """A notebook to run, by its path or its name in the book."""

    def __init__(self, name: str) -> None:
        self.path = workbook_path(name)
        try:
            self._source = nbformat.read(self.path, 4)
        except Exception:  # nbformat has no one error for a damaged file
            raise LoopbookError(f"{self.path} is not a valid notebook.") from None

    def _parameter_names(self) -> list[str]:
        nodes: list[ast.AST] = []
        for number, cell in enumerate(self._source.cells, 1):
            if cell.cell_type == "code" and "parameters" in cell.metadata.get("tags", []):
                try:
                    nodes += ast.walk(ast.parse(_as_python(cell.source)))
                except (SyntaxError, ValueError, RecursionError) as error:
                    where = f"Cell {number} of {self.path.name}"
                    raise LoopbookError(f"{where}, with the parameters, is not Python: {error}.") from None
        return list(dict.fromkeys(n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)))

    def check_parameters(self, given: Collection[str]) -> None:
        names = self._parameter_names() if given else []
        for name in given:
            if name not in names:
                has = ", ".join(names) or "none, since no cell with the tag `parameters` sets any"
                raise LoopbookError(f"{self.path.name} has no parameter {name}. It has {has}.")

    def _cell_number(self, index: int, with_parameters: bool) -> int:
        """Return a cell's number in the user's file, which lacks the cell that papermill adds for the parameters."""
        tags = [cell.metadata.get("tags", []) for cell in self._source.cells]
        has_one_already = any("injected-parameters" in cell_tags for cell_tags in tags)
        follows_parameters = any("parameters" in cell_tags for cell_tags in tags[:index])
        added_above = with_parameters and follows_parameters and not has_one_already
        return index if added_above else index + 1

    def execute(self, parameters: dict[str, Any], *, cwd: Path | None = None, quiet: bool = False) -> Execution:
        """Run it in a kernel of its own. Call this inside `own_kernel()`."""
        # papermill reads the parameters cell line by line, and warns of sound lines that it does not understand.
        logging.getLogger("papermill").setLevel(logging.CRITICAL)
        name, error, is_refusal = self.path.name, "", False
        with tempfile.TemporaryDirectory() as folder:
            # papermill reads braces in a path as a template, so it gets a plain one. It writes back into that file.
            copy = Path(folder, "workbook.ipynb")
            storage.write(copy, nbformat.writes(self._source))
            # A socket in a private folder keeps the machine's other users away from the kernel. Its path must be short.
            is_private = os.name == "posix" and len(folder) < 80
            connection = {"transport": "ipc", "ip": str(Path(folder, "kernel"))} if is_private else {}
            try:
                papermill.execute_notebook(
                    copy,
                    copy,
                    parameters,
                    kernel_name="python3",
                    language="python",
                    cwd=cwd,
                    progress_bar=sys.stderr.isatty() and not quiet,
                    request_save_on_cell_execute=False,
                    config=Config({"KernelManager": connection}),
                )
            except papermill.PapermillExecutionError as raised:
                is_refusal = raised.ename == "LoopbookError"
                cell = f"cell {self._cell_number(raised.cell_index, bool(parameters))} of {name}"
                error = raised.evalue if is_refusal else f"{cell} raised {raised.ename}: {raised.evalue}"
            except RuntimeError as raised:  # the only type that covers a kernel's death at its start, and later
                if not str(raised).startswith("Kernel"):
                    raise
                cure = "It may have run out of memory. Run the notebook in JupyterLab to see in which cell."
                error = f"the kernel died while running {name}. {cure}"
            return Execution(nbformat.read(copy, 4), error, is_refusal)

    def write(self, execution: Execution, path: str, force: bool) -> None:
        """Write the notebook that has run, or a page of it. A picture stands in for each panel, which is now dead."""
        notebook = execution.notebook
        notebook.metadata.pop("widgets", None)
        notebook.metadata.papermill.update(input_path=self.path.name, output_path=None)
        for output in execution.outputs():
            output.pop("application/vnd.jupyter.widget-view+json", None)
        is_notebook = path.lower().endswith(".ipynb")
        storage.write(
            path, nbformat.writes(notebook) if is_notebook else notebook_page(notebook, self.path.stem), force
        )


def _results(workbook: Workbook, parameters: dict[str, Any]) -> tuple[dict[str, Any], str]:
    """Return the results of one run of a sweep, or else why there are none."""
    execution = workbook.execute(parameters, quiet=True)
    if execution.error:
        return {}, execution.error
    results = results_in(execution.outputs())
    return results, "" if results else f"{workbook.path.name} {NO_RESULTS}"


def run(arguments: Namespace) -> int:
    workbook = Workbook(arguments.workbook)
    parameters = {name: options.as_value(word) for name, word in arguments.p}
    workbook.check_parameters([*parameters, *(name for name, _ in arguments.sweep)])
    swept = [value for _, words in arguments.sweep for value in options.as_values(words)]
    for value in (*parameters.values(), *swept):
        if isinstance(value, str) and os.path.isfile(value):  # such as a plant file, which the notebook will read
            storage.protect(value)
    if not (arguments.output or arguments.json):
        raise LoopbookError("Say where the results go: -o OUT, or --json.")
    if arguments.sweep:
        with own_kernel(one_thread=True):
            return sweep(lambda point: _results(workbook, parameters | point), arguments)

    refusal = "The output's name must end in .ipynb or .html. A table needs --sweep."
    check_output(arguments.output, (".ipynb", ".html"), arguments.force, refusal)
    with own_kernel():
        execution = workbook.execute(parameters)
    if execution.error:
        return execution.report_error("run")
    if arguments.output:
        workbook.write(execution, arguments.output, arguments.force)
    if arguments.json:
        results = results_in(execution.outputs())
        if not results:
            raise LoopbookError(f"{workbook.path.name} {NO_RESULTS}")
        print_json(results)
    return 0
