"""A short seeded drill, and proof that its judge can fail."""

import json

import pytest

from tests.cli.running import tieline
from tests.substation import write_substation
from tieline.planning.facts import guards, incidents


def drill(network, *arguments):
    result = tieline("drill", network, "--json", "--workers", 1, *arguments)
    return result.status, json.loads(result.out)


def test_the_advice_passes_on_a_substation_with_four_feeders(tmp_path):
    status, outcome = drill(write_substation(tmp_path), "--episodes", 30)
    assert (status, outcome["episodes"], outcome["failures"]) == (0, 30, [])
    assert outcome["steps"] > 150


def test_a_model_with_no_breaker_is_given_one_and_told_so():
    result = tieline("drill", "baran33", "--episodes", 2, "--workers", 2)
    assert (result.status, "passed 2 episodes" in result.out) == (0, True)
    assert "one is assumed at 1-2" in result.err


@pytest.mark.parametrize(
    ("owner", "name", "broken", "kind"),
    [
        (incidents.Incidents, "_needs_a_fault", lambda *_: False, "closed on to a fault"),
        (incidents.Incidents, "take_outage", lambda *_: None, "healthy load dark"),
        (guards.Guards, "place", lambda *_: None, "guard made live"),
    ],
)
def test_the_judge_finds_a_fault_that_is_planted_in_the_fold(
    tmp_path, monkeypatch, owner, name, broken, kind
):
    monkeypatch.setattr(owner, name, broken)
    status, outcome = drill(write_substation(tmp_path), "--episodes", 3)
    assert (status, kind in {failure["kind"] for failure in outcome["failures"]}) == (1, True)
    assert all(failure["events"] for failure in outcome["failures"])
