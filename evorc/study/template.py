"""A commented study file to start from."""

import copy
import json
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from evorc import bundled
from evorc.data.tables.options import Request
from evorc.data.tables.reader import open_table
from evorc.errors import InputError
from evorc.files import read_toml, write_text
from evorc.spaces.space import flat
from evorc.study import recipes
from evorc.study.definition import Study
from evorc.study.loading import Overrides, apply_overrides, find_study, load_study
from evorc.tasks.metrics import LEAVE_ONE_OUT

_PATHS = (("task", "file"), ("task", "test_file"), ("search", "space"))
_HEADING = """\
# A line that starts with # shows a default. Paths are relative to this file.
# evorc's manual lists every other setting in docs/reference/settings.md."""
#: The settings that are shown even at their default, because most studies come to change them.
_MAIN = {
    "reservoir": ("nodes", "snr_db", "bits"),
    "task": ("metric", "split"),
    "search": ("population", "generations", "repeats"),
    "refine": ("steps",),
}


def write_template(path: Path, like: str | None, data: Path | None, overrides: Overrides) -> Study:
    """Write the study `like`, or one for the file `data`, and explain its settings."""
    if path.exists():
        raise InputError(
            f"{path} already exists, and evorc overwrites nothing. Choose another name."
        )
    original = find_study(like or "quickstart")
    tables: dict[str, Any] = (
        copy.deepcopy(recipes.BASE) if data and not like else read_toml(original)
    )
    tables["name"] = path.stem
    if data:
        tables["task"] = {"kind": "series", "file": str(data.resolve())}
    before = {key: tables.get(section, {}).get(key) for section, key in _PATHS}
    apply_overrides(tables, overrides, str(path))
    paths = [
        (table, key)
        for section, key in _PATHS
        if isinstance(table := tables.get(section), dict)
        and key in table
        and table[key] not in bundled.names(bundled.SPACES)
    ]
    for table, key in paths:
        # A copied study's paths were relative to it, and typed ones are relative to here.
        base = original.parent if table[key] == before[key] else Path.cwd()
        table[key] = _moved(table[key], lambda name, base=base: str((base / str(name)).resolve()))
    if data and not {"mode", "target"} & set(tables["task"]) and _holds_classes(data):
        tables["task"]["mode"] = "classify"
    study = load_study(tables) if like or not data else with_recipe(tables)
    for table, key in paths:
        table[key] = _moved(
            table[key], lambda name: Path(os.path.relpath(name, path.parent.resolve())).as_posix()
        )
    write_text(path, _render(tables, study))
    return study


def with_recipe(tables: dict[str, Any]) -> Study:
    """Add the recipe to `tables`, but for the settings that the user gave."""
    search = {key: value for key, value in tables.get("search", {}).items() if key != "genes"}
    # Genes and the model may depend on the recipe's other settings, so they wait for those.
    if search.get("rank_by") == LEAVE_ONE_OUT.name:
        del search["rank_by"]
    family = tables.setdefault("reservoir", {})
    chooses = isinstance(family, dict) and "kind" not in family
    if chooses:
        tables["reservoir"] = {"kind": "ddn"} | family
    bare = load_study(tables | {"model": {}, "refine": {}, "search": search})
    if "mode" not in tables["task"] and recipes.wants_one_number(bare):
        tables["task"]["mode"] = "regress"
        bare = load_study(tables | {"model": {}, "refine": {}, "search": search})
    fills = tables["task"].get("missing", "refuse") != "refuse"
    if fills and "trim" not in tables["task"] and recipes.pools(bare, tables):
        tables["task"]["trim"] = True
        bare = load_study(tables | {"model": {}, "refine": {}, "search": search})
    if chooses and (other := recipes.suited_family(bare, tables)):
        tables["reservoir"]["kind"], bare = other.kind, replace(bare, family=other)
    recipe: dict[str, Any] = {}
    apply_overrides(recipe, recipes.recipe(bare, tables), "the recipe")
    genes, own = recipe["search"].pop("genes", {}), tables.get("search", {}).pop("genes", {})
    for section, settings in recipe.items():
        given = tables.setdefault(section, {})
        given |= {key: value for key, value in settings.items() if key not in given}
    # The settings decide which genes there are.
    present = load_study(tables).space.genes
    tables["search"]["genes"] = {name: one for name, one in genes.items() if name in present} | own
    return load_study(tables)


def _holds_classes(data: Path) -> bool:
    """Whether the file itself says that its series have classes, as the UCR archive's do."""
    try:
        table = open_table(data, Request())
    except InputError:  # it may need options, and loading the study will say so
        return False
    many = len(table.numeric_columns()) > 1
    return table.has_classes and bool(table.sequence_column or many)


def _moved(names: Any, move: Any) -> Any:
    return [move(name) for name in names] if isinstance(names, list) else move(names)


def _render(tables: Mapping[str, Any], study: Study) -> str:
    lines = [_HEADING, f"name = {_toml(study.name)}", f"seed = {study.seed}"]
    sections: dict[str, BaseModel] = {
        "reservoir": study.family,
        "task": study.task,
        "readout": study.trainer,
        "model": study.model,
        "search": study.search,
        "refine": study.refine,
        "capacity": study.capacity,
    }
    for section, settings in sections.items():
        given, fields = tables.get(section, {}), type(settings).model_fields
        main = [key for key in _MAIN.get(section, ()) if key in fields and key not in given]
        keys = [key for key in [*given, *main] if key != "genes"]
        if keys:
            lines += ["", f"[{section}]"]
        for key in keys:
            value = given.get(key, getattr(settings, key))
            line = (
                f"{'' if key in given else '# '}{key} = {'...' if value is None else _toml(value)}"
            )
            note = fields[key].description
            lines.append(f"{line:<33} # {note}" if note else line)
    given = tables.get("search", {}).get("genes", {})
    lines += [
        "",
        "# What the search evolves. Give a gene another range or start, or a number to fix it.",
        "# docs/reference/genes.md explains them, and has those that are fixed.",
        "[search.genes]",
    ]
    for name, gene in study.space.genes.items():
        if name in given:
            lines.append(f"{name} = {_toml(given[name])}")
        elif gene.fixed is None:
            table = gene.model_dump(include={"range", "scale", "choices"}, exclude_defaults=True)
            lines.append(f"# {name} = {_toml(table | {'start': _short(gene.start)})}")
    return "\n".join(lines) + "\n"


def _short(value: Any) -> Any:
    return flat(value)[0] if len(set(flat(value))) == 1 else value


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        keys = {key: key if re.fullmatch(r"\w+", key, re.ASCII) else _toml(key) for key in value}
        return (
            "{ " + ", ".join(f"{keys[key]} = {_toml(item)}" for key, item in value.items()) + " }"
        )
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
