"""JSON documents as they are stored: compressed when that is worth the time."""

import zlib

_WORTH_COMPRESSING_BYTES = 1024


def pack(document: bytes) -> bytes:
    return zlib.compress(document, 1) if len(document) > _WORTH_COMPRESSING_BYTES else document


def unpack(stored: bytes) -> bytes:
    return stored if stored.startswith((b"{", b"[")) else zlib.decompress(stored)
