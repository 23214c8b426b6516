"""`tieline demo`: the real daemon on a bundled feeder, with a client that plays the operator."""

import sys
from typing import Annotated

from typer import Option

from tieline.cli.run import one_core_a_run, stop_on_signals


def demo(
    once: Annotated[bool, Option("--once", help="End after one fault has come and gone.")] = False,
) -> None:
    """Watch the daemon advise on a bundled feeder, fed with simulated forecasts and faults."""
    one_core_a_run()
    stop = stop_on_signals()

    from tieline.daemon.config.keys import Config, LogConfig
    from tieline.daemon.workers.fork_server import start_fork_server

    # While it warms up, the fork server logs nothing but what it compiles.
    start_fork_server(LogConfig(level="info" if sys.stderr.isatty() else "warning", format="text"))

    from concurrent.futures import ThreadPoolExecutor
    from contextlib import suppress
    from tempfile import TemporaryDirectory

    from tieline.cli.demo_operator import NETWORK, Operator, StoppedError
    from tieline.cli.terminal import say, working
    from tieline.daemon.broker.link import BrokerError, Link
    from tieline.daemon.monitoring.logs import start_logging
    from tieline.daemon.service import Service

    with TemporaryDirectory(prefix="tieline-demo-") as folder, ThreadPoolExecutor(1) as background:
        config = Config.model_validate(
            {
                "data_dir": folder,
                "broker": {"listen": "127.0.0.1:0"},
                "http": {"listen": "127.0.0.1:0"},
                "runs": {"workers": 1},
                "log": {"level": "warning", "format": "text"},
                "networks": [
                    {"id": NETWORK, "model": NETWORK, "every": "2s" if once else "10s", "indicator_wait_s": 1}
                ],
            }
        )
        start_logging(config.log)
        with working("Starting the daemon"):
            service = Service(config)
        running = background.submit(service.run, stop)
        running.add_done_callback(lambda _: stop.set())
        try:
            addresses = service.addresses()
            say(f"The daemon is advising on the 33-bus feeder. Its broker is {addresses['broker']}")
            say("If the solver has not been compiled yet, the first advice takes a minute or two.", "dim")
            if not once:
                say(f"Its page is {addresses['page']}  (Ctrl-C ends the demo)", "bold")
            with suppress(StoppedError), Link(service.endpoint()) as link:
                Operator(link, stop, once).play()
        except BrokerError:
            if not stop.is_set():
                raise
        finally:
            stop.set()
        running.result()
