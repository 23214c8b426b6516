from dataclasses import replace
from datetime import timedelta

import pandas as pd
import pytest

from tests.formats.helpers import read_once
from tests.grid.fault_studies import oberrhein
from tests.networks import NOW, advise, line, load, matpower, moves, small
from tests.oracles import work
from tests.oracles.balanced import Case
from tests.oracles.replay import replay
from tests.support import feeder
from tieline import Fault, InputError, Settings, Snapshot, SwitchReport, plan


def release(network, branch, **settings):
    return advise(network, [Fault(branch, cause="work")], **settings)


def ring(**tie):
    """Two feeders from one source, with an open point between b and d."""
    lines = [line("s-a"), line("a-b"), line("s-c"), line("c-d"), line("b-d", closed=False, **tie)]
    return small(lines, [load(bus, 200, customers=10) for bus in "abcd"])


def after(advice):
    return {
        step.switch: SwitchReport("closed" if step.action == "close" else "open") for step in advice.steps
    }


@pytest.mark.parametrize("branch", ["3-4", "9-10", "19-20", "29-30"])
def test_a_release_on_the_33_bus_system_interrupts_the_least_load(branch):
    case, advice = Case.of(matpower("case33bw")), release(matpower("case33bw"), branch, vmin=0.9)
    found, served_kw = work.on_a_balanced_case(case, advice, branch, 0.9)
    assert found == []
    assert [min(served_kw), served_kw[-1]] == pytest.approx([case.best_restoration([branch], 0.9)[0]] * 2)


@pytest.mark.parametrize("branch", ["line.sw2", "line.sw5", "line.l68"])
def test_a_release_on_the_123_node_feeder_replays_safely(branch):
    master = feeder("opendss/123Bus/IEEE123Switches.dss")
    assert work.breaches(master, read_once(master), release(read_once(master), branch), branch) == []


def test_work_whose_isolation_would_break_a_limit_waits_and_says_why():
    master = feeder("opendss/123Bus/IEEE123Switches.dss")
    assert ("overvoltage", "83") in replay(master, [("open", "line.sw3")])[-1].violations()
    advice = release(read_once(master), "line.sw3")
    assert (advice.steps, advice.points_to_tag) == ([], [])
    assert any("overvoltage at 83" in each.text for each in advice.notices if each.code == "work_refused")
    assert release(read_once(master), "line.sw3", vmax=1.06).points_to_tag == ["line.sw3"]


def test_work_that_the_verifier_refuses_names_the_rule():
    advice = release(read_once(feeder("cgmes/example_multivoltage.zip")), "HV Line2")
    text, _ = [each.text for each in advice.notices if each.code == "work_refused"]
    assert "is refused for undervoltage at" in text


def test_work_is_not_refused_for_the_lack_of_generators_that_run_until_it_darkens_them():
    advice = release(read_once(feeder("cgmes/example_multivoltage.zip")), "DB CB2")
    assert (moves(advice), advice.after.served_kw) == ([("open", "DB CB2")], 0)


def test_a_release_on_mv_oberrhein_replays_safely(tmp_path):
    network = read_once(model := oberrhein(tmp_path))
    assert work.breaches(model, network, release(network, "line.50"), "line.50") == []


def test_load_moves_first_and_the_isolation_comes_last():
    advice = release(ring(), "s-a")
    assert [(step.action, step.switch, step.purpose) for step in advice.steps] == [
        ("close", "b-d", "transfer"),
        ("open", "s-a", "isolate"),
    ]
    assert (advice.points_to_tag, advice.after.unserved_customers) == (["s-a"], 0)


def test_those_in_the_released_section_are_named():
    advice = advise(ring(), [Fault(bus="a", cause="work")])
    assert moves(advice)[0] == ("close", "b-d")
    assert advice.points_to_tag == ["s-a", "a-b"]
    assert [(block.buses, block.customers) for block in advice.dark_blocks] == [(["a"], 10)]
    assert "200 kW (10 customers)" in advice.reason


