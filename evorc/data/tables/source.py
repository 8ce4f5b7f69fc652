"""A data file's bytes, taken out of any packing, and the format that they are in."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from evorc import limits
from evorc.data.tables.options import Request
from evorc.errors import InputError, remedy, suggestion
from evorc.files import check_file

_MOST_LAYERS = 3
_COMPRESSIONS: dict[str, Callable[..., Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
}
_MAGIC = {
    b"\x1f\x8b": "gzip",
    **{b"BZh%d1AY" % level: "bzip2" for level in range(1, 10)},
    b"\xfd7zXZ": "xz",
    b"PK\x03\x04": "zip",
    b"\x93NUMPY": "numpy",
    b"MATLAB ": "matlab",
    b"PAR1\x15": "parquet",
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    b"\x89HDF": "an HDF5 file",
    b"CDF\x01": "a netCDF file",
    b"CDF\x02": "a netCDF file",
    b"ARROW1": "an Arrow or Feather file",
    b"SQLite format": "an SQLite database",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
    b"TDSm": "a TDMS file",
    b"RIFF": "a sound or video file",
    b"%PDF-": "a PDF document",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"RDX3\n": "an R data file",
    b"X\n\x00\x00": "an R data file",
    b"version https://git-lfs": "a Git LFS pointer, which only stands for the data",
}


@dataclass(frozen=True)
class Source:
    name: str
    content: Path | bytes
    suffix: str
    chosen: bool = False  # from an archive, which took the option `sheet`

    def __str__(self) -> str:
        return self.name

    def open(self) -> IO[bytes]:
        return (
            io.BytesIO(self.content) if isinstance(self.content, bytes) else self.content.open("rb")
        )

    def read(self, size: int = -1) -> bytes:
        try:
            with self.open() as file:
                return file.read(size)
        except OSError as error:
            raise InputError(f"{self} cannot be read: {error.strerror}.") from None

    @property
    def format(self) -> str:
        """By content, since extensions come in any case, or are wrong."""
        start = self.read(512)
        foreign = [what for magic, what in _FOREIGN.items() if start.startswith(magic)]
        foreign += ["a tar archive"] * (start[257:262] == b"ustar")
        if foreign:
            raise unknown_format(self.name, foreign[0])
        found = next((name for magic, name in _MAGIC.items() if start.startswith(magic)), "text")
        if found == "zip":
            names = members(self)
            if "content.xml" in names:
                raise unknown_format(self.name, "an OpenDocument file")
            if "[Content_Types].xml" in names:
                return "workbook"
            return "numpy" if all(name.endswith(".npy") for name in names) else "zip"
        # MATLAB's oldest format has no mark of its own.
        return "matlab" if found == "text" and self.suffix == ".mat" and 0 in start else found


def unknown_format(name: str, what: str) -> InputError:
    return InputError(
        f"{name} is {what}. evorc reads delimited text, xlsx, npy, npz, mat, Parquet, ts and arff, "
        "also inside gzip or zip. Save the data as one of those."
    )


def check_size(size: int, source: Source) -> None:
    if size > limits.FILE_BYTES:
        most = limits.FILE_BYTES >> 20
        raise InputError(
            f"{source} unpacks to more than the limit of {most} MiB. Use a part of it."
        )


@contextmanager
def reading_as(what: str, source: object, advice: str = "Save or copy it again.") -> Iterator[None]:
    """For another library's reader, which fails in many ways if a file is damaged."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{source} is not {what} ({error}). {advice}") from None


def unpacked(path: Path, request: Request) -> Source:
    check_file(path, limits.FILE_BYTES)
    source = Source(str(path), path, path.suffix.lower())
    for _ in range(_MOST_LAYERS):
        packing = source.format
        with reading_as(f"a readable {packing} archive", source):
            if packing == "zip":
                source = _member(source, request)
            elif packing in _COMPRESSIONS:
                with source.open() as packed, _COMPRESSIONS[packing](packed) as file:
                    inner = PurePosixPath(PurePosixPath(source.name).stem).suffix
                    source = Source(source.name, _within_limit(file, source), inner.lower())
            else:
                return source
    raise InputError(f"{path} is packed several times over. Unpack it.")


def members(source: Source) -> dict[str, int]:
    """The names and sizes in a zip archive, if it is sound and unpacks within the limit."""
    try:
        with source.open() as file, zipfile.ZipFile(file) as archive:
            entries = archive.infolist()
    except zipfile.BadZipFile:
        raise InputError(f"{source} is damaged or cut short. Save or copy it again.") from None
    check_size(sum(entry.file_size for entry in entries), source)
    return {entry.filename: entry.file_size for entry in entries}


def _member(source: Source, request: Request) -> Source:
    files = [
        name
        for name in members(source)
        if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")
    ]
    notes = ("readme", "license", "licence", "citation")
    data = [name for name in files if not PurePosixPath(name).name.lower().startswith(notes)]
    usual = request.habits.get("sheet")
    chosen = request.options.sheet or (usual if usual in files else None)
    if chosen is not None and chosen not in files and len(data) != 1:
        raise InputError(f'{source} holds no file "{chosen}". {suggestion(chosen, files)}')
    if not data and chosen is None:
        raise InputError(f"{source} holds no data file. Save the data again.")
    if len(data) > 1 and chosen is None:
        raise InputError(
            f"{source} holds several files: {', '.join(data[:20])}. To choose the "
            f"largest, {remedy(sheet=max(data, key=members(source).__getitem__))}."
        )
    name = chosen if chosen is not None and chosen in files else data[0]
    with source.open() as packed, zipfile.ZipFile(packed) as archive, archive.open(name) as file:
        content = _within_limit(file, source)
    return Source(f"{source}: {name}", content, PurePosixPath(name).suffix.lower(), name == chosen)


def _within_limit(file: Any, source: Source) -> bytes:
    content = io.BytesIO()
    while piece := file.read(1 << 20):
        content.write(piece)
        check_size(content.tell(), source)
    return content.getvalue()
