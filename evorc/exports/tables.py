"""A run's or a campaign's tables as CSV files."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from evorc.campaigns.results import Campaign
from evorc.files import replacing, write_text
from evorc.search.run import Run, load_run
from evorc.spreadsheets import csv_text

TABLES = ("candidates", "evaluations", "generations", "capacity", "means")


def table_names(runs: Iterable[Run]) -> tuple[str, ...]:
    """The error budget is a table only where it was asked for."""
    extras = (run.settings.get("capacity", {}).get("extra", ()) for run in runs)
    asked = any("error-budget" in extra for extra in extras)
    return (*TABLES, "error_budget") if asked else TABLES


def export_csv(run: Run, folder: Path) -> None:
    for name in table_names([run]):
        write_text(folder / f"{name}.csv", csv_text(getattr(run, name)))


def export_campaign_csv(campaign: Campaign, folder: Path) -> None:
    """The scores, and each table of all the runs together, led by the run and its settings."""
    import pandas as pd

    scores, names = campaign.scores, table_names(campaign.runs)
    write_text(folder / "scores.csv", csv_text(scores))
    leading = scores[["run", *campaign.keys]].to_dict("records")

    def tables() -> Iterator[tuple[str, Any]]:
        """A run at a time, since all their logs may not fit in memory."""
        for lead, member in zip(leading, campaign.runs, strict=True):
            run = load_run(member.path)
            for name in names:
                table = getattr(run, name)
                yield name, pd.concat([pd.DataFrame(lead, table.index), table], axis=1)

    # Families differ in their genes, so the columns are known only once every run has been read.
    columns: dict[str, dict[str, None]] = {name: {} for name in names}
    for name, table in tables():
        columns[name] |= dict.fromkeys(table)
    with ExitStack() as stack:
        files = {}
        for name in names:
            part = stack.enter_context(replacing(folder / f"{name}.csv"))
            files[name] = stack.enter_context(part.open("w", encoding="utf-8", newline="\n"))
            files[name].write(csv_text(pd.DataFrame(columns=list(columns[name]))))
        for name, table in tables():
            files[name].write(csv_text(table.reindex(columns=list(columns[name])), header=False))
