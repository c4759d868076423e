"""What differs between operating systems. tools/wine.sh runs this folder on a Windows Python."""

import os

import pytest


@pytest.fixture(autouse=True)
def _output_as_utf8(monkeypatch):
    """As `run` reads it. On Windows, a pipe would get a code page."""
    monkeypatch.setenv("PYTHONIOENCODING", "utf-8")


@pytest.fixture
def without(tmp_path_factory, monkeypatch):
    """Make a library absent from each Python that the test starts."""

    def without(library):
        folder = tmp_path_factory.mktemp("site")
        (folder / "sitecustomize.py").write_text(f"import sys\nsys.modules[{library!r}] = None")
        monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)

    return without
