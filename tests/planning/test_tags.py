"""Tags, and the sections that they guard."""

from dataclasses import replace

import pytest

from tests.networks import NOW, bundled, line, load, moves, oberrhein, small
from tests.planning.trips import after_trip, at, codes, feeder
from tieline import Fault, Snapshot, SwitchReport, Tag, plan


def dark(advice):
    return {bus for block in advice.dark_blocks for bus in block.buses}


def test_a_tag_is_a_lock_and_both_are_listed():
    given = {"switches": {"2-5": SwitchReport("closed", locked=True)}, "tags": (Tag("4-T", "permit 7"),)}
    advice = after_trip(faults=(Fault("2-3"),), **given)
    assert moves(advice) == [("open", "2-3")]
    assert advice.inputs.locked_switches == ["2-5", "4-t"]
    assert [(tag.switch, tag.reason) for tag in advice.inputs.tags] == [("4-t", "permit 7")]


def test_a_section_between_tags_is_not_fed_through_a_tie_that_was_left_untagged():
    network = feeder()
    network = replace(network, branches=(*network.branches, line("5-t", closed=False)))
    history = [(0, "1-2", "open"), (1, "2-3", "open")]
    advice = after_trip(network=network, faults=(), history=history, tags=(Tag("1-2"), Tag("2-3")))
    assert (moves(advice), dark(advice)) == ([("open", "3-4"), ("close", "4-t")], {"2", "3", "5"})


def test_a_cable_without_load_stays_dead_behind_one_tag():
    network = small([line("s-1"), line("1-x"), line("x-2"), line("s-2")], [load("1", 100), load("2", 100)])
    opened = {name: SwitchReport("open") for name in ("1-x", "x-2")}
    assert len(plan(Snapshot(network, NOW, switches=opened)).steps) == 1
    assert plan(Snapshot(network, NOW, switches=opened, tags=(Tag("1-x"),))).steps == []


@pytest.mark.parametrize("fault", ["19-20", "2-3", "23-24"])
@pytest.mark.parametrize("is_released", [True, False])
@pytest.mark.parametrize("tagged", [["27-28"], ["28-29"], ["27-28", "28-29"]])
def test_the_tags_of_a_work_site_do_not_keep_a_tripped_feeder_dark(fault, is_released, tagged):
    """The feeder lies on both sides of bus 28, since the tie 25-29 has taken over what is beyond it."""
    work = (Fault(bus="28", cause="work", time=at(-60)),)
    given = {
        "network": bundled("baran33"),
        "history": [(-50, "25-29", "closed"), (-40, "28-29", "open"), (-30, "27-28", "open")],
        "settings": {"vmin": 0.85},
    }
    trip = (Fault(fault, tripped=("1-2",), time=at(0)),)
    advice = after_trip(faults=trip + work * is_released, tags=tuple(map(Tag, tagged)), **given)
    is_guarded = is_released or len(tagged) == 2
    assert advice.after.served_kw >= after_trip(faults=trip + work, **given).after.served_kw > 0
    assert any("28" in block.buses for block in advice.dark_blocks) or not is_guarded


def test_two_tagged_switches_make_no_work_site_of_what_had_supply_until_a_trip():
    history = [
        (-60, "25-29", "closed"),
        (-50, "28-29", "open"),
        (-40, "9-15", "closed"),
        (-30, "14-15", "open"),
    ]
    advice = after_trip(
        network=bundled("baran33"),
        faults=(Fault("19-20", tripped=("1-2",), time=at(0)),),
        history=history,
        tags=(Tag("28-29"), Tag("14-15")),
        settings={"vmin": 0.85},
    )
    assert advice.after.unserved_kw == 0


@pytest.mark.parametrize(("reasons", "enclosed"), [("AABB", set()), ("ACCB", {"12"})])
def test_load_between_two_reported_outages_is_picked_up_unless_one_crew_has_tagged_it(reasons, enclosed):
    opened = ("9-10", "10-11", "13-14", "14-15")
    advice = after_trip(
        network=bundled("baran33"),
        faults=(Fault(bus="10", time=at(0)), Fault(bus="14", cause="work", time=at(-60))),
        history=[(1, name, "open") for name in opened],
        tags=tuple(map(Tag, opened, reasons)),
        settings={"vmin": 0.85},
    )
    assert dark(advice) == {"10", "11", "13", "14", "15", *enclosed}


@pytest.mark.parametrize("untagged", ["switch.316", "switch.317", "switch.281", "switch.282"])
def test_a_cable_stays_dead_behind_its_last_tag_beside_another_crews_site(untagged):
    opened = ["switch.316", "switch.317", "switch.281", "switch.282"]
    history = [(0, "switch.311", "closed"), *((1, name, "open") for name in opened)]
    tags = tuple(Tag(name) for name in opened if name != untagged)
    advice = after_trip(network=oberrhein(), faults=(), history=history, tags=tags)
    assert ("close", untagged) not in moves(advice)


