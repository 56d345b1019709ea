"""The `loopbook` command."""

import argparse
import errno
import os
import signal
import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import Any

from loopbook import _EXITS_AT_CTRL_C, __version__
from loopbook.cli import options
from loopbook.cli.notebooks import WORKBOOKS
from loopbook.errors import LoopbookError
from loopbook.files import storage
from loopbook.papers import PAPERS
from loopbook.tuning.every_method import METHODS
from loopbook.tuning.specification import DEFAULT_NOISE_GAIN, FORMS

ASSIGNMENTS = ("basics", *PAPERS, "structures", "choosing", "tanks")
_WORKBOOK = f"a path, or one of {', '.join(WORKBOOKS)}"
_PLANT = "a .toml, .csv, .xlsx or .mat file, or a built-in name such as wood-berry"


def _command(commands: Any, name: str, module: str, summary: str) -> argparse.ArgumentParser:
    """Add a command. The function `name` in `module` carries it out, and is imported only then."""
    command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    command.set_defaults(module=module)
    return command


def _add_output(command: argparse.ArgumentParser, meaning: str, *, required: bool = True, force: bool = True) -> None:
    command.add_argument("-o", "--output", required=required, metavar="OUT", help=meaning)
    if force:
        command.add_argument("--force", action="store_true", help="replace what is there")


def _add_json(command: argparse.ArgumentParser) -> None:
    command.add_argument("--json", action="store_true", help="print JSON")


def _add_sheet(command: argparse.ArgumentParser) -> None:
    command.add_argument("--sheet", metavar="NAME", help="the sheet of an xlsx file, if several would do")


def _add_notebook_commands(commands: Any) -> None:
    lab = _command(commands, "lab", "notebooks", "Open JupyterLab on the workbooks. Other options go to JupyterLab.")
    lab.add_argument("folder", nargs="?", metavar="DIR", help="where your copies of the workbooks are kept")
    lab.add_argument("--copy-only", action="store_true", help="copy the workbooks, and start nothing")
    lab.add_argument("--port", type=int)

    serve = _command(
        commands, "serve", "notebooks", "Show a workbook as an app, without code. Other options go to Voilà."
    )
    serve.add_argument("workbook", help=_WORKBOOK)
    serve.add_argument("--port", type=int)

    run = _command(commands, "run", "running", "Execute a workbook, once or over a grid of parameters.")
    _add_output(run, "an .ipynb or .html file; for a sweep, a .csv or .xlsx table", required=False)
    run.add_argument("--json", action="store_true", help="print the results that it records")
    run.add_argument("workbook", help=_WORKBOOK)
    add_pairs = partial(run.add_argument, nargs=2, action="append")
    add_pairs("-p", default=[], metavar=("NAME", "VALUE"), help="set a parameter")
    add_pairs("--sweep", default=[], metavar=("NAME", "V1,V2"), help="one run for each value")
    run.add_argument("--jobs", type=int, metavar="N", help="how many runs of a sweep at once (default: one a core)")


def _add_site_command(commands: Any) -> None:
    site = _command(commands, "site", "site", "Build the whole book as a static site that runs in the browser.")
    site.add_argument("folder", metavar="DIR", help="a new or empty folder")
    site.add_argument("--pyodide", metavar="FOLDER", help="copy this Pyodide into the site, for use without a network")
    site.add_argument("--force", action="store_true", help="replace a site that is there")


def _add_plant_commands(commands: Any) -> None:
    reproduce = _command(commands, "reproduce", "reproduction", "Show each printed number beside the computed one.")
    _add_json(reproduce)
    reproduce.add_argument("paper", nargs="?", help=f"{', '.join(PAPERS)}, or a notebook that shows a ledger")
    reproduce.add_argument("--figures", metavar="DIR", help="write each figure into this folder, as SVG")
    _add_output(reproduce, "an .html page with the figures beside the ledger", required=False)

    analyze = _command(commands, "analyze", "plants", "Poles, zeros, RGA and the best pairing.")
    _add_json(analyze)
    analyze.add_argument("plant", help=_PLANT)
    _add_sheet(analyze)

    tune = _command(commands, "tune", "plants", "Design by every method that suits.")
    _add_output(
        tune,
        "save the recommended design (.toml) or its settings (.csv, .xlsx), or those of the one --method",
        required=False,
    )
    _add_json(tune)
    tune.add_argument("plant", help=_PLANT)
    _add_sheet(tune)
    tune.add_argument("--method", action="append", choices=METHODS, help="run only this one; may be repeated")
    tune.add_argument("--pairing", help="the input for each output, by name or counted from 1, such as 2,1")
    tune.add_argument("--form", choices=FORMS, default="PI", help="series is PID that a series controller can take")
    add_bound = partial(tune.add_argument, type=float, metavar="X")
    add_bound("--max-scaled-ms", help="optimal's bound on Ms without units (default 2)")
    add_bound("--max-ms", help="in its place, a bound on Ms in the plant's units")
    noise_gain = "the bound on the gain from noise to a valve, in spans per span (default %(default)g)"
    add_bound("--max-noise-gain", default=DEFAULT_NOISE_GAIN, help=noise_gain)


