"""The two plots of a λ sweep."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from tieline.planning.studies.sweep import SweepPoint
from tieline.web.drawing.labels import printable
from tieline.web.drawing.style import GREY, GRID

_MAX_SWITCHES = 60


def sweep_sheet(name: str, points: Sequence[SweepPoint], currents_a: Sequence[Mapping[str, float]]) -> Figure:
    """The current in each switch, and the loss, against λ. Of many, those that open most are shown."""
    times_open = {switch: sum(switch in p.open_switches for p in points) for switch in currents_a[0]}
    chosen = set(sorted(times_open, key=lambda switch: -times_open[switch])[:_MAX_SWITCHES])
    switches = [switch for switch in times_open if switch in chosen]
    is_open = np.array([[switch in point.open_switches for point in points] for switch in switches])
    amperes = np.array([[currents[switch] for currents in currents_a] for switch in switches])

    height_in = max(0.15 * len(switches), 2.5)
    figure = Figure(figsize=(9, height_in + 3.6), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(height_in, 2.4))
    image = upper.imshow(np.ma.array(amperes, mask=is_open), aspect="auto", cmap="viridis_r", vmin=0)
    upper.plot(*np.nonzero(is_open.T), "x", color=GREY, markersize=4)
    upper.set_yticks(range(len(switches)), map(printable, switches), size=8, parse_math=False)
    part = f" ({len(switches)} of {len(times_open)})" if len(switches) < len(times_open) else ""
    upper.set_title(f"{printable(name)}: the current in each switch{part}; × is open", parse_math=False)
    figure.colorbar(image, ax=upper, label="Current in the most loaded phase, A")

    lower.plot(np.array([point.ac_loss_kw for point in points], float), "o-", label="exact AC flow")
    lower.plot([point.relaxed_loss_kw for point in points], "s--", label="cone program")
    lower.set_xticks(range(len(points)), [f"{point.lambda_v:g}" for point in points])
    lower.tick_params("x", rotation=90 if len(points) > 16 else 0)
    lower.set(xlabel="λ, V", ylabel="Loss, kW")
    lower.grid(color=GRID)
    lower.legend()
    return figure
