"""Time and peak memory on generated feeders, which have a tie for every 50 buses. Each size has a process."""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import median

from tests.benchmarks.tables import duration, heading, row, timed
from tests.networks import advise, generated


def measure(bus_count, seeds):
    advise(generated(100, 99), vmin=0.85)
    steps, saved_pct, times = [], [], []
    for seed in seeds:
        advice, seconds = timed(advise, generated(bus_count, seed), vmin=0.85, time_limit_s=3600)
        steps.append(len(advice.steps)), times.append(seconds)
        saved_pct.append(100 * (1 - advice.after.loss_kw / advice.before.loss_kw))
    return (
        median(steps),
        median(saved_pct),
        median(times),
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )


def main(sizes=(100, 1_000, 10_000, 100_000)):
    heading("Buses", "Steps", "Loss saved", "Time", "Growth", "Peak MB", "Growth")
    last = None
    for bus_count in sizes:
        with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
            steps, saved_pct, seconds, peak_mb = pool.submit(
                measure, bus_count, range(5 if bus_count < 100_000 else 1)
            ).result()
        growth = (
            [f"{now / before:.1f}×" for now, before in zip((seconds, peak_mb), last, strict=True)]
            if last
            else ["", ""]
        )
        row(
            f"{bus_count:,}",
            steps,
            f"{saved_pct:.1f} %",
            duration(seconds),
            growth[0],
            f"{peak_mb:.0f}",
            growth[1],
        )
        last = seconds, peak_mb


if __name__ == "__main__":
    main(*[[int(size) for size in sys.argv[1:]]] if sys.argv[1:] else [])
