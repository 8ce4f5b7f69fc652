"""Write docs/reference/ from the code: its docstrings, its settings and its search spaces."""

import importlib
import inspect
import json
import re
import tomllib
import types
import typing
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

import evorc
from evorc import bundled
from evorc.capacity.expansion import Expansion
from evorc.capacity.information import InformationCapacity
from evorc.families import FAMILIES
from evorc.lab.open_search import OpenSearch
from evorc.models.modelling import Modelling
from evorc.models.stream import ModelStream
from evorc.optimizers.base import Search
from evorc.readouts import READOUTS
from evorc.refinement.settings import Refine
from evorc.study.definition import CapacityLog
from evorc.tasks import TASKS

FOLDER = Path(__file__).parent.parent / "reference"
NOTICE = "<!-- `make reference` writes this page from the code. -->"

#: Python has no mark for what stays stable, so these are the public members of each class.
MEMBERS = {
    "Study": "build",
    "Run": "champion params status held_out test robustness study problems candidates evaluations "
    "generations capacity error_budget means",
    "Campaign": "runs scores status",
    "Model": "predict generate interval stream label",
    "ModelStream": "predict generate rewind interval label save",
    "OpenSearch": "ask tell generation finished run",
    "Reservoir": "step run arguments",
    "DelayNetwork": "run adapt spectral_radius",
    "DelayNode": "run calibrated",
    "Family": "draw",
    "Task": "data",
    "InformationCapacity": "terms total by_degree",
    "Expansion": "shares terms total by_degree predicted_nmse",
}
#: Classes that functions return, and that users never name.
RETURNED = (ModelStream, OpenSearch, InformationCapacity, Expansion)
#: Classes whose constructors are not for users.
_OPENED = (evorc.Study, evorc.Run, evorc.Campaign, evorc.Model, *RETURNED)


def table(header: str, rows: Iterable[Iterable[str]]) -> str:
    names = header.split(", ")
    lines = [names, ["---"] * len(names), *rows]
    return "\n".join(
        f"| {' | '.join(cell.replace('|', '&#124;') for cell in row)} |" for row in lines
    )


def _as_list(section: re.Match[str]) -> str:
    entries = re.sub(r"(?m)^    (\w[\w, ]*):", r"- `\1`:", section[2])
    return f"{section[1]}:\n\n{entries.replace(' ' * 8, '  ')}"


def prose(thing: Any) -> str:
    """A docstring as Markdown."""
    text = re.sub(r"docs/(\w+\.md)", r"[\1](../\1)", inspect.getdoc(thing) or "")
    text = re.sub(r"(?m)^(Args|Attributes):\n((?:    .*\n?)+)", _as_list, text)
    # Code, in backticks or indented, stays as it is. Elsewhere x_i and a * b are no markup.
    return re.sub(r"(?m)(`[^`]*`|^    .*)|([*_<])", lambda found: found[1] or f"\\{found[2]}", text)


def call(function: Any) -> str:
    """The arguments, without their annotations. A default that is a function shows as `...`."""
    own = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    text = str(inspect.Signature([one.replace(annotation=one.empty) for one in own]))
    return re.sub(r"<function .*? at 0x\w+>", "...", text)


def python_entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### `{name}`"
    has_call = inspect.isfunction(thing) or not issubclass(thing, (Exception, BaseModel, *_OPENED))
    if has_call and (inspect.isfunction(thing) or thing.__init__ is not object.__init__):
        yield f"`{name}{call(thing)}`"
    yield prose(thing)
    for member_name in MEMBERS.get(name, "").split():
        member = getattr(thing, member_name)
        arguments = "" if isinstance(member, property | cached_property) else call(member)
        yield f"#### `{name}.{member_name}{arguments}`"
        yield prose(member)


def python_page() -> Iterator[str]:
    yield "# Python reference"
    yield "[Python](../python.md) introduces the interface, and says what stays stable."
    for name in ("evorc", "evorc.analysis", "evorc.estimators"):
        yield f"## `{name}`"
        module = importlib.import_module(name)
        for key in sorted(module.__all__, key=str.lower):
            if callable(thing := getattr(module, key)):
                yield from python_entry(key, thing)
    yield "## Objects that functions return"
    for thing in RETURNED:
        yield from python_entry(thing.__name__, thing)


def value(one: Any) -> str:
    if isinstance(one, float):
        return f"{one:.4g}"
    return json.dumps(one, ensure_ascii=False)


def choices(annotation: Any) -> list[Any]:
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    if typing.get_origin(annotation) in (typing.Union, types.UnionType):
        parts = [choices(part) for part in typing.get_args(annotation) if part is not type(None)]
        return [one for part in parts for one in part] if all(parts) else []
    return []


def meaning(settings: type[BaseModel], key: str) -> str:
    """A subclass that only changes a default keeps the description of its base."""
    fields = (getattr(base, "model_fields", {}).get(key) for base in settings.__mro__)
    return next((field.description for field in fields if field and field.description), "")


