"""Writes the chart's dashboards. Grafana's own SDK builds them, so they follow its schema."""

import json
import re
from typing import NamedTuple

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model

from harness import REPOSITORY

FOLDER = REPOSITORY / "charts" / "tributary" / "dashboards"
DATASOURCE = model.DataSourceRef(type_val="prometheus", uid="${datasource}")


class Graph(NamedTuple):
    title: str
    unit: str
    meaning: str
    # PromQL by legend. Metrics are written without their prefix, after a `@`.
    series: dict[str, str]


class Figure(NamedTuple):
    title: str
    unit: str
    expression: str
    red_from: float | None = None


def rate(metric: str, by: str = "") -> str:
    return f"sum{f' by ({by})' if by else ''} (rate(@{metric}[$__rate_interval]))"


def quantile(share: float, histogram: str, by: str = "") -> str:
    return f"histogram_quantile({share}, {rate(f'{histogram}_bucket', f'le, {by}'.strip(', '))})"


def percentiles(histogram: str) -> dict[str, str]:
    return {f"p{it}": quantile(it / 100, histogram) for it in (50, 95, 99)}


def split(label: str, metric: str) -> dict[str, str]:
    return {f"{{{{{label}}}}}": rate(metric, label)}


FAULTS = 'queries_total{outcome=~"failed|rejected|timed_out"}'

OVERVIEW: list[Figure | Graph] = [
    Figure("Queries", "reqps", rate("queries_total")),
    Figure("Failing", "percentunit", f"{rate(FAULTS)} / ({rate('queries_total')} > 0)", 0.05),
    Figure("Latency, p95", "s", quantile(0.95, "query_duration_seconds")),
    Figure("Running", "none", "sum(@queries_running)"),
    Figure("Queued", "none", "sum(@engine_queued_queries)", 1),
    Figure("Schemas down", "none", "sum(1 - min by (source) (@schema_up))", 1),
    Graph("Queries by outcome", "reqps", "invalid, denied and cancelled are the client's doing.",
          split("outcome", "queries_total")),
    Graph("Latency", "s", "From a query's start to its last row.",
          percentiles("query_duration_seconds")),
    Graph("What statements wait for", "none",
          "Statements in each phase, on average. answering: the source. sending: the source or the"
          " network. held_back: Tributary or its client.",
          split("phase", "engine_time_seconds_total")),
    Graph("Before a query runs, p95", "s", "Time in the queue means too few connections.",
          {name: quantile(0.95, f"{name}_duration_seconds")
           for name in ("binding", "planning", "queue")}),
    Graph("Plan choices", "ops", "What the plans that ran chose to do.",
          split("choice", "plan_choices_total")),
    Graph("Estimate error, p95", "none", "The factor between estimated and actual rows.",
          {"{{of}}": quantile(0.95, "estimate_error_ratio", "of")}),
    Graph("Queries started again", "ops", "Clients do not see these.",
          split("reason", "query_retries_total")),
    Graph("Rows to clients", "rowsps", "Counted when a query ends.",
          {"rows": rate("result_rows_total")}),
]  # fmt: skip

SOURCES: list[Figure | Graph] = [
    Graph("Statements", "ops", "Sent by planners and workers.",
          split("engine", "engine_statements_total")),
    Graph("Statement latency, p95", "s", "From sending a statement to its end.",
          {"{{engine}}": quantile(0.95, "engine_statement_duration_seconds", "engine")}),
    Graph("Connections against the limit", "percentunit", "At 100%, queries queue.",
          {"{{engine}}": "sum by (engine) (@engine_connections)"
                         " / max by (engine) (@engine_connection_limit)"}),
    Graph("Queued queries", "none", "Those that wait for a connection.",
          {"{{engine}}": "sum by (engine) (@engine_queued_queries)"}),
    Graph("What statements wait for", "none",
          "If sending is high while bytes are flat at the link's speed, it is the network.",
          {"{{engine}} {{phase}}": rate("engine_time_seconds_total", "engine, phase")}),
    Graph("Errors", "ops", "Statements that failed.",
          {"{{engine}} {{fault}}": rate("engine_errors_total", "engine, fault")}),
    Graph("Bytes received", "Bps", "As Arrow.", split("engine", "engine_received_bytes_total")),
    Graph("Rows received", "rowsps", "By planners and workers.",
          split("engine", "engine_rows_total")),
]  # fmt: skip

WORKERS: list[Figure | Graph] = [
    Graph("Workers", "none", "Demand is the workers that running queries would take.",
          {"known": "max(@workers_known)", "demand": "sum(@worker_demand)"}),
    Graph("Stages", "ops", "Started on each worker.", split("instance", "stages_total")),
    Graph("CPU", "none", "Cores in use, in planners too.", split("instance", "cpu_seconds_total")),
    Graph("Resident memory", "bytes", "The whole process.",
          {"{{instance}}": "@memory_resident_bytes"}),
    Graph("Memory reserved by queries", "bytes", "Near the limit, operators spill.",
          {"{{instance}}": "@memory_reserved_bytes", "limit": "max(@memory_limit_bytes)"}),
    Graph("Spilling", "Bps", "Written to temporary files.",
          split("instance", "spilled_bytes_total")),
    Graph("Temporary files", "bytes", "--spill-limit caps them.",
          {"{{instance}}": "@spill_files_bytes"}),
    Graph("Running stages", "none", "Stages whose queries have not ended.",
          {"{{instance}}": "@stages_running"}),
]  # fmt: skip

