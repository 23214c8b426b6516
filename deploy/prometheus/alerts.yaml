groups:
  - name: tieline-networks
    rules:
      - alert: TielineOutage
        expr: >-
          max by (network) (tieline_active_outages) > 0
          and on (network) (tieline_advice_steps > 0 or tieline_unserved_watts{state="now"} > 0)
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "An outage in {{ $labels.network }} needs switching, or leaves load without supply."
          runbook: >-
            Open the network on Tieline's page and carry out its switching order. Report each operation, and
            clear the outage once it is repaired.

      - alert: TielineOutageWaitsForAdvice
        expr: max by (network) (tieline_outage_wait_seconds) > 120
        labels:
          severity: critical
        annotations:
          summary: "An outage in {{ $labels.network }} has waited two minutes for Tieline's plan."
          runbook: >-
            Work the outage without Tieline, apart from any provisional isolation on its page. Then see whether
            reports keep outdating its runs (`tieline history --events`), or whether its workers are down.

      - alert: TielineFaultNotLocated
        expr: max by (network) (tieline_unlocated_trips) > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "A switch has tripped in {{ $labels.network }}, and the fault's place is not known."
          runbook: >-
            Close nothing on to the section that Tieline's page marks as suspected. Report the fault
            indicators, or the fault's place. If there is no fault, clear the trip.

      - alert: TielineReportsMayBeLost
        expr: max by (network) (tieline_reports_may_be_lost) > 0
        labels:
          severity: critical
        annotations:
          summary: "Tieline may have missed reports from {{ $labels.network }}."
          runbook: >-
            The red notice on Tieline's page says why. Check the advice against SCADA before you act on it.
            Once the link is sound, have SCADA send every switch position, and each outage and tag that stands.

      - alert: TielineReportRejected
        expr: max by (network) (tieline_notices{code="report_rejected"}) > 0
        labels:
          severity: critical
        annotations:
          summary: "A report from {{ $labels.network }} was refused, and the advice does not allow for it."
          runbook: >-
            The red notice on Tieline's page says which report, and why. Correct it and send it again.

      - alert: TielineLockLifted
        expr: max by (network) (tieline_notices{code="lock_lifted"}) > 0
        labels:
          severity: critical
        annotations:
          summary: "A report that did not mention a lock has lifted it, in {{ $labels.network }}."
          runbook: >-
            The red notice on Tieline's page names the switch. If it must still not be operated, place a tag
            on it: only its own removal lifts a tag.

      - alert: TielineOtherDanger
        expr: >-
          max by (network, code) (tieline_notices{
            severity="danger", code!~"fault_not_located|reports_may_be_lost|report_rejected|lock_lifted"
          }) > 0
        labels:
          severity: critical
        annotations:
          summary: "The advice for {{ $labels.network }} carries a notice of danger: {{ $labels.code }}."
          runbook: >-
            Read the red notice on Tieline's page before anyone switches.

      - alert: TielineAdviceSetAside
        expr: sum by (network) (increase(tieline_advice_set_aside_total[1h])) > 0
        labels:
          severity: critical
        annotations:
          summary: "The broker did not take advice for {{ $labels.network }}, so subscribers may hold older advice."
          runbook: >-
            Read the advice on Tieline's page. Set broker.max_message_bytes to the broker's limit, or raise
            that limit.

      - alert: TielineLimitsBroken
        expr: >-
          max by (network) (tieline_violations{state="now"})
          > max by (network) (tieline_violations{state="advised"})
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.network }} breaks limits that the advice would cure."
          runbook: >-
            Read the violations and the advice on Tieline's page. If the switching was done, check that the
            new positions were reported.

      - alert: TielineAdviceExpired
        expr: time() - max by (network) (tieline_advice_expiry_timestamp_seconds) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The advice for {{ $labels.network }} has run out, and no run has replaced it."
          runbook: >-
            Do not act on it. Check /readyz and tieline_queued_runs. If runs are queued, add workers or run
            less often.

      - alert: TielineRunsFailing
        expr: sum by (network) (increase(tieline_runs_total{status="failed"}[1h])) > 0
        labels:
          severity: warning
        annotations:
          summary: "A run for {{ $labels.network }} failed in the last hour."
          runbook: >-
            Find the run and its reason with `tieline history`, and repeat it with `tieline replay ID`. Look
            first for a forecast in the wrong unit.

      - alert: TielineForecastStale
        expr: max by (network) (tieline_forecast_stale) == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "The forecast for {{ $labels.network }} has run out."
          runbook: >-
            Tieline advises no switching but restoration until a new one comes. Check the forecaster, and
            the network's `rejected` topic.

      - alert: TielineMessagesRejected
        expr: sum by (network) (increase(tieline_messages_total{outcome=~"rejected|partial"}[15m])) > 0
        labels:
          severity: warning
        annotations:
          summary: "Messages for {{ $labels.network }} are being rejected, in whole or in part."
          runbook: >-
            Each reason is on the network's `rejected` topic and in the log. Correct the sender, or add its
            names to the overlay. A rejected switch report or outage must be sent again.

      - alert: TielineModelRefused
        expr: min by (network) (tieline_model_up_to_date) == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The changed model of {{ $labels.network }} was refused."
          runbook: >-
            The old model stays in use, and the notice model_held says why. The file is read again once it
            changes. If it lifts a protection on purpose, run `tieline confirm NETWORK`.

      - alert: TielineSearchFailing
        expr: sum by (network) (increase(tieline_search_failures_total[1h])) > 0
        labels:
          severity: warning
        annotations:
          summary: "A search for {{ $labels.network }} failed in the last hour."
          runbook: >-
            The advice was checked, but a better plan may exist. The log has the traceback, and `tieline
            replay ID` repeats the run.

      - alert: TielineAdviceShortened
        expr: sum by (network) (increase(tieline_advice_shortened_total[1h])) > 0
        labels:
          severity: warning
        annotations:
          summary: "Advice for {{ $labels.network }} was cut to fit the broker."
          runbook: >-
            Its steps went out whole, and /runs/ID.json serves the rest. Raise the broker's limit to have it
            all published.

      - alert: TielineLittleHeadroom
        expr: max by (network) (tieline_notices{code="little_headroom"}) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The advised state of {{ $labels.network }} has little room for more load."
          runbook: >-
            Read the notice on Tieline's page, and watch the loading. Send a fresh forecast or measurement if
            the load is rising.

      - alert: TielineForecastWrong
        expr: max by (network) (tieline_forecast_error_ratio) > 0.2
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: "The measured load of {{ $labels.network }} is {{ $value | humanizePercentage }} from its forecast."
          runbook: >-
            Measured loads are corrected, but the others and the hours ahead are not. Check the forecast and
            the reported switch states, or raise forecast_error_pct.

      - alert: TielineMeasurementLeftOut
        expr: max by (network) (tieline_notices{code="measurement_left_out"}) > 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "A measurement from {{ $labels.network }} is stale, frozen or impossible."
          runbook: >-
            The notice on Tieline's page names the branch. Its loads follow the forecast alone until the meter
            or its mapping is put right.

  - name: tieline-service
    rules:
      - alert: TielineDown
        expr: up{job="tieline"} == 0 or absent(up{job="tieline"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "Tieline does not answer."
          runbook: >-
            Read its log and start it again. The broker keeps its messages meanwhile, and it resumes where
            it stopped.

      - alert: TielineNoActiveDaemon
        expr: max(tieline_lease_held) == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "No Tieline daemon holds the lease, so nothing is planned."
          runbook: >-
            The lease is kept in the database. Check that a daemon can write to it; /readyz says what is
            wrong.

      - alert: TielineBrokerDown
        expr: tieline_broker_up == 0 and on (instance) tieline_lease_held == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "Tieline cannot reach the broker."
          runbook: >-
            Outages are not heard and advice does not go out. /readyz gives the cause (address, password or
            certificate). Tieline reconnects by itself.

      - alert: TielineDatabaseDown
        expr: tieline_database_up == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "Tieline cannot write to its database."
          runbook: >-
            Check the database server and the free disk space. Messages wait at the broker, and Tieline
            recovers by itself.

      - alert: TielineOutboxStuck
        expr: >-
          tieline_outbox_messages > 0
          and on (instance) (tieline_lease_held == 1)
          and on (instance) increase(tieline_published_messages_total[5m]) == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "Advice is stored but not published."
          runbook: >-
            Read it on Tieline's page meanwhile. Check that the broker is up and lets Tieline publish under
            its topic prefix.
