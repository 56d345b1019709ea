"""Plant files and design files. docs/plant-files.md describes the formats."""

import difflib
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from loopbook.analysis.loop import Loop
from loopbook.errors import LoopbookError, finite, positive
from loopbook.files import expression, factors, plant_table, storage
from loopbook.files.table import parse_table, write_table
from loopbook.model import notation, term
from loopbook.model.anatomy import (
    elements_of,
    may_hide_modes,
    modes_of,
    source_matrices,
    states_of,
    terms_of,
    with_rows,
)
from loopbook.model.building import matrix
from loopbook.model.pid import FILTER_FRACTION, Settings
from loopbook.model.poles import Mode, mode_at, modes, without
from loopbook.model.polynomial import SAME_POLE
from loopbook.model.statespace import ss
from loopbook.model.transfer import Transfer, as_model
from loopbook.papers.plants import PLANTS

FORMAT = 2
"""The newest. Format 1 lacks matrices and lists of factors, and is written whenever it is enough."""
MAX_SIZE = 20
MAX_POLES = 4000
"""Different ones, in a model that is written as lists of factors or has its poles declared."""
MAX_BYTES = 8 * storage.MEGABYTE
_MOST_REPEATS = 50
# A state-space model up to this size is written as expressions, which are easier to read than its matrices.
_FEW_STATES = 8
_KEYS = (
    "name",
    "time_unit",
    "inputs",
    "outputs",
    "disturbances",
    "period",
    "G",
    "Gd",
    "C",
    "poles",
    "Gd_poles",
    "C_poles",
)


def from_rows(rows: Any, where: str, period: float | None = None, *, lists: bool = False) -> Transfer:
    """Return the matrix of these expressions, or also `lists` of factors. An error names the cell, after `where`."""
    if not isinstance(rows, list) or not rows or not all(isinstance(row, list) and row for row in rows):
        raise LoopbookError(f'{where} must be a list of rows, such as [["1 / (s + 1)", "0"], ["0", "2 / s"]].')
    if max(len(rows), *map(len, rows)) > MAX_SIZE:
        raise LoopbookError(f"{where} is past the limit of {MAX_SIZE} × {MAX_SIZE}.")

    def cell(i: int, j: int, value: Any) -> term.Element:
        try:
            if lists and isinstance(value, list):
                return factors.element(value, bool(period))
            if isinstance(value, int | float):
                return expression.in_range(term.term(finite(value, "A gain")))
            return expression.element(value, "z" if period else "s")
        except LoopbookError as error:
            raise LoopbookError(f"{where} row {i}, column {j}: {error}") from None

    for i, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise LoopbookError(f"{where} row {i} has {len(row)} elements, and row 1 has {len(rows[0])}.")
    return Transfer(
        tuple(tuple(cell(i, j, v) for j, v in enumerate(row, 1)) for i, row in enumerate(rows, 1)), period=period
    )


def _poles_key(key: str) -> str:
    return "poles" if key == "G" else f"{key}_poles"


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
    try:
        model = ss(matrices["A"], matrices["B"], matrices["C"], matrices.get("D", 0), period=period)
    except LoopbookError as error:
        raise LoopbookError(f"[{key}]: {error}") from None
    if max(model.shape) > MAX_SIZE:
        raise LoopbookError(f"{key} is past the limit of {MAX_SIZE} × {MAX_SIZE}.")
    return model


def _declared_modes(poles: Any, key: str) -> list[Mode]:
    if not isinstance(poles, list) or len(poles) > MAX_POLES or not all(isinstance(p, list) for p in poles):
        raise LoopbookError(f"{_poles_key(key)} must be a list of up to {MAX_POLES:,} [real part, imaginary part].")
    declared = []
    for entry in poles:
        numbers = [finite(number, "A pole") for number in entry]
        real, imaginary, count, blur = (numbers + [0, 0, 1, 0][len(numbers) :])[:4]
        if not 2 <= len(numbers) <= 4 or count % 1 or not 0 < count <= 100_000 or blur < 0:
            raise LoopbookError(f"{_poles_key(key)} must be a list of [real part, imaginary part].")
        declared.append(Mode(complex(real, imaginary), int(count), blur=blur))
    return declared


