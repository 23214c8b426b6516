"""The real daemon, from message to advice. Tests share one daemon, and each has a network of its own."""

import json
import tomllib
from datetime import datetime, timedelta

import pytest

from tests.daemon.harness import Daemon, closings, codes, descendants, is_alive, stamp
from tests.daemon.servers import wait_until
from tieline.bundled import NETWORKS_DIR

BARAN = (NETWORKS_DIR / "baran33.toml").read_text()
WAIT = timedelta(seconds=2)


def spur(bus):
    return (
        'base_kv = 11\nsources = [{ bus = "s" }]\n'
        f'lines = [{{ from = "s", to = "{bus}", r_ohm = 1, x_ohm = 1, switch = "closed" }}]\n'
    )


def swept_loss_kw(load_factor, solar_bus, solar_kw):
    """The feeder as given, by a backward and forward sweep that shares nothing with Tieline."""
    feeder = tomllib.loads(BARAN)
    lines = [
        (n["from"], n["to"], complex(n["r_ohm"], n["x_ohm"]))
        for n in feeder["lines"]
        if n["switch"] == "closed"
    ]
    power = {
        load["bus"]: 1e3 * load_factor * complex(load["p_kw"], load["q_kvar"]) for load in feeder["loads"]
    }
    power[solar_bus] -= 1e3 * solar_kw
    volts = dict.fromkeys(range(1, 34), 12660.0)
    for _ in range(30):
        current = {bus: (power.get(bus, 0) / volts[bus]).conjugate() for bus in volts}
        for start, end, _ in reversed(lines):
            current[start] += current[end]
        for start, end, impedance in lines:
            volts[end] = volts[start] - impedance * current[end]
    return sum(impedance.real * abs(current[end]) ** 2 for _, end, impedance in lines) / 1e3


