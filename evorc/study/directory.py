"""A run directory: plain files, each written whole, by one driver at a time."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout
from pydantic import BaseModel, ValidationError

from evorc.errors import InputError
from evorc.files import read_json, write_text
from evorc.study.records import FORMAT, Champion, Generation, Manifest, State

Record = TypeVar("Record", bound=BaseModel)
_LOCK = "driver.lock"


class Damaged(InputError):
    """A file of a run directory cannot be read."""


class RunDirectory:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        file = self.path / "run.json"
        if not file.is_file():
            raise InputError(
                f"{self.path} is not a run directory: it has no run.json. "
                "Give the folder that `evorc run` had as --out."
            )
        head = read_json(file)
        version = head.get("format") if isinstance(head, dict) else None
        if isinstance(version, int) and version > FORMAT:
            raise InputError(
                f"{self.path} has run format {version}, which is newer than the format {FORMAT} "
                "of this evorc. Upgrade evorc."
            )
        self.manifest = _read(Manifest, file, "Restore it from a backup.")

    def state(self) -> State:
        """Losing state.json loses nothing that the log does not hold, but an extension's goal."""
        try:
            return _read(State, self.path / "state.json", "")
        except Damaged:
            planned = self.manifest.study["search"]["generations"]
            return State(generations=max(planned, max(self.logged(), default=-1) + 1))

    def logged(self) -> list[int]:
        files = (self.path / "generations").glob("*.json")
        return sorted(
            int(file.stem) for file in files if len(file.stem) == 6 and file.stem.isdigit()
        )

    def generation(self, number: int) -> Generation:
        file = self._generation_file(number)
        remedy = "Delete it; `evorc resume` then computes that generation again."
        record = _read(Generation, file, remedy)
        widths = {len(part) for one in record.candidates for part in (one.genes, one.genotype)}
        if record.generation != number or len(widths) != 1:
            raise Damaged(f"{file} is damaged: it does not hold generation {number}. {remedy}")
        return record

    def champion(self) -> Champion | None:
        """The stored champion, if it was chosen from every logged generation."""
        try:
            champion = _read(Champion, self.path / "champion.json", "")
        except Damaged:  # it can be chosen again
            return None
        return champion if champion.generations == len(self.logged()) else None

    def write_generation(self, record: Generation) -> None:
        write_text(self._generation_file(record.generation), record.model_dump_json() + "\n")

    def write_state(self, state: State) -> None:
        _write(self.path / "state.json", state)

    def write_champion(self, champion: Champion) -> None:
        _write(self.path / "champion.json", champion)

    def has_driver(self) -> bool:
        if not (self.path / _LOCK).exists():
            return False
        try:
            with FileLock(self.path / _LOCK, timeout=0):
                return False
        except OSError as error:  # a reader may lack the right to lock
            return isinstance(error, Timeout)

    def _generation_file(self, number: int) -> Path:
        return self.path / "generations" / f"{number:06d}.json"


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be the only driver of `path`. The system releases the lock however the process ends."""
    lock = FileLock(path / _LOCK)
    try:
        lock.acquire(timeout=1)  # `status` holds it for an instant
    except Timeout:
        raise InputError(
            f"{path} is in use by another evorc process. Stop that one first."
        ) from None
    try:
        for torn in (*path.glob(".*.part"), *path.glob("*/.*.part")):
            torn.unlink(missing_ok=True)
        yield
    finally:
        lock.release()


@contextmanager
def claiming(path: Path, remedy: str) -> Iterator[None]:
    """Lock a new or empty directory while it is filled, and empty it again if that fails."""

    def require_empty() -> None:
        if path.exists() and (not path.is_dir() or {p.name for p in path.iterdir()} - {_LOCK}):
            raise InputError(f"{path} already exists, and evorc overwrites nothing. {remedy}")

    require_empty()
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be created: {error.strerror}. Choose another.") from None
    if not os.access(path, os.W_OK):
        raise InputError(f"{path} is not writable. Choose another folder.")
    with locked(path):
        require_empty()
        try:
            yield
        except BaseException:
            for made in path.iterdir():
                shutil.rmtree(made) if made.is_dir() else made.unlink()
            raise


def write_manifest(path: Path, manifest: Manifest) -> None:
    _write(path / "run.json", manifest)


def _write(file: Path, record: BaseModel) -> None:
    write_text(file, record.model_dump_json(indent=1) + "\n")


def _read(model: type[Record], file: Path, remedy: str) -> Record:
    try:
        return model.model_validate_json(file.read_bytes())
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))} {first['msg']}".strip()
    except OSError as error:
        cause = str(error.strerror)
    raise Damaged(f"{file} is damaged: {cause}. {remedy}")
