"""Trying a parser on damaged input. It must read it or refuse it in one line, soon, and write no file."""

import random
import signal
import tempfile
import traceback
import warnings
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

from tests.fuzz.parsers import BESIDE, PARSERS
from tieline.errors import InputError

# Of processor time. A first call may import and compile.
_HANG_S, _FIRST_HANG_S = 5, 300


class Outcome(NamedTuple):
    seed: int
    content: bytes
    was_read: bool
    failure: str | None


class HangError(BaseException):
    """No `Exception`, which a reader might take for damage."""


def outcomes(name, seeds):
    """Each seed gives the same input every time."""
    parser = PARSERS[name]
    samples = parser.samples()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch), patch.object(tempfile, "tempdir", scratch):
        folder, path = Path(scratch), Path(scratch) / parser.file
        for other, text in BESIDE.items():
            (folder / other).write_text(text)
        for sample in samples:
            path.write_bytes(sample)
            with _within(_FIRST_HANG_S):
                parser.read(path)
        for seed in seeds:
            chance = random.Random(f"{name} {seed}")
            path.write_bytes(content := parser.damage(chance.choice(samples), chance))
            before = _listing(folder)
            was_read, failure = _tried(parser, path)
            yield Outcome(
                seed, content, was_read, failure if _listing(folder) == before else "it wrote a file"
            )


def _tried(parser, path):
    try:
        with _within(_HANG_S), warnings.catch_warnings(action="ignore"):
            parser.read(path)
    except InputError as error:
        is_plain = str(error).startswith(f"{path}") and "\n" not in str(error)
        return False, None if is_plain else f"its refusal is not one line that names the file: {error!r}"
    except (Exception, HangError):
        return False, traceback.format_exc()
    return True, None


@contextmanager
def _within(processor_s):
    def stop(*_):
        raise HangError

    usual = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, processor_s)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, usual)


def _listing(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
