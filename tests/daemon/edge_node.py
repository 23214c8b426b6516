"""Sparkplug B payloads, spelt from the specification's field numbers with no protobuf library."""

import struct
import time

INT16, INT32, INT64, UINT64, FLOAT, BOOLEAN, STRING, TEMPLATE = 2, 3, 4, 8, 9, 11, 12, 19


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def field(number, value):
    if value is None:
        return b""
    if isinstance(value, float):
        return varint(number << 3 | 5) + struct.pack("<f", value)
    if isinstance(value, int):
        return varint(number << 3) + varint(int(value))
    content = value.encode() if isinstance(value, str) else value
    return varint(number << 3 | 2) + varint(len(content)) + content


def metric(name=None, value=None, alias=None, datatype=None, time_ms=None, quality=None, historical=None):
    """A list for a value is the members of a template."""
    head = field(1, name) + field(2, alias) + field(3, time_ms) + field(4, datatype) + field(5, historical)
    if quality is not None:
        head += field(9, field(1, "Quality") + field(2, field(1, INT32) + field(3, quality)))
    if isinstance(value, list):
        return head + field(18, b"".join(field(2, member) for member in value))
    if type(value) is int:
        return head + (field(11, value % 2**64) if datatype in (INT64, UINT64) else field(10, value % 2**32))
    return head + (
        field(7, True) if value is None else field({bool: 14, float: 12, str: 15}[type(value)], value)
    )


def payload(*metrics, seq=None, time_ms=None):
    time_ms = time_ms or int(time.time() * 1000)
    return field(1, time_ms) + b"".join(field(2, each) for each in metrics) + field(3, seq)


def session(number):
    return metric("bdSeq", number, datatype=UINT64)


def is_a_request_for_rebirth(content):
    return field(1, "Node Control/Rebirth") in content and field(4, BOOLEAN) + field(14, True) in content
