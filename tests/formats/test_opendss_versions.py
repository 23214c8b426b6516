"""Protection, switch controls and saved files, against the embedded engine and EPRI's present one."""

import os
import random

import pytest

from tests.formats.epri import solved_by_epri
from tests.formats.helpers import compiled_here, flow_of, refusal, written
from tests.oracles.opendss import OpenDssCircuit
from tieline.errors import ModelError
from tieline.grid.model.elements import Switch

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "40"))
RING = """
    new circuit.ring basekv=12.47 bus1=s
    new linecode.oh r1=0.3 x1=0.6 r0=0.7 x0=1.9 c1=0 c0=0 units=km
    new line.near bus1=s bus2=a linecode=oh length=1
    new line.far bus1=s bus2=b linecode=oh length=5
    new line.tie bus1=a bus2=b switch=y
    new load.a bus1=a kv=12.47 kw=900
    new load.b bus1=b kv=12.47 kw=1600
    set voltagebases=[12.47]
    calcv
"""
WIRES = """
    new wiredata.w gmrac=0.0244 rac=0.306 runits=mi gmrunits=ft diam=0.721 radunits=in
    new linespacing.pole nconds=4 nphases=3 x=[-4 -1.5 3 0] h=[28 28 28 24] units=ft
"""
REGULATED = """
    new transformer.r buses=[b r] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1
    new load.r bus1=r kv=12.47 kw=700
    new regcontrol.r transformer=r winding=2 vreg=124 band=1 ptratio=60"""


def ring(tmp_path, more):
    return compiled_here(written(tmp_path / "master.dss", f"{RING}\n{more}"))


def branch(network, name):
    return network.branches[network.branch_index[name]]


def random_control(draw):
    kind = draw.choice(["swtcontrol"] * 3 + ["relay"])
    settings = [f"{name}={state}" for name in ("state", "normal", "action") for state in ("open", "close")]
    settings += ["lock=yes"] * (kind == "swtcontrol")
    watching = "switchedobj=line.tie switchedterm=1" if kind == "swtcontrol" else "monitoredobj=line.tie"
    pickups = "" if kind == "swtcontrol" else "phasetrip=9000 groundtrip=9000"
    later = ["open line.tie 1", "close line.tie 1", "solve", "set mode=snap", "set controlmode=off"]
    control = f"new {kind}.c {watching} {pickups} {' '.join(draw.sample(settings, draw.randint(0, 3)))}"
    return "\n".join(
        [*draw.sample(later[:1], draw.random() < 0.2), control, *draw.sample(later, draw.randint(0, 2))]
    )


def test_a_switch_stands_as_both_engines_leave_it_or_the_script_is_refused(tmp_path):
    controls = [random_control(random.Random(seed)) for seed in range(ROUNDS)]
    scripts = [written(tmp_path / f"{k}.dss", f"{RING}\n{control}") for k, control in enumerate(controls)]
    expected, found = {}, {}
    for control, script, newer in zip(controls, scripts, solved_by_epri(scripts, tmp_path), strict=True):
        is_open = "line.tie" in newer["idle_lines"]
        agree = OpenDssCircuit(script, fleeting=True).loss_kw() == pytest.approx(newer["loss_kw"], rel=1e-3)
        expected[control] = ("open" if is_open else "closed") if agree else "refused"
        try:
            found[control] = "closed" if branch(compiled_here(script), "line.tie").closed else "open"
        except ModelError:
            found[control] = "refused"

    assert found == expected
    assert set(expected.values()) == {"open", "closed", "refused"}


SAVED = [
    "new swtcontrol.c switchedobj=line.tie switchedterm=1 state=open ratedcurrent=600",
    "new swtcontrol.c switchedobj=line.tie switchedterm=1 normal=open state=closed",
    "new recloser.c monitoredobj=line.tie phfastpickup=900 phslowpickup=900 singlephtrip=yes state=open",
    "new fuse.c monitoredobj=line.tie ratedcurrent=900 curvemultiplier=900 state=[open open open]",
    "new relay.c monitoredobj=line.tie phasetrip=900 state=open\nnew energymeter.m line.near",
    "new transformer.t buses=[b lv] wdg=1 kv=12.47 kva=900 %r=0.4 wdg=2 kv=0.48 kva=900 %r=3 conn=delta\n"
    "new load.lv bus1=lv kv=0.48 kw=700 conn=delta",
    f"{REGULATED} reversible=yes idle=yes idlereverse=yes fwdthreshold=50",
    f"{WIRES}new line.c bus1=b bus2=c spacing=pole wires=[w w w w] length=3 units=km "
    "epsrmedium=1 heightoffset=0\n"
    "new load.c bus1=c kv=12.47 kw=800\nnew generator.g bus1=c kv=12.47 kw=300 rneut=0",
]


