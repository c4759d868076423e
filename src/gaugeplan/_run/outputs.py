"""Writes results so that each file appears whole, and nothing of the user's is lost."""

import json
import os
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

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
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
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
        if path.name == FIELD_SHEET and path.exists() and is_filled_in(path):
            raise InvalidInputError(
                f"{path} has been filled in or edited, and would be overwritten. "
                "Move it, or choose another --out."
            )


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
    """Write every file under a passing name first, so that a full disk spoils no earlier result."""
    with ExitStack() as drafts:
        for name, content in files.items():
            file = drafts.enter_context(whole_file(folder / name))
            file.write(content)
            file.flush()
        for name in stale:
            (folder / name).unlink(missing_ok=True)


@contextmanager
def whole_file(path: Path) -> Iterator[IO[bytes]]:
    """Yield a file that takes this path only if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with draft.open("wb") as file:
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
