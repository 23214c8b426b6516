import subprocess
import sys
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime
from xml.etree import ElementTree

import numpy as np
import pytest

from tests.cli.models import ring
from tieline.formats.read import read_network
from tieline.grid.flow.compiled import compile_grid
from tieline.planning.inputs.snapshot import Fault, Snapshot
from tieline.planning.plan import plan
from tieline.web.drawing import layout
from tieline.web.drawing.diagram import Diagram
from tieline.web.drawing.figures import diagram_svg, exposure_sheet, profile_svg, save
from tieline.web.drawing.marks import Moment
from tieline.web.drawing.scene import Scene
from tieline.web.drawing.sketch import Sketch
from tieline.web.drawing.view import View

NOON = datetime(2026, 6, 1, 12, tzinfo=UTC)


def texts(svg):
    return {text.text for text in ElementTree.fromstring(svg).iterfind(".//{*}text")}


@pytest.mark.parametrize("seed", range(20))
def test_no_line_of_a_laid_out_forest_passes_through_a_node(seed):
    random = np.random.default_rng(seed)
    ends = np.array([(max(0, node - random.geometric(0.3)), node) for node in range(1, 80) if node % 37])
    parent, order = layout.spanning_forest(80, ends, np.array([0]))
    places = layout.one_line(parent, order)
    assert len(np.unique(places, axis=0)) == 80
    for node in np.flatnonzero(parent >= 0):
        column, row = places[parent[node]]
        low, high = sorted([row, places[node, 1]])
        on_the_elbow = (places[:, 0] == column) & (places[:, 1] >= low) & (places[:, 1] <= high)
        assert places[node, 0] == column + 1
        assert np.flatnonzero(on_the_elbow).tolist() == [parent[node]]


def test_nodes_without_coordinates_are_spaced_between_their_neighbours():
    xy = np.array([(0, 0), (np.nan, np.nan), (np.nan, np.nan), (3, 6), (np.nan, np.nan)])
    filled = layout.fill_in(xy, np.array([(0, 1), (1, 2), (2, 3)]))
    assert filled == pytest.approx(np.array([(0, 0), (1, 2), (2, 4), (3, 6), (0, 0)]), abs=1e-6)


def test_coordinates_are_kept_with_north_up():
    network = read_network("ieee37")
    drawn = Sketch(compile_grid(network)).xy
    for axis, given in enumerate(zip(*((bus.x, bus.y) for bus in network.buses), strict=True)):
        assert np.corrcoef(drawn[:, axis], given)[0, 1] == pytest.approx(1)


@pytest.mark.parametrize(
    "lines",
    [
        '{ id = "twin", from = "s", to = "a", r_ohm = 1, switch = "open" }',
        '{ from = "x", to = "y", r_ohm = 1 }',
        '{ from = "c", to = "變電所", r_ohm = 1 }',
    ],
    ids=["parallel", "island", "other script"],
)
@pytest.mark.parametrize("bus", ["a", "s"])
@pytest.mark.parametrize(
    "placed", [lambda k: None, lambda k: 5.0, float], ids=["unplaced", "one spot", "a line"]
)
def test_an_odd_network_with_a_fault_at_a_bus_is_drawn(lines, bus, placed, tmp_path):
    network = read_network(ring(tmp_path, extra=lines))
    network = replace(
        network, buses=tuple(replace(b, x=placed(k), y=placed(0)) for k, b in enumerate(network.buses))
    )
    snapshot = Snapshot(network, NOON, faults=(Fault(bus=bus),))
    scene = Scene(snapshot, plan(snapshot))
    assert f"FAULT at {bus}" in texts(diagram_svg(Diagram(scene), Moment(), View()))


def test_the_page_draws_without_loading_the_solver():
    script = "import sys, tieline.web.app, tieline.web.drawing.figures; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"matplotlib", "cvxpy", "numba"} & set(loaded) == {"matplotlib"}


def test_a_failed_run_has_a_diagram_and_an_empty_profile(tmp_path):
    snapshot = Snapshot(read_network(ring(tmp_path, load_kw=300_000)), NOON)
    scene = Scene(snapshot, plan(snapshot))
    assert {"s", "a", "c"} <= texts(diagram_svg(Diagram(scene), Moment(), View()))
    assert not any("lowest" in text for text in texts(profile_svg(scene)))


def test_exposure_colours_what_stays_dark_and_names_the_worst(tmp_path):
    network = read_network("baran33")
    exposure = {branch.id: 0.0 for branch in network.branches if branch.closed}
    exposure |= {
        network.sources[0].id: 3715,
        "1-2": 3715,
        "2-3": 1280,
        "29-30": 200,
        "30-31": 20,
        "31-32": 10,
    }
    save(exposure_sheet(network, exposure), tmp_path / "exposure.svg")
    svg = (tmp_path / "exposure.svg").read_text()
    named = {text for text in texts(svg) if text.endswith(" kW")}
    assert len(named) == 5
    assert {"1-2: 3,715 kW", "2-3: 1,280 kW", "29-30: 200 kW", "30-31: 20 kW"} <= named
    lines = ElementTree.fromstring(svg).find(".//*[@id='exposure']")
    looks = Counter(line.get("style") for line in lines)
    assert sorted(looks.values()) == [1, 1, 1, 1, 1, 32 - 5]
    assert "3,500" in texts(svg)


def test_a_network_with_no_exposure_is_drawn_and_nothing_is_named(tmp_path):
    save(exposure_sheet(read_network(ring(tmp_path)), {}), tmp_path / "exposure.svg")
    assert not any(text.endswith(" kW") for text in texts((tmp_path / "exposure.svg").read_text()))
