"""Keeps the compiled templates, since compiling them takes a tenth of a small design's time.

Jinja keeps them in a temporary folder that only this user can open, and drops a stale one.
"""

from contextlib import suppress

import jinja2
from jinja2.bccache import Bucket


class _WherePossible(jinja2.FileSystemBytecodeCache):
    """A disk that is full, or a file that is damaged, costs the time but never the report."""

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(Exception):
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


def code_cache(environment: jinja2.Environment) -> jinja2.BytecodeCache | None:
    """Jinja's own key leaves out its version, and the settings that shape the code."""
    settings = environment.autoescape, environment.trim_blocks, environment.lstrip_blocks
    name = "-".join(map(str, ("gaugeplan", jinja2.__version__, *settings)))
    try:
        return _WherePossible(pattern=f"{name}-%s.cache")
    except (OSError, RuntimeError):
        return None
