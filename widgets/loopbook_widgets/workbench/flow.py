"""The workbench: every control changes the user's work, and every result follows from that."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import loopbook as lb
from loopbook.errors import LoopbookError
from loopbook.files import storage
from loopbook.files.plant import MAX_BYTES
from loopbook.identification import Fit
from loopbook.model.transfer import Transfer
from loopbook.tuning.assessment import Candidate
from loopbook.tuning.comparison import Comparison
from loopbook.tuning.specification import FORMS
from loopbook_widgets import controls
from loopbook_widgets.later import TURN, after_a_pause, after_a_rest
from loopbook_widgets.panels.editor import PlantEditor
from loopbook_widgets.panels.record import RecordPicker
from loopbook_widgets.panels.tuner import OWN, Tuner
from loopbook_widgets.stills import is_in_notebook, is_served
from loopbook_widgets.workbench import files, opening
from loopbook_widgets.workbench.choices import (
    Pairing,
    PairingMenus,
    ValveBoxes,
    WeightBoxes,
    default_pairing,
    is_pairing,
)
from loopbook_widgets.workbench.keeping import History
from loopbook_widgets.workbench.record import fitted_in, practice_button
from loopbook_widgets.workbench.results import Results
from loopbook_widgets.workbench.section import Note, Section, free_retired
from loopbook_widgets.workbench.work import Draft, Work, design_as_data

_SECTIONS = ("top", "record", "model", "pairing", "frequency_response", "tuning", "designs", "robustness", "files")
# Edits that wait in the kernel's queue follow each other within so many seconds.
_QUEUE_TIME = 0.3


class Workbench:
    """One flow from a record to a plant, its analysis, a design and its files. A change shows downstream at once.

    Show each part of it with `section`. In a live notebook it keeps a draft of the work, in a hidden file beside the
    notebook, and takes that up again if it is started on the same plant. A run without a browser reads no draft.

    Parameters
    ----------
    plant
        A model, the name of a built-in plant, or the path of a plant file or of a design file.
    data, inputs, outputs
        The path of a step test to fit in its place, and its columns, such as "Q1,Q2" and "T1,T2".
    pairing
        The input for each output, counted from 0, or None for an output that is not controlled. It does not apply
        to a design file, which is paired already.
    form
        "PI", "PID" or "series".

    Attributes
    ----------
    plant : Transfer
        The plant in the editor, before pairing.
    design : Candidate
        The design as it now stands. It may be unstable. If there is none, reading it raises `LoopbookError`.
    loop, method, comparison
        Its closed loop, its name, and the whole result of `tune`.
    picker, editor, tuner
        The `RecordPicker`, the `PlantEditor`, and the `Tuner` of the present plant.

    Examples
    --------
    >>> from loopbook_widgets import Workbench
    >>> bench = Workbench(2 * lb.delay(1) / (5 * lb.s + 1))
    >>> bench.editor.cells[0][0].value = "3 exp(-s) / (5 s + 1)"
    >>> bench.save("tank")
    Saved the design “optimal” with its plant in tank.toml, and its settings in tank.csv.
    >>> lb.load_design("tank.toml").plant
    3 exp(-s) / (5 s + 1)
    """

    _on_the_page: ClassVar["Workbench | None"] = None

    def __init__(
        self,
        plant: Transfer | storage.PathLike = "wood-berry",
        *,
        data: str = "",
        inputs: str = "",
        outputs: str = "",
        pairing: Sequence[int | None] | None = None,
        form: str = "PI",
    ) -> None:
        if form not in FORMS:
            raise LoopbookError(f'The form is "PI", "PID" or "series", not {form!r}.')
        # The visitors of an app share its folder, so nothing is written there: they download their files.
        self._is_served = is_served()
        self._is_watched = is_in_notebook() or self._is_served
        self._is_filling = self._is_updating = self._is_retired = False
        self.picker = RecordPicker()
        source = fitted_in(self.picker, data, inputs, outputs).plant if data else plant
        model, work, notes = opening.from_parameters(source, pairing, form)
        self._build(model)
        work = self._filled(work, model)
        given = None if pairing is None or work.own else work.pairing
        self._history = History(work, given, Draft() if is_in_notebook() else None)
        if self._is_watched:
            self._take_over_the_page()
        news = self._history.resume()
        if self._history.work is not work:
            self._history.work = self._filled(self._history.work)
        self._say(*news, *notes, good=None if notes else True)

    def _build(self, plant: Transfer) -> None:
        self.editor = PlantEditor(plant)
        controls.show(self.editor.upload, False)  # the bar's Open takes designs too
        self._bar = bar = files.FileBar(self._open, self._undo, self._save_pressed, has_folder=not self._is_served)
        self._valves, self._weights = ValveBoxes(self._entered), WeightBoxes(self._entered)
        self._form = controls.menu("controller form", FORMS)
        self._form.layout = {"width": "max-content", "margin": "2px 8px"}
        self._form.observe(lambda _: self._entered(), "value")
        self.editor.on_change, self.picker.on_fit = self._edited, self._fitted
        self._sections = sections = {name: Section(name, self._is_watched, self._catch_up) for name in _SECTIONS}
        menus = PairingMenus(self._paired)
        self._results = Results(sections, menus, self._valves, self._weights, self._tuned)
        sections["top"].lay_out([bar.widget])
        sections["record"].lay_out([practice_button(self.picker)])
        sections["record"].show(self.picker)
        sections["model"].lay_out(below=[bar.status, self._results.busy])
        sections["model"].show(self.editor)
        sections["pairing"].lay_out([menus.widget])
        sections["frequency_response"].lay_out()
        sections["tuning"].lay_out([self._form], [self._valves.widget, self._results.valve_status])
        sections["designs"].lay_out()
        sections["robustness"].lay_out([self._weights.widget])
        sections["files"].lay_out(below=[bar.widget])

    def _take_over_the_page(self) -> None:
        """If the cell that makes the workbench is run again, the sections that are on show must follow the new one."""
        previous, Workbench._on_the_page = Workbench._on_the_page, self
        if previous:
            previous.hand_over(self._sections)

    def hand_over(self, sections: dict[str, Section]) -> None:
        """Stop work, and show another workbench's sections in place of these."""
        self._is_retired = True
        with TURN:
            self._results.close()
            # What was typed during a search waits on the controls' thread, and must reach the draft before it is read.
            seen = None
            while seen is not self._history.work:
                seen = self._history.work
                TURN.wait(_QUEUE_TIME)
        for name, section in self._sections.items():
            section.widget.children = [sections[name].widget]
            sections[name].stills, section.stills = section.stills, []

    def section(self, name: str) -> Section:
        """Return a part of the workbench, for a notebook to show.

        The parts are "record", "model", "pairing", "frequency_response", "tuning", "designs", "robustness" and "files".
        """
        if name not in self._sections:
            raise LoopbookError(f"There is no section {name!r}. There are {', '.join(_SECTIONS[1:])}.")
        return self._sections[name]

    def _ipython_display_(self) -> None:
        self._sections["top"]._ipython_display_()  # noqa: SLF001 (Jupyter's name)

    # What follows from the work.

    @property
    def plant(self) -> Transfer:
        return self.editor.plant

    @property
    def tuner(self) -> Tuner:
        with TURN:
            self._catch_up()
            if self._results.tuner is None:
                raise LoopbookError(self._results.obstacle)
            return self._results.tuner

    @property
    def design(self) -> Candidate:
        with TURN:
            self._catch_up()
            if self._results.design is None:
                raise LoopbookError(self._results.obstacle)
            return self._results.design

    @property
    def loop(self) -> lb.Loop:
        return self.design.loop

    @property
    def method(self) -> str:
        return self.design.method

    @property
    def comparison(self) -> Comparison:
        return self.tuner.comparison

    def _catch_up(self) -> None:
        with TURN:
            if self._is_updating or self._is_retired:
                return
            try:
                plant = self.editor.plant
            except LoopbookError as error:
                self._results.refuse(str(error))
                after_a_rest(self._at_rest)
                return
            self._is_updating = True
            try:
                self._results.update(plant, self._history.work)
            finally:
                self._is_updating = False
                after_a_rest(self._at_rest)

    def _at_rest(self) -> None:
        free_retired()
        for section in self._sections.values():
            section.fill_stills()

    # How the controls change the work.

    def _change(self, work: Work, *news: str, is_a_step: bool = False, good: bool | None = True) -> None:
        self._history.change(work, is_a_step)
        self._say(*news, good=good)
        # Changes that come in a rush, as in a drag, are worked out once.
        after_a_pause(self._catch_up)
        after_a_rest(self._at_rest)

    def _filled(self, work: Work, plant: Transfer | None = None) -> Work:
        """Put the work into the controls, and return it with what they then hold."""
        self._is_filling = True
        try:
            self.editor.show(plant or work.original_plant(), work.typed)
            self._valves.fill(work.valves)
            self._weights.fill(work.weights)
            self._form.value = work.form
        finally:
            self._is_filling = False
        pairing = work.pairing if is_pairing(work.pairing, self.editor.shape) else default_pairing(self.editor.shape)
        return replace(work, typed=self.editor.typed, pairing=pairing)

    def _start_on(self, opened: opening.Opened, *news: str) -> None:
        plant, work, notes = opened
        self._results.forget()
        self._change(self._filled(work, plant), *news, *notes, is_a_step=True, good=None if notes else True)

    def _fitted(self, fitted: Fit) -> None:
        self._start_on(opening.from_plant(fitted.plant, self._form.value), "The fitted plant is now the model.")

    def _edited(self, is_another_plant: bool) -> None:
        if is_another_plant:
            self._start_on(opening.from_plant(self.editor.original, self._form.value))
            return
        before, typed = self._history.work, self.editor.typed
        is_resized = any(typed[count] != before.typed[count] for count in ("outputs", "inputs"))
        pairing = default_pairing(self.editor.shape) if is_resized else before.pairing
        self._change(replace(before, typed=typed, pairing=pairing))

    def _paired(self, pairing: Pairing) -> None:
        self._change(replace(self._history.work, pairing=pairing, method=""), is_a_step=True)

    def _entered(self) -> None:
        if self._is_filling:
            return
        before = self._history.work
        work = replace(before, form=self._form.value, valves=self._valves.texts(), weights=self._weights.texts())
        self._change(work if work.form == before.form else replace(work, method=""))

    def _tuned(self, tuner: Tuner) -> None:
        before, proposal, designs = self._history.work, tuner.proposal(), tuner.comparison.designs
        work, is_by_hand = replace(before, method=tuner.method), proposal.settings != designs[tuner.method].settings
        if tuner.method == OWN or is_by_hand:
            work = replace(work, method=OWN, own=design_as_data(proposal, work.pairing))
        own = before.own_design()
        was_by_hand = before.method == OWN and own and not (OWN in designs and own.settings == designs[OWN].settings)
        if was_by_hand and not is_by_hand:
            self._change(work, "Undo goes back to the settings that you made by hand.", is_a_step=True)
        else:
            self._change(work)

    def _undo(self) -> None:
        if self._history.earlier:
            self._results.forget()
            self._change(self._filled(self._history.earlier.pop()), "Gone back one step.")

    # Files.

    def _say(self, *news: str, good: bool | None = True, offered: Any = None, offers_replace: bool = False) -> None:
        is_safe, reminder = self._history.reminder()
        self._bar.undo.disabled = not self._history.earlier
        self._bar.say(good and is_safe, [*news, reminder], offered or {}, offers_replace)
        if not self._is_watched and news:
            self._sections["top"].show(Note(good, *news))

    def _open(self, name: str, data: bytes | None) -> None:
        try:
            data = storage.read(name, MAX_BYTES) if data is None else data
            plant, work, notes = opening.from_file(name, data, self._form.value)
        except LoopbookError as error:
            self._say(f"Nothing was opened. {error}", good=False)
            return
        self._history.safe = work = self._filled(work, plant)
        self._bar.name.value = Path(name).stem
        what = f"its plant, and its controller as the design “{OWN}”" if work.own else "a plant"
        self._start_on((plant, work, notes), f"Opened {name}: {what}.")

    def _write(self, name: str, replaces: bool) -> list[Path]:
        """Save the work. If other files are in the way, return them and write nothing."""
        with TURN:
            self._catch_up()
            work, design = self._history.work, self._results.design
            entries = self._results.saved_entries(work) if design else {}
            contents = files.contents(name.removesuffix(".toml").removesuffix(".csv"), self.plant, design, entries)
        if not self._is_served:
            if (blocking := files.in_the_way(contents)) and not replaces:
                return blocking
            for path, data in contents.items():
                storage.write(path, data, overwrite=True)
            self._history.safe = work
            self._history.change(self._history.work)  # so that the draft knows it
            self._bar.list_folder()
        good, lines = files.receipt(contents, design, is_written=not self._is_served)
        self._say(*lines, good=good, offered=contents)
        return []

    def _save_pressed(self, name: str, replaces: bool) -> None:
        try:
            if not name.strip():
                raise LoopbookError("Type a name for the files first.")
            if blocking := self._write(name.strip(), replaces):
                cure = "Type another name, or press Replace."
                self._say(f"Nothing was saved. {files.exist_words(blocking)} {cure}", good=None, offers_replace=True)
        except LoopbookError as error:
            self._say(f"Nothing was saved. {error}", good=False)

    def save(self, name: str) -> None:
        """Write the design to `name`.toml, and its settings to `name`.csv. No other file is replaced.

        On a live page this is the button Save, and the page tells how it went. Elsewhere a refusal is raised.
        """
        if self._is_watched:
            self._bar.name.value = str(name)
            self._save_pressed(str(name), False)
        elif blocking := self._write(str(name), False):
            raise LoopbookError(f"{files.exist_words(blocking)} Save under another name, or delete what is there.")
        else:
            print(*self._sections["top"].results)

    def record_results(self) -> None:
        """Record the design for `loopbook run`. A live page gets nothing, since it would soon be out of date."""
        if self._is_watched:
            return
        design = self.design
        terms = {term: [getattr(pid, term) for pid in design.settings] for term in ("kc", "ti", "td")}
        decoupler = {} if design.precompensator is None else {"decoupler": design.precompensator}
        lb.results(method=design.method, **terms, **decoupler, stable=design.stable, ms=design.ms)
