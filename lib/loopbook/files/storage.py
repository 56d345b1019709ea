"""Reading within a size limit, and writing that never loses what was there."""

import codecs
import os
import re
import tomllib
import unicodedata
import uuid
from pathlib import Path
from typing import Any

from loopbook.errors import LoopbookError

PathLike = str | os.PathLike[str]
MEGABYTE = 2**20
# Python takes time, and for keys memory too, that grows with the square of a run of accents or of a key's parts.
_ACCENTED = re.compile(r".?[^\x00-\u02ff]{1,500}")
_DEEP_KEY = re.compile(r"""(\.[ \t]*+([\w-]++|"([^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")
# Western text has lone accents. A run of them is another code page, and "Ã©" is damaged UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{4}|[\xc2\xc3][\x80-\x9f\xa1-\xbf]")


def read(path: PathLike, limit: int) -> bytes:
    path = Path(path)
    try:
        if not path.is_file():
            raise LoopbookError(f"{path} is a folder, not a file." if path.is_dir() else f"There is no file {path}.")
        if path.stat().st_size > limit:
            raise LoopbookError(f"{path.name} is larger than the limit of {limit // MEGABYTE} MB.")
        return path.read_bytes()
    except OSError as error:
        raise LoopbookError(f"Cannot read {path}: {error.strerror}.") from None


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


def decode(data: bytes, name: str) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    for encoding in _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        odd = _NOT_WESTERN.search(data) if encoding == "cp1252" else None
        if odd:
            line = data.count(b"\n", 0, odd.start()) + 1
            raise LoopbookError(f"{name}, line {line}: cannot tell which code page this is. Save the file as UTF-8.")
        if "\0" not in text:
            return composed(text).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise LoopbookError(f"{name} is not text in a known encoding. Save it as UTF-8.")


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


def vacant(path: PathLike, overwrite: bool) -> Path:
    """Refuse early to replace a file, before any long work is done."""
    path = Path(path)
    if path.is_dir():
        raise LoopbookError(f"{path} is a folder. Give the name of a file.")
    if not overwrite and os.path.lexists(path):
        raise LoopbookError(f"{path} exists already. Choose another name, or replace it with --force (overwrite=True).")
    return path


def write(path: PathLike, data: bytes | str, overwrite: bool = False, *, private: bool = False) -> None:
    """Write a whole file or nothing."""
    path = vacant(path, overwrite)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    mode = 0o600 if private else 0o666
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                file.write(data.encode(errors="replace") if isinstance(data, str) else data)
            os.replace(draft, vacant(path, overwrite))
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise LoopbookError(f"Cannot write {path}: {error.strerror}.") from None
