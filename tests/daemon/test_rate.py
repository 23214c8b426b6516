from tieline.daemon.ingest.rate import RateLimit


def passed(limit, count, now_s, sender="a"):
    return [limit.excess(sender, now_s) for _ in range(count)].count(0)


def test_each_sender_gets_its_limit_each_minute():
    limit = RateLimit(10)
    assert [limit.excess("a", 0) for _ in range(12)][-3:] == [0, 1, 2]
    assert (passed(limit, 15, 30, "b"), passed(limit, 15, 59), passed(limit, 15, 61)) == (10, 0, 10)


def test_a_backlog_passes_however_long_it_takes_to_drain():
    limit = RateLimit(10)
    limit.credit(away_s=600, now_s=0)
    assert [passed(limit, 50, now_s) for now_s in (1, 62, 123, 184)] == [50, 50, 30, 10]


def test_an_allowance_that_nobody_needed_lapses():
    limit = RateLimit(10)
    limit.credit(away_s=600, now_s=0)
    assert (passed(limit, 5, 1), passed(limit, 50, 61)) == (5, 10)
