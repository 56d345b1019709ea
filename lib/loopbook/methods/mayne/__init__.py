"""Mayne (1973): the sequential return difference method. Start reading at `sequential`."""

from loopbook.methods.mayne.column_operations import column_operation, exchange, relabel, triangularize
from loopbook.methods.mayne.partial_loops import Fault, seen_zeros, single_faults
from loopbook.methods.mayne.sequential import (
    Closing,
    Design,
    Verdict,
    analyze,
    attenuation,
    close_loop,
    close_loops,
    design,
    failed_assumptions,
)
from loopbook.methods.mayne.zero_removal import remove_zeros

__all__ = [
    "Fault", "analyze", "attenuation", "close_loops", "column_operation", "design", "exchange", "relabel",
    "remove_zeros", "seen_zeros", "single_faults", "triangularize",
]  # fmt: skip
