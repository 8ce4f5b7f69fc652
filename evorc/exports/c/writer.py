"""Fills templates, and keeps count of the memory and the arithmetic that they declare."""

from collections import Counter
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from numpy.typing import ArrayLike

from evorc.errors import InputError, option
from evorc.exports.c import text

PRECISIONS: dict[str, type[np.floating]] = {"double": np.float64, "single": np.float32}
#: In a part's template, it divides the state, which goes into the header, from the code.
_DIVIDER = "\n-----\n"
_INTEGERS = {"unsigned char": 1, "unsigned short": 2, "long": 4}


class Part(NamedTuple):
    """Its state is the type `name`, and its tables and functions begin with that."""

    name: str
    state: str
    code: str


class Writer:
    def __init__(self, name: str, precision: str) -> None:
        self.name, self.precision, self.real = name, precision, PRECISIONS[precision]
        self.parts: list[Part] = []
        #: Bytes of "constants", "state" and "stack", with a long of four; "products"; "calls".
        self.costs: Counter[str] = Counter()
        self._kinds: Counter[str] = Counter()

    def part(self, kind: str, products: int = 0, calls: int = 0, **values: Any) -> str:
        """Add a part that needs so many multiplications and calls to math.h, and give its name."""
        self._kinds[kind] += 1
        name = f"{self.name}_{kind}{self._kinds[kind]}"
        state, _, code = self.filled(f"{kind}.c", name, **values).rpartition(_DIVIDER)
        self.parts.append(Part(name, state.strip(), code.strip()))
        self.costs.update(products=int(products), calls=int(calls))
        return name

    def filled(self, template: str, own: str, **values: Any) -> str:
        real, width = f"{self.name}_real", np.dtype(self.real).itemsize

        def table(label: str, array: ArrayLike) -> str:
            flat = np.ravel(array)
            flat = flat if flat.size else np.zeros(1, flat.dtype)  # C has no empty arrays
            if flat.dtype.kind == "f":
                kind, size, items = real, width, map(text.number, self._rounded(flat))
            else:
                kind = list(_INTEGERS)[int(np.searchsorted([2**8, 2**16], flat.max(), "right"))]
                size, items = _INTEGERS[kind], map(str, flat.astype(int))
            self.costs["constants"] += size * flat.size
            return f"static const {kind} {own}_{label}[{flat.size}] = {text.initializer(items)};"

        def reals(label: str, count: int, where: str) -> str:
            self.costs[where] += width * max(int(count), 1)
            return f"{real} {label}[{max(count, 1)}];"

        def counter(label: str, count: int | None = None) -> str:
            self.costs["state"] += 4 * int(count or 1)
            return f"long {label}[{count}];" if count else f"long {label};"

        helpers = {
            "table": table,
            "field": lambda label, count: reals(label, count, "state"),
            "local": lambda label, count: reals(label, count, "stack"),
            "counter": counter,
            "number": lambda value: text.number(self._rounded(value)[()]),
            "quoted": text.quoted,
            "shown": text.shown,
        }
        names = {"name": self.name, "NAME": self.name.upper(), "own": own, "real": real}
        names["f"] = "f" * (self.real is np.float32)  # as in tanhf
        return _templates().get_template(f"{template}.jinja").render(helpers | names | values)

    def limits(self, bounds: ArrayLike) -> Any:
        """Bounds past the largest number are as good as that."""
        largest = float(np.finfo(self.real).max)
        return np.clip(np.asarray(bounds, float), -largest, largest)

    def _rounded(self, values: ArrayLike) -> Any:
        with np.errstate(over="ignore"):
            rounded = np.asarray(values).astype(self.real)
        if np.isinf(rounded).any():
            raise InputError(
                "The model has a number too large for single precision. "
                f"Leave {option('precision')} out, or give the data in a larger unit."
            )
        return rounded


@cache
def _templates() -> Environment:
    return Environment(
        loader=PackageLoader("evorc.exports.c"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
