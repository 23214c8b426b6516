"""Reading the page, and typing at it."""

import base64
import io
from contextlib import contextmanager, suppress

from pypdf import PdfReader
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By

from tests.daemon.servers import wait_until

PASSWORD = "three blind relays"

# A run's page also holds the sheet that it prints, which is out of sight.
_BOXES = """
return [...document.querySelectorAll(arguments[0])].filter((each) => !each.closest(".paper"))
.map((element) => {
  const { left, top, right, bottom } = element.getBoundingClientRect();
  return { text: element.textContent.trim(), left, top, right, bottom };
})"""


def boxes(browser, selector):
    """The text and edges of each element, read in one go: the page may replace them at any moment."""
    return browser.execute_script(_BOXES, selector)


def texts(browser, selector):
    return [box["text"] for box in boxes(browser, selector)]


def is_within(box, outer):
    return all(box[near] >= outer[near] for near in ("left", "top")) and all(
        box[far] <= outer[far] for far in ("right", "bottom")
    )


def press(browser, *keys):
    ActionChains(browser).send_keys(*keys).perform()


def wait_for_moment(browser, words):
    wait_until(lambda: texts(browser, "#moment") == [words], words)


def wait_for(browser, selector, words=""):
    """The texts of the elements, once one of them holds the words."""

    def found():
        shown = texts(browser, selector)
        return any(words in text for text in shown) and shown

    return wait_until(found, f"{words!r} in {selector}")


def click(browser, selector, words=""):
    """With the pointer, on the first such element that holds the words, once there is one."""

    def clicked():
        with suppress(StaleElementReferenceException):
            for element in browser.find_elements(By.CSS_SELECTOR, selector):
                if element.is_displayed() and words in element.text:
                    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
                    element.click()
                    return True
        return False

    wait_until(clicked, f"{words!r} in {selector}")


def fill(browser, **values):
    for name, value in values.items():
        field = browser.find_element(By.NAME, name)
        field.clear()
        field.send_keys(value)


def log_in(browser, name):
    click(browser, "#log-in")
    wait_for(browser, "h1", "Log in")
    fill(browser, name=name, password=PASSWORD)
    click(browser, "#enter")
    wait_for(browser, "#account", name)


def confirm(browser, ends_a_hazard=False):
    """It fails unless the dialog asks for an affirmation exactly where one is expected."""
    assert browser.find_element(By.NAME, "affirmed").is_displayed() == ends_a_hazard
    if ends_a_hazard:
        click(browser, "#confirm")
        assert texts(browser, "dialog[open]")
        click(browser, "[name=affirmed]")
    click(browser, "#confirm")
    wait_until(lambda: not texts(browser, "dialog[open]") or texts(browser, "#complaint")[0], "the answer")
    assert texts(browser, "#complaint") == [""]


def refresh(browser):
    """What the page does every few seconds, and when its tab comes to the front."""
    browser.execute_script("document.dispatchEvent(new Event('visibilitychange'))")


def wait_for_drawing(browser):
    script = """const diagram = document.getElementById("diagram");
    const moved = new DOMMatrix(diagram.firstElementChild?.style.transform);
    const still = Math.abs(moved.a - 1) < 1e-3 && Math.hypot(moved.e, moved.f) < 0.5;
    const fits = diagram.firstElementChild?.viewBox.baseVal.width < diagram.clientWidth;
    return still && fits && !diagram.matches(".behind") && diagram.dataset.view?.split(",").map(Number)"""
    return wait_until(lambda: browser.execute_script(script), "the drawing")


def point_at(browser, kind, name):
    """Move the pointer to an element of the diagram. The chain that it returns can go on to click."""
    wait_for_drawing(browser)
    browser.execute_script("document.getElementById('diagram').scrollIntoView({block: 'center'})")
    (box,) = boxes(browser, f'#spots [data-kind="{kind}"][data-name="{name}"]')
    chain = ActionChains(browser, duration=0)
    chain.w3c_actions.pointer_action.move_to_location(
        box["left"] / 2 + box["right"] / 2, box["top"] / 2 + box["bottom"] / 2
    )
    return chain


def printed(browser):
    """The text of each sheet that the browser's own Print gives, with single spaces."""
    document = browser.execute_cdp_cmd("Page.printToPDF", {"preferCSSPageSize": True})["data"]
    return [
        " ".join(page.extract_text().split())
        for page in PdfReader(io.BytesIO(base64.b64decode(document))).pages
    ]


@contextmanager
def on_a_phone(browser):
    metrics = {"width": 390, "height": 844, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    try:
        yield
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def fits_the_screen(browser):
    """A phone widens its layout to whatever sticks out, and so shrinks the whole page."""
    return browser.execute_script("return Math.max(innerWidth, document.documentElement.scrollWidth) <= 390")
