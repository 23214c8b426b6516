"""Telling whether files have changed, without reading those that nobody has touched."""

import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

Stamp = tuple[int, int, int] | None


class Fingerprint(NamedTuple):
    stamp: Stamp
    digest: bytes | None
    """Of the content, or of a folder's names. None if it cannot be read."""


Fingerprints = Mapping[Path, Fingerprint]


def stamps(files: Iterable[Path]) -> dict[Path, Stamp]:
    return {file: _stamp(file) for file in files}


def fingerprints(files: Iterable[Path], known: Fingerprints) -> Fingerprints:
    return {
        file: known[file]
        if file in known and known[file].stamp == stamp
        else Fingerprint(stamp, _digest(file))
        for file, stamp in stamps(files).items()
    }


def have_same_content(one: Fingerprints, other: Fingerprints) -> bool:
    return all(one[file].digest == other[file].digest for file in one)


def _stamp(file: Path) -> Stamp:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_ctime_ns, status.st_size, status.st_ino


def _digest(file: Path) -> bytes | None:
    try:
        if file.is_dir():
            return hashlib.sha256(b"\0".join(sorted(map(bytes, file.iterdir())))).digest()
        with file.open("rb") as content:
            return hashlib.file_digest(content, "sha256").digest()
    except OSError:
        return None
