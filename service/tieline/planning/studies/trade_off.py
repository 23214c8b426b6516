"""What each further operation buys: the best advice for each number of them."""

from dataclasses import replace

from tieline.messages.recommendation import Recommendation
from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.plan import plan


def trade_off(snapshot: Snapshot) -> list[Recommendation]:
    """From the fewest operations to the optimum's, each with more than the one before.

    It works downwards, so a number of operations that buys nothing costs no search.
    """
    found = [plan(snapshot)]
    cap = operations_of(found[0])
    while (cap := min(cap, operations_of(found[-1])) - 1) >= 0:
        advice = plan(
            replace(snapshot, settings=snapshot.settings.model_copy(update={"most_operations": cap}))
        )
        if operations_of(advice) <= cap and advice.status != "failed":
            found.append(advice)
    return found[::-1]


def operations_of(advice: Recommendation) -> int:
    """Those that `most_operations` counts."""
    return sum(step.purpose != "isolate" for step in advice.steps)
