"""An executed notebook as one page that needs no network: pictures inside it, and equations as MathML."""

import base64
import html
from typing import Any

import mistune
from latex2mathml.converter import convert

STYLE = """
body{font-family:system-ui,sans-serif;max-width:60em;margin:2em auto;padding:0 1em;line-height:1.5}
img,svg{max-width:100%} pre{background:#f4f4f4;padding:.6em;overflow-x:auto} summary{cursor:pointer;color:#555}
table{border-collapse:collapse;font-size:90%;margin:.8em 0} td,th{padding:.2em .6em;border-bottom:1px solid #ddd}
math[display=block]{margin:1em 0} mtable{border:solid;border-width:0 1px;border-radius:6px} mtd{padding:.4em .7em}
"""


def as_mathml(latex: str, display: str) -> str:
    try:
        # The converter knows no spacing after a row, and few browsers have a font that stretches brackets.
        plain = latex.replace("[2ex]", "").replace("{bmatrix}", "{matrix}")
        return convert(plain, display=display).replace(' xmlns="http://www.w3.org/1998/Math/MathML"', "")
    except Exception:  # the converter has no one error for LaTeX that it does not know
        return f"<code>{html.escape(latex)}</code>"


class _Renderer(mistune.HTMLRenderer):
    def block_math(self, text: str) -> str:
        return as_mathml(text, "block")

    def inline_math(self, text: str) -> str:
        return as_mathml(text, "inline")


_markdown = mistune.create_markdown(renderer=_Renderer(escape=False), plugins=["table", "math"])


def _picture(data: Any) -> str:
    """Return the picture in a bundle as an address that holds it, or "" if there is none."""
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


def _output(output: Any) -> str:
    data = output.get("data", {})
    if picture := _picture(data):
        return f'<p><img alt="{html.escape(data.get("text/plain", ""))}" src="{html.escape(picture)}"></p>'
    if "text/html" in data:
        return data["text/html"]
    if "text/markdown" in data:
        return str(_markdown(data["text/markdown"]))
    if "text/latex" in data:
        return as_mathml(data["text/latex"].strip("$"), "block")
    if output.get("output_type") == "error":  # from a cell that is tagged to raise one
        return f"<pre>{html.escape(f'{output.ename}: {output.evalue}')}</pre>"
    return f"<pre>{html.escape(output.get('text') or data.get('text/plain', ''))}</pre>"


def page(notebook: Any, title: str) -> str:
    parts = [f'<!doctype html><meta charset="utf-8"><title>{html.escape(title)}</title><style>{STYLE}</style>']
    for cell in notebook.cells:
        if cell.cell_type == "code":
            parts += [
                f"<details><summary>code</summary><pre>{html.escape(cell.source)}</pre></details>",
                *map(_output, cell.outputs),
            ]
        else:
            parts.append(str(_markdown(cell.source)))
    return "\n".join(parts)
