"""Write the Python stubs of protos/ into gaugeplan_core, or with --check say if they are stale."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROTOS = ROOT / "protos"
STUBS = ROOT / "libs" / "core" / "gaugeplan_core" / "v1"


def generate() -> dict[str, str]:
    """Return the text of each stub by its file name."""
    plugins = str(Path(sys.executable).parent)
    with tempfile.TemporaryDirectory() as folder:
        outputs = [f"--python_out={folder}", f"--mypy_out=quiet:{folder}"]
        outputs += [f"--grpc_python_out={folder}", f"--mypy_grpc_out=quiet,only_sync:{folder}"]
        sources = [str(path) for path in sorted(PROTOS.rglob("*.proto"))]
        subprocess.run(
            [sys.executable, "-m", "grpc_tools.protoc", f"-I{PROTOS}", *outputs, *sources],
            env={**os.environ, "PATH": plugins + os.pathsep + os.environ["PATH"]},
            check=True,
        )
        stubs = {path.name: path.read_text("utf-8") for path in Path(folder).rglob("*.py*")}
    return {
        name: relocated(text)
        for name, text in stubs.items()
        if "_grpc" not in name or "Servicer" in text
    }


def relocated(stub: str) -> str:
    """protoc names modules after the proto package, but `gaugeplan` is the front door."""
    stub = stub.replace("from gaugeplan.v1 import", "from gaugeplan_core.v1 import")
    return stub.replace("DESCRIPTOR, 'gaugeplan.v1.", "DESCRIPTOR, 'gaugeplan_core.v1.")


def main() -> None:
    fresh = generate()
    present = {path.name: path.read_text("utf-8") for path in STUBS.glob("*_pb2*")}
    if "--check" in sys.argv:
        if fresh != present:
            sys.exit("The stubs are stale: run `make stubs`.")
        return
    for name in present.keys() - fresh.keys():
        (STUBS / name).unlink()
    for name, text in fresh.items():
        (STUBS / name).write_text(text, "utf-8")


if __name__ == "__main__":
    main()
