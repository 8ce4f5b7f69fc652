"""Excel workbooks."""

import io
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

from evorc.data.tables.body import make_table
from evorc.data.tables.header import find_header
from evorc.data.tables.options import Request
from evorc.data.tables.rows import Row, head_of, is_blank
from evorc.data.tables.source import Source, reading_as
from evorc.data.tables.table import Table
from evorc.errors import InputError, remedy, suggestion

_SAVE_AGAIN = "Save it again as xlsx or CSV."


def read_workbook(source: Source, request: Request) -> Table:
    options = (request.changed(sheet=None) if source.chosen else request).options
    book = _open(source)
    sheets = [sheet.title for sheet in book.worksheets]
    book.close()
    if options.sheet is not None and options.sheet not in sheets:
        raise InputError(
            f'{source} has no sheet "{options.sheet}". {suggestion(options.sheet, sheets)}'
        )
    heads = {
        sheet: head
        for sheet in sheets
        if options.sheet in (None, sheet) and (head := head_of(_rows(source, sheet), options))
    }
    headers = {sheet: find_header(head, request) for sheet, head in heads.items()}
    fitting = [sheet for sheet, header in headers.items() if header.named] or list(headers)
    if not fitting:
        raise InputError(f"{source} is empty. Save the data again.")
    if request.habits.get("sheet") in fitting:
        fitting = [request.habits["sheet"]]
    if len(fitting) > 1:
        choosing = "unpack the workbook" if source.chosen else remedy(sheet=fitting[0])
        raise InputError(
            f"{source} has data on the sheets {', '.join(fitting)}. To choose the first, "
            f"{choosing}."
        )
    sheet = fitting[0]
    rows = partial(_rows, source, sheet)
    return make_table(str(source), rows, heads[sheet], headers[sheet], request)


def _open(source: Source) -> Any:
    import openpyxl

    with reading_as("a readable workbook", source, _SAVE_AGAIN), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which are not read
        # From memory, because openpyxl judges a path by its extension.
        return openpyxl.load_workbook(io.BytesIO(source.read()), read_only=True, data_only=True)


def _rows(source: Source, name: str) -> Iterator[Row]:
    sheet = _open(source)[name]
    sheet.reset_dimensions()  # some writers state a wrong size, which would cut the data short
    width = 0
    with reading_as("a readable workbook", source, _SAVE_AGAIN):
        for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            cells = [_text(value) for value in values]
            # Empty cells at the end of a row are not stored.
            width = width if is_blank(cells) else max(width, len(cells))
            yield line, cells + [""] * (width - len(cells))


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # exact, and never mistaken for grouped thousands
    return "" if value is None else str(value)
