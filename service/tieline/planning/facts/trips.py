"""One opening that may have cleared a fault, with the places at which a fault would explain it."""

from dataclasses import dataclass, field
from datetime import datetime

from tieline.grid.arrays import Bools
from tieline.planning.facts.moves import Move


@dataclass(eq=False)
class Trip:
    """Arrays are by place, but for `before`."""

    move: Move
    time: datetime
    """That of its burst."""
    before: Bools
    """The branches that were closed."""
    lost_nodes: Bools
    darkened: Bools
    """What lost its supply beyond the switch."""
    further_on: Bools
    """What another switch of its burst has cut off beyond it."""
    explaining: Bools
    """A fault that is reported at one of these accounts for the trip."""
    candidates: Bools
    """Those of `explaining` that stay dead while no fault is reported."""
    is_sure: bool
    """Protection opened it, and no person. Only such a trip can narrow another."""
    evidence_from: datetime | None
    """What indicators saw before this was on other paths, or of an earlier fault."""
    last_at: datetime
    """A recloser's later shots are the same trip."""
    proofs: list[tuple[datetime, Bools]] = field(default_factory=list)
    """The places that have had supply since without a trip, each time with when they got it."""
    fed_again: list[tuple[datetime, Bools]] = field(default_factory=list)
    """What later trips have darkened, each with its time. Indicators there have spoken of those since."""
    reported: list[tuple[datetime, Bools]] = field(default_factory=list)
    """The faults that have been reported where they may account for it."""
    ended_at: datetime | None = None

    @property
    def switch(self) -> int:
        return self.move.switch

    def unproven(self, places: Bools, before: datetime | None = None) -> Bools:
        """Those of the places that have not shown themselves healthy, by now or `before` some time."""
        for time, healthy in self.proofs:
            if before is None or time < before:
                places = places & ~healthy
        return places
