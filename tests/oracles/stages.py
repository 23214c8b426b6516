"""What remote switches alone can bring back on a balanced case, and the rules that a staged plan keeps."""

from dataclasses import replace
from itertools import product, zip_longest

import numpy as np

from tests.networks import with_branches
from tieline import Fault


def with_remote(network, names):
    switches = {b.id: b.switch for b in network.branches if b.switch}
    return with_branches(network, {k: {"switch": replace(s, remote=k in names)} for k, s in switches.items()})


def trip_for(case, faulted):
    """The fault on a branch, which the breaker at the source clears."""
    return Fault(faulted, tripped=(case.names[0],))


def most_by_remote_kw(case, remote, fault, vmin_pu=0.9):
    """By trying every position of the remote switches."""
    start, faulted = case.closed & ~np.isin(case.names, fault.tripped), case.names.index(fault.branch)
    positions = np.array(list(product((False, True), repeat=len(remote))))
    states = np.tile(start, (len(positions), 1))
    states[:, [case.names.index(name) for name in remote]] = positions
    # Supply spreads by one bus a round.
    live = np.zeros((len(states), len(case.load_pu)), dtype=bool)
    live[:, 0] = True
    for _ in case.load_pu:
        for branch, (tail, head) in enumerate(zip(case.tails, case.heads, strict=True)):
            joined = states[:, branch] & (live[:, tail] | live[:, head])
            live[:, tail] |= joined
            live[:, head] |= joined
    carrying = states & live[:, case.tails]
    is_allowed = ~carrying[:, faulted] & (carrying.sum(axis=1) == live.sum(axis=1) - 1)
    holds = case.solve_radial(states[is_allowed])[1] >= vmin_pu
    return 1000 * (live[is_allowed][holds] @ case.load_pu.real).max()


def staged_breaches(case, advice, fault, remote, vmin_pu=0.9):
    found, closed = [], case.closed & ~np.isin(case.names, fault.tripped)
    faulted, served_kw, minutes, energy_kwh = case.names.index(fault.branch), 0.0, 0.0, 0.0
    total_kw, announced = 1000 * case.load_pu.real.sum(), " ".join(advice.warnings)
    for step, following in zip_longest(advice.steps, advice.steps[1:]):
        closed[case.names.index(step.switch)] = step.action == "close"
        level = np.abs(case.solve(closed)[0])
        live, before_kw, before_minutes = level > 0, served_kw, minutes
        served_kw, minutes = (
            1000 * case.load_pu[live].real.sum(),
            minutes + (1 if step.switch in remote else 45),
        )
        energy_kwh += (total_kw - before_kw) * (min(minutes, 240) - min(before_minutes, 240)) / 60
        is_parallel = (closed & live[case.tails]).sum() >= live.sum()
        problems = {
            "feeds the fault": closed[faulted] and live[case.tails[faulted]],
            "breaks the voltage limit": (level[live] < vmin_pu - 2e-6).any(),
            "needs a crew in stage 1": step.stage == 1 and step.switch not in remote,
            "drops load unannounced": served_kw < before_kw - 1e-6
            and f"Step {step.sequence} interrupts" not in announced,
            "misstates the load served": abs(served_kw - step.after.served_kw) > 1e-3,
            "misstates its time": not is_parallel and step.expected_minutes != minutes,
            "leaves a parallel standing": is_parallel
            and following.expected_minutes != step.expected_minutes + 1,
        }
        found += [f"step {step.sequence} {problem}" for problem, happens in problems.items() if happens]
    energy_kwh += (total_kw - served_kw) * max(240 - minutes, 0) / 60
    if abs(energy_kwh - advice.energy_not_supplied_kwh) > 0.01:
        found.append(f"the energy not supplied is {energy_kwh} kWh")
    if closed[faulted]:
        found.append("the fault is left closed")
    return found


def stage_one_kw(advice):
    return [advice.before.served_kw, *(step.after.served_kw for step in advice.steps if step.stage == 1)][-1]
