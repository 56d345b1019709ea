"""The one model type: an immutable matrix whose elements are sums of delayed rational terms."""

import numbers
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from loopbook.errors import LoopbookError, finite
from loopbook.model import elements, notation, term
from loopbook.model.dynamics import Dynamics, hidden_modes
from loopbook.model.poles import Mode
from loopbook.model.propagation import carries_doubts
from loopbook.model.properties import combined_states, has_delays, is_diagram, is_dynamic, states_in_series
from loopbook.model.term import Element, Term

MAX_POWER = 50


@dataclass(frozen=True, repr=False)
class Transfer(Dynamics):
    """A transfer matrix with delays. Build one from `s` and `delay`, or with `matrix`, `diag`, `ss`, `pid` or `load`.

    `+ - * / **` work element by element with numbers and 1 × 1 models, `@` connects in series, and `G[rows,
    columns]` selects or reorders. With `*`, a factor that stands above and below the line cancels, as on paper. With
    `@`, its mode still counts.

    Attributes
    ----------
    shape
        (outputs, inputs).
    name, time_unit, inputs, outputs
        Labels, which `matrix` sets.
    input_spans, output_spans
        The width of each signal's range, as `matrix` sets them, or empty if they are not stated. `tune` weighs the
        signals by them.
    disturbance
        The model from the disturbances to the outputs, or None.
    period
        The sampling period of a sampled model, which is a function of z; else None.
    notes
        What a design method says of the model that it made, in sentences. They are shown beneath it.
    doubts, plausible
        For a model that comes from `fit`: what the record leaves open, in sentences, and other models that it cannot
        rule out. Both follow the model through arithmetic, selection, sampling and files. Else they are empty.

    Examples
    --------
    >>> G = lb.load("wood-berry")
    >>> G[1, 0]
    6.6 exp(-7 s) / (10.9 s + 1)
    """

    name: str = ""
    time_unit: str = ""
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    disturbance: "Transfer | None" = None
    input_spans: tuple[float, ...] = ()
    output_spans: tuple[float, ...] = ()
    # It is no argument, so a model that is derived from this one starts without.
    notes: tuple[str, ...] = field(default=(), init=False, compare=False)

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **options: Any) -> "Transfer | bool":
        """Answer for NumPy, which calls this for `array @ model`, `array == model` and `np.exp(model)` alike."""
        name = function.__name__
        if name == "equal":
            return False
        if name == "not_equal":
            return True
        # `array *= model` brings the option "out". The result is a new model all the same.
        is_plain_call = method == "__call__" and set(options) <= {"out"}
        if name not in _OPERATORS or not is_plain_call:
            raise NotANumber(f"np.{name} {_CURE}")
        first, *others = operands
        return _OPERATORS[name](as_model(first), *others)

    def __float__(self) -> float:
        raise NotANumber(f"A function of numbers, such as math.exp, {_CURE}")

    def __post_init__(self) -> None:
        for label, letter, count in (("outputs", "y", self.shape[0]), ("inputs", "u", self.shape[1])):
            if not getattr(self, label):
                object.__setattr__(self, label, notation.numbered(letter, count))

    @property
    def doubts(self) -> tuple[str, ...]:
        """What the record from which it was fitted leaves open."""
        return self._doubts.sentences if self._doubts else ()

    @property
    def plausible(self) -> "tuple[Transfer, ...]":
        """Other models which that record cannot rule out."""
        return self._doubts.models if self._doubts else ()

    @cached_property
    def _hash(self) -> int:
        return hash(self._rows)

    def __hash__(self) -> int:
        return self._hash

    def __call__(self, s: Any) -> np.ndarray:
        """Evaluate the model.

        Parameters
        ----------
        s
            A complex number or an array of them, such as `1j * w`. For a sampled model it is z.

        Returns
        -------
        ndarray
            Complex, of shape (*s.shape, outputs, inputs).

        Examples
        --------
        >>> lb.load("wood-berry")(0).real.round(1)
        array([[ 12.8, -18.9],
               [  6.6, -19.4]])
        """
        try:
            points = np.asarray(s, dtype=complex)
        except (TypeError, ValueError):
            raise LoopbookError("A model is evaluated at a number or an array of them, such as G(1j * w).") from None
        return self._values(points.ravel()).reshape(points.shape + self.shape)

    @carries_doubts
    def __getitem__(self, key: tuple[Any, Any]) -> "Transfer":
        """Select or reorder outputs and inputs: G[0, 1], G[:, [1, 0]]."""
        try:
            rows, columns = (_indices(count, part) for count, part in zip(self.shape, key, strict=True))
        except (IndexError, TypeError, ValueError):
            rows = columns = []
        if not rows or not columns:
            raise LoopbookError(f"{key!r} is no [output, input] of a {size(self)} model. Counting starts at 0.")
        return replace(
            self,
            **self._select(rows, columns),
            outputs=tuple(self.outputs[i] for i in rows),
            inputs=tuple(self.inputs[j] for j in columns),
            output_spans=self.output_spans and tuple(self.output_spans[i] for i in rows),
            input_spans=self.input_spans and tuple(self.input_spans[j] for j in columns),
            disturbance=self.disturbance and self.disturbance[rows, :],
        )

    __iter__ = None  # without this, Python would iterate through __getitem__

    @carries_doubts
    def _elementwise(self, other: Any, operation: Callable[[Element, Element], Element], verb: str) -> "Transfer":
        other = as_model(other)
        if (1, 1) not in (self.shape, other.shape) and (verb != "add" or self.shape != other.shape):
            cure = "" if verb == "add" else " Connect matrices in series with @."
            raise LoopbookError(f"Cannot {verb} a {size(self)} and a {size(other)} model.{cure}")
        main = main_operand(self, other)
        rows = tuple(
            tuple(operation(self._broadcast(i, j), other._broadcast(i, j)) for j in range(main.shape[1]))
            for i in range(main.shape[0])
        )
        result = replace(main, _rows=rows, period=common_period([self, other]), _parts=(), _states=None)
        if not (self._parts or other._parts):
            return result
        # An operand may hide modes, so the result remembers both. A divisor's zeros become poles.
        second = _inverse_without_delay(other) if verb == "divide" else other
        parts: list[Dynamics | Mode] = []
        for operand in (self, second):
            acts_on_each_channel = verb != "add" and operand.shape == (1, 1)
            parts += [operand] * (min(main.shape) if acts_on_each_channel else 1)
        if verb == "divide":
            parts += hidden_modes(other)
        divides_by_a_delay = verb == "divide" and has_delays(other)
        states = None if divides_by_a_delay else combined_states(self, second, adding=verb == "add")
        return replace(result, _parts=tuple(parts), _states=states)

    def _broadcast(self, i: int, j: int) -> Element:
        return self._rows[0][0] if self.shape == (1, 1) else self._rows[i][j]

    def __add__(self, other: Any) -> "Transfer":
        return self._elementwise(other, lambda a, b: term.add(a + b), "add")

    def __mul__(self, other: Any) -> "Transfer":
        return self._elementwise(other, term.multiply, "multiply")

    def __truediv__(self, other: Any) -> "Transfer":
        other = as_model(other)
        if other.shape != (1, 1):
            raise LoopbookError("Cannot divide by a matrix. Divide by a number or a 1 × 1 model.")
        return self._elementwise(other, lambda a, b: elements.divide(a, b, bool(other.period)), "divide")

    def __radd__(self, other: Any) -> "Transfer":
        return as_model(other) + self

    def __rmul__(self, other: Any) -> "Transfer":
        return as_model(other) * self

    def __rtruediv__(self, other: Any) -> "Transfer":
        return as_model(other) / self

    def __neg__(self) -> "Transfer":
        return self * -1

    def __pos__(self) -> "Transfer":
        return self

    def __sub__(self, other: Any) -> "Transfer":
        return self + -as_model(other)

    def __rsub__(self, other: Any) -> "Transfer":
        return -self + other

    def __pow__(self, exponent: int) -> "Transfer":
        if finite(exponent, "A power") % 1 or abs(exponent) > MAX_POWER or self.shape != (1, 1):
            raise LoopbookError(f"Only a 1 × 1 model has powers, and they are whole numbers up to {MAX_POWER}.")
        product = as_model(1)
        for _ in range(abs(int(exponent))):
            product = product * self
        return product if exponent >= 0 else 1 / product

    def __xor__(self, exponent: Any) -> "Transfer":
        raise NotANumber("In Python, ^ is no power. Write s**2.")

    def __rpow__(self, base: Any) -> "Transfer":
        raise NotANumber(f"An exponent {_CURE}")

    @carries_doubts
    def __matmul__(self, other: Any) -> "Transfer":
        """Connect in series, `other` first. A pole that one cancels in the other still counts."""
        other = as_model(other)
        common = self._series_fields(other)
        rows = tuple(
            tuple(term.add(t for a, b in zip(row, col) for t in term.multiply(a, b)) for col in zip(*other._rows))
            for row in self._rows
        )
        return Transfer(rows, _states=states_in_series(self, other), **common)

    def _series_fields(self, before: "Transfer") -> dict[str, Any]:
        """Return the labels and the parts of `self @ before`."""
        if self.shape[1] != before.shape[0]:
            raise LoopbookError(
                f"Cannot connect a {size(self)} model after a {size(before)} one: "
                f"it takes {self.shape[1]} inputs and would get {before.shape[0]}."
            )
        return {
            "name": self.name,
            "outputs": self.outputs,
            "output_spans": self.output_spans,
            "inputs": before.inputs,
            "input_spans": before.input_spans,
            "time_unit": self.time_unit or before.time_unit,
            "period": common_period([self, before]),
            "disturbance": self.disturbance or (before.disturbance and self @ before.disturbance),
            "_parts": (self, before),
        }

    @staticmethod
    def _of_elements(cells: "list[list[Transfer]]") -> "Transfer":
        """Return the matrix of these 1 × 1 models."""
        flat = [cell for row in cells for cell in row]
        built = Transfer(tuple(tuple(cell._rows[0][0] for cell in row) for row in cells), period=common_period(flat))
        if len(flat) == 1:
            return replace(built, _parts=flat[0]._parts, _states=flat[0]._states)
        hidden = [mode for cell in flat if cell._parts for mode in hidden_modes(cell)]
        return replace(built, _parts=(built, *hidden)) if hidden else built

    def __rmatmul__(self, other: Any) -> "Transfer":
        return as_model(other) @ self

    def __repr__(self) -> str:
        return "\n".join([self._to_text(), *self.notes])

    def _to_text(self) -> str:
        cells = [[notation.as_text(e, "z" if self.period else "s") for e in row] for row in self._rows]
        return cells[0][0] if self.shape == (1, 1) else "[" + ",\n ".join(f"[{', '.join(r)}]" for r in cells) + "]"

    def to_latex(self, digits: int = 5) -> str:
        """Return the model as a LaTeX formula, which needs the package amsmath.

        Parameters
        ----------
        digits
            The significant digits of each number. An element of over 20 numbers is summed up in words.

        Returns
        -------
        str

        Examples
        --------
        >>> print((12.8 * lb.delay(1) / (16.7 * lb.s + 1)).to_latex())
        \\dfrac{12.8 e^{-s}}{16.7 s + 1}
        """
        return notation.matrix_as_latex(self._rows, "z" if self.period else "s", digits)

    def _repr_latex_(self) -> str:
        return " ".join([f"$${self.to_latex()}$$", *self.notes])


