"""The page about one run."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from evorc.analysis import ablations, free_run, genes, progress, terms
from evorc.analysis.panels import panels
from evorc.analysis.rendering import FigureFiles, render_figures, write_page
from evorc.analysis.settings import DATA, held_out_metric, metric_in_words
from evorc.campaigns.axes import flattened
from evorc.errors import InputError, command
from evorc.runs import headline
from evorc.runs.verdict import baselines_of, metric_title
from evorc.search.run import Run

_SECTIONS = (
    "Refinement",
    "Prediction",
    "Attractor",
    "Search",
    "Memory",
    "Terms",
    "Reservoir",
    "Genes",
)
_MOST_ROWS, _MOST_TERMS = 40, 15
_PARTS = ("reservoir", "task", "readout")
_MANY_FAILED = 0.1


def write_run_page(run: Run, out: Path, files: FigureFiles, live: bool = False) -> None:
    """A `live` page shows the log alone, which is quick and leaves held-out data untouched."""
    may_simulate = not (live or run.names_code or run.manifest.told)
    page = _describe(run, may_simulate)
    simulate = may_simulate and run.stored_champion is not None
    ordered = sorted(panels(run, simulate), key=lambda panel: _SECTIONS.index(panel.section))
    figures = list(render_figures(ordered, files))
    if simulate:
        page["tables"] = _champion_tables(run) | page["tables"]
    write_page(out, "run_page.html", live, title=run.name, run=run, figures=figures, **page)


def _describe(run: Run, may_simulate: bool) -> dict[str, Any]:
    status, notes, statistics = run.status(), list(run.problems), None
    try:
        run.choose_told()
        if may_simulate and run.held_out is None:
            run.test()
        if may_simulate:
            notes += run.study.warnings
    except InputError as error:
        notes.append(str(error))
    if run.names_code and not run.manifest.told:
        notes.append(
            "This study names its own code, which a report never imports, so figures that need "
            "the champion are left out."
        )
        if run.held_out is None:
            notes[-1] += f" {command('test')} gives its held-out result."
    result = run.held_out
    if result and may_simulate and free_run.has_attractor(run):
        statistics = _statistics(run, notes)
    opening = headline.sentences(run, status)
    if result and may_simulate and _is_undelayed_ddn(run):
        opening.insert(1, "The champion's delays are all zero, so it is an echo state network.")
    failed = run.candidates.fitness.isna().mean()
    if _MANY_FAILED < failed < 1:
        notes.append(f"{failed:.0%} of the candidates failed. The table of failures says why.")
    log, champion = run.generations, run.stored_champion
    failures = run.evaluations.failure.value_counts().rename("evaluations").reset_index()
    again = "measured again" if run.manifest.told else "scored again on validation data"
    has_front = run.settings["search"]["objectives"] and len(log)
    return {
        "status": status,
        "metric": metric_in_words(held_out_metric(run)),
        "held_out": result,
        "baselines": result and baselines_of(result),
        "opening": opening,
        "notes": [*headline.doubts(run, status), *notes],
        "tables": {
            "Held-out cases of each class": _recalls(result or {}),
            "Statistics of a long free run": statistics,
            "Genes at their bounds": genes.genes_at_bounds(run).head(_MOST_ROWS),
            "Pareto front": progress.pareto_front(run)[
                ["generation", "candidate", "fitness", *run.settings["search"]["objectives"]]
            ]
            if has_front
            else None,
            "Failures": failures.head(_MOST_ROWS),
            "Events": log.loc[log.notes != "", ["generation", "notes"]].head(_MOST_ROWS),
            "Starts of the refinement, on validation data": _starts(run),
            f"Finalists, {again}": pd.DataFrame(champion.finalists)
            if champion and champion.evaluations
            else None,
        },
        "settings": _settings(run),
    }


def _recalls(result: dict[str, Any]) -> pd.DataFrame | None:
    if "confusion" not in result:
        return None
    cases = [round(sum(row)) for row in result["confusion"]]
    table = pd.DataFrame({"class": result["classes"], "cases": cases})
    return table.assign(recall=table["class"].map(result["recall"])).nsmallest(_MOST_ROWS, "recall")


def _starts(run: Run) -> pd.DataFrame | None:
    if not (refined := run.stored_champion and run.stored_champion.refined):
        return None
    shown = {"origin", "steps", "fitness", "failure"}
    return pd.DataFrame([one.model_dump(include=shown) | one.costs for one in refined.starts])


def _is_undelayed_ddn(run: Run) -> bool:
    is_ddn = run.settings["reservoir"]["kind"] == "ddn"
    return is_ddn and not headline.is_linear(run) and not ablations.has_delays(run)


def _settings(run: Run) -> dict[str, Any]:
    """Those that have a value. A study of users' own genes has no reservoir, task or readout."""
    absent = [name for name in _PARTS if run.settings[name]["kind"] == "none"]
    stored = dict(flattened({key: one for key, one in run.settings.items() if key not in absent}))
    stored |= {"search.generations": run.planned_generations, DATA: run.manifest.data_digest}
    return {key: value for key, value in stored.items() if value is not None}


def _champion_tables(run: Run) -> dict[str, pd.DataFrame]:
    """The numbers behind figures, which also say why if they cannot be had."""
    tables = {}
    with suppress(InputError, ArithmeticError):
        table = run.robustness().drop(columns="failure").rename(columns={"n": "draws scored"})
        tables["Held-out score of single reservoirs on worse hardware"] = table
    with suppress(InputError, ArithmeticError):
        metric = metric_title(held_out_metric(run).name)
        names = {"score": f"held-out {metric}", "score_std": "standard deviation"}
        names |= {"failed": "draws failed, of 3", "own_memory_capacity": "memory capacity"}
        if not headline.is_linear(run):
            table = ablations.ablation_scores(run).drop(columns="memory_capacity")
            table = table.rename(columns=names)
            tables["Ablations: 3 single reservoirs, with the readout trained anew"] = table
    with suppress(InputError, ArithmeticError):
        budget = terms.champion_budget(run).query("nmse > 0").nlargest(_MOST_TERMS, "nmse")
        tables["Error budget: the largest parts of the validation NMSE"] = budget[["term", "nmse"]]
    return tables


def _statistics(run: Run, notes: list[str]) -> pd.DataFrame | None:
    try:
        table = free_run.free_run_statistics(run)
    except (InputError, ArithmeticError) as error:
        notes.append(f"A long free run failed: {error}.")
        return None
    if not table.kept.all():
        lost = table[~table.kept].iloc[0]
        notes.append(
            f"A long free run does not keep the data's statistics: the {lost.statistic} of "
            f"{lost.output} is {lost.generated:.4g}, and not {lost.true:.4g}."
        )
    return table
