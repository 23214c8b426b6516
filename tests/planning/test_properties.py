"""What must hold on any feeder, for any fault, whatever the reports do."""

from dataclasses import replace
from datetime import timedelta

import networkx
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.networks import NOW, advise, generated, with_branches
from tests.oracles.balanced import Case
from tests.oracles.rules import breaches
from tieline import Fault, IndicatorReport, Settings, Snapshot, SwitchReport, Tag, plan
from tieline.grid.model.elements import Generator, Leg

QUICK = settings(derandomize=True, deadline=None, database=None, max_examples=40)


@st.composite
def feeders(draw):
    seed, load_scale = draw(st.integers(0, 999)), draw(st.floats(0.5, 1.3))
    return generated(24, seed, feeder_size=8, ties_per_feeder=1.4, load_scale=load_scale)


@settings(QUICK, max_examples=40)
@given(feeders(), st.data())
def test_any_faults_and_locks_give_advice_that_keeps_the_rules(network, data):
    case = Case.of(network)
    faults = data.draw(st.lists(st.sampled_from(case.names), max_size=2, unique=True))
    locked = data.draw(
        st.lists(st.sampled_from([name for name in case.names if name not in faults]), max_size=4)
    )
    reports = {
        name: SwitchReport("closed" if case.closed[case.names.index(name)] else "open", locked=True)
        for name in locked
    }
    advice = advise(network, faults, reports, vmin=0.92, effort=0.3)
    assert advice.status != "failed"
    assert breaches(case, advice, faults, locked, vmin_pu=0.92) == []


@st.composite
def control_rooms(draw):
    """Any mix of positions, tags, faults, trips and work, in any order."""
    network = draw(feeders())
    names, buses = [each.id for each in network.branches], [each.bus for each in network.loads]
    switch, times = st.sampled_from(names), st.integers(0, 900).map(lambda s: NOW - timedelta(seconds=s))
    moves = sorted(draw(st.lists(st.tuples(times, switch, st.sampled_from(["open", "closed"])), max_size=6)))
    reports = {name: SwitchReport(state, reported_at=at, operated_at=at) for at, name, state in moves}
    reports |= {name: SwitchReport("unknown") for name in draw(st.lists(switch, max_size=1))}
    tripped = st.lists(switch, max_size=1).map(tuple)
    faults = st.one_of(
        st.builds(Fault, branch=switch, tripped=tripped, time=times),
        st.builds(Fault, bus=st.sampled_from(buses), tripped=tripped, time=times),
        st.builds(Fault, bus=st.sampled_from(buses), time=times, cause=st.just("work")),
        st.builds(Fault, tripped=st.tuples(switch), time=times),
    )
    tags = st.builds(Tag, st.sampled_from([name for _, name, _ in moves] or names))
    return Snapshot(
        network,
        NOW,
        Settings(vmin=0.9, effort=0.1),
        reports,
        tuple(draw(st.lists(faults, max_size=3))),
        moves=tuple(moves),
        tags=tuple(draw(st.lists(tags, max_size=4))),
        trigger=draw(st.sampled_from(["outage", "schedule"])),
    )


@settings(QUICK, max_examples=150)
@given(control_rooms())
def test_any_state_of_a_control_room_gets_advice_that_leaves_tagged_switches_alone(snapshot):
    advice = plan(snapshot)
    assert "search_failed" not in [notice.code for notice in advice.notices]
    assert not {step.switch for step in advice.steps} & {tag.switch for tag in snapshot.tags}


def graph_of(network, open_switches):
    graph = networkx.MultiGraph([("grid", source.bus) for source in network.sources])
    graph.add_nodes_from(bus.id for bus in network.buses)
    for branch in network.branches:
        if branch.id not in open_switches:
            graph.add_edge(branch.from_bus, branch.to_bus, branch.id)
    return graph


