"""Pickups, against the currents at which OpenDSS's own devices operate under a fault."""

import pytest
from opendssdirect import dss

from tests.formats.helpers import compiled_here, flow_of, written
from tieline.grid.faults.protection import Protection, Standing

STATION = """
    new circuit.c basekv=33 bus1=hv mvasc3=1e6 mvasc1=1e6
    new transformer.t buses=[hv bar] kvs=[33 11] kvas=[1e6 1e6] xhl=0.01 %loadloss=0.001
    new line.cb bus1=bar bus2=a switch=y
    new tcc_curve.amps npts=3 c_array=[400 800 4000] t_array=[5 1 0.1]
    new tcc_curve.late npts=2 c_array=[1.5 10] t_array=[5 0.1]
    set voltagebases=[33 11]
    calcv
"""
ON_CB = "monitoredobj=line.cb"
PHASE_FAULT, EARTH_FAULT = "phases=3 bus1=a", "phases=1 bus1=a.1"


def operates(device, fault, amps):
    dss.Basic.ClearAll()
    script = (
        f"{STATION}\nnew {device}\nnew fault.f {fault} r={11e3 / 3**0.5 / amps}\nset controlmode=time\nsolve"
    )
    for line in filter(str.strip, script.splitlines()):
        dss.Text.Command(line)
    return dss.CtrlQueue.QueueSize() > 0


def switch_of(device, folder):
    network = compiled_here(written(folder / "master.dss", f"{STATION}\nnew {device}"))
    return network.branches[network.switch_index["line.cb"]].switch, network.notes


@pytest.mark.parametrize(
    ("device", "fault"),
    [
        (f"fuse.f {ON_CB} ratedcurrent=100", PHASE_FAULT),
        (f"fuse.f {ON_CB} fusecurve=amps", PHASE_FAULT),
        (f"relay.r {ON_CB} phasecurve=amps phasetrip=1", PHASE_FAULT),
        (f"relay.r {ON_CB} phasecurve=late phasetrip=300", PHASE_FAULT),
        (f"relay.r {ON_CB} phasecurve=late phasetrip=300 phaseinst=350", PHASE_FAULT),
        (f"relay.r {ON_CB} phasecurve=late phasetrip=300 delay=0.2", PHASE_FAULT),
        (f"relay.r {ON_CB} groundcurve=late groundtrip=80", EARTH_FAULT),
        (f"recloser.r {ON_CB} phasetrip=250", PHASE_FAULT),
        (f"recloser.r {ON_CB} phasetrip=9000 groundtrip=60 groundfast=late", EARTH_FAULT),
        ("relay.r monitoredobj=transformer.t switchedobj=line.cb phasecurve=late phasetrip=100", PHASE_FAULT),
    ],
)
def test_a_device_operates_just_above_its_pickup_and_not_just_below(device, fault, tmp_path):
    switch, _ = switch_of(device, tmp_path)
    pickup_a = switch.pickup_a if fault == PHASE_FAULT else switch.earth_pickup_a

    assert [operates(device, fault, share * pickup_a) for share in (0.98, 1.02)] == [False, True]


@pytest.mark.parametrize("kind", ["relay", "recloser"])
def test_a_ground_trip_with_no_curve_is_no_setting_and_is_named(kind, tmp_path):
    device = f"{kind}.r {ON_CB} phasetrip=9000 groundtrip=60"
    switch, notes = switch_of(device, tmp_path)

    assert (operates(device, EARTH_FAULT, 2000), switch.earth_pickup_a) == (False, None)
    assert f"groundtrip of {kind}.r" in str(notes)


def test_a_fuse_must_reach_an_earth_fault_too(tmp_path):
    # At the far end, 550 A flow between two phases, and 6,351 V / 30 ohms = 212 A to earth.
    lateral = f"new line.long bus1=a bus2=end r1=10 x1=0 r0=70 x0=0\nnew fuse.f {ON_CB} ratedcurrent=100"
    flow = flow_of(compiled_here(written(tmp_path / "master.dss", STATION + lateral)))

    (breach,) = Protection(flow.grid, 1.7, 0, [Standing(flow.grid, flow.closed, flow)]).breaches(
        flow, as_set=True
    )

    assert (breach.rule, breach.element, breach.value) == (
        "earth_reach",
        "end",
        pytest.approx(212 / 200, 0.01),
    )