ONE: Element = (Term(1.0),)
_OPERATORS: dict[str, Callable[..., Transfer]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "matmul": operator.matmul,
    "negative": operator.neg,
}


class NotANumber(LoopbookError, TypeError):
    """A model was given to a function of numbers."""


_CURE = "does not take a model. For the delay exp(−2 s), write lb.delay(2). For a model's values, call it: G(1j * w)."


def main_operand(first: Transfer, second: Transfer) -> Transfer:
    """Return the operand whose labels a result takes: a matrix, or else one with a name, or else one with dynamics."""
    for is_preferred in (lambda model: model.shape != (1, 1), lambda model: bool(model.name), is_dynamic):
        if is_preferred(first) != is_preferred(second):
            return first if is_preferred(first) else second
    return first


def _inverse_without_delay(model: Transfer) -> Transfer:
    undelayed = tuple(replace(t, delay=0.0) for t in model._rows[0][0])
    return Transfer(((elements.divide(ONE, undelayed, bool(model.period)),),))


def _indices(count: int, key: Any) -> list[int]:
    """Return what a number, a slice, a list or a tuple such as a pairing picks out."""
    return np.atleast_1d(np.arange(count)[list(key) if isinstance(key, tuple) else key]).tolist()


def size(model: Transfer) -> str:
    return "{} × {}".format(*model.shape)


