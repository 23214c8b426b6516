"""Working from the page: a real daemon, and nothing but a browser."""

from contextlib import nullcontext

import pytest

from tests.cli.running import tieline
from tests.daemon.servers import wait_until
from tests.networks import bundled
from tests.web.browsing import (
    click,
    confirm,
    fill,
    fits_the_screen,
    log_in,
    on_a_phone,
    point_at,
    refresh,
    texts,
    wait_for,
)

NORMALLY_OPEN = {"21-8", "9-15", "12-22", "18-33", "25-29"}


def at_the_desk(daemon, browser, network, user="desk1"):
    browser.get(f"{daemon.url}/networks/{network}")
    log_in(browser, user)


def settle(daemon, browser):
    """Until no run is under way, and the page shows the last."""
    wait_until(lambda: not daemon.sql("SELECT id FROM networks WHERE wanted IS NOT NULL"), "the runs")
    refresh(browser)
    wait_until(lambda: not texts(browser, "#standing, #provisional"), "the advice")


def find(browser, name):
    fill(browser, find=f"{name}\n")
    wait_for(browser, "#picked h3", name)


def carry_out_the_order(daemon, browser):
    """Returns its steps."""
    settle(daemon, browser)
    wait_for(browser, ".next")
    steps = texts(browser, ".steps li:not(.done) b")
    for step in steps:
        wait_for(browser, ".next b", step)
        click(browser, ".next button", "Done")
        confirm(browser)
    settle(daemon, browser)
    wait_for(browser, "#steps", "complete")
    return [step.split()[1:] for step in steps]


def events(daemon, network):
    return tieline(
        "history", network, "--events", "--json", "--limit", 99, "--config", daemon.config
    ).document[::-1]


def newest(daemon, network):
    return tieline("history", network, "--json", "--config", daemon.config).document[0]


@pytest.mark.parametrize("network", ["z-desk", "z-phone"])
def test_a_whole_outage_from_the_trip_to_the_way_back(daemon, browser, network):
    with on_a_phone(browser) if network == "z-phone" else nullcontext():
        at_the_desk(daemon, browser, network)
        find(browser, "9-10")
        click(browser, "#picked button", "Tripped")
        confirm(browser)
        wait_for(browser, "h1 .alarm", "615 kW without supply")
        click(browser, ".waiting button", "Acknowledge")
        wait_until(lambda: not texts(browser, ".waiting"), "the alarm to go")

        click(browser, "#zoom-whole")
        point_at(browser, "bus", "13").click().perform()
        wait_for(browser, "#picked h3", "bus 13")
        click(browser, "#picked button", "Fault here")
        confirm(browser)
        steps = carry_out_the_order(daemon, browser)
        assert steps[:2] == [["open", "12-13"], ["open", "13-14"]]
        # Bus 13 alone.
        assert texts(browser, "h1 .alarm") == ["60 kW without supply"]

        for switch in ("12-13", "13-14"):
            find(browser, switch)
            click(browser, "#picked button", "Tag")
            fill(browser, reason="Crew  7")
            confirm(browser)
        click(browser, "#outages button", "Clear")
        confirm(browser, ends_a_hazard=True)
        settle(daemon, browser)
        assert texts(browser, "h1 .alarm") == ["60 kW without supply"]
        for left in (1, 0):
            click(browser, "#locks button", "Remove")
            confirm(browser, ends_a_hazard=True)
            assert len(texts(browser, "#locks li")) == left
        steps += carry_out_the_order(daemon, browser)
        assert texts(browser, "h1 .badge") == []
        assert network == "z-desk" or fits_the_screen(browser)

        click(browser, "#tab-timeline")
        click(browser, "#outages a", "beyond: 9-10")
        wait_for(browser, "#outages [aria-current]", "9-10")
        story = list(
            zip(texts(browser, "#timeline .typed"), texts(browser, "#timeline td:last-child"), strict=True)
        )
    assert browser.get_log("browser") == []

    assert story[0] == ("9-10 tripped", "desk1")
    told = [
        "Acknowledged: 9-10 has tripped.",
        "12-13 open (order 1, step 1)",
        "tag on 13-14 removed: Crew  7",
    ]
    assert [words for words, by in story if words in told and by == "desk1"] == told
    assert "is complete" in story[-1][0]
    reports, last = events(daemon, network), newest(daemon, network)
    assert ({report["by"] for report in reports}, len(reports)) == ({"desk1"}, 4 + 4 + len(steps))
    opened = NORMALLY_OPEN | {"9-10"}
    for action, switch in steps:
        opened ^= {switch}
        assert (switch in opened) == (action == "open")
    assert (set(last["inputs"]["open_switches"]), len(opened), last["before"]["unserved_kw"]) == (
        opened,
        5,
        0,
    )


