import pytest

from tests.cli.models import ring
from tests.cli.running import tieline
from tests.support import feeder


def test_a_model_is_summarised():
    summary = tieline("check", "baran33", "--json").document
    expected = {
        "buses": 33,
        "switches": 37,
        "open_switches": 5,
        "load_kw": 3715,
        "notes": [],
        "comparison": None,
    }
    assert {key: summary[key] for key in expected} == expected


def test_limits_broken_as_given_are_listed():
    status, out, _ = tieline("check", "baran33", "--vmin", "0.915")
    assert status == 0
    assert "2 violations as given" in out


@pytest.mark.parametrize(
    ("lines", "fact"),
    [
        (
            '{ from = "c", to = "d", r_ohm = 1 }, { id = "twin", from = "c", to = "d", r_ohm = 1 }',
            "open 1 loop",
        ),
        ('{ from = "x", to = "y", r_ohm = 1 }', "No switching can supply 2 buses: x, y."),
        ('{ from = "c", to = "d", r_ohm = 1, switch = "open" }', "Open switches cut off 1 bus as given: d."),
        ('{ from = "a", to = "c", r_ohm = 1, switch = "closed" }', "closed switches make 1 loop"),
    ],
)
def test_a_fact_of_the_model_is_reported(lines, fact, tmp_path):
    note, *_ = tieline("check", ring(tmp_path, extra=lines), "--json").document["notes"]
    assert fact in note


def test_protection_settings_are_listed(tmp_path):
    relay = (
        '{ from = "c", to = "d", switch = "closed", kind = "breaker", pickup_a = 1200, breaking_ka = 12.5 }'
    )
    assert "No switch has a protection setting" in tieline("check", ring(tmp_path)).out
    model = ring(tmp_path, extra=relay)
    assert "c-d breaker 1,200 12.5" in " ".join(tieline("check", model).out.split())
    assert tieline("check", model, "--json").document["protection"] == [
        {"switch": "c-d", "kind": "breaker", "pickup_a": 1200, "earth_pickup_a": None, "breaking_ka": 12.5}
    ]


def test_a_model_with_no_solution_is_summarised_and_then_fails(tmp_path):
    status, out, err = tieline("check", ring(tmp_path, load_kw=300_000))
    assert status == 1
    assert "1,500,000.0 kW" in out
    assert "does not converge" in err


def test_an_opendss_model_is_compared_with_opendss():
    out = tieline("check", feeder("opendss/13Bus/IEEE13Nodeckt.dss")).out
    assert "agrees with OpenDSS" in out
    assert "112.39" in out
    assert "no open point can be moved" in out


def test_a_configuration_is_told_from_a_model(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text('[[networks]]\nid = "north"\nmodel = "baran33"\n')
    assert "north" in tieline("check", path).out
    path.write_text(path.read_text() + "vmim = 0.9\n")
    status, _, err = tieline("check", "--config", path)
    assert status == 2
    assert "vmim" in err
