"""The short form of the benchmark `generated`. FUZZ_ROUNDS makes it longer."""

import os

import pytest

from tests.formats.trials import AGREES, UNSOLVED, opendss_trial, pandapower_trial

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "80"))


@pytest.mark.parametrize(("trial", "count"), [(opendss_trial, ROUNDS), (pandapower_trial, ROUNDS // 4)])
def test_what_its_own_tool_solves_is_solved_alike(trial, count, tmp_path):
    verdicts = {seed: trial(seed, tmp_path)[0] for seed in range(count)}

    assert {seed: v for seed, v in verdicts.items() if v not in (AGREES, UNSOLVED)} == {}
    assert list(verdicts.values()).count(AGREES) > 0.8 * count
