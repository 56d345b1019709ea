"""From each student's pile of files to marks and a status."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

from loopbook.course import variants
from loopbook.course.credit import Answers, Pile, credit
from loopbook.course.key import Key, Student
from loopbook.course.openings import is_untouched
from loopbook.course.task import Mark, Task, controller_of, mark

# A status names so many files of one kind, and counts the rest.
_MOST_NOTES = 3


@dataclass
class Outcome:
    student: Student
    answers: Answers
    marks: dict[str, Mark]
    notes: list[str]
    undecided: bool = False
    """True if the total waits for the teacher: nothing that was handed in could be read, or an answer is unmarked."""
    typed: dict[str, float] = field(default_factory=dict)
    """The marks that the teacher has given to written answers."""
    questions: dict[str, str] = field(default_factory=dict)
    """Each written question as this student had it, with the plant, since the answer may quote numbers from it."""

    @property
    def total(self) -> float:
        return round(sum(earned.score for earned in self.marks.values()), 2)

    @property
    def status(self) -> str:
        by_kind = defaultdict(list)
        for note in self.notes:
            by_kind[note.partition(":")[0]].append(note)
        shown = []
        for notes in by_kind.values():
            shown += notes[:_MOST_NOTES]
            if len(notes) > _MOST_NOTES:
                shown.append(f"and {len(notes) - _MOST_NOTES} more")
        return "; ".join(shown) or "ok"


class _Marker:
    """Marks one student's answers, each of them once."""

    def __init__(self, key: Key, student: str) -> None:
        variant = key.variant(student)
        self.plant = variant.plant
        self.tasks = variants.tasks(key.assignment, variant.plant, variant.limits, variant.timid)
        self._kept: dict[tuple[str, str], Mark] = {}

    def marks(self, answers: Answers) -> dict[str, Mark]:
        found = {}
        for task in self.tasks:
            if task.name in answers:
                asked = task.name, repr(answers[task.name])
                if asked not in self._kept:
                    self._kept[asked] = mark(task, self.plant, answers[task.name])
                found[task.name] = self._kept[asked]
        return found

    def total(self, answers: Answers) -> float:
        return round(sum(earned.score for earned in self.marks(answers).values()), 2)

    def is_untouched(self, task: Task, answer: object) -> bool:
        return is_untouched(controller_of(task, self.plant, answer), task.panel or "", self.plant, task.timid)


def _notes(marker: _Marker, answers: Answers, marks: dict[str, Mark]) -> list[str]:
    designs = [task for task in marker.tasks if task.form and task.name in marks and marks[task.name].readable]
    concerned = {
        "incomplete: no answer to": [task.name for task in marker.tasks if task.name not in marks],
        "invalid answer to": [name for name, earned in marks.items() if not earned.readable],
        "untouched panel in": [task.name for task in designs if marker.is_untouched(task, answers[task.name])],
    }
    return [f"{words} {', '.join(names)}" for words, names in concerned.items() if names]


def outcome(key: Key, student: Student, pile: Pile) -> Outcome:
    blank = {
        e.name: Mark(0.0, e.points, ("No answer was found.",), waiting=e.written) for e in key.assignment.exercises
    }
    if pile == Pile():
        return Outcome(student, {}, blank, ["missing"])
    marker = _Marker(key, student.id)
    answers, notes = credit(pile, marker.total)
    if not answers:
        undecided = not pile.own or any(not note.startswith("duplicate") for note in notes)
        if pile.own:
            notes.insert(0, "no answers: none was submitted, or the outputs were cleared")
        return Outcome(student, {}, blank, notes, undecided)
    marks = marker.marks(answers)
    questions = {task.name: f"{marker.plant!r}\n\n{task.prompt}" for task in marker.tasks if task.written}
    return Outcome(student, answers, blank | marks, notes + _notes(marker, answers, marks), questions=questions)


def void_copies(key: Key, outcomes: list[Outcome]) -> None:
    """Where students hand in the very same design, leave its marks only with those whose plant it suits best."""
    for name in (exercise.name for exercise in key.assignment.exercises if exercise.form):
        groups = defaultdict(list)
        for result in outcomes:
            if name in result.answers and result.marks[name].readable:
                groups[str(result.answers[name])].append(result)
        for group in groups.values():
            scores = sorted(result.marks[name].score for result in group)
            if len(group) == 1 or not scores[-1]:
                continue
            # The one who alone does best with it is taken as its author, and is not flagged.
            for result in group:
                earned = result.marks[name]
                if earned.score < scores[-1]:
                    result.marks[name] = Mark(
                        0.0, earned.points, ("✗ This very design was made for a classmate's plant.",)
                    )
                elif scores[-2] < scores[-1]:
                    continue
                result.notes.append(f"same design as a classmate in {name}")


def add_teachers_marks(key: Key, result: Outcome, typed: dict[str, float]) -> None:
    """Put in the marks for a student's written answers. One that was never given earns 0 unless it has a mark."""
    result.typed, unmarked = typed, []
    for name in (exercise.name for exercise in key.assignment.exercises if exercise.written):
        earned = result.marks[name]
        if name in typed:
            result.marks[name] = Mark(typed[name], earned.points, ("Marked by your teacher.",))
        elif name in result.answers and earned.readable:
            unmarked.append(name)
        else:
            result.marks[name] = replace(earned, waiting=False)
    if unmarked:
        result.notes.append(f"unmarked: {', '.join(unmarked)}")
        result.undecided = True
