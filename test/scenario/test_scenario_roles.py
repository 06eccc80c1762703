"""Periodic and adversary states, and the warnings on a file that may not say what was meant."""

import pytest
import sympy
from scenario_texts import rate, scenario_with

from ra_sos.errors import InputError
from ra_sos.scenario.describe import describe

TURN = "{x: [-2, 2], y: [-pi, pi]}"


def with_period(written, bounds):
    return scenario_with(states=f"{{x: [-2, 2], y: {bounds}}}", periodic="[y]", **rate(written))


@pytest.mark.parametrize(
    ("written", "bounds"),
    [
        ("u cos(y)", "[-pi, pi]"),
        ("sin(x - 2y + pi/3) / (2 + cos(y))", "[-pi, pi]"),
        ("cos(atan(tan(u)/2) + y + sin(y))", "[-pi - 1, pi - 1]"),
        ("abs(sin(y/2)) + cos(y/2)^2", "[-pi, pi]"),
        ("sin(y) cos(y)", "[-90°, 90°]"),
        ("cos(pi (y + x)/180)", "[-180, 180]"),
        ("u", "[-1, 7]"),
    ],
)
def test_dynamics_that_repeat_over_the_range_may_wrap(written, bounds):
    assert with_period(written, bounds).periodic == (1,)


@pytest.mark.parametrize(
    ("written", "bounds"),
    [
        *(
            (each, "[-pi, pi]")
            for each in ("y", "y^2", "y sin(y)", "sin(y/2)", "sin(x y)", "cos(y^2)", "cos(abs(y) + 1)")
        ),
        ("sin(y + sin(y/2))", "[-pi, pi]"),
        ("cos(y)", "[-pi/2, pi/2]"),
        ("cos(y)", "[-3.14159, 3.14159]"),
    ],
)
def test_dynamics_that_do_not_repeat_are_refused(written, bounds):
    with pytest.raises(InputError, match="the rate of 'x' is not periodic in 'y'"):
        with_period(written, bounds)


@pytest.mark.parametrize(
    ("changes", "hinted"),
    [
        ({"states": TURN, **rate("cos(y)")}, True),
        ({"states": "{x: [-2, 2], y: [-3.14, 3.14]}", **rate("cos(y)")}, True),
        ({"states": TURN, "target": "cos(y) >= 0.9"}, True),
        ({"states": TURN, **rate("cos(y) + y")}, False),
        ({"states": TURN}, False),
        ({"states": TURN, "periodic": "[y]", **rate("cos(y)")}, False),
        (rate("cos(y)"), False),
    ],
    ids=str,
)
def test_a_full_turn_between_walls_gets_a_hint(changes, hinted):
    assert ("add `periodic: [y]`" in describe(scenario_with(**changes))) == hinted


@pytest.mark.parametrize(
    ("avoid", "cut"),
    [
        *((each, True) for each in ("170° <= y <= 190°", "x^2 + (y + pi)^2 <= 0.1")),
        *((each, False) for each in ("y >= 3", "170° <= y <= 180°", "cos(y) <= -0.9", "abs(y) >= 3")),
    ],
)
def test_a_set_that_the_wrap_cuts_gets_a_warning(avoid, cut):
    warnings = scenario_with(states=TURN, periodic="[y]", avoid=avoid).warnings
    assert ["`avoid` reaches past an end" in warning for warning in warnings] == [True] * cut


CONVOY = {
    "states": "{x: [-2, 2], y: [-1, 1], far: [0, 9], gap: [0, 9], lead: [0, 1]}",
    "dynamics": "{x: u, y: v, far: gap, gap: lead - x, lead: d}",
    "adversary_states": "[far, gap, lead]",
}


def test_a_range_that_our_states_drive_is_never_assumed():
    scenario = scenario_with(**CONVOY, roaming="[lead]")
    assert scenario.adversary == scenario.roaming == (4,)
    direct, indirect = scenario.warnings
    assert "the rate of 'gap' depends on our own state 'x', so" in direct
    assert "the rate of 'far' depends on our own state 'x', through 'gap'" in indirect


@pytest.mark.parametrize("name", ["far", "gap"])
def test_a_state_that_ours_drive_cannot_roam(name):
    with pytest.raises(InputError, match=f"roaming.*the rate of '{name}' depends on our own state 'x'"):
        scenario_with(**CONVOY, roaming=name)


@pytest.mark.parametrize(
    ("name", "written", "number"),
    [("e", "2e-1", "2e-1"), ("E", "x - 2.5E+1", "2.5E+1"), ("e1x", "2e1x", "2e1"), ("_000", "1_000", "1_000")],
)
def test_a_number_that_holds_a_declared_name_is_read_as_a_number_with_a_warning(name, written, number):
    scenario = scenario_with(parameters=f"{{r: 1, {name}: 3}}", **rate(written))
    assert scenario.dynamics == scenario_with(**rate(written)).dynamics
    (warning,) = scenario.warnings
    assert warning.startswith(f"line 6, dynamics.x: '{number}' is read as one number") and warning in describe(scenario)


def test_a_number_that_can_be_nothing_else_gets_no_warning():
    disturbances = "{d: [-1e-1, 1e-1], e: [-1, 1]}"
    scenario = scenario_with(disturbances=disturbances, dynamics="{x: 2e - 1, y: 2*e-1 + 1E-3}")
    assert scenario.dynamics[0] == 2 * sympy.Symbol("e") - 1 and scenario.warnings == ()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"avoid": "[x >= 1, x <= 1.5]"}, "the whole box"),
        ({"avoid": "[[x <= -1, x >= 1]]"}, "use `or`"),
        ({"target": "x <= 0 or x >= 3"}, "part 2 of the union has no volume"),
        ({"target": "[]"}, "only safety is proved"),
        ({"target": "\n  -x <= 1"}, "read as a minus sign"),
        ({"horizon": "", "steps": None}, "no limit in time"),
        ({"horizon": None}, "no `horizon` to divide"),
    ],
    ids=str,
)
def test_a_likely_slip_gets_a_warning(changes, cause):
    (warning,) = scenario_with(**changes).warnings
    assert cause in warning
