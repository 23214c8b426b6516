"""Advice on the public models, followed step by step in the tools that they come from."""

import pytest

from tests.formats.helpers import advice_for, read_once
from tests.oracles.replay import replay
from tests.support import feeder

IEEE_123 = "opendss/123Bus/IEEE123Switches.dss"
IEEE_9500 = "opendss/ieee9500/Master-unbal-initial-config.dss"


@pytest.mark.parametrize(("model", "most_kw"), [(IEEE_123, 94.5), (IEEE_9500, 436)])
def test_advice_at_wide_limits_holds_in_opendss(model, most_kw):
    advice = advice_for(read_once(feeder(model)), vmin=0.85, vmax=1.1, ignore_ratings=True)
    _, *states = replay(feeder(model), advice.steps)

    assert not any(state.dead_nodes for state in states)
    assert states[-1].loss_kw <= most_kw
    assert advice.after.loss_kw == pytest.approx(states[-1].loss_kw, rel=0.005)


@pytest.mark.parametrize("model", [IEEE_123, IEEE_9500])
def test_advice_at_the_default_limits_adds_no_violation_in_opendss(model):
    advice = advice_for(read_once(feeder(model)))
    given, *states = replay(feeder(model), advice.steps) if advice.steps else [None]

    assert advice.status != "failed"
    for state in states:
        assert not state.dead_nodes
        assert state.violations(margin_pu=1e-4, margin_pct=0.1) <= given.violations()


def test_advice_on_mv_oberrhein_holds_in_pandapower(saved_by_pandapower):
    model = saved_by_pandapower("mv_oberrhein")
    advice = advice_for(read_once(model))
    _, *states = replay(model, advice.steps)

    assert not any(state.dead_nodes for state in states)
    assert states[-1].loss_kw <= 946.6
    assert [step.after.loss_kw for step in advice.steps] == pytest.approx(
        [s.loss_kw for s in states], rel=0.005
    )
