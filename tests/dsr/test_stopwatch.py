import pytest
from numba import njit

from tests.networks import advise, matpower
from tieline.dsr import stopwatch
from tieline.dsr.exchange import search
from tieline.dsr.exchange.walk import new_walk
from tieline.dsr.stopwatch import Stopwatch


def test_compiling_does_not_use_up_the_time_limit(monkeypatch):
    with Stopwatch(limit_s=10) as watch:
        njit(lambda: 0)()
        monkeypatch.setattr(Stopwatch, "seconds", 10.001)
        assert not watch.out_of_time()
        monkeypatch.setattr(Stopwatch, "seconds", 1000)
        assert watch.out_of_time()


@pytest.mark.parametrize(("name", "faults", "vmin"), [("case136ma", [], 0.9), ("case33bw", ["2-3"], 0.9)])
def test_the_highest_effort_ends_within_the_limit_and_still_serves_the_load(name, faults, vmin, monkeypatch):
    """The clock here counts the search's own work, so that the machine's load plays no part."""
    usual, walks = advise(matpower(name), faults, vmin=vmin), []

    def counted_walk(*arguments):
        walks.append(new_walk(*arguments))
        return walks[-1]

    monkeypatch.setattr(search, "new_walk", counted_walk)
    monkeypatch.setattr(stopwatch, "perf_counter", lambda: sum(int(w.sweep.work[0]) for w in walks) / 40e6)

    advice = advise(matpower(name), faults, vmin=vmin, effort=1000, time_limit_s=1)

    assert (advice.solver.cut_short, advice.solver.seconds <= 1) == (True, True)
    assert advice.after.served_kw >= 0.99 * usual.after.served_kw
