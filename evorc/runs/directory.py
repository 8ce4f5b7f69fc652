"""A run directory: plain files, each written whole, by one driver at a time."""

import json
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel, ValidationError

from evorc import limits
from evorc.errors import InputError, command, option
from evorc.files import read_json, write_text
from evorc.runs import checksums, lock
from evorc.runs.creating import STAGING, remove_torn_files
from evorc.runs.migration import migrate
from evorc.runs.records import FORMAT, Asked, Champion, Generation, Manifest, State
from evorc.spaces.space import Space
from evorc.wording import counted

if TYPE_CHECKING:
    from evorc.models.model import Model
    from evorc.refinement.record import RefinementRecord

Record = TypeVar("Record", bound=BaseModel)
_REFINEMENT = "refinement.npz"
# The settings that are read without loading the study.
_NEEDED: dict[str, dict[str, type]] = {
    "search": {"generations": int, "population": int, "repeats": int, "optimizer": str},
    "task": {"kind": str, "metric": str},
    "reservoir": {"kind": str},
    "readout": {"kind": str},
}


class Damaged(InputError):
    """A file of a run directory cannot be read."""


class RunDirectory:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        file = self.path / "run.json"
        if not file.is_file() and (self.path / "campaign.json").is_file():
            raise InputError(
                f"{self.path} is a campaign, and this needs one run. Give one of the folders in "
                f"{self.path / 'runs'}; in Python, evorc.load_campaign opens them all."
            )
        if not file.is_file() and (self.path / STAGING).exists():
            raise InputError(
                f"{self.path} has no run.json, because its start is under way or was interrupted. "
                "If it was, give the command that started it again."
            )
        if not file.is_file():
            raise InputError(
                f"{self.path} is not a run directory: it has no run.json. "
                f"Give the folder that {command('run')} had as {option('out')}."
            )
        head = read_known_format(file, FORMAT)
        self.manifest = read_record(Manifest, file, "Restore it from a backup.")
        self.space = _checked_space(self.manifest, file)
        self._changed = checksums.changed_parts(head)
        self._confirm_lock: Callable[[], None] = lambda: None

    def edit(self) -> str | None:
        """A message if run.json is not as it was written."""
        changed = self._changed
        if self.manifest.format == 1 and not changed:
            for number in self.logged()[:1]:
                with suppress(Damaged):  # whoever needs that generation says so
                    changed = checksums.contradictions(
                        self.manifest, self.space, self.generation(number)
                    )
        if not changed:
            return None
        return (
            f"{self.path / 'run.json'} was edited after the run began, in {', '.join(changed)}, "
            f"so it does not describe the log. Undo the edit. To change a setting, start a new "
            f"run, with {option('from')} to keep the champion."
        )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Be the only one to write here."""
        with lock.locked(self.path) as self._confirm_lock:
            remove_torn_files(self.path)
            try:
                yield
            finally:
                self._confirm_lock = lambda: None

    def state(self) -> State:
        """Losing state.json loses nothing that the log does not hold, but an extension's goal."""
        if stored := self._read(State, "state.json"):
            return stored
        planned = self.manifest.study["search"]["generations"]
        return State(generations=max(planned, max(self.logged(), default=-1) + 1))

    def check_total(self, total: int) -> None:
        """Refuse a new total of generations that the log has passed."""
        logged = max(self.logged(), default=-1) + 1
        if not max(logged, 1) <= total <= limits.GENERATIONS:
            raise InputError(
                f"{self.path} has {counted(logged, 'generation')}. {option('generations')} is the "
                f"new total, so give from {max(logged, 1)} to {limits.GENERATIONS:,}."
            )

    def logged(self) -> list[int]:
        files = (self.path / "generations").glob("*.json")
        return sorted(
            int(file.stem) for file in files if len(file.stem) == 6 and file.stem.isdigit()
        )

    def next_generation(self) -> int:
        """The first that is not logged."""
        logged = self.logged()
        return next((k for k, number in enumerate(logged) if k != number), len(logged))

    def generation(self, number: int) -> Generation:
        file = self._generation_file(number)
        remedy = f"Delete it; {command('resume')} then computes that generation again."
        if self.manifest.told:
            remedy = f"Restore it; or delete it, and {command('ask')} gives that generation again."
        record = read_record(Generation, file, remedy)
        widths = {len(part) for one in record.candidates for part in (one.genes, one.genotype)}
        if record.generation != number or len(widths) != 1:
            raise Damaged(f"{file} is damaged: it does not hold generation {number}. {remedy}")
        return record

    def log(self) -> Iterator[Generation]:
        return map(self.generation, self.logged())

    def champion(self) -> Champion | None:
        """The stored champion, if it was chosen from every logged generation."""
        champion = self._read(Champion, "champion.json")
        return champion if champion and champion.generations == len(self.logged()) else None

    def model_of(self, champion: Champion | None) -> "Model | None":
        """Its fitted model. Only a run that names code may import any for it."""
        if champion is None or champion.model is None:
            return None
        from evorc.models.model import load_model

        file = self._model_folder / champion.model
        if not file.is_file():
            raise Damaged(
                f"{file} is missing. Restore it; or delete champion.json, and "
                f"{command('resume')} makes both again."
            )
        return load_model(file, allow_code=self.manifest.names_code)

    @property
    def refines(self) -> bool:
        """Whether its study asks for refinement, or a later command has."""
        planned = self.manifest.study.get("refine", {}).get("steps")
        return bool(planned) or (self.path / _REFINEMENT).exists()

    def refinement(self, champion: Champion) -> "RefinementRecord":
        """An empty one, if what is stored is damaged or of another champion."""
        from evorc.refinement.record import RefinementRecord

        return self.stored_refinement(champion) or RefinementRecord(_name_of(champion))

    def stored_refinement(self, champion: Champion) -> "RefinementRecord | None":
        from evorc.refinement.record import RefinementRecord

        with suppress(InputError):
            stored = RefinementRecord.load(self.path / _REFINEMENT)
            if stored.champion == _name_of(champion):
                return stored
        return None

    def write_refinement(self, record: "RefinementRecord") -> None:
        self._confirm_lock()
        record.save(self.path / _REFINEMENT)

    def asked(self) -> Asked | None:
        return self._read(Asked, "asked.json")

    def write_asked(self, asked: Asked) -> None:
        self._write(self.path / "asked.json", asked, indent=None)

    def write_generation(self, record: Generation) -> None:
        self._write(self._generation_file(record.generation), record, indent=None)

    def write_state(self, state: State) -> None:
        self._write(self.path / "state.json", state)

    def write_champion(self, champion: Champion, model: "Model | None" = None) -> None:
        """A model gets a new name, so that no kill can leave it under another's record."""
        if model is not None:
            self._confirm_lock()
            champion.model = f"champion.{secrets.token_hex(4)}.model"
            model.save(self._model_folder / champion.model)
        self._write(self.path / "champion.json", champion)
        for file in self._model_folder.glob("champion.*.model"):
            if file.name != champion.model:
                file.unlink()

    def has_driver(self) -> bool:
        return lock.is_locked(self.path)

    @property
    def _model_folder(self) -> Path:
        """A model looks for a user's classes beside itself."""
        return self.path / "code" if self.manifest.names_code else self.path

    def _read(self, kind: type[Record], name: str) -> Record | None:
        """None if it is absent or damaged, since the log leads to it again."""
        try:
            record = read_record(kind, self.path / name, "")
        except Damaged:
            return None
        migrate(record)
        return record

    def _write(self, file: Path, record: BaseModel, indent: int | None = 1) -> None:
        self._confirm_lock()
        write_record(file, record, indent)

    def _generation_file(self, number: int) -> Path:
        return self.path / "generations" / f"{number:06d}.json"


