"""The spectral-radius tests of Liu, Zhang and Gu (2005), section 5."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from loopbook.analysis.frequency import stable_plant
from loopbook.analysis.loop import Loop, numerics_of, stability_of
from loopbook.display import Result, Table
from loopbook.errors import LoopbookError
from loopbook.model.building import matrix
from loopbook.model.transfer import Transfer, as_model, size
from loopbook.numerics import Stability, stacks, sweep


@dataclass(frozen=True, eq=False)
class RadiusTest(Result):
    """A sufficient test. `proves` is what it shows; `exact` is the true verdict on the same loop."""

    peak: float
    """The largest spectral radius ρ. The test asks for less than 1."""
    frequency: float
    """Where ρ peaks, in radians per time unit."""
    proves: bool
    exact: Stability

    def _table(self) -> Table:
        row = (self.peak, self.frequency, self.proves, self.exact.verdict)
        return Table(["peak of ρ", "at ω", "the test proves stability", "exact verdict"], [row])


def perturbed(loop: Loop, uncertainty: Transfer, at: str) -> Loop:
    """Return the loop around G (I + Δ) if `at` is "input", or (I + Δ) G if it is "output"."""
    if at not in ("input", "output"):
        raise LoopbookError(f'Uncertainty acts at the "input" or the "output", not {at!r}.')
    factor = stable_plant(as_model(uncertainty), "The uncertainty") + np.eye(2)
    changed = loop.plant @ factor if at == "input" else factor @ loop.plant
    return Loop(matrix(changed, outputs=loop.plant.outputs, disturbance=loop.plant.disturbance), loop.controller)


def radius(loop: Loop, w: Any, uncertainty: Transfer | None = None, at: str = "input") -> np.ndarray:
    """Return the spectral radius of the corollary or, given an uncertainty Δ, of eq 25 (input) or eq 26 (output)."""
    if uncertainty is None:
        gain = numerics_of(loop).characteristic.loop_gain(1j * np.atleast_1d(w))
        return np.sqrt(np.abs(gain[..., 0, 1] * gain[..., 1, 0] / ((1 + gain[..., 0, 0]) * (1 + gain[..., 1, 1]))))
    g, c = loop.plant(1j * w), loop.controller(1j * w)
    gain = stacks.product(c, g) if at == "input" else stacks.product(g, c)
    complementary_sensitivity = stacks.product(gain, stacks.sensitivity(gain))
    return stacks.spectral_radius(stacks.product(complementary_sensitivity, uncertainty(1j * w)))


def radius_test(loop: Loop, uncertainty: Transfer | None = None, at: str = "input") -> RadiusTest:
    """Test a loop for nominal or robust stability by the peak of a spectral radius.

    The nominal test also needs each loop stable alone, and a robust one needs a stable loop. Both are sufficient
    only: a loop that fails may still be stable.

    Parameters
    ----------
    loop
        Two loops on a stable plant, with a diagonal controller, such as the `.paired` of a design.
    uncertainty
        A stable 2 × 2 model Δ of the relative error in the plant. Without it, the test is the nominal one.
    at
        "input" for the plant G (I + Δ), or "output" for (I + Δ) G.

    Returns
    -------
    RadiusTest
        The `.peak` of the radius and its `.frequency`, whether the test `.proves` stability, and the `.exact` verdict
        on the same loop, with Δ in it if one is given.

    References
    ----------
    Liu, Zhang and Gu (2005), section 5: the corollary (nominal), eq 25 (input) and eq 26 (output).

    Examples
    --------
    >>> from loopbook.methods import liu
    >>> loop = liu.design(lb.load("wood-berry"), [2.5, 6]).paired
    >>> test = liu.radius_test(loop)
    >>> round(test.peak, 2), test.proves, test.exact.stable
    (0.91, True, True)
    """
    if loop.plant.shape[0] != 2:
        raise LoopbookError(f"The spectral-radius tests are for two loops, and this plant is {size(loop.plant)}.")
    stable_plant(loop.plant, "The spectral-radius test")
    peak, frequency = sweep.peak(lambda w: radius(loop, w, uncertainty, at), numerics_of(loop).grid())
    if uncertainty is None:
        proves = peak < 1 and all(stability_of(loop.only([i])).stable for i in (0, 1))
        return RadiusTest(peak, frequency, proves, loop.stability())
    proves = peak < 1 and loop.stability().stable
    return RadiusTest(peak, frequency, proves, stability_of(perturbed(loop, uncertainty, at)))
