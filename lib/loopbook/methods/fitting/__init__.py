"""First- and second-order models with delay, fitted to a step test."""

from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import least_squares

from loopbook.display import Result, Table, rounded
from loopbook.drawing import GREEN, GREY, Chart, figure, in_rows, time_label
from loopbook.errors import LoopbookError
from loopbook.methods.fitting.record import StepTest, simulated_test
from loopbook.model.building import delay, matrix, s
from loopbook.model.transfer import Transfer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["simulated_test"]

# Longer records are averaged down to this many rows, and busier inputs to this many moves.
_MOST_ROWS = 2000
# Below, the record's length is the unit of time, and each signal is scaled to a range of about 1.
# The formula for two lags divides by their difference, so they are kept this far apart, relatively.
_LAG_GAP = 1e-4
# The step of the central differences that give the Jacobian.
_NUDGE = 1e-4
# A search starts this far inside its bounds, as the solver needs.
_INSIDE = 1e-6
# The solver only approaches its bound of zero, so a delay under this is none.
_NO_DELAY = 1e-7
# An input that the others reproduce this closely cannot be told from them.
_SAME_MOVES = 1e-3
# Floors that keep an exact fit, or a response that the others explain entirely, from a division by zero.
_LEAST_SQUARE, _LEAST_VARIANCE, _LEAST_SINGULAR_VALUE = 1e-12, 1e-16, 1e-13


@dataclass(frozen=True)
class Estimate(Result):
    """One element: `values` and their standard `errors`, as (gain, lag, [lag2,] delay)."""

    output: str
    input: str
    values: tuple[float, ...]
    errors: tuple[float, ...]
    doubt: str
    """Why the data do not determine it; empty if they do."""


@dataclass(frozen=True, eq=False)
class Fit(Result):
    """A `plant` fitted to the step test `data`."""

    plant: Transfer
    elements: tuple[Estimate, ...]
    """The estimate of each element, row by row."""
    data: StepTest
    fitted: np.ndarray
    """The model's outputs at the times of the data."""
    rms: np.ndarray
    """The root-mean-square error of each output, in that output's unit."""

    def _table(self) -> Table:
        names = ["gain", "lag", "lag2", "delay"] if len(self.elements[0].values) == 4 else ["gain", "lag", "delay"]
        rows = [
            (
                e.output,
                e.input,
                *(f"{v:.4g} ± {d:.2g}".replace("inf", "∞") for v, d in zip(e.values, e.errors)),
                f"no: {e.doubt}" if e.doubt else "yes",
            )
            for e in self.elements
        ]
        return Table(["output", "input", *names, "determined by the data"], rows)

    def plot(self) -> "Figure":
        """Draw each fitted output over its data, and the inputs beneath.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> from loopbook.methods.fitting import simulated_test
        >>> record = simulated_test(2 * lb.delay(3) / (10 * lb.s + 1), end=200)
        >>> lb.fit(record).plot().savefig("fit.png")
        """
        return figure(in_rows(fit_charts(self), 1))


