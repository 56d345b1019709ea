"""From an uploaded record to a fitted plant, by menus."""

import io
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import numpy as np

import loopbook as lb
from loopbook.display import table
from loopbook.drawing import GREEN, GREY, in_rows
from loopbook.errors import LoopbookError
from loopbook.files import record_layout, storage
from loopbook.files.grids import grids
from loopbook.files.sheet import label
from loopbook.files.signals import bad_numbers, read_signal
from loopbook.files.step_test import Request, parse_step_test
from loopbook.files.table import MAX_BYTES, Layout
from loopbook.files.timestamps import ORDERS
from loopbook.identification import Fit
from loopbook.identification.record import StepTest, without_pauses
from loopbook_widgets import controls
from loopbook_widgets.board import Board
from loopbook_widgets.panels.forms import FAULT, WRAPPED, number_in, status_html, text_box
from loopbook_widgets.plot import Plot
from loopbook_widgets.stills import Bundle, Shown, still_picture

_UNUSED, _INPUT, _OUTPUT = "not used", "input", "output"
# So many columns are plotted before any is picked.
_PREVIEWED = 9
# A curve is cut into so many stretches, of which the lowest and the highest point are drawn.
_STRETCHES = 1000
# The reader names an option as "--from (start=...)". Here that is the control labelled "from".
_OPTION = re.compile(r"--(\w+) \(\w+=\.\.\.\)")
_CONTROL = {"min_width": "194px", "width": "min-content", "margin": "1px 8px"}
# The browser gets seven digits. A clock that starts at more than so many times the record's length needs more.
_FAR_ORIGIN = 1000


def _text_box(name: str, hint: str) -> widgets.Text:
    box = text_box(name, hint)
    box.layout = dict(_CONTROL)
    return box


def _menu(name: str, options: Sequence[Any]) -> widgets.Dropdown:
    menu = controls.menu(name, options)
    menu.layout = dict(_CONTROL)
    return menu


