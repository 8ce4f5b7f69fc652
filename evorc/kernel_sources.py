"""The source files that a kernel is made from: its module, and all that this imports."""

import ast
import functools
import hashlib
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any

import evorc


class Sources:
    """Raises `OSError` or `SyntaxError` if they cannot be read."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._files = _imported_files(function)
        digest = hashlib.sha256()
        for text in self._files.values():
            digest.update(hashlib.sha256(text).digest())
        self.digest = digest.hexdigest()
        # A module that was imported before its file changed still runs as it was.
        self.is_loaded = all(file.stat().st_ctime < evorc._IMPORTED_AT for file in self._files)

    def match_bytecode(self) -> bool:
        """Python keeps an old .pyc if an edit leaves the file's size and second as they were."""
        return all(_matches_bytecode(str(file), text) for file, text in self._files.items())


def source_file(function: Callable[..., Any]) -> Path:
    return Path(sys.modules[function.__module__].__file__ or "").absolute()


def _imported_files(function: Callable[..., Any]) -> dict[Path, bytes]:
    """Follows imports within evorc, and within the kernel's package or beside its lone module."""
    file = source_file(function)
    package = function.__globals__.get("__package__") or ""
    root = file.parents[len(package.split(".")) if package else 0]
    roots = {package.partition(".")[0]: root, "evorc": Path(evorc.__file__).absolute().parents[1]}
    found: dict[Path, bytes] = {}
    waiting = [(file, package)]
    while waiting:
        file, within = waiting.pop()
        if file in found:
            continue
        found[file] = file.read_bytes()
        for parts in _imports(found[file], within):
            folder = roots.get(parts[0], None if package else root)
            if folder is not None:
                waiting += _module_file(folder, parts)
    return found


@functools.cache
def _module_file(root: Path, parts: tuple[str, ...]) -> list[tuple[Path, str]]:
    """The file that defines a dotted name, if there is one, and its package."""
    for end in range(len(parts), 0, -1):
        stem = root.joinpath(*parts[:end])
        if (stem / "__init__.py").is_file():
            return [(stem / "__init__.py", ".".join(parts[:end]))]
        if stem.with_suffix(".py").is_file():
            return [(stem.with_suffix(".py"), ".".join(parts[: end - 1]))]
    return []


@functools.cache
def _imports(text: bytes, package: str) -> list[tuple[str, ...]]:
    """Each imported name, in full and split at its dots."""
    names: list[tuple[str, ...]] = []
    for node in _statements(_up_to_last_import(text)):
        if isinstance(node, ast.Import):
            for alias in node.names:
                parts = tuple(alias.name.split("."))
                names += [parts] if alias.asname else [parts[: k + 1] for k in range(len(parts))]
        elif isinstance(node, ast.ImportFrom):
            base = package.rsplit(".", node.level - 1)[0].split(".") if node.level else []
            base += node.module.split(".") if node.module else []
            names += [(*base, alias.name) for alias in node.names]
    return names


def _up_to_last_import(text: bytes) -> ast.Module:
    """Parsing the rest would take longer than loading the kernel."""
    last = max((word.end() for word in re.finditer(rb"\bimport\b", text)), default=0)
    if definition := re.compile(rb"\n(class |def |@)").search(text, last):
        with suppress(SyntaxError):  # it stood in a string
            return ast.parse(text[: definition.start()])
    return ast.parse(text)


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    for child in ast.iter_child_nodes(node):
        # Imports for annotations alone cannot reach a kernel.
        for_types = isinstance(child, ast.If) and getattr(child.test, "id", "") == "TYPE_CHECKING"
        if not (for_types or isinstance(child, ast.expr)):
            yield child
            yield from _statements(child)


@functools.cache
def _matches_bytecode(file: str, text: bytes) -> bool:
    loader = SourceFileLoader("module", file)
    return loader.get_code("module") == loader.source_to_code(text, file)
