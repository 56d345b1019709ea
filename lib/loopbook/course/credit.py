"""Whose answer is whose. Each is credited to the student whose token it carries, wherever it turns up."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from loopbook.course.key import Key
from loopbook.course.owners import Owners
from loopbook.course.submissions import Record, Submission

Answers = dict[str, Any]
# So many of the answers that a later one has replaced are marked, to see whether the student lost by it.
_MOST_EARLIER = 10


@dataclass(frozen=True)
class Work:
    """One student's records in one file, the latest last."""

    file: str
    records: list[Record]
    placed: bool
    """Whether the file's folder or name points to this student too."""

    @property
    def answers(self) -> Answers:
        return {record.exercise: record.answer for record in self.records}

    @property
    def order(self) -> tuple[str, str]:
        return self.records[-1].time if self.records else "", self.file


@dataclass
class Pile:
    """Everything that concerns one student."""

    own: list[Work] = field(default_factory=list)
    elsewhere: list[Work] = field(default_factory=list)
    """The student's work in files that others handed in."""
    mixed: list[str] = field(default_factory=list)
    """What the student's own files hold of other people's work, in words."""
    skipped: list[Submission] = field(default_factory=list)


@dataclass(frozen=True)
class Skipped:
    submission: Submission
    owners: tuple[str, ...]
    """Whose it probably is."""


def status_of(skipped: Submission) -> str:
    cause = f"unreadable: {skipped.problem}" if skipped.problem else "unknown: not issued under this key"
    return f"{cause} ({skipped.file})"


def proven_ids(key: Key, files: Iterable[Submission]) -> list[str]:
    """Return the ids that come with their right token. A late student who is missing from the lists is among them."""
    claims = set()
    for file in files:
        claims |= {(file.student, token) for token in file.tokens if file.student}
        claims |= {(record.student, record.token) for record in file.records if record.student}
    return sorted(student for student, token in claims if key.token(student) == token)


def _holders(guess: set[str], issued_to: set[str], recorded: dict[str, list[Record]]) -> set[str]:
    """Return who handed in a notebook. Its place says so best, and its tokens decide where that leaves a doubt."""
    for candidates in (guess & issued_to, guess & set(recorded), guess, issued_to):
        if candidates:
            return candidates
    return {max(recorded, key=lambda student: len(recorded[student]))}


def _mixture(file: Submission, holder: str, issued_to: set[str], recorded: dict[str, list[Record]]) -> list[str]:
    others = sorted(set(recorded) - {holder})
    if holder not in recorded and holder not in issued_to:
        return [f"{file.file} is the notebook of {', '.join(sorted(issued_to) or others)}"]
    notes = [f"{file.file} also holds answers of {', '.join(others)}, not counted here"] if others else []
    if sum(map(len, recorded.values())) < len(file.records):
        notes.append(f"{file.file} also holds answers that were not recorded under this key")
    return notes


def sort_files(key: Key, files: Iterable[Submission]) -> tuple[dict[str, Pile], list[Skipped]]:
    """Return each student's pile, and every file that cannot be graded."""
    issued = {key.token(student): student for student in key.students}
    owners = Owners(key.students.values(), key.assignment.name)
    piles, skipped = {student: Pile() for student in key.students}, []
    for file in files:
        guess, issued_to = owners.of(file.file), {issued[token] for token in file.tokens if token in issued}
        recorded = defaultdict(list)
        for record in file.records:
            if record.token in issued:
                recorded[issued[record.token]].append(record)
        if file.problem or not (issued_to or recorded):
            probable = sorted(guess & issued_to or guess or issued_to or owners.namesake(file.file))
            skipped.append(Skipped(file, tuple(probable)))
            for student in probable:
                piles[student].skipped.append(file)
            continue
        holders = _holders(guess, issued_to, recorded)
        for student in holders:
            piles[student].mixed += _mixture(file, student, issued_to, recorded)
            if student in recorded or student in issued_to:
                piles[student].own.append(Work(file.file, recorded.get(student, []), student in guess))
        for student in recorded.keys() - holders:
            piles[student].elsewhere.append(Work(file.file, recorded[student], placed=False))
    return piles, skipped


def _choose(own: list[Work], total: Callable[[Answers], float]) -> tuple[Work, list[str]]:
    """Return the one of a student's files that counts, and notes on the others."""
    latest = max(own, key=lambda work: work.order)
    if len(own) == 1:
        return latest, []
    best = max(own, key=lambda work: (total(work.answers), work.order))
    if best is latest:
        return latest, [f"duplicate: {len(own)} files, graded {latest.file}"]
    # Where no folder or name vouches for it, the later file may be a classmate's copy, which must not cost points.
    chosen, other = (latest, best) if latest.placed else (best, latest)
    return chosen, [
        f"duplicate: {len(own)} files, graded {chosen.file}",
        f"conflict: the {'earlier' if latest.placed else 'later'} {other.file} would earn {total(other.answers):g}",
    ]


def _replaced(work: Work, total: Callable[[Answers], float]) -> list[str]:
    """Return a note if a later answer in the same file has replaced a better one, as a pasted cell may."""
    answers = work.answers
    earlier = [record for record in work.records if record.answer != answers[record.exercise]][-_MOST_EARLIER:]
    lost = {r.exercise for r in earlier if total({r.exercise: r.answer}) > total({r.exercise: answers[r.exercise]})}
    return [f"conflict: a later cell replaced a better answer to {', '.join(sorted(lost))}"] if lost else []


def _add_from_elsewhere(answers: Answers, pile: Pile, total: Callable[[Answers], float]) -> list[str]:
    """Fill the gaps from the files of others, which never replace an answer, and return notes on them."""
    notes = []
    for work in sorted(pile.elsewhere, key=lambda work: (total(work.answers), work.order), reverse=True):
        added = [name for name in work.answers if name not in answers]
        differing = [name for name, answer in work.answers.items() if answers.get(name, answer) != answer]
        answers |= {name: work.answers[name] for name in added}
        if added:
            notes.append(f"mixed: {', '.join(added)} taken from {work.file}, which another student handed in")
        if differing:
            notes.append(f"conflict: {work.file}, which another student handed in, has other answers, not counted")
    return notes


def credit(pile: Pile, total: Callable[[Answers], float]) -> tuple[Answers, list[str]]:
    """Return the answers that count for a student, and what the teacher should know. `total` marks any answers."""
    answers, notes = dict[str, Any](), [f"mixed: {words}" for words in pile.mixed]
    if pile.own:
        work, duplicates = _choose(pile.own, total)
        answers = work.answers
        notes += duplicates + _replaced(work, total)
    notes += _add_from_elsewhere(answers, pile, total)
    # Beside a notebook with answers, a PDF or a lesson raises no doubt. A broken notebook may be the last version.
    doubtful = [file for file in pile.skipped if not file.aside and (file.problem or file.records)]
    if not answers and not doubtful:
        visible = [file for file in pile.skipped if not file.hidden]
        doubtful = visible if pile.own else visible or pile.skipped
    return answers, notes + [status_of(file) for file in doubtful]
