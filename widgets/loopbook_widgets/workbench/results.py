"""What the workbench computes from a user's work, section by section."""

from collections.abc import Callable
from typing import Any

import ipywidgets as widgets

from loopbook.analysis.limits import Limits
from loopbook.analysis.survey import analyze
from loopbook.errors import LoopbookError
from loopbook.model.properties import elements_of
from loopbook.model.transfer import Transfer
from loopbook.tuning.assessment import Candidate
from loopbook_widgets import figures
from loopbook_widgets.panels.forms import FAULT, status_html
from loopbook_widgets.panels.tuner import Tuner
from loopbook_widgets.workbench import reports
from loopbook_widgets.workbench.choices import PairingMenus, ValveBoxes, WeightBoxes, controlled_part
from loopbook_widgets.workbench.section import Note, Section, retire
from loopbook_widgets.workbench.work import Work

_OF_THE_PLANT = ("pairing", "frequency_response")
_OF_THE_DESIGN = ("tuning", "designs", "robustness", "files")


class Results:
    """The sections below the editor. `update` redoes those that depend on what has changed, and no others."""

    def __init__(
        self,
        sections: dict[str, Section],
        menus: PairingMenus,
        valves: ValveBoxes,
        weights: WeightBoxes,
        tuned: Callable[[Tuner], None],
    ) -> None:
        self._sections, self._menus, self._valves, self._weights, self._tuned = sections, menus, valves, weights, tuned
        self.valve_status = widgets.HTML()
        self.busy = widgets.Label(layout={"margin": "0 8px"})
        self.tuner: Tuner | None = None
        self.design: Candidate | None = None
        self.obstacle = ""
        """Why there is no design."""
        self._inputs: list[int] = []
        self._advised: tuple[int, ...] | None = None
        self._boards: list[Any] = []
        self._peaks: dict[str, list[str]] = {}
        self._seen: dict[str, Any] = {}

    def forget(self, *steps: str) -> None:
        """Have the next update redo these steps, or all."""
        self._seen = {step: key for step, key in self._seen.items() if steps and step not in steps}

    def _is_news(self, step: str, *key: Any) -> bool:
        before, self._seen[step] = self._seen.get(step), key
        return before != key

    def _say(self, names: tuple[str, ...], good: bool | None, words: str) -> None:
        for name in names:
            self._sections[name].show(Note(good, words))

    def _drop_design(self, good: bool | None, words: str) -> None:
        """Take the design off the page, so that nothing of an earlier plant can be read or saved."""
        old, self.tuner, self.design, self.obstacle = self.tuner, None, None, words
        self._say(_OF_THE_DESIGN[:1], good, words)
        self._say(_OF_THE_DESIGN[1:], None, "There is no design yet.")
        self.valve_status.value = ""
        if old:
            retire(old.widget)

    def close(self) -> None:
        self.forget()
        self._drop_design(None, "A newer workbench has taken the place of this one.")
        for board in self._boards:
            retire(board.widget)

    def refuse(self, reason: str) -> None:
        """Show why there is no plant."""
        self.forget()
        self._menus.widget.layout.display = "none"
        self._say(_OF_THE_PLANT, False, f"Mend the model first. {reason}")
        self._drop_design(False, f"Mend the model first. {reason}")

    def update(self, plant: Transfer, work: Work) -> None:
        try:
            is_new_plant = self._is_news("plant", work.original, work.typed)
            needs_tuning = self._is_news("tuning", work.original, work.typed, work.pairing, work.form)
            if needs_tuning:
                self.busy.value = "Designing… You can go on typing: it is taken up, and kept, when this is done."
                self._drop_design(None, "Designing…")
            if is_new_plant:
                self._analyse(plant)
            if needs_tuning:
                self._menus.show(plant, work.pairing, self._advised)
                self._menus.widget.layout.display = ""
                self._valves.show(plant)
                self._tune(plant, work)
            if self.tuner:
                self._follow(self.tuner, controlled_part(plant, work.pairing)[0], work)
        except BaseException:  # a fault or an interrupt must reach the notebook, and leave nothing half done
            self.forget()
            self._drop_design(False, FAULT)
            raise
        finally:
            self.busy.value = ""

    def _analyse(self, plant: Transfer) -> None:
        old, self._boards, self._advised = self._boards, [], None
        self._say(_OF_THE_PLANT, None, "Analysing…")
        for board in old:
            retire(board.widget)
        if not any(map(any, elements_of(plant))):
            self._say(_OF_THE_PLANT, None, "Every element of the plant is zero. Type them into the grid.")
            return
        try:
            survey = analyze(plant)
            self._advised = survey.pairing
            self._sections["pairing"].show(survey)
        except LoopbookError as error:
            self._say(("pairing",), False, str(error))
        try:
            self._boards = [figures.bode(plant), figures.singular_values(plant)]
            self._sections["frequency_response"].show(*self._boards)
        except LoopbookError as error:
            self._say(("frequency_response",), False, str(error))

    def _tune(self, plant: Transfer, work: Work) -> None:
        try:
            part, pairing, self._inputs = controlled_part(plant, work.pairing)
            preview = self._sections["tuning"].body
            tuner = Tuner(
                part, pairing=pairing, form=work.form, limits=Limits(), own=work.own_design(), preview=preview
            )
        except LoopbookError as error:
            self._drop_design(False, str(error))
            return
        if work.method in tuner.comparison.designs:
            tuner.set(method=work.method)
        self.tuner, self.obstacle, tuner.on_change = tuner, "", lambda: self._moved(tuner)
        self._seen["choice"] = (tuner.method, tuner.proposal().settings)
        self._sections["tuning"].show(tuner)
        self._sections["designs"].show(tuner.comparison)
        self.forget("valves", "weights", "design")

    def _moved(self, tuner: Tuner) -> None:
        if tuner is self.tuner and self._is_news("choice", tuner.method, tuner.proposal().settings):
            self._tuned(tuner)

    def _follow(self, tuner: Tuner, plant: Transfer, work: Work) -> None:
        """Bring what lies below the sliders into line with them."""
        if self._is_news("valves", work.valves):
            self._limit_valves(tuner, plant)
        has_new_weights = self._is_news("weights", work.weights)
        has_moved = self._is_news("design", tuner.method, tuner.proposal().settings)
        if has_moved:
            self.design = tuner.design
            self._sections["files"].show(*reports.controller_report(self.design))
        if has_new_weights:
            self._peaks = {}
        if self.design and (has_moved or has_new_weights):
            self._judge(tuner, self.design)

    def _limit_valves(self, tuner: Tuner, plant: Transfer) -> None:
        try:
            limits, good, lines = self._valves.limits(self._inputs), True, list[str]()
        except LoopbookError as error:
            limits, good, lines = Limits(), False, [f"{error} Until then no limit is simulated."]
        tuner.limit_valves(limits)
        self.valve_status.value = status_html(good, [*lines, reports.spans_words(plant, tuner.comparison)])

    def _judge(self, tuner: Tuner, design: Candidate) -> None:
        try:
            weights = self._weights.weights(design.loop.plant)
            self._peaks = self._peaks or {
                name: reports.peaks_row(name, other.loop, weights) for name, other in tuner.comparison.designs.items()
            }
            peaks = reports.peaks_table(reports.peaks_row("your present design", design.loop, weights), self._peaks)
            self._sections["robustness"].show(peaks, *([reports.disk_table(design.loop)] if design.stable else []))
        except LoopbookError as error:
            self._say(("robustness",), False, str(error))

    def saved_entries(self, work: Work) -> dict[str, Any]:
        """Return what to keep with a design, with the valves in the order of its loops."""
        valves = self._valves.texts()
        return {
            "form": work.form,
            "valves": [valves[j] for j in work.pairing if j is not None],
            "weights": work.weights,
        }
