import logging
import os
import signal
import subprocess
from contextlib import ExitStack, contextmanager

from tests.benchmarks.storm import celery_worker, storm_on_a_fleet
from tests.daemon.harness import TIELINE, Daemon
from tests.daemon.servers import Redis
from tests.store.rig import advice_for, outage
from tieline.daemon.runs.runner import failed_advice
from tieline.daemon.workers import task
from tieline.daemon.workers.protocol import Reply, Request


@contextmanager
def frozen(server):
    """The system still accepts its connections, and nothing answers on them."""
    server.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        server.process.send_signal(signal.SIGCONT)


def test_every_outage_is_answered_though_one_of_two_celery_workers_is_killed_in_a_run(tmp_path):
    outcome = storm_on_a_fleet(tmp_path, networks=11, outages=10)
    assert outcome.answered == 10
    assert outcome.lost_runs >= 1


def test_a_worker_answers_the_health_check_before_and_after_it_finds_redis(tmp_path):
    worker = Daemon(tmp_path, [])
    with ExitStack() as stack:
        redis, log = Redis("secret"), stack.enter_context((tmp_path / "log").open("w"))
        variables = {"URL": redis.url, "PASSWORD": "secret", "LISTEN": f"127.0.0.1:{worker.http_port}"}
        environment = os.environ | {f"TIELINE_FLEET__{name}": value for name, value in variables.items()}
        command = [TIELINE, "worker", "--processes", "1", "--config", worker.config]
        worker.process = subprocess.Popen(command, env=environment, stderr=log)
        stack.enter_context(worker)
        worker.wait_for_problems(lambda said: "warming up" in said)
        assert worker.get("/healthz")[0] == 200
        stack.enter_context(redis)
        worker.wait_for_problems(lambda said: not said)
        with frozen(redis):
            worker.wait_for_problems(lambda said: "Timeout" in said)
        worker.wait_for_problems(lambda said: not said)
        assert worker.stop() == 0


def test_while_redis_says_nothing_the_daemon_is_not_ready_and_plans_an_outage_itself(tmp_path):
    networks = [{"id": "north", "model": "baran33", "every": "1d"}]
    with Redis("secret") as redis:
        daemon = Daemon(tmp_path, networks, fleet={"url": redis.url, "password": "secret"})
        with celery_worker(daemon), daemon, daemon.client() as client:
            with frozen(redis):
                client.outage("north", "9-10")
                assert "9-10" in client.advice("north", trigger="outage")["open_switches"]
                daemon.wait_for_problems(lambda said: "Redis (fleet.url): Timeout" in said)
            daemon.wait_for_problems(lambda said: not said)
            daemon.signal_workers(signal.SIGSTOP)
            client.outage("north", "9-10", "cleared")
            assert client.advice("north", lambda advice: not advice["inputs"]["faults"])["status"] != "failed"


def test_what_the_planner_logs_in_a_worker_comes_back_with_its_traceback(store, monkeypatch):
    def failing_search(snapshot):
        try:
            raise ZeroDivisionError
        except ZeroDivisionError:
            logging.getLogger("tieline.planning.plan").exception("search failed")
        return advice_for(job), store.facts()

    monkeypatch.setattr(task, "plan_on_facts", failing_search)
    job = store.begin().job
    request = Request(model_digest=job.model_digest, model=store.model.packed, job=job)
    (entry,) = Reply.model_validate_json(task.carry_out(request.model_dump_json())).log
    assert (entry.level, entry.event) == (logging.ERROR, "search failed")
    assert "in failing_search" in entry.details["traceback"]


def test_a_failed_run_still_tells_planned_work_from_a_fault(store):
    store.receive(outage(1, "3-4"), outage(2, "9-10", cause="work"))
    inputs = failed_advice(store.begin().job, "its worker died").inputs
    assert (inputs.faults, inputs.work) == (["3-4", "9-10"], ["9-10"])
