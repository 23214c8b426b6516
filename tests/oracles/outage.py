"""The rules of a safe restoration, checked by following it in the model's own tool."""

import networkx

from tests.oracles.opendss import OpenDssCircuit
from tests.oracles.replay import replay
from tests.oracles.state import LIVE_ABOVE_PU
from tieline.grid.flow.compiled import compile_grid
from tieline.planning.inputs.snapshot import Fault

# The two power flows agree more closely than this.
MARGINS = {"margin_pu": 2e-4, "margin_pct": 0.2}


def single_faults(network):
    """One on each closed switch, and one in each switch block that holds no source."""
    topology = compile_grid(network).topology
    by_block = {
        block: bus.id for block, bus in zip(topology.block, network.buses, strict=True) if not bus.internal
    }
    at_source = set(topology.block[topology.source_bus])
    return [Fault(branch.id) for branch in network.branches if branch.switch and branch.closed] + [
        Fault(bus=name) for block, name in by_block.items() if block not in at_source
    ]


def breaches_in_pandapower(model, advice):
    """For a model that keeps the default limits as it is given."""
    states, found = replay(model, advice.steps), []
    for step, before, state in zip(advice.steps, states, states[1:], strict=False):
        if broken := state.violations(margin_pu=2e-6, margin_pct=2e-4):
            found.append(f"step {step.sequence} breaks limits: {sorted(broken)[:3]}")
        if step.purpose != "isolate" and state.dead_nodes - before.dead_nodes:
            found.append(f"step {step.sequence} drops live load")
    return found


class Rule:
    """No violation may be added to those of the intact network, and of the isolation."""

    def __init__(self, circuit, vmin_pu, vmax_pu, loading_pct):
        self._limits, self._allowed_pct, self.intact = (vmin_pu, vmax_pu), loading_pct - 100, circuit.solve()
        self._references, self._services = [], _services(circuit.dss)
        self._standing = set()
        self.admit(self.intact)

    def admit(self, state):
        self._standing |= state.violations(*self._limits, margin_pct=self._allowed_pct)
        self._references.append(state)

    def added(self, state, margin_pu=0.0, margin_pct=0.0):
        broken = state.violations(
            *self._limits, margin_pu=margin_pu, margin_pct=margin_pct + self._allowed_pct
        )
        return {
            each
            for each in broken - self._standing
            if not _is_tolerated(each, state, self._references, self._services)
        }

    def worsened(self, state):
        """The standing violations that are worse by more than 0.01 pu, or 2 % of their loading."""
        now = state.violations(*self._limits, margin_pct=self._allowed_pct) & self._standing
        return {each for each in now if not _is_tolerated(each, state, self._references, None)}


def operated(circuit, step):
    circuit.operate(step.action, step.switch)
    circuit.dss.Text.Command(f"set controlmode={'off' if step.hold_controls else 'static'}")
    if step.purpose == "isolate":
        trip_generators_without_supply(circuit.dss)
    return circuit.solve()


def on_manual(circuit, controls):
    dss = circuit.dss
    regulator_of = {f"transformer.{each.Transformer()}": each.Name() for each in dss.RegControls}
    control_of = {f"capacitor.{each.Capacitor()}": each.Name() for each in dss.CapControls}
    for control in controls:
        if control.tap is not None:
            dss.Text.Command(f"regcontrol.{regulator_of[control.element]}.tapnum={control.tap} enabled=no")
            continue
        if name := control_of.get(control.element):
            dss.Text.Command(f"capcontrol.{name}.enabled=no")
        dss.Text.Command(f"{control.element}.states=[{int(control.on)}]")
    return circuit.solve()


