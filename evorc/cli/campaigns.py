"""What the commands say about a campaign."""

import re
from typing import TYPE_CHECKING, Any

from typer import Exit

from evorc.console import say
from evorc.errors import InputError
from evorc.systems import quoted
from evorc.wording import as_column, counted, same_digits

if TYPE_CHECKING:
    from evorc.campaigns.results import Campaign

_MOST_LINES = 60


def part_of(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text, re.ASCII)
    if not match:
        raise InputError(f'--part "{text}" is not a part. Write it as 2/8, the second of eight.')
    return int(match[1]), int(match[2])


def describe_status(now: dict[str, Any]) -> str:
    from evorc.runs.records import Phase

    counts = ", ".join(f"{count} {state}" for state, count in now["counts"].items())
    lines = [
        f"{now['name']}: {now['state']}; {counted(len(now['runs']), 'run')}: {counts}",
        f"{now['generations']:,} of {counted(now['planned_generations'], 'generation')}",
    ]
    # What needs a look comes first, since a long list is cut short.
    runs = sorted(now["runs"], key=lambda run: run["state"] in (Phase.FINISHED, Phase.WAITING))
    wide = max((len(run["run"]) for run in runs), default=0)
    shown = same_digits(run[key] or 0 for run in runs for key in ("mean", "refined"))
    for run in runs[:_MOST_LINES]:
        detail = f"{run['generations']}/{run['planned_generations']} {run['reason']}".strip()
        if run["state"] == Phase.FINISHED:
            detail = f"held-out {run['metric']} {shown(run['mean'])}"
            detail += "" if run["refined"] is None else f", and refined {shown(run['refined'])}"
        lines.append(f"  {run['run']:<{wide}}  {run['state']:<8}  {detail}")
    more = len(runs) - _MOST_LINES
    return "\n".join(lines + [f"  and {more:,} more; --json has them all"] * (more > 0))


def conclude(campaign: "Campaign", part: tuple[int, int] | None = None) -> None:
    from evorc.runs.records import Phase

    index, parts = part or (1, 1)
    runs = campaign.status()["runs"][index - 1 :: parts]
    failed = [run for run in runs if run["state"] == Phase.FAILED]
    finished = sum(run["state"] == Phase.FINISHED for run in runs)
    print(f"{finished} of {counted(len(runs), 'run has', 'runs have')} finished.")
    if not part and len(table := campaign.groups().drop(columns="baseline")):
        print(table.apply(as_column).to_string(index=False, max_rows=_MOST_LINES))
    for run in failed:
        say(f"{run['run']}: {run['reason'] or 'it failed; see the lines above'}")
    print(f"Next: evorc report {quoted(campaign.path)} --out report.html")
    if failed:
        raise Exit(1)
