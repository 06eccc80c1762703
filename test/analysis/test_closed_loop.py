"""The real Controller on the shipped certificates."""

import pytest

import ra_sos
from ra_sos.analysis.simulation import simulate
from ra_sos.bundled import config_directory


@pytest.fixture(scope="module", params=sorted(path.stem for path in config_directory().glob("*.cert")))
def certificate(request):
    return ra_sos.load(request.param)


def test_no_episode_from_the_edge_fails(certificate):
    report = simulate(certificate, 9, adversary="worst")
    assert report.passed and report.episodes == 9 and report.total("void") == 0, str(report)


def test_the_filter_keeps_the_promise_against_a_reckless_driver(certificate):
    report = simulate(certificate, 2, adversary="chasing", driver="reckless")
    assert report.passed and report.episodes == 2, str(report)
    assert report.filtering.filter.share_of_time > 0
