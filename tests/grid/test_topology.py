import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from tieline.grid.model.topology import components


@pytest.mark.parametrize(("vertices", "edges"), [(1, 0), (5, 0), (8, 6), (50, 30), (50, 200), (3000, 2000)])
def test_components_are_numbered_as_scipy_numbers_them(vertices, edges):
    for seed in range(20):
        tails, heads = np.random.default_rng(seed).integers(vertices, size=(2, edges))
        graph = sp.coo_array((np.ones(edges), (tails, heads)), shape=(vertices, vertices))
        assert (components(vertices, tails, heads) == connected_components(graph, directed=False)[1]).all()
