"""The worst plant within given errors in the gains, lags and delays.

A block of the plant is an element, or all the elements of one input. Each block has a few variants: every mix of some
levels of its gain, lag and delay. At each frequency, block coordinate ascent picks the variants that do most
harm. The plants that it picks are ranked on the grid, and the worst few are tested exactly.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from loopbook.analysis.frequency import steady_gain
from loopbook.analysis.loop import Loop, numerics_of, stability_of
from loopbook.display import Result, Table, text
from loopbook.errors import LoopbookError
from loopbook.model.interconnection import terms_of
from loopbook.model.perturbation import per_element, perturb
from loopbook.model.properties import is_diagram
from loopbook.model.transfer import Transfer, as_model
from loopbook.numerics import continuous, stacks, sweep, unstable_poles
from loopbook.progress import Progress, reporting

_KINDS = ("gain", "lag", "delay")
# From one level of a parameter to the next, det(I + GC) should change by no more than this share.
_LEVEL_STEP = 0.15
# The most levels on each side of nominal. A delay needs most, since it turns the Nyquist plot round and round.
_MOST_LEVELS = {"gain": 2, "lag": 4, "delay": 16}
_NUDGE = 1e-4
# The ascent has local optima, so it runs from the nominal plant and from so many random ones.
_RANDOM_STARTS = 3
_SWEEPS = 3
# Each round searches on the grid of the worst loop so far, which resolves that loop's resonances.
_ROUNDS = 4
_MOST_FREQUENCIES = 250
_TESTED_EXACTLY = 4

Block = tuple[slice, int]
"""The rows and the column of a part of the plant whose parameters change together."""


@dataclass(frozen=True, eq=False)
class WorstCase(Result):
    """The worst plant that a search found. A search can miss, so this is no proof of robust stability."""

    stable: bool
    """False is certain, and `plant` shows it. True means that no plant was found for which the loop is not stable."""
    ms: float
    """The peak sensitivity with `plant`; ∞ if that loop is not stable."""
    plant: Transfer
    factors: dict[str, np.ndarray]
    """`plant` is `perturb(G, **factors)`."""
    nominal_ms: float
    reason: str
    notes: tuple[str, ...]
    """Which of the errors could not be applied as they were asked for, and why."""

    def _table(self) -> Table:
        factors = [(f"factors on the {kind}s", "\n".join(map(text, rows))) for kind, rows in self.factors.items()]
        return Table(["", ""], [("verdict", self.reason), *factors, *(("note", note) for note in self.notes)])


def _refusal(plant: Transfer, kind: str, factors: Any) -> str:
    """Return why a plant does not take these factors, or "" if it does."""
    try:
        perturb(plant, **{kind: factors})
    except LoopbookError as error:
        return str(error)
    return ""


class _Uncertainty(NamedTuple):
    """The errors as far as the plant takes them."""

    blocks: list[Block]
    own: dict[str, np.ndarray]
    """The spreads of the parameters that each block has for itself."""
    common: dict[str, float]
    """The spreads of those that can change only in the whole plant at once."""
    notes: list[str]


def _uncertainty(plant: Transfer, spreads: dict[str, np.ndarray]) -> _Uncertainty:
    outputs, inputs = plant.shape
    blocks, notes = [(slice(i, i + 1), j) for i, j in np.ndindex(plant.shape)], []
    trial = np.sqrt(np.linspace(1.01, 1.2, outputs * inputs)).reshape(plant.shape)  # factors in no pattern
    if _refusal(plant, "gain", trial):
        blocks, trial = [(slice(None), j) for j in range(inputs)], np.broadcast_to(trial[0], plant.shape)
        spreads = {kind: np.broadcast_to(spread.max(axis=0), plant.shape) for kind, spread in spreads.items()}
        notes.append("The elements share unstable poles or blocks, so those of one input share their errors.")
    own, common = {}, {}
    for kind, spread in spreads.items():
        if not spread.any():
            continue
        if refusal := _refusal(plant, kind, trial.max()):
            notes.append(f"The {kind}s were not varied. {refusal}")
        elif kind == "delay" and not terms_of(plant).delay.any():
            notes.append("The model has no delay, so no factor can give it one. A real plant has some.")
        elif _refusal(plant, kind, trial):
            common[kind] = float(spread.max())
            notes.append(f"All the {kind}s were varied together.")
        else:
            own[kind] = spread
    return _Uncertainty(blocks, own, common, notes)


def _levels(loop: Loop, kind: str, spread: Any) -> list[float]:
    """Return the shares of its spread at which to try a parameter: 0, ±1, and more the more the loop feels it."""
    s = 1j * numerics_of(loop).grid()
    plant, controller = continuous(loop.plant)(s), continuous(loop.controller)(s)
    with np.errstate(all="ignore"):
        slope = (continuous(perturb(loop.plant, **{kind: 1 + _NUDGE * spread}))(s) - plant) / _NUDGE
        control_sensitivity = stacks.product(controller, stacks.sensitivity(stacks.product(plant, controller)))
        effect = slope * control_sensitivity.swapaxes(1, 2)
    count = int(np.clip(np.ceil(np.nanmax(np.abs(effect)) / _LEVEL_STEP), 1, _MOST_LEVELS[kind]))
    return [0.0, *(sign * k / count for k in range(count, 0, -1) for sign in (-1, 1))]


class _Family:
    """The plants within the blocks' own spreads. A choice names one: it has the number of a variant for each block."""

    def __init__(self, loop: Loop, uncertainty: _Uncertainty, common_levels: Sequence[float]) -> None:
        self._plant, self.blocks, spreads = loop.plant, uncertainty.blocks, uncertainty.own
        self._levels = {kind: _levels(loop, kind, spread) for kind, spread in spreads.items()}
        common = zip(uncertainty.common.items(), common_levels)
        fixed = {kind: np.full(loop.plant.shape, 1 + level * spread) for (kind, spread), level in common}
        self.variants = [
            fixed | {kind: 1 + level * spread for (kind, spread), level in zip(spreads.items(), levels)}
            for levels in product(*self._levels.values())  # variant 0 is the nominal one
        ]

    def factors(self, choice: np.ndarray) -> dict[str, np.ndarray]:
        factors = {kind: np.ones(self._plant.shape) for kind in self.variants[0]}
        for block, variant in zip(self.blocks, choice):
            for kind in factors:
                factors[kind][block] = self.variants[variant][kind][block]
        return factors

    def responses(self, w: np.ndarray) -> np.ndarray:
        """Return each variant's frequency response, of shape (variants, frequencies, outputs, inputs)."""
        levels = [variant.get("gain", 1.0) for variant in self.variants]
        dynamics = [{kind: x for kind, x in variant.items() if kind != "gain"} for variant in self.variants]
        # The variants repeat their lags and delays for each level of the gain.
        distinct = len(dynamics) // len(self._levels.get("gain", [0]))
        values = [continuous(perturb(self._plant, **factors))(1j * w) for factors in dynamics[:distinct]]
        return np.array([level * values[k % distinct] for k, level in enumerate(levels)])


