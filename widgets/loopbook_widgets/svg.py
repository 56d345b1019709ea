"""The pieces of the lessons' drawings, as SVG. Words and wires take the text's own colour, to suit both themes."""

import html
from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class Diagram:
    """A drawing that a notebook shows: its description in words, its SVG elements, and its height in pixels."""

    description: str
    body: str
    height: int

    def _repr_html_(self) -> str:
        return (
            f'<svg role="img" aria-label="{html.escape(self.description)}" viewBox="0 0 720 {self.height}" width="720" '
            f'style="max-width:100%" font-family="sans-serif" font-size="14" text-anchor="middle">{self.body}</svg>'
        )

    def __repr__(self) -> str:
        return self.description


def text(x: float, y: float, words: str) -> str:
    return f'<text x="{x}" y="{y + 5}" fill="currentColor">{html.escape(words)}</text>'


def wire(*points: tuple[float, float]) -> str:
    """Return a line through the points, with an arrowhead at the last."""
    (x0, y0), (x, y) = points[-2:]
    length = abs(complex(x - x0, y - y0))
    back = complex(x0 - x, y0 - y) / length * 8
    head = [complex(x, y) + back * turn for turn in (0, 1 + 0.45j, 1 - 0.45j)]
    return (
        f'<polyline points="{" ".join(f"{a},{b}" for a, b in points)}" fill="none" stroke="currentColor"/>'
        f'<polygon points="{" ".join(f"{p.real:.1f},{p.imag:.1f}" for p in head)}" fill="currentColor"/>'
    )


def block(x: float, y: float, words: str, tint: str, width: float = 64, height: float = 32) -> str:
    box = f'x="{x - width / 2}" y="{y - height / 2}" width="{width}" height="{height}" rx="5"'
    return f'<rect {box} fill="{tint}" fill-opacity=".15" stroke="{tint}"/>{text(x, y, words)}'


def junction(x: float, y: float) -> str:
    return f'<circle cx="{x}" cy="{y}" r="9" fill="none" stroke="currentColor"/>'


def pipe(tint: str, width: float, *points: tuple[float, float]) -> str:
    """Return a coloured pipe with an arrowhead at its end."""
    return f'<g color="{tint}" stroke-width="{width:.1f}">{wire(*points)}</g>'


def signal(*points: tuple[float, float]) -> str:
    return f'<g stroke-dasharray="4 3">{wire(*points)}</g>'


def valve(x: float, y: float) -> str:
    corners = f"{x - 10},{y - 7} {x + 10},{y + 7} {x + 10},{y - 7} {x - 10},{y + 7}"
    return f'<polygon points="{corners}" fill="currentColor"/>'


def instrument(x: float, y: float, words: str, tint: str) -> str:
    return f'<circle cx="{x}" cy="{y}" r="15" fill="{tint}" fill-opacity=".15" stroke="{tint}"/>{text(x, y, words)}'
