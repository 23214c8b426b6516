"""What another tool finds for one state."""

from dataclasses import dataclass, field

# A dead phase that runs beside live ones picks up some voltage, but stays well below this.
LIVE_ABOVE_PU = 0.6


@dataclass(frozen=True)
class Solved:
    loss_kw: float
    volts: dict[tuple[str, str], complex]
    """To ground, by (bus, phase)."""
    voltage_pu: dict[tuple[str, str], float]
    loading_pct: dict[str, float]
    """By branch, on its most loaded conductor."""
    taps: dict[str, float] = field(default_factory=dict)

    @property
    def dead_nodes(self):
        return {node for node, pu in self.voltage_pu.items() if pu < LIVE_ABOVE_PU}

    def violations(self, vmin_pu=0.95, vmax_pu=1.05, margin_pu=0.0, margin_pct=0.0):
        """The (kind, element) of each limit that is broken by more than the margin."""
        live = {node: pu for node, pu in self.voltage_pu.items() if pu >= LIVE_ABOVE_PU}
        return (
            {("undervoltage", bus) for (bus, _), pu in live.items() if pu < vmin_pu - margin_pu}
            | {("overvoltage", bus) for (bus, _), pu in live.items() if pu > vmax_pu + margin_pu}
            | {("overload", name) for name, pct in self.loading_pct.items() if pct > 100 + margin_pct}
        )
