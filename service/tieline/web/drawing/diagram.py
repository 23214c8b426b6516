"""The one-line diagram of a plan after some of its steps."""

from functools import cached_property

import numpy as np
from matplotlib.axes import Axes

from tieline.grid.arrays import Bools, Floats
from tieline.planning.report.phrases import same_name
from tieline.web.drawing import marks, style
from tieline.web.drawing.canvas import UNCROWDED_SYMBOLS, Canvas
from tieline.web.drawing.labels import legend_text
from tieline.web.drawing.marks import Mark
from tieline.web.drawing.scene import Scene
from tieline.web.drawing.sketch import Sketch
from tieline.web.drawing.view import View
from tieline.web.feeders import Feeders

# With more than these in sight, names or symbols would hide the network. Zooming in brings them back.
_MAX_NAMED_BUSES = 140
_MAX_SYMBOLS = 600
_MAX_STEPS_AHEAD = 12
_MAX_OTHER_LABELS = 30
# The opening view keeps this many nodes in sight, so that an operator can tell where it is.
_CONTEXT_NODES = 36


class Diagram:
    def __init__(self, scene: Scene) -> None:
        self._scene, self._feeders = scene, Feeders(scene.grid)
        self._sketch = sketch = Sketch(scene.grid)
        self._is_switch: Bools = scene.grid.topology.is_switch[sketch.branches]
        self._suspected = sketch.any_bus(scene.suspected_buses)
        self._outages = list(marks.outage_marks(scene, sketch, self._suspected))
        self._locks = list(marks.lock_marks(scene, sketch))

    @cached_property
    def opening_view(self) -> View:
        """Of the part that the plan touches: its switches, the outages, and what they leave dark."""
        scene, sketch = self._scene, self._sketch
        touched = [*sketch.branch_xy[scene.operated], *(mark.place for mark in self._outages)]
        if not touched:
            return View()
        points = np.vstack([touched, sketch.xy[sketch.shown & (self._suspected | self._dark_nodes(0))]])
        return View.around(points, max_zoom=np.sqrt(sketch.shown.sum() / _CONTEXT_NODES))

    def legend(self) -> style.Legend:
        """It covers every step and view, so that it stays still."""
        shown = {"source", "closed switch", "open switch", "no supply"}
        shown |= {mark.kind for mark in self._outages + self._locks + self._steps_ahead(0)}
        feeders = [legend_text(name, 20) for name in self._feeders.names]
        return style.legend("switch block" if self._sketch.by_blocks else "bus", feeders, shown)

    def draw(self, axes: Axes, done: int, view: View) -> None:
        """Draw the network as it stands after `done` steps, on axes the size of the frame."""
        canvas, closed = Canvas(axes, self._sketch, view), self._scene.closed_after(done)
        is_open = ~closed[self._sketch.branches]
        switches = {"open switch": self._is_switch & is_open, "closed switch": self._is_switch & ~is_open}
        switches = {name: edges & view.sees(self._sketch.middles) for name, edges in switches.items()}
        steps = self._steps_ahead(done)
        self._draw_network(canvas, closed, self._dark_nodes(done))
        canvas.symbols("source", self._sketch.xy[self._sketch.sources])
        for kind, edges in switches.items():
            if edges.sum() <= _MAX_SYMBOLS:
                canvas.symbols(kind, self._sketch.middles[edges])
        # The most urgent labels come first, and so get the best places.
        urgent = self._outages + steps[:1]
        others = [mark for mark in steps[1:] + self._locks if view.sees(mark.place)]
        for kind in style.SYMBOLS:
            canvas.symbols(kind, _places([mark for mark in urgent + others if mark.kind == kind]))
        for mark in urgent + others[:_MAX_OTHER_LABELS]:
            canvas.label(*mark)
        self._write_names(canvas, switches, _places(urgent + others))

    def _dark_nodes(self, done: int) -> Bools:
        return self._sketch.any_bus(self._scene.dark_buses_after(done))

    def _steps_ahead(self, done: int) -> list[Mark]:
        ahead = list(zip(self._scene.advice.steps, self._scene.operated, strict=True))[done:]
        return [
            Mark(
                "later step" if later else "next step",
                f"{'' if later else 'NEXT '}{step.sequence}. {step.action} {step.switch}",
                self._sketch.branch_xy[branch],
            )
            for later, (step, branch) in enumerate(ahead[:_MAX_STEPS_AHEAD])
        ]

    def _draw_network(self, canvas: Canvas, closed: Bools, dark: Bools) -> None:
        sketch, suspected = self._sketch, self._suspected
        feeder = sketch.max_of_buses(self._feeders.of_buses(closed)).astype(int)
        palette = np.array([*style.FEEDER_COLOURS, style.INK])
        colour = np.where(feeder < 0, -1, feeder % len(style.FEEDER_COLOURS))
        conducting = closed[sketch.branches] & canvas.edges_in_sight
        live = conducting & ~(dark | suspected)[sketch.ends].any(axis=1)
        in_doubt = conducting & suspected[sketch.ends].any(axis=1)
        edge_colours = palette[colour[sketch.ends[live]].max(axis=1)]
        canvas.lines(live, "live", color=edge_colours, linewidth=2.2 * canvas.scale, zorder=2)
        canvas.lines(~conducting & canvas.edges_in_sight, "open line", **style.OPEN_LINE)
        canvas.section("no supply", conducting & ~live & ~in_doubt, dark & ~suspected)
        canvas.section("suspected fault", in_doubt, suspected)
        if canvas.nodes_in_sight.sum() <= _MAX_SYMBOLS:
            size = 22 * canvas.scale**2
            lit, unlit = canvas.nodes_in_sight & ~dark, canvas.nodes_in_sight & dark
            canvas.dots(lit, s=size, c=palette[colour[lit]], linewidths=0, zorder=3)
            canvas.dots(unlit, s=size, c="white", edgecolors=style.INK, linewidths=0.8, zorder=3)

    def _write_names(self, canvas: Canvas, switches: dict[str, Bools], marked: Floats) -> None:
        sketch, network = self._sketch, self._scene.grid.network
        for source, node in zip(network.sources, sketch.sources, strict=True):
            if canvas.nodes_in_sight[node]:
                canvas.label("source", source.bus, sketch.xy[node])
        unmarked = ~(sketch.middles[:, None] == marked).all(axis=2).any(axis=1)

        def name_switches(kind: str) -> None:
            if switches[kind].sum() <= UNCROWDED_SYMBOLS:
                for edge in np.flatnonzero(switches[kind] & unmarked):
                    branch = network.branches[sketch.branches[edge]]
                    if kind == "open switch" or not same_name(
                        branch.id, f"{branch.from_bus} {branch.to_bus}"
                    ):
                        canvas.label(kind, branch.id, sketch.middles[edge])

        name_switches("open switch")
        if not sketch.by_blocks and canvas.nodes_in_sight.sum() <= _MAX_NAMED_BUSES:
            for node in np.setdiff1d(np.flatnonzero(canvas.nodes_in_sight), sketch.sources):
                canvas.label("bus", network.buses[node].id, sketch.xy[node])
        name_switches("closed switch")


def _places(found: list[Mark]) -> Floats:
    return np.array([mark.place for mark in found]).reshape(-1, 2)
