from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tieline.daemon.config.keys import NetworkConfig
from tieline.daemon.runs.schedule import next_run


def firings(cron, after, count):
    network = NetworkConfig(id="a", model="baran33", cron=cron, zone="Europe/Berlin")
    time, found = datetime.fromisoformat(after), []
    for _ in range(count):
        time = next_run(network, time)
        found.append(f"{time.astimezone(ZoneInfo('Europe/Berlin')):%a %d %H:%M%z}")
    return found


@pytest.mark.parametrize(
    ("cron", "expected"),
    [
        ("0 6 * * 0", ["Sun 07", "Sun 14"]),
        ("0 6 * * 7", ["Sun 07", "Sun 14"]),
        ("0 6 * * 1", ["Mon 08", "Mon 15"]),
        ("0 6 * * mon-fri", ["Fri 05", "Mon 08"]),
        # The day or the weekday, not both.
        ("0 6 10 * sat", ["Sat 06", "Wed 10"]),
    ],
)
def test_weekdays_mean_what_they_do_in_a_crontab(cron, expected):
    assert firings(cron, "2026-06-04T12:00Z", 2) == [f"{day} 06:00+0200" for day in expected]


def test_a_daily_time_fires_once_when_the_clock_goes_back():
    assert firings("30 2 * * *", "2026-10-24T12:00Z", 2) == ["Sun 25 02:30+0200", "Mon 26 02:30+0100"]
    assert firings("30 2 * * *", "2026-10-25T02:10+01:00", 1) == ["Mon 26 02:30+0100"]


def test_a_daily_time_fires_once_when_the_clock_skips_it():
    assert firings("30 2 * * *", "2026-03-28T12:00Z", 2) == ["Sun 29 03:00+0200", "Mon 30 02:30+0200"]
