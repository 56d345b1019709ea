"""Multiloop control with exact time delays. The manual's page on the library lists the public names."""

from loopbook.analysis.frequency import step
from loopbook.analysis.interaction import niederlinski, rga
from loopbook.analysis.limits import Limits
from loopbook.analysis.loop import Loop
from loopbook.analysis.maps import stability_map
from loopbook.analysis.response import Scenario
from loopbook.analysis.survey import analyze
from loopbook.errors import LoopbookError
from loopbook.files.exchange import from_control, from_scipy, to_control, to_scipy
from loopbook.files.expression import parse
from loopbook.files.plant import load, load_design, save, save_settings
from loopbook.files.step_test import read_step_test
from loopbook.methods.comparison import tune
from loopbook.methods.fitting import fit
from loopbook.model.building import delay, diag, matrix, s
from loopbook.model.pade import pade
from loopbook.model.pid import pid
from loopbook.model.sampling import sample, tustin, w_plane
from loopbook.model.sharing import share_poles
from loopbook.model.statespace import ss
from loopbook.model.transfer import Transfer
from loopbook.papers import reproduce

__version__ = "0.2.0"

__all__ = [
    "Limits",
    "Loop", "LoopbookError", "Scenario", "Transfer", "analyze", "delay", "diag", "fit", "from_control", "from_scipy",
    "load", "load_design", "matrix", "niederlinski", "pade", "parse", "pid", "read_step_test", "reproduce", "rga", "s",
    "sample", "save", "save_settings", "share_poles", "ss", "stability_map", "step", "to_control", "to_scipy", "tune",
    "tustin", "w_plane",
]  # fmt: skip
