"""Reading the page, and typing at it."""

from selenium.webdriver import ActionChains

from tests.daemon.servers import wait_until

_BOXES = """
return [...document.querySelectorAll(arguments[0])].map((element) => {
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
