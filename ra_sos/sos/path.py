"""How far to follow the central path, given the first terms of its power series.

At s, the residuals have shrunk by the share s, and the products Q S have gone that share of the way to their target.
One factorisation gives every term. The series diverges near the optimum, so it is summed as a rational function.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ra_sos.sos.basis import Array
from ra_sos.sos.program import SolverError

POLES = 4
_BISECTIONS, _MOST_TRIALS = 5, 30
_WHOLE = 0.1  # a whole step is tried first if it shrinks the gap to no less than this share


def denominator(overlaps: Array) -> Array:
    """From the inner products of the last terms, the latest first: the recurrence that they come nearest to obeying."""
    if not np.isfinite(overlaps).all():
        raise SolverError("the Newton direction is not finite")
    return np.r_[1, -np.linalg.lstsq(overlaps[1:, 1:], overlaps[1:, 0], rcond=1e-12)[0]]


def weights_at(length: float, terms: int, below: Array) -> Array:
    """Of the terms 0 to `terms`, in the Padé approximant with the denominator `below`."""
    powers = length ** np.arange(terms + 1)
    partial = np.cumsum(below * powers[: len(below)])
    powers[-len(below) :] *= partial[::-1] / partial[-1]
    return powers


def longest(admitted: Callable[[float], bool], shrink: float) -> float:
    """Nearly the longest step: the last one that was admitted. A whole one would shrink the gap to this share."""
    if shrink >= _WHOLE and admitted(1.0):
        return 1.0
    base, good, bad = min(shrink, 0.5), 0.0, 1.0

    def length(progress: float) -> float:
        """Equal progress shrinks the gap by equal factors."""
        return float((1 - base**progress) / (1 - base))

    for trial in range(1, _MOST_TRIALS):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if admitted(length(middle)) else (good, middle)
        if good and trial >= _BISECTIONS:
            return length(good)
    raise SolverError("no step stays near the central path")