def test_which_switches_are_normally_open_plays_no_part():
    """In the state of least loss, 9-15 feeds buses 15 and 16."""
    states = {"9-15": "open", "16-17": "open", "14-15": "open", "18-33": "closed"}
    switches = {name: SwitchReport(state) for name, state in states.items()}
    advice = plan(Snapshot(bundled("baran33"), NOW, switches=switches, tags=(Tag("9-15"), Tag("16-17"))))
    assert dark(advice) == {"15", "16"}


def test_a_tag_that_was_placed_first_guards_what_is_then_cut_out_beside_it():
    tags = (Tag("4-t", time=at(-9)),)
    advice = after_trip(faults=(), history=[(0, "3-4", "open")], tags=tags)
    assert (advice.steps, dark(advice)) == ([], {"4"})


def test_a_fault_on_the_feeder_around_a_work_site_does_not_make_that_feeder_part_of_the_site():
    history = [(-50, "25-29", "closed"), (-40, "28-29", "open"), (-30, "27-28", "open")]
    history += [(0, "1-2", "open"), (10, "2-3", "open"), (20, "1-2", "closed")]
    faults = (Fault(tripped=("1-2",), time=at(0)), Fault(bus="14", time=at(30)))
    given = {"network": bundled("baran33"), "settings": {"vmin": 0.85}, "tags": (Tag("27-28"), Tag("28-29"))}
    assert dark(after_trip(faults=faults, history=history, **given)) == {"14", "28"}


def test_a_guarded_section_that_is_given_supply_is_a_danger():
    history = [(0, "3-4", "open"), (20, "3-4", "closed")]
    advice = after_trip(faults=(), history=history, tags=(Tag("4-t", time=at(10)),))
    assert (advice.notices[0].code, advice.notices[0].severity) == ("tagged_side_made_live", "danger")


def test_a_work_site_holds_though_one_switch_around_it_has_no_tag():
    history = [(0, "1-2", "open"), (1, "2-3", "open"), (2, "2-5", "open")]
    advice = after_trip(faults=(), history=history, tags=(Tag("2-3"), Tag("2-5")))
    assert any("2" in block.buses for block in advice.dark_blocks)
    assert "between_tags" in codes(advice)


@pytest.mark.parametrize(("device_only", "left_dark"), [(False, {"3"}), (True, set())])
def test_one_tag_keeps_the_block_beside_it_dead_unless_it_only_marks_a_faulty_switch(device_only, left_dark):
    tags = (Tag("2-3", device_only=device_only),)
    advice = plan(Snapshot(feeder(), NOW, switches={"2-3": SwitchReport("open")}, tags=tags))
    assert (moves(advice)[-1], dark(advice)) == (("close", "4-t"), left_dark)
    assert "danger" not in [notice.severity for notice in advice.notices]


@pytest.mark.parametrize("faults", [(), (Fault("7-8"),)])
def test_a_switch_that_opens_inside_a_work_site_does_not_dissolve_it(faults):
    history = [(0, "6-7", "open"), (1, "9-10", "open"), (2, "7-8", "open")]
    advice = after_trip(
        network=bundled("baran33"), faults=faults, history=history, tags=(Tag("6-7"), Tag("9-10"))
    )
    assert dark(advice) == {"7", "8", "9", "10"}


@pytest.mark.parametrize(("tagged_at", "is_told"), [(5, True), (15, False)])
def test_a_switch_that_closes_under_its_tag_is_a_danger(tagged_at, is_told):
    history = [(0, "2-5", "open"), (10, "2-5", "closed")]
    advice = after_trip(faults=(), history=history, tags=(Tag("2-5", time=at(tagged_at)),))
    assert ("tagged_switch_closed" in codes(advice)) == is_told


def test_a_work_site_that_has_supply_again_is_cut_out_before_any_load_moves():
    work = (Fault(bus="3", time=at(0), cause="work"),)
    assert moves(first := after_trip(faults=work))[0] == ("close", "4-t")
    again = after_trip(faults=work, history=[(10, "2-3", "open"), (11, "3-4", "open"), (30, "2-3", "closed")])
    assert moves(again)[0] == ("open", "2-3")
    assert ("work_site_live" in codes(first), codes(again)[0]) == (False, "work_site_live")


def test_a_site_that_shares_a_switch_with_a_reported_fault_stays_dead():
    opened = ("9-10", "10-11", "13-14")
    advice = after_trip(
        network=bundled("baran33"),
        faults=(Fault(bus="10", time=at(0)),),
        history=[(1, name, "open") for name in opened],
        tags=(Tag("10-11"), Tag("13-14")),
    )
    assert {"11", "12", "13"} <= {bus for block in advice.dark_blocks for bus in block.buses}
