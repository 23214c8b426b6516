"""Reading a network, whatever its format."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tieline.bundled import NETWORKS_DIR
from tieline.errors import InputError, ModelError
from tieline.formats.matpower import read_matpower
from tieline.grid.network import Network

_READERS = {".m": read_matpower}


def bundled_names() -> list[str]:
    return sorted(path.stem for path in NETWORKS_DIR.glob("*.toml"))


def read_network(name_or_path: str | Path, overlay: Path | None = None) -> Network:
    """Read a model file or a bundled network. Any fault in it raises `ModelError`, naming the file."""
    path = model_path(name_or_path)
    with _blaming(path):
        network = _READERS[path.suffix.lower()](path)
    return network


def model_files(name_or_path: str | Path, overlay: Path | None = None) -> tuple[Path, ...]:
    """Every file whose change would change the network."""
    return (model_path(name_or_path), *([overlay] if overlay else []))


def model_path(name_or_path: str | Path) -> Path:
    """The file that a bundled name stands for, or else the path itself."""
    path = Path(name_or_path)
    if str(name_or_path).lower() in bundled_names():
        return NETWORKS_DIR / f"{str(name_or_path).lower()}.toml"
    if path.suffix.lower() not in _READERS:
        raise ModelError(
            f"{name_or_path}: neither a model file ({', '.join(_READERS)}) "
            f"nor a bundled network ({', '.join(bundled_names())})"
        )
    return path


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise ModelError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None
    except ArithmeticError:
        raise ModelError(f"{path}: a value is too large or too small to work with") from None
