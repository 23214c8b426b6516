"""The sun and wind that advice gives up, and the limit that calls for it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tieline.grid.flow.exact import Flow
from tieline.grid.flow.limits import Limits
from tieline.grid.flow.renewables import curtailed_kw
from tieline.messages.notices import Code
from tieline.messages.recommendation import Notice
from tieline.planning.present.flows import Flows
from tieline.planning.present.situation import Situation
from tieline.planning.report.outcome import Outcome
from tieline.planning.report.phrases import kilowatts, listed
from tieline.planning.switching.figures import in_words, violations


def about_curtailment(outcome: Outcome) -> Iterator[Notice]:
    final = outcome.adopted and outcome.adopted.final
    if not (final and (given_up_kw := curtailed_kw(final)).any()):
        return
    units, owner = final.grid.network.generators, final.grid.generators.owner
    names = listed([units[k].id for k in np.unique(owner[given_up_kw > 0])])
    reason = reason_to_curtail(outcome.situation, final)
    yield Code.CURTAILED.notice(f"This curtails {names} by {kilowatts(given_up_kw.sum())}. {reason}")


def reason_to_curtail(situation: Situation, final: Flow) -> str:
    """What the full output would break: in the end state, or else while the steps are awaited."""
    full = replace(final.powers, generation_kva=final.powers.generation_kva + curtailed_kw(final))
    flows, start = Flows(situation.grid), situation.isolation.flow
    cases: list[tuple[Flow | None, Limits, str]] = [
        (final, situation.limits.eased_to(final), ""),
        (start, situation.limits, " before the switching is done"),
    ]
    for flow, limits, when in cases:
        if flow and not (uncurtailed := flows.of(flow.closed, full, flow)):
            return f"The full output would leave the power flow with no solution{when}."
        if flow and uncurtailed and (broken := violations(uncurtailed, limits)):
            return f"The full output would cause {in_words(broken[0])}{when and ','}{when}."
    return "The full output would leave too little margin for the forecast's error, now or later."
