"""The Grafana dashboard. Run this file to write dashboards/tieline.json."""

import itertools
from pathlib import Path

from grafana_foundation_sdk.builders import (
    common,
    dashboard,
    prometheus,
    stat,
    statetimeline,
    table,
    timeseries,
)
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.common import BigValueGraphMode, BigValueTextMode, LineInterpolation
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

OUTPUT = Path(__file__).parent / "dashboards" / "tieline.json"
SOURCE = models.DataSourceRef(type_val="prometheus", uid="${source}")
ONE = 'network="$network"'
NOW, ADVISED = 'state="now"', 'state="advised"'
JOULES_PER_KWH = 3.6e6
# A notice has a series only while it stands, so a network with none takes its 0 from another metric.
DANGERS = (
    'sum by (network) (tieline_notices{severity="danger"}) or 0 * max by (network) (tieline_active_outages)'
)


def query(expression, legend=""):
    return prometheus.Dataquery().datasource(SOURCE).expr(expression).legend_format(legend)


def named_values(colours):
    """Shows 0, 1 and so on as these words, each in its colour."""
    results = {
        str(value): models.ValueMappingResult(text=word, color=colour)
        for value, (word, colour) in enumerate(colours.items())
    }
    return [models.ValueMap(options=results)]


def number(title, expression, unit="none", *, bad_from=None, words=None, legend=""):
    """One figure. It turns red from `bad_from` up, and `words` names a 0 (bad) and a 1 (good)."""
    steps = [models.Threshold(value=None, color="text")]
    if bad_from is not None:
        steps.append(models.Threshold(value=bad_from, color="red"))
    panel = (
        stat.Panel()
        .title(title)
        .datasource(SOURCE)
        .with_target(query(expression, legend).instant().ref_id("A"))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .graph_mode(BigValueGraphMode.NONE)
        .thresholds(dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps))
        .unit(unit)
        .span(4)
        .height(4)
    )
    if words:
        panel.mappings(named_values(dict(zip(words, ("red", "green"), strict=True))))
    return panel


def graph(title, unit, series):
    panel = (
        timeseries.Panel()
        .title(title)
        .datasource(SOURCE)
        .unit(unit)
        .line_interpolation(LineInterpolation.STEP_AFTER)
        .legend(common.VizLegendOptions().show_legend(True))
        .span(8)
        .height(7)
    )
    for position, (legend, expression) in enumerate(series.items()):
        panel.with_target(query(expression, legend).ref_id(chr(ord("A") + position)))
    return panel


def now_and_advised(title, unit, metric):
    return graph(title, unit, {"{{state}}": f"max by (state) ({metric}{{{ONE}}})"})


def network_table():
    columns = {
        "Unserved": (f"tieline_unserved_watts{{{NOW}}}", "watt"),
        "Dangers": (DANGERS, "none"),
        "Trips not located": ("tieline_unlocated_trips", "none"),
        "Outages": ("tieline_active_outages", "none"),
        "Locks and tags": ("tieline_locked_switches", "none"),
        "Violations": (f"tieline_violations{{{NOW}}}", "none"),
        "Steps advised": ("tieline_advice_steps", "none"),
        "Loss": (f"tieline_loss_watts{{{NOW}}}", "watt"),
        "Lowest voltage": (f"tieline_min_voltage_ratio{{{NOW}}}", "percentunit"),
        "Last SCADA report": ("time() - tieline_last_scada_report_timestamp_seconds", "s"),
        "Last good run": ("time() - tieline_last_good_run_timestamp_seconds", "s"),
    }
    panel = table.Panel().title("Networks").datasource(SOURCE).span(24).height(8)
    names = {}
    for position, (title, (expression, unit)) in enumerate(columns.items()):
        letter = chr(ord("A") + position)
        target = query(f"max by (network) ({expression})").instant().format(PromQueryFormat.TABLE)
        panel.with_target(target.ref_id(letter))
        panel.override_by_name(title, [models.DynamicConfigValue(id_val="unit", value=unit)])
        names[f"Value #{letter}"] = title
    link = {"title": "Show this network", "url": "/d/tieline?var-network=${__value.text:percentencode}"}
    layout = {"excludeByName": {"Time": True}, "renameByName": names}
    return (
        panel.override_by_name("network", [models.DynamicConfigValue(id_val="links", value=[link])])
        .with_transformation(models.DataTransformerConfig(id_val="merge", options={}))
        .with_transformation(models.DataTransformerConfig(id_val="organize", options=layout))
        .sort_by([common.TableSortByFieldState().display_name("Unserved").desc(True)])
    )


def notices():
    """A bar for each notice, for as long as it stood."""
    rank = 'max by (code) ({} * tieline_notices{{{}, severity="{}"}})'
    colours = {"danger": "red", "warning": "yellow", "info": "blue"}
    expression = " or ".join(rank.format(value, ONE, severity) for value, severity in enumerate(colours))
    return (
        statetimeline.Panel()
        .title("Notices")
        .datasource(SOURCE)
        .with_target(query(expression, "{{code}}").ref_id("A"))
        .mappings(named_values(colours))
        .span(24)
        .height(6)
    )