def _add_fit_command(commands: Any) -> None:
    fit = _command(commands, "fit", "plants", "Fit a plant to a step test.")
    _add_output(fit, "the plant file to write")
    fit.add_argument("data", help="a CSV, text or xlsx file")
    fit.add_argument("--inputs", required=True, metavar="A,B", help="columns, by name or counted from 1")
    fit.add_argument("--outputs", required=True, metavar="C,D")
    fit.add_argument("--time", metavar="COLUMN", help="the time column, if it is not called time")
    _add_sheet(fit)
    fit.add_argument("--period", type=float, metavar="T", help="the time between rows, if no column holds the time")
    fit.add_argument("--from", dest="start", metavar="T", help="the window's start: a number, a clock time or a date")
    fit.add_argument("--to", dest="end", metavar="T", help="the window's end")
    fit.add_argument("--dates", choices=("dmy", "mdy", "ymd"), help="the order of day, month and year")
    fit.add_argument("--good", metavar="A,B", help="the marks in a quality column that mean a good value")
    fit.add_argument(
        "--bad", metavar="A,B", help="the numbers that stand for a bad value, such as --bad=-1, or none; else guessed"
    )
    fit.add_argument(
        "--order", choices=("1", "2", "auto"), default="1", help="the number of lags, or auto to choose each form"
    )
    add_repeated = partial(fit.add_argument, action="append", default=[])
    add_repeated("--integrating", metavar="OUTPUT", help="an output such as a level; may be repeated")
    fit.add_argument("--drift", action="store_true", help="fit a drift in each output")
    add_repeated("--before", metavar="A=0", help="an input's value before the first row")
    fit.add_argument("--plot", metavar="IMAGE", help="draw the fit over the data (.png, .svg or .pdf)")


def _add_roster_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--id-column", metavar="NAME", help="the column of the students' ids, if it is not found")
    _add_sheet(command)


def _add_teaching_commands(commands: Any) -> None:
    assign = _command(commands, "assign", "teaching", "Write a notebook for each student.")
    _add_output(assign, "the assignment's folder", force=False)
    assign.add_argument("name", help=f"{', '.join(ASSIGNMENTS)}, or a .toml file of your own")
    source = assign.add_mutually_exclusive_group(required=True)
    source.add_argument("--roster", metavar="FILE", help="a gradebook's export, or a table with the column id")
    source.add_argument("--nbgrader", action="store_true", help="write nbgrader's source format into the course OUT")
    _add_roster_options(assign)
    assign.set_defaults(stopped="Stopped. What is done is kept: run the same command again to go on.")

    grade = _command(commands, "grade", "teaching", "Grade submissions, without running them.")
    _add_output(grade, "the grade sheet (.csv or .xlsx), or with --gradebook the filled gradebook")
    grade.add_argument("submissions", help="a folder, a zip or a tar archive")
    grade.add_argument("--key", required=True, metavar="FILE")
    grade.add_argument("--marks", metavar="FILE", help="a grade sheet in which you have marked the written answers")
    grade.add_argument("--gradebook", metavar="FILE", help="an export from Canvas, Moodle, Blackboard or Brightspace")
    grade.add_argument("--column", metavar="NAME", help="the gradebook's column, or item, for these marks")
    _add_roster_options(grade)
    grade.set_defaults(stopped="Stopped before the grading was done. No file was changed.")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="loopbook", description="Multiloop control, with exact time delays.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_notebook_commands(commands)
    _add_plant_commands(commands)
    _add_fit_command(commands)
    _add_teaching_commands(commands)
    _add_site_command(commands)
    return parser


def _parse(words: list[str]) -> argparse.Namespace:
    """Parse a command line, after taking out the words that argparse would misread."""
    parser = _parser()
    if words[:1] in (["lab"], ["serve"]):
        words, server_options = options.take_server_options(words[0], words)
        arguments, unknown = parser.parse_known_args(words)
        arguments.rest = unknown + server_options
    elif words[:1] == ["run"]:
        words, parameters = options.take_pairs("-p", words)
        words, sweeps = options.take_pairs("--sweep", words)
        arguments = parser.parse_args(words)
        arguments.p += parameters
        arguments.sweep += sweeps
    else:
        arguments = parser.parse_args(words)
    return arguments


def _keep_every_letter() -> None:
    """Write UTF-8 to files and pipes, since a code page such as Windows-1252 has no Greek letters."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="backslashreplace")


def _flush_output() -> None:
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python would try again as it exits
        raise


def _run(arguments: argparse.Namespace) -> int:
    module = import_module(f"{__name__}.{arguments.module}")
    command = getattr(module, arguments.command)
    if _EXITS_AT_CTRL_C:  # the start-up is over, and a command may have to tidy up
        signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with storage.protecting_inputs():
            return command(arguments) or 0
    finally:
        _flush_output()


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    _keep_every_letter()
    arguments = _parse(list(sys.argv[1:] if argv is None else argv))
    try:
        return _run(arguments)
    except BrokenPipeError:
        return 0
    except LoopbookError as error:
        message = str(error)
    except OSError as error:
        is_full = error.errno in (errno.ENOSPC, errno.EFBIG) and not error.filename  # a file's write names it
        message = f"Cannot write to standard output: {error.strerror}." if is_full else str(error)
    except KeyboardInterrupt:
        if "stopped" in arguments:
            print(arguments.stopped, file=sys.stderr)
        return 130
    print(f"loopbook {arguments.command}: {message}", file=sys.stderr)
    return 2
