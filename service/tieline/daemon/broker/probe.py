"""Finding a broker that grants a subscription and delivers nothing, as Mosquitto's ACL does.

The proof is a message that the broker says it has taken, and that does not come back. It takes MQTT 5, and
the right to publish on the topic.
"""

import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from tieline.daemon.broker.link import ForbiddenError, Link, RefusedError
from tieline.messages.topics import Topics

PROBE_START = b'{"tieline_probe":'

_ECHO_S = 2.0


class Delivery(NamedTuple):
    undelivered: dict[str, str]
    """By network, a topic of its reports that is proved not to reach this user."""
    may_be_repeated: bool = False
    """It was shown to work on the probe's own topic, which disturbs nobody."""


def probe(link: Link, topics: Topics, networks: Sequence[str]) -> Delivery:
    if not link.reports_refusals:
        return Delivery({})
    # Other programs listen to the real topics, so those are tried only where this one gives cause.
    heard = _echoes(link, topics, "probe", networks)
    doubted, undelivered = [network for network in heard if not heard[network]], dict[str, str]()
    for ending in ("outage", "switch"):
        again = _echoes(link, topics, ending, [network for network in doubted if network not in undelivered])
        undelivered |= {network: topics.of(network, ending) for network in again if not again[network]}
    return Delivery(undelivered, bool(heard) and not doubted)


def _echoes(link: Link, topics: Topics, ending: str, networks: Sequence[str]) -> dict[str, bool]:
    """For each network whose probe the broker has taken, whether it came back."""
    payload, heard = b'%s"%s"}' % (PROBE_START, secrets.token_hex(8).encode()), {}
    # A broker that refuses in the open hides nothing.
    with suppress(ForbiddenError):
        if networks:
            link.subscribe([topics.of("+", ending)])
        for network in networks:
            with suppress(RefusedError):
                link.publish([(topics.of(network, ending), payload, False)])
                heard[network] = False
    deadline_s = time.monotonic() + _ECHO_S
    while not all(heard.values()) and time.monotonic() < deadline_s:
        messages = link.receive(0.1)
        link.acknowledge(messages)
        for message in messages:
            if message.payload == payload:
                heard[topics.split(message.topic)[0]] = True
                deadline_s = time.monotonic() + _ECHO_S
    return heard
