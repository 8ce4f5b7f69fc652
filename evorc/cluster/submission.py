"""Write and submit the SLURM job that drives a run or a campaign."""

import math
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from evorc import bundled
from evorc.campaigns.planning import CampaignPlan, checked_members, create_campaign
from evorc.cluster.job_queries import RAY_BYTES
from evorc.errors import InputError
from evorc.evaluation.workers import Compute
from evorc.files import write_text
from evorc.runs.stored_study import create_run
from evorc.study.definition import Study
from evorc.study.resources import worker_bytes
from evorc.wording import counted

SCRIPT = "job.sbatch"
_LONGEST_NOTICE = 120


@dataclass(frozen=True)
class Allocation:
    nodes: int
    time: str
    partition: str | None = None
    account: str | None = None
    cpus_per_node: int | None = None  # default: whole nodes
    options: Sequence[str] = ()
    memory: str | None = None  # for each node; default: all of a whole node's
    setup: Sequence[str] = ()  # shell lines
    array: int | None = None  # jobs, each with a part of the campaign


@dataclass(frozen=True)
class Submission:
    """Checked, but not yet written or queued."""

    script: str
    warnings: Sequence[str]
    out: Path
    create: Callable[[], object]

    def submit(self) -> str:
        """Create the directory and queue the job; return the job's id."""
        if not shutil.which("sbatch"):
            raise InputError(
                "sbatch is not on the PATH. Submit from a login node, or use --dry-run."
            )
        self.create()
        write_text(self.out / SCRIPT, self.script)
        result = subprocess.run(
            ["sbatch", "--parsable", SCRIPT], cwd=self.out, capture_output=True, text=True
        )
        if result.returncode:
            raise InputError(
                f"sbatch refused the job: {result.stderr.strip()}\nCorrect {self.out / SCRIPT}, "
                f"then run: cd {shlex.quote(str(self.out))} && sbatch {SCRIPT}"
            )
        return result.stdout.strip().partition(";")[0]


def checked_submission(work: Study | CampaignPlan, out: Path, allocation: Allocation) -> Submission:
    if isinstance(work, Study):
        if allocation.array:
            raise InputError(
                "--array splits a campaign, and this is one run. Add --vary seed=1:10."
            )
        _require_memory([work], allocation)
        script = job_script(work.name, out, allocation)
        return Submission(script, work.warnings, out, lambda: create_run(work, out))
    script = job_script(next(work.studies())[1].name, out, allocation)
    # This machine's size says nothing of the nodes'.
    members, warnings = checked_members(work, Compute(ray="auto"))
    if (allocation.array or 1) > 1 and any(one.needs_lone_worker for _, one in work.studies()):
        raise InputError("The jobs of an --array would all call one rig at once. Leave it out.")
    if (allocation.array or 1) > len(members):
        raise InputError(
            f"--array {allocation.array} is more jobs than the {counted(len(members), 'run')}. "
            f"Give {len(members)} or fewer."
        )
    _require_memory((study for _, study in work.studies()), allocation)
    return Submission(script, warnings, out, lambda: create_campaign(work, members, out))


def bytes_of(memory: str) -> int:
    """A SLURM size, in megabytes unless it has a unit. 0 stands for all of a node's memory."""
    match = re.fullmatch(r"(\d{1,12})(?:([KMGT])B?)?", memory.upper(), re.ASCII)
    if not match:
        raise InputError(f'--memory "{memory}" is not a size. Write it as 500M or 64G.')
    return int(match[1]) << 10 * (1 + "KMGT".index(match[2] or "M"))


def seconds_of(time: str) -> int:
    """A SLURM time limit: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S."""
    match = re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,6}(?::\d{1,2}){0,2})", time, re.ASCII)
    parts = [int(part) for part in match[2].split(":")] if match else []
    units = (3600, 60, 1) if match and (match[1] or len(parts) == 3) else (60, 1)
    total = sum(map(math.prod, zip(parts, units, strict=False))) + 86400 * int(
        (match and match[1]) or 0
    )
    if total < 120:
        raise InputError(
            f'--time "{time}" must be two minutes or more, written as MINUTES, HH:MM:SS or '
            "DAYS-HH:MM:SS."
        )
    return total


def job_script(name: str, out: Path, allocation: Allocation) -> str:
    from jinja2 import Environment, StrictUndefined

    if allocation.nodes < 1 or (allocation.cpus_per_node or 1) < 1:
        raise InputError("--nodes and --cpus-per-node must be 1 or more.")
    cpus = allocation.cpus_per_node
    named = {"--partition": allocation.partition, "--account": allocation.account}
    extra = [f"{flag}={value}" for flag, value in named.items() if value] + list(allocation.options)
    for option in extra:
        if not option.startswith("--") or not option.isprintable():
            raise InputError(
                f"{option!r} is no sbatch option. Write it on one line, as --qos=long."
            )
    # SLURM expands these even in the folder's name. The script logs to that file in any case.
    expanded = re.search(r"[%\\]", str(out.resolve()))
    directives = [
        f"--job-name=evorc-{re.sub(r'[^A-Za-z0-9._-]+', '_', name)[:60]}",
        f"--nodes={allocation.nodes}",
        f"--time={allocation.time}",
        f"--signal=B:USR1@{min(_LONGEST_NOTICE, seconds_of(allocation.time) // 4)}",
        f"--cpus-per-task={cpus}" if cpus else "--exclusive",
        *_memory_directives(allocation),
        *([f"--array=1-{allocation.array}"] if allocation.array else []),
        "--output=/dev/null" if expanded else "--output=slurm-%j.log",
        *map(_directive, extra),
    ]
    templates = Environment(
        undefined=StrictUndefined, keep_trailing_newline=True, comment_start_string="{##"
    )
    template = templates.from_string((bundled.CLUSTER / "slurm.sbatch.j2").read_text("utf-8"))
    quoted = {"run": shlex.quote(str(out.resolve())), "python": shlex.quote(sys.executable)}
    setup = [shlex.quote(line) for line in allocation.setup]
    return template.render(
        directives=directives, setup=setup, parts=allocation.array, cpus=cpus, **quoted
    )


def _memory_directives(allocation: Allocation) -> list[str]:
    own = [one for one in allocation.options if re.match(r"--mem(-per-[cg]pu)?\b(?!-)", one)]
    if allocation.memory is None:
        # --exclusive brings a node's CPUs, but only the default amount of its memory.
        return [] if own or allocation.cpus_per_node else ["--mem=0"]
    if own:
        raise InputError(f"--memory and --option={own[0]} both set the memory. Keep one.")
    return [f"--mem={math.ceil(bytes_of(allocation.memory) / 2**20)}M"]


def _require_memory(studies: Iterable[Study], allocation: Allocation) -> None:
    if granted := bytes_of(allocation.memory or "0"):
        needed = max(map(worker_bytes, studies)) + (RAY_BYTES if allocation.nodes > 1 else 0)
        if needed > granted:
            raise InputError(
                f"--memory {allocation.memory} is too little for a node with one worker. "
                f"Give {math.ceil(needed / 2**20)}M or more."
            )


def _directive(option: str) -> str:
    """sbatch splits a directive at spaces, and knows double quotes and backslashes."""
    if re.fullmatch(r"[\w=,.:/@%+-]+", option):
        return option
    return '"' + re.sub(r'(["\\])', r"\\\1", option) + '"'
