from tests.benchmarks.takeover import Pair


def test_a_standby_takes_over_from_a_frozen_or_killed_daemon_and_the_woken_one_stays_quiet(
    postgres, tmp_path
):
    with Pair(tmp_path, postgres, lease_s=3) as pair, pair.active.client() as client:
        frozen, standby = pair.active, pair.standby
        assert (standby.metric("tieline_lease_held"), standby.get("/readyz")[0]) == (0, 503)
        client.advice("north")

        # It freezes with an outage on its way to it.
        frozen.freeze()
        client.outage("north", "9-10")
        pair.seconds_to_take_over()
        assert client.advice("north", trigger="outage")["inputs"]["faults"] == ["9-10"]

        frozen.thaw()
        frozen.wait_for_problems(lambda said: "standing by" in said)
        client.outage("north", "9-10", "cleared")
        client.advice("north", lambda advice: not advice["inputs"]["faults"])
        assert (
            frozen.metric("tieline_messages_total")
            == frozen.metric("tieline_runs_total", trigger="outage")
            == 0
        )
        assert (
            len({each["id"] for each in client.all("north/recommendation") if each["trigger"] == "outage"})
            == 2
        )
        assert client.all("status")[-1] == {"state": "online"}

        standby.kill()
        pair.seconds_to_take_over()
        client.outage("north", "3-4")
        client.advice("north", lambda advice: advice["inputs"]["faults"] == ["3-4"], trigger="outage")
