"""The order on paper and in files says what the screen says."""

import csv
import io
import re

import openpyxl
import pytest

from tests.cli.models import FORMULA, ring
from tests.cli.running import tieline
from tests.networks import bundled
from tests.web.browsing import boxes, is_within, printed, texts
from tieline import read_network
from tieline.messages.recommendation import Dispatch, Notice

UNBROKEN = "W" * 196


def saved(site, path):
    return list(csv.DictReader(io.StringIO(site.get(f"{path}/order.csv").data.decode("utf-8-sig"))))


def steps_on(sheets):
    return re.findall(r"(\d+) (open|close) (\d+-\d+) (?:isolate|restore|transfer)", " ".join(sheets))


def work(site, **place):
    site.report("north", "outage", {"state": "active", "cause": "work", **place})


@pytest.fixture
def north(site):
    site.add("north", bundled("baran33"), "America/New_York", switching_cost=1e6)


def test_the_screen_both_prints_and_both_files_give_one_order(north, site, browser):
    work(site, branch="2-3")
    advice = site.run("north")
    site.follow(advice, 2, by="crew 7")
    steps = [(str(step.sequence), step.action, step.switch) for step in advice.steps]
    assert len(steps) > 6 and steps[-1][1:] == ("open", "2-3")
    statuses = ["done", "done", "next", *["to do"] * (len(steps) - 3)]

    browser.get(f"{site.url}/networks/north")
    assert texts(browser, ".steps b") == ["{}. {} {}".format(*step) for step in steps]
    assert len(texts(browser, ".steps .done")) == 2
    from_the_desk = printed(browser)
    browser.get(f"{site.url}/networks/north/order")
    assert printed(browser) == from_the_desk
    assert steps_on(from_the_desk) == steps
    assert (" ".join(from_the_desk).count("✓"), " ".join(from_the_desk).count("crew 7")) == (2, 2)

    rows = saved(site, "/networks/north")
    assert [(row["step"], row["action"], row["device"]) for row in rows] == [
        *steps,
        (steps[-1][0], "tag", "2-3"),
    ]
    assert [row["status"] for row in rows] == [*statuses, "to do"]
    assert [row["done_by"] for row in rows[:3]] == ["crew 7", "crew 7", ""]
    book = openpyxl.load_workbook(io.BytesIO(site.get("/networks/north/order.xlsx").data))
    headings, *cells = book.active.values
    assert list(headings) == list(rows[0])
    assert [["" if cell is None else str(cell) for cell in row[3:6]] for row in cells] == [
        list(row.values())[3:6] for row in rows
    ]


@pytest.mark.parametrize("form", ["csv", "xlsx"])
def test_a_saved_order_passes_tieline_verify(north, site, tmp_path, form):
    work(site, branch="2-3")
    advice = site.run("north")
    (path := tmp_path / f"order.{form}").write_bytes(site.get(f"/runs/{advice.id}/order.{form}").data)
    verdict = tieline("verify", "baran33", path, "--work", "2-3", "--json").document
    assert [step["switch"] for step in verdict["steps"]] == [step.switch for step in advice.steps]


def test_a_workbook_holds_names_as_text(site, tmp_path):
    site.add("ring", read_network(ring(tmp_path)), switching_cost=0)
    site.run("ring")
    sheet = openpyxl.load_workbook(io.BytesIO(site.get("/networks/ring/order.xlsx").data)).active
    assert (sheet["F2"].value, sheet["F2"].data_type, sheet["F2"].number_format) == (FORMULA, "s", "@")
    assert sheet["I2"].data_type == "n"


def test_a_replaced_order_warns_on_paper_and_in_its_file_and_keeps_its_ticks(north, site, browser):
    work(site, branch="9-10")
    old = site.run("north")
    site.follow(old, 1)
    site.report("north", "outage", {"branch": "20-21", "state": "active"})
    site.run("north")
    rows = saved(site, f"/runs/{old.id}")
    assert [row["status"] for row in rows] == ["done", *["replaced"] * (len(rows) - 1)]
    assert all("Do not act on it" in row["warning"] for row in rows)
    browser.get(f"{site.url}/runs/{old.id}")
    assert all("Newer advice has replaced this" in sheet for sheet in printed(browser))


