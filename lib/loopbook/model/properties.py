"""What a model is made of. The other packages ask these functions, and never read a model's underscored fields."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar, cast

from loopbook.model import term
from loopbook.model.cascade_form import cascades, connect
from loopbook.model.dynamics import Dynamics, Submatrix, hidden_modes
from loopbook.model.elements import MAX_STATES, Rows
from loopbook.model.poles import Mode
from loopbook.model.realisation import Realisation, in_parallel, in_series, side_by_side
from loopbook.model.zpk import ZPK

_Model = TypeVar("_Model", bound=Dynamics)


def elements_of(model: Dynamics) -> Rows:
    """Return the elements, row by row. Each is a sum of terms in factors."""
    return model._rows


def zpk_of(model: Dynamics) -> ZPK:
    """Return all the terms as flat arrays."""
    return model._zpk


def modes_of(model: Dynamics, right_of: float = -math.inf) -> list[Mode]:
    """Return the modes whose real part is at least `right_of`, hidden ones too."""
    return model._modes(right_of)


def has_delays(model: Dynamics) -> bool:
    return bool(model._zpk.delay.any())


def is_proper(model: Dynamics) -> bool:
    return min(model._zpk.relative_degree.tolist(), default=0) >= 0


def is_dynamic(model: Dynamics) -> bool:
    """Tell whether the model is more than a matrix of constants."""
    if model._is_diagram:
        return True
    return any(t.numerator or t.denominator or t.delay for row in model._rows for element in row for t in element)


def is_diagram(model: Dynamics) -> bool:
    """Tell whether the model is kept as a block diagram, and so has no elements."""
    return model._is_diagram


def parts_of(model: _Model) -> list[_Model]:
    """Return the models from which this one was connected. For `after @ before`, they are in that order."""
    return [cast(_Model, part) for part in model._parts if isinstance(part, Dynamics)]


def is_computed(model: Dynamics) -> bool:
    """Tell whether any roots came out of a computation, so that the elements agree less well than typed ones do."""
    return model._computed


def may_hide_modes(model: Dynamics) -> bool:
    """Tell whether the model knows its modes from how it was made, and not from its elements alone."""
    return bool(model._parts)


def source_matrices(model: Dynamics) -> Realisation | None:
    """Return the matrices of a model that came from state space. A selection's have all the states of the whole."""
    return model._states


def states_of(model: Dynamics) -> Realisation | None:
    """Return matrices that have a state for each of the model's modes and no other, if such are at hand."""
    zpk = model._zpk
    if model._states or zpk.delay.any() or (zpk.relative_degree < 0).any():
        states = model._states
    elif sum(map(len, zpk.poles)) <= MAX_STATES and not (model._parts and hidden_modes(model)):
        states = connect(zpk, cascades(zpk))
    else:
        return None
    return states if states and len(states.a) == sum(mode.degree for mode in model._modes()) else None


def _both_states(first: Dynamics, second: Dynamics) -> tuple[Realisation, Realisation] | None:
    if not (first._states or second._states):
        return None
    a, b = (model._states or states_of(model) for model in (first, second))
    return (a, b) if a and b else None


def states_in_series(after: Dynamics, before: Dynamics) -> Realisation | None:
    return in_series(*both) if (both := _both_states(after, before)) else None


def combined_states(first: Dynamics, second: Dynamics, adding: bool) -> Realisation | None:
    """Return the matrices of a sum, or of a product with a 1 × 1 model."""
    if not (both := _both_states(first, second)):
        return None
    if adding:
        return in_parallel(*both) if first.shape == second.shape else None
    factor, main = both if first.shape == (1, 1) else both[::-1]
    outputs, inputs = main.d.shape
    copies = side_by_side([factor] * min(outputs, inputs))
    return in_series(main, copies) if inputs <= outputs else in_series(copies, main)


def with_rows(model: _Model, rows: Rows, parts: Sequence[Dynamics | Mode | Submatrix] = ()) -> _Model:
    """Return a model with the same labels and other elements. Its modes are theirs, or else those of `parts`."""
    return replace(model, _rows=rows, _parts=tuple(parts), _states=None, _doubts=None)


def with_notes(model: _Model, notes: Sequence[str]) -> _Model:
    noted = replace(model)
    object.__setattr__(noted, "notes", tuple(notes))
    return noted


def keeping_hidden_modes(model: _Model, rows: Rows) -> _Model:
    """Return a model with the same labels and other elements, which still has the modes that the first one hides."""
    hidden = hidden_modes(model)
    return with_rows(model, rows, (with_rows(model, rows), *hidden) if hidden else ())


def with_scaled_columns(model: _Model, factors: Sequence[float]) -> _Model:
    """Return the model with each column multiplied. A factor of 0 takes that column's modes away."""

    def scaled(element: term.Element, factor: float) -> term.Element:
        return element if factor == 1 else term.multiply(element, term.term(factor))

    rows = tuple(tuple(scaled(element, factor) for element, factor in zip(row, factors)) for row in model._rows)
    # A hidden mode that does not decay cannot be traced to one column, so it stays.
    return with_rows(model, rows, [Submatrix(model, rows)] if model._parts else [])


def with_scaled_elements(model: _Model, factors: Sequence[Sequence[float]]) -> _Model:
    """Return the bare model in other units, with the same modes. Each factor is a row's times a column's."""
    rows = tuple(
        tuple(term.multiply(element, term.term(float(factor))) for element, factor in zip(*row))
        for row in zip(model._rows, factors)
    )
    return replace(with_rows(model, rows, model._parts), disturbance=None, input_spans=(), output_spans=())  # type: ignore[call-arg]
