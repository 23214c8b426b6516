"""Checking a configuration: all that the daemon reads at its start, with no server contacted."""

from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from tieline.cli.terminal import say, show, table, working
from tieline.daemon.config.catalog import Catalog
from tieline.daemon.config.endpoints import broker_endpoint, open_database
from tieline.daemon.config.file import find_config, load_config
from tieline.daemon.config.keys import NetworkConfig
from tieline.daemon.runs.schedule import next_run


def check_config(path: Path | None) -> None:
    config = load_config(path)
    broker, database = broker_endpoint(config.broker), open_database(config)
    for user in config.broker.users:
        user.secret()
    if config.fleet.url:
        from tieline.daemon.workers.fleet import fleet_app

        fleet_app(config.fleet)
    with working("Reading the models"):
        catalog = Catalog(config.networks)

    say(f"{find_config(path)} is valid.", "bold")
    parts = [
        ("Broker", str(broker) if config.broker.url else f"embedded, on {config.broker.listen}"),
        ("Database", database.name),
        ("Page and metrics", f"http://{config.http.listen}/"),
        (
            "Runs",
            f"{config.runs.workers} at once, on {'Celery workers' if config.fleet.url else 'this machine'}",
        ),
    ]
    show(table(("", ""), parts, left=2))
    rows = []
    for entry in config.networks:
        network = catalog.model(entry.id).network
        switches = sum(branch.switch is not None for branch in network.branches)
        rows.append(
            (entry.id, Path(entry.model).name, _schedule(entry), str(len(network.buses)), str(switches))
        )
    show(table(("Network", "Model", "Schedule", "Buses", "Switches"), rows, left=3))


def _schedule(network: NetworkConfig) -> str:
    if network.cron is None:
        seconds = network.every.total_seconds()
        unit, size = next(
            ((u, s) for u, s in (("d", 86400), ("h", 3600), ("m", 60)) if not seconds % s), ("s", 1)
        )
        return f"every {seconds / size:g}{unit}"
    due = next_run(network, datetime.now(UTC)).astimezone(ZoneInfo(network.zone))
    return f"{network.cron}, next {due:%a %Y-%m-%d %H:%M} {network.zone}"
