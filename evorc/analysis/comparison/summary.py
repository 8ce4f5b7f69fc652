"""A comparison's answer and its tables as text, for the page and for LaTeX alike."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import pandas as pd

from evorc.analysis.comparison.caveats import Doubt, doubts_in, some
from evorc.analysis.comparison.entries import GENES
from evorc.analysis.comparison.equality import differing, identity, split
from evorc.analysis.comparison.factors import as_text, label_of
from evorc.analysis.comparison.frames import Comparison
from evorc.analysis.comparison.groups import Group, Pair, by_problem, changed
from evorc.analysis.comparison.ranks import RANK_SUM, SIGNED_RANK
from evorc.analysis.comparison.statistics import ALPHA, PAIRED, WELCH
from evorc.analysis.comparison.verdicts import BETTER, BY_RANK, WORSE
from evorc.analysis.settings import DATA, metric_in_words
from evorc.runs.verdict import NOISE_FREE, metric_title
from evorc.wording import Format, as_column, beyond_rounding, counted, same_digits

_MOST_SENTENCES = 6
_TESTS = {PAIRED: "t-tests paired by seed", WELCH: "Welch's t-tests"}
_MARKS = {
    Doubt.FAILED_DRAWS: ("†", "Some draws failed, and are left out of the scores."),
    Doubt.RUNS_LEFT_OUT: ("‡", "Some runs are unfinished or failed, and are left out."),
    Doubt.FEW_RUNS: ("§", "Fewer than 5 runs."),
    Doubt.SHARED_SEEDS: ("¶", "Only the seeds that both groups have."),
}


class TextTable(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]
    #: The columns that hold words, which may be wrapped.
    words: tuple[int, ...]


def answer(comparison: Comparison) -> list[str]:
    if not comparison.refined:
        return _answer(comparison)
    evolved, refined = (" ".join(_answer(one)) for one in (comparison, comparison.refined))
    return [f"Evolved champions: {evolved}", f"Refined models: {refined}"]


def _answer(comparison: Comparison) -> list[str]:
    scored = [group for group in comparison.grouping if group.scores]
    if not scored:
        return ["No run has finished with a held-out score, so there is nothing to compare yet."]
    sentences = [_leader(comparison, groups) for groups in by_problem(scored)]
    if len(sentences) > _MOST_SENTENCES:
        sentences = []
    table = comparison.differences
    tested, clear = table.p_holm.count(), table[table.verdict.isin([BETTER, WORSE])]
    if not tested:
        differ = any(not Pair(scored[0], one).shares_champions for one in scored[1:])
        has_rivals = len(scored) > 1 if comparison.is_refined else differ
        return [*sentences, "No difference could be tested."] if has_rivals else sentences
    if clear.empty:
        return [
            *sentences,
            f"No difference is clear, of {tested} tested. That does not show that there is none: "
            "the intervals say how large each could be.",
        ]
    sentences.append(
        f"Clear after Holm's correction: {len(clear)} of {counted(tested, 'difference')}."
    )
    for row in clear.head(_MOST_SENTENCES).itertuples():
        pair = comparison.pairs[row.Index]
        own, reference, shared = _sides(comparison, pair)
        metric = metric_title(pair.group.metric.name)
        shown = _to_margins(table.loc[[row.Index]], "difference")
        how = f"by {shown(abs(row.difference))} in {metric}"
        if row.decided_by == BY_RANK:
            how = f"by the ranks of its runs' {metric}, since an outlier decides the t-test"
        sentences.append(
            (f"With {shared}: " if shared else "")
            + f"{own} is {row.verdict} than {reference}, {how}"
            + (f" ({row.caveat})." if row.caveat else ".")
        )
    return sentences


def group_tables(comparison: Comparison) -> Iterator[TextTable]:
    """One for each metric."""
    header = ["Group", "Runs", "Mean", "95% CI", "SD", "Median", "Baseline", "Beat it"]
    score, kept = "A run's score is the mean over its champion's draws", "champions"
    if comparison.is_refined:
        score, kept = "Each run has one, a trained network and no random reservoir", "models"
    for metric, numbers in _by_metric(comparison.grouping).items():
        part = comparison.groups.iloc[numbers]
        shown = _to_margins(part, "mean", [*part.baseline, *part["median"]])
        deviations = as_column(map(beyond_rounding, part["std"], part["mean"]), 2)
        rows = [
            [
                row.group + " †" * bool(row.failed_draws),
                f"{row.runs} of {row.runs + row.left_out}" if row.left_out else str(row.runs),
                shown(row.mean),
                _interval(row, shown),
                deviation,
                shown(row.median),
                shown(row.baseline) + " *" * bool(row.baseline_note),
                f"{row.beat_baseline}/{row.runs}" if row.runs else "–",
            ]
            for row, deviation in zip(part.itertuples(), deviations, strict=True)
        ]
        caption = (
            f"Held-out {metric}{whose(comparison)}. {score}, and the statistics are over runs. "
            f"The baseline is the best simple model; the last column counts the {kept} that "
            "beat it."
        )
        if part.failed_draws.any():
            caption += " † Some draws failed, and are left out of the scores."
        if part.baseline_note.any():
            caption += f" * The baseline is {NOISE_FREE}, and the {kept}' hardware is not."
        if len(by_problem([comparison.grouping[k] for k in numbers])) > 1:
            caption += " The groups are not all scored on the same problem."
        yield TextTable(caption, header, rows, (0,))


def difference_tables(comparison: Comparison) -> Iterator[TextTable]:
    header = ["A vs B", "A is", "A − B", "95% CI", "g", "p", "p (Holm)", "Runs", "Rank p (Holm)"]
    table = comparison.differences
    for metric, numbers in _by_metric([pair.group for pair in comparison.pairs]).items():
        part, rows = table.iloc[numbers], []
        part = part.assign(difference=list(map(beyond_rounding, part.difference, part["mean"])))
        shown, effect = _to_margins(part, "difference"), _to_first_digits([1], part.hedges_g)
        for row in part.itertuples():
            own, reference, shared = _sides(comparison, comparison.pairs[row.Index])
            doubts = doubts_in([row.caveat])
            marks = "".join(mark for doubt, (mark, _) in _MARKS.items() if doubt in doubts)
            runs = (
                f"{row.runs} pairs" if row.test == PAIRED else f"{row.runs}, {row.reference_runs}"
            )
            rows.append(
                [
                    f"{own} vs {reference}" + (f" ({shared})" if shared else ""),
                    f"{row.verdict}{' by rank' * (row.decided_by == BY_RANK)} {marks}".strip(),
                    shown(row.difference),
                    _interval(row, shown),
                    effect(row.hedges_g),
                    _p(row.p),
                    _p(row.p_holm),
                    runs,
                    _p(row.p_rank_holm) + " *" * (row.p_rank_floor >= ALPHA),
                ]
            )
        caption = f"Differences in held-out {metric}{whose(comparison)}."
        if tests := [words for test, words in _TESTS.items() if test in set(part.test)]:
            count = counted(table.p_holm.count(), "test")
            by_rank = [test for test in (SIGNED_RANK, RANK_SUM) if test in set(part.rank_test)]
            caption += (
                f" Two-sided {' or, where seeds are not shared, '.join(tests)}, over runs. The "
                f"verdict is at 0.05 after Holm's correction for {count}; "
                "the intervals are not corrected. g is Hedges' g: the difference in standard "
                "deviations of the runs. The last column is of the "
                f"{' or '.join(by_rank)} test, corrected alike."
            )
        if (part.decided_by == BY_RANK).any():
            caption += " Where an outlier decides the t-test, the verdict is by rank."
        if (part.p_rank_floor >= ALPHA).any():
            caption += (
                " * With so few runs a rank test cannot reach 0.05, so this is no sign of equality."
            )
        if any(comparison.pairs[k].group.problem["task.kind"] == "series" for k in numbers):
            caption += " All seeds share one held-out set, so other data may give another answer."
        for doubt, (mark, meaning) in _MARKS.items():
            if doubt in doubts_in(part.caveat):
                caption += f" {mark} {meaning}"
        yield TextTable(caption, header, rows, (0, 1))


def other_differences(comparison: Comparison) -> TextTable:
    """The settings that differ without being in the groups' names."""
    spelt_out = [factor for factor in comparison.shown if not (factor.usual or factor.given)]
    named = {key for factor in spelt_out for key in factor.columns}
    settings = {group.name: group.entries[0].settings for group in comparison.grouping}
    rows = []
    for key in differing(list(settings.values())):
        values = {name: _setting(own, key) for name, own in settings.items() if key not in named}
        rows += [[key, values[same[0]][:200], some(same)] for same in split(values, values.get)]
    caption = f'Settings that differ besides those in the names. "{DATA}" is a digest.'
    return TextTable(caption, ["Setting", "Value", "In"], rows, (0, 1, 2))


