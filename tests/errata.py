"""Write docs/errata.md from the ledger: python tests/errata.py."""

from pathlib import Path

import loopbook as lb
from loopbook.display import text

PAGE = Path(__file__).parents[1] / "docs" / "errata.md"
SOURCES = {
    "liu": "T. Liu, W. Zhang and D. Gu, Analytical multiloop PI/PID controller design for two-by-two processes with "
    "time delays, Industrial & Engineering Chemistry Research 44 (2005)",
    "balchen": "J. G. Balchen, The stability of m × m multivariable process control systems, Modeling, Identification "
    "and Control (1991)",
    "mayne": "D. Q. Mayne, The design of linear multivariable systems, Automatica 9 (1973)",
    "tsay": "T.-S. Tsay, A sequential design method for multivariable feedback control systems",
    "jensen": "N. Jensen, Nyquist analysis and design of multivariable control systems, PhD thesis, University of "
    "Alberta (1981)",
}
HEAD = """# Errata of the five papers

Generated from the ledger by `python tests/errata.py`. `loopbook reproduce` also lists the claims that agree.

A *misprint* may be the fault of the scanned text that we worked from, not of the original page.
"""


def page():
    parts = [HEAD]
    for paper, source in SOURCES.items():
        ledger = lb.reproduce(paper).check()
        listed = [claim for claim in ledger if claim.verdict != "agrees"]
        parts += [f"## {paper.capitalize()}\n\n{source}. {len(ledger) - len(listed)} of {len(ledger)} claims agree.\n"]
        rows = [("where", "quantity", "printed", "computed", "verdict", "note"), ("---",) * 6]
        for claim in listed:
            # An error at the level of rounding differs from one machine to the next.
            computed = ", ".join("0" if "e-1" in part else part for part in text(claim.computed).split(", "))
            rows.append((claim.where, claim.quantity, claim.printed, computed, claim.verdict, claim.note))
        parts.append("".join(f"| {' | '.join(row)} |\n" for row in rows))
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
