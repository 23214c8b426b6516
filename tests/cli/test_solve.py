from xml.etree import ElementTree

import pytest

from tests.cli.models import FORMULA, MARKUP, ring
from tests.cli.running import tieline
from tests.networks import bundled, scaled
from tests.oracles.balanced import Case


def advice(*arguments):
    return tieline("solve", *arguments, "--json").document


def orders(document):
    return [(step["action"], step["switch"]) for step in document["steps"]]


def test_json_is_the_recommendation_alone():
    found = advice("baran33", "--vmin", "0.94")
    assert (found["schema"], found["trigger"], found["status"]) == (1, "manual", "switch")
    assert found["after"]["loss_kw"] == pytest.approx(139.978, abs=0.001)


def test_the_tables_give_the_steps_with_names_as_text(tmp_path):
    lines = [" ".join(line.split()) for line in tieline("solve", ring(tmp_path)).out.splitlines()]
    steps = [line for line in lines if line.startswith(("1 ", "2 "))]
    assert steps[0].startswith(f"1 close {FORMULA} transfer")
    assert steps[1].startswith(f"2 open {MARKUP} transfer")


def test_violations_that_no_state_avoids_are_listed():
    status, out, _ = tieline("solve", "baran33", "--vmin", "0.945")
    assert status == 0
    assert "undervoltage" in out
    assert "0.9450 pu" in out


def test_the_present_state_and_locks_are_taken(tmp_path):
    assert advice(ring(tmp_path), "--close", FORMULA, "--open", MARKUP)["status"] == "hold"
    assert orders(advice(ring(tmp_path), "--lock", MARKUP.upper())) == [
        ("close", FORMULA),
        ("open", "a-<i>b"),
    ]


def test_a_fault_is_on_the_branch_of_that_name_or_else_at_the_bus(tmp_path):
    assert advice(ring(tmp_path), "--fault", "S-A")["after"]["unserved_kw"] == 0
    assert advice(ring(tmp_path), "--fault", "A")["after"]["unserved_kw"] == 300


def test_set_reaches_any_setting_and_a_flag_wins_over_it(tmp_path):
    assert advice(ring(tmp_path), "--set", "vmin=0.999")["before"]["violations"]
    assert not advice(ring(tmp_path), "--set", "vmin=0.999", "--vmin", "0")["before"]["violations"]


def test_a_meshed_result_can_be_asked_for(tmp_path):
    assert advice(ring(tmp_path), "--open-switches", "0")["open_switches"] == []


def test_the_bound_is_reported_when_asked_for(tmp_path):
    found = advice(ring(tmp_path), "--bound")
    assert 0 < found["solver"]["bound"]["loss_kw"] <= found["after"]["loss_kw"] + 1e-3


def test_a_forecast_may_put_load_and_dg_where_the_model_has_none(tmp_path):
    table = tmp_path / "forecast.csv"
    table.write_text("kind,bus,p_kw\nload,s,50\ndg,c,900\n")
    found = advice(ring(tmp_path), "--forecast", table)
    assert (found["inputs"]["forecast"], found["before"]["served_kw"]) == ("fresh", 1550)
    # With c supplying itself, 600 kW and 300 kW each pass 1 Ω at 11 kV.
    assert found["before"]["loss_kw"] == pytest.approx((600**2 + 300**2) / 11**2 / 1000, rel=0.02)


def test_a_failed_run_prints_its_document_and_exits_with_1(tmp_path):
    status, out, err = tieline("solve", ring(tmp_path, load_kw=300_000), "--json")
    assert (status, err.count("\n")) == (1, 1)
    assert '"status": "failed"' in out


def test_the_plot_names_the_fault_and_the_next_step(tmp_path):
    first = advice(ring(tmp_path), "--fault", MARKUP, "--plot", tmp_path / "plan.svg")["steps"][0]
    texts = {text.text for text in ElementTree.parse(tmp_path / "plan.svg").iterfind(".//{*}text")}
    assert {f"FAULT {MARKUP}", f"NEXT 1. {first['action']} {first['switch']}", "Voltage, pu"} <= texts


@pytest.mark.parametrize(("name", "signature"), [("plan.PNG", b"\x89PNG"), ("plan.pdf", b"%PDF")])
def test_the_plot_has_the_type_that_its_name_says(name, signature, tmp_path):
    assert tieline("solve", ring(tmp_path), "--plot", tmp_path / name).status == 0
    assert (tmp_path / name).read_bytes().startswith(signature)


def test_a_measured_head_scales_the_load_to_pick_up():
    case = Case.of(scaled(bundled("baran33"), 1.2))
    head = f"1-2={1.2 * 3715 + case.loss_kw(case.closed)}"
    outage = ("--fault", "9-10", "--tripped", "1-2", "--vmin", 0.85)
    advice = tieline("solve", "baran33", "--measured", head, *outage, "--json").document
    assert advice["after"]["served_kw"] == pytest.approx(1.2 * 3715, rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        *(("--measured", given) for given in ("1-2", "1-2=much", "1-2=inf", "1-99=5")),
        ("--most-operations", -1),
        ("--trade-off", "--fault", "9-10"),
    ],
)
def test_a_bad_measurement_or_cap_is_refused(options):
    status, out, err = tieline("solve", "baran33", *options)
    assert (status, out, "Traceback" in err) == (2, "", False)


def test_each_point_of_the_trade_off_equals_enumeration(tmp_path):
    case = Case.of(bundled("baran33"))
    loss_kw = case.solve_radial(case.radial_states)[0]
    operations = (case.radial_states != case.closed).sum(axis=1)
    best_kw = {count: loss_kw[operations <= count].min() for count in range(0, 9, 2)}
    assert best_kw[8] == loss_kw.min()
    points = tieline("solve", "baran33", "--trade-off", "--json").document["points"]
    assert {point["operations"]: point["loss_kw"] for point in points} == pytest.approx(best_kw, abs=1e-3)
    capped = tieline("solve", "baran33", "--most-operations", 5, "--json").document
    assert (len(capped["steps"]), capped["after"]["loss_kw"]) == (4, pytest.approx(best_kw[4], abs=1e-3))

    shown = tieline(
        "solve", "baran33", "--trade-off", "--most-operations", 2, "--plot", tmp_path / "plot.svg"
    )
    assert f"{best_kw[0] - best_kw[2]:.1f}" in shown.out
    assert "Loss saved" in (tmp_path / "plot.svg").read_text()
