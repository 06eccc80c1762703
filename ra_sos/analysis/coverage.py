"""Shares of the scenario's box, by seeded uniform samples in physical units."""

from __future__ import annotations

import numpy as np

from ra_sos.api import Certificate
from ra_sos.runtime.model import Model
from ra_sos.runtime.polynomials import Array

SAMPLES = 200_000  # a standard error of at most 0.0012


def box_samples(model: Model, samples: int = SAMPLES, seed: int = 0) -> Array:
    return np.random.default_rng(seed).uniform(model.low, model.high, (samples, len(model.low)))


def coverage(certificate: Certificate, samples: int = SAMPLES, seed: int = 0) -> float:
    """The share that the certificate contains. It is only a claim unless `certificate.proved`."""
    sets = certificate._sets
    return float(sets.contains(box_samples(sets.model, samples, seed)).mean())


def target_share(certificate: Certificate, samples: int = SAMPLES, seed: int = 0) -> float:
    model = certificate._sets.model
    return float((model.target(box_samples(model, samples, seed)) <= 0).mean())
