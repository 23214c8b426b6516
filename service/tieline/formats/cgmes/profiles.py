"""The XML files of a CGMES model, made fit for the converter. It drops in silence what it does not know."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from lxml import etree

from tieline.errors import ModelError
from tieline.formats.archives import Unpacker
from tieline.formats.cgmes.values import TRUTH
from tieline.formats.text import read_bytes

_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_VERSIONS = {"cim16": "2.4.15", "CIM100": "3.0"}
# Public models have 0.1 to 0.2 tags and attributes for each byte of their zip.
_MARKS_A_BYTE = 1
# The converter makes a table of each class, with a column for each property, and joins the tables by id.
_MAX_CLASSES, _MAX_PROPERTIES, _MAX_DESCRIPTIONS = 2000, 200, 20
# Classes and properties, and those that the converter knows them by.
_STAND_INS = {
    "Fuse": "Switch",
    "Jumper": "Switch",
    "Sectionaliser": "Switch",
    "Recloser": "Breaker",
    "DisconnectingCircuitBreaker": "Breaker",
    "PowerElectronicsConnection": "EnergySource",
    "PowerElectronicsConnection.p": "EnergySource.activePower",
    "PowerElectronicsConnection.q": "EnergySource.reactivePower",
}
_NAME = "{*}IdentifiedObject.name"
_OWNER = "{*}Terminal.ConductingEquipment"
_UNBALANCED = {"ACLineSegmentPhase", "EnergyConsumerPhase", "TransformerTank", "SwitchPhase"}
_CARRY_NO_POWER = {
    "BusbarSection",
    "Junction",
    "GroundDisconnector",
    "Ground",
    "PetersenCoil",
    "GroundingImpedance",
}


def is_profile(path: Path) -> bool:
    return path.suffix.lower() in (".xml", ".rdf", ".zip") and not path.name.startswith(".")


class Profiles:
    def __init__(self, path: Path) -> None:
        self.documents: list[Any] = []
        self.classes: dict[str, str] = {}
        """The class of each object as it is written, by its id."""
        self._connected: set[str] = set()
        files = sorted(filter(is_profile, path.rglob("*"))) if path.is_dir() else [path]
        for file in files:
            content = read_bytes(file)
            unpacker = Unpacker(len(content), _MARKS_A_BYTE, lambda name: is_profile(Path(name)))
            is_zip = file.suffix.lower() == ".zip"
            for name, profile in unpacker.files(file.name, content) if is_zip else [(file.name, content)]:
                self._add(name, profile)
        self._require_modest_tables()
        self.version = self._version()
        if self.version == "3.0":
            self._disconnect_idle_equipment()

    def equipment(self) -> list[str]:
        """The ids of all that has a terminal, and carries power in a balanced flow."""
        return sorted(
            key for key in self._connected & self.classes.keys() if self.classes[key] not in _CARRY_NO_POWER
        )

    def write(self, folder: Path) -> list[str]:
        paths = [str(folder / f"{number}.xml") for number in range(len(self.documents))]
        for path, document in zip(paths, self.documents, strict=True):
            document.getroottree().write(path, encoding="utf-8", xml_declaration=True)
        return paths

    def _add(self, name: str, content: bytes) -> None:
        try:
            root = etree.fromstring(content, etree.XMLParser(resolve_entities=False, remove_comments=True))
        except etree.XMLSyntaxError as error:
            raise ModelError(f"{name}: not valid XML: {error.msg}") from None
        if root.tag != f"{_RDF}RDF":
            return
        if not root.findall("{*}FullModel"):
            raise ModelError(f"{name}: it has no FullModel header, so it is no CGMES profile")
        for node in root.iter(etree.Element):
            space, _, kind = node.tag.rpartition("}")
            if kind in _UNBALANCED:
                raise ModelError(f"{name}: it has {kind}, and only balanced CGMES is supported")
            _respell_urns(node)
            if node.get(f"{_RDF}ID") or (node.get(f"{_RDF}about") and node.find(_NAME) is not None):
                self.classes[_key(node)] = kind
            elif kind == "Terminal.ConductingEquipment":
                self._connected.add(_key(node))
            if kind in _STAND_INS:
                node.tag = f"{space}}}{_STAND_INS[kind]}"
        self.documents.append(root)

    def _require_modest_tables(self) -> None:
        properties, descriptions = defaultdict[str, set[str]](set), Counter[str]()
        for node in (node for root in self.documents for node in root.iterchildren(etree.Element)):
            properties[node.tag].update(child.tag for child in node)
            descriptions[key := _key(node)] += 1
            if len(properties) > _MAX_CLASSES:
                raise ModelError(f"it has more than the limit of {_MAX_CLASSES} classes")
            if len(properties[node.tag]) > _MAX_PROPERTIES:
                kind = node.tag.rpartition("}")[2]
                raise ModelError(f"{kind:.60} has more than the limit of {_MAX_PROPERTIES} properties")
            if descriptions[key] > _MAX_DESCRIPTIONS:
                raise ModelError(f"{key!r:.60} is described over the limit of {_MAX_DESCRIPTIONS} times")

    def _disconnect_idle_equipment(self) -> None:
        """The converter misses that a branch of CGMES 3.0 is out of service, but heeds its terminals."""
        objects = [node for root in self.documents for node in root.iterchildren(etree.Element)]
        states = ((node, node.findtext("{*}Equipment.inService", "")) for node in objects)
        idle = {_key(node) for node, state in states if TRUTH.get(state.strip().lower()) == "false"}
        owners = {_key(node): _key(owner) for node in objects for owner in node.iterfind(_OWNER)}
        for node in objects:
            if owners.get(_key(node)) in idle:
                for connected in node.iterfind("{*}ACDCTerminal.connected"):
                    connected.text = "false"

    def _version(self) -> str:
        profiles = " ".join(
            p.text or "" for root in self.documents for p in root.iterfind("*/{*}Model.profile")
        )
        if not any(name in profiles for name in ("/EquipmentCore/", "/CoreEquipment")):
            raise ModelError("it holds no CGMES equipment profile (EQ)")
        if "/SteadyStateHypothesis" not in profiles:
            raise ModelError("it holds no steady state hypothesis (SSH), which gives loads and switch states")
        spaces = " ".join(space for root in self.documents for space in root.nsmap.values())
        versions = [version for mark, version in _VERSIONS.items() if mark in spaces]
        if len(versions) != 1:
            raise ModelError("its files must all be CGMES 2.4.15, or all be CGMES 3.0")
        return versions[0]


def _respell_urns(node: Any) -> None:
    """The converter does not know that "urn:uuid:7" and "#_7" name the same object."""
    for attribute in (f"{_RDF}about", f"{_RDF}resource"):
        if (name := node.get(attribute, "")).startswith("urn:uuid:"):
            node.set(attribute, f"#_{name.removeprefix('urn:uuid:')}")


def _key(node: Any) -> str:
    """The id that a node defines, describes or points to."""
    return (
        node.get(f"{_RDF}ID") or node.get(f"{_RDF}about") or node.get(f"{_RDF}resource", "")
    ).removeprefix("#")
