"""A freshly compiled OpenDSS circuit. The engine runs the script as it stands: give it trusted ones."""

from functools import cache

import numpy as np
from opendssdirect import dss

from tests.oracles.state import Solved

_PHASES = {"1": "a", "2": "b", "3": "c"}
_shared_engine = cache(dss.NewContext)


def _emptied(engine):
    """These two settings outlast a circuit."""
    if engine.Basic.NumCircuits():
        engine.Text.Commands("set earthmodel=deri defaultbasefrequency=60\nclear")
    return engine


class OpenDssCircuit:
    def __init__(self, master, fleeting=False):
        """A `fleeting` one lasts until the next is made. It spares the time of a new engine."""
        dss.Basic.AllowChangeDir(False)
        dss.Basic.AllowEditor(False)
        self.dss = _emptied(_shared_engine()) if fleeting else dss.NewContext()
        self.dss.Text.Command(f'redirect "{master}"')
        self.dss.Text.Command("set maxiterations=200 maxcontroliter=300")

    def operate(self, action, switch):
        """A line opens by being disabled: the engine leaves an open terminal's far side singular."""
        self.dss.Circuit.SetActiveElement(switch)
        self.dss.CktElement.Enabled(action == "close")
        if action == "close":
            for terminal in (1, 2):
                self.dss.CktElement.Close(terminal, 0)

    def loss_kw(self):
        self.dss.Text.Command("solve")
        if not self.dss.Solution.Converged():
            # The engine's step for a generator that holds a voltage can overshoot for ever.
            self.dss.Text.Command("batchedit generator..* pvfactor=0.02")
            self.dss.Text.Command("solve maxiterations=1000")
        assert self.dss.Solution.Converged()
        return self.dss.Circuit.Losses()[0] / 1e3

    def solve(self):
        loss_kw, circuit, branches = self.loss_kw(), self.dss.Circuit, self.dss.PDElements
        names = [name.rpartition(".") for name in circuit.AllNodeNames()]
        nodes = {k: (bus, _PHASES[node]) for k, (bus, _, node) in enumerate(names) if node in _PHASES}
        volts, pu = np.array(circuit.AllBusVolts()).view(complex), circuit.AllBusMagPu()
        loadings = zip(branches.AllNames(), branches.AllPctNorm(), strict=True)
        return Solved(
            loss_kw,
            {node: volts[k] for k, node in nodes.items()},
            {node: pu[k] for k, node in nodes.items()},
            {name.lower(): pct for name, pct in loadings if not name.startswith("Capacitor.")},
            {f"regcontrol.{control.Name()}": self._tap(control) for control in self.dss.RegControls},
        )

    def solve_on_manual(self):
        self.dss.Text.Command("set controlmode=off")
        solved = self.solve()
        self.dss.Text.Command("set controlmode=static")
        return solved

    def _tap(self, control):
        self.dss.Transformers.Name(control.Transformer())
        self.dss.Transformers.Wdg(control.TapWinding())
        return self.dss.Transformers.Tap()
