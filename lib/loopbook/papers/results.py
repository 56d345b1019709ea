"""A notebook's results as data, in the cell outputs that the package scrapbook reads and writes."""

import contextlib
import json
import sys
from collections.abc import Iterable, Mapping
from typing import Any

from loopbook.analysis.loop import Loop
from loopbook.display import Table, plain
from loopbook.errors import LoopbookError
from loopbook.model.transfer import Transfer

_SCRAP = "application/scrapbook.scrap.{encoder}+json"


def show(output: Any, **options: Any) -> bool:
    """Display something if this is a notebook, and tell whether it is."""
    ipython = sys.modules.get("IPython")
    if ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        return False
    from IPython.display import display

    display(output, **options)
    return True


def _as_data(name: str, value: Any) -> Any:
    """Return a value as numbers, flags, text, lists and dicts. A complex number is [real, imaginary]."""
    if not isinstance(value, Transfer | Loop):  # their fields are not their values
        data = plain(value, lambda odd: [odd.real, odd.imag] if isinstance(odd, complex) else odd)
        with contextlib.suppress(TypeError):
            return json.loads(json.dumps(data))
    raise LoopbookError(
        f"The result {name} cannot be kept as data. Give a number, a flag, text, or a list, array or dict of those."
    )


def _scrap(name: str, data: Any) -> dict[str, Any]:
    """Return the output that `scrapbook.glue` would give."""
    encoder = "text" if isinstance(data, str) else "json"
    encoded = json.dumps(data)
    if encoder == "json" and (data is None or "NaN" in encoded or "Infinity" in encoded):
        data = encoded  # a scrap cannot hold these as they are, but scrapbook decodes text
    return {_SCRAP.format(encoder=encoder): {"name": name, "data": data, "encoder": encoder, "version": 1}}


def results(named: Mapping[str, Any] | None = None, /, **values: Any) -> None:
    """Show named results as a table, and keep them as data in the output of a notebook's cell.

    `loopbook run --json` and `--sweep` read them, and so does `scrapbook.read_notebook(path).scraps`.
    A name that is given again, in a later call, takes the later value. Outside a notebook this prints the table.

    Parameters
    ----------
    named, values
        A dict, or keywords. Each is a number, a flag, text or None, or a list, array or dict of those. A complex number
        is kept as [real, imaginary], and a result such as `loop.margins()` as its fields.

    Examples
    --------
    >>> loop = lb.Loop(lb.delay(1) / lb.s, 0.5)
    >>> lb.results(stable=loop.stability().stable, ms=loop.peak_sensitivity())
    result  value
    stable  yes
    ms      1.59
    """
    if named is not None and not (isinstance(named, Mapping) and all(isinstance(name, str) for name in named)):
        raise LoopbookError('Give each result a name, as in lb.results(ms=1.6) or lb.results({"ms": 1.6}).')
    values = {**(named or {}), **values}
    data = {name: _as_data(name, value) for name, value in values.items()}
    table = Table(["result", "value"], values.items())
    if not show(table):
        print(table)
    for name, value in data.items():
        show(_scrap(name, value), metadata={"scrapbook": {"name": name, "data": True, "display": False}}, raw=True)


def results_in(outputs: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the results that a notebook's outputs hold."""
    found = {}
    for output in outputs:
        if scrap := output.get(_SCRAP.format(encoder="text")):
            found[scrap["name"]] = scrap["data"]
        elif scrap := output.get(_SCRAP.format(encoder="json")):
            found[scrap["name"]] = json.loads(scrap["data"]) if isinstance(scrap["data"], str) else scrap["data"]
    return found
