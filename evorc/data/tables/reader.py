"""Open any source of data as a `Table`."""

import re
from pathlib import Path
from typing import Any

from evorc.data.tables.matlab import read_matlab
from evorc.data.tables.numeric import frame_table, read_numpy
from evorc.data.tables.options import Request
from evorc.data.tables.parquet import read_parquet
from evorc.data.tables.source import Source, unknown_format, unpacked
from evorc.data.tables.table import Table
from evorc.data.tables.text import read_delimited
from evorc.data.tables.ucr import read_arff, read_ts
from evorc.data.tables.workbook import read_workbook
from evorc.errors import InputError
from evorc.files import decode_text

_BINARY = {
    "workbook": read_workbook,
    "numpy": read_numpy,
    "matlab": read_matlab,
    "parquet": read_parquet,
}
_OF_THE_FILE = {"sheet", "delimiter", "encoding"}
_OCTAVE = r"(?m)^[#%] name: .*\n[#%] type: "
_MARKUP = {
    r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:|\s*\[\s*(\[\s*)?-?\d[^\n]*,': "a JSON file",
    r"\s*<(\?xml|!doctype|html)": "an XML or HTML file",
}


def open_table(data: Any, request: Request) -> Table:
    """`data` is a path, an array or a DataFrame."""
    if not isinstance(data, str | Path):
        return frame_table(data, "the data", request)
    source = unpacked(Path(data), request)
    table = _BINARY.get(source.format, _read_text)(source, request)
    # They are about this file, so they only decide where a later one is unclear too.
    table.habits |= request.options.model_dump(include=_OF_THE_FILE, exclude_none=True)
    return table


def several(data: Any) -> list[Any]:
    """A list of paths, tables or arrays is several sources; a list of numbers is one."""
    if isinstance(data, list | tuple) and all(
        isinstance(one, str | Path) or getattr(one, "ndim", 0) for one in data
    ):
        return list(data)
    return [] if data is None else [data]


def _labview_table(text: str) -> str:
    """Blank the lines above the names, and the header that each later segment may repeat."""
    above, names, rows = text.partition("\nX_Value")
    rows = re.sub(r"\n([A-Za-z*].*|[\t,]+(?=\n))", "\n", rows)
    return "\n" * above.count("\n") + names + rows if names else text


def _read_text(source: Source, request: Request) -> Table:
    binary = unknown_format(source.name, "not a text file, and its format is unknown")
    text, guessed = decode_text(source.read(), source.name, request.options.encoding, binary)
    if guessed and "encoding" in request.habits:
        text, guessed = decode_text(source.read(), source.name, request.habits["encoding"], binary)
    start = text[: 1 << 20]
    if not request.format_1:
        if re.search(
            r"(?im)^@(problemname|classlabel|targetlabel|timestamps|frequency|equallength)\s", start
        ):
            return read_ts(source.name, text, request)
        if re.search(r"(?im)^@relation\s", start):
            return read_arff(source.name, text, request)
        octave = not request.format_2 and re.search(_OCTAVE, start)
        if octave and len(re.findall(_OCTAVE, text)) > 1:
            raise InputError(
                f"{source} holds several variables in Octave's text format. In Octave, load it and "
                "run save('-v7', 'data.mat')."
            )
        if start.startswith("LabVIEW Measurement") and not request.format_2:
            text = _labview_table(text)
        for pattern, what in _MARKUP.items():
            if re.match(pattern, start, re.I):
                raise unknown_format(source.name, what)
    return read_delimited(source.name, text, request, guessed)
