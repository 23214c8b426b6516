"""The switching order as CSV."""

import csv
import io

from tieline.messages.recommendation import Recommendation
from tieline.web import wording

_HEADER = (
    *("network", "run", "valid_until", "step", "action", "device", "purpose", "operated"),
    *("loss_kw", "min_voltage_pu", "unserved_kw", "phase", "p_kw", "q_kvar"),
)


def order_csv(advice: Recommendation) -> bytes:
    """Generators' set points are step 0. The byte-order mark makes Excel read UTF-8."""
    document = io.StringIO()
    writer = csv.DictWriter(document, _HEADER, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    run = {
        "network": _as_text(advice.network),
        "run": advice.id,
        "valid_until": advice.valid_until.isoformat(),
    }
    for setting in advice.dispatch:
        set_point = setting.model_dump(include={"phase", "p_kw", "q_kvar"})
        writer.writerow(
            {**run, "step": 0, "action": "set", "device": _as_text(setting.generator), **set_point}
        )
    for step in advice.steps:
        operation = {"step": step.sequence, "action": step.action, "device": _as_text(step.switch)}
        how = {"purpose": wording.purpose(step), "operated": "remote" if step.remote else "on site"}
        state = step.after.model_dump(include={"loss_kw", "min_voltage_pu", "unserved_kw"})
        writer.writerow(run | operation | how | state)
    return document.getvalue().encode("utf-8-sig")


def _as_text(name: str) -> str:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