def allowed(field: FieldInfo) -> str:
    bounds = [
        f"{sign} {getattr(bound, name):,}"
        for bound in field.metadata
        for name, sign in (("ge", "≥"), ("gt", ">"), ("le", "≤"), ("lt", "<"))
        if hasattr(bound, name)
    ]
    return ", ".join(bounds or [f"`{value(one)}`" for one in choices(field.annotation)])


def settings_table(settings: type[BaseModel], keys: Iterable[str]) -> str:
    def default(key: str) -> str:
        field = settings.model_fields[key]
        if field.is_required():
            return "required"
        return "" if field.default is None else f"`{value(field.default)}`"

    rows = [
        (f"`{key}`", default(key), allowed(settings.model_fields[key]), meaning(settings, key))
        for key in keys
    ]
    return table("Key, Default, Allowed, Meaning", rows)


def kinds(registry: dict[str, Any], shared: Iterable[str] = ()) -> Iterator[str]:
    for name, settings in registry.items():
        keys = [key for key in settings.model_fields if key not in ("kind", *shared)]
        yield f"### `{name}`"
        yield prose(settings)
        if name != "series" and "mode" in keys:  # a generated task has only one
            keys.remove("mode")
        yield settings_table(settings, keys)


def settings_page() -> Iterator[str]:
    yield "# Settings"
    yield (
        "The keys of a [study file](../studies.md), by table. A key without a default is off, or "
        "is worked out as its meaning says. On the command line, write `--set TABLE.KEY=VALUE`."
    )
    yield "Above the tables, `name` is by default the file's name, and `seed` is 0."
    yield "## `[reservoir]`"
    yield (
        "`kind` names one of the [families](../families.md) below. All of them take these keys for "
        "[imperfect hardware](../hardware.md):"
    )
    shared = [key for key in evorc.Family.model_fields if key not in ("kind", "nodes")]
    yield settings_table(evorc.Family, shared)
    yield from kinds(FAMILIES, shared)
    yield "## `[task]`"
    yield "`kind` names a [benchmark task](../tasks.md), or `series` for [your data](../data.md)."
    yield from kinds(TASKS)
    yield "## `[readout]`"
    yield "`kind` names one of the [readouts](../families.md#readout) below."
    yield from kinds(READOUTS)
    tables = {"model": Modelling, "search": Search, "refine": Refine, "capacity": CapacityLog}
    for name, settings in tables.items():
        yield f"## `[{name}]`"
        yield prose(settings)
        yield settings_table(settings, settings.model_fields)


def genes_of(space: str) -> dict[str, dict[str, Any]]:
    file = tomllib.loads((bundled.SPACES / f"{space}.toml").read_text("utf-8"))
    genes = genes_of(file["extends"]) if "extends" in file else {}
    for name, gene in file.get("genes", {}).items():
        genes[name] = genes.get(name, {}) | gene
    return genes


def gene_row(name: str, gene: dict[str, Any]) -> list[str]:
    if "fixed" in gene:
        searched = "fixed"
    elif "choices" in gene:
        searched = ", ".join(gene["choices"])
    else:
        scale = gene.get("scale", "linear")
        searched = " to ".join(map(value, gene["range"])) + (
            "" if scale == "linear" else f", {scale}"
        )
    shape = " × ".join(map(str, gene.get("shape", [])))
    return [
        f"`{name}`",
        shape,
        searched,
        value(gene.get("fixed", gene.get("start"))),
        gene["about"],
    ]


def genes_page() -> Iterator[str]:
    yield "# Genes"
    yield (
        "What a search evolves in each family. A gene with a shape has that many values, and each "
        "evolves by itself. A projection is all the connections from one cluster to another; in a "
        "table of clusters × clusters, the row receives and the column sends. "
        "[Search spaces](../studies.md#search-spaces) shows how to change a range, and how to fix "
        "or free a gene. Every family can also evolve its node count, as the gene `size`."
    )
    spaces = {name: (family.genes, prose(family)) for name, family in FAMILIES.items()}
    spaces["windows"] = (
        "windows",
        "Any family gets these too in a [forecast of many steps](../forecasting.md).",
    )
    spaces["taps"] = (
        "taps",
        "Any family gets these too if [`model.taps`](../forecasting.md#model) is set.",
    )
    for name, (space, text) in spaces.items():
        yield f"## `{name}`"
        yield text
        rows = [gene_row(*pair) for pair in genes_of(str(space)).items()]
        yield table("Gene, Shape, Searched, Start, Meaning", rows)


def pages() -> dict[Path, str]:
    made = {"python": python_page(), "settings": settings_page(), "genes": genes_page()}
    return {
        FOLDER / f"{name}.md": "\n\n".join(filter(None, [NOTICE, *parts])) + "\n"
        for name, parts in made.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8", newline="\n")
