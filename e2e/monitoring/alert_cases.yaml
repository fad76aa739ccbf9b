# For `promtool test rules`. Each alert is silent for half an hour, and firing after an hour.
rule_files: [../../charts/tributary/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - series: 'tributary_queries_total{outcome="failed"}'
        values: 0+0x30 0+10x30
      - series: 'tributary_queries_total{outcome="invalid"}'
        values: 0+50x61
    alert_rule_test:
      - {alertname: TributaryQueriesFailing, eval_time: 30m}
      - alertname: TributaryQueriesFailing
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Many queries fail through no fault of their own."}
  - interval: 1m
    input_series:
      - series: 'tributary_query_duration_seconds_bucket{le="30"}'
        values: 0+10x30 300+0x30
      - series: 'tributary_query_duration_seconds_bucket{le="120"}'
        values: 0+10x61
      - series: 'tributary_query_duration_seconds_bucket{le="+Inf"}'
        values: 0+10x61
    alert_rule_test:
      - {alertname: TributaryQueriesSlow, eval_time: 30m}
      - alertname: TributaryQueriesSlow
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "More than 5% of queries are slow."}
  - interval: 1m
    input_series:
      - series: 'tributary_operator_engine_up{engine="erp"}'
        values: 1+0x30 0+0x30
      - series: 'tributary_engine_errors_total{engine="erp",fault="statement"}'
        values: 0+5x61
    alert_rule_test:
      - {alertname: TributaryEngineDown, eval_time: 30m}
      - alertname: TributaryEngineDown
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: critical, engine: erp}
            exp_annotations: {summary: "Engine erp does not answer."}
  - interval: 1m
    input_series:
      - series: 'tributary_engine_up{engine="erp",instance="a"}'
        values: 1+0x30 0+0x30
      - series: 'tributary_engine_up{engine="erp",instance="b"}'
        values: 1+0x61
    alert_rule_test:
      - {alertname: TributaryEngineDown, eval_time: 30m}
      - alertname: TributaryEngineDown
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: critical, engine: erp}
            exp_annotations: {summary: "Engine erp does not answer."}
  - interval: 1m
    input_series:
      - series: 'tributary_engine_queued_queries{engine="erp"}'
        values: 0+0x25 3+0x3 0 2+0x30
    alert_rule_test:
      - {alertname: TributaryEngineSaturated, eval_time: 30m}
      - alertname: TributaryEngineSaturated
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, engine: erp}
            exp_annotations: {summary: "Queries keep waiting for a connection to erp."}
  - interval: 1m
    input_series:
      - series: 'tributary_engine_connections{engine="erp",instance="a"}'
        values: 0+0x61
      - series: 'tributary_operator_engine_up{engine="erp",instance="b"}'
        values: 1+0x61
      - series: 'tributary_engine_connection_limit{engine="erp"}'
        values: 2+0x30 1+0x30
    alert_rule_test:
      - {alertname: TributaryConnectionLimitTooLow, eval_time: 30m}
      - alertname: TributaryConnectionLimitTooLow
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, engine: erp}
            exp_annotations: {summary: "More processes share erp than it allows connections."}
  - interval: 1m
    input_series:
      - series: 'tributary_operator_schema_age_seconds{source="sales"}'
        values: 0+60x61
      - series: 'tributary_operator_schema_refresh_interval_seconds{source="sales"}'
        values: 600+0x61
    alert_rule_test:
      - {alertname: TributarySchemaStale, eval_time: 30m}
      - alertname: TributarySchemaStale
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, source: sales}
            exp_annotations: {summary: "The schema of sales has missed three refreshes."}
  - interval: 1m
    input_series:
      - series: 'tributary_worker_demand'
        values: 1+0x30 4+0x30
    alert_rule_test:
      - {alertname: TributaryWorkersShort, eval_time: 30m}
      - alertname: TributaryWorkersShort
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Queries would take far more workers than there are."}
  - interval: 1m
    input_series:
      - series: 'tributary_spilled_bytes_total{instance="a"}'
        values: 0+0x30 0+6000000000x30
    alert_rule_test:
      - {alertname: TributarySpillingHeavily, eval_time: 30m}
      - alertname: TributarySpillingHeavily
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a keeps writing large temporary files."}
  - interval: 1m
    input_series:
      - series: 'tributary_operator_leader{instance="a"}'
        values: 1+0x30 0+0x30
      - series: 'tributary_operator_leader{instance="b"}'
        values: 0+0x61
    alert_rule_test:
      - {alertname: TributaryNoLeader, eval_time: 30m}
      - alertname: TributaryNoLeader
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No operator leads, so resources take no effect."}
  - interval: 1m
    input_series:
      - series: 'tributary_operator_reconciles_total{kind="WorkerPool",outcome="failed"}'
        values: 0+0x30 0+1x30
    alert_rule_test:
      - {alertname: TributaryReconcilesFailing, eval_time: 30m}
      - alertname: TributaryReconcilesFailing
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, kind: WorkerPool}
            exp_annotations: {summary: "The operator keeps failing to reconcile a WorkerPool."}
  - interval: 1m
    input_series:
      - series: 'tributary_queries_running'
        values: 1+0x30
    alert_rule_test:
      - {alertname: TributaryNoPlanner, eval_time: 30m}
      - alertname: TributaryNoPlanner
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No planner is running, so no query can be answered."}
  - interval: 1m
    input_series:
      - series: 'tributary_operator_leader'
        values: 1+0x30
    alert_rule_test:
      - {alertname: TributaryNoOperator, eval_time: 30m}
      - alertname: TributaryNoOperator
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No operator is running, so resources take no effect."}
  - interval: 1m
    input_series:
      - series: 'tributary_materialization_failed_tables{materialization="sales"}'
        values: 0+0x30 1+0x30
      - series: 'tributary_materialization_lag_seconds{materialization="sales"}'
        values: 1000+0x30 2000+0x30
      - series: 'tributary_materialization_interval_seconds{materialization="sales"}'
        values: 600+0x61
      - series: 'tributary_replicator_retained_wal_bytes{engine="erp"}'
        values: 1+0x30 5+0x30
      - series: 'tributary_replicator_retained_wal_limit_bytes{engine="erp"}'
        values: 10+0x61
    alert_rule_test:
      - {alertname: TributaryMaterializationFailing, eval_time: 30m}
      - {alertname: TributaryMaterializationBehind, eval_time: 30m}
      - {alertname: TributaryWalRetained, eval_time: 30m}
      - alertname: TributaryMaterializationFailing
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, materialization: sales}
            exp_annotations: {summary: "Some tables of sales are not being copied."}
      - alertname: TributaryMaterializationBehind
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: warning, materialization: sales}
            exp_annotations: {summary: "sales has fallen behind its source."}
      - alertname: TributaryWalRetained
        eval_time: 60m
        exp_alerts:
          - exp_labels: {severity: critical, engine: erp}
            exp_annotations: {summary: "The replication slot on erp holds back much WAL."}
