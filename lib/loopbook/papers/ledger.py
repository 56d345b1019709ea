"""The ledger: what a paper prints, beside what is computed."""

import itertools
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from loopbook.display import Table, plain, text
from loopbook.errors import LoopbookError, positive
from loopbook.papers import printed as numbers
from loopbook.papers.results import show

GRAPH_TOLERANCE = 0.1
"""The one standard for values that an author read from a graph: they agree if they are within 10 %."""
CAUSES = ("paper", "copy", "reconstruction")
_VERDICTS = ("agrees", "misprint", "differs", "unverifiable")
_HEADINGS = {
    "broken": "Verdicts that no longer hold",
    "paper": "Differences that are the paper's",
    "copy": "Differences that a fault of the copy may explain",
    "reconstruction": "Differences that rest on a reconstruction",
    "unverifiable": "Claims that cannot be checked",
    "agrees": "Claims that agree",
}
# A ledger of up to this many claims is shown unfolded.
_SHORT = 12
MIME_TYPE = "application/vnd.loopbook.ledger.v1+json"
_SERIAL_NUMBERS = itertools.count()


@dataclass(frozen=True)
class Claim:
    """`verdict` is "agrees", "misprint", "differs" or "unverifiable". The middle two have one of the `CAUSES`.

    `pinned` is what `computed` has to be. `holds` says whether it is, and whether the verdict is still borne out.
    """

    paper: str
    where: str
    quantity: str
    printed: str
    computed: Any
    verdict: str
    cause: str | None
    note: str
    holds: bool
    pinned: str = ""

    @property
    def outcome(self) -> str:
        """The verdict with its cause, for a reader."""
        words = f"{self.verdict} ({self.cause})" if self.cause else self.verdict
        return words if self.holds else f"{words}: NO LONGER HOLDS"


def _readable(number: complex) -> Any:
    return text(number, 7) if number.imag or not np.isfinite(number) else number.real


def _is_as_printed(printed: str, computed: Any) -> bool:
    """Tell whether the computed value bears the paper out. For a claim in words, the value may just say so."""
    if not isinstance(printed, str):
        raise LoopbookError(f'Give the printed value as text, such as "2.10", not {printed!r}: its digits count.')
    is_flag = isinstance(computed, bool | np.bool_)
    if not (is_flag or isinstance(computed, str) or numbers.is_numeric(computed)):
        raise LoopbookError(f'For "{printed}", give numbers, text, or True or False, such as loop.stability().stable.')
    if not isinstance(computed, str) and is_flag == numbers.is_plain(printed):
        raise LoopbookError(
            f'"{printed}" cannot be compared with {text(computed)}. Give numbers alone with your numbers, as in '
            '"1.59", ms. Give words or a bound with True or False, as in "Ms < 2", ms < 2.'
        )
    return bool(computed) if is_flag else numbers.matches(printed, computed)


