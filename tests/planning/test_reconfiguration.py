from dataclasses import replace

import numpy as np
import pytest

from tests.networks import NOW, advise, bundled, line, load, matpower, moves, scaled, small, with_open
from tests.oracles.balanced import Case
from tests.oracles.rules import breaches
from tieline.errors import SolverError
from tieline.planning.inputs.settings import Settings
from tieline.planning.inputs.snapshot import Snapshot, SwitchReport
from tieline.planning.plan import plan

BEST_33 = {"7-8", "9-10", "14-15", "32-33", "25-29"}


@pytest.mark.parametrize(
    ("name", "vmin", "best_kw"),
    [
        ("case16ci", 0.9, 285.722),
        ("case33bw", 0.9, 139.551),
        ("case33bw", 0.94, 139.978),
        ("case70da", 0.9, 301.645),
        ("case118zh", 0.9, 869.730),
        ("case136ma", 0.9, 280.193),
        ("case533mt_hi", 0.9, 143.890),
    ],
)
def test_the_best_known_state_is_reached_under_ten_seeds(name, vmin, best_kw):
    for seed in range(10):
        advice = advise(matpower(name), vmin=vmin, ignore_ratings=True, seed=seed)
        assert advice.after.loss_kw == pytest.approx(best_kw, rel=1e-4), seed
        assert advice.solver.sca_iterations >= 1


@pytest.fixture(scope="module")
def baran33():
    case = Case.of(bundled("baran33"))
    assert len(case.radial_states) == 50_751
    return case


def test_on_fifty_random_load_patterns_the_result_is_that_of_enumeration(baran33):
    random, patterns = np.random.default_rng(3), 0
    # The rest sag twice as far as the best state does, and are slow to solve.
    states = baran33.radial_states[baran33.solve_radial(baran33.radial_states)[1] > 0.87]
    while patterns < 50:
        network = scaled(bundled("baran33"), random.uniform(0.3, 1.7, 32))
        case = Case.of(network)
        loss_kw, lowest_pu = baran33.solve_radial(states, case.load_pu)
        unbound_pu = lowest_pu[loss_kw.argmin()]
        # A limit can bind only where some state holds the voltage higher than the one with least loss.
        if lowest_pu.max() < unbound_pu + 2e-4:
            continue
        patterns += 1
        for vmin in (0.8, unbound_pu + random.uniform(0.1, 0.9) * (lowest_pu.max() - unbound_pu)):
            advice = advise(network, vmin=vmin)
            assert advice.after.loss_kw == pytest.approx(loss_kw[lowest_pu >= vmin].min(), abs=1e-3)
            assert breaches(case, advice, vmin_pu=vmin) == []


def test_on_the_37_node_feeder_the_result_is_the_best_of_its_24_radial_states():
    network = bundled("ieee37")
    fixed_output = replace(network, generators=tuple(replace(g, dispatch=None) for g in network.generators))
    best = {"8-14", "6-20", "10-16", "20-26", "10-17", "26-35", "23-24", "29-30"}
    advice, dispatched = advise(fixed_output), advise(network)
    assert (set(advice.open_switches), advice.after.loss_kw) == (best, pytest.approx(44.591, abs=1e-3))
    assert set(dispatched.open_switches) == best
    assert dispatched.after.loss_kw <= advice.after.loss_kw


def test_where_no_state_meets_the_limit_the_best_is_given_with_its_violations():
    advice = advise(bundled("baran33"), vmin=0.945)
    assert advice.after.min_voltage_pu == pytest.approx(0.94129, abs=1e-5)
    assert {(found.kind, found.limit) for found in advice.after.violations} == {("undervoltage", 0.945)}


def test_a_deep_violation_drives_switching_and_a_trivial_one_does_not_unless_the_user_set_the_limit():
    def advice(q_kvar, **settings):
        # Moving bus 2 to the other feeder costs 3 kW of loss, and lifts bus 1 by 0.018 pu.
        branches = [line("s-1", 0.2, 10), line("1-2", 0.1, 0.1), line("s-2", 10, 1, closed=False)]
        return advise(small(branches, [load("1", 30, q_kvar), load("2", 200, 160)]), **settings)

    deep, trivial = advice(530), advice(308)
    assert (deep.status, bool(deep.after.violations)) == ("switch", True)
    assert (trivial.status, 0.949 < trivial.after.min_voltage_pu < 0.95) == ("hold", True)
    assert advice(308, vmin=0.95).after.violations == []
    assert advice(530, violation_price=0).status == "hold"


def test_a_transfer_closes_before_it_opens_and_the_reason_reads_aloud():
    advice = advise(bundled("baran33"))
    assert [action for action, _ in moves(advice)] == ["close", "open"] * 4
    assert advice.reason == "Saves 63.1 kW (31 %) and lifts the lowest voltage to 0.938 pu."


