"""One paper a module: its plants, its scenarios and its printed numbers."""

from importlib import import_module

from loopbook.errors import LoopbookError
from loopbook.papers.ledger import Ledger

PAPERS = ("liu", "balchen", "mayne", "tsay", "jensen")


def reproduce(paper: str | None = None) -> Ledger:
    """Recompute what one paper prints, or all five. `.check()` raises if a verdict no longer holds."""
    if paper not in (None, *PAPERS):
        raise LoopbookError(f"There is no paper {paper!r}. Choose from {', '.join(PAPERS)}.")
    modules = [import_module(f"{__name__}.{name}") for name in ([paper] if paper else PAPERS)]
    return Ledger(paper or "", (claim for module in modules for claim in module.claims()))
