"""Reads what the user points at, an .inp, a study or a WNTR model, and lays the flags over it."""

import numbers
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, TypeAlias

from gaugeplan_core.encodings import decode
from gaugeplan_core.errors import InvalidInputError, suggestion
from gaugeplan_core.study.toml import apply_flags, study_from_toml
from gaugeplan_core.v1.network_pb2 import DataFile, NetworkFile
from gaugeplan_core.v1.study_pb2 import Study

if TYPE_CHECKING:
    from wntr.network import WaterNetworkModel

_LARGEST_FILE_BYTES = 1 << 30
_FILES = ("pipes", "costs")

Source: TypeAlias = "str | os.PathLike[str] | WaterNetworkModel"


@dataclass(frozen=True, slots=True, kw_only=True)
class Inputs:
    network: NetworkFile
    study: Study
    study_path: Path | None
    paths: list[Path]  # of every file that was read

    def data_file(self, source: str | os.PathLike[str]) -> DataFile:
        self.paths.append(path := Path(source))
        return DataFile(name=_printable(path.name), content=read_file(path))

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        """Name the study's file in errors: the services see only what it holds."""
        try:
            yield
        except InvalidInputError as error:
            if not self.study_path or any(str(error).startswith(path.name) for path in self.paths):
                raise
            raise InvalidInputError(f"{self.study_path}: {error}") from None


def read_inputs(source: Source, flags: Mapping[str, object]) -> Inputs:
    """`flags` are the files `pipes` and `costs`, and those of `apply_flags`. None is not given."""
    study, paths = Study(), []
    if isinstance(source, str | os.PathLike):
        paths.append(Path(source))
        content = read_file(paths[0])
        if paths[0].suffix.lower() == ".toml":
            study = _read_study(content, paths[0])
            paths.append(_located(study.network, paths[0].parent))
            content = read_file(paths[1], named_in=paths[0])
        network = NetworkFile(name=_printable(paths[-1].name), content=content)
    else:
        network = _from_wntr(source)
    if isinstance(crs := flags.get("crs"), str | os.PathLike) and str(crs).lower().endswith(".prj"):
        flags = {**flags, "crs": decode(read_file(Path(crs)), str(crs)).strip()}
    apply_flags(study, {key: _plain(value) for key, value in flags.items() if key not in _FILES})
    inputs = Inputs(
        network=network, study=study, study_path=paths[0] if paths[1:] else None, paths=paths
    )
    if isinstance(pipes := flags.get("pipes"), str | os.PathLike):
        network.pipes.CopyFrom(inputs.data_file(pipes))
        study.ClearField("groups")
    if isinstance(costs := flags.get("costs"), str | os.PathLike):
        network.costs.CopyFrom(inputs.data_file(costs))
    return inputs


def read_file(path: Path, named_in: Path | None = None) -> bytes:
    try:
        if path.stat().st_size > _LARGEST_FILE_BYTES:
            raise ValueError("it is over the limit of 1 GiB")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        beside = [other.name for other in path.parent.glob("*")] if path.parent.is_dir() else []
        hint = suggestion(path.name, beside) if isinstance(error, FileNotFoundError) else ""
        origin = f" (named in {named_in})" if named_in else ""
        cause = getattr(error, "strerror", error)
        raise InvalidInputError(f"Cannot read {path}{origin}: {cause}.{hint}") from None


def _located(network: str, folder: Path) -> Path:
    """Find a study's network also if its path was written on Windows, and we are elsewhere."""
    path, written = folder / network, PureWindowsPath(network)
    if os.path.exists(path):  # noqa: PTH110 (it takes any text)
        return path
    # Of another machine's absolute path, the longest end that is here.
    for first in range(1, len(written.parts)) if written.drive else [0]:
        found = folder
        for part in written.parts[first:]:
            names = [entry.name for entry in found.glob("*")]
            found /= next((name for name in names if name.casefold() == part.casefold()), part)
        if os.path.isfile(found):  # noqa: PTH113
            return found
    return path


def _read_study(content: bytes, path: Path) -> Study:
    study = study_from_toml(content, str(path))
    if not study.network:
        raise InvalidInputError(f'{path} names no network: add a first line network = "town.inp".')
    return study


def _from_wntr(model: "WaterNetworkModel") -> NetworkFile:
    if not hasattr(model, "junction_name_list"):
        raise TypeError(f"Expected a path or a wntr WaterNetworkModel, not {type(model).__name__}.")
    from wntr.network import write_inpfile

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.inp")
        write_inpfile(model, str(path))
        return NetworkFile(
            name=_printable(Path(model.name or path).name), content=path.read_bytes()
        )


def _printable(name: str) -> str:
    """A file's name need not be valid Unicode, but a message's text must be."""
    return name.encode("utf-8", "replace").decode()


def _plain(value: object) -> object:
    """Turn NumPy's numbers and a `range` of loggers into what a study's file would hold."""
    if isinstance(value, range) and value.step == 1:
        return f"{value.start}-{value.stop - 1}"
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    return value