def _model(document: dict[str, Any], key: str, period: float | None) -> Transfer:
    given, poles = document[key], document.get(_poles_key(key))
    if isinstance(given, dict):
        if poles is not None:
            raise LoopbookError(f"The poles of [{key}] are those of its A. Delete {_poles_key(key)}.")
        return _state_space(given, key, period)
    model = from_rows(given, key, period, lists=True)
    if terms_of(model).order > expression.MAX_ORDER and len(terms_of(model).all_poles) > MAX_POLES:
        raise LoopbookError(f"{key} has more than {MAX_POLES:,} different poles.")
    if poles is None:
        return model
    declared = _declared_modes(poles, key)
    places = np.array([mode.pole for mode in declared], complex)
    for pole in terms_of(model).all_poles:
        if not (np.abs(pole - places) <= SAME_POLE * np.abs(places)).any() and mode_at(elements_of(model), pole).degree:
            raise LoopbookError(
                f"{key} has a pole at {pole:.6g} that {_poles_key(key)} lacks. Delete or mend that list."
            )
    return with_rows(model, elements_of(model), declared)


def _from_toml(data: bytes, name: str) -> tuple[Transfer, Transfer | None]:
    given, spelling = storage.parse_toml(data, name, FORMAT), {key.casefold(): key for key in _KEYS}
    try:
        document: dict[str, Any] = {}
        for key, value in given.items():
            if key.casefold() not in spelling or spelling[key.casefold()] in document:
                guess = difflib.get_close_matches(key, _KEYS, 1)
                raise LoopbookError(f"unexpected key {key[:40]!r}." + (f" Did you mean {guess[0]}?" if guess else ""))
            document[spelling[key.casefold()]] = value
        if "G" not in document:
            raise LoopbookError('G is missing. Add the plant, such as G = [["2 exp(-s) / (5 s + 1)"]].')
        period = positive(document["period"], "period") if "period" in document else None
        plant = matrix(
            _model(document, "G", period),
            **{key: document.get(key) for key in ("name", "time_unit", "inputs", "outputs")},
            disturbance=matrix(_model(document, "Gd", period), inputs=document.get("disturbances"))
            if "Gd" in document
            else None,
        )
        return plant, _model(document, "C", period) if "C" in document else None
    except LoopbookError as error:
        raise LoopbookError(f"{name}, {error}") from None


def parse_plant(data: bytes, name: str) -> Transfer:
    """Return the plant in a file's bytes. The suffix of `name` tells TOML from a table."""
    if len(data) > MAX_BYTES:
        raise LoopbookError(f"{name} is larger than the limit of {MAX_BYTES // storage.MEGABYTE} MB.")
    if Path(name).suffix.lower() == ".toml":
        return _from_toml(data, name)[0]
    return plant_table.from_sheet(parse_table(data, name, plant_table.REQUIRED), MAX_SIZE)


def load(source: storage.PathLike) -> Transfer:
    """Return a built-in plant by name, or the plant in a TOML, CSV or xlsx file."""
    if not isinstance(source, str | Path):
        raise LoopbookError("load takes the name of a built-in plant, or a path.")
    if isinstance(source, str) and source.casefold() in PLANTS:
        return PLANTS[source.casefold()]
    if not Path(source).suffix and not Path(source).is_file():
        raise LoopbookError(f"{source} is neither a file nor a built-in plant. Built in: {', '.join(PLANTS)}.")
    return parse_plant(storage.read(source, MAX_BYTES), Path(source).name)


def load_design(path: storage.PathLike) -> Loop:
    """Return the loop that `save` wrote."""
    plant, controller = _from_toml(storage.read(path, MAX_BYTES), Path(path).name)
    if controller is None:
        raise LoopbookError(f"{Path(path).name} holds a plant, but no controller C. Read it with load.")
    return Loop(plant, controller)


def _shows_its_modes(model: Transfer) -> bool:
    """Tell whether the elements alone give back the model's poles."""
    if not may_hide_modes(model):
        return True
    if any(mode.blur for mode in modes_of(model)):
        return False
    shown = modes(elements_of(model), -math.inf)
    return not without(shown, modes_of(model)) and not without(modes_of(model), shown)


def _declared(model: Transfer) -> list[list[float]] | None:
    """Return the poles, if the elements alone might not give them back."""
    if not may_hide_modes(model) or (not terms_of(model).long and _shows_its_modes(model)):
        return None
    entries: list[list[float]] = []
    for mode in sorted(modes_of(model), key=lambda mode: (-mode.pole.real, -mode.pole.imag)):
        place = [float(mode.pole.real), float(mode.pole.imag)]
        entries += (
            [[*place, mode.degree, mode.blur]] if mode.blur or mode.degree > _MOST_REPEATS else [place] * mode.degree
        )
    return entries


def as_expression(element: term.Element, sampled: bool) -> str | None:
    """Return the text that reads back as this very element, or None if there is none."""
    variable = "z" if sampled else "s"
    try:
        text = notation.as_text(element, variable, exact=True)
        return text if expression.element(text, variable) == element else None
    except LoopbookError:
        return None


