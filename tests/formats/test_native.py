"""Our own TOML, and the bundled networks."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tests.formats.helpers import SAMPLES, flow_of, refusal, voltage_gap_pu, voltage_pu, written
from tests.oracles.replay import final_state
from tests.support import feeder
from tieline.formats.read import read_network
from tieline.grid.model.elements import DispatchRange, Switch

VILLAGE = (SAMPLES / "village.toml").read_text(encoding="utf-8")
VILLAGE_IN_OPENDSS = """
    new circuit.village basekv=12.47 pu=1.03 bus1=Grid z1=[0.1 0.9] z0=[0.1 0.9]
    new linecode.oh units=km rmatrix=[0.4 | 0.1 0.41 | 0.1 0.1 0.4] xmatrix=[0.8 | 0.3 0.79 | 0.25 0.3 0.8]
    ~ cmatrix=[9.28404 | 0 9.28404 | 0 0 9.28404]
    new line.a bus1=Grid bus2=Mill linecode=oh length=2.5 units=km
    new line.b bus1=Mill bus2=Church linecode=oh length=3000 units=ft
    new line.c bus1=Church.2 bus2=Farm.2 phases=1 rmatrix=[1.2] xmatrix=[0.8] cmatrix=[0]
    new transformer.t buses=[Mill LV] conns=[{}] kvs=[12.47 0.48] kvas=[750 750] %rs=[0.5 0.5] xhl=5.5
    ~ taps=[1 1.025]
    new load.a bus1=LV.{} phases=1 kv={kv} kw=150 pf=0.9 vmaxpu=2
    new load.b like=a bus1=LV.{} kw=120 pf=0.9
    new load.c like=a bus1=LV.{} kw=180 pf=0.9
    new load.church bus1=Church conn=delta kv=12.47 kw=900 kvar=300 model=2
    new load.farm bus1=Farm.2 phases=1 kv=(12.47 3 sqrt /) kw=80 kvar=0 model=5
    new generator.g bus1=Church kv=12.47 kw=210 kvar=0
    new capacitor.c bus1=Church kv=12.47 kvar=450
    set voltagebases=[12.47 0.48] tolerance=1e-9
    calcv
