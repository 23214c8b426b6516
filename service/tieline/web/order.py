"""The switching order as CSV."""

import csv
import io

from tieline.messages.recommendation import Recommendation
from tieline.web import wording

_HEADER = (
    *("network", "run", "valid_until", "step", "action", "device", "purpose", "operated"),
    *("loss_kw", "min_voltage_pu", "unserved_kw", "phase", "p_kw", "q_kvar", "alias"),
)


def order_csv(advice: Recommendation) -> bytes:
    """Set points follow the isolation. The byte-order mark makes Excel read UTF-8."""
    document = io.StringIO()
    writer = csv.DictWriter(document, _HEADER, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    run = {
        "network": _as_text(advice.network),
        "run": advice.id,
        "valid_until": advice.valid_until.isoformat(),
    }
    rows = []
    for step in advice.steps:
        operation = {"step": step.sequence, "action": step.action, "device": _as_text(step.switch)}
        operation["alias"] = _as_text(step.alias or "")
        how = {"purpose": wording.purpose(step), "operated": "remote" if step.remote else "on site"}
        rows.append(
            operation | how | step.after.model_dump(include={"loss_kw", "min_voltage_pu", "unserved_kw"})
        )
    isolated = sum(step.purpose == "isolate" for step in advice.steps)
    rows[isolated:isolated] = [
        {"step": isolated, "action": "set", "device": _as_text(setting.generator)}
        | setting.model_dump(include={"phase", "p_kw", "q_kvar"})
        for setting in advice.dispatch
    ]
    writer.writerows(run | row for row in rows)
    return document.getvalue().encode("utf-8-sig")


def _as_text(name: str) -> str:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
