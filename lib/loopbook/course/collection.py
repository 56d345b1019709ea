"""Collecting the submissions from folders, links and archives. No file is passed over in silence."""

import io
import os
import re
import tarfile
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

from loopbook.course.submissions import Submission, read
from loopbook.display import one_line
from loopbook.errors import LoopbookError
from loopbook.files import storage

MAX_NOTEBOOK = 50 * storage.MEGABYTE
_TOO_LARGE = f"it is larger than {MAX_NOTEBOOK // storage.MEGABYTE} MB"
_ARCHIVE_DEPTH = 3
# One student's archive has far fewer files and bytes than this. The platform's own archive is not held to it.
_MAX_MEMBERS, _MAX_UNPACKED = 10_000, 2000 * storage.MEGABYTE
_HIDDEN = re.compile(r"(^|/)(\.(?!\.?(/|$))|__MACOSX(/|$))")
_ARCHIVE = re.compile(r"\.(zip|tar|tgz|tar\.(gz|bz2|xz))$", re.I)


class _Member(NamedTuple):
    name: str
    size: int
    open: Callable[[], IO[bytes] | None] | None
    """None for a link."""


def printable(name: str) -> str:
    """Return a name that any sheet or page can hold. A byte that is not UTF-8 is written as \\xe9."""
    name = name.encode(errors="surrogateescape").decode(errors="backslashreplace")
    return one_line(storage.composed(name))


def _hidden(name: str) -> Submission:
    return Submission(name, problem="it is hidden", attachment=True, hidden=True)


def _zip_members(file: IO[bytes]) -> Iterator[_Member]:
    with zipfile.ZipFile(file) as archive:
        for item in sorted(archive.infolist(), key=lambda item: item.filename):
            name = item.filename
            with suppress(UnicodeError):  # macOS writes UTF-8 without saying so, and Python then assumes code page 437
                name = name.encode("cp437").decode()
            if not item.is_dir():
                yield _Member(name.replace("\\", "/"), item.file_size, partial(archive.open, item))


def _tar_members(file: IO[bytes]) -> Iterator[_Member]:
    with tarfile.open(fileobj=file) as archive:
        for item in archive:
            if not item.isdir():
                yield _Member(item.name, item.size, partial(archive.extractfile, item) if item.isfile() else None)


def _unpacked(member: _Member, name: str, depth: int) -> Iterator[Submission]:
    if _HIDDEN.search(member.name):
        yield _hidden(name)
        return
    try:
        file = member.open() if member.open else None
        data = file.read(MAX_NOTEBOOK + 1) if file else None
    except Exception:  # neither zipfile nor tarfile has one error for damage
        yield Submission(name, problem="it cannot be unpacked")
        return
    if data is None:
        yield Submission(name, problem="it is a link inside an archive")
    elif len(data) > MAX_NOTEBOOK:
        yield Submission(name, problem=_TOO_LARGE)
    elif not _ARCHIVE.search(name):
        yield read(name, data)
    elif depth < _ARCHIVE_DEPTH:
        yield from _in_archive(io.BytesIO(data), name, depth + 1)
    else:
        yield Submission(name, problem="it lies inside too many archives")


def _in_archive(file: IO[bytes], name: str, depth: int, limited: bool = True) -> Iterator[Submission]:
    members = _zip_members(file) if name.lower().endswith(".zip") else _tar_members(file)
    count = size = 0
    try:
        for member in members:
            count += 1
            size += member.size
            if limited and (count > _MAX_MEMBERS or size > _MAX_UNPACKED):
                yield Submission(name, problem="it holds too much to unpack")
                return
            yield from _unpacked(member, f"{name}/{printable(member.name.removeprefix('./'))}", depth)
    except Exception:  # neither zipfile nor tarfile has one error for damage
        yield Submission(name, problem="it is not a readable archive")
        return
    if not count:
        yield Submission(name, problem="it is an empty archive")


def _in_file(path: Path, name: str, limited: bool = True) -> Iterator[Submission]:
    storage.protect(path)
    try:
        if not path.is_file():
            yield Submission(name, problem="it is a broken link" if path.is_symlink() else "it is not an ordinary file")
        elif _ARCHIVE.search(name):
            with path.open("rb") as file:
                yield from _in_archive(file, name, 1, limited)
        elif path.stat().st_size > MAX_NOTEBOOK:
            yield Submission(name, problem=_TOO_LARGE)
        else:
            yield read(name, path.read_bytes())
    except OSError as error:
        yield Submission(name, problem=f"it cannot be read: {error.strerror}")


def _in_folder(folder: Path, prefix: str, excluded: Collection[Path], linked: bool) -> Iterator[Submission]:
    """`linked` says that a link has led here. Links from there on are not followed, so that the search ends."""
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        yield Submission(prefix.rstrip("/") or ".", problem=f"it cannot be read: {error.strerror}")
        return
    for path in paths:
        name, real = prefix + printable(path.name), Path(os.path.realpath(path))
        is_work = name.lower().endswith(".ipynb") or _ARCHIVE.search(name)  # even if it was named as the output
        if real in excluded and not is_work:
            continue
        if _HIDDEN.search(path.name):
            yield _hidden(name)
        elif not os.path.isdir(path):
            yield from _in_file(path, name, limited=bool(prefix))
        elif not path.is_symlink():
            yield from _in_folder(path, f"{name}/", excluded, linked)
        elif linked or folder.resolve().is_relative_to(real):
            yield Submission(name, problem="it is a link inside a linked folder, or back to a folder above")
        else:
            yield from _in_folder(path, f"{name}/", excluded, linked=True)


def collect(source: Path, excluded: Collection[Path] = ()) -> Iterator[Submission]:
    """Yield each file in a folder, an archive or a single file, one at a time. The teacher's paths are `excluded`."""
    if not source.exists():
        raise LoopbookError(f"There is no folder or file {source}.")
    if source.is_dir():
        return _in_folder(source, "", {Path(os.path.realpath(path)) for path in excluded}, linked=False)
    return _in_file(source, printable(source.name), limited=False)
