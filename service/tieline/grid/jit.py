"""Compiling with Numba, and keeping the result on disk for as long as its source is unchanged.

Numba's own cache looks only at the file of the function, so it goes on running old code when a helper in
another file has changed. It also fails at import where no folder can be written, and reads from none that
it cannot write to.
"""

import hashlib
import logging
import os
import re
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from numba import config, njit
from numba.core import caching

log = logging.getLogger(__name__)

_Function = TypeVar("_Function", bound=Callable[..., object])

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(
    r"^\s*(?:from (tieline[\w.]*) import (\([^)]*\)|.*)|import (tieline[\w.]*))", re.MULTILINE
)


def compiled(function: _Function, **options: Any) -> _Function:
    """Compile on first use, with Numba's options, unless an earlier process has kept the result."""
    dispatcher = njit(**options)(function)
    if not config.DISABLE_JIT:
        dispatcher._cache = _Cache(function)
    return dispatcher


class _Cache(caching.NullCache):  # type: ignore[misc]
    """It reads from any of the folders, and writes to the first that allows it."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._function, self._file = function, Path(function.__code__.co_filename)
        # Taken at import, since an upgrade may replace the files before the first call.
        self._stamp = _stamp(self._file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in _folders(self._file):
            # A file that is damaged, or names a class that has gone, is as good as none.
            with suppress(Exception):
                if (found := self._in(folder).load_overload(signature, context)) is not None:
                    return found
        log.info("compiling", extra={"function": f"{self._file.stem}.{self._function.__name__}"})
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        for folder in _folders(self._file, to_write=True):
            with suppress(OSError):
                kept = self._in(folder)
                try:
                    kept.save_overload(signature, result)
                except Exception:
                    kept.flush()
                    kept.save_overload(signature, result)
                return
        log.warning("compiled code cannot be kept: set NUMBA_CACHE_DIR to a folder that can be written")

    def _in(self, folder: Path) -> Any:
        stamp = self._stamp

        class Locator(caching.InTreeCacheLocator):  # type: ignore[misc]
            def get_cache_path(self) -> str:
                return str(folder)

            def get_source_stamp(self) -> bytes:
                return stamp

            def get_disambiguator(self) -> str:
                # Not the line number, or each edit would leave files behind.
                return "tieline"

            @classmethod
            def from_function(cls, function: Any, file: str) -> "Locator":
                return cls(function, file)

        class Files(caching.CompileResultCacheImpl):  # type: ignore[misc]
            _locator_classes = (Locator,)

        class Cache(caching.FunctionCache):  # type: ignore[misc]
            _impl_class = Files

        return Cache(self._function)


def _folders(file: Path, *, to_write: bool = False) -> Iterator[Path]:
    """Where Numba would look, and last a folder of this user's in the temporary one."""
    own = caching.InTreeCacheLocator.get_suitable_cache_subpath(str(file))
    if config.CACHE_DIR:
        yield Path(config.CACHE_DIR) / own
    yield file.parent / "__pycache__"
    with suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "numba" / own
    with suppress(OSError, AttributeError):
        private = Path(tempfile.gettempdir()) / f"tieline-numba-{os.getuid()}"
        if to_write:
            private.mkdir(0o700, exist_ok=True)
        # What is read from it is run, so nobody else may have made it.
        found = private.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
            yield private / own


def _stamp(file: Path) -> bytes:
    """A digest of the file, and of all of Tieline that it imports, however indirectly."""
    digests, waiting = {}, [file]
    while waiting:
        if (path := waiting.pop()) not in digests:
            digests[path], imported = _read(path)
            waiting += imported
    return hashlib.sha256(b"".join(sorted(digests.values()))).digest()


@cache
def _read(file: Path) -> tuple[bytes, list[Path]]:
    source, modules = file.read_bytes(), []
    for package, names, module in _IMPORT.findall(source.decode()):
        modules += [module or package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))]
    paths = (_ROOT / f"{module.replace('.', '/')}.py" for module in modules)
    return hashlib.sha256(source).digest(), [path for path in paths if path.is_file()]
