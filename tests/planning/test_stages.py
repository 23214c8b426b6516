"""Restorations where most switches need a crew, against enumeration and by hand."""

from dataclasses import replace
from datetime import timedelta
from random import Random

import pytest

from tests.networks import NOW, advise, bundled, line, load, moves, small, total_forecast
from tests.oracles.balanced import Case
from tests.oracles.stages import most_by_remote_kw, stage_one_kw, staged_breaches, trip_for, with_remote
from tieline import Fault, Settings, Snapshot, plan
from tieline.grid.model.elements import Switch

FEW = {"1-2", "6-7", "6-26", "12-22", "25-29", "3-4"}
ON_SITE = Switch(remote=False)


def test_scada_isolates_wider_and_restores_before_any_crew_has_arrived():
    network = with_remote(bundled("baran33"), FEW)
    case = Case.of(network)
    advice = advise(network, [fault := trip_for(case, "4-5")], vmin=0.9)
    assert (stage_one_kw(advice), advice.after.served_kw) == (3475, 3715)
    assert [step.stage for step in advice.steps] == [1] * 6 + [2] * 3
    assert staged_breaches(case, advice, fault, FEW) + advice.refusals == []
    first = plan(Snapshot(network, NOW, Settings(vmin=0.9), faults=(fault,), provisional=True))
    assert moves(first) == moves(advice)[:3] == [("open", name) for name in ("3-4", "6-7", "6-26")]


@pytest.mark.parametrize("seed", range(3))
def test_stage_one_and_the_end_state_serve_as_much_as_enumeration(seed):
    network, chance = bundled("baran33"), Random(seed)
    case = Case.of(network)
    remote = {"1-2", *chance.sample(case.names, 8)}
    for name in ("3-4", *chance.sample(case.names[3:32], 3)):
        advice = advise(with_remote(network, remote), [fault := trip_for(case, name)], vmin=0.9)
        assert stage_one_kw(advice) == pytest.approx(most_by_remote_kw(case, sorted(remote), fault))
        assert advice.after.served_kw == pytest.approx(case.best_restoration([name], 0.9)[0])
        assert staged_breaches(case, advice, fault, remote) == []


def test_a_pickup_does_not_wait_for_the_opening_on_the_far_side_of_the_fault():
    names = ("s-a", "a-b", "b-c")
    branches = [*(line(name, switch=ON_SITE) for name in names), line("s-c", switch=ON_SITE, closed=False)]
    network = small(branches, [load("a", 500), load("b", 10), load("c", 100)])
    advice = advise(network, [Fault(bus="b", tripped=("s-a",))])
    assert moves(advice) == [("open", "a-b"), ("close", "s-a"), ("open", "b-c"), ("close", "s-c")]
    assert [(step.stage, step.expected_minutes) for step in advice.steps] == [
        (2, 45),
        (2, 90),
        (3, 135),
        (3, 180),
    ]
    assert advice.energy_not_supplied_kwh == pytest.approx(500 * 1.5 + 100 * 3 + 10 * 4)


@pytest.mark.parametrize(
    ("tie", "opening", "timing"),
    [
        (Switch(), ON_SITE, [(2, 45), (2, 46), (2, 47)]),
        (ON_SITE, ON_SITE, [(2, 89), (2, 90), (2, 91)]),
        (ON_SITE, Switch(), [(2, 45), (2, 46), (2, 47)]),
    ],
)
def test_a_parallel_does_not_stand_while_a_crew_drives(tie, opening, timing):
    branches = [line("s-a"), line("a-b", switch=opening), line("s-b", switch=tie, closed=False)]
    advice = advise(small(branches, [load("a", 100), load("b", 100)]), [Fault(bus="a", cause="work")])
    assert moves(advice) == [("close", "s-b"), ("open", "a-b"), ("open", "s-a")]
    assert [(step.stage, step.expected_minutes) for step in advice.steps] == timing
    waits = "First wait until a crew is at a-b, to keep the parallel short."
    assert [step.note for step in advice.steps] == [None if opening.remote else waits, None, None]


