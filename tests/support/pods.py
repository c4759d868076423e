"""Runs rendered manifests as local processes, in a namespace that has only loopback.

Each pod gets an address of its own in 127/8, and each Service a name in a private /etc/hosts.
"""

import re
import socket
import subprocess
from dataclasses import dataclass

import grpc
import httpx
from grpc_health.v1 import health_pb2, health_pb2_grpc

from support.fleet import Processes, until
from support.manifests import of_kind, selects

# One that NATS would take for a number, if it were not quoted.
SECRET = {"token": "api-token", "parts-token": "inner", "queue-token": "12e4cafe"}


@dataclass
class Pod:
    name: str
    address: str
    template: dict
    process: object = None

    @property
    def labels(self):
        return self.template["metadata"]["labels"]

    @property
    def container(self):
        return self.template["spec"]["containers"][0]

    @property
    def ports(self):
        return {port["name"]: port["containerPort"] for port in self.container["ports"]}

    def passes(self, probe):
        if http := probe.get("httpGet"):
            url = f"http://{self.address}:{self.ports[http['port']]}{http['path']}"
            return httpx.get(url, trust_env=False).is_success
        with grpc.insecure_channel(f"{self.address}:{probe['grpc']['port']}") as channel:
            try:
                answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
            except grpc.RpcError:
                return False
        return answer.status == health_pb2.HealthCheckResponse.SERVING


class Cluster(Processes):
    def __init__(self, folder, manifests, replicas, entrypoint, path):
        """`replicas` gives the number for each component that is to run."""
        super().__init__(folder)
        self._manifests, self._entrypoint, self._path = manifests, entrypoint, path
        self._configs = {m["metadata"]["name"]: m["data"] for m in of_kind(manifests, "ConfigMap")}
        self.pods = []
        for workload in of_kind(manifests, "Deployment", "StatefulSet"):
            template = workload["spec"]["template"]
            for replica in range(
                replicas.get(template["metadata"]["labels"]["app.kubernetes.io/component"], 0)
            ):
                name = f"{workload['metadata']['name']}-{replica}"
                self.pods.append(Pod(name, f"127.0.1.{len(self.pods) + 1}", template))

    def run(self):
        self._publish_services()
        for pod in self.pods:
            self._start(pod)
        for pod in self.pods:
            for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
                until(lambda pod=pod, probe=probe: pod.passes(pod.container[probe]), timeout_s=120)

    def _publish_services(self):
        lines = ["127.0.0.1 localhost", f"127.0.0.1 {socket.gethostname()}"]
        for service in of_kind(self._manifests, "Service"):
            name = service["metadata"]["name"]
            for pod in self.pods:
                if selects({"matchLabels": service["spec"]["selector"]}, pod.labels):
                    assert {port["port"] for port in service["spec"]["ports"]} <= set(
                        pod.ports.values()
                    )
                    lines.append(f"{pod.address} {name}")
                    lines.append(
                        f"{pod.address} {pod.name}.{name}.{service['metadata']['namespace']}.svc"
                    )
        (self.folder / "hosts").write_text("\n".join(lines) + "\n")
        subprocess.run(["mount", "--bind", self.folder / "hosts", "/etc/hosts"], check=True)

    def _start(self, pod):
        root, container = self.folder / pod.name, pod.container
        mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
        in_root = re.compile("|".join(rf"(?<!\S){path}\b" for path in mounts.values()))

        def local(text):
            return in_root.sub(lambda path: f"{root}{path[0]}", text)

        for path in mounts.values():
            (root / path[1:]).mkdir(parents=True)
        for volume in pod.template["spec"]["volumes"]:
            for name, text in self._configs.get(
                volume.get("configMap", {}).get("name"), {}
            ).items():
                # In a cluster each pod has its own 0.0.0.0.
                (root / mounts[volume["name"]][1:] / name).write_text(
                    local(text).replace("0.0.0.0", pod.address)
                )
        command = container.get("command", self._entrypoint) + container.get("args", [])
        pod.process = self.launch(
            [*map(local, command)], self._variables(pod) | {"PATH": self._path}
        )

    def _variables(self, pod):
        variables = {}
        for source in pod.container.get("envFrom", ()):
            variables |= self._configs[source["configMapRef"]["name"]]
        fields = {"status.podIP": pod.address, "metadata.name": pod.name}
        for variable in pod.container["env"]:
            source = variable.get("valueFrom", {})
            if "secretKeyRef" in source:
                assert source["secretKeyRef"]["name"] == "gaugeplan"
                value = SECRET[source["secretKeyRef"]["key"]]
            elif "fieldRef" in source:
                value = fields[source["fieldRef"]["fieldPath"]]
            else:
                value = re.sub(r"\$\((\w+)\)", lambda name: variables[name[1]], variable["value"])
            variables[variable["name"]] = value
        return variables
