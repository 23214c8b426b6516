"""A compiled circuit, and the state in which its script leaves it."""

import json
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from tieline.formats.building import some
from tieline.formats.opendss.element import Element, node_name
from tieline.formats.opendss.engine import Engine
from tieline.formats.reference import Reference

TRANSFORMERS = ("transformer", "autotrans")
TWO_TERMINAL = ("line", "reactor", "capacitor")
_ENOUGH_ITERATIONS = 100


class Circuit:
    """Building one solves the circuit, which is how switch controls and inverters come to their states."""

    def __init__(self, engine: Engine) -> None:
        self.dss = dss = engine.dss
        self.script_solves = engine.has_solved
        self._noted: dict[str, list[str]] = defaultdict(list)
        self.elements = {name.lower(): Element(dss, name) for name in dss.Circuit.AllElementNames()}

        # Our controls start from where the script leaves them, as the engine's do on its next solution.
        self.taps = {unit.id: unit.numbers("taps") for unit in self.enabled(*TRANSFORMERS)}
        self.capacitor_steps = {
            bank.id: [state > 0 and not bank.open_phases() for state in bank.numbers("states")]
            for bank in self.enabled("capacitor")
        }
        dss.Solution.MaxIterations(max(dss.Solution.MaxIterations(), _ENOUGH_ITERATIONS))
        dss.Solution.MaxControlIterations(max(dss.Solution.MaxControlIterations(), _ENOUGH_ITERATIONS))
        engine.execute("solve")
        self.open_phases = {name: element.open_phases() for name, element in self.elements.items()}

    def of(self, *kinds: str) -> list[Element]:
        return [element for kind in kinds for element in self.elements.values() if element.kind == kind]

    def enabled(self, *kinds: str) -> list[Element]:
        return [element for element in self.of(*kinds) if element.enabled]

    def option(self, name: str) -> str:
        self.dss.Text.Command(f"get {name}")
        return self.dss.Text.Result().strip().lower()

    def linecode_gives(self, code: str, name: str) -> bool:
        self.dss.LineCodes.Name(code)
        return name in map(str.lower, json.loads(self.dss.Element.ToJSON()))

    def reference(self) -> Reference | None:
        """The engine's own solution, if it found one."""
        held = self.dss.Circuit
        volts = np.array(held.AllBusVolts(), dtype=float).view(complex)
        if not (self.dss.Solution.Converged() and np.isfinite(volts).all()):
            return None
        by_bus: dict[str, dict[str, complex]] = defaultdict(dict)
        for name, value in zip(held.AllNodeNames(), volts.tolist(), strict=True):
            bus, _, node = name.rpartition(".")
            by_bus[bus][node_name(int(node))] = value
        branches = self.dss.PDElements
        loadings = zip(branches.AllNames(), branches.AllPctNorm(), strict=True) if branches.Count() else ()
        loading_pct = {name.lower(): pct for name, pct in loadings if np.isfinite(pct)}
        return Reference("OpenDSS", held.Losses()[0] / 1e3, dict(by_bus), loading_pct, judges_both_ends=False)

    def close_everything(self) -> None:
        """The engine gives no admittance for what is open. This spoils its solution."""
        for element in self.of("line") + self.enabled("reactor", "capacitor", "autotrans"):
            held = element.activate()
            if not element.enabled:
                held.Enabled(True)
            if self.open_phases[element.id]:
                for terminal in range(1, held.NumTerminals() + 1):
                    held.Close(terminal, 0)
        for name, steps in self.capacitor_steps.items():
            self.dss.Text.Command(f'edit "{name}" states={[1] * len(steps)}')

    def note(self, finding: str, names: Iterable[str]) -> None:
        """Record something that holds for the named elements, if there are any."""
        self._noted[finding] += names

    def notes(self) -> list[str]:
        return [f"{finding}: {some(names)}." for finding, names in self._noted.items() if names]
