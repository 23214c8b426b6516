"""File locks, which the system releases when their holder dies."""

import fcntl
import time
from pathlib import Path
from typing import IO

from tieline.errors import TielineError


def lock_file(path: Path, patience_s: float, if_taken: str) -> IO[bytes]:
    """The lock is held until the file is closed in every process that has it open."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("ab")
    except OSError as error:
        raise TielineError(f"cannot write to {path.parent}: {error.strerror}") from None
    deadline_s = time.monotonic() + patience_s
    while True:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline_s:
                file.close()
                raise TielineError(if_taken) from None
            time.sleep(0.05)
        else:
            return file
