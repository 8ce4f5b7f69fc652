"""Loading a study of a million rows with time stamps, against pandas, which is told their form."""

import tempfile
import time
from pathlib import Path

from measuring import fastest, header, row

import numpy as np
import pandas as pd

import evorc

ROWS = 1_000_000
FORMS = (
    ["%Y-%m-%d %H:%M:%S"],
    ["%Y-%m-%dT%H:%M:%S+01:00"],
    ["%d.%m.%Y %H:%M"],
    ["%-m/%-d/%y %-I:%M %p"],
    ["%d/%m/%Y", "%H:%M:%S"],
)


def measure(file: Path, patterns: list[str]) -> None:
    stamps = pd.date_range("2020", periods=ROWS, freq="min")
    u = np.random.default_rng(0).random(ROWS)
    columns = {f"when {k}": stamps.strftime(pattern) for k, pattern in enumerate(patterns)}
    frame = pd.DataFrame(columns | {"u": u, "y": u * np.roll(u, 3)}).round(5)
    frame.to_csv(file, index=False)

    def own() -> None:
        task = {"kind": "series", "file": file, "target": "y", "inputs": ["u"]}
        assert not evorc.load_study({"reservoir": {"kind": "esn"}, "task": task}).warnings

    def peer() -> None:
        table = pd.read_csv(file)
        for name, pattern in zip(columns, patterns, strict=True):
            pd.to_datetime(table[name], format=pattern.replace("%-", "%"))

    seconds, by_pandas = fastest(own, peer, rounds=1, clock=time.process_time)
    row(", ".join(frame.iloc[-1, : len(patterns)]), seconds, seconds / by_pandas)


if __name__ == "__main__":
    header("Time stamps", "CPU seconds", "Over pandas")
    with tempfile.TemporaryDirectory() as temporary:
        for form in FORMS:
            measure(Path(temporary, "data.csv"), form)
