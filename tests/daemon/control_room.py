"""A control room whose network is the model in its own tool, and three ways for its SCADA to report."""

import json
import time
from datetime import datetime
from itertools import pairwise

import networkx as nx

from tests.daemon.harness import stamp
from tests.daemon.servers import wait_until
from tests.oracles import replay
from tieline.formats.read import read_network


class OwnTopics:
    """It is told of the trip, the place and the repair."""

    reports_outages = True
    points = ()

    def __init__(self, client, network):
        self.client, self.network = client, network

    def trip(self, breaker):
        self.client.trip(self.network, breaker)

    def switch(self, name, state):
        self.client.switch(self.network, name, state)

    def indicators(self, states):
        for branch, state in states.items():
            self.client.post(f"{self.network}/indicator", {"time": stamp(), "branch": branch, "state": state})


class BareValues(OwnTopics):
    """A gateway with one value to a topic. It knows nothing of outages."""

    reports_outages = False
    points = (
        {"topic": "rtu/NETWORK/+/position", "kind": "switch", "states": {"0": "open", "1": "closed"}},
        {
            "topic": "rtu/NETWORK/+/fpi",
            "kind": "indicator",
            "name": 2,
            "states": {"on": "fault", "off": "no_fault"},
        },
    )

    def trip(self, breaker):
        self.switch(breaker, "open")

    def switch(self, name, state):
        self.client.send(f"/rtu/{self.network}/{name}/position", b"1" if state == "closed" else b"0")

    def indicators(self, states):
        for branch, state in states.items():
            self.client.post(f"/rtu/{self.network}/{branch}/fpi", b"ON" if state == "fault" else b"OFF")


class Batches(BareValues):
    """A gateway that sends all its points with each change, some of them another network's."""

    _batch = (("topic", "gateway/NETWORK/tags"), ("each", "values"), ("name", "id"), ("value", "v"))
    _batch += (("time", "t"), ("quality", "q"))
    points = (
        dict(_batch, kind="switch", match="Plant.*.Pos", states={"1": "open", "2": "closed"}),
        dict(_batch, kind="indicator", match="Plant.*.Fpi", states={"1": "fault", "0": "no_fault"}),
    )

    def __init__(self, client, network):
        super().__init__(client, network)
        self._values = {"Plant.elsewhere.Pos": 2}

    def switch(self, name, state):
        self._send({f"Plant.{name}.Pos": 2 if state == "closed" else 1})

    def indicators(self, states):
        self._send({f"Plant.{branch}.Fpi": state == "fault" for branch, state in states.items()})

    def _send(self, changes):
        self._values |= changes
        time.sleep(0.002)
        now_ms = time.time_ns() // 10**6
        values = [{"id": name, "v": value, "q": True, "t": now_ms} for name, value in self._values.items()]
        self.client.send(f"/gateway/{self.network}/tags", {"timestamp": now_ms, "values": values})


def point_maps(scada, network):
    return json.loads(json.dumps(scada.points).replace("NETWORK", network))


class ControlRoom:
    """It follows all advice, and asks the tool after each step whether the faulted line has supply."""

    def __init__(self, daemon, scada, model, faulted):
        self.daemon = daemon
        self.scada, self.client, self.network = scada, scada.client, scada.network
        self.tool, self.faulted, self.must_be_dead = replay.load(model), faulted, False
        given = read_network(model)
        self.branches = {branch.id: branch for branch in given.branches}
        self.open = {name for name, branch in self.branches.items() if branch.switch and not branch.closed}
        self.sources, self.tagged, self.steps = [source.bus for source in given.sources], set(), 0
        graph = nx.Graph((b.from_bus, b.to_bus, {"id": b.id}) for b in self.branches.values() if b.closed)
        graph.add_edges_from(("grid", source.bus, {"id": None}) for source in given.sources)
        ends = (self.branches[faulted].from_bus, self.branches[faulted].to_bus)
        way = max((nx.shortest_path(graph, "grid", end) for end in ends), key=len)
        self.fault_path = [graph.edges[edge]["id"] for edge in pairwise(way)]

    def indications(self):
        """There is an indicator at every switch."""
        switches = (name for name, branch in self.branches.items() if branch.switch)
        return {name: "fault" if name in self.fault_path else "no_fault" for name in switches}

    def operate(self, action, switch, report=True):
        assert switch not in self.tagged
        self.tool.operate(action, switch)
        (self.open.add if action == "open" else self.open.discard)(switch)
        self.dead = self.tool.solve().dead_nodes
        assert not (self.must_be_dead and self.faulted not in self.dead_lines()), f"{action} {switch}"
        if report:
            self.scada.switch(switch, "open" if action == "open" else "closed")

    def dead_lines(self):
        if hasattr(self.tool, "net"):
            lines = self.tool.net.res_line
            return {f"line.{index}" for index in lines.index[lines.vm_from_pu.isna() & lines.vm_to_pu.isna()]}
        live = {bus for bus, _ in self.tool.solve().voltage_pu.keys() - self.dead}
        return {name for name, branch in self.branches.items() if not {branch.from_bus, branch.to_bus} & live}

    def advice(self, condition=lambda _: True):
        """That which knows of every report so far, once it meets the condition."""

        def standing():
            advice = self.daemon.settled_advice(self.client, self.network)
            return condition(advice) and advice

        self.daemon.wait_for_messages(self.client.posted, network=self.network)
        advice = wait_until(standing, "the advice")
        assert set(advice["inputs"]["open_switches"]) == self.open
        return advice

    def follow(self, condition):
        """From the first advice that meets the condition, until it says to hold."""
        advice = self.advice(condition)
        while advice["steps"]:
            for step in advice["steps"]:
                self.operate(step["action"], step["switch"])
                self.steps += 1
            assert self.steps < 200
            advice = self.advice()
        assert advice["status"] == "hold", advice["reason"]
        return advice

    def restore_by_hand(self):
        """Close the switches that are normally closed and border what is dark, one at a time."""
        while dark := self.dead_lines() or self.dead:
            graph = self._closed_graph()
            live = set().union(*(nx.node_connected_component(graph, bus) for bus in self.sources))
            borders = [
                b
                for name in sorted(self.open)
                if (b := self.branches[name]).closed and len({b.from_bus, b.to_bus} & live) == 1
            ]
            assert borders, dark
            self.operate("close", borders[0].id)

    def _closed_graph(self):
        return nx.Graph((b.from_bus, b.to_bus) for name, b in self.branches.items() if name not in self.open)

    def isolating_switches(self):
        """Those that are open around the faulted line."""
        section = nx.node_connected_component(self._closed_graph(), self.branches[self.faulted].from_bus)
        return sorted(
            name for name in self.open if {self.branches[name].from_bus, self.branches[name].to_bus} & section
        )


def created_at(advice):
    return datetime.fromisoformat(advice["created_at"])
