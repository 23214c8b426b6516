"""The public models, against their published losses and against their own tools."""

import numpy as np
import pytest

from tests.formats.helpers import flow_of, random_exchanges, read_once, voltage_gap_pu
from tests.oracles.replay import final_state
from tests.support import feeder
from tieline.formats.compare import compare_with_source

IEEE_9500 = "opendss/ieee9500/Master-unbal-initial-config.dss"
PANDAPOWER_MODELS = ("mv_oberrhein", "create_cigre_network_mv")


@pytest.fixture
def model(request, saved_by_pandapower):
    return saved_by_pandapower(request.param) if request.param in PANDAPOWER_MODELS else feeder(request.param)


@pytest.mark.parametrize(
    ("case", "loss_kw"),
    [
        ("case16ci", 312.777),
        ("case33bw", 202.677),
        ("case69", 224.992),
        ("case70da", 341.427),
        ("case118zh", 1298.092),
        ("case136ma", 320.364),
        ("case141", 632.696),
        ("case533mt_hi", 175.124),
    ],
)
def test_a_matpower_case_loses_what_is_published(case, loss_kw):
    assert flow_of(read_once(feeder(f"matpower/{case}.m"))).loss_kw == pytest.approx(loss_kw, abs=0.001)


@pytest.mark.parametrize(
    ("model", "loss_kw"),
    [
        ("opendss/13Bus/IEEE13Nodeckt.dss", 112.39),
        ("opendss/37Bus/ieee37.dss", 152.34),
        ("opendss/123Bus/IEEE123Master.dss", 95.98),
        ("opendss/123Bus/IEEE123Switches.dss", 95.98),
        (IEEE_9500, 454.2),
        ("mv_oberrhein", 1017.70),
        ("create_cigre_network_mv", None),
    ],
    indirect=["model"],
)
def test_a_model_as_given_agrees_with_its_own_tool(model, loss_kw):
    flow, solved = flow_of(read_once(model)), final_state(model, [])

    assert flow.loss_kw == pytest.approx(loss_kw or solved.loss_kw, rel=1e-4)
    assert voltage_gap_pu(flow, solved) < 1e-4


@pytest.mark.parametrize(
    ("model", "seed"),
    [
        *(("opendss/123Bus/IEEE123Switches.dss", seed) for seed in (0, 1, 3)),
        # Regulators reverse and capacitors switch on the way.
        (IEEE_9500, 2),
        *((name, seed) for name in PANDAPOWER_MODELS for seed in (1, 2)),
    ],
    indirect=["model"],
)
def test_after_random_exchanges_the_taps_and_the_flow_still_agree(model, seed):
    network = read_once(model)
    steps = list(random_exchanges(network, 1 + seed % 4, seed))
    flow, solved = flow_of(network, steps), final_state(model, steps)

    assert steps
    assert flow.positions.taps == pytest.approx([solved.taps[control.id] for control in network.regulators])
    assert flow.loss_kw == pytest.approx(solved.loss_kw, rel=1e-4)
    assert voltage_gap_pu(flow, solved) < 1e-4


def test_the_9500_node_feeder_has_its_switches_and_nothing_left_out():
    network = read_once(feeder(IEEE_9500))
    opened = [branch for branch in network.branches if branch.switch and not branch.closed]

    assert sum(branch.switch is not None for branch in network.branches) == 110
    assert sorted(len(branch.conductors) for branch in opened) == [1] * 4 + [3] * 5
    assert network.notes == ()


def test_a_three_wire_feeder_is_judged_line_to_line():
    flow = flow_of(read_once(feeder("opendss/37Bus/ieee37.dss")))

    assert set(flow.grid.monitored.phase_names[3:]) == {"ab", "bc", "ca"}
    assert np.isfinite(flow.monitored_pu).all()


@pytest.mark.parametrize(
    ("model", "tool", "loss_kw"),
    [("opendss/13Bus/IEEE13Nodeckt.dss", "OpenDSS", 112.39), ("mv_oberrhein", "pandapower", 1017.70)],
    indirect=["model"],
)
def test_the_comparison_runs_the_models_own_tool(model, tool, loss_kw):
    comparison = compare_with_source(model)

    assert (comparison.tool, comparison.agrees) == (tool, True)
    assert comparison.tool_loss_kw == pytest.approx(loss_kw, abs=0.01)
