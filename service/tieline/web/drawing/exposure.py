"""The network in its normal state, coloured by what a fault on each part would leave dark."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import StrMethodFormatter

from tieline.grid.arrays import Floats
from tieline.grid.flow.compiled import Grid, compile_grid
from tieline.grid.model.network import Network
from tieline.web import wording
from tieline.web.drawing import style
from tieline.web.drawing.canvas import Canvas
from tieline.web.drawing.labels import printable
from tieline.web.drawing.sketch import Sketch
from tieline.web.drawing.view import View

_LABELLED = 5
# The palest yellows would vanish on white. What is restored in full, or was not studied, is grey.
_COLOURS = ListedColormap(colormaps["YlOrRd"](np.linspace(0.3, 1, 128))).with_extremes(bad="#b4bcc6")


def draw_exposure(axes: Axes, bar_axes: Axes, network: Network, unserved_kw: Mapping[str, float]) -> None:
    """`unserved_kw` is by the id of a branch, or of a source, which can have a label but no colour."""
    grid = compile_grid(network)
    sketch, sources = Sketch(grid), {source.id: k for k, source in enumerate(network.sources)}
    canvas = Canvas(axes, sketch, View())
    branch_kw = np.zeros(len(network.branches))
    # A switch block stands or falls as one, so only the worst fault in each is worth a label.
    worst: dict[int | str, tuple[str, Floats]] = {}
    for name, kw in sorted(unserved_kw.items(), key=lambda case: -case[1]):
        text = f"{printable(name, 32)}: {wording.figure(kw, 0)} kW"
        if kw <= 0:
            break
        if name in sources and name not in network.branch_index:
            worst[name] = f"source {text}", sketch.xy[sketch.sources[sources[name]]]
        else:
            k = network.branch_index[name]
            branch_kw[k] = kw
            part = name if grid.topology.is_switch[k] else int(grid.topology.block[grid.topology.from_bus[k]])
            worst.setdefault(part, (text, sketch.branch_xy[k]))

    max_kw = max(branch_kw.max(initial=0), 1)
    _draw_network(canvas, grid, sketch, branch_kw / max_kw)
    for text, place in list(worst.values())[:_LABELLED]:
        canvas.label("exposure", text, place)
    colours = ScalarMappable(Normalize(0, max_kw), _COLOURS)
    bar = Colorbar(bar_axes, colours, orientation="horizontal", format=StrMethodFormatter("{x:,g}"))
    bar.set_label("Load left without supply, kW. Grey: none", size=9)
    bar_axes.tick_params(labelsize=8)


def _draw_network(canvas: Canvas, grid: Grid, sketch: Sketch, branch_share: Floats) -> None:
    """`branch_share` is of the worst exposure. Lines grow wider with it, as well as darker."""
    topology = grid.topology
    block_share = np.zeros(len(topology.block))
    fixed = topology.is_fixed
    np.maximum.at(block_share, topology.block[topology.from_bus[fixed]], branch_share[fixed])
    node_share = sketch.max_of_buses(block_share[topology.block])
    # A switch at the end of a cable takes the cable's colour, or the line would be drawn in pieces.
    cable_share = np.where(sketch.shown, 0, node_share)[sketch.ends].max(axis=1)
    edge_share = np.maximum(branch_share[sketch.branches], cable_share)

    closed = topology.closed_as_given[sketch.branches]
    canvas.lines(~closed, "open line", **style.OPEN_LINE)
    colours, weights = _colours_and_weights(edge_share[closed])
    canvas.lines(closed, "exposure", color=colours, linewidth=1.6 * weights * canvas.scale, zorder=2)
    if sketch.by_blocks:
        colours, weights = _colours_and_weights(node_share)
        canvas.dots(
            np.ones(sketch.count, dtype=bool), c=colours, s=(4 * weights) ** 2, linewidths=0, zorder=3
        )
    canvas.symbols("source", sketch.xy[sketch.sources])
    canvas.symbols("open switch", sketch.middles[~closed & topology.is_switch[sketch.branches]])


def _colours_and_weights(share: Floats) -> tuple[Floats, Floats]:
    return _COLOURS(np.where(share > 0, share, np.nan)), np.where(share > 0, 1.6 + 1.6 * share, 1)
