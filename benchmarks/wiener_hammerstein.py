"""Wiener-Hammerstein, in mV. Usage: wiener_hammerstein.py FOLDER

The data is by Schoukens, Suykens & Ljung, at nonlinearbenchmark.org. The folder has its two
records as train.csv.gz and test.csv.gz, with the columns u and y.
"""

import measuring  # noqa: F401

import pandas as pd
from commands import ARGUMENTS
from identification import identify

train, test = (pd.read_csv(f"{ARGUMENTS[0]}/{part}.csv.gz") for part in ("train", "test"))
identify(train, {"test record": test}, unit=1000)
