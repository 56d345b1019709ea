"""Reading within a size limit, and writing that never loses what was there."""

import codecs
import io
import os
import re
import stat
import tomllib
import unicodedata
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

from loopbook.errors import LoopbookError

PathLike = str | os.PathLike[str]
MEGABYTE = 2**20
# Python takes time, and for keys memory too, that grows with the square of a run of accents or of a key's parts.
_ACCENTED = re.compile(r".?[^\x00-\u02ff]{1,500}")
_DEEP_KEY = re.compile(r"""(\.[ \t]*+([\w-]++|"([^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")
# Western text has lone accents. A run of them is another code page, and "Ã©" is damaged UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}|[\xc2\xc3][\x80-\x9f\xa1-\xbf]")
_INPUTS: ContextVar[set[object] | None] = ContextVar("inputs", default=None)


def shipped() -> Path:
    """Return the folder of the workbooks: the wheel's copy, or in a checkout the originals."""
    package = Path(__file__).resolve().parents[1]
    return package / "_workbooks" if (package / "_workbooks").is_dir() else package.parents[1] / "workbooks"


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """Refuse, inside this block, to replace any file that was read in it. An inner block keeps a list of its own."""
    token = _INPUTS.set(set())
    try:
        yield
    finally:
        _INPUTS.reset(token)


def _identity(path: PathLike) -> object:
    """Return what a file's links and other spellings have in common, or None if there is no such file."""
    real = os.path.realpath(path)
    try:
        status = os.stat(real)
    except OSError:
        return None
    return status.st_dev, status.st_ino or real  # some network drives do not number their files


def protect(path: PathLike) -> None:
    """Count a path as an input, with the folders that hold it. `opened` and `read` do so by themselves."""
    inputs, real = _INPUTS.get(), Path(os.path.realpath(path))
    if inputs is not None:
        inputs.update(filter(None, map(_identity, (real, *real.parents))))


def check_not_input(path: PathLike) -> None:
    if _identity(path) in (_INPUTS.get() or ()):
        what = "holds an input" if os.path.isdir(path) else "is an input"
        raise LoopbookError(f"{path} {what} of this command, so it is never replaced. Choose another output.")


@contextmanager
def opened(path: PathLike, limit: int) -> Iterator[BinaryIO]:
    """Open a file of up to `limit` bytes for reading."""
    path = Path(path)
    try:
        if not path.is_file():
            raise LoopbookError(f"{path} is a folder, not a file." if path.is_dir() else f"There is no file {path}.")
        if path.stat().st_size > limit:
            raise LoopbookError(f"{path.name} is larger than the limit of {limit // MEGABYTE} MB.")
        protect(path)
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise LoopbookError(f"Cannot read {path}: {error.strerror}.") from None


def read(path: PathLike, limit: int) -> bytes:
    with opened(path, limit) as file:
        return file.read()


def composed(text: str) -> str:
    """Join letters and their accents (NFC), so that names match however they were typed."""
    if unicodedata.is_normalized("NFC", text):
        return text
    return _ACCENTED.sub(lambda run: unicodedata.normalize("NFC", run[0]), text)


def _likely_encodings(data: bytes) -> list[str]:
    head = data[:4096]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if head.count(0) > len(head) / 4:  # in UTF-16, one of the two bytes of a Latin letter is zero
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    file.seek(0)
    while block := file.read(MEGABYTE):
        yield block


def _is_text_in(file: BinaryIO, encoding: str) -> bool:
    try:
        return not any("\0" in text for text in codecs.iterdecode(_blocks(file), encoding))
    except UnicodeError:
        return False


def _check_western(file: BinaryIO, name: str) -> None:
    file.seek(0)
    for number, line in enumerate(file, 1):
        if _NOT_WESTERN.search(line):
            raise LoopbookError(f"{name}, line {number}: cannot tell which code page this is. Save the file as UTF-8.")


def encoding_of(file: BinaryIO, name: str) -> str:
    """Return which of UTF-8, UTF-16, UTF-32 and Windows-1252 a whole file is in."""
    file.seek(0)
    for encoding in _likely_encodings(file.read(4096)):
        if _is_text_in(file, encoding):
            if encoding == "cp1252":
                _check_western(file, name)
            return encoding
    raise LoopbookError(f"{name} is not text in a known encoding. Save it as UTF-8.")


def lines(file: BinaryIO, encoding: str, name: str) -> Iterator[str]:
    """Yield the lines of a file from its start, with plain line ends, and without holding it all."""
    newlines = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    unfinished = ""
    for block in chain(_blocks(file), [b""]):
        *finished, unfinished = (unfinished + newlines.decode(block, final=not block)).split("\n")
        if len(unfinished) > MEGABYTE:
            raise LoopbookError(f"{name} has a line of more than a million characters. Is it a table?")
        for line in finished:
            yield composed(line).lstrip("\ufeff") + "\n"
    if last := composed(unfinished).lstrip("\ufeff").rstrip("\x1a"):
        yield last


def decode(data: bytes, name: str) -> str:
    """Return the text of a file in any encoding that `encoding_of` knows, with plain line ends."""
    text = data.decode(encoding_of(io.BytesIO(data), name))
    return composed(text).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def parse_toml(data: bytes, name: str, newest: int) -> dict[str, Any]:
    """Return a TOML document whose `format`, 1 if left out, this version can read."""
    text = decode(data, name)
    if _DEEP_KEY.search(text):
        raise LoopbookError(f"{name} has a key of more than 32 dotted parts.")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = " Use straight quotes, not curly ones." if "“" in text or "‘" in text else ""
        raise LoopbookError(f"{name} is not valid TOML: {error}.{hint}") from None
    version = document.pop("format", 1)
    if type(version) is not int or version < 1:
        raise LoopbookError(f"{name}: format must be a whole number, such as {newest}.")
    if version > newest:
        raise LoopbookError(f"{name} has format {version}, and this loopbook reads up to {newest}. Upgrade loopbook.")
    return document


def writable_path(path: PathLike, overwrite: bool) -> Path:
    """Refuse early to replace a file, before any long work is done."""
    path = Path(path)
    if path.is_dir():
        raise LoopbookError(f"{path} is a folder. Give the name of a file.")
    check_not_input(path)
    if not overwrite and os.path.lexists(path):
        option = "overwrite=True" if _INPUTS.get() is None else "--force"  # only a command protects its inputs
        raise LoopbookError(f"{path} exists already. Choose another name, or replace it with {option}.")
    return path


def _inherit_access(draft: Path, path: Path) -> None:
    """Give a draft the group and the permissions of the file that it replaces, so that no one new can read it."""
    old = path.stat()
    mode = stat.S_IMODE(old.st_mode)
    if old.st_gid != draft.stat().st_gid:
        try:
            os.chown(draft, -1, old.st_gid)
        except OSError:
            mode &= ~stat.S_IRWXG
    with suppress(OSError):  # some file systems have no permissions
        draft.chmod(mode)


@contextmanager
def writing(path: PathLike) -> Iterator[None]:
    """Name the file in any failure to write it. The system's own error names none, or only a temporary one."""
    try:
        yield
    except OSError as error:
        raise LoopbookError(f"Cannot write {path}: {error.strerror or error}.") from None


def write(path: PathLike, data: bytes | str, overwrite: bool = False, *, private: bool = False) -> None:
    """Write a whole file or nothing. A new one may be `private` to its owner; an old one keeps its permissions."""
    path = writable_path(path, overwrite)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    replacing = path.exists()
    mode = 0o600 if private or replacing else 0o666
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                file.write(data.encode(errors="replace") if isinstance(data, str) else data)
            if replacing:
                _inherit_access(draft, path)
            os.replace(draft, writable_path(path, overwrite))
        finally:
            draft.unlink(missing_ok=True)
