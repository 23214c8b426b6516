"""Picking up more by exact flows alone, which may allow what the search's reduced circuit did not."""

from tieline.dsr.restore import Extension, Restoration
from tieline.grid.arrays import Bools
from tieline.grid.flow import Flow
from tieline.planning.run import Run
from tieline.planning.switching.sequence import find_order

_MAX_FLOWS = 60


class Growth:
    """Each closing on to the dark feeds all behind it if that is safe, and else goes on block by block."""

    def __init__(self, run: Run, search: Restoration) -> None:
        self._run, self._search = run, search
        self._flows_left = _MAX_FLOWS

    def extend_plan(self, start: Flow, free: Bools) -> None:
        """Offer the run each gain. Its steps are ordered anew from `start`, the flow after the isolation."""
        run = self._run
        situation, powers = run.situation, run.situation.pickup_powers
        extensions = self._search.extensions(run.final)
        while extensions:
            if grown := self._grown(run.final, extensions.pop()):
                with run.stopwatch.stage("order"):
                    way = find_order(situation, start, grown.closed, powers, free, run.stopwatch).way
                if way and run.offer(way.route, powers):
                    extensions = self._search.extensions(run.final)

    def _grown(self, flow: Flow, extension: Extension) -> Flow | None:
        """None unless more load is served, so no switch moves for the sake of an empty block."""
        whole = flow.closed | extension.tie
        grown = self._safe_flow(whole)
        if not grown and extension.onward.any() and (grown := self._safe_flow(whole & ~extension.onward)):
            for further in self._search.extensions(grown):
                if (further.tie & extension.onward).any():
                    grown = self._grown(grown, further) or grown
        return grown if grown and (grown.load_served > flow.load_served).any() else None

    def _safe_flow(self, closed: Bools) -> Flow | None:
        run = self._run
        if not self._flows_left or run.stopwatch.out_of_time():
            return None
        self._flows_left -= 1
        with run.stopwatch.stage("check"):
            flow = run.situation.flow(closed, run.situation.pickup_powers, run.final)
        return flow if flow and not run.situation.bounds.excess(flow).any() else None
