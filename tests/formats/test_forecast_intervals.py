"""Tables whose rows are numbered or end their intervals, and workbooks with merged cells."""

from datetime import UTC, datetime, timedelta

import openpyxl
import pytest

from tests.formats.helpers import refusal, written
from tieline.formats.forecast.options import TableOptions
from tieline.formats.forecast_table import read_forecast_table

MIDNIGHT = datetime(2030, 6, 20, tzinfo=UTC)


@pytest.fixture
def read(tmp_path):
    """The minutes after midnight at which a table's rows begin, and what the reader remarks."""

    def minutes(heading, cells, **options):
        rows = "".join(f"{cell},{number}\n" for number, cell in enumerate(cells))
        path, remarks = written(tmp_path / "table.csv", f"{heading},Load (kW)\n{rows}"), []
        table = read_forecast_table(path, None, TableOptions(**{"timezone": "UTC"} | options), remarks.append)
        first = table.time.min().tz_convert(options.get("timezone", "UTC")).normalize()
        return [(time - first) / timedelta(minutes=1) for time in table.sort_values("p_kw").time], remarks

    return minutes


def on(day, cells):
    return [f"{day},{cell}" for cell in cells]


def clocks(first, last, step):
    return [f"{minutes // 60:02}:{minutes % 60:02}" for minutes in range(first, last + 1, step)]


@pytest.mark.parametrize(
    ("heading", "cells", "step"),
    [
        ("Date,Hour", range(24), 60),
        ("Date,Hour", range(1, 25), 60),
        ("Date,HE", range(1, 7), 60),
        ("Date,Hour Beginning", range(7), 60),
        ("Date,Hour Ending", clocks(60, 1440, 60), 60),
        ("Settlement Date,Settlement Period", range(1, 49), 30),
        ("Date,Period", range(1, 97), 15),
        ("Date,Time", clocks(0, 1440, 30), 30),
        ("Date,Time", clocks(30, 1440, 30), 30),
        ("Date,Time", [*clocks(30, 1410, 30), "00:00"], 30),
        ("Date,Interval end", clocks(15, 90, 15), 15),
        ("OPR_DT,OPR_HR", range(1, 25), 60),
        ("Fecha,Hora", range(1, 25), 60),
        ("Trading Date,Period ID", range(1, 49), 30),
        ("Date,PTU", range(1, 9), 15),
        ("Date,Time", [clock.replace(":", "") for clock in clocks(30, 1440, 30)], 30),
        ("Date,Time", [int(clock.replace(":", "")) for clock in clocks(0, 1410, 30)], 30),
        ("Date,Hours", [f"{hour:02} - {(hour + 1) % 24:02}" for hour in range(24)], 60),
        ("Date,Hour,Minute", [f"{k // 2},{k % 2 * 30}" for k in range(5)], 30),
        ("Date,Delivery Hour,Delivery Interval", [f"{k // 4 + 1},{k % 4 + 1}" for k in range(96)], 15),
        ("End Date,End Time", clocks(15, 90, 15), 15),
        ("Date,valid_to", clocks(15, 90, 15), 15),
        ("Date,From,To", map(",".join, zip(clocks(0, 45, 15), clocks(15, 60, 15), strict=True)), 15),
        ("Date,Time", map("-".join, zip(clocks(0, 1380, 60), clocks(60, 1440, 60), strict=True)), 60),
    ],
)
def test_each_way_of_counting_a_day_starts_at_midnight(read, heading, cells, step):
    starts, _ = read(heading, on("2030-06-20", cells))

    assert starts == [step * k for k in range(len(starts))]


@pytest.mark.parametrize(
    ("day", "heading", "cells", "step"),
    [
        ("2030-03-31", "Date,Settlement Period", range(1, 47), 30),
        ("2030-10-27", "Date,Settlement Period", range(1, 51), 30),
        ("2030-10-27", "Date,Hour", range(1, 26), 60),
        ("2030-03-31", "Date,Hour Ending", [1, *range(3, 25)], 60),
        ("2030-10-27", "Date,Hour Ending", [1, 2, *range(2, 25)], 60),
    ],
)
def test_a_day_on_which_the_clocks_change_has_no_gap_and_no_overlap(read, day, heading, cells, step):
    starts, _ = read(heading, on(day, cells), timezone="Europe/London")

    assert starts == [step * k for k in range(len(cells))]


@pytest.mark.parametrize(
    ("heading", "cells", "option", "start"),
    [
        ("Date,Hour", [18, 19], {"time_marks": "end"}, 17 * 60),
        ("Date,Hour", [18, 19], {"time_marks": "start"}, 18 * 60),
        ("Date,Period", [37, 38], {"interval_minutes": 15}, 9 * 60),
        ("Date,Period end", ["18:00"], {"interval_minutes": 30}, 17.5 * 60),
    ],
)
def test_what_a_table_leaves_open_is_settled_by_the_option_that_its_error_names(
    read, heading, cells, option, start
):
    cells = on("2030-06-20", cells)

    assert f"--{next(iter(option)).replace('_', '-')}" in refusal(read, heading, cells)
    assert read(heading, cells, **option)[0][0] == start


def test_times_that_may_end_their_intervals_are_taken_as_starts_with_a_remark(read):
    cells = [(MIDNIGHT + timedelta(hours=hour)).strftime("%Y-%m-%d %H:%M") for hour in range(1, 25)]
    starts, [remark] = read("time", cells)

    assert (starts[0], read("time", cells, time_marks="end")[0][0]) == (60, 0)
    assert "--time-marks end" in remark


