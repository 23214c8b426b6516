"""Trips with no place, and fault indicators."""

from dataclasses import replace

import pytest

from tests.networks import NOW, bundled, line, load, moves, small, with_branches, with_generators
from tests.planning.trips import SEEN_UP_TO_2, TRIP, after_trip, at, codes, feeder, suspects
from tieline import Fault, Snapshot, SwitchReport, plan
from tieline.grid.model.elements import Generator, Leg, Switch
from tieline.messages.recommendation import Notice


def test_nothing_is_closed_on_to_what_a_trip_darkened():
    advice = after_trip()
    assert (advice.status, suspects(advice), advice.after.unserved_kw) == ("hold", "12345", 500)
    assert (advice.notices[0].code, advice.notices[0].severity) == ("fault_not_located", "danger")
    assert {block.reason for block in advice.dark_blocks} == {"faulted"}
    assert advice.inputs.unlocated_trips == ["s-1"]


def test_a_locked_breaker_is_not_gone_round_by_a_tie():
    assert after_trip(switches={"s-1": SwitchReport("open", locked=True)}).steps == []


def test_an_unasked_opening_is_a_trip_unless_the_setting_says_otherwise_and_a_plain_open_switch_is_not():
    opened = {"faults": (), "history": [(0, "s-1", "open")]}
    assert suspects(after_trip(**opened, openings=((at(0), "s-1"),))) == "12345"
    restoring = {"unexplained_opening": "restore"}
    assert after_trip(**opened, openings=((at(0), "s-1"),), settings=restoring).after.unserved_kw == 0
    assert after_trip(**opened).after.unserved_kw == 0


@pytest.mark.parametrize(("kind", "is_told"), [("load_break", False), ("breaker", True)])
def test_an_unasked_opening_that_darkens_nothing_is_no_trip_but_a_breakers_is_pointed_out(kind, is_told):
    network = with_branches(feeder(), {"2-3": {"switch": Switch(kind=kind)}})
    history = [(-5, "4-t", "closed"), (0, "2-3", "open")]
    advice = after_trip(network=network, faults=(), history=history, openings=((at(0), "2-3"),))
    assert "fault_not_located" not in codes(advice)
    assert ("opened_unasked" in codes(advice)) == is_told


def test_indicators_narrow_the_section_and_the_rest_is_restored():
    advice = after_trip(SEEN_UP_TO_2)
    assert (suspects(advice), advice.after.unserved_kw) == ("25", 200)
    assert set(moves(advice)) == {("open", "1-2"), ("open", "2-3"), ("close", "s-1"), ("close", "4-t")}
    assert suspects(after_trip([*SEEN_UP_TO_2, ("2-5", "no_fault", 1)])) == "2"


def test_no_closing_rests_on_indicators_until_the_wait_is_up():
    assert after_trip(SEEN_UP_TO_2, settings={"indicator_wait_s": 61}).steps == []
    assert after_trip(SEEN_UP_TO_2, settings={"indicator_wait_s": 60}).steps != []


@pytest.mark.parametrize(
    ("indicators", "section", "code"),
    [
        ([("1-2", "fault", 1), ("2-3", "unknown", 1)], "2345", "indicator_unknown"),
        ([*SEEN_UP_TO_2, ("2-3", "unknown", 2)], "2345", "indicator_unknown"),
        ([("1-2", "fault", 1), ("2-3", "no_fault", -30)], "2345", "indicator_silent"),
        ([("1-2", "fault", -900), ("1-2", "fault", 5), ("2-3", "no_fault", 1)], "125", "indicator_not_reset"),
        ([("1-2", "no_fault", 1), ("2-3", "fault", 1)], "12345", "indicator_contradicts"),
        ([("1-2", "fault", 1), ("2-3", "fault", 1), ("2-5", "fault", 1)], "2345", "indicator_contradicts"),
        ([("1-2", "fault", 1), ("2-3", "fault", 1), ("2-3", "no_fault", 9)], "2345", "indicator_contradicts"),
    ],
)
def test_an_indicator_that_cannot_be_trusted_widens_the_section_with_a_notice(indicators, section, code):
    advice = after_trip(indicators)
    assert (suspects(advice), code in codes(advice)) == (section, True)


def test_an_indicator_off_the_way_to_the_tripped_section_is_pointed_out_and_one_on_the_way_is_not():
    faults = (Fault(tripped=("2-3",), time=at(0)),)
    assert "indicator_elsewhere" in codes(after_trip([("2-5", "fault", 1)], faults=faults))
    assert "indicator_elsewhere" not in codes(
        after_trip([("1-2", "fault", 1), ("3-4", "fault", 1)], faults=faults)
    )


