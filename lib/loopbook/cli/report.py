"""Pages that need no network: with their pictures inside them, and equations as MathML."""

import base64
import html
from typing import Any

import mistune
from latex2mathml.converter import convert

from loopbook.course.templating import templates_of

TEMPLATES = templates_of("loopbook.cli")


def render(template: str, **values: Any) -> str:
    return TEMPLATES.get_template(template).render(values)


def as_mathml(latex: str, display: str, has_font: bool = False) -> str:
    formula, _, note = latex.removeprefix("$$").partition("$$")
    if note:  # a model's notes follow its formula
        return f"{as_mathml(formula, display, has_font)}<p>{html.escape(note.strip())}</p>"
    try:
        # The converter knows no spacing after a row, and brackets stretch only if the page brings a font for them.
        plain = latex.replace("[2ex]", "").replace(r"\tag{", r"\qquad\qquad\tag{")
        if not has_font:
            plain = plain.replace("{bmatrix}", "{matrix}")
        return convert(plain, display=display).replace(' xmlns="http://www.w3.org/1998/Math/MathML"', "")
    except Exception:  # the converter has no one error for LaTeX that it does not know
        return f"<code>{html.escape(latex)}</code>"


class _Renderer(mistune.HTMLRenderer):
    def block_math(self, text: str) -> str:
        return as_mathml(text, "block")

    def inline_math(self, text: str) -> str:
        return as_mathml(text, "inline")


_markdown = mistune.create_markdown(renderer=_Renderer(escape=False), plugins=["table", "math"])


def data_url(data: Any) -> str:
    """Return the picture in a bundle as a data URL, or "" if there is none."""
    for kind in ("image/png", "image/jpeg", "image/gif"):
        if kind in data:
            return f"data:{kind};base64,{''.join(data[kind].split())}"
    if "image/svg+xml" not in data:
        return ""
    # As an image, it cannot clash with the ids or the styles of another. But then it must name its namespace.
    svg = data["image/svg+xml"]
    if "xmlns=" not in svg:
        svg = svg.replace("<svg", '<svg xmlns="http://www.w3.org/2000/svg"', 1)
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"


def notebook_page(notebook: Any, title: str) -> str:
    functions = {"data_url": data_url, "markdown": _markdown, "as_mathml": as_mathml}
    return render("notebook.html", title=title, cells=notebook.cells, **functions)
