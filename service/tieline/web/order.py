"""The switching order as CSV."""

from collections.abc import Sequence
from typing import Any

from tieline.messages.recommendation import Recommendation, Step
from tieline.web import wording
from tieline.web.places import Place
from tieline.web.spreadsheet import as_csv

# Programs read these by position, so a new one goes last. They take each row for something to do,
# so tags and notices are columns.
_HEADER = (
    *("network", "run", "valid_until", "step", "action", "device", "purpose", "operated"),
    *("loss_kw", "min_voltage_pu", "unserved_kw", "phase", "p_kw", "q_kvar", "alias"),
    *("max_loading_pct", "unserved_customers", "from_bus", "to_bus", "feeders"),
    *("tags", "points_to_tag", "notices"),
)
_LIST = " | "


def order_csv(advice: Recommendation, places: Sequence[Place]) -> bytes:
    run = {
        "network": advice.network,
        "run": advice.id,
        "valid_until": advice.valid_until.isoformat(),
        "tags": _LIST.join(map(str, wording.locks(advice))),
        "points_to_tag": _LIST.join(advice.points_to_tag),
        "notices": _LIST.join(map(wording.notice_sentence, wording.notices(advice))),
    }
    rows = [_operation(step, place) for step, place in zip(advice.steps, places, strict=True)]
    isolated = wording.steps_before_dispatch(advice)
    rows[isolated:isolated] = [
        {"step": isolated, "action": "set", "device": setting.generator}
        | setting.model_dump(include=set(_HEADER))
        for setting in advice.dispatch
    ]
    return as_csv(_HEADER, (run | row for row in rows))


def _operation(step: Step, place: Place) -> dict[str, Any]:
    return step.after.model_dump(include=set(_HEADER)) | {
        "step": step.sequence,
        "action": step.action,
        "device": step.switch,
        "purpose": wording.purpose(step),
        "operated": "remote" if step.remote else "on site",
        "alias": step.alias,
        "from_bus": place.from_bus,
        "to_bus": place.to_bus,
        "feeders": _LIST.join(place.feeders),
    }
