"""Damaged files are read or refused in one line, and never crash a reader. FUZZ_ROUNDS makes it longer."""

import os
import random
import re
import sys

import pytest

from tests.formats.helpers import SAMPLES
from tieline.errors import InputError
from tieline.formats.forecast_table import read_forecast_table
from tieline.formats.opendss.script import script_files
from tieline.formats.read import read_network

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "80"))
ODDITIES = [
    *"[](){}'\"%;,=:.-\\/\n\t0²İ",
    "-1",
    "1e308",
    "1e-320",
    "9" * 400,
    "nan",
    "inf",
    "null",
    "true",
    "[]",
    '""',
    "",
]
SCRIPT = (
    'var @a=1\nnew loadshape.s mult=(file="a.csv", col=@a) csvfile=b\ncd ..\nbuscoords C:\\xy\nredirect other'
)


def damaged(pieces, chance):
    pieces = list(pieces)
    for _ in range(chance.choice([1, 1, 2, 5])):
        at = chance.randrange(len(pieces))
        pieces[at] = chance.choice([chance.choice(ODDITIES), chance.choice(pieces), pieces[at] * 2])
    return "".join(pieces)


READERS = {
    "village.toml": read_network,
    "four_buses.m": read_network,
    "overlay.toml": lambda path: read_network(SAMPLES / "village.toml", path),
    "forecast.csv": read_forecast_table,
    "cigre.json": read_network,
    "script.dss": script_files,
}


@pytest.mark.parametrize("name", READERS)
def test_a_damaged_file_never_crashes_its_reader(name, tmp_path, saved_by_pandapower, monkeypatch):
    source = saved_by_pandapower("create_cigre_network_mv") if name.endswith(".json") else SAMPLES / name
    text = SCRIPT if name.endswith(".dss") else source.read_text(encoding="utf-8")
    # The comparison with pandapower would take most of the time.
    monkeypatch.setitem(sys.modules, "pandapower", None)
    chance, path, read_count = random.Random(name), tmp_path / name, 0
    pieces = re.findall(r"[\w.]+|\W", text)
    for _ in range(ROUNDS):
        path.write_text(damaged(pieces, chance), encoding="utf-8")
        try:
            READERS[name](path)
            read_count += 1
        except InputError as error:
            assert str(error).startswith(f"{path}: ")
            assert "\n" not in str(error)

    assert read_count
