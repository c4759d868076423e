"""Runs the tutorial's commands, then rewrites its output blocks and the example readings.

In a `console` block of the page, a line that starts with "$ " is a command, and the lines after it
are its output. tests/docs runs the same commands, and compares the output with the page's.
"""

import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/tutorial.md"
READINGS = ROOT / "examples/anytown/readings.csv"

_BLOCK = re.compile(r"^```console\n.*?^```$", re.MULTILINE | re.DOTALL)
_STEP = re.compile(r"^\$ (.*)\n((?:(?!\$ |```).*\n)*)", re.MULTILINE)
# Ids and counts are whole numbers, and must match exactly. A whole percentage is a rounded figure.
_FIGURE = re.compile(r"(\d+\.\d+|\d+(?=%))")
_THIS_PYTHON = 'python() { "$PYTHON" "$@"; }; gaugeplan() { python -m gaugeplan "$@"; }; '


def steps(page: str) -> list[tuple[str, str]]:
    """Return each command with the output that the page shows."""
    return [step for block in _BLOCK.findall(page) for step in _STEP.findall(block)]


def run(command: str, folder: Path) -> str:
    """Return what a terminal shows, without the progress lines. The folder gets examples/."""
    shutil.copytree(ROOT / "examples", folder / "examples", dirs_exist_ok=True)
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", _THIS_PYTHON + command],
        cwd=folder,
        env=os.environ | {"PYTHON": sys.executable, "COLUMNS": "100", "PYTHONUTF8": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    if done.returncode:
        raise RuntimeError(f"{command} ended with status {done.returncode}:\n{done.stdout}")
    lines = [line.rstrip() for line in done.stdout.splitlines() if not line.endswith("...")]
    shown = "\n".join(lines).strip("\n")
    return shown + "\n" if shown else ""


def reads_alike(shown: str, real: str) -> bool:
    """Whether the words are the same, and each figure is within 1% or one in its last digit."""
    shown_parts, real_parts = (_FIGURE.split(" ".join(text.split())) for text in (shown, real))
    return shown_parts[::2] == real_parts[::2] and all(
        math.isclose(
            float(a), float(b), rel_tol=0.01, abs_tol=1.01 * 10 ** -len(a.partition(".")[2])
        )
        for a, b in zip(shown_parts[1::2], real_parts[1::2], strict=True)
    )


def refreshed(page: str, folder: Path) -> str:
    """Return the page with the real output under each command."""

    def with_output(step: re.Match[str]) -> str:
        return f"$ {step[1]}\n{run(step[1], folder)}"

    return _BLOCK.sub(lambda block: _STEP.sub(with_output, block[0]), page)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        page = refreshed(PAGE.read_text(encoding="utf-8"), Path(folder))
        shutil.copyfile(Path(folder, READINGS.name), READINGS)
    PAGE.write_text(page, encoding="utf-8")
    print(f"Check that the prose of {PAGE.relative_to(ROOT)} still fits its output.")


if __name__ == "__main__":
    main()
