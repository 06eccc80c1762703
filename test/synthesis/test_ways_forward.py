"""What the language leaves out is refused with a way forward. Each is followed here, as far as a proof and a run."""

import numpy as np
import pytest
from tiny_games import LINE, scenario_of

import ra_sos
from ra_sos.analysis.coverage import coverage
from ra_sos.analysis.simulation import simulate

FREE = LINE | {"horizon": None, "steps": None, "synthesis": "{effort: quick}"}


def following(keys, advice, changes):
    with pytest.raises(ra_sos.InputError) as refusal:
        scenario_of(FREE | keys)
    assert [words for words in advice if words not in str(refusal.value)] == []
    return ra_sos.synthesize(scenario_of(FREE | keys | changes))


def test_an_unbounded_control_gets_wide_limits():
    keys = {"controls": "{u: [-inf, inf]}", "dynamics": "{x: x^3 + u}"}
    certificate = following(keys, ["[-10, 10]"], {"controls": "{u: [-10, 10]}"})
    assert coverage(certificate) > 0.95 and simulate(certificate, episodes=4).passed


def test_an_on_off_control_is_a_duty_cycle_and_the_switched_plant_keeps_the_promise():
    keys = {"controls": "{u: [on, off]}", "dynamics": "{x: 4*u - 2 - x/2}", "stay": "true"}
    averaged = {"controls": "{u: [0, 1]}", "sampling": "{period: 0.01, state_error: {x: 0.02}}"}
    certificate = following(keys, ["[0, 1]", "duty cycle", "`sampling.state_error`"], averaged)
    controller, x, period = ra_sos.Controller(certificate), 1.8, 0.01
    deadline = certificate.time_to_go([x])
    for t in np.arange(0, deadline + 1, period):
        decision = controller.step(t, [x])
        assert decision.status in ("certified", "reached"), decision.reason
        for rest, share in ((4, decision.control[0]), (-4, 1 - decision.control[0])):  # on, then off
            x = rest + (x - rest) * np.exp(-share * period / 2)
            assert t < deadline or abs(x) <= 0.5


@pytest.mark.parametrize(
    ("advice", "clock"),
    [
        ("`t: [0, 10]`", {"states": "{x: [-2, 2], t: [0, 10]}"}),
        ("`periodic: [t]`", {"states": "{x: [-2, 2], t: [0, 2*pi]}", "periodic": "[t]"}),
    ],
    ids=["once", "repeating"],
)
def test_time_becomes_a_clock_state(advice, clock):
    changes = clock | {"dynamics": "{x: u + sin(t)/2, t: 1}", "synthesis": "{effort: quick, cells: 8000}"}
    certificate = following({"dynamics": "{x: u + sin(t)/2}"}, [advice, "`t: 1`"], changes)
    assert certificate.contains([[-1.8, 0.0], [1.8, 0.0], [1.8, 6.2]]).all()
    assert simulate(certificate, episodes=4).passed
