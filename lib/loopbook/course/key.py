"""The teacher's key, and the list of late students beside it."""

import re
import tomllib
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import tomli_w

from loopbook.course import variants
from loopbook.course.definition import FORMAT, Assignment, assignment
from loopbook.course.functions import is_own
from loopbook.course.plants import UNITS_ONLY, signature
from loopbook.course.variants import Limits, Variant
from loopbook.errors import LoopbookError, finite, positive
from loopbook.files import storage

LATE = "late.toml"
_MAX_BYTES = 20 * storage.MEGABYTE
# The format that brought each field of a student.
_FIELDS_SINCE = {"timid": 2, "aliases": 2, "draw": 3, "answers": 3}


@dataclass(frozen=True)
class Student:
    """`limits` are stored, so that a better solver in a later release cannot change what a student was asked."""

    id: str
    name: str
    attempt: int
    limits: Limits
    timid: bool = False
    aliases: list[str] = field(default_factory=list)
    draw: int = 0
    answers: dict[str, list[float]] = field(default_factory=dict)
    """What the teacher's own calculations gave. Grading never runs them."""

    @property
    def label(self) -> str:
        return f"{self.name} ({self.id})" if self.name else self.id


@dataclass(frozen=True)
class Key:
    path: Path
    secret: str
    definition: dict[str, Any]
    assignment: Assignment
    students: dict[str, Student] = field(default_factory=dict)
    late: set[str] = field(default_factory=set)
    """The students who came after the first roster. They are stored in a file of their own."""
    id_column: str = ""
    unfinished: bool = False
    """True if `assign` was stopped before the end of its first roster."""

    def enrol(self, student: str, name: str = "", aliases: Iterable[str] = ()) -> None:
        """Draw a variant for a new student."""
        drawn = variants.variant(self.assignment, self.secret, student)
        self.students[student] = Student(
            student, name, drawn.attempt, drawn.limits, drawn.timid, list(aliases), drawn.draw, drawn.answers
        )
        if not self.unfinished:
            self.late.add(student)

    def variant(self, student: str) -> Variant:
        entry = self.students[student]
        bare = variants.rebuilt(self.assignment, self.secret, student, entry.attempt, entry.draw)
        return replace(bare, limits=entry.limits, answers=entry.answers, timid=entry.timid)

    def token(self, student: str) -> str:
        """Return what proves that a notebook was issued under this key. It reveals nothing of the secret."""
        return signature(self.secret, "token", student)[:12].hex()

    def identity(self, student: str) -> dict[str, str]:
        return {"assignment": self.assignment.name, "id": student, "token": self.token(student)}


def _student(fields: dict[str, Any], course: Assignment) -> Student:
    """Return a student as stored, or raise a `TypeError` if the entry does not suit the assignment."""
    student = Student(**fields)
    designs = {exercise.name: exercise.limited for exercise in course.exercises if exercise.form}
    is_sound = (
        all(isinstance(text, str) for text in (student.id, student.name, *student.aliases))
        and (type(student.attempt), type(student.draw), type(student.timid)) == (int, int, bool)
        and 0 <= student.draw <= UNITS_ONLY
        and {name: set(limits) for name, limits in student.limits.items()} == designs
        and set(student.answers) == {exercise.name for exercise in course.exercises if is_own(exercise.quantity)}
    )
    if not is_sound:
        raise TypeError
    for name, limits in student.limits.items():
        student.limits[name] = {key: positive(limit, "A limit") for key, limit in limits.items()}
    for name, numbers in student.answers.items():
        student.answers[name] = [finite(number, "An answer") for number in numbers]
    return student


def _students(document: dict[str, Any], course: Assignment) -> dict[str, Student]:
    return {fields["id"]: _student(fields, course) for fields in document.get("student", [])}


def _late_students(key: Key) -> dict[str, Student]:
    path = key.path.with_name(LATE)
    document = storage.parse_toml(storage.read(path, _MAX_BYTES), LATE, FORMAT) if path.exists() else {}
    try:
        return _students(document, key.assignment) if document.get("key") == key.token("") else {}
    except (KeyError, TypeError, AttributeError):
        cure = "Delete it, and run loopbook assign again for the late students."
        raise LoopbookError(f"{LATE} is damaged. {cure}") from None


def read_key(path: Path) -> Key:
    """Return the key, with any late students."""
    data = storage.read(path, _MAX_BYTES)
    document = storage.parse_toml(data, path.name, FORMAT)
    try:
        course = assignment(document["assignment"], tomllib.loads(storage.decode(data, path.name)).get("format", 1))
        if not re.fullmatch("[0-9a-f]{32,}", document["secret"]):
            raise TypeError
        key = Key(path, document["secret"], document["assignment"], course, _students(document, course))
    except (KeyError, TypeError, AttributeError):
        raise LoopbookError(f"{path.name} is not a key that loopbook assign wrote, or it is damaged.") from None
    late = _late_students(key)
    key.students.update(late)
    key.late.update(late)
    return replace(key, id_column=str(document.get("id_column", "")), unfinished=document.get("unfinished") is True)


def _entries(key: Key, late: bool) -> list[dict[str, Any]]:
    """Return the students' tables. A key of an earlier format stays one that its own release can read."""
    left_out = [name for name, since in _FIELDS_SINCE.items() if since > key.assignment.format]
    entries = [asdict(student) for student in key.students.values() if (student.id in key.late) == late]
    return [{name: value for name, value in entry.items() if name not in left_out} for entry in entries]


def write_key(key: Key) -> None:
    """Write the key with its first roster. It never replaces another key."""
    optional = {"id_column": key.id_column, "unfinished": key.unfinished}
    document: dict[str, Any] = {"format": key.assignment.format, "secret": key.secret}
    document |= {name: value for name, value in optional.items() if value}
    text = tomli_w.dumps(document | {"assignment": key.definition, "student": _entries(key, late=False)})
    is_this_key = key.path.exists() and key.secret in storage.decode(key.path.read_bytes(), key.path.name)
    storage.write(key.path, "# Keep this from the students. Grading needs it.\n" + text, is_this_key, private=True)


def write_late(key: Key) -> None:
    text = tomli_w.dumps({"format": key.assignment.format, "key": key.token(""), "student": _entries(key, late=True)})
    storage.write(key.path.with_name(LATE), text, overwrite=True, private=True)


def file_name(student: str) -> str:
    """Return the id itself if it is a safe name on every system, or else a safe name that only it has."""
    reserved = re.match(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", student, re.I)
    if re.fullmatch(r"\w([\w.@+-]{0,50}\w)?", student) and not reserved:
        return student
    return re.sub(r"[^A-Za-z0-9]+", "_", student)[:40] + "~" + signature("", student)[:5].hex()
