"""The steps of a plan that no engineer would take, found with NetworkX from the model's elements alone."""

from itertools import pairwise

import networkx as nx

_SUPPLY = object()


def malpractice(network, advice, substation_switches=()):
    """`substation_switches` are the couplers and transformer breakers, as the model's own tool has them."""
    branches = {branch.id: branch for branch in network.branches}
    closed = {
        b.id for b in network.branches if (b.switch or b.closed) and b.id not in advice.inputs.open_switches
    }
    first, backfed = set(closed), _fed_from_below(network, closed)
    for step in advice.steps:
        closed ^= {step.switch}
        now = _fed_from_below(network, closed)
        if now - backfed and step.purpose != "isolate":
            yield f"step {step.sequence} feeds {min(now - backfed)} from below"
        backfed = now
        if step.switch in substation_switches and not advice.inputs.faults:
            yield f"step {step.sequence} moves {step.switch} in a substation"
    used = _used(network, closed)
    for name in closed - first:
        if not branches[name].closed and _used(network, closed - {name}) == used and advice.steps:
            yield f"{name} is closed for no load"
    for name in (step.switch for step in advice.steps if step.purpose == "transfer"):
        if name not in closed and branches[name].switch.kind == "breaker":
            yield from _better_open_points(network, closed, name, first)
    yield from _trivial_transfers(advice)
    if advice.steps and not advice.inputs.faults and _loops(network, closed) == _loops(network, first):
        before, after = advice.before, advice.after
        if 0 <= before.loss_kw - after.loss_kw < 0.005 * before.loss_kw and not before.violations:
            yield f"it saves only {before.loss_kw - after.loss_kw:.3f} kW"
    yield from (
        f"{d.generator} is curtailed for no limit" for d in advice.dispatch if d.curtailed_kw and not d.reason
    )


def _trivial_transfers(advice):
    """Those that ride along with a plan, and change the loss by less than a millionth."""
    states = [advice.before, *(step.after for step in advice.steps)]
    for before, (closing, opening) in zip(states, pairwise(advice.steps), strict=False):
        is_transfer = (closing.action, opening.action, closing.purpose) == ("close", "open", "transfer")
        if (
            is_transfer
            and not advice.inputs.faults
            and abs(before.loss_kw - opening.after.loss_kw) < 1e-6 * before.loss_kw
        ):
            yield f"steps {closing.sequence} and {opening.sequence} change nothing"


def _graph(network, closed, downwards=False):
    graph, base_kv = nx.DiGraph(), {bus.id: bus.base_kv for bus in network.buses}
    graph.add_edges_from((_SUPPLY, source.bus) for source in network.sources)
    for branch in (each for each in network.branches if each.id in closed):
        for start, end in ((branch.from_bus, branch.to_bus), (branch.to_bus, branch.from_bus)):
            if not (downwards and base_kv[end] > 1.5 * base_kv[start]):
                graph.add_edge(start, end)
    return graph


def _live(network, closed, downwards=False):
    return nx.descendants(_graph(network, closed, downwards), _SUPPLY)


def _fed_from_below(network, closed):
    return _live(network, closed) - _live(network, closed, downwards=True)


def _used(network, closed):
    return _live(network, closed) & {unit.bus for unit in (*network.loads, *network.generators)}


def _loops(network, closed):
    graph = _graph(network, closed).to_undirected()
    return len(closed) - len(graph) + nx.number_connected_components(graph)


def _better_open_points(network, closed, breaker, first):
    """Remote switches that would part the same loads as the breaker does."""
    used = {unit.bus for unit in (*network.loads, *network.generators)}
    graph = nx.Graph((b.from_bus, b.to_bus, {"branch": b}) for b in network.branches if b.id in closed)
    own = network.branches[network.branch_index[breaker]]
    for bus in (own.from_bus, own.to_bus):
        seen = {bus}
        while bus not in used and len(onward := set(graph.adj.get(bus, ())) - seen) == 1:
            branch = graph.edges[bus, bus := onward.pop()]["branch"]
            seen.add(bus)
            if (
                branch.id in first
                and branch.switch
                and branch.switch.remote
                and branch.switch.kind == "load_break"
            ):
                yield f"breaker {breaker} is opened, where {branch.id} would do"
