"""A campaign's directory: campaign.json, and an ordinary run directory for each member."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from evorc.errors import InputError, command, option
from evorc.runs.directory import RunDirectory, read_known_format, read_record, write_record
from evorc.spaces.space import without_descriptions

FORMAT = 1
FILE = "campaign.json"


class Member(BaseModel):
    name: str = Field(pattern=r"^[^./\\][^/\\]*$")  # of its folder
    settings: dict[str, Any]
    #: Identifies what it computes, so that no run is made twice.
    fingerprint: str


class Origin(BaseModel):
    """What the members were made from, for adding more."""

    study: str
    overrides: list[tuple[str, Any]]
    axes: dict[str, list[Any]]


class CampaignRecord(BaseModel):
    format: int = FORMAT
    name: str
    origin: Origin | None = None
    members: list[Member] = []


class CampaignDirectory:
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        if not is_campaign(path):
            raise InputError(
                f"{path} is not a campaign: it has no {FILE}. Give the folder that "
                f"{command('run')} with {option('vary')} had as {option('out')}."
            )
        read_known_format(self.path / FILE, FORMAT)
        self.record = read_record(CampaignRecord, self.path / FILE, "Restore it from a backup.")

    @property
    def keys(self) -> list[str]:
        keys = dict.fromkeys(key for member in self.record.members for key in member.settings)
        return sorted(keys, key=lambda key: key == "seed")

    def folder(self, member: Member) -> Path:
        return self.path / "runs" / member.name

    def open(self, member: Member) -> RunDirectory:
        return opened_member(self.folder(member))

    def write(self) -> None:
        write_record(self.path / FILE, self.record)


def opened_member(folder: Path) -> RunDirectory:
    if not (folder / "run.json").is_file():
        raise InputError(
            f"{folder} has no run.json. To make it, give the command that started the campaign "
            "again."
        )
    return RunDirectory(folder)


def is_campaign(path: str | Path) -> bool:
    return Path(path, FILE).is_file()


def fingerprint(tables: Mapping[str, Any], space: Mapping[str, Any], data: str) -> str:
    """Of a study's settings, its space and its data's digest. Files may be called anything."""
    task = {key: one for key, one in tables["task"].items() if key not in ("file", "test_file")}
    parts = {**tables, "task": task, "name": None}, without_descriptions(space), data
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]