class Ledger(list[Claim]):
    """A list of a paper's claims, each beside the value that you compute. A notebook shows it as a table.

    Add claims with `agrees`, `misprint`, `differs` and `unverifiable`. Each gives your verdict, and the ledger tests
    it on every run. End a cell with the ledger, and `loopbook reproduce NOTEBOOK.ipynb` reports it.

    Parameters
    ----------
    paper
        A name for the paper.
    claims
        Claims to start with, such as some from another ledger.

    Examples
    --------
    >>> ledger = lb.Ledger("wood-berry-1973")
    >>> ledger.agrees("section 2", "relative gain", "2.01", lb.rga(lb.load("wood-berry"))[0, 0])
    >>> ledger.check()
    agrees       wood-berry-1973, section 2: relative gain
                 printed 2.01 | computed 2.00939
    """

    def __init__(self, paper: str = "", claims: Iterable[Claim] = ()) -> None:
        super().__init__(claims)
        self._paper, self._serial_number = paper, next(_SERIAL_NUMBERS)

    def agrees(
        self,
        where: str,
        what: str,
        printed: str,
        computed: Any,
        note: str = "",
        *,
        tolerance: float | None = None,
        pinned: str = "",
    ) -> None:
        """Record a claim that you reproduce. It holds while each number is within one unit of its last digit.

        Parameters
        ----------
        where, what
            The place in the paper, such as "table 2", and the quantity.
        printed
            The paper's number as text, with all its digits; or several, such as "0.375, -0.075"; or its words.
        computed
            Your number, or a list or array of as many. For a claim in words, or a bound, True if you find it so.
        note
            A remark for the reader.
        tolerance
            A relative error to allow in place of the last digit, such as 0.02. Say why in the note.
        pinned
            Your value with more digits, if the printed ones are too few to show a change.

        Examples
        --------
        >>> ledger = lb.Ledger("mine")
        >>> ledger.agrees("table 1", "gains", "0.375, -0.075", [0.3752, -0.0754])
        >>> ledger.agrees("figure 2", "peak", "4", 4.3, "Read from the plot.", tolerance=0.05)
        >>> [claim.holds for claim in ledger]
        [True, False]
        """
        holds = _is_as_printed(printed, computed)
        if tolerance is not None:
            if positive(tolerance, "The tolerance") >= 1:
                raise LoopbookError(
                    f"The tolerance is a share, under 1. For {tolerance:g} %, give {tolerance / 100:g}."
                )
            gap = numbers.largest_gap(printed, computed)
            holds = gap <= tolerance
            note = f"Off by {text(100 * gap, 2)} %, where {100 * tolerance:g} % is allowed. {note}".strip()
        elif numbers.is_numeric(computed):
            pinned = pinned or printed
        self.statement("agrees", where, what, printed, computed, holds, note, pinned=pinned)

    def misprint(
        self, where: str, what: str, printed: str, corrected: str, computed: Any, note: str = "", *, cause: str = "copy"
    ) -> None:
        """Record a number with a slip in it. It holds while you get the corrected one, and not the printed one.

        Parameters
        ----------
        where, what, printed, computed, note
            As for `agrees`.
        corrected
            What should stand there, as text.
        cause
            "copy" if a fault of scanning could explain it, "reconstruction" if it rests on something that you had to
            supply, or "paper" if it follows from the paper's own data. When in doubt, it is not the paper.

        Examples
        --------
        >>> lb.Ledger("mine").misprint("table 1", "gain", "375", "0.375", 0.3752, "The point is lost.")
        """
        holds = _is_as_printed(corrected, computed) and not _is_as_printed(printed, computed)
        note = f"{'We get' if cause == 'reconstruction' else 'Should be'} {corrected}. {note}".strip()
        self.statement("misprint", where, what, printed, computed, holds, note, pinned=corrected, cause=cause)

    def differs(
        self,
        where: str,
        what: str,
        printed: str,
        computed: Any,
        note: str,
        *,
        pinned: str = "",
        cause: str = "reconstruction",
    ) -> None:
        """Record a claim that you do not reproduce. It holds while you get the pinned value, and not the printed one.

        Parameters
        ----------
        where, what, printed, computed
            As for `agrees`. For a claim in words, `computed` is False if you find it not so.
        note
            Why they differ.
        pinned
            The number that you get, as text, so that a change in your method shows.
        cause
            As for `misprint`.

        Examples
        --------
        >>> lb.Ledger("mine").differs("table 3", "IAE", "4.1", 4.62, "The paper gives no filter.", pinned="4.62")
        """
        holds = not _is_as_printed(printed, computed)
        if numbers.is_numeric(computed) and not pinned:
            raise LoopbookError(f'Pin the value that you get for {what}, as in pinned="{text(np.ravel(computed))}".')
        self.statement("differs", where, what, printed, computed, holds, note, pinned=pinned, cause=cause)

    def unverifiable(self, where: str, what: str, printed: str, note: str) -> None:
        """Record a claim whose data are not in the paper. Nothing is computed, so it cannot fail.

        Parameters
        ----------
        where, what, printed
            As for `agrees`.
        note
            What is missing.

        Examples
        --------
        >>> lb.Ledger("mine").unverifiable("table 4", "IAE on the rig", "12.5", "The data are not printed.")
        """
        self.statement("unverifiable", where, what, printed, None, True, note, pinned="")

    def statement(
        self,
        verdict: str,
        where: str,
        what: str,
        printed: str,
        computed: Any,
        holds: Any,
        note: str = "",
        *,
        pinned: str,
        cause: str | None = None,
    ) -> None:
        """Record any claim. `holds` is the fact that bears the verdict out, and `computed` the values behind it.

        A misprint is put down to the copy, and a difference to a reconstruction, unless `cause` says otherwise.
        """
        cause = cause or {"misprint": "copy", "differs": "reconstruction"}.get(verdict)
        for word, known in ((verdict, _VERDICTS), (cause or "copy", CAUSES)):
            if word not in known:
                raise LoopbookError(f"{what}: {word!r} is not one of {', '.join(map(repr, known))}.")
        holds = bool(holds) and (not pinned or numbers.is_pinned(str(pinned), computed))
        value = plain(computed, _readable)
        self.append(Claim(self._paper, where, what, printed, value, verdict, cause, note, holds, pinned))
        if not holds:  # at once, since no later cell need show the ledger
            show({"text/plain": f"This verdict does not hold: {where}, {what}.", **self._repr_mimebundle_()}, raw=True)

    def from_graph(
        self, where: str, what: str, printed: str, computed: Any, note: str = "", *, pinned: str, cause: str = ""
    ) -> None:
        """Record numbers that the author read from a graph. The verdict follows from the pinned values."""
        gap = numbers.largest_gap(printed, numbers.numbers_in(pinned)[0])
        verdict = "agrees" if gap <= GRAPH_TOLERANCE else "differs"
        per_cent = text(100 * gap, 2 if gap < 1 else 3)
        note = f"Read from a graph: off by {per_cent} %, where {100 * GRAPH_TOLERANCE:g} % is allowed. {note}".strip()
        self.statement(verdict, where, what, printed, computed, True, note, pinned=pinned, cause=cause)

    def check(self) -> "Ledger":
        """Raise `LoopbookError` if any verdict no longer holds. A notebook shows the ledger first.

        Returns
        -------
        Ledger
            This ledger.

        Examples
        --------
        >>> lb.reproduce("mayne").check()[0].holds
        True
        """
        broken = [f"{claim.paper}, {claim.where}, {claim.quantity}" for claim in self if not claim.holds]
        if broken:
            show(self)
            raise LoopbookError(f"These verdicts no longer hold: {'; '.join(broken)}.")
        return self

    def as_table(self) -> Table:
        """Return every claim in one table, in order."""
        rows = [(f"{c.where}:\n{c.quantity}", c.printed, c.computed, c.outcome, c.note) for c in self]
        return Table(["claim", "printed", "computed", "verdict", "note"], rows, digits=5)

    def _repr_html_(self) -> str:
        """Show a table for each cause or verdict. Those of a long ledger are folded, but for what matters most."""
        parts = []
        for kind, heading in _HEADINGS.items():
            chosen = [c for c in self if ((c.cause or c.verdict) if c.holds else "broken") == kind]
            if chosen:
                table = Ledger(self._paper, chosen).as_table()._repr_html_()
                shown = " open" if kind in ("broken", "paper") or len(self) <= _SHORT else ""
                parts.append(f"<details{shown}><summary><b>{heading}: {len(chosen)}</b></summary>{table}</details>")
        return "".join(parts) or "The ledger is empty."

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        """Keep the claims as data beside the table, for `loopbook reproduce`."""
        claims = json.loads(json.dumps([asdict(claim) for claim in self], default=str))
        return {MIME_TYPE: {"ledger": self._serial_number, "claims": claims}}

    def __repr__(self) -> str:
        lines = []
        for claim in self:
            verdict = claim.verdict if claim.holds else f"{claim.verdict} (FAILS) "
            lines.append(f"{verdict:<13}{claim.paper}, {claim.where}: {claim.quantity}")
            cause = f" | cause: {claim.cause}" if claim.cause else ""
            lines.append(f"{'':<13}printed {claim.printed} | computed {text(claim.computed, 6)}{cause}")
            if claim.note:
                lines.append(f"{'':<13}{claim.note}")
        return "\n".join(lines)


def ledger_in(outputs: Iterable[Mapping[str, Any]]) -> Ledger:
    """Return the claims of every ledger that a notebook's outputs show. One shown twice counts as it was last."""
    shown = {output[MIME_TYPE]["ledger"]: output[MIME_TYPE]["claims"] for output in outputs if MIME_TYPE in output}
    return Ledger("", (Claim(**claim) for claims in shown.values() for claim in claims))
