"""Reading a network, whatever its format."""

from pathlib import Path

from tieline.bundled import NETWORKS_DIR
from tieline.errors import ModelError
from tieline.formats.building import blaming
from tieline.formats.matpower import read_matpower
from tieline.formats.native.reader import read_native
from tieline.formats.opendss.reader import read_opendss
from tieline.grid.network import Network

_READERS = {".toml": read_native, ".m": read_matpower, ".dss": lambda path: read_opendss(path).network}


def bundled_names() -> list[str]:
    return sorted(path.stem for path in NETWORKS_DIR.glob("*.toml"))


def read_network(name_or_path: str | Path, overlay: Path | None = None) -> Network:
    """Read a model file or a bundled network. Any fault in it raises `ModelError`, naming the file."""
    path = model_path(name_or_path)
    with blaming(path):
        return _READERS[path.suffix.lower()](path)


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
