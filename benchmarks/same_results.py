"""Whether a change leaves every result as it was.

    PYTHONPATH=EARLIER_CHECKOUT python benchmarks/same_results.py before.json
    python benchmarks/same_results.py after.json --against before.json

It records the first generations, held-out results and predictions of every bundled study,
shortened, and of the recipe for each mode, through the public interface alone.
"""

import argparse
import hashlib
import json
import re
import tempfile
import warnings
from pathlib import Path

import measuring  # noqa: F401

import numpy as np
import pandas as pd
from typer.testing import CliRunner

import evorc
from evorc.cli import app

STUDIES = Path(evorc.__file__).parent.parent / "studies"  # of the checkout that is recorded
SHORT_SEARCH = {
    "search.generations": 2,
    "search.population": 4,
    "search.repeats": 1,
    "search.finalists": 2,
    "search.finalist_repeats": 1,
    "capacity.steps": 600,
    "capacity.max_lag": 20,
}
SHORT_TASKS = {
    "cues": {"train": 2000, "validation": 1500, "forcing": 2000},
    "lorenz63": {"train": 700, "horizon": 150, "sequences": 2},
    "mackey-glass": {"train": 600, "validation": 300, "washout": 60, "sequences": 2},
}
RECIPES = {
    "predict": "laser --target y",
    "predict-ahead": "laser --target y --set task.ahead=[1,3]",
    "predict-trend": "sales --target y",
    "predict-scales": "shops --target y --set task.sequence=shop",
    "predict-plain": "laser --target y --set model.taps=false --set model.refit=false",
    "map": "plant --target y --input u",
    "generate": "laser --target y --set task.mode=generate",
    "generate-trend": "shops --target y --set task.sequence=shop --set task.mode=generate",
    "generate-plain": "laser --target y --set task.mode=generate --set model.taps=false",
    "generate-noisy": "laser --target y --set task.mode=generate --set reservoir.snr_db=50",
    "simulate": "plant --target y --input u --set task.mode=simulate",
    "simulate-plain": "plant --target y --input u --set task.mode=simulate --set model.taps=false",
    "classify": "shapes --target kind --input x --set task.sequence=id --set task.mode=classify",
    "label": "shapes --target kind --input x --set task.mode=classify --set task.labels=step",
}


def tables():
    rng, t = np.random.default_rng(0), np.arange(600)
    months = pd.date_range("2000-01-01", periods=200, freq="MS").strftime("%Y-%m-%d")
    growth = np.exp(0.012 * t + 0.3 * np.sin(t * np.pi / 6) + rng.normal(0, 0.03, 600))[:200]
    u, y = np.repeat(rng.uniform(-2, 2, 150), 4), np.zeros(600)
    for k in range(2, 600):
        y[k] = 1.3 * y[k - 1] - 0.5 * y[k - 2] + 0.3 * np.tanh(u[k])
    kinds = np.arange(30) % 3
    shapes = [np.sin(t[:20] * (1 + kind) / 3) + rng.normal(0, 0.2, 20) for kind in kinds]
    sales = pd.DataFrame({"date": months, "y": 100 * growth})
    other = sales.assign(shop="b", y=9000 * growth * rng.uniform(0.95, 1.05, 200))
    return {
        "laser": pd.DataFrame({"y": 5 + np.sin(0.3 * t) ** 3 + rng.normal(0, 0.003, 600)}),
        "sales": sales,
        "shops": pd.concat([sales.assign(shop="a"), other]),
        "plant": pd.DataFrame({"u": u, "y": y + rng.normal(0, 0.002, 600)}),
        "shapes": pd.DataFrame(
            {"id": np.repeat(t[:30], 20), "kind": np.repeat(kinds, 20), "x": np.ravel(shapes)}
        ),
    }


def attempt(function, *arguments):
    try:
        return np.asarray(function(*arguments)).tolist()
    except (evorc.InputError, evorc.Diverged) as error:
        return type(error).__name__


def command(*words):
    result = CliRunner().invoke(app, list(map(str, words)))
    return result.stdout.splitlines() if result.exit_code == 0 else "refused"


