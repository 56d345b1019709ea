"""What a sequential design is asked for, and the choice of one more loop's gain (Mayne, 1973, section 3)."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from loopbook.analysis.frequency import stable_plant
from loopbook.analysis.loop import Loop
from loopbook.errors import LoopbookError
from loopbook.methods.mayne.column_operations import METHOD
from loopbook.methods.mayne.partial_loops import named_cases, partial_loop, seen_gain
from loopbook.methods.single_loop import largest_gain, per_loop
from loopbook.model.transfer import Transfer, as_model, square
from loopbook.numerics import features


def listed(values: Iterable[Any], what: str) -> list[Any]:
    """Return the values as a list, which can be read again where an iterator cannot."""
    if isinstance(values, str | Transfer) or not np.iterable(values):
        raise LoopbookError(f"Give the {what} as a list, with an entry for each loop.")
    return list(values)


def closing_order(order: Iterable[int] | None, count: int) -> list[int]:
    steps = list(range(count)) if order is None else listed(order, "closing order")
    if not all(isinstance(i, int | np.integer) for i in steps) or sorted(steps) != list(range(count)):
        raise LoopbookError(f"The closing order names each loop from 0 to {count - 1} once.")
    return steps


class Specification:
    """The arguments that `design` and `remove_zeros` share, checked. Any of the lists may be an iterator."""

    def __init__(self, plant: Transfer, gain_margin: Any, faults: Any, shapes: Any, order: Any, phase_margin: float):
        self.plant = stable_plant(square(plant, METHOD), METHOD)
        self.count = count = self.plant.shape[0]
        margins = list(gain_margin) if isinstance(gain_margin, Iterator) else gain_margin
        self.gain_margins, self.phase_margin = per_loop(margins, count, "gain margin", 1), phase_margin
        self.steps = closing_order(order, count)
        self.shapes = [as_model(shape) for shape in listed([1] * count if shapes is None else shapes, "shapes")]
        if len(self.shapes) != count:
            raise LoopbookError(f"Give {count} shapes.")
        self.faults = list(named_cases(faults, count).values())

    def controllers(self, gains: Sequence[float]) -> list[Transfer]:
        return [gain * shape for gain, shape in zip(gains, self.shapes)]

    def choose_gain(
        self, controllers: Sequence[Any], closed: Sequence[int], index: int, compensator: Any, cap: float | None = None
    ) -> tuple[float, str]:
        """Return the largest gain on the shape of one more loop, under all faults, and the case that limits it."""
        plant, shape = self.plant, self.shapes[index]
        seen = seen_gain(partial_loop(plant, controllers, closed, compensator), index, compensator)
        failures = {f"the plant with {name}": case for name, case in named_cases(self.faults, self.count).items()}
        named = {"the sound plant": None, **failures}

        def cases(gain: float) -> dict[str, Loop]:
            trial = [controllers[i] if i in closed else 0 for i in range(self.count)]
            trial[index] = gain * shape
            return {name: partial_loop(plant, trial, [*closed, index], compensator, named[name]) for name in named}

        slow_gain = abs(shape(1j * features(plant).corners[0])[0, 0])
        unit = 1 / seen / min(slow_gain, 1e3)
        return largest_gain(cases, index, unit, self.gain_margins[index], self.phase_margin, cap)
