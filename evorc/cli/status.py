"""The status command."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option, Typer

from evorc.cli.campaigns import describe_status
from evorc.cli.shared import Directory, Json, describe_held_out
from evorc.wording import counted

commands = Typer()


@commands.command()
def status(
    directory: Directory,
    as_json: Json = False,
    watch: Annotated[
        bool,
        Option("--watch", help="Follow it until it ends; with --json, a line for each change."),
    ] = False,
) -> None:
    """Show a run's or a campaign's progress, also while it runs."""
    from evorc.watching import changes

    if not watch:
        print(_text(directory, as_json))
        return
    texts = (_text(directory, as_json) for _ in changes([directory]))
    if as_json or not sys.stdout.isatty():
        last = None
        for text in texts:
            if text != last:
                print(last := text, flush=True)
        return
    from rich.live import Live
    from rich.text import Text

    with Live(auto_refresh=False) as screen:
        for text in texts:
            screen.update(Text(text), refresh=True)


def _text(directory: Path, as_json: bool) -> str:
    from evorc.campaigns.directory import is_campaign
    from evorc.campaigns.results import load_campaign
    from evorc.search.run import load_run

    if is_campaign(directory):
        now = load_campaign(directory).status()
        text = describe_status(now)
    else:
        run = load_run(directory)
        now = run.status()
        text = _describe(now, "Told" if run.manifest.told else "Validation")
    return json.dumps(now, allow_nan=False) if as_json else text


def _describe(now: dict[str, Any], source: str) -> str:
    from evorc.runs.trend import describe_trend
    from evorc.search.progress import duration

    reason = f" ({now['reason'].rstrip('.')})" if now["reason"] else ""
    left = f", about {duration(now['seconds_left'])} left" if now["seconds_left"] else ""
    lines = [
        f"{now['name']}: {now['state']}{reason}",
        f"{now['generations']} of {counted(now['planned_generations'], 'generation')}, "
        f"{counted(now['evaluations'], 'evaluation')}, {duration(now['seconds'])}{left}",
    ]
    if now["typical"] is not None:
        trend = describe_trend(now["metric"], now["typical"], now["leading"], now["data_share"])
        lines.append(f"{source} scores of late: {trend}")
    if now["held_out"]:
        lines.append(describe_held_out(now["held_out"]))
    return "\n".join(lines)
