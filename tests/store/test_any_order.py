"""A fault anywhere on a random feeder, told by reports that come repeated, late or out of order."""

import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import networkx as nx
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.store.rig import Rig, at, database_at, indicator, outage, switch, trip
from tieline.daemon.config.catalog import Model
from tieline.formats.read import read_network
from tieline.planning.inputs.settings import Settings
from tieline.planning.plan import plan
from tieline.store import runs


@st.composite
def feeders(draw):
    """A tree from bus 1 behind the breaker 0-1, and ties from a second feeder, which is the bus `x`."""
    size = draw(st.integers(3, 8))
    tree = nx.DiGraph([(0, 1), *((draw(st.integers(1, bus - 1)), bus) for bus in range(2, size + 1))])
    return (
        tree,
        sorted(draw(st.sets(st.integers(1, size), min_size=1, max_size=3))),
        draw(st.integers(1, size)),
    )


def model_of(folder, tree, ties):
    lines = [
        (0, "x", "closed"),
        *((*edge, "closed") for edge in tree.edges),
        *(("x", bus, "open") for bus in ties),
    ]
    text = 'base_kv = 11\nsources = [{ bus = "0" }]\n'
    for start, end, state in lines:
        kind = "breaker" if start == 0 else "load_break"
        text += f'[[lines]]\nfrom = "{start}"\nto = "{end}"\nr_ohm = 0.2\nx_ohm = 0.2\n'
        text += f'switch = "{state}"\nkind = "{kind}"\n'
    text += "".join(f'[[loads]]\nbus = "{bus}"\np_kw = 100\n' for bus in tree if bus)
    (folder / "feeder.toml").write_text(text)
    return Model(read_network(folder / "feeder.toml"))


def story(data, tree, faulted):
    """The reports of the trip that lasts, and all the others. An earlier fault may have come and gone."""
    trips = data.draw(st.sampled_from([[trip(50, "0-1")], [switch(50, "0-1", "open")]]))
    trips += data.draw(st.sampled_from([[], [switch(50.01, "0-1", "open")], [trip(50.01, "0-1")]]))
    others = [switch(0, "0-1", "closed")]
    if data.draw(st.booleans()):
        earlier = "{}-{}".format(*data.draw(st.sampled_from(list(tree.edges)[1:])))
        others += [trip(10, "0-1"), switch(20, "0-1", "closed")]
        ends = [[trip(19, "0-1", state="cleared")], [outage(11, earlier), outage(19, earlier, "cleared")], []]
        others += data.draw(st.sampled_from(ends))
    for start, end in tree.edges:
        seen = "fault" if faulted in {end, *nx.descendants(tree, end)} else "no_fault"
        habits = [[], [(50, "unknown")], [(30, "no_fault")], [(5, "fault"), (51, "fault")]]
        habits += [[(30, "no_fault"), (50, seen), (51, seen)]] * 4
        others += [
            indicator(minute, f"{start}-{end}", state) for minute, state in data.draw(st.sampled_from(habits))
        ]
    return trips, others


@given(feeders(), st.data())
@settings(max_examples=25, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
def test_the_plan_never_energises_the_fault(feeder, data):
    tree, ties, faulted = feeder
    trips, others = story(data, tree, faulted)
    reports = trips + others
    arrivals = data.draw(st.permutations(reports + data.draw(st.lists(st.sampled_from(reports), max_size=5))))
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(database_at(f"sqlite:///{folder}/t.db")) as database,
    ):
        store = Rig(database)
        store.use(model_of(Path(folder), tree, ties))
        store.now, told = at(52), []
        while arrivals:
            size = data.draw(st.integers(1, len(arrivals)))
            told += arrivals[:size]
            store.receive(*arrivals[:size])
            del arrivals[:size]
            begun = store.begin()
            advice = plan(
                replace(begun.job.snapshot(store.model.network, []), settings=Settings(effort=0.05))
            )
            with store.lease.write() as connection:
                runs.finish(connection, [runs.Result(begun, advice)])
            if any(report in told for report in trips) and is_knowable(told, reports):
                closed = nx.Graph([(str(start), str(end)) for start, end in [*tree.edges, (0, "x")]])
                closed.remove_edge("0", "1")
                for step in advice.steps:
                    (closed.add_edge if step.action == "close" else closed.remove_edge)(
                        *step.switch.split("-")
                    )
                    assert not nx.has_path(closed, "0", str(faulted)), (step, advice.reason)


def is_knowable(told, reports):
    """Half of some stories reads as a whole one, as a stuck indicator's second word does alone."""
    for kind, body in (report for report in reports if report not in told):
        if kind == "indicator" and body["time"] == at(5) and indicator(51, body["branch"], "fault") in told:
            return False
        if kind == "outage" and "branch" in body and switch(20, "0-1", "closed") not in told:
            return False
    return True
