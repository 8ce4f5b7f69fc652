"""The command that hands a study or a campaign to SLURM."""

from typing import Annotated

from typer import Option, Typer

from evorc.cli.shared import Out, Sets, StartFrom, StudyName, Varies, quiet_output
from evorc.console import say
from evorc.systems import quoted

commands = Typer()


@commands.command()
def submit(
    study: StudyName,
    out: Out,
    nodes: Annotated[int, Option(min=1, help="Nodes to allocate; in an array, to each job.")],
    time: Annotated[str, Option(help="Time limit of one allocation, as SLURM writes it.")],
    partition: str | None = None,
    account: str | None = None,
    cpus_per_node: Annotated[int | None, Option(min=1, help="Default: whole nodes.")] = None,
    memory: Annotated[
        str | None,
        Option(
            "--memory",
            "--mem",
            metavar="SIZE",
            help="For each node, as 64G. Default: all of a whole node's.",
        ),
    ] = None,
    setup: Annotated[
        list[str] | None,
        Option(metavar="LINE", help="A shell line to run first, as 'module load gcc'; repeatable."),
    ] = None,
    array: Annotated[
        int | None, Option(min=1, metavar="JOBS", help="Split a campaign into a job array.")
    ] = None,
    option: Annotated[
        list[str] | None, Option(help="Another sbatch option, as --option=--qos=long.")
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Print the script; write and submit nothing.")
    ] = False,
    sets: Sets = None,
    vary: Varies = None,
    start_from: StartFrom = None,
) -> None:
    """Run a study or a campaign under SLURM, with Ray if there are several nodes."""
    from evorc.campaigns.planning import plan_campaign, prepare
    from evorc.cluster import submission

    allocation = submission.Allocation(
        nodes, time, partition, account, cpus_per_node, option or (), memory, setup or (), array
    )
    with quiet_output():
        work = plan_campaign(study, sets or (), vary or (), start_from)
        job = submission.checked_submission(
            work or prepare(study, sets or (), start_from), out, allocation
        )
    for warning in job.warnings:
        say(f"Warning: {warning}")
    if dry_run:
        print(job.script, end="")
    else:
        print(f"Submitted job {job.submit()}. Follow it with: evorc status {quoted(out)}")
