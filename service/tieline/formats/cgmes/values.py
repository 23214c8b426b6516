"""Checking the values that the converter has parsed, since it takes an unreadable switch for closed."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from tieline.errors import ModelError
from tieline.formats.building import some

TRUTH = {"true": "true", "1": "true", "false": "false", "0": "false"}
"""XML's ways of writing a truth value, and the converter's."""

_SWITCHES = ("Breaker", "Disconnector", "LoadBreakSwitch", "Switch")
_EXPECTED = {
    "Boolean": "true or false",
    "Float": "a number with a decimal point",
    "Integer": "a whole number",
}

_Tables = Mapping[str, Mapping[str, pd.DataFrame]]
"""By profile and class, a row for each object."""


def check_values(cim: _Tables, schema: Mapping[str, Any]) -> None:
    """Respell truth values in place, and refuse what is not of the type that the schema gives it."""
    for profile, tables in cim.items():
        for kind, table in tables.items():
            fields = schema[profile].get(kind, {}).get("fields", {})
            for name in table.columns if len(table) else ():
                if (expected := fields.get(name, {}).get("data_type_prim")) in _EXPECTED:
                    _check_column(table, name, expected, profile)
    _require_switch_states(cim)


def _check_column(table: pd.DataFrame, name: str, expected: str, profile: str) -> None:
    written = table[name].dropna().astype(str).str.strip()
    written = written[written != ""]
    if expected == "Boolean":
        read = written.str.lower().map(TRUTH)
    else:
        read = pd.to_numeric(written[written.str.lower() != "nan"], errors="coerce")
    is_faulty = read.isna() | (read % 1 != 0) if expected == "Integer" else read.isna()
    if len(faulty := read.index[is_faulty]):
        raise ModelError(
            f"{profile.upper()}: {name} of {table['rdfId'][faulty[0]]} must be {_EXPECTED[expected]}, "
            f"not {written[faulty[0]][:40]!r}"
        )
    # Numbers stay text, since `to_numeric` can lose their last digit.
    table[name] = read if expected == "Boolean" else written


def _require_switch_states(cim: _Tables) -> None:
    stated = {key for kind in _SWITCHES for key in cim["ssh"][kind].dropna(subset="open")["rdfId"]}
    if lacking := [key for kind in _SWITCHES for key in cim["eq"][kind]["rdfId"] if key not in stated]:
        raise ModelError(f"the SSH profile does not say whether these switches are open: {some(lacking)}")
