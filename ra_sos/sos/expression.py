"""Polynomials that depend on the unknowns, with their first derivatives, at a set of points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ra_sos.sos.basis import Array

Factor = Array | float
_Part = tuple[int, Array, Factor]  # (first column in the stage, (points, unknowns) matrix, pointwise factor)


@dataclass(frozen=True, eq=False)
class Expression:
    """A batch of polynomials: their values (batch, points) at the present unknowns, and how those change."""

    values: Array
    parts: tuple[_Part, ...] = ()

    __array_ufunc__ = None

    def __add__(self, other: Expression | Factor) -> Expression:
        if isinstance(other, Expression):
            return Expression(self.values + other.values, self.parts + other.parts)
        return Expression(self.values + other, self.parts)

    def __mul__(self, other: Expression | Factor) -> Expression:
        if isinstance(other, Expression):
            left = self * other.values
            return Expression(left.values, left.parts + (other * self.values).parts)
        return Expression(self.values * other, tuple((start, matrix, by * other) for start, matrix, by in self.parts))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Expression:
        return self * -1.0

    def __sub__(self, other: Expression | Factor) -> Expression:
        return self + -other

    def __rsub__(self, other: Factor) -> Expression:
        return -self + other

    def jacobian(self) -> tuple[Array, Array]:
        """The columns of the stage that matter, and the derivative (batch, columns, points) in them."""
        merged: dict[tuple[int, int], _Part] = {}
        for start, matrix, factor in self.parts:
            key = (start, id(matrix))
            merged[key] = (start, matrix, factor + merged[key][2] if key in merged else factor)
        widths = dict(sorted((start, matrix.shape[1]) for start, matrix, _ in merged.values()))
        offsets = dict(zip(widths, np.cumsum([0, *widths.values()]), strict=False))
        jacobian = np.zeros((len(self.values), sum(widths.values()), self.values.shape[1]), self.values.dtype)
        for start, matrix, factor in merged.values():
            rows = jacobian[:, offsets[start] : offsets[start] + widths[start]]
            rows += matrix.T * (factor[..., None, :] if isinstance(factor, np.ndarray) else factor)
        columns = [np.arange(start, start + width) for start, width in widths.items()]
        return np.concatenate([np.zeros(0, int), *columns]), jacobian
