import math

import numpy as np
import pytest

from tests.formats.helpers import SAMPLES, flow_of, refusal, voltage_pu, written
from tieline.formats.read import read_network

CASE = (SAMPLES / "four_buses.m").read_text(encoding="utf-8")


def test_the_flow_satisfies_matpowers_own_equations():
    flow = flow_of(read_network(SAMPLES / "four_buses.m"))
    admittance = np.diag([0, 0.3j / 10, 0, 0])
    tap = 0.98 * np.exp(1j * math.radians(30))
    for start, z_ohm, charging, ratio in (
        (0, 0.12 + 1.2j, 0, tap),
        (1, 0.9 + 0.5j, 0.002, 1),
        (2, 0.4 + 0.7j, 0, 1),
    ):
        series, ends = 12.1 / z_ohm, slice(start, start + 2)
        own = series + 0.5j * charging
        admittance[ends, ends] += [[own / abs(ratio) ** 2, -series / np.conj(ratio)], [-series / ratio, own]]

    voltage = np.array([voltage_pu(flow, bus) for bus in "1234"])
    injected_kva = voltage * np.conj(admittance @ voltage) * 10_000

    assert injected_kva[1:3] == pytest.approx([-100 - 60j, -900 - 400j], abs=1e-3)
    assert injected_kva[3].real == pytest.approx(200 - 120, abs=1e-3)
    assert abs(voltage[[0, 3]]) == pytest.approx([1.02, 1.03])


def test_every_branch_is_a_switch_and_a_rating_of_zero_is_no_limit():
    branches = read_network(SAMPLES / "four_buses.m").branches

    assert {b.id: b.closed for b in branches if b.switch} == {
        "1-2": True,
        "2-3": True,
        "3-4": True,
        "2-3#2": False,
    }
    assert [b.rating_a for b in branches] == [pytest.approx((8000 / 11 / math.sqrt(3),)), (), (), ()]


def test_the_structure_may_have_any_name_and_version_1_has_none(tmp_path):
    expected = read_network(SAMPLES / "four_buses.m").branches
    version_1 = CASE.replace("mpc = ", "[baseMVA, bus, gen, branch] = ").replace("mpc.", "")

    assert read_network(written(tmp_path / "a.m", CASE.replace("mpc", "net"))).branches == expected
    assert read_network(written(tmp_path / "b.M", version_1)).branches == expected


def test_an_isolated_bus_stays_without_supply(tmp_path):
    network = read_network(written(tmp_path / "case.m", CASE + "mpc.bus(4, BUS_TYPE) = NONE;"))

    assert voltage_pu(flow_of(network), "4") == 0
    assert not network.branches[2].switch.operable


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("\t3\t4\t0.4", "\t3\t9\t0.4", "line 18: bus 9 is not in the bus table"),
        ("\t4\t2\t120", "\t3\t2\t120", "line 9: bus 3"),
        ("2*450", "NaN", "line 8: PD of mpc.bus is nan"),
        ("2*450\t", "", "line 8: this row has 12 columns"),
        ("\t1\t3\t0", "\t1\t1\t0", "no source"),
        ("mpc.branch", "mpc.lines", "no table mpc.branch"),
        ("define_constants;", "mpc = loadcase('other');", "line 21"),
    ],
)
def test_a_fault_names_the_file_and_the_line(tmp_path, old, new, complaint):
    path = written(tmp_path / "case.m", CASE.replace(old, new))

    assert refusal(read_network, path).startswith(f"{path}: ")
    assert complaint in refusal(read_network, path)


def test_of_several_generators_at_a_bus_the_last_one_that_runs_sets_the_voltage(tmp_path):
    more = "1 0 0 10 -10 1.01 100 1 10 0;\n4 0 0 10 -10 1.0 100 1 10 0;\n4 0 0 10 -10 1.04 100 0 10 0;\n"
    case = written(tmp_path / "case.m", CASE.replace("];\nmpc.branch = [", f"{more}];\nmpc.branch = ["))

    flow = flow_of(read_network(case))

    assert [abs(voltage_pu(flow, bus)) for bus in "14"] == pytest.approx([1.01, 1.0])
