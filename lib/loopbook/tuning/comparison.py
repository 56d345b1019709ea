"""Any designs for one plant, measured in the same way and set side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from loopbook.analysis.loop import Loop
from loopbook.analysis.response import Scenario
from loopbook.display import Result, Table, with_unit
from loopbook.drawing import Axis, Chart, figure
from loopbook.errors import LoopbookError, naming
from loopbook.model.properties import is_diagram
from loopbook.model.transfer import Transfer, square
from loopbook.progress import Progress, reporting
from loopbook.tuning import trade_off_chart
from loopbook.tuning.assessment import Candidate, gain_margin, measure, proposal_of
from loopbook.tuning.recommendation import recommend
from loopbook.tuning.scaling import STEP_SHARE
from loopbook.tuning.specification import DEFAULT_NOISE_GAIN, Specification, specify, with_loads_on

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Comparison(Result):
    """The `designs` and the `skipped` methods, by name; the `recommended` one and the `reason`; and any `warnings`."""

    designs: dict[str, Candidate]
    """By name. `tune` lists the stable ones alone."""
    skipped: dict[str, str]
    """Why each of the other methods gave no design."""
    scenario: Scenario
    pairing: tuple[int, ...]
    """The input paired with each output. The designs are for the plant with its inputs in this order."""
    warnings: tuple[str, ...]
    """Those about the plant and the pairing. Each design has its own too."""
    recommended: str | None
    """The design to commission, or None if none is sound."""
    reason: str
    """Why that one, or what to change."""
    output_spans: tuple[float, ...]
    """As stated or derived. A typical step is a tenth of a span."""
    input_spans: tuple[float, ...]
    """Likewise, in the plant's order before pairing."""
    goal: Specification = field(repr=False)

    def _verdict(self, design: Candidate) -> str:
        if not design.stable:
            return design.loop.stability().verdict.upper()
        if design.warnings:
            return "FRAGILE"
        return "recommended" if design.method == self.recommended else "sound"

    def _measures(self, design: Candidate) -> dict[str, Any]:
        """Return a design's measures, by their headings."""
        return {
            **({"IAE": design.iae, "Ms": design.ms} if self.goal.shows_units or self.goal.in_units else {}),
            "scaled IAE": design.scaled_iae,
            "scaled Ms": design.scaled_ms,
            **({"worst Ms": design.worst_ms} if self.goal.models else {}),
            "GM": min(map(gain_margin, design.margins), default=None),
            "PM, °": min((margin.phase for margin in design.margins), default=None),
            "disk GM": design.disk_margin.gain,
            "integrity": design.integrity,
            "μ": design.robust_stability,
            "noise": design.noise_gain,
        }

    def _row(self, design: Candidate) -> dict[str, Any]:
        has_derivative = any(pid.td for other in self.designs.values() for pid in other.settings)
        row: dict[str, Any] = {"method": design.method, "verdict": self._verdict(design)}
        for term in ("kc", "ti", "td", "tf") if has_derivative or self.goal.has_derivative else ("kc", "ti"):
            heading = term if term == "kc" else with_unit(term, self.goal.plant.time_unit)
            row[heading] = [getattr(pid, term) or None for pid in design.settings] or None
        measures = self._measures(design)
        return row | (measures if design.stable else dict.fromkeys(measures))

    def _table(self) -> Table:
        rows = [self._row(design) for design in self.designs.values()]
        return Table(list(rows[0] if rows else ["method"]), [list(row.values()) for row in rows], digits=3)

    def advice(self) -> str:
        """Return the recommendation and its reason, or what to change, in one line.

        Returns
        -------
        str

        Examples
        --------
        >>> lb.tune(lb.load("wood-berry"), ["balchen"]).advice()
        'No design is sound. To get one, run the method "optimal".'
        """
        return f"Recommended: {self.recommended}. {self.reason}" if self.recommended else self.reason

    def remarks(self) -> list[str]:
        """Return the warnings, what each design was asked for, and why the other methods gave none.

        Returns
        -------
        list of str
            One line for each, in that order. Each design's own warnings follow what it was asked for.

        Examples
        --------
        >>> lb.tune(lb.load("wood-berry"), ["balchen"]).remarks()[:2]
        ['balchen: ΔK of 3 dB and Δψ of 30°.', 'balchen: Warning: Loop 2 has a gain margin of 1.35, under 2.']
        """
        notes = []
        for design in self.designs.values():
            lines = [design.note] if design.note else []
            stable, plausible = design.stable_models
            if plausible and stable == plausible:
                lines.append(f"stable with all {plausible} plausible models.")
            lines += [f"Warning: {warning}" for warning in design.warnings]
            lines += [caution for caution in design.cautions if caution not in " ".join([*self.warnings, self.reason])]
            notes += [f"{design.method}: {line}" for line in lines]
        refusals = [f"{name} does not apply: {why}" for name, why in self.skipped.items()]
        return [*self.warnings, *notes, *refusals]

    def plot(self, ax: Any = None) -> "Figure":
        """Draw each stable design's scaled IAE against its scaled Ms. The best lie low and to the left.

        Parameters
        ----------
        ax
            Matplotlib axes to draw into. By default it makes a figure of its own.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> lb.tune(lb.load("wood-berry"), ["blt", "simc"]).plot().savefig("designs.png")
        """
        unstable = ", ".join(name for name, design in self.designs.items() if not design.stable)
        title = f"Designs. Not stable: {unstable}" if unstable else "Designs"
        chart = Chart(title, 340, Axis(log=True), Axis(log=True))
        trade_off_chart.draw(chart, self.designs, self.recommended)
        return figure([[chart]], ax=ax)

    def to_latex(self) -> str:
        """Return the table as a LaTeX `tabular`, which needs no package. Names are escaped.

        Returns
        -------
        str

        Examples
        --------
        >>> "P\\\\_1 & UNSTABLE" in lb.compare(lb.delay(1) / lb.s, {"P_1": 2}).to_latex()
        True
        """
        return self._table().to_latex()

    def to_csv(self, path: Any = None, *, overwrite: bool = False) -> str:
        """Return the table as CSV, with every digit, a column for each loop's settings, and the warnings.

        Parameters
        ----------
        path
            A file to write it to as well.
        overwrite
            Whether to replace a file that exists.

        Returns
        -------
        str

        Examples
        --------
        >>> lb.compare(lb.delay(1) / lb.s, {"P": 0.5}).to_csv("designs.csv")[1:].split(",")[:3]
        ['method', 'verdict', 'kc 1']
        """
        from loopbook.files import storage, table

        records = []
        for design in self.designs.values():
            record: dict[str, Any] = {}
            for heading, cell in self._row(design).items():
                term, comma, unit = heading.partition(",")
                if term in ("kc", "ti", "td", "tf"):
                    cells = cell or [None] * len(self.pairing)
                    record |= {f"{term} {i}{comma}{unit}": value for i, value in enumerate(cells, 1)}
                else:
                    record[heading] = cell
            records.append(record | {"warnings": " ".join([*design.warnings, *design.cautions])})
        written = table.as_csv([list(records[0] if records else ["method"]), *(list(row.values()) for row in records)])
        if path is not None:
            storage.write(path, written, overwrite)
        return written

    def _repr_html_(self) -> str:
        lines = [[line] for line in (self.advice(), *self.remarks())]
        return self._table()._repr_html_() + Table([""], lines)._repr_html_()


