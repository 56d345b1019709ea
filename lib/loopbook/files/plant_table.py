"""A plant as a table with one row an element."""

import json
import math
import re
import warnings
from itertools import product
from typing import Any

from loopbook.errors import LoopbookError, naming
from loopbook.files import expression, plant_doubts
from loopbook.files.clock import short_unit
from loopbook.files.sheet import Sheet, is_number, listed
from loopbook.model import notation, term
from loopbook.model.building import matrix
from loopbook.model.properties import elements_of
from loopbook.model.term import Element
from loopbook.model.transfer import Transfer

MAX_SIZE = 20
"""The most inputs, and the most outputs, of a plant in any file."""
NAMES = ("output", "input")
REQUIRED = (*NAMES, "gain", "lag", "delay")
_NUMBERS = ("gain", "lag", "delay", "lag2", "lead")
_PLANT_COLUMNS = (*_NUMBERS, "expression", "kind", "input_span", "output_span", "name", "time_unit", "format")
_KNOWN = (*NAMES, *_PLANT_COLUMNS, "doubts", "plausible")
# Headings of columns that are meant for people.
_REMARK = re.compile(r"(note|comment|remark|description|source|reference|author|date)s?\b", re.I)
# Headings of columns that could change what an element is, even if they hold only words.
_MEANINGFUL = re.compile(r"lag|lead|delay|gain|tau|time|unit|type|form|model|sign|integra|order|pole|zero|scale", re.I)
_BOTH = "an expression is the whole element. Write the lags, lead and delay into it, and empty their cells."

_Cells = dict[tuple[str, str], Element]
"""Elements by the case-free names of their output and input."""


def _element(gain: float, lag: float, delay: float, lag2: float, lead: float) -> Element:
    numerator = [(lead, 1.0)] if lead else []
    denominator = [(time, 1.0) for time in (lag, lag2) if time]
    return expression.in_range(term.term(gain, numerator, denominator, delay))


def _names(sheet: Sheet, cells: list[str]) -> dict[str, str]:
    """Return the names by their case-free form, as they come. Numbers are put in order, unless `save` wrote them."""
    names: dict[str, str] = {}
    for cell in cells:
        names.setdefault(cell.casefold(), cell)
    if sheet.has("format") or not all(map(str.isdecimal, names)):
        return names
    return dict(sorted(names.items(), key=lambda n: (len(n[0]), n[0])))


def _single(sheet: Sheet, column: str) -> str:
    values = set(filter(None, sheet.optional_texts(column)))
    if len(values) > 1:
        raise LoopbookError(f"{sheet.name}: column {column} has more than one value.")
    return "".join(values)


def _numbers(sheet: Sheet, column: str, empty: float) -> list[float]:
    """Return a column, which may be left out."""
    return sheet.numbers(column, empty, sheet.optional_texts(column)).tolist()


def _check_layout(sheet: Sheet) -> None:
    if len(sheet.rows) > 2 * MAX_SIZE**2:
        limit = f"Plants are limited to {MAX_SIZE} × {MAX_SIZE}."
        raise LoopbookError(f"{sheet.name} has {len(sheet.rows):,} elements. {limit}")
    if _single(sheet, "format") not in ("", "1", "2"):
        raise LoopbookError(f"{sheet.name} has a format that this loopbook does not know. Upgrade loopbook.")
    missing = [column for column in REQUIRED if not sheet.has(column)]
    if missing and not all(sheet.optional_texts("expression")):
        raise LoopbookError(
            f"{sheet.name} has no column {listed(missing)}. It has {', '.join(filter(None, sheet.header))[:300]}. "
            "Give gain, lag and delay, or an expression in every row."
        )
    for k, number in enumerate(sheet.rows):
        for column in filter(sheet.has, (*_NUMBERS, "kind")):
            if sheet.index(column) >= sheet.short.get(number, math.inf):
                raise sheet.error(k, column, "the row ends before this column. Give every cell, even an empty one.")


def _unused_columns(sheet: Sheet) -> list[str]:
    """Return the headings of further columns of words. Refuse any that could be part of the model."""
    known = {sheet.index(column) for column in _KNOWN if sheet.has(column)}
    unused = []
    for i, heading in enumerate(sheet.header):
        if i in known or _REMARK.match(heading):
            continue
        cells = sheet.texts(i)
        counts_rows = any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))
        if not any(cells) or (i == 0 and counts_rows and not _MEANINGFUL.search(heading)):
            continue
        if _MEANINGFUL.search(heading) or any(is_number(cell.partition(" ")[0]) or "(s" in cell for cell in cells):
            raise LoopbookError(
                f"{sheet.name}: column {sheet.label(i)!r} would be ignored. Name it as one of "
                f'{", ".join(_PLANT_COLUMNS)}, or start its heading with "note" if it is only a remark.'
            )
        unused.append(sheet.label(i))
    return unused


