"""Finding a broker that grants a subscription and delivers nothing, as Mosquitto's ACL does.

The proof is a message that the broker says it has taken, and that does not come back. It takes MQTT 5, and
the right to publish on the topic.
"""

import secrets
import time
from collections.abc import Sequence
from contextlib import suppress

from tieline.daemon.broker.link import ForbiddenError, Link, RefusedError
from tieline.messages.topics import Topics

PROBE_START = b'{"tieline_probe":'

_ECHO_S = 2.0


def undelivered(link: Link, topics: Topics, networks: Sequence[str]) -> dict[str, str]:
    """By network, a topic of its reports that is proved not to reach this user."""
    if not link.reports_refusals:
        return {}
    # Other programs listen to the real topics, so those are tried only where this one gives cause.
    doubted = _unheard(link, topics.of("+", "probe"), [topics.of(network, "probe") for network in networks])
    deaf: dict[str, str] = {}
    for ending in ("outage", "switch"):
        left = [network for topic in doubted if (network := topics.split(topic)[0]) not in deaf]
        unheard = _unheard(link, topics.of("+", ending), [topics.of(network, ending) for network in left])
        deaf |= {topics.split(topic)[0]: topic for topic in unheard}
    return deaf


def _unheard(link: Link, topic_filter: str, tried: Sequence[str]) -> set[str]:
    if not tried:
        return set()
    payload, taken = b'%s"%s"}' % (PROBE_START, secrets.token_hex(8).encode()), set()
    try:
        link.subscribe([topic_filter])
    except ForbiddenError:
        # A broker that refuses in the open hides nothing.
        return set()
    for topic in tried:
        with suppress(RefusedError):
            link.publish([(topic, payload, False)])
            taken.add(topic)
    deadline_s = time.monotonic() + _ECHO_S
    while taken and time.monotonic() < deadline_s:
        messages = link.receive(0.1)
        link.acknowledge(messages)
        if echoes := {message.topic for message in messages if message.payload == payload}:
            taken -= echoes
            deadline_s = time.monotonic() + _ECHO_S
    return taken
