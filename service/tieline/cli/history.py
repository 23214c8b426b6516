"""`tieline history` and `tieline replay`: past runs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from tieline.cli import options
from tieline.cli.run import ConfigFile, one_core_a_run
from tieline.errors import InputError, UnknownNameError

if TYPE_CHECKING:
    from tieline.store.history import History

# Another processor, or another build of a library, can move the last digits.
_TOLERANCE = 2e-4


def history(
    network: Annotated[
        str | None, Argument(metavar="[NETWORK]", help="A network's id. Default: all.")
    ] = None,
    config: ConfigFile = None,
    limit: Annotated[int, Option(min=1, max=10**9, metavar="N", help="How many, from the newest.")] = 20,
    rejected: Annotated[bool, Option("--rejected", help="List rejected messages instead.")] = False,
    events: Annotated[bool, Option("--events", help="List the reports instead, with who made each.")] = False,
    json: options.Json = False,
) -> None:
    """List past runs, newest first."""
    if rejected and network:
        raise InputError("--rejected lists the messages of all networks: name none")
    if rejected and events:
        raise InputError("give --rejected or --events, not both")
    with _opened(config) as stored:
        if rejected:
            _list_rejections(stored, limit, json)
        else:
            (_list_events if events else _list_runs)(stored, _network_id(stored, network), limit, json)


def replay(
    run_id: Annotated[str, Argument(metavar="ID", help="A recommendation's id, as `history` lists it.")],
    config: ConfigFile = None,
    json: options.Json = False,
) -> None:
    """Plan a stored run again from all that it knew. Exit status 1 means that the answer differs."""
    one_core_a_run()

    from tieline.cli.printing import print_recommendation
    from tieline.cli.terminal import note, print_json, say, working

    run_id = run_id.strip().lower()
    with _opened(config) as stored:
        then, snapshot = stored.run(run_id), stored.snapshot(run_id)
    if then is None or snapshot is None:
        raise InputError(f"no run has the id {run_id!r}: `tieline history` lists those that are kept")
    if then.withdrawn:
        raise InputError(f"{run_id} is no run of its own: it withdrew the steps of {then.withdrawn}")
    with working("Planning"):
        from tieline.planning.plan import plan

        now = plan(snapshot)
    # A field that an earlier release did not store cannot differ.
    old = then.model_dump(mode="json", exclude={"solver"}, exclude_unset=True)
    new = now.model_dump(mode="json")
    differences = list(_differences(old, new))
    if json:
        print_json(now.model_dump(mode="json"))
    else:
        print_recommendation(now)
    tell = note if json else say
    if not differences:
        tell(f"The answer is the same as that of {then.created_at:%Y-%m-%d %H:%M:%S} UTC.")
        return
    cause = " (a time limit cut the search short)" if then.solver.cut_short or now.solver.cut_short else ""
    tell(f"The answer differs from the stored one{cause}:")
    for difference in differences[:10]:
        tell(f"  {difference}")
    raise Exit(1)


@contextmanager
def _opened(config: Path | None) -> Iterator[History]:
    from tieline.daemon.config.endpoints import current_database
    from tieline.daemon.config.file import load_config
    from tieline.store.history import History

    with current_database(load_config(config)) as database:
        yield History(database)


def _network_id(stored: History, network: str | None) -> str | None:
    ids = {name.casefold(): name for name in stored.network_ids()}
    if network is not None and network.casefold() not in ids:
        raise UnknownNameError.among("network", network, ids.values())
    return network and ids[network.casefold()]


def _list_events(stored: History, network: str | None, limit: int, json: bool) -> None:
    from tieline.cli.terminal import print_json, say, show, table

    reports = stored.events(network, limit)
    if json:
        print_json([report.as_message() for report in reports])
    elif reports:
        rows = [
            (f"{each.time:%Y-%m-%d %H:%M:%S}", each.network, each.in_words(), each.by or "")
            for each in reports
        ]
        show(table(("Time (UTC)", "Network", "Report", "By"), rows, left=4))
    else:
        say("Nothing has been reported yet.")


def _list_runs(stored: History, network: str | None, limit: int, json: bool) -> None:
    from tieline.cli.terminal import print_json, say, show, table
    from tieline.web.wording import figure

    runs = stored.runs(network, limit)
    rows = [
        (
            *(run.id, f"{run.created_at:%Y-%m-%d %H:%M:%S}", run.network, run.trigger, run.status),
            str(len(run.steps)),
            *(figure(state.loss_kw if state else None, 1) for state in (run.before, run.after)),
            figure(run.after.unserved_kw if run.after else None, 1),
        )
        for run in runs
    ]
    headings = (
        "ID",
        "Time (UTC)",
        "Network",
        "Trigger",
        "Status",
        "Steps",
        "Loss kW",
        "Advised",
        "Unserved kW",
    )
    if json:
        print_json([run.model_dump(mode="json") for run in runs])
    elif runs:
        show(table(headings, rows, left=5))
    else:
        say("No runs yet.")


def _list_rejections(stored: History, limit: int, json: bool) -> None:
    from tieline.cli.terminal import print_json, say, show, table

    rejections = stored.rejections(limit)
    if json:
        print_json(
            [{"received_at": time.isoformat(), **rejection.model_dump()} for time, rejection in rejections]
        )
    elif rejections:
        rows = [
            (f"{time:%Y-%m-%d %H:%M:%S}", r.topic, r.message_id or "", r.reason) for time, r in rejections
        ]
        show(table(("Time (UTC)", "Topic", "Message", "Reason"), rows, left=4))
    else:
        say("No message has been rejected.")


def _differences(then: Any, now: Any, place: str = "") -> Iterator[str]:
    if isinstance(then, dict) and isinstance(now, dict):
        for key in then:
            yield from _differences(then[key], now[key], f"{place}.{key}".lstrip("."))
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for position, pair in enumerate(zip(then, now, strict=True)):
            yield from _differences(pair[0], pair[1], f"{place}[{position}]")
    elif then != now and not (type(then) is type(now) is float and abs(then - now) <= _TOLERANCE):
        yield f"{place}: was {then!r:.100}, is {now!r:.100}"
