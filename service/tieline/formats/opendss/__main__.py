"""The child process: python -m tieline.formats.opendss SCRIPT ANSWER [HOUR].

It writes a `Reading` to the file ANSWER, or else what is wrong with the script. The engine keeps global state
and can crash on a bad script, so it stays out of the caller's process.
"""

import gc
import os
import sys
from pathlib import Path


def _answer(master: Path, answer: Path, hour: float | None) -> int:
    from opendssdirect import dss

    from tieline.errors import InputError
    from tieline.formats.building import blaming
    from tieline.formats.opendss.allowance import Allowance
    from tieline.formats.opendss.assembly import read
    from tieline.formats.opendss.pickling import pickled
    from tieline.formats.opendss.reader import BAD_MODEL
    from tieline.formats.opendss.trail import TrailedScript, trail_beside

    try:
        with blaming(master):
            script = TrailedScript(master, Allowance().extend_for, trail_beside(answer))
            answer.write_bytes(pickled(read(script, dss, hour)))
    except InputError as error:
        answer.write_text(str(error).removeprefix(f"{master}: "), encoding="utf-8", errors="replace")
        return BAD_MODEL
    return 0


if __name__ == "__main__":
    # OpenDSSDirect imports pandas if it can, which would double the time that a small model takes.
    sys.modules["pandas"] = None  # type: ignore[assignment]
    # All that it builds is kept to the end, so looking for garbage, and tidying up, would only take time.
    gc.disable()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    master, answer, *hour = sys.argv[1:]
    os._exit(_answer(Path(master), Path(answer), float(hour[0]) if hour else None))
