import math

import pandas as pd
import pytest

from evorc.analysis.comparison.summary import _to_margins
from evorc.wording import as_column


@pytest.mark.parametrize(
    ("column", "shown"),
    [
        ([0.27561, 0.0034834, math.nan], ["0.2756", "0.0035", "–"]),
        ([1234.56, -0.01234, -0.0], ["1234.560", "-0.012", "0.000"]),
        ([1.0, 1e-14], ["1.00e+00", "1.00e-14"]),
        ([0.1, 0.25, 0.0], ["0.10", "0.25", "0.00"]),
        ([0.51234, 3.1e-9, math.inf], ["5.12e-01", "3.10e-09", "inf"]),
        ([None, "a", 3], ["–", "a", "3"]),
    ],
)
def test_a_column_has_one_number_of_digits(column, shown):
    assert as_column(column) == shown


def test_a_tiny_baseline_does_not_round_an_interval_away():
    table = pd.DataFrame({"mean": [0.37720], "low": [0.37691], "high": [0.37749]})
    shown = _to_margins(table, "mean", [3e-9])
    assert [float(shown(one)) for one in table.iloc[0]] == table.iloc[0].tolist()


def test_an_outlier_does_not_round_a_median_or_a_bound_to_zero():
    table = pd.DataFrame({"mean": [1200.0], "low": [-0.004], "high": [2400.004]})
    shown = _to_margins(table, "mean", [0.071])
    assert [shown(0.071), shown(-0.004)] == ["0.071", "−0.004"]


def test_no_number_but_zero_reads_as_zero(rng):
    for _ in range(200):
        column = rng.normal(size=4) * 10.0 ** rng.integers(-9, 9, 4) * 10.0 ** rng.integers(-9, 9)
        assert list(map(float, as_column(column))) == pytest.approx(column, rel=0.05, abs=0)
