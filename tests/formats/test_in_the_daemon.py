"""One daemon on an OpenDSS and a pandapower network, with tables sent to each."""

import pytest

from tests.cli.running import tieline
from tests.daemon.harness import Daemon
from tests.formats.helpers import written
from tests.oracles.replay import load
from tests.support import feeder


def test_forecasts_by_bus_by_element_and_in_total_reach_both_networks(tmp_path, saved_by_pandapower):
    opendss, pandapower = (
        feeder("opendss/123Bus/IEEE123Switches.dss"),
        saved_by_pandapower("create_cigre_network_mv"),
    )
    circuit, net = load(opendss), load(pandapower)
    circuit.dss.Text.Command("edit load.s47 kw=210 kvar=150")
    circuit.dss.Text.Command("edit load.s48 kw=420 kvar=300")
    net.net.load.scaling = 30 / net.net.load.p_mw.sum()
    tables = {"us": "bus,element,p_kw\n47,,210\n,Load.S48,420", "eu": "name;P (MW)\ntotal;30,0"}
    networks = [
        {"id": name, "model": str(model), "every": "1s"}
        for name, model in (("us", opendss), ("eu", pandapower))
    ]

    with Daemon(tmp_path, networks) as daemon, daemon.client() as client:
        for name, tool in (("us", circuit), ("eu", net)):
            table = written(tmp_path / "table.csv", tables[name])
            sent = tieline("send", "load", table, "--network", name, "--config", daemon.config)
            assert sent.status == 0, sent.err
            advice = client.advice(name, lambda advice: advice["inputs"]["forecast"] == "fresh")

            assert advice["before"]["loss_kw"] == pytest.approx(tool.loss_kw(), rel=1e-3)
