"""The time response of a block diagram."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from loopbook.analysis.equations import Wiring, no_such_name, nodes_of
from loopbook.analysis.loop import TOLERANCE, TOLERANCE_WITH_LIMITS
from loopbook.analysis.response import checked_steps, checked_times
from loopbook.display import Result, Table
from loopbook.drawing import Chart, figure, in_rows, span, time_label
from loopbook.errors import LoopbookError, naming
from loopbook.numerics import ClosedGraph, Event, Inputs, Network, response_of_graph, run_network

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_CHARTS = 12


def _are_steps(given: Any) -> bool:
    """Steps are a list of tuples, and a record is an array. A list of lists could be either."""
    if not isinstance(given, list | tuple):
        return False
    if isinstance(given, tuple) or any(isinstance(entry, list) for entry in given):
        raise LoopbookError("Give steps as a list of tuples, such as [(0, 0, 1.0)], and a record as an array.")
    return all(isinstance(entry, tuple) for entry in given)


def _checked_record(given: Any, t: np.ndarray, channels: int) -> np.ndarray:
    try:
        values = np.asarray(given)
    except ValueError:
        values = np.array(None)
    values = values[:, None] if values.ndim == 1 else values
    if values.dtype.kind not in "biuf" or values.shape != (len(t), channels):
        raise LoopbookError(
            f"A record is an array of numbers, with a row for each time and a column for each channel: "
            f"{(len(t), channels)}, not {values.shape}. Steps are a list of (time, channel, size)."
        )
    if len(bad := np.flatnonzero(~np.isfinite(values).all(axis=1))):
        raise LoopbookError(f"The record is not a finite number at t = {t[bad[0]]:g}. Fill that gap first.")
    if (np.diff(t) <= 0).any():
        raise LoopbookError("With a record, the times must rise.")
    return values.astype(float)


def _steps_and_records(wiring: Wiring, inputs: Any, t: np.ndarray) -> tuple[list[Event], dict[int, np.ndarray]]:
    """Return the steps, whose channels are nodes, and each recorded node's change from its first value."""
    if not isinstance(inputs, Mapping):
        raise LoopbookError('Give the inputs by name, such as {"r": [(0, 0, 1.0)]}.')
    events, records = [], {}
    for name, given in inputs.items():
        if name not in wiring.inputs:
            raise no_such_name(name, "input", wiring.inputs)
        nodes = wiring.nodes[name]
        with naming(f"Input {name!r}"):
            if _are_steps(given):
                events += [(time, nodes[i], size) for time, i, size in checked_steps(given, "steps", len(nodes))]
                continue
            for node, values in zip(nodes, _checked_record(given, t, len(nodes)).T):
                events.append((t[0], node, values[0]))
                records[node] = values - values[0]
    return events, records


def _as_inputs(events: list[Event], records: dict[int, np.ndarray], t: np.ndarray) -> Inputs:
    nodes = list(dict.fromkeys([*records, *(node for _, node, _ in events)]))
    steps = [(time, nodes.index(node), np.array([size])) for time, node, size in events]
    if not records:
        return Inputs(nodes, steps)

    def curve(times: np.ndarray) -> np.ndarray:
        return np.column_stack([np.interp(times, t, values) for values in records.values()])

    slopes = np.pad(np.diff(list(records.values())) / np.diff(t), ((0, 0), (1, 1)))
    is_corner = ~np.isclose(slopes[:, 1:], slopes[:, :-1], rtol=1e-9, atol=0).all(axis=0)
    return Inputs(nodes, steps, curve=curve, corners=t[is_corner].tolist())


class DiagramResponse(Mapping[str, np.ndarray], Result):
    """The signals of a diagram by name, at the times `t`. Each has the shape (times, channels)."""

    def __init__(self, wiring: Wiring, closed: ClosedGraph, inputs: Any, t: Any, tolerance: float | None) -> None:
        self.t, self._wiring, self._closed = checked_times(t), wiring, closed
        self._events, records = _steps_and_records(wiring, inputs, self.t)
        self._values: dict[str, np.ndarray] = {}
        needs_stepping = bool(records or wiring.saturations)
        default = TOLERANCE_WITH_LIMITS if needs_stepping else TOLERANCE
        self._tolerance = default if tolerance is None else tolerance
        if needs_stepping:
            self._step_through(_as_inputs(self._events, records, self.t))

    def _step_through(self, inputs: Inputs) -> None:
        # The named signals are the graph's first nodes.
        count = sum(map(len, self._wiring.nodes.values()))
        network = Network(self._wiring.graph, range(count), self._wiring.saturations)
        values = run_network(network, inputs, float(self.t.max()), self._tolerance)[0].at(self.t)
        self._values = {name: values[:, nodes, 0] for name, nodes in self._wiring.nodes.items()}

    def __getitem__(self, signal: str) -> np.ndarray:
        nodes = nodes_of(self._wiring, signal)
        if signal not in self._values:  # without limits, each signal is computed when it is first asked for
            self._values[signal] = response_of_graph(self._closed, self._events, nodes, self.t, self._tolerance)
        return self._values[signal]

    def __contains__(self, signal: object) -> bool:
        return signal in self._wiring.nodes

    def __iter__(self) -> Iterator[str]:
        return iter(self._wiring.nodes)

    def __len__(self) -> int:
        return len(self._wiring.nodes)

    def plot(self, signals: Sequence[str] | None = None, ax: Any = None) -> "Figure":
        """Draw each signal in a chart of its own.

        Parameters
        ----------
        signals
            Their names. By default all, if they are no more than 12.
        ax
            Matplotlib axes to draw into, one for each signal. By default it makes a figure of its own.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> diagram = lb.Diagram({"e": {"r": 1, "y": -1}, "y": {"e": 0.5 * lb.delay(1) / lb.s}})
        >>> diagram.simulate({"r": [(0, 0, 1)]}, np.linspace(0, 20, 201)).plot(["y", "e"]).savefig("run.png")
        """
        names = [signals] if isinstance(signals, str) else list(signals or self)
        if len(names) > _MAX_CHARTS:
            raise LoopbookError(f"Name up to {_MAX_CHARTS} signals to draw, such as plot({names[:2]}).")
        if np.ptp(self.t) == 0:
            raise LoopbookError("A plot needs more than one time. Ask for many, such as np.linspace(0, 100, 501).")
        return figure(in_rows([self._chart(name) for name in names], 2), "", ax)

    def _chart(self, name: str) -> Chart:
        order = np.argsort(self.t, kind="stable")
        chart, t, values = Chart(f"Signal {name}"), self.t[order], self[name][order]
        chart.axes((t[0], t[-1]), span(values), time_label(self._wiring.time_unit), name)
        if self._wiring.graph.period:  # each value is held until the next
            t, values = np.repeat(t, 2)[1:], np.repeat(values, 2, axis=0)[:-1]
        channels = values.shape[1]
        chart.curves("values", t, values, [f"{name}{i + 1}" for i in range(channels)] if channels > 1 else [""])
        return chart

    def _table(self) -> Table:
        last = self.t.argmax()
        rows = [(name, values.min(axis=0), values.max(axis=0), values[last]) for name, values in self.items()]
        return Table(["signal", "lowest", "highest", f"at t = {self.t[last]:g}"], rows)

    def __repr__(self) -> str:
        return repr(self._table())
