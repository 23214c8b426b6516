"""`tieline flow`: the AC power flow of one state."""

from datetime import timedelta
from typing import Any

from tieline.cli import options
from tieline.cli.table_options import At, Forecast, forecast_and_time, with_table_options
from tieline.formats.forecast.options import TableOptions

_LOWEST_SHOWN = 10


@with_table_options
def flow(
    network: options.Model,
    *,
    overlay: options.Overlay = None,
    opened: options.Opened = None,
    closed: options.Closed = None,
    vmin: options.Vmin = None,
    vmax: options.Vmax = None,
    ignore_ratings: options.IgnoreRatings = False,
    forecast: Forecast = None,
    at: At = None,
    table: TableOptions,
    json: options.Json = False,
) -> None:
    """Solve the AC power flow, as the model stands or with switches moved."""
    import numpy as np

    from tieline.cli.printing import print_states, print_violations
    from tieline.cli.terminal import note, print_json, say, working
    from tieline.grid.compiled import compile_grid
    from tieline.grid.flow import solve_flow
    from tieline.grid.limits import Limits
    from tieline.planning.inputs.forecast import line_up
    from tieline.planning.switching.figures import describe
    from tieline.web.wording import counted, some_of

    settings = options.settings_from((), vmin=vmin, vmax=vmax, ignore_ratings=ignore_ratings)
    model = options.read_model(network, overlay)
    positions = options.switch_positions(model, opened, closed)
    points, time = forecast_and_time(model, settings, forecast, at, table)
    outlook = line_up(model, points, time, timedelta(0), timedelta(hours=settings.forecast_hold_hours))
    for warning in (*outlook.warnings, *model.notes):
        note(f"Warning: {warning}")
    with working("Solving the power flow"):
        grid = compile_grid(outlook.network)
        is_closed = np.array(
            [positions.get(k, branch.closed) for k, branch in enumerate(model.branches)], bool
        )
        solved = solve_flow(grid, is_closed, outlook.periods[0].powers)
    state = describe(solved, Limits.of(grid, vmin, vmax, ignore_ratings))

    monitored = zip(
        grid.monitored.ports.bus,
        grid.monitored.phase_names,
        solved.monitored_pu.round(8).tolist(),
        strict=True,
    )
    readings = [{"bus": model.buses[bus].id, "phase": phase, "pu": pu} for bus, phase, pu in monitored]
    voltages = [reading for reading in readings if not np.isnan(reading["pu"])]
    dead = list(dict.fromkeys(reading["bus"] for reading in readings if np.isnan(reading["pu"])))
    if json:
        print_json(state.model_dump() | {"voltages": voltages, "dead_buses": dead})
        return
    loops = grid.topology.loop_count(is_closed)
    open_names = [b.id for b, shut in zip(model.branches, is_closed, strict=True) if b.switch and not shut]
    say(f"{model.name}: {'meshed, with ' + counted(loops, 'loop') if loops else 'radial'}.", "bold")
    say(f"Open switches: {some_of(open_names, 30)}")
    print_states({"Flow": state})
    if dead:
        say(
            f"{counted(len(dead), 'bus', 'buses')} with a phase that has no supply: {some_of(dead, 20)}",
            "yellow",
        )
    print_violations(state, "in this state")
    _print_lowest(voltages, model.balanced)


def _print_lowest(voltages: list[dict[str, Any]], balanced: bool) -> None:
    from tieline.cli.terminal import say, show, table

    lowest = sorted(voltages, key=lambda reading: reading["pu"])[:_LOWEST_SHOWN]
    rows = [
        (reading["bus"], "abc" if balanced else reading["phase"], f"{reading['pu']:.4f}")
        for reading in lowest
    ]
    say("The lowest voltages (--json lists all):")
    show(table(("Bus", "Phase", "pu"), rows, left=2))
