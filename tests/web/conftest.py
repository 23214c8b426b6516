"""A browser, and what it looks at: one real daemon in the middle of an outage, and a page without one."""

from contextlib import closing

import pytest
from selenium import webdriver

from tests.cli.models import ring
from tests.daemon.harness import Daemon
from tests.support import program
from tests.web.site import Site


@pytest.fixture(scope="session")
def daemon(tmp_path_factory):
    """`storm` has an outage, `blind` a trip and a tag, and `ring` odd names and a transfer."""
    folder = tmp_path_factory.mktemp("watched")
    networks = [
        {"id": "calm", "model": "baran33", "switching_cost": 1e6},
        {"id": "ring", "model": ring(folder), "switching_cost": 0},
        {"id": "storm", "model": "baran33"},
        {"id": "blind", "model": "baran33", "switching_cost": 1e6},
        {"id": "busy", "model": "baran33", "every": "2s", "switching_cost": 1e6},
    ]
    with Daemon(folder, networks) as running, running.client() as client:
        running.advice = {name: client.advice(name) for name in ("calm", "ring", "storm")}
        client.forecast("ring", "load", {"p_kw": 1500})
        client.switch("ring", "s-a", "closed")
        client.tag("blind", "9-15", reason="Crew at work")
        client.switch("blind", "2-19", "open")
        client.advice(
            "blind", lambda advice: advice["inputs"]["unlocated_trips"] and advice["inputs"]["tags"]
        )
        client.outage("storm", "3-4", tripped=["3-4"])
        running.replaced = running.advice["storm"]
        running.advice["storm"] = client.advice("storm", trigger="outage")
        yield running


@pytest.fixture
def site():
    with closing(Site()) as served:
        yield served


@pytest.fixture(scope="session")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    # Chromium refuses its sandbox to root, and must reach nothing but the daemon.
    for argument in ("--headless", "--no-sandbox", "--no-proxy-server", "--disable-dev-shm-usage"):
        options.add_argument(argument)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.add_argument("--window-size=1400,900")
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING"})
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as chromium:
        yield chromium
