"""Speaker identification on the Japanese Vowels data (Kudo, Toyama & Shimbo 1999), by the recipe.

Usage: japanese_vowels.py JapaneseVowels_TRAIN.ts JapaneseVowels_TEST.ts [--baselines]

The UEA archive has the files, and the sktime wheel ships them.
"""

import json
import tempfile
from pathlib import Path

from measuring import header, row

from commands import ARGUMENTS, BASELINES_ALONE, evorc, initialised, trained
from simple_models import baselines

train, test = (Path(one).resolve() for one in ARGUMENTS)
options = ["--set", "task.mode=classify", "--set", f"task.test_file={test}"]
header("Model", "Test error rate")
for kind in () if BASELINES_ALONE else ("tdn", "ddn", "delay-node"):
    with tempfile.TemporaryDirectory() as folder:
        trained(Path(folder), train, *options, "--set", f"reservoir.kind={kind}")
        result = json.loads(evorc("status", Path(folder, "run"), "--json"))["held_out"]
    row(kind, f"{result['mean']:.4f} ± {result['std']:.4f}")
for pooling in ("true", "false"):
    with tempfile.TemporaryDirectory() as folder:
        study = initialised(Path(folder), train, *options, "--set", f"model.pooling={pooling}")
        for kind, one in baselines(study).items():
            row(f"{kind}: {one['model']}", one["mean"])
