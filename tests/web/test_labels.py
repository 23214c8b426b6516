"""The diagrams of two real networks, measured as Chromium sets their text."""

from itertools import combinations

import numpy as np

from tests.networks import oberrhein
from tests.support import feeder
from tests.web.browsing import boxes, is_within, texts
from tieline import Fault, Settings, Tag
from tieline.formats.read import read_network
from tieline.grid.flow.compiled import compile_grid
from tieline.web.drawing.sketch import Sketch
from tieline.web.drawing.view import FRAME_PT, View

# Matplotlib puts each label, with its box if it has one, in a group of its own.
LABELS = "#diagram g[id^=text_]"


def overlap(one, other):
    return all(
        min(one[far], other[far]) > max(one[near], other[near])
        for near, far in (("left", "right"), ("top", "bottom"))
    )


def check_labels(site, browser, network, tripped, **given):
    """With two outages and a tag on every second tie, which crowd the diagram as few real days would."""
    ties = [branch.id for branch in network.branches if branch.switch and not branch.closed][::2]
    tags = tuple(Tag(tie, "Crew at work, permit 4471") for tie in ties)
    given["faults"] += (Fault(tripped=(tripped,)),)
    advice = site.advise("real", network, tags=tags, **given)
    steps = [f"{step.sequence}. {step.action} {step.switch}" for step in advice.steps[:12]]
    for query in ("?view=480,200,4", f"?view={View()}"):
        browser.get(f"{site.url}/networks/real{query}")
        (frame,), labels = boxes(browser, "#diagram"), boxes(browser, LABELS)
        assert [(a["text"], b["text"]) for a, b in combinations(labels, 2) if overlap(a, b)] == []
        assert [label["text"] for label in labels if not is_within(label, frame)] == []
    written = "\n".join(texts(browser, LABELS))
    wanted = [*steps, *(f"{tie} tagged" for tie in ties), f"TRIPPED {tripped}", "SUSPECTED SECTION", "FAULT"]
    assert [words for words in wanted if words not in written] == []


def test_no_label_hides_another_on_mv_oberrhein(site, browser):
    check_labels(site, browser, oberrhein(), "switch.321", faults=(Fault("line.72"),))


def test_no_label_hides_another_on_the_9500_node_feeder_which_is_drawn_by_switch_blocks(site, browser):
    network = read_network(feeder("opendss/ieee9500/Master-unbal-initial-config.dss"))
    sketch = Sketch(compile_grid(network))
    assert (sketch.by_blocks, sketch.count, len(sketch.branches)) == (True, 102, 110)
    points = np.vstack(sketch.routes)
    assert ((points > 0) & (points < FRAME_PT)).all()
    faults = (Fault("line.ln0895780_sw"),)
    settings = Settings(emergency_vmin=0.88, emergency_loading_pct=130, effort=0.1)
    check_labels(site, browser, network, "line.ln0048634_sw", faults=faults, settings=settings)