@settings(QUICK, max_examples=100)
@given(feeders(), st.data())
def test_a_section_that_a_crew_has_tagged_all_round_is_never_energised(network, data):
    """Whatever else is reported around it, and whether or not its own work is."""
    opened = {branch.id for branch in network.branches if not branch.closed}
    normal, buses = graph_of(network, opened), [each.bus for each in network.loads]
    sites, tags = [], []
    for crew, bus in enumerate(data.draw(st.lists(st.sampled_from(buses), min_size=1, max_size=3))):
        site = set(networkx.ego_graph(normal, bus, data.draw(st.integers(0, 1)))) & set(buses)
        border = {key for *_, key in networkx.edge_boundary(normal, site, keys=True)}
        if len(border) > 1 and not any(site & other for other in sites):
            sites.append(site)
            tags += [Tag(name, f"crew {crew}") for name in sorted(border)]
            opened |= border
    outage = st.builds(Fault, bus=st.sampled_from(buses), cause=st.sampled_from(["fault", "work"]))
    faults = tuple(data.draw(st.lists(outage, max_size=4)))
    reports = {name: SwitchReport("open") for name in opened}
    advice = plan(Snapshot(network, NOW, Settings(vmin=0.85, effort=0.1), reports, faults, tags=tuple(tags)))
    for step in advice.steps:
        opened ^= {step.switch}
        live = networkx.node_connected_component(graph_of(network, opened), "grid")
        assert not any(site & live for site in sites)


def branches_on(graph, start, end):
    return [key for *_, key in next(networkx.all_simple_edge_paths(graph, start, end), []) if key]


@QUICK
@given(feeders(), st.data())
def test_a_fault_of_unknown_place_is_never_energised(network, data):
    """Each report is true when it is made, but may be lost, unknown, repeated, late or out of order."""
    buses = [load.bus for load in network.loads]
    fault_bus, unit_bus = data.draw(st.sampled_from(buses)), data.draw(st.none() | st.sampled_from(buses))
    opened = {branch.id for branch in network.branches if not branch.closed}
    breaker, *_ = passed = branches_on(graph_of(network, opened), "grid", fault_bus)
    if unit_bus:
        network = replace(network, generators=(Generator("g", unit_bus, (Leg("a", 200),)),))
        passed += branches_on(graph_of(network, opened | {breaker}), unit_bus, fault_bus)
    closed = [branch.id for branch in network.branches if branch.closed]
    plain = data.draw(st.sets(st.sampled_from([name for name in closed if name != breaker]), max_size=8))
    network = with_branches(network, {name: {"switch": None} for name in plain})

    reports = []
    for name in closed:
        earlier = data.draw(st.sampled_from([None, "no_fault", "no_fault", "fault"]))
        state = "fault" if name in passed or earlier == "fault" else "no_fault"
        reports += [IndicatorReport(name, earlier, NOW - timedelta(hours=1))] if earlier else []
        for delay_s in data.draw(st.lists(st.sampled_from([0, 2, 8, 40]), max_size=2)):
            told = data.draw(st.sampled_from([state, state, state, "unknown"]))
            reports.append(IndicatorReport(name, told, NOW + timedelta(seconds=delay_s)))
    reports = data.draw(st.permutations(reports))

    opened, moves = opened | {breaker}, [(NOW, breaker, "open")]
    for now in (NOW + timedelta(seconds=seconds) for seconds in (5, 15, 60)):
        switches = {name: SwitchReport(state, reported_at=at, operated_at=at) for at, name, state in moves}
        heard = tuple(report for report in reports if report.time <= now)
        trips = (Fault(tripped=(breaker,), time=NOW),) * 2
        given = Settings(vmin=0.85, effort=0.1)
        advice = plan(Snapshot(network, now, given, switches, trips, moves=tuple(moves), indicators=heard))
        assert fault_bus in {bus for block in advice.dark_blocks if not block.located for bus in block.buses}
        for step in advice.steps:
            opened ^= {step.switch}
            moves.append(
                (
                    now + timedelta(seconds=0.1 * step.sequence),
                    step.switch,
                    "open" if step.action == "open" else "closed",
                )
            )
            assert not networkx.has_path(graph_of(network, opened), "grid", fault_bus)
    assert np.isclose(
        advice.after.served_kw + advice.after.unserved_kw, sum(load.legs[0].p_kw for load in network.loads)
    )