def test_a_stuck_switch_replans_and_a_report_of_a_position_keeps_its_lock(daemon, browser):
    with daemon.client() as client:
        client.switch("z-stuck", "2-19", "closed", locked=True)
        client.outage("z-stuck", "9-10", tripped=["9-10"])
        tie = client.advice("z-stuck", lambda run: run["steps"] and run["inputs"]["locked_switches"])[
            "steps"
        ][0]["switch"]
    at_the_desk(daemon, browser, "z-stuck")
    click(browser, ".next button", "Stuck")
    confirm(browser)
    wait_for(browser, "#change", f"No longer asked for: close {tie}")
    assert texts(browser, "h1 .alarm") == ["615 kW without supply"] and texts(browser, ".next")
    assert (
        events(daemon, "z-stuck")[-1].items() >= {"switch": tie, "device_only": True, "by": "desk1"}.items()
    )

    assert texts(browser, "#locks .lock-words")[0] == f"tagged, device only {tie} Stuck"

    find(browser, "2-19")
    click(browser, "#picked button", "Is closed")
    confirm(browser)
    assert events(daemon, "z-stuck")[-1].items() >= {"switch": "2-19", "locked": True, "by": "desk1"}.items()


def test_planned_work_is_entered_in_the_networks_zone_and_can_be_cancelled(daemon, browser):
    at_the_desk(daemon, browser, "z-work")
    find(browser, "9-10")
    click(browser, "#picked button", "Plan work")
    browser.execute_script("document.querySelector('[name=starts_at]').value = '2100-07-01T08:00'")
    confirm(browser)
    wait_for(browser, "#upcoming", "From 2100-07-01 08:00:00 CEST")
    assert newest(daemon, "z-work")["upcoming_work"][0]["starts_at"] == "2100-07-01T06:00:00Z"
    click(browser, "#upcoming button", "Cancel")
    confirm(browser, ends_a_hazard=True)
    wait_until(lambda: not texts(browser, "#upcoming"), "the work to go")


def test_a_viewer_studies_a_fault_and_own_steps_apart_from_the_live_advice(daemon, browser):
    live = newest(daemon, "z-study")
    at_the_desk(daemon, browser, "z-study", "watcher")
    find(browser, "3-4")
    assert "Fault here" not in texts(browser, "#picked button")
    click(browser, "#picked button", "Suppose a fault")
    wait_for(browser, "#standing", "This is a study")
    assert browser.title.startswith("STUDY")
    assert "restores 2,235 kW" in texts(browser, ".reason")[0]
    assert texts(browser, ".next, #next-step") == []

    click(browser, "button", "Try your own steps")
    fill(browser, steps="open 4-3")
    click(browser, "#confirm")
    wait_for(browser, "#complaint", "did you mean '3-4'?")
    fill(browser, steps="1. open 3-4\n2. close 21-8")
    click(browser, "#confirm")
    wait_for(browser, "#step-2 .complaint", "undervoltage")
    assert (newest(daemon, "z-study"), events(daemon, "z-study")) == (live, [])


def test_a_new_alarm_sounds_unless_the_sound_is_off(site, browser):
    def tones_after(switch):
        site.report("north", "outage", {"tripped": [switch], "state": "active"})
        site.run("north")
        refresh(browser)
        wait_for(browser, "h1 .suspected", switch)
        return browser.execute_script("return tones.splice(0).length")

    site.add("north", bundled("baran33"), switching_cost=1e6)
    site.run("north")
    browser.get(f"{site.url}/networks/north")
    browser.execute_script("""window.tones = [];
        const start = OscillatorNode.prototype.start;
        OscillatorNode.prototype.start = function (when) { tones.push(when); start.call(this, when); }""")
    click(browser, "h1")
    assert tones_after("2-19") == 3
    assert browser.title.startswith("(1) north")
    click(browser, "#sound", "Sound on")
    assert (tones_after("3-23"), texts(browser, "#sound")) == (0, ["Sound off"])
