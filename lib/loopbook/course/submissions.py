"""Finding what students handed in, and reading it as data. Nothing here runs a notebook."""

import io
import json
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from loopbook.course.worksheet import FORMAT, MEDIA_TYPE
from loopbook.errors import LoopbookError
from loopbook.files import storage

MAX_NOTEBOOK = 50 * storage.MEGABYTE
_ZIP_DEPTH = 3
_SKIPPED = re.compile(r"(^|/)(\.|__MACOSX/)")
_NOTEBOOK = re.compile(r"\.(ipynb|json)\b[^/]*$", re.I)

Found = tuple[str, bytes | LoopbookError]


@dataclass(frozen=True)
class Submission:
    file: str
    student: str = ""
    tokens: frozenset[str] = frozenset()
    """Whatever looks like a token. It may name the owner of a broken file."""
    answers: dict[str, Any] = field(default_factory=dict)
    time: str = ""
    problem: str = ""


def _wanted(name: str, data: bytes) -> bool:
    return bool(_NOTEBOOK.search(name)) or (
        data[:200].lstrip(b"\xef\xbb\xbf \r\n\t")[:1] == b"{" and b'"cells"' in data
    )


def _in_zip(source: Any, name: str, depth: int) -> Iterator[Found]:
    try:
        archive = zipfile.ZipFile(source)
    except Exception:  # zipfile has no one error for a damaged archive
        yield name, LoopbookError("it is not a readable zip file")
        return
    with archive:
        for item in sorted(archive.infolist(), key=lambda item: item.filename):
            inner = f"{name}/{item.filename}"
            if item.is_dir() or _SKIPPED.search(item.filename.removeprefix("./").replace("../", "")):
                continue
            try:
                with archive.open(item) as file:
                    data = file.read(MAX_NOTEBOOK + 1)
            except Exception:
                yield inner, LoopbookError("it cannot be unpacked")
                continue
            if len(data) > MAX_NOTEBOOK:
                yield inner, LoopbookError(f"it is larger than {MAX_NOTEBOOK // storage.MEGABYTE} MB")
            elif inner.lower().endswith(".zip") and depth < _ZIP_DEPTH:
                yield from _in_zip(io.BytesIO(data), inner, depth + 1)
            elif inner.lower().endswith(".zip"):
                yield inner, LoopbookError("it lies inside too many zip files")
            elif _wanted(inner, data):
                yield inner, data


def find(source: Path) -> Iterator[Found]:
    """Yield (name, bytes or cause) of each notebook in a folder, a zip or a single file, one at a time."""
    if not source.exists():
        raise LoopbookError(f"There is no folder or file {source}.")
    for path in sorted(source.rglob("*")) if source.is_dir() else [source]:
        name = path.relative_to(source).as_posix() if source.is_dir() else path.name
        if not path.is_file() or _SKIPPED.search(name):
            continue
        if path.suffix.lower() == ".zip":
            yield from _in_zip(path, name, 1)
            continue
        try:
            data = storage.read(path, MAX_NOTEBOOK)
            if _wanted(name, data):
                yield name, data
        except LoopbookError as error:
            if _NOTEBOOK.search(name):
                yield name, error


def _inside(value: Any, key: str, kind: type) -> Any:
    """Return value[key] if it is there and of this kind, or else an empty one of the kind."""
    inner = value.get(key) if isinstance(value, dict) else None
    return inner if isinstance(inner, kind) else kind()


def _records(notebook: Any) -> list[dict[str, Any]]:
    """Return the answers recorded in a notebook's outputs, the latest last."""
    records = []
    for cell in _inside(notebook, "cells", list):
        for output in _inside(cell, "outputs", list):
            record = _inside(_inside(output, "data", dict), MEDIA_TYPE, dict)
            if record:
                records.append(record)
    return sorted(records, key=lambda record: _inside(record, "time", str))


def read(name: str, data: bytes | LoopbookError) -> Submission:
    if isinstance(data, LoopbookError):
        return Submission(name, problem=str(data))
    try:
        notebook = json.loads(storage.decode(data, "it"))
    except (ValueError, RecursionError):
        notebook = None
    if not _inside(notebook, "cells", list) and not _inside(notebook, "metadata", dict):
        tokens = frozenset(token.decode() for token in re.findall(rb'token\\?": \\?"([0-9a-f]{24})', data))
        return Submission(name, tokens=tokens, problem="it is not a valid notebook")
    records = _records(notebook)
    owner = _inside(_inside(notebook, "metadata", dict), "loopbook", dict) or (records[-1] if records else {})
    tokens = frozenset([_inside(owner, "token", str)])
    if not owner:  # some editors drop the metadata; the parameters cell still names the student
        tokens = frozenset(token.decode() for token in re.findall(rb'token\\": \\"([0-9a-f]{24})', data))
    if any(_inside(record, "format", int) > FORMAT for record in (owner, *records)):
        return Submission(name, _inside(owner, "id", str), tokens, problem="it was made by a newer loopbook")
    answers = {_inside(record, "exercise", str): record.get("answer") for record in records}
    return Submission(
        name, _inside(owner, "id", str), tokens, answers, _inside(records[-1], "time", str) if records else ""
    )
