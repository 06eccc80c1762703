"""The real Controller on the shipped certificates."""

import numpy as np
import pytest

import ra_sos
from ra_sos.analysis.adversaries import Adversary
from ra_sos.analysis.dynamics import TrueDynamics
from ra_sos.analysis.simulation import run_episodes, simulate
from ra_sos.analysis.starts import edge_states, interior_states
from ra_sos.bundled import config_directory
from ra_sos.runtime.model import draw_extremes


@pytest.fixture(scope="module", params=sorted(path.stem for path in config_directory().glob("*.cert")))
def certificate(request):
    return ra_sos.load(request.param)


def test_no_episode_from_the_edge_fails(certificate):
    report = simulate(certificate, 90)
    assert (report.episodes, report.failures) == (90, 0), str(report)


def test_the_controller_repeats_the_simulated_episodes_without_an_alarm(certificate):
    rng = np.random.default_rng(0)
    for trace in run_episodes(certificate, edge_states(certificate, 6, rng), "worst", rng, record=True).traces:
        controller = ra_sos.Controller(certificate)
        decisions = [controller.step(*step) for step in zip(trace.times[:-1], trace.estimates, strict=False)]
        assert {decision.reason for decision in decisions} == {"following the certificate"}
        assert np.allclose([decision.control for decision in decisions], trace.commands[:-1], atol=1e-7)
        assert np.allclose([decision.time_to_go for decision in decisions], trace.time_to_go[:-1])


def test_the_filter_keeps_the_promise_against_a_hostile_nominal(certificate):
    """The nominal command is the one that raises W fastest, and a chasing adversary helps it."""
    rng, scenario, funnels = np.random.default_rng(0), certificate._contents.scenario, certificate._funnels
    dynamics, own = TrueDynamics(scenario), funnels.coordinates.own
    confined = np.flatnonzero(~own & ~funnels.coordinates.roaming).tolist()
    adversary, dt = Adversary("chasing", dynamics, confined, rng), funnels.period or funnels.horizon / 400
    options = funnels.commands.limit(draw_extremes(scenario.controls, 16, rng))
    reasons = set()
    for state in interior_states(certificate, 3, rng)[:, None]:
        controller, t, to_go, disturbance = ra_sos.Controller(certificate), 0.0, np.inf, adversary.draw(1)
        while dynamics.target(state) > 0:
            assert dynamics.avoid(state) > 0 and np.all((dynamics.low <= state) & (state <= dynamics.high), where=own)
            ahead = dynamics.step(state.repeat(16, 0), options, disturbance.repeat(16, 0), dt)
            decision = controller.step(t, state[0], options[certificate.value(ahead, to_go).argmax()])
            assert decision.status == "certified" and decision.time_to_go < to_go, decision
            reasons.add(decision.reason)
            control, to_go = decision.control[None], decision.time_to_go
            disturbance, _ = adversary.choose(state, control, disturbance, 0 * state, dt)
            t, state = t + dt, dynamics.step(state, control, disturbance, dt)
    assert reasons == {"passing the nominal command", "took over from the nominal command"}
