"""The .ts and .arff files of the UCR and UEA time series archives, and Monash's .tsf."""

import csv
import io
import re

import numpy as np

from evorc.arrays import Array
from evorc.data.tables.numeric import array_table
from evorc.data.tables.options import Request
from evorc.data.tables.source import reading_as
from evorc.data.tables.table import Table
from evorc.data.tables.wide import long_table
from evorc.errors import InputError


def read_ts(source: str, text: str, request: Request) -> Table:
    """A line is one case: its channels parted by colons, and then its class or target.

    In a .tsf file, attributes such as its name come first.
    """
    tags: dict[str, str] = {}
    series, labels, lines, ids = [], [], [], []
    attributes = re.findall(r"(?im)^@attribute\s+\S+\s+(\w+)", text)
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if line.startswith("@"):
            tag, *words = line.lower().split()
            tags[tag] = words[0] if words else ""
        elif line and line[0] not in "#%":
            if tags.get("@timestamps") == "true":
                raise InputError(
                    f"{source} has a time stamp on each value. Save it as CSV, with a row for "
                    "each step."
                )
            fields = line.split(":")
            channels = fields[len(attributes) :]
            ids.append(fields[0])
            if "true" in (tags.get("@classlabel"), tags.get("@targetlabel")):
                labels.append(channels.pop().strip())
            series.append(_case(channels, f"{source}, line {number}"))
            lines.append(number)
    name = "target" if tags.get("@targetlabel") == "true" else "class"
    beside, named = {name: labels} if labels else {}, attributes[:1] == ["string"]
    table = long_table(source, series, beside, lines, request, name, ids=ids if named else None)
    table.has_classes = tags.get("@classlabel") == "true"
    return table


def read_arff(source: str, text: str, request: Request) -> Table:
    """An ordinary table, unless one attribute holds each case's channels."""
    from scipy.io import arff

    head, mark, body = re.split(r"(?im)^(@data\s*?)$", text + "\n@data", maxsplit=1)
    body = body.removesuffix("\n@data")
    if not re.search(r"(?im)^@attribute\s.*\srelational\s*$", head):
        return _flat_arff(source, head, body, request)
    with reading_as("a readable ARFF file", source, "Use the archive's .ts file."):
        data, about = arff.loadarff(io.StringIO(head + mark + body))
        kinds = dict(zip(about.names(), about.types(), strict=True))
        nested = next(name for name, kind in kinds.items() if kind == "relational")
        series = [np.array(case.tolist(), float).T for case in data[nested]]
    beside = {name: data[name].astype(str).tolist() for name in kinds if name != nested}
    label, rows = next(reversed(beside), None), range(1, len(series) + 1)
    table = long_table(source, series, beside, rows, request, label, has_lines=False)
    table.has_classes = kinds.get(label) == "nominal"
    return table


def _flat_arff(source: str, head: str, body: str, request: Request) -> Table:
    """Read as CSV, since SciPy refuses string attributes and many patterns of dates."""
    declared = re.findall(r"""(?im)^\s*@attribute\s+(?:'(.*?)'|"(.*?)"|(\S+))\s+(\S)""", head)
    names = ["".join(parts[:3]) for parts in declared]
    lines = [line for line in map(str.strip, body.split("\n")) if line and line[0] != "%"]
    quote = '"' if '"' in body and "'" not in body else "'"
    rows = list(csv.reader(lines, quotechar=quote, skipinitialspace=True))
    wrong = next((k for k, row in enumerate(rows) if len(row) != len(names)), None)
    if wrong is not None or not rows:
        raise InputError(
            f"{source}, row {(wrong or 0) + 1}: a row needs a value for each of the {len(names)} "
            "attributes. Correct it, or save the data as CSV."
        )
    columns = dict(zip(names, np.array(rows).T, strict=True))
    table = array_table(columns, source, request)
    table.label_column = names[-1] if declared[-1][3] == "{" else None
    table.has_classes = bool(table.label_column)
    return table


def _case(channels: list[str], place: str) -> Array:
    try:
        return np.array([one.replace("?", "nan").split(",") for one in channels or "?"], float).T
    except ValueError as error:
        raise InputError(
            f"{place}: channels must be numbers, and all of one length ({error}). Correct it."
        ) from None
