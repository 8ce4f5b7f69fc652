from types import SimpleNamespace

import numpy as np
import pytest

from evorc.runs.records import MetricRecord
from evorc.search.leaders import Leaders


@pytest.mark.parametrize("seed", range(10))
def test_leaders_are_those_of_the_whole_log_however_it_is_read(seed):
    rng, sign = np.random.default_rng(seed), (-1) ** seed
    log = [
        SimpleNamespace(
            generation=g,
            data_share=0.5 if g < 4 else 1,
            optimizer={"mean": [g]},
            candidates=[
                SimpleNamespace(fitness=int(rng.integers(5)) or None, genes=[g, k])
                for k in range(4)
            ],
        )
        for g in range(6)
    ]
    expected = []
    for one in log[::-1]:
        scored = [each for each in one.candidates if each.fitness]
        expected += sorted(scored, key=lambda each: sign * each.fitness)[:2]
    expected.sort(key=lambda each: (each.genes[0] < 4, sign * each.fitness))

    metric = MetricRecord(name="score", maximize=sign < 0, unit="")
    leaders = Leaders(5, metric, [log[g] for g in rng.permutation(6)[:3]])
    leaders.catch_up(SimpleNamespace(logged=lambda: range(6), generation=log.__getitem__))
    assert list(leaders.genes.values()) == [each.genes for each in expected[:5]]
    assert (leaders.mean, len(leaders.generations)) == ([5], 6)
