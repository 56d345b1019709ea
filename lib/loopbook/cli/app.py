"""Voilà as the command serve runs it: python -m loopbook.cli.app NOTEBOOK [Voilà's options]."""

import re
import sys
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import nbformat
from tornado.web import HTTPError
from traitlets.config import Config
from voila.app import Voila

from loopbook.cli.menus import without_menus
from loopbook.cli.notebooks import WORKBOOKS, shipped

_LINK = re.compile(r"\]\((?:\./)?([\w.%-]+)\.ipynb")
# An app shows no cells.
_CELL_STEP = re.compile(r" ?Run the cell again after[^.]*\.")


def _prepare(folder: Path, offered: dict[str, Path], handler: Any, notebook: Any, cwd: str) -> Any:
    """Return the notebook that a request asks for. Only one that the book has, or a page has linked to, is run."""
    if name := handler.get_query_argument("workbook", ""):
        if name not in offered or not offered[name].is_file():
            raise HTTPError(404, "There is no such workbook.")
        notebook = nbformat.read(offered[name], 4)
        notebook.metadata.setdefault("title", name)
        notebook.metadata.setdefault("kernelspec", {"name": "python3", "language": "python"})
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            for linked in map(unquote, _LINK.findall(cell.source)):
                beside = folder / f"{linked}.ipynb"
                if beside.parent == folder and beside.is_file():
                    offered[linked] = beside
            text = _LINK.sub(rf"]({handler.request.path}?workbook=\1", cell.source)
            text = _CELL_STEP.sub("", text).replace("set `plant` in the first cell", "use `loopbook lab`")
            cell.source = without_menus(text, "JupyterLab, which `loopbook lab` opens")
    return notebook


if __name__ == "__main__":
    books = {name: shipped() / f"{name}.ipynb" for name in WORKBOOKS}
    hook = partial(_prepare, Path(sys.argv[1]).resolve().parent, books)
    # Voilà cannot change a notebook for which it has started a kernel beforehand.
    is_preheated = any("preheat_kernel" in word for word in sys.argv)
    Voila.launch_instance(config=Config({"VoilaConfiguration": {} if is_preheated else {"prelaunch_hook": hook}}))
