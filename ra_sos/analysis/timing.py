"""How finely, and for how long, a certificate's game is simulated."""

from __future__ import annotations

from ra_sos.analysis.dynamics import TrueDynamics
from ra_sos.runtime.sets import CertifiedSets

STEPS_PER_PROMISE = 1000  # stands in for continuous feedback, from a start on the very edge of a set
STEPS_PER_CROSSING = 100  # of the quickest state through its range, so that no step jumps over an obstacle
SHARE_OF_LONGEST_STEP = 0.9  # keeps clear of the bound, whatever the clock's rounding
WATCHED_CROSSINGS = 2  # of the slowest state, for a promise that never ends
MOST_WATCHED_STEPS = 2000


def time_step(sets: CertifiedSets, dynamics: TrueDynamics | None = None) -> float:
    """Seconds between two states of a simulation. Without `sampling` it is the control loop's period too."""
    dynamics, sampling = dynamics or TrueDynamics(sets.scenario), sets.scenario.sampling
    step = float(dynamics.crossing_times.min()) / STEPS_PER_CROSSING
    if sets.longest > 0:
        step = min(step, sets.longest / STEPS_PER_PROMISE)
    return min(step, float(sampling.period) / 2 if sampling else SHARE_OF_LONGEST_STEP * sets.longest_step)


def watch_time(sets: CertifiedSets, dynamics: TrueDynamics) -> float:
    """For how many seconds a promise for ever is watched."""
    return min(WATCHED_CROSSINGS * float(dynamics.crossing_times.max()), MOST_WATCHED_STEPS * time_step(sets, dynamics))
