"""Locks, tags, notices, suspected sections and planned work, wherever an operator reads."""

import csv
import html
import io
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from tests.cli.models import FORMULA, MARKUP
from tests.networks import bundled, line, load, small
from tests.web.browsing import boxes, texts
from tests.web.site import Site
from tieline import Fault, Settings, SwitchReport, Tag
from tieline.cli.printing import print_recommendation
from tieline.messages.recommendation import Dispatch, Notice

RED = "rgb(181, 18, 26)"
REJECTED = Notice(code="report_rejected", severity="danger", text=f"An outage was refused: {MARKUP}")
REMARK = Notice(code="remark", severity="info", text="For a test.")
RELEASED_COLUMNS = (
    "network,run,valid_until,step,action,device,purpose,operated,loss_kw,min_voltage_pu,unserved_kw,"
    "phase,p_kw,q_kvar,alias"
)


def feeders():
    """s-1-2-3 and s-4-5 with a tie from 3 to 5, and s-6-7 with none."""
    names = ("s-1", "1-2", "2-3", "s-4", "4-5", "s-6", "6-7")
    branches = [line(name, 0.2, 0.2, rating_a=(200,)) for name in names]
    tie = replace(line("3-5", 0.2, 0.2, closed=False), id="tie")
    return small([*branches, tie], [load(bus, 100) for bus in "1234567"])


def changed(document, **fields):
    return document.model_copy(update=fields)


def with_customers(advice):
    """Ten to each kW."""

    def count(state):
        return changed(state, unserved_customers=round(10 * state.unserved_kw))

    return changed(
        advice,
        before=count(advice.before),
        after=count(advice.after),
        steps=[changed(step, after=count(step.after)) for step in advice.steps],
        dark_blocks=[changed(block, customers=round(10 * block.load_kw)) for block in advice.dark_blocks],
        customer_minutes_saved=240_000,
        headroom_pct=37.4,
    )


@pytest.fixture
def storm(site):
    """A located fault to restore round, a trip with no place, two tags on one switch, and a lock."""
    return site.advise(
        "storm",
        feeders(),
        with_customers,
        faults=(Fault("1-2", tripped=("1-2",)), Fault(tripped=("s-6",))),
        tags=(Tag("4-5", FORMULA), Tag("4-5", "<i>crew")),
        switches={"s-4": SwitchReport("closed", locked=True)},
        notices=(REMARK, REJECTED),
    )