def test_a_later_runs_own_csv_asks_for_no_step_that_was_done_or_withdrawn(north, site):
    work(site, branch="2-3")
    first = site.run("north")
    site.follow(first, 2)
    later = site.run("north")
    assert [row["step"] for row in saved(site, "/networks/north")[:3]] == ["1", "2", "3"]
    own = [(row["step"], row["device"]) for row in saved(site, f"/runs/{later.id}") if row["action"] != "tag"]
    assert own == [(str(step.sequence), step.switch) for step in first.steps[2:]]
    site.report("north", "outage", {"branch": "20-21", "state": "active"})
    assert saved(site, f"/runs/{site.history.runs()[0].id}") == []
    assert {row["status"] for row in saved(site, "/networks/north")} == {"done", "withdrawn"}


def test_an_order_with_only_points_to_tag_has_a_row_for_each(north, site):
    site.report("north", "switch", {"switch": "17-18", "state": "open"})
    site.report("north", "outage", {"tripped": ["17-18"], "state": "cleared"})
    work(site, bus="18")
    site.report("north", "tag", {"switch": "18-33", "state": "placed"})
    assert not site.run("north").steps
    rows = saved(site, "/networks/north")
    assert {(row["action"], row["device"], row["status"]) for row in rows} == {
        ("tag", "17-18", "to do"),
        ("tag", "18-33", "done"),
    }


@pytest.mark.parametrize("count", [2, 9])
def test_every_sheet_has_the_name_the_page_number_and_the_dangers(north, site, browser, count):
    dangers = [
        Notice(code="source_lost", severity="danger", text=f"Mind crew {k}." + " Far out." * 20)
        for k in range(count)
    ]
    settings = [Dispatch(generator=f"g{k}", phase="abc", p_kw=50, q_kvar=0) for k in range(14)]
    work(site, branch="2-3")
    advice = site.run(
        "north", lambda plain: plain.model_copy(update={"notices": dangers, "dispatch": settings})
    )
    browser.get(f"{site.url}/networks/north/order")
    sheets = printed(browser)
    assert len(sheets) > 1
    for number, sheet in enumerate(sheets, 1):
        wanted = ["north order 1", f"Page {number} of {len(sheets)}"]
        wanted += [each.text for each in dangers] if number == 1 or count == 2 else ["source lost"]
        assert [words for words in wanted if words not in sheet] == []
    assert len(boxes(browser, ".box")) == len(advice.steps) + len(settings) + len(advice.points_to_tag)


def test_tags_stand_each_by_itself_as_typed_and_on_the_paper(north, site, browser):
    reasons = ["Crew  7", "Permit 12", UNBROKEN]
    for reason in reasons:
        site.report("north", "tag", {"switch": "9-15", "state": "placed", "reason": reason})
    site.run("north")
    as_shown = "return [...document.querySelectorAll(arguments[0])].map((element) => element.innerText)"
    for view, selector in (("", "#locks .typed"), ("/order", ".locks .typed")):
        browser.get(f"{site.url}/networks/north{view}")
        assert browser.execute_script(as_shown, selector) == reasons
        assert all(is_within(box, boxes(browser, "main")[0]) for box in boxes(browser, selector))
    assert UNBROKEN in "".join(printed(browser)).replace(" ", "")


def test_one_time_zone_serves_a_whole_sheet(north, site, browser):
    texts_in_utc = ["The load forecast ran out at 2026-01-15 03:00 UTC.", "At 17:30 UTC the forecast sags."]
    notices = [Notice(code="forecast", severity="warning", text=text) for text in texts_in_utc]
    work(site, branch="9-10")
    site.follow(site.run("north", lambda plain: plain.model_copy(update={"notices": notices})), 1)
    browser.get(f"{site.url}/networks/north/order")
    sheet = " ".join(printed(browser))
    assert "ran out at 2026-01-14 22:00 EST" in sheet
    assert re.search("At (12:30 EST|13:30 EDT) the forecast", sheet)
    assert "UTC" not in sheet
