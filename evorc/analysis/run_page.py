"""The page about one run."""

import base64
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from evorc.analysis import ablations, anatomy, free_run, genes, progress, terms
from evorc.analysis.caching import FAULTS
from evorc.analysis.mode_panels import mode_tables
from evorc.analysis.opening import glossary, opening
from evorc.analysis.panels import panels
from evorc.analysis.rendering import FigureFiles, Panel, page_text, render_figures
from evorc.analysis.score_rows import score_rows
from evorc.analysis.settings import DATA, hardware_of, held_out_metric, metric_in_words
from evorc.campaigns.axes import flattened
from evorc.errors import InputError, command, either
from evorc.exports.kept_pages import PAGE, KeptPage
from evorc.files import write_text
from evorc.runs import headline
from evorc.runs.records import FINAL_MEAN
from evorc.runs.stored_study import data_digest
from evorc.runs.verdict import metric_title
from evorc.search.run import Run

#: The section that a mode opens with comes before them all.
_SECTIONS = (
    "Attractor",
    "Refinement",
    "Hardware",
    "Search",
    "Memory",
    "Terms",
    "Reservoir",
    "Genes",
)
_MOST_ROWS, _MOST_TERMS = 40, 15
_PARTS = ("reservoir", "task", "readout")
_MANY_FAILED = 0.1


class PageOptions(NamedTuple):
    allow_code: bool = False
    hardware: bool = False


def write_run_page(
    run: Run, out: Path, files: FigureFiles, options: PageOptions, live: bool = False
) -> None:
    """A `live` page shows the log alone, which is quick and leaves held-out data untouched."""
    may_simulate = not (live or run.manifest.told) and (options.allow_code or not run.names_code)
    hardware = options.hardware or bool(hardware_of(run))
    kept = KeptPage(run, options.hardware) if may_simulate else None
    texts = (kept and kept.read()) or {}
    figures = [name for name in texts if name.endswith(f".{files.format}")]
    if texts and (figures or not files.folder):
        for name in figures:
            files.save(name, base64.b64decode(texts[name]))
    else:
        drawn, is_whole = _drawn(run, files, may_simulate, hardware, live)
        texts |= drawn
        if kept and is_whole:  # what was lacking, such as memory, may be there the next time
            kept.write(texts)
    write_text(out, texts[PAGE])


def _drawn(
    run: Run, files: FigureFiles, may_simulate: bool, hardware: bool, live: bool
) -> tuple[dict[str, str], bool]:
    """The texts to keep, and whether every figure could be had."""

    def place(panel: Panel) -> int:
        return _SECTIONS.index(panel.section) if panel.section in _SECTIONS else -1

    page = _describe(run, may_simulate)
    simulate = may_simulate and run.stored_champion is not None and _can_open(run)
    figures = list(render_figures(sorted(panels(run, simulate, hardware), key=place), files))
    if simulate:
        page["tables"] = _champion_tables(run, hardware) | page["tables"]
        with suppress(*FAULTS):
            page["first_tables"] = mode_tables(run) | page["first_tables"]
    text = page_text("run_page.html", live, title=run.name, run=run, figures=figures, **page)
    texts = {name: file for one in figures for name, file in one["files"].items()} | {PAGE: text}
    return texts, bool(simulate and run.held_out) and all(one["image"] for one in figures)


def _can_open(run: Run) -> bool:
    with suppress(InputError):  # the page has a note of it
        return run.study is not None
    return False


def _describe(run: Run, may_simulate: bool) -> dict[str, Any]:
    status, notes, statistics = run.status(), list(run.problems), None
    try:
        run.choose_told()
        if may_simulate and run.held_out is None:
            run.test()
        if may_simulate:
            notes += [*run.study.warnings, *_changed_data(run)]
    except InputError as error:
        notes.append(str(error))
    result, opened = run.held_out, may_simulate and _can_open(run)
    if result and opened and free_run.has_attractor(run):
        statistics = _statistics(run, notes)
    if run.names_code and not run.manifest.told:
        notes += _left_out(run, may_simulate)
    sentences = opening(run, status)
    if result and opened and _is_undelayed_ddn(run):
        sentences.insert(1, "The champion's delays are all zero, so it is an echo state network.")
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
        "scores": result and score_rows(result),
        "opening": sentences,
        "refinement": list(headline.refinement(result or {})),
        "glossary": glossary(run),
        "notes": [*headline.doubts(run, status), *notes],
        "first_tables": {"Held-out cases of each class, over all draws": _recalls(result or {})},
        "tables": {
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
        "origin": list(_origin(run)),
        "settings": _settings(run),
        "later": _SECTIONS,
    }


