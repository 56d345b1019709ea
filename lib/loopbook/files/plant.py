"""Plant files and design files. docs/plant-files.md describes the formats."""

import difflib
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from loopbook.analysis.loop import Loop
from loopbook.errors import LoopbookError, finite, naming, positive
from loopbook.files import expression, factors, plant_doubts, plant_table, storage
from loopbook.files.plant_table import MAX_SIZE
from loopbook.files.plant_toml import as_expression, as_toml, poles_key, shows_its_modes
from loopbook.files.table import parse_table, write_table
from loopbook.model import term
from loopbook.model.building import matrix
from loopbook.model.poles import Mode, mode_at
from loopbook.model.polynomial import SAME_POLE
from loopbook.model.properties import elements_of, with_rows, zpk_of
from loopbook.model.statespace import ss
from loopbook.model.transfer import Transfer, as_model
from loopbook.papers.plants import PLANTS

FORMAT = 3
"""The newest. Format 2 lacks doubts and spans, and 1 matrices and lists of factors too.

The oldest that will do is written.
"""
MAX_POLES = 4000
"""Different ones, in a model that is written as lists of factors or has its poles declared."""
MAX_BYTES = 8 * storage.MEGABYTE
_LABELS = ("name", "time_unit", "inputs", "outputs", "input_spans", "output_spans")
_KEYS = (*_LABELS, "disturbances", "period", "G", "Gd", "C", "poles", "Gd_poles", "C_poles", "doubts", "plausible")


def from_rows(rows: Any, where: str, period: float | None = None, *, lists: bool = False) -> Transfer:
    """Return the matrix of these expressions, or also `lists` of factors. An error names the cell, after `where`."""
    if not isinstance(rows, list) or not rows or not all(isinstance(row, list) and row for row in rows):
        raise LoopbookError(f'{where} must be a list of rows, such as [["1 / (s + 1)", "0"], ["0", "2 / s"]].')
    if max(len(rows), *map(len, rows)) > MAX_SIZE:
        raise LoopbookError(f"{where} is past the limit of {MAX_SIZE} × {MAX_SIZE}.")

    def cell(i: int, j: int, value: Any) -> term.Element:
        with naming(f"{where} row {i}, column {j}"):
            if lists and isinstance(value, list):
                return factors.element(value, bool(period))
            if isinstance(value, int | float):
                return expression.in_range(term.term(finite(value, "A gain")))
            return expression.element(value, "z" if period else "s")

    for i, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise LoopbookError(f"{where} row {i} has {len(row)} elements, and row 1 has {len(rows[0])}.")
    elements = tuple(tuple(cell(i, j, value) for j, value in enumerate(row, 1)) for i, row in enumerate(rows, 1))
    return Transfer(elements, period=period)


def _state_space(table: dict[str, Any], key: str, period: float | None) -> Transfer:
    matrices = {name.upper(): value for name, value in table.items()}
    if len(matrices) < len(table) or not set("ABC") <= set(matrices) <= set("ABCD"):
        raise LoopbookError(
            f"[{key}] holds the matrices A, B, C and, unless it is zero, D. Put every other key above that heading."
        )
    for name, value in matrices.items():
        rows = value if isinstance(value, list) else [value]
        if any(isinstance(x, bool) for row in rows for x in (row if isinstance(row, list) else [row])):
            raise LoopbookError(f"[{key}]: {name} must be a matrix of finite real numbers.")
    with naming(f"[{key}]"):
        model = ss(matrices["A"], matrices["B"], matrices["C"], matrices.get("D", 0), period=period)
    if max(model.shape) > MAX_SIZE:
        raise LoopbookError(f"{key} is past the limit of {MAX_SIZE} × {MAX_SIZE}.")
    return model


def _declared_modes(poles: Any, key: str) -> list[Mode]:
    if not isinstance(poles, list) or len(poles) > MAX_POLES or not all(isinstance(p, list) for p in poles):
        raise LoopbookError(f"{poles_key(key)} must be a list of up to {MAX_POLES:,} [real part, imaginary part].")
    declared = []
    for entry in poles:
        numbers = [finite(number, "A pole") for number in entry]
        defaults = [0, 0, 1, 0]
        real, imaginary, count, blur = numbers[:4] + defaults[len(numbers) :]
        if not 2 <= len(numbers) <= 4 or count % 1 or not 0 < count <= 100_000 or blur < 0:
            raise LoopbookError(f"{poles_key(key)} must be a list of [real part, imaginary part].")
        declared.append(Mode(complex(real, imaginary), int(count), error_radius=blur))
    return declared


