"""Fill a new directory so that a start which is killed can simply be repeated."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from evorc.errors import InputError, option
from evorc.files import read_json, write_json
from evorc.runs.lock import is_lock_file, locked

STAGING = ".evorc-starting"
_INVENTORY = ".inventory.json"
_TEMPORARY = re.compile(r"\..+\.\d+\.part")  # as `files.replacing` names them


@contextmanager
def claiming(path: Path, key_file: str, remedy: str) -> Iterator[Path]:
    """Yield a folder to fill. Its content then moves into `path`, with `key_file` last.

    `path` must be new, empty, or hold nothing but what an interrupted start left.
    """
    _leftovers(path, key_file, remedy)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be created: {error.strerror}. Choose another.") from None
    if not os.access(path, os.W_OK):
        raise InputError(f"{path} is not writable. Choose another folder.")
    staging = path / STAGING
    with locked(path) as confirm:
        _clear(path, _leftovers(path, key_file, remedy))
        try:
            staging.mkdir()
            yield staging
            entries = sorted(staging.iterdir(), key=lambda entry: entry.name == key_file)
            made = [entry.relative_to(staging).as_posix() for entry in staging.rglob("*")]
            write_json(staging / _INVENTORY, made)
            confirm()
            for entry in entries:
                entry.rename(path / entry.name)
        except BaseException:
            with suppress(InputError, OSError):
                confirm()
                _clear(path, _leftovers(path, key_file, remedy))
            raise
        shutil.rmtree(staging)


def remove_torn_files(path: Path) -> None:
    """Remove what killed writers left in a run or sweep. The caller holds its lock."""
    for folder in (path, path / "generations", path / "points", path / "code"):
        for file in folder.glob(".*.part"):
            if _TEMPORARY.fullmatch(file.name):
                file.unlink(missing_ok=True)
    shutil.rmtree(path / STAGING, ignore_errors=True)


def _leftovers(path: Path, key_file: str, remedy: str) -> list[Path]:
    """What an interrupted start left outside the staging folder. Anything else is refused."""
    refusal = f"{path} already exists, and evorc overwrites nothing."
    if not path.exists():
        return []
    if (path / key_file).exists():
        raise InputError(f"{refusal} {remedy}")
    if not path.is_dir():
        raise InputError(f"{refusal} Choose another {option('out')}.")
    inventory = path / STAGING / _INVENTORY
    moved = {path / name for name in read_json(inventory)} if inventory.is_file() else set()
    # Format 1 was written in place, once the lock was taken.
    was_claimed = any(map(is_lock_file, path.iterdir()))

    def ours(entry: Path) -> list[Path]:
        if entry.is_dir() and not entry.is_symlink():
            if entry in moved or (was_claimed and entry in (path / "data", path / "code")):
                return [*(found for child in entry.iterdir() for found in ours(child)), entry]
        elif entry in moved or (was_claimed and _TEMPORARY.fullmatch(entry.name)):
            return [entry]
        raise InputError(
            f"{refusal} It holds {entry}. Move that away, or choose another {option('out')}."
        )

    entries = [one for one in path.iterdir() if one.name != STAGING and not is_lock_file(one)]
    return [found for entry in entries for found in ours(entry)]


def _clear(path: Path, leftovers: list[Path]) -> None:
    for entry in leftovers:
        if entry.is_dir() and not entry.is_symlink():
            entry.rmdir()
        else:
            entry.unlink()
    if (path / STAGING).exists():
        shutil.rmtree(path / STAGING)
