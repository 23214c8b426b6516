"""The rules of safe switching, checked on a balanced case with the brute-force power flow."""

import numpy as np


def breaches(case, advice, faulted=(), locked=(), vmin_pu=0.9, tolerance_pu=0.01):
    """What is wrong with the advice, in words. Its own figures must also be those of the replay."""
    found, closed = [], case.closed.copy()
    is_faulted = np.isin(case.names, list(faulted))
    level = np.abs(case.solve(closed)[0])
    isolated = np.abs(case.solve(closed & ~is_faulted)[0])
    floor = np.minimum(
        *(np.where((v > 0) & (v < vmin_pu), v - tolerance_pu, vmin_pu) for v in (level, isolated))
    )
    for step in advice.steps:
        branch = case.names.index(step.switch)
        closed[branch] = step.action == "close"
        before, level = level, np.abs(case.solve(closed)[0])
        live = level > 0
        loops = (closed & live[case.tails]).sum() - (live.sum() - 1)
        problems = {
            "operates a locked switch": step.switch in locked,
            "closes on to a fault": step.action == "close" and (closed & is_faulted & live[case.tails]).any(),
            "drops live load": not is_faulted[branch] and ((before > 0) & ~live).any(),
            "adds a violation": (live & (level < floor - 2e-6)).any(),
            "makes a second loop": loops > 1,
            "leaves a loop": loops > 0 and step is advice.steps[-1],
            "misstates the load served": abs(1000 * case.load_pu[live].real.sum() - step.after.served_kw)
            > 1e-3,
            "misstates the loss": abs(case.loss_kw(closed) - step.after.loss_kw) > 1e-2,
        }
        found += [f"step {step.sequence} {problem}" for problem, happens in problems.items() if happens]
    if (closed & is_faulted).any():
        found.append("a fault is left closed")
    if case.open_names(closed) != set(advice.open_switches):
        found.append("the open switches are not those that the steps leave")
    return found
