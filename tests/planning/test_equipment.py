"""Disconnectors and fuses, lines with a switch at each end, the way back, and isolations that must go out."""

from dataclasses import replace

import numpy as np
import pytest

from tests.formats.helpers import read_once
from tests.networks import advise, line, load, moves, oberrhein, oberrhein_file, scaled, small
from tests.oracles.outage import breaches_in_pandapower
from tests.support import feeder
from tieline import Fault, SwitchReport
from tieline.grid.model.elements import Switch

DISCONNECTOR, FUSE = Switch(kind="disconnector"), Switch(kind="fuse")


def opened(*names):
    return {name: SwitchReport("open") for name in names}


def ring(first=True, second=True, tie=True):
    branches = [
        line("s-1", 3),
        line("1-2", 3, switch=first),
        line("2-3", switch=second),
        line("t-3", 0.1, switch=tie, closed=False),
    ]
    return small(branches, [load(bus, 300) for bus in "123"], ("s", "t"))


@pytest.mark.parametrize("kind", [DISCONNECTOR, FUSE])
def test_no_disconnector_or_fuse_takes_part_in_a_transfer(kind):
    assert moves(advise(ring())) == [("close", "t-3"), ("open", "1-2")]
    assert moves(advise(ring(first=kind))) == [("close", "t-3"), ("open", "s-1")]
    assert advise(ring(tie=kind)).steps == []


def test_a_live_disconnector_is_made_dead_before_it_isolates():
    advice = advise(ring(DISCONNECTOR, DISCONNECTOR), [Fault(bus="2")])
    assert moves(advice)[:3] == [("open", "s-1"), ("open", "1-2"), ("open", "2-3")]
    assert (set(moves(advice)[3:]), advice.after.unserved_kw) == ({("close", "s-1"), ("close", "t-3")}, 300)


def test_a_disconnector_closes_while_it_is_dead_and_picks_no_load_up():
    advice = advise(ring(second=DISCONNECTOR), [Fault(bus="1")], opened("2-3"))
    assert moves(advice)[2:] == [("close", "2-3"), ("close", "t-3")]
    assert advise(ring(tie=DISCONNECTOR), [Fault(bus="1")]).after.served_kw == 0


@pytest.mark.parametrize("cause", ["fault", "work"])
def test_a_section_behind_a_disconnector_is_cut_out_dead_and_no_disconnector_is_proposed_as_a_tie(cause):
    advice = advise(ring(DISCONNECTOR, DISCONNECTOR, DISCONNECTOR), [Fault(bus="2", cause=cause)])
    assert moves(advice) == [("open", "s-1"), ("open", "1-2"), ("open", "2-3"), ("close", "s-1")]
    assert "no_safe_sequence" not in [notice.code for notice in advice.notices]


def bays():
    """The busbar b has an incomer and a feeder, each a breaker between disconnectors. t can back-feed."""
    chain = ["s-x", "x-b", "b-y", "y-z", "z-1", "1-2"]
    kinds = [True, DISCONNECTOR, DISCONNECTOR, True, DISCONNECTOR, True]
    branches = [line(name, 0.1, 0.1, switch=kind) for name, kind in zip(chain, kinds, strict=True)]
    return small([*branches, line("t-2", 3, closed=False)], [load("2", 300)], ("s", "t"))


@pytest.mark.parametrize("bus", ["b", "1"])
def test_work_in_a_substation_opens_the_bays_breakers_first_and_its_way_back_closes_them_last(bus):
    advice = advise(bays(), [Fault(bus=bus, cause="work")])
    steps = [name for _, name in moves(advice)]
    assert [step.after.unserved_kw for step in advice.steps] == [0] * len(steps)
    assert steps.index("y-z") < steps.index("b-y" if bus == "b" else "z-1")
    back = advise(bays(), switches=opened(*steps[1:]) | {"t-2": SwitchReport("closed")})
    assert back.open_switches == ["t-2"]


def test_a_disconnector_that_cannot_be_put_back_is_named():
    advice = advise(bays(), switches=opened("z-1") | {"t-2": SwitchReport("closed")})
    assert "disconnector_open" in [notice.code for notice in advice.notices]


def test_a_blown_fuse_is_left_to_a_crew():
    advice = advise(small([line("s-1", switch=FUSE)], [load("1", 10)]), switches=opened("s-1"))
    assert (advice.steps, [notice.code for notice in advice.notices]) == ([], ["fuse_open"])


def cables(spare_closed):
    """Each has a switch at either end. The spare, from t, is the better feed."""
    ends = [
        line("s-a", 0, 0),
        line("b-1", 0, 0),
        line("t-c", 0, 0, closed=spare_closed),
        line("d-1", 0, 0, closed=False),
    ]
    return small(
        [*ends, line("a-b", 3, switch=False), line("c-d", 1, switch=False)], [load("1", 900)], ("s", "t")
    )


