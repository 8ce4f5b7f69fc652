"""What refinement did: to the validation score, the memory profile and the error's terms."""

import pandas as pd
from matplotlib.axes import Axes

from evorc.analysis import profiles, style, terms
from evorc.analysis.caching import once_for_a_run
from evorc.capacity.terms import BUDGET_COLUMNS, budget_rows
from evorc.errors import InputError, command, option
from evorc.evaluation.explanation import Explainer
from evorc.evaluation.refining import built, folds
from evorc.models.model import Model
from evorc.runs.records import Refined
from evorc.search.run import Run

_MOST_TERMS = 6


def refinement_curves(run: Run) -> pd.DataFrame:
    """start, step, score, member: validation scores, and whether the start is in the model."""
    refined = _refined(run)
    rows = [
        (one.origin, step, score, one.origin in refined.members)
        for one in refined.starts
        for step, score in one.curve
    ]
    return pd.DataFrame(rows, columns=["start", "step", "score", "member"]).astype({"score": float})


def plot_refinement(run: Run, ax: Axes | None = None) -> Axes:
    """The validation score of each start, against that of the evolved model."""
    ax, table = style.axes(ax), refinement_curves(run).dropna()
    for (_, member), own in table.groupby(["start", "member"], sort=False):
        label = "in the refined model" if member else "other starts"
        known = label in ax.get_legend_handles_labels()[1]
        style.curve(ax, own.step, own.score, 1 if member else 2, None if known else label)
    if (evolved := _refined(run).evolved_fitness) is not None:
        ax.axhline(evolved, label="evolved", **style.line(0))
    style.score_axis(ax, run.metric, table.score)
    ax.set_xlabel("gradient steps")
    style.whole_ticks(ax.xaxis)
    return style.legend(ax)


def plot_refined_capacity(run: Run, ax: Axes | None = None) -> Axes:
    """The memory profile of the best refined network, beside the champion's and the task's."""
    ax, evolved, study = style.axes(ax), profiles.champion_capacity(run), run.study
    refined = profiles.profiles_of(study, _best(run).reservoir, folds(study)[0])
    tables = evolved.assign(variant="evolved"), profiles.profile_table([refined])
    profiles.draw_task(ax, evolved, 2)
    return profiles.plot_profiles(ax, pd.concat(tables).fillna({"variant": "refined"}))


def plot_refined_budget(run: Run, ax: Axes | None = None) -> Axes:
    """The error by degree and the champion's largest terms, before and after refinement."""
    ax, evolved = style.axes(ax), terms.champion_budget(run)
    budget = Explainer().budget(run.study, _best(run))
    rows = budget_rows(budget.shares, budget.weak, budget.offset, budget.rest)
    refined = pd.DataFrame(rows, columns=list(BUDGET_COLUMNS)).astype(BUDGET_COLUMNS)
    largest, columns = evolved.dropna().head(_MOST_TERMS).term, {}
    for name, table in (("evolved", evolved), ("refined", refined)):
        parts = terms.by_part(table).groupby("part").nmse.sum()
        own = table.groupby("term").nmse.sum().reindex(largest)
        columns[f"{name} (NMSE {table.nmse.sum():.3g})"] = pd.concat([parts, own])
    both = pd.DataFrame(columns)
    for k, (label, nmse) in enumerate(both.items()):
        places = range(len(both))
        ax.plot(nmse.where(nmse > 0), places, linestyle="", label=label, **style.dots(k))
    ax.set_yticks(range(len(both)), both.index, fontsize="small")
    ax.invert_yaxis()
    ax.set(xscale="log", xlabel="part of the validation NMSE")
    return style.legend(ax, 2)


def _refined(run: Run) -> Refined:
    if not (run.stored_champion and run.stored_champion.refined):
        raise InputError(f"{run.path} is not refined. Give {command('resume')} {option('refine')}.")
    return run.stored_champion.refined


@once_for_a_run
def _best(run: Run) -> Model:
    """The best start as it was validated, before any refit on the validation part."""
    origins, champion = _refined(run).members[:1], run.stored_champion
    assert champion is not None
    for start in run._directory.refinement(champion).starts:
        if start.origin in origins:
            draw, member = folds(run.study)[0], (start.best[0], start.penalty)
            return built(run.study, [member], run.study.problem(draw).data, draw)
    raise InputError(f"{run.path} holds no refined model.")
