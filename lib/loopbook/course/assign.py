"""From a roster to a notebook for each student, worked solutions, and the key."""

import secrets
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from loopbook.analysis.frequency import stable_plant
from loopbook.course import key as keys
from loopbook.course import variants
from loopbook.course.definition import FORMAT, assignment, differences
from loopbook.course.notebook import notebooks
from loopbook.errors import LoopbookError
from loopbook.files import storage
from loopbook.files.roster import Member, Roster, read_roster

# Seconds between saves. To write the key anew after each student would take time that grows as the class squared.
_SAVE_EVERY = 2.0
# On another computer, a limit may round the other way in its third digit.
_SAME_RESULT = 0.0101


def read_definition(path: Path) -> dict[str, Any]:
    return storage.parse_toml(storage.read(path, storage.MEGABYTE), path.name, FORMAT)


def _new_key(path: Path, folder: Path) -> keys.Key:
    """Return a key without students. An assignment that cannot be solved on the teacher's own plant is refused."""
    definition = read_definition(path)
    course = assignment(definition).with_functions(path.parent)
    if course.panel and stable_plant(course.plant, "A panel").shape == (1, 1):
        raise LoopbookError("A panel needs two loops or more. Leave it out.")
    with_limits = tuple(exercise for exercise in course.exercises if exercise.limits)
    variants.solved(replace(course, exercises=with_limits), variants.unvaried(course))
    return keys.Key(folder / "key.toml", secrets.token_hex(32), definition, course, unfinished=True)


def _check_functions(key: keys.Key) -> None:
    """Refuse the teacher's functions if they no longer give the first student what the key holds."""
    if not key.assignment.own_functions or not key.students:
        return
    issued = key.variant(next(iter(key.students)))
    results = []
    for variant in (issued, variants.solved(key.assignment, issued)):
        results.append(variant.answers | {name: list(limits.values()) for name, limits in variant.limits.items()})
    for name, before in results[0].items():
        if len(before) != len(results[1][name]) or not np.allclose(before, results[1][name], _SAME_RESULT, 1e-12):
            raise LoopbookError(
                f"The function of the exercise {name} gives other results than when it was issued. To issue the "
                "edited one, use another folder. To add a student, undo the edit."
            )


def _enter(key: keys.Key, member: Member) -> bool:
    """Enrol a student, or bring their name and aliases in line with the roster. Tell whether that changed the key."""
    known = key.students.get(member.id)
    if known is None:
        key.enrol(member.id, member.name, member.aliases)
    else:
        aliases = member.aliases if member.aliases and key.assignment.format > 1 else known.aliases
        key.students[member.id] = replace(known, name=member.name or known.name, aliases=aliases)
    return key.students[member.id] != known


def _missing_notebooks(key: keys.Key, student: str) -> dict[Path, str]:
    name = Path(keys.file_name(student), f"{key.assignment.name}.ipynb")
    paths = {style: key.path.parent / f"{style}s" / name for style in ("student", "solution")}
    missing = [style for style, path in paths.items() if not path.exists()]
    texts = notebooks(key, student, key.variant(student), missing) if missing else {}
    return {paths[style]: text for style, text in texts.items()}


def _save(key: keys.Key, changed: set[str], files: dict[Path, str]) -> None:
    """Write what is new, and empty both collections. The key comes first: no notebook can be graded without it."""
    if changed - key.late:
        keys.write_key(key)
    if changed & key.late:
        keys.write_late(key)
    changed.clear()
    if files:
        key.path.with_name("solutions").mkdir(mode=0o700, exist_ok=True)
    while files:
        storage.write(*files.popitem())


