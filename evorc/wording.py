"""Numbers in sentences and in columns."""

import math
from collections.abc import Callable, Iterable
from typing import Any

Format = Callable[[float], str]
_MOST_DECIMALS, _MOST_DIGITS = 7, 9


def counted(number: int, one: str, many: str | None = None) -> str:
    """As "1 test" and "1,200 tests". Give `many` if it is not `one` with an s: "rows are"."""
    return f"{number:,} {agreeing(number, one, many)}"


def agreeing(number: int, one: str, many: str | None = None) -> str:
    """The words that go with `number`, without it."""
    return one if number == 1 else many or f"{one}s"


def same_digits(
    column: Iterable[float], digits: int = 4, exact: bool = True, mantissa: int = 3
) -> Format:
    """One format for a column: `digits` of its largest number, and at least two of its smallest.

    If the numbers are `exact`, zeros that all of them would end in are left off. A column too
    wide for plain decimals gets exponents, and `mantissa` digits.
    """
    sizes = [abs(float(value)) for value in column if value and math.isfinite(value)]
    powers = [math.floor(math.log10(size)) for size in sizes] or [0]
    decimals = max(0, digits - 1 - max(powers), 1 - min(powers))
    while exact and decimals and all(round(size, decimals - 1) == size for size in sizes):
        decimals -= 1
    fits = decimals <= _MOST_DECIMALS and max(powers) + decimals < _MOST_DIGITS
    form = f"z.{decimals}f" if fits else f"z.{mantissa - 1}e"
    return lambda value: "–" if math.isnan(value) else format(value, form)


def beyond_rounding(gap: Any, size: Any) -> Any:
    """A deviation or difference of numbers of this `size`; 0 if it is their rounding alone."""
    return gap and gap * (abs(gap) > 1e-12 * abs(size))


def as_column(cells: Iterable[Any], digits: int = 4) -> list[str]:
    """As text, with one number of digits for its floats."""
    cells = list(cells)
    shown = same_digits((cell for cell in cells if isinstance(cell, float)), digits)
    return [
        shown(one) if isinstance(one, float) else "–" if one is None else str(one) for one in cells
    ]
