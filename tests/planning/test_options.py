"""Each option of the paper, on a case where it changes the answer."""

from dataclasses import replace

import numpy as np
import pytest

from tests.networks import advise, bundled, line, load, matpower, moves, small, with_branches
from tests.oracles.balanced import Case
from tieline.errors import InputError
from tieline.grid.model.elements import DispatchRange, Generator, Leg, Switch, VoltageResponse

TRANSFER = [("close", "2-3"), ("open", "1-2")]


def ring(loads=None, changes=None, phases="a", **more):
    """Bus 2 does best where it is, but only just."""
    branches = [line(name, phases=phases) for name in ("s-1", "1-2", "s-3")] + [
        line("2-3", 1.2, phases=phases, closed=False)
    ]
    loads = loads or [
        load("1", 500, phases=phases),
        load("2", 600, phases=phases),
        load("3", 500, phases=phases),
    ]
    return with_branches(small(branches, loads, **more), changes or {})


def unit(bus, p_max_kw, price=0.0, **span):
    return (Generator("g", bus, (Leg("a", 0),), dispatch=DispatchRange(p_max_kw, price=price, **span)),)


def test_the_ring_holds_as_it_stands():
    assert advise(ring()).status == "hold"


def test_the_rating_of_one_phase_moves_load_away():
    network = ring(changes={"s-1": {"rating_a": (100.0, 50.0, 100.0)}}, phases="abc")
    assert moves(advise(network)) == TRANSFER
    assert advise(network, ignore_ratings=True).status == "hold"


def test_a_generator_is_dispatched_to_the_least_loss_within_its_limits():
    def output_kw(p_max_kw):
        network = small([line("s-1"), line("1-2")], [load("1", 1000)], generators=unit("2", p_max_kw))
        return advise(network).dispatch[0].p_kw

    # With equal lines on both sides of the load, each side should bring half.
    assert (output_kw(2000), output_kw(300)) == (pytest.approx(500, abs=5), 300)


def test_the_cost_objective_runs_cheap_generation_flat_out_and_dear_generation_not_at_all():
    def output_kw(price):
        network = small([line("s-1"), line("1-2")], [load("1", 1000)], generators=unit("2", 900, price))
        return advise(network, objective="cost", energy_price=0.1).dispatch[0].p_kw

    assert (output_kw(0.05), output_kw(0.2)) == (900, 0)


def test_a_voltage_limit_is_held_only_through_the_dispatch_that_sca_finds():
    network = small([line("s-1", 4, 4)], [load("1", 2000, 500)], generators=unit("1", 2000, price=0.3))
    held, blind = (advise(network, objective="cost", voltage_model=model) for model in ("sca", "none"))
    assert blind.after.violations
    assert held.after.violations == []
    # Dear power is bought only as far as the limit needs.
    assert held.after.min_voltage_pu == pytest.approx(0.95, abs=1e-4)
    assert held.solver.sca_iterations >= 2


def test_the_box_is_a_stricter_stand_in_for_the_magnitude():
    network = small([line("s-1", 4, 1)], [load("1", 2000)], generators=unit("1", 2000, price=0.3))
    advice = advise(network, objective="cost", voltage_model="box")
    assert advice.after.min_voltage_pu == pytest.approx(1 - 0.05 / np.sqrt(2), abs=1e-3)


def test_an_upper_voltage_limit_curtails_cheap_generation():
    network = small([line("s-1", 4, 1)], [load("1", 100)], generators=unit("1", 3000))
    advice = advise(network, objective="cost")
    assert advice.after.max_voltage_pu == pytest.approx(1.05, abs=1e-4)
    assert advice.after.violations == []


