"""The one-line diagram of a plan after some of its steps. No meaning rests on colour alone."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.path import Path

from tieline.grid.arrays import Bools, Floats
from tieline.web.drawing.labels import Labels
from tieline.web.drawing.scene import Scene
from tieline.web.drawing.sketch import WIDTH_PT, Sketch

INK = "#1b2430"
_RED = "#c4161c"
_GREY = "#6b7480"
_AMBER = "#ffd24d"
_FEEDER_COLOURS = ("#0072b2", "#00875f", "#8a4fbf", "#b86e00", "#1b9bb5", "#b8508c", "#6b7f1a", "#4554c4")
_BOLT = Path(
    [(0.45, 1), (-0.6, -0.15), (-0.05, -0.15), (-0.45, -1), (0.6, 0.2), (0.05, 0.2), (0.45, 1)], closed=True
)
# The bolt strikes a switch with its tip, so that the switch stays in sight.
_BOLT_FROM_TIP_PT = np.array([6.0, 14.0])
_MOST_NAMED_BUSES = 140
_MOST_NAMED_SWITCHES = 24
_MOST_SYMBOLS = 600
_STEPS_AHEAD = 12

_SYMBOLS: dict[str, dict[str, Any]] = {
    "source": {"marker": "^", "ms": 13, "color": INK, "zorder": 6},
    "closed switch": {"marker": "s", "ms": 4.5, "color": INK, "zorder": 4},
    "open switch": {"marker": "s", "ms": 7.5, "color": INK, "mfc": "white", "mew": 1.4, "zorder": 5},
    "next step": {"marker": "o", "ms": 21, "color": INK, "mfc": _AMBER, "mew": 1.8, "zorder": 3.8},
    "fault": {"marker": _BOLT, "ms": 28, "color": _RED, "mec": "white", "mew": 0.8, "zorder": 7},
}
_LINES: dict[str, dict[str, Any]] = {
    "live, a colour for each feeder": {"color": _FEEDER_COLOURS[0], "linewidth": 2},
    "open line": {"color": _GREY, "linewidth": 0.9, "linestyle": (0, (5, 3))},
    "no supply": {"color": INK, "linewidth": 1.6, "linestyle": (0, (1, 1.4))},
}
_SHADOW: dict[str, Any] = {"color": "#d5d8dd", "linewidth": 11, "zorder": 0}


def draw_diagram(axes: Axes, scene: Scene, sketch: Sketch, done: int) -> None:
    """Draw the network as it stands after `done` steps, on axes as many points in size as the sketch."""
    axes.set(xlim=(0, WIDTH_PT), ylim=(0, sketch.height_pt))
    axes.set_axis_off()
    diagram = _Diagram(axes, scene, sketch, done)
    diagram.draw_network()
    diagram.draw_symbols()
    diagram.write_labels()
    axes.legend(
        *_legend(sketch), loc="upper center", bbox_to_anchor=(0.5, 0), ncols=9, frameon=False, fontsize=8,
        handletextpad=0.7, columnspacing=1.2, borderaxespad=0.2,
    )  # fmt: skip


class _Diagram:
    def __init__(self, axes: Axes, scene: Scene, sketch: Sketch, done: int) -> None:
        self._axes, self._scene, self._sketch, self._done = axes, scene, sketch, done
        self._labels = Labels(axes, WIDTH_PT, sketch.height_pt)
        self._closed = scene.closed_after(done)
        self._dark = sketch.any_bus(scene.dark_buses_after(done))
        self._is_switch: Bools = scene.grid.topology.is_switch[sketch.branches]
        self._is_open: Bools = ~self._closed[sketch.branches]
        self._fineness = float(np.clip(np.sqrt(90 / sketch.shown.sum()), 0.55, 1))
        self._open_weight = float(np.clip(np.sqrt(30 / (self._is_open.sum() + 1)), 0.35, 1))

    def draw_network(self) -> None:
        sketch = self._sketch
        feeder = sketch.feeders(self._closed)
        palette = np.array([*_FEEDER_COLOURS, INK])
        node_colour = np.where(feeder < 0, -1, feeder % len(_FEEDER_COLOURS))
        edge_colour = node_colour[sketch.ends].max(axis=1)
        dark = ~self._is_open & self._dark[sketch.ends].any(axis=1)
        live = ~self._is_open & ~dark
        self._lines(live, "live", color=palette[edge_colour[live]], linewidth=2.2 * self._fineness, zorder=2)
        self._lines(self._is_open, "open-lines", **_LINES["open line"], alpha=self._open_weight, zorder=1)
        self._lines(dark, "dark-shadow", **_SHADOW, capstyle="round", joinstyle="round")
        self._lines(dark, "no-supply", **_LINES["no supply"], zorder=2)
        if sketch.count <= _MOST_SYMBOLS:
            size = 30 if sketch.by_blocks else 22 * self._fineness**2
            lit, unlit = sketch.shown & ~self._dark, sketch.shown & self._dark
            self._dots(lit, s=size, c=palette[node_colour[lit]], linewidths=0, zorder=3)
            self._dots(unlit, s=220, c=_SHADOW["color"], linewidths=0, zorder=0)
            self._dots(unlit, s=size, c="white", edgecolors=INK, linewidths=0.8, zorder=3)
            self._labels.avoid_symbols(sketch.xy[sketch.shown], 2)
            for route in sketch.routes:
                self._labels.avoid_line(route)

    def draw_symbols(self) -> None:
        sketch, scene = self._sketch, self._scene
        self._symbols("source", sketch.xy[sketch.sources])
        if self._is_switch.sum() <= _MOST_SYMBOLS:
            self._symbols(
                "closed switch", sketch.middles[self._is_switch & ~self._is_open], self._fineness**1.5
            )
        self._symbols("open switch", sketch.middles[self._is_switch & self._is_open], self._open_weight)
        coming = scene.operated[self._done :][:1]
        self._lines(np.isin(sketch.branches, coming), "next-line", color=_AMBER, linewidth=6, zorder=0.5)
        self._symbols("next step", [self._on_branch(branch) for branch in coming])
        self._symbols("fault", [place for _, place in self._faults()])

    def write_labels(self) -> None:
        """The most urgent come first, and so get the best places."""
        sketch, scene, labels = self._sketch, self._scene, self._labels
        network = scene.grid.network
        near, far = (6, 12, 20), (16, 26, 40, 60)
        for name, place in self._faults():
            labels.place(f"FAULT {name}", place, 10, far, color="white", weight="bold", bbox=_box(_RED, _RED))
        ahead = list(zip(scene.advice.steps, scene.operated, strict=True))[self._done :][:_STEPS_AHEAD]
        for position, (step, branch) in enumerate(ahead):
            order, place = f"{step.sequence}. {step.action} {step.switch}", self._on_branch(branch)
            if position == 0:
                labels.place(
                    f"NEXT {order}", place, 10, far, color=INK, weight="bold", bbox=_box(_AMBER, INK)
                )
            else:
                labels.place(order, place, 8, (10, *far), color=INK, bbox=_box("#fff6d6", _GREY))
        for source, node in zip(network.sources, sketch.sources, strict=True):
            labels.place(source.bus, sketch.xy[node], 8, (9, 14, 22), color=INK, weight="bold")
        opened = np.setdiff1d(
            sketch.branches[self._is_switch & self._is_open], [branch for _, branch in ahead]
        )
        for branch in np.setdiff1d(opened, scene.faulted_branches)[:_MOST_NAMED_SWITCHES]:
            labels.place(
                network.branches[branch].id, self._on_branch(branch), 7.5, near, color=INK, style="italic"
            )
        if not sketch.by_blocks and sketch.shown.sum() <= _MOST_NAMED_BUSES:
            for node in np.setdiff1d(np.flatnonzero(sketch.shown), sketch.sources):
                size = max(7.5 * self._fineness, 6)
                labels.place(network.buses[node].id, sketch.xy[node], size, (4,), color="#59626e")

    def _faults(self) -> list[tuple[str, Floats]]:
        scene, sketch, network = self._scene, self._sketch, self._scene.grid.network
        offset = scene.grid.topology.is_switch[:, None] * _BOLT_FROM_TIP_PT
        on_branches = [
            (network.branches[k].id, self._on_branch(k) + offset[k]) for k in scene.faulted_branches
        ]
        at_buses = [
            (f"at {network.buses[k].id}", sketch.xy[sketch.node_of_bus[k]]) for k in scene.faulted_buses
        ]
        return on_branches + at_buses

    def _on_branch(self, branch: int) -> Floats:
        """Where the branch's symbol is, or else the block that holds it."""
        sketch = self._sketch
        edges = np.flatnonzero(sketch.branches == branch)
        block = sketch.node_of_bus[self._scene.grid.topology.from_bus[branch]]
        return sketch.middles[edges[0]] if len(edges) else sketch.xy[block]

    def _lines(self, chosen: Bools, name: str, **style: Any) -> None:
        if chosen.any():
            routes = [self._sketch.routes[edge] for edge in np.flatnonzero(chosen)]
            self._axes.add_collection(LineCollection(routes, gid=name, **style))

    def _dots(self, chosen: Bools, **style: Any) -> None:
        x, y = self._sketch.xy[chosen].T
        self._axes.scatter(x, y, **style)

    def _symbols(self, name: str, places: Floats | list[Floats], scale: float = 1.0) -> None:
        if len(places):
            style = _SYMBOLS[name] | {"ms": _SYMBOLS[name]["ms"] * scale}
            self._axes.plot(*np.array(places).T, linestyle="", gid=name.replace(" ", "-"), **style)
            self._labels.avoid_symbols(np.array(places), style["ms"] / 2)


def _box(fill: str, edge: str) -> dict[str, Any]:
    return {"boxstyle": "round,pad=0.3", "facecolor": fill, "edgecolor": edge, "linewidth": 0.9}


def _legend(sketch: Sketch) -> tuple[list[Artist | tuple[Artist, ...]], list[str]]:
    entries: dict[str, Artist | tuple[Artist, ...]] = {
        "switch block" if sketch.by_blocks else "bus": Line2D(
            [], [], linestyle="", marker="o", ms=5, color=_FEEDER_COLOURS[0]
        )
    }
    for name, style in _SYMBOLS.items():
        entries[name] = symbol = Line2D([], [], linestyle="", **style)
        symbol.set_markersize(min(style["ms"], 14 if name == "fault" else 9))
    for name, style in _LINES.items():
        line = Line2D([], [], **style)
        entries[name] = (
            (Line2D([], [], **_SHADOW, solid_capstyle="butt"), line) if name == "no supply" else line
        )
    return list(entries.values()), list(entries)
