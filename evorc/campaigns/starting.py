"""Start or resume a campaign: find the runs that are left, and give them one driver or several."""

from pathlib import Path

from evorc import limits
from evorc.campaigns import processes
from evorc.campaigns.directory import CampaignDirectory
from evorc.campaigns.driving import Team, Waiting, shares_a_rig
from evorc.campaigns.planning import CampaignPlan, checked_members, create_campaign
from evorc.console import say
from evorc.errors import InputError, either, option
from evorc.evaluation.workers import Compute
from evorc.executors.ray_connection import reach
from evorc.lab.rig_calls import try_rig
from evorc.runs.advice import advising_if_stopped, resuming
from evorc.runs.directory import RunDirectory
from evorc.runs.records import Ending


def run_campaign(
    plan: CampaignPlan, out: Path, total: int | None, compute: Compute, shown: bool
) -> None:
    members, warnings = checked_members(plan, compute)
    if compute.ray and compute.ray != "local":
        reach(compute.ray)
    try_rig((study for _, study in plan.studies()), compute)
    for warning in warnings if shown else ():
        say(f"Warning: {warning}")
    resume_campaign(create_campaign(plan, members, out), total, None, compute, shown)


def resume_campaign(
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
            baselines = campaign.path / "baselines"
            Team(left, total, say if shown else lambda text: None, baselines).drive(compute)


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