def write_manifest(path: Path, manifest: Manifest) -> None:
    sums = checksums.checksums(json.loads(manifest.model_dump_json()))
    write_record(path / "run.json", manifest.model_copy(update={"checksums": sums}))


def _name_of(champion: Champion) -> str:
    return json.dumps([champion.generations, champion.params])


def _checked_space(manifest: Manifest, file: Path) -> Space:
    """The run's space, once run.json has proved to hold what every reader relies on."""

    def damaged(place: str) -> Damaged:
        return Damaged(f"{file} is damaged: {place} is missing or wrong. Restore it from a backup.")

    if "name" not in manifest.study:
        raise damaged("study.name")
    for section, needed in _NEEDED.items():
        table = manifest.study.get(section)
        for key, kind in needed.items():
            if not isinstance(table, dict) or not isinstance(table.get(key), kind):
                raise damaged(f"study.{section}.{key}")
    try:
        return Space.from_tables(manifest.space)
    except (TypeError, ValueError):
        raise damaged("space") from None


def read_known_format(file: Path, newest: int) -> Any:
    """The content of run.json or campaign.json, unless a later evorc wrote it."""
    content = read_json(file)
    version = content.get("format") if isinstance(content, dict) else None
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"{file.parent} has {file.stem} format {version}, which is newer than the format "
            f"{newest} of this evorc. Upgrade evorc."
        )
    return content


def write_record(file: Path, record: BaseModel, indent: int | None = 1) -> None:
    write_text(file, record.model_dump_json(indent=indent) + "\n")


def read_record(model: type[Record], file: Path, remedy: str) -> Record:
    try:
        return model.model_validate_json(file.read_bytes())
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc']))} {first['msg']}".strip()
    except OSError as error:
        cause = str(error.strerror)
    raise Damaged(f"{file} is damaged: {cause}. {remedy}")
