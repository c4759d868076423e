"""Writes results so that each file appears whole, and nothing of the user's is lost."""

import os
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from gaugeplan_core.errors import InvalidInputError
from gaugeplan_reports.field_sheet import is_filled_in
from gaugeplan_reports.files import CALIBRATION, FIELD_SHEET, PLAN

_USERS_TOO = ("study.toml", "network.inp", "calibrated.inp")  # names that users give their own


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
    for path in (folder / name for name in names):
        if path.is_dir():
            raise InvalidInputError(f"Cannot write {path}: it is a folder. Choose another --out.")
        if path.exists() and any(path.samefile(source) for source in inputs):
            raise InvalidInputError(
                f"{path} is an input, and would be overwritten. Choose another --out."
            )
        if (
            path.name in _USERS_TOO
            and path.exists()
            and not any((folder / n).exists() for n in (PLAN, CALIBRATION))
        ):
            raise InvalidInputError(
                f"{path} is not from gaugeplan, and would be overwritten. Choose another --out."
            )
        if path.name == FIELD_SHEET and path.exists() and is_filled_in(path):
            raise InvalidInputError(
                f"{path} has been filled in or edited, and would be overwritten. "
                "Move it, or choose another --out."
            )


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write every file under a passing name first, so that a full disk spoils no earlier result."""
    with ExitStack() as drafts:
        for name, content in files.items():
            file = drafts.enter_context(whole_file(folder / name))
            file.write(content)
            file.flush()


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
