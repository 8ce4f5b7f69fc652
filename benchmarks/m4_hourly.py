"""The next 48 hours of the M4 competition's 414 hourly series.

Usage: m4_hourly.py FOLDER

The folder holds Hourly-train.csv and Hourly-test.csv, which may be gzipped. They are published at
github.com/Mcompetitions/M4-methods (Makridakis, Spiliotis & Assimakopoulos 2020).
"""

import sys
from pathlib import Path

from measuring import at_most

import numpy as np
import pandas as pd
from competitions import measure


def main() -> None:
    past, coming = (
        pd.read_csv(next(Path(sys.argv[1]).glob(f"Hourly-{part}.csv*")), index_col=0).to_numpy()
        for part in ("train", "test")
    )
    mase, seconds = measure("M4 hourly", [y[~np.isnan(y)] for y in past], coming, season=24)
    at_most("MASE", mase, 0.82)
    at_most("minutes, on one core", seconds / 60, 10)


if __name__ == "__main__":
    main()
