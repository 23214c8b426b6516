"""Choosing the state for now by what the whole forecast will cost.

The forecast is cut into a few spans. Each span adds its own best states to the candidates, and dynamic
programming finds the cheapest schedule through them. Only its first state is advised: later runs know more.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tieline.dsr.exchange.search import Switching, best_states, parent_arcs_of
from tieline.dsr.reconfigure import Reconfiguration
from tieline.dsr.reduced.circuit import Circuit
from tieline.dsr.reduced.sweep import new_sweep, solve_tree
from tieline.grid.arrays import Bools, Floats
from tieline.grid.flow import Flow, solve_or_approximate
from tieline.grid.nodes import BASE_KVA
from tieline.grid.powers import Powers
from tieline.planning.inputs.forecast import Period
from tieline.planning.stages.dispatch import with_dispatch_of

_MAX_SPANS = 12
_STATES_PER_SPAN = 3
_SPAN_EFFORT = 0.2
_CHECKED = 3


def look_ahead(
    search: Reconfiguration, best_now: list[Flow], periods: Sequence[Period], operation_cost_kwh: float
) -> list[Flow]:
    """Checked states for now, the best first: by limits now, then by the cost from now on."""
    if not best_now or search.stopwatch.out_of_time():
        return best_now
    problem, present = search.problem, search.present_edges
    states = {state.tobytes(): state for state in (problem.reduced.closed_edges(f.closed) for f in best_now)}
    spans = [periods[0], *_spans(periods[1:])]
    circuits = [_circuit_for(search, span.powers, best_now[0]) for span in spans]
    # Each span is searched as if it lasted to the end, and as if it stood alone.
    total_hours = sum(span.hours for span in spans)
    starts = list(states.values())[:_STATES_PER_SPAN]
    for span, circuit in zip(spans, circuits, strict=True):
        for hours in (total_hours, span.hours):
            switching = Switching(present, operation_cost_kwh / hours / BASE_KVA, problem.max_operations)
            found = best_states(
                circuit, [*starts, present], switching, problem.seed, _SPAN_EFFORT * problem.effort
            )
            states |= {state.tobytes(): state for state in found[:_STATES_PER_SPAN]}
        if search.stopwatch.out_of_time():
            return best_now

    candidates = np.array(list(states.values()))
    switching_kwh = operation_cost_kwh * (candidates[:, None] != candidates).sum(axis=2)
    # A limit broken later counts as more than any switching that would avoid it.
    breach_kwh = 2 * operation_cost_kwh * len(present)
    to_go_kwh = np.zeros(len(candidates))
    for span, circuit in zip(spans[::-1], circuits[::-1], strict=True):
        cost_kw, excess = _evaluate(circuit, candidates)
        staying_kwh = to_go_kwh + cost_kw * span.hours + breach_kwh * (excess > excess.min() * 1.5 + 1e-9)
        to_go_kwh = (switching_kwh + staying_kwh).min(axis=1)
    total_kwh = staying_kwh + operation_cost_kwh * (candidates != present).sum(axis=1)

    wanted = [*np.argsort(total_kwh, kind="stable")[:_CHECKED], *range(len(best_now))]
    flows = {k: flow for k in wanted if (flow := search.check(candidates[k]))}
    return [flows[k] for k in sorted(flows, key=lambda k: (*search.merit(flows[k])[:2], total_kwh[k]))]


def _spans(periods: Sequence[Period]) -> list[Period]:
    """Merge the neighbours that differ least, until few enough are left."""
    spans = list(periods)
    unlikeness = [_unlikeness(*pair) for pair in pairwise(spans)]
    while len(spans) >= _MAX_SPANS:
        k = int(np.argmin(unlikeness))
        spans[k : k + 2] = [_mean(spans[k], spans[k + 1])]
        del unlikeness[k]
        for at in range(max(k - 1, 0), min(k + 1, len(unlikeness))):
            unlikeness[at] = _unlikeness(spans[at], spans[at + 1])
    return spans


def _unlikeness(one: Period, other: Period) -> float:
    """The squared error that merging two periods adds (Ward's measure)."""
    gap = np.append(
        one.powers.load_kva - other.powers.load_kva, one.powers.generation_kva - other.powers.generation_kva
    )
    return float(np.vdot(gap, gap).real * one.hours * other.hours / (one.hours + other.hours))


def _mean(one: Period, other: Period) -> Period:
    hours = one.hours + other.hours
    first, second = one.hours / hours, other.hours / hours
    powers = Powers(
        first * one.powers.load_kva + second * other.powers.load_kva,
        first * one.powers.generation_kva + second * other.powers.generation_kva,
        first * one.powers.available_kw + second * other.powers.available_kw,
        one.powers.running,
    )
    return Period(one.start, hours, powers)


def _circuit_for(search: Reconfiguration, powers: Powers, best_now: Flow) -> Circuit:
    flow = solve_or_approximate(best_now.grid, best_now.closed, with_dispatch_of(best_now, powers))
    return search.problem.circuit(flow, search.limits)


def _evaluate(circuit: Circuit, candidates: Bools) -> tuple[Floats, Floats]:
    sweep = new_sweep(circuit)
    cost_pu, excess, _ = np.array(
        [solve_tree(circuit, parent_arcs_of(circuit, state), sweep) for state in candidates]
    ).T
    return cost_pu * BASE_KVA, excess
