"""Printing a recommendation and its states."""

from collections.abc import Mapping

from tieline.cli.terminal import say, show, table
from tieline.messages.recommendation import Recommendation, State
from tieline.web import wording

_MOST_ROWS = 12
_STATUS_STYLES = {"switch": "bold", "hold": "bold", "failed": "bold red"}


def print_recommendation(advice: Recommendation) -> None:
    say(f"{advice.network}: {advice.status.upper()}. {advice.reason}", _STATUS_STYLES[advice.status])
    if advice.inputs.faults:
        say(f"Faulted: {', '.join(advice.inputs.faults)}")
    if advice.dispatch:
        say(f"Set the generators{wording.when_to_dispatch(advice)}:")
        show(table(wording.DISPATCH_HEADINGS, wording.dispatch_rows(advice), left=2))
    if advice.steps:
        show(table(wording.STEP_HEADINGS, wording.step_rows(advice), left=4))
    if advice.before or advice.after:
        print_states({"Before": advice.before, "After": advice.after})
        say(f"Open switches after: {wording.some_of(advice.open_switches, 30)}")
    if advice.dark_blocks:
        say("Without supply after the last step:", "yellow")
        show(table(wording.DARK_HEADINGS, wording.dark_rows(advice), left=2))
    if advice.after:
        print_violations(advice.after, "after the last step" if advice.steps else "as it stands")
    for warning in wording.warnings(advice):
        say(f"Warning: {warning}", "yellow")
    say(wording.method_sentence(advice), "dim")


def print_states(states: Mapping[str, State | None]) -> None:
    rows = zip(wording.STATE_HEADINGS, *map(wording.state_cells, states.values()), strict=True)
    show(table(("", *states), rows))


def print_violations(state: State, when: str) -> None:
    count = len(state.violations)
    if count:
        cut = f"; the worst {_MOST_ROWS} (--json lists all)" if count > _MOST_ROWS else ""
        say(f"{wording.counted(count, 'violation')} {when}{cut}:", "yellow")
        show(table(wording.VIOLATION_HEADINGS, wording.worst_violations(state, _MOST_ROWS), left=2))
