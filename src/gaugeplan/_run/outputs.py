"""Writes results so that each file appears whole, and nothing of the user's is lost."""

import json
import os
import secrets
import stat
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

import tenacity

from gaugeplan_core.errors import InvalidInputError
from gaugeplan_core.results import FAILED, NETWORK_COPY
from gaugeplan_reports.field_sheet import is_filled_in
from gaugeplan_reports.files import CALIBRATED, CALIBRATION, FIELD_SHEET, FIRE_FLOWS, PLAN, SURVEY

_NEXT_INPUTS = {"study.toml", NETWORK_COPY}  # of a plan, a survey and a calibration
_USERS_TOO = {*_NEXT_INPUTS, CALIBRATED, FIRE_FLOWS}  # names that users give their own files


def check_destination(folder: Path, names: Iterable[str], inputs: Sequence[Path]) -> None:
    """Refuse, before any work is done, a place where the results cannot safely go."""
    nearest = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path)
    )
    if not nearest.is_dir() or not _is_writable(nearest):
        problem = "is not writable" if nearest.is_dir() else "is not a folder"
        raise InvalidInputError(
            f"Cannot write into {folder}: {nearest} {problem}. Choose another --out."
        )
    ours = _of_earlier_calibration(folder) | (_NEXT_INPUTS if _plans_in(folder) else set())
    for path in (folder / name for name in names):
        if path.is_dir():
            raise InvalidInputError(f"Cannot write {path}: it is a folder. Choose another --out.")
        if path.exists() and any(path.samefile(source) for source in inputs):
            raise InvalidInputError(
                f"{path} is an input, and would be overwritten. Choose another --out."
            )
        if path.name in _USERS_TOO - ours and path.exists():
            raise InvalidInputError(
                f"{path} is not from gaugeplan, and would be overwritten. Choose another --out."
            )
        if path.exists():
            try:
                _move(path, path)  # Windows refuses even this while Excel has the file open
            except OSError as error:
                raise InvalidInputError(_cannot_replace(path, error)) from None
        if path.name == FIELD_SHEET and path.exists() and is_filled_in(path):
            raise InvalidInputError(
                f"{path} has been filled in or edited, and would be overwritten. "
                "Move it, or choose another --out."
            )


def _is_writable(folder: Path) -> bool:
    """By trial: on Windows, `os.access` says yes of every folder."""
    trial = _passing_name(folder / "trial", "part")
    try:
        trial.touch()
    except OSError:
        return False
    _discard(trial)
    return True


def write_calibration(folder: Path, files: Mapping[str, bytes]) -> None:
    """Remove what an earlier calibration wrote and this one does not: it would pass for this one's.

    `check_destination` has made sure that none of those files is an input.
    """
    write_files(folder, files, stale=_of_earlier_calibration(folder) - files.keys())


def _of_earlier_calibration(folder: Path) -> set[str]:
    """Return those of the names that users also give, which a calibration last wrote here."""
    record = folder / CALIBRATION
    try:
        earlier = dict(json.loads(record.read_bytes()))
    except (OSError, ValueError, TypeError):
        return set()
    if earlier.get("verdict") == FAILED:
        return set()
    names = {CALIBRATED, FIRE_FLOWS} if earlier.get("fire_flows") else {CALIBRATED}
    written_ns = record.stat().st_mtime_ns
    planned_since = any(plan.stat().st_mtime_ns >= written_ns for plan in _plans_in(folder))
    return names if planned_since else names | _NEXT_INPUTS


def _plans_in(folder: Path) -> list[Path]:
    return [folder / name for name in (PLAN, SURVEY) if (folder / name).exists()]


def write_files(folder: Path, files: Mapping[str, bytes], stale: Iterable[str] = ()) -> None:
    """Write all the files and remove the stale ones, or else leave the folder as it was."""
    folder.mkdir(parents=True, exist_ok=True)
    drafts = {folder / name: _passing_name(folder / name, "part") for name in files}
    try:
        for name, content in files.items():
            drafts[folder / name].write_bytes(content)
        _put_in_place(drafts, [folder / name for name in stale])
    finally:
        for draft in drafts.values():
            _discard(draft)


@contextmanager
def whole_file(path: Path) -> Iterator[IO[bytes]]:
    """Yield a file that takes this path only if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _passing_name(path, "part")
    try:
        with draft.open("wb") as file:
            yield file
        _put_in_place({path: draft}, ())
    finally:
        _discard(draft)


def _put_in_place(drafts: Mapping[Path, Path], stale: Sequence[Path]) -> None:
    """Every old file leaves before a new one comes, so that not even a kill mixes two results."""
    paths = [*drafts, *stale]
    old = [path for path in paths if path.is_file()] if len(paths) > 1 or stale else []
    aside = {path: _passing_name(path, "old") for path in old}
    moves = [(path, path, aside[path]) for path in old]
    moves += [(path, draft, path) for path, draft in drafts.items()]
    with ExitStack() as undo:
        for path, source, target in moves:
            try:
                _move(source, target)
            except OSError as error:
                raise OSError(f"{_cannot_replace(path, error)} No file was changed.") from None
            undo.callback(_move, target, source)
        undo.pop_all()
    for path in aside.values():
        _discard(path)


@tenacity.retry(  # a virus scanner holds a new file for a moment
    retry=tenacity.retry_if_exception_type(PermissionError),
    stop=tenacity.stop_after_attempt(10),
    wait=tenacity.wait_fixed(0.2),
    reraise=True,
)
def _move(source: Path, target: Path) -> None:
    source.replace(target)


def _cannot_replace(path: Path, error: OSError) -> str:
    return (
        f"Cannot replace {path}: {(error.strerror or str(error)).rstrip('.')}. "
        "If another program has it open, close it; or choose another --out."
    )


def _passing_name(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name[:24]}.{secrets.token_hex(4)}.{suffix}")


def _discard(path: Path) -> None:
    with suppress(OSError):
        try:
            path.unlink()
        except PermissionError:  # Windows deletes no read-only file
            path.chmod(stat.S_IWRITE)
            path.unlink()
