"""What is minimised: the paper's three costs, as one weighted sum in kW."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tieline.errors import InputError
from tieline.grid.arrays import Floats
from tieline.grid.compiled import Grid
from tieline.grid.flow import Flow
from tieline.grid.limits import loading_of

# Load balancing alone leaves unrated branches free, so a trace of loss settles the ties.
_TRACE_OF_LOSS = 1e-4
_DEFAULT_BALANCE_KW = 100.0


@dataclass(frozen=True, eq=False)
class Objective:
    """loss_weight · loss + Σ balance_kw · (|I| / rating)² + Σ generation_weight · P_G."""

    loss_weight: float
    balance_kw: Floats
    """By conductor."""
    generation_weight: Floats
    """By generator leg."""

    @staticmethod
    def of(
        grid: Grid,
        kind: Literal["loss", "cost", "balance"] = "loss",
        energy_price: float = 1.0,
        balance_weight_kw: float = 0.0,
        balance_branches: Sequence[str] = (),
    ) -> "Objective":
        """The cost of supplied power is counted in kW from the sources, which DG displaces one for one."""
        if kind == "balance":
            balance_weight_kw = balance_weight_kw or _DEFAULT_BALANCE_KW
        wires, network = grid.conductors, grid.network
        counted = np.isfinite(wires.rating_pu)
        if balance_branches:
            counted &= np.isin(wires.owner, [network.branch_index[name] for name in balance_branches])
        if balance_weight_kw and not counted.any():
            raise InputError("load balancing needs ratings, and none of its branches has one")
        premium = [
            unit.dispatch.price / energy_price - 1 if unit.dispatch else 0 for unit in network.generators
        ]
        return Objective(
            _TRACE_OF_LOSS if kind == "balance" else 1.0,
            counted * balance_weight_kw,
            grid.generators.each(premium) * (kind == "cost"),
        )

    def value_kw(self, flow: Flow) -> float:
        generation_kw = flow.powers.generation_kva.real * flow.energises(flow.grid.generators.ports)
        return float(
            self.loss_weight * flow.loss_kw
            + (self.balance_kw * loading_of(flow) ** 2).sum()
            + self.generation_weight @ generation_kw
        )