def breaches(master, advice, fault, vmin_pu=0.95, vmax_pu=1.05, loading_pct=100):
    circuit, found = OpenDssCircuit(master), []
    rule = Rule(circuit, vmin_pu, vmax_pu, loading_pct)
    state = rule.intact
    for step in advice.steps:
        before, state = state, operated(circuit, step)
        if step.purpose == "isolate":
            rule.admit(state)
            continue
        problems = {
            "closes on to the fault": step.switch == fault.branch,
            "drops live load": state.dead_nodes - before.dead_nodes,
            "adds a violation": rule.added(state, **MARGINS),
        }
        found += [
            f"step {step.sequence} {problem}: {detail}" for problem, detail in problems.items() if detail
        ]
        found += _live_fault(state, fault, f"step {step.sequence}")
    found += _live_fault(state, fault, "the plan")
    if fault.branch and fault.branch not in advice.open_switches:
        found.append("the faulted switch stays closed")
    loaded = {circuit.dss.CktElement.BusNames()[0].split(".")[0] for _ in circuit.dss.Loads}
    called_dark = {bus for block in advice.dark_blocks for bus in block.buses}
    if unnamed := ({bus for bus, _ in state.dead_nodes} & loaded) - called_dark:
        found.append(f"dead phases are called served: {sorted(unnamed)[:3]}")
    # The engine never frees a circuit by itself, and the benchmark compiles hundreds.
    circuit.dss.Basic.ClearAll()
    return found


def _is_tolerated(violation, state, references, services):
    """Behind a service transformer, 0.01 pu or 2 % of loading may be lost. With no `services`, anywhere."""
    kind, element = violation
    if kind == "overload":
        allowed_pct = (
            1.02 * max(each.loading_pct.get(element, 0) for each in references) + MARGINS["margin_pct"]
        )
        return (services is None or element in services) and state.loading_pct[element] <= allowed_pct
    sign = 1 if kind == "undervoltage" else -1
    nodes = [node for phase in "abc" if (node := (element, phase)) in state.voltage_pu]
    return all(
        (services is None or element in services)
        and any(
            each.voltage_pu.get(node, 0) > LIVE_ABOVE_PU
            and sign * (each.voltage_pu[node] - state.voltage_pu[node]) <= 0.01 + MARGINS["margin_pu"]
            for each in references
        )
        for node in nodes
        if sign * (1 - state.voltage_pu[node]) > 0.05
    )


def _services(dss):
    """The buses at a low voltage that has no switch, and the branches that end at one."""
    level_kv = {bus.Name(): round(bus.kVBase(), 2) for bus in _buses(dss)}

    def far_bus():
        return dss.CktElement.BusNames()[1].split(".")[0]

    switched_kv = {level_kv.get(far_bus()) for line in dss.Lines if line.IsSwitch()}
    low = {name for name, kv in level_kv.items() if kv < 0.6 and kv not in switched_kv}
    kinds = dss.Lines, dss.Transformers
    return low | {dss.CktElement.Name().lower() for kind in kinds for _ in kind if far_bus() in low}


def _buses(dss):
    for number in range(dss.Circuit.NumBuses()):
        dss.Circuit.SetActiveBusi(number)
        yield dss.Bus


def _live_fault(state, fault, who):
    live = [node for node in state.voltage_pu.keys() - state.dead_nodes if node[0] == fault.bus]
    return [f"{who} leaves the fault live"] if live else []


def trip_generators_without_supply(dss):
    def buses():
        return [name.split(".")[0] for name in dss.CktElement.BusNames()]

    graph = networkx.Graph()
    for _ in (element for kind in (dss.Lines, dss.Transformers, dss.Reactors) for element in kind):
        if not any(dss.CktElement.IsOpen(terminal, 0) for terminal in (1, 2)):
            networkx.add_star(graph, buses())
    supplied = set().union(*(networkx.node_connected_component(graph, buses()[0]) for _ in dss.Vsources))
    kinds = (dss.Generators, dss.PVsystems, dss.Storages)
    for name in [dss.CktElement.Name() for kind in kinds for _ in kind if buses()[0] not in supplied]:
        dss.Text.Command(f"disable {name}")
