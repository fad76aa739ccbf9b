"""A real etcd and kube-apiserver on loopback, and the clients that talk to them."""

import json
import secrets
import ssl
import subprocess
import urllib.error
import urllib.request
from pathlib import Path
from typing import Any

from harness import Document, Process, free_port
from harness.conda import conda_prefix
from harness.process import LOOPBACK, scratch_folder

_PACKAGES = ("kubernetes-server=1.34", "kubernetes-client=1.34", "kubernetes-helm=4", "etcd")
# Every write and every refusal is in the log, without its body.
_AUDIT_POLICY = {
    "apiVersion": "audit.k8s.io/v1",
    "kind": "Policy",
    "omitStages": ["RequestReceived"],
    "rules": [{"level": "Metadata", "userGroups": ["system:serviceaccounts"]}],
}


def program(name: str) -> Path:
    return conda_prefix(*_PACKAGES) / "bin" / name


class CommandError(Exception):
    """kubectl or helm failed, with this on stderr."""


class ApiServer:
    def __init__(self) -> None:
        self._folder = folder = scratch_folder("kubernetes")
        self._token = secrets.token_hex(16)
        port, etcd_url = free_port(), f"http://{LOOPBACK}:{free_port()}"
        self._url = f"https://{LOOPBACK}:{port}"
        self._certificate, key = folder / "server.crt", folder / "server.key"
        subprocess.run(
            ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=apiserver"]
            + ["-addext", f"subjectAltName=IP:{LOOPBACK}", "-addext", "basicConstraints=CA:FALSE"]
            + ["-keyout", str(key), "-out", str(self._certificate)],
            check=True,
            capture_output=True,
        )
        (folder / "tokens.csv").write_text(f"{self._token},admin,admin,system:masters\n")
        (folder / "audit.json").write_text(json.dumps(_AUDIT_POLICY))
        self._opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}),
            urllib.request.HTTPSHandler(
                context=ssl.create_default_context(cafile=self._certificate)
            ),
        )

        self._etcd = _start(
            "etcd",
            data_dir=folder / "etcd",
            listen_client_urls=etcd_url,
            advertise_client_urls=etcd_url,
            listen_peer_urls=f"http://{LOOPBACK}:{free_port()}",
            unsafe_no_fsync="true",
        )
        self.process = _start(
            "kube-apiserver",
            etcd_servers=etcd_url,
            bind_address=LOOPBACK,
            advertise_address=LOOPBACK,
            secure_port=port,
            endpoint_reconciler_type="none",
            tls_cert_file=self._certificate,
            tls_private_key_file=key,
            token_auth_file=folder / "tokens.csv",
            authorization_mode="RBAC",
            enable_admission_plugins="OwnerReferencesPermissionEnforcement",
            service_account_issuer=self._url,
            service_account_key_file=key,
            service_account_signing_key_file=key,
            service_cluster_ip_range="10.96.0.0/24",
            audit_policy_file=folder / "audit.json",
            audit_log_path=folder / "audit.log",
        )
        self.start()

    def start(self) -> None:
        self.process.start()
        self.process.wait_for(self._is_ready, "being ready", timeout=180)

    def _is_ready(self) -> bool:
        try:
            self._opener.open(self._request("GET", "/readyz"), timeout=30).close()
        except OSError:
            return False
        return True

    def close(self) -> None:
        self.process.close()
        self._etcd.close()

    def _request(self, method: str, path: str, body: object = None) -> urllib.request.Request:
        content = "application/merge-patch+json" if method == "PATCH" else "application/json"
        return urllib.request.Request(
            self._url + path,
            method=method,
            data=None if body is None else json.dumps(body).encode(),
            headers={"Authorization": f"Bearer {self._token}", "Content-Type": content},
        )

    def call(self, method: str, path: str, body: object = None) -> Any:
        """One request as the administrator."""
        try:
            with self._opener.open(self._request(method, path, body), timeout=60) as response:
                return json.load(response)
        except urllib.error.HTTPError as refusal:
            raise CommandError(refusal.read().decode()) from None

    def kubeconfig(self, namespace: str, token: str | None = None) -> Path:
        """A file for the holder of `token`, or for the administrator."""
        cluster = {"server": self._url, "certificate-authority": str(self._certificate)}
        context = {"cluster": "test", "user": "test", "namespace": namespace}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": "test",
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": "test", "user": {"token": token or self._token}}],
            "contexts": [{"name": "test", "context": context}],
        }
        path = self._folder / f"kubeconfig-{secrets.token_hex(4)}"
        path.write_text(json.dumps(config))
        return path

    def run(self, tool: str, kubeconfig: Path, *arguments: str | Path, stdin: str = "") -> str:
        """Runs `kubectl` or `helm`, and returns its output."""
        result = subprocess.run(
            [program(tool), *arguments],
            env={"KUBECONFIG": str(kubeconfig), "HOME": str(self._folder)},
            input=stdin,
            capture_output=True,
            text=True,
        )
        if result.returncode:
            raise CommandError(result.stderr + result.stdout)
        return result.stdout

    def audit(self, namespace: str) -> list[Document]:
        """Every request so far by a service account of `namespace`."""
        lines = (self._folder / "audit.log").read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if f"serviceaccount:{namespace}:" in line]


def _start(tool: str, **flags: object) -> Process:
    options = [f"--{name.replace('_', '-')}={value}" for name, value in flags.items()]
    return Process(tool, [program(tool), *options], env={})
