from dataclasses import replace

import numpy as np
import pytest

from tests.networks import NOW, bundled, generated, line, load, matpower, scaled, small, with_open
from tests.oracles.balanced import Case
from tieline.errors import InputError
from tieline.grid.flow.compiled import compile_grid
from tieline.grid.flow.exact import solve_flow
from tieline.grid.model.elements import Conductor, Shunt, ShuntLeg, VoltageResponse
from tieline.planning.inputs.settings import Settings
from tieline.planning.inputs.snapshot import Snapshot
from tieline.planning.plan import plan


def bound_of(network, vmin=0.9):
    return plan(Snapshot(network, NOW, Settings(vmin=vmin, ignore_ratings=True)), bound=True).solver.bound


@pytest.mark.parametrize(
    ("name", "vmin", "proven_kw"),
    [
        ("case33bw", 0.9, 139.551),
        ("case33bw", 0.94, 139.978),
        ("case70da", 0.9, 301.645),
        ("case69", 0.9, 224.992),
    ],
)
def test_the_bound_is_just_below_a_proven_optimum(name, vmin, proven_kw):
    bound = bound_of(matpower(name), vmin)
    assert 0.95 * proven_kw < bound.loss_kw <= proven_kw
    assert bound.gap_pct == pytest.approx(100 * (1 - bound.loss_kw / proven_kw), abs=2e-3)


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_never_exceeds_the_best_state_of_a_random_feeder_with_exports(seed):
    network = generated(18, seed, feeder_size=6, ties_per_feeder=1.4)
    network = scaled(network, np.random.default_rng(seed).uniform(-0.3 * (seed % 4), 1.2, 18))
    case = Case.of(network)
    loss_kw, lowest_pu = case.solve_radial(case.radial_states)
    assert 0.3 * loss_kw.min() < bound_of(network, 0.8).loss_kw <= loss_kw[lowest_pu >= 0.8].min()


def test_the_bound_holds_with_taps_charging_capacitors_and_impedance_loads():
    tapped = replace(line("s-1"), conductors=(Conductor("a", "a", ratio=0.98),))
    cable = line("2-3", closed=False, from_shunt_s=((1e-4 + 2e-3j,),), to_shunt_s=((2e-3j,),))
    impedance = VoltageResponse(((1.0, 2.0),), ((1.0, 2.0),))
    network = small(
        [tapped, line("1-2"), line("s-3"), cable],
        [load("1", 900, 300), load("2", 600, 500, response=impedance), load("3", 500, 200)],
        shunts=(Shunt("c", "1", (ShuntLeg("a", 3e-3j),)),),
    )
    best_kw = min(solve_flow(compile_grid(with_open(network, {b.id}))).loss_kw for b in network.branches)
    assert 0.8 * best_kw < bound_of(network).loss_kw <= best_kw


def test_an_unbalanced_network_is_refused():
    with pytest.raises(InputError, match="balanced"):
        bound_of(bundled("ieee37"))
