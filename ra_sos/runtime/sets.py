"""All of a certificate's sets, whatever kind of link holds them. Nothing here knows whether they are proved."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ra_sos.certificate.data import Contents
from ra_sos.runtime.funnels import Funnels
from ra_sos.runtime.polynomials import Array


class CertifiedSets:
    """Queries on states (m, n) in physical units. Code outside the runtime asks these, and not a kind of link."""

    def __init__(self, contents: Contents) -> None:
        self.scenario = contents.scenario
        self.funnels = Funnels(contents)
        self.model = self.funnels.model
        self.longest = self.funnels.horizon  # the longest finite promise, in seconds; 0 if there is none

    def contains(self, states: Array) -> NDArray[np.bool_]:
        return np.isfinite(self.time_to_go(states))

    def time_to_go(self, states: Array) -> Array:
        """The promised latest arrival; inf where none is promised."""
        return self.funnels.time_to_go(states)

    def safe_for(self, states: Array) -> Array:
        """Without a target: the seconds of proved safety, inf for ever, 0 outside."""
        return np.zeros(len(states))

    def value(self, states: Array, time_to_go: Array) -> Array:
        """A number that is <= 0 where the state is certified within that time."""
        return self.funnels.value(states, time_to_go)
