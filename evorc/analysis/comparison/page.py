"""Write a comparison's page, figures and tables."""

from pathlib import Path
from typing import Any

from evorc.analysis.comparison import panels, summary
from evorc.analysis.comparison.frames import Comparison
from evorc.analysis.comparison.latex import latex
from evorc.analysis.comparison.logs import LogReader
from evorc.analysis.rendering import FigureFiles, Panel, render_figures, write_page
from evorc.files import write_text
from evorc.runs.headline import subjects
from evorc.spreadsheets import csv_text
from evorc.wording import counted, same_digits

# For each of the page's galleries.
_MOST_FIGURES, _MOST_BYTES = 12, 1_000_000
_WIDTH = 4.8  # inches; shrunk to a paper's column, the text is still about 7 pt


def write_comparison(
    comparison: Comparison,
    title: str,
    out: Path,
    files: FigureFiles,
    links: dict[str, str],
    live: bool,
    logs: LogReader,
) -> None:
    """`links` lead from runs' paths to their own pages."""
    for group in comparison.grouping:
        for run in group.searches:
            logs.read(run)
    memory = [panels.map_panels(comparison, together=False), panels.trend_panels(comparison)]
    genes = [panels.importance_panels(comparison), panels.agreement_panels(comparison)]
    sections = {"Memory through the search": memory, "Genes": [] if live else genes}
    if files.folder:
        list(render_figures(panels.map_panels(comparison, together=True), files, 2 * _WIDTH))
    # Damage shows only once the logs have been read.
    damage = [text for one in comparison.entries for text in one.run.damaged.values()]
    notes = list(comparison.notes)
    if damage:
        notes.append(
            f"The curves lack {counted(len(damage), 'generation')}. The first: {damage[0]}"
        )
    write_page(
        out,
        "comparison/page.html",
        live,
        title=title,
        subjects=subjects([entry.run for entry in comparison.entries]),
        answer=summary.answer(comparison),
        notes=notes,
        results=[_results(one, files) for one in _both(comparison).values()],
        curves=_gallery(panels.curve_panels(comparison), files),
        sections={
            heading: [
                _gallery(shown, files, _MOST_FIGURES // 2) for one in parts if (shown := list(one))
            ]
            for heading, parts in sections.items()
        },
        others=summary.other_differences(comparison),
        size=[counted(len(comparison.entries), "run"), counted(len(comparison.grouping), "group")],
        runs=_run_rows(comparison),
        links=links,
    )


def write_tables(comparison: Comparison, folder: Path) -> None:
    write_text(folder / "runs.csv", csv_text(comparison.runs))
    for prefix, one in _both(comparison).items():
        notes = dict.fromkeys([*comparison.notes, *one.notes])
        for name, tables in (
            ("groups", summary.group_tables),
            ("differences", summary.difference_tables),
        ):
            write_text(folder / f"{prefix}{name}.csv", csv_text(getattr(one, name)))
            write_text(folder / f"{prefix}{name}.tex", latex(tables(one), notes))


def _both(comparison: Comparison) -> dict[str, Comparison]:
    """By the prefix of their files."""
    return {"": comparison} | ({"refined-": comparison.refined} if comparison.refined else {})


def _run_rows(comparison: Comparison) -> list[dict[str, Any]]:
    table = comparison.runs
    cells = table.astype(object).where(table.notna(), None)
    for name in {"score", "baseline", "refined"} & set(table):
        for _, scores in table[name].astype(float).groupby(table.metric):
            cells.loc[scores.index, name] = scores.map(same_digits(scores))
    return cells.to_dict("records")


def _results(comparison: Comparison, files: FigureFiles) -> dict[str, Any]:
    return {
        "whose": summary.whose(comparison),
        "notes": comparison.notes * comparison.is_refined,
        "scores": _gallery(panels.score_panels(comparison), files),
        "groups": list(summary.group_tables(comparison)),
        "differences": list(summary.difference_tables(comparison)),
    }


def _gallery(shown: list[Panel], files: FigureFiles, most: int = 0) -> dict[str, Any]:
    """The page gets the figures that it has room for, and the folder gets them all."""
    figures: list[dict[str, Any]] = []
    for panel in shown:
        size = sum(len(one["image"] or "") for one in figures)
        if len(figures) < (most or _MOST_FIGURES) and size < _MOST_BYTES:
            figures += render_figures([panel], files, _WIDTH)
        elif files.folder:
            list(render_figures([panel], files, _WIDTH))
    return {"figures": figures, "left_out": len(shown) - len(figures)}