"""
IEEE_NUMBERS = (
    "799 701 702 705 712 742 713 704 714 718 720 707 724 722 706 725 703 727 744 729 728 730 709 731 708 732 "
    "733 734 737 738 711 741 740 710 736 735"
)


def renamed(solved, names):
    return replace(
        solved, volts={(names.get(bus, bus), phase): v for (bus, phase), v in solved.volts.items()}
    )


@pytest.mark.parametrize("connection", ["wye-wye", "delta-wye", "wye-delta", "delta-delta"])
def test_a_network_flows_like_the_same_circuit_in_opendss(tmp_path, connection):
    ours, nodes = VILLAGE.replace("delta-wye", connection), ("1", "2", "3")
    if connection.endswith("delta"):
        ours, nodes = ours.replace("priority = 5", 'connection = "delta"'), ("1.2", "2.3", "3.1")
    theirs = VILLAGE_IN_OPENDSS.format(
        connection.replace("-", " "), *nodes, kv=0.48 if "." in nodes[0] else 0.277
    )
    flow = flow_of(read_network(written(tmp_path / "village.toml", ours)))
    solved = final_state(written(tmp_path / "village.dss", theirs), [])

    names = {"lv": "Mill LV"} | {name.lower(): name for name in ("Grid", "Mill", "Church", "Farm")}
    assert flow.loss_kw == pytest.approx(solved.loss_kw, rel=1e-4)
    assert voltage_gap_pu(flow, renamed(solved, names)) < 1e-5


def test_switches_ratings_priorities_and_dispatch_are_kept():
    network = read_network(SAMPLES / "village.toml")
    feed, onward, _, tie, _ = network.branches

    assert (feed.id, feed.switch, feed.rating_a) == ("Grid-Mill", Switch(remote=False), (400,) * 3)
    assert (onward.switch, onward.rating_a) == (None, (300, 280, 300))
    assert (tie.switch, tie.closed) == (Switch(weight=3), False)
    assert network.loads[0].priority == 5
    assert network.generators[0].dispatch == DispatchRange(p_max_kw=300, price=0.08)
    assert {bus.vmin_pu for bus in network.buses} == {0.92}


def test_a_balanced_network_flows_like_its_three_phase_twin(tmp_path):
    twin = """
        base_kv = 20
        sources = [{ bus = 1 }]
        lines = [{ from = 1, to = 2, r_ohm = 2, x_ohm = 3, b_us = 90 }]
        loads = [{ bus = 3, p_kw = 400, q_kvar = 100, core_loss_kw = 2, winding_r_ohm = 0.01 }]
        shunts = [{ bus = 3, q_kvar = 60 }]
        [[transformers]]
        from = 2
        to = 3
        from_kv = 20
        to_kv = 0.4
        rating_kva = 630
        r_pct = 1
        x_pct = 4
        core_loss_kw = 1
        connection = "delta-wye"
    """
    whole = flow_of(read_network(written(tmp_path / "whole.toml", twin)))
    balanced = flow_of(read_network(written(tmp_path / "balanced.toml", f"balanced = true\n{twin}")))

    assert balanced.loss_kw == pytest.approx(whole.loss_kw, rel=1e-4)
    assert voltage_pu(balanced, "3") == pytest.approx(voltage_pu(whole, "3"), abs=1e-6)


def test_keys_and_choices_may_be_in_capitals(tmp_path):
    shouted = re.sub(r'\b\w+ = |\[\[?[a-z_]+|"(?:open|delta)"', lambda found: found[0].upper(), VILLAGE)

    assert (
        read_network(written(tmp_path / "a.toml", shouted)).digest
        == read_network(SAMPLES / "village.toml").digest
    )


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (
            "r_ohm = 1.2",
            "r_ohms = 1.2",
            "lines, entry 3 (Church-Farm): unknown key 'r_ohms'; did you mean 'r_ohm'?",
        ),
        ("p_kw = 80", 'p_kw = "80"', "loads, entry 3 (Farm), p_kw: it should be a valid number, not '80'"),
        ("p_kw = 80", "p_kw = nan", "finite"),
        ("base_kv = 12.47", "", "base_kv: it is required"),
        ('bus = "Farm"', 'bus = "Farn"', "unknown bus 'Farn'; did you mean 'Farm'?"),
        ('bus = "Farm"', 'bus = "Farm"\nphases = "a"', "bus 'Farm' has no phase 'a'"),
        ("[150, 120, 180]", "[150, 120]", "p_kw has 2 values"),
        (", length_km = 2.5", "", "branch 'Grid-Mill': a type needs one of length_km"),
        ("line_types.overhead", "line_types.overhed", "did you mean 'overhed'?"),
        ("[[0.4], [0.1, 0.41], ", "[[0.4], ", "a row for each of the 3 phases"),
        ('switch = "open", ', "", "or make it a switch"),
        ('to = "Farm"', 'to = "Mill LV"', "bus 'Mill LV' is at 12.47 kV, and a winding on it at 0.48 kV"),
        ("p_max_kw = 300", "", "needs p_max_kw"),
        ("x_pct = 5.5", "x_pct 5.5", "line 22"),
    ],
)
def test_a_fault_names_the_file_and_the_field(tmp_path, old, new, complaint):
    path = written(tmp_path / "village.toml", VILLAGE.replace(old, new))

    assert refusal(read_network, path).startswith(f"{path}: ")
    assert complaint in refusal(read_network, path)


@pytest.mark.parametrize(
    ("lines", "note"),
    [
        (
            '{ from = "mil", to = "farm" }',
            "from = 'mil', a bus that nothing else names; did you mean 'mill'?",
        ),
        ('{ from = "x", to = "farm" }', "from = 'x', a bus that nothing else names; is it misspelt?"),
        ('{ from = "mill", to = "fram" }, { from = "farm", to = "well" }', "did you mean 'farm'?"),
        ('{ from = "mill", to = "farm" }, { from = "grid", to = "fram", switch = "open" }', "mean 'farm'?"),
        ('{ from = "mill", to = "farm" }, { from = "mill", to = "farm2" }', None),
    ],
    ids=["start", "no name is near", "end", "tie", "a spur is no slip"],
)
def test_a_bus_that_looks_misspelt_is_named(tmp_path, lines, note):
    model = f"""
        base_kv = 11
        sources = [{{ bus = "grid" }}]
        lines = [{{ from = "grid", to = "mill" }}, {lines}]
        loads = [{{ bus = "farm", p_kw = 10 }}]
    """.replace("{ from", "{ r_ohm = 1, from")
    notes = read_network(written(tmp_path / "slip.toml", model)).notes

    assert [each.endswith(note) for each in notes] == ([True] if note else [])


def test_a_name_that_is_no_model_offers_the_bundled_ones():
    assert "baran33, das70, ieee37" in refusal(read_network, "baran")


@pytest.mark.parametrize(("name", "case"), [("baran33", "case33bw"), ("DAS70", "case70da")])
def test_a_bundled_network_equals_its_matpower_case(name, case):
    ours, theirs = read_network(name), read_network(feeder(f"matpower/{case}.m"))

    assert [(b.id, b.closed) for b in ours.branches] == [(b.id, b.closed) for b in theirs.branches]
    assert np.allclose([b.z_ohm for b in ours.branches], [b.z_ohm for b in theirs.branches])
    assert flow_of(ours).monitored_pu == pytest.approx(flow_of(theirs).monitored_pu)
    assert {(bus.vmin_pu, bus.vmax_pu) for bus in ours.buses} == {(0.9, 1.1)}


def test_ieee37_loses_what_its_reference_figures_say():
    network = read_network("ieee37")
    best = [("close", "16-24"), ("close", "24-33"), ("open", "23-24"), ("open", "29-30")]

    assert sum(branch.switch is not None for branch in network.branches) == 12
    assert flow_of(network).loss_kw == pytest.approx(49.246, abs=0.001)
    assert flow_of(network, best).loss_kw == pytest.approx(44.591, abs=0.001)


def test_ieee37_agrees_with_opendss_on_the_public_feeder_changed_as_in_the_paper(tmp_path):
    public = feeder("opendss/37Bus/ieee37.dss")
    text, ieee = public.read_text(), dict(enumerate(IEEE_NUMBERS.split(), 1))
    script = [
        "new circuit.paper basekv=4.8 bus1=799 z1=[0 1e-8] z0=[0 1e-8]",
        f'redirect "{public.parent}/IEEELineCodes.DSS"',
    ]
    script += [
        "batchedit linecode.72. cmatrix=[0 | 0 0 | 0 0 0]",
        *re.findall(r"New Line\.L.*", text.replace("799r", "799")),
    ]
    for load in re.findall(r"New Load.*", text):
        script.append(re.sub(r"(\.\d)\.\d", r"\1", load) + " conn=wye model=1 vminpu=0.5")
    script.append("new load.added bus1=709 kv=4.8 kw=255 kvar=120 vminpu=0.5 vlowpu=0.1")
    script += [f"new generator.g{k} bus1={ieee[k]} kv=4.8 kw=150 kvar=0" for k in (9, 13, 15, 19, 26, 32, 36)]
    script += ["set voltagebases=[4.8] tolerance=1e-9", "calcv"]
    solved = final_state(written(tmp_path / "paper.dss", "\n".join(script)), [])

    flow = flow_of(read_network("ieee37"))

    assert len(solved.volts) == 108
    assert voltage_gap_pu(flow, renamed(solved, {bus: str(number) for number, bus in ieee.items()})) < 1e-6


def test_a_base_voltage_in_volts_is_refused(tmp_path):
    model = """
        base_kv = 11000
        sources = [{ bus = "s" }]
        lines = [{ from = "s", to = "a", r_ohm = 1, x_ohm = 1 }]
    """
    assert "is it in volts?" in refusal(read_network, written(tmp_path / "volts.toml", model))
