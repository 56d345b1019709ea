"""The teacher's key, and the list of late students beside it."""

import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import tomli_w

from loopbook.course.catalogue import MEASURES
from loopbook.course.variants import Assignment, assignment, signature
from loopbook.errors import LoopbookError, positive
from loopbook.files import storage
from loopbook.files.table import read_table

FORMAT = 1
LATE = "late.toml"
MAX_STUDENTS = 5000
_MAX_BYTES = 20 * storage.MEGABYTE


@dataclass(frozen=True)
class Student:
    """`limits` are stored, so that a better solver in a later release cannot change what a student was asked."""

    id: str
    name: str
    attempt: int
    limits: dict[str, dict[str, float]]


@dataclass(frozen=True)
class Key:
    secret: str
    definition: dict[str, Any]
    assignment: Assignment
    students: dict[str, Student]

    def token(self, student: str) -> str:
        """Return what proves that a notebook was issued under this key. It reveals nothing of the secret."""
        return signature(self.secret, "token", student)[:12].hex()

    def identity(self, student: str) -> dict[str, str]:
        return {"assignment": self.assignment.name, "id": student, "token": self.token(student)}


def _students(document: dict[str, Any], course: Assignment) -> dict[str, Student]:
    students = [Student(**fields) for fields in document.get("student", [])]
    designs = {exercise.name: set(exercise.measures) for exercise in course.exercises if exercise.form}
    for student in students:
        shaped = {name: set(limits) & set(MEASURES) for name, limits in student.limits.items()} == designs
        if not (
            shaped
            and isinstance(student.id, str)
            and isinstance(student.name, str)
            and isinstance(student.attempt, int)
        ):
            raise TypeError
        for name, limits in student.limits.items():
            student.limits[name] = {key: positive(limits[key], "A limit") for key in limits if key in MEASURES}
    return {student.id: student for student in students}


def read_late(key_path: Path, key: Key) -> dict[str, Student]:
    path = key_path.with_name(LATE)
    document = storage.parse_toml(storage.read(path, _MAX_BYTES), LATE, FORMAT) if path.exists() else {}
    try:
        return _students(document, key.assignment) if document.get("key") == key.token("") else {}
    except (TypeError, AttributeError):
        raise LoopbookError(
            f"{LATE} is damaged. Delete it, and run loopbook assign again for the late students."
        ) from None


def read_key(path: Path) -> Key:
    """Return the key, with any late students."""
    document = storage.parse_toml(storage.read(path, _MAX_BYTES), path.name, FORMAT)
    try:
        course = assignment(document["assignment"])
        if not re.fullmatch("[0-9a-f]{32,}", document["secret"]):
            raise TypeError
        key = Key(document["secret"], document["assignment"], course, _students(document, course))
    except (KeyError, TypeError, AttributeError):
        raise LoopbookError(f"{path.name} is not a key that loopbook assign wrote, or it is damaged.") from None
    key.students.update(read_late(path, key))
    return key


def write_key(path: Path, key: Key) -> None:
    document = {"format": FORMAT, "secret": key.secret, "assignment": key.definition}
    text = tomli_w.dumps(document | {"student": [asdict(student) for student in key.students.values()]})
    storage.write(path, "# Keep this from the students. Grading needs it.\n" + text, private=True)


def add_late(key_path: Path, key: Key, students: Iterable[Student]) -> None:
    listed = [asdict(student) for student in (*read_late(key_path, key).values(), *students)]
    text = tomli_w.dumps({"format": FORMAT, "key": key.token(""), "student": listed})
    storage.write(key_path.with_name(LATE), text, overwrite=True, private=True)


def read_roster(path: storage.PathLike) -> dict[str, str]:
    """Return {id: name}."""
    sheet = read_table(path, ["id"])
    if len(sheet.rows) > MAX_STUDENTS:
        raise LoopbookError(f"{sheet.name} has more than {MAX_STUDENTS:,} students.")
    ids, seen = sheet.texts("id"), set()
    for row, student in enumerate(ids):
        if not 0 < len(student) <= 100 or not student.isprintable():
            raise sheet.error(row, "id", "an id must have 1 to 100 printable characters.")
        if student.casefold() in seen:
            raise sheet.error(row, "id", f"{student} is listed twice.")
        seen.add(student.casefold())
    return dict(zip(ids, sheet.texts("name") if sheet.has("name") else [""] * len(ids)))


def file_name(student: str) -> str:
    """Return the id itself if it is a safe name on every system, or else a safe name that only it has."""
    reserved = re.match(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", student, re.I)
    if re.fullmatch(r"\w([\w.@+-]{0,50}\w)?", student) and not reserved:
        return student
    return re.sub(r"[^A-Za-z0-9]+", "_", student)[:40] + "~" + signature("", student)[:5].hex()
