"""Start and resume studies and campaigns."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from evorc import limits
from evorc.campaigns import processes
from evorc.campaigns.axes import Vary
from evorc.campaigns.directory import CampaignDirectory, is_campaign
from evorc.campaigns.driving import Team, Waiting, shares_a_rig
from evorc.campaigns.planning import (
    CampaignPlan,
    checked_members,
    create_campaign,
    extending_plan,
    plan_campaign,
    prepare,
)
from evorc.campaigns.results import load_campaign
from evorc.console import announcing_compilation, say
from evorc.errors import InputError, either, option
from evorc.evaluation.jobs import Evaluator
from evorc.evaluation.workers import Compute
from evorc.executors.ray_connection import reach
from evorc.lab.open_search import OpenSearch
from evorc.lab.rig_calls import try_rig
from evorc.runs.advice import advising_if_stopped, resuming
from evorc.runs.directory import RunDirectory
from evorc.runs.records import Ending
from evorc.runs.stored_study import create_run
from evorc.search.driver import drive
from evorc.search.run import load_run
from evorc.study.loading import Overrides, StudyLike, as_pairs


def run_study(
    study: StudyLike,
    out: str | Path,
    *,
    overrides: Overrides = (),
    vary: Vary = (),
    workers: int | None = None,
    ray: str | None = None,
    start_from: str | Path | None = None,
    progress: bool = True,
) -> Any:
    """Search, logging into the new directory `out`; then choose the champion and test it.

    It returns the `Run`, or a `Campaign` if `vary` or the study's [vary] table varies settings.
    `ray` is "local" or a cluster's address. `start_from` is a run whose champion becomes the
    start point. Raises `Stopped` if interrupted; `resume_study` then goes on.
    """
    compute, settings = Compute(workers, ray), dict(as_pairs(overrides))
    with announcing_compilation(progress):
        plan = plan_campaign(study, settings, vary, start_from)
        if plan is not None:
            return _run_campaign(plan, Path(out), None, compute, progress)
        loaded = prepare(study, settings, start_from)
        compute.checked(loaded)
        # Faults in the address or in users' code should leave no directory behind.
        _reach(compute)
        Evaluator(loaded).warm_up()
        try_rig([loaded], compute)
        drive(create_run(loaded, Path(out)), loaded, None, compute, progress)
    return load_run(out)


def resume_study(
    directory: str | Path,
    *,
    generations: int | None = None,
    vary: Vary = (),
    part: tuple[int, int] | None = None,
    workers: int | None = None,
    ray: str | None = None,
    progress: bool = True,
) -> Any:
    """Go on with a run or a campaign, up to its planned total or to a new total of `generations`.

    For a campaign, `vary` adds runs, and `part` (k, n) takes only every nth run from the kth.
    """
    compute = Compute(workers, ray)
    with announcing_compilation(progress):
        if not is_campaign(directory):
            if vary or part:
                raise InputError(
                    f"{directory} is one run, and {option('vary')} and {option('part')} are for a "
                    "campaign."
                )
            if (run := RunDirectory(directory)).manifest.told:
                OpenSearch(run)._resume(generations)
            else:
                drive(run, None, generations, compute, progress)
            return load_run(directory)
        campaign = CampaignDirectory(directory)
        if vary:
            plan = extending_plan(campaign, vary)
            return _run_campaign(plan, campaign.path, generations, compute, progress)
        _drive_campaign(campaign, generations, part, compute, progress)
    return load_campaign(directory)


def _run_campaign(
    plan: CampaignPlan, out: Path, total: int | None, compute: Compute, shown: bool
) -> Any:
    members, warnings = checked_members(plan, compute)
    _reach(compute)
    try_rig((study for _, study in plan.studies()), compute)
    for warning in warnings:
        _sayer(shown)(f"Warning: {warning}")
    _drive_campaign(create_campaign(plan, members, out), total, None, compute, shown)
    return load_campaign(out)


def _drive_campaign(
    campaign: CampaignDirectory,
    total: int | None,
    part: tuple[int, int] | None,
    compute: Compute,
    shown: bool,
) -> None:
    index, parts = part or (1, 1)
    if not 1 <= index <= parts or not 1 <= (1 if total is None else total) <= limits.GENERATIONS:
        raise InputError(
            f"{either('--part is K/N', '`part` is (K, N)')}, with K from 1 to N, and "
            f"{option('generations')} is 1 or more."
        )
    runs = [_waiting(campaign.folder(one), total) for one in campaign.record.members]
    left = [run for run in runs[index - 1 :: parts] if run]
    with advising_if_stopped(
        f"What is finished is saved. Go on with:\n  {resuming(campaign.path)}"
    ):
        wanted = sum(run.width for run in left)
        drivers = 1 if part else processes.drivers_for(compute, len(left), wanted)
        if drivers > 1 and not shares_a_rig(left):
            processes.drive_in_parts(campaign.path, drivers, total, compute, shown)
        else:
            Team(left, total, _sayer(shown)).drive(compute)


def _waiting(path: Path, total: int | None) -> Waiting | None:
    """None for a run that has nothing left to do."""
    try:
        directory = RunDirectory(path)
    except InputError:
        return Waiting(path, 1)  # it is named when its turn comes
    state, study = directory.state(), directory.manifest.study
    done = state.finished and (total or 0) <= state.generations and directory.champion()
    # A search that met its time limit goes on, as a lone run's does.
    if done and state.ending is not Ending.TIME_LIMIT:
        return None
    return Waiting(path, study["search"]["population"] * study["search"]["repeats"] + 1)


def _reach(compute: Compute) -> None:
    if compute.ray is not None and compute.ray != "local":
        reach(compute.ray)


def _sayer(shown: bool) -> Callable[[str], None]:
    return say if shown else lambda text: None