def _model(document: dict[str, Any], key: str, period: float | None) -> Transfer:
    given, poles = document[key], document.get(poles_key(key))
    if isinstance(given, dict):
        if poles is not None:
            raise LoopbookError(f"The poles of [{key}] are those of its A. Delete {poles_key(key)}.")
        return _state_space(given, key, period)
    model = from_rows(given, key, period, lists=True)
    if zpk_of(model).order > expression.MAX_ORDER and len(zpk_of(model).all_poles) > MAX_POLES:
        raise LoopbookError(f"{key} has more than {MAX_POLES:,} different poles.")
    if poles is None:
        return model
    declared = _declared_modes(poles, key)
    places = np.array([mode.pole for mode in declared], complex)
    for pole in zpk_of(model).all_poles:
        if not (np.abs(pole - places) <= SAME_POLE * np.abs(places)).any() and mode_at(elements_of(model), pole).degree:
            cause = f"{key} has a pole at {pole:.6g} that {poles_key(key)} lacks."
            raise LoopbookError(f"{cause} Delete or mend that list.")
    return with_rows(model, elements_of(model), declared)


def _with_known_keys(given: dict[str, Any]) -> dict[str, Any]:
    """Return the document with its keys spelt as in `_KEYS`, whatever their letter case."""
    spelling = {key.casefold(): key for key in _KEYS}
    document: dict[str, Any] = {}
    for key, value in given.items():
        if key.casefold() not in spelling or spelling[key.casefold()] in document:
            guess = difflib.get_close_matches(key, _KEYS, 1)
            hint = f" Did you mean {guess[0]}?" if guess else ""
            raise LoopbookError(f"unexpected key {key[:40]!r}.{hint}")
        document[spelling[key.casefold()]] = value
    return document


def _warning_comments(data: bytes, name: str) -> list[str]:
    """Return the doubts that `loopbook fit` wrote into a file of format 1, as comments."""
    comments = re.findall(r"^# Warning: the (data do not determine .*)", storage.decode(data, name), re.MULTILINE)
    return [f"The {comment.strip()}" for comment in comments]


def from_toml(data: bytes, name: str) -> tuple[Transfer, Transfer | None]:
    """Return the plant, and the controller if the file has one."""
    given = storage.parse_toml(data, name, FORMAT)
    try:
        document = _with_known_keys(given)
        if "G" not in document:
            raise LoopbookError('G is missing. Add the plant, such as G = [["2 exp(-s) / (5 s + 1)"]].')
        period = positive(document["period"], "period") if "period" in document else None
        model = _model(document, "G", period)
        labels = {key: document.get(key) for key in _LABELS}
        if "Gd" in document:
            labels["disturbance"] = matrix(_model(document, "Gd", period), inputs=document.get("disturbances"))
        plant = matrix(model, **labels)
        listed = plant_doubts.checked_list(document.get("plausible", []))
        plausible = [from_rows(rows, f"plausible model {n}", period, lists=True) for n, rows in enumerate(listed, 1)]
        plant = plant_doubts.restored(plant, document.get("doubts", _warning_comments(data, name)), plausible)
        return plant, _model(document, "C", period) if "C" in document else None
    except LoopbookError as error:
        raise LoopbookError(f"{name}, {error}") from None


def parse_plant(data: bytes, name: str, sheet: str | None = None) -> Transfer:
    """Return the plant in a file's bytes. The suffix of `name` tells TOML and MATLAB files from a table."""
    if len(data) > MAX_BYTES:
        raise LoopbookError(f"{name} is larger than the limit of {MAX_BYTES // storage.MEGABYTE} MB.")
    suffix = Path(name).suffix.lower()
    if suffix not in (".toml", ".mat"):
        return plant_table.from_sheet(parse_table(data, name, plant_table.NAMES, sheet))
    if sheet is not None:
        raise LoopbookError(f"{name} has no sheets. Leave out --sheet (sheet=...).")
    if suffix == ".toml":
        return from_toml(data, name)[0]
    from loopbook.files.plant_mat import from_mat  # SciPy's reader is slow to import

    return from_mat(data, name)


