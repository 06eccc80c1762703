"""Shows that a set is not empty. A proof against every member of an empty set would say nothing."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from ra_sos.proof.polynomial import Polynomial

_HALVINGS = 24
_MOVES = 16  # at each step length


def has_member(inequalities: Sequence[Polynomial], variables: int) -> bool:
    """Whether a compass search finds a point of the unit box where every polynomial is nonnegative."""

    def shortfall(point: Sequence[Fraction], depth: Fraction) -> Fraction:
        return sum((max(depth - each.at(point), Fraction(0)) ** 2 for each in inequalities), Fraction(0))

    best = [Fraction(0)] * variables
    for step in (Fraction(1, 2**k) for k in range(_HALVINGS)):
        for _ in range(_MOVES):
            moved = ([*best[:i], z + move, *best[i + 1 :]] for i, z in enumerate(best) for move in (step, -step))
            points = [best, *(point for point in moved if max(map(abs, point)) <= 1)]
            if any(shortfall(point, Fraction(0)) == 0 for point in points):
                return True
            best = min(points, key=lambda point: shortfall(point, step))  # aims inside, not at the boundary
            if best is points[0]:
                break
    return False
