"""The steps of a design in Mayne's panel: what the user chooses in each, and the controllers that this makes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from loopbook.analysis.loop import Loop
from loopbook.methods.mayne.factor_search import Addition
from loopbook.methods.mayne.partial_loops import partial_loop, seen_gain
from loopbook.methods.mayne.zero_removal import Operation
from loopbook.model.transfer import Transfer


@dataclass(frozen=True)
class Choice:
    """One step: the magnitude of its gain, and the multiple of a later column that is added to its own."""

    gain: float
    factor: float = 0.0
    source: int = 0
    lead_ratio: float = 1.0
    lag: float | None = None
    """None if the multiple is a constant and no lag has been chosen."""
    first: Operation | None = None
    """An operation of the design that the controls cannot show. It comes before theirs."""

    @staticmethod
    def of(gain: float, operation: Operation) -> "Choice":
        """Return a step of `remove_zeros`, on the controls if they can hold it."""
        addition = operation.addition
        if addition and addition.source > addition.target:
            lag = None if addition.lead_ratio == 1 else addition.lag
            return Choice(abs(gain), addition.factor, addition.source, addition.lead_ratio, lag)
        return Choice(abs(gain), first=None if operation.words == "none" else operation)

    def effect(self) -> tuple[float, ...]:
        """Return the settings that act. Two choices of one step that share them make the same controller."""
        if not self.factor:
            return (self.gain,)
        lead_lag = () if self.lead_ratio == 1 else (self.lead_ratio, self.lag or 1.0)
        return self.gain, self.factor, self.source, *lead_lag


class OpenStep(NamedTuple):
    """A step whose column operation is made, and whose loop is still open."""

    gains: list[Any]
    """The controllers of the earlier loops, and 0 for the others."""
    compensator: Transfer | None
    loop: Loop
    seen_gain: float

    def closed(self, i: int, gain: float, shape: Transfer) -> list[Any]:
        """Return the controllers with that of loop i added, whose sign gives negative feedback."""
        return [*self.gains[:i], math.copysign(gain, self.seen_gain) * shape, *self.gains[i + 1 :]]


def open_step(plant: Transfer, gains: Sequence[Any], compensator: Transfer | None, i: int, choice: Choice) -> OpenStep:
    """Return step i, given the controllers and the compensator of the steps before it."""
    operations = [choice.first.compensator] if choice.first else []
    if choice.factor and choice.source > i:
        addition = Addition(i, choice.source, choice.factor, choice.lead_ratio, choice.lag or 1.0)
        operations.append(addition.as_compensator(plant.shape[0]))
    for operation in operations:
        compensator = operation if compensator is None else compensator @ operation
    loop = partial_loop(plant, gains, range(i), compensator)
    return OpenStep(list(gains), compensator, loop, seen_gain(loop, i, compensator))
