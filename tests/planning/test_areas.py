import pytest

from tests.networks import NOW, advise, generated, moves
from tests.oracles.balanced import Case
from tests.oracles.rules import breaches
from tieline.planning.inputs.settings import Settings
from tieline.planning.inputs.situation import assess
from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.switching.areas import Areas
from tieline.planning.switching.operations import Operation, Plan
from tieline.planning.switching.verify import Verifier


@pytest.fixture(autouse=True)
def always_split(monkeypatch):
    monkeypatch.setattr("tieline.planning.switching.areas._WORTH_SPLITTING", 0)


@pytest.fixture(scope="module")
def network():
    return generated(240, 4, feeder_size=15, ties_per_feeder=0.6, load_scale=0.6)


def test_a_plan_made_part_by_part_holds_on_the_whole_network(network):
    advice = advise(network, vmin=0.94)
    assert len(advice.steps) >= 6
    assert breaches(Case.of(network), advice, vmin_pu=0.94) == []


def test_the_parts_give_the_verdict_and_the_states_of_the_whole(network, monkeypatch):
    situation = assess(Snapshot(network, NOW, Settings(vmin=0.94)))
    steps = [
        Operation(network.branch_index[s], a == "close", "transfer")
        for a, s in moves(advise(network, vmin=0.94))
    ]

    def verify_whole(plan):
        with monkeypatch.context() as patch:
            patch.setattr("tieline.planning.switching.areas._WORTH_SPLITTING", float("inf"))
            return Verifier(situation).verify(plan)

    areas, plan = Areas(situation), Plan(tuple(steps), situation.powers)
    whole, parted = verify_whole(plan), Verifier(situation).verify(plan)
    assert len(areas.around(whole.final.closed != situation.switches.closed)) > 2
    for ours, theirs in zip(parted.states, whole.states, strict=True):
        figures = ours.model_dump(exclude={"violations"})
        assert figures == pytest.approx(theirs.model_dump(exclude={"violations"}), abs=1e-3)
        assert {v.element for v in ours.violations} == {v.element for v in theirs.violations}

    broken = Plan((*steps[:-2], steps[-1], steps[-2]), situation.powers)
    assert Verifier(situation).verify(broken) == verify_whole(broken)
