"""The child process's entry point: python -m tieline.formats.opendss SCRIPT ANSWER."""

import sys
from pathlib import Path

if __name__ == "__main__":
    # OpenDSSDirect imports pandas if it can, which would double the time that a small model takes.
    sys.modules["pandas"] = None  # type: ignore[assignment]
    from tieline.formats.opendss.child import main

    sys.exit(main(*map(Path, sys.argv[1:])))
