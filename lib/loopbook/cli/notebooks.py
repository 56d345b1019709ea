"""The commands lab and serve."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from loopbook.errors import LoopbookError
from loopbook.files import storage
from loopbook.files.storage import shipped as shipped

WORKBOOKS = (
    "start",
    "basics",
    "liu",
    "balchen",
    "mayne",
    "tsay",
    "jensen",
    "commissioning",
    "structures",
    "choosing",
    "tanks",
    "my-plant",
    "my-paper",
)
_PACKAGE = Path(__file__).resolve().parents[1]


def workbook_path(name: str) -> Path:
    path = shipped() / f"{name}.ipynb" if name in WORKBOOKS else Path(name)
    if not path.is_file():
        raise LoopbookError(f"There is no workbook {name}. Give a path, or one of {', '.join(WORKBOOKS)}.")
    storage.protect(path)
    return path


@contextlib.contextmanager
def own_kernel(one_thread: bool = False) -> Iterator[None]:
    """Make "python3" mean this interpreter, whatever kernel of that name the user has installed.

    Kernels that run side by side want `one_thread` each for their linear algebra.
    """
    before = os.environ.get("JUPYTER_PATH", "")
    with tempfile.TemporaryDirectory() as folder:
        argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        threads = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL") if one_thread}
        spec = {"argv": argv, "display_name": "Python 3 (loopbook)", "language": "python", "env": threads}
        storage.write(Path(folder, "kernels", "python3", "kernel.json"), json.dumps(spec))
        os.environ["JUPYTER_PATH"] = os.pathsep.join(filter(None, (folder, before)))
        try:
            yield
        finally:
            os.environ["JUPYTER_PATH"] = before  # to Jupyter, an empty path is none


def _server(module: str, options: list[str], arguments: Namespace) -> int:
    port = [] if arguments.port is None else [f"--port={arguments.port}"]
    # These settings switch off JupyterLab's pop-up about news.
    settings = filter(None, (str(_PACKAGE / "cli" / "templates" / "lab"), os.environ.get("JUPYTER_CONFIG_PATH")))
    with own_kernel():
        environment = os.environ | {"JUPYTER_CONFIG_PATH": os.pathsep.join(settings)}
        server = subprocess.Popen([sys.executable, "-m", module, *options, *port, *arguments.rest], env=environment)
        # The terminal sends Ctrl-C to the server too, which asks before it stops.
        signal.signal(signal.SIGINT, lambda *_: None if sys.stdin and sys.stdin.isatty() else server.terminate())
        signal.signal(signal.SIGTERM, lambda *_: server.terminate())
        return max(server.wait(), 0)


def copy_workbooks(folder: Path) -> list[str]:
    """Copy the workbooks that are missing from the folder, and return the names of those there that differ."""
    differing = []
    for name in WORKBOOKS:
        original, copy = workbook_path(name).read_bytes(), folder / f"{name}.ipynb"
        if not os.path.lexists(copy):
            storage.write(copy, original)
        elif not copy.is_file() or copy.read_bytes() != original:
            differing.append(copy.name)
    return differing


def lab(arguments: Namespace) -> int:
    in_checkout = shipped().parent != _PACKAGE
    folder = Path(arguments.folder or (shipped() if in_checkout else "loopbook-workbooks")).resolve()
    if kept := copy_workbooks(folder):
        print(f"Kept your {', '.join(kept)}. Rename or delete a file to get a fresh copy.", flush=True)
    if arguments.copy_only:
        return 0
    options = [f"--ServerApp.root_dir={folder}", "--LabApp.default_url=/lab/tree/start.ipynb"]
    if hasattr(os, "geteuid") and os.geteuid() == 0 and "--allow-root" not in arguments.rest:
        print("Running as root, as in a container: the notebooks' code will have root's rights.", flush=True)
        options.append("--allow-root")
    return _server("jupyterlab", options, arguments)


def serve(arguments: Namespace) -> int:
    path = workbook_path(arguments.workbook)
    if find_spec("voila") is None:
        raise LoopbookError('serve needs Voilà. Install it with: pip install "voila>=0.5.13,<0.6"')
    return _server("loopbook.cli.app", [str(path), "--Voila.ip=127.0.0.1"], arguments)
