"""The verdict of Mayne's panel: the loops so far under each fault, in words."""

from dataclasses import dataclass

from loopbook.analysis.loop import Loop
from loopbook.display import text
from loopbook.methods.mayne.sequential import Closing
from loopbook.numerics import Stability
from loopbook_widgets import drawing
from loopbook_widgets.verdicts import PENDING, pole_words


@dataclass(frozen=True)
class Trial:
    """The loops so far, under one fault or none."""

    name: str
    loop: Loop
    closing: Closing
    stability: Stability
    gain_margin: float
    """Of the loop being closed. It is NaN if the loops are not stable."""


def trials_words(trials: list[Trial], is_moving: bool) -> str:
    """Return a clause for each trial. Locating a pole takes time, so only the first unstable one gets its pole."""
    clauses, has_pole = [], False
    for trial in trials:
        if trial.stability.stable:
            outcome = f"stable, gain margin {text(trial.gain_margin, 3)}"
        elif trial.stability.unstable_roots and not (has_pole or drawing.is_too_unstable(trial.stability)):
            pole = PENDING if is_moving else pole_words(trial.loop.roots(1)[0])
            outcome, has_pole = f"unstable, with a pole at {pole}", True
        else:
            outcome = trial.stability.verdict
        clauses.append(f"{trial.name}: {outcome}")
    return "; ".join(clauses).capitalize().replace("unstable", "UNSTABLE") + "."


def zeros_words(count: int) -> str:
    if count > 1:
        return f"{count} zeros"
    return f"{count or 'no'} zero"
