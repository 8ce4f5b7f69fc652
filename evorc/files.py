"""Reading text as people save it, and writing files that are whole or absent."""

import codecs
import json
import os
import re
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from evorc import limits
from evorc.errors import InputError
from evorc.systems import is_windows, patiently

_DEEPEST = 30
_LONGEST_INTEGER_BITS = 14_000  # Python prints no more than 4300 digits
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: Path, limit: int) -> None:
    """Refuse anything but an ordinary file of at most `limit` bytes."""
    if not path.is_file():
        what = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{path} {what}. Check the path.")
    if path.stat().st_size > limit:
        raise InputError(f"{path} is larger than the limit of {limit >> 20} MiB. Use a part of it.")


def read_text(path: Path, limit: int) -> tuple[str, bool]:
    """The text with \\n line ends, and whether its encoding had to be guessed."""
    check_file(path, limit)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    binary = InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    return decode_text(raw, str(path), None, binary)


def decode_text(
    raw: bytes, path: str, encoding: str | None, binary: InputError
) -> tuple[str, bool]:
    """`read_text` for bytes in memory. Raises `binary` if they are no text."""
    known = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding)
    head = raw[:4096]
    if known is None and head.count(0) > len(head) // 4:
        known = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text, guessed = raw.decode(known or "utf-8"), False
    except LookupError:
        raise InputError(f'{path}: "{known}" is no encoding. Try "cp1252" or "utf-8".') from None
    except UnicodeDecodeError as error:
        if known and known != encoding and not raw.startswith(tuple(dict(_MARKS))):
            raise binary from None
        if known:
            raise InputError(
                f"{path}, byte {error.start}: this is not {known} text. Save it as UTF-8."
            ) from None
        text, guessed = raw.decode("cp1252", errors="surrogateescape"), True
    if "\0" in text:
        raise binary
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a"), guessed


def read_toml(path: Path) -> dict[str, Any]:
    text, guessed = read_text(path, limits.SETTINGS_BYTES)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = "Correct the TOML there."
        if re.search(r'"[^"\n]*\\', text):
            hint = "Write a Windows path with / or in 'single quotes'."
        elif re.search("[“”‘’\u00a0]", text):
            hint = "Replace typographic quotes and non-breaking spaces with plain ones."
        raise InputError(f"{path}: {error}. {hint}") from None
    except (RecursionError, ValueError) as error:
        raise _beyond_parsing(path, text, error) from None
    check_extent(table, str(path))
    values = json.dumps(table, default=str, ensure_ascii=False)
    if re.search("[\udc80-\udcff]", values):
        raise InputError(f"{path}: its code page is not known. Save it as UTF-8.")
    if guessed and not values.isascii():
        warnings.warn(
            f"{path} is not UTF-8, and was read as cp1252. Check its names.", stacklevel=2
        )
    return table


def read_json(path: Path) -> Any:
    text = read_text(path, limits.FILE_BYTES)[0]
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON: {error}. Correct or restore it.") from None
    except (RecursionError, ValueError) as error:
        raise _beyond_parsing(path, text, error) from None
    check_extent(content, str(path))
    return content


def check_extent(value: Any, source: str, keys: tuple[str, ...] = (), depth: int = 0) -> None:
    """Refuse nesting and integers that Python or NumPy would fail on, even to show them."""
    if isinstance(value, int) and value.bit_length() > _LONGEST_INTEGER_BITS:
        raise InputError(f"{source}: {_place(keys)} has too many digits. Give a smaller number.")
    if not isinstance(value, Mapping | list | tuple):
        return
    if depth >= _DEEPEST:
        raise InputError(
            f"{source}: {_place(keys)} is nested more than {_DEEPEST} deep. Remove some levels."
        )
    if isinstance(value, Mapping):
        for key, item in value.items():
            check_extent(item, source, (*keys, str(key)), depth + 1)
    else:
        for item in value:
            check_extent(item, source, keys, depth + 1)


def _place(keys: tuple[str, ...]) -> str:
    return ".".join(keys[:4])[:100] or "the value"


def _beyond_parsing(path: Path, text: str, error: Exception) -> InputError:
    if isinstance(error, RecursionError):
        return InputError(f"{path} is nested more than {_DEEPEST} deep. Remove some levels.")
    longest = max(re.finditer(r"[\d_]+", text), key=lambda digits: len(digits[0]))
    line = text.count("\n", 0, longest.start()) + 1
    return InputError(f"{path}, line {line}: a number has too many digits. Give a smaller one.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        patiently(lambda: temporary.replace(path))
    except OSError as error:
        reason = error.strerror
        if is_windows() and isinstance(error, PermissionError):
            reason = f"{reason}. If another program has it open, close it there"
        raise OSError(error.errno, reason, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=1, allow_nan=False) + "\n")


def uncopied(name: str) -> str:
    """A data file's own name, from that of its numbered copy in a run directory."""
    return re.sub(r"^(data/)?(test_file-)?\d+-", "", name)