def test_a_line_that_is_open_at_both_ends_takes_part_in_reconfiguration():
    assert advise(cables(False)).after.loss_kw == advise(cables(True)).after.loss_kw < 9


def test_a_cable_goes_back_into_service_after_the_repair_and_not_before():
    network = cables(True)
    isolated = opened("s-a", "b-1") | {"d-1": SwitchReport("closed")}
    assert advise(network, ["a-b"], isolated).steps == []
    assert moves(advise(network, switches=isolated)) in ([("close", "s-a")], [("close", "b-1")])


def test_an_overload_of_the_normal_state_keeps_nobody_dark():
    network = small([line("s-1", rating_a=(50,)), line("1-2")], [load("1", 500), load("2", 600)])
    advice = advise(network, switches=opened("1-2"))
    assert (moves(advice), [each.kind for each in advice.after.violations]) == (
        [("close", "1-2")],
        ["overload"],
    )
    master = read_once(feeder("opendss/123Bus/IEEE123Switches.dss"))
    assert advise(master, switches=opened("line.sw2")).after.unserved_kw == 0


def two_infeeds(strong_ohm):
    branches = [line("s-1", strong_ohm, 0.1), line("s-2", 60, 60), line("1-2", 0.1, 0.1, switch=False)]
    return small(branches, [load("1", 3000), load("s", 800)])


def test_of_two_infeeds_the_weak_one_opens_first():
    advice = advise(two_infeeds(0.1), ["1-2"])
    assert (moves(advice), advice.after.served_kw) == ([("open", "s-2"), ("open", "s-1")], 800)


def test_an_isolation_goes_out_though_it_leaves_no_solution():
    advice = advise(two_infeeds(0.1), ["s-1"])
    assert (advice.status, moves(advice), advice.after) == ("switch", [("open", "s-1")], None)
    assert (advice.notices[0].code, advice.steps[0].after.min_voltage_pu) == ("no_solution", None)


def test_a_high_voltage_ring_stays_closed():
    network = small([line("s-1"), line("1-2"), line("s-2")], [load("1", 500), load("2", 500)])
    assert len(advise(network).steps) == 1
    assert (
        advise(replace(network, buses=tuple(replace(bus, base_kv=110) for bus in network.buses))).steps == []
    )


def test_the_larger_load_comes_back_first_and_waits_for_no_other_split():
    feeder = [line(name, 0.1, 0.1) for name in ("s-1", "1-2", "2-3")]
    ties = [
        line(f"t-{bus}", closed=False, rating_a=(amps,)) for bus, amps in (("1", 8), ("2", 14), ("3", 55))
    ]
    advice = advise(
        small(feeder + ties, [load("1", 100), load("2", 200), load("3", 900)], ("s", "t")), ["s-1"]
    )
    assert [step.after.served_kw for step in advice.steps] == [0, 0, 900, 900, 1100, 1200]


@pytest.mark.parametrize(("fault", "served_kw", "operations"), [("line.62", 37116, 3), ("line.72", 34602, 8)])
def test_a_restoration_on_oberrhein_is_as_good_as_the_best_known_and_holds_in_pandapower(
    fault, served_kw, operations
):
    advice = advise(oberrhein(), [fault])
    taken = sum(step.purpose != "isolate" for step in advice.steps)
    assert (round(advice.after.served_kw), -taken) >= (served_kw, -operations)
    assert advice.solver.sca_iterations >= 1
    assert breaches_in_pandapower(oberrhein_file(), advice) == []


def test_a_far_transfer_is_made_that_only_makes_room_for_the_next():
    # Closing switch.311 lets the other substation take load through switch.48. A long run serves 35,812 kW.
    random = np.random.default_rng(0)
    factors = random.uniform(0.7, 1.3, (4, len(oberrhein().loads)))[3]
    advice = advise(scaled(oberrhein(), factors), ["line.75"])
    assert advice.after.served_kw > 35_800


def test_a_cable_that_was_isolated_on_oberrhein_is_put_back_on_the_way_to_the_best_state():
    assert advise(oberrhein(), switches=opened("switch.47")).after.loss_kw == pytest.approx(946.46, abs=0.05)


def test_work_next_to_a_source_moves_the_load_first_and_says_to_switch_off_upstream():
    advice = advise(ring(), [Fault(bus="s", cause="work")])
    assert (moves(advice), advice.notices[0].code) == ([("close", "t-3"), ("open", "s-1")], "source_lost")
