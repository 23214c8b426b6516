"""Relays, reclosers, fuses and switch controls.

They never reach the engine, so none of them can trip while a model is read. What the script says of their
states is carried out here, as EPRI's present engine does it. The embedded engine is older and operates a
SwtControl differently, so its answer is worked out too, and a script on which the two disagree is refused.
"""

import re
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from tieline.errors import ModelError, UnknownNameError

KINDS = ("fuse", "swtcontrol", "recloser", "relay")
DECISIVE = ("monitoredobj", "switchedobj", "switchedterm", "action", "state", "normal", "lock", "enabled")
"""The properties that decide what is open."""
_EVERY_PHASE = frozenset(range(24))
_CLOSED: frozenset[int] = frozenset()


@dataclass
class _OlderSwitch:
    """A SwtControl in the embedded engine, where `action` and `normal` wait for the next solution."""

    is_open: bool
    """Its terminal."""
    state: bool = False
    wanted: bool = False
    normal: bool | None = None

    def set(self, name: str, opens: bool) -> None:
        self.wanted = opens
        if name == "normal" or self.normal is None:
            self.normal = opens
        if name == "state":
            self.is_open = self.state = opens

    def solve(self) -> None:
        if self.wanted != self.state:
            self.is_open = self.state = self.wanted

    def reset(self) -> None:
        self.is_open = self.state = self.wanted = bool(self.normal)


@dataclass
class Device:
    id: str
    kind: str
    settings: dict[str, str] = field(default_factory=dict)
    """In lower case."""
    opened: frozenset[int] = _CLOSED
    """The phases that it has open, counted from 0."""
    normal: frozenset[int] | None = None
    older: _OlderSwitch | None = None
    """None for other kinds, and where the script is written as only the newer engine reads it."""

    @property
    def element(self) -> str:
        return self.settings.get("switchedobj") or self.settings.get("monitoredobj", "")

    @property
    def terminal(self) -> int:
        return int(self.number("switchedterm") or self.number("monitoredterm") or 1)

    @property
    def is_enabled(self) -> bool:
        return is_yes(self.settings.get("enabled", "yes"))

    @property
    def is_locked(self) -> bool:
        return is_yes(self.settings.get("lock", "no"))

    def number(self, name: str) -> float | None:
        try:
            return float(self.settings[name]) if name in self.settings else None
        except ValueError:
            raise ModelError(f"{self.id}: its {name} is not a number") from None


class Protection:
    def __init__(self, dss: Any) -> None:
        self._dss = dss
        self.devices: dict[str, Device] = {}

    def named(self, name: str) -> Device:
        if name not in self.devices:
            raise UnknownNameError.among("element", name, self.devices)
        return self.devices[name]

    def add(self, name: str) -> Device:
        return self.devices.setdefault(name, Device(name, name.partition(".")[0]))

    def matching(self, kind: str, pattern: str) -> list[Device]:
        try:
            return [d for d in self.of(kind) if re.search(pattern, d.id.partition(".")[2], re.IGNORECASE)]
        except re.error as error:
            raise ModelError(f"{pattern!r} is no pattern: {error}") from None

    def of(self, *kinds: str) -> list[Device]:
        return [device for kind in kinds for device in self.devices.values() if device.kind == kind]

    def edit(self, device: Device, settings: Iterable[tuple[str, str]]) -> None:
        """Take the settings in order. A device that gains an element, or a state, then imposes that state."""
        imposes = False
        for name, value in settings:
            if name == "like":
                model = deepcopy(self.named(f"{device.kind}.{value}"))
                device.settings, device.opened, device.normal = model.settings, model.opened, model.normal
            elif name in ("action", "state", "normal"):
                self._set_state(device, name, value)
            elif name == "reset" and is_yes(value):
                device.settings["lock"] = "no"
                self._reset(device)
            else:
                device.settings[name] = value
                if name == "monitoredobj":
                    device.settings.pop("switchedobj", None)
            imposes |= name in ("action", "state", "monitoredobj", "switchedobj", "switchedterm")
            if name == "switchedobj" and device.kind == "swtcontrol" and not device.older:
                device.older = _OlderSwitch(self._activated(device).IsOpen(device.terminal, 0))
        if imposes:
            self._impose(device)

    def follow_command(self, element: str, terminal: int, opens: bool) -> None:
        """Take note of the script's `Open` or `Close`."""
        for device in self.of("swtcontrol"):
            if device.older and (device.element, device.terminal) == (element, terminal):
                device.older.is_open = opens

    def follow_solution(self) -> None:
        """Take note of a solution in which controls act."""
        for device in self.of("swtcontrol"):
            if device.older and device.is_enabled and not device.is_locked:
                device.older.solve()

    def reset(self) -> None:
        """Go to the normal states, as the engines do on `Reset` and on each change of mode."""
        for device in self.devices.values():
            if device.is_enabled and not device.is_locked:
                self._reset(device)

    def require_agreement(self) -> None:
        for device in self.of("swtcontrol"):
            held = self._activated(device)
            others = (end for end in range(1, held.NumTerminals() + 1) if end != device.terminal)
            is_in_service = held.Enabled() and not any(held.IsOpen(end, 0) for end in others)
            if device.older and is_in_service and device.older.is_open != held.IsOpen(device.terminal, 0):
                older, newer = ("open", "closed") if device.older.is_open else ("closed", "open")
                raise ModelError(
                    f"{device.id}: older versions of OpenDSS leave {device.element} {older}, and newer ones "
                    f"{newer}; end the control's settings with state=open or state=closed, before any lock"
                )

    def _set_state(self, device: Device, name: str, value: str) -> None:
        words = re.findall(r"[^\s,]+", value)
        if device.is_locked and device.older and name == "state":
            device.older.is_open = device.older.state
        if device.is_locked or not words:
            return
        if unknown := [word for word in words if not word.startswith(("o", "c", "t"))]:
            raise ModelError(f"{device.id}: its {name} is open or closed, not {unknown[0]!r}")
        opened = frozenset(k for k, word in enumerate(words) if not word.startswith("c"))
        if device.kind == "fuse" and name != "action":
            before = (device.normal or _CLOSED) if name == "normal" else device.opened
            opened |= before - set(range(len(words)))
        elif 0 < len(opened) < len(words):
            raise ModelError(
                f"{device.id}: versions of OpenDSS differ on a {name} that is open on some phases alone; "
                f"write it as 'Open {device.element} TERMINAL PHASE'"
            )
        elif opened:
            opened = _EVERY_PHASE
        if name != "normal":
            device.opened = opened
        if name == "normal" or device.normal is None:
            device.normal = opened
        if len(words) > 1 or "," in value:
            device.older = None
        elif device.older:
            device.older.set(name, bool(opened))

    def _reset(self, device: Device) -> None:
        device.opened = device.normal or _CLOSED
        if device.older:
            device.older.reset()
        self._impose(device)

    def _impose(self, device: Device) -> None:
        if device.element:
            held = self._activated(device)
            for k in range(held.NumPhases()):
                (held.Open if k in device.opened else held.Close)(device.terminal, k + 1)

    def _activated(self, device: Device) -> Any:
        if self._dss.Circuit.SetActiveElement(device.element) < 0:
            raise ModelError(f"{device.id}: there is no {device.element or 'switchedobj'} for it to operate")
        if not 0 < device.terminal <= self._dss.CktElement.NumTerminals():
            raise ModelError(f"{device.id}: {device.element} has no terminal {device.terminal}")
        return self._dss.CktElement


def is_yes(value: str) -> bool:
    return value.startswith(("y", "t"))
