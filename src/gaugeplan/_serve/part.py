"""`gaugeplan serve PART`: one part of the fleet, in this process."""

import logging
import os
import signal
import sys
import threading
import time
from importlib import import_module
from pathlib import Path

from gaugeplan_core.service.logs import log_as_json
from gaugeplan_core.service.server import port_or_any
from gaugeplan_core.service.settings import DEFAULT_PORTS, load_settings
from gaugeplan_core.study.values import check_choice

SUPERVISED = "GAUGEPLAN_SUPERVISED"
_MODULES = {
    "simulator": "gaugeplan_simulator.server",
    "optimizer": "gaugeplan_optimizer.server",
    "gateway": "gaugeplan_gateway.server",
    "worker": "gaugeplan_gateway.worker.main",
    "queue": "gaugeplan._serve.nats_server",
}
_ORPHAN_GRACE_S = 1.0

_log = logging.getLogger(__name__)


def serve_part(part: str, port: int | None, data: Path) -> None:
    check_choice("PART", part, list(_MODULES))
    settings = load_settings()
    settings.check_safe_to_listen()
    log_as_json(part, settings.log_level)
    if os.environ.pop(SUPERVISED, None):
        threading.Thread(target=_end_with_supervisor, daemon=True).start()
    # Nobody calls a worker, and several may share a machine.
    asked = port if port is not None or part == "worker" else DEFAULT_PORTS[part]
    port = port_or_any(settings.host, asked, usual=DEFAULT_PORTS[part])
    try:
        import_module(_MODULES[part]).serve(settings, port, *([data] if part == "queue" else []))
    except OSError as error:  # such as a lost NATS or Ray: this belongs in the log, as JSON
        _log.error("stopped", extra={"cause": str(error)})
        sys.exit(1)
    _log.info("stopped")


def _end_with_supervisor() -> None:
    """The supervisor holds our standard input open, and the system closes it however that ends."""
    os.read(sys.stdin.fileno(), 1)
    signal.raise_signal(signal.SIGTERM)
    time.sleep(_ORPHAN_GRACE_S)
    os._exit(1)
