"""Start and resume studies and campaigns."""

from pathlib import Path
from typing import Any

from evorc.campaigns.axes import Vary
from evorc.campaigns.directory import CampaignDirectory, is_campaign
from evorc.campaigns.planning import (
    extending_plan,
    plan_campaign,
    prepare,
)
from evorc.campaigns.results import load_campaign
from evorc.campaigns.starting import resume_campaign, run_campaign
from evorc.console import announcing_compilation
from evorc.errors import InputError, option
from evorc.evaluation.jobs import Evaluator
from evorc.evaluation.workers import Compute
from evorc.executors.ray_connection import reach
from evorc.lab.open_search import OpenSearch
from evorc.lab.rig_calls import try_rig
from evorc.runs.directory import RunDirectory
from evorc.runs.stored_study import create_run
from evorc.search.driver import drive
from evorc.search.refining import ask_for_refinement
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
            run_campaign(plan, Path(out), None, compute, progress)
            return load_campaign(out)
        loaded = prepare(study, settings, start_from)
        compute.checked(loaded)
        # Faults in the address or in users' code should leave no directory behind.
        if ray and ray != "local":
            reach(ray)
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
    refine: bool = False,
) -> Any:
    """Go on with a run or a campaign, up to its planned total or to a new total of `generations`.

    For a campaign, `vary` adds runs, and `part` (k, n) takes only every nth run from the kth.
    `refine` also refines the champion of a run whose study does not ask for that.
    """
    compute = Compute(workers, ray)
    with announcing_compilation(progress):
        if refine and (vary or part):
            raise InputError(
                f"{option('refine')} is for all the runs that there are. Give it without "
                f"{option('vary')} and {option('part')}."
            )
        if is_campaign(directory):
            campaign = CampaignDirectory(directory)
            if refine:
                ask_for_refinement([campaign.open(member) for member in campaign.record.members])
            if vary:
                plan = extending_plan(campaign, vary)
                run_campaign(plan, campaign.path, generations, compute, progress)
            else:
                resume_campaign(campaign, generations, part, compute, progress)
            return load_campaign(directory)
        if vary or part:
            raise InputError(
                f"{directory} is one run, and {option('vary')} and {option('part')} are for a "
                "campaign."
            )
        run = RunDirectory(directory)
        if refine:
            ask_for_refinement([run])
        if run.manifest.told:
            OpenSearch(run).resume(generations)
        else:
            drive(run, None, generations, compute, progress)
    return load_run(directory)
