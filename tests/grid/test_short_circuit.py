import numpy as np
import pandapower as pp
import pytest
import scipy.sparse as sp
from pandapower.shortcircuit import calc_sc

from tests.grid.fault_studies import currents_a, gap_to_opendss, gap_to_pandapower, oberrhein
from tests.networks import line, load, small
from tests.support import feeder
from tieline.formats.read import read_network
from tieline.grid.faults.sparse_inverse import inverse_near_diagonal

IEEE_123 = "opendss/123Bus/IEEE123Switches.dss"


def test_the_diagonal_blocks_are_those_of_the_dense_inverse():
    random = np.random.default_rng(0)
    group = np.repeat(np.arange(300), random.integers(1, 4, 300))
    coupled = np.eye(300, dtype=bool)
    coupled[np.arange(1, 300), np.maximum(np.arange(1, 300) - random.geometric(0.5, 299), 0)] = True
    coupled[random.integers(300, size=12), random.integers(300, size=12)] = True
    matrix = (coupled | coupled.T)[group][:, group] * (random.normal(size=(len(group),) * 2) + 1j)
    matrix += 5 * np.eye(len(group))
    own = group[:, None] == group
    found = inverse_near_diagonal(sp.csr_array(matrix), group).toarray()
    assert found[own] == pytest.approx(np.linalg.inv(matrix)[own], abs=1e-9)


def test_a_loop_halves_the_impedance_and_a_dead_bus_has_no_current():
    network = small(
        [line("s-a", 3, 4), line("s-a#2", 3, 4, closed=False), line("a-b", closed=False)], [load("a", 1)]
    )
    radial, meshed = currents_a(network), currents_a(network, [("close", "s-a#2")])
    assert radial["a"][[0, 2]] == pytest.approx([10_000 / (2 * 5), 10_000 / 3**0.5 / 5], rel=1e-4)
    assert meshed["a"][2] == pytest.approx(2 * radial["a"][2], rel=1e-4)
    assert np.isnan(radial["b"]).all()


@pytest.mark.parametrize(
    ("model", "steps"),
    [
        ("opendss/13Bus/IEEE13Nodeckt.dss", []),
        (IEEE_123, []),
        (IEEE_123, [("close", "line.sw7")]),
        (IEEE_123, [("close", "line.sw7"), ("open", "line.sw5")]),
    ],
)
def test_fault_currents_agree_with_the_fault_study_of_opendss(model, steps):
    assert gap_to_opendss(feeder(model), steps) < 0.02


def test_fault_currents_agree_with_pandapower(tmp_path):
    assert gap_to_pandapower(oberrhein(tmp_path, at_rated_ratio=True)) < 0.02


@pytest.mark.parametrize(("min_mva", "weakest_mva"), [(80, 80), (np.nan, 250)])
def test_the_short_circuit_power_of_a_pandapower_grid_limits_faults(min_mva, weakest_mva, tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0, s_sc_min_mva=min_mva, s_sc_max_mva=250, rx_min=0.3, rx_max=0.3)
    pp.create_line_from_parameters(net, 0, 1, 4, 0.3, 0.1, 0, 0.3)
    pp.to_json(net, str(tmp_path / "net.json"))
    found_a = currents_a(read_network(tmp_path / "net.json"))
    net.ext_grid["s_sc_min_mva"], net.line["endtemp_degree"] = weakest_mva, 20.0
    calc_sc(net, fault="2ph", case="min")

    assert [found_a[bus][0] for bus in "01"] == pytest.approx(1000 * net.res_bus_sc.ikss_ka.values, rel=1e-3)
    assert found_a["0"][2] == pytest.approx(250_000 / 20 / 3**0.5, rel=1e-3)
