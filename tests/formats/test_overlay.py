from dataclasses import replace

import pytest

from tests.formats.helpers import SAMPLES, refusal, written
from tests.networks import advise, bundled
from tieline.formats.overlay import apply_overlay
from tieline.formats.read import read_network
from tieline.grid.model.elements import DispatchRange, Switch
from tieline.grid.model.network import Network

MODEL, OVERLAY = SAMPLES / "village.toml", SAMPLES / "overlay.toml"


def test_rules_apply_by_pattern_and_the_later_wins():
    network = read_network(MODEL, OVERLAY)

    assert {branch.id: branch.switch for branch in network.branches if branch.switch} == {
        "Grid-Mill": Switch(weight=2.5),
        "Church-Farm": Switch(remote=False),
        "tie": Switch(weight=2.5),
    }
    assert network.branches[2].rating_a == (90,)
    assert [load.priority for load in network.loads] == [5, 1, 10]
    assert network.generators[0].dispatch == DispatchRange(300, q_max_kvar=50, price=0.2)


def test_a_scada_name_finds_its_switch():
    network = read_network(MODEL, OVERLAY)

    assert network.branches[network.switch_index["süd-07"]].id == "tie"


def test_a_step_shows_the_scada_name_and_not_the_models_own(tmp_path):
    named = replace(bundled("baran33"), aliases={"Line 7": "7-8"})
    network = apply_overlay(named, written(tmp_path / "overlay.toml", 'names = { CB12 = "7-8" }'))

    assert advise(Network.from_json(network.to_json()), ["7-8"], vmin=0.9).steps[0].alias == "CB12"


def test_limits_states_and_fixed_output_can_be_set(tmp_path):
    overlay = """
        buses = [{ match = "3?", vmin_pu = 0.97 }]
        switches = [{ match = "8-14", state = "closed", operable = false }]
        generators = [{ match = "gen.1?", dispatchable = false }]
    """
    network = read_network("ieee37", written(tmp_path / "overlay.toml", overlay))
    tie = network.branches[network.switch_index["8-14"]]

    assert [bus.id for bus in network.buses if bus.vmin_pu] == [str(number) for number in range(30, 37)]
    assert (tie.closed, tie.switch.operable) == (True, False)
    assert [unit.bus for unit in network.generators if unit.dispatch] == ["9", "26", "32", "36"]


@pytest.mark.parametrize(
    ("overlay", "complaint"),
    [
        ('switches = [{ match = "tei" }]', "unknown switch 'tei'; did you mean 'tie'?"),
        ('branches = [{ match = "tie", switch = false }]\nswitches = [{ match = "tie" }]', "not a switch"),
        ('switches = [{ match = "line.*" }]', "unknown switch 'line.*'"),
        ('loads = [{ match = "farm", priorty = 2 }]', "did you mean 'priority'?"),
        ('names = { x = "Chruch" }', "unknown element 'Chruch'; did you mean 'Church'?"),
        ('names = { farm = "tie" }', "already a name of 'Farm'"),
        ('generators = [{ match = "*", p_min_kw = 900 }]', "p_min_kw exceeds p_max_kw"),
    ],
)
def test_a_fault_names_the_overlay_and_offers_the_nearest_name(tmp_path, overlay, complaint):
    path = written(tmp_path / "overlay.toml", overlay)

    assert refusal(read_network, MODEL, path).startswith(f"{path}: ")
    assert complaint in refusal(read_network, MODEL, path)
