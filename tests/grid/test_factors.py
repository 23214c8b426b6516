import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from tests.networks import generated
from tieline.errors import ConvergenceError
from tieline.grid.compiled import compile_grid
from tieline.grid.factors import Factors
from tieline.grid.unrolled import Unrolled


def complex_noise(random, size):
    return random.normal(size=2 * size).view(complex)


@pytest.mark.parametrize("seed", range(3))
def test_unrolled_substitution_solves_a_matrix_that_needs_pivoting(seed):
    random = np.random.default_rng(seed)
    dense = complex_noise(random, 60 * 60).reshape(60, 60) * (random.random((60, 60)) < 0.1)
    dense[random.permutation(60), np.arange(60)] += 3
    right_side = complex_noise(random, 60)
    solved = Unrolled(splu(sp.csc_array(dense))).solve(right_side)
    np.testing.assert_allclose(solved, np.linalg.solve(dense, right_side), atol=1e-9)


def test_a_large_meshed_network_is_solved_as_well_the_fortieth_time_as_the_first():
    grid = compile_grid(generated(1000, seed=0))
    live, carrying = grid.topology.supply(grid.topology.is_switch)
    matrix = grid.equations.matrix(live, carrying, grid.controls.scales(grid.controls.as_given))
    factors, random = Factors(matrix), np.random.default_rng(0)
    for _ in range(40):
        right_side = complex_noise(random, grid.equations.size)
        np.testing.assert_allclose(matrix @ factors.solve(right_side), right_side, atol=1e-8)


def test_a_singular_matrix_is_a_flow_that_does_not_converge():
    with pytest.raises(ConvergenceError, match="singular"):
        Factors(sp.csc_array(np.ones((2, 2), dtype=complex)))
