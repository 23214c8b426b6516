from dataclasses import replace

import pytest

from tests.networks import NOW, advise, generated, line, load, moves, small, with_branches
from tests.oracles.balanced import Case
from tests.oracles.rules import breaches
from tieline.grid.flow.compiled import compile_grid
from tieline.grid.flow.exact import SwitchState
from tieline.messages.recommendation import Refusal
from tieline.planning.inputs.settings import Settings
from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.present.situation import assess
from tieline.planning.switching.feeders import Feeders
from tieline.planning.switching.operations import Operation, Plan
from tieline.planning.switching.verify import Verifier


@pytest.fixture(scope="module")
def network():
    """With ratings, and with cables whose ties stay connected at one end or the other."""
    plain = generated(480, 4, feeder_size=15, ties_per_feeder=2)
    charging = {"from_shunt_s": ((1e-5 + 2e-4j,),), "to_shunt_s": ((1e-5 + 2e-4j,),), "rating_a": (190.0,)}
    sides = ("from", "to")
    return with_branches(
        plain, {b.id: charging | {"open_side": sides[k % 2]} for k, b in enumerate(plain.branches)}
    )


def verdicts(situation, steps, monkeypatch):
    """Side by side, and with a flow for each step."""
    plan = Plan(tuple(steps), situation.powers)
    with monkeypatch.context() as patch:
        patch.setattr(Feeders, "claim", lambda *_: False)
        singly = Verifier(situation).verify(plan)
    return Verifier(situation).verify(plan), singly


def steps_of(network, **settings):
    advice = advise(network, **settings)
    return [
        Operation(network.branch_index[name], action == "close", "transfer") for action, name in moves(advice)
    ]


@pytest.mark.parametrize("vmin", [0.85, 0.94])
def test_a_long_plan_takes_fewer_flows_than_steps(vmin, monkeypatch):
    network, solved, solve = generated(900, 4, 15, 2, load_scale=0.7), [], SwitchState.solve
    monkeypatch.setattr(SwitchState, "solve", lambda *given: solved.append(1) or solve(*given))
    steps = advise(network, vmin=vmin).steps
    assert len(solved) < len(steps)


def test_a_plan_that_is_ordered_side_by_side_holds_in_an_independent_flow():
    network = generated(240, 4, feeder_size=15, ties_per_feeder=0.6, load_scale=0.6)
    advice = advise(network, vmin=0.94)
    assert len(advice.steps) >= 6
    assert breaches(Case.of(network), advice, vmin_pu=0.94) == []


def test_transfers_side_by_side_give_the_figures_of_one_flow_for_each_step(network, monkeypatch):
    situation = assess(Snapshot(network, NOW, Settings()))
    together, singly = verdicts(situation, steps_of(network), monkeypatch)
    assert {found.kind for state in singly.states for found in state.violations} == {
        "undervoltage",
        "overload",
    }
    assert len(singly.states) > 20
    for ours, theirs in zip(together.states, singly.states, strict=True):
        figures = ours.model_dump(exclude={"violations"})
        assert figures == pytest.approx(theirs.model_dump(exclude={"violations"}), abs=1e-3)
        assert {v.element: v.value for v in ours.violations} == pytest.approx(
            {v.element: v.value for v in theirs.violations}, abs=1e-3
        )


@pytest.mark.parametrize("fault", ["opens first", "opens the wrong switch", "tighter limits"])
def test_an_unsafe_step_among_many_is_refused_as_it_would_be_alone(network, fault, monkeypatch):
    steps, settings = (
        steps_of(network, vmin=0.8, ignore_ratings=True),
        Settings(vmin=0.8, ignore_ratings=True),
    )
    if fault == "opens first":
        steps[4:6] = steps[5], steps[4]
    elif fault == "opens the wrong switch":
        steps[3], steps[5] = steps[5], steps[3]
    else:
        settings = Settings(vmin=0.99, voltage_tolerance_pu=0.0)
    together, singly = verdicts(assess(Snapshot(network, NOW, settings)), steps, monkeypatch)
    assert isinstance(singly, Refusal)
    assert together == singly


@pytest.mark.parametrize(("source_ohm", "are_independent"), [(0, True), (0.1, False)])
def test_feeders_are_independent_only_behind_an_ideal_source(source_ohm, are_independent):
    ties = [line("a-b", closed=False), line("c-d", closed=False)]
    network = small(ties + [line(f"s-{bus}") for bus in "abcd"], [load(bus, 100) for bus in "abcd"])
    grid = compile_grid(replace(network, sources=(replace(network.sources[0], z_ohm=((source_ohm + 0j,),)),)))
    feeders = Feeders(grid, grid.topology.closed_as_given)
    assert [feeders.claim(0), feeders.claim(1)] == [True, are_independent]
