"""A recommendation's figures in words, the same in the terminal, on the page and in plots."""

from collections.abc import Sequence
from itertools import groupby

from tieline.messages.recommendation import Recommendation, Refusal, State, Step, Violation

STATE_HEADINGS = ("Loss kW", "Lowest pu", "Highest pu", "Loading %", "Served kW", "Unserved kW", "Violations")
STEP_HEADINGS = ("Step", "Action", "Switch", "Purpose", "Loss kW", "Lowest pu", "Unserved kW")
DISPATCH_HEADINGS = ("Generator", "Phase", "kW", "kvar")
DARK_HEADINGS = ("Buses", "Why", "Load kW")
VIOLATION_HEADINGS = ("Kind", "Element", "Value", "Limit")

_MOST_DARK_ROWS = 12
_WHY_DARK = {
    "faulted": "holds the fault",
    "no path": "no path to a source",
    "limits": "picking it up would break a limit",
}


def figure(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:z,.{decimals}f}"


def counted(count: int, singular: str, plural: str = "") -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def some_of(names: Sequence[str], most: int = 8) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "none"


def state_cells(state: State | None) -> tuple[str, ...]:
    """One cell for each of `STATE_HEADINGS`."""
    if state is None:
        return ("-",) * len(STATE_HEADINGS)
    return (
        figure(state.loss_kw, 3),
        figure(state.min_voltage_pu, 4),
        figure(state.max_voltage_pu, 4),
        figure(state.max_loading_pct, 1),
        figure(state.served_kw, 1),
        figure(state.unserved_kw, 1),
        str(len(state.violations)),
    )


def worst_violations(state: State, most: int) -> list[tuple[str, str, str, str]]:
    """Kind, element, value and limit. The worst of each kind come first, so that no kind hides another."""
    ranked: list[tuple[int, Violation]] = []
    for kind in sorted({violation.kind for violation in state.violations}):
        of_kind = [violation for violation in state.violations if violation.kind == kind]
        ranked += enumerate(sorted(of_kind, key=lambda violation: -abs(violation.value - violation.limit)))
    chosen = sorted(
        (violation for _, violation in sorted(ranked, key=lambda pair: pair[0])[:most]), key=_kind
    )
    return [(v.kind, v.element, _with_unit(v.kind, v.value), _with_unit(v.kind, v.limit)) for v in chosen]


def step_rows(advice: Recommendation) -> list[tuple[str, ...]]:
    return [
        (
            str(step.sequence),
            step.action,
            step.switch + (f" = {step.alias}" if step.alias else "") + ("" if step.remote else " (on site)"),
            purpose(step),
            figure(step.after.loss_kw, 1),
            figure(step.after.min_voltage_pu, 4),
            figure(step.after.unserved_kw, 1),
        )
        for step in advice.steps
    ]


def purpose(step: Step) -> str:
    return f"{step.purpose}, controls on manual" if step.hold_controls else step.purpose


def when_to_dispatch(advice: Recommendation) -> str:
    isolation = sum(step.purpose == "isolate" for step in advice.steps)
    return f" after step {isolation}" if isolation else " first" if advice.steps else ""


def dispatch_rows(advice: Recommendation) -> list[tuple[str, ...]]:
    """A row for each generator, with its phases side by side."""
    rows = []
    for generator, orders in groupby(advice.dispatch, lambda order: order.generator):
        cells = [(order.phase, figure(order.p_kw, 1), figure(order.q_kvar, 1)) for order in orders]
        rows.append((generator, *map(" / ".join, zip(*cells, strict=True))))
    return rows


def dark_rows(advice: Recommendation) -> list[tuple[str, ...]]:
    """A row for each block, the largest first; or for each cause, where the blocks are many."""
    blocks = sorted(advice.dark_blocks, key=lambda block: -block.load_kw)
    if len(blocks) <= _MOST_DARK_ROWS:
        return [(some_of(b.buses, 5), _WHY_DARK[b.reason], figure(b.load_kw, 1)) for b in blocks]
    return [
        (some_of([bus for b in alike for bus in b.buses], 30), why, figure(sum(b.load_kw for b in alike), 1))
        for reason, why in _WHY_DARK.items()
        if (alike := [block for block in blocks if block.reason == reason])
    ]


def warnings(advice: Recommendation) -> list[str]:
    return [*map(_refusal_sentence, advice.refusals), *advice.warnings]


def _refusal_sentence(refusal: Refusal) -> str:
    where = f" at step {refusal.step}" if refusal.step else ""
    figures = (
        "" if None in (refusal.value, refusal.limit) else f": {refusal.value:g} against {refusal.limit:g}"
    )
    return f"A plan was refused{where} under the rule “{refusal.rule}”, for {refusal.element}{figures}."


def method_sentence(advice: Recommendation) -> str:
    solver = advice.solver
    loads = "nominal loads" if advice.inputs.forecast == "nominal" else f"a {advice.inputs.forecast} forecast"
    sentence = (
        f"Planned on {loads} in {solver.seconds:.2f} s, with {counted(solver.sca_iterations, 'SCA round')}."
    )
    if solver.bound:
        bound = solver.bound
        sentence += (
            f" No radial state loses less than {bound.loss_kw:,.3f} kW: a gap of {bound.gap_pct:z.2f} %."
        )
    return sentence


def _kind(violation: Violation) -> str:
    return violation.kind


def _with_unit(kind: str, value: float) -> str:
    return f"{value:,.1f} %" if kind == "overload" else f"{value:.4f} pu"
