"""Who may read and report, on a daemon and on sites that these tests set up."""

import base64
import html
import http.client
import io
import json
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from ipaddress import ip_network
from unittest.mock import patch

import pytest

from tests.cli.running import tieline
from tests.networks import bundled
from tests.web.browsing import PASSWORD, click, fill, log_in, refresh, texts, wait_for
from tests.web.site import Site
from tieline.store import schema
from tieline.store.users import User, Users
from tieline.web.access.attempts import WINDOW_S, Attempts
from tieline.web.access.passwords import hashed

HASH = hashed(PASSWORD)
REPORTS = {
    "switch": {"switch": "2-19", "state": "open"},
    "tag": {"switch": "2-19", "state": "placed"},
    "outage": {"branch": "2-19", "state": "active"},
    "indicator": {"branch": "2-19", "state": "fault"},
    "acknowledge": {"alarm": "any"},
}
TAG = "/api/networks/north/tag"


def basic(name, password=PASSWORD):
    return {"Authorization": "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()}


def post(daemon, path, document, headers):
    with closing(http.client.HTTPConnection("127.0.0.1", daemon.http_port)) as connection:
        body = document if isinstance(document, str) else json.dumps(document)
        connection.request("POST", f"/api/networks/{path}", body, headers)
        response = connection.getresponse()
        return response.status, json.loads(response.read())


def stored(daemon, network):
    counts = (
        f"(SELECT count(*) FROM {table} WHERE network = '{network}')"
        for table in ("events", "runs", "notices", "acknowledgements")
    )
    return daemon.sql(f"SELECT {', '.join(counts)}")


@pytest.fixture
def guarded(tmp_path):
    """Makes a site with an operator and a viewer, under a policy."""
    sites = []

    def make(**policy):
        sites.append(site := Site(f"sqlite:///{tmp_path}/site.db", **policy))
        site.add("north", bundled("baran33"))
        site.run("north", provisional=True)
        site.users.put(User("desk1", "operator", HASH))
        site.users.put(User("watcher", "viewer", HASH))
        return site

    yield make
    for site in sites:
        site.close()


def session(site, name="desk1"):
    """A client that has logged in, and the token that its page holds."""
    client = site.app.test_client()
    assert client.post("/login", data={"name": name, "password": PASSWORD}).status_code == 303
    return client, {"X-CSRF-Token": re.search('data-token="(.+?)"', client.get("/").text)[1]}


@pytest.mark.parametrize("route", REPORTS)
def test_a_stranger_a_viewer_and_another_site_can_change_nothing(daemon, route):
    before, path = stored(daemon, "z-guarded"), f"z-guarded/{route}"
    refused = [
        ({}, 401),
        ({"Remote-User": "desk1", "Cookie": "tieline_login=guess"}, 401),
        (basic(f"nobody-{route}"), 401),
        (basic("watcher"), 403),
        (basic("desk1") | {"Origin": "http://elsewhere.example"}, 403),
        (basic("desk1") | {"Origin": "null"}, 403),
        (basic("desk1") | {"Sec-Fetch-Site": "same-site"}, 403),
    ]
    assert [post(daemon, path, REPORTS[route], headers)[0] for headers, _ in refused] == [
        code for _, code in refused
    ]
    assert stored(daemon, "z-guarded") == before


def test_a_form_on_another_site_cannot_use_an_operators_open_session(daemon, browser):
    """Its port alone differs, so the browser does send the cookie."""

    class Forger(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            name = html.escape(json.dumps(REPORTS["tag"] | {"reason": ""})[:-2])
            self.wfile.write(
                f"""<form method=post enctype=text/plain action={daemon.url}/api/networks/z-guarded/tag>
                <input name="{name}" value='"}}'><button>Win</button></form>""".encode()
            )

    before = stored(daemon, "z-guarded")
    browser.get(daemon.url)
    log_in(browser, "desk1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Forger) as forger:
        threading.Thread(target=forger.serve_forever, args=(0.05,), daemon=True).start()
        browser.get(f"http://127.0.0.1:{forger.server_port}")
        click(browser, "button")
        wait_for(browser, "body", "comes from another site")
        forger.shutdown()
    assert stored(daemon, "z-guarded") == before


def test_a_program_reports_by_http_basic_and_is_on_record_under_its_own_name(daemon):
    desk1, report = basic("Desk1"), {"id": "a", "branch": "3-4", "state": "active", "by": "somebody else"}
    with daemon.client() as client:
        assert post(daemon, "Z-API/outage", report, desk1) == (200, {"outcome": "stored", "remarks": []})
        assert client.advice("z-api", lambda advice: advice["steps"])["steps"][0]["switch"] == "3-4"
        assert post(daemon, "z-api/outage", report, desk1) == (200, {"outcome": "duplicate", "remarks": []})
        assert daemon.sql("""SELECT "by" FROM events WHERE network = 'z-api' AND kind = 'branch'""") == [
            ("desk1",)
        ]

        status, answer = post(daemon, "z-api/switch", {"switch": "4-3", "state": "open"}, desk1)
        assert (status, answer["error"]) == (400, "unknown switch '4-3'; did you mean '3-4'?")
        assert client.rejection("z-api")["reason"] == answer["error"]
    odd = [
        ("z-api/tag", "{"),
        ("z-api/tag", "[]"),
        ("z-api/study", {"faults": []}),
        ("nowhere/tag", {}),
        ("z-api/load", {}),
    ]
    assert [post(daemon, path, document, desk1)[0] for path, document in odd] == [400, 400, 400, 404, 404]


def test_a_study_is_open_to_a_viewer_and_leaves_no_trace(daemon):
    before, fault = stored(daemon, "z-guarded"), {"kind": "outage", "branch": "3-4", "state": "active"}
    assert post(daemon, "z-guarded/study", {"reports": [fault]}, {})[0] == 401
    status, advice = post(daemon, "z-guarded/study", {"reports": [fault]}, basic("watcher"))
    assert (status, advice["inputs"]["faults"], advice["after"]["unserved_kw"]) == (200, ["3-4"], 0)
    _, checked = post(
        daemon, "z-guarded/study", {"reports": [fault], "steps": advice["steps"]}, basic("watcher")
    )
    assert (checked["safe"], checked["after"]["loss_kw"]) == (
        True,
        pytest.approx(advice["after"]["loss_kw"], abs=0.01),
    )
    status, answer = post(
        daemon, "z-guarded/study", {"reports": [fault | {"branch": "3-44"}]}, basic("watcher")
    )
    assert (status, answer["error"].startswith("reports.0: unknown branch")) == (400, True)
    assert (stored(daemon, "z-guarded"), daemon.get(f"/runs/{advice['id']}.json")[0]) == (before, 404)


def test_a_session_needs_its_own_token_and_ends_with_the_logout_or_the_user(guarded):
    site = guarded()
    (client, token), (second, other_token) = session(site), session(site)
    assert [
        client.post(TAG, json=REPORTS["tag"], headers=each).status_code for each in ({}, other_token, token)
    ] == [403, 403, 200]
    cookie = client.get_cookie("tieline_login")
    assert (cookie.http_only, cookie.same_site) == (True, "Lax")
    assert cookie.value.encode() not in b"".join(
        file.read_bytes() for file in site.database.file.parent.glob("site.db*")
    )
    client.post("/logout", headers=token)
    client.set_cookie("tieline_login", cookie.value)
    assert client.post(TAG, json=REPORTS["tag"], headers=token).status_code == 401
    site.users.remove("desk1")
    assert second.post(TAG, json=REPORTS["tag"], headers=other_token).status_code == 401


def test_a_session_expires(database):
    schema.upgrade(database)
    users, desk1 = Users(database), User("desk1", "operator", HASH)
    users.put(desk1)
    tokens = [users.log_in(desk1, timedelta(seconds=seconds)) for seconds in (600, -1)]
    assert [users.logged_in_with(token) for token in tokens] == [desk1, None]
    users.put(desk1._replace(role="viewer"))
    assert users.logged_in_with(tokens[0]) is None


def test_wrong_passwords_are_limited_without_locking_the_operator_out_elsewhere(guarded):
    client = guarded().app.test_client()

    def attempt(password, address):
        form = {"name": "desk1", "password": password}
        return client.post("/login", data=form, environ_base={"REMOTE_ADDR": address}).status_code

    assert [attempt(guess, "192.0.2.1") for guess in ("a", "b", "c", "d", "e", PASSWORD)] == [401] * 5 + [429]
    assert attempt(PASSWORD, "192.0.2.2") == 303


def test_the_limit_also_counts_by_address_and_by_name_and_runs_out():
    now_s = [0.0]
    attempts = Attempts(lambda: now_s[0])

    def guess(name, address):
        return attempts.wait_s(name, address) or attempts.was_wrong(name, address)

    assert [guess(f"name {k}", "one") for k in range(31)] == [None] * 30 + [WINDOW_S]
    assert [guess("desk1", f"address {k}") for k in range(101)] == [None] * 100 + [WINDOW_S]
    now_s[0] = WINDOW_S
    assert attempts.wait_s("desk1", "one") == 0


def test_many_right_passwords_at_once_are_all_taken(guarded):
    site = guarded(login_to_read=True)
    with ThreadPoolExecutor(12) as pool:
        assert set(pool.map(lambda _: site.get("/", headers=basic("desk1")).status_code, range(12))) == {200}


@pytest.mark.parametrize(
    "onward", ["//elsewhere.example", "https://elsewhere.example", "runs/../..//x", "runs/\r\nx: y"]
)
def test_a_login_leads_only_to_the_sites_own_pages(guarded, onward):
    form = {"name": "desk1", "password": PASSWORD, "next": onward}
    assert guarded().app.test_client().post("/login", data=form).location == "./"


def test_only_the_named_proxy_is_believed(guarded):
    site = guarded(proxies=(ip_network("192.0.2.0/30"),), proxy_user_header="Remote-User")

    def report_as(name, address, with_token=True):
        asking = {"headers": {"Remote-User": name}, "environ_base": {"REMOTE_ADDR": address}}
        token = re.search('data-token="(.*?)"', site.get("/", **asking).text)[1]
        asking["headers"] |= {"X-CSRF-Token": token * with_token}
        return site.app.test_client().post(TAG, json=REPORTS["tag"], **asking).status_code

    assert report_as("desk1", "192.0.2.9") == 401
    assert report_as("unlisted", "192.0.2.1") == 403
    assert report_as("desk1", "192.0.2.1", with_token=False) == 403
    assert site.history.events() == []
    assert report_as("Desk1", "::ffff:192.0.2.1") == 200
    assert site.history.events()[0].by == "desk1"


def test_reading_can_be_put_behind_the_login(guarded, browser):
    site = guarded(login_to_read=True)
    run = site.history.runs()[0].id
    open_to_all = {"static", "metrics", "health", "readiness", "login.form"}
    rules = [
        rule
        for rule in site.app.url_map.iter_rules()
        if "GET" in rule.methods and rule.endpoint not in open_to_all
    ]
    paths = [
        rule.build({"name": "north", "run_id": run, "study_id": "x", "form": "csv"}, False)[1]
        for rule in rules
    ]
    assert {site.get(path).status_code for path in paths} == {401}
    assert {
        site.get(path, headers=basic("watcher")).status_code for path in paths if "studies" not in path
    } == {200}
    assert site.get("/healthz").status_code == 200

    browser.get(f"{site.url}/networks/north/order")
    fill(browser, name="watcher", password=f"{PASSWORD}\n")
    wait_for(browser, "h1", "Switching order")
    site.users.remove("watcher")
    refresh(browser)
    wait_for(browser, "#offline", "Your session has ended")


def test_with_no_user_the_page_is_read_only(site, browser):
    site.add("north", bundled("baran33"))
    site.report("north", "outage", REPORTS["outage"])
    site.run("north")
    browser.get(f"{site.url}/networks/north?find=3-4")
    assert texts(browser, "[data-action], #log-in") == []
    assert site.app.test_client().post(TAG, json=REPORTS["tag"], headers=basic("desk1")).status_code == 401


def test_users_are_added_listed_and_removed_before_the_daemon_has_ever_run(tmp_path):
    (config := tmp_path / "tieline.toml").write_text('[[networks]]\nid = "north"\nmodel = "baran33"\n')

    def user(*arguments, password=PASSWORD):
        with patch("sys.stdin", io.StringIO(f"{password}\r\n")):
            return tieline("user", *arguments, "--config", config)

    assert user("add", "Desk1", "--role", "operator").status == 0
    assert user("add", "sso@example.org", "--role", "viewer", "--proxy-only").status == 0
    assert "exists" in user("add", "desk1", "--role", "viewer").err
    assert "from 8 to" in user("add", "ida", "--role", "viewer", password="short").err
    assert "a user's name is" in user("add", "a:b", "--role", "viewer").err
    assert [tuple(each.values()) for each in user("list", "--json").document] == [
        ("desk1", "operator", "password"),
        ("sso@example.org", "viewer", "proxy"),
    ]
    with closing(Site(f"sqlite:///{tmp_path}/var/tieline.db")) as site:
        assert site.users.named("desk1").password_hash.startswith("$argon2id$")
        session(site)
    assert user("remove", "desk1").status == 0
    assert user("remove", "desk1").status == 2
