"""The chart, installed in a namespace of its own."""

import base64
import json
import secrets
from pathlib import Path
from typing import Any

import psycopg
import yaml
from adbc_driver_flightsql import DatabaseOptions

from harness import REPOSITORY, Client, Document, Row, wait_until
from harness.process import scratch_folder
from kubernetes.apiserver import ApiServer
from kubernetes.kubelet import Kubelet

CHART = REPOSITORY / "charts" / "tributary"


def secret(name: str, *, labelled: bool = True, **values: str) -> Document:
    labels = {"tributary.dev/credentials": "true"} if labelled else {}
    metadata = {"name": name, "labels": labels}
    return {"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "stringData": values}


class Installation:
    def __init__(self, api: ApiServer) -> None:
        self.api, self.namespace = api, f"test-{secrets.token_hex(3)}"
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        metadata = {"name": self.namespace, "labels": labels}
        api.call("POST", "/api/v1/namespaces", {"metadata": metadata})
        self._kubeconfig = api.kubeconfig(self.namespace)
        self.kubelet = Kubelet(api, self.namespace)

    def close(self) -> None:
        self.kubelet.close()

    def helm(self, *arguments: str | Path, stdin: str = "") -> str:
        return self.api.run("helm", self._kubeconfig, *arguments, stdin=stdin)

    def kubectl(self, *arguments: str | Path, stdin: str = "") -> str:
        return self.api.run("kubectl", self._kubeconfig, *arguments, stdin=stdin)

    def deploy(self, verb: str, **values: Any) -> None:
        """`helm install` or `helm upgrade`, until everything is ready."""
        wait = ["--wait", "--timeout=120s"]
        self.helm(verb, "tributary", CHART, *wait, "--values=-", stdin=json.dumps(values))
        self.wait_ready("workerpool/default")

    def apply(self, *documents: Document) -> None:
        self.kubectl("apply", "-f-", stdin=yaml.safe_dump_all(documents))

    def delete_last_policy(self, name: str) -> None:
        """Deletes it, and opens access as an administrator would."""
        wait_until(lambda: "tributary-access" in self.kubectl("get", "configmaps"), "the marker")
        self.kubectl("delete", f"accesspolicy/{name}")
        self.kubectl("delete", "configmap/tributary-access")

    def get(self, *what: str) -> Any:
        return json.loads(self.kubectl("get", *what, "-o=json"))

    def wait_ready(self, *names: str) -> None:
        self.kubectl("wait", "--for=condition=Ready", "--timeout=200s", *names)

    def condition(self, name: str, reason: str, kind: str = "Ready") -> str:
        """Waits until a resource's condition has `reason`, and returns its message."""

        def message() -> str | None:
            resource = self.get(name)
            wanted = (kind, reason, resource["metadata"]["generation"])
            for found in resource.get("status", {}).get("conditions", []):
                if (found["type"], found["reason"], found["observedGeneration"]) == wanted:
                    return str(found["message"])
            return None

        return wait_until(message, f"{name} to be {reason}")

    def connect(self, planner: int = 0) -> Client:
        pod = self.kubelet.pods("tributary-planner")[planner]
        options = {
            "username": "admin",
            "password": self.secret_value("tributary", "password"),
            DatabaseOptions.TLS_ROOT_CERTS.value: self.secret_value("tributary-tls", "ca.crt"),
            DatabaseOptions.TLS_OVERRIDE_HOSTNAME.value: f"tributary.{self.namespace}.svc",
        }
        return Client(f"grpc+tls://{pod.address}:{pod.port('flight-sql')}", options)

    def connect_postgres(self) -> psycopg.Connection[Row]:
        [pod, *_] = self.kubelet.pods("tributary-planner")
        authority = scratch_folder("tls") / "ca.crt"
        authority.write_text(self.secret_value("tributary-tls", "ca.crt"))
        return psycopg.connect(
            host=f"tributary.{self.namespace}.svc",
            hostaddr=pod.address,
            port=pod.port("postgres"),
            dbname="tributary",
            user="admin",
            password=self.secret_value("tributary", "password"),
            sslmode="verify-full",
            sslrootcert=str(authority),
        )

    def secret_value(self, name: str, key: str) -> str:
        return base64.b64decode(self.get(f"secret/{name}")["data"][key]).decode()

    def describe(self) -> str:
        """The state of everything, for a failed test to print."""
        listing = self.kubectl("get", "tributary,deployments,events", "-o=wide")
        return f"{listing}\n{self.kubelet.explain()}"
