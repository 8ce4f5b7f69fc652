"""Nested values with arrays, as a NumPy archive without pickles. docs/formats.md describes it."""

import json
import pkgutil
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from evorc import limits, plugins
from evorc.data.tables.source import Source, members
from evorc.errors import InputError
from evorc.files import check_file, replacing
from evorc.readouts.base import Readout
from evorc.reservoirs.base import Reservoir

FORMAT = 3
#: By name, so that a model imports only the parts that it has.
_CLASSES = {
    "delay-network": "evorc.reservoirs.network:DelayNetwork",
    "delay-node": "evorc.reservoirs.node:DelayNode",
    "closed-loop": "evorc.reservoirs.closed_loop:ClosedLoop",
    "state-feedback": "evorc.reservoirs.state_feedback:StateFeedbackNetwork",
    "tapped": "evorc.reservoirs.tapped:Tapped",
    "windowed": "evorc.reservoirs.windowed:Windowed",
    "noisy": "evorc.reservoirs.noisy:Noisy",
    "pooled": "evorc.reservoirs.pooled:Pooled",
    "rig": "evorc.reservoirs.rig:Rig",
    "linear": "evorc.readouts.base:LinearReadout",
    "polynomial": "evorc.readouts.polynomial:PolynomialReadout",
    "steps": "evorc.readouts.steps:StepReadout",
    "switched": "evorc.readouts.base:SwitchedReadout",
}
_NAMES = {reference: name for name, reference in _CLASSES.items()}
_NAMES["evorc.readouts.left_out:LeftOutReadout"] = "linear"


class Refused(InputError):
    """A file that is sound, but cannot be used here."""


def encode(value: Any, arrays: dict[str, Any]) -> Any:
    """`value` for JSON, with its arrays moved into `arrays`."""
    if isinstance(value, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = value
        return {"$array": name}
    if isinstance(value, Reservoir | Readout):
        reference = f"{type(value).__module__}:{type(value).__qualname__}"
        name = _NAMES.get(reference, reference)
        return {"$class": name, "arguments": encode(value.arguments(), arrays)}
    if isinstance(value, dict):
        return {key: encode(item, arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def save(path: Path, kind: str, content: dict[str, Any]) -> None:
    arrays: dict[str, Any] = {}
    header = json.dumps({"kind": kind, "format": FORMAT, "content": encode(content, arrays)})
    arrays["header"] = np.frombuffer(header.encode(), np.uint8)
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, **arrays)


def load(path: Path, kind: str, make: Callable[..., Any], allow_code: bool = False) -> Any:
    """`make(**content)` for a file that `save` wrote as this `kind`."""

    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return [decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        if "$array" in value:
            return archive[value["$array"]]
        if "$class" in value:
            return _class(value["$class"], path, allow_code)(**decode(value["arguments"]))
        return {key: decode(item) for key, item in value.items()}

    check_file(path, limits.FILE_BYTES)
    foreign = Refused(f"{path} is not an {kind} file. Give one that evorc wrote.")
    if not zipfile.is_zipfile(path) or "header.npy" not in members(Source(str(path), path, "")):
        raise foreign
    try:
        with np.load(path, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["kind"] != kind:
                raise foreign
            if header["format"] > FORMAT:
                raise Refused(
                    f"{path} has format {header['format']}, which is newer than the format "
                    f"{FORMAT} of this evorc. Upgrade evorc."
                )
            return make(**decode(header["content"]))
    except (
        ValueError,
        LookupError,
        TypeError,
        ArithmeticError,
        AttributeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        if isinstance(error, Refused):
            raise
        raise InputError(f"{path} is damaged: {error} Write it again.") from None


def _class(name: str, path: Path, allow_code: bool) -> Any:
    if not plugins.is_plugin(name):
        return pkgutil.resolve_name(_CLASSES[name])
    if not allow_code:
        raise Refused(
            f"{path} needs the code {name}. If you trust the file, put that module beside it and "
            "pass --allow-code, or allow_code=True."
        )
    try:
        found = plugins.load(name, path.parent, str(path))
    except InputError as error:
        raise Refused(str(error)) from error
    if not (isinstance(found, type) and issubclass(found, Reservoir | Readout)):
        raise Refused(f"{path}: {name} is no reservoir or readout. Export the model again.")
    return found
