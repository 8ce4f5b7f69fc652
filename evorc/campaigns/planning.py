"""Turn a study and what it varies into the members of a campaign, all checked before any starts."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from evorc.campaigns.axes import Point, Vary, axes_of, name_of, points_of
from evorc.campaigns.directory import (
    FILE,
    CampaignDirectory,
    CampaignRecord,
    Member,
    Origin,
    fingerprint,
    is_campaign,
)
from evorc.errors import InputError, blaming, command, option
from evorc.evaluation.jobs import Evaluator
from evorc.evaluation.workers import Compute
from evorc.runs.creating import claiming
from evorc.runs.directory import write_record
from evorc.runs.lock import locked
from evorc.runs.stored_study import create_run, data_digest
from evorc.search.run import load_run
from evorc.settings import plain
from evorc.study.definition import Study
from evorc.study.loading import Overrides, StudyLike, as_pairs, find_study, load_member, read_study


@dataclass(frozen=True)
class CampaignPlan:
    study: StudyLike
    overrides: list[tuple[str, Any]]
    axes: dict[str, list[Any]]
    points: list[Point]
    start_from: str | Path | None = None

    def studies(self, points: list[Point] | None = None) -> Iterator[tuple[Point, Study]]:
        """Members that differ only by their seed share the reading of their data."""
        last, study = None, None
        for point in self.points if points is None else points:
            others, seed = dict(point), point.get("seed")
            if type(seed) is int and seed >= 0:
                del others["seed"]
            if study is None or others != last:
                with blaming(f"With {name_of(point)}"):
                    study = prepare(self.study, dict(self.overrides) | point, self.start_from)
            elif isinstance(seed, int):
                study = replace(study, seed=seed)
            last = others if "seed" in point else None
            yield point, study


def prepare(study: StudyLike, overrides: Overrides, start_from: str | Path | None) -> Study:
    """A study that is ready to be searched."""
    loaded = load_member(study, overrides)
    if not loaded.space.slots:
        raise InputError(
            f"{loaded.name}: every gene is fixed, so there is nothing to search. "
            f"Give a gene a range, or use {command('evaluate')}."
        )
    if start_from is None:
        return loaded
    return loaded.starting_at(load_run(start_from).champion, f"the champion of {start_from}")


def plan_campaign(
    study: StudyLike, overrides: Overrides, vary: Vary, start_from: str | Path | None = None
) -> CampaignPlan | None:
    """None if nothing is varied. `overrides` and `vary` win over the study's own [vary] table."""
    pairs, given = as_pairs(overrides), axes_of(vary, option("vary"))
    if isinstance(study, Study):
        if given:
            raise InputError("Settings are varied while loading. Pass the study's file or tables.")
        return None
    tables, source, _ = read_study(study)
    table = {key.removeprefix("vary."): value for key, value in pairs if key.startswith("vary.")}
    pairs = [(key, value) for key, value in pairs if not key.startswith("vary.")]
    own = axes_of(tables.get("vary", {}), source) | axes_of(table, option("set"))
    for key in given.keys() & dict(pairs).keys():
        raise InputError(f"{key} is both set and varied. Keep one.")
    axes = {key: values for key, values in own.items() if key not in dict(pairs)} | given
    return CampaignPlan(study, pairs, axes, points_of(axes, source), start_from) if axes else None


def extending_plan(directory: CampaignDirectory, vary: Vary) -> CampaignPlan:
    """The campaign's own study and axes, with other values for some of them."""
    origin = directory.record.origin
    if origin is None:
        raise InputError(
            f"{directory.path} was not made from a study file. To add runs, give its study and "
            f"the same {option('out')} to {command('run')} again."
        )
    axes = origin.axes | axes_of(vary, option("vary"))
    overrides = [(key, value) for key, value in origin.overrides if key not in axes]
    return CampaignPlan(origin.study, overrides, axes, points_of(axes, origin.study))


def checked_members(plan: CampaignPlan, compute: Compute) -> tuple[list[Member], list[str]]:
    """Load every member. Return them, and the different warnings that they give."""
    members, warnings, families = [], dict[str, None](), set()
    for point, study in plan.studies():
        with blaming(f"With {name_of(point)}"):
            compute.checked(study)
        kinds = study.family.kind, study.task.kind, study.trainer.kind, study.model.taps
        if kinds not in families:
            # This compiles once for all workers, and shows a fault in users' code.
            families.add(kinds)
            Evaluator(study).warm_up()
        members.append(Member(name=name_of(point), settings=point, fingerprint=_identity(study)))
        warnings |= dict.fromkeys(study.warnings)
    first: dict[str, Member] = {}
    for member in members:
        twin = first.setdefault(member.fingerprint, member)
        if twin is not member:
            raise InputError(
                f"{twin.name} and {member.name} are the same study, and would count as two "
                "results. Keep one."
            )
    return members, list(warnings)


def create_campaign(plan: CampaignPlan, members: list[Member], out: Path) -> CampaignDirectory:
    """A directory with every member in it. A campaign that is there already gets those it lacks."""
    if not is_campaign(out):
        with claiming(out, FILE, f"Choose another {option('out')}.") as staging:
            write_record(staging / FILE, CampaignRecord(name=next(plan.studies())[1].name))
    with locked(out):
        directory = CampaignDirectory(out)
        record = directory.record
        known = {member.fingerprint: member for member in record.members}
        _refuse_another_study(plan, members, directory)
        for member in members:
            known.setdefault(member.fingerprint, member).settings |= member.settings
        # Listed first, so that a start which is killed shows, and can be repeated.
        record.members, record.origin = list(known.values()), _origin(plan)
        directory.write()
        for member, (_, study) in zip(members, plan.studies(), strict=True):
            if not ((folder := directory.folder(known[member.fingerprint])) / "run.json").is_file():
                create_run(study, folder)
    return directory


def _refuse_another_study(
    plan: CampaignPlan, members: list[Member], directory: CampaignDirectory
) -> None:
    """Earlier members must still be what the study gives with their settings."""
    wanted = {member.fingerprint for member in members}
    others = [one for one in directory.record.members if one.fingerprint not in wanted]
    for member, (_, study) in zip(
        others, plan.studies([one.settings for one in others]), strict=True
    ):
        if _identity(study) != member.fingerprint:
            raise InputError(
                f"{directory.path} holds a campaign of another study: its run {member.name} has "
                "other settings or data than this one would give it. "
                f"Choose another {option('out')}."
            )


def _identity(study: Study) -> str:
    # Without defaults, so that it stays the same when evorc gains a setting.
    return fingerprint(study.tables(defaults=False), study.space.tables(), data_digest(study))


def _origin(plan: CampaignPlan) -> Origin | None:
    if isinstance(plan.study, Mapping | Study) or plan.start_from:
        return None
    try:
        overrides = json.loads(json.dumps(plain(plan.overrides)))
    except TypeError:  # data in memory
        return None
    bundled = not Path(plan.study).is_file()
    study = str(plan.study) if bundled else str(find_study(plan.study).resolve())
    return Origin(study=study, overrides=overrides, axes=plan.axes)
