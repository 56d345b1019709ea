"""A transfer matrix in zero-pole-gain form, with all its terms in flat arrays for fast evaluation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from loopbook.model.products import LongProducts
from loopbook.model.term import Element, Term

_MOST_KEPT = 20_000
# Above this order a plain product of factors is slow, and could overflow on the way to a moderate result.
_LONG = 12


@dataclass(frozen=True, eq=False)
class ZPK:
    """Term k is gain[k] ∏(s − zeros[k]) / ∏(s − poles[k]) exp(−delay[k] s), at (row[k], column[k]).

    A gain beyond the range of floating point, as a chain of a hundred slow lags has, is gain[k] · 2**exponent[k].
    """

    shape: tuple[int, int]
    row: np.ndarray
    column: np.ndarray
    gain: np.ndarray
    delay: np.ndarray
    zeros: Sequence[tuple[complex, ...]]
    poles: Sequence[tuple[complex, ...]]
    exponent: np.ndarray

    @staticmethod
    def of(rows: Sequence[Sequence[Element]]) -> "ZPK":
        placed = [(i, j, term) for i, row in enumerate(rows) for j, element in enumerate(row) for term in element]
        return ZPK.of_terms((len(rows), len(rows[0])), placed)

    @staticmethod
    def of_terms(shape: tuple[int, int], placed: Sequence[tuple[int, int, Term]]) -> "ZPK":
        """Return the matrix of these (row, column, term)."""
        return ZPK(
            shape,
            np.array([i for i, _, _ in placed], int),
            np.array([j for _, j, _ in placed], int),
            np.array([term.scaled_leading[0] for _, _, term in placed]),
            np.array([term.delay for _, _, term in placed]),
            [term.zeros for _, _, term in placed],
            [term.poles for _, _, term in placed],
            np.array([term.scaled_leading[1] for _, _, term in placed], int),
        )

    def __matmul__(self, other: "ZPK") -> "ZPK":
        a, b = np.nonzero(self.column[:, None] == other.row)
        pairs = list(zip(a.tolist(), b.tolist()))
        return ZPK(
            (self.shape[0], other.shape[1]),
            self.row[a],
            other.column[b],
            self.gain[a] * other.gain[b],
            self.delay[a] + other.delay[b],
            [self.zeros[i] + other.zeros[j] for i, j in pairs],
            [self.poles[i] + other.poles[j] for i, j in pairs],
            self.exponent[a] + other.exponent[b],
        )

    def principal(self, indices: list[int]) -> "ZPK":
        """Return the square part with these rows and columns."""
        place = np.full(max(self.shape), -1)
        place[indices] = range(len(indices))
        kept = np.flatnonzero((place[self.row] >= 0) & (place[self.column] >= 0))
        return ZPK(
            (len(indices), len(indices)),
            place[self.row[kept]],
            place[self.column[kept]],
            self.gain[kept],
            self.delay[kept],
            [self.zeros[k] for k in kept.tolist()],
            [self.poles[k] for k in kept.tolist()],
            self.exponent[kept],
        )

    def shifted(self, sigma: float) -> "ZPK":
        """Return the terms of G(s + sigma)."""
        return replace(
            self,
            gain=self.gain * np.exp(-sigma * self.delay),
            zeros=[tuple(z - sigma for z in zeros) for zeros in self.zeros],
            poles=[tuple(p - sigma for p in poles) for poles in self.poles],
        )

    @cached_property
    def relative_degree(self) -> np.ndarray:
        return np.array([len(p) - len(z) for z, p in zip(self.zeros, self.poles)], int)

    @cached_property
    def feedthrough(self) -> np.ndarray:
        """The limit of each proper term's rational part at infinity."""
        return np.ldexp(self.gain * (self.relative_degree == 0), self.exponent)

    @cached_property
    def expansion(self) -> np.ndarray:
        """A row (d, r) for each proper term, whose rational part is d + r/s + ... at high frequency."""
        gains, rows = np.ldexp(self.gain, self.exponent * (self.relative_degree < 2)), []
        for gain, zeros, poles in zip(gains.tolist(), self.zeros, self.poles):
            if len(poles) == len(zeros):
                rows.append((gain, gain * (sum(poles) - sum(zeros)).real))
            else:
                rows.append((0.0, gain if len(poles) == len(zeros) + 1 else 0.0))
        return np.array(rows).reshape(-1, 2)

    @cached_property
    def order(self) -> int:
        """The most zeros or poles in any term."""
        return max(map(len, [*self.zeros, *self.poles]), default=0)

    @cached_property
    def long(self) -> LongProducts | None:
        """The terms as long products, if they need that care."""
        if self.order > _LONG or any(self.exponent.tolist()):
            return LongProducts(self.gain, self.exponent, self.zeros, self.poles)
        return None

    @cached_property
    def all_poles(self) -> np.ndarray:
        return np.array(list({p for poles in self.poles for p in poles}), complex)

    @cached_property
    def all_zeros(self) -> np.ndarray:
        return np.array(list({z for zeros in self.zeros for z in zeros}), complex)

    @cached_property
    def _layers(self) -> list[tuple[np.ufunc, np.ndarray | None, np.ndarray]]:
        """The k-th pole and zero of every term that has one. Taking them in turn keeps products from overflowing."""
        layers: list[tuple[np.ufunc, np.ndarray | None, np.ndarray]] = []
        for k in range(self.order):
            for operation, roots in ((np.divide, self.poles), (np.multiply, self.zeros)):
                index = [i for i, of_term in enumerate(roots) if len(of_term) > k]
                if index:
                    where = None if len(index) == len(roots) else np.array(index)
                    layers.append((operation, where, np.array([[roots[i][k]] for i in index])))
        return layers

    @cached_property
    def _cells(self) -> list[int]:
        return (self.row * self.shape[1] + self.column).tolist()

    @cached_property
    def _rates(self) -> np.ndarray | None:
        return -self.delay[:, None].astype(complex) if any(self.delay.tolist()) else None

    def rational(self, s: np.ndarray) -> np.ndarray:
        """Return each term without its delay, shape (terms, points)."""
        if self.long:
            return self.long(s)
        values = np.empty((len(self.gain), len(s)), complex)
        values[:] = self.gain[:, None]
        for operation, index, roots in self._layers:
            if index is None:
                operation(values, s - roots, values)
            else:
                values[index] = operation(values[index], s - roots)
        return values

    def terms(self, s: np.ndarray) -> np.ndarray:
        """Return each term with its delay, shape (terms, points)."""
        values = self.rational(s)
        if self._rates is not None:
            values *= np.exp(self._rates * s)
        return values

    def gather(self, values: np.ndarray) -> np.ndarray:
        """Add per-term values of shape (terms, points) into matrices of shape (points, outputs, inputs)."""
        cells, count, total = self._cells, self.shape[0] * self.shape[1], values
        if cells != list(range(count)):
            total = np.zeros((count, values.shape[1]), values.dtype)
            for cell, value in zip(cells, values):
                total[cell] += value
        return total.reshape(*self.shape, -1).transpose(2, 0, 1)

    @cached_property
    def _recent(self) -> dict[bytes, np.ndarray]:
        return {}

    def __call__(self, s: np.ndarray) -> np.ndarray:
        """Return the values, read-only. Every move of a slider asks a plant for the same ones, so some are kept."""
        key = s.tobytes() if s.dtype == complex and len(s) * self.shape[0] * self.shape[1] <= _MOST_KEPT else b""
        if (values := self._recent.pop(key, None)) is None:
            values = self.gather(self.terms(s))
            values.flags.writeable = False
        if key:
            self._recent[key] = values
            if len(self._recent) > 8:
                self._recent.pop(next(iter(self._recent)), None)
        return values
