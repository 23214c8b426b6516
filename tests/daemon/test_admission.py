import json
import random
import subprocess
import sys

import pytest

from tests.store.rig import HOLD_S, NOON, at, model
from tieline.daemon.config.keys import LimitsConfig
from tieline.daemon.ingest.admission import Admission
from tieline.messages.outbound import Rejection
from tieline.store import inbox
from tieline.store.issues import Issue, as_table

TIME = NOON.isoformat()
POINT = {"time": TIME, "bus": "5", "p_kw": 10.0, "q_kvar": 2}
GOOD = {
    "load": {"id": "m1", "issued_at": TIME, "points": [POINT, {"time": TIME, "p_kw": -5}]},
    "switch": {"id": "m1", "time": TIME, "switch": "7-8", "state": "open", "locked": False},
    "outage": {"id": "m1", "time": TIME, "branch": "3-4", "state": "active", "tripped": ["1-2"]},
    "tag": {"id": "m1", "time": TIME, "switch": "7-8", "state": "placed", "reason": "crew"},
    "indicator": {"id": "m1", "time": TIME, "branch": "3-4", "state": "fault"},
    "measurement": {"id": "m1", "time": TIME, "branch": "1-2", "p_kw": 3000, "q_kvar": "900"},
}


def judge(kind, payload, **limits):
    payload = payload if isinstance(payload, bytes) else json.dumps(GOOD[kind] | payload).encode()
    return Admission("north", model(), LimitsConfig(**limits), NOON, lambda _: ()).judge(kind, payload)


def points_of(verdict):
    return as_table([Issue("load", NOON.timestamp(), verdict.record.packed.points)])


@pytest.mark.parametrize(
    ("kind", "change", "reason"),
    [
        (
            "load",
            {"points": [POINT | {"bus": " "}]},
            "points[0].bus: String should have at least 1 character",
        ),
        ("outage", {"branch": "5", "tripped": None}, "'5' is a bus, and not a branch"),
        ("load", {"points": []}, "points: List should have at least 1 item"),
        ("load", {"points": [None, POINT | {"p_kw": float("nan")}]}, "points[1].p_kw"),
        ("load", {"points": [POINT | {"p_kw": True}]}, "points[0].p_kw: it should be a valid number"),
        ("load", {"points": [{"time": TIME, "buss": "5", "p_kw": 1}]}, "points[0].buss: unknown field"),
        ("load", {"points": [POINT | {"time": "2026-06-01T12:00"}]}, "timezone"),
        ("load", {"points": [POINT | {"time": "9999-12-31T23:59-12:00"}]}, "less than 2200-01-01"),
        ("load", {"points": [POINT | {"phase": "a"}]}, "the network is balanced"),
        ("load", {"issued_at": at(6).isoformat()}, "is in the future"),
        ("switch", {"time": "2099-01-01T00:00Z"}, "is in the future"),
        ("switch", {"switch": "8-7"}, "unknown switch '8-7'; did you mean '7-8'?"),
        ("switch", {"switch": "7-8\0"}, "switch: "),
        ("switch", {"state": "ajar"}, "state: it should be 'open', 'closed' or 'unknown'"),
        ("outage", {"time": "2099-01-01T00:00Z", "state": "cleared"}, "is in the future"),
        ("outage", {"bus": "3"}, "either a branch or a bus"),
        ("outage", {"branch": "3-44", "tripped": []}, "unknown branch '3-44'"),
        ("outage", {"branch": None, "tripped": ["2-1"]}, "tripped: unknown switch '2-1'"),
        ("outage", {"time": "2026-06-01T12:00", "state": "cleared"}, "timezone"),
        ("tag", {"time": "2026-06-01T12:00", "state": "removed"}, "timezone"),
        ("tag", {"switch": "8-7"}, "did you mean '7-8'?"),
        ("indicator", {"state": "on"}, "state: it should be 'fault', 'no_fault' or 'unknown'"),
        ("measurement", {"p_kw": None}, "needs p_kw or current_a"),
        ("measurement", {"branch": None}, "names one branch, bus or element"),
        ("measurement", {"branch": None, "bus": "2", "voltage_pu": 12.6}, "voltage_pu"),
        ("measurement", {"branch": None, "element": "1-2"}, "unknown load or generator"),
        ("measurement", {"p_kw": True}, "p_kw: it should be a valid number"),
        ("load", {"points": [POINT | {"p_kw": "1,234"}]}, "points[0].p_kw: it should be a valid number"),
    ],
)
def test_a_bad_message_is_refused_with_its_id_and_the_cause(kind, change, reason):
    verdict = judge(kind, change)
    assert (verdict.record, verdict.message_id) == (None, "m1")
    assert reason in verdict.complaints[0]
    assert (verdict.lost is not None) == (kind in ("outage", "switch", "tag"))