class _Grid(NamedTuple):
    """The blocks, and on a grid of frequencies the variants' responses and the controller's."""

    blocks: list[Block]
    variants: np.ndarray
    controller: np.ndarray

    def gain(self, choices: np.ndarray) -> np.ndarray:
        """Return GC for choices of shape (frequencies, blocks), or for one choice at all frequencies."""
        response, frequencies = np.empty_like(self.variants[0]), np.arange(len(self.controller))
        for k, (rows, column) in enumerate(self.blocks):
            response[:, rows, column] = self.variants[choices[..., k], frequencies, rows, column]
        return stacks.product(response, self.controller)


def _ascend(grid: _Grid, choices: np.ndarray, towards_instability: bool) -> np.ndarray:
    """Improve each frequency's choice, one block at a time.

    A change a in column j of G multiplies det(I + GC) by 1 + q a, where q is row j of CS. By the Sherman-Morrison
    formula it changes S by −S a q/(1 + q a). The search either raises the largest singular value of S, or drives the
    real part of the determinant over its nominal value below 0, where the Nyquist plot has crossed the origin.
    """
    choices, frequencies = choices.copy(), np.arange(len(choices))
    nominal = stacks.difference_determinant(stacks.product(grid.variants[0], grid.controller))
    for _ in range(_SWEEPS):
        gain = grid.gain(choices)
        sensitivity, ratio = stacks.sensitivity(gain), stacks.difference_determinant(gain) / nominal
        left, _, right = np.linalg.svd(np.nan_to_num(sensitivity))
        u, v = left[:, :, :1].conj(), right[:, :1].conj()  # the directions of the largest singular value
        for k, (rows, j) in enumerate(grid.blocks):
            changes = grid.variants[:, :, rows, j] - grid.variants[choices[:, k], frequencies, rows, j]
            q = (grid.controller[:, j, :, None] * sensitivity).sum(axis=1)
            factors = 1 + (changes * q[:, rows]).sum(axis=2)
            if towards_instability:
                harm = -(ratio * factors).real
            else:
                seen = (u * sensitivity).sum(axis=1)
                before, excited = (seen * v[:, 0]).sum(axis=1), (q * v[:, 0]).sum(axis=1)
                harm = np.abs(before - (changes * seen[:, rows]).sum(axis=2) * excited / factors)
            choices[:, k] = best = harm.argmax(axis=0)
            change, factor = changes[best, frequencies], factors[best, frequencies]
            moved = (sensitivity[:, :, rows] * change[:, None]).sum(axis=2) / factor[:, None]
            sensitivity, ratio = sensitivity - moved[:, :, None] * q[:, None], ratio * factor
    return choices


