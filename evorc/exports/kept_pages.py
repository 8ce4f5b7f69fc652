"""A run's finished page, kept in the user's cache. A fault of that only costs the time to draw.

Finding one imports nothing that simulates or draws.
"""

import hashlib
import json
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import matplotlib

import evorc
from evorc.errors import InputError, either
from evorc.files import replacing, write_text
from evorc.search.run import Run, load_run
from evorc.systems import is_windows

#: Among a kept page's texts. The others are files of its figures, in base 64.
PAGE = "page"
#: Such as for a user without a home.
NO_CACHE = (ImportError, OSError, RuntimeError)
_SIGNATURE = b'<meta name="generator" content="evorc">'
_MOST_BYTES = 200 << 20
_RUN_FILES = ("*.json", "*.npz", "*.model", "generations/*.json", "data/**/*")
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "matplotlib", "jinja2")


def refuse_foreign(out: Path) -> None:
    if out.exists() and (not out.is_file() or _SIGNATURE not in out.read_bytes()[:1000]):
        raise InputError(f"{out} exists and is no evorc report. Choose another name.")


def write_if_kept(run: Run, out: Path, hardware: bool) -> bool:
    if texts := KeptPage(run, hardware).read():
        refuse_foreign(out)
        write_text(out, texts[PAGE])
    return bool(texts)


class Kept:
    """Texts about a run, in a file for each path and `kind`. Its seal fits only the same `key`."""

    def __init__(self, run: Run, kind: str, key: tuple[Any, ...]) -> None:
        name = hashlib.sha256(os.fsencode(run.path.resolve())).hexdigest()[:32]
        self._file, self._key = _folder() / f"{name}.{kind}", ascii(key).encode()

    def read(self) -> dict[str, str] | None:
        with suppress(OSError):
            seal, _, body = self._file.read_bytes().partition(b"\n")
            return json.loads(body) if seal == self._seal(body) else None
        return None

    def write(self, texts: dict[str, str]) -> None:
        with suppress(OSError):
            body = json.dumps(texts).encode()
            self._file.parent.mkdir(0o700, parents=True, exist_ok=True)
            with replacing(self._file) as temporary:
                temporary.touch(0o600)  # it shows the data, and the folder may be older
                temporary.write_bytes(self._seal(body) + b"\n" + body)
            _remove_oldest(self._file.parent)

    def _seal(self, body: bytes) -> bytes:
        return hashlib.sha256(self._key + body).hexdigest().encode()


class KeptPage:
    """It is found again only if nothing that the page shows has changed.

    A user's code may depend on anything, so the page of a run that names some is never kept.
    """

    def __init__(self, run: Run, hardware: bool = False) -> None:
        self._run, self._kept = run, None
        with suppress(InputError, *NO_CACHE):
            if not run.names_code and (program := this_program()) and _has_todays_data(run):
                self._on_disk = _on_disk(run)
                self._kept = Kept(run, "page", (program, self._on_disk, _in_memory(run), hardware))

    def read(self) -> dict[str, str] | None:
        return self._kept.read() if self._kept else None

    def write(self, texts: dict[str, str]) -> None:
        with suppress(OSError):
            if self._kept and _on_disk(self._run) == self._on_disk:
                self._kept.write(texts)


def _folder() -> Path:
    if chosen := os.environ.get("EVORC_CACHE_DIR"):
        return Path(chosen, "reports")
    usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
    base = os.environ.get("LOCALAPPDATA" if is_windows() else "XDG_CACHE_HOME")
    return Path(base or Path.home() / usual, "evorc", "reports")


def this_program() -> tuple[Any, ...] | None:
    """None if a source has changed since it may have been imported."""
    package = Path(evorc.__file__).parent
    sources = [*package.rglob("*.py"), *package.rglob("*.html")]
    if any(file.stat().st_ctime >= evorc._IMPORTED_AT for file in sources):
        return None
    versions = [
        getattr(sys.modules.get(name), "__version__", None) or metadata.version(name)
        for name in _LIBRARIES
    ]
    look = [item for item in dict.items(matplotlib.rcParams) if "backend" not in item[0]]
    return _digest(package, sources), sys.version, versions, look


def _on_disk(run: Run) -> str:
    return _digest(run.path, (file for names in _RUN_FILES for file in run.path.glob(names)))


def _in_memory(run: Run) -> tuple[Any, ...]:
    """An open run may be older than its files, or have worked out a champion of its own."""
    records = [one and one.model_dump_json() for one in (run.manifest, run.stored_champion)]
    return records, run.logged, run.damaged, run.phase, str(run.path), either("shell", "python")


def _has_todays_data(run: Run) -> bool:
    """A run keeps the data that it read when its study was first used."""

    def data(run: Run) -> str:
        return repr((run.study.task.digest(), run.study.columns, list(run.study.sample.data.names)))

    return "study" not in vars(run) or data(run) == data(load_run(run.path))


def _digest(root: Path, files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for file in sorted(filter(Path.is_file, files)):
        with file.open("rb") as content:
            digest.update(os.fsencode(file.relative_to(root)))
            digest.update(hashlib.file_digest(content, "sha256").digest())
    return digest.hexdigest()


def _remove_oldest(folder: Path) -> None:
    """Also what killed writers have left."""
    files = {
        file: file.stat() for file in folder.iterdir() if {".page", ".summary"} & {*file.suffixes}
    }
    total = 0
    for file in sorted(files, key=lambda file: -files[file].st_mtime):
        if (total := total + files[file].st_size) > _MOST_BYTES:
            file.unlink(missing_ok=True)
