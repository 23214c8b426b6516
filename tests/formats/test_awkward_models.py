"""Cases that trip other tools, from the file to the advice."""

import pytest

from tests.formats.helpers import advice_for, compiled_here, flow_of, steps_of, voltage_pu, written
from tests.oracles.replay import replay
from tieline.errors import ConvergenceError
from tieline.formats.read import read_network


@pytest.fixture
def network_of(tmp_path):
    """A 10 kV network fed at bus s, from (from, to, ohms, switch) and the kW at each bus."""

    def build(lines, loads, more=""):
        text = f'balanced = true\nbase_kv = 10\nsources = [{{ bus = "s" }}]\n{more}\n'
        for start, end, r_ohm, switch in lines:
            text += f'[[lines]]\nfrom = "{start}"\nto = "{end}"\nr_ohm = {r_ohm}\n'
            text += f'switch = "{switch}"\n' if switch else ""
        text += "".join(f'[[loads]]\nbus = "{bus}"\np_kw = {p_kw}\n' for bus, p_kw in loads.items())
        return read_network(written(tmp_path / "network.toml", text))

    return build


def loss_of(p_kw, r_ohm):
    """The exact loss in a resistance from a 10 kV source to a load."""
    far_kv = (10 + (100 - 4 * p_kw * r_ohm / 1e3) ** 0.5) / 2
    return pytest.approx((p_kw / far_kv) ** 2 * r_ohm / 1e3, rel=1e-4)


def test_parallel_branches_share_the_current(network_of):
    network = network_of([("s", "a", 2, None), ("s", "a", 6, None)], {"a": 1000})
    advice = advice_for(network)

    assert [branch.id for branch in network.branches] == ["s-a", "s-a#2"]
    assert (advice.status, advice.after.loss_kw) == ("hold", loss_of(1000, 1.5))


def test_of_two_switches_between_the_same_blocks_the_better_is_used(network_of):
    advice = advice_for(network_of([("s", "a", 3, "closed"), ("s", "a", 1, "open")], {"a": 1000}))

    assert steps_of(advice) == [("close", "s-a#2"), ("open", "s-a")]
    assert advice.after.loss_kw == loss_of(1000, 1)


def test_a_loop_with_no_switch_stays_and_the_rest_is_planned(network_of):
    ring = [("s", "a", 1, None), ("a", "b", 1, None), ("s", "b", 2, None)]
    advice = advice_for(network_of([*ring, ("s", "c", 4, "closed"), ("b", "c", 1, "open")], {"c": 1000}))

    assert steps_of(advice) == [("close", "b-c"), ("open", "s-c")]
    assert advice.after.loss_kw == loss_of(1000, 2)
    assert any("loop" in warning for warning in advice.warnings)


def test_switches_of_no_impedance_carry_the_load_without_loss(network_of):
    lines = [("s", "x", 0, "closed"), ("x", "a", 3, None), ("s", "y", 1, None), ("y", "a", 0, "open")]
    advice = advice_for(network_of(lines, {"a": 1000}))

    assert steps_of(advice) == [("close", "y-a"), ("open", "s-x")]
    assert (advice.before.loss_kw, advice.after.loss_kw) == (loss_of(1000, 3), loss_of(1000, 1))


def test_a_closed_loop_of_ideal_switches_is_solved_and_opened(network_of):
    ring = [("a", "b", 0, "closed"), ("b", "c", 0, "closed"), ("c", "a", 0, "closed")]
    network = network_of([("s", "a", 2, None), *ring], {"b": 400, "c": 600})
    advice = advice_for(network)

    assert flow_of(network).loss_kw == loss_of(1000, 2)
    assert [action for action, _ in steps_of(advice)] == ["open"]
    assert (advice.after.loss_kw, advice.after.unserved_kw) == (loss_of(1000, 2), 0)


@pytest.mark.parametrize(
    ("lines", "loads", "more", "unserved_kw"),
    [
        ([], {"x": 70}, 'buses = [{ id = "x" }]', 70),
        ([], {}, 'buses = [{ id = "x" }]\ngenerators = [{ bus = "x", p_kw = 90, p_max_kw = 200 }]', 0),
        (
            [("x", "y", 1, "closed"), ("y", "z", 1, None)],
            {"y": 30},
            'generators = [{ bus = "z", p_kw = 90 }]',
            30,
        ),
    ],
    ids=["bus", "generator", "island"],
)
def test_what_no_source_reaches_is_dead_and_the_rest_is_planned(network_of, lines, loads, more, unserved_kw):
    network = network_of([("s", "a", 3, "closed"), ("s", "a", 1, "open"), *lines], {"a": 1000} | loads, more)
    advice = advice_for(network)

    assert voltage_pu(flow_of(network), "x") == 0
    assert steps_of(advice) == [("close", "s-a#2"), ("open", "s-a")]
    assert (advice.after.loss_kw, advice.after.unserved_kw) == (loss_of(1000, 1), unserved_kw)
    assert advice.after.min_voltage_pu > 0.98


def test_limits_that_are_broken_as_given_are_listed_and_not_worsened(network_of):
    lines = [("s", "far", 9, None), ("s", "a", 3, "closed"), ("s", "a", 1, "open")]
    advice = advice_for(network_of(lines, {"far": 1000, "a": 1000}))

    assert steps_of(advice) == [("close", "s-a#2"), ("open", "s-a")]
    assert [(v.kind, v.element, v.value) for v in advice.after.violations] == [
        ("undervoltage", "far", pytest.approx(0.9))
    ]


def test_loads_a_thousand_times_too_large_give_no_flow_and_no_steps(network_of):
    network = network_of([("s", "a", 3, "closed"), ("s", "a", 1, "open")], {"a": 1_000_000})
    advice = advice_for(network)

    with pytest.raises(ConvergenceError, match="load"):
        flow_of(network)
    assert (advice.status, advice.steps) == ("failed", [])
    assert "load" in advice.reason


LONG_WAY = """
    new circuit.ties basekv=12.47 bus1=s
    new line.long bus1=s bus2=a r1=2 x1=2 r0=4 x0=6
    new line.feed bus1=a bus2=b switch=y
    new load.b bus1=b kv=12.47 kw=1500
    {}
    set voltagebases=[12.47]
    calcv
"""


@pytest.mark.parametrize(
    ("tie", "steps"),
    [
        ("new line.tie bus1=s bus2=b switch=y enabled=no", [("close", "line.tie"), ("open", "line.feed")]),
        ("new line.tie bus1=s.2 bus2=b.2 phases=1 switch=y enabled=no", []),
        ("new line.tie bus1=s.1.2.3 bus2=b.2.3.1 switch=y enabled=no", []),
        (
            "new transformer.t buses=[s shifted] conns=[delta wye] kvs=[12.47 12.47] kvas=[9000 9000] xhl=1\n"
            "new line.tie bus1=shifted bus2=b switch=y enabled=no",
            [],
        ),
    ],
    ids=["sound", "one phase beside three", "rolled phases", "across a phase shift"],
)
def test_a_tie_is_used_only_if_it_can_take_over_every_phase_in_step(tmp_path, tie, steps):
    master = written(tmp_path / "ties.dss", LONG_WAY.format(tie))
    advice = advice_for(compiled_here(master))
    states = replay(master, advice.steps)

    assert (advice.status, steps_of(advice)) == ("switch" if steps else "hold", steps)
    assert not any(state.dead_nodes for state in states)
    assert advice.after.loss_kw == pytest.approx(states[-1].loss_kw, abs=0.01)
