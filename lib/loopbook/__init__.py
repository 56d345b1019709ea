"""Multiloop control with exact time delays. The manual's page on the library lists the public names.

Importing this loads the core alone: `drawing`, `model`, `numerics` and `analysis`. The rest loads on first use.
"""

import os
import signal
import sys
from typing import TYPE_CHECKING, Any

# Ctrl-C ends the `loopbook` command quietly during the slow imports below, until `cli` takes over. No other program is
# affected. While Python looks for the module of -m, its name stands before the arguments.
# ruff: noqa: E402
_PROGRAM = sys.orig_argv[-len(sys.argv)] if sys.argv[:1] == ["-m"] else "".join(sys.argv[:1])
_IS_THE_COMMAND = os.path.basename(_PROGRAM) in ("loopbook", "loopbook.exe", "-mloopbook")
_EXITS_AT_CTRL_C = _IS_THE_COMMAND and signal.getsignal(signal.SIGINT) is signal.default_int_handler
if _EXITS_AT_CTRL_C:
    signal.signal(signal.SIGINT, lambda *_: os._exit(130))

from loopbook import loading
from loopbook.analysis.diagram import Diagram
from loopbook.analysis.frequency import step
from loopbook.analysis.interaction import niederlinski, rga
from loopbook.analysis.limits import Limits
from loopbook.analysis.loop import Loop
from loopbook.analysis.maps import stability_map
from loopbook.analysis.response import Scenario
from loopbook.analysis.survey import analyze
from loopbook.errors import LoopbookError
from loopbook.model.building import delay, diag, matrix, s
from loopbook.model.interconnection import feedback
from loopbook.model.pade import pade
from loopbook.model.perturbation import perturb
from loopbook.model.pid import pid
from loopbook.model.sampling import sample, tustin, w_plane
from loopbook.model.shared_poles import share_poles
from loopbook.model.statespace import ss
from loopbook.model.transfer import Transfer

__version__ = "0.3.0"

__all__ = [
    "Diagram", "Ledger", "Limits", "Loop", "LoopbookError", "Scenario", "Transfer", "analyze", "compare", "delay",
    "diag", "feedback", "fit", "from_control", "from_scipy", "load", "load_design", "matrix", "niederlinski", "pade",
    "parse", "perturb", "pid", "read_step_test", "reproduce", "results", "rga", "s", "sample", "save", "save_settings",
    "share_poles", "ss", "stability_map", "step", "to_control", "to_scipy", "tune", "tustin", "w_plane", "worst_case",
]  # fmt: skip

_LOADED_ON_FIRST_USE = {
    "from_control": "loopbook.files.exchange",
    "from_scipy": "loopbook.files.exchange",
    "to_control": "loopbook.files.exchange",
    "to_scipy": "loopbook.files.exchange",
    "parse": "loopbook.files.expression",
    "load": "loopbook.files.plant",
    "load_design": "loopbook.files.plant",
    "save": "loopbook.files.plant",
    "save_settings": "loopbook.files.settings",
    "read_step_test": "loopbook.files.step_test",
    "compare": "loopbook.tuning.comparison",
    "tune": "loopbook.tuning.every_method",
    "worst_case": "loopbook.tuning.uncertainty",
    "fit": "loopbook.identification",
    "reproduce": "loopbook.papers",
    "Ledger": "loopbook.papers.ledger",
    "results": "loopbook.papers.results",
}

sys.meta_path.append(loading.AliasImporter())

if TYPE_CHECKING:
    from loopbook.files.exchange import from_control, from_scipy, to_control, to_scipy
    from loopbook.files.expression import parse
    from loopbook.files.plant import load, load_design, save
    from loopbook.files.settings import save_settings
    from loopbook.files.step_test import read_step_test
    from loopbook.identification import fit
    from loopbook.papers import reproduce
    from loopbook.papers.ledger import Ledger
    from loopbook.papers.results import results
    from loopbook.tuning.comparison import compare
    from loopbook.tuning.every_method import tune
    from loopbook.tuning.uncertainty import worst_case
else:

    def __getattr__(name: str) -> Any:
        return loading.load_attribute(__name__, name, _LOADED_ON_FIRST_USE)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
