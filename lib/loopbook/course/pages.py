"""The pages that grading writes: feedback for each student, and the summary and written answers for the teacher."""

import re
from collections import Counter
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from loopbook.course.credit import Skipped
from loopbook.course.definition import Exercise
from loopbook.course.key import Key
from loopbook.course.marking import Outcome
from loopbook.display import Table

_STYLE = """
body{font-family:sans-serif;max-width:50em;margin:2em auto;padding:0 1em;line-height:1.4} td,th{padding:0 .5em}
td{vertical-align:top;overflow-wrap:anywhere} td:first-child{overflow-wrap:normal} h2{font-size:1.15em}
pre{white-space:pre-wrap} h3{font-size:1em;margin-bottom:0}
.answer{white-space:pre-wrap;overflow-wrap:anywhere;border-left:3px solid #bbb;padding-left:.8em}
.spread{display:flex;align-items:flex-end;gap:3px;text-align:center;font-size:80%} .spread>div{flex:1}
.bar{background:#0072b2;print-color-adjust:exact;border-bottom:1px solid #555}
"""
_MOST_BARS, _BAR_PIXELS, _MOST_LIMITS = 20, 80, 6
# These notes name files, and so perhaps classmates. A student is told only their kind.
_NAMES_OTHERS = re.compile(r"(mixed|conflict|duplicate):.*", re.S)


def _page(title: str, parts: Sequence[str]) -> str:
    head = f'<!doctype html><meta charset="utf-8"><title>{escape(title)}</title><style>{_STYLE}</style>'
    return f"{head}<h1>{escape(title)}</h1>{''.join(parts)}\n"


def _table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    return Table(header, rows, digits=3)._repr_html_() if rows else "<p>None.</p>"


def _who(result: Outcome) -> str:
    student = result.student
    return f"{student.name} ({student.id})" if student.name else student.id


def feedback(key: Key, result: Outcome, most: float) -> str:
    status = "; ".join(dict.fromkeys(_NAMES_OTHERS.sub(r"\1", note) for note in result.notes)) or "ok"
    waiting = ", before the written answers" if any(earned.waiting for earned in result.marks.values()) else ""
    parts = [f"<p><b>{result.total:g} of {most:g} points{waiting}.</b> Status: {escape(status)}.</p>"]
    parts += [f"<h2>{escape(name)}</h2>{earned._repr_html_()}" for name, earned in result.marks.items()]
    return _page(f"{key.assignment.title}: {_who(result)}", parts)


def _histogram(totals: list[float], most: float) -> str:
    width = max(1, int(np.ceil(most / _MOST_BARS)))
    counts = Counter(int(total // width) for total in totals)
    bars = []
    for place in range(int(most // width) + 1):
        height = round(_BAR_PIXELS * counts[place] / max(counts.values()))
        bars.append(f'<div>{counts[place] or ""}<div class="bar" style="height:{height}px"></div>{place * width}</div>')
    return f'<div class="spread">{"".join(bars)}</div>'


def _spread(outcomes: list[Outcome], most: float) -> str:
    totals = [result.total for result in outcomes if result.answers]
    words = f"{len(totals)} of {len(outcomes)} students handed in answers."
    if not totals:
        return f"<p>{words}</p>"
    lowest, lower, median, upper, highest = np.percentile(totals, [0, 25, 50, 75, 100])
    words += (
        f" Out of {most:g} points, their mean is {np.mean(totals):.3g} and their median {median:.3g}. The middle half "
        f"have {lower:.3g} to {upper:.3g}, the lowest {lowest:g} and the highest {highest:g}."
    )
    return f"<p>{words}</p>{_histogram(totals, most)}"


def _exercise_row(exercise: Exercise, outcomes: list[Outcome]) -> list[Any]:
    marks = [result.marks[exercise.name] for result in outcomes if exercise.name in result.answers]
    scores = [earned.score for earned in marks if not earned.waiting]
    if not scores:
        return [exercise.name, exercise.points, len(marks), None, None, None]
    return [exercise.name, exercise.points, len(marks), np.mean(scores), scores.count(exercise.points), scores.count(0)]


def _missed_limits(outcomes: list[Outcome]) -> list[list[Any]]:
    answered = Counter(name for result in outcomes for name in result.answers)
    missed = Counter((name, limit) for result in outcomes for name, m in result.marks.items() for limit in m.missed)
    return [[name, limit, f"{count} of {answered[name]}"] for (name, limit), count in missed.most_common(_MOST_LIMITS)]


def _folded(title: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    return f"<details><summary>{title}: {len(rows)}</summary>{_table(header, rows)}</details>"


def summary(key: Key, outcomes: list[Outcome], skipped: list[Skipped], most: float) -> str:
    exercises = [_exercise_row(exercise, outcomes) for exercise in key.assignment.exercises]
    flagged = [[_who(result), result.total, result.status] for result in outcomes if result.notes]
    files = [
        [file.submission.file, file.submission.problem or "not issued under this key", ", ".join(file.owners) or None]
        for file in skipped
    ]
    parts = [
        f"<h2>The spread of marks</h2>{_spread(outcomes, most)}",
        f"<h2>Exercises</h2>{_table(['exercise', 'points', 'answers', 'mean', 'full marks', 'no marks'], exercises)}",
        f"<h2>Limits most often missed</h2>{_table(['exercise', 'limit', 'missed by'], _missed_limits(outcomes))}",
        "<h2>To look at</h2>",
        _folded("Students whose status is not ok", ["student", "total", "status"], flagged),
        _folded("Files that were skipped", ["file", "why", "probably from"], files),
    ]
    return _page(f"{key.assignment.title}: summary", parts)


def _written_answer(result: Outcome, name: str) -> str:
    earned = result.marks[name]
    marked = "" if earned.waiting else f": {earned.score:g} of {earned.points:g}"
    own = f"<details><summary>Own plant and question</summary><pre>{escape(result.questions[name])}</pre></details>"
    return f'<h3>{escape(_who(result))}{marked}</h3><p class="answer">{escape(result.answers[name])}</p>{own}'


def written(key: Key, outcomes: list[Outcome]) -> str:
    parts = []
    for exercise in (exercise for exercise in key.assignment.exercises if exercise.written):
        name = exercise.name
        given = {result.student.id for result in outcomes if isinstance(result.answers.get(name), str)}
        parts += [
            f"<h2>{escape(name)} ({exercise.points:g} points)</h2><p>{escape(exercise.prompt.replace('$', ''))}</p>",
            f"<p><b>A model answer.</b> {escape(exercise.model_answer)}</p>",
            f"<p>Type each mark into the sheet's column <b>{escape(name)}</b>, and grade again with --marks.</p>",
            *(_written_answer(result, name) for result in outcomes if result.student.id in given),
        ]
        silent = [_who(result) for result in outcomes if result.student.id not in given]
        if silent:
            parts.append(f"<p><b>No answer from:</b> {escape(', '.join(silent))}.</p>")
    return _page(f"{key.assignment.title}: written answers", parts)