def load(source: storage.PathLike, *, sheet: str | None = None) -> Transfer:
    """Return a built-in plant by name, or the plant in a TOML, CSV, xlsx or MATLAB .mat file.

    Parameters
    ----------
    source
        A name such as "wood-berry", in any letter case, or a path. docs/library.md lists the names, and
        docs/plant-files.md describes the files.
    sheet
        The sheet of an xlsx file. It is needed if several hold a plant, or if the one that does is hidden.

    Returns
    -------
    Transfer
        The plant, with its labels, any disturbance model, and any doubts from a fit.

    Examples
    --------
    >>> column = lb.load("wood-berry")
    >>> column.inputs, column.time_unit
    (('reflux', 'steam'), 'min')
    >>> column[0, 0]
    12.8 exp(-s) / (16.7 s + 1)
    """
    if not isinstance(source, str | os.PathLike):
        raise LoopbookError("load takes the name of a built-in plant, or a path.")
    if isinstance(source, str) and source.casefold() in PLANTS:
        if sheet is not None:
            raise LoopbookError(f"{source} is built in, and has no sheets. Leave out --sheet (sheet=...).")
        return PLANTS[source.casefold()]
    if not Path(source).suffix and not Path(source).is_file():
        raise LoopbookError(f"{source} is neither a file nor a built-in plant. Built in: {', '.join(PLANTS)}.")
    return parse_plant(storage.read(source, MAX_BYTES), Path(source).name, sheet)


def load_design(path: storage.PathLike) -> Loop:
    """Return the loop that `save` wrote.

    Parameters
    ----------
    path
        A TOML file that holds a plant `G` and a controller `C`.

    Returns
    -------
    Loop

    Examples
    --------
    >>> lb.save(lb.Loop(lb.delay(1) / lb.s, 0.5), "design.toml")
    >>> lb.load_design("design.toml").stability().verdict
    'stable'
    """
    plant, controller = from_toml(storage.read(path, MAX_BYTES), Path(path).name)
    if controller is None:
        raise LoopbookError(f"{Path(path).name} holds a plant, but no controller C. Read it with load.")
    return Loop(plant, controller)


def _fits_a_table(plant: Transfer) -> bool:
    """Tell whether a table, which has only names and elements in s, gives back this very plant."""
    if plant.period:
        return False
    for names in (plant.inputs, plant.outputs, plant.disturbance.inputs if plant.disturbance else ()):
        distinct = {name.casefold() for name in names if name and name == name.strip() and name.isprintable()}
        if len(distinct) < len(names):
            return False
    return all(
        shows_its_modes(model) and all(as_expression(element, False) for row in elements_of(model) for element in row)
        for model in filter(None, (plant, plant.disturbance, *plant.plausible))
    )


def checked_toml(plant: Transfer, controller: Transfer | None, name: str) -> str:
    """Return the text for a file of this name. What cannot be read back is refused."""
    text = as_toml(plant, controller)
    if len(text.encode()) > MAX_BYTES:
        raise LoopbookError(f"The file would be larger than the limit of {MAX_BYTES // storage.MEGABYTE} MB.")
    from_toml(text.encode(), name)
    return text


def save(what: Transfer | Loop, path: storage.PathLike, *, overwrite: bool = False) -> None:
    """Write a plant as TOML, CSV or xlsx, or a whole loop as TOML.

    Parameters
    ----------
    what
        A plant, which `load` reads back, or a loop, which `load_design` reads back.
    path
        The file. Its suffix chooses the format: .toml, .csv or .xlsx. Only TOML holds a controller, a sampled plant,
        hidden modes or elements of very high order.
    overwrite
        Whether to replace a file that exists.

    Examples
    --------
    >>> lb.save(2 * lb.delay(3) / (5 * lb.s + 1), "tank.csv")
    >>> lb.load("tank.csv")
    2 exp(-3 s) / (5 s + 1)
    """
    plant, controller = (what.plant, what.controller) if isinstance(what, Loop) else (as_model(what), None)
    suffix, text = Path(path).suffix.lower(), checked_toml(plant, controller, Path(path).name)
    if suffix == ".toml":
        return storage.write(path, text, overwrite)
    if suffix not in (".csv", ".xlsx"):
        raise LoopbookError(f"Cannot tell the format of {Path(path).name}. End the name in .toml, .csv or .xlsx.")
    if controller is not None or not _fits_a_table(plant):
        raise LoopbookError(
            "A table cannot hold a controller, a sampled plant, hidden modes, elements of very high order, "
            "or names alike but for case. Use .toml."
        )
    return write_table(path, plant_table.to_rows(plant), overwrite)
