"""A plant as a table with one row an element."""

from typing import Any

from loopbook.errors import LoopbookError
from loopbook.files import expression
from loopbook.files.table import Sheet
from loopbook.model import notation, term
from loopbook.model.anatomy import elements_of
from loopbook.model.building import matrix
from loopbook.model.term import Element
from loopbook.model.transfer import Transfer

REQUIRED = ("output", "input", "gain", "lag", "delay")
_NUMBERS = ("gain", "lag", "delay", "lag2", "lead")
_KNOWN = (*REQUIRED, "lag2", "lead", "expression", "kind", "name", "time_unit", "format")


def _element(gain: float, lag: float, delay: float, lag2: float, lead: float) -> Element:
    return expression.in_range(term.term(gain, [(lead, 1.0)] * bool(lead), [(t, 1.0) for t in (lag, lag2) if t], delay))


def _names(cells: list[str]) -> dict[str, str]:
    """Return the names by their case-free form: in numerical order if they are numbers, else as they come."""
    names: dict[str, str] = {}
    for cell in cells:
        names.setdefault(cell.casefold(), cell)
    return dict(sorted(names.items(), key=lambda n: (len(n[0]), n[0]))) if all(map(str.isdecimal, names)) else names


def _single(sheet: Sheet, column: str) -> str:
    values = set(filter(None, sheet.texts(column))) if sheet.has(column) else set()
    if len(values) > 1:
        raise LoopbookError(f"{sheet.name}: column {column} has more than one value.")
    return "".join(values)


def from_sheet(sheet: Sheet, largest: int) -> Transfer:
    if len(sheet.rows) > 2 * largest**2:
        raise LoopbookError(
            f"{sheet.name} has {len(sheet.rows):,} elements. Plants are limited to {largest} × {largest}."
        )
    if _single(sheet, "format") not in ("", "1"):
        raise LoopbookError(f"{sheet.name} has a format that this loopbook does not know. Upgrade loopbook.")
    known = {sheet.index(column) for column in _KNOWN if sheet.has(column)}
    for heading in (h for i, h in enumerate(sheet.header) if i not in known):
        if heading.casefold().startswith(("lag", "lead", "delay", "gain", "tau")):
            raise LoopbookError(
                f"{sheet.name}: column {heading!r} would be ignored. The columns are {', '.join(_NUMBERS)}."
            )
    units = {sheet.unit(c) for c in _NUMBERS[1:] if sheet.has(c)} - {""}
    if len(units) > 1:
        raise LoopbookError(f"{sheet.name} mixes the time units {' and '.join(sorted(units))}. Use one.")
    blank, nan = [""] * len(sheet.rows), float("nan")
    outputs, inputs, written, kinds = (
        sheet.texts(c) if sheet.has(c) else blank for c in ("output", "input", "expression", "kind")
    )
    numbers = [
        sheet.numbers(c, nan if c == "gain" else 0.0).tolist() if sheet.has(c) else [0.0] * len(blank) for c in _NUMBERS
    ]
    cells: dict[tuple[bool, str, str], Element] = {}
    for k, values in enumerate(zip(*numbers)):
        key = (kinds[k].casefold() == "disturbance", outputs[k].casefold(), inputs[k].casefold())
        for wrong, column, cause in (
            (not outputs[k], "output", "the name is missing."),
            (not inputs[k], "input", "the name is missing."),
            (kinds[k].casefold() not in ("", "input", "disturbance"), "kind", 'write "input" or "disturbance".'),
            (key in cells, "input", f"the element from {inputs[k]} to {outputs[k]} is given twice."),
            (values[2] < 0, "delay", "a negative delay would be a prediction."),
            ((values[0] == values[0]) == bool(written[k]), "gain", "give a gain, or an expression in its place."),
        ):
            if wrong:
                raise sheet.error(k, column, cause)
        try:
            cells[key] = expression.element(written[k]) if written[k] else _element(*values)
        except LoopbookError as error:
            raise sheet.error(k, "expression" if written[k] else "gain", str(error)) from None
    rows, models = _names(outputs), []
    for disturbs in (False, True):
        columns = _names([name for name, kind in zip(inputs, kinds) if (kind.casefold() == "disturbance") == disturbs])
        if max(len(rows), len(columns)) > largest or not (columns or disturbs):
            raise LoopbookError(f"{sheet.name}: a plant has 1 to {largest} inputs and outputs.")
        for i, j in ((i, j) for i in rows for j in columns if (disturbs, i, j) not in cells):
            raise LoopbookError(
                f"{sheet.name} has no row from {columns[j]} to {rows[i]}. Add one, with gain 0 for no effect."
            )
        built = tuple(tuple(cells[disturbs, i, j] for j in columns) for i in rows)
        models.append(Transfer(built, inputs=tuple(columns.values())) if columns else None)
    unit = _single(sheet, "time_unit") or "".join(units)
    return matrix(
        models[0], name=_single(sheet, "name"), time_unit=unit, outputs=list(rows.values()), disturbance=models[1]
    )


def _columns(element: Element) -> dict[str, Any]:
    """Return gain, lags, delay and lead if they give back this very element, or else its expression."""
    if not element:
        return {"gain": 0.0, "lag": 0.0, "delay": 0.0}
    own = element[0]
    lag, lag2, *_ = [f[0] for f in own.denominator] + [0.0, 0.0]
    values = (own.gain, lag, own.delay, lag2, own.numerator[0][0] if own.numerator else 0.0)
    if _element(*values) != element:
        return {"expression": notation.as_text(element, exact=True)}
    return {name: float(value) for name, value in zip(_NUMBERS, values) if value or name in REQUIRED}


def to_rows(plant: Transfer) -> list[list[Any]]:
    records = [
        {
            "output": output,
            "input": name,
            **_columns(element),
            **({"kind": "disturbance"} if model is not plant else {}),
        }
        for model in filter(None, (plant, plant.disturbance))
        for output, row in zip(plant.outputs, elements_of(model))
        for name, element in zip(model.inputs, row)
    ]
    records[0] |= {
        key: value for key, value in (("name", plant.name), ("time_unit", plant.time_unit), ("format", 1)) if value
    }
    header = [column for column in _KNOWN if column in REQUIRED or any(column in record for record in records)]
    return [list(header), *([record.get(column, "") for column in header] for record in records)]
