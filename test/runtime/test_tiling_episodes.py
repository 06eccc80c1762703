"""Episodes through the controller keep a tiling's promise against extreme inputs, judged apart from the product."""

import functools
import math

import numpy as np
import pytest
from hand_tilings import contents_of, scenario_of, tiling_of

import ra_sos
from ra_sos.api import Certificate
from ra_sos.certificate.tiling import FOREVER
from ra_sos.runtime.model import bounds, level

CART = {
    "states": "{x: [-1, 1], v: [-1, 1]}",
    "controls": "{u: [-2, 2]}",
    "disturbances": "{d: [-0.3, 0.3]}",
    "dynamics": "{x: v, v: u + d - 0.3*sin(2*x)}",
    "model_error": "{x: 0.02}",
    "avoid": "(x + 0.4)^2 + v^2 <= 0.04",
}
GOAL = {"target": "0.2 <= x <= 0.8 and abs(v) <= 0.5"}
SAMPLED = {"sampling": "{period: 0.02, latency: 0.02, lag: 0.01, state_error: {x: 0.005, v: 0.005}}"}
CHASE = {
    "states": "{x: [-1, 1], a: [-1.5, 1.5]}",
    "adversary_states": "[a]",
    "controls": "{u: [-1, 1]}",
    "disturbances": "{d: [-0.4, 0.4]}",
    "dynamics": "{x: u, a: d}",
    "avoid": "(x - a)^2 <= 0.04",
    "sampling": "{period: 0.02, latency: 0.02, state_error: {a: 0.01}}",
}
SWING = {"states": "{x: [-pi, pi], v: [-2, 2]}", "periodic": "[x]", "dynamics": "{x: v, v: u + d - sin(x)}"}
GAMES = {
    "reach": CART | GOAL | {"horizon": 2},
    "reach, sampled": CART | GOAL | SAMPLED,
    "stay, sampled": CART | SAMPLED | {"target": "x >= 0 and abs(v) <= 0.8", "stay": "true"},
    "stay at the seam": CART | SWING | {"target": "abs(x) >= 2.4", "stay": "true", "avoid": "x^2 + v^2 <= 0.5"},
    "safe for ever": CART,
    "safe for ever, sampled, open": CART | SAMPLED | {"open": "[x]"},
    "safe for a while from a roaming chaser": CHASE | {"horizon": 1},
    "reach before a roaming chaser": CHASE | {"target": "x >= 0.7", "horizon": 2},
}
EPISODES, SECONDS_KEPT = 4, 1.5  # the second is how long a promise without an end is watched
PARTS = 2  # of the time between two measurements; latency and lag are whole numbers of them


@functools.cache
def certificate_of(name):
    return ra_sos.synthesize(scenario_of(GAMES[name] | {"synthesis": "{method: tiling, cells: 5000}"}))


def states_near(certificate, rng, count):
    """In and around the box, many of them on its faces."""
    model = certificate._sets.model
    shares = rng.uniform(-0.05, 1.05, (count, len(model.low)))
    return model.low + (model.high - model.low) * np.where(rng.random(shares.shape) < 0.5, shares.clip(0, 1), shares)


def edge_state(certificate, rng):
    """An estimate that is only just certified, or at a face of the box."""
    states = states_near(certificate, rng, 400)
    chosen = certificate.contains(states) & (certificate.time_to_go(states) > 0)
    inside, outside = states[chosen][0], states[~certificate.contains(states)][0]
    for _ in range(20):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if certificate.contains(middle) else (inside, middle)
    return inside


