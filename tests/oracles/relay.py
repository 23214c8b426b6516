"""What a relay measures of a fault that OpenDSS solves, with the loads, generators and taps of the moment."""

import numpy as np

from tests.oracles.opendss import OpenDssCircuit

KINDS = {
    "to earth": (1, True),
    "two phases": (2, False),
    "two to earth": (2, True),
    "three phases": (3, True),
}
_NODE = {"a": 1, "b": 2, "c": 3}


class FaultedCircuit:
    def __init__(self, master, load_share=1.0, steps=()):
        """The controls settle at that share of the load, and have no time to move during a fault."""
        circuit = OpenDssCircuit(master)
        self.dss, self._faults = circuit.dss, set()
        for step in steps:
            circuit.operate(*step)
        self.dss.Text.Command(f"set loadmult={load_share}")
        circuit.loss_kw()
        self.dss.Text.Command("set controlmode=off")

    def relay_a(self, switch, bus, phases, is_earthed, r_ohm):
        """The highest current on the faulted phases."""
        ends = [(p, 0) for p in phases] if is_earthed else [(phases[0], _NODE[phases[1]])]
        for k, (phase, other) in enumerate(ends):
            verb = "edit" if k in self._faults else "new"
            self._faults.add(k)
            self.dss.Text.Command(
                f"{verb} fault.f{k} phases=1 bus1={bus}.{_NODE[phase]} bus2={bus}.{other} "
                f"r={max(r_ohm, 1e-4)} enabled=yes"
            )
        self.dss.Text.Command("solve")
        if not self.dss.Solution.Converged():
            # Its iteration often fails at so low a voltage. This takes each device for an admittance.
            self.dss.Solution.SolveDirect()
        self.dss.Circuit.SetActiveElement(switch)
        element = self.dss.CktElement
        poles = slice(element.NumConductors())
        amps = dict(zip(element.NodeOrder()[poles], element.CurrentsMagAng()[::2][poles], strict=True))
        self.dss.Text.Command("batchedit fault..* enabled=no")
        return float(np.max([amps[_NODE[phase]] for phase in phases]))

    def lengths_km(self):
        """By line. A switch has none, and the IEEE feeders that name no unit are in thousands of feet."""
        per_unit = {0: 0.3048, 1: 1.609344, 2: 0.3048, 3: 1, 4: 1e-3, 5: 0.3048e-3}
        return {
            f"line.{line.Name()}": 0 if line.IsSwitch() else line.Length() * per_unit[int(line.Units())]
            for line in self.dss.Lines
        }
