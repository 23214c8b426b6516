"""The flows behind a recommendation's figures, solved again."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline.grid.flow.exact import Flow
from tieline.messages.recommendation import Recommendation
from tieline.planning.present.flows import Flows
from tieline.planning.present.situation import Situation
from tieline.planning.report.phrases import leg_names


def flows_of(situation: Situation, advice: Recommendation) -> Iterator[Flow | None]:
    """Before the advice, after each step, and at the end."""
    network, flows = situation.grid.network, Flows(situation.grid)
    generation_kva = situation.pickup_powers.generation_kva.copy()
    first_leg = np.searchsorted(situation.grid.generators.owner, np.arange(len(network.generators)))
    for order in advice.dispatch:
        unit = network.generator_index[order.generator]
        leg = first_leg[unit] + leg_names(network, unit).index(order.phase)
        generation_kva[leg] = complex(order.p_kw, order.q_kvar)
    advised = replace(situation.pickup_powers, generation_kva=generation_kva)
    closed, flow = situation.switches.closed.copy(), situation.present
    yield flow
    for step in advice.steps:
        closed[network.switch_index[step.switch]] = step.action == "close"
        powers = situation.powers if step.sequence <= len(situation.isolation.branches) else advised
        flow = flow and flows.once_dispatched(flow, powers)
        yield (flow := flows.of(closed, powers, flow, step.hold_controls))
    yield flows.of(closed, advised, flow)
