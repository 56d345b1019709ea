"""One paper a package: its plants, its scenarios and its printed numbers."""

from importlib import import_module

from loopbook.errors import LoopbookError
from loopbook.papers.ledger import Ledger

PAPERS = ("liu", "balchen", "mayne", "tsay", "jensen")


def reproduce(paper: str | None = None) -> Ledger:
    """Recompute the numbers and claims that a paper prints.

    Parameters
    ----------
    paper
        "liu", "balchen", "mayne", "tsay" or "jensen". By default all five.

    Returns
    -------
    Ledger
        A list of claims, each with `.where`, `.quantity`, `.printed`, `.computed`, `.verdict` and `.note`.

    Examples
    --------
    >>> claim = lb.reproduce("liu")[0]
    >>> claim.where, claim.printed, round(claim.computed, 4), claim.verdict
    ('table 1', '0.2448', 0.2448, 'agrees')
    """
    if paper not in (None, *PAPERS):
        raise LoopbookError(f"There is no paper {paper!r}. Choose from {', '.join(PAPERS)}.")
    modules = [import_module(f"{__name__}.{name}.claims") for name in ([paper] if paper else PAPERS)]
    return Ledger(paper or "", (claim for module in modules for claim in module.claims()))