def _time_unit(sheet: Sheet) -> str:
    in_headings = [sheet.unit(column) for column in _NUMBERS[1:] if sheet.has(column)]
    units = [unit for unit in (_single(sheet, "time_unit"), *in_headings) if unit]
    if len(set(map(short_unit, units))) > 1:
        raise LoopbookError(f"{sheet.name} mixes the time units {' and '.join(sorted(set(units)))}. Use one.")
    return units[0] if units else ""


def _elements(sheet: Sheet) -> tuple[_Cells, _Cells]:
    """Return the elements of the plant, and those of its disturbance model."""
    outputs, inputs, written, kinds = map(sheet.optional_texts, ("output", "input", "expression", "kind"))
    numbers = [_numbers(sheet, column, math.nan if column == "gain" else 0) for column in _NUMBERS]
    plant: _Cells = {}
    disturbance: _Cells = {}
    for k, (gain, lag, delay, lag2, lead) in enumerate(zip(*numbers)):
        cells = disturbance if kinds[k].casefold() == "disturbance" else plant
        key = (outputs[k].casefold(), inputs[k].casefold())
        has_gain = not math.isnan(gain)
        for wrong, column, cause in (
            (not outputs[k], "output", "the name is missing."),
            (not inputs[k], "input", "the name is missing."),
            (kinds[k].casefold() not in ("", "input", "disturbance"), "kind", 'write "input" or "disturbance".'),
            (key in cells, "input", f"the element from {inputs[k]} to {outputs[k]} is given twice."),
            (delay < 0, "delay", "a negative delay would be a prediction."),
            (has_gain == bool(written[k]), "gain", "give a gain, or an expression in its place."),
            (written[k] and any((lag, delay, lag2, lead)), "expression", _BOTH),
        ):
            if wrong:
                raise sheet.error(k, column, cause)
        with naming(sheet.place(k, "expression" if written[k] else "gain")):
            cells[key] = expression.element(written[k]) if written[k] else _element(gain, lag, delay, lag2, lead)
    return plant, disturbance


def _model(sheet: Sheet, cells: _Cells, outputs: dict[str, str], inputs: dict[str, str]) -> Transfer:
    if not inputs or max(len(outputs), len(inputs)) > MAX_SIZE:
        raise LoopbookError(f"{sheet.name}: a plant has 1 to {MAX_SIZE} inputs and outputs.")
    for i, j in product(outputs, inputs):
        if (i, j) not in cells:
            cure = "Add one, with gain 0 for no effect."
            raise LoopbookError(f"{sheet.name} has no row from {inputs[j]} to {outputs[i]}. {cure}")
    rows = tuple(tuple(cells[i, j] for j in inputs) for i in outputs)
    return Transfer(rows, inputs=tuple(inputs.values()))


def _listed_texts(sheet: Sheet, k: int, column: str, cell: str) -> list[str]:
    """Return the texts of a cell that holds them as a JSON list."""
    try:
        texts = json.loads(cell or "[]")
    except (ValueError, RecursionError):
        texts = None
    if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
        raise sheet.error(k, column, 'this takes a list of texts in quotation marks, such as ["a", "b"].')
    return texts


def _doubts(sheet: Sheet) -> list[str]:
    """Return the sentences. A cell holds a list of them, or just one."""
    sentences: list[str] = []
    for k, cell in enumerate(sheet.optional_texts("doubts")):
        sentences += _listed_texts(sheet, k, "doubts", cell) if cell.startswith("[") else filter(None, [cell])
    return sentences


def _plausible(sheet: Sheet, plant: _Cells) -> list[_Cells]:
    """Return the elements of each stored model. An element whose cell is empty is the same in all."""
    models: list[_Cells] = []
    is_format_2 = _single(sheet, "format") == "2"
    columns = (sheet.optional_texts(column) for column in ("output", "input", "kind", "plausible"))
    for k, (output, name, kind, cell) in enumerate(zip(*columns)):
        if not cell or not (cell.startswith("[") or is_format_2):  # in format 1 the column could hold remarks
            continue
        texts = _listed_texts(sheet, k, "plausible", cell)
        with naming(sheet.place(k, "plausible")):
            models = models or [dict(plant) for _ in plant_doubts.checked_list(texts)]
            if len(texts) != len(models) or kind.casefold() == "disturbance":
                raise LoopbookError("each element of the plant lists as many models, and a disturbance none.")
            for model, text in zip(models, texts):
                model[output.casefold(), name.casefold()] = expression.element(text)
    return models


