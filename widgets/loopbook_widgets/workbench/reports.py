"""The workbench's tables and notes."""

import math
import re
from collections.abc import Mapping, Sequence

from loopbook.analysis import robustness
from loopbook.analysis.loop import Loop, stability_of
from loopbook.display import Table, text, with_unit
from loopbook.files.settings import settings_rows
from loopbook.model.transfer import Transfer
from loopbook.tuning.assessment import Candidate
from loopbook.tuning.comparison import Comparison
from loopbook_widgets.panels.tuner_parts import decoupler_words
from loopbook_widgets.workbench.section import Note


def spans_words(plant: Transfer, comparison: Comparison) -> str:
    """Return the spans that size the steps, and whether they were stated."""
    sentences = []
    for kind, names, spans, stated in (
        ("Output", plant.outputs, comparison.output_spans, plant.output_spans),
        ("Input", plant.inputs, comparison.input_spans, plant.input_spans),
    ):
        listed = ", ".join(f"{name} {text(span, 3)}" for name, span in zip(names, spans))
        sentences.append(f"{kind} spans, {'as stated' if stated else 'estimated from the gains'}: {listed}.")
    return " ".join(sentences)


def peaks_row(name: str, loop: Loop, weights: Sequence[Transfer]) -> list[str]:
    if not stability_of(loop):
        return [name, "not stable", "", ""]
    peaks = robustness.robustness(loop, *weights)
    values = (peaks.robust_stability, peaks.nominal_performance or 0.0, peaks.robust_performance or 0.0)
    return [name, *(f"{'✔' if value < 1 else '✖'} {text(value, 3)}" for value in values)]


def peaks_table(present: Sequence[str], others: Mapping[str, Sequence[str]]) -> Table:
    header = ["design", "robust stability", "nominal performance", "robust performance"]
    return Table(header, [present, *others.values()])


def disk_table(loop: Loop) -> Table:
    rows = [(name, disk.gain, disk.phase) for name, disk in zip(loop.plant.outputs, robustness.disk_margins(loop))]
    return Table(["loop of your present design", "disk gain margin", "disk phase margin, °"], rows, digits=3)


def cautions_of(design: Candidate) -> list[str]:
    return [*design.warnings, *design.cautions, *design.loop.plant.doubts]


def controller_report(design: Candidate) -> list[Table | Note]:
    """Return all that it takes to build the controller: its settings, any decoupler, and the warnings."""
    plant = design.loop.plant
    header, *rows = settings_rows(plant, design.settings)
    loops = [dict(zip(header, row)) for row in rows]
    columns = {"loop": "loop", "output": "output", "input": "input", "kc": "kc"}
    for term in ("ti", "td", "tf") if any(pid.td for pid in design.settings) else ("ti",):
        columns[term] = with_unit(term, plant.time_unit)
    columns |= {
        "proportional_band": "proportional band, %",
        "repeats_per_minute": "repeats per minute",
        "action": "action",
    }
    lines = [f"This is the design “{design.method}”. {design.note}"]
    for loop in loops:
        loop["ti"] = loop["ti"] or math.inf
        if design.precompensator is not None:
            loop["input"] = f"v{loop['loop']}, to the decoupler"
    if design.precompensator is not None:
        lines.append(decoupler_words(plant, design.precompensator))
    if plant.period:
        lines.append(f"The controller runs every {plant.period:g}, and is discretised by Tustin's rule.")
    notes = [sentence for loop in loops for sentence in re.split(r"(?<=\.) ", loop["notes"]) if sentence]
    lines += [*dict.fromkeys(notes), *cautions_of(design)]
    good = False if not design.stable else None if cautions_of(design) else True
    return [Table(list(columns.values()), [[loop[key] for key in columns] for loop in loops]), Note(good, *lines)]
