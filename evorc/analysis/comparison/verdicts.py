"""What the tests of a comparison come to, taken together."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from evorc.analysis.comparison.caveats import MORE_SEEDS, caveat_of, some
from evorc.analysis.comparison.groups import Pair
from evorc.analysis.comparison.statistics import (
    ALPHA,
    FEWEST_RUNS,
    UNTESTED,
    Difference,
    difference,
    holm,
    ranked,
)
from evorc.wording import counted

BETTER, WORSE, TOO_FEW = "better", "worse", "too few runs"
BY_RANK = "rank"
_COLUMNS = ["group", "reference", "metric", *Difference._fields, "p_holm", "verdict", "caveat"]
_COLUMNS += ["rank_test", "rank_biserial", "p_rank", "p_rank_holm", "p_rank_floor"]
_COLUMNS += ["outliers", "decided_by"]


def differences_of(pairs: Sequence[Pair]) -> pd.DataFrame:
    """The t-test decides, unless it would decide otherwise without the outliers."""
    tests = [difference(pair.group.scores, pair.reference.scores) for pair in pairs]
    ranks = [ranked(pair.group.scores, pair.reference.scores) for pair in pairs]
    p_rank = np.array([one.test.p for one in ranks])
    adjusted = zip(
        holm([one.p for one in tests]), holm([one.p for one in ranks]), holm(p_rank), strict=True
    )
    rows = []
    for k, (p_holm, p_without, p_rank_holm) in enumerate(adjusted):
        pair, test, rank = pairs[k], tests[k], ranks[k]
        floor = holm(np.where(np.arange(len(pairs)) == k, rank.test.floor, p_rank))[k]
        verdict, decided_by = _verdict(pair, test.difference, p_holm), "t"
        if test.test == UNTESTED:
            verdict = TOO_FEW if min(test.runs, test.reference_runs) < FEWEST_RUNS else "no spread"
            decided_by = UNTESTED
        elif rank.outliers and verdict != _verdict(pair, rank.difference, p_without):
            verdict = TOO_FEW if floor >= ALPHA else _verdict(pair, rank.test.biserial, p_rank_holm)
            decided_by = BY_RANK
        rows.append(
            (
                *(pair.group.name, pair.reference.name, pair.group.metric.name),
                *(*test, p_holm, verdict, caveat_of(pair, test)),
                *(rank.test.name, rank.test.biserial, rank.test.p, p_rank_holm, floor),
                *(", ".join(map(str, rank.outliers)), decided_by),
            )
        )
    return pd.DataFrame(rows, columns=_COLUMNS)


def notes_on_outliers(table: pd.DataFrame) -> Iterator[str]:
    swayed = table[table.decided_by == BY_RANK]
    names = swayed.group + " vs " + swayed.reference + ", at seed " + swayed.outliers
    if len(swayed):
        yield (
            f"An outlier decides the t-test of {counted(len(swayed), 'difference')}, so there the "
            f"verdict is the rank test's: {some(names)}. That is about the typical run, and does "
            "not weigh how far off the outlier is."
        )
    if count := (swayed.verdict == TOO_FEW).sum():
        yield (
            f"In {count} of those, the runs are too few for a rank test to reach {ALPHA}, however "
            f"they had fallen. That does not show that there is no difference. {MORE_SEEDS}"
        )


def _verdict(pair: Pair, direction: float, p_holm: float) -> str:
    if p_holm >= ALPHA:
        return "unclear"
    return BETTER if (direction > 0) == pair.group.metric.maximize else WORSE
