import re
import zipfile

import pytest

from tests.formats.helpers import advice_for, flow_of, refusal, steps_of
from tests.support import feeder
from tieline.formats.read import model_files, read_network

CIM = {"2.4.15": "http://iec.ch/TC57/2013/CIM-schema-cim16#", "3.0": "http://iec.ch/TC57/CIM100#"}
PROFILES = {
    "2.4.15": ("http://entsoe.eu/CIM/EquipmentCore/3/1", "http://entsoe.eu/CIM/SteadyStateHypothesis/1/1"),
    "3.0": (
        "http://iec.ch/TC57/ns/CIM/CoreEquipment-EU/3.0",
        "http://iec.ch/TC57/ns/CIM/SteadyStateHypothesis-EU/3.0",
    ),
}
OWNERS = {
    "name": "IdentifiedObject", "BaseVoltage": "ConductingEquipment", "open": "Switch",
    "inService": "Equipment", "controlEnabled": "RegulatingCondEq", "connected": "ACDCTerminal",
}  # fmt: skip
LINE = {"x": 0.001, "bch": 0, "gch": 0, "length": 1}
# Class, name, buses, equipment properties, and those of the steady state.
EQUIPMENT = [
    (
        "ExternalNetworkInjection",
        "Grid",
        "s",
        {"RegulatingControl": "#_control"},
        {"referencePriority": 1, "p": 0, "q": 0},
    ),
    ("Breaker", "Q1", "sa", {}, {"open": "false"}),
    ("ACLineSegment", "Long", "ab", {"r": 4, **LINE}, {}),
    ("Fuse", "F1", "be", {}, {"open": "false"}),
    ("LoadBreakSwitch", "Twin", "ed", {}, {"open": "false"}),
    ("ACLineSegment", "Short", "sc", {"r": 1, **LINE}, {}),
    ("Recloser", "Tie", "cd", {}, {"open": "true"}),
    ("Disconnector", "Twin", "df", {}, {"open": "false"}),
    ("EnergyConsumer", "Works", "f", {}, {"p": 1.3, "q": 0}),
    ("PowerElectronicsConnection", "Roof", "f", {}, {"p": -0.3, "q": 0}),
]


def document(version, profile, objects, naming):
    def written(kind, key, properties):
        inner = ""
        for name, value in properties.items():
            tag = f"cim:{OWNERS.get(name, kind)}.{name}"
            inner += f'<{tag} rdf:resource="{value}"/>' if str(value)[0] == "#" else f"<{tag}>{value}</{tag}>"
        return f'<cim:{kind} rdf:{naming}_{key}">{inner}</cim:{kind}>'

    return (
        f'<rdf:RDF xmlns:cim="{CIM[version]}" xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#" '
        'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        f'<md:FullModel rdf:about="urn:uuid:{len(profile)}"><md:Model.profile>{profile}</md:Model.profile>'
        f"</md:FullModel>{''.join(written(*each) for each in objects)}</rdf:RDF>"
    )


def model(folder, version="3.0", more=()):
    """1,000 kW at 10 kV, fed through 4 ohms, with a tie to a line of 1 ohm."""
    fixed = [
        ("BaseVoltage", "base", {"nominalVoltage": 10}),
        ("Substation", "station", {"name": "Station"}),
        ("VoltageLevel", "level", {"BaseVoltage": "#_base", "Substation": "#_station"}),
        ("RegulatingControl", "control", {"Terminal": "#_0s", "mode": "#RegulatingControlModeKind.voltage"}),
        *(
            ("ConnectivityNode", bus, {"name": bus, "ConnectivityNodeContainer": "#_level"})
            for bus in "sabcdef"
        ),
    ]
    state = [("RegulatingControl", "control", {"enabled": "true", "targetValue": 10})]
    for key, (kind, name, buses, properties, present) in enumerate([*EQUIPMENT, *more]):
        fixed.append((kind, f"mrid{key}", {"name": name, "BaseVoltage": "#_base", **properties}))
        state.append((kind, f"mrid{key}", {"inService": "true", "controlEnabled": "true", **present}))
        for number, bus in enumerate(buses, 1):
            ends = {"ConductingEquipment": f"#_mrid{key}", "ConnectivityNode": f"#_{bus}"}
            fixed.append(("Terminal", f"{key}{bus}", {"sequenceNumber": number, **ends}))
            state.append(("Terminal", f"{key}{bus}", {"connected": "true"}))
    (folder / "EQ.xml").write_text(document(version, PROFILES[version][0], fixed, 'ID="'))
    (folder / "SSH.xml").write_text(document(version, PROFILES[version][1], state, 'about="#'))
    return folder


