"""A grid of expressions, with a menu of the built-in plants and a file upload."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import numpy as np

from loopbook.display import Table, text
from loopbook.errors import LoopbookError
from loopbook.files.plant import MAX_BYTES, MAX_SIZE, as_expression, from_rows, from_toml, load, parse_plant
from loopbook.model import notation
from loopbook.model.building import matrix
from loopbook.model.doubts import after_an_edit
from loopbook.model.dynamics import unstable_hidden_modes
from loopbook.model.properties import elements_of, with_rows
from loopbook.model.term import Element
from loopbook.model.transfer import Transfer, as_model, size
from loopbook.papers.plants import PLANTS
from loopbook_widgets import controls
from loopbook_widgets.panels.forms import WRAPPED, number_in, status_html
from loopbook_widgets.panels.plant_grid import PlantGrid
from loopbook_widgets.stills import Bundle, Shown

_EDITED, _BLANK = "(your own)", "(blank)"
_UNITS = ("", "ms", "s", "min", "h", "d")
PLANT_FILES = ".toml,.csv,.txt,.xlsx,.mat"


def read_plant(data: bytes, name: str) -> tuple[Transfer, Transfer | None, list[str]]:
    """Return the plant in a file's bytes, its controller if it has one, and the reader's warnings."""
    # A notebook does not show the warnings of a callback.
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as notes:
        if name.lower().endswith(".toml") and len(data) <= MAX_BYTES:
            plant, controller = from_toml(data, name)
        else:
            plant, controller = parse_plant(data, name), None
    return plant, controller, [str(note.message) for note in notes]


def built_in_name(plant: Transfer) -> str:
    """Return the name under which a plant is built in, or "" if it is not."""
    return next((name for name, built_in in PLANTS.items() if built_in is plant), "")


class PlantEditor(Shown):
    """A grid in which to type a plant, with its signals' names and spans, or to open one from a menu or a file.

    Parameters
    ----------
    plant
        What the grid starts with: a model, the name of a built-in plant, or the path of a plant file.

    Attributes
    ----------
    plant : Transfer
        The plant in the grid. Reading it raises `LoopbookError` while the editor shows an error.
    cells
        The text boxes. `cells[i][j].value` is the expression for output i and input j, counted from 0.
    menu
        The menu of built-in plants. `menu.value` is a plant's name, or "(your own)". "(blank)" empties the grid.
    time_unit
        The menu of time units. It labels the plant, and converts nothing.
    on_change
        A function that is called after each change: with True for another plant, and False for an edit.
    upload
        The button that opens a .toml, .csv, .txt, .xlsx or .mat file.

    Examples
    --------
    >>> from loopbook_widgets import PlantEditor
    >>> editor = PlantEditor("wood-berry")
    >>> editor.cells[0][1].value = "2 exp(-3 s) / (4 s + 1)"
    >>> editor.plant(0).real.round(1).tolist()
    [[12.8, 2.0], [6.6, -19.4]]
    """

    def __init__(self, plant: Transfer | str = "wood-berry") -> None:
        self.on_change: Callable[[bool], None] = lambda _: None
        self.menu = controls.menu("built-in plant", [_EDITED, _BLANK, *PLANTS])
        self.time_unit = controls.menu("time unit", [""])
        self.upload = widgets.FileUpload(accept=PLANT_FILES, description="Open a file")
        self._sizes = [
            widgets.BoundedIntText(2, min=1, max=MAX_SIZE, description=label, style={"description_width": "initial"})
            for label in ("outputs", "inputs")
        ]
        for control, width in zip((self.menu, *self._sizes, self.time_unit), (250, 115, 110, 175)):
            control.layout = {"width": f"{width}px", "margin": "2px 8px"}
        self._grid, self._status, self._busy = PlantGrid(self._edited), widgets.HTML(), False
        top = widgets.Box([self.menu, self.upload, *self._sizes, self.time_unit], layout=WRAPPED)
        self.widget = widgets.VBox([top, self._grid.widget, self._status], layout={"max_width": "1100px"})
        self.widget.add_class("editor")
        self.show(load(plant) if isinstance(plant, str | Path) else as_model(plant))
        self.menu.observe(self._chosen, "value")
        self.upload.observe(self._uploaded, "value")
        for control in (*self._sizes, self.time_unit):
            control.observe(self._edited, "value")

    @property
    def plant(self) -> Transfer:
        if self._error:
            raise LoopbookError(self._error)
        return self._plant

    @property
    def cells(self) -> list[list[widgets.Text]]:
        return self._grid.cells

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs in the grid, even while it shows an error."""
        return self._sizes[0].value, self._sizes[1].value

    @property
    def typed(self) -> dict[str, str]:
        """What every control holds, mistakes included. With `original`, it is what `show` needs to bring it back."""
        outputs, inputs = map(str, self.shape)
        return self._grid.texts() | {"outputs": outputs, "inputs": inputs, "time unit": self.time_unit.value}

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        was_busy, self._busy = self._busy, True
        try:
            yield
        finally:
            self._busy = was_busy

    def show(self, plant: Transfer, typed: dict[str, str] | None = None) -> None:
        """Put a plant into the grid, and then whatever was `typed` over it."""
        self.original = plant
        self._unwritten: dict[str, Element] = {}
        self._as_opened = self._texts_of(plant)
        self._fill(typed or self._as_opened)
        self._has_borrowed_labels = bool(built_in_name(plant)) and self._has_original_elements()
        self._read()

    def _text(self, element: Element) -> str:
        """Return an element's expression. One that is too long is summed up in words, which then stand for it."""
        sampled = bool(self.original.period)
        written = None if notation.is_long(element) else as_expression(element, sampled)
        if written is None:
            written = f"⟨{notation.in_words(element, 'z' if sampled else 's')}⟩"
            while self._unwritten.get(written, element) != element:  # another element has the same summary
                written += "′"
            self._unwritten.setdefault(written, element)
        return written

    def _texts_of(self, plant: Transfer) -> dict[str, str]:
        texts = {"outputs": str(plant.shape[0]), "inputs": str(plant.shape[1]), "time unit": plant.time_unit}
        for i, row in enumerate(elements_of(plant), 1):
            texts |= {f"element {i} {j}": self._text(element) for j, element in enumerate(row, 1) if element}
        signals = (("output", plant.outputs, plant.output_spans), ("input", plant.inputs, plant.input_spans))
        for kind, names, spans in signals:
            texts |= {f"{kind} {k}": name for k, name in enumerate(names, 1)}
            texts |= {f"{kind} {k} span": repr(span).removesuffix(".0") for k, span in enumerate(spans, 1)}
        return texts

    def _fill(self, typed: dict[str, str]) -> None:
        texts = dict(typed)
        with self._quietly():
            self._sizes[0].value, self._sizes[1].value = int(texts.pop("outputs")), int(texts.pop("inputs"))
            unit = texts.pop("time unit")
            options = tuple((choice or "not stated", choice) for choice in dict.fromkeys((*_UNITS, unit)))
            if options != self.time_unit.options:
                self.time_unit.options = options
            self.time_unit.value = unit
            self._grid.fill(texts)

    def _has_original_elements(self) -> bool:
        """Tell whether any element in the grid, other than zero, is still as it was opened."""
        keys = [f"element {i + 1} {j + 1}" for i, j in np.ndindex(self.shape)]
        return any(self._grid.box(key).value == self._as_opened.get(key) for key in keys)

    def _drop_borrowed_labels(self) -> None:
        """Empty the names, spans and time unit that are still a built-in plant's, now that no element is."""
        self._has_borrowed_labels = False
        borrowed = self._as_opened.items() & self.typed.items()
        labels = {key: "" for key, _ in borrowed if key.startswith(("input ", "output ", "time unit"))}
        self._fill(self.typed | labels)

    def _edited(self, _: Any = None) -> None:
        if self._busy:
            return
        if self._has_borrowed_labels and not self._has_original_elements():
            self._drop_borrowed_labels()
        self._read()
        self.on_change(False)

    def _read(self) -> None:
        """Make the plant from the boxes."""
        self._grid.lay_out(*self.shape)
        is_unchanged = self.typed == self._as_opened
        with self._quietly():
            self.menu.value = (is_unchanged and built_in_name(self.original)) or _EDITED
        try:
            self._plant = self.original if is_unchanged else self._labelled(self._typed_model())
        except LoopbookError as error:
            self._report(str(error))
        else:
            self._report()

    def _typed_model(self) -> Transfer:
        original = self.original
        texts = [[cell.value.strip() or "0" for cell in row] for row in self.cells]
        typed = from_rows([[0 if t in self._unwritten else t for t in row] for row in texts], "G", original.period)
        rows = tuple(
            tuple(self._unwritten.get(written, element) for written, element in zip(text_row, typed_row))
            for text_row, typed_row in zip(texts, elements_of(typed))
        )
        if rows == elements_of(original):  # it may know more than its elements, such as its states
            return original
        is_typed_over = built_in_name(original) and not self._has_original_elements()
        base = replace(original, name="") if typed.shape == original.shape and not is_typed_over else typed
        hidden = [] if is_typed_over else unstable_hidden_modes(original, bool(original.period))
        return after_an_edit(with_rows(base, rows, [Transfer(rows), *hidden] if hidden else []), original)

    def _names(self, kind: str, count: int) -> list[str]:
        boxes = [self._grid.box(f"{kind} {k + 1}") for k in range(count)]
        return [box.value.strip() or box.placeholder for box in boxes]

    def _spans(self, kind: str, count: int) -> list[float]:
        """Return the spans that are typed, of which some may be missing."""
        spans = []
        for k in range(1, count + 1):
            span = number_in(self._grid.box(f"{kind} {k} span"), f"The span of {kind} {k}")
            if span is not None and span <= 0:
                raise LoopbookError(f"The span of {kind} {k} is the width of its range, so it must be above zero.")
            spans += [span] if span else []
        return spans

    def _labelled(self, model: Transfer) -> Transfer:
        labels: dict[str, Any] = {"time_unit": self.time_unit.value}
        for kind, count in zip(("output", "input"), model.shape):
            spans = self._spans(kind, count)
            labels[f"{kind}s"] = self._names(kind, count)
            labels[f"{kind}_spans"] = spans if len(spans) == count else []
        return matrix(model, **labels)

    def _summary(self) -> str:
        plant = self._plant
        words = f"{size(plant)} plant" + (f", with time in {plant.time_unit}." if plant.time_unit else ".")
        if plant.period:
            words += f" It is sampled every {plant.period:g}, so its elements are written in z."
        if hidden := unstable_hidden_modes(plant, bool(plant.period)):
            places = text([mode.pole for mode in hidden])
            words += (
                f" It also has modes at {places} that no element shows and that do not decay. They stay as you edit."
            )
        return words

    def _warnings(self) -> list[str]:
        plant, original, lines = self._plant, self.original, []
        if not plant.time_unit:
            lines.append("Choose the time unit: repeats per minute cannot be worked out without it.")
        elif self._has_borrowed_labels and plant.name != original.name and plant.time_unit == original.time_unit:
            lines.append(f"The time unit, {plant.time_unit}, is still that of {built_in_name(original)}. Is it yours?")
        for kind, count in zip(("output", "input"), plant.shape):
            if 0 < len(self._spans(kind, count)) < count:
                lines.append(f"The {kind}s' spans are not used until every {kind} has one.")
        if original.disturbance and not plant.disturbance and not built_in_name(original):
            lines.append(f"The disturbance model is left out while the plant is not {size(original)}.")
        return [*lines, *plant.doubts]

    def _report(self, error: str = "", notes: tuple[str, ...] = ()) -> None:
        self._error = error
        if error:
            self._status.value = status_html(False, [error])
            return
        cautions = [*self._warnings(), *notes]
        self._status.value = status_html(None if cautions else True, [self._summary(), *cautions])

    def _chosen(self, _: Any) -> None:
        choice = self.menu.value
        if self._busy or choice == _EDITED:
            return
        self.show(matrix([[0, 0], [0, 0]]) if choice == _BLANK else load(choice))
        self.on_change(True)

    def _uploaded(self, _: Any) -> None:
        for file in self.upload.value[-1:]:
            try:
                plant, controller, notes = read_plant(bytes(file["content"]), file["name"])
            except LoopbookError as error:
                self._report(str(error))
                self.on_change(False)
                return
            if controller is not None:
                notes.append("The file also holds a controller, which is not shown here. lb.load_design reads both.")
            self.show(plant)
            self._report(notes=tuple(notes))
            self.on_change(True)

    def _still(self) -> Bundle:
        outputs, inputs = self._names("output", len(self.cells)), self._names("input", len(self.cells[0]))
        rows = [[name, *(cell.value or "0" for cell in row)] for name, row in zip(outputs, self.cells)]
        table = Table(["", *inputs], rows)
        return {"text/plain": repr(table), "text/html": table._repr_html_()}
