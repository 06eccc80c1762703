"""A landing's corner is left out only where no run can reach it.

The run starts in [10, 11] on both axes, and either disturbance alone takes it six units. One corner is not the target.
"""

import pytest
from hand_tilings import contents_of, tiling_of

from ra_sos.proof.checker import check

WIND = {
    "states": "{a: [0, 22], b: [0, 22]}",
    "controls": "{u: [-1, 1]}",
    "disturbances": "{d: [-4, 4], e: [-4, 4]}",
    "disturbance_constraints": "[d^2 + e^2 <= 16]",
    "dynamics": "{a: u + d, b: e}",
    "target": "a <= 16.01 or b <= 16.01",
}
DOME = {"disturbance_constraints": "[d^2/2 + e <= 4]"}  # cuts the corners at which e is large, and no others
LOW_CORNER = {"target": "a <= 16.01 or b >= 4.99"}


def failures(keys, slack=1):
    return check(contents_of(WIND | keys, tiling_of({(10, 10): (150, 0)}, (22, 22), slack=slack))).failures


FLIPPED = DOME | LOW_CORNER | {"dynamics": "{a: u + d, b: -e}"}
COUPLED = {"dynamics": "{a: u + d - b/1000, b: e + a/1000}"}


@pytest.mark.parametrize("keys", [{}, LOW_CORNER, DOME, FLIPPED, COUPLED], ids=str)
def test_a_corner_that_no_run_reaches_owes_nothing(keys):
    assert not failures(keys)


REFUSED = {
    "no constraint": {"disturbance_constraints": None},
    "a corner that the diagonal reaches": {"target": "a <= 15.01 or b <= 15.01"},
    "a corner that the constraint leaves": DOME | LOW_CORNER,
    "a negative gain turns the corners round": DOME | {"dynamics": "{a: u + d, b: -e}"},
    "a mean of admissible pairs need not be admissible": {
        "disturbance_constraints": "[d^2*e^2 <= 0.01]",
        "target": "a <= 13.01 or b <= 13.01",
    },
    "a saddle is not convex": {"disturbance_constraints": "[d*e <= 0.1, d*e >= -0.1]"},
    "a disturbance pushes two states": {"dynamics": "{a: u + d, b: e + d/1000}"},
    "a gain that varies": {"dynamics": "{a: u + d*(1 + u/1000), b: e}"},
    "a constraint that holds a third disturbance": {
        "disturbances": "{d: [-4, 4], e: [-4, 4], f: [0, 16]}",
        "disturbance_constraints": "[d^2 + e^2 <= 16 + f]",
    },
}


@pytest.mark.parametrize("case", REFUSED)
def test_any_other_corner_is_owed(case):
    (failure,) = failures(REFUSED[case])
    assert "time to go has not fallen enough" in failure


def test_only_the_time_until_the_earliest_end_counts():
    (failure,) = failures({}, slack=140)
    assert "time to go has not fallen enough" in failure
