"""A pod as a local process, with its template's own arguments, environment and service account.

A pod has a loopback address of its own in place of 0.0.0.0, a folder in place of each mount, and a
kubeconfig with its service account's token in place of the mounted one.
"""

import base64
import http.client
import itertools
import random
import signal
import subprocess
import time
from pathlib import Path

from harness import Document, Process, binary
from harness.process import scratch_folder
from kubernetes.apiserver import ApiServer

_NETWORK = f"127.{random.SystemRandom().randrange(1, 255)}"
_numbers = itertools.count(1)


class Pod:
    def __init__(self, api: ApiServer, namespace: str, deployment: Document) -> None:
        number = next(_numbers)
        self.name = f"{deployment['metadata']['name']}-{number}"
        self.address = f"{_NETWORK}.{number // 250}.{number % 250 + 1}"
        self.template: Document = deployment["spec"]["template"]
        self.is_ready = False
        self.stop_at: float | None = None
        self._was_signalled = False
        self._api, self._core = api, f"/api/v1/namespaces/{namespace}"

        spec = self.template["spec"]
        # Admission, and so the namespace's Pod Security level, judges the real thing.
        pod = {"metadata": {"name": self.name}, "spec": spec}
        api.call("POST", f"{self._core}/pods?dryRun=All", pod)
        account = f"{self._core}/serviceaccounts/{spec['serviceAccountName']}"
        token = api.call("POST", f"{account}/token", {"spec": {}})["status"]["token"]
        self._kubeconfig = api.kubeconfig(namespace, token)
        self._volumes = {volume["name"]: self._fill(volume) for volume in spec["volumes"]}

        for container in spec.get("initContainers", []):
            command, env = self._launch(container)
            subprocess.run(command, env=env, check=True, stdin=subprocess.DEVNULL)
        [self._container] = spec["containers"]
        command, env = self._launch(self._container)
        self.process = Process(self.name, command, env=env)

    def _secret(self, name: str) -> dict[str, bytes]:
        data = self._api.call("GET", f"{self._core}/secrets/{name}")["data"]
        return {key: base64.b64decode(value) for key, value in data.items()}

    def _fill(self, volume: Document) -> Path:
        folder = scratch_folder("volume")
        if "secret" in volume:
            for key, value in self._secret(volume["secret"]["secretName"]).items():
                (folder / key).write_bytes(value)
        return folder

    def _launch(self, container: Document) -> tuple[list[str], dict[str, str]]:
        def localize(text: str) -> str:
            for mount in container["volumeMounts"]:
                text = text.replace(mount["mountPath"], str(self._volumes[mount["name"]]))
            return text.replace("0.0.0.0", self.address)

        def value(variable: Document) -> str:
            if reference := variable.get("valueFrom", {}).get("secretKeyRef"):
                absent = {reference["key"]: b""} if reference.get("optional") else {}
                return (absent | self._secret(reference["name"]))[reference["key"]].decode()
            # The workers' template describes other pods, with addresses and mounts of their own.
            is_template = variable["name"] == "TRIBUTARY_WORKER_TEMPLATE"
            return str(variable["value"]) if is_template else localize(variable["value"])

        env = {variable["name"]: value(variable) for variable in container["env"]}
        env |= {"HOSTNAME": self.name, "KUBECONFIG": str(self._kubeconfig)}
        return [str(binary()), *map(localize, container["args"])], env

    def port(self, name_or_number: str | int) -> int:
        ports = {port["name"]: port["containerPort"] for port in self._container["ports"]}
        return int(ports.get(name_or_number, name_or_number))

    def get(self, path: str, port: str = "http") -> tuple[int, str]:
        connection = http.client.HTTPConnection(self.address, self.port(port), timeout=10)
        try:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()
        except OSError as error:
            return 0, str(error)
        finally:
            connection.close()

    def terminate(self) -> None:
        """It leaves its Service at once, and is signalled after its preStop hook."""
        hook = self._container.get("lifecycle", {}).get("preStop", {})
        self.stop_at = time.monotonic() + hook.get("sleep", {}).get("seconds", 0)
        self.is_ready = False

    def tick(self) -> None:
        if self.stop_at is None and not self.is_ready:
            probe = self._container["readinessProbe"]["httpGet"]
            self.is_ready = self.get(probe["path"], probe["port"])[0] == 200
        elif self.stop_at and self.stop_at < time.monotonic() and not self._was_signalled:
            self._was_signalled = True
            self.process.signal(signal.SIGTERM)
