"""The present work, the steps before it, and whether it is safe."""

from dataclasses import replace

from loopbook.errors import LoopbookError
from loopbook_widgets.workbench.work import UNDO_STEPS, Draft, Work, starting_point


class History:
    """Every change is written to the `draft` at once, if there is one."""

    def __init__(self, work: Work, pairing: list[int | None] | None, draft: Draft | None) -> None:
        self.work, self._draft = work, draft
        self.earlier: list[Work] = []
        self.safe = work
        """The work as the parameters or a file would bring it back."""
        self._start = starting_point(work, pairing)
        self._trouble = ""

    def resume(self) -> list[str]:
        """Take up the draft if it began with the same plant, or else leave it to Undo. Return what to tell the user."""
        try:
            start, steps, is_saved = self._draft.read() if self._draft else ({}, [], False)
            for step in steps:
                step.original_plant()
        except LoopbookError as error:
            self._draft, self._trouble = None, f"{error} It is left alone: delete it to have drafts again."
            return [self._trouble]
        if not steps:
            return []
        if start["source"] != self._start["source"]:
            self.earlier = steps[-UNDO_STEPS:]
            return ["The parameters name another plant than last time. Undo goes back to your earlier work."]
        *self.earlier, work = steps
        if is_saved:
            self.safe = work
        if start["form"] != self._start["form"]:
            work = replace(work, form=self._start["form"], method="")
        if start["pairing"] != self._start["pairing"]:
            work = replace(work, pairing=self._start["pairing"] or [], method="")
        self.work = work
        return ["Your work is back as you left it."]

    def change(self, work: Work, is_a_step: bool = False) -> None:
        """Make this the present work. If it `is_a_step`, Undo can go back to the work before it."""
        if is_a_step:
            self.earlier = [*self.earlier, self.work][-UNDO_STEPS:]
        self.work = work
        if self._draft:
            try:
                self._draft.write(self._start, [*self.earlier, work], is_saved=work == self.safe)
                self._trouble = ""
            except LoopbookError as error:
                self._trouble = str(error)

    def reminder(self) -> tuple[bool | None, str]:
        """Return whether the work is safe, and that in words."""
        if self.work == self.safe:
            return True, "There are no unsaved changes."
        if self._draft and not self._trouble:
            return None, "Not yet saved to a file. A draft is kept, and comes back when you run this notebook again."
        return None, f"Not yet saved: your work is lost if you leave or restart this page. {self._trouble}".strip()
