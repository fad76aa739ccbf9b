# Prometheus rules. docs/operations.md says what to do about each alert, under its name.
groups:
  - name: tributary
    rules:
      - alert: TributaryQueriesFailing
        expr: >-
          sum by (namespace) (rate(tributary_queries_total{outcome=~"failed|rejected|timed_out"}[5m]))
          / sum by (namespace) (rate(tributary_queries_total[5m])) > 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Many queries fail through no fault of their own."
      - alert: TributaryQueriesSlow
        expr: >-
          histogram_quantile(0.95,
            sum by (namespace, le) (rate(tributary_query_duration_seconds_bucket[10m]))) > 30
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "More than 5% of queries are slow."
      - alert: TributaryEngineDown
        expr: >-
          max by (namespace, engine) (tributary_operator_engine_up) == 0
          or min by (namespace, engine) (tributary_engine_up) == 0
          or sum by (namespace, engine) (rate(tributary_engine_errors_total{fault="unavailable"}[2m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Engine {{ $labels.engine }} does not answer."
      - alert: TributaryEngineSaturated
        expr: >-
          sum by (namespace, engine) (tributary_engine_queued_queries) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Queries keep waiting for a connection to {{ $labels.engine }}."
      - alert: TributaryConnectionLimitTooLow
        expr: >-
          count by (namespace, engine) (tributary_engine_connections or tributary_operator_engine_up)
          > max by (namespace, engine) (tributary_engine_connection_limit)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "More processes share {{ $labels.engine }} than it allows connections."
      - alert: TributarySchemaStale
        expr: >-
          tributary_operator_schema_age_seconds > 3 * tributary_operator_schema_refresh_interval_seconds + 60
          or tributary_schema_age_seconds > 3 * tributary_schema_refresh_interval_seconds + 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The schema of {{ $labels.source }} has missed three refreshes."
      - alert: TributaryWorkersShort
        expr: >-
          avg by (namespace) (avg_over_time(tributary_worker_demand[5m])) > 2
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Queries would take far more workers than there are."
      - alert: TributarySpillingHeavily
        expr: >-
          rate(tributary_spilled_bytes_total[5m]) > 50e6
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps writing large temporary files."
      - alert: TributaryNoPlanner
        expr: absent(tributary_queries_running)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No planner is running, so no query can be answered."
      - alert: TributaryNoOperator
        expr: absent(tributary_operator_leader)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No operator is running, so resources take no effect."
      - alert: TributaryNoLeader
        expr: >-
          sum by (namespace) (tributary_operator_leader) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No operator leads, so resources take no effect."
      - alert: TributaryReconcilesFailing
        expr: >-
          sum by (namespace, kind) (rate(tributary_operator_reconciles_total{outcome="failed"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The operator keeps failing to reconcile a {{ $labels.kind }}."
      - alert: TributaryMaterializationFailing
        expr: >-
          min by (namespace, materialization) (tributary_materialization_failed_tables) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Some tables of {{ $labels.materialization }} are not being copied."
      - alert: TributaryMaterializationBehind
        expr: >-
          min by (namespace, materialization) (
            tributary_materialization_lag_seconds - 3 * tributary_materialization_interval_seconds) > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.materialization }} has fallen behind its source."
      - alert: TributaryWalRetained
        expr: >-
          max by (namespace, engine) (
            tributary_replicator_retained_wal_bytes / tributary_replicator_retained_wal_limit_bytes) > 0.4
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The replication slot on {{ $labels.engine }} holds back much WAL."
