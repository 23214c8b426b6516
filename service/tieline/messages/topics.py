"""The MQTT topics."""

from typing import Literal

ROOT = "tieline/v1"
STATUS = f"{ROOT}/status"
NETWORK_ID_PATTERN = r"^\w[\w.-]{0,63}$"

Kind = Literal["load", "dg", "switch", "outage"]
INBOUND: dict[Kind, str] = {
    "load": "forecast/load",
    "dg": "forecast/dg",
    "switch": "switch",
    "outage": "outage",
}


def inbound(network: str, kind: Kind) -> str:
    return f"{ROOT}/{network}/{INBOUND[kind]}"


def recommendation(network: str) -> str:
    return f"{ROOT}/{network}/recommendation"


def rejected(network: str) -> str:
    return f"{ROOT}/{network}/rejected"


def split(topic: str) -> tuple[str, Kind | None]:
    """The network that a topic names, and the kind of message that it carries if it is an inbound one."""
    network, _, rest = topic.removeprefix(f"{ROOT}/").partition("/")
    for kind, ending in INBOUND.items():
        if rest == ending:
            return network, kind
    return network, None
