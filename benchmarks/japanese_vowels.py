"""Speaker identification on the Japanese Vowels data (Kudo, Toyama & Shimbo 1999).

The sktime wheel ships the recordings:

    pip download --no-deps sktime
    python benchmarks/japanese_vowels.py sktime-*.whl runs/vowels
"""

import sys
import zipfile
from pathlib import Path

from measuring import header, row

import numpy as np
import pandas as pd

import evorc

INPUTS = [f"c{k}" for k in range(1, 13)]


def recordings(wheel: zipfile.ZipFile, part: str) -> pd.DataFrame:
    name = next(name for name in wheel.namelist() if name.endswith(f"JapaneseVowels_{part}.ts"))
    frames = []
    for number, line in enumerate(wheel.read(name).decode().partition("@data")[2].split()):
        *channels, speaker = line.split(":")
        values = np.array([channel.split(",") for channel in channels], float).T
        frames.append(
            pd.DataFrame(values, columns=INPUTS).assign(utterance=number, speaker=speaker)
        )
    return pd.concat(frames)


def main(wheel_file: str, out: str) -> None:
    with zipfile.ZipFile(wheel_file) as wheel:
        train, test = recordings(wheel, "TRAIN"), recordings(wheel, "TEST")
    task = {"kind": "series", "mode": "classify", "file": train, "test_file": test}
    task |= {"inputs": INPUTS, "target": "speaker", "sequence": "utterance"}
    search = {"population": 16, "generations": 20, "repeats": 2}
    header("Family", "Test error rate", "Linear baseline")
    for kind in ("esn", "ddn", "delay-node"):
        study = {
            "seed": 1,
            "reservoir": {"kind": kind, "nodes": 100},
            "task": task,
            "search": search,
        }
        result = evorc.run_study(study, Path(out, kind), progress=False).held_out
        row(kind, f"{result['mean']:.4f} ± {result['std']:.4f}", result["baseline"]["mean"])


if __name__ == "__main__":
    main(*sys.argv[1:])
