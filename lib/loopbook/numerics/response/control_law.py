"""The P, PI and PID loops, and the precompensator, from which a controller was built."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loopbook.errors import LoopbookError
from loopbook.model.pid import parallel_form
from loopbook.model.properties import elements_of, is_diagram, parts_of
from loopbook.model.term import Element
from loopbook.model.transfer import Transfer
from loopbook.numerics.stability.features import continuous, features

# The settings in one column must agree this well: far inside a simulation's error, and outside rounding.
_MATCH = 1e-6


class Law(NamedTuple):
    """C = mixing · diag(kp + ki/s + kd s/(tf s + 1)). For a sampled controller s is (2/T)(z − 1)/(z + 1)."""

    mixing: np.ndarray
    kp: np.ndarray
    ki: np.ndarray
    kd: np.ndarray
    tf: np.ndarray
    decoupler: Transfer | None = None
    """If there is one, it takes the place of `mixing`, which is then its steady-state gain."""

    def unmixing(self) -> np.ndarray:
        """Return what shares the valves' shortfall among the loops: the inverse of `mixing`, or least squares.

        This is the unit-consistent generalised inverse, so no signal's unit matters. See J. Uhlmann, SIAM Journal on
        Matrix Analysis and Applications 39 (2018), 781-800.
        """
        valves, loops = self.mixing.shape
        rows, columns = self.mixing.nonzero()
        # These scales make the geometric mean of each row's and each column's nonzero entries 1.
        incidence = np.hstack([np.eye(valves)[rows], np.eye(loops)[columns]])
        scales = np.exp(np.linalg.lstsq(incidence, np.log(np.abs(self.mixing[rows, columns])))[0])
        of_valves, of_loops = scales[:valves], scales[valves:]
        return np.linalg.pinv(self.mixing / of_valves[:, None] / of_loops) / of_valves / of_loops[:, None]


def _one_loop(column: tuple[Element, ...]) -> tuple[np.ndarray, np.ndarray] | None:
    """Return a column's direction and its (kp, ki, kd, tf), or None if it is no PID times constants."""
    each = [parallel_form(element) for element in column]
    if any(gains is None or (gains.kd and not gains.tf) for gains in each):  # an ideal derivative cannot be simulated
        return None
    table = np.array(each)
    row, gain = np.unravel_index(np.abs(table[:, :3]).argmax(), table[:, :3].shape)
    direction = table[:, gain] / (table[row, gain] or 1)
    expected = np.column_stack([np.outer(direction, table[row, :3]), table[row, 3] * (direction != 0)])
    return (direction, table[row]) if (np.abs(table - expected) <= _MATCH * np.abs(expected)).all() else None


def _is_product(controller: Transfer, after: Transfer, before: Transfer) -> bool:
    if after.shape[1] != before.shape[0] or controller.shape != (after.shape[0], before.shape[1]):
        return False
    s = np.array([0.37 + 1.1j, 9.3 + 4.1j]) * (1 if controller.period else features(controller).corners[0])
    return np.allclose(controller(s), after(s) @ before(s), _MATCH, 0)


def _behind_a_decoupler(controller: Transfer) -> Law | None:
    """Return the law of a controller that was made as `decoupler @ loops`."""
    parts = parts_of(controller)
    if len(parts) != 2 or not _is_product(controller, *parts) or not (law := _law(parts[1])):
        return None
    decoupler = parts[0] @ (law.decoupler or law.mixing)
    gain = decoupler(1.0 if controller.period else 0.0).real
    # An integrator in the decoupler would wind up, out of the tracking's reach.
    return law._replace(mixing=gain, decoupler=decoupler) if np.isfinite(gain).all() else None


def _law(controller: Transfer) -> Law | None:
    try:
        columns = [] if is_diagram(controller) else list(zip(*elements_of(continuous(controller))))
    except LoopbookError:  # a sampled derivative without a filter has no w plane
        return None
    loops = [loop for column in columns if (loop := _one_loop(column))]
    if len(loops) < controller.shape[1]:
        return _behind_a_decoupler(controller)
    directions, settings = zip(*loops)
    return Law(np.transpose(directions), *np.transpose(settings))


@lru_cache(maxsize=8)
def law_of(controller: Transfer) -> Law:
    """Read the settings off a controller's coefficients, or refuse one that has another form."""
    if law := _law(controller):
        return law
    raise LoopbookError(
        "This controller is not P, PI or PID loops, each with one filter. Limits, tracking, setpoint weights, manual "
        "and noise need diag([pid(...), ...]), or a decoupler @ that. Filter any derivative. For another structure, "
        "wire lb.Limits into an lb.Diagram."
    )
