"""Reading a CGMES model.

An element goes by its name where no other of its kind has that name, and else by its mRID. The converter's
own numbers would not do: they shift when the model changes, and a stored report would name another switch.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import numpy as np

from tieline.errors import ModelError
from tieline.formats.building import some
from tieline.formats.pandapower.devices import GENERATOR_TABLES, LOAD_TABLES
from tieline.formats.pandapower.reader import BRANCH_TABLES, MODELLED, beside_pandapower, network_of
from tieline.formats.pandapower.tables import Row, Tables
from tieline.formats.pandapower.tool import quietly
from tieline.formats.reference import Reading

if TYPE_CHECKING:
    from tieline.formats.cgmes.profiles import Profiles

_KINDS = (
    ("bus",),
    (*BRANCH_TABLES, "xward"),
    LOAD_TABLES,
    (*GENERATOR_TABLES, "ext_grid", "dcline"),
    ("shunt",),
)
# For CGMES 3.0 the converter asks these for a state that their profile does not have.
_WITHOUT_SERVICE_STATE = ("ACLineSegment", "DCLineSegment", "EquivalentBranch", "SeriesCompensator")
_SWITCH_TYPES = {"Fuse": "fuse", "Recloser": "recloser", "Jumper": "DS", "Sectionaliser": "LBS"}


def read_cgmes(path: Path) -> Reading:
    try:
        from tieline.formats.cgmes.profiles import Profiles

        profiles = Profiles(path)
        tables = Tables(_converted(profiles))
    except ImportError:
        raise ModelError("reading CGMES needs an extra: pip install -e '.[cgmes]'") from None
    for kind in _KINDS:
        rows = [row for table in kind for row in tables.rows(table)]
        uses = Counter(row.text("name").casefold() for row in rows)
        for row in rows:
            is_unique = row.text("name") and uses[row.text("name").casefold()] == 1
            tables.ids.setdefault((row.table, row.index), row.text("name") if is_unique else _mrid(row))
    rows = [row for table in MODELLED for row in tables.rows(table)]
    aliases = {
        name: row.id
        for row in rows
        for name in (_mrid(row), f"_{_mrid(row)}")
        if name.strip("_") and name != row.id
    }
    network = network_of(tables, path.resolve().stem, aliases)
    return beside_pandapower(replace(network, notes=(*_left_out(profiles, tables), *network.notes)), tables)


def _converted(profiles: "Profiles") -> str:
    with quietly(), np.errstate(all="ignore"), TemporaryDirectory(prefix="tieline-") as folder:
        import pandapower
        from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict
        from pandapower.converter.cim.cim_classes import CimParser
        from pandapower.converter.cim.cim_tools import get_cim_schema

        from tieline.formats.cgmes.values import check_values

        try:
            parser = CimParser(cgmes_version=profiles.version)
            parser.parse_files(profiles.write(Path(folder)), prepare_cim_net=True)
            check_values(parser.cim, get_cim_schema(profiles.version))
            parser.set_cim_data_types()
            for kind in _WITHOUT_SERVICE_STATE:
                parser.cim["eq"][kind]["inService"] = True
            net = from_cim_dict(parser, cim_version=profiles.version)
        except ModelError:
            raise
        except Exception as error:
            words = " ".join(str(error).split())[:200]
            raise ModelError(f"pandapower's converter fails on it: {type(error).__name__}: {words}") from None
        del net["report_container"], net["CGMES"]
        written = net.switch.origin_id.map(profiles.classes).map(_SWITCH_TYPES)
        net.switch["type"] = written.fillna(net.switch["type"])
        return pandapower.to_json(net)


def _mrid(row: Row) -> str:
    return row.text("origin_id").removeprefix("_")


def _left_out(profiles: "Profiles", tables: Tables) -> Iterator[str]:
    converted = {row.text("origin_id") for table in tables.names() for row in tables.rows(table)}
    if missing := [f"{profiles.classes[key]} {key}" for key in profiles.equipment() if key not in converted]:
        yield f"The converter leaves these out, so the power that they carry is missing: {some(missing)}."
