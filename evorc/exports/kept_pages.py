"""A run's finished page, kept in the user's cache. A fault of that only costs the time to draw."""

import hashlib
import json
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import matplotlib

import evorc
from evorc.errors import InputError, either
from evorc.files import replacing
from evorc.search.run import Run
from evorc.systems import is_windows

_MOST_BYTES = 200 << 20
_RUN_FILES = ("*.json", "*.npz", "*.model", "generations/*.json", "data/**/*")
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "matplotlib", "jinja2")


class KeptPage:
    """One file for each run's path. Its seal fits only if nothing that the page shows has changed.

    A user's code may depend on anything, so the page of a run that names some is never kept.
    """

    def __init__(self, run: Run, *options: Any) -> None:
        self._run, self._key = run, b""
        with suppress(InputError, OSError, RuntimeError):  # such as a user without a home
            if not run.names_code and (program := _program()):
                name = hashlib.sha256(os.fsencode(run.path.resolve())).hexdigest()[:32]
                self._file, self._on_disk = _folder() / f"{name}.page", _on_disk(run)
                self._key = ascii((program, self._on_disk, _in_memory(run), options)).encode()

    def read(self) -> dict[str, str] | None:
        with suppress(OSError):
            if self._key:
                seal, _, body = self._file.read_bytes().partition(b"\n")
                return json.loads(body) if seal == self._seal(body) else None
        return None

    def write(self, texts: dict[str, str]) -> None:
        with suppress(OSError):
            if self._key and _on_disk(self._run) == self._on_disk:
                body = json.dumps(texts).encode()
                self._file.parent.mkdir(0o700, parents=True, exist_ok=True)
                with replacing(self._file) as temporary:
                    temporary.write_bytes(self._seal(body) + b"\n" + body)
                _remove_oldest(self._file.parent)

    def _seal(self, body: bytes) -> bytes:
        return hashlib.sha256(self._key + body).hexdigest().encode()


def _folder() -> Path:
    if chosen := os.environ.get("EVORC_CACHE_DIR"):
        return Path(chosen, "reports")
    usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
    base = os.environ.get("LOCALAPPDATA" if is_windows() else "XDG_CACHE_HOME")
    return Path(base or Path.home() / usual, "evorc", "reports")


def _program() -> tuple[Any, ...] | None:
    """None if a source has changed since it may have been imported."""
    package = Path(evorc.__file__).parent
    sources = [*package.rglob("*.py"), *package.rglob("*.html")]
    if any(file.stat().st_ctime >= evorc._IMPORTED_AT for file in sources):
        return None
    versions = [getattr(sys.modules.get(name), "__version__", None) for name in _LIBRARIES]
    look = [item for item in dict.items(matplotlib.rcParams) if item[0] != "backend"]
    return _digest(package, sources), sys.version, versions, look


def _on_disk(run: Run) -> str:
    return _digest(run.path, (file for names in _RUN_FILES for file in run.path.glob(names)))


def _in_memory(run: Run) -> tuple[Any, ...]:
    """An open run may be older than its files, or have worked out a champion of its own."""
    records = [one and one.model_dump_json() for one in (run.manifest, run.stored_champion)]
    study, wording = run.study, (str(run.path), either("shell", "python"))
    data = study.task.digest(), study.columns, list(study.sample.data.names)
    return records, run.logged, run.damaged, run.phase, data, wording


def _digest(root: Path, files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for file in sorted(filter(Path.is_file, files)):
        with file.open("rb") as content:
            digest.update(os.fsencode(file.relative_to(root)))
            digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


def _remove_oldest(folder: Path) -> None:
    """Also what killed writers have left."""
    files = {file: file.stat() for file in folder.iterdir() if ".page" in file.suffixes}
    total = 0
    for file in sorted(files, key=lambda file: -files[file].st_mtime):
        if (total := total + files[file].st_size) > _MOST_BYTES:
            file.unlink(missing_ok=True)
