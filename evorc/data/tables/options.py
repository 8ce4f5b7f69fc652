"""Settings that say how to read a data file, where the file does not."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal

from pydantic import Field

from evorc.data.tables.numbers import without_unit
from evorc.settings import Settings

#: A column's name, or its position counted from 1.
Column = str | Annotated[int, Field(ge=1)]
Several = Annotated[list[Column], Field(min_length=1)]


class ReadOptions(Settings):
    encoding: str | None = Field(
        None, description='a text encoding, as "cp1252"; default: detected'
    )
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = Field(
        None, description='what parts the columns, " " for white space; default: detected'
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="the decimal mark; default: detected"
    )
    header: bool | Annotated[int, Field(ge=1)] | None = Field(
        None, description="the line of the column names, true for the first, or false for none"
    )
    skip: list[int] | None = Field(None, description="lines to leave out, such as units or totals")
    sheet: str | None = Field(None, description="a workbook's sheet, or a file in a zip archive")
    layout: Literal["columns", "rows"] | None = Field(
        None, description='"rows" if each row is a whole series; default: detected'
    )
    newest_first: bool | None = Field(None, description="true reads the rows from the bottom up")
    missing: Literal["refuse", "interpolate", "previous"] | float = Field(
        "refuse", description="gaps: refuse, interpolate, previous, or a number to put in"
    )
    missing_codes: list[float | str] | float | str | None = Field(
        None, description="values that mark a gap, as [-999]; [] if there are none"
    )
    trim: bool | None = Field(
        None, description="whole sequences: drop empty ends; default: unless gaps are filled"
    )
    time: Literal[False] | Column | Several | None = Field(
        None,
        description="the column or columns of time stamps, or false for none; default: detected",
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="how to read 01/02/03: dmy, mdy or ymd; default: detected"
    )
    sort: bool | None = Field(None, description="true sorts the rows by time; false keeps them")
    merge: Literal["mean", "sum", "first", "last", False] | None = Field(
        None, description="rows with one time stamp: mean, sum, first, last; false keeps them"
    )
    grid: bool | Annotated[float, Field(gt=0)] | str | None = Field(
        None, description='true, or a step such as "1h", makes holes in time gaps; false does not'
    )


@dataclass(frozen=True)
class Request:
    """What is asked of a reader."""

    #: The columns that will be used. They help to find the header.
    columns: Sequence[Column] = ()
    options: ReadOptions = field(default_factory=ReadOptions)
    #: What a model's training data showed. It decides where a short file cannot.
    habits: dict[str, Any] = field(default_factory=dict)
    #: Read by the rules that runs of format 1 were made with.
    format_1: bool = False
    #: Read by the rules of format 2, which misread some time stamps and some kinds of file.
    format_2: bool = False

    @property
    def time_as_format_2(self) -> bool:
        """Also for a model from then, whose spacing and states go by the stamps as read then."""
        return self.format_2 or ("spacing" in self.habits and "stamps" not in self.habits)

    def changed(self, **options: Any) -> "Request":
        return replace(self, options=self.options.model_copy(update=options))

    def bare(self, cell: str) -> str:
        return cell if self.format_1 else without_unit(cell)[0]


def listed(value: Any) -> list[Any]:
    return [] if value is None else value if isinstance(value, list) else [value]