def _spans(sheet: Sheet, side: str, names: dict[str, str]) -> list[float]:
    """Return the span of each input or output, which may stand in any of its rows. All have one, or none does."""
    column, spans = f"{side}_span", dict[str, float]()
    values = _numbers(sheet, column, math.nan)
    for k, (name, kind, span) in enumerate(zip(sheet.optional_texts(side), sheet.optional_texts("kind"), values)):
        if math.isnan(span):
            continue
        if side == "input" and kind.casefold() == "disturbance":
            raise sheet.error(k, column, "a disturbance has no span. Empty this cell.")
        if span <= 0:
            raise sheet.error(k, column, "a span is the width of a range, so it is above zero.")
        if spans.setdefault(name.casefold(), span) != span:
            raise sheet.error(k, column, f"an earlier row gives {name} another span.")
    if spans and (missing := [name for key, name in names.items() if key not in spans]):
        raise LoopbookError(f"{sheet.name} has no {column} for {listed(missing)}. Give one for every {side}, or none.")
    return [spans[key] for key in names] if spans else []


def from_sheet(sheet: Sheet) -> Transfer:
    """Return the plant in a table."""
    _check_layout(sheet)
    unit, unused = _time_unit(sheet), _unused_columns(sheet)
    plant_cells, disturbance_cells = _elements(sheet)
    sources = list(zip(sheet.optional_texts("input"), sheet.optional_texts("kind")))
    outputs = _names(sheet, sheet.optional_texts("output"))
    inputs = _names(sheet, [name for name, kind in sources if kind.casefold() != "disturbance"])
    disturbances = _names(sheet, [name for name, kind in sources if kind.casefold() == "disturbance"])
    plant = _model(sheet, plant_cells, outputs, inputs)
    disturbance = _model(sheet, disturbance_cells, outputs, disturbances) if disturbances else None
    for note in (*sheet.notes, *([f"Did not use the column {listed(unused)}."] if unused else [])):
        warnings.warn(f"{sheet.name}: {note}", stacklevel=4)  # at the call of `load`
    name = _single(sheet, "name")
    plant = matrix(plant, name=name, time_unit=unit, outputs=list(outputs.values()), disturbance=disturbance)
    plant = matrix(plant, input_spans=_spans(sheet, "input", inputs), output_spans=_spans(sheet, "output", outputs))
    plausible = [_model(sheet, cells, outputs, inputs) for cells in _plausible(sheet, plant_cells)]
    return plant_doubts.restored(plant, _doubts(sheet), plausible)


def _columns(element: Element) -> dict[str, Any]:
    """Return gain, lags, delay and lead if they give back this very element, or else its expression."""
    if not element:
        return {"gain": 0.0, "lag": 0.0, "delay": 0.0}
    first = element[0]
    lag, lag2, *_ = [f[0] for f in first.denominator] + [0.0, 0.0]
    values = (first.gain, lag, first.delay, lag2, first.numerator[0][0] if first.numerator else 0.0)
    if _element(*values) != element:
        return {"expression": notation.as_text(element, exact=True)}
    return {name: float(value) for name, value in zip(_NUMBERS, values) if value or name in REQUIRED}


def to_rows(plant: Transfer) -> list[list[Any]]:
    """Return a header, and a row for each element of the plant and then of its disturbance model."""
    records = []
    for model in filter(None, (plant, plant.disturbance)):
        for i, j in product(*map(range, model.shape)):
            record = {"output": plant.outputs[i], "input": model.inputs[j], **_columns(elements_of(model)[i][j])}
            if model is not plant:
                record["kind"] = "disturbance"
            if model is plant and plant.input_spans:
                record["input_span"] = plant.input_spans[j]
            if model is plant and plant.output_spans:
                record["output_span"] = plant.output_spans[i]
            records.append(record)
    stored = [[element for row in elements_of(model) for element in row] for model in plant_doubts.stored_models(plant)]
    for record, elements in zip(records, zip(*stored)):
        record["plausible"] = json.dumps([notation.as_text(element, exact=True) for element in elements])
    # A cell of a spreadsheet is limited in length, so the sentences are dealt out to the rows, in order.
    per_row = math.ceil(len(plant.doubts) / len(records))
    for k, record in enumerate(records):
        if sentences := plant.doubts[k * per_row : (k + 1) * per_row]:
            record["doubts"] = json.dumps(sentences, ensure_ascii=False)
    is_plain = not (stored or plant.doubts or plant.input_spans or plant.output_spans)
    labels = {"name": plant.name, "time_unit": plant.time_unit, "format": 1 if is_plain else 2}
    records[0] |= {key: value for key, value in labels.items() if value}
    header = [column for column in _KNOWN if column in REQUIRED or any(column in record for record in records)]
    return [list(header), *([record.get(column, "") for column in header] for record in records)]