OPERATOR: list[Figure | Graph] = [
    Graph("Leaders", "none", "There should be one.", {"leaders": "sum(@operator_leader)"}),
    Graph("Engines up", "bool", "Whether each answered when it was last asked.",
          {"{{engine}}": "min by (engine) (@operator_engine_up)"}),
    Graph("Reconciles", "ops", "An idle operator does none.",
          {"{{kind}} {{outcome}}": rate("operator_reconciles_total", "kind, outcome")}),
    Graph("Reconcile time, p95", "s", "It is spent on the API server, never on an engine.",
          {"{{kind}}": quantile(0.95, "operator_reconcile_duration_seconds", "kind")}),
    Graph("Age of each schema", "s", "Since the last discovery that succeeded.",
          {"{{source}}": "max by (source) (@operator_schema_age_seconds)"}),
    Graph("Processes by version", "none", "Two versions mean a rollout.",
          {"{{version}}": "sum by (version) (@build_info)"}),
]  # fmt: skip

MATERIALIZATIONS: list[Figure | Graph] = [
    Graph("Lag", "s", "How old each copy may be. An idle one is confirmed every few seconds.",
          {"{{materialization}}": "min by (materialization) (@materialization_lag_seconds)"}),
    Graph("Failed tables", "none", "system.materializations has the reasons.",
          {"{{materialization}}": "max by (materialization) (@materialization_failed_tables)"}),
    Graph("Queries that wanted a copy", "reqps", "If it was behind, they read its source.",
          {"{{materialization}} {{outcome}}":
           rate("materialization_queries_total", "materialization, outcome")}),
    Graph("Results reused", "reqps", "From the result cache.",
          {"hits": rate("result_cache_hits_total")}),
    Graph("Rows copied", "rowsps", "A load means that a table is copied whole.",
          {"{{materialization}} {{origin}}":
           rate("replicator_rows_total", "materialization, origin")}),
    Graph("Retained WAL", "bytes", "Past the limit, the slot is given up.",
          {"{{engine}}": "max by (engine) (@replicator_retained_wal_bytes)",
           "{{engine}} limit": "max by (engine) (@replicator_retained_wal_limit_bytes)"}),
]  # fmt: skip

DASHBOARDS = {
    "overview": OVERVIEW,
    "sources": SOURCES,
    "workers": WORKERS,
    "operator": OPERATOR,
    "materializations": MATERIALIZATIONS,
}


def _query(expression: str, legend: str, number: int) -> prometheus.Dataquery:
    def scoped(metric: re.Match[str]) -> str:
        matchers = ",".join(filter(None, ['namespace=~"$namespace"', metric[2]]))
        return f"tributary_{metric[1]}{{{matchers}}}"

    query = prometheus.Dataquery().expr(re.sub(r"@(\w+)(?:\{(.*?)\})?", scoped, expression))
    return query.legend_format(legend).ref_id(chr(ord("A") + number))


def _panel(panel: Figure | Graph) -> stat.Panel | timeseries.Panel:
    if isinstance(panel, Graph):
        graph = timeseries.Panel().description(panel.meaning).span(12).height(8).min(0)
        for number, (legend, expression) in enumerate(panel.series.items()):
            graph.with_target(_query(expression, legend, number))
        return graph.legend(common.VizLegendOptions().show_legend(True))
    steps = [model.Threshold(color="green")]
    if panel.red_from is not None:
        steps.append(model.Threshold(value=panel.red_from, color="red"))
    figure = stat.Panel().span(4).height(4).thresholds(dashboard.ThresholdsConfig().steps(steps))
    figure.reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
    return figure.with_target(_query(panel.expression, panel.title, 0))


def document(name: str) -> str:
    namespace = dashboard.QueryVariable("namespace").datasource(DATASOURCE)
    namespace.query("label_values(tributary_build_info, namespace)").include_all(True)
    namespace.all_value(".*").refresh(model.VariableRefresh.ON_DASHBOARD_LOAD)
    others = dashboard.DashboardLink("Tributary").type(model.DashboardLinkType.DASHBOARDS)
    board = dashboard.Dashboard(f"Tributary: {name}").uid(f"tributary-{name}").tags(["tributary"])
    board.refresh("30s").time("now-1h", "now").link(others.tags(["tributary"]).keep_time(True))
    board.with_variable(dashboard.DatasourceVariable("datasource").type("prometheus"))
    board.with_variable(namespace)
    for number, panel in enumerate(DASHBOARDS[name], 1):
        built = _panel(panel).id(number).title(panel.title).unit(panel.unit)
        board.with_panel(built.datasource(DATASOURCE))
    return json.dumps(board.build(), cls=JSONEncoder, indent=1, sort_keys=True) + "\n"


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for each in DASHBOARDS:
        (FOLDER / f"{each}.json").write_text(document(each))