def _key_for(folder: Path, path: Path, built_in: bool) -> tuple[keys.Key, list[str]]:
    """Return the folder's key or a new one, and a note if it holds another version of a built-in assignment."""
    if not (folder / "key.toml").exists():
        if (folder / "students").exists():
            raise LoopbookError(
                f"{folder} has students' notebooks but no key.toml. Put the key back, or use another folder."
            )
        return _new_key(path, folder), []
    key, definition = keys.read_key(folder / "key.toml"), read_definition(path)
    if assignment(definition).name != key.assignment.name:
        raise LoopbookError(f"{folder} belongs to the assignment {key.assignment.name}. Use another folder.")
    changed = ", ".join(differences(key.definition, definition))
    if changed and not built_in:
        raise LoopbookError(
            f"The assignment differs from the one issued in {folder}, in {changed}. To issue the edited one, use "
            "another folder. To add a student, undo the edit: key.toml has the issued text."
        )
    # An upgrade in the middle of a term must not shut out a late student.
    note = f"Kept the assignment as it was issued in {folder}. The built-in one differs in {changed}."
    return replace(key, assignment=key.assignment.with_functions(path.parent)), [note] if changed else []


def _check_roster(key: keys.Key, roster: Roster) -> None:
    """Refuse a roster that would give a student a second notebook, under another id."""
    # A spreadsheet saves 007 as 7.
    ids = {student.casefold().lstrip("0"): student for student in key.students}
    other_column = roster.id_column.casefold() != key.id_column.casefold()
    aliases = {alias: student.id for student in key.students.values() for alias in student.aliases}
    for member in roster.members:
        spelling = ids.get(member.id.casefold().lstrip("0"), member.id)
        if member.id not in key.students and spelling != member.id:
            raise LoopbookError(f"The roster has {member.id}, and the key has {spelling}. Spell them alike.")
        if other_column and member.id not in key.students and member.id in aliases:
            raise LoopbookError(
                f"{member.id} has a notebook already, as {aliases[member.id]}. The key's ids come from the column "
                f"{key.id_column!r}: name it with --id-column."
            )


def assign(
    path: Path, roster_path: Path, folder: Path, built_in: bool, id_column: str | None, sheet: str | None
) -> list[str]:
    """Write what is missing for the students on the roster, and return what to tell the teacher.

    No notebook is overwritten. If this is stopped, what it has done is kept, and the next call goes on from there.
    If one of the teacher's functions fails, nothing is written.
    """
    with storage.protecting_inputs():  # in a block of their own, since the key and its late students are outputs
        key, notes = _key_for(folder, path, built_in)
        if not built_in:
            _check_functions(key)
    roster = read_roster(roster_path, id_column, sheet, key.id_column)
    _check_roster(key, roster)
    if not key.students:
        key = replace(key, id_column=roster.id_column)
    names_before = {student.id: student.name for student in key.students.values()}
    changed, files, saved = set[str](), dict[Path, str](), time.monotonic()
    try:
        for member in tqdm(roster.members, "assign", unit="student"):
            if _enter(key, member):
                changed.add(member.id)
            files |= _missing_notebooks(key, member.id)
            if time.monotonic() - saved > _SAVE_EVERY and not key.assignment.own_functions:
                _save(key, changed, files)
                saved = time.monotonic()
    except KeyboardInterrupt:
        _save(key, changed, files)
        raise
    _save(key, changed, files)
    if key.unfinished:
        keys.write_key(replace(key, unfinished=False))

    for student, name in names_before.items():
        if key.students[student].name != name:
            notes.append(f"Corrected the name of {student} from {name!r} to {key.students[student].name!r}.")
    new = f"New students: {len(key.students) - len(names_before)}. Their ids are from the column {roster.id_column!r}."
    return [*roster.notes, *key.assignment.notes(), *notes, new]


def export_nbgrader(definition: Path, course: Path) -> tuple[Path, list[str]]:
    """Write the assignment as nbgrader's source, with one plant for the whole class. Return its path, and notes."""
    key = _new_key(definition, course)
    path = storage.writable_path(course / "source" / key.assignment.name / f"{key.assignment.name}.ipynb", False)
    variant = variants.variant(key.assignment, key.secret, "class")
    storage.write(path, notebooks(key, "class", variant, ["nbgrader"])["nbgrader"])
    return path, key.assignment.notes()