def rewritten(folder, pattern, replacement):
    for file in folder.iterdir():
        file.write_text(re.sub(pattern, replacement, file.read_text()))
    return folder


def loss_kw(r_ohm):
    far_kv = (10 + (100 - 4 * r_ohm) ** 0.5) / 2
    return pytest.approx(r_ohm * 1e3 / far_kv**2, rel=1e-4)


@pytest.mark.parametrize("version", CIM)
def test_a_folder_gives_switches_with_their_kinds_and_names_and_advice_in_those_names(tmp_path, version):
    network = read_network(model(tmp_path, version))
    advice = advice_for(network)

    assert {branch.id: branch.switch.kind for branch in network.branches if branch.switch} == {
        "Q1": "breaker", "F1": "fuse", "mrid4": "load_break", "Tie": "recloser", "mrid7": "disconnector",
    }  # fmt: skip
    assert network.switch_index["_mrid6"] == network.switch_index["mrid6"] == network.switch_index["tie"]
    assert (advice.before.loss_kw, advice.after.loss_kw) == (loss_kw(4), loss_kw(1))
    assert steps_of(advice)[0] == ("close", "Tie")
    assert tmp_path / "SSH.xml" in model_files(tmp_path)


def test_a_line_out_of_service_carries_nothing_and_what_the_converter_drops_is_named(tmp_path):
    spare = "ACLineSegment", "Spare", "sb", {"r": 1, **LINE}, {"inService": "false"}
    network = read_network(model(tmp_path, more=[("FrequencyConverter", "Odd", "f", {}, {}), spare]))

    assert flow_of(network).loss_kw == loss_kw(4)
    assert "FrequencyConverter _mrid10" in network.notes[0]


@pytest.mark.parametrize(
    "changes",
    [
        {">true<": ">1<", ">false<": ">0<"},
        {r">(true|false|[\d.]+)<": r">\n  \1\n<"},
        {'rdf:ID="': 'rdf:about="#', '"#_': '"urn:uuid:'},
    ],
    ids=["bits", "blanks", "urns"],
)
def test_a_model_spelt_otherwise_is_the_same_model(tmp_path, changes):
    model(tmp_path, more=[("ACLineSegment", "Spare", "sb", {"r": 1, **LINE}, {"inService": "false"})])
    for change in changes.items():
        rewritten(tmp_path, *change)
    network = read_network(tmp_path)
    tie = network.branches[network.switch_index["_mrid6"]]

    assert (tie.id, tie.switch.kind, tie.closed, network.notes) == ("Tie", "recloser", False, ())
    assert flow_of(network).loss_kw == loss_kw(4)


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda folder: (folder / "SSH.xml").unlink(), "no steady state hypothesis"),
        (lambda folder: (folder / "EQ.xml").write_text("<rdf"), "EQ.xml: not valid XML"),
        (lambda folder: (folder / "more.zip").write_text("text"), "more.zip cannot be unpacked"),
        (lambda folder: model(folder, more=[("ACLineSegmentPhase", "A", "", {}, {})]), "only balanced"),
        (lambda folder: rewritten(folder, "open>true", "open>yes"), "open of _mrid6 must be true or false"),
        (lambda folder: rewritten(folder, "open>true", "open>"), "whether these switches are open: _mrid6"),
        (lambda folder: rewritten(folder, r"\.r>4", ".r>4,5"), "EQ: r of _mrid2 must be a number"),
    ],
)
def test_a_model_that_is_not_whole_is_refused(tmp_path, damage, complaint):
    damage(model(tmp_path))

    assert complaint in refusal(read_network, tmp_path)


def test_a_public_model_in_a_zip_of_zips_gives_the_loss_that_pandapower_finds(tmp_path):
    with zipfile.ZipFile(tmp_path / "outer.zip", "w") as outer:
        outer.write(feeder("cgmes/example_multivoltage.zip"), "export/inner.zip")
    network = read_network(tmp_path / "outer.zip")

    assert flow_of(network).loss_kw == pytest.approx(1647.9, rel=2e-4)
    assert network.notes == ()