def _origin(run: Run) -> Iterator[str]:
    if not (champion := run.stored_champion):
        return
    yield f"The champion is {champion.origin}."
    scores = {one["origin"]: one["fitness"] for one in champion.finalists if not one.get("failed")}
    best = min(scores.values(), key=run.metric.loss, default=None)
    if not champion.is_evolved and scores.get(champion.origin, best) != best:
        margin = "search.margin" if champion.linear else "search.start_margin"
        yield f"Another finalist scored better, but not by the share that {margin} asks for."
    if champion.linear:
        yield "Its ridge silences the neurons, so their genes have no effect."
    if any(one["origin"] == FINAL_MEAN for one in champion.finalists):
        yield "The final mean is the centre of the distribution that the search ended with."


def _changed_data(run: Run) -> Iterator[str]:
    if data_digest(run.study) != run.manifest.data_digest:
        yield (
            "The data or code has changed since the run began. The champion's figures are of what "
            "is there now, and do not compare with the stored scores."
        )


def _left_out(run: Run, may_simulate: bool) -> Iterator[str]:
    if not may_simulate:
        allow = either("--allow-code", "allow_code=True")
        yield (
            "This study names its own code, which was not imported, so figures that need the "
            f"champion are left out. If you trust that code, {allow} gives them."
            + f" {command('test')} gives its held-out result."
            * (run.held_out is None)
        )
    elif _can_open(run) and anatomy.is_opaque(run):
        yield (
            "The figures of a reservoir's insides (its positions, delays and weights, and the "
            f"ablations) are left out, because evorc does not know how {run.study.family.kind} "
            "is built."
        )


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
    table = pd.DataFrame([one.model_dump(include=shown) | one.costs for one in refined.starts])
    return table.dropna(axis=1, how="all")


def _is_undelayed_ddn(run: Run) -> bool:
    is_ddn = run.settings["reservoir"]["kind"] == "ddn"
    return is_ddn and not headline.is_linear(run) and not ablations.has_delays(run)


def _settings(run: Run) -> dict[str, Any]:
    """Those that have a value. A study of users' own genes has no reservoir, task or readout."""
    absent = [name for name in _PARTS if run.settings[name]["kind"] == "none"]
    stored = dict(flattened({key: one for key, one in run.settings.items() if key not in absent}))
    stored |= {"search.generations": run.planned_generations, DATA: run.manifest.data_digest}
    return {key: value for key, value in stored.items() if value is not None}


def _champion_tables(run: Run, hardware: bool) -> dict[str, pd.DataFrame]:
    """The numbers behind figures, which also say why if they cannot be had."""
    tables = {}
    with suppress(*FAULTS):
        if hardware:
            table = run.robustness().drop(columns="failure").rename(columns={"n": "draws scored"})
            tables["Held-out score of single reservoirs on worse hardware"] = table
    with suppress(*FAULTS):
        metric = metric_title(held_out_metric(run).name)
        names = {"score": f"held-out {metric}", "score_std": "standard deviation"}
        names |= {"failed": "draws failed, of 3", "own_memory_capacity": "memory capacity"}
        if not headline.is_linear(run):
            table = ablations.ablation_scores(run).drop(columns="memory_capacity")
            table = table.rename(columns=names)
            tables["Ablations: 3 single reservoirs, with the readout trained anew"] = table
    with suppress(*FAULTS):
        budget = terms.champion_budget(run).query("nmse > 0").nlargest(_MOST_TERMS, "nmse")
        tables["Error budget: the largest parts of the validation NMSE"] = budget[["term", "nmse"]]
    return tables


def _statistics(run: Run, notes: list[str]) -> pd.DataFrame | None:
    try:
        table = free_run.free_run_statistics(run)
    except FAULTS as error:
        notes.append(f"A long free run failed: {error}.")
        return None
    if not table.kept.all():
        lost = table[~table.kept].iloc[0]
        notes.append(
            f"A long free run does not keep the data's statistics: the {lost.statistic} of "
            f"{lost.output} is {lost.generated:.4g}, and not {lost.true:.4g}."
        )
    return table
