from tests.benchmarks.storm import storm_on_a_fleet


def test_every_outage_is_answered_though_one_of_two_celery_workers_is_killed_in_a_run(tmp_path):
    outcome = storm_on_a_fleet(tmp_path, networks=30, outages=30)
    assert outcome.answered == 30
    assert outcome.lost_runs >= 1
