"""A disk that can fill and a clock that can step, for one daemon alone."""

import struct
import subprocess
from contextlib import suppress
from pathlib import Path

from tests.support import absent, program


class SmallDisk:
    """A real file system in memory, mounted on a folder."""

    def __init__(self, folder, size_mb=64):
        self.folder, self._size_mb = Path(folder), size_mb

    def __enter__(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        command = [program("mount"), "-t", "tmpfs", "-o", f"size={self._size_mb}m", "tmpfs", self.folder]
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
            absent(f"a small file system cannot be mounted: {done.stderr}")
        return self

    def __exit__(self, *_):
        subprocess.run([program("umount"), "--lazy", self.folder], check=True)

    def fill(self):
        with suppress(OSError), (self.folder / "ballast").open("ab", buffering=0) as ballast:
            while True:
                ballast.write(bytes(2**20))

    def free(self):
        (self.folder / "ballast").unlink(missing_ok=True)


class Clock:
    """The time of day of a process that is started with `environment`."""

    def __init__(self, folder):
        self._file, library = folder / "clock-offset", folder / "stepped_clock.so"
        source = Path(__file__).with_name("stepped_clock.c")
        subprocess.run([program("gcc"), "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
        self._file.touch()
        self.set(0)
        self.environment = {"LD_PRELOAD": str(library), "CLOCK_OFFSET": str(self._file)}

    def set(self, offset_s):
        self.offset_s = offset_s
        with self._file.open("r+b") as file:
            file.write(struct.pack("q", offset_s))
