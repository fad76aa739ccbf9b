"""Stands in for the kubelet, and for the Deployment and EndpointSlice controllers."""

import threading
from collections import defaultdict

from harness import Document
from kubernetes.apiserver import ApiServer, CommandError
from kubernetes.pod import Pod


class Kubelet:
    """Runs the Deployments of one namespace. A pod that ends is replaced by a new one."""

    def __init__(self, api: ApiServer, namespace: str) -> None:
        self._api, self._namespace = api, namespace
        self._pods: defaultdict[str, list[Pod]] = defaultdict(list)
        self.ignored: set[str] = set()
        self._written: dict[str, Document] = {}
        self._ended: list[Pod] = []
        self._fault: Exception | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def pods(self, deployment: str) -> list[Pod]:
        """Those that are ready."""
        return [pod for pod in self._pods[deployment] if pod.is_ready and pod.process.running]

    def every_pod(self) -> list[Pod]:
        return [pod for pods in [*self._pods.values(), self._ended] for pod in pods]

    def explain(self) -> str:
        return f"the kubelet's last fault: {self._fault!r}"

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        for pod in self.every_pod():
            pod.process.close()

    def _run(self) -> None:
        while not self._closing.wait(0.25):
            try:
                for deployment in self._list("apis/apps/v1", "deployments"):
                    if deployment["metadata"]["name"] not in self.ignored:
                        self._roll(deployment)
                for service in self._list("api/v1", "services"):
                    self._publish(service)
            # A test may stop the API server.
            except (OSError, CommandError) as fault:
                self._fault = fault

    def _path(self, group: str, plural: str) -> str:
        return f"/{group}/namespaces/{self._namespace}/{plural}"

    def _list(self, group: str, plural: str) -> list[Document]:
        return list(self._api.call("GET", self._path(group, plural))["items"])

    def _roll(self, deployment: Document) -> None:
        name, spec = deployment["metadata"]["name"], deployment["spec"]
        self._ended += [pod for pod in self._pods[name] if not pod.process.running]
        pods = self._pods[name] = [pod for pod in self._pods[name] if pod not in self._ended]
        live = [pod for pod in pods if pod.stop_at is None]
        current = [pod for pod in live if pod.template == spec["template"]][: spec["replicas"]]
        if len(current) < spec["replicas"]:
            pods.append(Pod(self._api, self._namespace, deployment))
        elif all(pod.is_ready for pod in current):
            for pod in set(live) - set(current):
                pod.terminate()
        for pod in pods:
            pod.tick()

        live = [pod for pod in pods if pod.stop_at is None]
        ready = sum(pod.is_ready for pod in live)
        status = {
            "observedGeneration": deployment["metadata"]["generation"],
            "replicas": len(live),
            "updatedReplicas": len(current),
            "readyReplicas": ready,
            "availableReplicas": ready,
            # Helm waits for these, and for the counts to match.
            "conditions": [
                {"type": "Available", "status": "True"},
                {"type": "Progressing", "status": "True", "reason": "NewReplicaSetAvailable"},
            ],
        }
        path = self._path("apis/apps/v1", f"deployments/{name}/status")
        if self._written.get(path) != status:
            self._api.call("PATCH", path, {"status": status})
            self._written[path] = status

    def _publish(self, service: Document) -> None:
        name, selector = service["metadata"]["name"], service["spec"]["selector"]
        pods = [
            pod
            for pods in list(self._pods.values())
            for pod in pods
            if selector.items() <= pod.template["metadata"]["labels"].items()
        ]
        endpoints = {
            "metadata": {"name": name, "labels": {"kubernetes.io/service-name": name}},
            # The type IPv4 does not allow loopback addresses.
            "addressType": "FQDN",
            "ports": [
                {"name": port["name"], "port": pod.port(port["targetPort"])}
                for pod in pods[:1]
                for port in service["spec"]["ports"]
            ],
            "endpoints": [
                {
                    "addresses": [pod.address],
                    "conditions": {"ready": pod.is_ready},
                    "targetRef": {"kind": "Pod", "name": pod.name},
                }
                for pod in pods
            ],
        }
        path = self._path("apis/discovery.k8s.io/v1", "endpointslices")
        if name not in self._written:
            self._api.call("POST", path, endpoints)
        elif self._written[name] != endpoints:
            self._api.call("PATCH", f"{path}/{name}", endpoints)
        self._written[name] = endpoints
