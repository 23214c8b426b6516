from tests.benchmarks.takeover import Pair
from tests.daemon.servers import wait_until


def test_a_standby_takes_over_from_a_frozen_or_killed_daemon_and_the_woken_one_stays_quiet(
    postgres, tmp_path
):
    with Pair(tmp_path, postgres, lease_s=4) as pair, pair.active.client() as client:
        frozen, standby = pair.active, pair.standby
        assert (standby.metric("tieline_lease_held"), standby.get("/readyz")[0]) == (0, 503)
        client.advice("north")

        # It freezes with an outage on its way to it.
        frozen.freeze()
        client.outage("north", "9-10")
        assert pair.seconds_to_take_over() <= 2 * pair.lease_s
        assert client.advice("north", trigger="outage")["inputs"]["faults"] == ["9-10"]

        frozen.thaw()
        frozen.wait_for_problems(lambda said: "standing by" in said)
        client.outage("north", "9-10", "cleared")
        client.advice("north", trigger="outage")
        assert (
            frozen.metric("tieline_messages_total")
            == frozen.metric("tieline_runs_total", trigger="outage")
            == 0
        )
        assert [advice["trigger"] for advice in client.all("north/recommendation")].count("outage") == 2
        assert client.all("status")[-1] == {"state": "online"}

        standby.kill()
        assert pair.seconds_to_take_over() <= 2 * pair.lease_s
        wait_until(lambda: frozen.get("/readyz")[0] == 200)
        client.outage("north", "3-4")
        assert client.advice("north", trigger="outage")["inputs"]["faults"] == ["3-4"]
