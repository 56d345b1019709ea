"""First- and second-order models with delay, fitted to a step test."""

from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import least_squares

from loopbook.analysis.frequency import step
from loopbook.display import Result, Table, rounded
from loopbook.drawing import GREEN, GREY, Chart, figure, in_rows, time_label
from loopbook.errors import LoopbookError
from loopbook.model.building import delay, matrix, s
from loopbook.model.transfer import Transfer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["simulated_test"]

MAX_SIGNALS = 20
# Longer records are averaged down to this many rows, and busier inputs to this many moves.
_MOST_ROWS = 2000


@dataclass(frozen=True, eq=False)
class StepTest(Result):
    """Inputs `u` and outputs `y`, a column each, at the times `t`. The plant rested at the inputs `before`."""

    t: np.ndarray
    u: np.ndarray
    y: np.ndarray
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    before: np.ndarray
    time_unit: str = ""


def simulated_test(plant: Transfer, end: float, noise: float = 0.01, seed: int = 0) -> StepTest:
    """Return a simulated record: each input steps up and back, on uneven samples. `noise` is relative to the output."""
    rng, count = np.random.default_rng(seed), plant.shape[1]
    t = end * (np.arange(500) + rng.uniform(0, 0.5, 500)) / 500
    u, y = np.full((500, count), 40.0), np.zeros((500, plant.shape[0]))
    for n, row in enumerate(15 + np.arange(2 * count) * 440 // (2 * count)):
        size = 1 if n < count else -1
        u[row:, n % count] += size
        y[row:] += size * step(plant, t[row:] - t[row])[:, :, n % count]
    y += 50 + noise * np.ptp(y, axis=0) * rng.normal(size=y.shape)
    return StepTest(t, u, y, plant.inputs, plant.outputs, u[0], plant.time_unit)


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
    plant: Transfer
    elements: tuple[Estimate, ...]
    data: StepTest
    fitted: np.ndarray
    """The model's outputs at the times of the data."""
    rms: np.ndarray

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
        short, long = lags[0], max(lags[1], lags[0] * (1 + 1e-4))
        return (long * self._lagged(t, long) - short * self._lagged(t, short)) / (long - short)


def _basis(inputs: list[_Input], t: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    return np.column_stack([*(own.response(t, shape) for own, shape in zip(inputs, shapes)), np.ones(len(t))])


def _misfit(basis: np.ndarray, y: np.ndarray) -> np.ndarray:
    return basis @ np.linalg.lstsq(basis, y)[0] - y


def _search(inputs: list[_Input], t: np.ndarray, y: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the best lags and delays. The gains and the baseline enter linearly, so they are solved for."""
    order = low.shape[1] - 1
    pairs = list(product(np.linspace(low[0, 0] + 1, 0.5, 12), [0, *np.geomspace(0.002, 0.6, 11)]))
    trials = np.array([[lag, *[max(lag - 1.5, low[0, 0])] * (order - 1), time] for lag, time in pairs])
    banks = [np.array([own.response(t, np.minimum(trial, top)) for trial in trials]) for own, top in zip(inputs, high)]
    results = []
    # One start can end on a bound with a small residual, so there are several.
    for start, turn in product((40, 76, 112), (1, -1)):
        chosen = [start] * len(inputs)
        for j in list(range(len(inputs)))[::turn] * 3:
            rest = np.column_stack([*(banks[i][k] for i, k in enumerate(chosen) if i != j), np.ones(len(t))])
            left = _misfit(rest, np.c_[y, banks[j].T])
            chosen[j] = int(((left[:, 0] @ left[:, 1:]) ** 2 / ((left[:, 1:] ** 2).sum(axis=0) + 1e-12)).argmax())
        results.append(tuple(chosen))
    runs = [
        least_squares(
            lambda x: _misfit(_basis(inputs, t, x.reshape(low.shape)), y),
            np.clip(trials[list(chosen)], low + 1e-6, high - 1e-6).ravel(),
            bounds=(low.ravel(), high.ravel()),
            x_scale=np.tile([*[1] * order, 0.05], len(inputs)),
            max_nfev=80,
        )
        for chosen in sorted(set(results))
    ]
    best = min(runs, key=lambda run: run.cost).x.reshape(low.shape)
    return np.c_[-np.sort(-best[:, :-1]), best[:, -1]]


def _errors(inputs: list[_Input], t: np.ndarray, y: np.ndarray, shapes: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Return the standard errors of (gain, log lags, delay), widened for residuals that are not independent."""
    basis = _basis(inputs, t, shapes)
    columns = []
    for j, (own, shape) in enumerate(zip(inputs, shapes)):
        steps = 1e-4 * np.eye(len(shape))
        columns += [
            basis[:, j],
            *(gains[j] * (own.response(t, shape + h) - own.response(t, shape - h)) / 2e-4 for h in steps),
        ]
    jacobian, residual = np.column_stack([*columns, basis[:, -1]]), basis @ gains - y
    energy = max(residual @ residual, 1e-16 * len(t))
    likeness = np.clip(residual[1:] @ residual[:-1] / energy, 0, 0.99)
    variance = energy / (len(t) - jacobian.shape[1]) * (1 + likeness) / (1 - likeness)
    _, sigma, v = np.linalg.svd(jacobian, full_matrices=False)
    return np.sqrt(variance * ((v / np.maximum(sigma, 1e-13)[:, None]) ** 2).sum(axis=0))[:-1].reshape(len(inputs), -1)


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


def fit(data: StepTest, order: int = 1) -> Fit:
    """Fit gain · exp(−delay·s)/(lag·s + 1), with a second lag if `order` is 2, from every input to every output.

    The plant must start at rest. An input that never moves gets zero elements, flagged like any other in doubt.
    """
    needed = 5 * (order + 2) * len(data.inputs)
    if order not in (1, 2) or len(data.t) < needed or not data.t[-1] > data.t[0]:
        raise LoopbookError(f"A fit takes order 1 or 2, and at least {needed} rows spread over time.")
    if not max(np.abs(part).max() for part in (data.t, data.u, data.y)) < 1e50:
        raise LoopbookError("The record holds a number too large to compute with.")
    length = float(data.t[-1] - data.t[0])
    whole = (data.t - data.t[0]) / length
    every = [_Input(whole, u, before) for u, before in zip(data.u.T, data.before)]
    moving = [j for j, own in enumerate(every) if len(own.times) > 1 and own.times[1] < 1]
    if not moving:
        raise LoopbookError(
            "No input moves during the record. If one stepped just before the first row, give its earlier value, "
            f"such as --before {data.inputs[0]}=0 (before={{...}})."
        )
    edges = np.unique(np.linspace(0, len(whole), _MOST_ROWS, endpoint=False).astype(int))
    thinned = np.add.reduceat(np.c_[whole, data.y], edges) / np.diff(edges, append=len(whole))[:, None]
    t, inputs = thinned[:, 0], [every[j] for j in moving]
    low = np.tile([*[np.log(0.1 / len(t))] * order, 0], (len(inputs), 1))
    high = np.array([[*[np.log(10)] * order, 0.8 * (1 - own.times[1]) + 1e-5] for own in inputs])
    moves = (data.u - data.before)[:, moving] / [own.scale for own in inputs]
    twins = [np.abs(_misfit(np.delete(moves, j, axis=1), moves[:, j])).max() < 1e-3 for j in range(len(moving))]
    cells, estimates, fitted = [], [], []
    for output, y in zip(data.outputs, thinned[:, 1:].T):
        centre, size = y.mean(), np.ptp(y) or 1.0
        shapes = _search(inputs, t, (y - centre) / size, low, high)
        gains = np.linalg.lstsq(_basis(inputs, t, shapes), (y - centre) / size)[0]
        errors = _errors(inputs, t, (y - centre) / size, shapes, gains)
        fitted.append(centre + size * _basis(inputs, whole, shapes) @ gains)
        row = [
            Estimate(output, name, (0.0,) * (order + 2), (np.inf,) * (order + 2), "this input never moves")
            for name in data.inputs
        ]
        for n, j in enumerate(moving):
            lags, scale = length * np.exp(shapes[n, :-1]), size / inputs[n].scale
            values = np.array([gains[n] * scale, *lags, length * shapes[n, -1] * (shapes[n, -1] > 1e-7)])
            doubt = _doubt(gains[n], shapes[n], errors[n], high[n], twins[n])
            spread = errors[n] * [scale, *lags, length]
            row[j] = Estimate(
                output, data.inputs[j], tuple(rounded(v, 6) for v in values), tuple(spread.tolist()), doubt
            )
        estimates += row
        cells.append([_element(*e.values) for e in row])
    plant = matrix(cells, inputs=data.inputs, outputs=data.outputs, time_unit=data.time_unit)
    model = np.array(fitted).T
    return Fit(plant, tuple(estimates), data, model, np.sqrt(((model - data.y) ** 2).mean(axis=0)))


def _element(gain: float, *times: float) -> Transfer:
    model = gain * delay(times[-1])
    for lag in times[:-1]:
        model = model / (lag * s + 1)
    return model
