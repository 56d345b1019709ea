"""A design's PID settings, as a table to take to the control room."""

import math
from collections.abc import Sequence
from typing import Any

from loopbook.files import storage
from loopbook.files.table import write_table
from loopbook.model.pid import FILTER_FRACTION, Settings
from loopbook.model.transfer import Transfer


def settings_rows(plant: Transfer, settings: Sequence[Settings]) -> list[list[Any]]:
    """Return a header, then each loop in standard form (kc, ti, td) and parallel form (kp, ki, kd)."""
    rows: list[list[Any]] = [["loop", "output", "input", "kc", "ti", "td", "kp", "ki", "kd", "tf", "time_unit"]]
    for i, pid in enumerate(settings):
        tf = FILTER_FRACTION * pid.td if pid.tf is None else pid.tf
        kc, ti, td = float(pid.kc), float(pid.ti), float(pid.td)
        standard = [kc, ti if ti < math.inf else "", td]
        parallel = [kc, kc / ti + 0.0, kc * td + 0.0]  # adding zero turns -0.0 into 0.0
        rows.append([i + 1, plant.outputs[i], plant.inputs[i], *standard, *parallel, float(tf), plant.time_unit])
    return rows


def save_settings(design: Any, path: storage.PathLike, *, overwrite: bool = False) -> None:
    """Write the PID settings of one of `tune`'s designs as CSV or xlsx, and its precompensator if it has one.

    Each loop gets a row, in standard form (kc, ti, td) and in parallel form (kp, ki, kd), with the derivative's
    filter time tf. Times are in the plant's time unit, and ti is blank without integral action.

    Parameters
    ----------
    design
        One of the `designs` that `tune` returns.
    path
        The file: xlsx if its name ends in .xlsx, and otherwise CSV.
    overwrite
        Whether to replace a file that exists.

    Examples
    --------
    >>> from pathlib import Path
    >>> design = lb.tune(lb.load("wood-berry"), ["blt"]).designs["blt"]
    >>> lb.save_settings(design, "settings.csv")
    >>> Path("settings.csv").read_text().splitlines()[0]
    'loop,output,input,kc,ti,td,kp,ki,kd,tf,time_unit'
    """
    rows = settings_rows(design.loop.plant, design.settings)
    if design.precompensator is not None:
        # Input j is Σ P[j, i] times controller i, so a loop has no input of its own.
        rows[0] += [f"to {name}" for name in design.loop.plant.inputs]
        for row, column in zip(rows[1:], design.precompensator.T.tolist()):
            row[2:] = ["(precompensator)", *row[3:], *column]
    write_table(path, rows, overwrite)
