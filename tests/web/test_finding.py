"""Finding things on a large network, and following an order on a phone."""

import pytest
from selenium.webdriver.common.actions import interaction
from selenium.webdriver.common.actions.action_builder import ActionBuilder

from tests.daemon.servers import wait_until
from tests.networks import bundled
from tests.support import feeder
from tests.web.browsing import (
    boxes,
    click,
    fill,
    fits_the_screen,
    is_within,
    on_a_phone,
    point_at,
    texts,
    wait_for,
    wait_for_drawing,
)
from tieline import Fault, Tag, read_network


def test_any_element_of_the_9500_node_feeder_is_found_and_names_show_on_zoom_and_hover(site, browser):
    network = read_network(feeder("opendss/ieee9500/Master-unbal-initial-config.dss"))
    site.advise("large", network, provisional=True)
    browser.get(f"{site.url}/networks/large")
    bus = network.buses[4000].id
    fill(browser, find=f"{bus.upper()}\n")
    wait_for(browser, "#diagram text", f"bus {bus}")
    wait_until(lambda: wait_for_drawing(browser)[2] > 2, "the zoom")
    assert is_within(boxes(browser, "#found use")[0], boxes(browser, "#diagram")[0])
    names = set(texts(browser, "#diagram text"))
    switches = names & {branch.id for branch in network.branches}
    assert switches and names & {each.id for each in network.buses}

    point_at(browser, "switch", min(switches)).perform()
    wait_for(browser, "#pointed:not([hidden])", f"switch {min(switches)}")

    load = network.loads[700].id
    fill(browser, find=f"{load[:-2]}\n")
    click(browser, "#matches a", load)
    wait_for(browser, "#picked .about", f"At bus {network.loads[700].bus}.")
    fill(browser, find="no such thing\n")
    wait_for(browser, "#picked", "Nothing is called")


@pytest.fixture
def phone(site, browser):
    site.advise("north", bundled("baran33"), faults=(Fault("3-4"),), tags=(Tag("9-15", "W" * 196),))
    with on_a_phone(browser):
        yield


@pytest.mark.parametrize(
    "path", ["/", "/login", *(f"/networks/north{v}" for v in ("", "/order", "/timeline", "/history"))]
)
def test_no_page_is_wider_than_a_phone(phone, site, browser, path):
    browser.get(site.url + path)
    assert fits_the_screen(browser)


def test_a_phone_has_labels_that_can_be_read_and_a_pinch_zooms(phone, site, browser):
    browser.get(f"{site.url}/networks/north")
    zoom = wait_for_drawing(browser)[2]
    labels = boxes(browser, "#diagram text")
    assert "NEXT 1. open 3-4" in [label["text"] for label in labels]
    assert min(label["bottom"] - label["top"] for label in labels) >= 10

    browser.execute_script("document.getElementById('diagram').scrollIntoView()")
    (frame,), pinch = boxes(browser, "#diagram"), ActionBuilder(browser)
    for name, side in (("thumb", -1), ("finger", 1)):
        finger = pinch.add_pointer_input(interaction.POINTER_TOUCH, name)
        finger.create_pointer_move(0, 195 + 30 * side, int(frame["top"]) + 150)
        finger.create_pointer_down(button=0)
        finger.create_pointer_move(100, 195 + 90 * side, int(frame["top"]) + 150)
        finger.create_pointer_up(0)
    pinch.perform()
    wait_until(lambda: wait_for_drawing(browser)[2] == pytest.approx(3 * zoom, rel=0.15), "the zoom")
