"""Where independent searches ended alike, and where they did not."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from evorc.analysis import many, style
from evorc.analysis.curves import steady
from evorc.analysis.importance import FALSE_ALARMS
from evorc.analysis.symmetry import Trait, aligned, traits_of
from evorc.arrays import Array
from evorc.errors import InputError
from evorc.search.run import Run
from evorc.settings import plain
from evorc.spaces.space import Gene, Params, flat, fold

_BATCHES, _TRIALS = 10, 100
#: As shares of a range: less of a move is none, and more of a spread is no longer close.
_UNMOVED, _CLOSE = 0.05, 0.1
_AGREE, _PARTLY = "agree", "partly agree"


def gene_agreement(run: many.Groups) -> pd.DataFrame:
    """group, gene, verdict, agreement, chance, spread, moved, value, runs: of a group's champions.

    Clusters are matched between the runs first. `spread` is the standard deviation between runs and
    `moved` the distance from the start, as shares of the range; `value` is the median, as text.
    `agreement` is 1 for equal champions, and 0 for searches that drift as far from their shared
    start at random. If all genes drifted, one would pass its `chance` in 1 group of 20.
    """
    ends = many.each(many.finished(run), _end_of)
    tables = {
        name: agreement_of(next(iter(own)), list(own.values()))
        for name, own in ends.items()
        if len(own) > 1
    }
    if not tables:
        raise InputError(
            "Agreement needs two finished runs that differ only by their seed. Vary seed in a "
            "campaign, and give that."
        )
    table = pd.concat(tables, names=["group"]).reset_index(0).reset_index(drop=True)
    # Among lists, pandas would print a ridge of 1e-8 as 0.0.
    return table.assign(value=table.value.map(_as_text))


def plot_gene_agreement(run: many.Groups, ax: Axes | None = None) -> Axes:
    """For each group, how much more alike its champions are than drift would leave them."""
    parts = list(gene_agreement(run).groupby("group", sort=False))
    places = many.grid(ax, [len(parts)])
    for own, (name, table) in zip(places, parts, strict=True):
        rows, found = range(len(table)), table.verdict.isin([_AGREE, _PARTLY])
        own.barh(rows, table.agreement.clip(0), color=np.where(found, style.COLOURS[0], style.PALE))
        own.plot(table.chance, rows, "|", color="black", markersize=9)
        for row, verdict in enumerate(table.verdict):
            own.text(1.02, row, verdict, va="center", size="small")
        own.set_yticks(rows, [style.text(gene, 28) for gene in table.gene], fontsize="small")
        own.set(xlim=(0, 1), ylim=(max(len(table), 4) - 0.4, -0.6))
        own.set_xlabel("agreement beyond drift ( | chance level)")
        own.spines[["top", "right"]].set_visible(False)
        many.heading(own, many.with_count(name, table.runs.iloc[0]))
    return places[0]


def _end_of(run: Run) -> Params:
    """The champion, or else the latest best.

    One that fell back on the start, the taps or a tuned readout is alike in all runs, wherever
    their searches went.
    """
    if run.stored_champion and run.stored_champion.is_evolved:
        return run.stored_champion.params
    scored = steady(run).dropna(subset="best_candidate").generation
    if scored.empty:
        raise InputError(f"{run.path} has no candidate with a score.")
    return run.params(int(scored.max()))


def agreement_of(run: Run, ends: list[Params]) -> pd.DataFrame:
    """Of where several searches like `run` ended."""
    rng = np.random.default_rng(0)
    genes = {name: gene for name, gene in run.space.genes.items() if gene.fixed is None}

    def units(points: list[Params]) -> dict[str, Array]:
        return {
            name: gene.encode(flat([one[name] for one in points])).reshape(1, -1, *gene.sizes)
            for name, gene in genes.items()
        }

    start, end = units([run.space.start()]), units(ends)
    origin, traits = traits_of(run, start), traits_of(run, end)
    matched = aligned(run, traits)
    spread, moved = _distances(matched, traits, origin)
    steps = {name: _step(gene, start[name], end[name], rng) for name, gene in genes.items()}
    by_drift = []
    for _ in range(_BATCHES):
        drifted = {
            name: _drifted(gene, start[name], steps[name], (_TRIALS, len(ends)), rng)
            for name, gene in genes.items()
        }
        own = traits_of(run, drifted)
        by_drift.append(_ratio(*_distances(aligned(run, own), own, origin)))
    ratios = np.vstack(by_drift)
    usual = ratios.mean(axis=0).clip(1e-12)
    lowest = np.quantile(ratios, FALSE_ALARMS / len(traits), axis=0, method="lower")
    table = pd.DataFrame(
        {
            "gene": list(traits),
            "agreement": 1 - _ratio(spread, moved)[0] / usual,
            "chance": 1 - lowest / usual,
            "spread": spread[0],
            "moved": moved[0],
            "value": [_median(matched[name][0], traits[name], genes.get(name)) for name in traits],
            "runs": len(ends),
        }
    )
    beyond_drift, close = table.agreement > table.chance + 1e-9, table.spread < _CLOSE
    verdicts = {
        "near the start": table.moved < _UNMOVED,
        _AGREE: beyond_drift & close,
        _PARTLY: beyond_drift,
        "differ": ~close & (table.agreement < table.chance / 2),
    }
    table.insert(1, "verdict", np.select(list(verdicts.values()), list(verdicts), "unclear"))
    return table.sort_values("agreement", ascending=False, kind="stable")


def _distances(
    matched: dict[str, Array], traits: dict[str, Trait], origin: dict[str, Trait]
) -> tuple[Array, Array]:
    """(trials, traits) each: between the runs, and from the start."""

    def root_mean(squares: Array) -> Array:
        return np.sqrt(squares.reshape(len(squares), -1).mean(axis=1))

    spread = [root_mean(values.var(axis=1, ddof=1)) for values in matched.values()]
    moved = [root_mean((one.values - origin[name].values) ** 2) for name, one in traits.items()]
    return np.transpose(spread), np.transpose(moved)


def _ratio(spread: Array, moved: Array) -> Array:
    return np.where(moved > 1e-9, spread / moved.clip(1e-9), 1)


def _step(gene: Gene, start: Array, end: Array, rng: np.random.Generator) -> float:
    """The size of a random drift that gets as far as the runs did. Bounds turn it back."""
    sizes, shape = np.geomspace(1e-4, 1, 30), (1 + 2000 // start.size, 1)
    reach = [np.mean((_drifted(gene, start, size, shape, rng) - start) ** 2) for size in sizes]
    return float(np.interp(np.mean((end - start) ** 2), np.maximum.accumulate(reach), sizes))


def _drifted(
    gene: Gene, start: Array, step: float, shape: tuple[int, int], rng: np.random.Generator
) -> Array:
    units = fold(start + step * rng.standard_normal(shape + gene.sizes))
    if gene.levels:
        return (np.floor(units * gene.levels).clip(0, gene.levels - 1) + 0.5) / gene.levels
    return units


def _as_text(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_text, value))}]"
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _median(values: Array, trait: Trait, gene: Gene | None) -> object:
    # Halfway between two choices lies one that no run may have made.
    middle = np.quantile(values, 0.5, axis=0, method="lower" if gene and gene.levels else "linear")
    return np.array(plain(trait.decode(middle.ravel())), object).reshape(middle.shape).tolist()
