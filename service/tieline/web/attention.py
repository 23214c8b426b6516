"""What about a network needs an operator's attention, and how urgently."""

from collections.abc import Iterator
from enum import IntEnum, auto
from typing import Literal, NamedTuple

from tieline.web import standing
from tieline.web.board import Board
from tieline.web.site import Site
from tieline.web.wording import counted


class Urgency(IntEnum):
    """The most urgent first."""

    NO_SUPPLY = auto()
    DANGER = auto()
    OUTAGE = auto()
    NO_ADVICE = auto()
    STEPS = auto()
    VIOLATIONS = auto()
    WORK = auto()
    NO_DATA = auto()
    NONE = auto()


class Concern(NamedTuple):
    urgency: Urgency
    words: str

    @property
    def level(self) -> Literal["alarm", "danger", "caution"]:
        if self.urgency is Urgency.NO_SUPPLY:
            return "alarm"
        return "danger" if self.urgency <= Urgency.NO_ADVICE else "caution"


class Summary(NamedTuple):
    """One line of the list of networks."""

    network: str
    board: Board | None
    concerns: list[Concern]


def by_urgency(site: Site) -> list[Summary]:
    """By their most urgent concern, then by the load without supply, which every model can give."""
    fleet = []
    for network in site.history.networks():
        board = Board.of(site, network.latest, network.latest) if network.latest else None
        concerns = _concerns(board) if board else [Concern(Urgency.NO_DATA, "no run yet")]
        fleet.append(Summary(network.id, board, sorted(concerns, key=lambda concern: concern.urgency)))
    return sorted(
        fleet,
        key=lambda s: (
            s.concerns[0].urgency if s.concerns else Urgency.NONE,
            -s.board.dark.kw if s.board else 0,
        ),
    )


def _concerns(board: Board) -> Iterator[Concern]:
    advice, inputs = board.advice, board.advice.inputs
    if board.dark.kw > 0:
        yield Concern(Urgency.NO_SUPPLY, str(board.dark))
    for code in dict.fromkeys(notice.code for notice in board.notices("danger")):
        yield Concern(Urgency.DANGER, code.replace("_", " "))
    if outages := len(inputs.faults) - len(inputs.work):
        yield Concern(Urgency.OUTAGE, counted(outages, "outage"))
    if board.is_outdated:
        # It may have been the worst of all, until the run says otherwise.
        yield from (Concern(Urgency.NO_SUPPLY, report.in_words()) for report in board.hazards[:3])
        yield Concern(Urgency.OUTAGE, "new advice awaited")
    elif advice.status == "failed":
        yield Concern(Urgency.NO_ADVICE, "run failed")
    if standing.has_expired(advice):
        yield Concern(Urgency.NO_ADVICE, "advice expired")
    if left := sum(row.status in ("next", "to do") for row in board.rows):
        yield Concern(Urgency.STEPS, f"{counted(left, 'step')} advised")
    if (state := board.state_after(board.reported)) and state.violations:
        yield Concern(Urgency.VIOLATIONS, counted(len(state.violations), "violation"))
    if inputs.work:
        yield Concern(Urgency.WORK, "planned work")
    if inputs.forecast == "stale":
        yield Concern(Urgency.NO_DATA, "stale forecast")
