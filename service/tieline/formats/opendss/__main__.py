"""The child process's entry point: python -m tieline.formats.opendss SCRIPT ANSWER [HOUR]."""

import gc
import os
import sys
from pathlib import Path

if __name__ == "__main__":
    # OpenDSSDirect imports pandas if it can, which would double the time that a small model takes.
    sys.modules["pandas"] = None  # type: ignore[assignment]
    # All that it builds is kept to the end, so looking for garbage, and tidying up, would only take time.
    gc.disable()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from tieline.formats.opendss.child import main

    master, answer, *hour = sys.argv[1:]
    os._exit(main(Path(master), Path(answer), float(hour[0]) if hour else None))
