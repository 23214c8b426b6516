"""A network with the solution that its own tool finds for it."""

from collections.abc import Mapping
from dataclasses import dataclass

from pydantic import TypeAdapter

from tieline.grid.network import Network


@dataclass(frozen=True)
class Reference:
    tool: str
    loss_kw: float
    volts: Mapping[str, Mapping[str, complex]]
    """To ground, by bus and phase."""
    loading_pct: Mapping[str, float]
    """By element."""
    judges_both_ends: bool = True
    """False where the tool takes a loading at an element's first terminal alone."""


@dataclass(frozen=True)
class Reading:
    network: Network
    reference: Reference | None
    """None where the tool finds no solution."""

    def to_json(self) -> bytes:
        return TypeAdapter(Reading).dump_json(self, exclude_defaults=True)

    @staticmethod
    def from_json(document: bytes) -> "Reading":
        return TypeAdapter(Reading).validate_json(document)
