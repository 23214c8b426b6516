"""A model is read again when its content has changed, and only then."""

import pytest

from tieline.daemon.config.catalog import Catalog
from tieline.daemon.config.keys import NetworkConfig
from tieline.errors import InputError

MASTER = """new circuit.street basekv=11 bus1=s
new line.feed bus1=s bus2=a switch=yes
redirect parts/loads.dss
set voltagebases=[11]
calcvoltagebases
"""
LOAD = "new load.mill bus1=a kv=11 kw={}\n"


@pytest.fixture
def sources(tmp_path):
    """Of one script: with no overlay, and with one."""
    (tmp_path / "parts").mkdir()
    (tmp_path / "master.dss").write_text(MASTER)
    (tmp_path / "parts" / "loads.dss").write_text(LOAD.format(100))
    (tmp_path / "overlay.toml").write_text('[names]\nRTU1 = "line.feed"\n')
    model = str(tmp_path / "master.dss")
    overlays = {"bare": None, "overlaid": tmp_path / "overlay.toml"}
    return Catalog(
        NetworkConfig(id=name, model=model, overlay=file) for name, file in overlays.items()
    ).sources


def save(file, text):
    """As editors do. The new file is told from the old one however coarse the clock is."""
    file.with_suffix(".new").write_text(text)
    file.with_suffix(".new").replace(file)


def has_changed(source):
    return [source.has_changed(), source.has_changed()][-1]


def leg_of(model):
    return model.network.loads[0].legs[0]


def test_files_that_are_saved_again_as_they_were_have_not_changed(sources, tmp_path):
    for file in [*tmp_path.rglob("*.dss"), tmp_path / "overlay.toml"]:
        save(file, file.read_text())
    assert list(map(has_changed, sources)) == [False, False]


def test_overlays_share_one_reading_and_a_changed_overlay_needs_no_other(sources, tmp_path):
    bare, overlaid = sources
    save(tmp_path / "overlay.toml", '[names]\nRTU2 = "line.feed"\n')
    assert list(map(has_changed, sources)) == [False, True]
    fresh = overlaid.read()
    assert fresh.switch("RTU2").id == "line.feed"
    assert leg_of(fresh) is leg_of(overlaid.model) is leg_of(bare.model)


def test_a_change_behind_a_redirect_is_read_once_for_all_when_it_holds_still(sources, tmp_path):
    assert not any(map(has_changed, sources))
    save(tmp_path / "parts" / "loads.dss", LOAD.format(600))
    legs = []
    for source in sources:
        assert [source.has_changed(), source.has_changed()] == [False, True]
        legs.append(leg_of(source.read()))
    assert legs[0] is legs[1]
    assert (legs[0].p_kw, any(map(has_changed, sources))) == (pytest.approx(200), False)


def test_a_broken_model_is_not_tried_again_until_the_file_that_it_lacks_is_there(sources, tmp_path):
    source = sources[0]
    save(tmp_path / "parts" / "loads.dss", "redirect more.dss\n")
    with pytest.raises(InputError, match="cannot find"):
        source.read()
    assert not has_changed(source)
    save(tmp_path / "parts" / "more.dss", LOAD.format(900))
    assert has_changed(source)
    assert leg_of(source.read()).p_kw == pytest.approx(300)
