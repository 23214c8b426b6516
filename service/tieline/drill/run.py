"""Playing episodes on all cores, and cutting a failed one down to the turns that it needs."""

import os
import uuid
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from sqlalchemy import URL

from tieline.daemon.config.catalog import Model
from tieline.drill.episodes import script
from tieline.drill.judge import DrillError, FailureKind
from tieline.drill.layout import Layout
from tieline.drill.operator import Operator, Turn
from tieline.drill.simulation import Simulation
from tieline.planning.inputs.settings import Settings
from tieline.planning.studies.processes import process_count, process_pool
from tieline.store import schema
from tieline.store.database import Database


@dataclass(frozen=True)
class Failure:
    seed: int
    kind: FailureKind
    events: list[str]
    """What happened and what was reported, in order. The last is the judge's finding."""


@dataclass(frozen=True)
class Outcome:
    episodes: int
    steps: int
    """The advised steps that were carried out and judged."""
    failures: list[Failure]


def drill(
    layout: Layout,
    settings: Settings,
    seeds: range,
    workers: int | None = None,
    progress: Callable[[int, int], object] = lambda done, total: None,
) -> Outcome:
    """Each seed gives one episode. `progress` is told how many have been played, of how many."""
    steps, failures = 0, list[Failure]()
    progress(0, len(seeds))
    with TemporaryDirectory(prefix="tieline-drill-") as folder:
        play = partial(_episode, _Ground(layout, Model(layout.network), settings, Path(folder)))
        with process_pool(play, min(process_count(workers), len(seeds) or 1)) as outcomes_of:
            for done, (taken, failure) in enumerate(outcomes_of(seeds), 1):
                steps += taken
                failures += filter(None, [failure])
                progress(done, len(seeds))
    return Outcome(len(seeds), steps, failures)


@dataclass(frozen=True)
class _Ground:
    layout: Layout
    model: Model
    settings: Settings
    folder: Path


def _episode(ground: _Ground, seed: int) -> tuple[int, Failure | None]:
    turns = script(seed)
    steps, failure = _play(ground, seed, turns, is_noisy=True)
    if failure is None:
        return steps, None
    for turn in turns[::-1]:
        fewer = [each for each in turns if each is not turn]
        _, shorter = _play(ground, seed, fewer, is_noisy=True)
        if shorter and shorter.kind == failure.kind:
            turns, failure = fewer, shorter
    _, plain = _play(ground, seed, turns, is_noisy=False)
    return steps, plain if plain and plain.kind == failure.kind else failure


def _play(
    ground: _Ground, seed: int, turns: list[tuple[Turn, float]], *, is_noisy: bool
) -> tuple[int, Failure | None]:
    with closing(_database(ground.folder)) as database:
        room = Simulation(database, uuid.uuid4().hex, ground.model, ground.settings)
        noise = Random(seed) if is_noisy else None
        operator = Operator(ground.layout, room, noise, ground.settings.cold_minutes)
        try:
            for turn, own_seed in turns:
                operator.seed(own_seed)
                turn(operator)
        except DrillError as error:
            return operator.steps, Failure(seed, error.kind, [*room.events, str(error)])
    return operator.steps, None


def _database(folder: Path) -> Database:
    """Open this process's database. Each process has its own file, which its episodes share."""
    file = folder / f"{os.getpid()}.db"
    is_new, database = not file.exists(), Database(URL.create("sqlite", database=str(file)))
    if is_new:
        schema.upgrade(database)
    return database