@pytest.mark.parametrize(
    ("change", "kept", "lost"),
    [
        ({"time": "2026-06-01T09:00"}, ("branch", "3-4", ["1-2"]), None),
        ({"time": "2099-01-01T00:00Z"}, ("branch", "3-4", ["1-2"]), None),
        ({"time": None, "id": "x" * 300, "cause": 7}, ("branch", "3-4", ["1-2"]), None),
        ({"tripped": ["1-2", None, {}]}, ("branch", "3-4", ["1-2"]), None),
        ({"branch": "3-44"}, ("trip", "", ["1-2"]), "1-2"),
        ({"branch": None, "tripped": ["1-2", "cb9"]}, ("trip", "", ["1-2"]), ""),
        ({"branch": None, "cause": "work"}, ("trip", "", ["1-2"]), None),
    ],
)
def test_what_is_unambiguous_in_a_report_of_a_fault_is_kept(change, kept, lost):
    verdict = judge("outage", change)
    record = verdict.record
    assert (record.place, record.element, [switch.id for switch in record.tripped]) == kept
    assert (record.time, record.cause, verdict.lost, bool(verdict.complaints)) == (NOON, "fault", lost, True)


def test_a_clearing_with_a_mistyped_cause_ends_no_work():
    verdict = judge("outage", {"state": "cleared", "cause": "falt"})
    assert (verdict.record.cause, verdict.record.active) == ("fault", False)
    assert "counts as a fault" in verdict.complaints[0]


def test_one_name_in_place_of_a_list_and_close_in_place_of_closed_need_no_answer():
    outage, switch = judge("outage", {"tripped": "1-2"}), judge("switch", {"state": "Close"})
    assert ([each.id for each in outage.record.tripped], switch.record.state) == (["1-2"], "closed")
    assert outage.complaints == switch.complaints == []


def test_a_tag_is_placed_whatever_is_wrong_with_its_time_or_its_reason():
    record = judge("tag", {"time": "noon", "reason": "crew A\nline 7" + "." * 300}).record
    assert (record.placed, record.time, record.reason[:13], len(record.reason)) == (
        True,
        NOON,
        "crew A line 7",
        200,
    )


@pytest.mark.parametrize(
    ("point", "kept"),
    [
        ({"bus": "6", "p_kw": " 12.5", "q_kvar": "1e1"}, ("6", 12.5)),
        ({"bus": "6", "p_kw": 12, "feeder": "north"}, ("6", 12)),
        ({"p_kw": 3000, "quality": "good", "unit": "kW"}, ("", 3000)),
        ({"bus": None, "element": None, "p_kw": 3000}, ("", 3000)),
        (None, None),
        ({"bus": "6", "p_kw": None}, None),
        ({"bus": None, "p_kw": 90}, None),
        ({"Bus": "6", "p_kw": 90}, None),
        ({"node": "6", "p_kw": 90}, None),
        ({"bus": "6", "phse": "a", "p_kw": 90}, None),
        ({"bus": "6", "p_kw": 0.09, "unit": "MW"}, None),
    ],
)
def test_an_odd_point_does_not_cost_the_forecast_nor_become_its_total_in_silence(point, kept):
    verdict = judge("load", {"points": [POINT, point and {"time": TIME} | point]})
    assert list(points_of(verdict)[["bus", "p_kw"]].itertuples(index=False))[1:] == ([kept] if kept else [])
    assert verdict.complaints or kept == ("6", 12.5)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("p_kw", "1,5"),
        ("p_kw", "n/a"),
        ("p_kw", float("nan")),
        ("p_kw", 1e12),
        ("q_kvar", "1,234"),
        ("p90_kw", True),
        ("time", "2026-06-01T12:00"),
        ("bus", " "),
    ],
)
def test_a_point_that_cannot_be_read_is_left_out_and_named(field, value):
    points = [POINT, POINT | {"bus": "6", field: value}, POINT | {"bus": "7", "p_kw": "1.5"}]
    verdict = judge("load", {"points": points})
    assert points_of(verdict)[["bus", "p_kw"]].values.tolist() == [["5", 10], ["7", 1.5]]
    assert verdict.complaints[0].startswith(f"1 of 3 points left out: points[1].{field}: ")


def test_points_with_an_unknown_target_are_reported_and_the_rest_kept():
    verdict = judge("load", {"points": [POINT | {"bus": bus} for bus in (5, 500, "6")]})
    assert points_of(verdict)["bus"].tolist() == ["5", "6"]
    assert verdict.complaints[0].startswith("1 of 3 points left out: unknown bus '500'")


def test_an_outage_survives_an_unknown_field_and_an_unknown_breaker():
    verdict = judge("outage", {"weather": "storm", "tripped": ["cb9", "1-2"], "state": "ACTIVE"})
    assert [switch.id for switch in verdict.record.tripped] == ["1-2"]
    assert verdict.complaints == [
        "unknown fields were ignored: 'weather'",
        "left out of tripped: unknown switch 'cb9'",
    ]


