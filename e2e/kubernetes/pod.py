"""A pod as a local process, with its template's own arguments, environment and service account.

A pod has a loopback address of its own in place of [::], a folder in place of each mount, and a
kubeconfig with its service account's token in place of the mounted one.
"""

import base64
import http.client
import itertools
import json
import random
import signal
import time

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
        self._token_id = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))["jti"]
        self._kubeconfig = api.kubeconfig(namespace, token)
        self._volumes = {volume["name"]: scratch_folder("volume") for volume in spec["volumes"]}
        self.mount_secrets()

        [self._container] = spec["containers"]
        command, env = self._launch(self._container)
        self.process = Process(self.name, command, env=env)

    def _secret(self, name: str) -> dict[str, bytes]:
        data = self._api.call("GET", f"{self._core}/secrets/{name}")["data"]
        return {key: base64.b64decode(value) for key, value in data.items()}

    def mount_secrets(self) -> None:
        """Brings the files of its Secrets up to date, as a kubelet does from time to time."""
        for volume in self.template["spec"]["volumes"]:
            if source := volume.get("secret"):
                folder, data = self._volumes[volume["name"]], self._secret(source["secretName"])
                for key in [it["key"] for it in source.get("items", [])] or data:
                    if key in data:
                        (folder / "new").write_bytes(data[key])
                        (folder / "new").rename(folder / key)
                    else:
                        (folder / key).unlink(missing_ok=True)

    def _launch(self, container: Document) -> tuple[list[str], dict[str, str]]:
        def localize(text: str) -> str:
            for mount in container["volumeMounts"]:
                text = text.replace(mount["mountPath"], str(self._volumes[mount["name"]]))
            return text.replace("[::]", self.address)

        def value(variable: Document) -> str:
            # A template describes other pods, with addresses and mounts of their own.
            is_template = variable["name"].endswith("_TEMPLATE")
            return str(variable["value"]) if is_template else localize(variable["value"])

        env = {variable["name"]: value(variable) for variable in container["env"]}
        env |= {"HOSTNAME": self.name, "KUBECONFIG": str(self._kubeconfig)}
        return [str(binary()), *map(localize, container["args"])], env

    def made(self, call: Document) -> bool:
        """Whether a call in the audit log came from this pod."""
        return self._token_id in str(call["user"])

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
