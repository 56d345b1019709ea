"""Values of terms with hundreds of factors, whose plain product would leave the range of floating point."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

# So many factors are multiplied plainly. Each may lie between 1e-38 and 1e38.
_BLOCK = 8
# A root that is repeated more often, as a long sampled delay's is, is raised to its power.
_MANY = 16
# Points are taken in batches of about this many factors in all, which fit the processor's cache.
_BATCH = 40_000


class LongProducts:
    """Term k is gain[k] · 2**exponent[k] · ∏(s − zeros[k]) / ∏(s − poles[k])."""

    def __init__(
        self,
        gain: np.ndarray,
        exponent: np.ndarray,
        zeros: Sequence[tuple[complex, ...]],
        poles: Sequence[tuple[complex, ...]],
    ) -> None:
        self._gain, self._exponent = gain[:, None], exponent[:, None]
        self.powers: list[tuple[int, complex, int]] = []
        """(term, root, power) of each root that is repeated many times. A pole has a negative power."""
        sides = [
            [self._without_powers(k, roots, sign) for k, roots in enumerate(side)]
            for side, sign in ((zeros, 1), (poles, -1))
        ]
        blocks = math.ceil(max(len(roots) for side in sides for roots in side) / _BLOCK) or 1
        table = np.full((2, len(gain), blocks * _BLOCK), np.nan, complex)
        for side, rows in zip(sides, table):
            for roots, row in zip(side, rows):
                row[: len(roots)] = roots
        # Each root in the left half-plane turns the phase one way by a quarter, and each in the right the other way.
        quarters = np.nansum(np.sign(table.real), axis=2)
        self.quarter_turns = float(np.abs(quarters[0] - quarters[1]).max())
        """The most that a term's phase turns from zero to infinite frequency, the `powers` aside."""
        # The axes are now: place in the block, numerator or denominator, block, term.
        self._roots = table.reshape(2, len(gain), blocks, _BLOCK).transpose(3, 0, 2, 1).copy()
        self._unused = np.isnan(self._roots).nonzero()

    def _without_powers(self, k: int, roots: tuple[complex, ...], sign: int) -> Sequence[complex]:
        if len(roots) - len(set(roots)) < _MANY:
            return roots
        counts = Counter(roots)
        self.powers += [(k, root, sign * count) for root, count in counts.items() if count > _MANY]
        return [root for root, count in counts.items() if count <= _MANY for _ in range(count)]

    def __call__(self, s: np.ndarray) -> np.ndarray:
        """Return the values, of shape (terms, points)."""
        values = np.empty((len(self._gain), len(s)), complex)
        size = max(16, _BATCH // self._roots.size)
        with np.errstate(all="ignore"):
            for start in range(0, len(s), size):
                values[:, start : start + size] = self._batch(s[start : start + size])
        return values

    def _batch(self, s: np.ndarray) -> np.ndarray:
        factors = s - self._roots[..., None]
        factors[self._unused] = 1
        top, bottom = factors.prod(axis=0)
        blocks = top / bottom
        exponents = np.frexp(np.abs(blocks.real) + np.abs(blocks.imag))[1]
        mantissa = self._gain * (blocks * np.ldexp(1.0, -exponents)).prod(axis=0)
        exponent = self._exponent + exponents.sum(axis=0)
        for k, root, power in self.powers:
            size = power * np.log2(np.abs(s - root))
            whole = np.rint(np.where(np.isfinite(size), size, 0))
            mantissa[k] *= np.exp2(size - whole) * np.exp(1j * power * np.angle(s - root))
            exponent[k] += whole.astype(int)
        return np.ldexp(mantissa.real, exponent) + 1j * np.ldexp(mantissa.imag, exponent)
