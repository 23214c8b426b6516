"""Voltage and current limits, and how far a flow exceeds them."""

from dataclasses import dataclass

import numpy as np

from tieline.grid.arrays import Bools, Floats
from tieline.grid.flow.compiled import Grid
from tieline.grid.flow.exact import Flow

DEFAULT_VMIN_PU = 0.95
DEFAULT_VMAX_PU = 1.05
# A value this near its limit meets it: a source at exactly 1 pu must not break a limit of 1 pu.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Limits:
    """Voltage limits by monitored voltage, and loading limits by conductor as a fraction of its rating."""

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
        emergency_ratings: bool = False,
    ) -> "Limits":
        """The limits given here, else the model's, else the defaults.

        With `emergency_ratings`, a branch may carry its emergency rating where that exceeds `loading_pct`.
        """
        buses, at_bus = grid.network.buses, grid.monitored.ports.bus

        def by_voltage(given: float | None, modelled: list[float | None], default: float) -> Floats:
            if given is not None:
                return np.full(len(at_bus), given, dtype=float)
            return np.nan_to_num(np.array(modelled, dtype=float), nan=default)[at_bus]

        rated = np.isfinite(grid.conductors.rating_pu) & (not ignore_ratings)
        emergency = grid.conductors.emergency_loading
        least = np.where(emergency_ratings & (emergency > 1), emergency, 0)
        loading = np.where(rated, np.maximum(loading_pct / 100, least), np.inf)
        # No setting of ours stretches what a neighbour has agreed to, or what a source can give.
        loading[grid.conductors.limits_power] = min(loading_pct / 100, 1)
        return Limits(
            by_voltage(vmin_pu, [bus.vmin_pu for bus in buses], DEFAULT_VMIN_PU),
            by_voltage(vmax_pu, [bus.vmax_pu for bus in buses], DEFAULT_VMAX_PU),
            loading,
        )

    def excess(self, flow: Flow) -> Floats:
        """By how much each limit is broken, else 0: undervoltages, then overvoltages, then overloads."""
        gaps = self.gaps(flow)
        return np.where(gaps > _ROUNDING, gaps, 0.0)

    def gaps(self, flow: Flow) -> Floats:
        """Return the same as `excess`, but negative where a limit holds, and NaN where a voltage is dead."""
        voltage_pu = flow.monitored_pu
        return np.concatenate(
            [self.vmin_pu - voltage_pu, voltage_pu - self.vmax_pu, loading_of(flow) - self.loading]
        )

    def split(self, excess: Floats) -> list[Floats]:
        """An `excess` vector's undervoltages, overvoltages and overloads."""
        return np.split(excess, [len(self.vmin_pu), 2 * len(self.vmin_pu)])

    def eased_to(self, flow: Flow) -> "Limits":
        """These limits, with each that `flow` breaks moved to where it stands."""
        under, over, overload = self.split(self.excess(flow))
        return Limits(self.vmin_pu - under, self.vmax_pu + over, self.loading + overload)

    def eased_to_worst(self, flow: Flow) -> "Limits":
        """These limits, with each on a voltage that `flow` breaks moved to its lowest or highest voltage."""
        (under, over, _), voltage_pu = self.split(self.excess(flow)), flow.monitored_pu
        return Limits(
            np.where(under, np.nanmin(voltage_pu), self.vmin_pu),
            np.where(over, np.nanmax(voltage_pu), self.vmax_pu),
            self.loading,
        )

    def only(self, kept: Bools) -> "Limits":
        """Keep only the limits that are `kept`, which is in the order of `excess`."""
        low, high, loading = np.split(kept, [len(self.vmin_pu), 2 * len(self.vmin_pu)])
        return Limits(
            self.vmin_pu * low, np.where(high, self.vmax_pu, 2.0), np.where(loading, self.loading, np.inf)
        )

    def equals(self, other: "Limits") -> bool:
        return all(np.array_equal(own, vars(other)[name]) for name, own in vars(self).items())

    def around(self, other: "Limits") -> "Limits":
        """The looser of each pair of limits."""
        return Limits(
            np.minimum(self.vmin_pu, other.vmin_pu),
            np.maximum(self.vmax_pu, other.vmax_pu),
            np.maximum(self.loading, other.loading),
        )

    def within(self, other: "Limits") -> "Limits":
        """The tighter of each pair of limits."""
        return Limits(
            np.maximum(self.vmin_pu, other.vmin_pu),
            np.minimum(self.vmax_pu, other.vmax_pu),
            np.minimum(self.loading, other.loading),
        )


def loading_of(flow: Flow) -> Floats:
    """Each conductor's current over its rating, at the end that is loaded more; 0 where it has no rating."""
    return np.maximum(*flow.end_loadings)
