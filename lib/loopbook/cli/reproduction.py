"""A paper's figures as files, and as one page beside its ledger."""

import base64
import html
import re
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from loopbook.cli.report import STYLE
from loopbook.errors import LoopbookError
from loopbook.files import storage
from loopbook.papers import SOURCES, figures_of
from loopbook.papers.figure import PaperFigure
from loopbook.papers.ledger import Claim, Ledger

NO_LIKENESS = (
    "Our copy of the paper has no images. Each figure is computed from what its caption and the text say, "
    "and may look different from the original."
)


def _drawable(paper: str) -> list[PaperFigure]:
    return [figure for figure in figures_of(paper) if figure.charts]


def figure_paths(papers: Sequence[str], folder: Path) -> dict[Path, PaperFigure]:
    """Return where each figure goes. Several papers get a folder each."""
    if folder.exists() and not folder.is_dir():
        raise LoopbookError(f"{folder} is a file. --figures takes a folder.")
    return {
        (folder / paper if len(papers) > 1 else folder) / f"figure-{figure.number}.svg": figure
        for paper in papers
        for figure in _drawable(paper)
    }


def not_drawn(papers: Sequence[str]) -> list[str]:
    """Return a line for each paper with figures that lack a model, or with none to compute."""
    lines = []
    for paper in papers:
        lacking = [figure.number for figure in figures_of(paper) if not figure.charts]
        if lacking:
            lines.append(f"{paper}: figures {', '.join(lacking)} need a model that the paper does not print.")
        if not figures_of(paper):
            lines.append(f"{paper}: our copy has no figure that could be computed.")
    return lines


def write_figures(paths: dict[Path, PaperFigure], overwrite: bool) -> None:
    for path, figure in tqdm(paths.items(), "figures", disable=None, leave=False):
        path.parent.mkdir(parents=True, exist_ok=True)
        storage.write(path, figure.plot().as_bytes("svg"), overwrite)


def _is_about(claim: Claim, figure: PaperFigure) -> bool:
    """Tell whether a claim's place is this figure, or a list of figures that holds it."""
    lists = re.findall(r"figures? ((?:[\d.]+\w?(?:, | and )?)+)", claim.where)
    return any(figure.number in re.findall(r"\d+(?:\.\d+)?", numbers) for numbers in lists)


def caption_and_claims(figure: PaperFigure, ledger: Ledger) -> str:
    parts = [f"<p>{html.escape(figure.caption)}</p>"]
    if claims := [claim for claim in ledger if _is_about(claim, figure)]:
        parts.append(Ledger("", claims).as_table()._repr_html_())
    return "\n".join(parts)


def _section(figure: PaperFigure, ledger: Ledger) -> str:
    parts = [f'<h3 id="{figure.number}">{html.escape(figure.heading)}</h3>']
    if figure.charts:
        picture = base64.b64encode(figure.plot(captioned=False).as_bytes("svg")).decode()
        parts.append(f'<img alt="{html.escape(figure.title)}" src="data:image/svg+xml;base64,{picture}">')
    return "\n".join([*parts, caption_and_claims(figure, ledger)])


def page(ledger: Ledger) -> str:
    """Return one page that needs no network: for each paper, its figures with their claims, and then all its claims."""
    parts = [f'<!doctype html><meta charset="utf-8"><title>Reproduction</title><style>{STYLE}</style>']
    for paper in dict.fromkeys(claim.paper for claim in ledger):
        claims, figures = Ledger(paper, (claim for claim in ledger if claim.paper == paper)), figures_of(paper)
        parts += [f"<h1>{paper.capitalize()}, reproduced</h1>", f"<p>{html.escape(SOURCES[paper])}.</p>"]
        if figures:
            parts += ["<h2>Figures</h2>", f"<p>{NO_LIKENESS}</p>"]
            parts += [_section(figure, claims) for figure in tqdm(figures, paper, disable=None, leave=False)]
        parts += ["<h2>The ledger</h2>", claims.as_table()._repr_html_()]
    return "\n".join(parts)