def common_period(models: Sequence[Transfer]) -> float | None:
    """Return the sampling period that the models share. A constant fits any."""
    if not any(model.period for model in models):
        return None
    periods = {model.period for model in models if model.period or is_dynamic(model)}
    if len(periods) > 1:
        raise LoopbookError(
            "Cannot combine sampled and continuous models, or two sampling periods. "
            "Use sample(plant, period) and tustin(controller, period) with one period."
        )
    return periods.pop()


def as_model(value: Any) -> Transfer:
    """Accept a model, a number or a nested list or array of them."""
    if isinstance(value, Transfer):
        return value
    if isinstance(value, float | int | numbers.Number):
        return Transfer(((term.term(finite(value, "A gain")),),))
    for package, name, cure in (("control", "python-control", "from_control"), ("scipy.signal", "SciPy", "from_scipy")):
        if f"{type(value).__module__}.".startswith(f"{package}."):
            raise LoopbookError(f"This is a {type(value).__name__} of {name}. Convert it first: lb.{cure}(system).")
    if hasattr(value, "loop") or hasattr(value, "controller"):
        part = ".loop.controller" if hasattr(value, "loop") else ".controller"
        raise LoopbookError(f"This is a {type(value).__name__}, not a model. For its controller, add {part}.")
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return as_model(value.item())
    return assemble(value)


