"""Build a search space from the family's own genes, a space file and a study's overrides."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from evorc import bundled, limits
from evorc.errors import InputError, suggestion
from evorc.files import read_toml
from evorc.settings import Settings, parse, plain
from evorc.spaces.space import Gene, Space, flat

# Columns of the candidate table, which also has a column for each gene.
LOG_COLUMNS = ("generation", "candidate", "fitness", "seconds", "failure", "lost")
RESERVED = (*LOG_COLUMNS, "nodes", "connections", "delay")

#: A gene's table, with the file and the section that it came from.
Layer = list[tuple[str, Any, str, str]]


class SpaceFile(Settings):
    extends: str | None = None
    genes: dict[str, Any] = {}  # noqa: RUF012


def layer(genes: Mapping[str, Any], source: str, section: str) -> Layer:
    return [(name, table, source, f"{section}.{name}") for name, table in genes.items()]


def read_layer(name: str, folder: Path, place: str, seen: tuple[Path, ...] = ()) -> Layer:
    """A bundled space or a space file, after whatever it extends."""
    known = bundled.names(bundled.SPACES)
    path = bundled.SPACES / f"{name}.toml" if name in known else folder / name.replace("\\", "/")
    if not path.is_file():
        raise InputError(
            f'{place} = "{name}" is neither a file nor a bundled space. {suggestion(name, known)}'
        )
    if path.resolve() in seen:
        raise InputError(f"{place}: {path} extends itself. Remove one of the extends keys.")
    file = parse(SpaceFile, read_toml(path), str(path))
    own = layer(file.genes, str(path), "genes")
    if file.extends is None:
        return own
    return read_layer(file.extends, path.parent, f"{path}: extends", (*seen, path.resolve())) + own


def build_space(
    declared: Layer,
    chosen: Layer | None,
    overrides: Layer,
    sizes: dict[str, int],
    unused: set[str],
    reserved: tuple[str, ...] = RESERVED,
) -> Space:
    """`declared` names every gene. Genes that a `chosen` space leaves out stay at their start."""
    genes: dict[str, Gene] = {}
    for name, table, source, section in declared:
        if name in reserved:
            raise InputError(f"{source}: {section} has the name of a log column. Rename the gene.")
        genes[name] = _merged(genes.get(name), table, source, section, sizes)
    own = dict(genes)
    if chosen is not None:
        for name in set(genes) - {entry[0] for entry in chosen + overrides}:
            if genes[name].fixed is None:
                genes[name] = genes[name].model_copy(update={"fixed": genes[name].start})
    for name, table, source, section in (chosen or []) + overrides:
        if name not in genes:
            hint = suggestion(name, genes)
            raise InputError(f"{source}: {section} is not a gene of this reservoir. {hint}")
        genes[name] = _merged(genes[name], table, source, section, sizes)
        _check_against_family(genes[name], own[name], f"{source}: {section}")
    for name, _, source, section in overrides:
        if name in unused:
            raise InputError(
                f"{source}: {section} has no effect with these reservoir and readout settings. "
                "Remove it, or switch on the setting that uses it."
            )
    genes = {name: gene for name, gene in genes.items() if name not in unused}
    count = sum(math.prod(gene.sizes) for gene in genes.values() if gene.fixed is None)
    if count > limits.GENES:
        raise InputError(
            f"The search space has {count:,} evolved values; the limit is {limits.GENES:,}. "
            "Fix some genes, or use fewer clusters."
        )
    return Space(genes)


def _merged(old: Gene | None, table: Any, source: str, section: str, sizes: dict[str, int]) -> Gene:
    place = f"{source}: {section}"
    table = plain(table) if isinstance(table, Mapping) else {"fixed": plain(table)}
    parse(Gene, table, source, section)
    if ("range" in table and "choices" in table) or {"fixed", "start"} <= table.keys():
        raise InputError(f"{place} mixes range with choices, or fixed with start. Keep one.")
    base = old.model_dump() if old else {}
    inherited = base.pop("start", None) if base.get("fixed") is None else base["fixed"]
    if "fixed" not in table and table.keys() & {"range", "choices", "start"}:
        base |= {"fixed": None}
    for given, dropped in (("range", "choices"), ("choices", "range")):
        if given in table:
            base[dropped] = None
    gene = Gene(**(base | table))
    for size in gene.shape:
        if size not in sizes and (isinstance(size, str) or not 1 <= size <= limits.GENES):
            raise InputError(f"{place}.shape: {size!r} is no size. {suggestion(str(size), sizes)}")
    gene = gene.model_copy(update={"shape": [sizes.get(str(size), size) for size in gene.shape]})
    if gene.fixed is not None:
        fixed = gene.checked(gene.fixed, place)
        return gene.model_copy(update={"fixed": fixed, "start": None})
    _check_range(gene, place)
    start = gene.start
    if start is None:
        usable = inherited is not None and _inside(gene, inherited)
        start = inherited if usable else gene.decode(np.array([0.5]))[0]
    start = gene.checked(start, f"{place}.start")
    if not _inside(gene, start):
        raise InputError(f"{place}.start lies outside the range {gene.range}. Move one of them.")
    return gene.model_copy(update={"start": start})


def _check_range(gene: Gene, place: str) -> None:
    if gene.choices is not None:
        simple = all(type(choice) in (str, int, float, bool) for choice in gene.choices)
        if not gene.choices or not simple or len(set(gene.choices)) < len(gene.choices):
            raise InputError(f"{place}.choices must list different numbers or words.")
        return
    if gene.range is None:
        raise InputError(f"{place} needs a range, choices or a fixed value.")
    if len(gene.range) != 2 or gene.range[0] >= gene.range[1]:
        raise InputError(
            f"{place}.range = {gene.range} is empty. Give [low, high] with low below high, "
            "or use fixed."
        )
    if gene.scale == "log" and gene.range[0] <= 0:
        raise InputError(f'{place}.range must be positive on a log scale. Or set scale = "linear".')
    for end in gene.range:
        gene.checked(end, f"{place}.range")


def _check_against_family(gene: Gene, own: Gene, place: str) -> None:
    if gene.shape != own.shape or gene.limits != own.limits:
        raise InputError(f"{place}: the reservoir sets this gene's shape and limits. Remove them.")
    words = bool(own.choices) and any(isinstance(choice, str) for choice in own.choices or [])
    judge = own.model_copy(update={"scale": "linear", "choices": own.choices if words else None})
    for value in gene.choices or gene.range or []:
        judge.checked(value, place)


def _inside(gene: Gene, value: Any) -> bool:
    if gene.choices:
        return all(item in gene.choices for item in flat(value))
    low, high = gene.range or (0, 0)
    whole = gene.scale == "integer"
    return all(
        type(item) in (int, float) and low <= item <= high and not (whole and item % 1)
        for item in flat(value)
    )
