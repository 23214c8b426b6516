"""The fold against the possible worlds, on generated histories whose reports arrive in any order."""

import random
import sys
import tempfile
from collections import Counter
from contextlib import closing
from datetime import timedelta

import pytest

from tests.networks import line, load, small
from tests.oracles.worlds import (
    SOURCE,
    Reports,
    Tripping,
    minimal_worlds,
    paths_to,
    supplied,
    way,
    with_doubts,
)
from tests.store.rig import database_at
from tieline import Settings
from tieline.daemon.config.catalog import Model
from tieline.drill.simulation import Simulation
from tieline.grid.model.elements import Switch
from tieline.planning.facts import evidence, moves, suspects
from tieline.store import schema


class History:
    """One or two faults on a random meshed network, and an operator who looks for them by hand."""

    def __init__(self, seed):
        rng = self.rng = random.Random(seed)
        self.blocks = [str(number) for number in range(rng.randint(5, 8))]
        tree = [way(SOURCE, "0"), way(SOURCE, "1")]
        tree += [way(block, rng.choice(self.blocks[:k])) for k, block in enumerate(self.blocks) if k > 1]
        ties = list(dict.fromkeys(t for _ in range(3) if (t := way(*rng.sample(self.blocks, 2))) not in tree))
        self.switches, self.closed = tree + ties, set(tree)
        self.protective = {each for each in tree if SOURCE in each or rng.random() < 0.25}
        self.reports, self.messages, self.seconds = Reports(), [], 0
        self.faults = rng.sample(self.blocks, rng.choice((1, 1, 2)))
        self.network = small(
            [self._branch(each) for each in self.switches], [load(b, 10) for b in self.blocks]
        )

        if ties and rng.random() < 0.4:
            self._operate(rng.choice(ties), close=True)
        self._protect()
        for _ in range(rng.randrange(5)):
            self._look_for_it()
        for fault in (fault for fault in self.faults if rng.random() < 0.3):
            self.seconds += 30
            self._report("outage", state="active", bus=fault)
            self.reports.located.add(fault)

    def _branch(self, switch):
        kind = "breaker" if switch in self.protective else "load_break"
        return line(name_of(switch), 0.001, 0.001, switch=Switch(kind=kind), closed=switch in self.closed)

    def _look_for_it(self):
        live, wants_to_close = supplied(self.closed), self.rng.random() < 0.5
        choices = [
            each
            for each in self.switches
            if (each not in self.closed, len(each & live)) == (wants_to_close, wants_to_close)
        ]
        if choices:
            self._operate(self.rng.choice(choices), wants_to_close)
            self._protect(live)

    def _operate(self, switch, close):
        self.seconds += self.rng.choice((20, 60, 300))
        (self.closed.add if close else self.closed.remove)(switch)
        self._report("switch", switch=name_of(switch), state="closed" if close else "open")

    def _protect(self, healthy=frozenset()):
        paths = [path for fault in self.faults for path in paths_to(fault, self.closed)]
        tripped = frozenset(next(each for each in path[::-1] if each in self.protective) for path in paths)
        before, self.seconds = frozenset(self.closed), self.seconds + 0.1
        self.closed -= tripped
        for earlier in self.reports.trippings:
            earlier.healthy |= supplied(self.closed)
        if not tripped:
            return
        for switch in sorted(map(name_of, tripped)):
            if self.rng.random() < 0.5:
                self._report("switch", switch=switch, state="open")
            else:
                self._report("outage", tripped=[switch], state="active")
        # Indicators speak of the first trip. With no supply since, they are not reset for the next.
        dark = supplied(before) - supplied(self.closed)
        heard = [] if self.reports.trippings else [s for s in self.switches if s in before - self.protective]
        indications = {
            s: any(s in path for path in paths) for s in heard if s & dark and self.rng.random() < 0.5
        }
        self.seconds += 2
        for switch, is_set in indications.items():
            self._report("indicator", branch=name_of(switch), state="fault" if is_set else "no_fault")
        self.reports.trippings.append(
            Tripping(
                before,
                tripped,
                indications,
                healthy | supplied(self.closed),
            )
        )

    def _report(self, kind, **fields):
        self.messages.append(
            (kind, self.seconds + self.rng.uniform(-0.4, 0.4) * (kind == "indicator"), fields)
        )


def name_of(switch):
    return "-".join(sorted(switch, reverse=True))


def advice_after(history, database, network_id):
    """The reports come shuffled, some of them twice, with runs in between."""
    room, rng = Simulation(database, network_id, Model(history.network), Settings(effort=0.05)), history.rng
    began = room.now() - timedelta(seconds=history.seconds + 20)
    arrivals = history.messages + rng.choices(history.messages, k=2)
    rng.shuffle(arrivals)
    for kind, seconds, fields in arrivals:
        room.send(kind, {"time": began + timedelta(seconds=seconds), **fields})
        room.wait(0)
        if rng.random() < 0.1:
            room.advice()
    return room.advice()


def verdict(seed, database):
    history = History(seed)
    worlds = minimal_worlds(history.blocks, history.reports)
    assert any(world <= set(history.faults) for world in worlds), "the oracle has lost the truth"
    unsafe, closed = set().union(*worlds), set(history.closed)
    advice = advice_after(history, database, f"n{seed}")
    for step in advice.steps:
        (closed.add if step.action == "close" else closed.remove)(way(*step.switch.split("-")))
        if supplied(closed) & unsafe:
            return "unsafe"
    # Where indicators show two faults behind one trip, the fold allows that one of them is wrong.
    doubted = Reports(
        [with_doubts(each, history.blocks) for each in history.reports.trippings], history.reports.located
    )
    unsafe = unsafe.union(*minimal_worlds(history.blocks, doubted))
    due = supplied({switch for switch in history.switches if not switch & unsafe})
    return "agrees" if supplied(closed) >= due else "too careful"


def verdicts(seeds, folder):
    with closing(database_at(f"sqlite:///{folder}/worlds.db")) as database:
        schema.upgrade(database)
        return {seed: verdict(seed, database) for seed in seeds}


def test_a_closing_is_safe_in_every_world_and_load_that_is_safe_in_all_comes_back(tmp_path):
    assert {seed: said for seed, said in verdicts(range(100), tmp_path).items() if said != "agrees"} == {}


def ended_by_any_report(candidates):
    return lambda self, trip: None if any(each.reported for each in self._trips) else candidates(self, trip)


@pytest.mark.parametrize("backend", ["sqlite"])
@pytest.mark.parametrize(
    ("owner", "name", "broken", "finding"),
    [
        (moves, "_belongs", lambda *_: False, "unsafe"),
        (evidence.Evidence, "candidates", ended_by_any_report(evidence.Evidence.candidates), "unsafe"),
        (suspects, "_needed", lambda _, left, __: left.values(), "too careful"),
    ],
    ids=["no bursts", "a place explains every trip", "a second trip narrows nothing"],
)
def test_the_worlds_find_a_fault_that_is_planted_in_the_fold(
    database, monkeypatch, owner, name, broken, finding
):
    monkeypatch.setattr(owner, name, broken)
    schema.upgrade(database)
    assert any(verdict(seed, database) == finding for seed in range(120))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        found = verdicts(range(*map(int, sys.argv[1:])), scratch)
    print(dict(Counter(found.values())), {seed: said for seed, said in found.items() if said != "agrees"})
