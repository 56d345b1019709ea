"""The `loopbook` command."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module, metadata

from loopbook.errors import LoopbookError
from loopbook.methods.comparison import METHODS
from loopbook.papers import PAPERS

_WORKBOOK = "a path, or one of start, liu, balchen, mayne, tsay, jensen, my-plant"
_PLANT = "a .toml, .csv or .xlsx file, or a built-in name such as wood-berry"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="loopbook", description="Multiloop control, with exact time delays.")
    parser.add_argument("--version", action="version", version=metadata.version("loopbook"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, module: str, summary: str, out: str = "", json: bool = False) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        own.set_defaults(module=module)
        if out:
            own.add_argument("-o", "--output", required=name != "tune", metavar="OUT", help=out)
        if out and name != "assign":
            own.add_argument("--force", action="store_true", help="replace what is there")
        if json:
            own.add_argument("--json", action="store_true", help="print JSON")
        return own

    own = command("lab", "notebooks", "Open JupyterLab on the workbooks. Other options go to JupyterLab.")
    own.add_argument("folder", nargs="?", metavar="DIR", help="where your copies of the workbooks are kept")
    own.add_argument("--copy-only", action="store_true", help="copy the workbooks, and start nothing")
    own = command("serve", "notebooks", "Show a workbook as an app, without code. Other options go to Voilà.")
    own.add_argument("workbook", help=_WORKBOOK)
    for name in ("lab", "serve"):
        commands.choices[name].add_argument("--port", type=int)
    own = command("run", "notebooks", "Execute a workbook.", "an .ipynb or .html file")
    own.add_argument("workbook", help=_WORKBOOK)
    own.add_argument("-p", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), help="set a parameter")
    own = command("reproduce", "plants", "Show each printed number beside the computed one.", json=True)
    own.add_argument("paper", nargs="?", choices=PAPERS)
    command("analyze", "plants", "Poles, zeros, RGA and the best pairing.", json=True).add_argument(
        "plant", help=_PLANT
    )
    own = command(
        "tune",
        "plants",
        "Design by every method that suits.",
        "save one method's design (.toml) or settings (.csv, .xlsx)",
        True,
    )
    own.add_argument("plant", help=_PLANT)
    own.add_argument("--method", action="append", choices=METHODS, help="run only this one; may be repeated")
    own.add_argument("--pairing", help="the input for each output, by name or counted from 1, such as 2,1")
    own.add_argument("--max-ms", type=float, help="the bound on Ms for the optimal method (default 2)")
    own = command("fit", "plants", "Fit a plant to a step test.", "the plant file to write")
    own.add_argument("data", help="a CSV, text or xlsx file")
    own.add_argument("--inputs", required=True, metavar="A,B")
    own.add_argument("--outputs", required=True, metavar="C,D")
    own.add_argument("--time", metavar="COLUMN", help="the time column, if it is not called time")
    own.add_argument("--order", type=int, choices=(1, 2), default=1, help="the number of lags in each element")
    own.add_argument(
        "--before", action="append", default=[], metavar="A=0", help="an input's value before the first row"
    )
    own.add_argument("--plot", metavar="IMAGE", help="draw the fit over the data (.png, .svg or .pdf)")
    own = command("assign", "teaching", "Write a notebook for each student.", "the assignment's folder")
    own.add_argument("name", help=f"{', '.join(PAPERS)}, or a .toml file of your own")
    source = own.add_mutually_exclusive_group(required=True)
    source.add_argument("--roster", metavar="FILE", help="a table with the column id, and perhaps name")
    source.add_argument("--nbgrader", action="store_true", help="write nbgrader's source format into the course OUT")
    own = command("grade", "teaching", "Grade submissions, without running them.", "the grade sheet (.csv or .xlsx)")
    own.add_argument("submissions", help="a folder or a zip")
    own.add_argument("--key", required=True, metavar="FILE")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments, rest = parser.parse_known_args(argv)
    arguments.rest = rest
    if arguments.rest and arguments.command not in ("lab", "serve"):
        parser.error(f"unrecognized arguments: {' '.join(arguments.rest)}")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a console without Greek letters still gets the numbers
    try:
        return getattr(import_module(f"{__name__}.{arguments.module}"), arguments.command)(arguments) or 0
    except BrokenPipeError:
        return 0
    except (LoopbookError, OSError) as error:
        print(f"loopbook {arguments.command}: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
