"""The ledger: what a paper prints, beside what the library computes."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopbook.display import Table, plain, text
from loopbook.errors import LoopbookError

_NUMBER = r"(\d*\.?\d+)"
_ENTRY = re.compile(rf"([-+]?){_NUMBER}(?: ?± ?{_NUMBER}j)?")
_HEADINGS = {
    None: "Verdicts that no longer hold",
    "differs": "Claims that do not hold",
    "misprint": "Misprints",
    "unverifiable": "Claims that cannot be checked",
    "agrees": "Claims that agree",
}


@dataclass(frozen=True)
class Claim:
    """`verdict` is "agrees", "misprint", "differs" or "unverifiable". `holds` says whether it is still borne out."""

    paper: str
    where: str
    quantity: str
    printed: str
    computed: Any
    verdict: str
    note: str
    holds: bool


def _unit(digits: str) -> float:
    return 10.0 ** -len(digits.partition(".")[2])


def matches(printed: str, computed: Any, tolerance: float = 0.0) -> bool:
    """Tell whether each printed number is within one unit of its last digit, or the relative `tolerance`.

    A pair a ± bj stands for one computed value, with a positive imaginary part.
    """
    entries, values = _ENTRY.findall(printed), np.ravel(computed).astype(complex)
    for (sign, real, imaginary), value in zip(entries, values):
        number = complex(float(sign + real), float(imaginary or 0))
        gap, room = value - number, tolerance * abs(number)
        # A whole number is exact, or rounded: a full unit would let 1 pass for 2.
        units = [_unit(part) if "." in part else 0.5 for part in (real, imaginary or real)]
        if not (abs(gap) <= room or (abs(gap.real) <= units[0] and abs(gap.imag) <= units[1])):
            return False
    return len(entries) == len(values)


def upper(roots: Iterable[complex]) -> list[complex]:
    """Return real roots and one of each pair, in the order of their real parts."""
    return sorted((complex(root) for root in roots if root.imag >= 0), key=lambda root: -root.real)


def _readable(number: complex) -> Any:
    return text(number, 7) if number.imag or not np.isfinite(number) else number.real


class Ledger(list[Claim]):
    """A list of claims that shows as a table, and the ways to add one."""

    def __init__(self, paper: str = "", claims: Iterable[Claim] = ()) -> None:
        super().__init__(claims)
        self._paper = paper

    def _add(self, where: str, what: str, printed: str, computed: Any, verdict: str, note: str, holds: Any) -> None:
        self.append(Claim(self._paper, where, what, printed, plain(computed, _readable), verdict, note, bool(holds)))

    def agrees(self, where: str, what: str, printed: str, computed: Any, note: str = "", within: float = 0.0) -> None:
        """Record numbers that agree. A relative tolerance `within` needs its reason in the note."""
        note = f"Within {100 * within:g} %. {note}" if within else note
        self._add(where, what, printed, computed, "agrees", note, matches(printed, computed, within))

    def misprint(self, where: str, what: str, printed: str, corrected: str, computed: Any, note: str = "") -> None:
        holds = matches(corrected, computed) and not matches(printed, computed)
        self._add(where, what, printed, computed, "misprint", f"Should be {corrected}. {note}".strip(), holds)

    def differs(self, where: str, what: str, printed: str, computed: Any, note: str) -> None:
        self._add(where, what, printed, computed, "differs", note, not matches(printed, computed))

    def statement(
        self, verdict: str, where: str, what: str, printed: str, computed: Any, holds: Any, note: str = ""
    ) -> None:
        """Record a claim in words. `holds` is the computed fact that bears the verdict out."""
        self._add(where, what, printed, computed, verdict, note, holds)

    def unverifiable(self, where: str, what: str, printed: str, note: str) -> None:
        self._add(where, what, printed, None, "unverifiable", note, True)

    def check(self) -> "Ledger":
        """Raise `LoopbookError` if any verdict no longer holds.

        Returns
        -------
        Ledger
            This ledger.

        Examples
        --------
        >>> lb.reproduce("mayne").check()[0].holds
        True
        """
        if broken := [f"{c.paper}, {c.where}, {c.quantity}" for c in self if not c.holds]:
            raise LoopbookError(f"These verdicts no longer hold: {'; '.join(broken)}.")
        return self

    def _repr_html_(self) -> str:
        """Show a folded table for each verdict. Claims that no longer hold come first, and a short table is open."""
        parts = []
        for verdict, heading in _HEADINGS.items():
            if chosen := [c for c in self if (c.verdict if c.holds else None) == verdict]:
                rows = [(f"{c.where}:\n{c.quantity}", c.printed, c.computed, c.note) for c in chosen]
                table = Table(["claim", "printed", "computed", "note"], rows, digits=5)._repr_html_()
                shown = " open" * (verdict is None or (verdict != "agrees" and len(chosen) <= 6))
                parts.append(f"<details{shown}><summary><b>{heading}: {len(chosen)}</b></summary>{table}</details>")
        return "".join(parts)

    def __repr__(self) -> str:
        return "\n".join(
            f"{c.verdict + ' (FAILS)' * (not c.holds):<13}{c.paper}, {c.where}: {c.quantity}\n"
            f"{'':<13}printed {c.printed} | computed {text(c.computed, 6)}" + (f"\n{'':<13}{c.note}" if c.note else "")
            for c in self
        )
