"""Cascaded Tanks, in V. Usage: cascaded_tanks.py dataBenchmark.csv [--baselines]

The data is by Schoukens, Mattsson, Wigren & Noël, at nonlinearbenchmark.org.
"""

import measuring  # noqa: F401

import pandas as pd
from commands import ARGUMENTS
from identification import identify

data = pd.read_csv(ARGUMENTS[0])
train, test = (
    data[[f"u{part}", f"y{part}"]].set_axis(["u", "y"], axis=1) for part in ("Est", "Val")
)
identify(train, {"test record": test}, unit=1)
