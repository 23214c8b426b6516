"""A model file's power flow, here and in the tool that it comes from."""

from pathlib import Path

from tieline.errors import TielineError
from tieline.formats.agreement import Comparison, compare
from tieline.formats.read import model_path, read_beside_its_tool
from tieline.formats.reference import Reading
from tieline.grid.flow.compiled import compile_grid
from tieline.grid.flow.exact import solve_flow


def compare_with_source(name_or_path: str | Path, hour: float | None = None) -> Comparison | None:
    """Solve the model as given, here and in its own tool. None for a format that has no tool to run.

    A model with shapes is solved at `hour`, or else at its peak. Raises `TielineError` if either finds no
    solution, or if the tool is not installed.
    """
    return comparison_of(read_beside_its_tool(model_path(name_or_path), hour))


def comparison_of(reading: Reading) -> Comparison | None:
    if reading.failure or reading.missing_tool:
        raise TielineError(reading.failure or reading.missing_tool)
    if reading.reference is None:
        return None
    return compare(solve_flow(compile_grid(reading.network)), reading.reference)