def square(plant: Any, method: str) -> Transfer:
    """Return the plant, or say that `method` needs it square."""
    model = as_model(plant)
    if model.shape[0] != model.shape[1]:
        raise LoopbookError(
            f"{method} needs a square plant, and this one is {size(model)}. "
            "Choose as many inputs as outputs, such as G[[0, 1], [0, 1]]."
        )
    return model


@carries_doubts
def assemble(rows: Any) -> Transfer:
    """Return the matrix of these numbers and 1 × 1 models."""
    if isinstance(rows, np.ndarray):
        rows = rows.tolist()
    if (
        not isinstance(rows, list | tuple)
        or not rows
        or not all(isinstance(r, list | tuple | np.ndarray) for r in rows)
    ):
        raise LoopbookError(f"Expected a model, a number or a list of rows such as [[g, 0], [0, g]], not {rows!r:.60}.")
    if len({len(row) for row in rows}) > 1 or not len(rows[0]):
        raise LoopbookError(f"The rows have {', '.join(str(len(r)) for r in rows)} elements. Write 0 for an empty one.")
    cells = [[as_model(cell) for cell in row] for row in rows]
    flat = [cell for row in cells for cell in row]
    if any(cell.shape != (1, 1) for cell in flat):
        raise LoopbookError("Each element of a matrix must be a number or a 1 × 1 model.")
    most_general = max(flat, key=is_diagram)
    return most_general._of_elements(cells)
