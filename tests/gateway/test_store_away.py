"""A job store that does not answer."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from gaugeplan_gateway.jobs.store import _reachable
from support.networks import ROOT
from support.tools import NAMESPACE, need


def test_a_time_out_is_named_as_the_cause():
    with pytest.raises(ConnectionError, match=r"\(timeout\)"), _reachable():
        raise TimeoutError


@pytest.mark.soak
def test_a_queue_node_that_goes_silent_strands_no_client_and_restarts_no_job(tmp_path):
    need("ip", namespace=True)
    path = os.pathsep.join([str(ROOT / "tests"), *filter(None, [os.environ.get("PYTHONPATH")])])

    done = subprocess.run(
        [*NAMESPACE, sys.executable, Path(__file__).with_name("silent_node.py"), tmp_path],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=300,
    )

    print(done.stdout)
    assert done.returncode == 0, done.stderr + (tmp_path / "log.jsonl").read_text()[-3000:]