@pytest.mark.parametrize(
    ("fields", "locked"),
    [
        ({"lock": True}, True),
        ({"Locked": True}, True),
        ({"isLocked": True}, True),
        ({"clock": "gps"}, False),
        ({"locked": False, "lock_owner": ""}, False),
    ],
)
def test_a_misspelt_lock_does_not_lift_one(fields, locked):
    verdict = judge("switch", json.dumps({"time": TIME, "switch": "7-8", "state": "open"} | fields).encode())
    assert verdict.record.locked == locked
    assert ("counts as locked" in verdict.complaints[-1]) == locked


def test_a_byte_order_mark_and_an_offset_change_nothing():
    message = GOOD["load"] | {"points": [POINT | {"time": "2026-06-01T17:30:00.000001+05:30"}]}
    verdict = judge("load", json.dumps(message).encode("utf-8-sig"))
    assert points_of(verdict)["time"].tolist() == [NOON.replace(microsecond=1)]


def test_the_limit_on_points_is_exact():
    assert judge("load", {"points": [POINT] * 3}, points=3).record
    assert "limit of 3 points" in judge("load", {"points": [POINT] * 4}, points=3).complaints[0]


_UNDER_A_CAP = """
import resource, sys
from tests.daemon.test_admission import TIME, judge

head = b'{"issued_at": "%s", "points": [' % TIME.encode()
point = b'{"time": "%s", "bus": "%%d", "p_kw": 1},' % TIME.encode()
room = 8 * 2**20 - 200
payloads = [
    ("load", head + point % 5 * 200_000),
    ("switch", b" " * 70_000),
    ("load", head + point % 5 * 100_001),
    ("load", b'{"a": ' + b"[" * room),
    ("load", head + b"{}," * (room // 3) + b"{}]}"),
    ("load", head + b"[0]," * (room // 4) + b"0]}"),
    ("load", head + b"0," * (room // 2) + b"0]}"),
    ("load", head + b'{"a":0},' * 490_000 + b"0]}"),
    ("load", head + b"1" * room + b"]}"),
    ("load", head + b"".join(point % bus for bus in range(100, 100_100))[:-1] + b"]}"),
    ("load", head + b'{"p_kw": "1,5"},' * 99_999 + b"0]}"),
]
judge("load", {})
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 300 * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(sum(resource.getrusage(resource.RUSAGE_SELF)[:2])) + 20,) * 2)
for kind, payload in payloads:
    verdict = judge(kind, payload)
    print(verdict.record, verdict.complaints[0])
"""


def test_input_past_each_limit_is_refused_under_a_cap_on_memory_and_processor_time(pytestconfig):
    command = [sys.executable, "-c", _UNDER_A_CAP]
    result = subprocess.run(command, capture_output=True, text=True, cwd=pytestconfig.rootpath)
    assert result.returncode == 0, result.stdout + result.stderr
    reasons = ["limit of 8388608", "limit of 65536", "limit of 100000 points", "nested deeper"]
    reasons += ["limit of 100000 points"] * 4 + ["number out of range", "and 99997 more targets"]
    reasons += ["100000 of 100000 points left out"]
    for line, reason in zip(result.stdout.splitlines(), reasons, strict=True):
        assert line.startswith("None ") and reason in line


ODD = [
    None,
    True,
    0,
    -1,
    1e308,
    10**30,
    "",
    " ",
    "\0",
    "\ud800",
    "é" * 300,
    "5",
    "1-2",
    TIME,
    [],
    {},
    [[]],
    {"\0": 1},
]


def mutated(rng, value):
    if isinstance(value, dict) and value and rng.random() < 0.9:
        key = rng.choice(list(value))
        rest = {name: entry for name, entry in value.items() if name != key}
        return rest | rng.choice(
            [{}, {rng.choice(["\0", "bus", "x"]): value[key]}, *[{key: mutated(rng, value[key])}] * 4]
        )
    if isinstance(value, list) and value and rng.random() < 0.8:
        return [mutated(rng, entry) for entry in value]
    return rng.choice(ODD)


def test_whatever_comes_is_either_stored_or_refused_with_a_reason_that_can_be_stored(store):
    rng, kept = random.Random(7), 0
    with store.lease.write() as connection:
        for number in range(1500):
            kind = rng.choice(list(GOOD))
            payload = bytearray(json.dumps(mutated(rng, GOOD[kind] | {"id": number})).encode())
            if rng.random() < 0.3:
                payload[rng.randrange(len(payload))] = rng.randrange(256)
            verdict = judge(kind, bytes(payload))
            assert verdict.record or verdict.complaints
            if verdict.record:
                kept += 1
                inbox.store(connection, [verdict.record], NOON, {"north": HOLD_S})
            for reason in verdict.complaints:
                assert reason.isprintable() and len(reason) < 1500
                rejection = Rejection(topic="t", message_id=verdict.message_id, reason=reason)
                inbox.reject(connection, rejection, bytes(payload), "t", NOON)
    assert 100 < kept < 1000
    assert len(store.snapshot().forecast)