def fit_charts(result: Fit) -> list[Chart]:
    """Return a chart for each output, with the fit over the data, and one for the inputs."""
    data, shown = result.data, slice(None, None, len(result.data.t) // _MOST_ROWS + 1)
    t = data.t[shown]

    def framed(title: str, values: np.ndarray, label: str) -> Chart:
        chart, room = Chart(title), 0.1 * np.ptp(values) or 1
        chart.axes((t[0], t[-1]), (values.min() - room, values.max() + room), time_label(result.plant.time_unit), label)
        return chart

    charts = [framed(name, measured, "output") for name, measured in zip(data.outputs, data.y.T)]
    for chart, measured, fitted in zip(charts, data.y.T, result.fitted.T):
        chart.line("data", t, measured[shown], GREY, "data", width=1)
        chart.line("fit", t, fitted[shown], GREEN, "fit", width=1.8)
    inputs = framed("Inputs", data.u, "input")
    inputs.line("inputs", t, data.u[shown], label=data.inputs, width=1.3)
    return [*charts, inputs]


class _Input:
    """The moves of one input, in a record whose length is the unit of time."""

    def __init__(self, t: np.ndarray, u: np.ndarray, before: float) -> None:
        if np.count_nonzero(np.diff(u)) > _MOST_ROWS:
            edges = np.linspace(0, len(t), _MOST_ROWS, endpoint=False).astype(int)
            t, u = t[edges], np.add.reduceat(u, edges) / np.diff(edges, append=len(u))
        moves = np.diff(u, prepend=before)
        self.scale = np.abs(u - before).max() or 1.0
        self.times, self.moves = np.append(-10, t[moves != 0]), np.append(0, moves[moves != 0]) / self.scale

    def _lagged(self, t: np.ndarray, lag: float) -> np.ndarray:
        # Σ move·exp(−(t − time)/lag) over past moves, by running sums of logarithms, which cannot overflow.
        last = np.searchsorted(self.times, t, side="right") - 1
        with np.errstate(divide="ignore"):
            up, down = (
                np.logaddexp.accumulate(np.log(np.maximum(k * self.moves, 0)) + self.times / lag) for k in (1, -1)
            )
        return np.cumsum(self.moves)[last] - np.exp(up[last] - t / lag) + np.exp(down[last] - t / lag)

    def response(self, t: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """`shape` holds the logarithms of the lags, then the delay."""
        lags, t = np.sort(np.exp(shape[:-1])), t - shape[-1]
        if len(lags) == 1:
            return self._lagged(t, lags[0])
        short, long = lags[0], max(lags[1], lags[0] * (1 + _LAG_GAP))
        return (long * self._lagged(t, long) - short * self._lagged(t, short)) / (long - short)


def _basis(inputs: list[_Input], t: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """Return a column for the response to each input at a gain of 1, and a last one for the baseline."""
    return np.column_stack([*(signal.response(t, shape) for signal, shape in zip(inputs, shapes)), np.ones(len(t))])


def _misfit(basis: np.ndarray, y: np.ndarray) -> np.ndarray:
    return basis @ np.linalg.lstsq(basis, y)[0] - y


def _best_trials(responses: list[np.ndarray], y: np.ndarray, start: int, turns: list[int]) -> tuple[int, ...]:
    """Let the inputs take turns to choose the trial response that best explains what the others leave of y."""
    chosen = [start] * len(responses)
    for j in turns:
        others = [responses[i][k] for i, k in enumerate(chosen) if i != j]
        left = _misfit(np.column_stack([*others, np.ones(len(y))]), np.c_[y, responses[j].T])
        of_output, of_trials = left[:, 0], left[:, 1:]
        explained = (of_output @ of_trials) ** 2 / ((of_trials**2).sum(axis=0) + _LEAST_SQUARE)
        chosen[j] = int(explained.argmax())
    return tuple(chosen)


def _search(inputs: list[_Input], t: np.ndarray, y: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the best lags and delays. The gains and the baseline enter linearly, so they are solved for."""
    order = low.shape[1] - 1
    pairs = list(product(np.linspace(low[0, 0] + 1, 0.5, 12), [0, *np.geomspace(0.002, 0.6, 11)]))
    trials = np.array([[lag, *[max(lag - 1.5, low[0, 0])] * (order - 1), time] for lag, time in pairs])
    responses = [
        np.array([signal.response(t, np.minimum(trial, top)) for trial in trials]) for signal, top in zip(inputs, high)
    ]
    # One start can end on a bound with a small residual, so there are several: a short, a middling and a long lag,
    # each with three rounds of the inputs, forward and backward.
    forward = list(range(len(inputs))) * 3
    starts = {_best_trials(responses, y, start, turns) for start in (40, 76, 112) for turns in (forward, forward[::-1])}
    runs = [
        least_squares(
            lambda x: _misfit(_basis(inputs, t, x.reshape(low.shape)), y),
            np.clip(trials[list(chosen)], low + _INSIDE, high - _INSIDE).ravel(),
            bounds=(low.ravel(), high.ravel()),
            x_scale=np.tile([*[1] * order, 0.05], len(inputs)),
            max_nfev=80,
        )
        for chosen in sorted(starts)
    ]
    best = min(runs, key=lambda run: run.cost).x.reshape(low.shape)
    return np.c_[-np.sort(-best[:, :-1]), best[:, -1]]


def _errors(inputs: list[_Input], t: np.ndarray, y: np.ndarray, shapes: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Return the standard errors of (gain, log lags, delay), widened for residuals that are not independent."""
    basis = _basis(inputs, t, shapes)
    columns = []
    for j, (signal, shape) in enumerate(zip(inputs, shapes)):
        columns.append(basis[:, j])
        for nudge in _NUDGE * np.eye(len(shape)):
            change = signal.response(t, shape + nudge) - signal.response(t, shape - nudge)
            columns.append(gains[j] * change / (2 * _NUDGE))
    jacobian, residual = np.column_stack([*columns, basis[:, -1]]), basis @ gains - y
    energy = max(residual @ residual, _LEAST_VARIANCE * len(t))
    correlation = np.clip(residual[1:] @ residual[:-1] / energy, 0, 0.99)
    variance = energy / (len(t) - jacobian.shape[1]) * (1 + correlation) / (1 - correlation)
    _, sigma, v = np.linalg.svd(jacobian, full_matrices=False)
    sensitivity = ((v / np.maximum(sigma, _LEAST_SINGULAR_VALUE)[:, None]) ** 2).sum(axis=0)
    errors = np.sqrt(variance * sensitivity)
    return errors[:-1].reshape(len(inputs), -1)  # without the baseline's


def _doubt(gain: float, shape: np.ndarray, errors: np.ndarray, high: np.ndarray, twin: bool) -> str:
    # Two lags trade against each other and against the delay, so only a single lag is judged by its own error.
    causes = {
        "this input moves together with another": twin,
        "the record ends long before the response settles": shape[0] > 0,
        "the gain is uncertain by more than a third": errors[0] > abs(gain) / 3,
        "the delay is as long as the record allows": shape[-1] > 0.98 * high[-1],
        "the lag is uncertain by more than half": len(shape) == 2 and errors[1] > 0.5,
    }
    return next((cause for cause, applies in causes.items() if applies), "")


def _check(data: StepTest, order: int) -> None:
    needed = 5 * (order + 2) * len(data.inputs)
    if order not in (1, 2) or len(data.t) < needed or not data.t[-1] > data.t[0]:
        raise LoopbookError(f"A fit takes order 1 or 2, and at least {needed} rows spread over time.")
    if not max(np.abs(part).max() for part in (data.t, data.u, data.y)) < 1e50:
        raise LoopbookError("The record holds a number too large to compute with.")


class _Problem:
    """What the fits of all outputs share: the scaled record, the inputs that move, and the bounds on their shapes."""

    def __init__(self, data: StepTest, order: int) -> None:
        self.data, self.order = data, order
        self.length = float(data.t[-1] - data.t[0])
        self.all_times = (data.t - data.t[0]) / self.length
        every = [_Input(self.all_times, u, before) for u, before in zip(data.u.T, data.before)]
        self.moving = [j for j, signal in enumerate(every) if len(signal.times) > 1 and signal.times[1] < 1]
        if not self.moving:
            raise LoopbookError(
                "No input moves during the record. If one stepped just before the first row, give its earlier value, "
                f"such as --before {data.inputs[0]}=0 (before={{...}})."
            )
        self.inputs = [every[j] for j in self.moving]

        rows = len(data.t)
        edges = np.unique(np.linspace(0, rows, _MOST_ROWS, endpoint=False).astype(int))
        averaged = np.add.reduceat(np.c_[self.all_times, data.y], edges) / np.diff(edges, append=rows)[:, None]
        self.t, self.y = averaged[:, 0], averaged[:, 1:]

        # A lag lies between a tenth of a sample and ten records. A delay may take 80 % of the time after the input's
        # first move, and a little more, so that its bounds never meet.
        self.low = np.tile([np.log(0.1 / len(self.t))] * order + [0], (len(self.inputs), 1))
        self.high = np.array([[np.log(10)] * order + [0.8 * (1 - signal.times[1]) + 1e-5] for signal in self.inputs])

        moves = (data.u - data.before)[:, self.moving] / [signal.scale for signal in self.inputs]
        unexplained = [_misfit(np.delete(moves, j, axis=1), moves[:, j]) for j in range(len(self.inputs))]
        self.has_twin = [np.abs(rest).max() < _SAME_MOVES for rest in unexplained]

    def fit_output(self, index: int) -> tuple[list[Estimate], np.ndarray]:
        """Return one row of the plant, and its output at the times of the data."""
        output, measured = self.data.outputs[index], self.y[:, index]
        centre, size = measured.mean(), np.ptp(measured) or 1.0
        y = (measured - centre) / size
        shapes = _search(self.inputs, self.t, y, self.low, self.high)
        gains = np.linalg.lstsq(_basis(self.inputs, self.t, shapes), y)[0]
        errors = _errors(self.inputs, self.t, y, shapes, gains)

        count = self.order + 2
        row = [
            Estimate(output, name, (0.0,) * count, (np.inf,) * count, "this input never moves")
            for name in self.data.inputs
        ]
        for n, j in enumerate(self.moving):
            scale = size / self.inputs[n].scale
            lags = self.length * np.exp(shapes[n, :-1])
            dead_time = self.length * shapes[n, -1] if shapes[n, -1] > _NO_DELAY else 0.0
            values = tuple(rounded(value, 6) for value in np.array([gains[n] * scale, *lags, dead_time]))
            spread = errors[n] * [scale, *lags, self.length]
            doubt = _doubt(gains[n], shapes[n], errors[n], self.high[n], self.has_twin[n])
            row[j] = Estimate(output, self.data.inputs[j], values, tuple(spread.tolist()), doubt)
        return row, centre + size * _basis(self.inputs, self.all_times, shapes) @ gains


def fit(data: StepTest, order: int = 1) -> Fit:
    """Fit gain · exp(−delay·s)/(lag·s + 1), with a second lag if `order` is 2, from every input to every output.

    Parameters
    ----------
    data
        A record from `read_step_test` or `simulated_test`. The plant must start at rest. An input that never moves
        gets zero elements, flagged like any other in doubt.
    order
        The number of lags in each element: 1 or 2.

    Returns
    -------
    Fit
        The `plant`, and its `elements` with their standard errors and any doubt. Lags and delays are in the record's
        time unit.

    Examples
    --------
    >>> from loopbook.methods.fitting import simulated_test
    >>> record = simulated_test(2 * lb.delay(3) / (10 * lb.s + 1), end=200, noise=0.001)
    >>> gain, lag, delay = lb.fit(record).elements[0].values
    >>> round(gain, 1), round(lag, 1), round(delay, 1)
    (2.0, 10.0, 3.0)
    """
    _check(data, order)
    problem = _Problem(data, order)
    cells, estimates, responses = [], [], []
    for index in range(len(data.outputs)):
        row, response = problem.fit_output(index)
        estimates += row
        cells.append([_element(*estimate.values) for estimate in row])
        responses.append(response)
    plant = matrix(cells, inputs=data.inputs, outputs=data.outputs, time_unit=data.time_unit)
    fitted = np.array(responses).T
    rms = np.sqrt(((fitted - data.y) ** 2).mean(axis=0))
    return Fit(plant, tuple(estimates), data, fitted, rms)


def _element(gain: float, *times: float) -> Transfer:
    model = gain * delay(times[-1])
    for lag in times[:-1]:
        model = model / (lag * s + 1)
    return model
