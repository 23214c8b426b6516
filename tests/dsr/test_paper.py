"""The paper's programs and propositions."""

from dataclasses import replace

import numpy as np
import pytest

from tests.networks import NOW, bundled, line, load, small, with_branches
from tieline.dsr.problem import Problem
from tieline.dsr.socp.lambda_path import LambdaPath
from tieline.dsr.socp.sca import sca_iterates
from tieline.grid.model.elements import DispatchRange, Generator, Leg
from tieline.planning.inputs.settings import Settings
from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.present.situation import assess
from tieline.planning.studies.sweep import sweep

P2 = Settings(voltage_model="none")
TIES = {"8-14", "6-20", "10-16", "20-26", "16-24", "10-17", "24-33", "26-35"}


def paper_test(number):
    """In Test 1 only the ties are switches."""
    network = bundled("ieee37")
    return with_branches(
        network, {b.id: {"switch": None} for b in network.branches if b.closed and number == 1}
    )


@pytest.mark.parametrize(
    ("number", "lambda_v", "expected"),
    [
        (1, 20, {"10-16", "10-17", "26-35"}),
        (2, 20, {"10-16", "10-17", "26-35"}),
        (1, 200, TIES),
        (2, 2000, {"8-14", "6-20", "10-16", "10-17", "26-35", "23-24", "23-25", "29-30"}),
    ],
)
def test_p2_gives_the_topologies_of_the_37_node_feeder(number, lambda_v, expected):
    assert set(sweep(paper_test(number), P2, [lambda_v])[0].open_switches) == expected


def test_p2_leaves_one_loop_in_test_2_at_200_volts():
    point = sweep(paper_test(2), P2, [200])[0]
    assert (len(point.open_switches), point.loop_count) == (7, 1)


def test_p2_on_two_lines_is_the_solution_worked_by_hand():
    # Minimise ½ (I₁² + 3 I₂²) + λ I₂ with I₁ + I₂ = 100 A: so I₂ = (100 − λ) / 4, until it is 0.
    network = small(
        [line("s-1", 1, switch=False), line("s-1#2", 3, closed=False)], [load("1", 1000 * np.sqrt(3))]
    )
    points = sweep(network, P2, [0, 60, 120])
    assert [abs(point.currents_a["s-1#2"][0]) for point in points] == pytest.approx([25, 10, 0], abs=1e-3)
    assert [point.relaxed_loss_kw for point in points] == pytest.approx([22.5, 25.2, 30], abs=1e-3)
    assert points[0].potentials_v["1"][0] == pytest.approx(-75, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "ratings"),
    [
        ("baran33", {}),
        ("baran33", {"2-19": (30.0,), "3-4": (60.0,)}),
        ("ieee37", {}),
        ("ieee37", {"16-24": (400.0, 400.0, 8.0), "3-7": (400.0, 20.0, 400.0)}),
    ],
)
@pytest.mark.parametrize("lambda_v", [2, 20])
def test_the_closed_form_currents_are_the_solvers(name, ratings, lambda_v):
    network = with_branches(bundled(name), {branch: {"rating_a": amps} for branch, amps in ratings.items()})
    point = sweep(network, P2, [lambda_v])[0]
    for branch, currents in point.currents_a.items():
        assert point.closed_form_currents_a[branch] == pytest.approx(currents, abs=0.02), branch
    assert {branch for branch, ohms in point.added_resistances_ohm.items() if max(ohms) > 1e-3} == set(
        ratings
    )
    for branch, amps in ratings.items():
        assert (np.abs(point.currents_a[branch]) / amps).max() == pytest.approx(1, abs=1e-4)


def test_from_a_feasible_start_the_objective_of_sca_never_rises():
    span = DispatchRange(2500, q_min_kvar=-100, q_max_kvar=100, price=0.3)
    network = replace(
        bundled("baran33"),
        generators=tuple(Generator(bus, bus, (Leg("a", 0),), dispatch=span) for bus in ("18", "33")),
    )
    situation = assess(Snapshot(network, NOW, Settings(objective="cost", vmin=0.96)))
    present = situation.present
    problem = Problem(
        present, np.zeros_like(present.closed), situation.objective, situation.limits, situation.limits
    )
    # The start is feasible: the solution under a stricter limit.
    point, lambda_pu = LambdaPath(problem).point, np.zeros(problem.reduced.edge_count)
    strict = point.circuit._replace(
        aims=point.circuit.aims._replace(vmin_pu=point.circuit.aims.vmin_pu + 0.03)
    )
    start = list(sca_iterates(replace(point, circuit=strict), lambda_pu, "sca"))[-1]
    iterates = list(sca_iterates(replace(point, expansion_voltage_pu=start.voltage), lambda_pu, "sca"))

    objectives = np.array([solution.objective for solution in iterates])
    assert len(iterates) >= 3
    assert objectives[-1] < objectives[0] - 1e-4
    assert (np.diff(objectives) <= 1e-7).all()
    for solution in iterates:
        assert (np.abs(solution.voltage) >= point.circuit.aims.vmin_pu - 1e-6).all()


def test_the_error_of_the_linear_load_model_is_that_worked_by_hand():
    # 0.1 pu of resistance and 1 pu of current leave 0.9 pu, so the load gets 900 kW of its 1,000.
    network = small([line("s-1", 10, 0), line("s-1#2", 10, 0, closed=False)], [load("1", 1000)])
    point = sweep(with_branches(network, {"s-1": {"switch": None}}), P2, [1e4])[0]
    assert (point.delta_p_kw, point.delta_q_kvar) == pytest.approx((100, 0), abs=1e-6)


def test_the_loss_of_the_relaxation_grows_with_lambda():
    losses = [point.relaxed_loss_kw for point in sweep(bundled("ieee37"), P2)]
    assert (np.diff(losses) >= -1e-4).all()
    assert losses[-1] > losses[0] + 5