def record(study, overrides, folder, data=None):
    run = evorc.run_study(study, folder / "run", overrides=overrides, workers=1, progress=False)
    found = {
        "log": json.loads(run.candidates.drop(columns="seconds").to_json(double_precision=15)),
        "scores": run.evaluations.score.tolist(),
        "memory": run.capacity.mc.tolist(),
        "champion": run.champion,
        "held_out": run.held_out,
    }
    try:
        model = evorc.export_model(run, folder / "model", draws=2)
    except evorc.InputError:
        return found
    with np.load(folder / "model") as archive:
        arrays = sorted(archive[name].tobytes() for name in archive if name != "header")
    found["weights"] = hashlib.sha256(b"".join(arrays)).hexdigest()
    found["validation"] = model.about["validation_score"]
    if data is None:
        data = run.study.sample.data.score[0].inputs[0, :500]
        data = np.roll(data, len(model.inputs) - data.shape[1], axis=1)  # the regime goes last
        data = data if data.shape[1] == len(model.inputs) else data[data[:, -1] == 0]
    else:
        holed = pd.read_csv(data)
        holed.iloc[len(holed) // 2 :, -1] = np.nan
        found["without true outputs"] = attempt(model.predict, holed)
        for options in ((), ("--interval", 0.8), ("--generate", 9, "--time"), ("--generate", 9)):
            found[f"command {options}"] = command("predict", folder / "model", data, *options)
    found["predict"] = attempt(model.predict, data)
    found["generate"] = attempt(model.generate, data, 40)
    found["interval"] = attempt(model.interval, data)
    found["free interval"] = attempt(model.interval, data, 40)
    return found


def records(only):
    for file in sorted(STUDIES.glob("*.toml")):
        if re.search(only, file.stem):
            study = evorc.load_study(file.stem)
            task = SHORT_TASKS.get(study.task.kind, {"train": 600, "validation": 300})
            sizes = {f"task.{key}": value for key, value in task.items()}
            sizes["reservoir.nodes"] = min(study.family.nodes, 97 if "node" in file.stem else 30)
            with tempfile.TemporaryDirectory() as folder:
                yield file.stem, record(file.stem, SHORT_SEARCH | sizes, Path(folder))
    for name, words in RECIPES.items():
        if re.search(only, name):
            with tempfile.TemporaryDirectory() as folder:
                table, *options = words.split()
                study, data = Path(folder, "study.toml"), Path(folder, "data.csv")
                tables()[table].to_csv(data, index=False)
                assert command("init", study, "--data", data, *options) != "refused"
                ensemble = 1 if name.endswith("plain") else 3
                found = record(
                    study, SHORT_SEARCH | {"model.ensemble": ensemble}, Path(folder), data
                )
                yield name, found | {"recipe": sorted(study.read_text().splitlines())}


def differences(before, after, place):
    if isinstance(before, dict) and isinstance(after, dict):
        for key in before:  # a later version may say more
            yield from differences(before[key], after.get(key), f"{place} / {key}")
    elif json.dumps(before) != json.dumps(after):
        try:
            gap = np.nanmax(np.abs(np.subtract(before, after))) / np.nanmax(np.abs(before))
            yield f"{place}: by {gap:.2g} of the largest value"
        except (TypeError, ValueError):
            yield f"{place}: {before!r:.80} became {after!r:.80}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--against", type=Path)
    parser.add_argument("--only", default="", help="a pattern for the names")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    before = json.loads(arguments.against.read_text()) if arguments.against else {}
    found, changed = {}, 0
    for name, own in records(arguments.only):
        found[name] = own
        lines = list(differences(before.get(name, {}), json.loads(json.dumps(own)), name))
        changed += bool(lines)
        print("\n".join(lines) or f"{name}: {'the same' if name in before else 'recorded'}")
    arguments.out.write_text(json.dumps(found))
    raise SystemExit(f"{changed} of {len(found)} records differ." if changed else 0)


if __name__ == "__main__":
    main()
