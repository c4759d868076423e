"""What differs between operating systems. tools/wine.sh runs this folder on a Windows Python."""

import os

import pytest


@pytest.fixture
def without(tmp_path_factory, monkeypatch):
    """Make a library absent from each Python that the test starts."""

    def without(library):
        folder = tmp_path_factory.mktemp("site")
        (folder / "sitecustomize.py").write_text(f"import sys\nsys.modules[{library!r}] = None")
        monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)

    return without
