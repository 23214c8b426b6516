"""Timing and printing."""

import time


def timed(function, *arguments, **keywords):
    """The result, and the processor seconds that it took, which other work on the machine hardly changes."""
    started = time.process_time()
    result = function(*arguments, **keywords)
    return result, time.process_time() - started


def heading(*columns):
    print(f"\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def duration(seconds):
    return f"{1000 * seconds:.0f} ms" if seconds < 1 else f"{seconds:.1f} s"
