"""The words of a command line that argparse cannot sort: another program's options, and values that look like ours."""

from importlib.util import find_spec

_OURS = {"lab": ("-h", "--help", "--copy-only", "--port"), "serve": ("-h", "--help", "--port")}
_OF_RUN = ("-h", "--help", "-o", "--output", "--force", "-p")


def _flags(command: str) -> set[str]:
    """Return the options of the command's server that take no value."""
    if command == "lab":
        from jupyter_server.serverapp import flags
        from jupyterlab.labapp import LabApp

        names = [*LabApp.flags, *flags]
    elif find_spec("voila"):
        from voila.app import Voila

        names = list(Voila().flags)
    else:  # the command will only say how to install it
        names = ["no-browser", "debug"]
    spellings = (spelling for name in names for spelling in (name if isinstance(name, tuple) else [name]))
    return {*spellings, "help-all", "version"}


def take_server_options(command: str, words: list[str]) -> tuple[list[str], list[str]]:
    """Return our words, and those for the server: its options, each with its value if it takes one."""
    ours, theirs, remaining = list[str](), list[str](), list(words)
    while remaining:
        word = remaining.pop(0)
        if word == "--":
            return [*ours, word, *remaining], theirs
        if not word.startswith("-") or word.partition("=")[0] in _OURS[command]:
            ours.append(word)
            continue
        value_follows = "=" not in word and bool(remaining) and not remaining[0].startswith("-")
        if value_follows and word.lstrip("-") not in _flags(command):
            word = f"{word}={remaining.pop(0)}"
        theirs.append(word)
    return ours, theirs


def take_parameters(words: list[str]) -> tuple[list[str], list[list[str]]]:
    """Return the words without each -p NAME VALUE, and those pairs. argparse would take -5e1 for an option."""
    others, pairs, remaining = [], [], list(words)
    while remaining:
        word, pair = remaining.pop(0), remaining[:2]
        if word == "-p" and len(pair) == 2 and not any(part.partition("=")[0] in _OF_RUN for part in pair):
            pairs.append(pair)
            del remaining[:2]
        else:
            others.append(word)
    return others, pairs
