"""What a fit returns, and its charts."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from loopbook.display import Result, Table, with_unit
from loopbook.drawing import GREEN, GREY, Chart, figure, in_rows, time_label
from loopbook.identification.record import StepTest, without_pauses
from loopbook.model.transfer import Transfer

if TYPE_CHECKING:
    from loopbook.drawing.still import Picture

_PARAMETERS = ("gain", "lag", "lag2", "damping", "lead", "delay")
_MOST_POINTS = 2000


@dataclass(frozen=True)
class Estimate(Result):
    """One element. `names` says what its `values` are: the gain first, then any lags, and last the delay."""

    output: str
    input: str
    values: tuple[float, ...]
    errors: tuple[float, ...]
    """Bootstrap standard errors, for the noise, any drift and the choice of form. Twice one is a 95 % interval."""
    doubt: str
    """Why the data do not determine it; empty if they do."""
    form: str = ""
    names: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """A `plant` fitted to the step test `data`. The plant carries the `doubts`, and the models that are `plausible`."""

    plant: Transfer
    elements: tuple[Estimate, ...]
    """The estimate of each element, row by row."""
    data: StepTest
    fitted: np.ndarray
    """The model's outputs at the times of the data, with their baselines."""
    rms: np.ndarray
    """The root-mean-square error of each output, in that output's unit."""
    notes: tuple[str, ...] = ()
    """What was fitted besides the plant, such as a drift."""

    def _table(self) -> Table:
        names = [name for name in _PARAMETERS if any(name in element.names for element in self.elements)]
        rows = []
        for element in self.elements:
            estimates = zip(element.names, element.values, element.errors)
            cells = {name: f"{value:.4g} ± {error:.2g}".replace("inf", "∞") for name, value, error in estimates}
            if element.form == "none":
                del cells["delay"]
            verdict = f"no: {element.doubt}" if element.doubt else "yes"
            rows.append(
                (element.output, element.input, element.form, *(cells.get(name, "") for name in names), verdict)
            )
        headings = [name if name in ("gain", "damping") else with_unit(name, self.plant.time_unit) for name in names]
        return Table(["output", "input", "form", *headings, "determined by the data"], rows)

    def __repr__(self) -> str:
        return "\n".join([repr(self._table()), *self.data.notes, *self.notes, *self.plant.doubts])

    def _repr_html_(self) -> str:
        remarks = Table([""], [[line] for line in (*self.data.notes, *self.notes, *self.plant.doubts)])
        return self._table()._repr_html_() + remarks._repr_html_()

    def plot(self, ax: Any = None) -> "Picture":
        """Draw each fitted output over its data, and the inputs beneath.

        Parameters
        ----------
        ax
            Matplotlib axes to draw into, one for each output and one more. By default it makes a figure of its own.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from loopbook.identification import simulated_test
        >>> record = simulated_test(2 * lb.delay(3) / (10 * lb.s + 1), end=200)
        >>> lb.fit(record).plot().savefig("fit.png")
        """
        return figure(in_rows(fit_charts(self), 1), ax=ax)


def fit_charts(result: Fit) -> list[Chart]:
    """Return a chart for each output, with the fit over the data, and one for each input."""
    data, shown = result.data, slice(None, None, len(result.data.t) // _MOST_POINTS + 1)
    times, remark = without_pauses(data)
    t, t_label = times[shown], time_label(result.plant.time_unit) + remark

    def framed(title: str, values: np.ndarray, label: str) -> Chart:
        low, high = np.nanmin(values), np.nanmax(values)
        chart, padding = Chart(title), 0.1 * (high - low) or 1
        chart.axes((t[0], t[-1]), (low - padding, high + padding), t_label, label)
        return chart

    charts = []
    for name, measured, fitted in zip(data.outputs, data.y.T, result.fitted.T):
        chart = framed(name, measured, with_unit("output", data.units.get(name, "")))
        known = np.flatnonzero(np.isfinite(measured))
        known = known[:: len(known) // _MOST_POINTS + 1]
        chart.line("data", times[known], measured[known], GREY, "data", width=1)
        chart.line("fit", t, fitted[shown], GREEN, "fit", width=1.8)
        charts.append(chart)
    for name, values in zip(data.inputs, data.u.T):
        chart = framed(name, values, with_unit("input", data.units.get(name, "")))
        chart.line("input", t, values[shown], width=1.3)
        charts.append(chart)
    return charts
