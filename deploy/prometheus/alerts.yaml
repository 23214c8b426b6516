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
            The old model stays in use. `tieline check FILE` names the fault, and the file is read again
            once it changes.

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
            tieline/v1/.
