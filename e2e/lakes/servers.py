"""Iceberg's own REST catalog, a front for it that checks tokens and vends keys, and SeaweedFS."""

import json
import secrets
import threading
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.error import HTTPError
from urllib.parse import parse_qs

import boto3
from botocore.exceptions import BotoCoreError, ClientError

from harness import Document
from harness.conda import conda_prefix
from harness.process import LOOPBACK, Process, accepts_connections, free_port, scratch_folder
from lakes.jars import java_command


class RestCatalog(Process):
    def __init__(self, warehouse: str, properties: dict[str, str] | None = None) -> None:
        port = free_port()
        self.url = f"http://{LOOPBACK}:{port}"
        settings = {
            "type": "jdbc",
            "uri": f"jdbc:sqlite:{scratch_folder('catalog')}/tables.db",
            "jdbc.schema-version": "V1",
            "warehouse": warehouse,
            **(properties or {}),
        }
        pairs = [f"{name}={value}" for name, value in settings.items()]
        super().__init__(f"catalog {port}", [*java_command("catalog"), str(port), *pairs])
        self.wait_for(lambda: accepts_connections(port), "accepting connections", timeout=180)


class Front(ThreadingHTTPServer):
    """Adds what that catalog leaves to others: OAuth, a warehouse's prefix, and credentials."""

    CLIENT, SECRET, WAREHOUSE = "reader", "open-sesame", "main"

    def __init__(self, catalog: RestCatalog, vended: dict[str, str] | None = None) -> None:
        super().__init__((LOOPBACK, 0), _Handler)
        self.url = f"http://{LOOPBACK}:{self.server_port}"
        self.catalog, self.vended = catalog, vended
        self.tokens: set[str] = set()
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def issue(self) -> str:
        token = secrets.token_hex()
        self.tokens.add(token)
        return token

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: Front

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def _answer(self, status: int, body: Any) -> None:
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def do_POST(self) -> None:
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        given = [form[name][0] for name in ("grant_type", "client_id", "client_secret")]
        if given != ["client_credentials", Front.CLIENT, Front.SECRET]:
            return self._answer(401, {"error": "invalid_client"})
        self._answer(200, {"access_token": self.server.issue(), "expires_in": 3600})

    def do_GET(self) -> None:
        if self.headers.get("Authorization", "").removeprefix("Bearer ") not in self.server.tokens:
            return self._answer(401, {"error": {"message": "the token is not valid"}})
        if self.path == f"/v1/config?warehouse={Front.WAREHOUSE}":
            return self._answer(200, {"defaults": {}, "overrides": {"prefix": "houses/main"}})
        if not self.path.startswith("/v1/houses/main/"):
            return self._answer(404, {"error": {"message": "there is no such warehouse"}})
        url = self.server.catalog.url + self.path.replace("/houses/main", "", 1)
        try:
            with urllib.request.urlopen(url) as response:
                body = json.load(response)
        except HTTPError as error:
            return self._answer(error.code, json.load(error))
        is_asked = self.headers["X-Iceberg-Access-Delegation"] == "vended-credentials"
        if "metadata" in body and is_asked and self.server.vended:
            prefix = body["metadata"]["location"]
            body["storage-credentials"] = [{"prefix": prefix, "config": self.server.vended}]
        self._answer(200, body)


class SeaweedFs(Process):
    """An S3 server with one bucket, `lake`, and one key."""

    KEY_ID, SECRET = "lakekey", "lakesecret"

    def __init__(self) -> None:
        folder, port = scratch_folder("seaweedfs"), free_port()
        self.endpoint = f"http://{LOOPBACK}:{port}"
        key = {"accessKey": self.KEY_ID, "secretKey": self.SECRET}
        user = {"name": "lake", "credentials": [key], "actions": ["Admin"]}
        (folder / "s3.json").write_text(json.dumps({"identities": [user]}))
        flags = {
            "dir": folder,
            "ip": LOOPBACK,
            "ip.bind": LOOPBACK,
            "s3.config": folder / "s3.json",
        }
        flags |= {"master.volumeSizeLimitMB": 16, "volume.max": 32, "master.telemetry": "false"}
        flags |= {"s3.port": port, "s3.port.grpc": free_port(), "s3.port.iceberg": 0}
        for part in ("master", "volume", "filer"):
            flags |= {f"{part}.port": free_port(), f"{part}.port.grpc": free_port()}
        command = [str(conda_prefix("seaweedfs") / "bin/weed"), "server", "-s3"]
        super().__init__("seaweedfs", [*command, *(f"-{k}={v}" for k, v in flags.items())])
        self.wait_for(lambda: accepts_connections(port) and self._has_bucket(), "taking files", 120)

    def store(self, prefix: str) -> tuple[Document, list[Document]]:
        """A Materialization's `store`, and the Secret that it names."""
        keys = {"accessKeyId": self.KEY_ID, "secretAccessKey": self.SECRET}
        secret: Document = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "s3"}}
        references = {key: {"secretKeyRef": {"name": "s3", "key": key}} for key in keys}
        store = {"path": f"s3://lake/{prefix}", "s3": {"endpoint": self.endpoint, **references}}
        return store, [secret | {"stringData": keys}]

    def _has_bucket(self) -> bool:
        s3 = boto3.client(
            "s3",
            endpoint_url=self.endpoint,
            region_name="us-east-1",
            aws_access_key_id=self.KEY_ID,
            aws_secret_access_key=self.SECRET,
        )
        try:
            if not s3.list_buckets()["Buckets"]:
                s3.create_bucket(Bucket="lake")
            s3.put_object(Bucket="lake", Key="_ready", Body=b"yes")
        except (BotoCoreError, ClientError):
            return False
        return True