@pytest.fixture(scope="module")
def daemon(servers, tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    networks = [{"id": name, "model": "baran33"} for name in ("storm", "Noisy", "flooded", "cli", "ranged")]
    networks.append({"id": "north", "model": "baran33", "switching_cost": 0})
    networks.append({"id": "tripped", "model": "baran33", "vmin": 0.9, "indicator_wait_s": WAIT.seconds})
    for name, model in {"edited": BARAN, "kept": BARAN, "held": spur("a"), "stopped": spur("a")}.items():
        (folder / f"{name}.toml").write_text(model)
        networks.append({"id": name, "model": f"{name}.toml"})
    networks = [network | {"every": "1d"} for network in networks]
    with Daemon(folder, networks, limits={"messages_per_minute": 50}, **servers) as running:
        yield running


def test_advice_has_the_figures_of_the_forecast_and_following_it_is_counted(daemon, client):
    nominal = client.advice("north")
    assert (nominal["trigger"], nominal["inputs"]["forecast"]) == ("schedule", "nominal")
    assert nominal["before"]["loss_kw"] == pytest.approx(202.677, abs=0.01)

    issued_at = stamp()
    client.forecast("north", "load", {"p_kw": 0.8 * 3715}, issued_at=stamp(seconds=-5))
    client.forecast("north", "load", {"p_kw": 99}, issued_at=stamp(minutes=-5), id="late")
    client.forecast("north", "dg", {"bus": "18", "p_kw": 300}, issued_at=issued_at)
    daemon.wait_for_messages(3, network="north")
    # A forecast starts no run, and a tag does.
    client.tag("north", "1-2")
    advice = client.advice("north", lambda advice: advice["inputs"]["tags"])
    assert advice["inputs"]["forecast_issued_at"][:19] == issued_at[:19]
    assert (advice["status"], advice["inputs"]["forecast"]) == ("switch", "fresh")
    assert advice["before"]["served_kw"] == pytest.approx(0.8 * 3715)
    assert advice["before"]["loss_kw"] == pytest.approx(swept_loss_kw(0.8, 18, 300), abs=0.01)
    assert daemon.metric("tieline_energy_saved_joules_total", network="north") == 0

    steps = advice["steps"]
    client.follow(advice)
    settled = client.advice("north", lambda a: a["inputs"]["open_switches"] == advice["open_switches"])
    assert settled["status"] == "hold"
    wait_until(lambda: daemon.metric("tieline_energy_saved_joules_total", network="north") > 0)
    wait_until(lambda: daemon.metric("tieline_operations_followed_total", network="north") == len(steps))
    loss_watts = daemon.metric("tieline_loss_watts", network="north", state="now")
    assert loss_watts == pytest.approx(1e3 * advice["after"]["loss_kw"], abs=1)


def test_an_outage_is_answered_at_once_and_so_is_its_end(daemon, client):
    client.outage("storm", "9-10", tripped=["1-2"])
    advice = client.advice("storm", trigger="outage")
    assert "9-10" in advice["open_switches"]
    assert (advice["before"]["served_kw"], advice["after"]["served_kw"]) == (0, pytest.approx(3715))
    assert daemon.metric("tieline_active_outages", network="storm") == 1

    # Nobody followed the advice, so the breaker is still open.
    client.outage("storm", "9-10", "cleared")
    back = client.advice("storm", trigger="outage")
    assert (back["inputs"]["faults"], back["before"]["served_kw"]) == ([], 0)
    assert ("close", "1-2") in [(step["action"], step["switch"]) for step in back["steps"]]


def test_bad_messages_are_answered_kept_and_counted_and_hold_up_nothing(daemon, client):
    client.send("noisy/switch", b"\xff{")
    assert "Invalid JSON" in client.rejection("Noisy")["reason"]
    client.send("Noisy/forecast/load", b" " * (8 * 2**20 + 1))
    assert "over the limit" in client.rejection("Noisy")["reason"]
    client.send("Noisy/forecast/wind", {})
    assert "unknown topic" in client.rejection("Noisy")["reason"]
    client.switch("nowhere", "7-8", "open")
    assert client.rejection("nowhere")["reason"] == "unknown network 'nowhere'"
    client.switch("Noisy", "7-8", "closed", id="future", time=stamp(days=400))
    assert client.rejection("Noisy", message_id="future")["topic"] == "tieline/v1/Noisy/switch"

    time = stamp()
    for _ in range(2):
        client.switch("Noisy", "7-8", "open", time=time)
    daemon.wait_for_messages(5, network="Noisy")
    assert daemon.metric("tieline_messages_total", network="Noisy", outcome="duplicate") == 1
    assert daemon.sql("SELECT element, state FROM events WHERE network = 'Noisy' AND kind = 'switch'") == [
        ("7-8", "open")
    ]
    assert daemon.metric("tieline_messages_total", network="Noisy", outcome="rejected") == 3
    assert daemon.metric("tieline_messages_total", network="nowhere") is None
    assert len(daemon.sql("SELECT * FROM rejections WHERE topic LIKE '%oisy%'")) == 4


def test_a_flood_is_refused_with_one_notice_and_an_outage_still_gets_through(daemon, client):
    for number in range(200):
        client.post(
            "flooded/forecast/load", {"issued_at": stamp(), "points": [{"time": stamp(), "p_kw": number}]}
        )
    client.outage("flooded", "9-10")
    assert client.advice("flooded", trigger="outage")["inputs"]["faults"] == ["9-10"]
    assert "over the limit of 50 a minute" in client.rejection("flooded")["reason"]
    daemon.wait_for_messages(200, network="flooded", kind="load")
    # The flood may straddle two minutes, and the time that the daemon took to start is allowed for.
    assert daemon.metric("tieline_messages_total", network="flooded", outcome="rejected") >= 50
    assert len(client.all("flooded/rejected")) <= 2


def test_a_changed_model_is_reloaded_and_a_broken_one_refused(daemon, client):
    def up_to_date():
        return daemon.metric("tieline_model_up_to_date", network="edited")

    first = client.advice("edited")
    (daemon.folder / "edited.toml").write_text(BARAN[:2000])
    wait_until(lambda: up_to_date() == 0)
    assert "edited.toml: not valid TOML" in daemon.log()
    client.outage("edited", "9-10", "cleared")
    assert client.advice("edited", trigger="outage")["before"] == first["before"]

    (daemon.folder / "edited.toml").write_text(BARAN.replace("base_kv = 12.66", "base_kv = 20"))
    assert client.advice("edited", trigger="schedule")["before"]["loss_kw"] < 100
    wait_until(lambda: up_to_date() == 1)


def lock_and_fault(daemon, client, network):
    client.switch(network, "s-a", "open", locked=True)
    client.outage(network, "s-a")
    daemon.wait_for_messages(2, network=network)


def assert_the_model_waits_until_they_are_lifted(daemon, client, network):
    def refusals():
        return [line for line in daemon.log().splitlines() if "refused" in line and f'["{network}"]' in line]

    wait_until(lambda: daemon.metric("tieline_model_up_to_date", network=network) == 0)
    client.outage(network, "s-a", "cleared")
    assert client.advice(network, lambda advice: not advice["inputs"]["faults"])["open_switches"] == ["s-a"]
    client.switch(network, "s-a", "open", locked=False)
    wait_until(lambda: daemon.metric("tieline_model_up_to_date", network=network) == 1)
    (refusal,) = refusals()
    assert "the fault at s-a, the lock on s-a" in refusal


def test_a_model_that_would_lose_a_lock_or_a_fault_waits_until_they_are_lifted(daemon, client):
    lock_and_fault(daemon, client, "held")
    client.advice("held", lambda advice: advice["inputs"]["faults"])
    (daemon.folder / "held.toml").write_text(spur("renamed"))
    assert_the_model_waits_until_they_are_lifted(daemon, client, "held")


def test_send_passes_on_the_quantiles_of_a_table(daemon, client, tieline):
    table = daemon.folder / "quantiles.csv"
    table.write_text("bus,P10 (kW),P50 (kW),P90 (kW),P95 (kW)\n18,70,90,130,150\n17,,60,80,90\n")
    assert tieline(daemon, "send", "load", table, "--network", "ranged").status == 0
    daemon.wait_for_messages(1, network="ranged", outcome="stored")
    client.outage("ranged", "9-10")
    advice = client.advice("ranged", trigger="outage")
    told = daemon.snapshot(advice).forecast
    rows = told[["bus", "p10_kw", "p_kw", "p90_kw"]].fillna(-1).to_numpy().tolist()
    assert rows == [["18", 70, 90, 130], ["17", -1, 60, 80]]


def test_send_reaches_the_daemon_and_splits_a_table_that_is_too_large(daemon, client, tieline):
    rows = [f"{stamp(hours=hour - 0.5)},{bus},{10 * bus}" for bus in range(2, 34) for hour in range(3)]
    (daemon.folder / "load.csv").write_text("\n".join(["time,bus,p_kw", *rows]))
    sent = tieline(
        daemon, "send", "load", daemon.folder / "load.csv", "--network", "CLI", LIMITS__POINTS="30"
    )
    assert "Sent 4 messages with 96 points" in sent.out
    tieline(daemon, "send", "dg", "--bus", "18", "--p-kw", "50", "--network", "cli")
    tieline(daemon, "send", "switch", "21-8", "open", "--locked", "--network", "cli")
    daemon.wait_for_messages(6, network="cli", outcome="stored")
    tieline(daemon, "send", "outage", "--branch", "7-8", "--network", "cli")
    advice = client.advice("cli", trigger="outage")
    assert advice["after"]["served_kw"] + advice["after"]["unserved_kw"] == pytest.approx(
        10 * sum(range(2, 34))
    )
    assert "21-8" in advice["open_switches"]

    unknown = tieline(daemon, "send", "switch", "8-7", "open", "--network", "cli")
    assert (unknown.status, unknown.err) == (2, "error: unknown switch '8-7'; did you mean '7-8'?\n")


class TestAfterARestart:
    """Two models have changed while it was stopped, and the other networks have gone."""

    @pytest.fixture(scope="class")
    @staticmethod
    def before(daemon):
        """The last advice for `kept`, and when `tripped` did."""
        with daemon.client() as client:
            lock_and_fault(daemon, client, "stopped")
            client.forecast("kept", "load", {"p_kw": 3000})
            daemon.wait_for_messages(1, network="kept")
            client.outage("kept", "3-4", tripped=["1-2"])
            daemon.wait_for_messages(2, network="kept")
            advice = daemon.settled_advice(client, "kept")
            client.tag("tripped", "18-33")
            # Dated ahead, so that the wait is still on when the daemon is back.
            trip = {"time": stamp(seconds=4)}
            client.trip("tripped", "6-26", **trip)
            for branch, state in {"26-27": "fault", "27-28": "no_fault"}.items():
                client.send("tripped/indicator", trip | {"branch": branch, "state": state})
            daemon.wait_for_messages(4, network="tripped", outcome="stored")
            children = descendants(daemon.process.pid)
            assert daemon.stop() == 0
            wait_until(lambda: not any(map(is_alive, children)), "its children to end")
            client.next("status", state="offline")
        (daemon.folder / "kept.toml").write_text(BARAN.replace("base_kv = 12.66", "base_kv = 15"))
        (daemon.folder / "stopped.toml").write_text(spur("renamed"))
        daemon.settings["networks"] = [
            network
            for network in daemon.settings["networks"]
            if network["id"] in ("kept", "stopped", "tripped")
        ]
        daemon.write_config()
        daemon.start()
        return advice, datetime.fromisoformat(trip["time"])

    def test_reports_and_history_are_there_and_a_run_replays(self, before, daemon, client, tieline):
        last_advice, _ = before
        fresh = daemon.settled_advice(client, "kept")
        assert (fresh["inputs"]["faults"], fresh["inputs"]["forecast"]) == (["3-4"], "fresh")
        assert fresh["after"] != last_advice["after"]
        assert 'network="storm"' not in daemon.get("/metrics")[1]
        assert all(json.loads(line)["event"] for line in daemon.log().splitlines())

        assert tieline(daemon, "history", "kept", "--json").document[:2] == [fresh, last_advice]
        assert last_advice["id"] in tieline(daemon, "history").out
        replayed = tieline(daemon, "replay", last_advice["id"], "--json")
        assert replayed.document | {"solver": None} == last_advice | {"solver": None}
        assert "the same" in replayed.err

    def test_tags_and_the_wait_for_indicators_go_on(self, before, client):
        _, tripped_at = before
        advice = client.advice(
            "tripped", lambda advice: "25-29" in closings(advice) and advice["dark_blocks"]
        )
        assert datetime.fromisoformat(advice["created_at"]) >= tripped_at + WAIT
        assert (advice["inputs"]["locked_switches"], "reports_may_be_lost" in codes(advice)) == (
            ["18-33"],
            False,
        )

    def test_a_model_that_would_lose_a_lock_or_a_fault_waits(self, before, daemon, client):
        client.advice("stopped", lambda advice: advice["inputs"]["faults"])
        assert_the_model_waits_until_they_are_lifted(daemon, client, "stopped")
