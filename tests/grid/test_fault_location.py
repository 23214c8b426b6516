"""What a relay's current clears, against currents worked out by hand and by OpenDSS."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from tests.formats.helpers import read_once
from tests.networks import line, load, small
from tests.oracles.relay import KINDS, FaultedCircuit
from tests.support import feeder
from tieline import InputError
from tieline.grid.faults.location import fault_places
from tieline.grid.flow.compiled import compile_grid
from tieline.grid.model.elements import Generator, Leg

VOLTS = 10_000 / np.sqrt(3)


def chain(*more, phases="a", loads=(), **parts):
    """Bus k lies k Ω from the source, and the relay sits on the first line."""
    lines = [line(name, 0, 1, phases) for name in ("s-1", "1-2", "2-3", "3-4")]
    return small([*lines, *more], loads, **parts)


def located(network, phases, current_a, switch="s-1", closing=()):
    grid = compile_grid(network)
    closed = grid.topology.closed_as_given | [branch.id in closing for branch in network.branches]
    found = fault_places(grid, closed, network.branch_index[switch], phases, current_a)
    buses = {network.buses[k].id for k in np.flatnonzero(found.cleared_buses)}
    return buses, [network.branches[k].id for k in found.patrol], found.is_credible


def test_places_too_far_to_draw_the_current_are_cleared_and_near_ones_never():
    assert located(chain(), "abc", VOLTS / 2.5) == ({"3", "4"}, ["2-3", "1-2", "s-1"], True)
    assert located(chain(), "abc", VOLTS / 20)[0] == set()


def test_the_margin_is_fifteen_per_cent_and_the_load_current():
    assert [located(chain(), "abc", share * VOLTS / 4)[0] for share in (1.14, 1.16)] == [set(), {"4"}]
    loaded = chain(loads=[load("1", 2000)])
    assert [located(loaded, "abc", 1.15 * VOLTS / 4 + amps)[0] for amps in (140, 150)] == [set(), {"4"}]


def test_a_balanced_model_allows_for_an_earth_fault_that_draws_more():
    assert located(chain(), "a", 1.3 * VOLTS / 4)[0] == set()


def test_a_current_that_no_place_could_draw_clears_nothing():
    buses, patrol, is_credible = located(chain(), "abc", 2 * VOLTS)
    assert (buses, len(patrol), is_credible) == (set(), 4, False)


def test_a_lateral_on_another_phase_is_cleared():
    network = chain(line("1-x", 0, 1, "b"), line("1-y", 0, 1, "c"), phases="abc")
    assert [located(network, phases, 100)[0] for phases in ("b", "bc", "")] == [{"y"}, {"x", "y"}, set()]
    assert "1-y" not in located(network, "b", 100)[1]


def test_a_generator_on_the_source_side_lets_a_fault_further_out_draw_the_current():
    """Its 5 MVA stand behind 3 Ω, in parallel with the 1 Ω to the source."""
    unit = Generator("g", "1", (Leg("a", 5000),))
    amps = 1.15 * VOLTS / 3.9
    assert located(chain(), "abc", amps, "1-2")[0] == {"4"}
    assert located(chain(generators=(unit,)), "abc", amps, "1-2")[0] == set()


def test_in_a_loop_the_switch_carries_its_share():
    """With an impedance of 4 Ω behind the busbar, the second way takes half of a fault at 4."""
    network = chain(line("s-4", 0, 4, closed=False))
    network = replace(network, sources=(replace(network.sources[0], z_ohm=((4j,),)),))
    assert located(network, "abc", VOLTS / 8)[0] == set()
    assert located(network, "abc", VOLTS / 8.5, closing=["s-4"])[0] == {"4"}


@pytest.mark.parametrize(("phases", "current_a"), [("ag", 100), ("a", 0), ("a", float("nan"))])
def test_a_reading_that_makes_no_sense_is_bad_input(phases, current_a):
    with pytest.raises(InputError, match="phases among a, b and c"):
        located(chain(), phases, current_a)


def test_the_place_of_a_fault_that_opendss_computes_is_never_cleared():
    path = feeder("opendss/123Bus/IEEE123Switches.dss")
    circuit, network = FaultedCircuit(path), read_once(path)
    for bus, (count, is_earthed), r_ohm in product(("13", "66", "95", "108"), KINDS.values(), (0, 20)):
        amps = circuit.relay_a("line.sw1", bus, "abc"[-count:], is_earthed, r_ohm)
        cleared = located(network, "abc"[-count:], amps, "line.sw1")[0]
        assert bus not in cleared
        if (bus, r_ohm) == ("13", 0):
            assert {"66", "95", "108"} <= cleared
