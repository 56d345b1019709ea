"""The workbench's Open and Save: what goes into the files, and the controls for them."""

import base64
import html
import json
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ipywidgets as widgets

from loopbook.display import one_line
from loopbook.files import storage
from loopbook.files.plant import checked_toml
from loopbook.files.settings import save_settings
from loopbook.model.transfer import Transfer
from loopbook.tuning.assessment import Candidate
from loopbook_widgets import controls
from loopbook_widgets.panels.editor import PLANT_FILES
from loopbook_widgets.panels.forms import WRAPPED, button, status_html, text_box
from loopbook_widgets.panels.tuner import CHANGED_BY_HAND
from loopbook_widgets.workbench.choices import VALVE_BOXES
from loopbook_widgets.workbench.reports import cautions_of

# What only the workbench uses goes into a comment, so that every reader of design files can pass over it.
_ENTRIES = "# For the workbench: "
_NO_FILE = "choose…"


def _comments(design: Candidate, entries: dict[str, Any]) -> str:
    lines = [] if design.stable else ["# NOT STABLE. Do not use this controller."]
    lines += [f"# Caution: {one_line(caution)}" for caution in cautions_of(design)]
    return "\n".join([*lines, _ENTRIES + json.dumps(entries), ""])


def _are_texts(value: Any, count: int) -> bool:
    return isinstance(value, list) and len(value) == count and all(isinstance(item, str) for item in value)


def entries_in(data: bytes, inputs: int) -> dict[str, Any]:
    """Return the form, valve limits and weights that were saved with a design. A mangled comment has none."""
    found = re.search(rf"^{_ENTRIES}(.*)", data.decode(errors="replace"), re.MULTILINE)
    try:
        entries = json.loads(found[1]) if found else {}
        form, valves, weights = entries["form"], entries["valves"], entries["weights"]
        has_valves = len(valves) == inputs and all(_are_texts(row, len(VALVE_BOXES)) for row in valves)
    except (ValueError, KeyError, TypeError, RecursionError):
        return {}
    is_sound = has_valves and _are_texts(weights, 2) and form in ("PI", "PID", "series")
    return {"form": form, "valves": valves, "weights": weights} if is_sound else {}


def contents(name: str, plant: Transfer, design: Candidate | None, entries: dict[str, Any]) -> dict[Path, bytes]:
    """Return the files to save, by path. If the design leaves out a signal, the whole plant gets a file of its own."""
    if design is None:
        return {Path(f"{name}.toml"): checked_toml(plant, None, name).encode()}
    text = _comments(design, entries) + checked_toml(design.loop.plant, design.loop.controller, name)
    with tempfile.TemporaryDirectory() as folder:
        save_settings(design, Path(folder, "settings.csv"))
        files = {Path(f"{name}.toml"): text.encode(), Path(f"{name}.csv"): Path(folder, "settings.csv").read_bytes()}
    if design.loop.plant.shape != plant.shape:
        files[Path(f"{name}-plant.toml")] = checked_toml(plant, None, name).encode()
    return files


def in_the_way(files: dict[Path, bytes]) -> list[Path]:
    """Return the paths at which saving would replace something else."""
    for path in files:
        storage.writable_path(path, overwrite=True)
    return [path for path, data in files.items() if path.is_symlink() or (path.exists() and not _holds(path, data))]


def _holds(path: Path, data: bytes) -> bool:
    return path.stat().st_size == len(data) and storage.read(path, len(data)) == data


def exist_words(paths: list[Path]) -> str:
    return f"{' and '.join(map(str, paths))} exist{'s' if len(paths) == 1 else ''} already."


def receipt(files: dict[Path, bytes], design: Candidate | None, is_written: bool) -> tuple[bool | None, list[str]]:
    """Return whether all is well with what was saved, and what that was in words."""
    first, *others = files
    verb = "Saved" if is_written else "Ready to download:"
    if design is None:
        return None, [f"{verb} the plant alone in {first}, since there is no design."]
    what = f"the design “{design.method}”"
    if design.note.startswith(CHANGED_BY_HAND):
        what += ", as changed by hand,"
    lines = [f"{verb} {what} with its plant in {first}, and its settings in {others[0]}."]
    lines += [f"The whole plant, with the signals that no loop uses, is in {path}." for path in others[1:]]
    if not design.stable:
        return False, [*lines, "This design is NOT STABLE, and both files say so."]
    if cautions_of(design):
        return None, [*lines, "Both files carry its warnings."]
    return True, lines


def _link(path: Path, data: bytes) -> str:
    name, address = html.escape(path.name), f"data:application/octet-stream;base64,{base64.b64encode(data).decode()}"
    look = "color:var(--jp-content-link-color);text-decoration:underline;margin:0 8px"
    return f'<a download="{name}" href="{address}" style="{look}">Download {name}</a>'


class FileBar:
    """Open, Undo and Save, and a line that says whether the work is safe."""

    def __init__(
        self,
        opened: Callable[[str, bytes | None], None],
        undo: Callable[[], None],
        save: Callable[[str, bool], None],
        has_folder: bool,
    ) -> None:
        self._opened, self._has_folder = opened, has_folder
        self.upload = widgets.FileUpload(accept=PLANT_FILES, description="Open", layout={"width": "110px"})
        self.folder = controls.menu("or from this folder", [_NO_FILE])
        self.folder.layout = {"width": "240px", "margin": "2px 8px", "display": "" if has_folder else "none"}
        self.undo = button("Undo", undo, "Go back to before the last change of plant or pairing.")
        self.name = text_box("save as", "a name", "200px")
        self.name.continuous_update = True  # a click on Save must find all that was typed
        self._replace = button("Replace", lambda: save(self.name.value, True), style="warning")
        saving = button("Save", lambda: save(self.name.value, False), style="primary")
        row = widgets.Box([self.upload, self.folder, self.undo, self.name, saving, self._replace], layout=WRAPPED)
        self.status, self._links = widgets.HTML(), widgets.HTML()
        self.status.add_class("file-status")
        self.widget = widgets.VBox([row, self.status, self._links])
        self.upload.observe(self._uploaded, "value")
        self.folder.observe(self._picked, "value")
        self.name.observe(lambda _: controls.show(self._replace, False), "value")
        self.list_folder()

    def list_folder(self) -> None:
        names = sorted(path.name for path in Path().glob("*.toml")) if self._has_folder else []
        controls.offer(self.folder, [_NO_FILE, *names])

    def _picked(self, _: Any) -> None:
        name = self.folder.value
        if name not in (_NO_FILE, None):
            self.list_folder()
            self._opened(name, None)

    def _uploaded(self, _: Any) -> None:
        for file in self.upload.value[-1:]:
            self.upload.value = ()  # or the same file could not be opened twice
            self._opened(file["name"], bytes(file["content"]))

    def say(self, good: bool | None, lines: list[str], files: dict[Path, bytes], offers_replace: bool) -> None:
        """Show the lines, and a link to download each of the files."""
        self.status.value = status_html(good, lines)
        self._links.value = " ".join(_link(path, data) for path, data in files.items())
        controls.show(self._replace, offers_replace)
