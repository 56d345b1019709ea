"""Plant files and design files. docs/plant-files.md describes the formats."""

import difflib
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from loopbook.analysis.loop import Loop
from loopbook.errors import LoopbookError, finite, positive
from loopbook.files import expression, plant_table, storage
from loopbook.files.table import parse_table, write_table
from loopbook.model import notation, term
from loopbook.model.pid import FILTER_FRACTION, Settings
from loopbook.model.poles import Mode, modes
from loopbook.model.transfer import Transfer, as_model, hidden_modes, matrix
from loopbook.papers.plants import PLANTS

FORMAT = 1
MAX_SIZE = 20
MAX_BYTES = 4 * storage.MEGABYTE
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


def from_rows(rows: Any, where: str, period: float | None = None) -> Transfer:
    """Return the matrix of these expressions. An error names the cell, after `where`."""
    if not isinstance(rows, list) or not rows or not all(isinstance(row, list) and row for row in rows):
        raise LoopbookError(f'{where} must be a list of rows, such as [["1 / (s + 1)", "0"], ["0", "2 / s"]].')
    if max(len(rows), *map(len, rows)) > MAX_SIZE:
        raise LoopbookError(f"{where} is past the limit of {MAX_SIZE} × {MAX_SIZE}.")

    def cell(i: int, j: int, value: Any) -> term.Element:
        try:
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


def _model(document: dict[str, Any], key: str, period: float | None) -> Transfer:
    model, poles = from_rows(document[key], key, period), document.get(_poles_key(key))
    if poles is None:
        return model
    if not isinstance(poles, list) or len(poles) > 1000 or not all(isinstance(p, list) and len(p) == 2 for p in poles):
        raise LoopbookError(f"{_poles_key(key)} must be a list of [real part, imaginary part].")
    declared = [complex(*(finite(part, "A pole") for part in pole)) for pole in poles]
    for mode in modes(model._rows, -math.inf):
        if not any(abs(mode.pole - pole) <= 1e-9 * abs(pole) for pole in declared):
            raise LoopbookError(
                f"{key} has a pole at {mode.pole:.6g} that {_poles_key(key)} lacks. Delete or mend that list."
            )
    return replace(model, _parts=tuple(Mode(pole, 1) for pole in declared))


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


def _declared(model: Transfer) -> list[list[float]] | None:
    """Return the poles, if the elements alone would not give them back."""
    shown = sum(mode.degree for mode in modes(model._rows, -math.inf))
    if model._parts and (shown != len(model.poles()) or hidden_modes(model)):
        return [[pole.real, pole.imag] for pole in model.poles().tolist()]
    return None


def as_toml(plant: Transfer, controller: Transfer | None = None) -> str:
    labels = {"format": FORMAT, "name": plant.name, "time_unit": plant.time_unit, "period": plant.period}
    labels |= {
        "inputs": plant.inputs,
        "outputs": plant.outputs,
        "disturbances": plant.disturbance and plant.disturbance.inputs,
    }
    text = tomli_w.dumps({key: value for key, value in labels.items() if value})
    for key, model in (("G", plant), ("Gd", plant.disturbance), ("C", controller)):
        if model is not None:
            cells = [
                [f'"{notation.as_text(e, "z" if plant.period else "s", True)}"' for e in row] for row in model._rows
            ]
            text += f"{key} = [\n" + "".join(f"  [{', '.join(row)}],\n" for row in cells) + "]\n"
            text += f"{_poles_key(key)} = {poles}\n" if (poles := _declared(model)) else ""
    return text


def save(what: Transfer | Loop, path: storage.PathLike, *, overwrite: bool = False) -> None:
    """Write a plant as TOML, CSV or xlsx, by the suffix, or a whole loop as TOML."""
    plant, controller = (what.plant, what.controller) if isinstance(what, Loop) else (as_model(what), None)
    suffix, text = Path(path).suffix.lower(), as_toml(plant, controller)
    _from_toml(text.encode(), Path(path).name)  # what cannot be read back is not written
    if suffix == ".toml":
        return storage.write(path, text, overwrite)
    if suffix not in (".csv", ".xlsx"):
        raise LoopbookError(f"Cannot tell the format of {Path(path).name}. End the name in .toml, .csv or .xlsx.")
    names_clash = any(
        len({n.strip().casefold() for n in own} - {""}) < len(own) for own in (plant.inputs, plant.outputs)
    )
    if controller is not None or plant.period or _declared(plant) or names_clash:
        raise LoopbookError(
            "A table cannot hold a controller, a sampled plant, hidden modes or names alike but for case. Use .toml."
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