def _outline(t: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the points that are known, or of a long curve enough to show every peak."""
    rows = np.flatnonzero(~np.isnan(values))
    if len(rows) > 2 * _STRETCHES:
        parts = np.array_split(rows, _STRETCHES)
        rows = np.unique([(part[values[part].argmin()], part[values[part].argmax()]) for part in parts])
    return t[rows], values[rows]


def _limits(values: np.ndarray, margin: float) -> tuple[float, float]:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    padding = margin * (high - low) if high > low else max(1.0, abs(high) / 10)
    return low - padding, high + padding


class RecordPicker(Shown):
    r"""Upload a step-test record, see it, pick its columns and a window, and fit a plant to it.

    Parameters
    ----------
    path
        A CSV, text or xlsx file to start with.
    inputs, outputs
        The columns that are picked at first, by name or by number counted from 1.

    Attributes
    ----------
    record : StepTest or None
        The record as it is picked, or None while the panel asks for something.
    fitted : Fit or None
        The fit to that record. It is None until Fit is pressed, and again after any change.
    verdict : str
        The words above the plots: what is needed, or what the reader skipped, held or assumed.
    on_fit
        A function that is called with each new fit.
    upload, button
        The buttons "Open a record" and "Fit".
    controls
        The menus and boxes, by their labels: sheet, time, period, from, to, dates, good, bad and drift.
    roles
        A menu for each column of numbers, by name. Its value is "not used", "input" or "output".
    before, integrating
        A text box for each input, and a tick box for each output, by name.

    Examples
    --------
    >>> from pathlib import Path
    >>> from loopbook_widgets import RecordPicker
    >>> _ = Path("log.csv").write_text("time,valve,level\n0,40,2.0\n1,45,2.0\n2,45,2.3\n")
    >>> picker = RecordPicker("log.csv", ["valve"], ["level"])
    >>> picker.controls["from"].value = "1"
    >>> picker.record.t.tolist(), picker.record.before.tolist()
    ([1.0, 2.0], [40.0])
    """

    def __init__(
        self, path: storage.PathLike = "", inputs: Sequence[str | int] = (), outputs: Sequence[str | int] = ()
    ) -> None:
        self.record: StepTest | None = None
        self.fitted: Fit | None = None
        self.verdict = ""
        self.on_fit: Callable[[Fit], None] = lambda _: None
        self.roles: dict[str, widgets.Dropdown] = {}
        self.before: dict[str, widgets.Text] = {}
        self.integrating: dict[str, widgets.Checkbox] = {}
        self._name, self._data, self._busy = "", b"", False
        self._layout: Layout | None = None
        self._places: dict[str, int] = {}
        self._plots: list[Plot] = []
        self._build()
        self._clear()
        self._say(None, ["Open a record: a CSV, text or xlsx file with a row for each sample."])
        if path:
            self.open(Path(path).name, storage.read(path, MAX_BYTES), inputs, outputs)

    def _build(self) -> None:
        self.upload = widgets.FileUpload(description="Open a record", layout={"width": "170px"})
        self.button = widgets.Button(description="Fit", button_style="primary", layout={"width": "90px"})
        every = [
            _menu("sheet", [""]),
            _menu("time", [("find it", None)]),
            _text_box("period", "time between rows"),
            _text_box("from", "the first row"),
            _text_box("to", "the last row"),
            _menu("dates", [("as the data show", None), *((words, order) for order, words in ORDERS.items())]),
            _text_box("good", "quality marks"),
            _text_box("bad", "numbers, or none"),
            controls.tick("drift"),
        ]
        self.controls = {control.description: control for control in every}
        self._file, self._status = widgets.Label(), widgets.HTML(layout={"flex": "1 1 0"})
        self._table = widgets.HTML(layout={"overflow": "auto"})
        self._columns = widgets.Box(layout=WRAPPED | {"max_height": "130px", "overflow": "auto"})
        self._extras = widgets.Box(layout=WRAPPED)
        self._charts = widgets.GridBox(layout={"grid_template_columns": "repeat(auto-fit, minmax(270px, 1fr))"})
        self._choices = widgets.VBox([self._columns, self._extras, widgets.Box(every[:-1], layout=WRAPPED)])
        status = widgets.HBox([self._status, self.button], layout={"align_items": "center"})
        above = [widgets.HBox([self.upload, self._file]), self._choices, status]
        self.widget = Board([], above, widgets.VBox([self._charts, self._table])).widget
        self.widget.add_class("record")
        style = (
            "<style>.loopbook.record .widget-text input {width: 100%} .record td, .record th {padding: 2px 8px;"
            "line-height: 16px}</style>"
        )
        self.widget.children += (widgets.HTML(style, layout={"display": "none"}),)
        controls.show(self._choices, False)
        for control in every:
            control.observe(self._sheet_chosen if control.description == "sheet" else self._changed, "value")
        self.upload.observe(self._uploaded, "value")
        self.button.on_click(self._pressed)

    def _say(self, good: bool | None, lines: Sequence[str]) -> None:
        lines = [_OPTION.sub(lambda option: f"“{option[1]}” above", line) for line in lines]
        self.verdict = "\n".join(lines)
        self._status.value = status_html(good, lines)

    def _clear(self) -> None:
        self.record, self.fitted, self.button.disabled = None, None, True
        self._table.value = ""

    def _uploaded(self, _: Any) -> None:
        for file in self.upload.value[-1:]:
            self.open(file["name"], bytes(file["content"]))

    def open(self, name: str, data: bytes, inputs: Sequence[str | int] = (), outputs: Sequence[str | int] = ()) -> None:
        """Show the record in a file's bytes, with these columns picked."""
        self._name, self._data, self._file.value = name, data, name
        try:
            sheets = [grid for grid in grids(io.BytesIO(data), name) if grid.title]
        except LoopbookError:
            sheets = []  # finding the table meets the same error, and shows it
        self._busy = True
        titles = [(f"{grid.title} (hidden)" if grid.hidden else grid.title, grid.title) for grid in sheets]
        controls.offer(self.controls["sheet"], [("find it", None), *titles])
        controls.show(self.controls["sheet"], bool(sheets))
        controls.show(self._choices, True)
        self._busy = False
        self._find_table(inputs, outputs)

    def _sheet_chosen(self, _: Any) -> None:
        if not self._busy:
            self._find_table((), ())

    def _find_table(self, inputs: Sequence[str | int], outputs: Sequence[str | int]) -> None:
        """Start afresh on a file or a sheet."""
        self._clear()
        self._layout, self._busy = None, True
        self._offer_columns([], [])
        try:
            file, sheet = io.BytesIO(self._data), self.controls["sheet"].value
            self._layout = layout = record_layout.locate_record(file, self._name, (), sheet)
            self._offer_columns(layout.header, record_layout.numeric_columns(layout))
            names = {place: name for name, place in self._places.items()}
            for role, choices in ((_INPUT, inputs), (_OUTPUT, outputs)):
                for choice in choices:
                    place = record_layout.column_of(layout, choice)
                    if place not in names:
                        raise LoopbookError(f"The column {choice} has no numbers. Pick another.")
                    self.roles[names[place]].value = role
        except LoopbookError as error:
            self._preview()
            return self._say(False, [str(error)])
        finally:
            self._busy = False
        return self._changed()

    def _offer_columns(self, header: Sequence[str], numeric: Sequence[int]) -> None:
        labels = [label(header, i) for i in range(len(header))]
        labels = [name if labels.count(name) == 1 else f"{name} {i + 1}" for i, name in enumerate(labels)]
        controls.offer(self.controls["time"], [("find it", None), *((name, i + 1) for i, name in enumerate(labels))])
        for name in ("period", "from", "to", "good", "bad"):
            self.controls[name].value = ""
        self.controls["dates"].index, self.controls["drift"].value = 0, False
        self._places = {labels[i]: i for i in numeric}
        self.roles = {name: _menu(name, [_UNUSED, _INPUT, _OUTPUT]) for name in self._places}
        for menu in self.roles.values():
            menu.observe(self._changed, "value")
        self._columns.children = list(self.roles.values())
        self.before, self.integrating, self._extras.children = {}, {}, []

    def _picked(self, role: str) -> list[str]:
        return [name for name, menu in self.roles.items() if menu.value == role]

    def _offer_extras(self) -> None:
        """Give each input its box and each output its tick, and keep what those that stay hold."""
        self.before = {
            name: self.before.get(name) or self._watched(_text_box(f"{name} before", "optional"))
            for name in self._picked(_INPUT)
        }
        self.integrating = {
            name: self.integrating.get(name) or self._watched(controls.tick(f"{name} integrates"))
            for name in self._picked(_OUTPUT)
        }
        drift = [self.controls["drift"]] if self.integrating else []
        self._extras.children = [*self.before.values(), *self.integrating.values(), *drift]

    def _watched(self, control: widgets.Widget) -> widgets.Widget:
        control.observe(self._changed, "value")
        return control

    def _request(self) -> Request:
        typed = {name: self.controls[name].value.strip() for name in ("from", "to", "good", "bad")}
        earlier = {self._places[name] + 1: number_in(box) for name, box in self.before.items()}
        return Request(
            [self._places[name] + 1 for name in self._picked(_INPUT)],
            [self._places[name] + 1 for name in self._picked(_OUTPUT)],
            time=self.controls["time"].value,
            before={number: value for number, value in earlier.items() if value is not None},
            period=number_in(self.controls["period"]),
            sheet=self.controls["sheet"].value,
            start=typed["from"] or None,
            end=typed["to"] or None,
            dates=self.controls["dates"].value,
            good=typed["good"].split(",") if typed["good"] else None,
            bad=bad_numbers(typed["bad"]),
        )

    def _changed(self, _: Any = None) -> None:
        if self._busy or self._layout is None:
            return
        self._clear()
        self._offer_extras()
        if not (self.before and self.integrating):
            self._preview()
            self._say(None, ["Mark at least one column as an input, and one as an output.", *self._layout.notes])
            return
        try:
            self.record = parse_step_test(io.BytesIO(self._data), self._name, self._request())
        except LoopbookError as error:
            self._preview()
            self._say(False, [str(error)])
            return
        self.button.disabled = False
        self._draw_record(self.record)
        self._say(True, [f"Read {len(self.record.t):,} rows. Press Fit.", *self.record.notes])

    def _fit(self, record: StepTest) -> Fit:
        def progress(what: str, fraction: float) -> None:
            self._say(None, [f"{fraction:.0%} done: {what}…"])

        drift = self.controls["drift"].value
        return lb.fit(record, "auto", integrating=self._marked(record), drift=drift, progress=progress)

    def _marked(self, record: StepTest) -> list[str]:
        """Return the record's names of the outputs that are ticked as integrating."""
        return [name for name, tick in zip(record.outputs, self.integrating.values()) if tick.value]

    def _pressed(self, _: Any) -> None:
        record = self.record
        if record is None:
            return
        self.fitted, self._table.value, self.button.disabled = None, "", True
        self._say(None, ["Fitting…"])
        fitted, words = None, FAULT
        try:
            fitted = self._fit(record)
        except LoopbookError as error:  # any other error is a fault, and must reach the notebook
            words = str(error)
        finally:
            self.button.disabled = False
            if fitted is None:
                self._draw_record(record)
                self._say(False, [words, *record.notes])
        if fitted:
            self.show_fit(fitted)
            self.on_fit(fitted)

    def show_fit(self, fitted: Fit) -> None:
        """Draw a fit over its record, and list its elements."""
        self.fitted, record = fitted, fitted.data
        self._table.value = table(fitted)._repr_html_()  # noqa: SLF001 (Jupyter's name)
        self._draw_record(record)
        words = f"Fitted to {len(record.t):,} rows. The table says how well each element is known."
        self._say(None if fitted.plant.doubts else True, [words, *record.notes, *fitted.notes, *fitted.plant.doubts])

    def _begin(self, count: int) -> list[Plot]:
        """Return so many empty plots, and show only those."""
        self._plots += [Plot("", height=160) for _ in range(count - len(self._plots))]
        for plot in self._plots[:count]:
            plot.begin()
        self._charts.children = [plot.box for plot in self._plots[:count]]
        return self._plots[:count]

    def _preview(self) -> None:
        """Plot the picked columns, and then others, against their rows. That needs no time column."""
        names = sorted(self.roles, key=lambda name: self.roles[name].value == _UNUSED)[:_PREVIEWED]
        curves = {}
        try:
            if self._layout and names:
                places = [self._places[name] for name in names]
                sheet, _, _ = record_layout.data_rows(self._layout.read(places), None, places)
                for name, place in zip(names, places):
                    with suppress(LoopbookError):  # picking the column tells what is wrong with it
                        values = read_signal(sheet, place, {}, None, is_input=True).values
                        curves[name] = _outline(np.array(sheet.rows), values)
        except LoopbookError:
            pass  # and likewise for the file
        curves = {name: curve for name, curve in curves.items() if len(curve[0])}
        for plot, (name, (rows, values)) in zip(self._begin(len(curves)), curves.items()):
            plot.title = name
            plot.axes(_limits(rows, 0), _limits(values, 0.1), "row of the file", "")
            plot.line("data", rows, values, GREY, width=1.2)
            plot.end()

    def _draw_record(self, record: StepTest) -> None:
        count = len(record.outputs)
        plots = self._begin(count + len(record.inputs))
        time_label = f"time ({record.time_unit})" if record.time_unit else "time"
        # Until the fit, the times are those by which a window is chosen.
        times, remark = without_pauses(record) if self.fitted else (record.t, "")
        if abs(times[0]) > _FAR_ORIGIN * np.ptp(times):
            times, time_label = times - times[0], f"{time_label} after {times[0]:.12g}"
        for k, (plot, name) in enumerate(zip(plots, record.outputs + record.inputs)):
            if k < count:
                t, values = _outline(times, record.y[:, k])
            else:  # as stairs, from the earlier value
                levels = np.append(record.before[k - count], record.u[:, k - count])
                t, values = _outline(times.repeat(2), levels.repeat(2)[1:-1])
            plot.title = f"{name} ({_OUTPUT if k < count else _INPUT})"
            plot.line("data", t, values, GREY, "data" if self.fitted and k < count else "", width=1.2)
            if self.fitted and k < count:
                plot.line("fit", *_outline(times, self.fitted.fitted[:, k]), GREEN, "fit", width=1.8)
                values = np.append(values, self.fitted.fitted[:, k])
            plot.axes(_limits(times, 0), _limits(values, 0.1), time_label + remark, record.units.get(name, ""))
            plot.end()

    def _still(self) -> Bundle:
        shown = self._plots[: len(self._charts.children)]
        return {"text/plain": self.verdict} | still_picture(in_rows(shown, 3))
