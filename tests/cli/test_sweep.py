from xml.etree import ElementTree

import pytest

from tests.cli.running import tieline

PAPER = ["sweep", "ieee37", "--voltage-model", "none"]


def test_the_path_holds_the_papers_topologies():
    small, large = tieline(*PAPER, "--lambda", "2000,20", "--json").document["points"]
    assert set(small["open_switches"]) == {"10-16", "10-17", "26-35"}
    assert set(large["open_switches"]) == {
        "8-14",
        "6-20",
        "10-16",
        "10-17",
        "26-35",
        "23-24",
        "23-25",
        "29-30",
    }
    assert (small["loop_count"], large["loop_count"]) == (5, 0)
    assert len(large["switch_currents_a"]) == 12
    for switch, amperes in large["switch_currents_a"].items():
        assert (amperes == pytest.approx(0, abs=0.05)) == (switch in large["open_switches"])


def test_the_table_and_the_plots_have_each_lambda(tmp_path):
    out = tieline(*PAPER, "--lambda", "20", "--lambda", "333", "--plot", tmp_path / "path.svg").out
    assert [line.split()[0] for line in out.splitlines() if line[:1].isdigit()][:2] == ["20", "333"]
    assert "ΔP kW" in out
    texts = {text.text for text in ElementTree.parse(tmp_path / "path.svg").iterfind(".//{*}text")}
    assert {"333", "26-35", "Loss, kW", "Current in the most loaded phase, A"} <= texts


def test_the_json_holds_the_multipliers_and_the_currents_that_they_give():
    point = tieline(*PAPER, "--lambda", "20", "--json").document["points"][0]
    solver, closed_form = point["currents_a"]["16-24"], point["closed_form_currents_a"]["16-24"]
    assert [complex(*pair) for pair in closed_form] == pytest.approx(
        [complex(*pair) for pair in solver], abs=0.02
    )
    assert len(point["potentials_v"]["16"]) == 3