def whose(comparison: Comparison) -> str:
    if comparison.is_refined:
        return " of the refined models"
    return " of the evolved champions" if comparison.refined else ""


def _setting(settings: dict[str, Any], key: str) -> str:
    if key not in settings:
        return "–"
    if key.startswith(GENES):
        return ", ".join(f"{part} {identity(value)}" for part, value in settings[key].items())
    return as_text(settings[key])


def _leader(comparison: Comparison, groups: list[Group]) -> str:
    rows, metric = comparison.groups.iloc[[group.number for group in groups]], groups[0].metric
    ranked = list(rows.sort_values(["mean", "group"], ascending=not metric.maximize).itertuples())
    best = ranked[0]
    score = f"held-out {metric_title(metric.name)}"
    shown = _to_margins(rows, "mean", rows.baseline)
    spread = "" if math.isnan(best.low) else f", 95% interval {_interval(best, shown)}"
    value = f"{shown(best.mean)} over {counted(best.runs, 'run')}{spread}"
    if len(groups) == 1:
        return f"{best.group} has a mean {score} of {value}."
    leaders = rows.group[rows["mean"] == best.mean]
    if len(leaders) > 1:
        return f"{len(leaders)} groups share the best mean {score}, {shown(best.mean)}."
    return (
        f"{best.group} has the best mean {score}: {value}. Next is {ranked[1].group} with "
        f"{shown(ranked[1].mean)}; this order alone is no evidence of a difference."
    )


