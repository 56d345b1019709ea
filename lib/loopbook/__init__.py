"""Multiloop control with exact time delays."""

from loopbook.analysis.loop import Loop
from loopbook.analysis.response import Scenario
from loopbook.errors import LoopbookError
from loopbook.model.pid import pid
from loopbook.model.sampling import sample, tustin, w_plane
from loopbook.model.statespace import pade, ss
from loopbook.model.transfer import Transfer, delay, diag, matrix, s
