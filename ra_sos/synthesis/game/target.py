"""The target as a polynomial of a given space: the first guess at a funnel's last knot."""

from __future__ import annotations

import numpy as np

from ra_sos.sos.basis import Array


def fit_target(basis: Array, heights: Array, edge_share: float) -> tuple[Array, Array]:
    """The coefficients that fit the target's level at some samples, and each sample's weight in the fit.

    The fit matters most near the target's edge: the `edge_share` of the samples nearest to it weigh about alike.
    """
    weights = 1 / (np.abs(heights) + np.quantile(np.abs(heights), edge_share)).clip(np.finfo(np.float32).tiny)
    return np.linalg.lstsq(basis * weights[:, None], heights * weights, rcond=None)[0], weights
