"""A sample of the faults that the benchmark replays in full."""

import pytest

from tests.formats.helpers import read_once
from tests.networks import advise
from tests.oracles.outage import breaches, single_faults
from tests.support import feeder
from tieline.planning.inputs.snapshot import Fault

EMERGENCY = {"emergency_vmin": 0.88, "emergency_vmax": 1.08, "emergency_loading_pct": 150}


def test_every_fault_on_the_123_node_feeder_replays_safely():
    master = feeder("opendss/123Bus/IEEE123Switches.dss")
    network, restored = read_once(master), 0
    for fault in single_faults(network):
        advice = advise(network, [fault], **EMERGENCY)
        assert breaches(master, advice, fault, *EMERGENCY.values()) == [], fault
        restored += any(step.purpose == "restore" for step in advice.steps)
    assert restored >= 3


@pytest.mark.parametrize("switch", ["line.ln0170302_sw", "line.ln0048634_sw", "line.l9407_48332_sw"])
def test_a_restoration_on_the_9500_node_feeder_replays_safely(switch):
    master = feeder("opendss/ieee9500/Master-unbal-initial-config.dss")
    advice = advise(read_once(master), [switch], **EMERGENCY)
    assert advice.after.unserved_kw == 0
    assert breaches(master, advice, Fault(switch), *EMERGENCY.values()) == []


@pytest.mark.parametrize(
    ("switch", "most_dark_kw"), [("line.l5523_48332_sw", 906), ("line.v9111_48332_sw", 549)]
)
def test_a_section_that_cannot_be_fed_whole_is_picked_up_in_part(switch, most_dark_kw):
    # The isolation leaves over 3,000 kW dark. OpenDSS shows that a plan which leaves this little is safe.
    master = feeder("opendss/ieee9500/Master-unbal-initial-config.dss")
    advice = advise(read_once(master), [switch], **EMERGENCY)
    assert advice.after.unserved_kw <= most_dark_kw
    assert breaches(master, advice, Fault(switch), *EMERGENCY.values()) == []


def test_no_pickup_counts_on_the_tap_that_a_regulator_had_before_it_went_dark():
    # Fed from behind at its end stop, vreg3_c would leave 35 buses near 0.92 pu.
    master, fault = feeder("opendss/ieee9500/Master-unbal-initial-config.dss"), Fault("line.l5437_48332_sw")
    assert breaches(master, advise(read_once(master), [fault]), fault) == []


def test_the_replay_notices_a_pickup_that_breaks_a_limit():
    master = feeder("opendss/123Bus/IEEE123Switches.dss")
    advice = advise(read_once(master), ["line.sw3"], emergency_vmin=0.8, emergency_loading_pct=500)
    assert "adds a violation" in breaches(master, advice, Fault("line.sw3"), vmin_pu=0.97)[0]


def test_a_pickup_is_found_although_the_model_stands_a_hair_below_its_upper_limit():
    master = feeder("opendss/123Bus/IEEE123Switches.dss")
    advice = advise(read_once(master), ["line.sw5"])
    assert advice.after.unserved_kw == 0
    assert breaches(master, advice, Fault("line.sw5")) == []
