"""The rendered manifests."""

import subprocess
import sys
from functools import cache
from pathlib import Path

import yaml

from support.networks import ROOT

BIN = Path(sys.executable).parent
K8S = ROOT / "deploy" / "k8s"


@cache
def rendered(folder):
    text = subprocess.run(
        [BIN / "kubectl", "kustomize", K8S / folder], capture_output=True, check=True
    ).stdout
    return list(yaml.safe_load_all(text))


def of_kind(folder, *kinds):
    return [manifest for manifest in rendered(folder) if manifest["kind"] in kinds]


def selects(selector, labels):
    return selector.get("matchLabels", {}).items() <= labels.items() and all(
        labels.get(term["key"]) in term["values"] for term in selector.get("matchExpressions", ())
    )
