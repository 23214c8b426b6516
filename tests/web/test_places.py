"""Feeders, and where a step says that its switch is."""

from dataclasses import replace

import numpy as np
import pytest

from tests.networks import advise, bundled, line, load, small
from tieline.grid.flow.compiled import compile_grid
from tieline.web import wording
from tieline.web.feeders import Feeders
from tieline.web.places import places_of_steps


def test_a_feeder_keeps_its_number_while_load_moves_to_it():
    network = bundled("das70")
    grid = compile_grid(network)
    feeders, closed = Feeders(grid), grid.topology.closed_as_given.copy()
    before = feeders.of_buses(closed)
    closed[[network.switch_index["67-15"], network.switch_index["14-15"]]] = True, False
    moved = np.flatnonzero(feeders.of_buses(closed) != before)
    assert len(set(before) - {-1}) == len(feeders.names) == 4
    assert moved.tolist() == [network.bus_index["15"]]
    assert feeders.of_buses(closed)[moved] == before[network.bus_index["67"]]


def test_a_switch_on_a_cable_is_placed_by_the_buses_that_the_model_names():
    """The cable from a to b has a switch at each end, as pandapower's have."""
    branches = [
        replace(line("s-a"), id="north"),
        replace(line("a-x"), id="near"),
        line("x-y", switch=False),
        replace(line("b-y"), id="far"),
        replace(line("s-c"), id="south"),
        line("b-c", closed=False),
    ]
    network = small(branches, [load(bus, 10) for bus in "abc"], aliases={"Mill Lane": "b", "Bus A": "a"})
    network = replace(network, buses=tuple(replace(bus, internal=bus.id in "xy") for bus in network.buses))
    advice = advise(network, ["x-y"])
    places = zip(
        advice.steps, places_of_steps(network, advice.inputs.open_switches, advice.steps), strict=True
    )
    assert {step.switch: place.words for step, place in places} == {
        "near": "at bus a, towards b (Mill Lane), on feeder north",
        "far": "at bus b (Mill Lane), towards a, on feeder north",
        "b-c": "from feeder south on to a dead section",
    }


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("switch.14", "Switch 14", True),
        ("sw14", "SW_14", True),
        ("1-23", "12-3", False),
        ("sw1", "CB1", False),
    ],
)
def test_a_name_is_not_repeated_for_its_spelling(one, other, same):
    step = advise(small([line("s-a")], [load("a", 10)]), ["s-a"]).steps[0]
    name = wording.switch_name(step.model_copy(update={"switch": one, "alias": other}))
    assert name == (one if same else f"{one} = {other}")