def _sides(comparison: Comparison, pair: Pair) -> tuple[str, str, str]:
    """What is each group's own, and what they share."""
    factors, numbers = comparison.shown, (pair.group.number, pair.reference.number)
    shared = [one for one in factors if one.label(numbers[0]) == one.label(numbers[1])]
    own = [one for one in factors if one not in shared]
    first, second = (label_of(own, number) for number in numbers)
    if len(own) == 1 and len(own[0].columns) == 1 and changed(pair, own):
        second = as_text(own[0].level(numbers[1]))
    return first, second, label_of(shared, numbers[0])


def _by_metric(groups: list[Group]) -> dict[str, list[int]]:
    parts = split(range(len(groups)), lambda k: groups[k].metric.model_dump())
    return {metric_in_words(groups[part[0]].metric): part for part in parts}


def _to_margins(table: pd.DataFrame, name: str, beside: Iterable[float] = ()) -> Format:
    """With digits enough for two of each margin of error, or for four of a value that has none."""
    size, margin = table[name].abs(), (table.high - table.low) / 2
    finest = margin.where(margin > 1e-7 * size, size / 100).clip(lower=size / 1e4)
    mantissa = 2 + math.ceil(math.log10(max([10, *(size / finest).dropna()])))
    return _to_first_digits([*finest, *beside], [*table[name], *table.low, *table.high], mantissa)


def _to_first_digits(finest: Iterable[float], others: Iterable[float], mantissa: int = 2) -> Format:
    """With two digits of each of the `finest`, and one of the `others`, so that none reads as 0."""
    sizes = [*finest, *(10 * one for one in others)]
    shown = same_digits(sizes, 2, exact=False, mantissa=mantissa)
    return lambda value: re.sub("^-", "−", shown(value))


def _interval(row: Any, shown: Format) -> str:
    return "–" if math.isnan(row.low) else f"[{shown(row.low)}, {shown(row.high)}]"


def _p(p: float) -> str:
    if math.isnan(p):
        return "–"
    # Rounded up, 0.0497 would contradict its verdict.
    return "<0.001" if p < 0.001 else "<0.050" if 0.0495 <= p < 0.05 else f"{p:.3f}"
