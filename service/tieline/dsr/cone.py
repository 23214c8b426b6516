"""Calling the cone solver."""

import warnings

import cvxpy as cp

from tieline.errors import SolverError


def solve_cone_program(problem: cp.Problem, tolerance: float, refine: bool = True) -> None:
    """Solve to the tolerance or nearly so, or raise `SolverError`."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(
                cp.CLARABEL,
                ignore_dpp=True,
                tol_gap_rel=tolerance,
                tol_gap_abs=tolerance,
                tol_feas=tolerance,
                iterative_refinement_enable=refine,
                max_threads=1,
            )
    except cp.SolverError as error:
        raise SolverError("the cone solver failed") from error
    # cvxpy also offers a solution when the solver only ran out of iterations.
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverError(f"the cone solver ended with status {problem.status}")
