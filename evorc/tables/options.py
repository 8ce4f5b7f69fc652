"""Settings that say how to read a data file, where the file does not."""

from typing import Annotated, Literal

from pydantic import Field

from evorc.settings import Settings

#: A column's name, or its position counted from 1.
Column = str | Annotated[int, Field(ge=1)]


class ReadOptions(Settings):
    encoding: str | None = Field(None, description='such as "cp1252"; default: detected')
    delimiter: Annotated[str, Field(min_length=1, max_length=1)] | None = Field(
        None, description='" " for any white space; default: detected'
    )
    decimal: Literal[".", ","] | None = Field(None, description="default: detected")
    header: bool | Annotated[int, Field(ge=1)] | None = Field(
        None, description="the line of the column names, true for the first, or false for none"
    )
    skip: list[int] | None = Field(None, description="lines to leave out, such as units or totals")
    sheet: str | None = Field(None, description="of a workbook")
    newest_first: bool | None = Field(None, description="true reads the rows from the bottom up")
    missing: Literal["refuse", "interpolate", "previous"] | float = Field(
        "refuse", description="or interpolate, previous, or a number to put in"
    )
