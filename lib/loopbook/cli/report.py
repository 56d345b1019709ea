"""An executed notebook as one page that needs no network: pictures inside it, and equations as MathML."""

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


def _output(output: Any) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        caption = html.escape(data.get("text/plain", ""))
        return f'<p><img alt="{caption}" src="data:image/png;base64,{data["image/png"].strip()}"></p>'
    if "text/html" in data:
        return data["text/html"]
    if "text/latex" in data:
        return as_mathml(data["text/latex"].strip("$"), "block")
    return f"<pre>{html.escape(output.get('text') or data.get('text/plain', ''))}</pre>"


def page(notebook: Any, title: str) -> str:
    markdown = mistune.create_markdown(renderer=_Renderer(escape=False), plugins=["table", "math"])
    parts = [f'<!doctype html><meta charset="utf-8"><title>{html.escape(title)}</title><style>{STYLE}</style>']
    for cell in notebook.cells:
        if cell.cell_type == "code":
            parts += [
                f"<details><summary>code</summary><pre>{html.escape(cell.source)}</pre></details>",
                *map(_output, cell.outputs),
            ]
        else:
            parts.append(str(markdown(cell.source)))
    return "\n".join(parts)
