"""The reference designs of the assignments.

An assignment's limits and given numbers come from these, so they must not change, even where `tune` does better.
"""

from collections.abc import Callable

import numpy as np

from loopbook.analysis.frequency import settling_scale
from loopbook.display import text
from loopbook.methods import dynamic_detuning, recipes
from loopbook.methods.single_loop import reset_time
from loopbook.methods.soundness import Proposal
from loopbook.model.anatomy import terms_of
from loopbook.model.pid import Settings
from loopbook.model.transfer import Transfer


def starting_lambdas(plant: Transfer) -> np.ndarray:
    """Return each loop's own delay, where Liu's method starts; at least a tenth of its lag."""
    return np.array(
        [max(terms_of(plant[i, i]).delay.min(initial=np.inf), settling_scale(plant[i, i]) / 10) for i in (0, 1)]
    )


def _liu(plant: Transfer) -> Proposal:
    dynamic_detuning.column_dominance(plant)  # refuses a plant that the method does not suit
    trials = []
    for factor in (1, 1.4, 2, 2.8, 4, 5.6, 8, 16, 32):
        lambdas = factor * starting_lambdas(plant)
        design = dynamic_detuning.design(plant, lambdas.tolist())
        trials.append((max(design.loop.peak_sensitivity(), 2), design.settings, lambdas))
    # All the trials with Ms at most 2 tie, and the first of them is the fastest.
    _, settings, lambdas = min(trials, key=lambda trial: trial[0])
    note = f"λ = {text(lambdas, 3)}, the fastest tried with Ms at most 2, or else the one of least Ms."
    return Proposal(settings, None, note)


def _shapes(plant: Transfer) -> list[Settings]:
    return [Settings(1.0, reset_time(plant[i, i])) for i in range(plant.shape[0])]


RECIPES: dict[str, Callable[[Transfer], Proposal]] = {
    "liu": _liu,
    "balchen": lambda plant: recipes.balchen(plant, _shapes(plant)),
    "mayne": lambda plant: recipes.mayne(plant, _shapes(plant)),
    "jensen": lambda plant: recipes.jensen(plant, _shapes(plant)),
    "tsay": lambda plant: recipes.tsay(plant, _shapes(plant)),
    "blt": recipes.biggest_log_modulus,
}
