"""The one model type: an immutable matrix whose elements are sums of delayed rational terms."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from loopbook.errors import LoopbookError, finite
from loopbook.model import notation, term
from loopbook.model.bank import Bank
from loopbook.model.poles import Mode, modes
from loopbook.model.polynomial import SAME_POLE
from loopbook.model.term import Element, Term

MAX_POWER = 50


@dataclass(frozen=True, repr=False)
class Transfer:
    """A transfer matrix. Build one from `s` and `delay`, or with `matrix`, `diag`, `ss`, `pid` or `load`.

    `+ - * / **` work element by element with numbers and 1 × 1 models; `@` connects in series.
    A sampled model has a `period` and is a function of z.
    """

    _rows: tuple[tuple[Element, ...], ...]
    name: str = ""
    time_unit: str = ""
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    disturbance: "Transfer | None" = None
    period: float | None = None
    # What the model was connected from, or its states' modes: a mode that the transfer matrix hides still counts.
    _parts: "tuple[Transfer | Mode, ...]" = ()

    __array_ufunc__ = None  # lets `array @ model` reach __rmatmul__

    def __post_init__(self) -> None:
        for label, letter, count in (("outputs", "y", self.shape[0]), ("inputs", "u", self.shape[1])):
            if not getattr(self, label):
                object.__setattr__(self, label, tuple(f"{letter}{i + 1}" for i in range(count)))

    @cached_property
    def shape(self) -> tuple[int, int]:
        """(outputs, inputs)."""
        return len(self._rows), len(self._rows[0])

    @cached_property
    def _hash(self) -> int:
        return hash(self._rows)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _bank(self) -> Bank:
        return Bank.of(self._rows)

    @cached_property
    def _known_modes(self) -> dict[float, list[Mode]]:
        return {}

    def _modes(self, right_of: float = -math.inf) -> list[Mode]:
        if right_of not in self._known_modes:
            found = [] if self._parts else modes(self._rows, right_of)
            for part in self._parts:
                if isinstance(part, Transfer):
                    found += part._modes(right_of)
                elif part.pole.real >= right_of:
                    found.append(part)
            self._known_modes[right_of] = found
        return self._known_modes[right_of]

    def poles(self) -> np.ndarray:
        """Return the poles, rightmost first. One that several elements share counts as often as it needs states."""
        found = [mode.pole for mode in self._modes() for _ in range(mode.degree)]
        return np.array(sorted(found, key=lambda p: (-p.real, -p.imag)), complex)

    def __call__(self, s: Any) -> np.ndarray:
        """Evaluate at complex s (z, if sampled). The result has shape (*s.shape, outputs, inputs)."""
        try:
            points = np.asarray(s, dtype=complex)
        except (TypeError, ValueError):
            raise LoopbookError("A model is evaluated at a number or an array of them, such as G(1j * w).") from None
        flat = points.ravel()
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            values = self._bank(flat).copy(order="K")
        if not np.isfinite(values).all():
            for k, i, j in np.argwhere(~np.isfinite(values)):
                if (np.abs(self._bank.all_poles - flat[k]) <= SAME_POLE * abs(flat[k])).any():
                    values[k, i, j] = _limit(self._rows[i][j], flat[k])
        return values.reshape(points.shape + self.shape)

    def __getitem__(self, key: tuple[Any, Any]) -> "Transfer":
        """Select or reorder outputs and inputs: G[0, 1], G[:, [1, 0]]."""
        try:
            rows, columns = (np.atleast_1d(np.arange(n)[k]).tolist() for n, k in zip(self.shape, key, strict=True))
        except (IndexError, TypeError, ValueError):
            rows = columns = []
        if not rows or not columns:
            raise LoopbookError(f"{key!r} is no [output, input] of a {size(self)} model. Counting starts at 0.")
        whole = (sorted(rows), sorted(columns)) == tuple(list(range(n)) for n in self.shape)
        return replace(
            self,
            _rows=tuple(tuple(self._rows[i][j] for j in columns) for i in rows),
            outputs=tuple(self.outputs[i] for i in rows),
            inputs=tuple(self.inputs[j] for j in columns),
            disturbance=self.disturbance and self.disturbance[rows, :],
            _parts=self._parts if whole else (),
        )

    __iter__ = None  # without this, Python would iterate through __getitem__

    def _elementwise(self, other: Any, operation: Callable[[Element, Element], Element], verb: str) -> "Transfer":
        other = as_model(other)
        if (1, 1) not in (self.shape, other.shape) and (verb != "add" or self.shape != other.shape):
            cure = "" if verb == "add" else " Connect matrices in series with @."
            raise LoopbookError(f"Cannot {verb} a {size(self)} and a {size(other)} model.{cure}")
        # The larger operand, or else the one that is more than a bare number, gives the result its labels.
        main = max(self, other, key=lambda model: (model.shape != (1, 1), bool(model.name), model._dynamic))
        rows = tuple(
            tuple(operation(self._spread(i, j), other._spread(i, j)) for j in range(main.shape[1]))
            for i in range(main.shape[0])
        )
        parts: tuple[Transfer, ...] = ()
        if self._parts or other._parts:
            # A 1 × 1 factor acts once on each channel. A divisor's zeros become poles.
            copies = min(main.shape)
            second = Transfer(((term.divide(ONE, other._rows[0][0]),),)) if verb == "divide" else other
            parts = tuple(p for p in (self, second) for _ in range(copies if p.shape == (1, 1) else 1))
        return replace(main, _rows=rows, period=common_period([self, other]), _parts=parts)

    def _spread(self, i: int, j: int) -> Element:
        return self._rows[0][0] if self.shape == (1, 1) else self._rows[i][j]

    @property
    def _dynamic(self) -> bool:
        return any(t.numerator or t.denominator or t.delay for row in self._rows for element in row for t in element)

    def __add__(self, other: Any) -> "Transfer":
        return self._elementwise(other, lambda a, b: term.add(a + b), "add")

    def __mul__(self, other: Any) -> "Transfer":
        return self._elementwise(other, term.multiply, "multiply")

    def __truediv__(self, other: Any) -> "Transfer":
        if as_model(other).shape != (1, 1):
            raise LoopbookError("Cannot divide by a matrix. Divide by a number or a 1 × 1 model.")
        return self._elementwise(other, term.divide, "divide")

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

    def __matmul__(self, other: Any) -> "Transfer":
        """Connect in series, `other` first. A pole that one cancels in the other still counts."""
        other = as_model(other)
        if self.shape[1] != other.shape[0]:
            raise LoopbookError(
                f"Cannot connect a {size(self)} model after a {size(other)} one: "
                f"it takes {self.shape[1]} inputs and would get {other.shape[0]}."
            )
        rows = tuple(
            tuple(term.add(t for a, b in zip(row, col) for t in term.multiply(a, b)) for col in zip(*other._rows))
            for row in self._rows
        )
        return replace(
            self,
            _rows=rows,
            inputs=other.inputs,
            time_unit=self.time_unit or other.time_unit,
            period=common_period([self, other]),
            disturbance=self.disturbance or (other.disturbance and self @ other.disturbance),
            _parts=(self, other),
        )

    def __rmatmul__(self, other: Any) -> "Transfer":
        return as_model(other) @ self

    def __repr__(self) -> str:
        cells = [[notation.as_text(e, "z" if self.period else "s") for e in row] for row in self._rows]
        return cells[0][0] if self.shape == (1, 1) else "[" + ",\n ".join(f"[{', '.join(r)}]" for r in cells) + "]"

    def _repr_latex_(self) -> str:
        cells = [[notation.as_latex(e, "z" if self.period else "s") for e in row] for row in self._rows]
        if self.shape == (1, 1):
            return f"$${cells[0][0]}$$"
        return r"$$\begin{bmatrix}" + r" \\[2ex] ".join(" & ".join(row) for row in cells) + r"\end{bmatrix}$$"


ONE: Element = (Term(1.0),)


def _limit(element: Element, point: complex) -> complex:
    order = max(len(t.poles) for t in element)
    *singular, value = term.laurent(element, point, order, order + 1)
    return complex(math.inf) if any(singular) else value


def size(model: Transfer) -> str:
    return "{} × {}".format(*model.shape)


def common_period(models: Sequence[Transfer]) -> float | None:
    """Return the sampling period that the models share. A constant fits any."""
    if not any(model.period for model in models):
        return None
    periods = {model.period for model in models if model.period or model._dynamic}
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
    return matrix(value)


def square(plant: Any, method: str) -> Transfer:
    """Return the plant, or say that `method` needs it square."""
    model = as_model(plant)
    if model.shape[0] != model.shape[1]:
        raise LoopbookError(
            f"{method} needs a square plant, and this one is {size(model)}. "
            "Choose as many inputs as outputs, such as G[[0, 1], [0, 1]]."
        )
    return model


def _names(given: Sequence[str] | None, default: tuple[str, ...], what: str) -> tuple[str, ...]:
    if given is None:
        return default
    if not isinstance(given, list | tuple) or len(given) != len(default) or not all(isinstance(n, str) for n in given):
        raise LoopbookError(f"{what} must be a list of {len(default)} names.")
    if len(set(given)) < len(given):
        raise LoopbookError(f"Two {what} have the same name. Give each its own.")
    return tuple(given)


def _assemble(rows: Any) -> Transfer:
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
    built = Transfer(tuple(tuple(cell._rows[0][0] for cell in row) for row in cells), period=common_period(flat))
    hidden = [mode for cell in flat if cell._parts for mode in hidden_modes(cell)]
    return replace(built, _parts=(built, *hidden)) if hidden else built


def hidden_modes(model: Transfer, right_of: float = -math.inf) -> list[Mode]:
    """Return the modes of a model that its transfer matrix does not show."""
    shown = [mode.pole for mode in modes(model._rows, right_of) for _ in range(mode.degree)]
    hidden = []
    for pole in (mode.pole for mode in model._modes(right_of) for _ in range(mode.degree)):
        match = next((p for p in shown if abs(p - pole) <= SAME_POLE * abs(pole)), None)
        if match is None:
            hidden.append(Mode(complex(pole), 1))
        else:
            shown.remove(match)
    return hidden


def matrix(
    rows: Any,
    *,
    name: str | None = None,
    time_unit: str | None = None,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    disturbance: Any = None,
) -> Transfer:
    """Return the transfer matrix with these rows, or a copy of a model with new labels.

    `disturbance` is a model from the disturbances to the outputs: y = G u + Gd d.
    """
    model = rows if isinstance(rows, Transfer) else _assemble(rows)
    if disturbance is not None:
        disturbance = as_model(disturbance)
        if disturbance.shape[0] != model.shape[0]:
            raise LoopbookError(f"The disturbance model needs {model.shape[0]} rows, one for each output.")
        common_period([model, disturbance])
    if not all(label is None or isinstance(label, str) for label in (name, time_unit)):
        raise LoopbookError("name and time_unit must be text.")
    return replace(
        model,
        name=model.name if name is None else name,
        time_unit=model.time_unit if time_unit is None else time_unit,
        inputs=_names(inputs, model.inputs, "inputs"),
        outputs=_names(outputs, model.outputs, "outputs"),
        disturbance=disturbance or model.disturbance,
    )


def diag(elements: Sequence[Any] | np.ndarray) -> Transfer:
    """Return the diagonal matrix of these numbers or 1 × 1 models."""
    if not isinstance(elements, list | tuple | np.ndarray):
        raise LoopbookError("diag takes a list, such as diag([pid(1, 5), 0.5]).")
    return _assemble([[e if i == j else ZERO for j in range(len(elements))] for i, e in enumerate(elements)])


def delay(time: float) -> Transfer:
    """Return the pure delay exp(−time·s)."""
    if finite(time, "A delay") < 0:
        raise LoopbookError(f"delay({time:g}) would be a prediction. A delay is zero or positive.")
    return Transfer((((Term(1.0, delay=float(time)),),),))


def rational(numerator: Sequence[float] | np.ndarray, denominator: Sequence[float] | np.ndarray) -> Transfer:
    """Return the 1 × 1 model with these coefficients, highest power first."""
    return Transfer(((term.rational(numerator, denominator),),))


ZERO = Transfer((((),),))
s = rational([1, 0], [1])
