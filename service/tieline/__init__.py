"""Switching advice for distribution networks, confirmed by an exact AC power flow.

The names in `__all__` are the whole public Python interface, and keep working in every later release.
Everything else in the package is private. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tieline.errors import InputError, TielineError
    from tieline.formats.read import read_network
    from tieline.messages.recommendation import Recommendation
    from tieline.planning.inputs.settings import Settings
    from tieline.planning.inputs.snapshot import (
        Fault,
        IndicatorReport,
        Measurement,
        Snapshot,
        SwitchReport,
        Tag,
    )
    from tieline.planning.plan import plan
    from tieline.planning.studies.contingency import Contingency, contingency
    from tieline.planning.studies.sweep import SweepPoint, sweep

__all__ = [
    "Contingency",
    "Fault",
    "IndicatorReport",
    "InputError",
    "Measurement",
    "Recommendation",
    "Settings",
    "Snapshot",
    "SweepPoint",
    "SwitchReport",
    "Tag",
    "TielineError",
    "contingency",
    "plan",
    "read_network",
    "sweep",
]

_HOMES = {
    "errors": ("InputError", "TielineError"),
    "formats.read": ("read_network",),
    "messages.recommendation": ("Recommendation",),
    "planning.studies.contingency": ("Contingency", "contingency"),
    "planning.plan": ("plan",),
    "planning.inputs.settings": ("Settings",),
    "planning.inputs.snapshot": (
        "Fault",
        "IndicatorReport",
        "Measurement",
        "Snapshot",
        "SwitchReport",
        "Tag",
    ),
    "planning.studies.sweep": ("SweepPoint", "sweep"),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
