import json

import pytest

from tests.cli.models import MARKUP, ring
from tests.cli.running import tieline

BEST = ["--open", "7-8", "--open", "9-10", "--open", "14-15", "--open", "32-33"]
BEST += ["--close", "21-8", "--close", "9-15", "--close", "12-22", "--close", "18-33"]


@pytest.fixture
def two_hours(tmp_path):
    path = tmp_path / "totals.csv"
    path.write_text("time;total\n01.06.2020 12:00;1,5\n01.06.2020 13:00;2,5\n")
    return ["baran33", "--json", "--forecast", path, "--unit", "MW", "--timezone", "+02:00"]


def test_json_holds_the_state_and_every_voltage():
    state = tieline("flow", "baran33", "--json").document
    assert state["loss_kw"] == pytest.approx(202.677, abs=0.001)
    assert len(state["voltages"]) == 33
    assert state["voltages"][17] == {"bus": "18", "phase": "a", "pu": pytest.approx(0.9131, abs=1e-4)}


def test_switches_can_be_moved():
    assert tieline("flow", "baran33", "--json", *BEST).document["loss_kw"] == pytest.approx(
        139.551, abs=0.001
    )


def test_a_bus_without_supply_has_no_voltage():
    state = tieline("flow", "baran33", "--json", "--open", "17-18").document
    assert (state["dead_buses"], state["unserved_kw"]) == (["18"], 90)
    assert "18" not in {voltage["bus"] for voltage in state["voltages"]}


def test_the_table_lists_the_worst_violations_of_the_limits_given():
    out = tieline("flow", "baran33", "--vmin", "0.95", "--close", "25-29").out
    assert "meshed, with 1 loop" in out
    assert next(line for line in out.splitlines() if "undervoltage" in line).split()[1] == "18"


@pytest.mark.parametrize(("at", "served_kw"), [("2020-06-01T10:30Z", 1500), ("2020-06-01 13:00", 2500)])
def test_a_forecast_is_read_at_the_time_given(two_hours, at, served_kw):
    assert tieline("flow", *two_hours, "--at", at).document["served_kw"] == served_kw


def test_a_forecast_of_another_day_is_read_at_its_start_with_a_note(two_hours):
    outcome = tieline("flow", *two_hours)
    assert outcome.document["served_kw"] == 1500
    assert "2020-06-01T10:00:00+00:00" in outcome.err


def test_a_flow_that_does_not_converge_fails_in_one_line(tmp_path):
    status, out, err = tieline("flow", ring(tmp_path, load_kw=300_000), "--json")
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert "does not converge" in err


def test_names_stay_text(tmp_path):
    assert f"Open switches: {MARKUP}, " in tieline("flow", ring(tmp_path), "--open", MARKUP).out


@pytest.fixture
def shaped(tmp_path):
    path = tmp_path / "day.dss"
    path.write_text(
        "new circuit.day basekv=11\nnew line.l bus1=sourcebus bus2=a\n"
        "new loadshape.day npts=4 interval=6 mult=[0.1 0.3 0.5 0.2]\n"
        "new load.a bus1=a kv=11 kw=1000 daily=day\nsolve mode=daily\n"
    )
    return path


def test_a_model_with_shapes_is_taken_at_its_peak_with_a_note(shaped):
    outcome = tieline("flow", shaped, "--json")
    assert (outcome.document["served_kw"], "their peak, 18:00" in outcome.err) == (500, True)


@pytest.mark.parametrize(("at", "served_kw"), [("24:00", 200), ("2030-03-01T06:00+09:00", 100)])
def test_at_is_the_clock_time_in_the_shapes(shaped, at, served_kw):
    assert tieline("flow", shaped, "--json", "--at", at).document["served_kw"] == served_kw


def test_check_compares_with_opendss_at_the_same_time(shaped):
    report = tieline("check", shaped, "--json", "--at", "12").document
    assert (report["load_kw"], report["comparison"]["agrees"]) == (300, True)
    assert report["comparison"]["tool_loss_kw"] == pytest.approx(report["state"]["loss_kw"], abs=1e-3)


def test_a_clock_time_falls_on_the_tables_own_day(tmp_path):
    table = tmp_path / "load.csv"
    table.write_text("time,p_kw\n2020-03-01T12:00Z,1000\n2020-03-01T18:00Z,2000\n2020-03-01T23:00Z,3000\n")
    _, out, _ = tieline("flow", "baran33", "--forecast", str(table), "--at", "18:30Z", "--json")
    assert json.loads(out)["served_kw"] == pytest.approx(2000)