def test_an_indicator_that_was_reset_since_an_earlier_fault_counts_again():
    assert suspects(after_trip([("1-2", "fault", -900), ("1-2", "no_fault", -600), *SEEN_UP_TO_2])) == "25"


def test_a_silent_indicator_counts_where_the_setting_trusts_it():
    indicators = [("1-2", "fault", 1), ("2-3", "no_fault", -3000)]
    assert suspects(after_trip(indicators, settings={"silent_indicators": "no_fault"})) == "25"


def test_a_generator_may_have_fed_the_fault_from_behind():
    network = feeder(generators=(Generator("g", "4", (Leg("a", 50),)),))
    advice = after_trip([("2-3", "fault", 1), ("2-5", "no_fault", 1)], network)
    assert (suspects(advice), "indicator_fed_from_behind" in codes(advice)) == ("1234", True)


def test_the_section_stays_suspect_once_the_rest_is_restored_and_the_indicators_have_reset():
    history = [(20, "1-2", "open"), (21, "2-3", "open"), (22, "s-1", "closed"), (23, "4-t", "closed")]
    advice = after_trip([*SEEN_UP_TO_2, ("1-2", "no_fault", 30)], history=history)
    assert (advice.steps, suspects(advice)) == ([], "25")


def test_a_reclosing_that_holds_releases_all_that_it_feeds_and_no_more():
    assert "fault_not_located" not in codes(after_trip(history=[(20, "s-1", "closed")]))
    advice = after_trip(history=[(10, "2-3", "open"), (20, "s-1", "closed")])
    assert (advice.steps, suspects(advice)) == ([], "34")


def test_a_second_trip_in_the_instant_of_a_reclosing_is_not_lost():
    again = Fault(tripped=("s-1",), time=at(20))
    history = [(20, "s-1", "closed"), (20, "s-1", "open")]
    assert suspects(after_trip(faults=(TRIP, again), history=history)) == "12345"


def test_a_report_with_a_place_takes_over_and_its_clearing_releases_the_trip():
    located = Fault(bus="3", time=at(30))
    advice = after_trip([("1-2", "fault", 1)], faults=(TRIP, located))
    assert (suspects(advice), advice.after.unserved_kw, advice.inputs.unlocated_trips) == ("", 100, [])
    assert after_trip(cleared_faults=((located, at(50)),)).after.unserved_kw == 0


def test_a_fault_elsewhere_or_from_before_accounts_for_no_trip():
    assert suspects(after_trip(faults=(TRIP, Fault(bus="t", time=at(30))))) == "12345"
    earlier = {"faults": (TRIP, Fault("2-5", time=at(-900))), "history": [(-800, "2-5", "open")]}
    assert suspects(after_trip(**earlier)) == "1234"


def test_a_tripped_breaker_whose_state_turns_unknown_darkens_nobody_else():
    network = small([line("s-b"), line("b-1"), line("b-2")], [load("1", 100), load("2", 100)])
    unknown = {"b-1": SwitchReport("unknown", reported_at=at(30), last_known="closed")}
    advice = after_trip(network=network, faults=(Fault(tripped=("b-1",), time=at(0)),), switches=unknown)
    assert (advice.status, suspects(advice), advice.after.served_kw) == ("hold", "1", 100)


def test_a_switch_that_opens_unasked_on_a_generator_alone_is_a_trip():
    network = with_generators(small([line("s-1"), line("s-2")], [load("2", 100)]), "1", 200)
    advice = after_trip(network=network, faults=(), history=[(0, "s-1", "open")], openings=((at(0), "s-1"),))
    assert (advice.steps, suspects(advice)) == ([], "1")


def test_a_breaker_that_trips_on_an_empty_cable_stays_open():
    network = small([line("s-1", switch=Switch(kind="breaker")), line("s-2")], [load("2", 100)])
    advice = after_trip(network=network, faults=(), history=[(0, "s-1", "open")], openings=((at(0), "s-1"),))
    assert (advice.steps, suspects(advice)) == ([], "1")


@pytest.mark.parametrize("code", ["report_rejected", "reports_may_be_lost"])
def test_while_reports_may_be_missing_nothing_moves_for_loss_but_restoration_goes_on(code):
    notice = Notice(code=code, severity="danger", text="A report was lost.")
    snapshot = Snapshot(bundled("baran33"), NOW, trigger="schedule", notices=(notice,))
    held = plan(snapshot)
    assert (held.status, held.notices[0], held.warnings[0]) == ("hold", notice, notice.text)
    assert plan(replace(snapshot, faults=(Fault("9-10"),))).after.unserved_kw == 0


