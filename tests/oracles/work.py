"""The rules of a safe release for work, checked by following it in the tool that the model comes from."""

from tests.oracles.outage import MARGINS
from tests.oracles.replay import replay

# More than a transformer draws for itself.
_IDLE_PCT = 1.0


def breaches(model, network, advice, branch, vmin_pu=0.95, vmax_pu=1.05):
    """What is wrong with the release of a branch, in words."""
    states, found = replay(model, advice.steps), []
    standing, given_up = states[0].violations(vmin_pu, vmax_pu), states[-1].dead_nodes
    for step, before, state in zip(advice.steps, states, states[1:], strict=False):
        problems = {
            "adds a violation": state.violations(vmin_pu, vmax_pu, **MARGINS) - standing,
            "drops load by surprise": step.purpose != "isolate" and state.dead_nodes - before.dead_nodes,
            "closes a point to tag": step.action == "close" and step.switch in advice.points_to_tag,
        }
        found += [f"step {step.sequence} {problem}: {what}" for problem, what in problems.items() if what]
    released = network.branches[network.branch_index[branch]]
    live = {bus for bus, _ in states[-1].voltage_pu.keys() - given_up}
    if not advice.points_to_tag or not set(advice.points_to_tag) <= set(advice.open_switches):
        found.append("the points to tag are not open")
    is_left_to_upstream = any(notice.code == "source_lost" for notice in advice.notices)
    if is_left_to_upstream:
        if states[-1].loading_pct[branch] > _IDLE_PCT:
            found.append("the work still carries load")
    elif branch not in advice.open_switches and {released.from_bus, released.to_bus} & live:
        found.append("the work is left live")
    dark = {bus for block in advice.dark_blocks for bus in block.buses}
    if unnamed := ({load.bus for load in network.loads} - live) - dark:
        found.append(f"dead loads are called served: {sorted(unnamed)[:3]}")
    return found


def on_a_balanced_case(case, advice, branch, vmin_pu):
    """The same with the brute-force power flow. Also gives the kW that each step leaves served."""
    closed, found, served_kw = case.closed.copy(), [], []
    for step in advice.steps:
        closed[case.names.index(step.switch)] = step.action == "close"
        level = abs(case.solve(closed)[0])
        served_kw.append(1000 * case.load_pu[level > 0].real.sum())
        loops = (closed & (level > 0)[case.tails]).sum() - (level > 0).sum() + 1
        if level[level > 0].min() < vmin_pu - 2e-6 or loops > (step is not advice.steps[-1]):
            found.append(f"step {step.sequence} leaves a low voltage or a loop too many")
    if closed[case.names.index(branch)]:
        found.append("the work is left live")
    return found, served_kw
