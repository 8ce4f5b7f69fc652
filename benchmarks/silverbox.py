"""Silverbox, in mV. Usage: silverbox.py SNLS80mV.csv [--baselines]

The data is by Wigren & Schoukens, at nonlinearbenchmark.org.
"""

import measuring  # noqa: F401

import pandas as pd
from commands import ARGUMENTS
from identification import identify

data = pd.read_csv(ARGUMENTS[0])[["V1", "V2"]].set_axis(["u", "y"], axis=1)
tests = {
    "multisine": data[105712:127400],
    "arrow": data[100:40575],
    "within range": data[100:32100],
}
identify(data[40650:105712], tests, unit=1000)
