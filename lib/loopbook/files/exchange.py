"""To and from python-control and scipy.signal."""

from dataclasses import replace
from typing import Any

import numpy as np

from loopbook.errors import LoopbookError, positive
from loopbook.model import statespace
from loopbook.model.transfer import Transfer, as_model, hidden_modes, matrix, rational


def _period(dt: Any) -> float | None:
    if dt is True:
        raise LoopbookError("This sampled system has no sampling period. Set its dt to a number.")
    return positive(dt, "dt") if dt else None


def _state_space(system: Any) -> Transfer:
    if not np.size(system.A):
        return matrix(np.asarray(system.D))
    return statespace.ss(system.A, system.B, system.C, system.D, period=_period(system.dt))


def from_control(system: Any) -> Transfer:
    """Return a python-control TransferFunction or StateSpace as a model. Multiply by `delay` to add delays."""
    if hasattr(system, "A"):
        model = _state_space(system)
    elif hasattr(system, "num") and hasattr(system, "noutputs"):
        rows = [[rational(top, bottom) for top, bottom in zip(*row)] for row in zip(system.num, system.den)]
        model = replace(matrix(rows), period=_period(system.dt))
    else:
        raise LoopbookError("Expected a TransferFunction or a StateSpace of python-control.")
    return matrix(model, inputs=system.input_labels, outputs=system.output_labels)


def from_scipy(system: Any) -> Transfer:
    """Return a scipy.signal system as a model."""
    if not hasattr(system, "to_tf"):
        raise LoopbookError("Expected a TransferFunction, ZerosPolesGain or StateSpace of scipy.signal.")
    if hasattr(system, "A"):
        return _state_space(system)
    own = system.to_tf()
    return replace(matrix([[rational(top, own.den)] for top in np.atleast_2d(own.num)]), period=_period(system.dt))


def _without_delays(model: Transfer, pade: int | None) -> Transfer:
    model = as_model(model)
    if any(mode.pole.real >= 0 if not model.period else abs(mode.pole) >= 1 for mode in hidden_modes(model)):
        raise LoopbookError("The model hides a mode that does not decay, and the other format would lose it.")
    if pade is None and model._bank.delay.any():
        raise LoopbookError("That format has no delays. Choose the order of their Padé approximant, such as pade=5.")
    return model if pade is None else statespace.pade(model, pade)


def to_control(model: Transfer, pade: int | None = None) -> Any:
    """Return a python-control TransferFunction. A model with delays needs the order of their Padé approximant."""
    try:
        import control
    except ImportError:
        raise LoopbookError("python-control is not installed. Install it with: pip install control") from None
    model = _without_delays(model, pade)
    tops, bottoms = ([[statespace.coefficients(e)[k] for e in row] for row in model._rows] for k in (0, 1))
    names = {key: [n.replace(".", "_") for n in getattr(model, key)] for key in ("inputs", "outputs")}
    return control.tf(tops, bottoms, model.period or 0, **names)


def to_scipy(model: Transfer, pade: int | None = None) -> Any:
    """Return a scipy.signal StateSpace, in which each element has states of its own."""
    from scipy import signal  # slow to import

    model = _without_delays(model, pade)
    bank = model._bank
    if (bank.relative_degree < 0).any():
        raise LoopbookError("An improper model has no state space. Filter the derivative.")
    a, b, c, d = statespace.side_by_side([statespace.cascade(*own) for own in zip(bank.gain, bank.zeros, bank.poles)])
    source, target = np.eye(model.shape[1])[bank.column], np.eye(model.shape[0])[:, bank.row]
    return signal.StateSpace(
        a, b @ source, target @ c, target @ d @ source, **({"dt": model.period} if model.period else {})
    )
