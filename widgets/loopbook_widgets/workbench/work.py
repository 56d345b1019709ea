"""All that a user has entered into the workbench, as plain data, and the draft file that keeps it."""

import hashlib
import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from loopbook.errors import LoopbookError
from loopbook.files import storage
from loopbook.files.plant import from_toml, load
from loopbook.files.plant_toml import as_toml
from loopbook.model.pid import Settings
from loopbook.model.transfer import Transfer
from loopbook.papers.plants import PLANTS
from loopbook.tuning.assessment import Proposal
from loopbook_widgets.panels.editor import built_in_name

FORMAT = 1
UNDO_STEPS = 10
_MAX_BYTES = 100 * storage.MEGABYTE


@dataclass(frozen=True)
class Work:
    """Everything else on the page is computed from this."""

    original: str
    """The plant that was opened: a built-in name, or the text of its TOML file."""
    typed: dict[str, str] = field(default_factory=dict)
    """What the editor's controls hold."""
    pairing: list[int | None] = field(default_factory=list)
    """The input for each output, or None for an output that is not controlled."""
    form: str = "PI"
    method: str = ""
    """The chosen design, or "" for the recommended one."""
    own: dict[str, Any] | None = None
    """Settings that were opened or set by hand, with their decoupler and the pairing that they are for."""
    valves: list[list[str]] = field(default_factory=list)
    weights: list[str] = field(default_factory=list)

    def original_plant(self) -> Transfer:
        return load(self.original) if self.original in PLANTS else from_toml(self.original.encode(), "The draft")[0]

    def own_design(self) -> Proposal | None:
        """Return the user's own settings, if they are for the present pairing."""
        if self.own is None or self.own["pairing"] != self.pairing:
            return None
        settings = tuple(Settings(*terms) for terms in self.own["settings"])
        decoupler = None if self.own["decoupler"] is None else np.array(self.own["decoupler"])
        return Proposal(settings, decoupler, "Your own settings.")


def plant_as_text(plant: Transfer) -> str:
    return built_in_name(plant) or as_toml(plant)


def design_as_data(proposal: Proposal, pairing: list[int | None]) -> dict[str, Any]:
    """Return a design in the form of `Work.own`."""
    return {
        "settings": [[pid.kc, pid.ti, pid.td, pid.tf] for pid in proposal.settings],
        "decoupler": None if proposal.precompensator is None else proposal.precompensator.tolist(),
        "pairing": list(pairing),
    }


def starting_point(work: Work, pairing: list[int | None] | None) -> dict[str, Any]:
    """Return what tells one setting of the notebook's parameters from another."""
    source = hashlib.sha256(json.dumps([work.original, work.own]).encode()).hexdigest()
    return {"source": source, "pairing": pairing, "form": work.form}


class Draft:
    """A hidden file beside the notebook. It holds the present work, and before it the steps that Undo goes back to."""

    def __init__(self) -> None:
        notebook = Path(os.environ.get("JPY_SESSION_NAME", "")).stem or "my-plant"
        self.path = Path(f".{notebook}.draft.json").absolute()

    def read(self) -> tuple[dict[str, Any], list[Work], bool]:
        """Return the draft's starting point, its steps, and whether the last is in a file too. All may be empty."""
        if not self.path.exists():
            return {}, [], False
        data = storage.read(self.path, _MAX_BYTES)
        try:
            document = json.loads(data)
            if document["format"] != FORMAT:
                raise LoopbookError(f"The draft {self.path.name} is from another version of loopbook.")
            start = {key: document["start"][key] for key in ("source", "pairing", "form")}
            return start, [Work(**step) for step in document["steps"]], document.get("is_saved") is True
        except LoopbookError:
            raise
        except (ValueError, KeyError, TypeError):
            raise LoopbookError(f"The draft {self.path.name} is damaged.") from None

    def write(self, start: dict[str, Any], steps: list[Work], is_saved: bool) -> None:
        document = {"format": FORMAT, "start": start, "steps": [asdict(step) for step in steps], "is_saved": is_saved}
        storage.write(self.path, json.dumps(document), overwrite=True)