def _written(key: str, model: Transfer) -> tuple[str, int]:
    """Return a model's lines of TOML, and the format that they need."""
    texts = [[as_expression(element, bool(model.period)) for element in row] for row in elements_of(model)]
    has_text = all(text is not None for row in texts for text in row)
    source = source_matrices(model)
    if source and (len(source.a) > _FEW_STATES or not has_text) and (system := states_of(model)):
        lines = [f"[{key}]"]
        for name, rows in zip("ABCD", system):
            lines += [f"{name} = [", *(f"  {row}," for row in rows.tolist()), "]"]
        return "\n".join(["", *lines, ""]), 2
    lines = [f"{key} = ["]
    for row, elements in zip(texts, elements_of(model)):
        cells = [factors.as_toml(element) if text is None else f'"{text}"' for text, element in zip(row, elements)]
        lines.append(f"  [{', '.join(cells)}],")
    lines.append("]")
    if poles := _declared(model):
        lines.append(f"{_poles_key(key)} = {poles}")
    is_plain = has_text and all(len(pole) == 2 for pole in poles or [])
    return "\n".join([*lines, ""]), 1 if is_plain else 2


def as_toml(plant: Transfer, controller: Transfer | None = None) -> str:
    models = (("G", plant), ("Gd", plant.disturbance), ("C", controller))
    parts = [_written(key, model) for key, model in models if model is not None]
    labels = {
        "format": max(version for _, version in parts),
        "name": plant.name,
        "time_unit": plant.time_unit,
        "period": plant.period,
        "inputs": plant.inputs,
        "outputs": plant.outputs,
        "disturbances": plant.disturbance and plant.disturbance.inputs,
    }
    # In TOML every key after a heading belongs to it, so the models with a heading come last.
    texts = sorted((text for text, _ in parts), key=lambda text: text.startswith("\n["))
    return tomli_w.dumps({key: value for key, value in labels.items() if value}) + "".join(texts)


def save(what: Transfer | Loop, path: storage.PathLike, *, overwrite: bool = False) -> None:
    """Write a plant as TOML, CSV or xlsx, by the suffix, or a whole loop as TOML."""
    plant, controller = (what.plant, what.controller) if isinstance(what, Loop) else (as_model(what), None)
    suffix, text = Path(path).suffix.lower(), as_toml(plant, controller)
    if len(text.encode()) > MAX_BYTES:
        raise LoopbookError(f"The file would be larger than the limit of {MAX_BYTES // storage.MEGABYTE} MB.")
    _from_toml(text.encode(), Path(path).name)  # what cannot be read back is not written
    if suffix == ".toml":
        return storage.write(path, text, overwrite)
    if suffix not in (".csv", ".xlsx"):
        raise LoopbookError(f"Cannot tell the format of {Path(path).name}. End the name in .toml, .csv or .xlsx.")
    names_clash = any(
        len({n.strip().casefold() for n in own} - {""}) < len(own) for own in (plant.inputs, plant.outputs)
    )
    is_plain = all(
        _shows_its_modes(model) and all(as_expression(element, False) for row in elements_of(model) for element in row)
        for model in filter(None, (plant, plant.disturbance))
    )
    if controller is not None or plant.period or not is_plain or names_clash:
        raise LoopbookError(
            "A table cannot hold a controller, a sampled plant, hidden modes, elements of very high order, "
            "or names alike but for case. Use .toml."
        )
    return write_table(path, plant_table.to_rows(plant), overwrite)


def settings_rows(plant: Transfer, settings: Sequence[Settings]) -> list[list[Any]]:
    """Return a header, then each loop in standard form (kc, ti, td) and parallel form (kp, ki, kd)."""
    rows: list[list[Any]] = [["loop", "output", "input", "kc", "ti", "td", "kp", "ki", "kd", "tf", "time_unit"]]
    for i, own in enumerate(settings):
        tf = FILTER_FRACTION * own.td if own.tf is None else own.tf
        kc, ti, td = float(own.kc), float(own.ti), float(own.td)
        standard, parallel = [kc, ti if ti < math.inf else "", td], [kc, kc / ti + 0.0, kc * td + 0.0]
        rows.append([i + 1, plant.outputs[i], plant.inputs[i], *standard, *parallel, float(tf), plant.time_unit])
    return rows


def save_settings(design: Any, path: storage.PathLike, *, overwrite: bool = False) -> None:
    """Write the PID settings of one of `tune`'s designs as CSV or xlsx, and its precompensator if it has one."""
    rows = settings_rows(design.loop.plant, design.settings)
    if design.precompensator is not None:
        # Input j is Σ P[j, i] times controller i, so a loop has no input of its own.
        rows[0] += [f"to {name}" for name in design.loop.plant.inputs]
        for row, column in zip(rows[1:], design.precompensator.T.tolist()):
            row[2:] = ["(precompensator)", *row[3:], *column]
    write_table(path, rows, overwrite)