def _suspects(grid: _Grid, random: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield the choices that look worst on the grid: some that look unstable, and those of the highest Ms."""
    shape = (len(grid.controller), len(grid.blocks))
    starts = [np.zeros(shape, int), *random.integers(len(grid.variants), size=(_RANDOM_STARTS, *shape))]
    picked = [_ascend(grid, start, False) for start in starts] + [_ascend(grid, starts[0], True)]
    choices = np.unique(np.concatenate(picked), axis=0)
    nominal = stacks.difference_determinant(stacks.product(grid.variants[0], grid.controller))
    peaks, turns = np.zeros((2, len(choices)))
    for n, choice in enumerate(choices):
        gain = grid.gain(choice)
        peaks[n] = np.nanmax(stacks.largest_singular_value(stacks.sensitivity(gain)))
        turns[n] = sweep.phase_change(np.angle(stacks.difference_determinant(gain) / nominal))
    by_peak = np.argsort(-peaks)
    # The determinant of a stable loop turns as far as the nominal one does.
    yield from choices[by_peak[np.abs(turns[by_peak]) > np.pi / 2][-_TESTED_EXACTLY:]]
    yield from choices[by_peak[:_TESTED_EXACTLY]]


class _Case(NamedTuple):
    ms: float
    is_unstable: bool
    """Tells a loop that is certainly unstable from one that is marginal or undecided."""
    loop: Loop
    factors: dict[str, np.ndarray]


def _case(nominal: Loop, factors: dict[str, np.ndarray]) -> _Case:
    loop = Loop(perturb(nominal.plant, **factors), nominal.controller) if factors else nominal
    verdict = stability_of(loop)
    return _Case(loop.peak_sensitivity() if verdict else math.inf, verdict.verdict == "unstable", loop, factors)


def _severity(case: _Case) -> tuple[float, bool]:
    return case.ms, case.is_unstable


def _search(nominal: _Case, family: _Family, progress: Callable[[float], None]) -> _Case:
    worst, random, tested = _case(nominal.loop, family.variants[0]), np.random.default_rng(0), set()
    for n in range(_ROUNDS):
        if worst.ms == math.inf:
            break
        progress(n / _ROUNDS)
        w, before = numerics_of(worst.loop).grid(), worst
        w = w[:: math.ceil(len(w) / _MOST_FREQUENCIES)]
        grid = _Grid(family.blocks, family.responses(w), continuous(nominal.loop.controller)(1j * w))
        with np.errstate(all="ignore"):
            choices = [choice for choice in _suspects(grid, random) if choice.tobytes() not in tested]
        for choice in choices:
            tested.add(choice.tobytes())
            worst = max(worst, _case(nominal.loop, family.factors(choice)), key=_severity)
            if worst.is_unstable:
                break
        if worst is before:
            break
    return worst


def _reason(nominal: _Case, worst: _Case) -> str:
    if nominal.ms == math.inf:
        return f"The loop is not stable with the model as it is. {stability_of(nominal.loop).reason}"
    if worst.ms < math.inf:
        words = f"The worst Ms found is {worst.ms:.4g}, against {nominal.ms:.4g}."
        return f"{words} A search can miss, so this is no proof."
    words = f"The loop is not stable with the worst plant found. {stability_of(worst.loop).reason}"
    if changes_sign(nominal.loop.plant, worst.loop.plant):
        words += " Its det G(0) has changed sign, so no controller with integral action in all loops holds both plants."
    return words


def changes_sign(plant: Transfer, other: Transfer) -> bool:
    """Tell whether det G(0) has different signs for two square plants that are both stable."""
    if plant.shape[0] != plant.shape[1] or is_diagram(plant) or is_diagram(other):
        return False
    if unstable_poles(plant) or unstable_poles(other):
        return False
    return bool(np.linalg.slogdet(steady_gain(plant))[0] != np.linalg.slogdet(steady_gain(other))[0])


def worst_case(
    plant: Transfer,
    controller: Any,
    *,
    gain: Any = 0.0,
    lag: Any = 0.0,
    delay: Any = 0.0,
    progress: Progress | None = None,
) -> WorstCase:
    """Search for the plant that is worst for a controller, if each element's gain, lag and delay may be off.

    The worst is one with which the loop is unstable, or else the one of the highest Ms. Each parameter is tried at its
    nominal value, at both ends of its range, and between. A search can miss: for a proof, see `analysis.robustness`.

    Parameters
    ----------
    plant, controller
        As for `Loop`. What `perturb` cannot vary in this plant is left as it is, and `.notes` says so.
    gain, lag, delay
        The spreads, from 0 to under 1: 0.1 is ±10 %. Each is one number, or a matrix with one for each element.
    progress
        Called along the way, as `progress(what, fraction done)`. By default, long work shows a bar.

    Returns
    -------
    WorstCase
        The worst `.plant` found, its `.factors`, and whether the loop is `.stable` with it, and with what `.ms`.
        `.reason` says it in words.

    Examples
    --------
    >>> G, C = lb.load("wood-berry"), lb.diag([lb.pid(0.375, 8.29), lb.pid(-0.075, 23.6)])
    >>> worst = lb.worst_case(G, C, gain=0.1, lag=0.1, delay=0.1)
    >>> worst.stable, round(worst.ms, 2), round(lb.Loop(worst.plant, C).peak_sensitivity(), 2)
    (True, 3.1, 3.1)
    >>> lb.worst_case(G, C, gain=0.2).stable
    False
    """
    plant = as_model(plant)
    spreads = {kind: per_element(spread, plant, kind) for kind, spread in zip(_KINDS, (gain, lag, delay))}
    for kind, spread in spreads.items():
        if not 0 <= spread.min() <= spread.max() < 1:
            raise LoopbookError(f"The spread of a {kind} is from 0 to under 1, which is 100 %. For ±20 %, give 0.2.")
    if not any(spread.any() for spread in spreads.values()):
        raise LoopbookError("Say what may be off, such as gain=0.1, lag=0.1, delay=0.1 for ±10 % in each.")
    worst = nominal = _case(Loop(plant, controller), {})
    uncertainty = _uncertainty(plant, spreads)
    common_levels = list(product(*(_levels(nominal.loop, *common) for common in uncertainty.common.items())))
    with reporting(progress) as report:

        def advance(share: float) -> None:
            report("searching for the worst plant", (done + share) / len(common_levels))

        for done, levels in enumerate(common_levels):  # noqa: B007 (`advance` reads it)
            if worst.ms < math.inf:
                worst = max(worst, _search(nominal, _Family(nominal.loop, uncertainty, levels), advance), key=_severity)
    reason, notes = _reason(nominal, worst), (*uncertainty.notes, *plant.doubts)
    return WorstCase(worst.ms < math.inf, worst.ms, worst.loop.plant, worst.factors, nominal.ms, reason, notes)