def rows_of(site, advice):
    text = site.get(f"/runs/{advice.id}/order.csv").data.decode("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text)))


def test_notices_of_danger_are_red_and_stand_above_the_steps_in_view(storm, site, browser):
    browser.get(f"{site.url}/networks/storm")
    script = """return [...document.querySelectorAll('.screen .notices li')].map(
        (notice) => [notice.dataset.code, getComputedStyle(notice).backgroundColor])"""
    colours = browser.execute_script(script)
    assert {code for code, colour in colours if colour == RED} == {"fault_not_located", "report_rejected"}
    assert sorted(code for code, _ in colours) == sorted(notice.code for notice in storm.notices)
    lowest = max(box["bottom"] for box in boxes(browser, ".notices .danger"))
    first_step = boxes(browser, ".steps li")[0]
    assert lowest < first_step["top"] < first_step["bottom"] < browser.execute_script("return innerHeight")
    assert texts(browser, "[data-code=report_rejected]") == [f"Danger {REJECTED.text}"]


def test_a_suspected_section_does_not_look_like_a_located_fault(storm, site, browser):
    browser.get(f"{site.url}/networks/storm")
    assert {"FAULT 1-2", "TRIPPED s-6", "SUSPECTED SECTION"} <= set(texts(browser, "#diagram text"))
    drawn = ("#fault use", "#tripped use", "#no-supply path", "#suspected-fault path")
    assert [len(boxes(browser, selector)) for selector in drawn] == [1, 1, 1, 1]
    assert texts(browser, ".dark-blocks td") == ["6, 7", "may hold the fault", "200.0", "2,000"]
    assert texts(browser, "h1 .alarm") == ["4,000 customers (400 kW) without supply"]
    assert texts(browser, "h1 .fault") == ["Faulted: 1-2"]
    assert "s-6" in texts(browser, "h1 .suspected")[0]


def test_locks_and_tags_show_with_their_reasons_on_the_page_and_the_diagram(storm, site, browser):
    browser.get(f"{site.url}/networks/storm")
    assert texts(browser, "#locks li") == [f"tagged 4-5 {FORMULA}", "tagged 4-5 <i>crew", "locked s-4"]
    assert {f"4-5 tagged: {FORMULA}", "4-5 tagged: <i>crew", "s-4 locked"} <= set(
        texts(browser, "#diagram text")
    )
    assert len({box["left"] for box in boxes(browser, "#lock-or-tag use")}) == 2
    assert texts(browser, "i") == []


def test_the_printed_order_carries_places_loading_customers_tags_and_notices(storm, site, browser):
    browser.get(f"{site.url}/runs/{storm.id}/order")
    (step,) = storm.steps
    row = dict(zip(texts(browser, ".order th"), texts(browser, ".order td"), strict=True))
    assert row["Where"] == "between buses 3 and 5, from feeder s-4 on to a dead section"
    assert (row["Loading %"], row["Customers off"]) == (f"{step.after.max_loading_pct:.1f}", "2,000")
    assert texts(browser, ".locks td") == [
        "4-5",
        "tagged",
        FORMULA,
        "4-5",
        "tagged",
        "<i>crew",
        "s-4",
        "locked",
        "",
    ]
    assert len(texts(browser, ".notices li")) == len(storm.notices)
    assert all(figure in texts(browser, "main")[0] for figure in ("240,000 customer-minutes", "37 %"))


def test_the_csv_keeps_the_released_columns_and_rows_and_adds_the_rest(storm, site):
    (row,) = rows_of(site, storm)
    assert ",".join(row).startswith(f"{RELEASED_COLUMNS},")
    assert float(row["max_loading_pct"]) == storm.steps[0].after.max_loading_pct
    assert (row["from_bus"], row["to_bus"], row["feeders"]) == ("3", "5", "s-1 | s-4")
    assert row["unserved_customers"] == "2000"
    assert row["tags"] == f"4-5 tagged: {FORMULA} | 4-5 tagged: <i>crew | s-4 locked"
    assert all(notice.text in row["notices"] for notice in storm.notices)


def test_characters_that_act_unseen_are_spelt_out_on_the_page_and_in_the_csv(site, browser):
    reason, shown = "crew \u202eraelc\u2066\x1b[2K\x85\u2028", r"crew \u202eraelc\u2066\x1b[2K\x85\u2028"
    persian = "\u0645\u06cc\u200c\u0631\u0648\u062f"
    advice = site.advise(
        "unseen",
        feeders(),
        faults=(Fault("1-2", tripped=("1-2",)),),
        tags=(Tag("4-5", reason), Tag("s-4", persian)),
        notices=(REJECTED.model_copy(update={"text": reason}),),
    )

    for path in ("/", "/networks/unseen", f"/runs/{advice.id}/order", f"/runs/{advice.id}/order.csv"):
        assert not set(site.get(path).text) & set("\u202e\u2066\x1b\x85\u2028"), path
    browser.get(f"{site.url}/networks/unseen")
    assert texts(browser, "#locks li") == [f"tagged 4-5 {shown}", f"tagged s-4 {persian}"]
    assert rows_of(site, advice)[0]["tags"] == f"4-5 tagged: {shown} | s-4 tagged: {persian}"


def test_the_terminal_gives_dangers_and_tags_before_the_steps(storm, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    monkeypatch.delenv("NO_COLOR", raising=False)
    print_recommendation(storm)
    above, _, below = capsys.readouterr().out.partition("Action")
    assert f"\x1b[1;31mDanger: {REJECTED.text}" in above
    assert all(words in above for words in ("s-6", FORMULA, "<i>crew", "s-4"))
    assert all(words in below for words in (f"Info: {REMARK.text}", "Customers off", "240,000", "37 %"))


def test_planned_work_is_no_fault_and_names_the_points_to_tag(site, browser, capsys):
    def as_work(advice):
        return changed(advice, inputs=changed(advice.inputs, work=["7"]), points_to_tag=["6-7"])

    advice = site.advise("works", feeders(), as_work, faults=(Fault(bus="7"),))
    browser.get(f"{site.url}/networks/works")
    assert {"WORK at 7", "TO TAG 6-7"} <= set(texts(browser, "#diagram text"))
    assert texts(browser, "#fault, h1 .fault, h1 .alarm") == []
    assert texts(browser, ".dark-blocks td:nth-child(2)") == ["released for work"]
    browser.get(f"{site.url}/runs/{advice.id}/order")
    assert texts(browser, ".to-tag .what") == ["6-7"]
    assert {row["points_to_tag"] for row in rows_of(site, advice)} == {"6-7"}
    print_recommendation(advice)
    assert {"Planned work: 7", "Tag before work starts: 6-7"} <= set(capsys.readouterr().out.splitlines())


@pytest.mark.parametrize(
    ("fault", "words", "step"),
    [
        (Fault(bus="2"), "after step 2", 2),
        (Fault(bus="2", cause="work"), "first", 0),
        (Fault(bus="7", cause="work"), "first", 0),
    ],
)
def test_generators_are_set_after_a_faults_isolation_and_before_that_of_work(
    site, capsys, fault, words, step
):
    orders = [Dispatch(generator="g", phase="abc", p_kw=50, q_kvar=0)]
    name = f"set-{fault.cause}-{fault.bus}"
    advice = site.advise(name, feeders(), lambda plain: changed(plain, dispatch=orders), faults=(fault,))
    print_recommendation(advice)

    assert any(each.purpose == "isolate" for each in advice.steps)
    assert f"Set the generators {words}:" in capsys.readouterr().out
    assert [row["action"] for row in rows_of(site, advice)].index("set") == step


def test_a_faulted_section_with_no_trip_is_not_called_dead(site, browser):
    site.advise("untripped", feeders(), faults=(Fault("6-7"),))
    browser.get(f"{site.url}/networks/untripped")
    assert texts(browser, "h1 .alarm") == ["100 kW to lose supply"]
    assert texts(browser, "#no-supply") == []


def test_advice_with_warnings_and_no_notices_shows_them_all(site, browser, capsys):
    warnings = ["The first warning.", "The second."]
    advice = site.advise(
        "old", feeders(), lambda new: changed(new, notices=[], warnings=warnings), faults=(Fault("1-2"),)
    )
    for view in ("", "/order"):
        browser.get(f"{site.url}/runs/{advice.id}{view}")
        assert texts(browser, ".notices li") == [f"Warning {text}" for text in warnings]
    print_recommendation(advice)
    assert {f"Warning: {text}" for text in warnings} <= set(capsys.readouterr().out.splitlines())


def test_the_runs_that_the_first_release_stored_are_shown_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db")) as connection:
        connection.executescript((Path(__file__).parents[1] / "store/fixtures/0001.sqlite.sql").read_text())
    with closing(Site(f"sqlite:///{tmp_path}/old.db")) as site:
        advice = site.history.runs()[0]
        assert advice.steps and advice.warnings and not advice.notices
        for view in ("", "/order", "/order.csv"):
            shown = html.unescape(site.get(f"/runs/{advice.id}{view}").text)
            wanted = [*advice.warnings, *(step.switch for step in advice.steps)]
            assert [words for words in wanted if words not in shown] == []
        assert "FAULT 3-4" in site.get(f"/runs/{advice.id}").text
        for view in ("history", "timeline"):
            assert advice.reason in site.get(f"/networks/{advice.network}/{view}").text


def test_customers_without_supply_come_first_in_the_fleet_and_look_graver_than_all_else(storm, site, browser):
    site.advise("a-sag", bundled("baran33"), settings=Settings(vmin=0.99))
    site.advise("b-deaf", feeders(), notices=(REJECTED,))
    site.advise("c-trip", feeders(), faults=(Fault(tripped=("6-7",)),))
    browser.get(site.url)
    assert texts(browser, "#networks tbody th") == ["storm", "c-trip", "b-deaf", "a-sag"]
    assert texts(browser, "#networks .alarm") == [
        "4,000 customers (400 kW) without supply",
        "100 kW without supply",
    ]
    assert texts(browser, "#networks tr.dark th") == ["storm", "c-trip"]
    assert any("violations" in words for words in texts(browser, "#networks .caution"))
