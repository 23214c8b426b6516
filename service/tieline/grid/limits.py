"""Voltage and current limits, and how far a flow exceeds them."""

from dataclasses import dataclass

import numpy as np

from tieline.grid.arrays import Floats
from tieline.grid.compiled import Grid
from tieline.grid.flow import Flow

DEFAULT_VMIN_PU = 0.95
DEFAULT_VMAX_PU = 1.05
# A value this near its limit meets it: a source at exactly 1 pu must not break a limit of 1 pu.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Limits:
    """Voltage limits by gauge, and loading limits by conductor as a fraction of its rating."""

    vmin_pu: Floats
    vmax_pu: Floats
    loading: Floats
    """Infinite where there is no rating, or ratings are ignored."""

    @staticmethod
    def of(
        grid: Grid,
        vmin_pu: float | None = None,
        vmax_pu: float | None = None,
        ignore_ratings: bool = False,
        loading_pct: float = 100.0,
    ) -> "Limits":
        """The limits given here, else the model's, else the defaults."""
        buses, gauged = grid.network.buses, grid.gauges.ports.bus

        def by_gauge(given: float | None, modelled: list[float | None], default: float) -> Floats:
            if given is not None:
                return np.full(len(gauged), given, dtype=float)
            return np.nan_to_num(np.array(modelled, dtype=float), nan=default)[gauged]

        rated = np.isfinite(grid.conductors.rating_pu) & (not ignore_ratings)
        return Limits(
            by_gauge(vmin_pu, [bus.vmin_pu for bus in buses], DEFAULT_VMIN_PU),
            by_gauge(vmax_pu, [bus.vmax_pu for bus in buses], DEFAULT_VMAX_PU),
            np.where(rated, loading_pct / 100, np.inf),
        )

    def excess(self, flow: Flow) -> Floats:
        """By how much each limit is broken, else 0: undervoltages, then overvoltages, then overloads."""
        gaps = np.concatenate(
            [self.vmin_pu - flow.gauge_pu, flow.gauge_pu - self.vmax_pu, loading_of(flow) - self.loading]
        )
        return np.where(gaps > _ROUNDING, gaps, 0.0)

    def split(self, excess: Floats) -> list[Floats]:
        """An `excess` vector's undervoltages, overvoltages and overloads."""
        return np.split(excess, [len(self.vmin_pu), 2 * len(self.vmin_pu)])

    def eased_to(self, flow: Flow, voltage_tolerance_pu: float, loading_tolerance_pct: float) -> "Limits":
        """These limits, with each that `flow` breaks moved just past it: no new violation, and none worse."""
        under, over, overload = self.split(self.excess(flow))
        return Limits(
            self.vmin_pu - under - (under > 0) * voltage_tolerance_pu,
            self.vmax_pu + over + (over > 0) * voltage_tolerance_pu,
            self.loading + overload + (overload > 0) * loading_tolerance_pct / 100,
        )


def loading_of(flow: Flow) -> Floats:
    """Each conductor's current over its rating; 0 where it has none."""
    return np.abs(flow.current_pu) / flow.grid.conductors.rating_pu
