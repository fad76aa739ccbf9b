"""Emulators of Azure's Blob Storage and of Google Cloud Storage, and a mock of their identities."""

import base64
import hashlib
import hmac
import json
import os
import subprocess
import threading
import urllib.request
from collections.abc import Mapping
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote, urlencode

from harness.files import Content, stored
from harness.npm import npm_package
from harness.process import LOOPBACK, Process, accepts_connections, free_port
from harness.product import CACHE


def _send(method: str, url: str, body: bytes, headers: Mapping[str, str]) -> None:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    direct.open(urllib.request.Request(url, body, dict(headers), method=method), timeout=60).close()


class Azurite(Process):
    """Microsoft's emulator. It checks signatures, and knows one account."""

    account = "tributary"
    key = base64.b64encode(b"the key of the test's account").decode()

    def __init__(self) -> None:
        port = free_port()
        self.endpoint = f"http://{LOOPBACK}:{port}/{self.account}"
        program = npm_package("azurite", "3.35.0") / "dist/src/blob/main.js"
        flags = ["--inMemoryPersistence", "--disableTelemetry", "--skipApiVersionCheck"]
        command = ["node", str(program), "--blobHost", LOOPBACK, "--blobPort", str(port), *flags]
        env = {**os.environ, "AZURITE_ACCOUNTS": f"{self.account}:{self.key}"}
        super().__init__(f"azurite {port}", command, env=env)
        self.wait_for(lambda: accepts_connections(port), "accepting connections")

    def signature(self, permissions: str) -> str:
        """A shared access signature for the whole account."""
        fields = {"sp": permissions, "ss": "b", "srt": "sco", "st": "", "se": "2999-01-01"}
        fields |= {"sip": "", "spr": "", "sv": "2019-12-12"}
        signed = "\n".join([self.account, *fields.values(), ""]).encode()
        digest = hmac.digest(base64.b64decode(self.key), signed, hashlib.sha256)
        fields["sig"] = base64.b64encode(digest).decode()
        return urlencode({name: value for name, value in fields.items() if value})

    def create(self, container: str) -> None:
        url = f"{self.endpoint}/{container}?restype=container&{self.signature('cw')}"
        _send("PUT", url, b"", {})

    def put(self, container: str, files: Mapping[str, Content]) -> None:
        headers = {"x-ms-blob-type": "BlockBlob", "Content-Type": "application/octet-stream"}
        for name, content in files.items():
            url = f"{self.endpoint}/{container}/{quote(name)}?{self.signature('cw')}"
            _send("PUT", url, stored(content), headers)


class FakeGcs(Process):
    """fake-gcs-server, which Go builds on first use. It checks no credential."""

    def __init__(self) -> None:
        folder, port = CACHE / "fake-gcs-server-1.56.1", free_port()
        if not (program := folder / "fake-gcs-server").exists():
            build = ["go", "install", "-gcflags=all=-N -l"]
            module = "github.com/fsouza/fake-gcs-server@v1.56.1"
            subprocess.run([*build, module], env={**os.environ, "GOBIN": str(folder)}, check=True)
        self.endpoint = f"http://{LOOPBACK}:{port}"
        flags = f"-scheme http -backend memory -host {LOOPBACK} -port {port}".split()
        command = [str(program), *flags, "-public-host", f"{LOOPBACK}:{port}"]
        super().__init__(f"fake-gcs-server {port}", command)
        self.wait_for(lambda: accepts_connections(port), "accepting connections")

    def create(self, bucket: str) -> None:
        body = json.dumps({"name": bucket}).encode()
        _send("POST", f"{self.endpoint}/storage/v1/b", body, {"Content-Type": "application/json"})

    def put(self, bucket: str, files: Mapping[str, Content]) -> None:
        for name, content in files.items():
            query = urlencode({"uploadType": "media", "name": name})
            url = f"{self.endpoint}/upload/storage/v1/b/{bucket}/o?{query}"
            _send("POST", url, stored(content), {"Content-Type": "application/octet-stream"})


class MockCloud(ThreadingHTTPServer):
    """Gives tokens as metadata services and Entra ID do, and lists every bucket as empty."""

    token = "the-identitys-token"

    def __init__(self) -> None:
        super().__init__((LOOPBACK, 0), _MockHandler)
        self.address = f"{LOOPBACK}:{self.server_port}"
        self.url = f"http://{self.address}"
        # The path and the body of each request for a token.
        self.token_requests: list[str] = []
        # The Authorization header of each listing.
        self.authorizations: list[str | None] = []
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def environment(self) -> dict[str, str]:
        """Points every address that the clouds' clients know here."""
        return {
            "GCE_METADATA_HOST": self.address,
            "GCE_METADATA_IP": self.address,
            "GOOGLE_BASE_URL": self.url,
            "IDENTITY_ENDPOINT": f"{self.url}/identity/token",
            "AZURE_AUTHORITY_HOST": self.url,
            "AZURE_STORAGE_ENDPOINT": self.url,
            # A request for any other address comes here too.
            **dict.fromkeys(("http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"), self.url),
            **dict.fromkeys(("no_proxy", "NO_PROXY"), LOOPBACK),
        }

    def close(self) -> None:
        self.shutdown()
        self.server_close()


class _MockHandler(BaseHTTPRequestHandler):
    server: MockCloud

    def do_GET(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        if "/token" in self.path:
            self.server.token_requests.append(f"{self.path} {body}")
            expiry = {"expires_in": 3600, "expires_on": "32503680000"}
            answer = json.dumps({"access_token": self.server.token, **expiry})
        else:
            self.server.authorizations.append(self.headers.get("Authorization"))
            is_azure = "comp=list" in self.path
            answer = "<EnumerationResults><Blobs/></EnumerationResults>"
            answer = answer if is_azure else "<ListBucketResult/>"
        self.send_response(200)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer.encode())

    do_POST = do_GET

    def log_message(self, format: str, *args: object) -> None:
        pass
