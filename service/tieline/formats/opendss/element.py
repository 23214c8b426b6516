"""A circuit element as the engine holds it."""

import json
import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tieline.errors import ModelError
from tieline.grid.arrays import Complexes
from tieline.grid.elements import GROUND, PHASES

_NODE_NAMES = dict(enumerate((GROUND, *PHASES, "n")))


def node_name(number: int) -> str:
    return _NODE_NAMES.get(number, f"n{number}")


@dataclass(frozen=True)
class Terminal:
    bus: str
    nodes: tuple[str, ...]
    """One for each conductor."""


class Element:
    """Its wiring, and its properties on demand. `id` is its name in lower case, such as "line.sw1"."""

    def __init__(self, dss: Any, name: str) -> None:
        self._dss, self.id = dss, name.lower()
        self.kind, _, self.name = self.id.partition(".")
        held = self.activate()
        self.enabled: bool = held.Enabled()
        self.phase_count: int = held.NumPhases()

    def activate(self) -> Any:
        self._dss.Circuit.SetActiveElement(self.id)
        return self._dss.CktElement

    @cached_property
    def terminals(self) -> list[Terminal]:
        held = self.activate()
        return [self.terminal_at(bus, held.NumConductors()) for bus in held.BusNames()]

    def terminal_at(self, written: str, conductor_count: int) -> Terminal:
        """Conductors with no node written take 1, 2, 3 if they are phases, and ground if not."""
        bus, *nodes = written.lower().split(".")
        numbers = [k + 1 if k < self.phase_count else 0 for k in range(conductor_count)]
        for k, node in enumerate(nodes[:conductor_count]):
            if not node.isdecimal():
                raise ModelError(f"{self.id}: {written!r} is no bus name followed by node numbers")
            numbers[k] = int(node)
        return Terminal(bus, tuple(map(node_name, numbers)))

    def text(self, name: str) -> str:
        self.activate()
        return self._dss.Properties.Value(name).strip().lower()

    def number(self, name: str) -> float:
        try:
            return float(self.text(name))
        except ValueError:
            raise ModelError(f"{self.id}: its {name} is not a number") from None

    def flag(self, name: str) -> bool:
        return self.text(name).startswith(("y", "t"))

    def words(self, name: str) -> list[str]:
        return re.findall(r"[^\s,\[\]()]+", self.text(name))

    def numbers(self, name: str) -> list[float]:
        return [float(word) for word in self.words(name)]

    def is_given(self, name: str) -> bool:
        """Whether the script sets this property, as opposed to leaving it at the engine's default."""
        self.activate()
        return name in map(str.lower, json.loads(self._dss.Element.ToJSON()))

    def select_winding(self, winding: int) -> None:
        """Make a transformer's properties speak of this winding, counted from 0."""
        self.activate()
        self._dss.Properties.Value("wdg", winding + 1)

    def admittance_s(self) -> Complexes:
        """Its primitive matrix, with a row for each conductor of each terminal."""
        values = np.array(self.activate().YPrim(), dtype=float).view(complex)
        return values.reshape(math.isqrt(len(values)), -1).T

    def open_phases(self) -> frozenset[int]:
        """The conductors, counted from 0, that are open at any terminal."""
        held = self.activate()
        opened = [end for end in range(1, held.NumTerminals() + 1) if held.IsOpen(end, 0)]
        return frozenset(k for end in opened for k in range(self.phase_count) if held.IsOpen(end, k + 1))

    def drawn_kva(self, terminal: int = 0) -> complex:
        """What flows into it at one terminal, in the last solution."""
        return complex(np.array(self.activate().TotalPowers(), dtype=float).view(complex)[terminal])

    def leg_kv(self, rated_kv: float, is_delta: bool) -> float:
        """The engine rates a wye of two or three phases line to line, and all else across the leg."""
        return rated_kv / math.sqrt(3) if self.phase_count in (2, 3) and not is_delta else rated_kv
