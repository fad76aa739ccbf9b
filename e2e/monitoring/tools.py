"""A real Prometheus, a collector of OTLP, and headless Chromium."""

import gzip
import json
import os
import re
import subprocess
import threading
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, NamedTuple

import grpc
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from harness import Process, free_port
from harness.process import LOOPBACK, accepts_connections, scratch_folder
from monitoring.dashboards import FOLDER


class Prometheus(Process):
    def __init__(self, targets: Sequence[str]) -> None:
        folder, self._port = scratch_folder("prometheus"), free_port()
        job = {"job_name": "tributary", "static_configs": [{"targets": targets}]}
        config = {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
        (folder / "config.yaml").write_text(json.dumps(config))
        flags = [f"--config.file={folder}/config.yaml", f"--storage.tsdb.path={folder}"]
        listen = f"--web.listen-address={LOOPBACK}:{self._port}"
        super().__init__("prometheus", ["prometheus", *flags, listen])
        self.wait_for(lambda: accepts_connections(self._port), "accepting connections")
        self.wait_for(lambda: self.values("sum(up)") == [len(targets)], "scraping every target")

    def values(self, expression: str) -> list[float]:
        """Without NaN, which is what a quantile of no events is."""
        query = urllib.parse.urlencode({"query": expression})
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(f"http://{LOOPBACK}:{self._port}/api/v1/query?{query}") as response:
                found = [it["value"][1] for it in json.load(response)["data"]["result"]]
        except urllib.error.HTTPError as refusal:
            if refusal.code != 503:
                raise
            return []
        return [float(value) for value in found if value != "NaN"]

    def empty_panels(self, *dashboards: str) -> list[str]:
        """The queries of these dashboards that return no data."""
        boards = [json.loads((FOLDER / f"{name}.json").read_text()) for name in dashboards]
        panels = [panel for board in boards for panel in board["panels"]]
        written = [target["expr"] for panel in panels for target in panel["targets"]]
        filled = [
            it.replace("$__rate_interval", "5m").replace("$namespace", ".*") for it in written
        ]
        return [expression for expression in filled if not self.values(expression)]


def sample(metrics: str, series: str) -> float:
    """The sum of the lines of `/metrics` that start with `series`, of which there must be one."""
    found = re.findall(rf"(?m)^{re.escape(series)}(?![\w]).* (\S+)$", metrics)
    assert found, f"no {series} in\n{metrics}"
    return sum(map(float, found))


class Span(NamedTuple):
    name: str
    trace: str
    id: str
    parent: str
    process: str
    attributes: dict[str, Any]


def _attributes(pairs: Any) -> dict[str, Any]:
    return {it.key: getattr(it.value, it.value.WhichOneof("value")) for it in pairs}


class Collector:
    """Keeps the spans and the names of the metrics that it is sent, over HTTP or gRPC."""

    def __init__(self, protocol: str = "http/protobuf", is_compressed: bool = False) -> None:
        self._decode = gzip.decompress if is_compressed else bytes
        self.spans: list[Span] = []
        self.metrics: set[str] = set()
        port = free_port()
        self.close = self._serve_grpc(port) if protocol == "grpc" else self._serve_http(port)
        self.env = {
            "OTEL_EXPORTER_OTLP_ENDPOINT": f"http://{LOOPBACK}:{port}",
            "OTEL_EXPORTER_OTLP_PROTOCOL": protocol,
            "NO_PROXY": LOOPBACK,
            **({"OTEL_EXPORTER_OTLP_COMPRESSION": "gzip"} if is_compressed else {}),
        }

    def _serve_http(self, port: int) -> Any:
        decode = self._decode
        receivers = {"/v1/traces": self._receive_spans, "/v1/metrics": self._receive_metrics}

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                receivers[self.path](decode(self.rfile.read(int(self.headers["Content-Length"]))))
                self.send_response_only(200)
                self.end_headers()

        server = ThreadingHTTPServer((LOOPBACK, port), Handler)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        return server.shutdown

    def _serve_grpc(self, port: int) -> Any:
        def service(name: str, receive: Any) -> Any:
            export = grpc.unary_unary_rpc_method_handler(lambda body, _: receive(body) or b"")
            name = f"opentelemetry.proto.collector.{name}.v1.{name.title()}Service"
            return grpc.method_handlers_generic_handler(name, {"Export": export})

        services = [
            service("trace", self._receive_spans),
            service("metrics", self._receive_metrics),
        ]
        server = grpc.server(ThreadPoolExecutor(2), services)
        server.add_insecure_port(f"{LOOPBACK}:{port}")
        server.start()
        return lambda: server.stop(0)

    def _receive_spans(self, body: bytes) -> None:
        for group in ExportTraceServiceRequest.FromString(body).resource_spans:
            resource = _attributes(group.resource.attributes)
            process = f"{resource['service.name']} {resource['service.instance.id']}"
            for it in (span for scope in group.scope_spans for span in scope.spans):
                trace, own, parent = it.trace_id.hex(), it.span_id.hex(), it.parent_span_id.hex()
                span = Span(it.name, trace, own, parent, process, _attributes(it.attributes))
                self.spans.append(span)

    def _receive_metrics(self, body: bytes) -> None:
        for group in ExportMetricsServiceRequest.FromString(body).resource_metrics:
            self.metrics |= {it.name for scope in group.scope_metrics for it in scope.metrics}


def chromium(page: Path, *flags: str) -> str:
    """Opens a file, and returns the document as the browser understood it."""
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    plain = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--hide-scrollbars"]
    sandbox = ["--no-sandbox"] if os.geteuid() == 0 else []
    profile = f"--user-data-dir={scratch_folder('chromium')}"
    command = ["chromium", *plain, *quiet, *sandbox, profile, *flags, "--dump-dom", page.as_uri()]
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=120).stdout