def fleet():
    saving = f"sum(tieline_loss_watts{{{NOW}}} - ignoring (state) tieline_loss_watts{{{ADVISED}}})"
    saved = f"sum(increase(tieline_energy_saved_joules_total[$__range])) / {JOULES_PER_KWH}"
    return [
        number("Load without supply", f"sum(tieline_unserved_watts{{{NOW}}})", "watt", bad_from=1),
        number("Notices of danger", f"sum({DANGERS})", bad_from=1),
        number("Trips not located", "sum(tieline_unlocated_trips)", bad_from=1),
        number("Active outages", "sum(tieline_active_outages)", bad_from=1),
        number("Networks that may have lost reports", "sum(tieline_reports_may_be_lost)", bad_from=1),
        number("Switches locked or tagged", "sum(tieline_locked_switches)"),
        number("Networks past a limit", f"sum(tieline_violations{{{NOW}}} > bool 0)", bad_from=1),
        number("Networks with advice to switch", "sum(tieline_advice_steps > bool 0)"),
        number("Longest silence of SCADA", "time() - min(tieline_last_scada_report_timestamp_seconds)", "s"),
        number("Oldest good run", "time() - min(tieline_last_good_run_timestamp_seconds)", "s"),
        number("Loss that the advice would save", saving, "watt"),
        number("Energy saved by followed advice", saved, "kwatth"),
        network_table(),
    ]


def one_network():
    def age(metric):
        return f"time() - max({metric}_timestamp_seconds{{{ONE}}})"

    def count(metric):
        return f"sum(increase({metric}_total{{{ONE}}}[$__range]))"

    voltages = {
        f"{word} {{{{state}}}}": f"max by (state) (tieline_{end}_voltage_ratio{{{ONE}}})"
        for word, end in (("lowest", "min"), ("highest", "max"))
    }
    error = f"max(tieline_forecast_error_ratio{{{ONE}}})"
    stages = f"max by (stage) (tieline_planning_stage_seconds{{{ONE}}})"
    return [
        number("Active outages", f"max(tieline_active_outages{{{ONE}}})", bad_from=1),
        number("Trips not located", f"max(tieline_unlocated_trips{{{ONE}}})", bad_from=1),
        number("Switches locked or tagged", f"max(tieline_locked_switches{{{ONE}}})"),
        number("Age of the last SCADA report", age("tieline_last_scada_report"), "s"),
        number("Age of the forecast", age("tieline_forecast_issued"), "s"),
        number("Age of the last good run", age("tieline_last_good_run"), "s"),
        number("Operations advised", f"round({count('tieline_operations_advised')})"),
        number("Operations followed", f"round({count('tieline_operations_followed')})"),
        number("Searches failed", f"round({count('tieline_search_failures')})", bad_from=1),
        number("Advice set aside", f"round({count('tieline_advice_set_aside')})", bad_from=1),
        number("Advice shortened", f"round({count('tieline_advice_shortened')})"),
        number("SCA rounds", f"max(tieline_sca_iterations{{{ONE}}})"),
        notices(),
        now_and_advised("Loss", "watt", "tieline_loss_watts"),
        graph("Voltage", "percentunit", voltages),
        now_and_advised("Highest loading", "percentunit", "tieline_max_loading_ratio"),
        now_and_advised("Load without supply", "watt", "tieline_unserved_watts"),
        now_and_advised("Violations", "none", "tieline_violations"),
        graph("Error of the forecast", "percentunit", {"against the measurements": error}),
        graph("Planning time by stage", "s", {"{{stage}}": stages}),
    ]


def service():
    active = "and on (instance) tieline_lease_held == 1"
    messages = "sum by (outcome) (rate(tieline_messages_total[$__rate_interval]))"
    foreign = "sum(rate(tieline_foreign_points_total[$__rate_interval]))"
    runs = "sum by (status) (increase(tieline_runs_total[1h]))"
    latency = "histogram_quantile(0.95, sum by (le, trigger) (rate(tieline_run_duration_seconds_bucket[1h])))"
    version = number("Version", "max by (version) (tieline_build_info)", legend="{{version}}")
    return [
        number("Lease", "max(tieline_lease_held)", words=("no daemon", "held")),
        number("Broker", f"min(tieline_broker_up {active})", words=("down", "up")),
        number("Database", "min(tieline_database_up)", words=("down", "up")),
        number("Outbox", "max(tieline_outbox_messages)", bad_from=100),
        number("Queued runs", "sum(tieline_queued_runs)"),
        version.text_mode(BigValueTextMode.NAME),
        graph("Messages", "mps", {"{{outcome}}": messages, "points not in a model": foreign}),
        graph("Runs in the last hour", "none", {"{{status}}": runs}),
        graph("From trigger to advice, 95th percentile", "s", {"{{trigger}}": latency}),
    ]


def build():
    networks = (
        dashboard.QueryVariable("network")
        .label("Network")
        .datasource(SOURCE)
        .query("label_values(tieline_active_outages, network)")
        .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(models.VariableSort.ALPHABETICAL_ASC)
    )
    board = (
        dashboard.Dashboard("Tieline")
        .uid("tieline")
        .refresh("30s")
        .time("now-24h", "now")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .with_variable(dashboard.DatasourceVariable("source").label("Prometheus").type("prometheus"))
        .with_variable(networks)
    )
    ids = itertools.count(1)
    for title, panels in (("Fleet", fleet()), ("Network $network", one_network()), ("Service", service())):
        board.with_row(dashboard.Row(title).id(next(ids)))
        for panel in panels:
            board.with_panel(panel.id(next(ids)))
    return JSONEncoder(sort_keys=True, indent=1).encode(board.build()) + "\n"


if __name__ == "__main__":
    OUTPUT.write_text(build())
