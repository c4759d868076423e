"""Runs inside a namespace. Usage: rehearsal.py base|queue FOLDER [ENTRYPOINT_JSON BIN]."""

import json
import math
import os
import re
import sys
from pathlib import Path

import httpx
import yaml

from support.fleet import Api, until
from support.manifests import BIN, of_kind, selects
from support.networks import ANYTOWN, ROOT
from support.pods import SECRET, Cluster

PRODUCTION = "overlays/production"
PROMETHEUS = "127.0.0.1:9090"


def start_prometheus(cluster):
    """Scrape what the production overlay's PodMonitor would, with its labels."""
    monitors = {m["metadata"]["name"]: m["spec"] for m in of_kind(PRODUCTION, "PodMonitor")}
    monitor = monitors["gaugeplan"]
    targets = [
        {
            "targets": [f"{pod.address}:{pod.ports[endpoint['port']]}"],
            "labels": {"job": pod.labels[monitor["jobLabel"]]}
            | {
                re.sub(r"\W", "_", label): pod.labels[label] for label in monitor["podTargetLabels"]
            },
        }
        for pod in cluster.pods
        for endpoint in monitor["podMetricsEndpoints"]
        if selects(monitor["selector"], pod.labels) and endpoint["port"] in pod.ports
    ]
    scrape = {"job_name": "pods", "scrape_interval": "1s", "static_configs": targets}
    (cluster.folder / "prometheus.yaml").write_text(yaml.safe_dump({"scrape_configs": [scrape]}))
    flags = [
        "--config.file=prometheus.yaml",
        "--storage.tsdb.path=tsdb",
        f"--web.listen-address={PROMETHEUS}",
    ]
    cluster.launch(["prometheus", *flags], {})
    until(lambda: query("sum(up)") == [len(cluster.pods) - 1])  # all but the queue


def query(expression):
    parameters = {"query": expression.replace("$__rate_interval", "2m")}
    answer = httpx.get(f"http://{PROMETHEUS}/api/v1/query", params=parameters, trust_env=False)
    results = answer.json()["data"]["result"] if answer.is_success else []
    return [value for result in results if not math.isnan(value := float(result["value"][1]))]


def base(folder, entrypoint, installed):
    replicas = {"gateway": 1, "worker": 2, "simulator": 2, "optimizer": 1, "queue": 1}
    with Cluster(
        folder, "base", replicas, json.loads(entrypoint), f"{installed}:{os.environ['PATH']}"
    ) as cluster:
        cluster.run()
        start_prometheus(cluster)
        api = Api(8080, SECRET["token"])
        assert json.loads(api.result(api.submit(ANYTOWN, None)))["recommended"]
        for job in [api.submit(seed=seed) for seed in range(4)]:
            api.result(job)
        until(
            lambda: (
                len(query('sum by (instance) (gaugeplan_requests_total{service="simulator"})')) == 2
            ),
            10,
        )

        dashboard = json.loads((ROOT / "deploy" / "grafana" / "gaugeplan.json").read_text())
        for target in (
            target for panel in dashboard["panels"] for target in panel.get("targets", ())
        ):
            print(target["expr"])
            until(lambda target=target: query(target["expr"]), 10)
        (rules,) = of_kind(PRODUCTION, "PrometheusRule")
        for rule in rules["spec"]["groups"][0]["rules"]:
            assert not query(rule["expr"]), rule["alert"]
            assert all(query(name) for name in re.findall(r"gaugeplan_\w+", rule["expr"])), rule[
                "alert"
            ]


def queue(folder):
    """The production overlay's three NATS servers, with its gateway."""
    replicas, path = {"queue": 3, "gateway": 1}, f"{BIN}:{os.environ['PATH']}"
    with Cluster(folder, PRODUCTION, replicas, ["gaugeplan"], path) as cluster:
        cluster.run()
        api, servers = (
            Api(8080, SECRET["token"]),
            [pod for pod in cluster.pods if "queue" in pod.name],
        )
        jobs = [api.submit(seed=seed) for seed in range(3)]

        (trigger,) = of_kind(PRODUCTION, "ScaledObject")[0]["spec"]["triggers"]
        wanted = trigger["metadata"]
        url = f"http://{servers[0].address}:{wanted['natsServerMonitoringEndpoint'].split(':')[1]}/jsz"
        parameters = {"acc": wanted["account"], "consumers": "true", "config": "true"}

        def lag():
            """What KEDA reads."""
            (account,) = httpx.get(url, params=parameters, trust_env=False).json()[
                "account_details"
            ]
            stream = next(s for s in account["stream_detail"] if s["name"] == wanted["stream"])
            assert stream["config"]["num_replicas"] == 3
            consumer = next(c for c in stream["consumer_detail"] if c["name"] == wanted["consumer"])
            return stream["cluster"]["leader"], consumer

        leader, consumer = lag()
        url = url.replace(
            servers[0].address,
            next(p.address for p in servers if p.name == consumer["cluster"]["leader"]),
        )
        assert lag()[1]["num_pending"] == 3

        next(pod for pod in servers if pod.name == leader).process.kill()
        until(lambda: api.post_job(key="after the loss").status_code == 202)
        until(lambda: [api.job(job).get("state") for job in jobs] == ["queued"] * 3)


if __name__ == "__main__":
    {"base": base, "queue": queue}[sys.argv[1]](Path(sys.argv[2]), *sys.argv[3:])
