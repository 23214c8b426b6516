"""The daemon's commands: the demo, and what they say when they cannot work."""

import re
import socket
import subprocess
from contextlib import closing

import pytest

from tests.daemon.harness import TIELINE, Daemon
from tests.daemon.servers import PATIENCE_S
from tests.store.rig import Rig, database_at, switch
from tieline.daemon.config.file import load_config
from tieline.daemon.service import Service
from tieline.errors import InputError, TielineError

NORTH = {"id": "north", "model": "baran33"}


def test_the_demo_plays_a_shift_from_a_trip_with_no_place_to_the_way_back(tmp_path):
    command = [TIELINE, "demo", "--once"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=4 * PATIENCE_S)
    assert (result.returncode, result.stderr) == (0, "")
    _, scheduled, tripped, located, tagged, repaired, *later = result.stdout.split("advice on tieline/v1/")
    assert ("HOLD" in tripped, "Danger" in tripped, "Faulted: 3-4" in located) == (True, True, True)
    orders = scheduled, located, tagged, repaired, *later
    assert all("SWITCH" in part and "Danger" not in part for part in orders)
    assert re.search(r"on 3-4 is placed.*repairs", located, re.DOTALL)
    assert re.search(r"3-4 +tagged.*on 3-4 is removed", tagged, re.DOTALL)
    assert not re.search(r"close +3-4", tagged)
    assert re.search(r"close +3-4", repaired)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("section", ["broker", "http"])
def test_a_port_in_use_is_named_with_its_key(tmp_path, section):
    daemon = Daemon(tmp_path, [NORTH])
    port = daemon.broker_port if section == "broker" else daemon.http_port
    cause = rf"{port} \({section}.listen\): Address already in use"
    with socket.create_server(("127.0.0.1", port)), pytest.raises(TielineError, match=cause) as refusal:
        Service(load_config(daemon.config))
    assert not isinstance(refusal.value, InputError)


def test_a_malformed_model_is_bad_input_to_the_daemon(tmp_path):
    (tmp_path / "broken.toml").write_text("lines = [")
    with pytest.raises(InputError, match=r"broken\.toml: not valid TOML"):
        Service(load_config(Daemon(tmp_path, [NORTH | {"model": "broken.toml"}]).config))


@pytest.mark.parametrize(
    ("network", "arguments", "status", "cause"),
    [
        (NORTH, ("check", "--config", "absent.toml"), 2, "absent.toml: no such file"),
        (NORTH | {"model": "absent.m"}, ("check",), 2, "absent.m: no such file"),
        (NORTH | {"evry": "1m"}, ("check",), 2, "unknown key 'evry'"),
        (NORTH, ("history",), 1, "no database at"),
        (NORTH, ("send", "switch", "7-8", "open"), 1, "cannot connect"),
        (NORTH, ("send", "switch", "7-8", "ajar"), 2, "state: it should be"),
        (NORTH, ("send", "outage"), 2, "either a branch or a bus"),
        (NORTH, ("send", "load"), 2, "give a table, or one value"),
        (NORTH, ("send", "load", "--p-kw", "1", "--network", "nort"), 2, "did you mean 'north'"),
    ],
)
def test_a_command_that_cannot_work_says_why_in_one_line(
    tmp_path, tieline, network, arguments, status, cause
):
    outcome = tieline(Daemon(tmp_path, [network]), *arguments)
    assert (outcome.status, outcome.err.count("\n")) == (status, 1), outcome.err
    assert cause in outcome.err


def test_db_upgrade_makes_a_database_that_history_can_read(tmp_path, tieline):
    daemon = Daemon(tmp_path, [NORTH])
    assert "went from empty to" in tieline(daemon, "db", "upgrade").out
    assert "is already at" in tieline(daemon, "db", "upgrade").out
    assert tieline(daemon, "history", "--json").document == []
    assert tieline(daemon, "replay", "abc").status == 2


def test_replay_says_where_the_answer_differs(tmp_path, tieline):
    with closing(database_at(f"sqlite:///{tmp_path}/var/tieline.db")) as database:
        store = Rig(database)
        store.receive(switch(0, "7-8", "closed"))
        run_id = store.run()
    outcome = tieline(Daemon(tmp_path, [NORTH]), "replay", run_id)
    assert outcome.status == 1
    assert "status: was 'hold', is 'switch'" in outcome.out
