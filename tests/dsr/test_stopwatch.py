from numba import njit

from tieline.dsr.stopwatch import Stopwatch


def test_compiling_does_not_use_up_the_time_limit(monkeypatch):
    with Stopwatch(limit_s=10) as stopwatch:
        njit(lambda: 0)()
        monkeypatch.setattr(Stopwatch, "seconds", 10.001)
        assert not stopwatch.out_of_time()
        monkeypatch.setattr(Stopwatch, "seconds", 1000)
        assert stopwatch.out_of_time()
