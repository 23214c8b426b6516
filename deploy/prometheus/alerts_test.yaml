# Each alert is quiet at first, and then fires. Run: promtool test rules alerts_test.yaml
rule_files:
  - alerts.yaml

tests:
  - interval: 1m
    input_series:
      - {series: 'tieline_unserved_watts{network="north", state="now"}', values: 5000x40}
      - {series: 'tieline_active_outages{network="north"}', values: 0x9 1x30}
    promql_expr_test:
      - expr: &TielineOutage sum by (network) (ALERTS{alertname="TielineOutage", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: *TielineOutage
        eval_time: 12m
        exp_samples: [{labels: '{network="north"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_violations{network="north", state="now"}', values: 3x90}
      - {series: 'tieline_violations{network="north", state="advised"}', values: 3x39 0x50}
    promql_expr_test:
      - expr: &TielineLimitsBroken sum by (network) (ALERTS{alertname="TielineLimitsBroken", alertstate="firing"})
        eval_time: 39m
        exp_samples: []
      - expr: *TielineLimitsBroken
        eval_time: 71m
        exp_samples: [{labels: '{network="north"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_advice_expiry_timestamp_seconds{network="north"}', values: 900x40}
    promql_expr_test:
      - expr: &TielineAdviceExpired sum by (network) (ALERTS{alertname="TielineAdviceExpired", alertstate="firing"})
        eval_time: 18m
        exp_samples: []
      - expr: *TielineAdviceExpired
        eval_time: 22m
        exp_samples: [{labels: '{network="north"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_runs_total{network="north", status="failed"}', values: 0x9 1x30}
      - {series: 'tieline_runs_total{network="north", status="hold"}', values: 0+1x40}
    promql_expr_test:
      - expr: &TielineRunsFailing sum by (network) (ALERTS{alertname="TielineRunsFailing", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: *TielineRunsFailing
        eval_time: 11m
        exp_samples: [{labels: '{network="north"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_forecast_stale{network="north"}', values: 0x19 1x30}
    promql_expr_test:
      - expr: &TielineForecastStale sum by (network) (ALERTS{alertname="TielineForecastStale", alertstate="firing"})
        eval_time: 30m
        exp_samples: []
      - expr: *TielineForecastStale
        eval_time: 36m
        exp_samples: [{labels: '{network="north"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_messages_total{network="north", outcome="rejected"}', values: 0x9 1x30}
      - {series: 'tieline_messages_total{network="north", outcome="stored"}', values: 0+5x40}
    promql_expr_test:
      - expr: &TielineMessagesRejected sum by (network) (ALERTS{alertname="TielineMessagesRejected", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: *TielineMessagesRejected
        eval_time: 11m
        exp_samples: [{labels: '{network="north"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_model_up_to_date{network="north"}', values: 1x9 0x30}
    promql_expr_test:
      - expr: &TielineModelRefused sum by (network) (ALERTS{alertname="TielineModelRefused", alertstate="firing"})
        eval_time: 12m
        exp_samples: []
      - expr: *TielineModelRefused
        eval_time: 16m
        exp_samples: [{labels: '{network="north"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'up{job="tieline", instance="a"}', values: 1x9 0x30}
    promql_expr_test:
      - expr: &TielineDown sum by (instance) (ALERTS{alertname="TielineDown", alertstate="firing"})
        eval_time: 11m
        exp_samples: []
      - expr: *TielineDown
        eval_time: 13m
        exp_samples: [{labels: '{instance="a"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_lease_held{job="tieline", instance="a"}', values: 1x9 0x30}
      - {series: 'tieline_lease_held{job="tieline", instance="b"}', values: 0x40}
    promql_expr_test:
      - expr: &TielineNoActiveDaemon sum(ALERTS{alertname="TielineNoActiveDaemon", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: *TielineNoActiveDaemon
        eval_time: 13m
        exp_samples: [{labels: '{}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_broker_up{job="tieline", instance="a"}', values: 1x9 0x30}
      - {series: 'tieline_lease_held{job="tieline", instance="a"}', values: 1x40}
      - {series: 'tieline_broker_up{job="tieline", instance="b"}', values: 0x40}
      - {series: 'tieline_lease_held{job="tieline", instance="b"}', values: 0x40}
    promql_expr_test:
      - expr: &TielineBrokerDown sum by (instance) (ALERTS{alertname="TielineBrokerDown", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: *TielineBrokerDown
        eval_time: 13m
        exp_samples: [{labels: '{instance="a"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_database_up{job="tieline", instance="a"}', values: 1x9 0x30}
    promql_expr_test:
      - expr: &TielineDatabaseDown sum by (instance) (ALERTS{alertname="TielineDatabaseDown", alertstate="firing"})
        eval_time: 11m
        exp_samples: []
      - expr: *TielineDatabaseDown
        eval_time: 13m
        exp_samples: [{labels: '{instance="a"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_outbox_messages{job="tieline", instance="a"}', values: 2x40}
      - {series: 'tieline_lease_held{job="tieline", instance="a"}', values: 1x40}
      - {series: 'tieline_published_messages_total{job="tieline", instance="a"}', values: 0+1x10 10x30}
    promql_expr_test:
      - expr: &TielineOutboxStuck sum by (instance) (ALERTS{alertname="TielineOutboxStuck", alertstate="firing"})
        eval_time: 12m
        exp_samples: []
      - expr: *TielineOutboxStuck
        eval_time: 19m
        exp_samples: [{labels: '{instance="a"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_outage_wait_seconds{network="north"}', values: 0x9 30+60x30}
    promql_expr_test:
      - expr: &TielineOutageWaitsForAdvice sum by (network) (ALERTS{alertname="TielineOutageWaitsForAdvice", alertstate="firing"})
        eval_time: 11m
        exp_samples: []
      - expr: *TielineOutageWaitsForAdvice
        eval_time: 12m
        exp_samples: [{labels: '{network="north"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_unlocated_trips{network="north"}', values: 0x9 1x30}
    promql_expr_test:
      - expr: &TielineFaultNotLocated sum by (network) (ALERTS{alertname="TielineFaultNotLocated", alertstate="firing"})
        eval_time: 10m
        exp_samples: []
      - expr: *TielineFaultNotLocated
        eval_time: 11m
        exp_samples: [{labels: '{network="north"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_reports_may_be_lost{network="north"}', values: 0x9 1x30}
    promql_expr_test:
      - expr: &TielineReportsMayBeLost sum by (network) (ALERTS{alertname="TielineReportsMayBeLost", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: *TielineReportsMayBeLost
        eval_time: 10m
        exp_samples: [{labels: '{network="north"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_notices{network="north", code="report_rejected", severity="danger"}', values: _x10 1x50}
      - {series: 'tieline_notices{network="north", code="lock_lifted", severity="danger"}', values: 1x60}
    promql_expr_test:
      - expr: &TielineReportRejected sum by (network) (ALERTS{alertname="TielineReportRejected", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: *TielineReportRejected
        eval_time: 10m
        exp_samples: [{labels: '{network="north"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_notices{network="north", code="lock_lifted", severity="danger"}', values: _x10 1x50}
      - {series: 'tieline_notices{network="north", code="report_rejected", severity="danger"}', values: 1x60}
    promql_expr_test:
      - expr: &TielineLockLifted sum by (network) (ALERTS{alertname="TielineLockLifted", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: *TielineLockLifted
        eval_time: 10m
        exp_samples: [{labels: '{network="north"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_notices{network="north", code="of_a_later_release", severity="danger"}', values: _x10 1x50}
      - {series: 'tieline_notices{network="north", code="fault_not_located", severity="danger"}', values: 1x60}
      - {series: 'tieline_notices{network="north", code="little_headroom", severity="warning"}', values: 1x60}
    promql_expr_test:
      - expr: &TielineOtherDanger sum by (code) (ALERTS{alertname="TielineOtherDanger", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: *TielineOtherDanger
        eval_time: 10m
        exp_samples: [{labels: '{code="of_a_later_release"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_advice_set_aside_total{network="north"}', values: 0x9 1x30}
    promql_expr_test:
      - expr: &TielineAdviceSetAside sum by (network) (ALERTS{alertname="TielineAdviceSetAside", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: *TielineAdviceSetAside
        eval_time: 11m
        exp_samples: [{labels: '{network="north"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_search_failures_total{network="north"}', values: 0x9 1x30}
    promql_expr_test:
      - expr: &TielineSearchFailing sum by (network) (ALERTS{alertname="TielineSearchFailing", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: *TielineSearchFailing
        eval_time: 11m
        exp_samples: [{labels: '{network="north"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_advice_shortened_total{network="north"}', values: 0x9 1x30}
    promql_expr_test:
      - expr: &TielineAdviceShortened sum by (network) (ALERTS{alertname="TielineAdviceShortened", alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: *TielineAdviceShortened
        eval_time: 11m
        exp_samples: [{labels: '{network="north"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_notices{network="north", code="little_headroom", severity="warning"}', values: _x10 1x50}
    promql_expr_test:
      - expr: &TielineLittleHeadroom sum by (network) (ALERTS{alertname="TielineLittleHeadroom", alertstate="firing"})
        eval_time: 14m
        exp_samples: []
      - expr: *TielineLittleHeadroom
        eval_time: 15m
        exp_samples: [{labels: '{network="north"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_notices{network="north", code="measurement_left_out", severity="warning"}', values: _x10 1x50}
    promql_expr_test:
      - expr: &TielineMeasurementLeftOut sum by (network) (ALERTS{alertname="TielineMeasurementLeftOut", alertstate="firing"})
        eval_time: 39m
        exp_samples: []
      - expr: *TielineMeasurementLeftOut
        eval_time: 40m
        exp_samples: [{labels: '{network="north"}', value: 1}]

  - interval: 1m
    input_series:
      - {series: 'tieline_forecast_error_ratio{network="north"}', values: 0.1x9 0.3x70}
      - {series: 'tieline_forecast_error_ratio{network="unmeasured"}', values: NaN+0x80}
    promql_expr_test:
      - expr: &TielineForecastWrong sum by (network) (ALERTS{alertname="TielineForecastWrong", alertstate="firing"})
        eval_time: 69m
        exp_samples: []
      - expr: *TielineForecastWrong
        eval_time: 70m
        exp_samples: [{labels: '{network="north"}', value: 1}]
