"""The best distinct states that a search has met."""

from typing import NamedTuple

import numpy as np

from tieline.dsr.kernel import UNLIMITED, inner
from tieline.grid.arrays import Bools, Floats, Ints

Rank = tuple[float, float, float]
"""The breach of the bounds, then the unserved worth, then the cost. Lower is better."""


class Pool(NamedTuple):
    """Sorted, with the best first."""

    ranks: Floats
    keys: Floats
    ties: Ints
    refused: Floats
    """The keys of states that are never taken."""


def new_pool(size: int, tie_count: int, refused: Floats) -> Pool:
    return Pool(
        np.full((size, 3), UNLIMITED**2), np.full(size, -1.0), np.zeros((size, tie_count), np.int64), refused
    )


def states_in(pool: Pool, edge_count: int, same_cost: float) -> list[Bools]:
    """As closed edges. States that differ only in where a stretch without load is opened count as one."""
    filled = pool.keys >= 0
    gaps = np.abs(np.diff(pool.ranks[filled], axis=0, prepend=-np.inf))
    ties = pool.ties[filled][(gaps > [0, 0, same_cost]).any(axis=1)]
    states = np.ones((len(ties), edge_count), dtype=bool)
    np.put_along_axis(states, ties, False, axis=1)
    return list(states)


@inner
def rank_at(pool: Pool, place: int) -> Rank:
    return pool.ranks[place, 0], pool.ranks[place, 1], pool.ranks[place, 2]


@inner
def is_among(keys: Floats, key: float) -> bool:
    found = False
    for k in range(len(keys)):
        found |= keys[k] == key
    return found


@inner
def insert(pool: Pool, rank: Rank, key: float, ties: Ints) -> None:
    """Keep a state if it is new, and better than the worst there."""
    place = len(pool.keys) - 1
    if rank >= rank_at(pool, place) or is_among(pool.keys, key) or is_among(pool.refused, key):
        return
    while place and rank < rank_at(pool, place - 1):
        _put(pool, place, rank_at(pool, place - 1), pool.keys[place - 1], pool.ties[place - 1])
        place -= 1
    _put(pool, place, rank, key, ties)


@inner
def _put(pool: Pool, place: int, rank: Rank, key: float, ties: Ints) -> None:
    pool.ranks[place, 0], pool.ranks[place, 1], pool.ranks[place, 2] = rank
    pool.keys[place] = key
    for k in range(len(ties)):
        pool.ties[place, k] = ties[k]
