import math

import pandas as pd
import pytest

from evorc.analysis.comparison.summary import _to_margins
from evorc.wording import as_column


@pytest.mark.parametrize(
    ("column", "shown"),
    [
        ([0.27561, 0.0034834, math.nan], ["0.2756", "0.0035", "–"]),
        ([1234.56, -0.01234, -1e-17], ["1234.560", "-0.012", "0.000"]),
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