def test_advice_that_was_followed_in_part_is_replaced_from_where_it_stopped(baran33):
    first = advise(bundled("baran33"))
    done = {
        name: SwitchReport("closed" if action == "close" else "open") for action, name in moves(first)[:3]
    }
    second = advise(bundled("baran33"), switches=done)
    assert set(second.open_switches) == BEST_33
    assert len(second.steps) == 5
    assert breaches(baran33.with_open(second.inputs.open_switches), second) == []


def test_a_fully_meshed_network_is_opened_to_the_best_radial_state():
    advice = advise(with_open(bundled("baran33"), set()))
    assert {name for action, name in moves(advice) if action == "open"} == BEST_33
    assert advice.reason.startswith("Opens loops")


def test_locked_switches_stay_and_the_best_of_the_other_states_is_found(baran33):
    locks = {"7-8": SwitchReport("closed", locked=True), "9-15": SwitchReport("open", locked=True)}
    states = baran33.radial_states
    allowed = states[states[:, baran33.names.index("7-8")] & ~states[:, baran33.names.index("9-15")]]
    advice = advise(bundled("baran33"), switches=locks)
    assert advice.after.loss_kw == pytest.approx(baran33.solve_radial(allowed)[0].min(), abs=1e-3)


def test_no_load_is_moved_behind_a_switch_in_an_unknown_state():
    advice = advise(bundled("baran33"), switches={"2-19": SwitchReport("unknown")})
    assert advice.status == "switch"
    assert {"21-8", "12-22"} <= set(advice.open_switches)


def test_a_state_without_a_solution_is_left_for_one_that_has():
    network = small([line("s-1", 30, 30), line("s-1#2", closed=False)], [load("1", 2000)])
    advice = advise(network)
    assert advice.before is None
    assert moves(advice) == [("close", "s-1#2"), ("open", "s-1")]


def test_loads_that_no_state_can_carry_fail_with_no_steps():
    advice = advise(scaled(bundled("baran33"), 1000))
    assert (advice.status, advice.steps, advice.after) == ("failed", [], None)


def test_without_the_cone_solver_branch_exchange_goes_on_and_says_so(monkeypatch):
    def fail(*_, **__):
        raise SolverError("the cone solver failed")

    monkeypatch.setattr("tieline.dsr.socp.program.solve_cone_program", fail)
    advice = advise(bundled("baran33"))
    assert (set(advice.open_switches), advice.solver.sca_iterations) == (BEST_33, 0)
    assert "without the cone program" in advice.warnings[0]


def test_the_same_snapshot_gives_the_same_advice():
    first, second = (advise(bundled("das70"), vmin=0.92).model_dump(exclude={"solver"}) for _ in range(2))
    assert first == second


def test_a_step_gives_the_name_that_scada_uses():
    advice = advise(replace(bundled("baran33"), aliases={"RCL-7": "7-8"}))
    assert {step.switch: step.alias for step in advice.steps if step.alias} == {"7-8": "RCL-7"}


@pytest.mark.parametrize("factor", [1e3, 1e4])
def test_a_load_that_no_state_can_carry_fails_for_that_reason_alone(factor):
    advice = advise(scaled(bundled("ieee37"), factor), vmin=0.9)
    assert (advice.status, advice.steps) == ("failed", [])
    assert "no solution at this load" in advice.reason
    assert not any("search failed" in warning for warning in advice.warnings)


def two_substations():
    """Bus 1 is best fed from t. Paralleling through its weak line from s would overload that line."""
    branches = [
        line("s-1", 6, 6, rating_a=(50,)),
        line("s-2", 0.5, 0.5),
        line("1-2", 7, 7, closed=False),
        line("t-1", 0.5, 0.5, closed=False),
    ]
    network = small(branches, [load("1", 500)], ("s", "t"))
    return replace(
        network,
        sources=(replace(network.sources[0], voltage_pu=1.04), replace(network.sources[1], voltage_pu=0.955)),
    )


def test_a_transfer_goes_by_way_of_another_tie_where_the_direct_parallel_would_overload():
    assert moves(advise(two_substations())) == [
        ("close", "1-2"),
        ("open", "s-1"),
        ("close", "t-1"),
        ("open", "1-2"),
    ]


@pytest.mark.parametrize(("share", "operations"), [(0.2, 4), (0.3, 0)])
def test_a_detour_must_pay_for_its_operations_too(share, operations):
    free = advise(two_substations())
    day_kwh = 24 * (free.before.loss_kw - free.after.loss_kw)
    settings = Settings(switching_cost=share * day_kwh, energy_price=1)
    assert len(plan(Snapshot(two_substations(), NOW, settings, trigger="schedule")).steps) == operations


def test_opening_plant_that_runs_in_parallel_is_warned_of():
    advice = advise(small([line("s-1"), line("s-1#2")], [load("1", 500)]))
    assert len(advice.steps) == 1
    assert "This opens 1 loop now closed" in advice.warnings[-1]
