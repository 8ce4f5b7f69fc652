"""Commands that let another program score the candidates."""

import csv
import io
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option, Typer

from evorc.cli.shared import Directory, Json, Sets, StartFrom, quiet_output, show, write_out
from evorc.console import say
from evorc.errors import InputError
from evorc.systems import quoted
from evorc.wording import counted

if TYPE_CHECKING:
    from evorc.runs.records import Asked
    from evorc.search.run import Run
    from evorc.spaces.space import Space

commands = Typer()
_LEADING = ("generation", "candidate")


@commands.command()
def ask(
    directory: Directory,
    study: Annotated[
        str | None, Option("--study", metavar="STUDY", help="To start the search with.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="CSV, or JSON if it ends in .json. Default: standard output."),
    ] = None,
    as_json: Json = False,
    sets: Sets = None,
    start_from: StartFrom = None,
) -> None:
    """Write the candidates that wait for your scores; none once the search has finished."""
    from evorc.files import write_text
    from evorc.lab.open_search import open_search

    if out:
        _refuse_foreign(out)
    with quiet_output():
        search = open_search(study, directory, overrides=sets or (), start_from=start_from)
    asked = search.hand_out()
    as_json = as_json or (out is not None and out.suffix.lower() == ".json")
    text = _json_text(asked) if as_json else _csv_text(asked, search.directory.space)
    if out:
        write_text(out, text)
    else:
        write_out(text)
    if not asked.candidates:
        say(f"Finished: {asked.ended.rstrip('.')}. There is nothing more to measure.")
        return
    metric = search.directory.manifest.metric
    better = "higher" if metric.maximize else "lower"
    say(
        f"{counted(len(asked.candidates), 'candidate')} of {asked.round}; a {better} {metric.name} "
        f"is better. Next: evorc tell {quoted(directory)} --scores FILE"
    )


@commands.command()
def tell(
    directory: Directory,
    scores: Annotated[
        Path, Option(metavar="FILE", help="CSV or JSON: one for each candidate, NaN if it failed.")
    ],
    generation: Annotated[
        int | None, Option(metavar="N", help="Refuse them unless this generation waits.")
    ] = None,
    decimal: Annotated[
        str | None, Option(metavar=".|,", help="The decimal mark, if the file leaves it open.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Log the scores of the candidates that were asked for."""
    from evorc.lab.open_search import open_search

    search = open_search(None, directory)
    number, metric = search.generation, search.directory.manifest.metric
    values = search.tell_file(scores, generation, decimal)
    scored = list(filter(math.isfinite, values))
    result = {
        "generation": number,
        "scored": len(scored),
        "failed": len(values) - len(scored),
        "best": min(scored, key=metric.loss, default=None),
        "finished": search.finished,
    }

    def describe(told: dict[str, Any]) -> str:
        best = f", best {metric.name} {told['best']:.4g}" if scored else ""
        counts = (
            f"Logged {counted(told['scored'], 'score')} and "
            f"{counted(told['failed'], 'failure')}{best}."
        )
        return f"{counts}\n{_outlook(search.run)}"

    show(result, as_json, describe)


def conclude(run: "Run") -> None:
    """What `resume` says of a run whose scores are told."""
    print(_outlook(run))
    if run.state.finished and run.stored_champion is None:
        raise Exit(1)


def _outlook(run: "Run") -> str:
    from evorc.runs.headline import ending, standing

    path = quoted(run.path)
    if not run.state.finished:
        return f"Next: evorc ask {path}"
    if run.stored_champion is None:
        return f"{ending(run)}\nNo candidate had a score, so there is no champion."
    verdict = standing(run.stored_champion, run.metric)
    return f"{ending(run)}\n{verdict}\nNext: evorc export {path} --params champion.json"


def _json_text(asked: "Asked") -> str:
    content = {
        "generation": asked.generation,
        "finished": not asked.candidates,
        "candidates": asked.candidates,
    }
    return json.dumps(content, allow_nan=False) + "\n"


def _csv_text(asked: "Asked", space: "Space") -> str:
    """A row for each candidate and a column for each value, those of fixed genes too."""
    from evorc.lab.matching import gene_columns
    from evorc.spreadsheets import spreadsheet_text

    def cell(value: Any) -> Any:
        return int(value) if isinstance(value, bool) else spreadsheet_text(value)

    columns = gene_columns(space, asked.candidates)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(cell, (*_LEADING, *columns)))
    for index, values in enumerate(zip(*columns.values(), strict=True)):
        writer.writerow(map(cell, (asked.generation, index, *values)))
    return text.getvalue()


def _refuse_foreign(out: Path) -> None:
    """Candidates replace those of an earlier `ask`, and nothing else."""
    if not out.exists() or (out.is_file() and not out.stat().st_size):
        return
    head = b""
    if out.is_file():
        with out.open("rb") as file:
            head = b"".join(file.read(200).split())
    if b"generation" not in head or b"candidate" not in head:
        raise InputError(f"{out} exists and holds no candidates. Choose another name.")
