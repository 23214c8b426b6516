import pytest

from tieline.formats import read
from tieline.formats.opendss.reader import read_opendss

_READINGS = {}


@pytest.fixture(autouse=True)
def _each_script_read_once(monkeypatch):
    """Each reading starts a process, and many commands here are given the same script."""

    def remembered(path):
        if (text := path.read_text()) not in _READINGS:
            _READINGS[text] = read_opendss(path)
        return _READINGS[text]

    monkeypatch.setitem(read._READERS, ".dss", remembered)
