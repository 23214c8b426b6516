"""The process that local workers are forked from."""

import multiprocessing
import multiprocessing.forkserver
import multiprocessing.resource_tracker
import os
import signal

from tieline.daemon.config.keys import LogConfig

LOG_VARIABLE = "TIELINE_WORKER_LOG"


def start_fork_server(log: LogConfig) -> None:
    """It warms up in the background, while the daemon starts its other parts. A second call does nothing."""
    os.environ[LOG_VARIABLE] = log.model_dump_json()
    multiprocessing.set_forkserver_preload(["tieline.daemon.workers.preload"])
    # Ctrl-C reaches the whole process group, and it is for the daemon to stop its workers.
    multiprocessing.resource_tracker.ensure_running()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    multiprocessing.forkserver.ensure_running()
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
