"""`tieline send`: publish a forecast, a switch report or an outage."""

from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option, Typer

from tieline.cli.run import ConfigFile
from tieline.cli.table_options import with_table_options
from tieline.errors import InputError
from tieline.formats.forecast.options import TableOptions

app = Typer(no_args_is_help=True, help="Send a message to the daemon's broker.")

NetworkId = Annotated[
    str | None, Option("--network", metavar="ID", help="Default: the configuration's only network.")
]
Broker = Annotated[
    str | None, Option(metavar="URL", help="mqtt:// or mqtts://HOST[:PORT]. Default: the configuration's.")
]
MessageId = Annotated[str | None, Option("--id", metavar="ID", help="Makes sending it again harmless.")]
Time = Annotated[str | None, Option("--time", metavar="TIME", help="ISO 8601 with a zone. Default: now.")]


def _forecast_command(command: Literal["load", "dg"], summary: str) -> None:
    def forecast(
        file: Annotated[Path | None, Argument(metavar="[FILE]", help="A CSV or Excel table.")] = None,
        p_kw: Annotated[float | None, Option(metavar="KW", help="One value, instead of a table.")] = None,
        q_kvar: Annotated[
            float | None, Option(metavar="KVAR", help="Default: the nominal power factor.")
        ] = None,
        bus: Annotated[str | None, Option(metavar="NAME", help="Default: the network's total.")] = None,
        phase: Annotated[str | None, Option(metavar="A|B|C", help="Default: the sum of all.")] = None,
        element: Annotated[str | None, Option(metavar="NAME", help="A load or a generator.")] = None,
        time: Time = None,
        network: NetworkId = None,
        config: ConfigFile = None,
        broker: Broker = None,
        message_id: MessageId = None,
        *,
        kind: Annotated[Literal["load", "dg"], Option(hidden=True)] = command,
        table: TableOptions,
    ) -> None:
        from dataclasses import replace

        from tieline.cli.sender import Sender, now

        point = _given(p_kw=p_kw, q_kvar=q_kvar, bus=bus, phase=phase, element=element, time=time)
        if file and point:
            raise InputError(f"give a table or --{next(iter(point)).replace('_', '-')}, not both")
        if not file and p_kw is None:
            raise InputError("give a table, or one value with --p-kw")
        sender = Sender(config, network, broker)
        if file:
            sender.send_table(file, replace(table, kind=kind), message_id)
        else:
            sender.send([(kind, _given(id=message_id, issued_at=now(), points=[{"time": now(), **point}]))])

    app.command(command, help=summary)(with_table_options(forecast))


_forecast_command("load", "Send a load forecast: a table, or one value.")
_forecast_command("dg", "Send a forecast of distributed generation: a table, or one value.")


@app.command()
def switch(
    name: Annotated[str, Argument(metavar="SWITCH", help="Its name in the model, or in SCADA.")],
    state: Annotated[str, Argument(metavar="STATE", help="open, closed or unknown.")],
    locked: Annotated[bool, Option("--locked", help="It must not be operated.")] = False,
    time: Time = None,
    network: NetworkId = None,
    config: ConfigFile = None,
    broker: Broker = None,
    message_id: MessageId = None,
) -> None:
    """Report the position of a switch."""
    from tieline.cli.sender import Sender, now

    message = _given(id=message_id, time=time or now(), switch=name, state=state, locked=locked)
    Sender(config, network, broker).send([("switch", message)])


@app.command()
def outage(
    branch: Annotated[str | None, Option(metavar="NAME", help="The faulted branch.")] = None,
    bus: Annotated[str | None, Option(metavar="NAME", help="The faulted bus.")] = None,
    tripped: Annotated[
        list[str] | None, Option(metavar="SWITCH", help="A switch that protection opened. Repeatable.")
    ] = None,
    cleared: Annotated[bool, Option("--cleared", help="The fault has been repaired.")] = False,
    time: Time = None,
    network: NetworkId = None,
    config: ConfigFile = None,
    broker: Broker = None,
    message_id: MessageId = None,
) -> None:
    """Report a fault, or that one has been cleared."""
    from tieline.cli.sender import Sender, now

    state = "cleared" if cleared else "active"
    message = _given(id=message_id, time=time or now(), branch=branch, bus=bus, state=state, tripped=tripped)
    Sender(config, network, broker).send([("outage", message)])


def _given(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
