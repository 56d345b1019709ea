"""The files that grading writes: all of them, or none."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from loopbook.errors import LoopbookError
from loopbook.files import storage
from loopbook.files.table import write_table


class Outputs:
    """Where grading writes. With a gradebook, OUT is that, and the sheet lies beside it."""

    def __init__(self, out: Path, has_gradebook: bool, has_written: bool) -> None:
        self.sheet = out.with_name(f"{out.stem}-sheet.csv") if has_gradebook else out
        self.summary = out.with_name(f"{out.stem}-summary.html")
        self.feedback = out.with_name(f"{out.stem}-feedback")
        self.written = out.with_name(f"{out.stem}-written.html") if has_written else None
        self.files = [path for path in dict.fromkeys([out, self.sheet, self.summary, self.written]) if path]
        # The sheet's name while the other files are written. So not even a killed process leaves it beside a part.
        self.unfinished = self.sheet.with_stem(f"{self.sheet.stem}-unfinished")

    def recover(self) -> None:
        """Give back its name to a sheet that was set aside. It may hold marks that the teacher typed."""
        if self.unfinished.exists() and not self.sheet.exists():
            os.replace(self.unfinished, self.sheet)

    def write(self, rows: list[list[Any]], files: dict[Path, bytes | str]) -> None:
        """Write the files and then the sheet. If that fails or is interrupted, put back what was there."""
        if os.path.lexists(self.unfinished):
            raise LoopbookError(f"{self.unfinished} is in the way. Rename or delete it.")
        before = {path: path.read_bytes() if path.exists() else None for path in files}
        before[self.unfinished] = self.sheet.read_bytes() if self.sheet.exists() else None
        try:
            self._write(rows, files)
        except BaseException as error:
            if not self.sheet.exists():  # or else nothing has begun, or all is done
                self._put_back(before)
            if isinstance(error.__context__, PermissionError):
                cure = "If it is open in Excel or another program, close it and grade again."
                raise LoopbookError(f"{error} {cure} No file was changed.") from None
            raise

    def _write(self, rows: list[list[Any]], files: dict[Path, bytes | str]) -> None:
        with storage.writing(self.sheet):
            if self.sheet.exists():  # on Windows this fails at once if a spreadsheet holds the file
                os.replace(self.sheet, self.unfinished)
            # The folder is private, and not its pages, so that a page can be copied to its student as it is.
            self.feedback.mkdir(mode=0o700, parents=True, exist_ok=True)
            for path, data in files.items():
                storage.write(path, data, overwrite=True, private=path.parent != self.feedback)
            write_table(self.unfinished, rows, overwrite=True, private=True)
            os.replace(self.unfinished, self.sheet)

    def _put_back(self, before: dict[Path, bytes | None]) -> None:
        for path, data in before.items():
            if data is None:
                path.unlink(missing_ok=True)
            elif path.read_bytes() != data:
                storage.write(path, data, overwrite=True)
        with suppress(OSError):  # it stays if it holds anything
            self.feedback.rmdir()
        self.recover()
