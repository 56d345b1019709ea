"""A file that was handed in, read as data. Nothing here runs a notebook."""

import json
import re
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

from loopbook.course.worksheet import FORMAT, MEDIA_TYPE
from loopbook.files import storage

_NOTEBOOK = re.compile(r"\.(ipynb|json)\b[^/]*$", re.I)
_TOKEN = re.compile(rb"\b[0-9a-f]{24}\b")
_TOKEN_IN_CODE = re.compile(rb'token\\": \\"([0-9a-f]{24})')
_KINDS = {".pdf": "a PDF", ".html": "an HTML page", ".htm": "an HTML page", ".py": "a script"}


@dataclass(frozen=True)
class Record:
    """One answer, with the id and the token of the notebook that recorded it."""

    student: str
    token: str
    exercise: str
    time: str
    answer: Any


@dataclass(frozen=True)
class Submission:
    file: str
    student: str = ""
    tokens: frozenset[str] = frozenset()
    """The notebook's own token; or in any other file, whatever looks like one."""
    records: tuple[Record, ...] = ()
    """The latest is last."""
    problem: str = ""
    attachment: bool = False
    """True if it was never a notebook or an archive, as a PDF or a platform's receipt."""
    hidden: bool = False
    submitters: tuple[str, ...] = ()
    """If it cannot be graded, who probably handed it in."""

    @property
    def status(self) -> str:
        """Why it cannot be graded."""
        cause = f"unreadable: {self.problem}" if self.problem else "unknown: not issued under this key"
        return f"{cause} ({self.file})"


def _looks_like_a_notebook(name: str, data: bytes) -> bool:
    opens_as_json = data[:200].lstrip(b"\xef\xbb\xbf \r\n\t")[:1] == b"{"
    return bool(_NOTEBOOK.search(name)) or (opens_as_json and b'"cells"' in data)


def _field(value: Any, key: str, kind: type) -> Any:
    """Return value[key] if it is there and of this kind, or else an empty one of the kind."""
    inner = value.get(key) if isinstance(value, dict) else None
    return inner if isinstance(inner, kind) else kind()


def _outputs(notebook: Any) -> list[dict[str, Any]]:
    """Return the answers recorded in a notebook's outputs, the latest last."""
    records = []
    for cell in _field(notebook, "cells", list):
        for output in _field(cell, "outputs", list):
            record = _field(_field(output, "data", dict), MEDIA_TYPE, dict)
            if record:
                records.append(record)
    return sorted(records, key=lambda record: _field(record, "time", str))


def _is_shallow(value: Any, levels: int) -> bool:
    """Tell whether a value has at most so many levels of lists. A deep one could not even be compared."""
    if isinstance(value, list):
        return levels > 0 and all(_is_shallow(item, levels - 1) for item in value)
    return not isinstance(value, dict)


def _record(output: dict[str, Any]) -> Record:
    student, token, exercise, time = (_field(output, field, str) for field in ("id", "token", "exercise", "time"))
    answer = output.get("answer")
    return Record(student, token, exercise, time, answer if _is_shallow(answer, levels=2) else None)


def _tokens(pattern: re.Pattern[bytes], data: bytes) -> frozenset[str]:
    return frozenset(token.decode() for token in pattern.findall(data))


def _other_file(name: str, data: bytes) -> Submission:
    suffix = PurePosixPath(name).suffix.lower()
    kind = "a PDF" if data.startswith(b"%PDF") else _KINDS.get(suffix)
    problem = f"it is {kind}, not a notebook" if kind else "it is not a notebook"
    tokens = _tokens(_TOKEN, data) if suffix in _KINDS and kind != "a PDF" else frozenset()
    return Submission(name, tokens=tokens, problem=problem, attachment=suffix not in (".rar", ".7z", ".gz"))


def read(name: str, data: bytes) -> Submission:
    if not _looks_like_a_notebook(name, data) or data.startswith(b"%PDF"):
        return _other_file(name, data)
    try:
        notebook = json.loads(storage.decode(data, "it"))
    except (ValueError, RecursionError):
        notebook = None
    if not _field(notebook, "cells", list) and not _field(notebook, "metadata", dict):
        if PurePosixPath(name).suffix.lower() in _KINDS:  # an export, such as liu.ipynb.html
            return _other_file(name, data)
        return Submission(name, tokens=_tokens(_TOKEN, data), problem="it is not a valid notebook")
    outputs = _outputs(notebook)
    metadata = _field(_field(notebook, "metadata", dict), "loopbook", dict)
    student = _field(metadata, "id", str)
    # Some editors drop the metadata. The parameters cell still names the student.
    tokens = frozenset([_field(metadata, "token", str)]) if metadata else _tokens(_TOKEN_IN_CODE, data)
    if any(_field(record, "format", int) > FORMAT for record in (metadata, *outputs)):
        return Submission(name, student, tokens, problem="it was made by a newer loopbook")
    return Submission(name, student, tokens, tuple(map(_record, outputs)))
