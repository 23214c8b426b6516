"""The daemon while things around it break."""

import os
import resource
import signal

import pytest

from tests.benchmarks.kills import ordeal
from tests.daemon.harness import Daemon, descendants, is_alive
from tests.daemon.servers import Mosquitto, wait_until

NETWORKS = [{"id": name, "model": "baran33", "every": "1d"} for name in ("north", "south")]


def stored_forecasts(daemon):
    return daemon.sql("SELECT count(*) FROM forecasts")[0][0]


def freeze_idle_workers(daemon):
    """Both of them: the one that is configured, and the one kept for outages."""
    wait_until(lambda: daemon.metric("tieline_running_runs") == 0 and len(daemon.worker_pids()) == 2)
    daemon.signal_workers(signal.SIGSTOP)


@pytest.mark.parametrize("external", [False, True], ids=["embedded and SQLite", "Mosquitto and PostgreSQL"])
def test_through_kills_each_message_is_stored_once_and_each_outage_answered(external, tmp_path, request):
    postgres = request.getfixturevalue("postgres") if external else None
    tally = ordeal(tmp_path, postgres, messages=600, kills=2)
    assert (tally.lost, tally.doubled, tally.unanswered, tally.unpublished) == (0, 0, 0, 0)
    assert tally.outages > 0


class TestOnItsOwn:
    @pytest.fixture(scope="class")
    @staticmethod
    def daemon(tmp_path_factory):
        networks = [*NETWORKS, {"id": "hasty", "model": "baran33", "every": "1d", "time_limit_s": 1}]
        with Daemon(
            tmp_path_factory.mktemp("alone"), networks, runs={"workers": 1, "grace": "3s"}
        ) as running:
            yield running

    def test_a_dead_embedded_broker_is_restarted(self, daemon):
        os.kill(daemon.broker_pid(), signal.SIGKILL)
        wait_until(lambda: daemon.metric("tieline_broker_restarts_total") == 1)
        with daemon.client() as client:
            client.outage("north", "9-10")
            assert client.advice("north", trigger="outage")["status"] == "switch"

    def test_with_the_disk_full_it_says_so_and_later_stores_what_came_meanwhile(self, daemon):
        with daemon.client() as client:
            unlimited = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
            resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (1, unlimited[1]))
            client.forecast("south", "load", {"p_kw": 2000})
            daemon.wait_for_problems(lambda said: "database.forecasts" in said)
            assert (daemon.metric("tieline_database_up"), daemon.get("/healthz")[0]) == (0, 200)
            assert stored_forecasts(daemon) == 0
            resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, unlimited)
            daemon.wait_for_problems(lambda said: not said)
            wait_until(lambda: stored_forecasts(daemon) == 1)

    def test_a_hung_run_ends_in_the_isolation_and_costs_other_networks_nothing(self, daemon):
        with daemon.client() as client:
            client.outage("north", "9-10", "cleared")
            client.advice("north", lambda advice: not advice["inputs"]["faults"], trigger="outage")
            freeze_idle_workers(daemon)
            client.outage("hasty", "3-4")
            advice = client.advice("hasty", trigger="outage")
            daemon.signal_workers(signal.SIGCONT)
            assert (advice["status"], "3-4" in advice["open_switches"]) == ("switch", True)
            assert daemon.metric("tieline_worker_failures_total", cause="timeout") >= 1
            assert daemon.metric("tieline_runs_total", network="north", status="failed") == 0

    def test_a_result_overtaken_by_a_switch_report_is_not_published(self, daemon):
        with daemon.client() as client:
            freeze_idle_workers(daemon)
            client.outage("north", "7-8")
            wait_until(lambda: daemon.metric("tieline_running_runs"))
            client.switch("north", "21-8", "open", locked=True)
            daemon.wait_for_messages(1, network="north", kind="switch")
            daemon.signal_workers(signal.SIGCONT)
            advice = client.advice("north", lambda advice: advice["inputs"]["faults"] == ["7-8"])
            assert "21-8" in advice["open_switches"]

    def test_an_outage_is_answered_though_its_worker_is_killed(self, daemon):
        """Comes after the tests that freeze workers, since an idle one is replaced only for its next run."""
        with daemon.client() as client:
            freeze_idle_workers(daemon)
            client.outage("south", "9-10")
            wait_until(lambda: daemon.metric("tieline_running_runs"))
            daemon.signal_workers(signal.SIGKILL)
            assert client.advice("south", trigger="outage")["after"]["unserved_kw"] == 0

    def test_a_second_daemon_on_the_same_files_is_refused(self, daemon):
        second = daemon.run("run")
        assert (second.returncode, second.stderr.count("\n")) == (1, 1)
        assert "another daemon is using" in second.stderr

    def test_nothing_outlives_a_killed_daemon(self, daemon):
        children = descendants(daemon.process.pid)
        assert len(children) >= 3
        daemon.kill()
        wait_until(lambda: not any(map(is_alive, children)))


def test_it_waits_out_an_absent_broker_and_database_and_loses_nothing(postgres, tmp_path):
    with Mosquitto() as broker:
        sections = {
            "broker": {"url": broker.url},
            "database": {"url": postgres.new_database(), "lease": "3s"},
        }
        with Daemon(tmp_path, NETWORKS, **sections) as daemon, daemon.client(client_id="desk") as client:
            postgres.stop(signal.SIGQUIT)
            try:
                client.outage("north", "9-10")
                said = daemon.wait_for_problems(lambda said: "database" in said and "lease: lost" in said)
                assert daemon.metric("tieline_database_up") == 0
                assert daemon.get("/")[0] == 503
                client.next("status", state="offline")
                client.forecast("north", "load", {"p_kw": 2000})
                broker.stop()
            finally:
                postgres.start()
            said += daemon.wait_for_problems(lambda said: "cannot connect" in said and "database" not in said)
            wait_until(
                lambda: daemon.metric("tieline_database_up") and daemon.metric("tieline_outbox_messages")
            )
            assert daemon.metric("tieline_broker_up") == 0

            broker.start()
            assert client.advice("north", trigger="outage")["inputs"]["faults"] == ["9-10"]
            wait_until(
                lambda: daemon.metric("tieline_outbox_messages") == 0 and stored_forecasts(daemon) == 1
            )
            assert "word" not in (said + daemon.log()).replace("password", "")