def test_where_no_parallel_is_safe_the_interruption_is_announced():
    network = small([line("s-a"), line("t-b"), line("a-b", closed=False)], [load("a", 200)], ("s", "t"))
    network = replace(network, sources=(network.sources[0], replace(network.sources[1], angle_deg=30)))
    advice = release(network, "s-a")
    assert moves(advice) == [("open", "s-a"), ("close", "a-b")]
    assert [step.after.unserved_kw for step in advice.steps] == [200, 0]
    assert any("200 kW" in notice.text for notice in advice.notices if notice.code == "interruption")


def test_the_state_must_hold_over_the_look_ahead():
    # Each 200 kW draws 11.6 A. The tie carries both a and b now, but only one of them once load has doubled.
    point = {"kind": "load", "issued_at": NOW, "bus": "", "phase": "", "element": "", "q_kvar": None}
    forecast = pd.DataFrame(
        [point | {"time": NOW + timedelta(hours=k), "p_kw": 800.0 * (k + 1)} for k in (0, 1)]
    )
    snapshot = Snapshot(ring(rating_a=(30,)), NOW, faults=(Fault("s-a", cause="work"),), forecast=forecast)
    assert plan(replace(snapshot, settings=Settings(lookahead_hours=0.5))).after.unserved_kw == 0
    advice = plan(snapshot)
    assert [block.buses for block in advice.dark_blocks] == [["a"]]
    assert any("hours ahead" in notice.text for notice in advice.notices)


def test_nothing_is_closed_on_to_a_released_section_even_for_a_fault():
    faults = [Fault("s-a", cause="work"), Fault("c-d")]
    advice = advise(ring(), faults, after(release(ring(), "s-a")))
    assert (moves(advice), advice.after.unserved_kw) == ([("open", "c-d")], 600)


def test_clearing_the_work_gives_the_way_back():
    switches = after(advise(ring(), [Fault(bus="a", cause="work")]))
    advice = plan(Snapshot(ring(), NOW, switches=switches, trigger="outage", cleared_at=NOW))
    assert advice.open_switches == ["b-d"]
    unserved_kw = [step.after.unserved_kw for step in advice.steps]
    assert unserved_kw == [0] * len(advice.steps)


def test_a_restoration_can_be_ranked_by_customers():
    lines = [line("s-a"), line("a-b"), line("a-c"), line("s-a#2", closed=False, rating_a=(20,))]
    network = small(lines, [load("b", 300, customers=1), load("c", 200, customers=80)])
    by_load, by_customers = (advise(network, ["s-a"], rank_by=rank).after for rank in ("load", "customers"))
    assert (by_load.unserved_kw, by_load.unserved_customers) == (200, 80)
    assert (by_customers.unserved_kw, by_customers.unserved_customers) == (300, 1)
    with pytest.raises(InputError, match="no load has a count"):
        advise(small(lines, [load("b", 300)]), ["s-a"], rank_by="customers")


@pytest.mark.parametrize(("count", "severities"), [(None, ["warning"]), (0, [])])
def test_ranking_by_customers_warns_of_loads_with_no_count(count, severities):
    network = small(
        [line("s-a"), line("a-b")], [load("a", 300, customers=1), load("b", 200, customers=count)]
    )
    notices = advise(network, rank_by="customers").notices
    assert [each.severity for each in notices if each.code == "customers_uncounted"] == severities


@pytest.mark.parametrize("cause", ["work", "fault"])
def test_a_switch_that_is_only_opened_is_said_to_stay_live(cause):
    network = small(
        [line("s-1"), line("1-2", 0, 0), line("s-2", closed=False)], [load("1", 10), load("2", 10)]
    )
    advice = advise(network, [Fault("1-2", cause=cause)])
    assert (advice.notices[0].code, advice.after.unserved_kw) == ("switch_stays_live", 0)
    dead = advise(network, [Fault(bus=bus, cause=cause) for bus in "12"])
    assert "switch_stays_live" not in {notice.code for notice in dead.notices}


def test_advice_to_hold_during_work_says_that_the_work_is_isolated():
    network, released = ring(), [Fault(bus="a", cause="work")]
    advice = plan(Snapshot(network, NOW, faults=tuple(released), switches=after(advise(network, released))))
    assert advice.reason.endswith("is without supply, and the work at a is isolated.")