def play(certificate, filtering, rng):
    """Asserts the promise all along one episode. Returns the reasons of its decisions."""
    sets = certificate._sets
    scenario, model, sampling = sets.scenario, sets.model, sets.scenario.sampling
    step = (float(sampling.period) if sampling else sets.longest_step) / PARTS
    latency, lag = (round(float(each) / step) for each in (sampling.latency, sampling.lag)) if sampling else (0, 0)
    avoid, (least, most), axes = level(scenario.avoid, scenario.states), bounds(scenario.disturbances), len(model.low)
    walls = [axis for axis in range(axes) if axis not in (*sets.roaming, *scenario.periodic)]
    controller, estimate, signs = ra_sos.Controller(certificate), edge_state(certificate, rng), rng.choice([-1, 1], 9)
    state = estimate - signs[:axes] * model.state_error
    promise = float((certificate.time_to_go if scenario.target else certificate.safe_for)(estimate))
    sent, reasons = [sets.limits.high * signs[6]] * (latency + lag), set()

    for index in range(10**6):
        t, arrived = index * step, model.target(state[None])[0] <= 0
        if ((state < model.low) | (state > model.high))[list(scenario.open)].any() or (arrived and not scenario.stay):
            return reasons
        assert avoid(model.wrap(state[None]))[0] > 0 and ((model.low <= state) & (state <= model.high))[walls].all()
        if index % PARTS == 0:
            nominal = sets.limits.high * signs[7] if filtering else None
            decision = controller.step(t, state + signs[:axes] * model.state_error if index else estimate, nominal)
            if decision.status == "outside":
                assert not scenario.target and (t > promise - 1e-6 or scenario.open), decision
                return reasons
            assert decision.status in ("certified", "reached") and (arrived or decision.status != "reached"), decision
            reasons.add(decision.reason)
            if filtering and not index and scenario.target:
                promise = decision.time_to_go
        assert not scenario.target or t <= promise + 1e-6 or arrived
        if t > (promise if scenario.target else 0) + SECONDS_KEPT:
            return reasons
        sent.append(decision.control)
        control = np.mean(sent[len(sent) - 1 - latency - lag : len(sent) - latency], axis=0)[None]
        signs = np.where(rng.random(9) < 0.5 * step, -signs, signs)
        disturbance, error = (most if signs[5] > 0 else least)[None], signs[3:5] * model.model_error
        middle = state + step / 2 * (model.rates(state[None], control, disturbance)[0] + error)
        state = state + step * (model.rates(middle[None], control, disturbance)[0] + error)


@pytest.mark.parametrize("filtering", [False, True], ids=["driving", "filtering"])
@pytest.mark.parametrize("name", GAMES)
def test_the_promise_is_kept(name, filtering):
    rng = np.random.default_rng(0)
    reasons = set().union(*(play(certificate_of(name), filtering, rng) for _ in range(EPISODES)))
    assert reasons >= (
        {"passing the nominal command", "took over from the nominal command"}
        if filtering
        else {"following the certificate"}
    )


@pytest.mark.parametrize("name", GAMES)
def test_contains_agrees_with_the_first_step(name):
    certificate = certificate_of(name)
    controller, states = ra_sos.Controller(certificate), states_near(certificate, np.random.default_rng(0), 200)
    contained = certificate.contains(states)
    for index, (state, expected) in enumerate(zip(states, contained, strict=True)):
        controller.reset()
        decision = controller.step(0.0, state, [1.0] if index % 2 else None)
        assert (decision.status in ("certified", "reached")) == expected, state
    assert contained.any() and not contained.all()


CRAWL = {"states": "{x: [0, 10]}", "controls": "{u: [-1, 1]}", "dynamics": "{x: u}"}


def decisions_while_drifting(keys, tiling, start, speed, seconds):
    """The robot moves at a speed that it was not asked for, but too nearly so for the monitors to object."""
    controller = ra_sos.Controller(Certificate(contents_of(keys, tiling)))
    return [(start + speed * t, controller.step(t, [start + speed * t])) for t in np.arange(0, seconds, 0.05)]


def test_a_hold_does_not_go_on_in_an_avoid_set():
    tiling = tiling_of({5: (FOREVER, 0)}, (10,), keeps=True, ends=(1000,))
    steps = decisions_while_drifting(CRAWL | {"avoid": "x <= 4.9995"}, tiling, 5.02, -0.02, 2)
    assert all((decision.status == "certified") == (x > 4.9995) for x, decision in steps)
    assert "in an avoid set" in next(decision.reason for x, decision in steps if x <= 4.9995)


def test_a_hold_does_not_say_reached_outside_the_target():
    tiling = tiling_of({5: (FOREVER, 0)}, (10,), keeps=True, ends=(1000,))
    steps = decisions_while_drifting(CRAWL | {"target": "x <= 6.0005", "stay": "true"}, tiling, 5.98, 0.02, 2)
    assert all((decision.status == "reached") == (x <= 6.0005) for x, decision in steps)
    assert "outside the target" in next(decision.reason for x, decision in steps if x > 6.0005)


def test_a_hold_goes_on_across_cells_without_a_link():
    tiling = tiling_of({8: (720, -1)}, (10,), ends=(720,))
    steps = decisions_while_drifting(CRAWL | {"target": "x <= 2.5", "avoid": "x >= 9.5"}, tiling, 8.51, -1, 6.1)
    assert all(decision.status == ("certified" if x > 2.5 else "reached") for x, decision in steps)
    assert math.isclose(steps[0][1].time_to_go, 7.2)