def test_stage_one_gives_way_to_a_larger_load_that_only_a_crew_can_reach():
    branches = [
        line("s-f"),
        line("f-a"),
        line("f-b"),
        line("s-t", switch=False, rating_a=(30,)),
        line("t-a", closed=False),
        line("t-b", switch=ON_SITE, closed=False),
    ]
    network = small(branches, [load("a", 200), load("b", 450)])
    advice = advise(network, [Fault(bus="f", tripped=("s-f",))], most_options=0)
    assert (stage_one_kw(advice), advice.after.served_kw) == (200, 450)
    assert "interrupts 200 kW again" in " ".join(advice.warnings)


def two_ties(long_a):
    """The short tie can carry 519 kW. The long one takes one more operation."""
    branches = [
        line("s-a"),
        line("a-b"),
        line("t-a", closed=False, rating_a=(30,)),
        line("s-t", switch=False),
        line("s-u", closed=False, rating_a=(long_a,)),
        line("u-a", closed=False),
    ]
    return small(branches, [load("a", 300), load("b", 100)])


def after_the_fault(network, hourly_kw, **settings):
    forecast = total_forecast({NOW + timedelta(hours=hour): kw for hour, kw in enumerate(hourly_kw)})
    faults = (Fault("s-a", tripped=("s-a",)),)
    return plan(Snapshot(network, NOW, Settings(**settings), faults=faults, forecast=forecast))


@pytest.mark.parametrize(("repair_hours", "tie"), [(1.5, "t-a"), (4, "s-u")])
def test_the_tie_is_chosen_that_holds_until_the_repair(repair_hours, tie):
    advice = after_the_fault(two_ties(50), [400, 450, 600, 500, 2000], repair_hours=repair_hours)
    assert (("close", tie) in moves(advice), advice.holds_until, advice.after.served_kw) == (True, None, 400)


def test_a_branch_has_its_own_repair_time():
    network = two_ties(50)
    network = replace(network, branches=(replace(network.branches[0], repair_hours=1), *network.branches[1:]))
    assert moves(after_the_fault(network, [400, 450, 600, 500])) == [("close", "t-a")]


def test_a_state_that_cannot_hold_says_until_when_and_what_to_do_then():
    advice = after_the_fault(two_ties(20), [400, 450, 600, 500])
    assert (advice.after.served_kw, advice.holds_until) == (400, NOW + timedelta(hours=2))
    assert [(step.action, step.switch) for step in advice.later_steps] == [("open", "a-b")]
    assert "Just before then, open a-b" in " ".join(advice.warnings)


def work_on_baran33(branch, hour, **window):
    shares = [0.5, 0.4, 0.4, 0.7, 1.0, 1.0, 0.8, 0.45, 0.4, 0.4, 0.4, 0.6]
    forecast = total_forecast({NOW + timedelta(hours=k): 3715 * share for k, share in enumerate(shares)})
    time, work = NOW + timedelta(hours=hour), Fault(branch, cause="work", **window)
    return plan(Snapshot(bundled("baran33"), time, Settings(vmin=0.9), faults=(work,), forecast=forecast))


@pytest.mark.parametrize("hour", [1, 3])
def test_work_is_planned_for_the_worst_hour_of_its_window_and_sheds_nothing_that_it_need_not(hour):
    advice, case = work_on_baran33("3-4", hour), Case.of(bundled("baran33"))
    assert (advice.after.unserved_kw, advice.next_window) == (0, None)
    assert case.solve_radial(case.with_open(advice.open_switches).closed)[1] >= 0.9


def test_work_that_must_shed_names_the_next_window_in_which_it_need_not():
    advice = work_on_baran33("2-3", 3, ends_at=NOW + timedelta(hours=6))
    case = Case.of(bundled("baran33"))
    fits = [
        replace(case, load_pu=share * case.load_pu).best_restoration(["2-3"], 0.9)[0] / share
        for share in (0.8, 0.45)
    ]
    assert fits[0] < 3714 < fits[1]
    assert advice.after.unserved_kw > 0
    assert (advice.next_window.starts_at, advice.next_window.ends_at) == (
        NOW + timedelta(hours=7),
        NOW + timedelta(hours=10),
    )
