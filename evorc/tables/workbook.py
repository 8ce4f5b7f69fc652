"""Excel workbooks."""

import io
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from evorc.errors import InputError, suggestion
from evorc.tables.layout import Row, find_layout, head_of, make_table
from evorc.tables.options import ReadOptions
from evorc.tables.table import Table


def read_workbook(path: Path, wanted: Sequence[str], options: ReadOptions, setting: str) -> Table:
    book = _open(path)
    sheets = [sheet.title for sheet in book.worksheets]
    book.close()
    if options.sheet is not None and options.sheet not in sheets:
        raise InputError(
            f'{path} has no sheet "{options.sheet}". {suggestion(options.sheet, sheets)}'
        )
    heads = {
        sheet: head
        for sheet in sheets
        if options.sheet in (None, sheet) and (head := head_of(_rows(path, sheet), options))
    }
    layouts = {sheet: find_layout(head, wanted, options) for sheet, head in heads.items()}
    fitting = [sheet for sheet, layout in layouts.items() if layout.named] or list(layouts)
    if not fitting:
        raise InputError(f"{path} is empty. Save the data again.")
    if len(fitting) > 1:
        raise InputError(
            f"{path} has data on the sheets {', '.join(fitting)}. Set {setting.format('sheet')}."
        )
    sheet = fitting[0]
    rows = partial(_rows, path, sheet)
    return make_table(str(path), rows, heads[sheet], layouts[sheet], options, setting)


def _open(path: Path) -> Any:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which are not read
            # From memory, because openpyxl judges a path by its extension.
            return openpyxl.load_workbook(
                io.BytesIO(path.read_bytes()), read_only=True, data_only=True
            )
    except Exception as error:  # a damaged archive fails in many ways
        raise _damaged(path, error) from None


def _rows(path: Path, name: str) -> Iterator[Row]:
    sheet = _open(path)[name]
    sheet.reset_dimensions()  # some writers state a wrong size, which would cut the data short
    width = 0
    try:
        for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            cells = [_text(value) for value in values]
            if "".join(cells).strip():
                # Empty cells at the end of a row are not stored.
                width = max(width, len(cells))
                yield line, cells + [""] * (width - len(cells))
    except Exception as error:
        raise _damaged(path, error) from None


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # exact, and never mistaken for grouped thousands
    return "" if value is None else str(value)


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is not a readable workbook ({error}). Save it again as xlsx or CSV.")