def tabulate(
    spec: Specification, designs: dict[str, Candidate], skipped: dict[str, str], better_pairing: str, tried_all: bool
) -> Comparison:
    """Return the comparison of designs that were measured against `spec`. Its inputs are in the order given."""
    return Comparison(
        dict(designs),
        dict(skipped),
        with_loads_on(spec.scenario, spec.pairing),
        spec.pairing,
        (*spec.plant.doubts, *spec.pairing_warnings),
        *recommend(designs, spec, better_pairing, tried_all),
        tuple((spec.sizes.outputs / STEP_SHARE).tolist()),
        tuple((spec.sizes.inputs / STEP_SHARE)[np.argsort(spec.pairing)].tolist()),
        spec,
    )


def compare(
    plant: Transfer,
    controllers: Mapping[str, Any],
    scenario: Scenario | None = None,
    *,
    models: Sequence[Transfer] = (),
    max_noise_gain: float = DEFAULT_NOISE_GAIN,
    progress: Progress | None = None,
) -> Comparison:
    """Measure any controllers on one plant, as `tune` measures its own, and recommend one.

    Parameters
    ----------
    plant
        A square model.
    controllers
        The controllers by name, each as `Loop` takes it. They need not be PID, nor diagonal.
    scenario, models, max_noise_gain, progress
        As for `tune`.

    Returns
    -------
    Comparison
        As from `tune`. `.designs[name]` has the measures and `.warnings`. One that is not `.stable` has a row that says
        so, and an infinite `.iae` and `.ms`. `.plot()`, `.to_latex()` and `.to_csv()` pass the table on.

    Examples
    --------
    >>> blt = lb.diag([lb.pid(0.375, 8.29), lb.pid(-0.075, 23.6)])
    >>> table = lb.compare(lb.load("wood-berry"), {"BLT": blt, "too tight": 5 * blt})
    >>> round(table.designs["BLT"].ms, 2), table.designs["too tight"].stable, table.recommended
    (2.1, False, 'BLT')
    """
    if not (isinstance(controllers, Mapping) and controllers and all(isinstance(name, str) for name in controllers)):
        raise LoopbookError('Give the controllers by name, such as {"mine": lb.pid(1, 5), "theirs": lb.pid(2, 8)}.')
    plant = square(plant, "A comparison")
    if is_diagram(plant):
        raise LoopbookError("This plant is a block diagram. Compare on lb.pade(G, 6), and check with lb.Loop(G, C).")
    spec = specify(plant, scenario, max_noise_gain=max_noise_gain, models=models)
    spec, designs = replace(spec, shows_units=True), {}
    with reporting(progress) as report:
        for n, (name, controller) in enumerate(controllers.items()):
            report(name, n / len(controllers))
            with naming(name):
                loop = Loop(spec.plant, controller)
                designs[name] = measure(name, spec, loop, proposal_of(loop.controller))
    return tabulate(spec, designs, {}, better_pairing="", tried_all=False)