def test_a_fault_that_has_long_had_supply_accounts_for_no_trip_unless_it_was_just_closed_on_to():
    faults = (TRIP, Fault(bus="3", time=at(-2400)))
    assert suspects(after_trip(faults=faults)) == "1245"
    assert suspects(after_trip(faults=faults, history=[(-2400, "s-1", "open"), (-1, "s-1", "closed")])) == ""


def test_a_trip_is_not_taken_for_an_older_one_when_the_reclosing_between_them_went_unreported():
    repaired = ((Fault("3-4", time=at(-2300)), at(-1800)),)
    assert suspects(after_trip(history=[(-2400, "s-1", "open")], cleared_faults=repaired)) == "12345"


def test_a_trip_is_not_dated_back_to_the_breakers_last_operation():
    closed_long_ago = {"s-1": SwitchReport("open", reported_at=at(1), operated_at=at(-9000))}
    told = ((at(-9000), "s-1", "closed"),)
    advice = after_trip(
        [("1-2", "fault", 1), ("2-3", "no_fault", -3000)], switches=closed_long_ago, moves=told
    )
    assert suspects(advice) == "2345"


def test_a_faulted_tie_that_is_open_at_one_end_only_is_cut_off_at_the_other():
    network = with_branches(feeder(), {"4-t": {"open_side": "to"}})
    assert moves(after_trip(network=network, faults=(Fault("4-t"),))) == [("open", "3-4")]


@pytest.mark.parametrize(
    "known",
    [{"faults": (Fault(bus="4", tripped=("s-1",), time=at(0)),)}, {"indicators": [("3-4", "fault", 1)]}],
)
def test_a_trip_after_the_isolation_is_a_new_one_though_no_reclosing_was_reported(known):
    isolated, known = [(20, "3-4", "open")], {"faults": (TRIP,)} | known
    assert moves(after_trip(history=isolated, **known)) == [("close", "s-1")]
    known["faults"] += (Fault(tripped=("s-1",), time=at(40)),)
    advice = after_trip(history=isolated, **known)
    assert (advice.steps, advice.inputs.unlocated_trips) == ([], ["s-1"])
    assert set("1235") <= set(suspects(advice))


@pytest.mark.parametrize(("bus", "is_told"), [("1", True), ("5", False)])
def test_a_place_that_the_indicators_rule_out_leaves_their_section_suspect(bus, is_told):
    advice = after_trip(SEEN_UP_TO_2, faults=(TRIP, Fault(bus=bus, time=at(30))))
    assert ("place_contradicts_indicators" in codes(advice)) == is_told
    assert suspects(advice) == "25" * is_told


@pytest.mark.parametrize("had_tripped", [True, False])
def test_an_indicator_that_saw_an_earlier_fault_is_no_sign_of_a_third(had_tripped):
    # The fault at 4 trips 2-3 and sets the indicator on 1-2. Then a fault at 1 trips s-1.
    faults = [Fault(tripped=("s-1",), time=at(9)), Fault(bus="1", time=at(30))]
    if had_tripped:
        faults += [Fault(tripped=("2-3",), time=at(0)), Fault(bus="4", time=at(30))]
    advice = after_trip([("1-2", "fault", 1)], faults=tuple(faults))
    assert ("place_contradicts_indicators" in codes(advice)) != had_tripped


def test_a_generator_in_an_isolated_section_is_named():
    network = feeder(generators=(Generator("chp", "3", (Leg("a", 50),)),))
    for bus, is_told in (("3", True), ("5", False)):
        advice = after_trip(network=network, faults=(Fault(bus=bus, cause="work"),))
        assert ("generator_in_section" in codes(advice)) == is_told


@pytest.mark.parametrize(("closed_on_to", "section"), [([], "1235"), ([(30, "3-4", "closed")], "")])
def test_an_isolated_fault_accounts_for_no_later_trip_that_its_report_names(closed_on_to, section):
    history = [
        (0, "s-1", "open"),
        (10, "3-4", "open"),
        (20, "s-1", "closed"),
        *closed_on_to,
        (40, "s-1", "open"),
    ]
    again = {"faults": (Fault(bus="4", tripped=("s-1",), time=at(40)),), "openings": ((at(40), "s-1"),)}
    assert suspects(after_trip(history=history, **again)) == section


def test_what_indicators_saw_before_the_last_switching_says_nothing_of_a_new_trip():
    history = [(0, "s-1", "open"), (3, "3-4", "open"), (4, "s-1", "closed"), (5, "s-1", "open")]
    faults = (TRIP, Fault(tripped=("s-1",), time=at(5)))
    assert set("1235") <= set(suspects(after_trip([("1-2", "fault", 1)], faults=faults, history=history)))