def test_a_date_may_be_in_three_columns(read):
    assert read("Year,Month,Day,Hour", [f"2030,6,20,{hour}" for hour in range(1, 25)])[0][:2] == [0, 60]


def test_a_date_that_only_the_first_row_has_is_asked_for(read):
    assert "row 3: it has a power and no date" in refusal(read, "Date,HE", ["2030-06-20,1", ",2"])


def test_a_tariff_s_period_is_not_taken_for_a_part_of_the_hour(read):
    cells = on("2030-06-20", [f"{hour},{hour // 6 + 1}" for hour in range(24)])

    assert "'Hour' and 'Period' both give" in refusal(read, "Date,Hour,Period", cells)


def test_a_date_beside_a_whole_time_is_a_remark(read):
    assert read("time,model run", [f"{MIDNIGHT.timestamp() + 3600:.0f},2030-06-19"])[0] == [60]


def day_across(tmp_path, first, headings, row):
    text = f"{first},{','.join(map(str, headings))}\n{row},{','.join(map(str, range(len(headings))))}"
    options = TableOptions(timezone="UTC", unit="kW")
    return read_forecast_table(written(tmp_path / "table.csv", text), None, options)


@pytest.mark.parametrize(
    ("first", "headings", "row", "step"),
    [
        ("Date", [f"HE{hour}" for hour in range(1, 25)], "2030-06-20", 60),
        ("Read on", clocks(30, 1440, 30), "2030-06-20", 30),
        ("bus,Date", range(1, 49), "total,2030-06-20", 30),
        ("bus,2030-06-20\n", clocks(0, 45, 15), "total", 15),
    ],
    ids=["hours", "clock times", "periods", "a date over clock times"],
)
def test_the_times_of_a_day_may_run_across(tmp_path, first, headings, row, step):
    table = day_across(tmp_path, first, headings, row)

    assert [(row.time, row.bus, row.p_kw) for row in table.itertuples()] == [
        (MIDNIGHT + timedelta(minutes=step * k), "", k) for k in range(len(headings))
    ]


def test_a_day_s_sum_beside_its_hours_is_no_power(tmp_path):
    assert day_across(tmp_path, "Date", ["HE1", "HE2", "Total"], "2030-06-20").p_kw.tolist() == [0, 1]


def test_columns_that_could_be_buses_or_hours_are_refused(tmp_path):
    assert "buses or the periods" in refusal(day_across, tmp_path, "Date", range(1, 25), "2030-06-20")


def test_an_offset_is_no_range(read):
    assert read("time", ["2030-06-20 04:00-05:00", "2030-06-20 05:00-05:00"])[0] == [9 * 60, 10 * 60]


SIX, SEVEN = "2030-06-20 18:00", "2030-06-20 19:00"
WIDE = [[SIX, 400.5, 120, 70, 30], [SEVEN, 310, 100, 60, 20]]
LONG = [[SIX, 18, 400.5, 120], [None, 25, 70, 30], [SEVEN, 18, 310, 100], [None, 25, 60, 20]]


@pytest.mark.parametrize(
    ("rows", "merged"),
    [
        ([["Time", 18, None, 25], [None, "kW", "kvar", "kW", "kvar"], *WIDE], "A1:A2 B1:C1 D1:E1"),
        ([[None, 18, None, 25], ["Time", "P (kW)", "Q (kvar)", "P (kW)", "Q (kvar)"], *WIDE], "B1:C1 D1:E1"),
        ([["Time", 18, None, 25], [None, "kW", "kvar", "kW", "kvar"], *WIDE], ""),
        ([["Forecast"], ["time", "bus", "p_kw", "q_kvar"], *LONG], "A1:D1 A3:A4 A5:A6"),
    ],
    ids=["headings", "names above the headings", "headings no longer merged", "title and times"],
)
def test_a_merged_cell_holds_for_all_that_it_covers(tmp_path, rows, merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged.split():
        book.active.merge_cells(cells)
    book.save(tmp_path / "merged.xlsx")
    table = read_forecast_table(tmp_path / "merged.xlsx", None, TableOptions(timezone="UTC"))

    assert [(row.time.hour, row.bus, row.p_kw, row.q_kvar) for row in table.itertuples()] == [
        (18, "18", 400.5, 120), (18, "25", 70, 30), (19, "18", 310, 100), (19, "25", 60, 20),
    ]  # fmt: skip


def test_a_spreadsheet_s_day_number_and_its_row_of_sums_go_with_numbered_hours(read):
    assert read("Date,HE", ["47654,1", "47654,2", "Total,3"])[0] == [0, 60]


def test_a_period_that_is_no_number_is_named(read):
    assert "row 3: its Period must be a whole number" in refusal(
        read, "Date,Period", on("2030-06-20", [1, "n/a"])
    )


@pytest.mark.parametrize("heading", ["Load (k W)", "Load （kW）"])
def test_a_unit_keeps_its_prefix(tmp_path, heading):
    table = read_forecast_table(written(tmp_path / "table.csv", f"time,{heading}\n2030-06-20T12:00Z,2050"))

    assert (table.bus[0], table.p_kw[0]) == ("", 2050)
