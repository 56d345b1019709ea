"""The commands analyze, tune and fit."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import loopbook as lb
from loopbook.cli.output import check_output, print_json
from loopbook.display import fields, one_line, table, text
from loopbook.files import storage
from loopbook.files.plant import checked_toml
from loopbook.files.signals import bad_numbers
from loopbook.model.pid import filter_time
from loopbook.progress import reporting
from loopbook.tuning.assessment import Candidate
from loopbook.tuning.comparison import Comparison
from loopbook.tuning.every_method import METHODS


def _print_each(label: str, messages: Iterable[object]) -> None:
    for message in messages:
        print(f"{label}: {message}", file=sys.stderr)


def _check_plant_output(arguments: Namespace) -> None:
    check_output(arguments.output, (".toml", ".csv", ".xlsx"), arguments.force, "-o takes a .toml, .csv or .xlsx file.")


def _load(arguments: Namespace) -> lb.Transfer:
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as notes:
        plant = lb.load(arguments.plant, sheet=arguments.sheet)
    _print_each("Note", (note.message for note in notes))
    return plant


def analyze(arguments: Namespace) -> None:
    survey = lb.analyze(_load(arguments))
    if arguments.json:
        print_json(survey)
    else:
        print(table(survey))


def _words(listed: str) -> list[str]:
    return [word.strip() for word in listed.split(",")]


def _pairing(plant: lb.Transfer, listed: str) -> list[int]:
    names = {str(j + 1): j for j in range(plant.shape[1])} | {name.casefold(): j for j, name in enumerate(plant.inputs)}
    if not all(word.casefold() in names for word in _words(listed)):
        raise lb.LoopbookError(
            f"--pairing lists inputs by name ({', '.join(plant.inputs)}) or by number, counted from 1."
        )
    return [names[word.casefold()] for word in _words(listed)]


def _design(design: Candidate) -> dict[str, Any]:
    plant = design.loop.plant
    loops = [
        {"output": output, "input": name, **fields(pid), "tf": filter_time(pid), **fields(margins)}
        for output, name, pid, margins in zip(plant.outputs, plant.inputs, design.settings, design.margins)
    ]
    rest = {key: value for key, value in fields(design).items() if key not in ("settings", "loop", "margins")}
    return {"method": design.method, "stable": design.loop.stability().stable, "loops": loops} | rest


def _print_comparison(comparison: Comparison, as_json: bool) -> None:
    if as_json:
        skipped = [{"method": name, "reason": why} for name, why in comparison.skipped.items()]
        designs = [_design(design) for design in comparison.designs.values()]
        print_json(fields(comparison) | {"designs": designs, "skipped": skipped})
        return
    print(table(comparison), "", comparison.advice(), "", *comparison.remarks(), sep="\n")
    print(
        f"IAE: a step of a tenth of the span in each setpoint and then on each input, up to t = "
        f"{comparison.scenario.end:.4g}. Spans: {text(comparison.output_spans, 3)} for the outputs, and "
        f"{text(comparison.input_spans, 3)} for the inputs."
    )


def _save_design(comparison: Comparison, methods: Sequence[str], path: str, overwrite: bool) -> None:
    """Save the one design that was asked for, or else the recommended one."""
    name = methods[0] if len(set(methods)) == 1 else comparison.recommended
    if name is None:
        raise lb.LoopbookError(f"no design is sound, so {path} was not written. To save one anyway, give its --method.")
    design = comparison.designs[name]
    warnings = [*design.warnings, *design.cautions]
    if Path(path).suffix.lower() == ".toml":
        # A warning may name a signal, and a name may hold a line break, which would end the comment.
        comments = "".join(f"# Warning: {one_line(warning)}\n" for warning in warnings)
        content = checked_toml(design.loop.plant, design.loop.controller, Path(path).name)
        storage.write(path, comments + content, overwrite)
    else:
        lb.save_settings(design, path, overwrite=overwrite)
    print(f"Wrote the design of {name} to {path}.", file=sys.stderr)
    _print_each("Warning", warnings)


def tune(arguments: Namespace) -> None:
    plant = _load(arguments)
    methods = arguments.method or METHODS
    _check_plant_output(arguments)
    comparison = lb.tune(
        plant,
        methods,
        form=arguments.form,
        pairing=_pairing(plant, arguments.pairing) if arguments.pairing else None,
        max_sensitivity=arguments.max_ms,
        max_scaled_sensitivity=arguments.max_scaled_ms,
        max_noise_gain=arguments.max_noise_gain,
    )
    if not comparison.designs:
        causes = [f"{name}: {why}" for name, why in comparison.skipped.items()]
        raise lb.LoopbookError("\n".join(["no stable design.", *causes, *comparison.warnings, comparison.reason]))
    _print_comparison(comparison, arguments.json)
    if arguments.output:
        _save_design(comparison, methods, arguments.output, arguments.force)


def _integrating(arguments: Namespace, outputs: Sequence[str]) -> list[str]:
    """Return the record's names for the integrating outputs, which may be given as they were in --outputs."""
    names = {typed.casefold(): name for typed, name in zip(_words(arguments.outputs), outputs)}
    return [names.get(word.casefold(), word) for listed in arguments.integrating for word in _words(listed)]


def fit(arguments: Namespace) -> None:
    storage.protect(arguments.data)
    _check_plant_output(arguments)
    check_output(arguments.plot, (".png", ".svg", ".pdf"), arguments.force, "--plot takes a .png, .svg or .pdf file.")
    try:
        before = {name.strip(): float(value) for name, _, value in (pair.rpartition("=") for pair in arguments.before)}
    except ValueError:
        raise lb.LoopbookError("Write --before as NAME=NUMBER, such as --before Q1=0.") from None
    data = lb.read_step_test(
        arguments.data,
        _words(arguments.inputs),
        _words(arguments.outputs),
        time=arguments.time,
        before=before,
        period=arguments.period,
        sheet=arguments.sheet,
        start=arguments.start,
        end=arguments.end,
        dates=arguments.dates,
        good=_words(arguments.good) if arguments.good else None,
        bad=bad_numbers(arguments.bad or ""),
    )
    _print_each("Note", data.notes)
    order = "auto" if arguments.order == "auto" else int(arguments.order)
    integrating = _integrating(arguments, data.outputs)
    with reporting() as progress:
        result = lb.fit(data, order, integrating=integrating, drift=arguments.drift, progress=progress)
    lb.save(result.plant, arguments.output, overwrite=arguments.force)
    if arguments.plot:
        kind = Path(arguments.plot).suffix.lower()[1:]
        storage.write(arguments.plot, result.plot().as_bytes(kind), arguments.force)
    print(table(result), f"\nRMS error: {text(result.rms, 3)}. Wrote {arguments.output}.", sep="\n")
    _print_each("Note", result.notes)
    _print_each("Warning", result.plant.doubts)