def test_load_balancing_and_a_mix_with_it_favour_the_stronger_feeder():
    network = ring(changes={"s-1": {"rating_a": (100.0,)}, "s-3": {"rating_a": (300.0,)}})
    assert moves(advise(network, objective="balance")) == [("close", "2-3"), ("open", "s-1")]
    assert moves(advise(network, balance_weight_kw=10)) == TRANSFER
    assert advise(network, balance_weight_kw=0.1).status == "hold"
    assert advise(network, objective="balance", balance_branches=["s-3"]).open_switches == ["s-3"]


def test_load_balancing_finds_the_best_index_of_all_radial_states():
    counted = ("2-3", "2-19", "3-23", "6-26")
    network = with_branches(bundled("baran33"), {name: {"rating_a": (400.0,)} for name in counted})
    case = Case.of(network)
    lowest_pu = case.solve_radial(case.radial_states)[1]

    def index(closed):
        return (np.abs(case.solve(closed)[1][np.isin(case.names, counted)]) ** 2).sum()

    advised = case.with_open(advise(network, objective="balance", vmin=0.93).open_switches).closed
    assert index(advised) == pytest.approx(min(map(index, case.radial_states[lowest_pu >= 0.93])), rel=1e-3)


def test_load_balancing_without_ratings_is_refused():
    with pytest.raises(InputError, match="needs ratings"):
        advise(ring(), objective="balance")


def test_the_load_exponent_changes_which_feed_loses_least():
    # The second line has more resistance, but its reactance lowers the voltage and so an impedance's draw.
    def status(exponent):
        response = VoltageResponse(((1.0, exponent),), ((1.0, exponent),))
        branches = [line("s-1", 1, 0), line("s-1#2", 1.05, 6, closed=False)]
        return advise(small(branches, [load("1", 1000, 1000, response=response)]), vmin=0.8).status

    assert [status(exponent) for exponent in (0, 1, 2)] == ["hold", "hold", "switch"]


def test_line_charging_that_supplies_reactive_load_makes_a_cable_the_better_feed():
    def status(shunt_s):
        cable = line("s-1#2", 1.2, closed=False, from_shunt_s=((shunt_s,),), to_shunt_s=((shunt_s,),))
        return advise(small([line("s-1"), cable], [load("1", 500, 500)])).status

    assert (status(0j), status(0.004j)) == ("hold", "switch")


def test_distribution_transformer_losses_count_and_weigh_on_their_feeder():
    loads = [load("1", 500, core_loss_kw=40, winding_r_ohm=20), load("2", 600), load("3", 500)]
    assert moves(advise(ring(loads))) == TRANSFER


def test_lambda_gives_a_meshed_result_and_a_weight_picks_the_switch_that_opens():
    assert moves(advise(ring(), lambda_v=0)) == [("close", "2-3")]
    assert moves(advise(ring(changes={"1-2": {"switch": Switch(weight=30)}}), lambda_v=5)) == TRANSFER


def test_a_wanted_number_of_open_switches_trades_loops_for_loss():
    results = [advise(bundled("baran33"), open_switches=count) for count in range(6)]
    assert [len(advice.open_switches) for advice in results] == list(range(6))
    case = Case.of(bundled("baran33"))
    one_open = [case.loss_kw(np.arange(37) != branch) for branch in range(1, 37)]
    assert results[1].after.loss_kw == pytest.approx(min(one_open), rel=1e-3)
    assert results[5].after.loss_kw == pytest.approx(139.551, abs=1e-3)
    assert results[1].after.loss_kw < results[3].after.loss_kw < results[5].after.loss_kw


def test_more_open_switches_than_a_radial_state_has_is_refused():
    with pytest.raises(InputError, match="0 to 5 open"):
        advise(bundled("baran33"), open_switches=6)


def test_ratings_bind_on_a_public_case_and_the_result_keeps_them():
    free = advise(matpower("case70da"), vmin=0.9)
    limited = replace(matpower("case70da"), name="rated")
    advice = advise(with_branches(limited, {"1-2": {"rating_a": (60.0,)}}), vmin=0.88)
    assert advice.after.violations == []
    assert advice.after.loss_kw > free.after.loss_kw
