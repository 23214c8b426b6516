"""Zooming, panning and stepping in Chromium."""

import numpy as np
import pytest
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.common.by import By

from tests.daemon.servers import wait_until
from tests.networks import bundled, generated
from tests.web.browsing import boxes, is_within, press, texts, wait_for_drawing, wait_for_moment
from tieline import Fault


def middle(browser, selector):
    (box,) = boxes(browser, selector)
    return np.array([box["left"] + box["right"], box["top"] + box["bottom"]]) / 2


def size(browser, selector):
    (box,) = boxes(browser, selector)
    return box["right"] - box["left"]


@pytest.fixture
def restoration(site, browser):
    advice = site.advise("north", bundled("baran33"), faults=(Fault("9-10", tripped=("9-10",)),))
    browser.get(f"{site.url}/networks/north")
    yield advice
    assert browser.get_log("browser") == []


def test_the_keys_zoom_and_pan_and_the_view_outlasts_a_step(restoration, browser):
    centre, fault = middle(browser, "#diagram"), middle(browser, "#open-switch use:first-of-type")
    symbol_px = size(browser, "#open-switch use:first-of-type")
    press(browser, "+")
    assert wait_for_drawing(browser)[2] == 1.5
    zoomed = middle(browser, "#open-switch use:first-of-type")
    assert zoomed - centre == pytest.approx(1.5 * (fault - centre), abs=2)
    assert size(browser, "#open-switch use:first-of-type") == pytest.approx(symbol_px, abs=0.5)

    ActionChains(browser).key_down(Keys.SHIFT).send_keys(Keys.ARROW_LEFT, Keys.ARROW_UP).key_up(
        Keys.SHIFT
    ).perform()
    panned = wait_for_drawing(browser)
    assert (middle(browser, "#open-switch use:first-of-type") - zoomed > 100).all()
    assert texts(browser, "#moment") == ["As it stands"]

    press(browser, Keys.ARROW_RIGHT)
    wait_for_moment(browser, f"Preview after step 1 of {len(restoration.steps)}")
    assert wait_for_drawing(browser) == panned
    press(browser, "-")
    assert wait_for_drawing(browser)[2] == 1
    assert middle(browser, "#open-switch use:first-of-type") == pytest.approx(fault, abs=2)


def test_the_wheel_zooms_about_the_pointer_and_a_drag_carries_the_network(restoration, browser):
    source = middle(browser, "#source use")
    pointer = ScrollOrigin.from_viewport(*map(round, source))
    ActionChains(browser).scroll_from_origin(pointer, 0, -240).perform()
    wait_until(lambda: wait_for_drawing(browser)[2] > 1, "the zoom")
    assert middle(browser, "#source use") == pytest.approx(source, abs=2)

    diagram = browser.find_element(By.ID, "diagram")
    ActionChains(browser, duration=50).drag_and_drop_by_offset(diagram, 90, -40).perform()
    wait_for_drawing(browser)
    assert middle(browser, "#source use") - source == pytest.approx([90, -40], abs=3)
    press(browser, Keys.ARROW_RIGHT)
    wait_for_moment(browser, f"Preview after step 1 of {len(restoration.steps)}")


def test_the_arrows_pan_while_the_diagram_has_the_focus(restoration, browser):
    x_pt = wait_for_drawing(browser)[0]
    browser.find_element(By.ID, "diagram").send_keys(Keys.ARROW_RIGHT)
    assert wait_for_drawing(browser)[0] > x_pt
    assert texts(browser, "#moment") == ["As it stands"]


def test_the_fault_and_the_next_step_are_pointed_to_from_out_of_sight(restoration, site, browser):
    browser.get(f"{site.url}/networks/north?view=0,0,20")
    (frame,), labels = boxes(browser, "#diagram"), boxes(browser, "#diagram text")
    assert [label["text"].split()[0] for label in labels if is_within(label, frame)] == ["FAULT", "NEXT"]


def test_the_diagram_opens_on_the_plan_and_again_when_new_advice_is_about_another_part(site, browser):
    network = generated(300, seed=1, ties_per_feeder=0)
    first, last = network.branches[49].id, network.branches[-1].id
    site.advise("wide", network, faults=(Fault(first),))
    browser.get(f"{site.url}/networks/wide")
    opening = wait_for_drawing(browser)
    assert opening[2] > 2
    assert len(boxes(browser, "#fault use")) == 1

    browser.find_element(By.ID, "zoom-whole").click()
    assert wait_for_drawing(browser)[2] == 1
    browser.find_element(By.ID, "zoom-plan").click()
    assert wait_for_drawing(browser) == opening

    site.advise("wide", network, faults=(Fault(last),))
    browser.find_element(By.ID, "zoom-in").click()
    wait_until(lambda: f"FAULT {last}" in texts(browser, "#diagram text"), "the new advice")
    wait_until(lambda: wait_for_drawing(browser)[2] == opening[2], "the new plan's view")
    assert len(boxes(browser, "#fault use")) == 1
