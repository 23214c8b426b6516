"""Places for the nodes of a graph: from coordinates where there are some, else as a one-line diagram."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, laplacian
from scipy.sparse.linalg import spsolve

from tieline.grid.arrays import Floats, Ints
from tieline.grid.model.topology import components


def adjacency(count: int, ends: Ints) -> sp.csr_array:
    one_way = sp.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count))
    return one_way + one_way.T


def fill_in(xy: Floats, ends: Ints) -> Floats:
    """Put each node that has no coordinates (NaN) at the mean of its neighbours."""
    missing = np.isnan(xy).any(axis=1)
    if not missing.any():
        return xy
    springs = sp.csr_array(laplacian(adjacency(len(xy), ends)))[missing]
    # A slight pull to the corner gives a place to an island with no coordinates at all.
    pull = 1e-9
    forces = pull * xy[~missing].min(axis=0) - springs[:, ~missing] @ xy[~missing]
    filled = xy.copy()
    filled[missing] = spsolve(sp.csc_array(springs[:, missing] + pull * sp.eye_array(missing.sum())), forces)
    return filled


def spanning_forest(count: int, ends: Ints, roots: Ints) -> tuple[Ints, Ints]:
    """Each node's parent (-1 for a root), and an order with parents first. An island gets its own root."""
    label = components(count, ends[:, 0], ends[:, 1])
    firsts = np.unique(label, return_index=True)[1]
    tops = np.concatenate([roots, firsts[~np.isin(label[firsts], label[roots])]])
    hung = np.vstack([ends, np.column_stack([np.full(len(tops), count), tops])])
    order, parent = breadth_first_order(adjacency(count + 1, hung), count)
    return np.where(parent == count, -1, parent)[:count], order[1:]


def depths(parent: Ints, order: Ints) -> Ints:
    depth = np.zeros(len(parent) + 1, dtype=np.int64)
    depth[-1] = -1
    for node in order:
        depth[node] = depth[parent[node]] + 1
    return depth[:-1]


def one_line(parent: Ints, order: Ints) -> Floats:
    """Columns and rows for a forest. The longest path runs straight on, and each lateral has a row beside it.

    Laterals are laid from the far end back, each just outside all that it passes, so none crosses another.
    """
    column = depths(parent, order)
    reach = column.copy()
    for node in order[::-1]:
        if parent[node] >= 0:
            reach[parent[node]] = max(reach[parent[node]], reach[node])
    children: list[list[int]] = [[] for _ in range(len(parent) + 1)]
    for node in sorted(order.tolist(), key=lambda node: -reach[node]):
        children[parent[node]].append(node)

    row = np.zeros(len(parent))
    floor = 0.0
    for root in sorted(children[-1]):
        tree = _lay_tree(root, children, column, reach, row)
        row[tree] += floor - row[tree].max()
        floor = row[tree].min() - 1
    return np.column_stack([column, row])


def _lay_tree(root: int, children: list[list[int]], column: Ints, reach: Ints, row: Floats) -> list[int]:
    """Set the rows of one tree about its trunk at 0, and return its nodes."""
    outermost = {side: np.zeros(reach[root] + 1) for side in (-1, 1)}
    nodes: list[int] = []
    # Each entry is the first node of a path, and its side of the trunk: 0 while there is a choice.
    waiting = [(root, 0)]
    while waiting:
        first, side = waiting.pop()
        level = 0.0
        if first != root:
            span = slice(column[first] - 1, reach[first] + 1)
            side = side or min(outermost, key=lambda choice: outermost[choice][span].max())
            level = outermost[side][span].max() + 1
            outermost[side][span] = level
        path = [first]
        while children[path[-1]]:
            onward, *laterals = children[path[-1]]
            waiting += [(lateral, side) for lateral in reversed(laterals)]
            path.append(onward)
        row[path] = side * level
        nodes += path
    return nodes
