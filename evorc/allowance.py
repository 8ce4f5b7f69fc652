"""The CPUs and memory that a container or a batch job leaves this process."""

import math
import os
from pathlib import Path

from evorc.errors import InputError

_PROC = Path("/proc/self")
_LEAST_REAL_MEGABYTES = 100  # a SLURM that does not track memory gives each node 1 MB


def cpu_limits() -> list[int]:
    quotas = [_words(group / "cpu.max") for group in _groups("")]
    quotas += [
        _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        for group in _groups("cpu")
    ]
    # No quota reads as "max" or -1.
    limits = [
        math.ceil(int(words[0]) / int(words[1]))
        for words in quotas
        if len(words) == 2 and all(word.isdigit() for word in words)
    ]
    return [limit for limit in (*limits, _slurm("CPUS_ON_NODE")) if limit]


def memory_limit() -> int:
    """The machine's memory, or less inside a container or a batch job."""
    import psutil  # which short commands do without

    return min([psutil.virtual_memory().total, *memory_limits()])


def require_bytes(size: int, what: str, remedy: str) -> None:
    if size > memory_limit():
        raise InputError(
            f"{what} would need about {size / 2**30:,.1f} GiB, and this machine has "
            f"{memory_limit() / 2**30:,.1f} GiB. {remedy}"
        )


def memory_limits() -> list[int]:
    files = [group / "memory.max" for group in _groups("")]
    files += [group / "memory.limit_in_bytes" for group in _groups("memory")]
    limits = [int(word) for file in files for word in _words(file) if word.isdigit()]
    megabytes = _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE")
    if megabytes >= _LEAST_REAL_MEGABYTES:
        limits.append(megabytes << 20)
    return limits


def _slurm(name: str) -> int:
    """Not every SLURM enforces what it grants. The shell of `salloc` is outside the grant."""
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdigit() and "SLURMD_NODENAME" in os.environ else 0


def _groups(controller: str) -> list[Path]:
    """The folders of this process's cgroup and those above it. Version 2 names no controller."""
    entries = [line.split(":", 2) for line in _text(_PROC / "cgroup").splitlines()]
    paths = [Path(entry[2]) for entry in entries if controller in entry[1].split(",")]
    folders = []
    for line in _text(_PROC / "mountinfo").splitlines() if paths else ():
        mount, _, system = line.partition(" - ")
        kind, options = system.split()[0], system.split()[-1].split(",")
        if (kind == "cgroup" and controller in options) or (kind == "cgroup2" and not controller):
            # A container may be told the host's path, and have only its own part mounted.
            root, folder = mount.split()[3:5]
            inner = paths[0].relative_to(root) if paths[0].is_relative_to(root) else Path()
            folders += [folder / part for part in (inner, *inner.parents)]
    return folders


def _words(file: Path) -> list[str]:
    return _text(file).split()


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""
