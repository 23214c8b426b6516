"""Reading a network, whatever its format."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from tieline.bundled import NETWORKS_DIR
from tieline.errors import ModelError
from tieline.formats.building import blaming, some
from tieline.formats.matpower import read_matpower
from tieline.formats.native.reader import read_native
from tieline.formats.opendss.reader import read_opendss
from tieline.formats.opendss.script import script_files
from tieline.formats.overlay import apply_overlay
from tieline.formats.pandapower.reader import read_pandapower
from tieline.formats.text import looks_garbled
from tieline.grid.network import Network

_READERS: dict[str, Callable[[Path], Network]] = {
    ".toml": read_native,
    ".m": read_matpower,
    ".dss": lambda path: read_opendss(path).network,
    ".json": read_pandapower,
}


def bundled_names() -> list[str]:
    return sorted(path.stem for path in NETWORKS_DIR.glob("*.toml"))


def read_network(name_or_path: str | Path, overlay: Path | None = None) -> Network:
    """Read a model file or a bundled network. Any fault in it raises `ModelError`, naming the file."""
    path = model_path(name_or_path)
    with blaming(path):
        network = _READERS[path.suffix.lower()](path)
    names = [bus.id for bus in network.buses] + [branch.id for branch in network.branches]
    if garbled := [name for name in names if looks_garbled(name)]:
        note = f"These names seem to be in another code page; save the files as UTF-8: {some(garbled)}."
        network = replace(network, notes=(*network.notes, note))
    if overlay is None:
        return network
    with blaming(overlay):
        return apply_overlay(network, Path(overlay))


def model_files(name_or_path: str | Path, overlay: Path | None = None) -> tuple[Path, ...]:
    """Every file whose change would change the network, missing ones included. It reads OpenDSS scripts."""
    path = model_path(name_or_path)
    files = script_files(path) if path.suffix.lower() == ".dss" else (path,)
    return files if overlay is None else (*files, overlay)


def model_path(name_or_path: str | Path) -> Path:
    """The file that a bundled name stands for, or else the path itself."""
    if str(name_or_path).lower() in bundled_names():
        return NETWORKS_DIR / f"{str(name_or_path).lower()}.toml"
    path = Path(name_or_path)
    if path.suffix.lower() not in _READERS:
        raise ModelError(
            f"{name_or_path}: neither a model file ({', '.join(_READERS)}) "
            f"nor a bundled network ({', '.join(bundled_names())})"
        )
    return path
