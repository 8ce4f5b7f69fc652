"""Write a comparison's page, figures and tables."""

from pathlib import Path
from typing import Any

from evorc.analysis.comparison import panels, summary
from evorc.analysis.comparison.frames import Comparison
from evorc.analysis.comparison.latex import latex
from evorc.analysis.panels import Panel
from evorc.analysis.rendering import FigureFiles, render_figures, write_page
from evorc.files import write_text
from evorc.runs.headline import subjects
from evorc.spreadsheets import csv_text

# For each of the page's two galleries.
_MOST_FIGURES, _MOST_BYTES = 12, 1_000_000
_WIDTH = 4.8  # inches; shrunk to a paper's column, the text is still about 7 pt


def write_comparison(
    comparison: Comparison,
    title: str,
    out: Path,
    files: FigureFiles,
    links: dict[str, str],
    live: bool,
) -> None:
    """`links` lead from runs' paths to their own pages."""
    curves = panels.curve_panels(comparison)
    # Damage shows only once the logs have been read.
    damage = [text for one in comparison.entries for text in one.run.damaged.values()]
    notes = list(comparison.notes)
    if damage:
        notes.append(f"The curves lack {len(damage)} generation(s). The first: {damage[0]}")
    write_page(
        out,
        "comparison/page.html",
        live,
        title=title,
        subjects=subjects([entry.run for entry in comparison.entries]),
        answer=summary.answer(comparison),
        notes=notes,
        results=[_results(one, files) for one in _both(comparison).values()],
        curves=_gallery(curves, files),
        others=summary.other_differences(comparison),
        runs=comparison.runs.astype(object).where(comparison.runs.notna(), None).to_dict("records"),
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


def _results(comparison: Comparison, files: FigureFiles) -> dict[str, Any]:
    return {
        "whose": summary.whose(comparison),
        "notes": comparison.notes * comparison.is_refined,
        "scores": _gallery(panels.score_panels(comparison), files),
        "groups": list(summary.group_tables(comparison)),
        "differences": list(summary.difference_tables(comparison)),
    }


def _gallery(shown: list[Panel], files: FigureFiles) -> dict[str, Any]:
    """The page gets the figures that it has room for, and the folder gets them all."""
    figures: list[dict[str, Any]] = []
    for figure in render_figures(shown, files, _WIDTH):
        size = sum(len(one["image"] or "") for one in figures)
        if len(figures) < _MOST_FIGURES and size < _MOST_BYTES:
            figures.append(figure)
        elif not files.folder:
            break
    return {"figures": figures, "left_out": len(shown) - len(figures)}
