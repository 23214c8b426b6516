"""The voltage profile before and after a plan."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tieline.grid.arrays import Floats
from tieline.grid.flow.exact import Flow
from tieline.web.drawing import layout
from tieline.web.drawing.labels import legend_text
from tieline.web.drawing.scene import Scene
from tieline.web.drawing.style import GRID, INK

_STYLES = {"before": ("#d08a3c", (0, (3, 1.5)), "o", "white"), "after": ("#0072b2", "-", "v", "#0072b2")}


def draw_profile(axes: Axes, scene: Scene) -> None:
    """Each live phase of each bus, against the number of branches between it and its source."""
    for name, flow in (("before", scene.before), ("after", scene.after)):
        if flow is None or np.isnan(flow.monitored_pu).all():
            continue
        colour, dashes, marker, fill = _STYLES[name]
        depth, upstream_depth, upstream_pu = _paths(flow)
        gap = np.full(len(depth), np.nan)
        x = np.column_stack([upstream_depth, depth, gap]).ravel()
        y = np.column_stack([upstream_pu, flow.monitored_pu, gap]).ravel()
        width = 1.3 if len(depth) < 1000 else 0.4
        lowest = np.nanargmin(flow.monitored_pu)
        bus = legend_text(flow.grid.network.buses[flow.grid.monitored.ports.bus[lowest]].id)
        axes.plot(
            x,
            y,
            color=colour,
            linestyle=dashes,
            linewidth=width * (1.5 if name == "before" else 1),
            gid=f"profile-{name}",
        )
        axes.plot(
            depth[lowest],
            flow.monitored_pu[lowest],
            color=colour,
            linestyle=dashes,
            marker=marker,
            mfc=fill,
            zorder=3,
            label=f"{name}: lowest {flow.monitored_pu[lowest]:.4f} pu, at bus {bus}",
        )
    limits = scene.limits.vmin_pu, scene.limits.vmax_pu
    low, high = (float(np.median(limit)) for limit in limits)
    name = "emergency limits" if scene.has_emergency_voltages else "limits"
    qualifier = "" if all(np.ptp(limit) == 0 for limit in limits) else " at most buses"
    axes.axhline(
        low, color=INK, linestyle="-.", linewidth=0.8, label=f"{name} {low:g} to {high:g} pu{qualifier}"
    )
    # An upper limit far above every voltage would only flatten the curves.
    if high < axes.get_ylim()[1] + 0.02:
        axes.axhline(high, color=INK, linestyle="-.", linewidth=0.8)
    axes.set_xlabel("Branches from the source", size=9)
    axes.set_ylabel("Voltage, pu", size=9)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.tick_params(labelsize=8)
    axes.grid(color=GRID)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize=8.5)


def _paths(flow: Flow) -> tuple[Floats, Floats, Floats]:
    """For each voltage: its depth, then the depth and voltage (same phase, else mean) of its parent bus."""
    grid, topology = flow.grid, flow.grid.topology
    count = len(grid.network.buses)
    ends = np.column_stack([topology.from_bus, topology.to_bus])[flow.closed]
    parent, order = layout.spanning_forest(count, ends, topology.source_bus)
    depth = np.zeros(count)
    for bus in order[parent[order] >= 0]:
        if grid.network.buses[parent[bus]].internal:
            parent[bus] = parent[parent[bus]]
        depth[bus] = depth[parent[bus]] + 1
    bus = grid.monitored.ports.bus
    phase = np.unique(grid.monitored.phase_names, return_inverse=True)[1]
    mean_pu = np.bincount(bus, flow.monitored_pu, count) / np.maximum(np.bincount(bus, minlength=count), 1)
    phase_pu = np.repeat(mean_pu[:, None], phase.max() + 1, axis=1)
    phase_pu[bus, phase] = flow.monitored_pu
    upstream = np.where(parent[bus] < 0, bus, parent[bus])
    return depth[bus], depth[upstream], phase_pu[upstream, phase]
