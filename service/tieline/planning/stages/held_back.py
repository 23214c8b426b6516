"""Saying which limit holds back a much better state, and which setting would allow it."""

from math import ceil, floor

from tieline.dsr.reconfigure import Reconfiguration
from tieline.grid.flow.exact import Flow
from tieline.messages.notices import Code
from tieline.messages.recommendation import Violation
from tieline.planning.present.situation import Situation
from tieline.planning.stages.journal import Journal
from tieline.planning.stages.margins import error_margins
from tieline.planning.switching.figures import in_words, violations

# Less than this is not worth an engineer's second look: a share of the loss, and in kW.
_MUCH_BETTER = 0.02
_MUCH_BETTER_KW = 1.0


def note_what_holds_back(
    situation: Situation, search: Reconfiguration, advised: Flow, journal: Journal
) -> None:
    problem = search.problem
    if search.without_limits is None or journal.stopwatch.out_of_time() or not advised.is_exact:
        return
    better = search.check(search.without_limits)
    if better is None:
        return
    saving_kw = problem.objective.value_kw(advised) - problem.objective.value_kw(better.flow)
    if saving_kw < max(_MUCH_BETTER * advised.loss_kw, _MUCH_BETTER_KW):
        return
    firm = (
        problem.aims.only(problem.is_firm).eased_to(advised)
        if problem.is_firm is not None
        else problem.bounds
    )
    for limits in (problem.bounds, firm):
        if broken := violations(better.flow, limits):
            cause, remedy = in_words(broken[0]), _remedy(situation, broken[0], problem.present)
            break
    else:
        margins = situation.snapshot.trigger != "manual" and error_margins(situation, problem.present)
        if not (margins and (broken := violations(better.flow, margins(better.flow)))):
            return
        cause = f"{broken[0].kind} at {broken[0].element} within the forecast's error, now or later"
        remedy = "a lower forecast_error_pct"
    text = (
        f"Another state would save {saving_kw:,.1f} kW more, but cause {cause}. It needs at least {remedy}."
    )
    journal.note(Code.HELD_BACK, text)


def _remedy(situation: Situation, found: Violation, present: Flow) -> str:
    standing = {(each.kind, each.element): each for each in violations(present, situation.limits)}
    before = standing.get((found.kind, found.element))
    if found.kind == "overload":
        if before:
            return f"loading_tolerance_pct = {ceil(100 * (found.value / before.value - 1))}"
        return "a higher rating in the overlay, or ignore_ratings = true"
    if before and abs(found.value - before.value) > situation.settings.voltage_tolerance_pu:
        return f"voltage_tolerance_pu = {ceil(1000 * abs(found.value - before.value)) / 1000:g}"
    if found.kind == "undervoltage":
        return f"vmin = {floor(1000 * found.value) / 1000:g}"
    return f"vmax = {ceil(1000 * found.value) / 1000:g}"
