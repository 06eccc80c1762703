"""Shares of the scenario's box, by seeded uniform samples in physical units."""

from __future__ import annotations

import numpy as np

from ra_sos.api import Certificate
from ra_sos.runtime.polynomials import Array

SAMPLES = 200_000  # a standard error of at most 0.0012


def _box_samples(certificate: Certificate, samples: int, seed: int) -> Array:
    model = certificate._funnels.model
    return np.random.default_rng(seed).uniform(model.low, model.high, (samples, len(model.low)))


def coverage(certificate: Certificate, samples: int = SAMPLES, seed: int = 0) -> float:
    """The share in the sets or the target. It is only a claim unless `certificate.proved`."""
    return float(certificate._funnels.contains(_box_samples(certificate, samples, seed)).mean())


def target_share(certificate: Certificate, samples: int = SAMPLES, seed: int = 0) -> float:
    return float((certificate._funnels.model.target(_box_samples(certificate, samples, seed)) <= 0).mean())
