"""Positive definite matrices and their duals, of many sizes, in Nesterov-Todd scaling.

Each is Q = G diag(spectrum) G', and its dual S has G' S G = diag(spectrum). One matrix for each block lies in one flat
vector, ordered by size, so that an entrywise step is one call and a matrix product is one call a size.
"""

from __future__ import annotations

import numpy as np

from ra_sos.sos.basis import Array

Factored = dict[int, tuple[Array, Array]]  # for each stack of a point: R with Q = R R', and R' S R


class Grams:
    """A step is: a sum and a `split` for each term of a series; `gap_at` and `admitted` at some points; `advance`."""

    def __init__(self, counts: dict[int, int], terms: int) -> None:
        """`counts` says how many blocks have each size."""
        self._shapes = [(count, size, size) for size, count in counts.items()]
        self._ends = np.cumsum([0, *(count * size**2 for size, count in counts.items())]).tolist()
        self.entries, self.order = self._ends[-1], sum(count * size for size, count in counts.items())
        places = self.stacks(np.arange(self.entries))
        self._mirror = np.concatenate([stack.swapaxes(-1, -2).ravel() for stack in places])
        self._diagonal = np.flatnonzero(self._mirror == np.arange(self.entries))
        self._rows = np.concatenate([np.repeat(np.arange(n * k) + first, n) for (k, n, _), first in self._by_rank()])
        self.scaling, self.spectrum = np.zeros(self.entries), np.ones(self.order)
        self._series = np.zeros((2, terms + 1, self.entries))  # of the scaled Q and S
        self._in, self._out, self._between = np.empty((3, self.entries))
        self._pair, self._products = np.empty((2, self.entries)), np.empty((terms, self.entries))
        buffers = (self.scaling, self._in, self._between, self._out)
        self._congruences = list(zip(*map(self.stacks, buffers), strict=True))
        self._series_stacks = list(zip(*map(self.stacks, (*self._series, self._products)), strict=True))
        self._pair_stacks = self.stacks(self._pair)
        self._identities = [np.eye(size) for size in counts]
        self._trial_order = list(reversed(range(len(counts))))

    def stacks(self, flat: Array) -> list[Array]:
        """Views (..., blocks, size, size), one for each size."""
        spans = zip(self._ends, self._ends[1:], self._shapes, strict=False)
        return [flat[..., first:last].reshape(*flat.shape[:-1], *shape) for first, last, shape in spans]

    def _by_rank(self) -> list[tuple[tuple[int, int, int], int]]:
        """Each stack's shape, and its first place in `spectrum`."""
        return list(zip(self._shapes, np.cumsum([0, *(k * n for k, n, _ in self._shapes)]).tolist(), strict=False))

    def unscaled(self, primal: Array) -> Array:
        """G primal G'. The next call overwrites it."""
        self._in[:] = primal
        for scaling, given, between, result in self._congruences:
            np.matmul(np.matmul(scaling, given, out=between), scaling.swapaxes(-1, -2), out=result)
        return self._out

    def scaled(self, dual: Array) -> Array:
        """G' dual G. The next call overwrites it."""
        self._in[:] = dual
        for scaling, given, between, result in self._congruences:
            np.matmul(scaling.swapaxes(-1, -2), np.matmul(given, scaling, out=between), out=result)
        return self._out

    def point(self) -> Array:
        """diag(spectrum)."""
        return np.asarray(self._series[0, 0])

    def roots(self) -> Array:
        """F, with Q = F F'."""
        return np.asarray(self.scaling * np.sqrt(self.spectrum)[self._rows[self._mirror]])

    def place(self, spectrum: Array) -> None:
        self.spectrum = spectrum
        self._series[:, 0, self._diagonal] = spectrum
        by_row = spectrum[self._rows]
        self._lyapunov = -1 / (by_row + by_row[self._mirror])

    def first_sum(self, target: float) -> Array:
        """The sum of the first terms of Q and of S, if their product is to go linearly to target * identity."""
        total = self._series[0, 1]
        total[:] = 0
        total[self._diagonal] = target / self.spectrum - self.spectrum
        return np.asarray(total)

    def later_sum(self, term: int) -> Array:
        """Likewise for a later term, which cancels the products of the earlier ones."""
        for primal, dual, products in self._series_stacks:
            np.matmul(primal[1:term], dual[term - 1 : 0 : -1], out=products[: term - 1])
        known = self._products[: term - 1].sum(0)
        return np.asarray(np.multiply(known + known[self._mirror], self._lyapunov, out=self._series[0, term]))

    def split(self, term: int, dual: Array) -> None:
        """Split that sum, given its dual part."""
        self._series[1, term] = dual
        self._series[0, term] -= dual

    def overlaps(self, count: int) -> Array:
        """The inner products of so many last terms, the latest first."""
        primal, dual = self._series[:, -count:]
        return np.asarray(primal @ primal.T + dual @ dual.T)[::-1, ::-1]

    def gap_at(self, weights: Array) -> float:
        """Go to the point at which the series' terms have these weights."""
        np.matmul(weights, self._series[:, : len(weights)], out=self._pair)
        return float(self._pair[0] @ self._pair[1])

    def admitted(self, least: float) -> Factored | None:
        """That point, if Q is positive definite there and every eigenvalue of Q S is above `least`."""
        point: Factored = {}
        for place, stack in enumerate(self._trial_order):
            try:
                _, product = point[stack] = self._factored(stack)
                np.linalg.cholesky(product - least * self._identities[stack])
            except np.linalg.LinAlgError:
                self._trial_order.insert(0, self._trial_order.pop(place))  # it is likely to refuse the next point too
                return None
        return point

    def _factored(self, stack: int) -> tuple[Array, Array]:
        primal, dual = self._pair_stacks[stack]
        root = np.linalg.cholesky(primal)
        return root, root.swapaxes(-1, -2) @ dual @ root

    def advance(self, point: Factored) -> None:
        """Make this point the present one."""
        spectra = []
        for stack, (scaling, *_) in enumerate(self._congruences):
            root, product = point[stack]
            squares, vectors = np.linalg.eigh(product)
            spectra.append(np.sqrt(np.maximum(squares, 1e-15 * squares[..., -1:])))
            scaling[:] = scaling @ root @ (vectors / np.sqrt(spectra[-1])[..., None, :])
        self.place(np.concatenate([spectrum.ravel() for spectrum in spectra]))

    def shift(self, primal: Array, dual: Array) -> None:
        """Add F F' to Q for F in `primal`, and the matrices `dual` to S."""
        self._pair[:] = self.point()
        self._pair[1] += self.scaled(dual)
        roots = self.stacks(primal)
        for (moved, _), (scaling, *_), root in zip(self._pair_stacks, self._congruences, roots, strict=True):
            relative = np.linalg.solve(scaling, root)
            moved += relative @ relative.swapaxes(-1, -2)
        self.advance({stack: self._factored(stack) for stack in self._trial_order})
