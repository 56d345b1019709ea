"""The return difference det(I + GC) of a loop, and bounds on it at high frequency."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from loopbook.errors import LoopbookError
from loopbook.model.poles import Mode
from loopbook.model.properties import is_computed, modes_of, zpk_of
from loopbook.model.realisation import reachability
from loopbook.model.transfer import Transfer
from loopbook.model.zpk import ZPK
from loopbook.numerics import stacks
from loopbook.numerics.stability import sweep

# The relative rounding error in the determinant up to which its phase is believed.
_MAX_PHASE_ERROR = 1e-3
# The relative error in the value of a term that was typed, and of one whose roots were computed.
_TYPED, _COMPUTED = 1e-15, 1e-13


class IllPosed(LoopbookError):
    """The loop's equations have no unique solution at infinite frequency."""


@dataclass(frozen=True)
class Characteristic:
    """The loop gain L = GC term by term, with the open-loop modes right of any line."""

    zpk: ZPK
    modes: Callable[[float], list[Mode]]
    factors: tuple[ZPK, ZPK] | None = None
    """G and C, where multiplying their values is cheaper than evaluating every term of L."""
    rounding: float = _TYPED
    """The relative error in a term's value."""
    broken: int = 0
    """For a block diagram, L has a row for each signal on a loop. This many of those, the first, are the user's."""

    @staticmethod
    def of(plant: Transfer, controller: Transfer) -> "Characteristic":
        zpk = zpk_of(plant) @ zpk_of(controller)
        if (zpk.relative_degree < 0).any():
            zpk = zpk_of(plant @ controller)
            if (zpk.relative_degree < 0).any():
                k = zpk.relative_degree.argmin()
                raise LoopbookError(
                    f"The loop is improper: element ({zpk.row[k] + 1}, {zpk.column[k] + 1}) of GC grows without "
                    "bound with frequency. Give the derivative a filter, or the plant its missing lag."
                )
        large = len(zpk.gain) > 2 * (len(zpk_of(plant).gain) + len(zpk_of(controller).gain))
        return Characteristic(
            zpk,
            lambda right_of: modes_of(plant, right_of) + modes_of(controller, right_of),
            (zpk_of(plant), zpk_of(controller)) if large else None,
            _COMPUTED if zpk.long or is_computed(plant) or is_computed(controller) else _TYPED,
        )

    def shifted(self, sigma: float) -> "Characteristic":
        """Return the loop in the variable s − sigma, whose unstable roots are this one's right of sigma."""
        return replace(
            self,
            zpk=self.zpk.shifted(sigma),
            modes=lambda right_of: [replace(mode, pole=mode.pole - sigma) for mode in self.modes(right_of + sigma)],
            factors=self.factors and (self.factors[0].shifted(sigma), self.factors[1].shifted(sigma)),
        )

    def closed_part(self) -> "Characteristic":
        """Return the loop without the rows and columns of open loops, which do not change the determinant."""
        closed = sorted(set(self.zpk.column.tolist()))
        if len(closed) in (0, self.zpk.shape[0]):
            return self
        return Characteristic(self.zpk.principal(closed), self.modes, None, self.rounding)

    @property
    def loops(self) -> int:
        """The number of loops that the user sees."""
        return self.broken or self.zpk.shape[0]

    def matrix(self, s: np.ndarray) -> np.ndarray:
        """Return all of L."""
        return stacks.product(self.factors[0](s), self.factors[1](s)) if self.factors else self.zpk(s)

    def loop_gain(self, s: np.ndarray) -> np.ndarray:
        """Return the loop gain of the loops that the user sees, with a diagram's inner loops closed."""
        if not self.broken:
            return self.matrix(s)
        return stacks.in_batches(lambda x: stacks.with_others_closed(self.matrix(x), self.broken), s, self.zpk.shape[0])

    @np.errstate(all="ignore")
    def log_determinant(self, s: np.ndarray) -> np.ndarray:
        """Return the complex logarithm of det(I + L)."""
        return stacks.in_batches(
            lambda x: stacks.log_determinant(stacks.plus_identity(self.matrix(x))), s, self.zpk.shape[0]
        )

    @np.errstate(all="ignore")
    def is_phase_reliable(self, s: complex) -> bool:
        """Tell whether rounding leaves the phase of det(I + L) at s intact, by the determinant's condition number."""
        terms = self.zpk.terms(np.array([s]))
        difference, sizes = stacks.plus_identity(self.zpk.gather(np.concatenate([terms, abs(terms)], axis=1)))
        *_, inverse, is_singular = lapack.zgesv(difference.T, np.eye(len(sizes)))
        return not is_singular and self.rounding * abs(inverse * sizes).sum() < _MAX_PHASE_ERROR

    @cached_property
    def total_delay(self) -> float:
        """A bound on the longest delay in any term of the determinant."""
        longest = [0.0] * self.zpk.shape[0]
        for i, delay in zip(self.zpk.row.tolist(), self.zpk.delay.tolist()):
            longest[i] = max(longest[i], delay)
        return sum(longest)

    @cached_property
    def corners(self) -> tuple[float, float]:
        """The lowest and the highest corner frequency: the magnitude of a pole or a zero, or the inverse of a delay."""
        sizes = [abs(root) for root in (*self.zpk.all_poles.tolist(), *self.zpk.all_zeros.tolist()) if root]
        sizes += [1 / self.total_delay] if self.total_delay else []
        return min(sizes, default=1.0), max(sizes, default=1.0)

    @cached_property
    def has_feedthrough(self) -> bool:
        return any(len(zeros) == len(poles) for zeros, poles in zip(self.zpk.zeros, self.zpk.poles))

    @cached_property
    def rolls_off(self) -> bool:
        """Whether every path round a loop has a lag, so that det(I + L) tends to 1."""
        links = self.zpk.gather(np.abs(self.zpk.feedthrough)[:, None])[0] > 0
        return not (links & reachability(links).T).any()

    @cached_property
    def _direct_terms(self) -> np.ndarray:
        return self.zpk.feedthrough * (self.zpk.delay == 0)

    @cached_property
    def direct_inverse(self) -> np.ndarray | None:
        """(I + D)⁻¹, with D the part of L that acts at once. None if there is no such part."""
        if not self.has_feedthrough or not self._direct_terms.any():
            return None
        terms = self._direct_terms[:, None]
        inverse = stacks.sensitivity(self.zpk.gather(terms))[0]
        with np.errstate(invalid="ignore"):
            condition = (np.abs(inverse.T) * stacks.plus_identity(self.zpk.gather(np.abs(terms)))).sum()
        if not condition < 1e13:
            raise IllPosed(
                "The loop is ill-posed: I + GC is singular at infinite frequency, so the loop's equations have no "
                "unique solution. Change the gain, or add the lag that the model leaves out."
            )
        return inverse

    def check_well_posed(self) -> None:
        """Raise IllPosed if I + D has no inverse."""
        _ = self.direct_inverse

    @cached_property
    def _groups(self) -> tuple[list[int], ZPK] | None:
        """Terms of one element with one delay, which add before their magnitude is taken."""
        keys = list(zip(self.zpk.row.tolist(), self.zpk.column.tolist(), self.zpk.delay.round(14).tolist()))
        if len(set(keys)) == len(keys):
            return None
        places = {key: n for n, key in enumerate(dict.fromkeys(keys))}
        row, column, _ = map(np.array, zip(*places))
        return [places[key] for key in keys], replace(self.zpk, row=row, column=column)

    def terms(self, w: np.ndarray) -> np.ndarray:
        """Return each term of L without its delay, on the axis. The last frequency may be infinite."""
        if w[-1] < math.inf:
            return self.zpk.rational(1j * w)
        return np.concatenate([self.zpk.rational(1j * w[:-1]), self.zpk.feedthrough[:, None]], axis=1)

    def envelope(self, terms: np.ndarray) -> np.ndarray:
        """Return a bound on the magnitude of each element that holds whatever the delays' phases."""
        if self._groups is None:
            return self.zpk.gather(np.abs(terms))
        group, layout = self._groups
        sums = np.zeros((len(layout.row), terms.shape[1]), complex)
        for n, term in zip(group, terms):
            sums[n] += term
        return layout.gather(np.abs(sums))

    def remainder(self, s: np.ndarray) -> np.ndarray:
        """Return E, where I + L = (I + D)(I + E)."""
        if self.direct_inverse is None:
            return self.matrix(s)
        return self.direct_inverse @ stacks.plus_identity(self.matrix(s)) - np.eye(self.zpk.shape[0])

    def radius_bound(self, w: np.ndarray) -> np.ndarray:
        """Return a bound on the spectral radius of E(jω)."""
        if not self.has_feedthrough:
            return stacks.radius_above(self.envelope(self.terms(w)))
        bound = self.envelope(self.terms(w) - self._direct_terms[:, None])
        if self.direct_inverse is not None:
            bound = np.abs(self.direct_inverse) @ bound
        return stacks.spectral_radius(bound)

    def sensitivity_at_infinity(self) -> np.ndarray:
        """Return the diagonal of S at infinite frequency. For a neutral loop it varies, and this is its extreme."""
        direct = np.eye(self.zpk.shape[0]) if self.direct_inverse is None else self.direct_inverse
        delayed = self.envelope((self.zpk.feedthrough - self._direct_terms)[:, None])
        with np.errstate(all="ignore"):
            extreme = stacks.sensitivity(-np.abs(direct) @ delayed)[0] @ np.abs(direct)
        return np.copysign(1, direct.diagonal()) * extreme.diagonal()

    def radius_over_phases(self, w: np.ndarray) -> np.ndarray:
        """Return the largest spectral radius of E(jω) over a sample of the delays' phases. Sharper, and slower."""
        delays, group = np.unique(self.zpk.delay, return_inverse=True)
        count = min(32 ** len(delays), 2048)
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random((len(delays), count)))
        phases[delays == 0] = 1
        radii = []
        for terms in (self.terms(w) - self._direct_terms[:, None]).T:
            sample = self.zpk.gather(terms[:, None] * phases[group])
            radii.append(
                stacks.spectral_radius(sample if self.direct_inverse is None else self.direct_inverse @ sample)
            )
        return np.max(radii, axis=1)

    def phase_grids(self, low: float, high: float) -> list[np.ndarray]:
        """Return grids that follow the phase of long terms, which can turn as fast as a delay's."""
        if not (long := self.zpk.long):
            return []
        grids = [sweep.log_grid(low, high, long.quarter_turns)] if long.quarter_turns > 16 else []
        powers: dict[tuple[int, float], int] = {}
        for k, root, power in long.powers:
            key = (int(self.zpk.row[k]), abs(root))
            powers[key] = max(powers.get(key, 0), abs(power))
        for size in {size for _, size in powers}:
            # The phase of s − root is linear in this angle, and the determinant has a term from each row.
            count = 8 * sum(power for (_, other), power in powers.items() if other == size)
            grids.append(size * np.tan(np.arange(1, count) * (np.pi / 2 / count)))
        return grids

    def smooth_grid(self, low: float, high: float, density: float = 10, peaks_only: bool = False) -> np.ndarray:
        """Return frequencies that follow the rational parts of L, or just their peaks. None falls on a pole."""
        poles, zeros = self.zpk.all_poles.tolist(), [] if peaks_only else self.zpk.all_zeros.tolist()
        if not self.zpk.long and not any(root.imag for root in poles + zeros):
            return sweep.log_grid(low, high, density)
        parts = [sweep.log_grid(low, high, density), *sweep.resonances(poles + zeros)]
        parts += [] if peaks_only else self.phase_grids(low, high)
        on_axis = [p.imag for p in poles if p.imag > 0 and abs(p.real) <= 1e-10 * p.imag]
        w = sweep.merge(parts + [sweep.around(centre, 1e-8 * centre) for centre in on_axis], low, high)
        for centre in on_axis:
            w = w[np.abs(w - centre) > 1e-9 * centre]
        return w

    def grid(
        self, low: float, high: float, density: float = 10, lag_step: float = 0.6, max_lag: float = math.inf
    ) -> np.ndarray:
        """Return frequencies that follow L: `density` a decade, more at each resonance, and more for the delays.

        The delays add at most `lag_step` radians of lag between neighbours, until that lag reaches `max_lag`.
        """
        delay = self.total_delay
        last = min(high, max_lag / delay) if delay else 0.0
        return sweep.merge([self.smooth_grid(low, high, density), sweep.ripple(delay, last, lag_step)], low, high)

    def rolloff(self, radius: sweep.Function, level: float, low: float) -> float:
        """Return a frequency beyond which `radius` stays under `level`."""
        high = 100 * max(self.corners[1], low)
        # Notches and phase matter to a bound only where terms are added or subtracted before their magnitude is taken.
        peaks_only = not self.has_feedthrough and self._groups is None
        while high < 1e100:
            w = self.smooth_grid(low, high, 10 if level < 0.9 else 60, peaks_only)
            above = (stacks.in_batches(radius, w, self.zpk.shape[0]) >= level).nonzero()[0]
            if not len(above):
                return float(w[1])
            if above[-1] < len(w) - 3:
                return float(w[above[-1] + 1])
            low, high = w[above[-1]], 1e4 * high
        raise sweep.TooManyFrequencies
