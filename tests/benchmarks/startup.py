"""How long a command takes from a cold interpreter, beside importing the libraries that it needs."""

import statistics
import subprocess
import sys
import time

ROUNDS = 7
COMMANDS = {
    'python -c "import cvxpy, pandas, numba"': ["-c", "import cvxpy, pandas, numba"],
    "tieline solve baran33": ["-m", "tieline", "solve", "baran33"],
    "tieline flow baran33": ["-m", "tieline", "flow", "baran33"],
    "tieline --help": ["-m", "tieline", "--help"],
}


def seconds(arguments):
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


def main():
    # The commands take turns, so that other load weighs on all alike. The first round compiles.
    rounds = [[seconds(arguments) for arguments in COMMANDS.values()] for _ in range(ROUNDS + 1)][1:]
    medians = [statistics.median(times) for times in zip(*rounds, strict=True)]
    print("| Command | Seconds | Times the imports |\n|---|--:|--:|")
    for name, median in zip(COMMANDS, medians, strict=True):
        print(f"| `{name}` | {median:.2f} | {median / medians[0]:.2f} |")


if __name__ == "__main__":
    main()