def test_circuits_that_epri_s_engine_saves_give_its_loss_and_switch_states(tmp_path):
    scripts = [written(tmp_path / f"{k}.dss", f"{RING}\n{more}") for k, more in enumerate(SAVED)]
    for saved in solved_by_epri(scripts, tmp_path, saving=True):
        network = compiled_here(tmp_path / saved["master"])

        assert flow_of(network).loss_kw == pytest.approx(saved["loss_kw"], rel=1e-3)
        assert [b.id for b in network.branches if not b.closed] == saved["idle_lines"]


def test_a_list_of_conductors_is_the_list_of_wires(tmp_path):
    line = f"{WIRES}new line.c bus1=b bus2=c spacing=pole length=3 units=km"
    newer = ring(tmp_path, f"{line} conductors=[{'wiredata.w ' * 4}]")

    assert branch(newer, "line.c") == branch(ring(tmp_path, f"{line} wires=[w w w w]"), "line.c")


def test_a_newer_property_that_leaves_the_flow_alone_is_passed_over_with_a_note(tmp_path):
    network = ring(
        tmp_path, "edit line.far heightoffset=3\nnew recloser.r monitoredobj=line.far singlephtrip=yes"
    )

    assert "heightoffset of line.far, singlephtrip of recloser.r" in " ".join(network.notes)


@pytest.mark.parametrize(
    ("more", "complaint"),
    [
        (f"{WIRES}edit linespacing.pole detailed=no", "linespacing.pole: detailed=no changes the flow"),
        (f"{REGULATED} reversible=yes idleforward=yes", "regcontrol.r: idleforward=yes changes the flow"),
        ("new windgen.w bus1=b", "lacks the class 'windgen'"),
        ("new swtcontrol.c switchedobj=line.tie normal=open", "leave line.tie open, and newer ones closed"),
        ("new swtcontrol.c switchedobj=line.tie state=[open closed open]", "on some phases alone"),
        ("new relay.c monitoredobj=line.tie sate=open", "did you mean 'state'"),
        ("new relay.c monitoredobj=line.tie state=ajar", "open or closed, not 'ajar'"),
        ("new fuse.c monitoredobj=line.none", "there is no line.none"),
    ],
)
def test_what_cannot_be_read_for_certain_is_refused(tmp_path, more, complaint):
    assert complaint in refusal(ring, tmp_path, more)


@pytest.mark.parametrize(
    "device", ["fuse.f ratedcurrent=1", "recloser.r phasetrip=1", "relay.r phasecurve=d"]
)
def test_reading_a_model_trips_nothing(tmp_path, device):
    network = ring(tmp_path, f"new {device} monitoredobj=line.near\nsolve")

    assert all(each.closed for each in network.branches)


@pytest.mark.parametrize(
    ("devices", "switch"),
    [
        (
            "relay.r phasetrip=400 groundtrip=90 delay=0.1",
            Switch(kind="breaker", pickup_a=400, earth_pickup_a=90),
        ),
        ("relay.r", Switch(kind="breaker")),
        ("relay.r type=voltage phasetrip=400", Switch(kind="breaker")),
        ("recloser.r phasetrip=1 groundtrip=70 groundfast=a", Switch(kind="recloser", earth_pickup_a=70)),
        (
            "recloser.r phslowpickup=280 interruptingrating=12500",
            Switch(kind="recloser", pickup_a=280, breaking_ka=12.5),
        ),
        ("fuse.f", Switch(kind="fuse")),
        ("fuse.f action=open", Switch(kind="fuse", operable=False)),
        ("relay.r enabled=no", Switch()),
    ],
)
def test_protection_gives_a_switch_its_kind_and_settings(tmp_path, devices, switch):
    assert branch(ring(tmp_path, f"new {devices}\n~ monitoredobj=line.tie"), "line.tie").switch == switch


@pytest.mark.parametrize(
    "edit",
    [
        "edit relay.r state=open",
        "relay.r.state=open",
        "batchedit relay..* action=open",
        "select relay.r\n~ state=o",
    ],
)
def test_each_way_of_editing_reaches_protection(tmp_path, edit):
    network = ring(tmp_path, f"new relay.r line.tie 1\nnew load.other bus1=a\n{edit}")

    assert not branch(network, "line.tie").closed


@pytest.mark.parametrize("reference", ["varmax_vars", "varaval_watts"])
def test_an_inverter_property_of_before_2020_gives_the_flow_of_epris_engine(tmp_path, reference):
    script = written(
        tmp_path / "solar.dss",
        f"""new circuit.c basekv=11 bus1=s pu=1.03
        new line.l bus1=s bus2=a r1=2 x1=2
        new pvsystem.p bus1=a kv=11 kva=1500 pmpp=1200
        new xycurve.vv npts=4 xarray=[0.9 0.98 1.02 1.1] yarray=[0.5 0 0 -0.5]
        new invcontrol.p mode=voltvar vvc_curve1=vv vv_refreactivepower={reference}
        set maxcontroliter=100 voltagebases=[11]
        calcv
        solve""",
    )
    (epri,) = solved_by_epri([script], tmp_path)

    assert flow_of(compiled_here(script)).loss_kw == pytest.approx(epri["loss_kw"], rel=2e-3)
