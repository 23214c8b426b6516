"""The LU factors of a network's equations, for solving them many times."""

from collections.abc import Callable

import scipy.sparse as sp
from scipy.sparse.linalg import splu

from tieline.errors import ConvergenceError
from tieline.grid.arrays import Complexes

# Unrolling costs about as much as a dozen solves, and on a small network they take no time anyway.
_SOLVES_BEFORE_UNROLLING = 12
_MIN_UNROLLED_SIZE = 1000


class Factors:
    """Raises `ConvergenceError` if the matrix is singular."""

    def __init__(self, matrix: sp.csc_array) -> None:
        self.matrix = matrix
        try:
            # Feeders are trees: nothing fills in, so SuperLU's dense panels would only cost time.
            self._factors = splu(matrix, relax=1, panel_size=1)
        except RuntimeError as error:
            raise ConvergenceError("the network's equations are singular") from error
        self._substitute: Callable[[Complexes], Complexes] = self._factors.solve
        self._solves = 0

    def solve(self, right_side: Complexes) -> Complexes:
        self._solves += 1
        if self._solves == _SOLVES_BEFORE_UNROLLING + 1 and len(right_side) >= _MIN_UNROLLED_SIZE:
            # Imported here, so that a plain flow does without Numba.
            from tieline.grid.unrolled import Unrolled

            self._substitute = Unrolled(self._factors).solve
        return self._substitute(right_side)
